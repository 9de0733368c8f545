"""`rbdsp bench`: how long each method takes on this machine, for a system."""

import dataclasses
import math
from typing import TYPE_CHECKING

import click

from rbdsp._checks import finite_number, positive_number
from rbdsp._cli import options
from rbdsp._system import System

if TYPE_CHECKING:
    from rbdsp._bench.report import Row
    from rbdsp.estimate import Estimator

_MOST_FRAMES, _LEAST_FRAMES, _MOST_SAMPLES = 200, 4, 1 << 21
_LEAST_SHARE_FOUND = 0.9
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
@click.option("--targets", type=click.IntRange(1, 64), default=3, show_default=True, help="Users in a frame.")
@click.option("--unknown-count", is_flag=True, help="Let the estimator count the users.")
@click.option("--seconds", type=float, default=2.0, show_default=True, help="Time spent on each method.")
@click.option(
    "--deadline-us",
    type=float,
    metavar="US",
    help="Your own, for a frame.  [default: the frame for sa1o and sa2o, else one or two 125 µs slots]",
)
@click.option("--deadlines", is_flag=True, help="Exit with status 1 if a deadline is missed.")
def command(
    system: System | None,
    methods: tuple[str, ...],
    pilots: str | None,
    max_speed_mps: float | None,
    targets: int,
    unknown_count: bool,
    seconds: float,
    deadline_us: float | None,
    deadlines: bool,
) -> None:
    """Time each method's C loop on simulated frames, and check its answers.

    A deadline is met if 99% of the frames finish within it. F is one 579-point transform by FFTW, timed in
    the same run. The tail is the 99th percentile over the median of the scenes' own times.
    """
    from rbdsp._bench import report

    finite_number("--seconds", seconds, 0, _MOST_SECONDS)
    deadline_s = None if deadline_us is None else positive_number("--deadline-us", deadline_us) * 1e-6
    estimators = _estimators(system or System(), methods, pilots, max_speed_mps, targets)
    rows = []
    for estimator in estimators:
        click.echo(f"Timing {estimator.method} ...", err=True)
        rows.append(_measure(estimator, targets, unknown_count, seconds, deadline_s))
    click.echo("\n".join([report.machine(), "", *report.table(rows)]))
    late = [row.name for row in rows if not row.meets_deadline]
    if deadlines and late:
        raise click.ClickException(f"missed the deadline: {'; '.join(late)}")


def _estimators(
    system: System, methods: tuple[str, ...], pilots: str | None, max_speed_mps: float | None, n_users: int
) -> list["Estimator"]:
    """A method that was not asked for by name is left out, with a note, if it does not suit."""
    from rbdsp.estimate import Estimator

    estimators, refusals = [], []
    for method in dict.fromkeys(methods or (("sa1o", "sa2o", "ml") if system.n_rx == 1 else ("ma1o", "ml"))):
        grid = options.resolve_pilots(pilots, system, 2 if method == "sa2o" else 1)
        try:
            estimator = Estimator(system, method, grid, max_speed_mps, max_targets=max(n_users, 8))
            estimator._count_and_room(n_users)
        except ValueError as error:
            if methods or method == "ml":
                raise
            refusals.append(f"Leaving out {method}: {error}")
        else:
            estimators.append(estimator)
    for refusal in refusals:
        click.echo(refusal, err=True)
    return estimators


def _measure(
    estimator: "Estimator", n_users: int, unknown_count: bool, seconds: float, deadline_s: float | None
) -> "Row":
    from rbdsp._bench import report, timing
    from rbdsp._bench.limits import estimator_limits
    from rbdsp._bench.scenes import random_scenes

    n_frames = min(_MOST_FRAMES, max(_LEAST_FRAMES, _MOST_SAMPLES // math.prod(estimator.frame_shape)))
    scenes, count = random_scenes(estimator, n_users, n_frames), None if unknown_count else n_users
    share = scenes.share_found(estimator.batch(scenes.frames, count))
    if share < _LEAST_SHARE_FOUND:
        click.echo(f"Warning: {estimator.method} found only {share:.0%} of the simulated users", err=True)
    limits = estimator_limits(estimator, count)
    limits = dataclasses.replace(limits, deadline_s=deadline_s or limits.deadline_s)
    loop = timing.batch_loop(estimator, scenes.frames, count)
    name = f"{estimator.method}, {n_users} user{'s' * (n_users > 1)}, {share:.0%} found"
    return report.Row.of(name, "F", limits, timing.Comparison(loop, timing.bare_fft()).run(seconds))
