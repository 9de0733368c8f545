"""A live stream as frames: its options, and the reports on what it loses."""

import contextlib
import dataclasses
import logging
import math
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from rbdsp._cli import finding, options, timing
from rbdsp._cli.receiver import Estimating, Options, Reading
from rbdsp._cli.results import counted
from rbdsp._cli.sources import Source, known_radio
from rbdsp._model.checks import positive_number
from rbdsp._model.system import System
from rbdsp._samples.framing import Frames, Framing

if TYPE_CHECKING:
    from rbdsp.stream import Listener
    from rbdsp.sync import FrameFinder

_log = logging.getLogger(__name__)

_REPORT_INTERVAL_S = 1.0
_SILENCE_HINT_S = 5.0
_LOSSES = {
    "dropped_frames": ("frame", " dropped from the full queue"),
    "lost_frames": ("frame", " lost on the way"),
    "invalid_frames": ("frame", " with NaN or infinite samples"),
    "gaps": ("gap", ""),
    "slips": ("realignment", ""),
    "restarts": ("restart", " of the sender"),
    "bad_messages": ("unreadable message", ""),
}
_SINKS = {"sub": "PUB", "pull": "PUSH", "req": "REP"}

stream_options = options.group(
    click.option(
        "--socket",
        type=click.Choice(list(_SINKS), case_sensitive=False),
        default="sub",
        show_default=True,
        help="sub for a PUB sink, pull for a PUSH sink, req for a REP sink.",
    ),
    click.option("--key", default="", help="The PUB sink's filter key."),
    click.option("--bind", is_flag=True, help="Bind to the address, for a sink that connects."),
    click.option("--tags/--no-tags", default=None, help="The sink's Pass Tags.  [default: found out]"),
    click.option(
        "--vector-length",
        type=float,
        metavar="N",
        help="The samples in an item of the sink: 0.5 if I and Q are apart.  [default: the system's n_rx]",
    ),
    click.option("--queue", "queue_frames", type=int, metavar="FRAMES", help="[default: 32 MiB of frames]"),
    click.option(
        "--frames", "n_frames", type=click.IntRange(min=1), metavar="N", help="Stop after this many."
    ),
    click.option(
        "--timeout", "timeout_s", type=float, metavar="S", help="Stop after this long without a frame."
    ),
)


@dataclasses.dataclass(frozen=True)
class Listening(Options):
    """The values of `stream_options`."""

    socket: str
    key: str
    bind: bool
    tags: bool | None
    vector_length: float | None
    queue_frames: int | None
    n_frames: int | None
    timeout_s: float | None


@contextlib.contextmanager
def streamed(
    address: str,
    system: System | None,
    pilots: str | None,
    reading: Reading,
    estimating: Estimating,
    listening: Listening,
    native: bool = False,
) -> Iterator[tuple[Source, "Listener"]]:
    """The source's blocks end after `--frames` or `--timeout`. `losses` words the listener's counts.

    `native` is as for a recording.
    """
    from rbdsp.stream import Listener

    if system is None:
        raise click.UsageError("Missing option '--system': a stream does not describe its radar.")
    system = options.with_choices(system, estimating.model, estimating.grid)
    estimating = estimating.with_defaults(options.stored_settings())
    arguments = dataclasses.asdict(listening)
    n_frames, timeout_s = arguments.pop("n_frames"), arguments.pop("timeout_s")
    timeout_s = math.inf if timeout_s is None else positive_number("--timeout", timeout_s)
    n_symbols = reading.n_symbols or estimating.n_symbols or 1
    grid = options.resolve_pilots(pilots or "ones", system, n_symbols)
    assert grid is not None
    if reading.n_symbols not in (None, len(grid)):
        raise ValueError(f"--symbols is {reading.n_symbols}, but the pilots have {len(grid)}")
    reading.refuse_to_search(estimating.domain)
    is_auto = reading.start_samples is None
    if is_auto and reading.cp == "removed" and system.cp_fraction:
        raise ValueError(f"{finding.NEEDS_PREFIX}, but --cp is removed")
    cp = reading.cp if reading.cp == "nr" else "included" if is_auto else reading.cp or "removed"
    framing = Framing.of(
        system, len(grid), cp, reading.start_samples or 0, None if cp == "removed" else reading.period_samples
    )
    sent = timing.stated(system, framing, cp, estimating.phase_compensation)
    known = known_radio(system, grid, reading, estimating, sent)
    finder = finding.finder(grid, sent, known, estimating.symbol_times_s) if is_auto else None
    source = Source(system, sent.pilots(grid), known, sent.applied(estimating), 0, cp, iter(()), n_frames)
    _ = source.estimators  # planned before the first frame can wait for them
    with Listener(
        address,
        system,
        n_symbols=len(grid),
        cp=cp,
        start_samples=reading.start_samples or 0,
        period_samples=reading.period_samples,
        finder=finder,
        sample_type=reading.sample_type or "cf32",
        trust_type=reading.trust_type,
        domain=estimating.domain or "samples",
        native=native,
        **arguments,
    ) as listener:
        _log.info("Listening to %s.", address)
        hint = f"is a {_SINKS[listening.socket]} sink sending at {address}? --socket and --key must match it"
        source.period_samples = listener.period_samples
        source.blocks = _first(n_frames, _arrivals(listener, finder, timeout_s, hint))
        source.blocks = source.blocks if is_auto else sent.turned(source.blocks)
        source.diagnose(is_live=True)
        yield source, listener


def losses(listener: "Listener") -> str:
    counts = listener.counts
    return ", ".join(
        counted(count, noun) + rest
        for name, (noun, rest) in _LOSSES.items()
        if (count := getattr(counts, name))
    )


def _first(n_frames: int | None, blocks: Iterator[Frames]) -> Iterator[Frames]:
    for numbers, samples in blocks:
        yield Frames(numbers[:n_frames], samples[:n_frames])
        if n_frames is not None and (n_frames := n_frames - numbers.size) <= 0:
            return


def _arrivals(
    listener: "Listener", finder: "FrameFinder | None", timeout_s: float, hint: str
) -> Iterator[Frames]:
    """Frames until the stream falls silent, with a report at most once a second while losses grow."""
    arrived_at = checked_at = time.monotonic()
    reported, has_frames, has_hinted = "", False, False
    while True:
        frames = listener.receive(min(timeout_s, _REPORT_INTERVAL_S))
        now = time.monotonic()
        if now - checked_at >= _REPORT_INTERVAL_S:
            checked_at = now
            if (so_far := losses(listener)) != reported:
                _log.warning("so far %s", so_far)
                reported = so_far
        if frames is not None:
            yield frames
            arrived_at, has_frames = time.monotonic(), True
        elif now - arrived_at >= timeout_s:
            break
        elif now - arrived_at >= _SILENCE_HINT_S and not (has_frames or has_hinted or _problem(finder)):
            _log.warning("no frame yet; %s", hint)
            has_hinted = True
    listener.close()  # which releases the frames that wait for later messages
    for frames in listener:
        yield frames
        has_frames = True
    if not has_frames:
        raise ValueError(f"no frame came within {timeout_s:g} s; {_problem(finder) or hint}")


def _problem(finder: "FrameFinder | None") -> str:
    return "" if finder is None or finder.state == "waiting" else finder.problem
