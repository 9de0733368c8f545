"""`--start auto`: a frame finder for the options, and its reports on a recording."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import printable
from rbdsp._cli.results import counted
from rbdsp._model.system import System
from rbdsp._samples.framing import Frames, finite_frames

if TYPE_CHECKING:
    from rbdsp.recording import SampleStream
    from rbdsp.sync import FoundFrames, FrameFinder

NEEDS_PREFIX = "--start auto needs the samples as the radio gave them, with their cyclic prefixes"

# A start given as a number is checked on the first periods: a search reads two, and then a frame must pass.
_CHECKED_PERIODS = 4
_MOST_CHECKED_SAMPLES = 1 << 22  # on all channels; beyond it the check would delay the first result
_START_TOLERANCE_CELLS = 2  # of range resolution, which is what the leakage's onset is good to


def finder(
    system: System, pilots: NDArray, period_samples: int | None, known: dict[str, Any]
) -> "FrameFinder":
    from rbdsp.sync import FrameFinder

    references = {name: known.get(name) for name in ("background", "calibration", "delays_s")}
    return FrameFinder(system, pilots, period_samples=period_samples, **references)


def opened(paths: Sequence[Path], system: System | None, arguments: dict[str, Any]) -> "SampleStream":
    """`arguments` are a Recording's. The prefix is taken to be there unless they or the file deny it."""
    from rbdsp.recording import SampleStream

    arguments = {name: value for name, value in arguments.items() if name != "start_samples"}
    if arguments["cp"] is None:
        with_prefix: dict[str, Any] = arguments | {"cp": "included"}
        with contextlib.suppress(ValueError):  # opening it as it is names the fault
            return SampleStream(paths, system, **with_prefix)
    stream = SampleStream(paths, system, **arguments)
    if stream.cp == "removed" and stream.system.cp_fraction:
        stream.close()
        raise ValueError(f"{NEEDS_PREFIX}, and {stream.name} has them removed")
    return stream


def frames(
    stream: "SampleStream", system: System, pilots: NDArray, known: dict[str, Any]
) -> Iterator[Frames]:
    """Says where the first frame is, and at the end what was left out. Raises ValueError if there is none."""
    seeker = finder(system, pilots, stream.period_samples, known)
    first = last = end = None
    n_found = n_invalid = 0
    has_doubted = False
    for numbers, samples, starts in _found(stream, seeker):
        if first is None:
            first = int(numbers[0])
            place = f"frame {first} starts at sample {starts[0].round(2):.12g}"
            click.echo(printable(f"{stream.name}: {place}."), err=True)
        if seeker.doubt and not has_doubted:
            warnings.warn(f"{stream.name}: {seeker.doubt}", stacklevel=1)
            has_doubted = True
        good = finite_frames(samples)
        last, end = int(numbers[-1]), starts[-1] + stream.period_samples
        n_found, n_invalid = n_found + good.size, n_invalid + int(np.count_nonzero(~good))
        if good.any():
            yield Frames(numbers[good], samples[good])
    if last is None or end is None:
        raise ValueError(f"--start auto found no frames in {stream.name}: {_problem(stream, seeker)}")
    if n_invalid == n_found:
        raise ValueError(f"every frame of {stream.name} has NaN or infinite samples")
    n_unfound = last + 1 - n_found + max(0, int(stream.runs[-1].stop - end) // stream.period_samples)
    faults = {
        f"alignment was lost and regained {counted(seeker.n_slips, 'time')}": seeker.n_slips,
        f"{counted(n_unfound, 'frame')} left out for lost samples or missing leakage": n_unfound,
        f"{counted(n_invalid, 'frame')} left out for NaN or infinite samples": n_invalid,
        "no frame came one period after another, so check the period, or ranges may be wrong": (
            n_found == seeker.n_slips + 1 and (seeker.n_slips or n_unfound)
        ),
    }
    if any(faults.values()):
        warnings.warn(f"{stream.name}: {'; '.join(text for text, n in faults.items() if n)}", stacklevel=1)


def check_start(
    stream: "SampleStream", system: System, pilots: NDArray, known: dict[str, Any], start_samples: int
) -> None:
    """Warn if clear leakage contradicts a start given as a number, which moves every range without a flag."""
    period, run = stream.period_samples, stream.runs[0]
    count = min(_CHECKED_PERIODS * period, run.stop - run.first)
    if count * system.n_rx > _MOST_CHECKED_SAMPLES:
        return
    seeker = finder(system, pilots, period, {"delays_s": known.get("delays_s")})
    starts = [*seeker.feed(stream.read(run.first, count), run.first).start_samples]
    starts += [*seeker.flush().start_samples]
    if not starts or seeker.doubt:
        return
    symbol = round(system.symbol_s * system.sample_rate_hz)
    # Any symbol of a loop may be a frame's first. If it has other pilots than that, the fit is flagged.
    cycle = symbol if period == len(pilots) * symbol else period
    error_m = (
        ((starts[0] - start_samples + cycle / 2) % cycle - cycle / 2) * system.max_range_m / system.fft_size
    )
    if abs(error_m) > _START_TOLERANCE_CELLS * system.range_resolution_m:
        warnings.warn(
            f"{stream.name}: the leakage puts the start at sample {starts[0]:.0f}, and --start is "
            f"{start_samples}, so ranges may be off by {error_m:+.0f} m; use --start auto",
            stacklevel=1,
        )


def _found(stream: "SampleStream", seeker: "FrameFinder") -> Iterator["FoundFrames"]:
    for block in stream.blocks():
        if (found := seeker.feed(block.samples, block.first)).numbers.size:
            yield found
    if (found := seeker.flush()).numbers.size:
        yield found


def _problem(stream: "SampleStream", seeker: "FrameFinder") -> str:
    if seeker.state != "waiting":
        return seeker.problem
    longest = max(run.stop - run.first for run in stream.runs)
    return f"it has at most {longest} samples in a row, and the frames' period is {stream.period_samples}"
