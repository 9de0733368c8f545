"""The `rbdsp` SigMF extension, through which a recording describes its own system and pilots.

docs/rbdsp.sigmf-ext.md is its specification.
"""

import functools
import hashlib
import io
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.pattern_file import MAX_PATTERN_BYTES
from rbdsp._files.settings import SETTING_KEYS, settings_to_mapping
from rbdsp._files.system_file import (
    check_version,
    settings_from_mapping,
    system_from_mapping,
    system_to_mapping,
)
from rbdsp._model.checks import finite_array, one_of, pilot_grid, positive_number, whole_number
from rbdsp._model.system import System
from rbdsp._samples.framing import CP_CHOICES, MAX_FRAME_SAMPLES
from rbdsp.recording._npy import open_npy
from rbdsp.recording._source import Description
from rbdsp.recording._storage import Region

NAME = "rbdsp"
NEWEST_MAJOR = 3

# Two grids of this size, at about 70 characters a value, still fit the limit for metadata.
MAX_INLINE_VALUES = 200_000


def to_fields(description: Description, stem: str) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The global fields, in the oldest version that can hold them, and the files that they refer to."""
    assert description.system is not None
    companions: dict[str, bytes] = {}

    def store(ending: str, contents: bytes) -> dict[str, str]:
        companions[name := f"{stem}.rbdsp-{ending}"] = contents
        return {"file": name, "sha512": hashlib.sha512(contents).hexdigest()}

    fields: dict[str, Any] = {"rbdsp:system": system_to_mapping(description.system, store)}
    for key, grid in (("pilots", description.pilots), ("preceding", description.preceding)):
        if grid is not None:
            fields[f"rbdsp:{key}"] = _grid_field(grid, functools.partial(store, f"{key}.npy"))
    fields["rbdsp:cp"] = description.cp
    if description.max_speed_mps is not None:
        fields["rbdsp:max_speed_mps"] = description.max_speed_mps
    fields |= {f"rbdsp:{key}": value for key, value in settings_to_mapping(description.settings).items()}
    extension = {"name": NAME, "version": f"{_oldest_major(fields)}.0.0", "optional": True}
    return {"core:extensions": [extension], **fields}, companions


def _oldest_major(fields: dict[str, Any]) -> int:
    if fields["rbdsp:cp"] == "nr" or any(f"rbdsp:{key}" in fields for key in SETTING_KEYS):
        return 3
    needs_second = "rbdsp:preceding" in fields or not set(fields.get("rbdsp:pilots", ())) <= {"real", "imag"}
    return int(max(fields["rbdsp:system"].get("version", 1), 2 if needs_second else 1))


def _grid_field(grid: NDArray, store: Callable[[bytes], dict[str, str]]) -> dict[str, Any]:
    if grid.size <= MAX_INLINE_VALUES:
        return {"real": grid.real.tolist(), "imag": grid.imag.tolist()}
    if len(grid) > 1 and (grid == grid[0]).all():
        return {**_grid_field(grid[:1], store), "repeat": len(grid)}
    np.save(stored := io.BytesIO(), grid)
    return store(stored.getvalue())


def from_fields(fields: dict[str, Any], where: str, companion: Callable[[str], Region]) -> Description:
    """What the global object says in this namespace. Keys that a later minor version adds are ignored."""
    check_extensions(fields, where)
    description = Description()
    try:
        if "rbdsp:cp" in fields:
            description.cp = one_of("rbdsp:cp", fields["rbdsp:cp"], CP_CHOICES)
        if "rbdsp:max_speed_mps" in fields:
            description.max_speed_mps = positive_number("rbdsp:max_speed_mps", fields["rbdsp:max_speed_mps"])
        if "rbdsp:system" in fields:
            description.system = _system(fields["rbdsp:system"], companion)
        description.pilots, description.preceding = (
            _grid(key, fields[key], companion) if key in fields else None
            for key in ("rbdsp:pilots", "rbdsp:preceding")
        )
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{where}: {error}") from None
    stored = {key: fields[name] for key in SETTING_KEYS if (name := f"rbdsp:{key}") in fields}
    description.settings = settings_from_mapping(stored, where)
    return description


def _system(mapping: Any, companion: Callable[[str], Region]) -> System:
    """The files that it names may lie in an archive, so their readers are given copies."""
    if not (isinstance(mapping, dict) and {"tx", "rx"} & set(mapping)):
        return system_from_mapping(mapping, "rbdsp:system")
    with tempfile.TemporaryDirectory() as folder:

        def locate(entry: object) -> Path:
            parts = entry if isinstance(entry, dict) else {"file": entry}
            if not isinstance(name := parts.get("file"), str):
                raise ValueError(f"a file's name must be a string, got {name!r:.60}")
            region = companion(name)
            if region.size > MAX_PATTERN_BYTES:
                raise ValueError(f"{name} is past the limit of {MAX_PATTERN_BYTES >> 30} GiB")
            if "sha512" in parts and region.sha512() != str(parts["sha512"]).lower():
                raise ValueError(f"{name} does not match its checksum")
            Path(folder, name).write_bytes(region.read(0, region.size))
            return Path(folder, name)

        try:
            return system_from_mapping(mapping, "rbdsp:system", locate)
        except ValueError as error:
            raise ValueError(str(error).replace(folder + os.sep, "")) from None


def check_extensions(fields: dict[str, Any], where: str) -> None:
    """Refuses a later major version of ours, and any other extension without which the data is misread."""
    declared = fields.get("core:extensions")
    if (
        isinstance(declared, dict) and "name" not in declared
    ):  # before SigMF 1.0: {name: version or "optional"}
        declared = [{"name": key, "version": v, "optional": v == "optional"} for key, v in declared.items()]
    for extension in declared if isinstance(declared, list) else [declared]:
        if not isinstance(extension, dict):
            continue
        if extension.get("name") == NAME and extension.get("version") != "optional":
            major = re.match(r"v?(\d{1,9})\.", str(extension.get("version")))
            try:
                if major is None:
                    raise ValueError(f"the rbdsp extension needs a version such as {NEWEST_MAJOR}.0.0")
                check_version(int(major[1]), NEWEST_MAJOR, "recording")
            except ValueError as error:
                raise ValueError(f"{where}: {error}") from None
        elif str(extension.get("optional")).lower() in ("false", "0"):
            raise ValueError(
                f"{where} requires the SigMF extension {extension.get('name')!r:.60}, which rbdsp does not "
                "know. If it leaves the samples' meaning alone, mark it optional in core:extensions"
            )


def _grid(key: str, parts: object, companion: Callable[[str], Region]) -> NDArray[np.complex128]:
    if isinstance(parts, dict) and isinstance(parts.get("file"), str):
        region = companion(parts["file"])
        if region.sha512() != str(parts.get("sha512")).lower():
            raise ValueError(f"{region.name} does not match the checksum in {key}")
        array = open_npy(region)
        if len(array.shape) != 2 or array.shape[0] * array.shape[1] > MAX_FRAME_SAMPLES:
            raise ValueError(f"{region.name} must hold (n_symbols, n_subcarriers), got {array.shape}")
        values = array.slab(0, 0, array.shape[0])
    elif isinstance(parts, dict) and {"real", "imag"} <= set(parts):
        real, imag = (finite_array(key, parts[part]) for part in ("real", "imag"))
        if real.shape != imag.shape or real.ndim != 2:
            raise ValueError(f"{key} must have two parts of one 2-D shape, got {real.shape} and {imag.shape}")
        values = real + 1j * imag
    else:
        raise ValueError(f"{key} must be an object with the arrays real and imag, or with a file's name")
    grid = pilot_grid(values, values.shape[1])
    most = MAX_FRAME_SAMPLES // max(1, grid.size)
    return np.tile(grid, (whole_number(f"{key}/repeat", parts.get("repeat", 1), 1, most), 1))
