"""A receiver's calibration, and its file."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._files.output import write_text
from rbdsp._files.system_file import check_version
from rbdsp._files.text import FilePath, parse_number, plain_name, read_toml, unknown_key_error
from rbdsp._model.checks import finite_array, finite_number, pilot_grid, preceding_grid
from rbdsp._model.paths import Paths, checked_delays, checked_system, per_antenna
from rbdsp._model.system import System
from rbdsp._model.targets import targets
from rbdsp.beams import hardware_settings
from rbdsp.hardware._background import checked_frame, record_background
from rbdsp.hardware._reflector import fit_reflector

FORMAT_VERSION = 2  # added the leakage; a calibration without one is still written as version 1

_KEYS = ("version", "range_offset_m", "channel_gains_real", "channel_gains_imag")
_LEAKAGE_KEYS = ("leakage_real", "leakage_imag")
_MAX_FILE_BYTES = 1 << 20  # what `read_toml` accepts


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Calibration:
    """How one radio departs from its design, for an estimator to allow for. Immutable.

    Parameters
    ----------
    channel_gains : complex array, shape (n_rx,)
        The estimator divides each receive channel by its gain.
    range_offset_m : float
        The delay that cables and converters add, as a range. The estimator takes it off every range.
    leakage : complex array, shape (n_rx, n_subcarriers), optional
        The direct leakage as it was during the calibration, kept in single precision. Frame finding aligns
        later recordings to it, so that the range offset still holds after the radio restarts.
    tx_gains : complex array, shape (n_tx,), optional
        Factors on the transmit antennas' weights.
    tx_delays_s : array, shape (n_tx,), optional
        Additions to their delays, which leave the carrier's phase alone.
    pitch_scale : float
        The true positions of all antennas, over the design's.
    band_response : complex array, shape (n_rx, n_subcarriers), optional
        A factor on the echo, on top of `channel_gains`: the filters of both ends, and the skew. It is kept
        in single precision.
    noise_powers : array, shape (n_rx,), optional
        The noise in each channel's raw samples. Only the ratios matter, and inf leaves a channel out. By
        default the noise is equal once the channels are divided by their gains.
    image_gains : complex array, shape (n_rx,), optional
        Each channel turns its sample x into x + image_gain·conj(x).
    tx_image_gain : complex
        The transmitter does the same with this gain.
    angle_std_rad, range_std_m : float
        The calibration's own uncertainty, which an estimator adds to every target's deviations.
    misfit : float
        The share of an echo's energy that the calibrated model is expected to leave.

    Examples
    --------
    >>> from rbdsp.hardware import Calibration
    >>> system = rbdsp.System(n_rx=2, fft_size=1024, model="physical")
    >>> radio = rbdsp.simulate.Radio(system, channel_gains=[1, 1j], timing_offset_s=20e-9)
    >>> pilots = rbdsp.pilots.recommended(system)
    >>> frame = radio.echo(rbdsp.targets(1.2, 5.0), pilots, noise_power=1.0, rng=0)
    >>> Calibration.from_reflector(system, frame, angle_rad=1.2, range_m=5.0, pilots=pilots).save("c.toml")
    >>> round(Calibration.load("c.toml").range_offset_m, 2)
    3.0
    """

    channel_gains: NDArray[np.complex128]
    range_offset_m: float
    # Class defaults, as the pickles of earlier releases lack these.
    leakage: NDArray[np.complex64] | None = None
    tx_gains: NDArray[np.complex128] | None = None
    tx_delays_s: NDArray[np.float64] | None = None
    pitch_scale: float = 1.0
    band_response: NDArray[np.complex64] | None = None
    noise_powers: NDArray[np.float64] | None = None
    image_gains: NDArray[np.complex128] | None = None
    tx_image_gain: complex = 0j
    angle_std_rad: float = 0.0
    range_std_m: float = 0.0
    misfit: float = 0.0

    def __init__(
        self,
        channel_gains: ArrayLike,
        range_offset_m: float = 0.0,
        leakage: ArrayLike | None = None,
        *,
        tx_gains: ArrayLike | None = None,
        tx_delays_s: ArrayLike | None = None,
        pitch_scale: float = 1.0,
        band_response: ArrayLike | None = None,
        noise_powers: ArrayLike | None = None,
        image_gains: ArrayLike | None = None,
        tx_image_gain: complex = 0j,
        angle_std_rad: float = 0.0,
        range_std_m: float = 0.0,
        misfit: float = 0.0,
    ) -> None:
        gains = finite_array("channel_gains", channel_gains, np.complex128)
        if gains.ndim != 1 or gains.size == 0:
            raise ValueError(f"channel_gains must have shape (n_rx,), got {gains.shape}")
        if not gains.all():
            raise ValueError(f"channel_gains must not be zero, got 0 for channel {np.abs(gains).argmin()}")
        gains.flags.writeable = False
        self.__dict__.update(
            channel_gains=gains,
            range_offset_m=finite_number("range_offset_m", range_offset_m),
            leakage=_table("leakage", leakage, np.complex64, gains.size, "n_subcarriers"),
            tx_gains=_table("tx_gains", tx_gains, np.complex128, "n_tx"),
            tx_delays_s=_table("tx_delays_s", tx_delays_s, np.float64, "n_tx"),
            pitch_scale=finite_number("pitch_scale", pitch_scale, 0.1, 10),
            band_response=_table("band_response", band_response, np.complex64, gains.size, "n_subcarriers"),
            noise_powers=_checked_noise(noise_powers, gains.size),
            image_gains=_checked_image("image_gains", image_gains, gains.size),
            tx_image_gain=complex(_checked_image("tx_image_gain", tx_image_gain or 0)),
            angle_std_rad=finite_number("angle_std_rad", angle_std_rad, 0, math.pi),
            range_std_m=finite_number("range_std_m", range_std_m, 0),
            misfit=finite_number("misfit", misfit, 0, 1),
        )
        for first, second in ("tx_gains", "tx_delays_s"), ("leakage", "band_response"):
            one, other = getattr(self, first), getattr(self, second)
            if one is not None and other is not None and one.shape != other.shape:
                raise ValueError(f"{second} must have shape {one.shape} like {first}, got {other.shape}")
        for name in "tx_gains", "band_response":
            if getattr(self, name) is not None and not getattr(self, name).any():
                raise ValueError(f"{name} must not be all zero")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Calibration):
            return NotImplemented
        names = (field.name for field in dataclasses.fields(self))
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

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
        preceding: ArrayLike | None = None,
    ) -> "Calibration":
        """Measure a calibration on one frame, or the mean of many, of a static reflector at a known place.

        Parameters
        ----------
        system : System
            The radar. Under the physical model the reflector may be near; under the paper's it must be in
            the far field.
        frames : array or iterable of arrays, each of shape (n_symbols, n_rx, fft_size)
            One frame, or many to be averaged.
        angle_rad, range_m : float
            Where the reflector is.
        pilots : array, shape (n_symbols, n_subcarriers), optional
            The frame that was sent. The default is one symbol of ones.
        delays_s, phases_rad : array, shape (n_tx,), optional
            The transmitter's real settings. The default is `beams.hardware_settings`.
        background : array, shape (n_symbols, n_rx, fft_size), optional
            The scene without the reflector, from `record_background`.
        preceding : array, shape (n, n_subcarriers), optional
            The symbols sent just before each frame. By default the frame was sent in a loop.

        Returns
        -------
        Calibration
            The gains have an rms size of one and no phase on channel 0. The offset lies within
            ±`system.max_range_m`/2.

        Raises
        ------
        ValueError
            Unless the reflector dominates the echo and is well above the noise on every channel.
        """
        from rbdsp._echo import Frame, echo_model  # loads Numba, which a receiver that only loads must not

        grid = pilot_grid(pilots, checked_system(system).n_subcarriers)
        if np.count_nonzero(grid.any(axis=0)) < 2:
            raise ValueError("pilots must light at least two subcarriers to measure a range, got fewer")
        sent = Frame(grid, preceding_grid(preceding, system.n_subcarriers))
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
        transmitter = Paths.of_transmitter(system, delays, phases)

        def echo_delayed_by(delay_s: float) -> NDArray[np.complex128]:
            samples = np.zeros(shape, np.complex128)
            echo_model(system, transmitter.delayed(delay_s)).add_echoes(
                samples, targets(angle_rad, range_m), sent
            )
            return samples

        return cls(*fit_reflector(system, frame, echo_delayed_by, angle_rad))

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a TOML file.

        Parameters
        ----------
        path : str or path
            The file.
        overwrite : bool
            Replace the file if it exists. Otherwise that raises FileExistsError.
        """
        gains, version = self.channel_gains, 1 if self.leakage is None else FORMAT_VERSION
        values = version, self.range_offset_m, gains.real.tolist(), gains.imag.tolist()
        lines = [
            "# rbdsp calibration",
            *(f"{key} = {value!r}" for key, value in zip(_KEYS, values, strict=True)),
        ]
        if self.leakage is not None:
            for key, part in zip(_LEAKAGE_KEYS, (self.leakage.real, self.leakage.imag), strict=True):
                lines += [f"{key} = [", *(f"[{','.join(map(str, row))}]," for row in part), "]"]
        text = "\n".join(lines) + "\n"
        if len(text) > _MAX_FILE_BYTES:
            raise ValueError(
                f"the leakage takes {path} past its limit of {_MAX_FILE_BYTES >> 20} MiB; leave it out, and "
                f"align recordings to a background instead"
            )
        write_text(path, text, overwrite=overwrite)

    @classmethod
    def load(cls, path: FilePath) -> "Calibration":
        """Read the calibration that `save` wrote, exactly.

        Parameters
        ----------
        path : str or path
            The TOML file.

        Returns
        -------
        Calibration
        """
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
            if plain_name(key) not in _KEYS + _LEAKAGE_KEYS:
                raise unknown_key_error(key, _KEYS + _LEAKAGE_KEYS, str(path))
        if len(fields) < len(table):
            raise ValueError(f"{path} sets a key twice; expected each of {', '.join(_KEYS)} once")
        has_leakage = not fields.keys().isdisjoint(_LEAKAGE_KEYS)
        if missing := [key for key in _KEYS + _LEAKAGE_KEYS * has_leakage if key not in fields]:
            raise ValueError(f"{path} is not a whole calibration: it lacks {', '.join(missing)}")
        try:
            return cls(
                _complex_array(fields, "channel_gains"),
                _numbers("range_offset_m", fields["range_offset_m"]),
                _complex_array(fields, "leakage") if has_leakage else None,
            )
        except (ValueError, OverflowError) as error:
            raise ValueError(f"{path}: {error}") from None


def _table(name: str, values: ArrayLike | None, dtype: type[np.generic], *shape: int | str) -> Any:
    """A read-only array, or None. An axis that is named may have any length."""
    if values is None:
        return None
    with np.errstate(over="ignore"):
        array = finite_array(name, values, dtype)
    fits = (isinstance(wanted, str) or wanted == got for wanted, got in zip(shape, array.shape, strict=True))
    if array.ndim != len(shape) or array.size == 0 or not all(fits):
        raise ValueError(f"{name} must have shape {str(shape).replace(chr(39), '')}, got {array.shape}")
    array.flags.writeable = False
    return array


def _checked_image(name: str, values: ArrayLike | None, *shape: int) -> Any:
    gains = _table(name, values, np.complex128, *shape)
    if gains is not None and np.abs(gains).max() >= 1:
        raise ValueError(f"{name} must be smaller than 1, got {np.abs(gains).max():g}; are I and Q swapped?")
    return gains


def _checked_noise(noise_powers: ArrayLike | None, n_rx: int) -> NDArray[np.float64] | None:
    if noise_powers is None:
        return None
    given = np.asarray(noise_powers, object)
    is_dead = given == math.inf
    powers = _table("noise_powers", np.where(is_dead, 1.0, given).tolist(), np.float64, n_rx)
    powers = np.where(is_dead, math.inf, powers)
    if powers.min() <= 0 or is_dead.all():
        raise ValueError(f"noise_powers must be above zero, and not all infinite, got {powers}")
    powers.flags.writeable = False
    return powers


def _complex_array(fields: dict[str, Any], name: str) -> NDArray[np.complex128]:
    real, imag = (finite_array(key, _numbers(key, fields[key])) for key in (f"{name}_real", f"{name}_imag"))
    if real.shape != imag.shape:
        raise ValueError(f"{name}_imag must have shape {real.shape} too, got {imag.shape}")
    return real + 1j * imag


def _numbers(name: str, value: Any) -> Any:
    """Quoted numbers as numbers."""
    if isinstance(value, list):
        return [_numbers(name, item) for item in value]
    try:
        return parse_number(value) if isinstance(value, str) else value
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
