"""Monte Carlo studies: the paper's figures, and sweeps of your own."""

import dataclasses
import itertools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rbdsp._files.text import FilePath, read_toml, unknown_key_error
from rbdsp._model.checks import whole_number
from rbdsp.study import _comparison, _paper_sensing, _paper_tracking, _street_file
from rbdsp.study._plan import DEFAULT_TRIALS, Plan, checked_size
from rbdsp.study._result import Result, load
from rbdsp.study._runner import check_folder, execute
from rbdsp.study._scenes import Trial
from rbdsp.study._sweep_file import sweep_plan

__all__ = ["NAMES", "Result", "Trial", "load", "run", "run_all", "scenes"]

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
    """Runs one study, and writes its JSON record, its CSV and its figures.

    An interrupted study resumes, and a finished one is just loaded. A folder that holds a different study of
    this name raises ValueError.

    Parameters
    ----------
    study : str, os.PathLike or mapping
        One of `NAMES`, the path of a sweep's TOML file, or a mapping with the same contents. In a mapping, a
        `method` may be a function with the signature of `rbdsp.paper.sa1o`. "street", or a file with a
        [street] table, compares beams with and without the radar; its trials are whole runs, 10 by default.
    out : str or os.PathLike
        The folder to write into.
    trials, seed : int, optional
        Random scenes for each point, and their seed. The defaults are the file's, else 1000 and 0.
    workers : int, optional
        How many local processes do the work. The default is one for each core. The result is the same.
    scheduler : str, optional
        The address of a Dask scheduler, whose cluster then does the work.
    progress : bool
        Whether to show progress bars on standard error.

    Returns
    -------
    Result
        The settings and the table.

    Examples
    --------
    >>> sweep = {"scene": {"n_users": 1}, "sweep": {"method": ["ml", rbdsp.paper.sa1o]}}
    >>> table = rbdsp.study.run(sweep, "results", trials=5, workers=1, progress=False).table
    >>> table["method"].tolist(), bool(table["angle_rmse_deg"][0] < table["angle_rmse_deg"][1])
    (['ml', 'rbdsp.paper:sa1o'], True)
    """
    _check_workers(workers, scheduler)
    return _execute(_plan(study, trials, seed, progress), Path(out), workers, scheduler, progress)


def run_all(
    out: FilePath,
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> dict[str, Result]:
    """Runs every built-in study. At 1000 trials that takes over an hour of processor time.

    Parameters
    ----------
    out, trials, seed, workers, scheduler, progress
        As in `run`.

    Returns
    -------
    dict of str to Result
        By the studies' names.

    Examples
    --------
    >>> results = rbdsp.study.run_all("results", trials=100)  # doctest: +SKIP
    >>> results["snr"].table["angle_rmse_deg"]  # doctest: +SKIP
    """
    _check_workers(workers, scheduler)
    plans = [_plan(name, trials, seed) for name in NAMES]
    for plan in plans:
        check_folder(plan, Path(out))
    return {plan.name: _execute(plan, Path(out), workers, scheduler, progress) for plan in plans}


def scenes(
    study: FilePath | Mapping[str, Any], *, trials: int | None = None, seed: int | None = None, **labels: Any
) -> Iterator[Trial]:
    """The frames that a study estimates from, with their true users: the same, to the last bit.

    Parameters
    ----------
    study : str, os.PathLike or mapping
        As in `run`, but not a tracking study.
    trials, seed : int, optional
        As in `run`.
    **labels
        Keeps only the rows of the study's table with these values, such as `snr_db=-20, scheme="ML-1"`.

    Returns
    -------
    iterator of Trial
        Made as you ask for them. Within a row of the table, they come in the order of their trials.

    Examples
    --------
    >>> row = {"scheme": "SA1O", "angles_deg": "30 to 150", "n_users": 3, "snr_db": -20}
    >>> for trial in rbdsp.study.scenes("snr", trials=2, **row):
    ...     found = rbdsp.paper.sa1o(trial.system, trial.samples, trial.pilots, len(trial.users))
    ...     print(trial.trial, bool(np.abs(found["angle_rad"] - trial.users["angle_rad"]).max() < 0.01))
    0 True
    1 True
    """
    plan, snr_db = _plan(study, trials, seed), labels.pop("snr_db", None)
    for key in labels:
        if key not in plan.experiments[0].labels:
            raise unknown_key_error(key, [*plan.experiments[0].labels, "snr_db"], plan.name)
    chosen = [each for each in plan.experiments if all(each.labels[key] == labels[key] for key in labels)]
    found = (
        trial
        for job in dataclasses.replace(plan, experiments=chosen).jobs()
        for trial in job.experiment.scenes(job.seed, job.trials)
        if snr_db in (None, trial.labels["snr_db"])
    )
    if (first := next(found, None)) is None:
        raise ValueError(
            f"{plan.name} has no row with {labels | ({} if snr_db is None else {'snr_db': snr_db})}"
        )
    return itertools.chain([first], found)


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        whole_number("workers", workers, 1, 4096)
        if scheduler is not None:
            raise ValueError("workers counts local processes; with a scheduler, the cluster decides")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise ValueError(f"scheduler must be an address such as 'tcp://host:8786', got {scheduler!r}")


def _plan(study: object, trials: int | None, seed: int | None, progress: bool = False) -> Plan:
    if isinstance(study, str) and study in _BUILT_IN:
        size = checked_size(DEFAULT_TRIALS if trials is None else trials, 0 if seed is None else seed)
        return _BUILT_IN[study](*size)
    source = None
    if isinstance(study, str) and study == _street_file.NAME:
        study = {study: {}}
    elif isinstance(study, str | os.PathLike) and Path(study).is_file():
        source = Path(study)
        study = read_toml(source)
    if isinstance(study, Mapping) and _street_file.is_street(study):
        return _street_file.street_plan(study, source, trials, seed)
    if isinstance(study, Mapping):
        return sweep_plan(study, source, trials, seed, progress)
    hint = "; run_all() runs them all" if study == "all" else ""
    names = ", ".join([*NAMES, _street_file.NAME])
    raise ValueError(f"study must be an existing TOML file or one of {names}, got {study!r}{hint}")


def _execute(plan: Plan, folder: Path, workers: int | None, scheduler: str | None, progress: bool) -> Result:
    result = execute(plan, folder, workers, scheduler, progress)
    if plan.kind == "paper":
        _comparison.write(folder)
    return result
