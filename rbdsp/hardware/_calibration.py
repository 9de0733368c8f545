"""One radio's departures from its design, and the two ways to measure them."""

import dataclasses
import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._files.text import FilePath
from rbdsp._model.checks import (
    finite_array,
    finite_number,
    one_of,
    pilot_grid,
    positive_number,
    preceding_grid,
)
from rbdsp._model.paths import Paths, checked_delays, checked_system, per_antenna
from rbdsp._model.system import DOMAINS, Domain, System
from rbdsp._model.targets import checked_targets
from rbdsp._model.targets import targets as targets_at
from rbdsp._model.warnings import HardwareWarning
from rbdsp.beams import hardware_settings
from rbdsp.hardware._background import checked_frame, record_background
from rbdsp.hardware._calibration_file import read_calibration, write_calibration
from rbdsp.hardware._reflector import fit_reflector
from rbdsp.hardware._report import CalibrationReport

# What a tape measure gives at a few metres.
_ANGLE_TOLERANCE_RAD, _RANGE_TOLERANCE_M = math.radians(0.1), 0.01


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
    report : CalibrationReport, optional
        How the measurement went. It is neither compared nor saved.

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
    report: CalibrationReport | None = dataclasses.field(default=None, repr=False, compare=False)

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
        report: CalibrationReport | None = None,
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
            tx_image_gain=complex(
                _checked_image("tx_image_gain", 0 if tx_image_gain is None else tx_image_gain)
            ),
            angle_std_rad=finite_number("angle_std_rad", angle_std_rad, 0, math.pi),
            range_std_m=finite_number("range_std_m", range_std_m, 0),
            misfit=finite_number("misfit", misfit, 0, 1),
            report=report,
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
        names = (field.name for field in dataclasses.fields(self) if field.compare)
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

        It always gives the channel gains and the range offset, and the channels' noise if that is unequal.
        Where those leave more than noise, it also learns the images, the skew, a smooth response and a first
        idea of the transmit antennas. One place cannot tell the pitch, nor part the antennas from the
        filters; `from_survey` does. Weak and skewed channels are named in a `HardwareWarning`.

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
        # These load Numba, which a receiver that only loads a calibration must not.
        from rbdsp._echo import Frame, echo_model
        from rbdsp.hardware._survey import learn, model, spectra

        grid = pilot_grid(pilots, checked_system(system).n_subcarriers)
        if np.count_nonzero(grid.any(axis=0)) < 2:
            raise ValueError("pilots must light at least two subcarriers to measure a range, got fewer")
        sent = Frame(grid, preceding_grid(preceding, system.n_subcarriers))
        angle_rad = finite_number("angle_rad", angle_rad, 0, math.pi)
        place = targets_at(angle_rad, finite_number("range_m", range_m, 0))
        transmitter = _transmitter(system, delays_s, phases_rad)
        shape = (len(grid), system.n_rx, system.fft_size)
        frame = _mean_frame("frames", frames, system, shape, "samples")
        frame -= _static(background, system, shape, "samples")

        def echo_delayed_by(delay_s: float) -> NDArray[np.complex128]:
            samples = np.zeros(shape, np.complex128)
            echo_model(system, transmitter.delayed(delay_s)).add_echoes(samples, place, sent)
            return samples

        gains, offset_m = fit_reflector(system, frame, echo_delayed_by, angle_rad)
        setup = model.Setup(system, transmitter, spectra.Spectra(system, grid, [frame], "samples"), sent)
        if setup.spectra.n_lit < 2:  # the carrier was one of two
            return cls(gains, offset_m)
        plain = {"channel_gains": gains, "range_offset_m": offset_m}
        return cls._reported(
            learn.from_one_place(setup, place, plain, _ANGLE_TOLERANCE_RAD, _RANGE_TOLERANCE_M)
        )

    @classmethod
    def from_survey(
        cls,
        system: System,
        frames: Iterable[ArrayLike],
        targets: NDArray[np.void],
        pilots: ArrayLike | None = None,
        background: ArrayLike | None = None,
        *,
        angle_tolerance_rad: float = _ANGLE_TOLERANCE_RAD,
        range_tolerance_m: float = _RANGE_TOLERANCE_M,
        delays_s: ArrayLike | None = None,
        phases_rad: ArrayLike | None = None,
        preceding: ArrayLike | None = None,
        domain: Domain = "samples",
    ) -> "Calibration":
        """Learn the whole radio from a static reflector at a handful of known places.

        Seven places across the coverage, each 60 dB above the noise over its frame, are enough for 16
        antennas. Each of `report.findings`, such as a dead antenna or a reflector that is not where it is
        listed, is also given as a `HardwareWarning`.

        Parameters
        ----------
        system : System
            The radar, with any arrays. Under the paper's model the places must be in the far field.
        frames : array or iterable of arrays
            For each place a frame (n_symbols, n_rx, fft_size), or a stack of frames to be averaged.
        targets : structured array, shape (n_places,)
            Where the reflector is in each, as from `rbdsp.targets`. The gains are not used.
        pilots : array, shape (n_symbols, n_subcarriers), optional
            The frame that was sent. The default is one symbol of ones.
        background : array, optional
            A frame of the scene without the reflector, or a stack of them. A real radio's leakage needs it.
        angle_tolerance_rad, range_tolerance_m : float
            The standard deviations of the listed places: by default 0.1° and a centimetre. The fit moves
            each place by about that much, and the calibration's uncertainty follows from them.
        delays_s, phases_rad : array, shape (n_tx,), optional
            The transmitter's settings, if not `beams.hardware_settings`. Give an estimator the same.
        preceding : array, shape (n, n_subcarriers), optional
            The symbols sent just before each frame. By default the frame was sent in a loop.
        domain : {"samples", "channel"}
            A channel's frames hold pilots × channel, and have n_subcarriers in place of fft_size.

        Returns
        -------
        Calibration
            With a `report`.

        Raises
        ------
        ValueError
            If most frames hold no reflector where it is listed, or for cabling that a calibration cannot
            mend: receive channels out of order, a transmit array in reversed order, or I and Q swapped.

        Examples
        --------
        >>> system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16, n_rx=2)
        >>> radio = rbdsp.simulate.Radio(system, as_built=True, pitch_scale=1.08)
        >>> places = rbdsp.targets(np.radians([45, 60, 75, 90, 105, 120, 135]), 5.0)
        >>> frames = [radio.echo(places[[k]], noise_power=1.0, rng=k) for k in range(7)]
        >>> round(rbdsp.hardware.Calibration.from_survey(system, frames, places).pitch_scale, 2)
        1.08
        """
        from rbdsp._echo import Frame
        from rbdsp.hardware._survey import learn, model, spectra

        grid = pilot_grid(pilots, checked_system(system).n_subcarriers)
        if problem := learn.size_problem(system, int(grid.any(axis=0).sum())):
            raise ValueError(problem)
        places = _checked_places(targets, learn.MAX_PLACES)
        tolerances = (
            finite_number(
                "angle_tolerance_rad", positive_number("angle_tolerance_rad", angle_tolerance_rad), 0, 0.1
            ),
            positive_number("range_tolerance_m", range_tolerance_m),
        )
        is_channel = one_of("domain", domain, DOMAINS) == "channel"
        sent = None if is_channel else Frame(grid, preceding_grid(preceding, system.n_subcarriers))
        transmitter = _transmitter(system, delays_s, phases_rad)
        shape = (len(grid), system.n_rx, system.n_subcarriers if is_channel else system.fft_size)
        static = _static(background, system, shape, domain)
        if not isinstance(frames, Iterable):
            raise ValueError(f"frames must be an array or an iterable of frames, got {type(frames).__name__}")

        def each_place() -> Iterable[NDArray[np.complex128]]:
            count = 0
            for count, some in enumerate(frames, start=1):
                if count > len(places):
                    break
                yield _mean_frame(f"frames[{count - 1}]", some, system, shape, domain) - static
            if count != len(places):
                came = "more" if count > len(places) else count
                raise ValueError(f"frames must hold one for each of the {len(places)} targets, got {came}")

        setup = model.Setup(system, transmitter, spectra.Spectra(system, grid, each_place(), domain), sent)
        return cls._reported(
            learn.from_places(setup, places, None if background is None else static, *tolerances)
        )

    @classmethod
    def _reported(cls, report: CalibrationReport) -> "Calibration":
        for finding in report.findings:
            warnings.warn(finding.text, HardwareWarning, stacklevel=3)
        return cls(**report.learned, report=report)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a TOML file, in the oldest version of the format that holds this calibration.

        Parameters
        ----------
        path : str or path
            The file.
        overwrite : bool
            Replace the file if it exists. Otherwise that raises FileExistsError.
        """
        fields = dataclasses.fields(self)
        write_calibration(path, {field.name: getattr(self, field.name) for field in fields}, overwrite)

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
        arguments = read_calibration(path)
        try:
            return cls(**arguments)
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


def _checked_places(targets: NDArray[np.void], most: int) -> NDArray[np.void]:
    places = checked_targets(targets, "targets")
    if not 1 <= len(places) <= most:
        raise ValueError(f"targets must list 1 to {most} places, got {len(places)}")
    for name, is_bad, wanted in (
        ("velocity_mps", places["velocity_mps"] != 0, "0, as the reflector must stand still"),
        ("range_m", places["range_m"] <= 0, "above zero"),
    ):
        if is_bad.any():
            raise ValueError(
                f"{name} of place {is_bad.argmax()} must be {wanted}, got {places[name][is_bad][0]:g}"
            )
    return places


def _transmitter(system: System, delays_s: ArrayLike | None, phases_rad: ArrayLike | None) -> Paths:
    delays, phases = hardware_settings(system)
    if delays_s is not None:
        delays = checked_delays(system, delays_s)
    if phases_rad is not None:
        phases = per_antenna("phases_rad", phases_rad, system.n_tx)
    return Paths.of_transmitter(system, delays, phases)


def _mean_frame(
    name: str, frames: Any, system: System, shape: tuple[int, int, int], domain: Domain
) -> NDArray[np.complex128]:
    if isinstance(frames, np.ndarray) and frames.ndim < 4 and frames.size == math.prod(shape):
        frame = checked_frame(name, frames, system, domain)
    else:
        try:
            frame = record_background(system, frames, domain=domain).astype(complex)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if frame.shape != shape:
        came = frames.shape if isinstance(frames, np.ndarray) else frame.shape
        raise ValueError(f"{name} must have shape {shape} to match the pilots, got {came}")
    return frame


def _static(background: ArrayLike | None, system: System, shape: tuple[int, int, int], domain: Domain) -> Any:
    if background is None:
        return 0.0
    frames = finite_array(
        "background", background, np.complex128 if np.iscomplexobj(background) else np.float64
    )
    if frames.ndim < 4 and frames.size != math.prod(shape):
        raise ValueError(f"background must have a frame's shape {shape}, got {frames.shape}")
    return _mean_frame("background", frames, system, shape, domain)
