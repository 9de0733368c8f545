"""The built-in studies of beam training: `snr`, `overlap` and `roc`."""

import dataclasses
import functools
import itertools
from typing import Any

from rbdsp._system import System
from rbdsp.study import _figures
from rbdsp.study._accuracy import AccuracyExperiment, Scene, Scheme
from rbdsp.study._plan import Arrays, Plan, Row

AWAY_FROM_ENDFIRE, ALL_ANGLES = "30 to 150", "0 to 180"
_ANGLES_DEG = {AWAY_FROM_ENDFIRE: (30.0, 150.0), ALL_ANGLES: (0.0, 180.0)}
_VELOCITIES_MPS = {"low": (10.0, 150.0), "high": (180.0, 450.0)}

# One limit for low and high Doppler, Table I's for SA2O: a receiver is not told which it faces.
_FAST = (("max_speed_mps", 480.0),)
_SCHEMES = {  # receive antennas, and the scheme
    "SA1O": (1, Scheme("sa1o")),
    "SA2O": (1, Scheme("sa2o", n_symbols=2, options=_FAST)),
    "SA2O-R": (1, Scheme("sa2o", "recommended", 2, _FAST)),
    "MA1O": (10, Scheme("ma1o", options=_FAST)),
    "SASC": (1, Scheme("sasc")),
    "MASC": (10, Scheme("masc")),
    "ML-1": (1, Scheme("ml", "recommended", options=_FAST)),
    "ML-10": (10, Scheme("ml", "recommended", options=_FAST)),
}
_SNR_SCHEMES = ("SA1O", "SA2O", "MA1O", "SASC", "MASC", "ML-1", "ML-10")
_OVERLAP_SCHEMES = ("SA1O", "SA2O", "SA2O-R", "MA1O", "ML-1")
_ROC_SCHEMES = ("SA1O", "SA2O", "MA1O", "ML-1", "ML-10")
_LOW_DOPPLER_ONLY = ("SA1O", "SASC", "MASC")

_SNRS_DB = {
    AWAY_FROM_ENDFIRE: (-80, -75, -70, -65, -60, -55, -50, -45, -40, -30, -20, 0, 20),
    ALL_ANGLES: (-80, -70, -60, -50, -40, -20, 20),
}
OVERLAPS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
_ROC_SNRS_DB = (-80, -77, -71, -68, -65)
_ROC_RATES = (1e-3, 1e-2, 0.05, 0.3)
_NOISE_FRAMES_PER_TRIAL = 5


def snr_plan(trials: int, seed: int) -> Plan:
    experiments = []
    cases = itertools.product(_ANGLES_DEG, (1, 3), _VELOCITIES_MPS, _SNR_SCHEMES)
    for angles, n_users, doppler, name in cases:
        if doppler == "low" or name not in _LOW_DOPPLER_ONLY:
            n_rx, scheme = _SCHEMES[name]
            scene = Scene(n_users, _ANGLES_DEG[angles], velocity_mps=_VELOCITIES_MPS[doppler])
            labels = {"angles_deg": angles, "n_users": n_users, "doppler": doppler, "scheme": name}
            experiments.append(AccuracyExperiment(labels, System(n_rx=n_rx), scene, scheme, _SNRS_DB[angles]))
    figures = {
        "snr": functools.partial(_figures.snr, angles=AWAY_FROM_ENDFIRE),
        "snr-all-angles": functools.partial(_figures.snr, angles=ALL_ANGLES),
    }
    return Plan("snr", "paper", experiments, figures, trials, seed)


def overlap_plan(trials: int, seed: int) -> Plan:
    experiments = []
    for overlap, name, angles in itertools.product(OVERLAPS, _OVERLAP_SCHEMES, _ANGLES_DEG):
        n_rx, scheme = _SCHEMES[name]
        system = System.design(overlap, n_rx=n_rx)
        scene = Scene(1, _ANGLES_DEG[angles], velocity_mps=_VELOCITIES_MPS["low"])
        labels = {
            "angles_deg": angles,
            "scheme": name,
            "overlap": overlap,
            "n_subcarriers": system.n_subcarriers,
        }
        experiments.append(AccuracyExperiment(labels, system, scene, scheme, (10,), known_count=False))
    return Plan("overlap", "paper", experiments, {"overlap": _figures.overlap}, trials, seed)


def roc_plan(trials: int, seed: int) -> Plan:
    experiments = []
    for name, rate in itertools.product(_ROC_SCHEMES, _ROC_RATES):
        n_rx, scheme = _SCHEMES[name]
        scheme = dataclasses.replace(scheme, options=(*scheme.options, ("false_alarm", rate)))
        scene = Scene(1, velocity_mps=_VELOCITIES_MPS["low"])
        labels = {"scheme": name, "false_alarm_asked": rate}
        with_user = AccuracyExperiment(
            labels, System(n_rx=n_rx), scene, scheme, _ROC_SNRS_DB, known_count=False, with_bound=False
        )
        experiments.append(_OperatingPoint(with_user))
    return Plan("roc", "paper", experiments, {"roc": _figures.roc}, trials, seed)


@dataclasses.dataclass(frozen=True)
class _OperatingPoint:
    """One threshold, tried on frames with a user and on several times as many of noise alone."""

    with_user: AccuracyExperiment

    @property
    def _noise_alone(self) -> AccuracyExperiment:
        return dataclasses.replace(self.with_user, scene=Scene(n_users=0), snrs_db=(0,))

    def trials_per_job(self) -> int:
        return self.with_user.trials_per_job()

    def count_trials(self, requested: int) -> int:
        return requested

    def run(self, seed: int, trials: range) -> Arrays:
        frames = range(trials.start * _NOISE_FRAMES_PER_TRIAL, trials.stop * _NOISE_FRAMES_PER_TRIAL)
        noise = self._noise_alone.run(seed, frames)
        return self.with_user.run(seed, trials) | {f"noise_{key}": array for key, array in noise.items()}

    def summarise(self, outcomes: Arrays) -> list[Row]:
        noise = {key[len("noise_") :]: array for key, array in outcomes.items() if key.startswith("noise_")}
        (alone,) = self._noise_alone.summarise(noise)
        alarms = {"noise_frames": alone["trials"], "false_alarms": int((noise["detections"] > 0).sum())}
        alarms |= {key: value for key, value in alone.items() if key.startswith("false_alarm_rate")}
        kept = (*self.with_user.labels, "snr_db", "trials", "misses", "gross_errors")
        return [
            {key: value for key, value in row.items() if key in kept or key.startswith("detection_rate")}
            | alarms
            for row in self.with_user.summarise(outcomes)
        ]

    def describe(self) -> dict[str, Any]:
        return self.with_user.describe() | {"noise_frames_per_trial": _NOISE_FRAMES_PER_TRIAL}
