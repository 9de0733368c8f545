"""system.toml: System's arguments as a versioned file."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

from rbdsp._files.output import write_text
from rbdsp._files.text import FilePath, parse_number, plain_name, read_toml, unknown_key_error
from rbdsp._model.checks import finite_array, whole_number
from rbdsp._model.system import System

FORMAT_VERSION = 2

# Version 2 added these. A system that leaves them alone is written as version 1, which every release reads.
_ADDED_DEFAULTS = {"model": "paper", "grid": "centered"}

_FIELDS = tuple(field.name for field in dataclasses.fields(System))
_COUNTS = ("n_subcarriers", "n_tx", "n_rx", "fft_size", "version")
_KEYS = (*_FIELDS, "coverage_deg", "version")


def load_system(path: FilePath) -> System:
    """Read a system from a TOML file of System's arguments. Those left out keep their defaults.

    Parameters
    ----------
    path : str or path
        The file. `coverage_deg` may stand for `coverage_rad`, and the keys may sit in a `[system]` table.

    Returns
    -------
    System

    Examples
    --------
    >>> rbdsp.recording.save_system("system.toml", rbdsp.System(n_rx=4))
    >>> rbdsp.recording.load_system("system.toml").n_rx
    4
    """
    mapping = read_toml(path)
    if isinstance(mapping.get("system"), dict) and not set(mapping) & set(mapping["system"]):
        table = mapping.pop("system")
        mapping |= table
    if not mapping:
        raise ValueError(f"{path} sets nothing; expected lines such as `carrier_hz = 100e9`")
    return system_from_mapping(mapping, str(path))


def save_system(path: FilePath, system: System, *, overwrite: bool = False) -> None:
    """Write a file from which `load_system` returns exactly `system`.

    Parameters
    ----------
    path : str or path
        The file.
    system : System
        The system to store.
    overwrite : bool
        Replace the file if it exists. Otherwise that raises FileExistsError.

    Examples
    --------
    >>> rbdsp.recording.save_system("radio.toml", rbdsp.System(fft_size=1024, model="physical"))
    """
    write_text(path, system_toml(system), overwrite=overwrite)


def system_toml(system: System) -> str:
    fields = {"version": 1, **system_to_mapping(system)}
    if system.fft_size == system.n_subcarriers:
        del fields["fft_size"]  # so that it follows an edit of n_subcarriers
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in fields.items())


def system_to_mapping(system: System) -> dict[str, Any]:
    """The inverse of `system_from_mapping`, in types that JSON and TOML hold."""
    if not isinstance(system, System):
        raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
    fields = {**dataclasses.asdict(system), "coverage_rad": list(system.coverage_rad)}
    if _ADDED_DEFAULTS.items() <= fields.items():
        return {name: value for name, value in fields.items() if name not in _ADDED_DEFAULTS}
    return {"version": FORMAT_VERSION, **fields}


def system_from_mapping(mapping: Mapping[str, Any], where: str = "system") -> System:
    """A System from a file's keys and values. Errors begin with `where`."""
    if not isinstance(mapping, Mapping):
        raise ValueError(f"{where} must be a table of System's arguments, got {mapping!r}")
    fields: dict[str, Any] = {}
    try:
        # First, because a newer format's keys would be reported as mistyped.
        check_version(_number("version", mapping.get("version", 1)), FORMAT_VERSION, "system file")
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    for key, value in mapping.items():
        name = plain_name(key)
        if name not in _KEYS:
            raise unknown_key_error(key, _KEYS, where)
        if name in fields:
            raise ValueError(f"{where}: {name} is set twice")
        fields[name] = value
    fields.pop("version", None)
    try:
        fields = {
            name: _word(value) if name in _ADDED_DEFAULTS else _number(name, value)
            for name, value in fields.items()
        }
        if "coverage_deg" in fields:
            if "coverage_rad" in fields:
                raise ValueError("set coverage_deg or coverage_rad, not both")
            fields["coverage_rad"] = coverage_in_radians(fields.pop("coverage_deg"))
        return System(**fields)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{where}: {error}") from None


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


def _word(value: Any) -> Any:
    """A choice in any case, and in British spelling."""
    return value.strip().lower().replace("centred", "centered") if isinstance(value, str) else value


def _number(name: str, value: Any) -> Any:
    """Quoted numbers as numbers, and 579.0 as a count. System judges the rest."""
    if isinstance(value, list):
        return [_number(name, item) if isinstance(item, str) else item for item in value]
    if isinstance(value, str):
        try:
            value = parse_number(value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if name in _COUNTS and isinstance(value, float) and value.is_integer():
        return int(value)
    return value
