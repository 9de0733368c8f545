"""`rbdsp calibrate`: a radio's faults, from recordings of a reflector at one known place or several."""

import dataclasses
import functools
import logging
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options, receiver, sources
from rbdsp._cli.survey_file import Survey, read_survey
from rbdsp._model.checks import finite_number, positive_number
from rbdsp._model.system import System

_log = logging.getLogger(__name__)

_MOST_LEAKAGE_VALUES = 30_000  # fit in a calibration file of version 2
_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


@click.command(short_help="Measure a radio's faults on a reflector at known places.")
@click.argument("paths", metavar="CAPTURE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--survey", "list_path", type=options.INPUT_FILE, help="A CSV of the reflector's places.")
@click.option("--angle", "angle_deg", type=float, metavar="DEG", help="The reflector's, without --survey.")
@click.option("--range", "range_m", type=float, metavar="M", help="The reflector's, without --survey.")
@click.option(
    "--angle-tolerance",
    "angle_tolerance_deg",
    type=float,
    metavar="DEG",
    help="The standard deviation of the survey's angles.  [default: 0.1]",
)
@click.option(
    "--range-tolerance",
    "range_tolerance_m",
    type=float,
    metavar="M",
    help="The same of its ranges.  [default: 0.01]",
)
@click.option("--out", type=options.OUTPUT_FILE, required=True, help="The calibration file to write.")
@click.option("--plot", type=options.OUTPUT_FILE, help="A picture of what was learned: PNG, SVG or PDF.")
@options.group(options.system, options.pilots, receiver.echo_options, options.domain)
@options.group(receiver.background, receiver.hardware)
@options.group(receiver.framing_options, receiver.file_options, options.force)
def command(
    paths: tuple[Path, ...],
    list_path: Path | None,
    angle_deg: float | None,
    range_m: float | None,
    angle_tolerance_deg: float | None,
    range_tolerance_m: float | None,
    out: Path,
    plot: Path | None,
    system: System | None,
    pilots: str | None,
    force: bool,
    **rest: Any,
) -> None:
    """Write a file for the --calibration option of `rbdsp estimate` and `rbdsp listen`.

    CAPTURE is read as by `rbdsp estimate`. The reflector must stand still and dominate the echo; remove
    leakage and clutter with --background. With --angle and --range, all frames are of one place.

    A survey of five places or more learns the whole radio. Its list has a row for each place, with the
    columns angle_deg and range_m, or x_m and y_m. Give a CAPTURE for each row, in order. Or give one, with
    a column frame that counts from 0, and optionally last_frame. A place's frames are averaged.

    If the samples include their prefixes, the file also keeps the leakage, to which --start auto aligns
    later recordings.
    """
    from rbdsp.hardware import Calibration

    tolerances: dict[str, Any] = {}
    if angle_tolerance_deg is not None:
        degrees = finite_number("--angle-tolerance", angle_tolerance_deg, 1e-6, 5)
        tolerances["angle_tolerance_rad"] = math.radians(degrees)
    if range_tolerance_m is not None:
        tolerances["range_tolerance_m"] = positive_number("--range-tolerance", range_tolerance_m)
    if list_path is None and (angle_deg is None or range_m is None or tolerances):
        raise click.UsageError("Give --survey, with any tolerances, or else --angle and --range.")
    if list_path is not None and (angle_deg is not None or range_m is not None):
        raise click.UsageError("--survey lists the places, so leave out --angle and --range.")
    if plot is not None and (plot.suffix.lower() not in _PICTURE_SUFFIXES or plot == out):
        raise click.UsageError(
            f"--plot must be a file of its own that ends in {', '.join(_PICTURE_SUFFIXES)}."
        )
    options.refuse_overwrite(out, *filter(None, [plot]), force=force)
    reading, estimating = receiver.Reading.take(rest), receiver.Estimating.take(rest)
    opened = functools.partial(
        sources.recorded, system=system, pilots=pilots, reading=reading, estimating=estimating
    )

    if list_path is None:
        place = (
            math.radians(finite_number("--angle", angle_deg, 0, 180)),
            finite_number("--range", range_m, 0),
        )
        with opened(paths) as source:
            frames = [sources.mean_frame(source.blocks)]
        if source.estimating.domain == "channel":
            raise ValueError("a channel is calibrated with --survey, whose list may hold a single place")
        calibration = Calibration.from_reflector(
            source.system, frames, angle_rad=place[0], range_m=place[1], pilots=source.pilots, **source.known
        )
    else:
        survey = read_survey(list_path)
        source, frames = _frames_of_places(opened, paths, survey, list_path)
        layout: dict[str, Any] = {"domain": source.estimating.domain or "samples"}
        calibration = Calibration.from_survey(
            source.system, frames, survey.places, source.pilots, **source.known, **layout, **tolerances
        )

    fits = source.system.n_rx * source.system.n_subcarriers <= _MOST_LEAKAGE_VALUES
    if reading.start_samples is None or (source.cp == "included" and fits):
        from rbdsp.sync import FrameFinder

        leakage = FrameFinder(source.system, source.pilots).leakage(source.known.get("background", frames[0]))
        calibration = dataclasses.replace(calibration, leakage=leakage)
    calibration.save(out, overwrite=force)
    report = calibration.report
    if list_path is not None:
        click.echo(report)
    else:
        click.echo(f"range offset {calibration.range_offset_m:+.4f} m\nchannel  gain_db  phase_deg")
        for channel, gain in enumerate(calibration.channel_gains):
            click.echo(f"{channel:7d} {20 * np.log10(abs(gain)):8.2f} {np.angle(gain, deg=True):10.2f}")
        for line in report.summary.splitlines() if report else ():
            _log.info("%s", line)
    _log.info("Wrote %s", out)
    if plot is not None and report is not None:
        report.plot(plot)
        _log.info("Wrote %s", plot)


def _frames_of_places(
    opened: Callable[[Sequence[Path]], AbstractContextManager[sources.Source]],
    paths: Sequence[Path],
    survey: Survey,
    list_path: Path,
) -> tuple[sources.Source, list[NDArray]]:
    """The last source, and each place's mean frame."""
    count = len(survey.places)
    wanted = survey.frames or [range(row, row + 1) for row in range(count)]
    if len(paths) == count and max(numbers.stop for numbers in wanted) == count:  # a capture for each place
        frames, first = [], None
        for numbers in wanted:
            with opened([paths[numbers.start]]) as source:
                frames.append(sources.mean_frame(source.blocks))
            first = first or source
            if source.system != first.system or not np.array_equal(source.pilots, first.pilots):
                raise ValueError(f"{paths[numbers.start]} has another system or other pilots than the rest")
        return source, frames

    totals: list[Any] = [0.0] * count
    taken, n_seen = np.zeros(count, int), 0
    with opened(paths) as source:
        for block in source.blocks:
            n_seen += block.numbers.size
            for row, numbers in enumerate(wanted):
                is_its = (block.numbers >= numbers.start) & (block.numbers < numbers.stop)
                if is_its.any():
                    totals[row] += block.samples[is_its].sum(axis=0, dtype=np.complex128)
                    taken[row] += is_its.sum()
    if survey.frames is None and n_seen != count:
        raise ValueError(
            f"{list_path} lists {count} places, and the recording has {n_seen} frames; give one "
            f"capture a place, or say which frames are whose in the columns frame and last_frame"
        )
    if not taken.all():
        raise ValueError(
            f"{list_path} names frame {wanted[taken.argmin()].start}, which is not among the recording's "
            f"{n_seen}; frames count from 0"
        )
    return source, [total / n_taken for total, n_taken in zip(totals, taken, strict=True)]
