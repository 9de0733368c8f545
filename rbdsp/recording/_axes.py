"""Which axis of an array is which: inferred where the sizes decide it, and asked for where they don't."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._samples.framing import MAX_FRAME_SAMPLES, cp_samples, whole_cp_samples
from rbdsp._samples.report import warn
from rbdsp.recording._arrays import StoredArray, declared_shape, report_cut, to_complex
from rbdsp.recording._joining import ChainedSource
from rbdsp.recording._request import Request
from rbdsp.recording._source import Description, Source

ROLES = ("frame", "symbol", "rx", "sample", "iq")
_TIME_ROLES = ("frame", "symbol", "sample")
_SYNONYMS = {
    "antenna": "rx",
    "channel": "rx",
    "time": "sample",
    "subcarrier": "sample",
    "frequency": "sample",
}


class _Expected(NamedTuple):
    """What the caller knows about the samples."""

    n_channels: int
    n_symbols: int | None
    symbol_lengths: dict[str, int]
    """For each choice of cp that is open."""
    period_samples: int | None
    is_channel: bool


class _Layout(NamedTuple):
    axes: dict[str, int]
    cp: str | None = None
    period_samples: int | None = None


def array_source(arrays: Sequence[StoredArray], request: Request) -> Source:
    """The arrays' samples, one array after another. The request's system is `as_stored`."""
    system, axes, is_channel = request.system, request.axes, request.domain == "channel"
    assert system is not None
    cps = [request.cp] if request.cp else ["removed", "included"] if whole_cp_samples(system) else ["removed"]
    lengths = {cp: system.fft_size + cp_samples(system, cp) for cp in cps}
    n_symbols = request.n_symbols or (None if is_channel else 1)
    expected = _Expected(request.n_channels, n_symbols, lengths, request.period_samples, is_channel)
    layouts: dict[tuple[int, ...], _Layout] = {}
    for array in arrays:
        if array.shape not in layouts:
            try:
                layouts[array.shape] = (
                    _infer(array, expected) if axes is None else _given(array, expected, axes)
                )
            except ValueError as error:
                if system.fft_size != system.n_subcarriers in array.shape:
                    raise ValueError(f"{error}. If it holds subcarriers, say so (--domain channel)") from None
                raise
    parts = [_ArraySource(array, expected, layouts[array.shape]) for array in arrays]
    if len(parts) == 1:
        return parts[0]
    if len(found := {layout.cp for layout in layouts.values()} - {None}) == 1:
        for part in parts:  # an array of a single frame has too few axes to tell
            (part.description.cp,) = found
    shifts = itertools.accumulate((part.runs[0][1] for part in parts[:-1]), initial=0)
    return ChainedSource(parts[0].name, parts, list(shifts))


class _ArraySource(Source):
    def __init__(self, array: StoredArray, expected: _Expected, layout: _Layout) -> None:
        self.name, self.n_channels, self.origin = array.name, expected.n_channels, 0
        self.description = Description(cp=layout.cp, period_samples=layout.period_samples)
        if "symbol" in layout.axes:
            self.description.n_symbols = declared_shape(array)[layout.axes["symbol"]]
        time_axes = [layout.axes[role] for role in _TIME_ROLES if role in layout.axes]
        report_cut(array, usable=time_axes[0] == 0)
        self._array, self._outer = array, time_axes[0]
        self._row_samples = math.prod(array.shape[axis] for axis in time_axes[1:])
        if self._row_samples * self.n_channels > MAX_FRAME_SAMPLES:
            raise ValueError(f"{array.name} has frames past the limit of {MAX_FRAME_SAMPLES} samples")
        front = [layout.axes[role] for role in ("iq", "rx") if role in layout.axes] + time_axes
        self._order = front + [axis for axis in range(len(array.shape)) if axis not in front]
        self.runs = [(0, array.shape[self._outer] * self._row_samples)]

    def read(self, first: int, count: int, native: bool = False) -> NDArray[np.complex64]:
        row, skip = divmod(first, self._row_samples)
        slab = self._array.slab(self._outer, row, -(-(first + count) // self._row_samples)).transpose(
            self._order
        )
        values = to_complex(slab) if self._array.is_complex else to_complex(slab[0], slab[1])
        return values.reshape(self.n_channels, -1)[:, skip : skip + count]


def _infer(array: StoredArray, expected: _Expected) -> _Layout:
    shape = declared_shape(array)
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    layouts = [
        layout
        for roles in itertools.permutations(ROLES, len(long_axes))
        for layout in _fitting(dict(zip(roles, long_axes, strict=True)), array, expected)
    ]
    # Rows of symbols are read alike as frames and as symbols. Only the latter tells their number.
    layouts.sort(key=lambda layout: "symbol" not in layout.axes)
    layouts = list({_reading(layout): layout for layout in reversed(layouts)}.values())[::-1]
    n_axes = len(shape) - (not array.is_complex)
    own = dict(zip(ROLES[4 - n_axes :], range(len(shape)), strict=False)) if n_axes in (3, 4) else {}
    documented = _fitting(own, array, expected)
    if len(layouts) == 1:  # an axis of one symbol counts too, if the array is to tell their number
        return documented[0] if documented and not expected.n_symbols else layouts[0]
    if not layouts:
        raise _misfit(array, expected)
    if all(layout.axes == layouts[0].axes for layout in layouts):
        raise ValueError(f"{array.name} of shape {shape} fits with or without a CP; say which (--cp)")
    if documented:
        # With no count of symbols to go by, frames and symbols can always change places.
        if len({_reading(layout)[1:] for layout in layouts}) > 1 or expected.n_symbols:
            warn(
                f"{array.name} of shape {shape} is read in rbdsp's own order; others fit too (--axes chooses)"
            )
        return documented[0]
    choices = " or ".join(",".join(layout.axes) for layout in layouts[:6])
    raise ValueError(
        f"the sizes of {array.name}, {shape}, do not decide its axes; give them (--axes) as {choices}"
    )


def _reading(layout: _Layout) -> tuple[object, ...]:
    """Equal for layouts that give the same samples in the same order."""
    rows = tuple(layout.axes[role] for role in ("frame", "symbol") if role in layout.axes)
    return rows, layout.cp, *(layout.axes.get(role) for role in ("rx", "sample", "iq"))


def _given(array: StoredArray, expected: _Expected, axes: str | Sequence[str]) -> _Layout:
    shape = declared_shape(array)
    names = axes.replace(",", " ").split() if isinstance(axes, str) else list(axes)
    roles = [str(name).lower().removesuffix("s") for name in names]
    roles = [_SYNONYMS.get(role, role) for role in roles]
    if not set(roles) <= set(ROLES) or len(set(roles)) < len(roles) or "sample" not in roles:
        raise ValueError(
            f"axes must be distinct names from {', '.join(ROLES)}, with sample among them, got {axes!r}"
        )
    places = [axis for axis, size in enumerate(shape) if size > 1 or len(roles) == len(shape)]
    if len(places) != len(roles):
        raise ValueError(f"axes must name each axis of {array.name}, of shape {shape}, got {axes!r}")
    assigned = dict(zip(roles, places, strict=True))
    if layouts := _fitting(assigned, array, expected):
        return layouts[0]
    # Rows longer than a frame, such as one triggered capture each.
    is_rows = _counts_fit(assigned, array, expected) and "symbol" not in assigned and not expected.is_channel
    if is_rows and shape[assigned["sample"]] > (expected.n_symbols or 1) * min(
        expected.symbol_lengths.values()
    ):
        return _Layout(assigned, period_samples=shape[assigned["sample"]])
    raise _misfit(array, expected, f" with axes {','.join(roles)}")


def _counts_fit(axes: dict[str, int], array: StoredArray, expected: _Expected) -> bool:
    sizes = {role: declared_shape(array)[axis] for role, axis in axes.items()}
    return (
        "sample" in sizes
        and sizes.get("iq") == (None if array.is_complex else 2)
        and sizes.get("rx", 1) == expected.n_channels
        and expected.n_symbols in (None, sizes.get("symbol", expected.n_symbols))
    )


def _fitting(axes: dict[str, int], array: StoredArray, expected: _Expected) -> list[_Layout]:
    """The readings, with and without a CP, under which the axes have these roles."""
    if not _counts_fit(axes, array, expected):
        return []
    length = declared_shape(array)[axes["sample"]]
    per_row = (1,) if "symbol" in axes else (1, expected.n_symbols or 1)
    layouts = [
        _Layout(axes, cp)
        for cp, size in expected.symbol_lengths.items()
        if any(length == n * size for n in per_row)
    ]
    if "frame" not in axes and "symbol" not in axes:  # one unbroken run: of any length, or of whole symbols
        return [] if expected.is_channel and length % expected.symbol_lengths["removed"] else [_Layout(axes)]
    if not layouts and "symbol" not in axes and length == expected.period_samples:
        return [_Layout(axes)]
    return layouts


def _misfit(array: StoredArray, expected: _Expected, how: str = "") -> ValueError:
    shape = declared_shape(array)
    lengths = " or ".join(
        f"{size} subcarriers" if expected.is_channel else f"{size} samples (CP {cp})"
        for cp, size in expected.symbol_lengths.items()
    )
    wanted = f"{expected.n_symbols or 'some'} symbol(s) of {lengths} on {expected.n_channels} antenna(s)"
    if not array.is_complex:
        return ValueError(
            f"{array.name} holds real samples of shape {shape}{how}; an echo needs complex samples, a "
            f"further axis of length 2 for I and Q, or two arrays (--variable I,Q). A frame is {wanted}"
        )
    return ValueError(f"{array.name} has shape {shape}{how}, which does not fit frames of {wanted}")
