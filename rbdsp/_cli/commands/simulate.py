"""`rbdsp simulate`: a synthetic recording that describes itself, and its truth."""

import logging
import math
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options, results, scenes, sending
from rbdsp._files.csv import CsvWriter
from rbdsp._files.output import output_file
from rbdsp._files.settings import checked_settings
from rbdsp._model.checks import finite_number
from rbdsp._model.system import Domain, System
from rbdsp._model.targets import targets

_log = logging.getLogger(__name__)

Pair = tuple[float, float]

_ANGLES_CHECKED = 256  # across the random users' sector, for gaps in the pilots


@click.command(short_help="Write a synthetic SigMF recording, and its true users.")
@click.argument("out", type=click.Path(dir_okay=False, path_type=Path))
@options.group(options.system, options.model, options.grid, sending.pilot_options, options.preceding)
@click.option("--frames", "n_frames", type=click.IntRange(min=1), default=8, show_default=True, metavar="N")
@click.option(
    "--snr",
    "snr_db",
    default=-20.0,
    show_default=True,
    metavar="DB",
    help="Of the weakest user, in a time sample under either --domain; inf for no noise.",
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
@click.option(
    "--scatterers",
    "n_scatterers",
    type=click.IntRange(1, 1000),
    metavar="N",
    help="Make each user this many points that fade independently, drawn anew in each frame.",
)
@click.option(
    "--size",
    "size_m",
    type=float,
    nargs=2,
    metavar="LENGTH WIDTH",
    help="Of such a user, in metres along and across the line of sight.  [default: 4.5 1.8]",
)
@options.group(options.domain, options.symbol_times, sending.nr_timing, options.seed, options.force)
def command(
    out: Path,
    system: System | None,
    model: str | None,
    grid: str | None,
    preceding: str | None,
    n_frames: int,
    snr_db: float,
    fixed_users: tuple[tuple[float, float, float], ...],
    n_users: int | None,
    angles: Pair | None,
    ranges: Pair | None,
    max_speed_mps: float | None,
    n_scatterers: int | None,
    size_m: Pair | None,
    domain: Domain | None,
    symbol_times_s: NDArray | None,
    nr_timing: bool,
    seed: int,
    force: bool,
    **rest: Any,
) -> None:
    """Write OUT.sigmf-meta, OUT.sigmf-data and OUT.truth.csv.

    The recording holds its system (by default the paper's), the system file's options and its pilots (by
    default the recommended ones), so `rbdsp estimate OUT` needs no options. The random users' default limits
    shrink to what the system covers. The truth holds each user's centre at the start of its frame.
    """
    from tqdm import tqdm

    from rbdsp import hardware, simulate
    from rbdsp.recording import recording_paths, write_recording

    meta_path, data_path = recording_paths(out)
    truth_path = meta_path.with_suffix(".truth.csv")
    options.refuse_overwrite(meta_path, data_path, truth_path, force=force)
    system = options.with_choices(system, model, grid)
    given = checked_settings({"domain": domain, "symbol_times_s": symbol_times_s})
    settings = options.stored_settings() | given
    domain, times_s = settings.get("domain", "samples"), settings.get("symbol_times_s")
    pilots = sending.Sending.take(rest).grid(system, 1 if times_s is None else np.size(times_s))
    before = options.resolve_preceding(preceding, system)
    if times_s is not None and np.size(times_s) != len(pilots):
        raise ValueError(
            f"there are {np.size(times_s)} symbol times, but the pilots have {len(pilots)} symbols"
        )
    if nr_timing and (domain == "channel" or times_s is not None):
        raise ValueError("--nr-timing sets the symbols' times itself, and is for time samples")
    if before is not None and (nr_timing or domain == "channel" or times_s is not None):
        raise ValueError("--preceding changes nothing with --domain channel, --symbol-times or --nr-timing")
    if before is not None and system.model == "paper":
        raise ValueError("--preceding changes nothing under the paper's model; add --model physical")
    if size_m is not None and n_scatterers is None:
        raise ValueError("--size is the footprint of an extended user; add --scatterers")
    rng = np.random.default_rng(seed)
    if fixed_users and (n_users, angles, ranges, max_speed_mps) != (None,) * 4:
        raise ValueError("--user places users itself; leave out --users, --angles, --ranges and --max-speed")
    if fixed_users:
        draw, speed_mps = _fixed_scene(system, pilots, fixed_users)
    else:
        limits = scenes.default_limits(system, pilots, before, settings)
        draw, speed_mps = _random_scene(
            system, pilots, limits, 3 if n_users is None else n_users, angles, ranges, max_speed_mps, rng
        )
    out.parent.mkdir(parents=True, exist_ok=True)
    n_bytes = 8 * n_frames * len(pilots) * system.n_rx * system.fft_size
    if n_bytes > shutil.disk_usage(out.parent).free:
        raise ValueError(f"{n_frames} frames take {n_bytes >> 20} MiB, more than is free for {out}")

    def frames(truth_file: IO[str]) -> Iterator[NDArray]:
        truth = CsvWriter(truth_file, results.COLUMNS[:4])
        for frame in tqdm(range(n_frames), unit=" frames", delay=1, leave=False, disable=None):
            users = draw()
            # An empty scene gets the noise that would go with one user.
            reference = users if users.size else targets(0, 0, gain=simulate.radar_gain(system, 250))
            noise_power = 0.0 if snr_db == math.inf else simulate.noise_power_for_snr(reference, snr_db)
            truth.write_rows((frame, math.degrees(angle), *motion) for angle, *motion, _ in users.tolist())
            if n_scatterers is not None:
                footprint: dict[str, Any] = {} if size_m is None else {"size_m": size_m}
                users = simulate.scatterers(users, n_scatterers, rng=rng, **footprint)
            if domain == "channel":
                noise_power /= system.fft_size  # what the receiver's transform leaves on a subcarrier
            sent, sent_s = pilots, times_s
            if nr_timing:
                sent = hardware.nr_pilots(system, pilots, frame * len(pilots))
                sent_s = hardware.nr_symbol_times_s(system, len(pilots), frame * len(pilots))
            yield simulate.echo(
                system, users, sent, noise_power, rng, before, domain=domain, symbol_times_s=sent_s
            )
        truth_file.flush()  # a full disk must stop the recording too, or an old truth would go with it

    with output_file(truth_path) as truth_file:
        write_recording(
            meta_path,
            frames(truth_file),
            system,
            pilots,
            preceding=before,
            max_speed_mps=speed_mps or None,
            overwrite=force,
            settings=settings,
            cp="nr" if nr_timing else "removed",
        )
    _log.info("Wrote %s, %s and %s", meta_path, data_path, truth_path)


def _fixed_scene(
    system: System, pilots: NDArray, rows: tuple[tuple[float, float, float], ...]
) -> tuple[Callable[[], NDArray], float]:
    """A function that gives each frame's users, and their highest speed with room for the search."""
    from rbdsp.simulate import radar_gain

    angles_deg, ranges_m, velocities_mps = np.array(sorted(rows)).T
    angles_rad = np.radians([finite_number("--user's angle", angle, 0, 180) for angle in angles_deg.tolist()])
    users = targets(angles_rad, ranges_m, velocities_mps, radar_gain(system, ranges_m))
    scenes.warn_if_uncovered(system, pilots, angles_rad, ranges_m)
    return lambda: users, 1.02 * float(np.abs(velocities_mps).max())


def _random_scene(
    system: System,
    pilots: NDArray,
    limits: dict[str, Pair],
    n_users: int,
    angles: Pair | None,
    ranges: Pair | None,
    speed_mps: float | None,
    rng: np.random.Generator,
) -> tuple[Callable[[], NDArray], float]:
    from rbdsp.simulate import random_scene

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
    scenes.warn_if_uncovered(
        system, pilots, np.linspace(*limits["angle_rad"], _ANGLES_CHECKED), np.array(limits["range_m"])
    )
    return (
        lambda: random_scene(system, n_users, min_separation_rad=separation_rad, rng=rng, **limits),
        limits["velocity_mps"][1],
    )
