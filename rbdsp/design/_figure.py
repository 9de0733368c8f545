"""An assessment's picture."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rbdsp._model.system import System
from rbdsp.design._ambiguity import HALF_POWER

_SPAN_DB = 30
_LINE = "#0072B2"
_MATCH_COLOURS: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1}
_MOST_PIXELS = 400  # along an axis. Finer grids are pooled by their maximum, so that no narrow lobe vanishes


def draw(
    *,
    system: System,
    snr_db: float,
    range_m: float,
    angles_rad: NDArray,
    beams_db: NDArray,
    gain_db: NDArray,
    users: NDArray,
    matches: NDArray,
    offsets_m: NDArray,
    middle_matches: NDArray,
) -> Figure:
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplot_mosaic("BML;BML;BML;GAR;GAR", sharex=True)
    angles_deg, users_deg = np.degrees(angles_rad), np.degrees(users["angle_rad"])

    top_db = beams_db.max()
    colours = {"cmap": "viridis", "vmin": top_db - _SPAN_DB, "vmax": top_db}
    lit_db = np.maximum(beams_db.T, top_db - _SPAN_DB)
    _image(panels["B"], angles_deg, system.subcarrier_hz / 1e6, lit_db, "Gain (dB)", colours)
    panels["B"].set(title="Beams, out and back", ylabel="Offset from the carrier (MHz)")

    _image(panels["M"], angles_deg, users_deg, matches, "Match", _MATCH_COLOURS)
    panels["M"].set(title="Look-alike angles, at any range", ylabel="The user's angle (°)")

    # Out to twice the farthest place that could be taken for the user.
    reach_m = max(
        2 * np.abs(offsets_m[middle_matches.max(axis=0) >= HALF_POWER]).max(initial=0), np.ptp(offsets_m[:3])
    )
    near = np.abs(offsets_m) <= 1.5 * reach_m
    _image(panels["L"], angles_deg, offsets_m[near], middle_matches[:, near].T, "Match", _MATCH_COLOURS)
    title = f"Look-alikes of {users_deg[users.size // 2]:.0f}°, {range_m:.3g} m"
    panels["L"].set(title=title, ylabel="Offset in range (m)")

    panels["G"].plot(angles_deg, gain_db, color=_LINE)
    panels["G"].set(title="Gain over the whole band", ylabel="dB")
    panels["G"].set_ylim(max(gain_db.min() - 2, gain_db.max() - _SPAN_DB), gain_db.max() + 2)
    _bound(
        panels["A"], users_deg, np.degrees(users["angle_std_rad"]), f"Bound on angle at {snr_db:g} dB", "°"
    )
    _bound(panels["R"], users_deg, users["range_std_m"], f"Bound on range at {snr_db:g} dB", "m")
    for key, panel in panels.items():
        for edge_deg in np.degrees(system.coverage_rad):
            panel.axvline(edge_deg, color="0.6", ls="--", lw=0.8)
        panel.set(xlim=angles_deg[[0, -1]], xlabel="Angle (°)" if key in "GAR" else "")
        if key in "GAR":
            panel.grid(color="0.92")
    return figure


def _image(panel: Axes, x: NDArray, y: NDArray, values: NDArray, label: str, colours: dict[str, Any]) -> None:
    rows, columns = (np.arange(0, axis.size, -(-axis.size // _MOST_PIXELS)) for axis in (y, x))
    pooled = np.maximum.reduceat(np.maximum.reduceat(values, rows), columns, axis=1)
    mesh = panel.pcolormesh(x[columns], y[rows], pooled, rasterized=True, **colours)
    panel.figure.colorbar(mesh, ax=panel, label=label, aspect=30, pad=0.01)


def _bound(panel: Axes, angles_deg: NDArray, spread: NDArray, title: str, unit: str) -> None:
    panel.set(title=title, ylabel=f"Standard deviation ({unit})")
    usual = np.median(spread)
    if np.isfinite(usual):
        panel.plot(angles_deg, spread, ".-", ms=3, color=_LINE)
        panel.set_ylim(0, min(1.15 * spread[np.isfinite(spread)].max(), 6 * usual))
    else:
        panel.text(0.5, 0.5, "cannot be measured", ha="center", transform=panel.transAxes)
        panel.set_yticks([])
