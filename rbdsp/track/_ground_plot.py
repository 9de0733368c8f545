"""A bird's-eye map of tracks."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._files.output import output_file
from rbdsp._files.plot_text import plot_text
from rbdsp._model.checks import finite_array, finite_number
from rbdsp._model.targets import Flag
from rbdsp.track import _inputs
from rbdsp.track._native import TRACK_DTYPE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")
GREY = "C7"
_ELLIPSE_DEVIATIONS = 2.45  # holds 95% in two dimensions
_ARROW_S = 0.5
_MARGIN_M = 4.0


def plot_ground(
    tracks: NDArray[np.void],
    path: str | os.PathLike[str] | None = None,
    *,
    beams_rad: ArrayLike | None = None,
    beamwidth_rad: float = 0.02,
    height_m: float = 0.0,
    area: ArrayLike | None = None,
    title: str = "",
    axes: "Axes | None" = None,
) -> "Figure":
    """Draw tracks on the ground, each with its id, its 95% ellipse, its next half second and a beam.

    A track that coasts has a hollow dot and a dashed ellipse. A ghost is a grey cross, with a dotted line to
    its source.

    Parameters
    ----------
    tracks : ndarray, shape (n_rows,)
        The rows of `Tracker.update`, with those of `Tracker.unlisted` if you like. Rows of frames before
        the last are drawn as trails.
    path : path, optional
        A file to save the picture in. Its suffix gives the format.
    beams_rad : array_like, optional
        Where the beams point; NaN is no beam. The default is one at each track that is no ghost.
    beamwidth_rad : float
        The width with which beams are drawn.
    height_m, area : optional
        The tracker's. From a mast, the trace of each of `beams_rad` on the ground is curved.
    title : str
        Shown as typed.
    axes : matplotlib.axes.Axes, optional
        To draw in, in place of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The picture.

    Examples
    --------
    >>> tracker = rbdsp.track.Tracker(rbdsp.System())
    >>> tracks = tracker.update_detections(rbdsp.targets([1.0, 2.0], [30.0, 20.0], 5.0))
    >>> figure = rbdsp.track.plot_ground(tracks, "ground.png")
    """
    from matplotlib.figure import Figure

    names = tracks.dtype.names or () if isinstance(tracks, np.ndarray) and tracks.ndim == 1 else ()
    if set(TRACK_DTYPE.names or ()) - set(names):
        raise ValueError("tracks must be a 1-D array of a Tracker's rows")
    height_m = finite_number("height_m", height_m, -_inputs.LARGEST_M, _inputs.LARGEST_M)
    half_width_rad = finite_number("beamwidth_rad", beamwidth_rad, 0, np.pi) / 2
    corners = None if area is None else _inputs.polygon(area)
    now = tracks[tracks["frame"] == tracks["frame"].max(initial=-1)]
    if beams_rad is None:
        beams = [(row["angle_rad"], row["range_m"], _colour(row)) for row in now if not _is_ghost(row)]
    else:
        aims_rad = np.array(beams_rad, float).ravel()
        aims_rad = finite_array("beams_rad", aims_rad[~np.isnan(aims_rad)])
        beams = [(aim_rad, 1.5 * tracks["range_m"].max(initial=_MARGIN_M), "gold") for aim_rad in aims_rad]

    axes = axes or Figure(figsize=(8, 5), layout="constrained").add_subplot()
    if corners is not None:
        axes.fill(*corners.T, facecolor="0.94", edgecolor="0.6", linewidth=0.8, zorder=0)
    for aim_rad, range_m, colour in beams:
        edges_m = [_trace_m(aim_rad + side * half_width_rad, range_m, height_m)[::side] for side in (1, -1)]
        if beams_rad is None:  # the user's range is known, and with it the one ray of the cone that matters
            edges_m = [edges_m[0][-1:], edges_m[1][:1], np.zeros((1, 2))]
        axes.fill(*np.concatenate(edges_m).T, color=colour, alpha=0.25, linewidth=0.6, zorder=1)
    for row in now:
        trail = tracks[tracks["id"] == row["id"]]
        axes.plot(trail["x_m"], trail["y_m"], color=_colour(row), linewidth=0.8, alpha=0.6)
        _draw_track(axes, row, now[now["id"] == row["source_id"]])
    axes.plot(0, 0, "k^", markersize=8)
    x_m, y_m = np.append(tracks["x_m"], 0), np.append(tracks["y_m"], 0)
    axes.set(
        xlim=(x_m.min() - _MARGIN_M, x_m.max() + _MARGIN_M), ylim=(-_MARGIN_M / 2, y_m.max() + _MARGIN_M)
    )
    axes.set(xlabel="x, along the array (m)", ylabel="y (m)", aspect="equal", title=plot_text(title))
    figure = axes.figure.figure
    if path is not None:
        save_figure(figure, path)
    return figure


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    with output_file(path, binary=True) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower() or "png", dpi=110)


def _is_ghost(row: np.void) -> bool:
    return bool(row["flags"] & Flag.GHOST)


def _colour(row: np.void) -> str:
    return GREY if _is_ghost(row) else COLOURS[row["id"] % len(COLOURS)]


def _trace_m(angle_rad: float, range_m: float, height_m: float) -> NDArray[np.float64]:
    """(n, 2): where the cone at this angle from the array's axis meets the ground, out to a range."""
    sine = max(abs(np.sin(angle_rad)), 1e-9)
    y_m = np.linspace(0, np.sqrt(max((range_m * sine) ** 2 - height_m**2, 0)), 24)
    slant_m = np.minimum(np.hypot(y_m, height_m) / sine, range_m)
    return np.c_[slant_m * np.cos(angle_rad), y_m]


def _draw_track(axes: "Axes", row: np.void, sources: NDArray[np.void]) -> None:
    x_m, y_m, colour, coasts = row["x_m"], row["y_m"], _colour(row), row["misses"] > 0
    turn_rad = np.linspace(0, 2 * np.pi, 48)
    lag_rad = np.arccos(np.clip(row["xy_correlation"], -1, 1))
    axes.plot(
        x_m + _ELLIPSE_DEVIATIONS * row["x_std_m"] * np.cos(turn_rad),
        y_m + _ELLIPSE_DEVIATIONS * row["y_std_m"] * np.cos(turn_rad - lag_rad),
        color=colour,
        linewidth=1.2,
        linestyle="--" if coasts else "-",
        label=f"ellipse {row['id']}",
    )
    if _is_ghost(row):
        axes.plot(x_m, y_m, "x", color=colour)
        axes.plot([x_m, *sources["x_m"]], [y_m, *sources["y_m"]], ":", color=colour, linewidth=1)
        return
    axes.plot(x_m, y_m, "o", color=colour, markersize=5, fillstyle="none" if coasts else "full")
    ahead_m = x_m + _ARROW_S * row["vx_mps"], y_m + _ARROW_S * row["vy_mps"]
    arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0, "clip_box": axes.bbox}
    axes.annotate("", ahead_m, (x_m, y_m), arrowprops=arrow).set_in_layout(False)
    axes.annotate(str(row["id"]), (x_m, y_m), (6, 9), textcoords="offset points", fontsize=9)
