"""`rbdsp listen`: from a live stream to its users."""

import math
import sys
import time
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._checks import positive_number
from rbdsp._cli import options, printable, receiver, results
from rbdsp._system import System

if TYPE_CHECKING:
    from rbdsp.recording import Frames
    from rbdsp.stream import Counts, Listener

_REPORT_INTERVAL_S = 1.0
_SILENCE_HINT_S = 5.0
_LOSSES = {
    "dropped_frames": ("frame", " dropped from the full queue"),
    "lost_frames": ("frame", " lost on the way"),
    "invalid_frames": ("frame", " with NaN or infinite samples"),
    "gaps": ("gap", ""),
    "restarts": ("restart", " of the sender"),
    "bad_messages": ("unreadable message", ""),
}
_SINKS = {"sub": "PUB", "pull": "PUSH", "req": "REP"}


@click.command(short_help="Print the users in a live GNU Radio stream, as JSON lines.")
@click.argument("address")
@options.group(options.system, options.pilots, receiver.estimator_options, receiver.framing_options)
@click.option(
    "--socket",
    type=click.Choice(list(_SINKS), case_sensitive=False),
    default="sub",
    show_default=True,
    help="sub for a PUB sink, pull for a PUSH sink, req for a REP sink.",
)
@click.option("--key", default="", help="The PUB sink's filter key.")
@click.option("--bind", is_flag=True, help="Bind to ADDRESS, for a sink that connects.")
@click.option("--tags/--no-tags", default=None, help="The sink's Pass Tags.  [default: found out]")
@click.option("--vector-length", type=int, metavar="N", help="The sink's.  [default: the system's n_rx]")
@click.option("--queue", "queue_frames", type=int, metavar="FRAMES", help="[default: 32 MiB of frames]")
@click.option("--frames", "n_frames", type=click.IntRange(min=1), metavar="N", help="Stop after this many.")
@click.option("--timeout", "timeout_s", type=float, metavar="S", help="Stop after this long without a frame.")
def command(
    address: str,
    system: System | None,
    pilots: str | None,
    n_frames: int | None,
    timeout_s: float | None,
    **rest: Any,
) -> None:
    """Print one JSON line for each frame that a GNU Radio ZeroMQ sink sends, until Ctrl-C.

    ADDRESS is the sink's, as tcp://HOST:PORT or ipc://PATH. --system is required. Turn on the sink's Pass
    Tags, so that frames are found again after a loss. Losses are reported on standard error.
    """
    from rbdsp.stream import Listener

    if system is None:
        raise click.UsageError("Missing option '--system': a stream does not describe its radar.")
    timeout_s = math.inf if timeout_s is None else positive_number("--timeout", timeout_s)
    reading, estimating = receiver.Reading.take(rest), receiver.Estimating.take(rest)
    n_symbols = reading.n_symbols or (2 if estimating.method == "sa2o" else 1)
    grid = options.resolve_pilots(pilots or "ones", system, n_symbols)
    assert grid is not None
    if reading.n_symbols not in (None, len(grid)):
        raise ValueError(f"--symbols is {reading.n_symbols}, but the pilots have {len(grid)}")
    estimator = estimating.estimator(system, grid, reading)
    tally = results.Tally()
    with Listener(
        address,
        system,
        n_symbols=len(grid),
        cp=reading.cp or "removed",
        start_samples=reading.start_samples,
        period_samples=reading.period_samples,
        sample_type=reading.sample_type or "cf32",
        trust_type=reading.trust_type,
        **rest,
    ) as listener:
        click.echo(printable(f"Listening to {address}."), err=True)
        hint = f"is a {_SINKS[rest['socket']]} sink sending at {address}? --socket and --key must match it"
        try:
            for numbers, samples in _arrivals(listener, timeout_s, hint):
                wanted = slice(None if n_frames is None else n_frames - tally.n_frames)
                found = estimator.batch(samples[wanted], estimating.n_targets)
                _print_lines(numbers[wanted], found)
                tally.add(numbers[wanted].size, found)
                if tally.n_frames == n_frames:
                    break
        finally:
            tally.explain_flags()
            click.echo(f"{tally}; {_losses(listener.counts) or 'no loss seen'}.", err=True)


def _arrivals(listener: "Listener", timeout_s: float, hint: str) -> Iterator["Frames"]:
    """Frames until the stream falls silent, with a report at most once a second while losses grow."""
    heard_at = reported_at = time.monotonic()
    reported, has_heard, has_hinted = "", False, False
    while True:
        frames = listener.receive(min(timeout_s, _REPORT_INTERVAL_S))
        now = time.monotonic()
        if now - reported_at >= _REPORT_INTERVAL_S and (losses := _losses(listener.counts)) != reported:
            warnings.warn(f"so far {losses}", stacklevel=1)
            reported, reported_at = losses, now
        if frames is not None:
            yield frames
            heard_at, has_heard = time.monotonic(), True
        elif now - heard_at >= timeout_s:
            if has_heard:
                return
            raise ValueError(f"no frame came within {timeout_s:g} s; {hint}")
        elif now - heard_at >= _SILENCE_HINT_S and not (has_heard or has_hinted):
            warnings.warn(f"no frame yet; {hint}", stacklevel=1)
            has_hinted = True


def _losses(counts: "Counts") -> str:
    return ", ".join(
        results.counted(count, noun) + rest
        for name, (noun, rest) in _LOSSES.items()
        if (count := getattr(counts, name))
    )


def _print_lines(numbers: NDArray[np.int64], found: NDArray[np.void]) -> None:
    targets: list[list[str]] = [[] for _ in numbers]
    for row in results.rows(found):
        targets[row[0]].append(results.json_text(row, first_column=1))
    for number, texts in zip(numbers.tolist(), targets, strict=True):
        sys.stdout.write(f'{{"frame": {number}, "targets": [{", ".join(texts)}]}}\n')
    sys.stdout.flush()
