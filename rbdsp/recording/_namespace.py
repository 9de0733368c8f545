"""The `rbdsp` SigMF extension, through which a recording describes its own system and pilots."""

import re
from typing import Any

import numpy as np

from rbdsp._checks import finite_array, one_of, pilot_grid, positive_number
from rbdsp._system_file import check_version, system_from_mapping, system_to_mapping
from rbdsp.recording._framing import CP_CHOICES
from rbdsp.recording._source import Description

NAME = "rbdsp"
VERSION = "1.0.0"


def to_fields(description: Description) -> dict[str, Any]:
    assert description.system is not None and description.pilots is not None  # noqa: PT018
    fields: dict[str, Any] = {
        "core:extensions": [{"name": NAME, "version": VERSION, "optional": True}],
        "rbdsp:system": system_to_mapping(description.system),
        "rbdsp:pilots": {"real": description.pilots.real.tolist(), "imag": description.pilots.imag.tolist()},
        "rbdsp:cp": description.cp,
    }
    if description.max_speed_mps is not None:
        fields["rbdsp:max_speed_mps"] = description.max_speed_mps
    return fields


def from_fields(fields: dict[str, Any], where: str) -> Description:
    """What the global object says in this namespace. Keys that a later minor version adds are ignored."""
    description = Description()
    try:
        for extension in _extensions(fields):
            if extension.get("name") == NAME:
                major = re.match(r"v?(\d{1,9})\.", str(extension.get("version")))
                if major is None:
                    raise ValueError(f"the rbdsp extension needs a version such as {VERSION}")
                check_version(int(major[1]), int(VERSION.partition(".")[0]), "recording")
        if "rbdsp:cp" in fields:
            description.cp = one_of("rbdsp:cp", fields["rbdsp:cp"], CP_CHOICES)
        if "rbdsp:max_speed_mps" in fields:
            description.max_speed_mps = positive_number("rbdsp:max_speed_mps", fields["rbdsp:max_speed_mps"])
        if "rbdsp:system" in fields:
            description.system = system_from_mapping(fields["rbdsp:system"], "rbdsp:system")
        if "rbdsp:pilots" in fields:
            description.pilots = _pilots(fields["rbdsp:pilots"])
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{where}: {error}") from None
    return description


def _extensions(fields: dict[str, Any]) -> list[dict[str, Any]]:
    declared = fields.get("core:extensions")
    return [entry for entry in declared if isinstance(entry, dict)] if isinstance(declared, list) else []


def _pilots(parts: object) -> np.ndarray:
    if not isinstance(parts, dict) or not {"real", "imag"} <= set(parts):
        raise ValueError("rbdsp:pilots must be an object with the arrays real and imag")
    real, imag = (finite_array("rbdsp:pilots", parts[key]) for key in ("real", "imag"))
    if real.shape != imag.shape or real.ndim != 2:
        raise ValueError(
            f"rbdsp:pilots must have two parts of one 2-D shape, got {real.shape} and {imag.shape}"
        )
    return pilot_grid(real + 1j * imag, real.shape[1])
