"""The estimator's and the tracker's options that a system file or a recording can store."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._files.text import unknown_key_error
from rbdsp._model.checks import (
    MAX_SYMBOLS,
    finite_array,
    finite_number,
    one_of,
    positive_number,
    whole_number,
)


class Settings(TypedDict, total=False):
    """Options that travel with a system, by the names of their arguments. Any may be absent.

    Attributes
    ----------
    max_range_m, domain, symbol_times_s
        As for `rbdsp.estimate.Estimator`.
    confirm, height_m, area
        As for `rbdsp.track.Tracker`.

    Examples
    --------
    >>> rbdsp.recording.Settings(max_range_m=65, domain="channel")
    {'max_range_m': 65, 'domain': 'channel'}
    """

    max_range_m: float
    domain: Literal["samples", "channel"]
    symbol_times_s: ArrayLike
    confirm: int
    height_m: float
    area: ArrayLike


# `help` and the API reference find no signature for a dict.
Settings.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=...) for key in Settings.__annotations__]
)


def _symbol_times(name: str, values: ArrayLike) -> NDArray[np.float64]:
    times_s = finite_array(name, values)
    if times_s.ndim != 1 or not 1 <= times_s.size <= MAX_SYMBOLS:
        raise ValueError(f"{name} must list from 1 to {MAX_SYMBOLS} times, got shape {times_s.shape}")
    if (np.diff(times_s) <= 0).any():
        raise ValueError(f"{name} must rise from each symbol to the next")
    return times_s


def _polygon(name: str, corners: ArrayLike) -> NDArray[np.float64]:
    corners_m = finite_array(name, corners)
    if corners_m.shape[1:] != (2,) or len(corners_m) < 3:
        raise ValueError(f"{name} must list three or more corners as [x, y], got shape {corners_m.shape}")
    return corners_m


_CHECKS: dict[str, Callable[[str, Any], object]] = {
    "max_range_m": positive_number,
    "domain": lambda name, value: one_of(name, value, ("samples", "channel")),
    "symbol_times_s": _symbol_times,
    "confirm": lambda name, value: whole_number(name, value, 1),
    "height_m": lambda name, value: finite_number(name, value, 0),
    "area": _polygon,
}
SETTING_KEYS = tuple(_CHECKS)


def checked_settings(settings: Mapping[str, Any] | None) -> Settings:
    """The settings with lists as arrays, and without those that are None."""
    if not isinstance(settings, Mapping | None):
        raise ValueError(f"settings must be a dict, got {type(settings).__name__}")
    given = settings or {}
    for key in given:
        if key not in _CHECKS:
            raise unknown_key_error(key, _CHECKS, "settings")
    return cast(
        Settings,
        {key: check(key, given[key]) for key, check in _CHECKS.items() if given.get(key) is not None},
    )


def settings_to_mapping(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """In types that JSON and TOML hold."""
    return {key: np.asarray(value).tolist() for key, value in checked_settings(settings).items()}
