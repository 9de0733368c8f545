"""The `street` study: beams with and without the radar, on random streets or on a ray tracer's paths."""

import dataclasses
import hashlib
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import rbdsp
from rbdsp._files.plot_text import plot_text
from rbdsp._files.system_file import system_to_mapping
from rbdsp._model.system import System
from rbdsp.study import _statistics, _style
from rbdsp.study._draws import Draw, trial_rng
from rbdsp.study._plan import Arrays, Row
from rbdsp.study._result import groups
from rbdsp.study._scenes import Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rbdsp.multipath import BeamResult, Scene

# The keys of [street] with their defaults, by the call that takes them.
SCENE = {"period_s": 0.01, "rcs_m2": 10.0}
TRACKER = {
    "max_speed_mps": 40.0,
    "max_range_m": 65.0,
    "max_targets": 24,
    "object_size_m": 5.0,
    "confirm": 3,
    "reject_static": False,
    "domain": "samples",
    "height_m": None,  # a random street's own
    "area": None,
}
LOOP = {
    "n_probes": 8,
    "report_frames": 8,
    "sweep_frames": 2,
    "report_std_db": 1.0,
    "power_w": 1.0,
    "comm_power_w": 1.0,
    "noise_figure_db": 10.0,
}
SUMMARY = {"first_frame": 24, "outage_bps_hz": 4.0}
DEFAULTS: dict[str, Any] = {"duration_s": 2.0, "n_symbols": 14} | SCENE | TRACKER | LOOP | SUMMARY

_PANELS = {
    "clear_rate_bps_hz": "rate in the clear (bit/s/Hz)",
    "blocked_rate_bps_hz": "rate when blocked (bit/s/Hz)",
    "outage": "share of frames in outage",
    "overhead": "share of time in overhead",
}


@dataclasses.dataclass(frozen=True)
class StreetExperiment:
    """Each trial is a whole closed-loop run with its own noise, and without `scene` its own street."""

    labels: Row
    system: System
    settings: dict[str, Any]
    scene: "Scene | None"

    def count_trials(self, requested: int) -> int:
        return requested

    def trials_per_job(self) -> int:
        return 1

    def run(self, seed: int, trials: range) -> Arrays:
        (trial,) = trials
        summary = self._loop(*self._scene(seed, trial), seed, trial).summary(**self._some(SUMMARY))
        return {name: summary[name][None] for name in summary.dtype.names or ()}

    def check(self) -> None:
        """Runs one frame, so that a bad setting is refused before the long run starts."""
        scene, tracking = self._scene(0, 0)
        if not (isinstance(first := self.settings["first_frame"], int) and 0 <= first < scene.n_frames):
            raise ValueError(
                f"first_frame must be one of the scene's {scene.n_frames}, from 0, got {first!r}"
            )
        line_of_sight = rbdsp.multipath.Scene(1e-5, 1e-7, 1.0, period_s=scene.period_s)
        self._loop(line_of_sight, tracking, 0, 0).summary(0, self.settings["outage_bps_hz"])

    def scenes(self, seed: int, trials: range) -> Iterator[Trial]:
        raise ValueError("a street study has scenes of paths; rbdsp.multipath gives them and their echoes")

    def summarise(self, outcomes: Arrays) -> list[Row]:
        schemes, rows = outcomes["scheme"][0].tolist(), []
        figures = {name: values for name, values in outcomes.items() if name != "scheme"}
        for state in "clear", "blocked":
            rates = outcomes[f"{state}_rate_bps_hz"]
            figures[f"{state}_loss_bps_hz"] = rates[:, [schemes.index("sweep")]] - rates
        for column, scheme in enumerate(schemes):
            rows.append(self.labels | {"scheme": scheme, "runs": len(outcomes["scheme"])})
            for name, values in figures.items():
                rows[-1] |= _statistics.columns(name, _statistics.mean(values[:, column]))
        return rows

    def describe(self) -> dict[str, Any]:
        paths = None if self.scene is None else hashlib.sha256(self.scene.paths.tobytes()).hexdigest()
        return {"system": system_to_mapping(self.system), "paths_sha256": paths} | self.settings

    def _some(self, keys: dict[str, Any]) -> dict[str, Any]:
        return {key: self.settings[key] for key in keys if self.settings[key] is not None}

    def _scene(self, seed: int, trial: int) -> tuple["Scene", dict[str, Any]]:
        """With the tracker's options for it."""
        if self.scene is not None:
            return self.scene, self._some(TRACKER)
        rng = trial_rng(seed, trial, Draw.USERS)
        street = rbdsp.multipath.Street.random(rng, duration_s=self.settings["duration_s"])
        tracking = {"height_m": street.height_m, "area": street.area} | self._some(TRACKER)
        return street.scene(self.system, **self._some(SCENE)), tracking

    def _loop(self, scene: "Scene", tracking: dict[str, Any], seed: int, trial: int) -> "BeamResult":
        pilots = rbdsp.pilots.qpsk(self.system, self.settings["n_symbols"])
        pilots[:] = pilots[0]
        tracker = rbdsp.track.Tracker(self.system, pilots, scene.period_s, fixed_pilots=True, **tracking)
        noise_seed = int(trial_rng(seed, trial, Draw.NOISE).integers(1 << 62))
        return rbdsp.multipath.closed_loop(tracker, scene, seed=noise_seed, **self._some(LOOP))


def draw(table: NDArray[np.void], title: str, keys: tuple[str, ...]) -> "Figure":
    """Each scheme's figures with their 95% intervals, at each point of the sweep."""
    figure, panels = _style.grid(plot_text(title), 2, 2)
    schemes = list(groups(table, "scheme"))
    points = ["\n".join(f"{key} = {row[key]}" for key in keys) for row in schemes[0][1]]
    for panel, (column, label) in zip(panels.flat, _PANELS.items(), strict=True):
        for index, ((scheme,), rows) in enumerate(schemes):
            places = np.arange(len(points)) + 0.6 * ((index + 0.5) / len(schemes) - 0.5)
            style = _style.curve_style(index, len(schemes), scheme) | {"linewidth": 0, "markersize": 5}
            _style.with_bars(panel, places, rows, column, style)
        ticks = range(0, len(points), math.ceil(len(points) / 3))
        panel.set_xticks(ticks, [plot_text(points[tick]) for tick in ticks])
        panel.set(ylabel=label, xlim=(-0.5, len(points) - 0.5))
        panel.margins(y=0.2)
    return _style.finish(figure, len(schemes))
