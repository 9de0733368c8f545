"""system.toml: System's arguments, and the options that go with them, as a versioned file."""

import contextlib
import dataclasses
import functools
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from rbdsp._files.array_entry import Locate, Store, array_from_entry, array_to_entry
from rbdsp._files.output import output_file
from rbdsp._files.settings import SETTING_KEYS, Settings, checked_settings, settings_to_mapping
from rbdsp._files.text import FilePath, read_toml
from rbdsp._files.values import plain_keys, unquoted
from rbdsp._model.checks import finite_array, whole_number
from rbdsp._model.system import System

FORMAT_VERSION = 3

# A file is written in the oldest version that holds it. Version 2 added these, and 3 the arrays and settings.
_ADDED_DEFAULTS = {"model": "paper", "grid": "centered"}
_SIDES = ("tx", "rx")

_FIELDS = tuple(field.name for field in dataclasses.fields(System) if field.name not in _SIDES)
_COUNTS = ("n_subcarriers", "n_tx", "n_rx", "fft_size", "version", "confirm")
_WORDS = (*_ADDED_DEFAULTS, "domain")
_KEYS = (*_FIELDS, *_SIDES, "coverage_deg", "version")


def load_system(path: FilePath) -> System:
    """Read a system from a TOML file of System's arguments. Those left out keep their defaults.

    Parameters
    ----------
    path : str or path
        The file. `coverage_deg` may stand for `coverage_rad`, and the keys may sit in a `[system]` table.
        `tx` and `rx` hold an `Array`'s arguments, or name files, which are looked for from this one's folder.

    Returns
    -------
    System

    Examples
    --------
    >>> rbdsp.recording.save_system("system.toml", rbdsp.System(n_rx=4))
    >>> rbdsp.recording.load_system("system.toml").n_rx
    4
    """
    return load_system_file(path)[0]


def load_system_file(path: FilePath) -> tuple[System, Settings]:
    """In one reading, which is all that a pipe allows."""
    fields, settings = _read(path)
    return system_from_mapping(fields, str(path), functools.partial(_beside, Path(path))), settings


def load_settings(path: FilePath) -> Settings:
    """Read the estimator's and the tracker's options from a system file.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Settings
        A dict with the options that the file sets.

    Examples
    --------
    >>> rbdsp.recording.save_system("street.toml", rbdsp.System(), settings={"max_range_m": 65})
    >>> rbdsp.recording.load_settings("street.toml")
    {'max_range_m': 65.0}
    """
    return _read(path)[1]


def save_system(
    path: FilePath, system: System, *, overwrite: bool = False, settings: Settings | None = None
) -> None:
    """Write a file from which `load_system` returns exactly `system`.

    Parameters
    ----------
    path : str or path
        The file. An antenna's pattern goes beside it, as NAME.tx-pattern.npz or NAME.rx-pattern.npz, and
        an array of more than 2048 antennas as NAME.tx.csv or NAME.rx.csv.
    system : System
        The system to store.
    overwrite : bool
        Replace the files if they exist. Otherwise that raises FileExistsError.
    settings : Settings, optional
        Options to store with it, for `load_settings` and the commands.

    Examples
    --------
    >>> rbdsp.recording.save_system("radio.toml", rbdsp.System(fft_size=1024, model="physical"))
    """
    write_files(system_files(Path(path), system, settings), overwrite=overwrite)


def system_files(
    path: Path, system: System, settings: Settings | None = None, comments: str = ""
) -> dict[Path, bytes]:
    """The contents of the system file `path`, and of the files that it names."""
    companions: dict[Path, bytes] = {}

    def store(ending: str, contents: bytes) -> str:
        companions[path.with_name(name := f"{path.stem}.{ending}")] = contents
        return name

    return {path: (system_toml(system, settings, store) + comments).encode(), **companions}


def system_toml(system: System, settings: Settings | None = None, store: Store | None = None) -> str:
    fields = {"version": 1, **system_to_mapping(system, store)}
    if stored := settings_to_mapping(settings):
        fields |= {"version": FORMAT_VERSION, **stored}
    if system.fft_size == system.n_subcarriers:
        del fields["fft_size"]  # so that it follows an edit of n_subcarriers
    return "".join(_toml_lines(fields))


def write_files(files: Mapping[Path, bytes], *, overwrite: bool) -> None:
    """None takes its name until all are written, and the first does so last."""
    with contextlib.ExitStack() as outputs:
        for path, contents in files.items():
            file = outputs.enter_context(output_file(path, binary=True, overwrite=overwrite))
            file.write(contents)
            file.flush()  # so that an error names the right file


def system_to_mapping(system: System, store: Store | None = None) -> dict[str, Any]:
    """The inverse of `system_from_mapping`, in types that JSON and TOML hold."""
    if not isinstance(system, System):
        raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
    fields = {name: getattr(system, name) for name in _FIELDS} | {"coverage_rad": list(system.coverage_rad)}
    arrays = {side: array for side in _SIDES if (array := getattr(system, side)) is not None}
    for side, array in arrays.items():
        del fields[f"n_{side}"]
        fields[side] = array_to_entry(array, side, store)
    if not arrays and _ADDED_DEFAULTS.items() <= fields.items():
        return {name: value for name, value in fields.items() if name not in _ADDED_DEFAULTS}
    return {"version": FORMAT_VERSION if arrays else 2, **fields}


def system_from_mapping(
    mapping: Mapping[str, Any], where: str = "system", locate: Locate | None = None
) -> System:
    """A System from a file's keys and values. Errors begin with `where`. Without `locate`, all is inline."""
    if not isinstance(mapping, Mapping):
        raise ValueError(f"{where} must be a table of System's arguments, got {mapping!r}")
    _check_format(mapping, where)
    fields = plain_keys(mapping, _KEYS, where)
    fields.pop("version", None)
    entries = {side: fields.pop(side) for side in _SIDES if side in fields}
    with _errors_from(where):
        fields = {name: _value(name, value) for name, value in fields.items()}
        if "coverage_deg" in fields:
            if "coverage_rad" in fields:
                raise ValueError("set coverage_deg or coverage_rad, not both")
            fields["coverage_rad"] = coverage_in_radians(fields.pop("coverage_deg"))
        for side, entry in entries.items():
            fields[side] = array_from_entry(
                entry, side, _subcarriers_hz(fields), locate or _nowhere, (*_KEYS, *SETTING_KEYS)
            )
        return System(**fields)


def settings_from_mapping(mapping: Mapping[str, Any], where: str) -> Settings:
    """Those of a file's keys that are settings. Errors begin with `where`."""
    with _errors_from(where):
        return checked_settings({key: _value(key, mapping[key]) for key in SETTING_KEYS if key in mapping})


def coverage_in_radians(coverage_deg: Any) -> tuple[float, float]:
    edges = finite_array("coverage_deg", coverage_deg)
    if edges.shape != (2,) or not 0 <= edges[0] < edges[1] <= 180:
        raise ValueError(f"coverage_deg must be [low, high] with 0 ≤ low < high ≤ 180, got {coverage_deg!r}")
    return math.radians(edges[0]), math.radians(edges[1])


def check_version(version: object, newest: int, what: str) -> None:
    """Refuse a stored format that a later release wrote."""
    if whole_number("version", version, 1) > newest:
        raise ValueError(
            f"this {what} has format version {version}, and this rbdsp reads up to {newest}; upgrade rbdsp"
        )


def _read(path: FilePath) -> tuple[dict[str, Any], Settings]:
    """The keys that describe the system, and the settings."""
    mapping = read_toml(path)
    if isinstance(mapping.get("system"), dict) and not set(mapping) & set(mapping["system"]):
        table = mapping.pop("system")
        mapping |= table
    if not mapping:
        raise ValueError(f"{path} sets nothing; expected lines such as `carrier_hz = 100e9`")
    _check_format(mapping, str(path))
    fields = plain_keys(mapping, (*_KEYS, *SETTING_KEYS), str(path))
    return {key: fields[key] for key in fields if key in _KEYS}, settings_from_mapping(fields, str(path))


def _check_format(mapping: Mapping[str, Any], where: str) -> None:
    """Before the keys are looked at, because a newer format's would be reported as mistyped."""
    with _errors_from(where):
        check_version(_value("version", mapping.get("version", 1)), FORMAT_VERSION, "system file")


@contextlib.contextmanager
def _errors_from(where: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{where}: {error}") from None


def _subcarriers_hz(fields: Mapping[str, Any]) -> NDArray:
    band = System(
        **{key: fields[key] for key in ("carrier_hz", "spacing_hz", "n_subcarriers", "grid") if key in fields}
    )
    return band.carrier_hz + band.subcarrier_hz


def _beside(system_path: Path, name: object) -> Path:
    if not isinstance(name, str):
        raise ValueError(f"a file's name must be text in quotes, got {name!r:.60}")
    path = system_path.parent / name.replace("\\", "/")  # as written on Windows
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


def _nowhere(name: object) -> Path:
    raise ValueError(f"a file cannot be named here, got {name!r:.60}; write its values inline")


def _toml_lines(fields: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """With dotted keys and not tables, so that a line added at the end does not fall into the last table."""
    for key, value in fields.items():
        if isinstance(value, dict):
            yield from _toml_lines(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {json.dumps(value, ensure_ascii=False)}\n"


def _value(name: str, value: Any) -> Any:
    """A choice in any case and in British spelling, quoted numbers as numbers, and 579.0 as a count."""
    if name in _WORDS:
        return value.strip().lower().replace("centred", "centered") if isinstance(value, str) else value
    value = unquoted(name, value)
    return int(value) if name in _COUNTS and isinstance(value, float) and value.is_integer() else value
