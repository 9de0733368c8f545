"""A closed loop's picture."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rbdsp._files.output import output_file
from rbdsp._files.plot_text import plot_text
from rbdsp.track._loop import LoopResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_NAMED_USERS = 10  # the colours repeat after that
_MAX_NAME_LENGTH = 24
_MAX_TRACK_DOTS = 60  # for each user, so that the true line shows between them


def plot_loop(
    result: LoopResult,
    path: str | os.PathLike[str] | None = None,
    *,
    names: Sequence[str] = (),
    title: str = "",
) -> "Figure":
    """Draw a closed loop's paths, angles, subcarriers, rates, losses and aiming errors.

    Parameters
    ----------
    result : LoopResult
        From `closed_loop`.
    path : path, optional
        A file to save the picture in. Its suffix gives the format.
    names : sequence of str
        The users' names, for the legend.
    title : str
        Shown as typed.

    Returns
    -------
    matplotlib.figure.Figure
        The picture.

    Examples
    --------
    >>> tracker = rbdsp.track.Tracker(rbdsp.System())
    >>> result = rbdsp.track.closed_loop(tracker, rbdsp.track.scenario("serpentine", 0.1))
    >>> figure = rbdsp.track.plot_loop(result, "loop.png", names=["cyclist"])
    """
    from matplotlib.figure import Figure

    if not isinstance(result, LoopResult):
        raise ValueError(f"result must be a LoopResult from closed_loop, got {type(result).__name__}")
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    (plane, rates), (angles, losses), (subcarriers, errors) = figure.subplots(3, 2)
    time_s = result.time_s.ravel()
    lines = []
    for user in range(result.truth.shape[-1]):
        style = {"color": f"C{user}", "linewidth": 1}
        truth = result.truth[..., user].ravel()
        position_m = truth["range_m"] * np.exp(1j * truth["angle_rad"])
        lines += plane.plot(position_m.real, position_m.imag, **style)
        start_m = position_m[np.isfinite(position_m)][:1]
        plane.plot(start_m.real, start_m.imag, "o", markersize=4, **style)
        angles.plot(time_s, np.degrees(truth["angle_rad"]), **style)
        rates.plot(time_s, result.rate[..., user].ravel(), **style)
        rates.plot(time_s, result.perfect_rate[..., user].ravel(), "k:", linewidth=1)
        losses.plot(time_s, result.loss[..., user].ravel(), **style)
        errors.plot(time_s, np.abs(np.degrees(result.angle_error_rad[..., user])).ravel(), alpha=0.8, **style)
    shown = result.tracks[result.tracks["frame"] % max(1, len(result.time_s) // _MAX_TRACK_DOTS) == 0]
    angles.plot(result.time_s[shown["frame"], 0], np.degrees(shown["angle_rad"]), "k.", markersize=2)
    subcarriers.step(result.time_s[:, 0], result.n_subcarriers, "k", where="post", linewidth=1)
    plane.plot(0, 0, "k^")

    plane.set(title="Paths from ●, and the array ▲", xlabel="x (m)", ylabel="y (m)")
    plane.set_aspect("equal", adjustable="datalim")
    angles.set(title="True angles (lines) and tracks (dots)", ylabel="angle (°)")
    subcarriers.set(title="Subcarriers switched on", ylabel="count", ylim=(0, None))
    rates.set(title="Rate, and that with perfect knowledge (dotted)", ylabel="bit/s/Hz")
    losses.set(title="Rate lost", ylabel="bit/s/Hz")
    losses.set_yscale("symlog", linthresh=0.01)
    losses.yaxis.set_major_formatter("{x:g}")
    losses.set_ylim(min(-0.001, losses.dataLim.ymin), max(0.01, 1.5 * losses.dataLim.ymax))
    errors.set(title="Error of the beam's aim", ylabel="error (°)")
    if np.isfinite(result.aim_rad).any():
        errors.set_yscale("log")
    for axes in (angles, subcarriers, rates, losses, errors):
        axes.set_xlabel("time (s)")
        axes.grid(alpha=0.3)

    labels = [plot_text(name[:_MAX_NAME_LENGTH]) for name in names[: min(len(lines), _MAX_NAMED_USERS)]]
    if labels:
        figure.legend(lines[: len(labels)], labels, loc="outside lower center", ncols=5)
    figure.suptitle(plot_text(title))
    if path is not None:
        with output_file(path, binary=True) as file:
            figure.savefig(file, format=Path(path).suffix[1:].lower() or "png", dpi=110)
    return figure
