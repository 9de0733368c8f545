"""From a plan to files in a folder, resuming earlier work and never replacing another study's."""

import contextlib
import pickle
from pathlib import Path
from typing import Any

from tqdm import tqdm

from rbdsp._version import __version__
from rbdsp.study import _result, _style
from rbdsp.study._checkpoint import Checkpoint, open_checkpoint
from rbdsp.study._plan import Plan
from rbdsp.study._result import HEADER_KEYS, Result
from rbdsp.study._workers import run_jobs


def check_folder(plan: Plan, folder: Path) -> Result | None:
    """Raises if `folder` holds something else under the plan's name. Returns its result, if finished."""
    record, partial = folder / f"{plan.name}.json", folder / f"{plan.name}.partial"
    if record.exists():
        result = _result.load(record)
        _require_same({key: getattr(result, key) for key in HEADER_KEYS}, plan, record)
        return result
    if partial.exists():
        with open_checkpoint(partial) as checkpoint:
            _require_same(checkpoint.header(), plan, partial)
    pictures = (f"{figure}.{suffix}" for figure in plan.figures for suffix in _style.FORMATS)
    for name in (f"{plan.name}.csv", *pictures):
        if (folder / name).exists():
            raise ValueError(f"{folder / name} exists and is not from this study; choose another folder")
    return None


def execute(plan: Plan, folder: Path, workers: int | None, scheduler: str | None, progress: bool) -> Result:
    partial = folder / f"{plan.name}.partial"
    result = check_folder(plan, folder)
    if result is None:
        folder.mkdir(parents=True, exist_ok=True)
        with open_checkpoint(partial) as checkpoint:
            _require_same(checkpoint.header(), plan, partial)
            checkpoint.set_header(_header(plan))
            _run_missing_jobs(plan, checkpoint, workers, scheduler, progress)
            rows = []
            for index, experiment in enumerate(plan.experiments):
                rows += experiment.summarise(checkpoint.outcomes(index))
            result = Result(**_header(plan), table=_result.table_of(rows))
            _result.save(folder / f"{plan.name}.json", result)
        partial.unlink(missing_ok=True)
    _export_missing(plan, result, folder)
    return result


def _run_missing_jobs(
    plan: Plan, checkpoint: Checkpoint, workers: int | None, scheduler: str | None, progress: bool
) -> None:
    if workers != 1:
        pickle.dumps(plan.experiments)  # the pools would hide why a user's function cannot be sent
    finished = checkpoint.finished()
    missing = (job for job in plan.jobs() if (job.index_in_plan, job.trials.start) not in finished)
    total = plan.count_jobs()
    bar = tqdm(
        desc=plan.name, total=total, initial=len(finished), unit="job", disable=not progress, mininterval=0.5
    )
    with bar, contextlib.closing(run_jobs(missing, workers, scheduler)) as outcomes:
        for experiment, first_trial, arrays in outcomes:
            checkpoint.add(experiment, first_trial, arrays)
            bar.update()


def _export_missing(plan: Plan, result: Result, folder: Path) -> None:
    if not (table := folder / f"{plan.name}.csv").exists():
        _result.save_csv(table, result)
    for name, draw in plan.figures.items():
        pictures = (folder / f"{name}.{suffix}" for suffix in _style.FORMATS)
        if missing := [picture for picture in pictures if not picture.exists()]:
            with _style.journal_style():
                _style.save(draw(result.table), missing)


def _header(plan: Plan) -> dict[str, Any]:
    identity = {"name": plan.name, "kind": plan.kind, "trials": plan.trials, "seed": plan.seed}
    return identity | {"rbdsp_version": __version__, "settings": plan.settings()}


def _require_same(stored: dict[str, Any] | None, plan: Plan, path: Path) -> None:
    if stored is not None and (difference := _first_difference(stored, _header(plan), "")):
        raise ValueError(
            f"{path} is from a different study ({difference}); choose another folder, or move it"
        )


def _first_difference(stored: Any, asked: Any, name: str) -> str | None:
    if stored == asked:
        return None
    if isinstance(stored, dict) and isinstance(asked, dict):
        key = next(key for key in asked | stored if key not in asked or stored.get(key) != asked[key])
        return _first_difference(stored.get(key), asked.get(key), key)
    if name == "settings" and isinstance(stored, list):
        if len(stored) != len(asked):
            return f"{len(stored)} configurations there, {len(asked)} here"
        return _first_difference(
            *next(pair for pair in zip(stored, asked, strict=True) if pair[0] != pair[1]), ""
        )
    return f"{name} is {stored!r} there and {asked!r} here"
