"""rbdsp study"""

from pathlib import Path
from typing import Any

import click

from rbdsp._cli import options
from rbdsp._cli.messages import printable


@click.command(short_help="Reproduce the paper's figures, or run a sweep of your own.")
@click.argument("name", metavar="NAME|FILE.toml")
@click.option(
    "--out", type=options.OUTPUT_FOLDER, default="results", show_default=True, help="The folder to fill."
)
@click.option("--trials", type=int, help="Random scenes for each point.  [default: the file's, else 1000]")
@click.option("--seed", type=int, help="Seeds everything random.  [default: the file's, else 0]")
@click.option("--workers", type=int, help="Local processes.  [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler instead.")
@click.option("--progress/--no-progress", default=True, help="A progress bar on standard error.")
def command(name: str, out: Path, **settings: Any) -> None:
    """Run a Monte Carlo study, and write its CSV, its JSON record and its figures (PNG, PDF and SVG).

    \b
    snr         angle, range and velocity errors of every scheme against SNR
    overlap     errors and feasibility against the beam overlap factor
    roc         detection against false alarms
    highway     rate and angle error while tracking cars, at three Rice factors
    aircraft    the same for aircraft
    serpentine  the same on a winding road
    all         all of these
    street      beams with and without the radar in random streets: rate, outage and overhead
    FILE.toml   your own sweep over the system, scene, radio, channel or estimator, or your own method.
                With a [street] table, the street study on your own settings or your ray tracer's paths

    Repeat an interrupted command to resume it. Results do not depend on the number of workers.
    """
    from rbdsp import study

    results = study.run_all(out, **settings).values() if name == "all" else [study.run(name, out, **settings)]
    for result in results:
        click.echo(printable(f"{out / result.name}.csv, .json, .png, .pdf and .svg"))
    if any(result.kind == "paper" for result in results):
        click.echo(printable(str(out / "paper-results.md")))
