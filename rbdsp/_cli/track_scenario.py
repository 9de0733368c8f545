"""`rbdsp track` on a simulated scenario, in closed loop."""

import dataclasses
import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options, sources
from rbdsp._cli.messages import printable
from rbdsp._cli.receiver import Estimating, Options, Reading
from rbdsp._files.csv import CsvWriter
from rbdsp._files.output import output_file
from rbdsp._model.system import System
from rbdsp._model.warnings import ConfigurationWarning

if TYPE_CHECKING:
    from rbdsp.track import LoopResult, Trajectory

_log = logging.getLogger(__name__)

_MOST_TARGETS = 64
_WELL_TRACKED = 0.9  # of a user's frames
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


@dataclasses.dataclass(frozen=True)
class Simulating(Options):
    """The options that only a scenario takes."""

    duration_s: float | None
    sector_size: int | None
    instants: int
    snr_db: float
    comm_snr_db: float
    rice_factor: float
    precoder: Literal["squint-free", "phase-only"]
    perfect: Literal["channel", "angle", "subcarrier"]
    seed: int


def run(
    name: str,
    trajectories: "list[Trajectory]",
    paths: Sequence[Path],
    system: System | None,
    pilots: str | None,
    tracking: dict[str, Any],
    reading: Reading,
    estimating: Estimating,
    simulating: Simulating,
) -> None:
    """`paths` are those of the tracks, the picture and the rates. `tracking` goes to the Tracker."""
    from tqdm import tqdm

    from rbdsp.simulate import Radio
    from rbdsp.track import Tracker, closed_loop, plot_loop

    method, is_default = estimating.method, system is None
    system = options.with_choices(system, estimating.model, estimating.grid)
    if is_default and method == "ma1o":
        system = system.replace(n_rx=_PAPER_ARRAY_SIZE)
    pilots = pilots or ("recommended" if method == "ml" else "ones")
    grid = options.resolve_pilots(pilots, system, reading.n_symbols or (2 if method == "sa2o" else 1))
    assert grid is not None
    if reading.n_symbols not in (None, len(grid)):
        raise ValueError(f"--symbols is {reading.n_symbols}, but the pilots have {len(grid)}")
    settings = sources.known_radio(system, grid, reading, estimating) | estimating.search_settings()
    if estimating.max_targets is None:
        settings["max_targets"] = min(max(settings["max_targets"], len(trajectories)), _MOST_TARGETS)
    tracker = Tracker(system, grid, sector_size=simulating.sector_size, **tracking, **settings)
    hardware = {key: settings[key] for key in ("delays_s", "phases_rad") if key in settings}
    tracks_path, plot_path, rates_path = paths
    tracks_path.parent.mkdir(parents=True, exist_ok=True)
    with tqdm(unit=" frames", delay=1, leave=False, disable=None) as bar:

        def show_progress(_done: int, total: int) -> None:
            bar.total = total
            bar.update()

        result = closed_loop(
            tracker,
            trajectories,
            duration_s=simulating.duration_s,
            instants_per_frame=simulating.instants,
            snr_db=simulating.snr_db,
            comm_snr_db=simulating.comm_snr_db,
            rice_factor=simulating.rice_factor,
            precoder=simulating.precoder,
            perfect=simulating.perfect,
            seed=simulating.seed,
            on_frame=show_progress,
            radio=Radio(system, **hardware) if hardware else None,
        )

    names = [trajectory.name for trajectory in trajectories]
    _write_csv(tracks_path, _TRACK_COLUMNS, _track_rows(result, names))
    _write_csv(rates_path, _RATE_COLUMNS, _rate_rows(result, names))
    manner = "predicting" if tracking["prediction"] else "holding"
    title = f"{name}: {method.upper()}, {manner}, SNR {simulating.snr_db:g} dB"
    plot_loop(result, plot_path, names=names, title=title)
    _warn_of_limits(result.truth, tracker.max_speed_mps, system, pilots == "ones" and method != "sa2o")
    _print_summary(result, names)
    _warn_of_unserved(result, tracker.max_targets)
    _log.info("Wrote %s, %s and %s", tracks_path, rates_path, plot_path)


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
            f"users go out to {range_m:.0f} m, and ranges wrap at {system.max_range_m:.0f} m",
            category=ConfigurationWarning,
            stacklevel=1,
        )
    if speed_mps > max_speed_mps:
        warnings.warn(
            f"radial speeds reach {speed_mps:.0f} m/s, and the estimator searches up to "
            f"{max_speed_mps:.0f} m/s: faster users get a wrong angle",
            category=ConfigurationWarning,
            stacklevel=1,
        )
    if all_ones and range_m > system.all_ones_range_m:
        warnings.warn(
            f"users go out to {range_m:.0f} m, and beyond {system.all_ones_range_m:.0f} m one symbol of "
            "all-ones pilots hardly tells velocity from angle; try --pilots recommended",
            category=ConfigurationWarning,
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


def _warn_of_unserved(result: "LoopResult", max_targets: int) -> None:
    present = np.isfinite(result.rate[:, 0])
    n_unserved = np.count_nonzero((result.track_id >= 0).sum(axis=0) < _WELL_TRACKED * present.sum(axis=0))
    cause = "they may be too weak, too fast, outside the coverage, or too close together for the method"
    if (most := present.sum(axis=1).max()) > max_targets:
        cause = f"there are up to {most} at once, and --max-targets is {max_targets}"
    if n_unserved:
        warnings.warn(
            f"{n_unserved} of {present.shape[1]} users have no track in over {1 - _WELL_TRACKED:.0%} of "
            f"their frames: {cause}",
            category=ConfigurationWarning,
            stacklevel=1,
        )
