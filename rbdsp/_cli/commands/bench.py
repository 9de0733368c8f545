"""`rbdsp bench`: how long each method takes on this machine, for a system."""

import dataclasses
import functools
import logging
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from rbdsp._cli import options
from rbdsp._model.checks import finite_number, positive_number
from rbdsp._model.system import System

if TYPE_CHECKING:
    from rbdsp._bench.report import Row
    from rbdsp.estimate import Estimator

_log = logging.getLogger(__name__)

_SEARCH_SETTINGS = ("max_range_m", "domain", "symbol_times_s")
_MOST_FRAMES, _LEAST_FRAMES, _MOST_SAMPLES = 200, 4, 1 << 21
_LEAST_SHARE_FOUND = 0.9
_FRAMES_PER_HARD_FRAME = 40  # of each kind; under a cap, most of them stop at it
_MOST_SECONDS = 600  # every frame's time is kept: under 1 GB


@click.command(short_help="Time the estimators on this machine.")
@options.system
@click.option(
    "--method",
    "methods",
    type=click.Choice(options.METHODS, case_sensitive=False),
    multiple=True,
    help="May be repeated.  [default: all that suit the system and pilots]",
)
@options.pilots
@options.max_speed
@options.max_range
@click.option("--targets", type=click.IntRange(1, 64), default=3, show_default=True, help="Users in a frame.")
@click.option("--unknown-count", is_flag=True, help="Let the estimator count the users.")
@click.option("--seconds", type=float, default=2.0, show_default=True, help="Time spent on each method.")
@click.option(
    "--deadline-us",
    type=float,
    metavar="US",
    help="Your own, for a frame.  [default: the frame for sa1o and sa2o, else one to three 125 µs slots]",
)
@click.option("--max-work", type=float, metavar="FRAMES", help="Time ml with this cap.  [default: no cap]")
@click.option("--deadlines", is_flag=True, help="Exit with status 1 if a deadline is missed.")
def command(
    system: System | None,
    methods: tuple[str, ...],
    pilots: str | None,
    max_speed_mps: float | None,
    max_range_m: float | None,
    targets: int,
    unknown_count: bool,
    seconds: float,
    deadline_us: float | None,
    max_work: float | None,
    deadlines: bool,
) -> None:
    """Time each method's C loop on simulated frames, and check its answers.

    A deadline is met if 99% of the frames finish within it. Quiet times leave out the machine's
    interruptions. F is one 579-point transform by FFTW, timed in the same run, and T is all the transforms
    of a frame of more than two symbols. The tail is the 99th percentile over the median of the scenes'
    quiet times.

    For ml it also tells the largest --max-work that keeps the hardest frames within the deadline.
    """
    from rbdsp._bench import report
    from rbdsp.estimate import Estimator

    finite_number("--seconds", seconds, 0, _MOST_SECONDS)
    deadline_s = None if deadline_us is None else positive_number("--deadline-us", deadline_us) * 1e-6
    if max_work is not None:
        positive_number("--max-work", max_work)
    system = system or System()
    search: dict[str, Any] = {
        name: value for name, value in options.stored_settings().items() if name in _SEARCH_SETTINGS
    }
    if max_range_m is not None:
        search["max_range_m"] = max_range_m
    make = functools.partial(
        Estimator, system, max_speed_mps=max_speed_mps, max_targets=max(targets, 8), **search
    )
    estimators = _estimators(make, system, methods, pilots, targets, max_work)
    rows, advice = [], []
    for estimator in estimators:
        _log.info("Timing %s ...", estimator.method)
        rows.append(_measure(estimator, targets, unknown_count, seconds, deadline_s))
        if estimator.method == "ml" and (within_s := rows[-1].limits.deadline_s):
            advice = ["", _cap_advice(make, estimator, targets, seconds, within_s)]
    click.echo("\n".join([report.machine(), "", *report.table(rows), *advice]))
    late = [row.name for row in rows if not row.meets_deadline]
    if deadlines and late:
        raise click.ClickException(f"missed the deadline: {'; '.join(late)}")


def _estimators(
    make: Callable[..., "Estimator"],
    system: System,
    methods: tuple[str, ...],
    pilots: str | None,
    n_users: int,
    max_work: float | None,
) -> list["Estimator"]:
    """A method that was not asked for by name is left out, with a note, if it does not suit."""
    estimators, refusals = [], []
    for method in dict.fromkeys(methods or (("sa1o", "sa2o", "ml") if system.n_rx == 1 else ("ma1o", "ml"))):
        grid = options.resolve_pilots(pilots, system, 2 if method == "sa2o" else 1)
        try:
            estimator = make(method, grid, max_work=max_work if method == "ml" else None)
            estimator._count_and_room(n_users)
        except ValueError as error:
            if methods or method == "ml":
                raise
            refusals.append(f"Leaving out {method}: {error}")
        else:
            estimators.append(estimator)
    for refusal in refusals:
        _log.info("%s", refusal)
    return estimators


def _n_frames(estimator: "Estimator") -> int:
    return min(_MOST_FRAMES, max(_LEAST_FRAMES, _MOST_SAMPLES // math.prod(estimator.frame_shape)))


def _measure(
    estimator: "Estimator", n_users: int, unknown_count: bool, seconds: float, deadline_s: float | None
) -> "Row":
    from rbdsp._bench import report, timing
    from rbdsp._bench.scenes import random_scenes
    from rbdsp._bench.targets import estimator_limits

    scenes, count = (
        random_scenes(estimator, n_users, _n_frames(estimator)),
        None if unknown_count else n_users,
    )
    share = scenes.share_found(estimator.batch(scenes.frames, count))
    if share < _LEAST_SHARE_FOUND:
        _log.warning("%s found only %.0f%% of the simulated users", estimator.method, 100 * share)
    limits = estimator_limits(estimator, count)
    limits = dataclasses.replace(limits, deadline_s=deadline_s or limits.deadline_s)
    loop = timing.batch_loop(estimator, scenes.frames, count)
    name = f"{estimator.method}, {n_users} user{'s' * (n_users > 1)}, {share:.0%} found"
    n_symbols, n_rx, _ = estimator.frame_shape
    if n_symbols > 2:
        unit, baseline = "T", timing.bare_fft((n_symbols * n_rx, estimator.system.fft_size))
    else:
        unit, baseline = "F", timing.bare_fft()
    return report.Row.of(name, unit, limits, timing.Comparison(loop, baseline).run(seconds))


def _cap_advice(
    make: Callable[..., "Estimator"], estimator: "Estimator", n_users: int, seconds: float, deadline_s: float
) -> str:
    import numpy as np

    from rbdsp._bench import scenes, work_cap
    from rbdsp._bench.report import duration

    n_hard = math.ceil(_n_frames(estimator) / _FRAMES_PER_HARD_FRAME)
    hard = np.concatenate([each.frames for each in scenes.hard_scenes(estimator, n_users, n_hard).values()])
    usual = scenes.random_scenes(estimator, n_users, len(hard)).frames

    def try_cap(cap: float) -> work_cap.Trial:
        capped = make("ml", estimator.pilots, max_work=cap)
        return work_cap.trial_of(capped, cap, usual, hard, seconds / math.log2(len(work_cap.CAPS)))

    trial = work_cap.largest_within(deadline_s, try_cap)
    slowest = f"the slowest frame takes {duration(trial.slowest_s)} on a quiet core"
    if trial.slowest_s > deadline_s:
        return (
            f"No cap keeps ml within {duration(deadline_s)}: with --max-work {trial.max_work:g}, {slowest}."
        )
    return (
        f"--max-work {trial.max_work:g} keeps ml within {duration(deadline_s)}: {slowest},\n"
        f"and {trial.share_whole:.0%} of the usual frames finish under the cap."
    )
