"""Checking the caller's arrays, and converting them to what the C core reads."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.system import System
from rbdsp._model.targets import ESTIMATE_DTYPE

_NATIVE = np.dtype(np.complex64)
_SINGLE = np.finfo(np.float32)
_MOTION_FIELDS = ("angle_rad", "range_m", "velocity_mps")


class Layout(NamedTuple):
    """What an estimator's frames hold."""

    system: System
    n_symbols: int
    is_channel: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        system = self.system
        return self.n_symbols, system.n_rx, system.n_subcarriers if self.is_channel else system.fft_size


def _long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _complex_shape(array: NDArray) -> tuple[int, ...]:
    return array.shape[:-1] if array.dtype == np.int16 else array.shape


def _complex_array(name: str, samples: ArrayLike) -> NDArray:
    """Complex numbers, or int16 with I and Q on the last axis."""
    if isinstance(samples, np.ma.MaskedArray) and np.ma.is_masked(samples):
        raise ValueError(f"{name} must have no masked values, got {np.ma.count_masked(samples)}")
    try:
        array = np.asarray(samples)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of complex numbers: {error}") from None
    if array.dtype.kind != "c" and not (array.dtype == np.int16 and array.shape[-1:] == (2,)):
        came = "real" if array.dtype.kind in "iuf" else "non-numeric"
        raise ValueError(f"{name} must be complex (I + jQ), got {came} values of dtype {array.dtype}")
    return array


def _shape_error(name: str, came: tuple[int, ...], layout: Layout, batch: bool) -> ValueError:
    system, frame = layout.system, layout.shape
    axes, wanted = _long_axes(came[batch:]), _long_axes(frame)
    cp_samples = system.cp_fraction * system.fft_size
    hint = ""
    if sorted(axes) == sorted(wanted) or (batch and _long_axes(came[:-1]) == wanted):
        hint = "; the axes look transposed"
    elif came and cp_samples and not layout.is_channel and abs(came[-1] - frame[2] - cp_samples) < 1:
        hint = "; remove the cyclic prefix first"
    elif not batch and axes[1:] == wanted:
        hint = "; use batch() for several frames"
    elif came[-1:] != frame[-1:] and came[-1:] == (system.n_subcarriers,):
        hint = '; for one value a subcarrier, make the estimator with domain="channel"'
    elif came[-1:] != frame[-1:] and came[-1:] == (system.fft_size,):
        hint = '; keep only the subcarriers, in rising frequency, or for samples use domain="samples"'
    names = f"n_symbols, n_rx, {'n_subcarriers' if layout.is_channel else 'fft_size'}"
    lengths = ", ".join(map(str, frame))
    if batch:
        names, lengths = f"n_frames, {names}", f"n_frames, {lengths}"
    return ValueError(f"{name} must have shape ({names}) = ({lengths}), got {came}{hint}")


def native(name: str, array: NDArray) -> NDArray:
    """What the core reads in place: aligned complex64 or int16 pairs, whole samples apart."""
    is_pairs = array.dtype == np.int16
    if is_pairs or array.dtype == _NATIVE:
        size = 4 if is_pairs else 8
        is_readable = all(stride % size == 0 for stride in array.strides[: array.ndim - is_pairs])
        is_readable &= array.flags.aligned and (not is_pairs or array.strides[-1] == 2)
        return array if is_readable else array.copy()
    largest = np.abs(array).max(initial=0)
    if np.isfinite(largest) and (largest > _SINGLE.max or 0 < largest < _SINGLE.tiny):
        raise ValueError(f"{name} must fit single precision, but the largest is {largest:.3g}; rescale them")
    with np.errstate(over="ignore", invalid="ignore"):  # beside a NaN or an infinity, which the core reports
        return array.astype(_NATIVE, order="C")


def _with_axes(array: NDArray, shape: tuple[int, ...]) -> NDArray:
    """A view, since only axes of length one come or go."""
    return array.reshape((*shape, 2) if array.dtype == np.int16 else shape)


def checked_frame(name: str, samples: ArrayLike, layout: Layout) -> NDArray:
    """In the shape that it came in, which errors quote."""
    array = _complex_array(name, samples)
    if _long_axes(_complex_shape(array)) != _long_axes(layout.shape):
        raise _shape_error(name, _complex_shape(array), layout, batch=False)
    return native(name, array)


def whole_frame(frame: NDArray, layout: Layout) -> NDArray:
    return _with_axes(frame, layout.shape)


def checked_background(background: ArrayLike, layout: Layout) -> NDArray[np.complex64]:
    frame = checked_frame("background", background, layout)
    frame = (frame @ [2**-15, 2**-15 * 1j] if frame.dtype == np.int16 else frame).astype(_NATIVE, order="C")
    if not np.isfinite(frame).all():
        raise not_finite_error("background", frame)
    return frame


def checked_batch(frames: ArrayLike, layout: Layout) -> NDArray:
    """Frames along the first axis, not yet converted: they may be a file larger than memory."""
    array = _complex_array("frames", frames)
    came, wanted = _complex_shape(array), _long_axes(layout.shape)
    if _long_axes(came[1:]) == wanted:
        return array
    if _long_axes(came) == wanted:
        return array[np.newaxis]
    raise _shape_error("frames", came, layout, batch=True)


def whole_frames(frames: NDArray, layout: Layout) -> NDArray:
    return _with_axes(frames, (len(frames), *layout.shape))


def not_finite_error(name: str, samples: NDArray, frame: int | None = None) -> ValueError:
    bad = np.argwhere(~np.isfinite(samples))
    where = "" if frame is None else f" of frame {frame}"
    if not len(bad):
        return ValueError(f"{name}{where} overflow single precision once the background is subtracted")
    index = tuple(bad[0].tolist())
    kind = "NaN" if np.isnan(samples[index]) else "an infinite value"
    return ValueError(f"{name} must be finite, got {kind} at index {index}{where}")


def result_buffer(out: NDArray | None, room: int) -> NDArray[np.void]:
    if out is None:
        return np.empty(room, ESTIMATE_DTYPE)
    if not isinstance(out, np.ndarray) or out.dtype != ESTIMATE_DTYPE or out.ndim != 1 or len(out) < room:
        came = f"{out.dtype} {out.shape}" if isinstance(out, np.ndarray) else type(out).__name__
        raise ValueError(
            f"out must be a 1-D array of ESTIMATE_DTYPE with room for {room} targets, got {came}"
        )
    if not out.flags.carray:
        raise ValueError("out must be contiguous, aligned and writable")
    return out


def predictions(near: NDArray, max_targets: int) -> NDArray[np.void]:
    """`near` in the core's layout."""
    if (
        not isinstance(near, np.ndarray)
        or near.ndim != 1
        or not set(_MOTION_FIELDS) <= set(near.dtype.names or ())
    ):
        raise ValueError(
            f"near must be a 1-D array with the fields {_MOTION_FIELDS}, got {type(near).__name__}"
        )
    if len(near) > max_targets:
        raise ValueError(f"near must hold at most max_targets = {max_targets} targets, got {len(near)}")
    packed = np.zeros(len(near), ESTIMATE_DTYPE)
    for field in _MOTION_FIELDS:
        packed[field] = near[field]
    if not np.isfinite(packed.view(np.float64)).all():
        raise ValueError(f"near must be finite, got {near[list(_MOTION_FIELDS)]}")
    return packed
