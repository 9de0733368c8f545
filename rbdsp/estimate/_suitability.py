"""Whether a method suits a frame and the options given, with advice where it does not."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import MAX_SYMBOLS, preceding_grid
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System, require_paper_arrays
from rbdsp._model.warnings import ConfigurationWarning
from rbdsp.estimate._arrays import Layout

# Symbols may be this share of a symbol too close, as times printed with few digits are.
_TIME_TOLERANCE = 1e-3


def check_frame(method: str, layout: Layout) -> None:
    n_symbols, n_rx, _ = layout.shape
    if n_symbols > MAX_SYMBOLS:
        raise ValueError(f"pilots must have at most {MAX_SYMBOLS} symbols, got {n_symbols}")
    if method == "ml":
        return
    require_paper_arrays(layout.system, repr(method))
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


def check_ml_options(method: str, pilots: NDArray, reject_static: object, **others: object) -> None:
    """Each of `others` is None unless it was given."""
    if not isinstance(reject_static, bool | np.bool_):
        raise ValueError(f"reject_static must be True or False, got {reject_static!r}")
    given = [
        name
        for name, value in {"reject_static": reject_static or None, **others}.items()
        if value is not None
    ]
    if method != "ml" and given:
        raise ValueError(f'{given[0]} is for method="ml", got method={method!r}')
    if reject_static and np.count_nonzero(pilots.any(axis=1)) == 1:
        raise ValueError(
            "reject_static needs several symbols to see what moves, and the pilots have one symbol; send "
            "more symbols in a frame, or subtract a recorded background"
        )
    lit = np.flatnonzero(pilots.any(axis=1))
    if reject_static and lit.size and 2 * (span := lit[-1] - lit[0] + 1) < len(pilots):
        warnings.warn(
            f"the pilots have silent symbols at their ends, so reject_static sees motion over only {span} of "
            f"{len(pilots)} symbols; slow users fade with the clutter, and their speeds are rough. Spread "
            f"the lit symbols over the frame",
            ConfigurationWarning,
            stacklevel=3,
        )


def check_times(system: System, times_s: NDArray | None) -> None:
    if times_s is None or len(times_s) < 2:
        return
    at = int(np.diff(times_s).argmin())
    if (gap_s := times_s[at + 1] - times_s[at]) * system.spacing_hz <= 1 - _TIME_TOLERANCE:
        raise ValueError(
            f"symbol_times_s must be at least a symbol's length apart, {1 / system.spacing_hz:g} s, "
            f"got {gap_s:g} s between symbols {at} and {at + 1}"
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
            ConfigurationWarning,
            stacklevel=3,
        )
    return grid[-MAX_SYMBOLS:]
