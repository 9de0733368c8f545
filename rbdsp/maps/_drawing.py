"""The maps as a picture."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._files.output import output_file
from rbdsp._files.plot_text import plot_text
from rbdsp._model.checks import symbol_times
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, Domain, System
from rbdsp._model.targets import checked_targets
from rbdsp.maps._matched_filter import PowerMaps, power_maps
from rbdsp.maps._residual import residual

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rbdsp.hardware import Calibration

_DYNAMIC_RANGE_DB = 40.0  # of a row's colours, at most
_LEAST_RANGE_DB = 20.0  # so that noise alone looks flat
_MARGIN = 1.5  # the axes reach this many times the farthest and the fastest target


def draw(
    system: System,
    samples: ArrayLike,
    found: NDArray[np.void],
    pilots: ArrayLike | None = None,
    *,
    objects: NDArray[np.void] | None = None,
    max_range_m: float | None = None,
    max_speed_mps: float | None = None,
    title: str = "",
    path: str | os.PathLike[str] | None = None,
    preceding: ArrayLike | None = None,
    reject_static: bool = False,
    background: ArrayLike | None = None,
    calibration: "Calibration | None" = None,
    delays_s: ArrayLike | None = None,
    phases_rad: ArrayLike | None = None,
    domain: Domain = "samples",
    symbol_times_s: ArrayLike | None = None,
) -> "Figure":
    """Draw a frame's range-angle and range-Doppler maps with the detections, above those of its residual.

    Levels are in dB over the residual's mean power, which is the noise power after a good fit.

    Parameters
    ----------
    system : System
        The radar.
    samples : array_like, shape (n_symbols, n_rx, fft_size)
        One frame, with the cyclic prefix removed. A channel's last axis is n_subcarriers.
    found : ndarray, shape (n_targets,)
        The estimator's points for that frame.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        What was sent. The default is one symbol of ones.
    objects : ndarray, shape (n_objects,), optional
        The result of `rbdsp.estimate.group`, to mark as well.
    max_range_m, max_speed_mps : float, optional
        The ends of the axes. By default they fit the detections.
    title : str
        Shown as typed.
    path : path, optional
        A file to save the picture in. Its suffix gives the format.
    preceding, reject_static, background, calibration, delays_s, phases_rad, domain, symbol_times_s
        What the `Estimator` was given, as for `residual`.

    Returns
    -------
    matplotlib.figure.Figure
        The picture.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(1.0, 150.0, 40.0), noise_power=1e4, rng=0)
    >>> figure = rbdsp.maps.draw(system, samples, rbdsp.estimate.ml(system, samples), path="maps.png")
    """
    from matplotlib.figure import Figure

    points = checked_targets(found, "found")
    centres = None if objects is None else checked_targets(objects, "objects")
    sent: dict[str, Any] = {"preceding": preceding, "domain": domain, "symbol_times_s": symbol_times_s}
    radio = {
        "background": background,
        "calibration": calibration,
        "delays_s": delays_s,
        "phases_rad": phases_rad,
    }
    fit_options: dict[str, Any] = {**sent, **radio, "reject_static": reject_static}
    whole = residual(system, samples, points[:0], pilots, **fit_options)
    left = residual(system, samples, points, pilots, **fit_options)
    times_s = symbol_times(symbol_times_s, len(whole))
    duration_s = (len(whole) - 1) * system.symbol_s if times_s is None else times_s[-1]
    axes_options: dict[str, Any] = {
        "max_range_m": _reach_m(system, points) if max_range_m is None and len(points) else max_range_m,
        "max_speed_mps": (
            _reach_mps(system, points, duration_s) if max_speed_mps is None and len(points) else max_speed_mps
        ),
        **sent,
        "range_offset_m": 0.0 if calibration is None else calibration.range_offset_m,
    }
    noise_power = max(float(np.mean(np.abs(left.astype(complex)) ** 2)), 1e-300)

    figure = Figure(figsize=(12, 8.5), layout="constrained")
    rows = figure.subplots(2, 2, sharex="col", sharey=True)
    for row, frame, name in zip(
        rows, (whole, left), ("The frame", "The residual after the fit"), strict=True
    ):
        _draw_row(row, power_maps(system, frame, pilots, **axes_options), noise_power, name)
    for axes, across in zip(rows[0], ("angle_rad", "velocity_mps"), strict=True):
        unit = np.degrees(1) if across == "angle_rad" else 1
        style = {"linestyle": "", "fillstyle": "none", "scalex": False, "scaley": False}
        axes.plot(unit * points[across], points["range_m"], marker="o", c="red", label="detection", **style)
        if centres is not None:
            axes.plot(
                unit * centres[across],
                centres["range_m"],
                marker="s",
                ms=14,
                c="white",
                label="object",
                **style,
            )
    rows[0, 0].legend(loc="upper right", facecolor="0.7")
    rows[1, 0].set_xlabel("angle (°)")
    rows[1, 1].set_xlabel("velocity towards the radar (m/s)")
    if title:
        figure.suptitle(plot_text(title), wrap=True)
    if path is not None:
        with output_file(path, binary=True) as file:
            figure.savefig(file, format=Path(path).suffix[1:].lower() or "png", dpi=110)
    return figure


def _reach_m(system: System, points: NDArray[np.void]) -> float:
    """Room for the detections, and for the width of their peaks, which the delay lines or the band set."""
    peak_m = max(system.delay_spread_s * SPEED_OF_LIGHT_MPS / 2, 4 * system.range_resolution_m)
    return min(_MARGIN * points["range_m"].max() + peak_m / 2, system.max_range_m)


def _reach_mps(system: System, points: NDArray[np.void], duration_s: float) -> float:
    peak_mps = system.speed_per_subcarrier_mps / (1 + duration_s * system.spacing_hz)
    fastest_mps = system.speed_per_subcarrier_mps * system.n_subcarriers
    return min(_MARGIN * np.abs(points["velocity_mps"]).max() + 2 * peak_mps, fastest_mps)


def _draw_row(row: Any, maps: PowerMaps, noise_power: float, name: str) -> None:
    levels_db = [
        10 * np.log10(power / noise_power + 1e-30) for power in (maps.range_angle, maps.range_doppler)
    ]
    top_db = max(_LEAST_RANGE_DB, levels_db[0].max())
    scale = {"vmin": max(0, top_db - _DYNAMIC_RANGE_DB), "vmax": top_db, "rasterized": True}
    across = np.degrees(maps.angle_rad), maps.velocity_mps
    for axes, cells, level_db, kind in zip(row, across, levels_db, ("angle", "Doppler"), strict=True):
        mesh = axes.pcolormesh(cells, maps.range_m, level_db, **scale)
        axes.set(title=f"{name}: range-{kind}", xlim=cells[[0, -1]], ylim=maps.range_m[[0, -1]])
    row[0].set_ylabel("range (m)")
    row[0].figure.colorbar(mesh, ax=row, label="dB over the residual's mean power")
