"""Keys and column names as people type them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable


def plain_name(name: str) -> str:
    """`Range (m)`, `range-m` and ` RANGE_M ` all give `range_m`."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("m/s", "mps").replace("°", " deg ")
    return re.sub(r"[\W_]+", "_", name).strip("_")


def unknown_key_error(key: object, known: Iterable[str], where: object) -> ValueError:
    """An error to raise: it names the mistyped `key` and the nearest of the `known` ones."""
    known = list(known)
    nearest = difflib.get_close_matches(plain_name(str(key)), known, n=1, cutoff=0.5)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"the keys are {', '.join(known)}"
    return ValueError(f"{where}: unknown key {key!r}; {advice}")
