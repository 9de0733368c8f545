"""`rbdsp calibrate`: channel gains and the range offset, from a recording of one reflector."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import click
import numpy as np

from rbdsp._cli import options, printable, receiver, sources
from rbdsp._model.checks import finite_number
from rbdsp._model.system import System

_MOST_LEAKAGE_VALUES = 30_000  # fit in a calibration file


@click.command(short_help="Measure channel gains and the range offset on a reflector at a known place.")
@click.argument("paths", metavar="CAPTURE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--angle", "angle_deg", type=float, required=True, metavar="DEG", help="The reflector's.")
@click.option("--range", "range_m", type=float, required=True, metavar="M", help="The reflector's.")
@click.option("--out", type=options.OUTPUT_FILE, required=True, help="The calibration file to write.")
@options.group(options.system, options.pilots, receiver.echo_options, receiver.background, receiver.hardware)
@options.group(receiver.framing_options, receiver.file_options, options.force)
def command(
    paths: tuple[Path, ...],
    angle_deg: float,
    range_m: float,
    out: Path,
    system: System | None,
    pilots: str | None,
    force: bool,
    **rest: Any,
) -> None:
    """Write a file for the --calibration option of `rbdsp estimate` and `rbdsp listen`.

    CAPTURE is read as by `rbdsp estimate`, and its frames are averaged. The reflector must stand still and
    dominate the echo; remove clutter with --background. If the samples include their prefixes, the file also
    keeps the leakage, to which --start auto aligns later recordings.
    """
    from rbdsp.hardware import Calibration

    options.refuse_overwrite(out, force=force)
    angle_rad = math.radians(finite_number("--angle", angle_deg, 0, 180))
    reading, estimating = receiver.Reading.take(rest), receiver.Estimating.take(rest)
    with sources.recorded(paths, system, pilots, reading, estimating) as source:
        frame = sources.mean_frame(source.blocks)
    calibration = Calibration.from_reflector(
        source.system, [frame], angle_rad=angle_rad, range_m=range_m, pilots=source.pilots, **source.known
    )
    fits = source.system.n_rx * source.system.n_subcarriers <= _MOST_LEAKAGE_VALUES
    if reading.start_samples is None or (source.cp == "included" and fits):
        from rbdsp.sync import FrameFinder

        leakage = FrameFinder(source.system, source.pilots).leakage(source.known.get("background", frame))
        calibration = dataclasses.replace(calibration, leakage=leakage)
    calibration.save(out, overwrite=force)
    click.echo(f"range offset {calibration.range_offset_m:+.4f} m\nchannel  gain_db  phase_deg")
    for channel, gain in enumerate(calibration.channel_gains):
        click.echo(f"{channel:7d} {20 * np.log10(abs(gain)):8.2f} {np.angle(gain, deg=True):10.2f}")
    click.echo(printable(f"Wrote {out}"), err=True)
