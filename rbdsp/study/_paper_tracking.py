"""The built-in studies of tracking: `highway`, `aircraft` and `serpentine`."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np

import rbdsp
from rbdsp._files.system_file import system_to_mapping
from rbdsp._model.system import System
from rbdsp.study import _statistics, _tracking_figures
from rbdsp.study._draws import Draw, trial_rng
from rbdsp.study._paper_sensing import SLOW_LIMIT_MPS
from rbdsp.study._plan import Arrays, Plan, Row
from rbdsp.study._scenes import Trial
from rbdsp.study._scoring import GROSS_LIMITS
from rbdsp.study._sensing_figures import PAPER_MUSIC
from rbdsp.study._tracking_figures import PER_SUBCARRIER, PERFECT_CSI

# A run holds 50 to 600 frames, so it stands for many trials.
_TRIALS_PER_RUN = 100
Scenario = Literal["highway", "aircraft", "serpentine"]

_DURATIONS_S = {"highway": 1.0, "aircraft": 0.5, "serpentine": 6.0}

_TRACKERS: dict[str, tuple[int, str, dict[str, Any]]] = {  # receive antennas, pilots, Tracker's options
    "SA1O-paper": (1, "ones", {"method": "sa1o"}),
    "SA2O-paper": (1, "ones", {"method": "sa2o"}),
    "MA1O-paper": (10, "ones", {"method": "ma1o"}),
    PAPER_MUSIC: (10, "ones", {"method": "ma1o", "angle_method": "root_music"}),
    "SA1O": (1, "ones", {"method": "sa1o", "prediction": False}),
    "SA2O": (1, "ones", {"method": "sa2o", "prediction": False, "max_speed_mps": 480.0}),
    "MA1O": (10, "ones", {"method": "ma1o", "prediction": False, "max_speed_mps": 480.0}),
    "ML-1": (1, "recommended", {"method": "ml", "prediction": True, "max_speed_mps": 480.0}),
    # Only the reference rate of these loops is used. It is slow to compute, hence the period.
    PERFECT_CSI: (1, "recommended", {"method": "ml", "period_s": 0.1}),
    PER_SUBCARRIER: (1, "recommended", {"method": "ml", "period_s": 0.1}),
}
_REFERENCES: dict[str, Literal["channel", "angle", "subcarrier"]] = {
    PERFECT_CSI: "channel",
    PER_SUBCARRIER: "subcarrier",
}
# The atomic norm cannot part the users at 40° and 45°, so it is run once, to show that.
_LINEAR_SCHEMES = ("SA2O", "MA1O", "ML-1", "SA2O-paper", PAPER_MUSIC)


@dataclasses.dataclass(frozen=True)
class _LoopExperiment:
    """Each trial is a whole closed-loop run, with its own noise and scattered paths."""

    scenario: Scenario
    scheme: str
    instants_per_frame: int
    rice_factor: float = math.inf

    @property
    def labels(self) -> Row:
        return {"rice_factor": self.rice_factor, "scheme": self.scheme}

    def count_trials(self, requested: int) -> int:
        return math.ceil(requested / _TRIALS_PER_RUN)

    def trials_per_job(self) -> int:
        return 1

    def _settings(self) -> tuple[int, str, dict[str, Any]]:
        n_rx, pilot_name, options = _TRACKERS[self.scheme]
        is_told = self.scheme == "SA2O-paper" and self.scenario == "highway"
        return n_rx, pilot_name, options | ({"max_speed_mps": SLOW_LIMIT_MPS} if is_told else {})

    def _tracker(self, n_users: int) -> Any:
        n_rx, pilot_name, options = self._settings()
        system = System(n_rx=n_rx)
        pilots = getattr(rbdsp.pilots, pilot_name)(system, 2 if options["method"] == "sa2o" else 1)
        if "-paper" not in self.scheme:
            return rbdsp.track.Tracker(system, pilots, **options)
        method = getattr(rbdsp.paper, options.pop("method"))
        return rbdsp.paper.SectorTracker(system, functools.partial(method, **options), n_users, pilots)

    def run(self, seed: int, trials: range) -> Arrays:
        (trial,) = trials
        users = rbdsp.track.scenario(self.scenario, _DURATIONS_S[self.scenario])
        tracker, is_perfect = self._tracker(len(users)), self.scheme in _REFERENCES
        sent = [tracker.next_pilots()]
        loop = rbdsp.track.closed_loop(
            tracker,
            users,
            instants_per_frame=self.instants_per_frame,
            rice_factor=self.rice_factor,
            perfect=_REFERENCES.get(self.scheme, "angle"),
            seed=int(trial_rng(seed, trial, Draw.USERS).integers(1 << 62)),
            on_frame=lambda *_: sent.append(tracker.next_pilots()),
        )
        bounds_rad = np.full(loop.track_id.shape, np.nan)
        for frame, truth in enumerate(loop.truth[:, 0] if trial == 0 and not is_perfect else ()):
            bounds_rad[frame] = rbdsp.bounds.crb(tracker.system, truth, sent[frame], 1.0)["angle_rad"]
        unknown = np.full(loop.rate.shape, np.nan)
        outcomes = {
            "time_s": loop.time_s,
            "rate": loop.perfect_rate if is_perfect else loop.rate,
            "loss": unknown if is_perfect else loop.loss,
            "angle_error_rad": unknown if is_perfect else loop.angle_error_rad,
            "angle_bound_rad": bounds_rad,
        }
        return {key: array[None] for key, array in outcomes.items()}

    def scenes(self, seed: int, trials: range) -> Iterator[Trial]:
        raise ValueError(
            f"the frames of {self.scenario} depend on the tracker; rbdsp.track.scenario gives its users"
        )

    def summarise(self, outcomes: Arrays) -> list[Row]:
        time_s = outcomes["time_s"][0]
        n_runs, n_frames, n_instants, n_users = outcomes["rate"].shape
        rows = []
        for user, frame, instant in np.ndindex(n_users, n_frames, n_instants):
            rate, loss, error_rad = (
                outcomes[key][:, frame, instant, user] for key in ("rate", "loss", "angle_error_rad")
            )
            row: Row = self.labels | {"user": user + 1}
            row["time_s"] = time_s[frame, instant]
            row["since_update_s"] = time_s[frame, instant] - time_s[frame, 0]
            row["runs"] = n_runs
            row["misses"] = int((np.isnan(error_rad) & np.isfinite(loss)).sum())
            row["gross_errors"] = int((np.abs(error_rad) > GROSS_LIMITS[0]).sum())
            row |= _statistics.columns("rate_bps_hz", _statistics.mean(rate))
            row |= _statistics.columns("loss_bps_hz", _statistics.mean(loss))
            row |= _statistics.columns("angle_rmse_deg", _statistics.rms(np.degrees(error_rad)[:, None]))
            bound_rad = math.nan if instant else outcomes["angle_bound_rad"][0, frame, user]
            rows.append(row | {"angle_bound_deg": math.degrees(bound_rad)})
        return rows

    def describe(self) -> dict[str, Any]:
        n_rx, pilots, options = self._settings()
        return dataclasses.asdict(self) | {
            "duration_s": _DURATIONS_S[self.scenario],
            "rice_factor": str(self.rice_factor),
            "system": system_to_mapping(System(n_rx=n_rx)),
            "tracker": {"pilots": pilots, **options},
            "trials_per_run": _TRIALS_PER_RUN,
        }


def highway_plan(trials: int, seed: int) -> Plan:
    experiments = [_LoopExperiment("highway", scheme, 10) for scheme in (*_LINEAR_SCHEMES, "MA1O-paper")]
    for rice_factor in (9.0, 4.0):
        experiments += [
            _LoopExperiment("highway", scheme, 1, rice_factor) for scheme in (*_LINEAR_SCHEMES, *_REFERENCES)
        ]
    return _plan("highway", "three cars at 45 to 55 m/s", experiments, trials, seed)


def aircraft_plan(trials: int, seed: int) -> Plan:
    experiments = [_LoopExperiment("aircraft", scheme, 10) for scheme in (*_LINEAR_SCHEMES, "MA1O-paper")]
    return _plan("aircraft", "three aircraft at 200 to 250 m/s", experiments, trials, seed)


def serpentine_plan(trials: int, seed: int) -> Plan:
    schemes = ("SA1O", "MA1O", "ML-1", "SA1O-paper", "MA1O-paper")
    experiments = [_LoopExperiment("serpentine", scheme, 5) for scheme in schemes]
    return _plan("serpentine", "one user at 15 m/s on a serpentine", experiments, trials, seed)


def _plan(name: str, users: str, experiments: list[_LoopExperiment], trials: int, seed: int) -> Plan:
    drawings: dict[str, Callable] = {
        name: getattr(_tracking_figures, name),
        f"{name}-ours": _tracking_figures.with_ours,
    }
    figures = {file: functools.partial(draw, users=users) for file, draw in drawings.items()}
    return Plan(name, "paper", experiments, figures, trials, seed)
