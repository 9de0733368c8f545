"""Whether a method suits a frame and the options given, with advice where it does not."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import MAX_SYMBOLS, preceding_grid
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp.estimate._arrays import FrameShape


def check_frame(method: str, frame_shape: FrameShape) -> None:
    n_symbols, n_rx, _ = frame_shape
    if n_symbols > MAX_SYMBOLS:
        raise ValueError(f"pilots must have at most {MAX_SYMBOLS} symbols, got {n_symbols}")
    if method == "ml":
        return
    wanted_symbols = 2 if method == "sa2o" else 1
    if n_symbols != wanted_symbols:
        problem = f"pilots of {wanted_symbols} symbol{'s' * (wanted_symbols - 1)}, got {n_symbols}"
    elif (n_rx > 1) != (method == "ma1o"):
        problem = (
            f"{'several receive antennas' if method == 'ma1o' else 'one receive antenna'}, got n_rx={n_rx}"
        )
    else:
        return
    raise ValueError(f'{method!r} takes {problem}; method="ml" takes any number')


def speed_limit_message(method: str, asked_mps: float, ceiling_mps: float) -> str:
    advice = {
        "sa1o": "; use 'sa2o', 'ma1o', or 'ml' with pseudo-random pilots",
        "sa2o": " at this cp_fraction; use 'ma1o', or 'ml' with pseudo-random pilots",
    }.get(method, "")
    return f"max_speed_mps is {asked_mps:g}, but {method!r} resolves at most {ceiling_mps:.1f} m/s{advice}"


def check_ml_options(method: str, n_symbols: int, reject_static: object, max_work: float | None) -> None:
    if not isinstance(reject_static, bool | np.bool_):
        raise ValueError(f"reject_static must be True or False, got {reject_static!r}")
    if method != "ml" and (reject_static or max_work is not None):
        name = "reject_static" if reject_static else "max_work"
        raise ValueError(f'{name} is for method="ml", got method={method!r}')
    if reject_static and n_symbols < 2:
        raise ValueError(
            "reject_static needs several symbols to see what moves, and the pilots have one symbol; send "
            "more symbols in a frame, or subtract a recorded background"
        )


def checked_preceding(system: System, preceding: ArrayLike | None) -> NDArray | None:
    """Only the symbols that can reach the frame. Warns if the farthest echoes start before them."""
    grid = preceding_grid(preceding, system.n_subcarriers)
    if grid is None or system.model != "physical":
        return grid
    uncovered_s = 1 / system.spacing_hz + system.delay_spread_s - system.cp_s
    needed = math.ceil(uncovered_s / system.symbol_s)
    if len(grid) < needed:
        known_s = system.cp_s + len(grid) * system.symbol_s - system.delay_spread_s
        warnings.warn(
            f"preceding has too few symbols for the ranges searched: {len(grid)}, where {needed} reach the "
            f"frame. Echoes from beyond {max(known_s, 0) * SPEED_OF_LIGHT_MPS / 2:.0f} m of the "
            f"{system.max_range_m:.0f} m are fitted as if silence came before them. Give {needed} symbols, "
            f"with zeros for silence",
            stacklevel=3,
        )
    return grid[-MAX_SYMBOLS:]
