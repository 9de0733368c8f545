"""A receiver's calibration, and its file."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import finite_array, finite_number, pilot_grid
from rbdsp._model import Paths, checked_delays, checked_system, per_antenna
from rbdsp._system import System
from rbdsp._system_file import check_version
from rbdsp._text import FilePath, parse_number, plain_name, read_toml, unknown_key_error
from rbdsp.beams import hardware_settings
from rbdsp.hardware._background import checked_frame, record_background
from rbdsp.hardware._reflector import fit_reflector

FORMAT_VERSION = 1

_KEYS = ("version", "range_offset_m", "channel_gains_real", "channel_gains_imag")


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Calibration:
    """An estimator divides channel r by `channel_gains[r]` and subtracts `range_offset_m` from ranges."""

    channel_gains: NDArray[np.complex128]
    range_offset_m: float

    def __init__(self, channel_gains: ArrayLike, range_offset_m: float = 0.0) -> None:
        gains = finite_array("channel_gains", channel_gains, np.complex128)
        if gains.ndim != 1 or gains.size == 0:
            raise ValueError(f"channel_gains must have shape (n_rx,), got {gains.shape}")
        if not gains.all():
            raise ValueError(f"channel_gains must not be zero, got 0 for channel {np.abs(gains).argmin()}")
        gains.flags.writeable = False
        self.__dict__.update(
            channel_gains=gains, range_offset_m=finite_number("range_offset_m", range_offset_m)
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Calibration):
            return NotImplemented
        same_gains = np.array_equal(self.channel_gains, other.channel_gains)
        return same_gains and self.range_offset_m == other.range_offset_m

    @classmethod
    def from_reflector(
        cls,
        system: System,
        frames: Iterable[ArrayLike],
        *,
        angle_rad: float,
        range_m: float,
        pilots: ArrayLike | None = None,
        delays_s: ArrayLike | None = None,
        phases_rad: ArrayLike | None = None,
        background: ArrayLike | None = None,
    ) -> "Calibration":
        """Measure a calibration on one frame, or the mean of many, of a static reflector at a known place.

        The other options are the estimator's. The gains come with an rms size of one and no phase on channel
        0, and the offset within ±`system.max_range_m`/2. Raises ValueError unless the reflector dominates
        the echo and is well above the noise on every channel.
        """
        grid = pilot_grid(pilots, checked_system(system).n_subcarriers)
        angle_rad = finite_number("angle_rad", angle_rad, 0, math.pi)
        range_m = finite_number("range_m", range_m, 0)
        delays, phases = hardware_settings(system)
        if delays_s is not None:
            delays = checked_delays(system, delays_s)
        if phases_rad is not None:
            phases = per_antenna("phases_rad", phases_rad, system.n_tx)

        shape = (len(grid), system.n_rx, system.fft_size)
        is_one_frame = isinstance(frames, np.ndarray) and frames.ndim < 4 and frames.size == math.prod(shape)
        frame = record_background(system, [np.asarray(frames)] if is_one_frame else frames).astype(complex)
        if frame.shape != shape:
            raise ValueError(f"each frame must have shape {shape} to match the pilots, got {frame.shape}")
        if background is not None:
            static = checked_frame("background", background, system)
            if static.shape != shape:
                raise ValueError(f"background must have a frame's shape {shape}, got {static.shape}")
            frame -= static
        paths = Paths.of_transmitter(system, delays, phases).reflected(system, angle_rad, range_m)
        return cls(*fit_reflector(system, frame, grid, paths, angle_rad))

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a TOML file. Raises FileExistsError if it exists, unless `overwrite` is set."""
        gains = self.channel_gains
        values = FORMAT_VERSION, self.range_offset_m, gains.real.tolist(), gains.imag.tolist()
        lines = [f"{key} = {value!r}\n" for key, value in zip(_KEYS, values, strict=True)]
        with open(path, "w" if overwrite else "x", encoding="utf-8") as file:
            file.write("".join(["# rbdsp calibration\n", *lines]))

    @classmethod
    def load(cls, path: FilePath) -> "Calibration":
        """The calibration that `save` wrote, exactly."""
        table = read_toml(path)
        fields = {plain_name(key): value for key, value in table.items()}
        try:
            # First, because a newer format's keys would be reported as mistyped.
            version = _numbers("version", fields.get("version", 1))
            is_whole = isinstance(version, float) and version.is_integer()
            check_version(int(version) if is_whole else version, FORMAT_VERSION, "calibration")
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        for key in table:
            if plain_name(key) not in _KEYS:
                raise unknown_key_error(key, _KEYS, str(path))
        if len(fields) < len(table):
            raise ValueError(f"{path} sets a key twice; expected each of {', '.join(_KEYS)} once")
        if missing := [key for key in _KEYS if key not in fields]:
            raise ValueError(f"{path} is not a whole calibration: it lacks {', '.join(missing)}")
        try:
            real, imag = (finite_array(key, _numbers(key, fields[key])) for key in _KEYS[2:])
            if real.shape != imag.shape:
                raise ValueError(f"channel_gains_imag must have shape {real.shape} too, got {imag.shape}")
            return cls(real + 1j * imag, _numbers("range_offset_m", fields["range_offset_m"]))
        except (ValueError, OverflowError) as error:
            raise ValueError(f"{path}: {error}") from None


def _numbers(name: str, value: Any) -> Any:
    """Quoted numbers as numbers."""
    if isinstance(value, list):
        return [_numbers(name, item) for item in value]
    try:
        return parse_number(value) if isinstance(value, str) else value
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
