"""The keys and values of a system file, as people type them."""

from collections.abc import Collection, Mapping
from typing import Any

from rbdsp._files.text import parse_number, plain_name, unknown_key_error


def plain_keys(mapping: Mapping[str, Any], known: Collection[str], where: str) -> dict[str, Any]:
    """`mapping` with its keys spelled as in `known`. Errors begin with `where`."""
    fields: dict[str, Any] = {}
    for key, value in mapping.items():
        name = plain_name(key)
        if name not in known:
            raise unknown_key_error(key, known, where)
        if name in fields:
            raise ValueError(f"{where}: {name} is set twice")
        fields[name] = value
    return fields


def unquoted(name: str, value: Any, depth: int = 2) -> Any:
    """Quoted numbers as numbers, in lists and in lists of lists too. Whoever takes them judges the rest."""
    if isinstance(value, list) and depth:
        return [unquoted(name, item, depth - 1) for item in value]
    try:
        return parse_number(value) if isinstance(value, str) else value
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
