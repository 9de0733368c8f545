"""Argument checks. Each error names the argument, what came and what was expected."""

import math
import numbers
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_SYMBOLS = 4096  # in a frame that is to be estimated


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """`value` as an int in [low, high]."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise ValueError(f"{name} must be a whole number {span}, got {value!r}")


def finite_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float in [low, high]."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    span = ""
    if math.isfinite(high):
        span = f" from {low:g} to {high:g}"
    elif math.isfinite(low):
        span = f" of at least {low:g}"
    raise ValueError(f"{name} must be a finite number{span}, got {value!r}")


def positive_number(name: str, value: object) -> float:
    """`value` as a finite float above zero."""
    number = finite_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above zero, got {value!r}")
    return number


def probability(name: str, value: object) -> float:
    """`value` as a float strictly between 0 and 1."""
    number = finite_number(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
    return number


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """`value`, if it is among `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def finite_array(name: str, values: ArrayLike, dtype: type[np.generic] = np.float64) -> NDArray:
    """`values` as a new array of `dtype` (real or complex) that holds no NaN or infinity."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    is_complex = np.issubdtype(dtype, np.complexfloating)
    if array.dtype.kind not in ("biufc" if is_complex else "iuf"):
        wanted = "numbers" if is_complex else "real numbers"
        raise ValueError(f"{name} must hold {wanted}, got dtype {array.dtype}")
    array = array.astype(dtype, order="C")
    bad = ~np.isfinite(array)
    if bad.any():
        index = tuple(np.argwhere(bad)[0].tolist())
        raise ValueError(f"{name} must be finite, got {array[index]} at index {index}")
    return array


def pilot_grid(pilots: ArrayLike | None, n_subcarriers: int, default_symbols: int = 1) -> NDArray:
    """Pilots as a new complex128 array (n_symbols, n_subcarriers). None is all ones."""
    if pilots is None:
        return np.ones((default_symbols, n_subcarriers), np.complex128)
    grid = finite_array("pilots", pilots, np.complex128)
    came = grid.shape
    if grid.ndim == 1:
        grid = grid[np.newaxis]
    if grid.ndim != 2 or grid.shape[0] == 0 or grid.shape[1] != n_subcarriers:
        hint = "; they look transposed" if len(came) == 2 and came[0] == n_subcarriers else ""
        raise ValueError(f"pilots must have shape (n_symbols, {n_subcarriers}), got {came}{hint}")
    return grid


def preceding_grid(preceding: ArrayLike | None, n_subcarriers: int) -> NDArray | None:
    """The symbols sent before a frame as a new complex128 array (n, n_subcarriers). None stays None."""
    if preceding is None:
        return None
    grid = finite_array("preceding", preceding, np.complex128)
    if grid.ndim not in (1, 2) or grid.shape[-1] != n_subcarriers:
        hint = "; it looks transposed" if grid.ndim == 2 and len(grid) == n_subcarriers else ""
        raise ValueError(f"preceding must have shape (n, {n_subcarriers}), got {grid.shape}{hint}")
    return grid.reshape(-1, n_subcarriers)


def symbol_times(symbol_times_s: ArrayLike | None, n_symbols: int | None) -> NDArray[np.float64] | None:
    """The symbols' times, counted from the first. None stays None, and any count goes if none is given."""
    if symbol_times_s is None:
        return None
    times_s = finite_array("symbol_times_s", symbol_times_s)
    if times_s.ndim != 1 or times_s.size == 0 or n_symbols not in (None, times_s.size):
        raise ValueError(
            f"symbol_times_s must have shape ({n_symbols or 'n_symbols'},), a time for each symbol of the "
            f"pilots, got {times_s.shape}"
        )
    falls = np.flatnonzero(np.diff(times_s) <= 0)
    if falls.size:
        before_s, after_s = times_s[falls[0] : falls[0] + 2]
        raise ValueError(
            f"symbol_times_s must rise, got {after_s:g} after {before_s:g} at index {falls[0] + 1}"
        )
    return times_s - times_s[0]
