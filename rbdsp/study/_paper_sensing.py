"""The built-in studies of beam training: `snr`, `overlap` and `roc`."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any

from rbdsp import paper
from rbdsp._model.system import System
from rbdsp.study import _sensing_figures
from rbdsp.study._accuracy import AccuracyExperiment
from rbdsp.study._plan import Arrays, Drawing, Plan, Row
from rbdsp.study._scenes import Scene, Trial
from rbdsp.study._schemes import Scheme
from rbdsp.study._sensing_figures import LOWEST_PAPER_SNR_DB, PAPER_SCHEMES
from rbdsp.study._user_method import UserMethod

AWAY_FROM_ENDFIRE, ALL_ANGLES = "30 to 150", "0 to 180"
_ANGLES_DEG = {AWAY_FROM_ENDFIRE: (30.0, 150.0), ALL_ANGLES: (0.0, 180.0)}
_VELOCITIES_MPS = {"low": (10.0, 150.0), "high": (180.0, 450.0)}

# The paper's SA2O is told that its users are slow, which leaves one Doppler candidate. Without that, all-ones
# pilots cannot give the paper's figures at small overlap factors.
SLOW_LIMIT_MPS = 155.0
# rbdsp's methods have one limit for low and high Doppler, Table I's for SA2O.
_FAST = (("max_speed_mps", 480.0),)
_SCHEMES = {  # receive antennas, and the scheme
    "SA1O-paper": (1, Scheme(UserMethod(paper.sa1o))),
    "SA2O-paper": (1, Scheme(UserMethod(paper.sa2o), n_symbols=2)),
    "MA1O-paper": (10, Scheme(UserMethod(paper.ma1o))),
    "SA1O": (1, Scheme("sa1o")),
    "SA2O": (1, Scheme("sa2o", n_symbols=2, options=_FAST)),
    "SA2O-slow": (1, Scheme("sa2o", n_symbols=2, options=(("max_speed_mps", SLOW_LIMIT_MPS),))),
    "SA2O-R": (1, Scheme("sa2o", "recommended", 2, _FAST)),
    "MA1O": (10, Scheme("ma1o", options=_FAST)),
    "SASC": (1, Scheme("sasc")),
    "MASC": (10, Scheme("masc")),
    "ML-1": (1, Scheme("ml", "recommended", options=_FAST)),
    "ML-10": (10, Scheme("ml", "recommended", options=_FAST)),
}
_SNR_SCHEMES = ("SA1O", "SA2O", "MA1O", "SASC", "MASC", "ML-1", "ML-10", *PAPER_SCHEMES)
_OVERLAP_SCHEMES = ("SA1O", "SA2O", "SA2O-R", "MA1O", "ML-1", *PAPER_SCHEMES, "SA2O-slow")
_ROC_SCHEMES = ("SA1O", "SA2O", "MA1O", "ML-1", "ML-10")
_LOW_DOPPLER_ONLY = ("SA1O", "SA1O-paper", "SASC", "MASC")

_SNRS_DB = {
    AWAY_FROM_ENDFIRE: (-80, -75, -70, -65, -60, -55, -50, -45, -40, -30, -20, 0, 20),
    ALL_ANGLES: (-80, -70, -60, -50, -40, -20, 20),
}
OVERLAPS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
_ROC_SNRS_DB = (-80, -77, -71, -68, -65)
_ROC_RATES = (1e-3, 1e-2, 0.05, 0.3)
_NOISE_FRAMES_PER_TRIAL = 5


def _scheme(name: str, doppler: str) -> tuple[int, Scheme]:
    n_rx, scheme = _SCHEMES[name]
    is_told = name == "SA2O-paper" and doppler == "low"
    return n_rx, _with_option(scheme, "max_speed_mps", SLOW_LIMIT_MPS) if is_told else scheme


def _with_option(scheme: Scheme, key: str, value: object) -> Scheme:
    return dataclasses.replace(scheme, options=(*scheme.options, (key, value)))


def snr_plan(trials: int, seed: int) -> Plan:
    experiments = []
    cases = itertools.product(_ANGLES_DEG, (1, 3), _VELOCITIES_MPS, _SNR_SCHEMES)
    for angles, n_users, doppler, name in cases:
        if doppler == "low" or name not in _LOW_DOPPLER_ONLY:
            (n_rx, scheme), snrs_db = _scheme(name, doppler), _SNRS_DB[angles]
            if name in PAPER_SCHEMES:  # hundreds of times slower than the others
                snrs_db = tuple(
                    snr_db for snr_db in snrs_db if snr_db >= LOWEST_PAPER_SNR_DB and snr_db % 10 == 0
                )
            scene = Scene(n_users, _ANGLES_DEG[angles], velocity_mps=_VELOCITIES_MPS[doppler])
            labels = {"angles_deg": angles, "n_users": n_users, "doppler": doppler, "scheme": name}
            experiments.append(AccuracyExperiment(labels, System(n_rx=n_rx), scene, scheme, snrs_db))
    figures = {}
    for name, angles in ("snr", AWAY_FROM_ENDFIRE), ("snr-all-angles", ALL_ANGLES):
        figures[name] = functools.partial(_sensing_figures.snr_as_in_paper, angles=angles)
        figures[f"{name}-ours"] = functools.partial(_sensing_figures.snr_with_ours, angles=angles, n_users=3)
    figures["snr-ours-one-user"] = functools.partial(figures["snr-ours"], n_users=1)
    figures["snr-medians"] = functools.partial(figures["snr-all-angles"], medians=True)
    return Plan("snr", "paper", experiments, figures, trials, seed)


def overlap_plan(trials: int, seed: int) -> Plan:
    experiments: list[AccuracyExperiment] = []
    for overlap, name, angles in itertools.product(OVERLAPS, _OVERLAP_SCHEMES, _ANGLES_DEG):
        n_rx, scheme = _scheme(name, "low")
        system = System.design(overlap, n_rx=n_rx)
        scene = Scene(1, _ANGLES_DEG[angles], velocity_mps=_VELOCITIES_MPS["low"])
        labels = {
            "angles_deg": angles,
            "scheme": name,
            "overlap": overlap,
            "n_subcarriers": system.n_subcarriers,
        }
        if name in ("SA1O-paper", "SA2O-paper"):
            plain = _with_option(scheme, "detector", "plain")
            experiments.append(_CountedApart(labels, system, scene, plain, (10,)))
        else:
            experiments.append(AccuracyExperiment(labels, system, scene, scheme, (10,), known_count=False))
    figures: dict[str, Drawing] = {
        "overlap": _sensing_figures.overlap_as_in_paper,
        "overlap-ours": functools.partial(_sensing_figures.overlap_with_ours, angles=AWAY_FROM_ENDFIRE),
        "overlap-beams": lambda _: _sensing_figures.overlapping_beams(),
    }
    return Plan("overlap", "paper", experiments, figures, trials, seed)


class _CountedApart(AccuracyExperiment):
    """Errors from the highest peak, and the count from the detector.

    Scoring the best of several peaks would use the truth to choose among them.
    """

    def run(self, seed: int, trials: range) -> Arrays:
        counting = dataclasses.replace(self, known_count=False, with_bound=False)
        counts = AccuracyExperiment.run(counting, seed, trials)["detections"]
        return super().run(seed, trials) | {"detections": counts}


def roc_plan(trials: int, seed: int) -> Plan:
    experiments = []
    for name, rate in itertools.product(_ROC_SCHEMES, _ROC_RATES):
        n_rx, scheme = _SCHEMES[name]
        scheme = _with_option(scheme, "false_alarm", rate)
        scene = Scene(1, velocity_mps=_VELOCITIES_MPS["low"])
        labels = {"scheme": name, "false_alarm_asked": rate}
        with_user = AccuracyExperiment(
            labels, System(n_rx=n_rx), scene, scheme, _ROC_SNRS_DB, known_count=False, with_bound=False
        )
        experiments.append(_OperatingPoint(with_user))
    return Plan("roc", "paper", experiments, {"roc": _sensing_figures.roc}, trials, seed)


@dataclasses.dataclass(frozen=True)
class _OperatingPoint:
    """One threshold, tried on frames with a user and on several times as many of noise alone."""

    with_user: AccuracyExperiment

    @property
    def labels(self) -> Row:
        return self.with_user.labels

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

    def scenes(self, seed: int, trials: range) -> Iterator[Trial]:
        return self.with_user.scenes(seed, trials)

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
