"""`rbdsp simulate`: a synthetic recording that describes itself, and its truth."""

import math
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._checks import finite_number
from rbdsp._cli import options, printable, results, scenes
from rbdsp._csv import CsvWriter
from rbdsp._system import System
from rbdsp._targets import targets

Pair = tuple[float, float]


@click.command(short_help="Write a synthetic SigMF recording, and its true users.")
@click.argument("out", type=click.Path(dir_okay=False, path_type=Path))
@options.group(options.system, options.pilots)
@click.option(
    "--symbols",
    "n_symbols",
    type=click.IntRange(1, options.MAX_SYMBOLS),
    metavar="N",
    help="In a frame.  [default: 1]",
)
@click.option("--frames", "n_frames", type=click.IntRange(min=1), default=8, show_default=True, metavar="N")
@click.option(
    "--snr",
    "snr_db",
    default=-20.0,
    show_default=True,
    metavar="DB",
    help="Of the weakest user; inf for no noise.",
)
@click.option(
    "--user",
    "fixed_users",
    type=float,
    nargs=3,
    multiple=True,
    metavar="DEG M M/S",
    help="A user at this angle, range and velocity in every frame. Repeat it for more.",
)
@click.option(
    "--users",
    "n_users",
    type=click.IntRange(0, 1000),
    metavar="K",
    help="Random users, new in each frame.  [default: 3]",
)
@click.option(
    "--angles", type=float, nargs=2, metavar="LOW HIGH", help="Theirs, in degrees.  [default: 30 150]"
)
@click.option(
    "--ranges", type=float, nargs=2, metavar="LOW HIGH", help="Theirs, in metres.  [default: 100 250]"
)
@click.option("--max-speed", "max_speed_mps", type=float, metavar="M/S", help="Theirs.  [default: 150]")
@options.group(options.seed, options.force)
def command(
    out: Path,
    system: System | None,
    pilots: str | None,
    n_symbols: int | None,
    n_frames: int,
    snr_db: float,
    fixed_users: tuple[tuple[float, float, float], ...],
    n_users: int | None,
    angles: Pair | None,
    ranges: Pair | None,
    max_speed_mps: float | None,
    seed: int,
    force: bool,
) -> None:
    """Write OUT.sigmf-meta, OUT.sigmf-data and OUT.truth.csv.

    The recording holds its system (by default the paper's) and its pilots (by default the recommended
    ones), so `rbdsp estimate OUT` needs no options. For a system that sees less than the paper's, the
    random users' default limits shrink to match.
    """
    from tqdm import tqdm

    from rbdsp import simulate
    from rbdsp.recording import write_recording
    from rbdsp.recording._write import recording_paths

    meta_path, data_path = recording_paths(out)
    truth_path = meta_path.with_suffix(".truth.csv")
    options.refuse_overwrite(meta_path, data_path, truth_path, force=force)
    system = system or System()
    grid = options.resolve_pilots(pilots or "recommended", system, n_symbols or 1)
    assert grid is not None
    if n_symbols not in (None, len(grid)):
        raise ValueError(f"--symbols is {n_symbols}, but the pilots have {len(grid)}")
    rng = np.random.default_rng(seed)
    if fixed_users and (n_users, angles, ranges, max_speed_mps) != (None,) * 4:
        raise ValueError("--user places users itself; leave out --users, --angles, --ranges and --max-speed")
    if fixed_users:
        draw, speed_mps = _fixed_scene(system, fixed_users)
    else:
        draw, speed_mps = _random_scene(
            system, 3 if n_users is None else n_users, angles, ranges, max_speed_mps, rng
        )
    out.parent.mkdir(parents=True, exist_ok=True)
    n_bytes = 8 * n_frames * len(grid) * system.n_rx * system.fft_size
    if n_bytes > shutil.disk_usage(out.parent).free:
        raise ValueError(f"{n_frames} frames take {n_bytes >> 20} MiB, more than is free for {out}")

    def frames(truth: CsvWriter) -> Iterator[NDArray]:
        for frame in tqdm(range(n_frames), unit=" frames", delay=1, leave=False, disable=None):
            users = draw()
            # An empty scene gets the noise that would go with one user.
            reference = users if users.size else targets(0, 0, gain=simulate.radar_gain(system, 250))
            noise_power = 0.0 if snr_db == math.inf else simulate.noise_power_for_snr(reference, snr_db)
            truth.write_rows((frame, math.degrees(angle), *rest) for angle, *rest, _ in users.tolist())
            yield simulate.echo(system, users, grid, noise_power, rng)

    # The truth waits aside, so that an interrupted run leaves no file and spoils none.
    with tempfile.TemporaryFile("w+", newline="", encoding="utf-8") as draft:
        truth = CsvWriter(draft, results.COLUMNS[:4])
        write_recording(
            meta_path, frames(truth), system, grid, max_speed_mps=speed_mps or None, overwrite=force
        )
        draft.seek(0)
        with truth_path.open("w", newline="", encoding="utf-8") as file:
            shutil.copyfileobj(draft, file)
    click.echo(printable(f"Wrote {meta_path}, {data_path} and {truth_path}"), err=True)


def _fixed_scene(
    system: System, rows: tuple[tuple[float, float, float], ...]
) -> tuple[Callable[[], NDArray], float]:
    """A function that gives each frame's users, and their highest speed with room for the search."""
    from rbdsp.simulate import radar_gain

    angles_deg, ranges_m, velocities_mps = np.array(sorted(rows)).T
    angles_rad = np.radians([finite_number("--user's angle", angle, 0, 180) for angle in angles_deg.tolist()])
    users = targets(angles_rad, ranges_m, velocities_mps, radar_gain(system, ranges_m))
    _warn_if_unseen(system, angles_rad, ranges_m)
    return lambda: users, 1.02 * float(np.abs(velocities_mps).max())


def _random_scene(
    system: System,
    n_users: int,
    angles: Pair | None,
    ranges: Pair | None,
    speed_mps: float | None,
    rng: np.random.Generator,
) -> tuple[Callable[[], NDArray], float]:
    from rbdsp.simulate import random_scene

    limits = scenes.default_limits(system)
    if angles is not None:
        low_deg = finite_number("--angles LOW", angles[0], 0, 180)
        limits["angle_rad"] = (
            math.radians(low_deg),
            math.radians(finite_number("--angles HIGH", angles[1], low_deg, 180)),
        )
    if ranges is not None:
        limits["range_m"] = ranges
    if speed_mps is not None:
        limits["velocity_mps"] = (-finite_number("--max-speed", speed_mps, 0), speed_mps)
    separation_rad = scenes.default_separation_rad(limits["angle_rad"], n_users)
    _warn_if_unseen(system, np.array(limits["angle_rad"]), np.array(limits["range_m"]))
    return (
        lambda: random_scene(system, n_users, min_separation_rad=separation_rad, rng=rng, **limits),
        limits["velocity_mps"][1],
    )


def _warn_if_unseen(system: System, angles_rad: NDArray, ranges_m: NDArray) -> None:
    if angles_rad.min() < system.coverage_rad[0] or angles_rad.max() > system.coverage_rad[1]:
        low_deg, high_deg = np.degrees(system.coverage_rad)
        warnings.warn(f"users lie outside the coverage, {low_deg:g}° to {high_deg:g}°", stacklevel=1)
    if ranges_m.max() > system.max_range_m:
        warnings.warn(
            f"users go out to {ranges_m.max():g} m, and ranges wrap at {system.max_range_m:.0f} m",
            stacklevel=1,
        )
