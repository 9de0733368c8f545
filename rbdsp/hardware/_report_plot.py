"""The picture of what a calibration learned."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.output import output_file
from rbdsp._model.system import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEAD_DB = -20.0  # lower gains are drawn here, and without their phase and delay
_MOST_LABELS, _MOST_NOTES = 8, 6


def draw_report(
    system: System,
    learned: Mapping[str, Any],
    places: NDArray[np.void],
    summary: str,
    notes: Sequence[str],
    path: str | os.PathLike[str] | None,
) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 7.5), layout="constrained")
    top, bottom = figure.subplots(2, 3)
    figure.suptitle(summary, x=0.01, ha="left", fontsize="medium")
    _draw_antennas(top, system, learned)
    _draw_channels(bottom[0], bottom[1], system, learned)
    _draw_misfits(bottom[2], places)
    if notes:
        shown = [textwrap.fill(note, 150) for note in notes[:_MOST_NOTES]]
        shown += [f"and {len(notes) - _MOST_NOTES} more"] * (len(notes) > _MOST_NOTES)
        figure.supxlabel("\n".join(shown), x=0.01, ha="left", fontsize="medium", color="C3")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    if path is not None:
        with output_file(path, binary=True) as file:
            figure.savefig(file, format=Path(path).suffix[1:] or "png")
    return figure


def _draw_antennas(panels: Sequence["Axes"], system: System, learned: Mapping[str, Any]) -> None:
    is_learned = learned["tx_gains"] is not None
    gains = learned["tx_gains"] if is_learned else np.ones(system.n_tx)
    delays_ns = learned["tx_delays_s"] * 1e9 if is_learned else np.zeros(system.n_tx)
    gains_db = 20 * np.log10(np.abs(gains) + 1e-30)
    is_dead = gains_db < _DEAD_DB
    curves = {
        "gain (dB)": np.maximum(gains_db, _DEAD_DB),
        "phase (°)": np.where(is_dead, np.nan, np.angle(gains, deg=True)),
        "delay (ns)": np.where(is_dead, np.nan, delays_ns),
    }
    for axes, (label, values) in zip(panels, curves.items(), strict=True):
        axes.bar(np.arange(system.n_tx), values, color=np.where(is_dead, "C3", "C7").tolist())
        axes.set(xlabel="transmit antenna", ylabel=f"error of {label}")
        axes.locator_params(axis="x", integer=True)


def _draw_channels(size: "Axes", phase: "Axes", system: System, learned: Mapping[str, Any]) -> None:
    responses, noise = learned["band_response"], learned["noise_powers"]
    if responses is None:
        responses = np.ones((system.n_rx, system.n_subcarriers))
    offsets_mhz = system.subcarrier_hz / 1e6
    for channel, response in enumerate(responses):
        if noise is None or np.isfinite(noise[channel]):
            phase_rad = np.unwrap(np.angle(response))
            phase_rad -= 2 * np.pi * np.rint(phase_rad.mean() / (2 * np.pi))
            size.plot(
                offsets_mhz, 20 * np.log10(np.abs(response)), f"C{channel % 10}", label=f"channel {channel}"
            )
            phase.plot(offsets_mhz, np.degrees(phase_rad), f"C{channel % 10}")
    size.set(xlabel="offset from the carrier (MHz)", ylabel="response: gain (dB)")
    phase.set(xlabel="offset from the carrier (MHz)", ylabel="response: phase (°)")
    if system.n_rx <= _MOST_LABELS:
        size.legend()


def _draw_misfits(axes: "Axes", places: NDArray[np.void]) -> None:
    for name, style in ("before", "C7s"), ("held_out", "C4^"), ("after", "C2o"):
        misfits = places[f"misfit_{name}"]
        if not np.isnan(misfits).all():
            axes.plot(
                np.degrees(places["angle_rad"]), 10 * np.log10(misfits), style, label=name.replace("_", " ")
            )
    axes.set(
        xlabel="the reflector's angle (°)", ylabel="misfit (dB)", xlim=(0, 180), xticks=range(0, 181, 30)
    )
    axes.set_ylim(top=0)
    axes.legend(ncols=3, loc="upper center", columnspacing=0.5, handletextpad=0)
