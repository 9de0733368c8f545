"""The demo's picture: a symbol's rainbow and the spectrum that its users send back, beside a street."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rbdsp._cli.demo_street import MOVER_SNRS_DB, Street
from rbdsp._files.output import output_file
from rbdsp._model.system import System

_COLOURS = colormaps["turbo_r"]
_TRUTH: dict[str, Any] = {"marker": "o", "ls": "", "ms": 13, "mfc": "white", "mec": "black"}
_ESTIMATE: dict[str, Any] = {"marker": "+", "ls": "", "ms": 9, "mew": 1.8, "color": "black"}
_WALL: dict[str, Any] = {"marker": "s", "ls": "", "ms": 7, "color": "dimgray"}


def save_picture(
    path: Path, system: System, samples: NDArray, users: NDArray, found: NDArray, street: Street
) -> None:
    figure = Figure(figsize=(18, 8), layout="constrained")
    grid = figure.add_gridspec(2, 2, height_ratios=(5, 3))
    symbol, frame = (figure.add_subfigure(grid[0, side]).add_subplot(projection="polar") for side in (0, 1))
    spectrum, speeds = (figure.add_subfigure(grid[1, side]).add_subplot() for side in (0, 1))
    title = f"One symbol: each of {system.n_subcarriers} subcarriers points its own way"
    _draw_scene(symbol, system, users, found, users[:0], title)
    _draw_spectrum(spectrum, system, samples, found)
    title = "A 5G NR radio's frame: movers among walls"
    _draw_scene(frame, street.system, street.movers, street.found, street.walls, title)
    _draw_speeds(speeds, street)
    with output_file(path, binary=True) as file:
        figure.savefig(file, dpi=110, format="png")


def _band_colours(system: System) -> NDArray:
    return np.asarray(_COLOURS(np.linspace(0, 1, system.n_subcarriers)))


def _draw_scene(
    axes: Any, system: System, users: NDArray, found: NDArray, walls: NDArray, title: str
) -> None:
    reach_m = max(1.3 * users["range_m"].max(), 1.1 * walls["range_m"].max(initial=0))
    beams_rad = system.codebook_rad
    edges_rad = np.concatenate([beams_rad[:1], (beams_rad[1:] + beams_rad[:-1]) / 2, beams_rad[-1:]])
    pale = 0.45 + 0.55 * _band_colours(system)[np.newaxis, :, :3]
    axes.pcolormesh(edges_rad, [0, reach_m], pale)
    axes.plot(users["angle_rad"], users["range_m"], label="true user", **_TRUTH)
    axes.plot(found["angle_rad"], found["range_m"], label="estimate", **_ESTIMATE)
    if len(walls):
        axes.plot(walls["angle_rad"], walls["range_m"], label="wall", **_WALL)
    for target in found:
        axes.annotate(
            f"{np.degrees(target['angle_rad']):.2f}°, {target['range_m']:.1f} m\n"
            f"{target['velocity_mps']:+.1f} m/s",
            (target["angle_rad"], target["range_m"]),
            xytext=(0, 11),
            textcoords="offset points",
            ha="center",
            fontsize=9,
        )
    axes.set(thetamin=0, thetamax=180, rmax=reach_m)
    axes.yaxis.set_major_formatter("{x:g} m")
    axes.grid(color="white", linewidth=0.6)
    axes.set_in_layout(False)
    axes.set_position((0.0, -0.31, 1.0, 1.52))  # the empty lower half of the disc falls outside the panel
    axes.figure.suptitle(title)
    axes.figure.legend(loc="upper right", bbox_to_anchor=(0.99, 0.92), frameon=False)


def _draw_speeds(axes: Any, street: Street) -> None:
    for rows, style in (street.walls, _WALL), (street.movers, _TRUTH), (street.found, _ESTIMATE):
        axes.plot(rows["range_m"], rows["velocity_mps"], **style)
    for (name, snr_db), mover in zip(MOVER_SNRS_DB.items(), street.movers, strict=True):
        place = mover["range_m"], mover["velocity_mps"]
        axes.annotate(f"{name}, {snr_db} dB", place, xytext=(11, -3), textcoords="offset points", fontsize=9)
    axes.margins(0.15)
    axes.set_xlim(left=0)
    axes.set(
        xlabel="range (m)",
        ylabel="velocity towards the radar (m/s)",
        title="What stands still is rejected: only the movers are listed",
    )


def _draw_spectrum(axes: Any, system: System, samples: NDArray, found: NDArray) -> None:
    offsets_mhz = system.subcarrier_hz / 1e6
    to_lowest = np.exp(2j * np.pi * system.carrier_index * np.arange(system.fft_size) / system.fft_size)
    power = np.abs(np.fft.fft(samples[0, 0] * to_lowest)[: system.n_subcarriers]) ** 2
    level_db = 10 * np.log10(np.maximum(power / power.max(), 1e-8))
    floor_db = np.percentile(level_db, 2)
    axes.vlines(offsets_mhz, floor_db, np.maximum(level_db, floor_db), colors=_band_colours(system), lw=1.3)
    for target in found:
        place = np.interp(system.subcarrier_at(target["angle_rad"]), np.arange(offsets_mhz.size), offsets_mhz)
        peak_db = level_db[np.argsort(np.abs(offsets_mhz - place))[:5]].max()
        axes.text(place, peak_db + 1, f"{np.degrees(target['angle_rad']):.1f}°", ha="center", fontsize=9)
    axes.set(
        xlim=offsets_mhz[[0, -1]],
        ylim=(floor_db, 7),
        xlabel=f"offset from the {system.carrier_hz / 1e9:g} GHz carrier (MHz)",
        ylabel="echo power (dB)",
        title="Each user reflects the subcarriers that point at it",
    )
