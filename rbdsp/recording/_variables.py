"""Which of a file's arrays is meant. Every container lists what it holds here, at any depth."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbdsp._samples.report import warn
from rbdsp.recording._arrays import PairArray, StackedArray, StoredArray, holds_complex, holds_numbers

MAX_ARRAYS = 100_000

_ROLES = {
    "samples": "samples",
    "iq": "samples",
    "frames": "samples",
    "pilots": "pilots",
    "preceding": "preceding",
    "symbol_times_s": "symbol_times_s",
    "symbol_times": "symbol_times_s",
}
_IMAGINARY_OF = {
    "i": ("q",),
    "r": ("i",),
    "re": ("im",),
    "real": ("imag", "imaginary"),
    "inphase": ("quadrature", "quad"),
}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")


class Wanted(NamedTuple):
    variable: str | None = None
    role: str = "samples"
    """Or "pilots", "preceding" or "symbol_times_s"."""
    min_values: int = 3
    """A smaller array cannot hold a symbol, so nobody need be told that it was passed over."""
    n_channels: int | None = None


class _Entry(NamedTuple):
    shape: tuple[int, ...]
    is_complex: bool
    open: Callable[[], StoredArray]


class Catalogue:
    def __init__(self, where: str) -> None:
        self._where = where
        self._entries: dict[str, _Entry] = {}
        self._n_named: dict[str, int] = {}

    def add(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype, open: Callable[[], StoredArray]
    ) -> None:
        """Levels in `name` are joined by dots or slashes. A name that comes again gets a number."""
        if len(self._entries) == MAX_ARRAYS:
            raise ValueError(f"{self._where} is past the limit of {MAX_ARRAYS} arrays")
        if holds_numbers(dtype) or dtype.hasobject:  # the latter so that the error can name pickles
            stem = name = _dotted(name)
            while name in self._entries:
                self._n_named[stem] = self._n_named.get(stem, 1) + 1
                name = f"{stem}.{self._n_named[stem]}"
            self._entries[name] = _Entry(tuple(shape), holds_complex(dtype), open)

    def choose(self, wanted: Wanted) -> StoredArray:
        """The array asked for, or the likeliest. If others could be meant, that is reported."""
        pairs = self._pairs()
        paired = {name for pair in pairs for name in pair}
        entries = {name: entry for name, entry in self._entries.items() if name not in paired}
        entries |= {",".join(pair): self._pair(*pair) for pair in pairs}
        if wanted.variable is not None:
            return self._named(wanted.variable, pairs, entries)
        arrays = [
            name
            for name, entry in entries.items()
            if _role(name) in (None, wanted.role)
            and (math.prod(entry.shape) > 2 or _role(name) == "symbol_times_s")
        ]
        if wanted.role == "symbol_times_s":
            arrays = [name for name in arrays if not entries[name].is_complex]
        on_top = {name for name in arrays if not set(name) & set(".,")}
        named = {name for name in arrays if _role(name)}
        in_iq = {name for name in arrays if entries[name].is_complex}
        plausible = [name for name in arrays if _is_plausible(entries[name], wanted)]
        for likeliest in (named & on_top, named & {*plausible}, in_iq, in_iq & on_top, named, arrays):
            if len(likeliest) == 1:
                (chosen,) = likeliest
                self._report_others(chosen, {name: entries[name] for name in plausible}, wanted)
                return entries[chosen].open()
        advice = f"name one {wanted.role!r}"
        if wanted.role == "samples":
            has_complex = any(entries[name].is_complex for name in arrays)
            several = "several as A,B,C if each is an antenna or a frame" if has_complex else "two as I,Q"
            advice = f"choose one as the variable (--variable), or {several}"
        shown = _shown({name: entries[name] for name in arrays} or entries)
        raise ValueError(f"{self._where} holds {shown}" + (f"; {advice}" if arrays else ""))

    def _report_others(self, chosen: str, arrays: dict[str, _Entry], wanted: Wanted) -> None:
        others = {name: entry for name, entry in arrays.items() if name != chosen}
        if others and (wanted.role == "samples" or not _role(chosen)):
            advice = "--variable chooses" if wanted.role == "samples" else f"name one {wanted.role!r}"
            warn(f"{self._where}: {chosen} is read, and not {_shown(others)}; {advice}")

    def _named(self, variable: str, pairs: list[tuple[str, str]], entries: dict[str, _Entry]) -> StoredArray:
        """One array, or a list of them, in which real ones pair up as I and Q."""
        whole = _dotted(variable)
        entry = self._entries.get(whole)
        pair = next((pair for pair in pairs if whole in pair or whole == _group(pair[0])), None)
        if pair and (entry is None or 2 not in entry.shape):
            return self._pair(*pair).open()
        if entry:
            return entry.open()
        names = [_dotted(name.strip()) for name in variable.split(",")]
        if missing := [name for name in names if name not in self._entries]:
            raise ValueError(f"{self._where} has no array {missing[0]!r}; it holds {_shown(entries)}")
        parts = [self._entries[name] for name in names]
        if len(names) % 2 == 0 and not any(part.is_complex for part in parts):
            parts = [self._pair(*pair) for pair in zip(names[::2], names[1::2], strict=True)]
        arrays = [part.open() for part in parts]
        return arrays[0] if len(arrays) == 1 else StackedArray(f"{self._where}:{variable:.80}", arrays)

    def _pairs(self) -> list[tuple[str, str]]:
        """Real arrays of one shape whose names differ in one word, as I and Q, or rx_re and rx_im, do."""
        real = {(_words(name), e.shape): name for name, e in self._entries.items() if not e.is_complex}
        return [
            (name, real[other])
            for (words, shape), name in real.items()
            for place, word in enumerate(words)
            for partner in _IMAGINARY_OF.get(word, ())
            if (other := ((*words[:place], partner, *words[place + 1 :]), shape)) in real
        ]

    def _pair(self, first: str, second: str) -> _Entry:
        real, imaginary, name = self._entries[first], self._entries[second], f"{self._where}:{first},{second}"
        if real.is_complex or imaginary.is_complex or real.shape != imaginary.shape:
            raise ValueError(
                f"{name} must be two real arrays of one shape, got {real.shape} and {imaginary.shape}"
            )
        return _Entry(real.shape, True, lambda: PairArray(name, real.open(), imaginary.open()))


def _is_plausible(entry: _Entry, wanted: Wanted) -> bool:
    return math.prod(entry.shape) >= wanted.min_values and (entry.is_complex or 2 in entry.shape)


def _dotted(name: str) -> str:
    return name.strip("/").replace("/", ".")


def _words(name: str) -> tuple[str, ...]:
    name = re.sub(r"(?i)in[_ -]?phase", "Inphase", name[:200])
    name = re.sub(r"^([IQ]|[iq](?=data|samples))(?=[a-z]{3})(?!nphase|mag|uad)", r"\1_", name)  # Idata, qdata
    return tuple(word.lower() for word in _WORD.findall(name))


def _group(name: str) -> str:
    """The name without its last word: rx for rx.real or rx_i."""
    return re.sub(r"[._][^._]*$", "", name)


def _role(name: str) -> str | None:
    """What an array's name says it is. A pair goes by what its names share."""
    first, comma, _ = name.partition(",")
    return _ROLES.get((_group(first) if comma else name).rpartition(".")[2].lower())


def _shown(entries: dict[str, _Entry]) -> str:
    shown = ", ".join(f"{name:.80} {entry.shape}" for name, entry in list(entries.items())[:8])
    return (shown or "no numeric array") + (f" and {len(entries) - 8} more" if len(entries) > 8 else "")
