"""TOML, with the slips of word processors and other locales mended where they have one meaning."""

import re
import tomllib
from typing import Any

from rbdsp._text.decoding import FilePath, read_text
from rbdsp._text.numbers import parse_number, plain_signs

MAX_TOML_BYTES = 1 << 20

_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_ASSIGNMENT = re.compile(r"(?P<key>\s*[\w.\"' -]+?\s*)[=:](?P<value>[^#]*?)\s*(#.*)?")
_FRACTION = re.compile(r"(\d+)\s*/\s*([1-9]\d*)")


def read_toml(path: FilePath) -> dict[str, Any]:
    """A TOML file's contents. Valid TOML is never reinterpreted."""
    lines = read_text(path, MAX_TOML_BYTES).split("\n")
    mended: set[int] = set()
    while True:
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except RecursionError:
            raise ValueError(f"{path} is nested too deeply") from None
        except tomllib.TOMLDecodeError as error:
            place = re.search(r" \(at line (\d+), column \d+\)", str(error))
            if place is None or int(place[1]) > len(lines):
                raise ValueError(f"{path} is not valid TOML: {error}") from None
            index = int(place[1]) - 1
            where = f"{path}, line {index + 1}"
            if index in mended or len(mended) == 200:
                reason = str(error)[: place.start()]
                raise ValueError(
                    f"{where}: {lines[index].strip()[:60]!r} is not valid TOML ({reason}); "
                    "write `key = value`, and start a comment with #"
                ) from None
            mended.add(index)
            lines[index] = _mend(lines[index], where)


def _mend(line: str, where: str) -> str:
    if any(char in line for char in "⁰¹²³⁴⁵⁶⁷⁸⁹"):
        return line
    line = plain_signs(line.translate(_QUOTES))
    assignment = _ASSIGNMENT.fullmatch(line[:1000])
    if assignment is None or len(line) > 1000:
        return line
    value = assignment["value"].strip().removesuffix(";").removesuffix(",")
    if value.lower() in ("true", "false"):
        value = value.lower()
    elif fraction := _FRACTION.fullmatch(value):
        value = repr(float(fraction[1]) / float(fraction[2]))
    elif value.startswith("[") and value.endswith("]") and ";" in value and not set(value) & set("\"'"):
        value = f"[{', '.join(_toml_number(cell, where) for cell in value[1:-1].split(';'))}]"
    elif re.fullmatch(r"[+-]?[\d.,][\d.,'eE+-]*", value):
        value = _toml_number(value, where)
    return f"{assignment['key'].strip()} = {value}"


def _toml_number(text: str, where: str) -> str:
    try:
        number = parse_number(text)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    return str(int(number)) if number.is_integer() and abs(number) < 2**53 else repr(number)
