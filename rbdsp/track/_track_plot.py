"""A picture of tracks."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.plot_text import plot_text
from rbdsp.track._ground_plot import COLOURS, GREY, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIELDS = {"id", "time_s", "misses", "angle_rad", "range_m", "velocity_mps"}
_LEAST_SPANS = (1.0, 1.0, 1.0)  # degrees, metres and m/s, so that noise on a still user does not fill a panel


def plot_tracks(
    tracks: NDArray[np.void], path: str | os.PathLike[str] | None = None, *, title: str = ""
) -> "Figure":
    """Draw tracks in the array's plane, and their angles, ranges and velocities over time.

    The nine tracks with the most detections have a colour each, and the others are grey. Dots are frames with
    a detection, so a bare line is a track that coasts.

    Parameters
    ----------
    tracks : ndarray, shape (n_rows,)
        From `track_recording`, or the joined results of `Tracker.follow`.
    path : path, optional
        A file to save the picture in. Its suffix gives the format.
    title : str
        Shown as typed.

    Returns
    -------
    matplotlib.figure.Figure
        The picture.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> frames = [rbdsp.simulate.echo(system, rbdsp.targets(1.0, 150.0), None, 1.0, n) for n in range(5)]
    >>> tracker = rbdsp.track.Tracker(system, fixed_pilots=True)
    >>> tracks = np.concatenate(list(tracker.follow([(range(5), frames)])))
    >>> figure = rbdsp.track.plot_tracks(tracks, "tracks.png")
    """
    from matplotlib.figure import Figure

    if not isinstance(tracks, np.ndarray) or tracks.ndim != 1 or _FIELDS - set(tracks.dtype.names or ()):
        raise ValueError("tracks must be a 1-D array from track_recording or Tracker.follow, with time_s")
    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = figure.subplot_mosaic(
        [["plane", "angle (°)"], ["plane", "range (m)"], ["plane", "velocity (m/s)"]]
    )
    plane = panels.pop("plane")

    def draw(rows: NDArray[np.void], colour: str, line: str, label: str) -> None:
        style: dict[str, Any] = {
            "color": colour,
            "linestyle": line,
            "linewidth": 1,
            "marker": ".",
            "markersize": 4,
        }
        style["markevery"] = rows["misses"] == 0
        place_m = rows["range_m"] * np.exp(1j * rows["angle_rad"])
        plane.plot(place_m.real, place_m.imag, label=label, **style)
        if line:
            plane.plot(place_m.real[0], place_m.imag[0], "o", color=colour, fillstyle="none", markersize=9)
        columns = np.degrees(rows["angle_rad"]), rows["range_m"], rows["velocity_mps"]
        for axes, column in zip(panels.values(), columns, strict=True):
            axes.plot(rows["time_s"], column, **style)

    ids, hits = np.unique(tracks["id"][tracks["misses"] == 0], return_counts=True)
    named = np.sort(ids[np.argsort(-hits, kind="stable")[: len(COLOURS)]])
    if (others := tracks[~np.isin(tracks["id"], named)]).size:
        draw(others, GREY, "", "other tracks")
    for number, colour in zip(named, COLOURS, strict=False):
        draw(tracks[tracks["id"] == number], colour, "-", f"track {number}")

    plane.plot(0, 0, "k^", label="the array")
    plane.set(xlabel="along the array (m)", ylabel="broadside (m)", title="Paths, from the rings")
    plane.set_aspect("equal", adjustable="datalim")
    plane.grid(alpha=0.3)
    for (name, axes), least in zip(panels.items(), _LEAST_SPANS, strict=True):
        low, high = axes.get_ylim()
        margin = max(0, least - (high - low)) / 2
        axes.set(ylabel=name, ylim=(low - margin, high + margin))
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.3)
    axes.set_xlabel("time (s)")
    figure.legend(loc="outside lower center", ncols=6)
    figure.suptitle(plot_text(title if tracks.size else f"{title}\nNo tracks".strip()))
    if path is not None:
        save_figure(figure, path)
    return figure
