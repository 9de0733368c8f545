"""The Monte Carlo experiment: random scenes, one scheme, a list of SNRs."""

import dataclasses
import functools
import hashlib
import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

import rbdsp
from rbdsp._system import System
from rbdsp._system_file import system_to_mapping
from rbdsp._targets import TARGET_DTYPE
from rbdsp.study import _scoring
from rbdsp.study._plan import Arrays, Row, trial_rng

BASELINES = ("sasc", "masc")
METHODS = ("ml", "sa1o", "sa2o", "ma1o", *BASELINES)
PILOT_NAMES = ("ones", "qpsk", "recommended")

_SCENE_STREAM, _NOISE_STREAM = 0, 1
_SAMPLES_PER_JOB = 1 << 21
_BOUND_TRIALS = 1000  # a bound costs many times an estimate, and varies far less


@dataclasses.dataclass(frozen=True)
class Scene:
    """Where users are drawn from, uniformly. Their gains follow the radar equation."""

    n_users: int = 3
    angle_deg: tuple[float, float] = (30.0, 150.0)
    range_m: tuple[float, float] = (100.0, 250.0)
    velocity_mps: tuple[float, float] = (-150.0, 150.0)
    min_separation_deg: float = 10.0


@dataclasses.dataclass(frozen=True)
class Scheme:
    """What is sent, and what receives it."""

    method: str = "ml"
    pilots: str | bytes = "ones"  # a name, or a complex128 grid
    n_symbols: int = 1
    options: tuple[tuple[str, Any], ...] = ()  # keyword arguments of the receiver

    def pilot_grid(self, system: System) -> NDArray:
        if isinstance(self.pilots, bytes):
            return np.frombuffer(self.pilots, np.complex128).reshape(self.n_symbols, -1)
        return getattr(rbdsp.pilots, self.pilots)(system, self.n_symbols)

    def receiver(self, system: System) -> Any:
        """Made once for each thread, because planning costs as much as hundreds of frames."""
        return _receiver(self, system, threading.get_ident())


@functools.lru_cache(maxsize=32)
def _receiver(scheme: Scheme, system: System, _thread: int) -> Any:
    if scheme.method not in BASELINES:
        pilots = scheme.pilot_grid(system)
        return rbdsp.estimate.Estimator(system, scheme.method, pilots, **dict(scheme.options))
    if (scheme.method == "sasc") != (system.n_rx == 1):
        raise ValueError(f"sasc needs n_rx = 1 and masc more, got {scheme.method} with n_rx = {system.n_rx}")
    return rbdsp.baselines.BeamSweep(system, **dict(scheme.options))


@functools.lru_cache(maxsize=256)
def _draw_users(system: System, scene: Scene, seed: int, trials: range) -> NDArray[np.void]:
    users = np.empty((len(trials), scene.n_users), TARGET_DTYPE)
    for index, trial in enumerate(trials if scene.n_users else ()):
        users[index] = rbdsp.simulate.random_scene(
            system,
            scene.n_users,
            angle_rad=tuple(np.radians(scene.angle_deg)),
            range_m=scene.range_m,
            velocity_mps=scene.velocity_mps,
            min_separation_rad=math.radians(scene.min_separation_deg),
            rng=trial_rng(seed, trial, _SCENE_STREAM),
        )
    return users


@dataclasses.dataclass(frozen=True)
class AccuracyExperiment:
    """Every SNR meets the same scenes and the same noise, scaled. That smooths curves and saves time."""

    labels: Row  # the first columns of its rows
    system: System
    scene: Scene
    scheme: Scheme
    snrs_db: tuple[float, ...]
    known_count: bool = True
    with_bound: bool = True

    def count_trials(self, requested: int) -> int:
        return requested

    def trials_per_job(self) -> int:
        system = self.system
        if self.scheme.method in BASELINES:
            n_samples = math.prod(self.scheme.receiver(system).shape)
        else:
            n_samples = self.scheme.n_symbols * system.n_rx * system.fft_size
        return max(1, min(50, _SAMPLES_PER_JOB // n_samples))

    def run(self, seed: int, trials: range) -> Arrays:
        system, is_baseline = self.system, self.scheme.method in BASELINES
        receiver = self.scheme.receiver(system)
        # Scenes depend on the carrier alone, so most experiments can share them.
        users = _draw_users(system.replace(n_rx=1, n_subcarriers=2, fft_size=None), self.scene, seed, trials)
        if is_baseline:
            echo = receiver.echo
        else:
            pilots = self.scheme.pilot_grid(system)
            echo = functools.partial(rbdsp.simulate.echo, system, pilots=pilots)

        n_users, rng = self.scene.n_users, trial_rng(seed, trials.start, _NOISE_STREAM)
        if is_baseline:
            noise = np.stack([echo(users[0, :0], 1.0, rng) for _ in trials])
        else:
            shape = (len(trials), len(pilots), system.n_rx, 2 * system.fft_size)
            noise = rng.standard_normal(shape, np.float32).view(np.complex64) * math.sqrt(0.5)
        clean = np.zeros_like(noise)
        bounds = np.full((*users.shape, 3), np.nan)
        for index, scene in enumerate(users if n_users else ()):
            power_at_0_db = rbdsp.simulate.noise_power_for_snr(scene, 0.0)
            clean[index] = echo(scene)
            noise[index] *= math.sqrt(power_at_0_db)
            if self.with_bound and not is_baseline and trials[index] < _BOUND_TRIALS:
                bound = rbdsp.bounds.crb(system, scene, pilots, power_at_0_db)
                bounds[index] = np.stack([bound[field] for field in _scoring.FIELDS], axis=1)

        # Told the count, a receiver answers for every user. Otherwise a target beyond the main lobe is false.
        gate_cosine = math.inf if self.known_count else 4 / system.n_tx
        frames, scores = np.empty_like(noise), []
        for snr_db in self.snrs_db:
            np.multiply(noise, 10 ** (-snr_db / 20), out=frames)
            frames += clean
            found = receiver.batch(frames, n_users if self.known_count else None)
            scores.append(_scoring.score(users, found, gate_cosine))
        outcomes = {key: np.stack([score[key] for score in scores], axis=1) for key in scores[0]}
        return outcomes | {"bounds_at_0_db": bounds}

    def summarise(self, outcomes: Arrays) -> list[Row]:
        n_symbols = self.system.n_subcarriers if self.scheme.method in BASELINES else self.scheme.n_symbols
        rows = []
        for index, snr_db in enumerate(self.snrs_db):
            scores = {key: outcomes[key][:, index] for key in ("errors", "warned", "detections")}
            bounds = outcomes["bounds_at_0_db"][:_BOUND_TRIALS] * 10 ** (-snr_db / 20)
            row = {**self.labels, "snr_db": float(snr_db) if self.scene.n_users else math.nan}
            row["training_us"] = 1e6 * n_symbols * self.system.symbol_s
            rows.append(row | _scoring.summarise(**scores, bounds=bounds))
        return rows

    def describe(self) -> dict[str, Any]:
        scheme, pilots = self.scheme, self.scheme.pilots
        return {
            "labels": self.labels,
            "system": system_to_mapping(self.system),
            "scene": {**dataclasses.asdict(self.scene), "snr_db": self.snrs_db},
            "estimator": {
                "method": scheme.method,
                "pilots": pilots
                if isinstance(pilots, str)
                else f"sha256:{hashlib.sha256(pilots).hexdigest()}",
                "n_symbols": scheme.n_symbols,
                "known_count": self.known_count,
                **dict(scheme.options),
            },
        }
