"""A calibration's attributes as TOML. `csrc/calibration/` reads the same file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.output import write_text
from rbdsp._files.system_file import check_version
from rbdsp._files.text import FilePath, parse_number, plain_name, read_toml, unknown_key_error
from rbdsp._model.checks import finite_array

FORMAT_VERSION = 3
_MAX_BYTES = {1: 1 << 20, 2: 1 << 20, 3: 16 << 20}  # what the readers of each version accept

# Each attribute in the file's order: the version that added it, whether it is complex, and its neutral value.
_ATTRIBUTES: dict[str, tuple[int, bool, Any]] = {
    "range_offset_m": (1, False, None),
    "channel_gains": (1, True, None),
    "angle_std_rad": (3, False, 0),
    "range_std_m": (3, False, 0),
    "misfit": (3, False, 0),
    "pitch_scale": (3, False, 1),
    "tx_image_gain": (3, True, 0),
    "tx_gains": (3, True, None),
    "tx_delays_s": (3, False, None),
    "noise_powers": (3, False, None),
    "image_gains": (3, True, None),
    "band_response": (3, True, None),
    "leakage": (2, True, None),
}


def write_calibration(path: FilePath, attributes: Mapping[str, Any], overwrite: bool) -> None:
    """In the oldest version that holds them all."""
    version, lines = 1, []
    for name, (since, is_complex, neutral) in _ATTRIBUTES.items():
        value = attributes[name]
        if not np.array_equal(value, neutral):
            version = max(version, since)
            parts = (np.real(value), np.imag(value)) if is_complex else (value,)
            lines += [
                f"{key} = {_text(np.asarray(part))}" for key, part in zip(_keys(name), parts, strict=True)
            ]
    text = "\n".join(["# rbdsp calibration", f"version = {version}", *lines, ""])
    if len(text) > _MAX_BYTES[version]:
        remedy = "leave the leakage out, and align recordings to a background instead"
        raise ValueError(
            f"the calibration takes {path} past its limit of {_MAX_BYTES[version] >> 20} MiB; "
            + (remedy if attributes["leakage"] is not None else "leave band_response out")
        )
    write_text(path, text, overwrite=overwrite)


def read_calibration(path: FilePath) -> dict[str, Any]:
    """`Calibration`'s arguments, with their shapes and values still to be checked."""
    table = read_toml(path, _MAX_BYTES[FORMAT_VERSION])
    fields = {plain_name(key): value for key, value in table.items()}
    try:
        # First, because a newer format's keys would be reported as mistyped.
        version = _numbers("version", fields.get("version", 1))
        is_whole = isinstance(version, float) and version.is_integer()
        check_version(int(version) if is_whole else version, FORMAT_VERSION, "calibration")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    known = ["version", *(key for name in _ATTRIBUTES for key in _keys(name))]
    for key in table:
        if plain_name(key) not in known:
            raise unknown_key_error(key, known, str(path))
    if len(fields) < len(table):
        raise ValueError(f"{path} sets a key twice, in two spellings")
    names = [n for n, (since, *_) in _ATTRIBUTES.items() if since == 1 or fields.keys() & set(_keys(n))]
    wanted = ["version", *(key for name in names for key in _keys(name))]
    if missing := [key for key in wanted if key not in fields]:
        raise ValueError(f"{path} is not a whole calibration: it lacks {', '.join(missing)}")
    try:
        return {
            name: _complex(fields, name) if _ATTRIBUTES[name][1] else _numbers(name, fields[name])
            for name in names
        }
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None


def _keys(name: str) -> tuple[str, ...]:
    return (f"{name}_real", f"{name}_imag") if _ATTRIBUTES[name][1] else (name,)


def _text(values: NDArray) -> str:
    """The shortest digits that read back exactly. Tables are in single precision."""
    if values.ndim < 2:
        return repr(values.tolist())
    return "\n".join(["[", *(f"[{','.join(map(str, row))}]," for row in values), "]"])


def _complex(fields: dict[str, Any], name: str) -> NDArray[np.complex128]:
    real, imag = (finite_array(key, _numbers(key, fields[key])) for key in _keys(name))
    if real.shape != imag.shape:
        raise ValueError(f"{name}_imag must have shape {real.shape} too, got {imag.shape}")
    return real + 1j * imag


def _numbers(name: str, value: Any) -> Any:
    """Quoted numbers as numbers."""
    if isinstance(value, list):
        return [_numbers(name, item) for item in value]
    try:
        return parse_number(value) if isinstance(value, str) else value
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
