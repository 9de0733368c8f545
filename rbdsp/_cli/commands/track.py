"""`rbdsp track`: a scenario in closed loop."""

import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options, printable
from rbdsp._csv import CsvWriter
from rbdsp._output import output_file
from rbdsp._system import System

if TYPE_CHECKING:
    from rbdsp.track import LoopResult, Trajectory

_SETTLING_FRAMES = 5
_PAPER_ARRAY_SIZE = 10
_TRACK_COLUMNS = (
    *("frame", "time_s", "id", "user", "angle_deg", "range_m", "velocity_mps"),
    *("angle_std_deg", "range_std_m", "velocity_std_mps", "snr_db", "flags", "misses", "subcarriers"),
)
_RATE_COLUMNS = (
    *("frame", "time_s", "user", "id", "true_angle_deg", "true_range_m", "true_velocity_mps", "aim_deg"),
    *("rate_bps_hz", "perfect_rate_bps_hz", "loss_bps_hz"),
)


@click.command(short_help="Track a scenario's users in closed loop, and rate the beams aimed at them.")
@click.argument("source", metavar="SCENARIO|FILE")
@click.option("--out", type=options.OUTPUT_FOLDER, required=True, help="The folder for the three files.")
@options.group(options.system, options.method, options.pilots, options.max_speed)
@click.option("--hold", is_flag=True, help="Hold each angle until the next frame, as the paper does.")
@click.option("--duration", "duration_s", type=float, metavar="S", help="[default: the whole scenario]")
@click.option("--period", "period_s", default=0.01, metavar="S", show_default=True, help="Between updates.")
@click.option("--sector-size", default=21, show_default=True, help="Subcarriers for each user.")
@click.option("--instants", default=10, show_default=True, help="How often in a frame rates are taken.")
@click.option("--snr", "snr_db", default=0.0, metavar="DB", show_default=True, help="Of the weakest echo.")
@click.option(
    "--comm-snr", "comm_snr_db", default=0.0, metavar="DB", show_default=True, help="Of the weakest link."
)
@click.option(
    "--rice-factor", default=math.inf, show_default=True, help="Line of sight over scattered power."
)
@click.option(
    "--precoder", type=click.Choice(["squint-free", "phase-only"]), default="squint-free", show_default=True
)
@click.option(
    "--perfect",
    type=click.Choice(["angle", "channel"]),
    default="angle",
    show_default=True,
    help="The reference beam: at the true angle, or optimised on the whole channel (slow).",
)
@options.group(options.seed, options.force)
def command(
    source: str,
    out: Path,
    system: System | None,
    method: str,
    pilots: str | None,
    max_speed_mps: float | None,
    hold: bool,
    duration_s: float | None,
    period_s: float,
    sector_size: int,
    instants: int,
    snr_db: float,
    comm_snr_db: float,
    rice_factor: float,
    precoder: str,
    perfect: str,
    seed: int,
    force: bool,
) -> None:
    """Simulate moving users, track them, and write tracks.csv, rates.csv and track.png.

    SCENARIO is highway, aircraft or serpentine. FILE is a CSV of waypoints with the columns user, time_s,
    and either x_m and y_m or angle_deg and range_m.

    Without --pilots, ml sends the recommended sequence and the paper's methods send all ones. Without
    --system it is the paper's, with ten receive antennas for ma1o.
    """
    from tqdm import tqdm

    from rbdsp.track import Tracker, closed_loop, plot_loop

    tracks_path, rates_path, plot_path = out / "tracks.csv", out / "rates.csv", out / "track.png"
    options.refuse_overwrite(tracks_path, rates_path, plot_path, force=force)
    trajectories = _trajectories(source, duration_s)
    system = system or System(n_rx=_PAPER_ARRAY_SIZE if method == "ma1o" else 1)
    pilots = pilots or ("recommended" if method == "ml" else "ones")
    grid = options.resolve_pilots(pilots, system, 2 if method == "sa2o" else 1)
    tracker = Tracker(
        system, grid, period_s, max_speed_mps, method=method, prediction=not hold, sector_size=sector_size
    )
    out.mkdir(parents=True, exist_ok=True)
    with tqdm(unit=" frames", delay=1, leave=False, disable=None) as bar:

        def show_progress(_done: int, total: int) -> None:
            bar.total = total
            bar.update()

        result = closed_loop(
            tracker,
            trajectories,
            duration_s=duration_s,
            instants_per_frame=instants,
            snr_db=snr_db,
            comm_snr_db=comm_snr_db,
            rice_factor=rice_factor,
            precoder=precoder,
            perfect=perfect,
            seed=seed,
            on_frame=show_progress,
        )

    names = [trajectory.name for trajectory in trajectories]
    _write_csv(tracks_path, _TRACK_COLUMNS, _track_rows(result, names))
    _write_csv(rates_path, _RATE_COLUMNS, _rate_rows(result, names))
    title = f"{Path(source).name}: {method.upper()}, {'holding' if hold else 'predicting'}, SNR {snr_db:g} dB"
    plot_loop(result, plot_path, names=names, title=title)
    _warn_of_limits(result.truth, tracker.max_speed_mps, system, pilots == "ones" and method != "sa2o")
    _print_summary(result, names)
    click.echo(printable(f"Wrote {tracks_path}, {rates_path} and {plot_path}"), err=True)


def _trajectories(source: str, duration_s: float | None) -> "list[Trajectory]":
    from rbdsp.track import SCENARIOS, load_trajectories, scenario

    if source in SCENARIOS:
        return scenario(source, duration_s)
    if not Path(source).exists():
        raise ValueError(f"the scenario must be a file or one of {', '.join(SCENARIOS)}, got {source!r}")
    return load_trajectories(source)


def _write_csv(path: Path, header: Sequence[str], rows: Iterator[Sequence[object]]) -> None:
    with output_file(path) as stream:
        CsvWriter(stream, header).write_rows([_cell(value) for value in row] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return None if math.isnan(value) else round(float(value), 9)
    return value


def _track_rows(result: "LoopResult", names: list[str]) -> Iterator[Sequence[object]]:
    for track in result.tracks:
        frame = track["frame"]
        served = np.flatnonzero(result.track_id[frame] == track["id"])
        yield (
            *(frame, result.time_s[frame, 0], track["id"], names[served[0]] if served.size else None),
            *(math.degrees(track["angle_rad"]), track["range_m"], track["velocity_mps"]),
            *(math.degrees(track["angle_std_rad"]), track["range_std_m"], track["velocity_std_mps"]),
            *(track["snr_db"], track["flags"], track["misses"], result.n_subcarriers[frame]),
        )


def _rate_rows(result: "LoopResult", names: list[str]) -> Iterator[Sequence[object]]:
    for index in zip(*np.nonzero(np.isfinite(result.rate)), strict=True):
        frame, instant, user = index
        angle_rad, range_m, velocity_mps, _ = result.truth[index].item()
        track_id, rate, perfect = result.track_id[frame, user], result.rate[index], result.perfect_rate[index]
        yield (
            *(frame, result.time_s[frame, instant], names[user], track_id if track_id >= 0 else None),
            *(math.degrees(angle_rad), range_m, velocity_mps, math.degrees(result.aim_rad[index])),
            *(rate, perfect, perfect - rate),
        )


def _warn_of_limits(truth: NDArray[np.void], max_speed_mps: float, system: System, all_ones: bool) -> None:
    range_m, speed_mps = np.nanmax(truth["range_m"]), np.nanmax(np.abs(truth["velocity_mps"]))
    if range_m > system.max_range_m:
        warnings.warn(
            f"users go out to {range_m:.0f} m, and ranges wrap at {system.max_range_m:.0f} m", stacklevel=1
        )
    if speed_mps > max_speed_mps:
        warnings.warn(
            f"radial speeds reach {speed_mps:.0f} m/s, and the estimator searches up to "
            f"{max_speed_mps:.0f} m/s: faster users get a wrong angle",
            stacklevel=1,
        )
    if all_ones and range_m > system.all_ones_range_m:
        warnings.warn(
            f"users go out to {range_m:.0f} m, and beyond {system.all_ones_range_m:.0f} m one symbol of "
            "all-ones pilots hardly tells velocity from angle; try --pilots recommended",
            stacklevel=1,
        )


def _print_summary(result: "LoopResult", names: list[str]) -> None:
    width = max(4, *(len(printable(name)) for name in names))
    click.echo(f"{'user':<{width}}  tracked  id changes  mean rate  mean loss  worst loss")
    losses = result.loss
    for user, (name, id_changes) in enumerate(zip(names, result.id_changes, strict=True)):
        frames = np.flatnonzero(np.isfinite(result.rate[:, 0, user]))
        if not frames.size:
            click.echo(f"{printable(name):<{width}}  absent from every frame")
            continue
        tracked = np.mean(result.track_id[frames, user] >= 0)
        frames = frames[_SETTLING_FRAMES:] if len(frames) > _SETTLING_FRAMES else frames
        rate, loss = result.rate[frames, :, user], losses[frames, :, user]
        click.echo(
            f"{printable(name):<{width}}  {tracked:7.1%}  {id_changes:10d}  {np.nanmean(rate):9.3f}  "
            f"{np.nanmean(loss):9.5f}  {np.nanmax(loss):10.5f}"
        )
    click.echo(
        f"Rates in bit/s/Hz, after a user's first {_SETTLING_FRAMES} frames. {len(result.time_s)} frames, "
        f"typically of {np.median(result.n_subcarriers):.0f} subcarriers."
    )
