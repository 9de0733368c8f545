"""The demo's picture: the rainbow with the users in it, and the spectrum that they send back."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rbdsp._files.output import output_file
from rbdsp._model.system import System

_COLOURS = colormaps["turbo_r"]


def save_picture(path: Path, system: System, samples: NDArray, users: NDArray, found: NDArray) -> None:
    figure = Figure(figsize=(9, 8), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=(5, 3))
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    scale = colors.Normalize(*(system.subcarrier_hz[[0, -1]] / 1e6))
    _draw_scene(top.add_subplot(projection="polar"), system, users, found, scale)
    _draw_spectrum(bottom.add_subplot(), system, samples, found, scale)
    with output_file(path, binary=True) as file:
        figure.savefig(file, dpi=130, format="png")


def _draw_scene(axes: Any, system: System, users: NDArray, found: NDArray, scale: colors.Normalize) -> None:
    reach_m = 1.3 * users["range_m"].max()
    beams_rad = system.codebook_rad
    edges_rad = np.concatenate([beams_rad[:1], (beams_rad[1:] + beams_rad[:-1]) / 2, beams_rad[-1:]])
    pale = 0.45 + 0.55 * _COLOURS(scale(system.subcarrier_hz / 1e6))[np.newaxis, :, :3]
    axes.pcolormesh(edges_rad, [0, reach_m], pale)
    axes.plot(users["angle_rad"], users["range_m"], "o", ms=13, mfc="white", mec="black", label="true user")
    axes.plot(found["angle_rad"], found["range_m"], "+", ms=9, mew=1.8, color="black", label="estimate")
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
    axes.figure.suptitle(f"One symbol: each of {system.n_subcarriers} subcarriers points its own way")
    axes.figure.legend(loc="upper right", bbox_to_anchor=(0.99, 0.92), frameon=False)


def _draw_spectrum(
    axes: Any, system: System, samples: NDArray, found: NDArray, scale: colors.Normalize
) -> None:
    offsets_mhz = system.subcarrier_hz / 1e6
    to_lowest = np.exp(2j * np.pi * system.carrier_index * np.arange(system.fft_size) / system.fft_size)
    power = np.abs(np.fft.fft(samples[0, 0] * to_lowest)[: system.n_subcarriers]) ** 2
    level_db = 10 * np.log10(np.maximum(power / power.max(), 1e-8))
    floor_db = np.percentile(level_db, 2)
    axes.vlines(
        offsets_mhz, floor_db, np.maximum(level_db, floor_db), colors=_COLOURS(scale(offsets_mhz)), lw=1.3
    )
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
