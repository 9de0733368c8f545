"""TOML, with the slips of word processors and other locales mended where they have one meaning.

The mending is frozen: users' files rely on what it accepts, and it is to accept nothing more.
"""

import re
import tomllib
from typing import Any

from rbdsp._files.text.decoding import FilePath, read_text
from rbdsp._files.text.numbers import parse_number, plain_signs

MAX_TOML_BYTES = 1 << 20
MAX_KEY_PARTS = 32  # tomllib's time and memory grow with the square of this

_MAX_MENDED_LINES = 200
_MAX_PARSED_CHARS = 2 << 20  # each mended line means parsing the whole file again
_MAX_MENDED_CHARS = 1000

_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_ASSIGNMENT = re.compile(r"(?P<key>[\w.\"'\s-]++)[=:](?P<value>[^#]*+)(#.*)?")
# An unclosed string runs to the end, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\[^\n]|[^"\\\n])*+"?'
    r"|'''.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[\w \t-]++){{{MAX_KEY_PARTS}}}")
_FRACTION = re.compile(r"(\d+)\s*/\s*([1-9]\d*)")


def read_toml(path: FilePath, max_bytes: int = MAX_TOML_BYTES) -> dict[str, Any]:
    """A TOML file's contents. Valid TOML is never reinterpreted."""
    lines = read_text(path, max_bytes).split("\n")
    mended: set[int] = set()
    while True:
        text = "\n".join(lines) + "\n"
        _refuse_deep_keys(text, path)
        try:
            return tomllib.loads(text)
        except RecursionError:
            raise ValueError(f"{path} is nested too deeply") from None
        except ValueError as error:  # TOML's own, or Python's for an integer of thousands of digits
            place = re.search(r" \(at line (\d+), column \d+\)", str(error))
            if place is None or int(place[1]) > len(lines):
                raise ValueError(f"{path} is not valid TOML: {error}") from None
            index = int(place[1]) - 1
            where = f"{path}, line {index + 1}"
            if index in mended or len(mended) >= min(_MAX_MENDED_LINES, _MAX_PARSED_CHARS // len(text)):
                reason = str(error)[: place.start()]
                raise ValueError(
                    f"{where}: {lines[index].strip()[:60]!r} is not valid TOML ({reason}); "
                    "write `key = value`, and start a comment with #"
                ) from None
            mended.add(index)
            lines[index] = _mend(lines[index], where)


def _refuse_deep_keys(text: str, path: FilePath) -> None:
    bare = _STRING_OR_COMMENT.sub(lambda match: "_" + "\n" * match[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise ValueError(f"{path}, line {line}: a dotted key is past the limit of {MAX_KEY_PARTS} parts")


def _mend(line: str, where: str) -> str:
    if line.startswith("```"):  # the fence around a block that was copied from Markdown
        return ""
    if any(char in line for char in "⁰¹²³⁴⁵⁶⁷⁸⁹"):
        return line
    line = plain_signs(line.translate(_QUOTES))
    assignment = _ASSIGNMENT.fullmatch(line)
    if assignment is None or len(line) > _MAX_MENDED_CHARS:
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
