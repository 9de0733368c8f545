"""`rbdsp estimate`: from a recording to its users."""

import sys
from pathlib import Path
from typing import Any

import click

from rbdsp._cli import options, receiver, results
from rbdsp._system import System


@click.command(short_help="Print the users' angles, ranges and velocities in a recording.")
@click.argument("paths", metavar="CAPTURE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@options.group(options.system, options.pilots, receiver.estimator_options)
@click.option(
    "--format",
    "form",
    type=click.Choice(results.FORMATS, case_sensitive=False),
    default="table",
    show_default=True,
)
@options.group(receiver.framing_options, receiver.file_options)
@click.option(
    "--progress/--no-progress", default=None, help="[default: shown if standard error is a terminal]"
)
def command(
    paths: tuple[Path, ...],
    system: System | None,
    pilots: str | None,
    form: str,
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
    tally = results.Tally()
    with reading.open(paths, system, pilots, estimating.method) as recording:
        grid = receiver.pilots_of(recording)
        estimator = estimating.estimator(recording.system, grid, reading, recording.max_speed_mps)
        shown = sys.stderr.isatty() if progress is None else progress
        writer = None
        try:
            with tqdm(
                total=recording.n_frames, unit=" frames", delay=0 if progress else 1, disable=not shown
            ) as bar:
                for numbers, samples in recording.blocks():
                    found = estimator.batch(samples, estimating.n_targets)
                    found["frame"] = numbers[found["frame"]]
                    if sys.stdout.isatty() and found.size:
                        bar.clear()  # or it would tear the results' lines
                    writer = writer or results.ResultWriter(sys.stdout, form)
                    writer.write(found)
                    tally.add(numbers.size, found)
                    bar.update(numbers.size)
        finally:
            if writer is not None:
                writer.close()
    tally.explain_flags()
    click.echo(f"{tally}.", err=True)
