"""Checking the caller's arrays, and converting them to what the C core reads."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.targets import ESTIMATE_DTYPE

FrameShape = tuple[int, int, int]  # (n_symbols, n_rx, fft_size)

_NATIVE = np.dtype(np.complex64)
_SINGLE = np.finfo(np.float32)
_MOTION_FIELDS = ("angle_rad", "range_m", "velocity_mps")


def _long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _complex_array(name: str, samples: ArrayLike) -> NDArray:
    if isinstance(samples, np.ma.MaskedArray) and np.ma.is_masked(samples):
        raise ValueError(f"{name} must have no masked values, got {np.ma.count_masked(samples)}")
    try:
        array = np.asarray(samples)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of complex numbers: {error}") from None
    if array.dtype.kind != "c":
        came = "real" if array.dtype.kind in "iuf" else "non-numeric"
        raise ValueError(f"{name} must be complex (I + jQ), got {came} values of dtype {array.dtype}")
    return array


def _shape_error(
    name: str, came: tuple[int, ...], frame: FrameShape, cp_samples: float, batch: bool
) -> ValueError:
    axes, wanted = _long_axes(came[batch:]), _long_axes(frame)
    hint = ""
    if sorted(axes) == sorted(wanted) or (batch and _long_axes(came[:-1]) == wanted):
        hint = "; the axes look transposed"
    elif came and cp_samples and abs(came[-1] - frame[2] - cp_samples) < 1:
        hint = "; remove the cyclic prefix first"
    elif not batch and axes[1:] == wanted:
        hint = "; use batch() for several frames"
    names, lengths = "n_symbols, n_rx, fft_size", ", ".join(map(str, frame))
    if batch:
        names, lengths = f"n_frames, {names}", f"n_frames, {lengths}"
    return ValueError(f"{name} must have shape ({names}) = ({lengths}), got {came}{hint}")


def native(name: str, array: NDArray) -> NDArray[np.complex64]:
    """Contiguous, aligned complex64; the same array if it is that already."""
    if array.dtype == _NATIVE:
        flags = array.flags
        return array if flags.c_contiguous and flags.aligned else array.copy()
    largest = np.abs(array).max(initial=0)
    if np.isfinite(largest) and (largest > _SINGLE.max or 0 < largest < _SINGLE.tiny):
        raise ValueError(f"{name} must fit single precision, but the largest is {largest:.3g}; rescale them")
    with np.errstate(over="ignore", invalid="ignore"):  # beside a NaN or an infinity, which the core reports
        return array.astype(_NATIVE, order="C")


def checked_frame(
    name: str, samples: ArrayLike, frame: FrameShape, cp_samples: float
) -> NDArray[np.complex64]:
    array = (
        samples if type(samples) is np.ndarray and samples.dtype == _NATIVE else _complex_array(name, samples)
    )
    if array.shape != frame and _long_axes(array.shape) != _long_axes(frame):
        raise _shape_error(name, array.shape, frame, cp_samples, batch=False)
    return native(name, array)


def checked_batch(frames: ArrayLike, frame: FrameShape, cp_samples: float) -> NDArray:
    """Frames along the first axis, not yet converted: they may be a file larger than memory."""
    array = _complex_array("frames", frames)
    if _long_axes(array.shape[1:]) == _long_axes(frame):
        return array
    if _long_axes(array.shape) == _long_axes(frame):
        return array[np.newaxis]
    raise _shape_error("frames", array.shape, frame, cp_samples, batch=True)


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
