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
from rbdsp._samples.framing import Frames, finite_frames
from rbdsp._system import System

if TYPE_CHECKING:
    from rbdsp.recording import SampleStream
    from rbdsp.sync import FoundFrames, FrameFinder

NEEDS_PREFIX = "--start auto needs the samples as the radio gave them, with their cyclic prefixes"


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
            click.echo(
                printable(f"{stream.name}: frame {first} starts at sample {starts[0]:.12g}."), err=True
            )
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
    }
    if any(faults.values()):
        warnings.warn(f"{stream.name}: {'; '.join(text for text, n in faults.items() if n)}", stacklevel=1)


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
