"""A user's own sweep: from a TOML file, or the same as a mapping, to a plan."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import rbdsp
from rbdsp._checks import finite_number, one_of, whole_number
from rbdsp._system import System
from rbdsp._system_file import check_version, system_from_mapping
from rbdsp._text import parse_number, plain_name, unknown_key_error
from rbdsp.study import _figures
from rbdsp.study._accuracy import BASELINES, METHODS, PILOT_NAMES, AccuracyExperiment, Scene, Scheme
from rbdsp.study._plan import DEFAULT_TRIALS, Plan, checked_size

FORMAT_VERSION = 1
MAX_POINTS = 10_000
MAX_USERS = 256

_RAINBOW = tuple(method for method in METHODS if method not in BASELINES)
# The methods that take each option. The others ignore it, so that one sweep can compare methods.
_OPTIONS = {
    "false_alarm": METHODS,
    "max_speed_mps": _RAINBOW,
    "max_targets": _RAINBOW,
    "simd": _RAINBOW,
    "angle_method": ("ma1o",),
    "noise_power": ("ma1o",),
    "regularization": ("ma1o",),
    "n_chips": BASELINES,
}
_SECTIONS = {
    "system": (*(field.name for field in dataclasses.fields(System)), "coverage_deg", "overlap"),
    "scene": (*(field.name for field in dataclasses.fields(Scene)), "snr_db"),
    "estimator": ("method", "pilots", "n_symbols", "known_count", *_OPTIONS),
}
_SECTION_OF = {key: section for section, keys in _SECTIONS.items() for key in keys}
_TOP_KEYS = ("version", "name", "title", "trials", "seed", *_SECTIONS, "sweep")
_WORDS = ("name", "title", "method", "pilots", "simd", "angle_method", "known_count")
_PAIRS = ("coverage_rad", "coverage_deg", "angle_deg", "range_m", "velocity_mps")


def sweep_plan(mapping: Mapping[str, Any], source: Path | None, trials: int | None, seed: int | None) -> Plan:
    """Every point is tried once here, so that a bad one is refused before the long run starts."""
    try:
        check_version(_plain("version", mapping.get("version", 1)), FORMAT_VERSION, "sweep file")
        top = _entries(mapping, _TOP_KEYS, "top level")
        fixed: dict[str, Any] = {}
        for section, keys in _SECTIONS.items():
            fixed |= _entries(top.get(section, {}), keys, f"[{section}]")
        swept = _swept(top.get("sweep", {}))
        for key, value in fixed.items():
            if key in swept:
                raise ValueError(f"{key} is set in both [{_SECTION_OF[key]}] and [sweep]; keep one")
            if isinstance(value, tuple) and key not in _PAIRS:
                raise ValueError(
                    f"{key} takes one value, got {list(value)}; to try several, move it to [sweep]"
                )
        name = _checked_name(top["name"]) if "name" in top else source.stem if source else "sweep"
        trials = top.get("trials", DEFAULT_TRIALS) if trials is None else trials
        trials, seed = checked_size(trials, top.get("seed", 0) if seed is None else seed)
        experiments = _experiments(fixed, swept, source.parent if source else Path())
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{source or 'sweep'}: {error}") from None
    draw = functools.partial(_figures.sweep, title=str(top.get("title", name)), keys=tuple(swept))
    return Plan(name, "sweep", experiments, {name: draw}, trials, seed)


def _entries(table: object, known: tuple[str, ...], where: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of `key = value` lines, got {table!r}")
    entries = {}
    for key, value in table.items():
        name = plain_name(str(key))
        if name not in known:
            if name in _SECTION_OF or name in _TOP_KEYS:
                home = f"in [{_SECTION_OF[name]}]" if name in _SECTION_OF else "at the top of the file"
                raise ValueError(f"{where}: {name} belongs {home}")
            raise unknown_key_error(key, known, where)
        if name in entries:
            raise ValueError(f"{where}: {name} is set twice")
        entries[name] = value if name in (*_SECTIONS, "sweep") else _plain(name, value)
    return entries


def _plain(name: str, value: Any) -> Any:
    """Lists as tuples, quoted numbers as numbers, and 3.0 as 3."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_plain(name, item) for item in value)
    if isinstance(value, str) and name not in _WORDS:
        try:
            value = parse_number(value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if isinstance(value, str):
        word = value.strip().lower()
        if name == "known_count":
            return {"true": True, "false": False}.get(word, value)
        return value.strip() if name in ("name", "title", "pilots") and word not in PILOT_NAMES else word
    if not isinstance(value, int | float):
        raise ValueError(f"{name} must be a number, a word or a list of them, got {value!r}")
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def _swept(table: object) -> dict[str, tuple]:
    """The keys of [sweep], written as `snr_db` or `scene.snr_db`."""
    if not isinstance(table, Mapping) or not table:
        raise ValueError("expected a [sweep] table with lists of values, such as `snr_db = [-40, -20, 0]`")
    swept: dict[str, tuple] = {}
    for key, value in table.items():
        section, dot, rest = str(key).partition(".")
        if (section := plain_name(section)) in _SECTIONS:
            entries = _entries({rest: value} if dot else value, _SECTIONS[section], f"[sweep] {section}")
        elif dot or (isinstance(value, Mapping) and section not in _SECTION_OF):
            raise unknown_key_error(section, _SECTIONS, "[sweep]")
        else:
            entries = _entries({key: value}, tuple(_SECTION_OF), "[sweep]")
        for name, values in entries.items():
            if name in swept:
                raise ValueError(f"[sweep]: {name} is set twice")
            if not isinstance(values, tuple) or not values:
                raise ValueError(f"[sweep]: {name} must be a list of one or more values, got {values!r}")
            if len(set(values)) < len(values):
                raise ValueError(f"[sweep]: {name} lists a value twice: {list(values)}")
            swept[name] = values
    if (n_points := math.prod(map(len, swept.values()))) > MAX_POINTS:
        raise ValueError(f"[sweep] must have at most {MAX_POINTS} combinations, got {n_points}")
    return swept


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .-]{0,99}", name):
        raise ValueError(f"name becomes a file name: use letters, digits, spaces and . - _, got {name!r}")
    return name


def _experiments(fixed: dict[str, Any], swept: dict[str, tuple], folder: Path) -> list[AccuracyExperiment]:
    snrs_db = swept.get("snr_db", (fixed.get("snr_db", -20),))
    snrs_db = tuple(finite_number("snr_db", snr_db, -200, 200) for snr_db in snrs_db)
    others = {key: values for key, values in swept.items() if key != "snr_db"}
    experiments = []
    for values in itertools.product(*others.values()):
        point = dict(zip(others, values, strict=True))
        labels = {
            key: str(list(value)) if isinstance(value, tuple) else value for key, value in point.items()
        }
        try:
            experiment = _experiment(fixed | point, labels, snrs_db, folder)
            experiment.run(0, range(1))
        except ValueError as error:
            at = ", ".join(f"{key} = {label}" for key, label in labels.items())
            raise ValueError(f"at {at}: {error}" if at else error) from None
        experiments.append(experiment)
    methods = {experiment.scheme.method for experiment in experiments}
    for key, takers in (_OPTIONS | {"pilots": _RAINBOW, "n_symbols": _RAINBOW}).items():
        if key in fixed | swept and not methods & set(takers):
            raise ValueError(f"{key} would have no effect: it applies to {', '.join(takers)} only")
    return experiments


def _experiment(point: dict, labels: dict, snrs_db: tuple[float, ...], folder: Path) -> AccuracyExperiment:
    system, scene = _system(point), _scene(point)
    scheme = _scheme(point, system, folder)
    known_count = point.get("known_count", scene.n_users > 0)
    if not isinstance(known_count, bool):
        raise ValueError(f"known_count must be true or false, got {known_count!r}")
    if known_count and not scene.n_users:
        raise ValueError("n_users = 0 measures false alarms, which needs known_count = false")
    if not known_count and scheme.method in BASELINES:
        raise ValueError(f"{scheme.method} cannot count users: it needs known_count = true and a user")
    return AccuracyExperiment(labels, system, scene, scheme, snrs_db, known_count)


def _system(point: dict[str, Any]) -> System:
    fields = {key: point[key] for key in _SECTIONS["system"] if key in point and key != "overlap"}
    if "overlap" in point:
        if "n_subcarriers" in fields:
            raise ValueError("overlap chooses n_subcarriers; set only one of them")
        base = system_from_mapping(fields | {"n_subcarriers": 2}, "[system]")
        shape = {key: getattr(base, key) for key in ("carrier_hz", "spacing_hz", "coverage_rad")}
        fields["n_subcarriers"] = System.design(point["overlap"], base.n_tx, **shape).n_subcarriers
    return system_from_mapping(fields, "[system]")


def _scene(point: dict[str, Any]) -> Scene:
    values = dataclasses.asdict(Scene()) | point

    def span(name: str, *limits: float) -> tuple[float, float]:
        value = values[name]
        edges = [
            finite_number(name, edge, *limits)
            for edge in (value if isinstance(value, tuple) else [value] * 2)
        ]
        if len(edges) != 2 or edges[0] > edges[1]:
            raise ValueError(f"{name} must be one value or [low, high], got {edges}")
        return edges[0], edges[1]

    return Scene(
        whole_number("n_users", values["n_users"], 0, MAX_USERS),
        span("angle_deg", 0, 180),
        span("range_m", 0),
        span("velocity_mps"),
        finite_number("min_separation_deg", values["min_separation_deg"], 0, 180),
    )


def _scheme(point: dict[str, Any], system: System, folder: Path) -> Scheme:
    method = one_of("method", point.get("method", "ml"), METHODS)
    options = tuple(
        (key, point[key]) for key, takers in _OPTIONS.items() if key in point and method in takers
    )
    if method in BASELINES:
        return Scheme(method, options=options)
    pilots = point.get("pilots", "ones")
    n_symbols = whole_number("n_symbols", point.get("n_symbols", 2 if method == "sa2o" else 1), 1, 4096)
    if pilots in PILOT_NAMES:
        return Scheme(method, pilots, n_symbols, options)
    if not isinstance(pilots, str) or not (folder / pilots).is_file():
        raise ValueError(f"pilots must be a file or one of {', '.join(PILOT_NAMES)}, got {pilots!r}")
    grid = np.asarray(rbdsp.recording.load_pilots(folder / pilots, system), np.complex128)
    if point.get("n_symbols", len(grid)) != len(grid):
        raise ValueError(f"n_symbols is {n_symbols}, but {pilots} holds {len(grid)} symbols")
    return Scheme(method, grid.tobytes(), len(grid), options)
