"""Checks on the snapshots and the number of sources."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, whole_number
from rbdsp._model.system import MAX_RX

# More antennas than this, with still fewer snapshots, is more often a transposed matrix than a real array.
_MOST_UNCONFIRMED_ANTENNAS = 32
_NATIVE_TYPES = (np.dtype(np.complex64), np.dtype(np.complex128))


def checked_snapshots(snapshots: ArrayLike, n_rx: int | None) -> NDArray:
    """A contiguous complex (n_rx, n_snapshots) array. Its values are left to `check_energy`."""
    try:
        array = np.asarray(snapshots)
    except ValueError as error:
        raise ValueError(f"snapshots must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind != "c":
        hint = ": real samples cannot tell θ from π − θ" if array.dtype.kind in "iuf" else ""
        raise ValueError(f"snapshots must be complex, got dtype {array.dtype}{hint}")
    if array.ndim != 2 or array.shape[1] == 0:
        hint = "; for one snapshot, pass snapshots[:, None]" if array.ndim == 1 else ""
        raise ValueError(f"snapshots must have shape (n_rx, n_snapshots), got {array.shape}{hint}")
    rows, columns = array.shape
    if n_rx is not None:
        if rows != whole_number("n_rx", n_rx, 2, MAX_RX):
            hint = "; they look transposed" if columns == n_rx else ""
            raise ValueError(f"snapshots must have shape ({n_rx}, n_snapshots), got {array.shape}{hint}")
    elif rows > _MOST_UNCONFIRMED_ANTENNAS and 1 < columns < rows:
        raise ValueError(
            f"snapshots must have shape (n_rx, n_snapshots), got {array.shape}, which looks transposed: "
            f"pass snapshots.T, or n_rx={rows} if there really are {rows} antennas"
        )
    if not 2 <= rows <= MAX_RX:
        raise ValueError(
            f"snapshots must have a row for each of 2 to {MAX_RX} antennas, got shape {array.shape}"
        )
    if array.dtype not in _NATIVE_TYPES:
        return array.astype(np.complex128, order="C")
    flags = array.flags
    return array if flags.c_contiguous and flags.aligned else array.copy()


def checked_count(n_sources: int | None, shape: tuple[int, ...], noise_known: bool) -> int:
    """The number of sources, or 0 if it is to be found."""
    rows, columns = shape
    if n_sources is None:
        if columns < rows and not noise_known:
            raise ValueError(
                f"counting sources needs noise_power, or at least as many snapshots as antennas, got shape "
                f"{shape}; pass n_sources"
            )
        return 0
    count = n_sources if type(n_sources) is int and n_sources > 0 else whole_number("n_sources", n_sources, 1)
    if count >= rows:
        raise ValueError(f"n_sources must be below the number of antennas, {rows}, got {count}")
    return count


def check_energy(snapshots: NDArray, n_sources: int) -> None:
    """Names the reason why the snapshots' energy is outside the solver's range."""
    largest = np.abs(finite_array("snapshots", snapshots, np.complex128).view(float)).max()
    if largest > 0:
        raise ValueError(f"snapshots must have a norm from 1e-100 to 1e100, got samples of size {largest:g}")
    if n_sources:
        raise ValueError(f"snapshots are all zero, but n_sources is {n_sources}")
