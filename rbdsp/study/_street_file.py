"""A street study's TOML file, or the same as a mapping, as a plan."""

import functools
import itertools
import math
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import rbdsp
from rbdsp._files.system_file import check_version, load_system_file, system_from_mapping
from rbdsp._files.text import plain_name, unknown_key_error
from rbdsp._model.system import System
from rbdsp.study import _street
from rbdsp.study._plan import Plan, checked_size
from rbdsp.study._sweep_file import FORMAT_VERSION, _checked_name, _label, _plain

NAME = "street"

_DEFAULT_RUNS = 10
_MAX_POINTS = 200
_TOP_KEYS = ("version", "name", "title", "trials", "seed", "system", NAME, "sweep")
_KEYS = (*_street.DEFAULTS, "paths", "baseband")
_SWITCHES = ("baseband", "reject_static")


def is_street(mapping: Mapping[str, Any]) -> bool:
    return any(plain_name(str(key)) == NAME for key in mapping)


def street_plan(
    mapping: Mapping[str, Any], source: Path | None, trials: int | None, seed: int | None
) -> Plan:
    folder = source.parent if source else Path()
    try:
        top = _entries(mapping, _TOP_KEYS, "top level")
        check_version(top.get("version", 1), FORMAT_VERSION, "sweep file")
        fixed, swept = (_entries(top.get(key, {}), _KEYS, f"[{key}]") for key in (NAME, "sweep"))
        for key, values in swept.items():
            if key in fixed:
                raise ValueError(f"{key} is set in both [{NAME}] and [sweep]; keep one")
            if not (isinstance(values, list | tuple | range) and values):
                raise ValueError(f"[sweep]: {key} must be a list of one or more values, got {values!r}")
        if (n_points := math.prod(map(len, swept.values()))) > _MAX_POINTS:
            raise ValueError(f"[sweep] must have at most {_MAX_POINTS} combinations, got {n_points}")
        name = _checked_name(top["name"]) if "name" in top else source.stem if source else NAME
        trials = _plain("trials", top.get("trials", _DEFAULT_RUNS)) if trials is None else trials
        trials, seed = checked_size(trials, _plain("seed", top.get("seed", 0)) if seed is None else seed)
        system, stored = _system(top.get("system"), folder)
        load = functools.cache(rbdsp.multipath.load_scene)
        experiments = []
        for point in itertools.product(*map(enumerate, swept.values())):
            chosen = {key: _value(key, value) for key, (_, value) in zip(swept, point, strict=True)}
            given = {key: _value(key, value) for key, value in fixed.items()} | chosen
            settings, scene = _street.DEFAULTS | stored | given, None
            if (paths := settings.pop("paths", None)) is not None:
                if "duration_s" in given:
                    raise ValueError("duration_s is for random streets; the file of paths has its own")
                keys = [key for key in (*_street.SCENE, "baseband") if key in settings]
                scene = load(_file("paths", paths, folder), **{key: settings[key] for key in keys})
            elif "baseband" in given:
                raise ValueError("baseband describes a file of paths, and none is named")
            labels = {key: _label(place, chosen[key]) for key, (place, _) in zip(swept, point, strict=True)}
            experiments.append(_street.StreetExperiment(labels, system, settings, scene))
            experiments[-1].check()
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{source or NAME}: {error}") from None
    draw = functools.partial(_street.draw, title=str(top.get("title", name)), keys=tuple(swept))
    return Plan(name, "sweep", experiments, {name: draw}, trials, seed)


def _entries(table: object, known: Collection[str], where: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of `key = value` lines, got {table!r}")
    entries = {}
    for key, value in table.items():
        if (name := plain_name(str(key))) not in known:
            raise unknown_key_error(key, known, where)
        if name in entries:
            raise ValueError(f"{where}: {name} is set twice")
        entries[name] = value
    return entries


def _value(key: str, value: Any) -> Any:
    if key == "paths":
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    if isinstance(value, str) and key in _SWITCHES:
        return {"true": True, "false": False}.get(value.strip().lower(), value)
    return _plain(key, value)


def _system(entry: object, folder: Path) -> tuple[System, dict[str, Any]]:
    """With the tracker's options that a system file stores."""
    if entry is None:
        nr = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=64)
        return nr.replace(n_rx=4, coverage_rad=(math.radians(10), math.radians(170))), {}
    if isinstance(entry, System):
        return entry, {}
    if isinstance(entry, Mapping):
        return system_from_mapping(entry, "[system]", lambda name: _file("tx or rx", name, folder)), {}
    system, stored = load_system_file(_file("system", entry, folder))
    if "symbol_times_s" in stored:
        raise ValueError(f"{entry} sets symbol_times_s, and a street study sends its symbols back to back")
    return system, {key: _plain(key, value) for key, value in stored.items()}


def _file(key: str, name: object, folder: Path) -> Path:
    if not (isinstance(name, str | os.PathLike) and (folder / name).is_file()):
        raise ValueError(f"{key} must be a file, got {name!r}")
    return folder / name
