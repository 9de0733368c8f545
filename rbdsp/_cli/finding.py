"""`--start auto`: a frame finder for the options, and its reports on a recording."""

import contextlib
import logging
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._cli.results import counted
from rbdsp._cli.timing import Timing, checked_period, probe
from rbdsp._model.system import System
from rbdsp._model.warnings import ConfigurationWarning, HardwareWarning
from rbdsp._samples.framing import Frames, finite_frames
from rbdsp._samples.report import RecordingWarning
from rbdsp._samples.types import as_complex

if TYPE_CHECKING:
    from rbdsp.recording import SampleReader
    from rbdsp.sync import FoundFrames, FrameFinder

_log = logging.getLogger(__name__)

NEEDS_PREFIX = "--start auto needs the samples as the radio gave them, with their cyclic prefixes"

# A start given as a number is checked on the first periods: a search reads two, and then a frame must pass.
_CHECKED_PERIODS = 4
_MOST_CHECKED_SAMPLES = 1 << 22  # on all channels; beyond it the check would delay the first result
_START_TOLERANCE_CELLS = 2  # of range resolution, which is what the leakage's onset is good to
_LEAST_NAMED_SKEW = 0.25
_STEP_SAMPLES = 1 << 20  # on all channels, by which the search moves on: 4 MiB of ci16


def finder(
    pilots: NDArray, timing: Timing, known: dict[str, Any], symbol_times_s: ArrayLike | None = None
) -> "FrameFinder":
    """`pilots` are the plain ones."""
    from rbdsp.sync import FrameFinder

    arguments: dict[str, Any] = timing.of_finder() | {
        name: known.get(name) for name in ("background", "calibration", "delays_s")
    }
    if timing.cp == "nr":
        symbol_times_s = None
    elif symbol_times_s is not None and timing.framing.period == timing.framing.length:
        arguments["period_samples"] = None
    return FrameFinder(timing.system, pilots, symbol_times_s=symbol_times_s, **arguments)


def opened(paths: Sequence[Path], system: System | None, arguments: dict[str, Any]) -> "SampleReader":
    """`arguments` are a Recording's. The prefix is taken to be there unless they or the file deny it."""
    from rbdsp.recording import SampleReader

    arguments = {
        name: value for name, value in arguments.items() if name not in ("start_samples", "first_symbol")
    }
    if arguments["cp"] is None:
        with_prefix: dict[str, Any] = arguments | {"cp": "included"}
        with contextlib.suppress(ValueError):  # opening it as it is names the fault
            return SampleReader(paths, system, **with_prefix)
    reader = SampleReader(paths, system, **arguments)
    if reader.domain == "channel" or (reader.cp == "removed" and reader.system.cp_fraction):
        reader.close()
        raise ValueError(f"{NEEDS_PREFIX}, and {reader.name} has them removed")
    return reader


def frames(
    reader: "SampleReader", pilots: NDArray, timing: Timing, known: dict[str, Any], native: bool = False
) -> Iterator[Frames]:
    """Says where the first frame is, and at the end what was left out. Raises ValueError if there is none.

    `native` frames are views of the stored samples where that can be, as from `Recording.blocks`.
    """
    seeker = finder(pilots, timing, known, reader.symbol_times_s)
    first = last = end = None
    n_found = n_invalid = 0
    has_doubted = False
    for numbers, samples, starts in _found(reader, seeker):
        if first is None:
            first = int(numbers[0])
            _log.info("%s: frame %d starts at sample %.12g.", reader.name, first, starts[0].round(2) + 0)
            if known.keys() & {"background", "calibration"}:
                _report_alignment(reader, seeker)
        if seeker.doubt and not has_doubted:
            warnings.warn(f"{reader.name}: {seeker.doubt}", HardwareWarning, stacklevel=1)
            has_doubted = True
        good = finite_frames(samples)
        last, end = int(numbers[-1]), starts[-1] + seeker.period_samples
        n_found, n_invalid = n_found + good.size, n_invalid + int(np.count_nonzero(~good))
        if not good.all():
            numbers, samples = numbers[good], samples[good]
        if numbers.size:
            yield Frames(
                numbers, samples if native else np.require(as_complex(samples), requirements=["C", "W"])
            )
    if last is None or end is None:
        raise ValueError(f"--start auto found no frames in {reader.name}: {_problem(reader, seeker)}")
    if n_invalid == n_found:
        raise ValueError(f"every frame of {reader.name} has NaN or infinite samples")
    n_unfound = last + 1 - n_found + max(0, int(reader.runs[-1].stop - end) // seeker.period_samples)
    reason = "lost samples or missing leakage" + ", or a half subframe that is not whole" * (
        timing.cp == "nr"
    )
    faults = {
        f"alignment was lost and regained {counted(seeker.n_slips, 'time')}": seeker.n_slips,
        f"{counted(n_unfound, 'frame')} left out for {reason}": n_unfound,
        f"{counted(n_invalid, 'frame')} left out for NaN or infinite samples": n_invalid,
        "no frame came one period after another, so check the period, or ranges may be wrong": (
            n_found == seeker.n_slips + 1 and (seeker.n_slips or n_unfound)
        ),
    }
    if any(faults.values()):
        summary = "; ".join(text for text, n in faults.items() if n)
        warnings.warn(f"{reader.name}: {summary}", RecordingWarning, stacklevel=1)


def check_start(reader: "SampleReader", pilots: NDArray, timing: Timing, known: dict[str, Any]) -> None:
    """Warn if clear leakage contradicts a start given as a number, which moves every range without a flag."""
    system, framing, run = timing.system, timing.framing, reader.runs[0]
    period, count = framing.period, min(_CHECKED_PERIODS * framing.period, run.stop - run.first)
    if (
        count * system.n_rx > _MOST_CHECKED_SAMPLES
        or timing.cp != "included"
        or reader.symbol_times_s is not None
    ):
        return
    checked_period(reader, probe(reader), framing, may_adopt=False)
    if "calibration" in known:
        return
    seeker = finder(pilots, timing, {"delays_s": known.get("delays_s")})
    found = seeker.locate(reader.read(run.first, count, native=True), run.first, is_last=True)
    if not found or seeker.doubt:
        return
    start, symbol = found[0].start_samples[0], round(system.symbol_s * system.sample_rate_hz)
    # Any symbol of a loop may be a frame's first. If it has other pilots than that, the fit is flagged.
    cycle = symbol if period == len(pilots) * symbol else period
    error_m = ((start - framing.start + cycle / 2) % cycle - cycle / 2) * system.max_range_m / system.fft_size
    if abs(error_m) > _START_TOLERANCE_CELLS * system.range_resolution_m:
        warnings.warn(
            f"{reader.name}: the leakage puts the start at sample {start:.0f}, and --start is "
            f"{framing.start}, so ranges may be off by {error_m:+.0f} m; use --start auto",
            ConfigurationWarning,
            stacklevel=1,
        )


def _found(reader: "SampleReader", seeker: "FrameFinder") -> Iterator["FoundFrames"]:
    step = max(_STEP_SAMPLES // reader.system.n_rx, seeker.period_samples)
    for run in reader.runs:
        for end in range(run.first, run.stop, step):
            first, stop = run.first if end == run.first else seeker.needed_from, min(end + step, run.stop)
            yield from seeker.locate(reader.read(first, stop - first, native=True), first, stop == run.stop)


def _report_alignment(reader: "SampleReader", seeker: "FrameFinder") -> None:
    """Aligning frames takes a skew out of them, and blurs any clipping, before the diagnosis sees them."""
    from rbdsp.diagnosis import diagnose_samples

    skews = seeker.skews_samples
    if np.ptp(skews) >= _LEAST_NAMED_SKEW:
        late = (
            f"channel {np.argmax(skews)} is {np.ptp(skews):.2g} samples later than channel {np.argmin(skews)}"
        )
        _log.info("%s: against the reference, %s. That skew is taken out.", reader.name, late)
    for finding in diagnose_samples(reader.system, probe(reader)):
        if finding.cause == "clipping":
            warnings.warn(str(finding), HardwareWarning, stacklevel=1)


def _problem(reader: "SampleReader", seeker: "FrameFinder") -> str:
    from rbdsp.diagnosis import diagnose_samples

    if findings := diagnose_samples(reader.system, probe(reader)):
        return ". And ".join(map(str, findings))
    if seeker.state != "waiting":
        channels = f". Or its samples are not {reader.system.n_rx} channels interleaved" * (
            seeker.state == "no_echo"
        )
        return seeker.problem + (channels if reader.system.n_rx > 1 else "")
    longest = max(run.stop - run.first for run in reader.runs)
    return f"it has at most {longest} samples in a row, and the frames' period is {seeker.period_samples}"
