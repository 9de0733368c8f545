"""`rbdsp pilots`: a pilot file for the other commands."""

import logging
from pathlib import Path
from typing import Any

import click
import numpy as np

from rbdsp._cli import options, sending
from rbdsp._files.system_file import write_files
from rbdsp._model.system import System

_log = logging.getLogger(__name__)


@click.command(short_help="Make pilots, with any subcarriers switched off, and save them.")
@click.argument("out", type=options.OUTPUT_FILE)
@options.group(options.system, options.grid, sending.pilot_options, options.force)
def command(out: Path, system: System | None, grid: str | None, force: bool, **rest: Any) -> None:
    """Write OUT, a NumPy file of shape (n_symbols, n_subcarriers), for the --pilots option of any command.

    The system defaults to the paper's, and the sequence to the recommended one.
    """
    if out.suffix.lower() != ".npy":
        raise ValueError(f"the pilots are saved as a NumPy file, so OUT must end in .npy, got {out}")
    options.refuse_overwrite(out, force=force)
    pilots = sending.Sending.take(rest).grid(options.with_choices(system, None, grid))
    out.parent.mkdir(parents=True, exist_ok=True)
    write_files({out: sending.pilots_npy(pilots)}, overwrite=True)
    used = f"{np.count_nonzero(pilots.any(axis=0))} of {pilots.shape[1]} subcarriers in use"
    _log.info("Wrote %s: shape %s, with %s", out, pilots.shape, used)
