"""`rbdsp demo`: the whole chain on the paper's single symbol, and on a radio's frame of a street."""

import itertools
import logging
import math
from pathlib import Path

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options, results, scenes
from rbdsp._cli.messages import printable
from rbdsp._model.system import System

_log = logging.getLogger(__name__)

# Field, its standard deviation, label, scale to the unit shown, and decimals.
_QUANTITIES = (
    ("angle_rad", "angle_std_rad", "angle, deg", 180 / math.pi, 5),
    ("range_m", "range_std_m", "range, m", 1.0, 4),
    ("velocity_mps", "velocity_std_mps", "velocity, m/s", 1.0, 3),
)


@click.command(short_help="Find simulated users in a symbol and in a street, and draw them.")
@click.option(
    "--out", type=options.OUTPUT_FOLDER, default=".", metavar="DIR", help="For the picture.  [default: here]"
)
@options.group(options.system, options.model, options.grid)
@click.option("--users", "n_users", type=click.IntRange(1, 8), default=3, show_default=True)
@click.option("--snr", "snr_db", default=-20.0, show_default=True, metavar="DB", help="Of the weakest user.")
@options.group(options.seed, options.force)
def command(
    out: Path,
    system: System | None,
    model: str | None,
    grid: str | None,
    n_users: int,
    snr_db: float,
    seed: int,
    force: bool,
) -> None:
    """Simulate two echoes, estimate the users from each, and print the truth beside the estimates.

    The first is one symbol with the recommended pilots. Its system defaults to the paper's, under the
    physical model, and the options shape it. The second is a 5G NR radio's frame of a street, with walls and
    leakage; only --seed changes it. The estimator (ml) is not told how many users there are. A picture of
    both goes to DIR/rainbow.png, or to rainbow-2.png and so on if that exists.
    """
    from rbdsp import pilots, simulate
    from rbdsp._cli import demo_street
    from rbdsp._cli.picture import save_picture
    from rbdsp.estimate import Estimator

    system = options.with_choices(system, model or (None if system else "physical"), grid)
    out.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    sent = pilots.recommended(system)
    limits = scenes.default_limits(system, sent)
    separation_rad = 1.5 * scenes.default_separation_rad(limits["angle_rad"], 2 * n_users)
    users = simulate.random_scene(system, n_users, min_separation_rad=separation_rad, rng=rng, **limits)
    scenes.warn_if_uncovered(system, sent, users["angle_rad"], users["range_m"])
    samples = simulate.echo(system, users, sent, simulate.noise_power_for_snr(users, snr_db), rng)
    found = Estimator(system, "ml", sent)(samples)

    click.echo(
        f"{system.carrier_hz / 1e9:g} GHz, {system.n_tx} transmit antennas, "
        f"{system.n_subcarriers} subcarriers, {system.model} model.\n"
        f"One symbol of {system.symbol_s * 1e6:.3g} us on "
        f"{results.counted(system.n_rx, 'receive antenna')}, SNR {snr_db:g} dB.\n"
    )
    _print_comparison(users, found, system.angle_resolution_rad)
    street = demo_street.observe(np.random.default_rng(seed))
    click.echo(f"\n{demo_street.DESCRIPTION}\n")
    _print_comparison(street.movers, street.found, street.system.angle_resolution_rad)
    path = out / "rainbow.png" if force else _unused_name(out)
    _log.info("Drawing the picture ...")
    save_picture(path, system, samples, users, found, street)
    click.echo("\n" + printable(f"Saved {path}"))


def _unused_name(folder: Path) -> Path:
    paths = (folder / ("rainbow.png" if copy == 1 else f"rainbow-{copy}.png") for copy in itertools.count(1))
    return next(path for path in paths if not path.exists() and not path.is_symlink())


def _print_comparison(users: NDArray, found: NDArray, tolerance_rad: float) -> None:
    click.echo(f"user  {'':<14}{'truth':>12}{'estimate':>12}{'error':>11}{'std':>10}  flags")
    unclaimed = list(found)
    for number, user in enumerate(users, 1):
        distances = [abs(target["angle_rad"] - user["angle_rad"]) for target in unclaimed]
        target = (
            unclaimed.pop(np.argmin(distances)) if min(distances, default=math.inf) < tolerance_rad else None
        )
        _print_user(str(number), user, target)
    for target in unclaimed:
        _print_user("-", None, target)


def _print_user(name: str, user: np.void | None, target: np.void | None) -> None:
    flags = "" if target is None else "|".join(results.flag_names(int(target["flags"]))) or "-"
    for field, std_field, label, scale, decimals in _QUANTITIES:
        cells = ["false alarm", "missed", "", ""]
        if user is not None:
            cells[0] = f"{user[field] * scale:.{decimals}f}"
        if target is not None:
            cells[1], cells[3] = (f"{target[key] * scale:.{decimals}f}" for key in (field, std_field))
        if user is not None and target is not None:
            cells[2] = f"{(target[field] - user[field]) * scale:+.{decimals}f}"
        line = f"{name:>4}  {label:<14}{cells[0]:>12}{cells[1]:>12}{cells[2]:>11}{cells[3]:>10}  {flags}"
        click.echo(line.rstrip())
        name = flags = ""
