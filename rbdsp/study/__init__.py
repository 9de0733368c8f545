"""Monte Carlo studies: the paper's figures, and sweeps of your own."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rbdsp._checks import whole_number
from rbdsp._text import FilePath, read_toml
from rbdsp.study import _comparison, _paper_sensing, _paper_tracking
from rbdsp.study._plan import DEFAULT_TRIALS, Plan, checked_size
from rbdsp.study._result import Result, load
from rbdsp.study._runner import check_folder, execute
from rbdsp.study._sweep_file import sweep_plan

__all__ = ["NAMES", "Result", "load", "run", "run_all"]

_BUILT_IN = {
    "snr": _paper_sensing.snr_plan,
    "overlap": _paper_sensing.overlap_plan,
    "roc": _paper_sensing.roc_plan,
    "highway": _paper_tracking.highway_plan,
    "aircraft": _paper_tracking.aircraft_plan,
    "serpentine": _paper_tracking.serpentine_plan,
}
NAMES = tuple(_BUILT_IN)
"""The built-in studies."""


def run(
    study: FilePath | Mapping[str, Any],
    out: FilePath,
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Result:
    """Run one study, and write its JSON record, CSV and PNG into the folder `out`.

    `study` is one of NAMES, the path of a sweep's TOML file, or a mapping with the same contents.
    `trials` and `seed` default to the file's, else to 1000 and 0. `workers` local processes do the work
    (None: one a core), or the Dask cluster at the address `scheduler`; the result is the same.

    An interrupted study resumes, and a finished one is just loaded. A folder that holds a different
    study of this name raises ValueError.
    """
    _check_workers(workers, scheduler)
    return _execute(_plan(study, trials, seed), Path(out), workers, scheduler, progress)


def run_all(
    out: FilePath,
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> dict[str, Result]:
    """`run` every built-in study."""
    _check_workers(workers, scheduler)
    plans = [_plan(name, trials, seed) for name in NAMES]
    for plan in plans:
        check_folder(plan, Path(out))
    return {plan.name: _execute(plan, Path(out), workers, scheduler, progress) for plan in plans}


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        whole_number("workers", workers, 1, 4096)
        if scheduler is not None:
            raise ValueError("workers counts local processes; with a scheduler, the cluster decides")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise ValueError(f"scheduler must be an address such as 'tcp://host:8786', got {scheduler!r}")


def _plan(study: object, trials: int | None, seed: int | None) -> Plan:
    if isinstance(study, str) and study in _BUILT_IN:
        size = checked_size(DEFAULT_TRIALS if trials is None else trials, 0 if seed is None else seed)
        return _BUILT_IN[study](*size)
    if isinstance(study, Mapping):
        return sweep_plan(study, None, trials, seed)
    if isinstance(study, str | os.PathLike) and Path(study).is_file():
        return sweep_plan(read_toml(study), Path(study), trials, seed)
    hint = "; run_all() runs them all" if study == "all" else ""
    raise ValueError(f"study must be an existing TOML file or one of {', '.join(NAMES)}, got {study!r}{hint}")


def _execute(plan: Plan, folder: Path, workers: int | None, scheduler: str | None, progress: bool) -> Result:
    result = execute(plan, folder, workers, scheduler, progress)
    if plan.kind == "paper":
        _comparison.write(folder)
    return result
