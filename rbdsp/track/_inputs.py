"""The tracker's own arguments, checked and in the form that the C core takes."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array
from rbdsp._model.targets import ESTIMATE_DTYPE
from rbdsp.track._native import MAX_AREA_CORNERS, MAX_DETECTIONS

LARGEST_M = 1e9
_BOUNDS = {"angle_rad": (0, math.pi), "range_m": (0, LARGEST_M), "velocity_mps": (-LARGEST_M, LARGEST_M)}


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def background_frame(background: ArrayLike, shape: tuple[int, int, int]) -> NDArray[np.complex64]:
    with np.errstate(over="ignore"):
        frame = finite_array("background", background, np.complex64)
    if frame.squeeze().shape != tuple(length for length in shape if length > 1):
        raise ValueError(f"background must be one training frame of shape {shape}, got {frame.shape}")
    return frame.copy()


def polygon(area: ArrayLike) -> NDArray[np.float64]:
    corners = finite_array("area", area).copy()
    if corners.ndim != 2 or corners.shape[1] != 2 or not 3 <= len(corners) <= MAX_AREA_CORNERS:
        raise ValueError(
            f"area must be 3 to {MAX_AREA_CORNERS} corners, each an x and a y, got shape {corners.shape}"
        )
    if abs(corners).max() > LARGEST_M:
        raise ValueError(f"area must lie within {LARGEST_M:g} m, got {abs(corners).max():g}")
    if corners[:, 1].max() <= 0:
        raise ValueError("area must reach in front of the array, where y is positive")
    if np.linalg.matrix_rank(corners - corners[0]) < 2 or _crosses_itself(corners @ [1, 1j]):
        raise ValueError("area must enclose some ground, with its corners in order around it")
    return corners


def _crosses_itself(corners: NDArray[np.complex128]) -> bool:
    sides = ((np.roll(corners, -1) - corners)[:, None].conj() * (corners - corners[:, None])).imag
    sides[abs(sides) < 1e-9 * abs(sides).max()] = 0
    straddles = sides * np.roll(sides, -1, axis=1) < 0  # edge j has an end on each side of edge i's line
    return bool((straddles & straddles.T).any())


def detections(found: object) -> NDArray[np.void]:
    """Any table with an angle, a range and a velocity. The fields that it lacks are 0."""
    given = found.dtype.names or () if isinstance(found, np.ndarray | np.void) else ()
    if isinstance(found, list | tuple) and not found:
        return np.zeros(0, ESTIMATE_DTYPE)
    if not isinstance(found, np.ndarray | np.void) or found.ndim > 1 or set(_BOUNDS) - set(given):
        came = f"{found.dtype} {found.shape}" if isinstance(found, np.ndarray) else type(found).__name__
        raise ValueError(f"found must be a 1-D structured array with {', '.join(_BOUNDS)}, got {came}")
    if found.size > MAX_DETECTIONS:
        raise ValueError(f"found must have at most {MAX_DETECTIONS} rows, got {found.size}")
    rows = np.zeros(found.size, ESTIMATE_DTYPE)
    for name in set(given) & set(ESTIMATE_DTYPE.names or ()):
        rows[name] = found[name]
    if "gain" in given and "snr_db" not in given:  # only the ratios between rows matter
        rows["snr_db"] = 20 * np.log10(abs(rows["gain"]) + 1e-300)
    for name, (low, high) in _BOUNDS.items():
        if (wrong := rows[name][~((rows[name] >= low) & (rows[name] <= high))]).size:
            raise ValueError(f"found must have each {name} in [{low:g}, {high:g}], got {wrong[0]:g}")
    if len(frames := np.unique(rows["frame"])) > 1:
        raise ValueError(f"found must be one frame's rows, got {len(frames)} numbers in its `frame` field")
    return rows
