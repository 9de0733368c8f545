"""A user's own sweep: from a TOML file, or the same as a mapping, to a plan."""

import dataclasses
import functools
import itertools
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from rbdsp._files.system_file import check_version
from rbdsp._files.text import parse_number, plain_name, unknown_key_error
from rbdsp._model.array import Array
from rbdsp._model.checks import finite_number
from rbdsp.study import _knowledge, _sweep_figure
from rbdsp.study._accuracy import AccuracyExperiment
from rbdsp.study._plan import DEFAULT_TRIALS, Plan, checked_size
from rbdsp.study._schemes import PILOT_NAMES
from rbdsp.study._sweep_point import OWN_PREFIX, PRECEDING_NAMES, SECTIONS, SIDES, applies, experiment
from rbdsp.study._user_method import UserMethod, is_reference, load_method

FORMAT_VERSION = 1
MAX_POINTS = 10_000

_QUIET_CHECK_S = 0.5  # a check that ends sooner shows no progress bar
_TABLES = (*SECTIONS, "options")
_SECTION_OF = {key: section for section, keys in SECTIONS.items() for key in keys}
_TOP_KEYS = ("version", "name", "title", "trials", "seed", *_TABLES, "sweep")
_TEXTS = ("name", "title")
_FILES = ("pilots", "preceding", "calibration", *SIDES)
_SWITCHES = ("known_count", "reject_static", "knows_transmitter", "calibration", "background", "as_built")
_WORDS = ("method", "domain", "simd", "angle_method", "model", "grid", "propagation", "precoder", "perfect")
_PAIRS = ("coverage_rad", "coverage_deg", "angle_deg", "range_m", "velocity_mps", "size_m")
_COMPLEX = ("channel_gains", "dc_offset", "tx_gains", "band_response")
_PER_CHANNEL = ("channel_skew_s", "channel_noise_db")
_LISTS = (
    *_PAIRS,
    *_COMPLEX,
    *_PER_CHANNEL,
    "delays_s",
    "phases_rad",
    "clutter",
    "spur_hz",
    "spur_amplitude",
    "symbol_times_s",
)
_LONGEST_LABEL = 40  # a longer list is labelled by its place in the sweep


def sweep_plan(
    mapping: Mapping[str, Any], source: Path | None, trials: int | None, seed: int | None, progress: bool
) -> Plan:
    """Every point is tried once here, so that a bad one is refused before the long run starts."""
    try:
        check_version(_plain("version", mapping.get("version", 1)), FORMAT_VERSION, "sweep file")
        top = _entries(mapping, _TOP_KEYS, "top level")
        fixed: dict[str, Any] = {}
        for section in _TABLES:
            fixed |= _section(section, top.get(section, {}), f"[{section}]")
        swept = _swept(top.get("sweep", {}))
        for key, value in fixed.items():
            if key in swept:
                raise ValueError(
                    f"{key} is set in both [{_SECTION_OF.get(key, 'options')}] and [sweep]; keep one"
                )
            if isinstance(value, tuple) and key not in _LISTS and not key.startswith(OWN_PREFIX):
                raise ValueError(
                    f"{key} takes one value, got {list(value)}; to try several, move it to [sweep]"
                )
        name = _checked_name(top["name"]) if "name" in top else source.stem if source else "sweep"
        trials = top.get("trials", DEFAULT_TRIALS) if trials is None else trials
        trials, seed = checked_size(trials, top.get("seed", 0) if seed is None else seed)
        experiments = _experiments(fixed, swept, source.parent if source else Path(), progress)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{source or 'sweep'}: {error}") from error.__cause__
    title, has_radio = str(top.get("title", name)), experiments[0].faults is not None
    draw = functools.partial(_sweep_figure.sweep, title=title, keys=tuple(swept), has_radio=has_radio)
    return Plan(name, "sweep", experiments, {name: draw}, trials, seed)


def _section(section: str, table: object, where: str) -> dict[str, Any]:
    if section == "options":
        return {f"{OWN_PREFIX}{key}": _plain(OWN_PREFIX, value) for key, value in _items(table, where)}
    if section == "radio":
        table = {"radio_seed" if key == "seed" else key: value for key, value in _items(table, where)}
    return _entries(table, SECTIONS[section], where)


def _items(table: object, where: str) -> Any:
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of `key = value` lines, got {table!r}")
    return table.items()


def _entries(table: object, known: tuple[str, ...], where: str) -> dict[str, Any]:
    entries = {}
    for key, value in _items(table, where):
        name = plain_name(str(key))
        if name not in known:
            if name in _SECTION_OF or name in _TOP_KEYS:
                home = f"in [{_SECTION_OF[name]}]" if name in _SECTION_OF else "at the top of the file"
                raise ValueError(f"{where}: {name} belongs {home}")
            raise unknown_key_error(key, known, where)
        if name in entries:
            raise ValueError(f"{where}: {name} is set twice")
        entries[name] = value if name in (*_TABLES, "sweep") else _plain(name, value)
    return entries


def _plain(name: str, value: Any) -> Any:
    """Lists as tuples, quoted numbers as numbers, 3.0 as 3, and "none" as None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_plain(name, item) for item in value)
    if isinstance(value, str | os.PathLike) and name != OWN_PREFIX:
        value = _from_text(name, str(value).strip())
    if (name == "method" and callable(value)) or (name in SIDES and isinstance(value, Array | Mapping)):
        return value
    if not isinstance(value, int | float | complex | str | None):
        raise ValueError(f"{name.rstrip('.')} must be a number, a word or a list of them, got {value!r}")
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole and name != OWN_PREFIX else value  # type: ignore[arg-type]


def _from_text(name: str, text: str) -> Any:
    word = text.lower()
    if name in _TEXTS or (name == "method" and is_reference(text)):
        return text
    if word == "none" and name in _SECTION_OF:
        return None
    if name in _SWITCHES and word in ("true", "false"):
        return word == "true"
    if name in _FILES:
        return word if word in (*PILOT_NAMES, *PRECEDING_NAMES, *_knowledge.NAMES) else text
    if name in (*_WORDS, *_SWITCHES):
        return word
    try:
        if name in _COMPLEX and word.endswith(("i", "j")):  # TOML has no complex numbers
            return complex(f"{word[:-1]}j".replace(" ", "").replace("−", "-"))
        return parse_number(text)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _swept(table: object) -> dict[str, tuple]:
    """The keys of [sweep], written as `snr_db` or `scene.snr_db`."""
    if not isinstance(table, Mapping) or not table:
        raise ValueError("expected a [sweep] table with lists of values, such as `snr_db = [-40, -20, 0]`")
    swept: dict[str, tuple] = {}
    for key, value in table.items():
        section, dot, rest = str(key).partition(".")
        if (section := plain_name(section)) in _TABLES:
            entries = _section(section, {rest: value} if dot else value, f"[sweep] {section}")
        elif dot or (isinstance(value, Mapping) and section not in _SECTION_OF):
            raise unknown_key_error(section, _TABLES, "[sweep]")
        else:
            entries = _entries({key: value}, tuple(_SECTION_OF), "[sweep]")
        for name, values in entries.items():
            if name in swept:
                raise ValueError(f"[sweep]: {name} is set twice")
            if not isinstance(values, tuple) or not values:
                raise ValueError(f"[sweep]: {name} must be a list of one or more values, got {values!r}")
            if len(
                {id(each) if callable(each) or isinstance(each, Mapping) else each for each in values}
            ) < len(values):
                raise ValueError(f"[sweep]: {name} lists a value twice: {list(values)}")
            swept[name] = values
    if (n_points := math.prod(map(len, swept.values()))) > MAX_POINTS:
        raise ValueError(f"[sweep] must have at most {MAX_POINTS} combinations, got {n_points}")
    return swept


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .-]{0,99}", name):
        raise ValueError(f"name becomes a file name: use letters, digits, spaces and . - _, got {name!r}")
    return name


def _experiments(
    fixed: dict[str, Any], swept: dict[str, tuple], folder: Path, progress: bool
) -> list[AccuracyExperiment]:
    snrs_db = swept.get("snr_db", (fixed.get("snr_db", -20),))
    snrs_db = tuple(finite_number("snr_db", snr_db, -200, 200) for snr_db in snrs_db)
    methods = _methods(swept.get("method", (fixed.get("method"),)), folder)
    for key in fixed | swept:
        if not any(applies(key, method) for method in methods):
            raise ValueError(
                f"{key} would have no effect: it does not apply to {', '.join(map(str, methods))}"
            )
    others = {key: methods if key == "method" else values for key, values in swept.items() if key != "snr_db"}
    fixed = fixed | {"method": methods[0]}
    experiments, combinations = [], list(itertools.product(*map(enumerate, others.values())))
    with tqdm(combinations, "checking", unit="point", delay=_QUIET_CHECK_S, disable=not progress) as bar:
        for combination in bar:
            point = {key: value for key, (_, value) in zip(others, combination, strict=True)}
            labels = {key: _label(*each) for key, each in zip(others, combination, strict=True)}
            try:
                experiments.append(experiment(fixed | point, labels, snrs_db, folder))
                dataclasses.replace(experiments[-1], snrs_db=snrs_db[:1]).run(0, range(1))
            except ValueError as error:
                at = ", ".join(f"{key} = {label}" for key, label in labels.items())
                raise ValueError(f"at {at}: {error}" if at else error) from error.__cause__
    return experiments


def _methods(values: tuple, folder: Path) -> tuple[Any, ...]:
    methods = [
        UserMethod(each)
        if callable(each)
        else load_method(each, folder)
        if is_reference(each)
        else each or "ml"
        for each in values
    ]
    names = list(map(str, methods))
    for place, method in enumerate(methods, 1):
        if isinstance(method, UserMethod) and names.count(method.name) > 1:
            method.name += f" #{place}"
    return tuple(methods)


def _label(place: int, value: Any) -> Any:
    if isinstance(value, Array | Mapping):
        return f"array {place + 1}"
    if isinstance(value, tuple):
        text = str(list(value))
        return text if len(text) <= _LONGEST_LABEL else f"list {place + 1}"
    return "none" if value is None else str(value) if isinstance(value, UserMethod | complex) else value
