"""Estimates with 95% confidence intervals, each as (value, low, high)."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, stdtrit

Interval = tuple[float, float, float]
_NOTHING = (math.nan, math.nan, math.nan)


def rms(errors: NDArray) -> Interval:
    """Root mean square of (n_trials, n_users) errors, NaN where there is no estimate.

    Users of one trial share a scene, so the trial is the independent unit. The interval is Student's on
    the logarithm of the mean square, which keeps it positive and suits skewed squares.
    """
    counts = np.isfinite(errors).sum(axis=1)
    sums = np.nansum(np.square(errors, dtype=float), axis=1)[counts > 0]
    counts, n_trials = counts[counts > 0], len(sums)
    if n_trials == 0:
        return _NOTHING
    mean_square = sums.sum() / counts.sum()
    value = math.sqrt(mean_square)
    if n_trials == 1 or value == 0:
        return value, math.nan, math.nan
    spread = np.std(sums - mean_square * counts, ddof=1) * math.sqrt(n_trials) / sums.sum()
    factor = math.exp(stdtrit(n_trials - 1, 0.975) * spread / 2)
    return value, value / factor, value * factor


def proportion(count: int, total: int) -> Interval:
    """With Clopper and Pearson's interval, which also holds at counts of 0 and `total`."""
    if total == 0:
        return _NOTHING
    low = betaincinv(count, total - count + 1, 0.025) if count else 0.0
    high = betaincinv(count + 1, total - count, 0.975) if count < total else 1.0
    return count / total, float(low), float(high)


def mean(values: NDArray) -> Interval:
    """Of the finite ones among independent values."""
    values = values[np.isfinite(values)].astype(float)
    if values.size < 2:
        return (float(values[0]), math.nan, math.nan) if values.size else _NOTHING
    margin = stdtrit(values.size - 1, 0.975) * values.std(ddof=1) / math.sqrt(values.size)
    return float(values.mean()), float(values.mean() - margin), float(values.mean() + margin)


def columns(name: str, interval: Interval) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), interval, strict=True))
