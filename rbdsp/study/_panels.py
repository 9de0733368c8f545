"""The panels that figures of accuracy are made of."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp.study._style import REFERENCE, with_bars

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNITS = {"angle": ("deg", "°"), "velocity": ("mps", "m/s"), "range": ("m", "m")}  # in the paper's order


def rmse(
    panel: "Axes", x: NDArray, rows: NDArray, name: str, style: dict[str, Any], bars: bool = True
) -> None:
    unit, symbol = UNITS[name]
    column, shown = f"{name}_rmse_{unit}", rows.copy()
    # The few users found under the threshold are a biased sample; the CSV still has their errors.
    for suffix in ("", "_low", "_high"):
        shown[column + suffix][(rows["detection_rate"] < 0.5) | (rows[column] == 0)] = np.nan
    if bars:
        with_bars(panel, x, shown, column, style)
    else:
        panel.plot(x, shown[column], **style)
    if np.isfinite(shown[column]).any():
        panel.set_yscale("log")
    panel.set_ylabel(f"{name.capitalize()} RMSE ({symbol})")


def median(panel: "Axes", x: NDArray, rows: NDArray, name: str, style: dict[str, Any]) -> None:
    unit, symbol = UNITS[name]
    panel.plot(x, np.where(rows["detection_rate"] < 0.5, np.nan, rows[f"{name}_median_{unit}"]), **style)
    panel.set(yscale="log", ylabel=f"Median {name} error ({symbol})")


def bound(panel: "Axes", x: NDArray, rows: NDArray, name: str, label: str = "Cramér-Rao bound") -> None:
    values = rows[f"{name}_bound_{UNITS[name][0]}"]
    if np.isfinite(values).any():
        panel.plot(x, values, label=label, marker="_" * (len(x) == 1), **REFERENCE)


def failures(panel: "Axes", x: NDArray, rows: NDArray, style: dict[str, Any]) -> None:
    users = np.where(rows["users"] > 0, rows["users"], np.nan)
    panel.plot(x, 100 * (rows["misses"] + rows["gross_errors"]) / users, **style)
    panel.set_yscale("symlog", linthresh=1, linscale=0.5)
    panel.set_yticks([0, 1, 10, 100], ["0", "1", "10", "100"])
    panel.set(ylim=(-0.25, 160), ylabel="Missed or grossly wrong (%)")
