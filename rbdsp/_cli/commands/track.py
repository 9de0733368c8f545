"""`rbdsp track`: a recording, a live stream, or a scenario in closed loop."""

import contextlib
import dataclasses
import logging
import math
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click
import numpy as np
from click.core import ParameterSource
from numpy.typing import NDArray

from rbdsp._cli import live, options, receiver, sources, track_scenario, track_source, track_view
from rbdsp._files.text import read_table
from rbdsp._files.text.names import plain_name
from rbdsp._model.system import System

if TYPE_CHECKING:
    from rbdsp.track import Trajectory

_SCENARIO_PERIOD_S = 0.01
_NOT_IN_SCENARIOS = ("calibration", "background", "view", "animation")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_SNIFFED_BYTES = 1 << 16

_log = logging.getLogger(__name__)


def _area(_context: click.Context, _option: click.Parameter, text: str | None) -> NDArray | None:
    if text is None:
        return None
    if os.path.exists(text):
        table = read_table(text, ["x_m", "y_m"])
        return np.c_[table["x_m"], table["y_m"]]
    with contextlib.suppress(ValueError):
        return np.array(re.findall(r"[^\s,;()\[\]]+", text), float).reshape(-1, 2)
    raise ValueError(f'--area must be a CSV file, or corners such as "-50,0 50,0 50,20", got {text!r:.80}')


def _without(name: str, group: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A group of shared options, less one that means nothing here, or something else."""

    def decorate(function: Any) -> Any:
        function = group(function)
        function.__click_params__ = [option for option in function.__click_params__ if option.name != name]
        return function

    return decorate


@click.command(short_help="Track the users of a recording, a live stream or a simulated scenario.")
@click.argument("names", metavar="CAPTURE...|ADDRESS|SCENARIO|WAYPOINTS", nargs=-1, required=True)
@click.option("--out", type=options.OUTPUT_FOLDER, help="The folder for the tables and the picture.")
@options.group(options.force, options.system, options.pilots)
@options.group(_without("n_targets", receiver.estimator_options), receiver.object_options)
@click.option(
    "--period",
    "period_s",
    type=float,
    metavar="S",
    help=f"The time between frames.  [default: from the samples; {_SCENARIO_PERIOD_S} in a scenario]",
)
@click.option(
    "--hold", is_flag=True, help="Report each last detection, as the paper does, and not the filter."
)
@click.option(
    "--max-acceleration",
    "max_acceleration_mps2",
    default=100.0,
    metavar="M/S²",
    show_default=True,
    help="The hardest turn to expect. Less gives smoother tracks.",
)
@click.option("--max-misses", default=10, show_default=True, help="Frames unseen before a user is lost.")
@click.option("--confirm", type=int, metavar="N", help="Detections before a track is listed.  [default: 1]")
@click.option("--height", "height_m", type=float, metavar="M", help="Of the array above the users.")
@click.option(
    "--area",
    callback=_area,
    metavar='FILE|"X,Y X,Y X,Y ..."',
    help="List only the tracks in this polygon on the ground. A CSV file has the columns x_m and y_m.",
)
@click.option("--view", is_flag=True, help="Show the tracks and the range-Doppler map in a window.")
@click.option("--animation", type=options.OUTPUT_FILE, help="Save that view as a .gif or .webp file.")
@click.option(
    "--period-samples",
    type=click.IntRange(min=1),
    metavar="SAMPLES",
    help="From one frame's start to the next, in the samples.  [default: back to back]",
)
@options.group(_without("period_samples", receiver.framing_options), receiver.file_options)
@live.stream_options
@click.option("--duration", "duration_s", type=float, metavar="S", help="[default: the whole scenario]")
@click.option("--sector-size", type=int, help="Subcarriers for each user.  [default: 21, or a main lobe]")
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
    type=click.Choice(["angle", "channel", "subcarrier"]),
    default="angle",
    show_default=True,
    help="The reference beam: at the true angle, or optimised on the channel or each subcarrier (slow).",
)
@options.seed
def command(
    names: tuple[str, ...],
    out: Path | None,
    force: bool,
    system: System | None,
    pilots: str | None,
    view: bool,
    animation: Path | None,
    **rest: Any,
) -> None:
    """Follow users from frame to frame, and write tracks.csv and track.png.

    CAPTURE is a recording, as for `rbdsp estimate`, and ADDRESS is a GNU Radio ZeroMQ sink's, as for `rbdsp
    listen`. Every frame has the same pilots. Without --out, the table goes to standard output as it grows.
    Ctrl-C ends a stream and keeps its tracks.

    SCENARIO is highway, aircraft or serpentine. WAYPOINTS is a CSV file with the columns user, time_s, and
    either x_m and y_m or angle_deg and range_m. These are simulated in closed loop, with the options from
    --duration on, and the beams aimed at the users are rated in rates.csv. Without --pilots, ml sends the
    recommended sequence and the paper's methods send all ones. Without --system it is the paper's, with ten
    receive antennas for ma1o.
    """
    reading, estimating = receiver.Reading.take(rest), receiver.Estimating.take(rest)
    listening, simulating = live.Listening.take(rest), track_scenario.Simulating.take(rest)
    tracking = {"prediction": not rest.pop("hold"), "object_size_m": estimating.object_size_m, **rest}
    for name in track_source.GROUND_OPTIONS:  # the files may store those that were not given
        if tracking[name] is None:
            del tracking[name]
    paths = [] if out is None else [out / "tracks.csv", out / "track.png"]
    options.refuse_overwrite(*paths, force=force)
    if animation is not None:
        _check_animation(animation, out, force)
    title, is_live = Path(names[0]).name, len(names) == 1 and "://" in names[0]
    viewing = track_source.Viewing(view, animation, is_live)

    if is_live:
        _refuse_given("a live stream", [*_fields(simulating), "axes", "variable"])
        with live.streamed(names[0], system, pilots, reading, estimating, listening) as (source, listener):
            try:
                track_source.run(names[0], source, paths, tracking, viewing)
            finally:
                _log.info("The stream: %s.", live.losses(listener) or "no loss seen")
    elif trajectories := _trajectories(names, simulating.duration_s, system):
        framing = set(_fields(reading)) - {"n_symbols"}
        _refuse_given("a scenario", [*_fields(listening), *framing, *_NOT_IN_SCENARIOS])
        if out is None:
            raise click.UsageError("Missing option '--out': a scenario writes three files.")
        options.refuse_overwrite(out / "rates.csv", force=force)
        if tracking["period_s"] is None:
            tracking["period_s"] = _SCENARIO_PERIOD_S
        stored = options.stored_settings().items()
        tracking = {key: value for key, value in stored if key in track_source.GROUND_OPTIONS} | tracking
        paths.append(out / "rates.csv")
        track_scenario.run(
            title, trajectories, paths, system, pilots, tracking, reading, estimating, simulating
        )
    else:
        _refuse_given("a recording", [*_fields(simulating), *_fields(listening)])
        with sources.recorded([Path(name) for name in names], system, pilots, reading, estimating) as source:
            track_source.run(title, source, paths, tracking, viewing)


def _check_animation(path: Path, out: Path | None, force: bool) -> None:
    if path.suffix.lower() not in track_view.ANIMATION_SUFFIXES:
        raise ValueError(f"--animation must end in {' or '.join(track_view.ANIMATION_SUFFIXES)}, got {path}")
    if path.parent != out and not path.parent.is_dir():
        raise ValueError(f"--animation must be in a folder that exists, got {path}")
    options.refuse_overwrite(path, force=force)


def _fields(values: receiver.Options) -> list[str]:
    return [field.name for field in dataclasses.fields(values)]


def _refuse_given(kind: str, names: Iterable[str]) -> None:
    context, unwanted = click.get_current_context(), set(names)
    for option in context.command.params:
        if option.name in unwanted and context.get_parameter_source(option.name) != ParameterSource.DEFAULT:
            raise ValueError(f"{option.opts[0]} does not apply to {kind}")


def _trajectories(
    names: tuple[str, ...], duration_s: float | None, system: System | None
) -> "list[Trajectory]":
    """Empty for a recording."""
    from rbdsp.recording import recording_paths
    from rbdsp.track import SCENARIOS, load_trajectories, scenario

    if len(names) > 1:
        return []
    name, path = names[0], Path(names[0])
    if name in SCENARIOS:
        return scenario(cast("Any", name), duration_s)
    if not (path.exists() or recording_paths(path)[0].exists()):
        raise ValueError(
            f"the source must be a file, an address or one of {', '.join(SCENARIOS)}, got {name!r}"
        )
    return load_trajectories(name) if _holds_waypoints(path, system) else []


def _holds_waypoints(path: Path, system: System | None) -> bool:
    """Samples can be text too, but text names no radar, so they come with --system and without positions."""
    if not path.is_file():
        return path.exists() and not path.is_dir() and system is None  # a pipe can be read only once
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES).replace(b"\0", b"")  # UTF-16 has a zero beside each letter
    words = plain_name(start.decode(errors="ignore"))
    has_columns = "time_s" in words and ("y_m" in words or "angle_deg" in words)
    is_text = path.suffix.lower() in _TEXT_SUFFIXES
    return (has_columns and not path.suffix.startswith(".sigmf")) or (is_text and system is None)
