"""How the symbols were sent: NR's longer prefix and phase compensation, and the length of the loop.

What the options leave open is found out from the first samples.
"""

import dataclasses
import logging
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._cli.receiver import Estimating
from rbdsp._model.system import System
from rbdsp._model.warnings import ConfigurationWarning
from rbdsp._samples.framing import Frames, Framing, NrFraming
from rbdsp._samples.nr import HalfSubframe, carrier_phasors, in_first_phase, is_nr

if TYPE_CHECKING:
    from rbdsp.recording import Recording, SampleReader

_log = logging.getLogger(__name__)

_PROBED_PERIODS, _LEAST_PROBED, _MOST_PROBED = 8, 1 << 18, 1 << 22  # samples of a channel
_PROBED_HALVES = 3
_LONG_PREFIX = "%s has 5G NR's longer prefix each half subframe (TS 38.211), so it is read as with --cp nr."
_COMPENSATION = "%s has 5G NR's phase compensation (TS 38.211), so it is read as with --phase-compensation."


@dataclasses.dataclass(frozen=True)
class Timing:
    system: System
    framing: Framing
    cp: str
    is_compensated: bool

    def __post_init__(self) -> None:
        if self.is_compensated:
            HalfSubframe.of(self.system)  # which refuses other numerologies

    def pilots(self, pilots: NDArray) -> NDArray:
        """The pilots for the estimator."""
        return (
            pilots * carrier_phasors(self.system, self._offsets[0, :, None])
            if self.is_compensated
            else pilots
        )

    def applied(self, estimating: Estimating) -> Estimating:
        """With the symbols' times under NR. Where the longer prefix moves from frame to frame, their mean."""
        is_plain = self.cp != "nr" and not self.is_compensated
        if is_plain or estimating.symbol_times_s is not None or estimating.method != "ml":
            return estimating
        times_s = self._offsets.mean(axis=0) / self.system.sample_rate_hz
        return dataclasses.replace(estimating, symbol_times_s=times_s)

    def turned(self, blocks: Iterator[Frames]) -> Iterator[Frames]:
        """Frames from fixed places, each with the first one's phases."""
        if not self.is_compensated or self.cp == "removed":
            return blocks
        first, starts = self._offsets[0], self.framing.symbol_starts
        return (
            Frames(n, in_first_phase(self.system, x, starts(n) - self.framing.start, first))
            for n, x in blocks
        )

    def of_finder(self) -> dict[str, Any]:
        return {
            "period_samples": self.framing.period,
            "cp": "nr" if self.cp == "nr" else "included",
            "phase_compensation": self.is_compensated,
        }

    @property
    def _symbol_length(self) -> float:
        return self.system.fft_size * (1 + self.system.cp_fraction)

    @property
    def _offsets(self) -> NDArray:
        """Of each symbol from its frame's first, for as many frames as can differ."""
        if not isinstance(self.framing, NrFraming):
            return np.arange(self.framing.shape[0])[np.newaxis] * self._symbol_length
        starts = self.framing.symbol_starts(np.arange(self.framing.half.n_symbols))
        return np.asarray(starts - starts[:, :1])


def stated(system: System, framing: Framing, cp: str, is_compensated: bool | None) -> Timing:
    return Timing(system, framing, cp, cp == "nr" if is_compensated is None else is_compensated)


def long_prefix(recording: "Recording", pilots: NDArray) -> dict[str, Any]:
    """The arguments that change, if frames at fixed places show the longer prefix."""
    from rbdsp.diagnosis import long_prefix_place

    system, framing, run = recording.system, recording.framing, recording.reader.runs[0]
    if not is_nr(system) or framing.period != framing.length or recording.symbol_times_s is not None:
        return {}
    count = min(_PROBED_HALVES * HalfSubframe.of(system).length + framing.length, run.stop - framing.start)
    if framing.start < run.first or not framing.length <= count <= _MOST_PROBED:
        return {}
    frames = np.nan_to_num(framing.cut(recording.reader.read(framing.start, count)), posinf=0, neginf=0)
    if (place := long_prefix_place(system, frames, pilots)) is None:
        return {}
    _log.info(_LONG_PREFIX, recording.reader.name)
    return {
        "cp": "nr",
        "first_symbol": place[0],
        "start_samples": framing.start + place[1],
        "period_samples": None,
    }


def of_recording(recording: "Recording", system: System, pilots: NDArray, estimating: Estimating) -> Timing:
    from rbdsp.diagnosis import has_phase_compensation

    is_compensated, max_speed_mps = estimating.phase_compensation, estimating.max_speed_mps
    timing = stated(system, recording.framing, recording.cp, is_compensated)
    if is_compensated is not None or recording.cp == "removed" or not is_nr(system):
        return timing
    framing, run = recording.framing, recording.reader.runs[0]
    if not (frames := framing.frames_within(run.first, run.stop)[:1]):
        return timing
    samples = recording.reader.read(framing.first_sample(frames.start), framing.samples_of(frames))
    frame = np.nan_to_num(framing.cut(samples, frames.start)[0], posinf=0, neginf=0)
    times_s = framing.symbol_starts(np.array(frames))[0] / system.sample_rate_hz
    verdict = has_phase_compensation(
        system, frame, pilots, max_speed_mps=max_speed_mps, symbol_times_s=times_s
    )
    return _told(timing, verdict, recording.reader.name)


def of_samples(reader: "SampleReader", system: System, pilots: NDArray, estimating: Estimating) -> Timing:
    """For frames that are still to be found."""
    from rbdsp.diagnosis import nr_features

    cp, is_compensated = "nr" if reader.cp == "nr" else "included", estimating.phase_compensation
    framing = Framing.of(system, len(pilots), cp, 0, reader.period_samples)
    samples, verdict = probe(reader), None
    is_plain = cp == "included" and framing.period == framing.length and reader.symbol_times_s is None
    if is_nr(system) and reader.symbol_times_s is None:
        has_long_prefix, verdict = nr_features(system, samples, pilots)
        if has_long_prefix and is_plain:
            _log.info(_LONG_PREFIX, reader.name)
            cp, framing = "nr", Framing.of(system, len(pilots), "nr")
    if cp != "nr" and reader.symbol_times_s is None:
        period = checked_period(reader, samples, framing, may_adopt=is_plain)
        framing = dataclasses.replace(framing, period=period)
    timing = stated(system, framing, cp, is_compensated)
    return timing if is_compensated is not None else _told(timing, verdict, reader.name)


def probe(reader: "SampleReader") -> NDArray:
    run = reader.runs[0]
    count = min(
        max(_PROBED_PERIODS * reader.period_samples, _LEAST_PROBED), _MOST_PROBED, run.stop - run.first
    )
    return reader.read(run.first, min(count, 4 * _MOST_PROBED // reader.system.n_rx), native=True)


def checked_period(reader: "SampleReader", samples: NDArray, framing: Framing, may_adopt: bool) -> int:
    from rbdsp.diagnosis import diagnose_samples
    from rbdsp.sync import loop_length

    measured = loop_length(samples[0], framing.period)
    if measured is None or "channel_blocks" in (
        each.cause for each in diagnose_samples(reader.system, samples)
    ):
        return framing.period
    is_adopted = may_adopt and measured >= framing.length
    sequel = "which is taken as the period" if is_adopted else "so ranges may drift or frames be lost"
    warnings.warn(
        f"{reader.name}: the transmitter's loop is {measured} samples long, not {framing.period}, {sequel}; "
        "check the period and the number of symbols, and that the radio neither pads nor cuts the waveform",
        ConfigurationWarning,
        stacklevel=1,
    )
    return measured if is_adopted else framing.period


def _told(timing: Timing, verdict: bool | None, name: str) -> Timing:
    if verdict is None or verdict == timing.is_compensated:
        return timing
    _log.info(_COMPENSATION if verdict else "%s has no phase compensation, so none is undone.", name)
    return dataclasses.replace(timing, is_compensated=verdict)
