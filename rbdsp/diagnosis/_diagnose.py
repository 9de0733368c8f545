"""The tests in order, each on the frames as the ones before have mended them."""

import copy
import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.paths import checked_delays, per_antenna, phasor
from rbdsp._model.system import System
from rbdsp._samples.nr import carrier_phasors
from rbdsp._samples.ofdm import checked_frames, static_response
from rbdsp._samples.types import as_complex
from rbdsp.diagnosis import _channels, _filters, _nr, _tones
from rbdsp.diagnosis._finding import Cause, Fault, Finding, decibels
from rbdsp.diagnosis._fit import SIGNIFICANT, Fit, Radar, energy
from rbdsp.diagnosis._samples import channel_blocks, clipping
from rbdsp.estimate import Estimator

if TYPE_CHECKING:
    from rbdsp.hardware import Calibration

_MOST_FRAMES = 3
_MOST_VALUES = 1 << 17  # of a frame, which bounds the time and the memory: later symbols are left out
_MOST_FAULTS = 6
_ROW_COST = 20.0  # in noise powers: about what a row must explain to be listed
_LEAST_GAIN = 0.1  # of what stands out of the noise; other faults may hold the rest


@dataclasses.dataclass(frozen=True)
class Diagnosis:
    """What `diagnose` found. It is false if nothing is wrong, and as a string it has a line for each fault.

    Attributes
    ----------
    findings : tuple of Finding
        The likeliest cause first. Each later one showed when those before it had been mended.
    pilots : ndarray of complex128, shape (n_symbols, n_subcarriers)
        The pilots to estimate with: the estimator's own, unless a fault is best mended in them.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> frame = rbdsp.simulate.echo(system, rbdsp.targets(1.0, 150.0, 40.0), noise_power=1.0, rng=0)
    >>> bool(rbdsp.diagnosis.diagnose(rbdsp.estimate.Estimator(system), [frame]))
    False
    """

    findings: tuple[Finding, ...]
    pilots: NDArray[np.complex128]
    _mends: tuple[Callable[[NDArray], NDArray], ...] = dataclasses.field(default=(), repr=False)
    _background: NDArray | float = dataclasses.field(default=0.0, repr=False)

    def mend(self, frames: NDArray) -> NDArray:
        """Correct frames from the same radio for the findings that are marked as mended.

        Parameters
        ----------
        frames : ndarray, shape (n_frames, n_symbols, n_rx, fft_size)
            As for `Estimator.batch`.

        Returns
        -------
        ndarray
            A new complex64 array, or `frames` itself if there is nothing to correct.

        Examples
        --------
        >>> frames = np.zeros((1, 1, 1, 579), np.complex64)
        >>> rbdsp.diagnosis.diagnose(rbdsp.estimate.Estimator(rbdsp.System()), frames).mend(frames) is frames
        True
        """
        if not self._mends:
            return frames
        values = as_complex(np.asarray(frames)) - self._background
        for mend in self._mends:
            values = mend(values)
        return np.ascontiguousarray(values + self._background, np.complex64)

    def __bool__(self) -> bool:
        return bool(self.findings)

    def __str__(self) -> str:
        return "\n".join(map(str, self.findings)) or "no fault found"


def diagnose(
    estimator: Estimator,
    frames: ArrayLike,
    *,
    background: ArrayLike | None = None,
    calibration: "Calibration | None" = None,
    delays_s: ArrayLike | None = None,
    phases_rad: ArrayLike | None = None,
) -> Diagnosis:
    """Name the likeliest causes of what the estimator's targets leave of a frame, with sizes and remedies.

    It knows clipping, swapped I and Q, IQ images, spurs, DC offsets, drooping filters, leakage, receive
    channels that are weak, skewed, out of order, uncalibrated or saved in blocks, and 5G NR's longer prefix
    and phase compensation. A fault is named only if it accounts for most of what is left.

    Parameters
    ----------
    estimator : Estimator
        It is run on the first frame, and is not changed. The residual is examined only for the method "ml".
    frames : array_like, shape (n_frames, n_symbols, n_rx, fft_size)
        As for `Estimator.batch`, and consecutive. One is enough for most faults, and three are used. NR's
        longer prefix shows only over a millisecond or more.
    background, calibration, delays_s, phases_rad : optional
        What the estimator was given. A fault that they describe is not reported.

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> system = rbdsp.System(n_rx=4)
    >>> frames = rbdsp.simulate.echo(system, rbdsp.targets(1.0, 150.0, 40.0), noise_power=1.0, rng=0)[None]
    >>> estimator = rbdsp.estimate.Estimator(system)
    >>> diagnosis = rbdsp.diagnosis.diagnose(estimator, frames[:, :, ::-1])
    >>> diagnosis.findings[0].symptom
    'the receive channels are in reverse order'
    >>> estimator.batch(diagnosis.mend(frames[:, :, ::-1]))["range_m"].round().tolist()
    [150.0]
    """
    if not isinstance(estimator, Estimator):
        raise ValueError(f"estimator must be an rbdsp.estimate.Estimator, got {type(estimator).__name__}")
    values = checked_frames(frames, estimator.frame_shape, _MOST_FRAMES)
    examiner = _Examiner(estimator, background, calibration, delays_s, phases_rad)
    diagnosis = Diagnosis((), estimator.pilots, (), examiner.background)
    if final := examiner.as_read(frames, values):
        return dataclasses.replace(diagnosis, findings=final)
    if fault := examiner.compensation(values[0], diagnosis.pilots):
        diagnosis = _with(diagnosis, fault)
    if estimator.method != "ml":
        return diagnosis
    named: set[tuple[Cause, int]] = set()
    look = examiner.look(values, diagnosis.pilots)
    while look is not None and len(named) < _MOST_FAULTS:
        for fault in examiner.suspects(look):
            if (fault.finding.cause, fault.place) in named:
                continue
            trial = _with(diagnosis, fault)
            if fault.mend is None and fault.pilots is None:
                return trial
            after = examiner.look(trial.mend(values), trial.pilots)
            if after is not None and _is_better(after, look):
                break
        else:
            break
        if not fault.finding.is_mended:
            return _with(diagnosis, Fault(fault.finding))
        named.add((fault.finding.cause, fault.place))
        diagnosis, look = trial, after
    return diagnosis


class _Look(NamedTuple):
    """The fit of the first of some frames, which were divided by `scale` so that powers fit in floats."""

    fit: Fit
    frames: NDArray
    pilots: NDArray
    scale: float


def _with(diagnosis: Diagnosis, fault: Fault) -> Diagnosis:
    return dataclasses.replace(
        diagnosis,
        findings=(*diagnosis.findings, fault.finding),
        pilots=diagnosis.pilots if fault.pilots is None else fault.pilots,
        _mends=diagnosis._mends + (() if fault.mend is None else (fault.mend,)),
    )


def _is_better(after: _Look, before: _Look) -> bool:
    """The proof of a correction: the estimator then leaves less, or needs fewer rows."""
    noise = min(each.fit.noise * each.scale**2 for each in (after, before))
    now, then = (
        energy(each.fit.residual) * each.scale**2 + _ROW_COST * noise * len(each.fit.rows)
        for each in (after, before)
    )
    return now < then - max(_ROW_COST / 2 * noise, _LEAST_GAIN * before.fit.excess * before.scale**2)


class _Examiner:
    def __init__(
        self,
        estimator: Estimator,
        background: ArrayLike | None,
        calibration: "Calibration | None",
        delays_s: ArrayLike | None,
        phases_rad: ArrayLike | None,
    ) -> None:
        self._estimator, system, shape = estimator, estimator.system, estimator.frame_shape
        self._settings: dict[str, Any] = {"delays_s": delays_s, "phases_rad": phases_rad}
        self.background = (
            0.0 if background is None else checked_frames(np.reshape(background, (1, *shape)), shape, 1)[0]
        )
        times_s = estimator.symbol_times_s
        self._times_s = np.arange(shape[0]) * system.symbol_s if times_s is None else times_s - times_s[0]
        self._count = max(2, _MOST_VALUES // (shape[1] * shape[2]))
        self._has_samples = estimator.domain == "samples"
        self._calibration, self._tx = calibration, _transmitter(system, delays_s, phases_rad)

    def as_read(self, frames: ArrayLike, values: NDArray) -> tuple[Finding, ...]:
        """Faults that leave nothing else to judge."""
        system = self._estimator.system
        if not self._has_samples:
            return ()
        if finding := clipping(values[0, : self._count]):
            return (finding,)
        if self._estimator.symbol_times_s is None and _nr.long_prefix_place(
            system, frames, self._estimator.pilots
        ):
            return (_nr.long_prefix_finding(system),)
        return ()

    def compensation(self, frame: NDArray, pilots: NDArray) -> Fault | None:
        system, limit_mps = self._estimator.system, self._estimator.max_speed_mps
        if not self._has_samples or not _nr.has_phase_compensation(
            system, frame, pilots, max_speed_mps=limit_mps, symbol_times_s=self._times_s
        ):
            return None
        turns = carrier_phasors(system, np.rint(self._times_s * system.sample_rate_hz))
        return Fault(_nr.compensation_finding(system), pilots=pilots * turns[:, np.newaxis])

    def look(self, frames: NDArray, pilots: NDArray) -> _Look | None:
        estimator, system = self._estimator, self._estimator.system
        if not np.array_equal(pilots, estimator.pilots):
            estimator = copy.copy(estimator)
            estimator.set_pilots(pilots)
        rows = estimator(frames[0])
        scale = np.abs(pilots).max()
        sent = (pilots[: self._count] / scale).astype(np.complex64)
        radar = Radar(
            system,
            sent,
            self._times_s[: self._count],
            self._has_samples,
            estimator.reject_static,
            self._tx,
            self._calibration,
        )
        frames = frames - self.background
        if np.any(images := radar.learned("image_gains", 0)):
            frames -= np.reshape(images, (-1, 1)) * (
                frames.conj() if self._has_samples else radar.mirrored(frames)
            )
        if tx_image := radar.learned("tx_image_gain", 0):
            radar = dataclasses.replace(
                radar, pilots=sent + np.complex64(tx_image) * radar.mirrored(sent) * (sent != 0)
            )
        level = float(np.abs(frames[0]).max())
        if not (level and sent.any()):
            return None
        frames /= level
        return _Look(Fit(radar, frames[0, : self._count], rows), frames, pilots, level)

    def suspects(self, look: _Look) -> Iterator[Fault]:
        """The cheaper and the surer tests first."""
        fit, frames, pilots, scale = look
        tests: list[Callable[[], Fault | None]] = [
            lambda: _filters.swapped_iq(fit),
            lambda: _leakage(fit),
            lambda: _tones.tone(
                fit, _tones.WholeFrame(self._times_s, pilots, scale, self._estimator.max_speed_mps)
            ),
            lambda: _filters.image(fit, pilots),
            lambda: _channels.channels(fit, frames, functools.partial(self._rows_of, pilots, {})),
            lambda: _filters.droop(fit, pilots),
            lambda: _misread(fit),
        ]
        return (fault for test in tests if (fault := test()))

    def _rows_of(
        self, pilots: NDArray, planned: dict[System, Estimator], system: System, frame: NDArray
    ) -> NDArray:
        if system not in planned:
            names = (
                "max_speed_mps",
                "max_range_m",
                "max_targets",
                "reject_static",
                "preceding",
                "domain",
                "symbol_times_s",
            )
            settings = self._settings | {name: getattr(self._estimator, name) for name in names}
            try:
                with warnings.catch_warnings(action="ignore"):
                    planned[system] = Estimator(system, pilots=pilots, **settings)
            except ValueError:  # one channel alone tells no angle
                return np.zeros(0, self._estimator(np.zeros(self._estimator.frame_shape, np.complex64)).dtype)
        return planned[system](frame)


def _transmitter(system: System, delays_s: ArrayLike | None, phases_rad: ArrayLike | None) -> Any:
    """With the real delay lines, which turn the carrier too, and the real phase shifters."""
    design = system.tx_array
    if delays_s is None and phases_rad is None:
        return design
    offset_s = max(0.0, -float(design.delays_s.min()))
    lines_s = design.delays_s + offset_s
    real_s = lines_s if delays_s is None else checked_delays(system, delays_s)
    turns = np.angle(design.weights) / (2 * np.pi) + system.carrier_hz * lines_s
    if phases_rad is not None:
        turns = per_antenna("phases_rad", phases_rad, system.n_tx) / (2 * np.pi)
    weights = np.abs(design.weights) * phasor(turns - system.carrier_hz * real_s)
    return design.replace(delays_s=real_s - offset_s, weights=weights)


def _misread(fit: Fit) -> Fault | None:
    system = fit.radar.system
    if not fit.radar.has_samples or (fit.explained > fit.unexplained and not fit.rows["flags"].all()):
        return None
    finding = channel_blocks(system, fit.frame.swapaxes(0, 1).reshape(system.n_rx, -1))
    return None if finding is None else Fault(finding)


def _leakage(fit: Fit) -> Fault | None:
    """It stands still, comes before any echo can, and fills the band, so that no few targets fit it."""
    radar, system = fit.radar, fit.radar.system
    if radar.reject_static or not fit.is_doubted or fit.unexplained < SIGNIFICANT * fit.noise:
        return None
    response = static_response(fit.spectra, radar.pilots) * phasor(
        -system.subcarrier_hz * system.delay_offset_s
    )
    taps = np.fft.ifft(response)
    first = taps[:, np.arange(-2, round(system.delay_spread_s * system.bandwidth_hz) + 3) % taps.shape[1]]
    power = np.sum(np.abs(response[:, radar.pilots.any(axis=0)]) ** 2, axis=0)
    static = float(np.sum(np.abs(radar.pilots) ** 2, axis=0) @ np.sum(np.abs(response) ** 2, axis=0))
    if not (
        system.delay_spread_s
        and _nr.is_diffuse(power)
        and energy(first) > 0.8 * energy(taps)
        and static > energy(fit.spectra) / 2
    ):
        return None
    level_db = decibels(static / (fit.noise * fit.frame.size))
    symptom = f"the transmitter's leakage, at {level_db:+.0f} dB against the noise, swamps the echoes"
    return Fault(
        Finding("leakage", level_db, "dB", symptom, "reject what is static, or subtract a background")
    )
