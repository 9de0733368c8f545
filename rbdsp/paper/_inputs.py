"""Checks of the arguments that the three schemes share."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, pilot_grid, whole_number
from rbdsp._model.system import System, require_paper_arrays


def checked_frame(
    scheme: str, system: System, samples: ArrayLike, pilots: ArrayLike | None
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """The samples as (n_symbols, n_rx, fft_size), and the pilots as (n_symbols, n_subcarriers)."""
    if not isinstance(system, System):
        raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
    require_paper_arrays(system, f"rbdsp.paper.{scheme}")
    if (system.n_rx > 1) != (scheme == "ma1o"):
        wanted = "several receive antennas" if scheme == "ma1o" else "one receive antenna"
        raise ValueError(f"{scheme} takes {wanted}, got n_rx = {system.n_rx}")
    n_symbols = 2 if scheme == "sa2o" else 1
    grid = pilot_grid(pilots, system.n_subcarriers, n_symbols)
    if len(grid) != n_symbols:
        raise ValueError(f"{scheme} takes pilots of n_symbols = {n_symbols}, got {len(grid)}")
    if not grid.all(axis=0).any():
        raise ValueError("pilots must switch on at least one subcarrier in every symbol, got none")
    frame = finite_array("samples", samples, np.complex128)
    if not np.iscomplexobj(samples):
        raise ValueError("samples must be complex (I + jQ), got real values")
    shape = (n_symbols, system.n_rx, system.fft_size)
    if frame.squeeze().shape != tuple(length for length in shape if length > 1):
        raise ValueError(f"samples must have shape (n_symbols, n_rx, fft_size) = {shape}, got {frame.shape}")
    return frame.reshape(shape), grid


def checked_count(n_targets: int | None, most: int) -> int | None:
    return None if n_targets is None else whole_number("n_targets", n_targets, 0, most)


def checked_half_width(system: System, half_width: int | None) -> int:
    """The paper leaves the size of a user's set open. By default it ends with the first side lobes."""
    most = max(1, system.fft_size // 4)  # the whole band would hold the same energy at any Doppler shift
    if half_width is None:
        return min(max(1, int(2 * first_null_subcarriers(system))), most)
    return whole_number("half_width", half_width, 1, most)


def first_null_subcarriers(system: System) -> float:
    """From the subcarrier that points at a user to the one whose first null does."""
    return 1 / (system.n_tx * abs(system.delay_step_s) * system.spacing_hz)
