"""A system's `tx` or `rx` in a file: Array's arguments inline, or the names of files that hold them."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.antenna_table import antennas_csv, read_antennas
from rbdsp._files.pattern_file import Pattern, pattern_npz, read_pattern
from rbdsp._files.text import plain_name
from rbdsp._files.values import plain_keys, unquoted
from rbdsp._model.array import Array
from rbdsp._model.checks import finite_array

# Gives the path of the file that an entry names.
Locate = Callable[[Any], Path]
# Takes the end of a file's name and its contents, and gives what is to stand in the entry.
Store = Callable[[str, bytes], Any]

_PER_ANTENNA = ("positions_m", "delays_s", "weights")
_KEYS = (*_PER_ANTENNA, "antennas", "combine", "pattern")
_MAX_INLINE_ANTENNAS = 2048  # two such arrays, at 120 characters an antenna, fill half of a TOML file's limit


def array_to_entry(array: Array, side: str, store: Store | None) -> dict[str, Any]:
    """In types that JSON and TOML hold, without what is at its default. With no `store`, all is inline."""
    entry: dict[str, Any] = {}
    if store and len(array.positions_m) > _MAX_INLINE_ANTENNAS:
        entry["antennas"] = store(f"{side}.csv", antennas_csv(array))
    else:
        x_m, y_m = array.positions_m.T
        entry["positions_m"] = (array.positions_m if y_m.any() else x_m).tolist()
        if array.delays_s.any():
            entry["delays_s"] = array.delays_s.tolist()
        if (array.weights != 1).any():
            entry["weights"] = (
                _parts(array.weights) if array.weights.imag.any() else array.weights.real.tolist()
            )
    if array.combine:
        entry["combine"] = True
    if array.pattern is not None:
        angles_rad, gains = array.pattern
        entry["pattern"] = (
            store(f"{side}-pattern.npz", pattern_npz(angles_rad, gains))
            if store
            else {"angles_rad": angles_rad.tolist(), **_parts(gains)}
        )
    return entry


def array_from_entry(
    entry: object, side: str, subcarriers_hz: NDArray, locate: Locate, outer_keys: Collection[str]
) -> Array:
    """`subcarriers_hz` are radio frequencies. `outer_keys` are those that belong beside the entry."""
    if _names_a_file(entry):
        entry = {"antennas": entry}
    if not isinstance(entry, Mapping):
        raise ValueError(
            f"{side} must name a table of antennas or hold {', '.join(_KEYS)}, got {entry!r:.60}"
        )
    for key in entry:
        if plain_name(key) in outer_keys:
            raise ValueError(f"{key} is no part of {side}; move it above the line [{side}]")
    fields = plain_keys(entry, _KEYS, side)
    try:
        return Array(**_arguments(fields, subcarriers_hz, locate))
    except ValueError as error:
        raise ValueError(f"{side}: {error}") from None


def _arguments(fields: dict[str, Any], subcarriers_hz: NDArray, locate: Locate) -> dict[str, Any]:
    inline = {name: unquoted(name, fields[name]) for name in _PER_ANTENNA if name in fields}
    if "antennas" in fields and inline:
        raise ValueError(f"set antennas or {next(iter(inline))}, not both; the table holds every column")
    if isinstance(inline.get("weights"), Mapping):
        inline["weights"] = _complex("weights", plain_keys(inline["weights"], ("real", "imag"), "weights"))
    arguments: dict[str, Any] = read_antennas(locate(fields["antennas"])) if "antennas" in fields else inline
    if "pattern" in fields:
        arguments = arguments or {"positions_m": [0.0]}  # one antenna, known by its pattern alone
        arguments["pattern"] = _pattern(fields["pattern"], subcarriers_hz, locate)
    if "positions_m" not in arguments:
        raise ValueError('set positions_m, or name a table with antennas = "FILE.csv"')
    if not isinstance(combine := fields.get("combine", False), bool):
        raise ValueError(f"combine must be true or false, without quotes, got {combine!r:.60}")
    return arguments | {"combine": combine}


def _pattern(entry: object, subcarriers_hz: NDArray, locate: Locate) -> tuple[NDArray, NDArray]:
    if _names_a_file(entry):
        where = locate(entry)
        pattern = read_pattern(where)
    elif isinstance(entry, Mapping):
        where, parts = (
            Path("pattern"),
            plain_keys(entry, ("angles_rad", "angles_deg", "real", "imag"), "pattern"),
        )
        if ("angles_rad" in parts) == ("angles_deg" in parts):
            raise ValueError("pattern must have one of angles_rad and angles_deg")
        angles = finite_array("the pattern's angles", parts.get("angles_rad", parts.get("angles_deg", ())))
        pattern = Pattern(angles if "angles_rad" in parts else np.radians(angles), _complex("pattern", parts))
    else:
        raise ValueError(f"pattern must name a file or hold angles_deg, real and imag, got {entry!r:.60}")
    try:
        return pattern.on_subcarriers(subcarriers_hz)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


def _names_a_file(entry: object) -> bool:
    return isinstance(entry, str) or (isinstance(entry, Mapping) and "file" in entry)


def _parts(values: NDArray) -> dict[str, Any]:
    return {"real": values.real.tolist(), "imag": values.imag.tolist()}


def _complex(name: str, parts: Mapping[str, Any]) -> NDArray[np.complex128]:
    if "real" not in parts:
        raise ValueError(f"{name} must have its real parts under real, and any imaginary ones under imag")
    real = finite_array(f"{name}.real", unquoted(name, parts["real"]))
    imag = finite_array(f"{name}.imag", unquoted(name, parts.get("imag", np.zeros_like(real))))
    if real.shape != imag.shape:
        raise ValueError(f"{name} must have real and imag of one shape, got {real.shape} and {imag.shape}")
    return np.asarray(real + 1j * imag)
