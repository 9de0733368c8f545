"""`rbdsp calibrate`: channel gains and the range offset, from a recording of one reflector."""

import math
from pathlib import Path
from typing import Any

import click
import numpy as np

from rbdsp._checks import finite_number
from rbdsp._cli import options, printable, receiver
from rbdsp._system import System


@click.command(short_help="Measure channel gains and the range offset on a reflector at a known place.")
@click.argument("paths", metavar="CAPTURE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--angle", "angle_deg", type=float, required=True, metavar="DEG", help="The reflector's.")
@click.option("--range", "range_m", type=float, required=True, metavar="M", help="The reflector's.")
@click.option("--out", type=options.OUTPUT_FILE, required=True, help="The calibration file to write.")
@options.group(options.system, options.pilots, receiver.background, receiver.hardware)
@options.group(receiver.framing_options, receiver.file_options, options.force)
def command(
    paths: tuple[Path, ...],
    angle_deg: float,
    range_m: float,
    out: Path,
    system: System | None,
    pilots: str | None,
    background: Path | None,
    hardware: Path | None,
    force: bool,
    **rest: Any,
) -> None:
    """Write a file for the --calibration option of `rbdsp estimate` and `rbdsp listen`.

    CAPTURE is read as by `rbdsp estimate`, and its frames are averaged. The reflector must stand still and
    dominate the echo; remove clutter with --background.
    """
    from rbdsp.hardware import Calibration

    options.refuse_overwrite(out, force=force)
    angle_rad = math.radians(finite_number("--angle", angle_deg, 0, 180))
    reading = receiver.Reading.take(rest)
    with reading.open(paths, system, pilots, "ml") as recording:
        grid = receiver.pilots_of(recording)
        calibration = Calibration.from_reflector(
            recording.system,
            [receiver.mean_frame(recording)],
            angle_rad=angle_rad,
            range_m=range_m,
            pilots=grid,
            **reading.imperfections(recording.system, grid, hardware, background),
        )
    calibration.save(out, overwrite=force)
    click.echo(f"range offset {calibration.range_offset_m:+.4f} m\nchannel  gain_db  phase_deg")
    for channel, gain in enumerate(calibration.channel_gains):
        click.echo(f"{channel:7d} {20 * np.log10(abs(gain)):8.2f} {np.angle(gain, deg=True):10.2f}")
    click.echo(printable(f"Wrote {out}"), err=True)
