"""An antenna's complex gain over angle and frequency, from a table or a NumPy archive."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.columns import angle_units, complex_columns, complex_values, in_si_units, refuse_ignored
from rbdsp._files.text import read_table
from rbdsp._model.checks import finite_array

MAX_PATTERN_BYTES = 1 << 30

_FREQUENCY_UNITS = {"frequency_hz": 1.0, "frequency_mhz": 1e6, "frequency_ghz": 1e9}
_QUANTITIES = {"angle", "frequency", "freq", "subcarrier", "gain", "phase", "amplitude", "magnitude"}
_BAND_SLACK = 1e-3  # of a frequency step, for band edges that were rounded when they were written
# Between neighbouring frequencies, as a share of the table's power, after its common delay is taken out.
# It is a turn of 60°, or six points a cycle; a spline's error grows as the turn's fourth power.
_MOST_CHANGE = 1.0


class Pattern(NamedTuple):
    """`gains` is (n_angles, n): one column, one for each subcarrier, or one for each of `frequencies_hz`."""

    angles_rad: NDArray[np.float64]
    gains: NDArray[np.complex128]
    frequencies_hz: NDArray[np.float64] | None = None

    def on_subcarriers(self, subcarriers_hz: NDArray) -> tuple[NDArray, NDArray]:
        """Array's `pattern`, for subcarriers at these radio frequencies."""
        gains = self.gains.reshape(-1, 1) if self.gains.ndim == 1 else self.gains
        known_hz = self.frequencies_hz
        if self.angles_rad.ndim != 1 or gains.ndim != 2 or len(gains) != len(self.angles_rad):
            raise ValueError(
                f"the gains must have one row for each of the angles, got shapes {self.gains.shape} and "
                f"{self.angles_rad.shape}"
            )
        if 16 * len(gains) * len(subcarriers_hz) > MAX_PATTERN_BYTES:
            raise ValueError(
                f"{len(gains)} angles are past the limit of {MAX_PATTERN_BYTES >> 30} GiB of gains"
            )
        if known_hz is not None and known_hz.shape != gains.shape[1:]:
            raise ValueError(f"the gains have {gains.shape[1]} columns for {known_hz.size} frequencies")
        if gains.shape[1] == 1:
            gains = np.repeat(gains, len(subcarriers_hz), axis=1)
        elif known_hz is not None:
            order = np.argsort(known_hz)
            gains = _interpolated(gains[:, order], known_hz[order], subcarriers_hz)
        order = np.argsort(self.angles_rad)
        return self.angles_rad[order], gains[order]


def read_pattern(path: Path) -> Pattern:
    return _read_archive(path) if path.suffix.lower() == ".npz" else _read_table(path)


def pattern_npz(angles_rad: NDArray, gains: NDArray) -> bytes:
    """What `read_pattern` reads back exactly."""
    is_flat = (gains == gains[:, :1]).all()
    np.savez(stored := io.BytesIO(), angles_rad=angles_rad, gains=gains[:, :1] if is_flat else gains)
    return stored.getvalue()


def _read_table(path: Path) -> Pattern:
    gain_columns = complex_columns("gain", "phase")
    table = read_table(path, (), (*angle_units("angle"), *_FREQUENCY_UNITS, *gain_columns))
    known = "angle_deg, frequency_hz, and gain_real and gain_imag or gain_db and phase_deg"
    refuse_ignored(table, _QUANTITIES, known)
    if not any(name in table for name in gain_columns):
        raise ValueError(f"{path} has no gains; the columns are {known}")
    angles_rad, row = np.unique(in_si_units(table, angle_units("angle")), return_inverse=True)
    frequencies_hz, column = np.unique(in_si_units(table, _FREQUENCY_UNITS, 0.0), return_inverse=True)
    cell = row * frequencies_hz.size + column
    cells, first = np.unique(cell, return_index=True)
    if cells.size < len(table):
        again = np.setdiff1d(np.arange(len(table)), first)[0]
        raise ValueError(f"{table.where(again)}: an earlier row has the same angle and frequency")
    if cells.size < angles_rad.size * frequencies_hz.size:
        raise ValueError(
            f"{path} has {len(table)} rows, but needs one for every pair of its {angles_rad.size} angles and "
            f"{frequencies_hz.size} frequencies"
        )
    gains = complex_values(table, "gain", "phase")[first].reshape(angles_rad.size, -1)
    return Pattern(angles_rad, gains, frequencies_hz)


def _read_archive(path: Path) -> Pattern:
    try:
        with zipfile.ZipFile(path) as members:
            if sum(member.file_size for member in members.infolist()) > MAX_PATTERN_BYTES:
                raise ValueError(f"it is past the limit of {MAX_PATTERN_BYTES >> 30} GiB")
        with np.load(path) as archive:
            arrays = dict(archive)
        if set(arrays) - {"frequencies_hz"} not in ({"angles_rad", "gains"}, {"angles_deg", "gains"}):
            raise ValueError(
                "it must hold angles_rad or angles_deg, gains, and no more than frequencies_hz; it has "
                + (", ".join(arrays)[:200] or "nothing")
            )
        gains = finite_array("gains", arrays.pop("gains"), np.complex128)
        axes = {name: finite_array(name, values) for name, values in arrays.items()}
    except (
        ValueError,
        EOFError,
        MemoryError,
        RuntimeError,
        OSError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(f"{path} is not a pattern file: {error}") from None
    angles_rad = axes["angles_rad"] if "angles_rad" in axes else np.radians(axes["angles_deg"])
    return Pattern(angles_rad, gains, axes.get("frequencies_hz"))


def _interpolated(gains: NDArray, known_hz: NDArray, wanted_hz: NDArray) -> NDArray[np.complex128]:
    from scipy.interpolate import CubicSpline

    steps_hz = np.diff(known_hz)
    if not steps_hz.size or steps_hz.min() == 0:
        raise ValueError("the frequencies must differ from each other")
    slack_hz = _BAND_SLACK * steps_hz.min()
    if wanted_hz[0] < known_hz[0] - slack_hz or wanted_hz[-1] > known_hz[-1] + slack_hz:
        raise ValueError(
            f"the frequencies, {known_hz[0]:.9g} to {known_hz[-1]:.9g} Hz, must span the subcarriers, "
            f"{wanted_hz[0]:.9g} to {wanted_hz[-1]:.9g} Hz"
        )
    # A cable or a feed turns all gains alike, and often far faster than the pattern itself changes.
    turns_rad = np.angle((gains[:, 1:] * gains[:, :-1].conj()).sum(axis=0))
    common_rad = np.concatenate([[0], np.cumsum(np.unwrap(turns_rad))])
    smooth = gains * np.exp(-1j * common_rad)
    if np.sum(np.abs(np.diff(smooth)) ** 2) > _MOST_CHANGE * np.sum(np.abs(smooth[:, 1:]) ** 2):
        raise ValueError(
            f"the gains change too much from one of the {known_hz.size} frequencies to the next to be "
            "interpolated; measure them in finer steps"
        )
    at_wanted = CubicSpline(known_hz, smooth, axis=1)(wanted_hz)
    return np.asarray(at_wanted * np.exp(1j * CubicSpline(known_hz, common_rad)(wanted_hz)))
