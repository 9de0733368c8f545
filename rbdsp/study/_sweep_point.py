"""One combination of a sweep's values, as an experiment."""

import dataclasses
import inspect
import math
from pathlib import Path
from typing import Any

import numpy as np

import rbdsp
from rbdsp._files.system_file import system_from_mapping
from rbdsp._model.array import Array
from rbdsp._model.checks import (
    MAX_SYMBOLS,
    finite_number,
    one_of,
    positive_number,
    symbol_times,
    whole_number,
)
from rbdsp._model.system import DOMAINS, System, require_paper_arrays
from rbdsp.study import _knowledge
from rbdsp.study._accuracy import AccuracyExperiment
from rbdsp.study._link import Link
from rbdsp.study._scenes import Scene
from rbdsp.study._schemes import BASELINES, ESTIMATORS, PILOT_NAMES, Scheme
from rbdsp.study._user_method import UserMethod

Point = dict[str, Any]

MAX_USERS = 256
OWN_PREFIX = "options."  # of the keys that go to a user's function as they are
SIDES = ("tx", "rx")
PRECEDING_NAMES = ("loop", "silence", "data")
_DATA_SEED = 1  # not that of the qpsk pilots

# The methods that take each option. The others ignore it, so that one sweep can compare methods.
_OPTIONS = {
    "false_alarm": (*ESTIMATORS, *BASELINES),
    "max_speed_mps": ESTIMATORS,
    "max_targets": ESTIMATORS,
    "simd": ESTIMATORS,
    "reject_static": ("ml",),
    "max_work": ("ml",),
    "max_range_m": ("ml",),
    "angle_method": ("ma1o",),
    "noise_power": ("ma1o",),
    "regularization": ("ma1o",),
    "n_chips": BASELINES,
}
_WHAT_IS_SENT = ("pilots", "n_symbols", "preceding", "domain", "symbol_times_s")
# What a receiver is told about the radio, and the keyword that a user's function needs for it.
_KNOWLEDGE = {"knows_transmitter": "delays_s", "calibration": "calibration", "background": "background"}


def _fields(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind))


_FAULTS = tuple(
    key for key in inspect.signature(rbdsp.simulate.Radio).parameters if key not in ("system", "seed")
)
SECTIONS = {
    "system": (*_fields(System), "coverage_deg", "overlap"),
    "scene": (*_fields(Scene), "snr_db"),
    "estimator": ("method", *_WHAT_IS_SENT, "known_count", "object_size_m", *_OPTIONS, *_KNOWLEDGE),
    "radio": (*_FAULTS, "radio_seed"),
    "channel": _fields(Link),
}


def applies(key: str, method: str | UserMethod) -> bool:
    """Whether a key makes any difference to a method."""
    if key in _WHAT_IS_SENT:
        return method not in BASELINES
    if key.startswith(OWN_PREFIX):
        keyword = key.removeprefix(OWN_PREFIX)
        return isinstance(method, UserMethod) and (method.takes(keyword) or method.takes_any_keyword())
    if key not in _OPTIONS | _KNOWLEDGE:
        return True
    if isinstance(method, UserMethod):
        return method.takes(_KNOWLEDGE.get(key, key))
    return method in _OPTIONS.get(key, ESTIMATORS)


def experiment(point: Point, labels: dict, snrs_db: tuple[float, ...], folder: Path) -> AccuracyExperiment:
    """A value of None keeps its key's default."""
    has_radio, has_link = (any(key in point for key in SECTIONS[name]) for name in ("radio", "channel"))
    method = point.get("method") or "ml"
    if not isinstance(method, UserMethod):
        one_of("method", method, (*ESTIMATORS, *BASELINES, "module:function"))
    point = {key: value for key, value in point.items() if value is not None and applies(key, method)}
    system, scene = _system(point, labels, folder), _scene(point)
    known_count = _switch(point, "known_count", scene.n_users > 0 and not scene.n_scatterers)
    if known_count and not scene.n_users:
        raise ValueError("n_users = 0 measures false alarms, which needs known_count = false")
    if has_link and not scene.n_users:
        raise ValueError("[channel] gives users' rates, which needs n_users of at least 1")
    if method in BASELINES:
        require_paper_arrays(system, method)
        if not known_count:
            raise ValueError(f"{method} cannot count users: it needs known_count = true and a user")
        if has_radio or system.model != "paper":
            raise ValueError(f"{method} is simulated in the paper's model alone, with no [radio]")
    scheme = _scheme(method, point, system, scene, folder)
    is_learned = _knowledge.needs_radio(scheme.calibration)
    if scheme.knows_transmitter and scheme.calibration in _knowledge.NAMES:
        raise ValueError(f"calibration = {scheme.calibration} holds the transmitter; drop knows_transmitter")
    if not has_radio and (scheme.knows_transmitter or is_learned or scheme.background):
        raise ValueError(
            f"{', '.join(key for key in _KNOWLEDGE if point.get(key))} needs a [radio] to know about"
        )
    faults = tuple((key.removeprefix("radio_"), point[key]) for key in SECTIONS["radio"] if key in point)
    link = Link(**{key: point[key] for key in SECTIONS["channel"] if key in point})
    finite_number("comm_snr_db", link.comm_snr_db)
    return AccuracyExperiment(
        labels,
        system,
        scene,
        scheme,
        snrs_db,
        known_count,
        faults=faults if has_radio else None,
        link=link if has_link else None,
    )


def _switch(point: Point, key: str, default: bool = False) -> bool:
    if not isinstance(value := point.get(key, default), bool):
        raise ValueError(f"{key} must be true or false, got {value!r}")
    return value


def _system(point: Point, labels: dict, folder: Path) -> System:
    fields = {key: point[key] for key in SECTIONS["system"] if key in point and key != "overlap"}
    for side in SIDES:
        if side in fields and side in labels:  # the count is then for the points with the paper's array
            fields.pop(f"n_{side}", None)
    entries = {side: fields.pop(side) for side in SIDES if side in fields}
    if "overlap" in point:
        if "tx" in entries:
            raise ValueError("overlap lays out the paper's transmit array; set only one of overlap and tx")
        if "n_subcarriers" in fields:
            raise ValueError("overlap chooses n_subcarriers; set only one of them")
        base = system_from_mapping(fields | {"n_subcarriers": 2, "model": "paper"}, "[system]")
        shape = {key: getattr(base, key) for key in ("carrier_hz", "spacing_hz", "coverage_rad")}
        fields["n_subcarriers"] = System.design(point["overlap"], base.n_tx, **shape).n_subcarriers
    arrays: Point = {side: entry for side, entry in entries.items() if isinstance(entry, Array)}
    counts = {key: fields.pop(key) for side in arrays if (key := f"n_{side}") in fields}
    fields |= {side: entry for side, entry in entries.items() if side not in arrays}
    system = system_from_mapping(fields, "[system]", lambda name: _file("tx or rx", name, (), folder))
    return system.replace(**arrays, **counts)


def _scene(point: Point) -> Scene:
    values = dataclasses.asdict(Scene()) | point

    def pair(name: str, *limits: float) -> list[float]:
        value = values[name]
        return [
            finite_number(name, each, *limits)
            for each in (value if isinstance(value, tuple) else [value] * 2)
        ]

    def span(name: str, *limits: float) -> tuple[float, float]:
        edges = pair(name, *limits)
        if len(edges) != 2 or edges[0] > edges[1]:
            raise ValueError(f"{name} must be one value or [low, high], got {edges}")
        return edges[0], edges[1]

    if len(size_m := pair("size_m", 0)) != 2:
        raise ValueError(f"size_m must be one value or [length, width], got {size_m}")
    if "size_m" in point and "n_scatterers" not in point:
        raise ValueError("size_m would have no effect: users are points until n_scatterers is set")
    return Scene(
        whole_number("n_users", values["n_users"], 0, MAX_USERS),
        span("angle_deg", 0, 180),
        span("range_m", 0),
        span("velocity_mps"),
        finite_number("min_separation_deg", values["min_separation_deg"], 0, 180),
        whole_number("n_scatterers", values["n_scatterers"], 0),
        (size_m[0], size_m[1]),
    )


def _scheme(method: str | UserMethod, point: Point, system: System, scene: Scene, folder: Path) -> Scheme:
    keys = [key for key in _OPTIONS if key in point] + [key for key in point if key.startswith(OWN_PREFIX)]
    options = tuple((key.removeprefix(OWN_PREFIX), point[key]) for key in keys)
    size_m = positive_number("object_size_m", point["object_size_m"]) if "object_size_m" in point else None
    if method in BASELINES:
        return Scheme(method, options=options, object_size_m=size_m)
    times_s = symbol_times(point.get("symbol_times_s"), None)
    if times_s is not None:
        point = {"n_symbols": len(times_s)} | point
    pilots, n_symbols = _pilots(method, point, system, folder)
    symbol_times(times_s, n_symbols)
    one_of("domain", domain := point.get("domain", "samples"), DOMAINS)
    return Scheme(
        method,
        pilots,
        n_symbols,
        options,
        _preceding(point.get("preceding", "loop"), system, scene, folder),
        _switch(point, "knows_transmitter"),
        _calibration(point.get("calibration", False), folder),
        _switch(point, "background"),
        size_m,
        domain,
        None if times_s is None else tuple(times_s.tolist()),
    )


def _pilots(method: str | UserMethod, point: Point, system: System, folder: Path) -> tuple[str | bytes, int]:
    pilots = point.get("pilots", "ones")
    is_sa2o = str(method).rpartition(":")[2] == "sa2o"
    n_symbols = whole_number("n_symbols", point.get("n_symbols", 2 if is_sa2o else 1), 1, MAX_SYMBOLS)
    if pilots in PILOT_NAMES:
        return pilots, n_symbols
    file = _file("pilots", pilots, PILOT_NAMES, folder)
    grid = np.asarray(rbdsp.recording.load_pilots(file, system), np.complex128)
    if point.get("n_symbols", len(grid)) != len(grid):
        raise ValueError(f"n_symbols is {n_symbols}, but {pilots} holds {len(grid)} symbols")
    return grid.tobytes(), len(grid)


def _preceding(choice: Any, system: System, scene: Scene, folder: Path) -> bytes | None:
    if choice == "loop":
        return None
    if choice not in PRECEDING_NAMES:
        file = _file("preceding", choice, PRECEDING_NAMES, folder)
        return np.asarray(rbdsp.recording.load_pilots(file, system, "preceding"), np.complex128).tobytes()
    longest_path_s = scene.range_m[1] / system.max_range_m / system.spacing_hz + system.delay_spread_s
    count = min(math.ceil(longest_path_s / system.symbol_s) + 1, MAX_SYMBOLS)
    data = rbdsp.pilots.qpsk(system, count, seed=_DATA_SEED)
    return (data if choice == "data" else np.zeros_like(data)).tobytes()


def _calibration(choice: Any, folder: Path) -> _knowledge.Choice:
    if isinstance(choice, bool) or choice in _knowledge.NAMES:
        return choice
    return _knowledge.from_file(_file("calibration", choice, ("true", "false", *_knowledge.NAMES), folder))


def _file(key: str, value: Any, names: tuple[str, ...], folder: Path) -> Path:
    if not isinstance(value, str) or not (folder / value).is_file():
        others = f" or one of {', '.join(names)}" if names else ""
        raise ValueError(f"{key} must be a file{others}, got {value!r}")
    return folder / value
