"""`rbdsp estimate`: from a recording to its users."""

import logging
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options, pipeline, receiver, results, sources
from rbdsp._model.system import System
from rbdsp._samples.types import as_complex

_log = logging.getLogger(__name__)

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


@click.command(short_help="Print the users' angles, ranges and velocities in a recording.")
@click.argument("paths", metavar="CAPTURE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@options.group(options.system, options.pilots, receiver.estimator_options, receiver.workers)
@receiver.object_options
@click.option(
    "--format",
    "form",
    type=click.Choice(results.FORMATS, case_sensitive=False),
    default="table",
    show_default=True,
)
@click.option(
    "--plot",
    type=options.OUTPUT_FILE,
    help="Draw a frame's range-angle and range-Doppler maps, with its detections and its residual, in this "
    "PNG, PDF or SVG file.",
)
@click.option(
    "--plot-frame", type=click.IntRange(min=0), metavar="N", help="The frame to draw.  [default: the first]"
)
@options.force
@options.group(receiver.framing_options, receiver.file_options)
@click.option(
    "--progress/--no-progress", default=None, help="[default: shown if standard error is a terminal]"
)
def command(
    paths: tuple[Path, ...],
    system: System | None,
    pilots: str | None,
    form: str,
    plot: Path | None,
    plot_frame: int | None,
    force: bool,
    progress: bool | None,
    **rest: Any,
) -> None:
    """Print each user's angle, range and velocity in each frame, with standard deviations and flags.

    CAPTURE is SigMF, headerless IQ, .npy, .npz, MATLAB or text: one file, or one for each channel. A
    recording that rbdsp wrote needs no options; others need --system, and --pilots unless they are all
    ones. Results go to standard output, everything else to standard error.
    """
    from tqdm import tqdm

    reading, estimating = receiver.Reading.take(rest), receiver.Estimating.take(rest)
    _check_plot(plot, plot_frame, force)
    with sources.recorded(paths, system, pilots, reading, estimating, native=True) as source:
        estimated = pipeline.estimated(source)
        tally = results.Tally(source.system, estimating.noun, estimating.method)
        shown = sys.stderr.isatty() if progress is None else progress
        writer = drawn = None
        try:
            with tqdm(
                total=source.n_frames, unit=" frames", delay=0 if progress else 1, disable=not shown
            ) as bar:
                for numbers, samples, points in estimated:
                    if plot and drawn is None and (plot_frame is None or plot_frame in numbers):
                        at = int(np.searchsorted(numbers, plot_frame or 0))
                        drawn = int(numbers[at]), as_complex(samples[at]), points[points["frame"] == at]
                    found = estimating.grouped(points)
                    found["frame"] = numbers[found["frame"]]
                    if sys.stdout.isatty() and found.size:
                        bar.clear()  # or it would tear the results' lines
                    writer = writer or results.ResultWriter(
                        sys.stdout, form, estimating.object_size_m is not None
                    )
                    writer.write(found)
                    tally.add(numbers.size, found)
                    bar.update(numbers.size)
        finally:
            if writer is not None:
                writer.close()
    tally.explain_flags()
    _log.info("%s.", tally)
    if plot:
        if drawn is None:
            raise ValueError(f"--plot-frame is {plot_frame}, but the recording has no such frame")
        _draw(plot, source, f"{paths[0].name}, frame {drawn[0]}", *drawn[1:])


def _check_plot(plot: Path | None, plot_frame: int | None, force: bool) -> None:
    if plot is None:
        if plot_frame is not None:
            raise click.UsageError("--plot-frame needs --plot, the file to draw in.")
        return
    if plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise ValueError(f"--plot must end in one of {', '.join(_PLOT_SUFFIXES)}, got {plot}")
    options.refuse_overwrite(plot, force=force)


def _draw(path: Path, source: sources.Source, title: str, frame: NDArray, points: NDArray[np.void]) -> None:
    from rbdsp.maps import draw

    estimating = source.estimating
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(
        source.system,
        frame,
        points,
        source.pilots,
        objects=None if estimating.object_size_m is None else estimating.grouped(points),
        max_speed_mps=estimating.max_speed_mps,
        title=title,
        path=path,
        reject_static=estimating.reject_static,
        **source.known | estimating.layout,
    )
    _log.info("Wrote %s", path)
