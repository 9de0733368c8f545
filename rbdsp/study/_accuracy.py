"""The Monte Carlo experiment: random scenes, one scheme, a list of SNRs."""

import dataclasses
import functools
import hashlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import rbdsp
from rbdsp._files.system_file import system_to_mapping
from rbdsp._model.system import System
from rbdsp.study import _link, _scoring
from rbdsp.study._draws import Draw, trial_rng
from rbdsp.study._plan import Arrays, Row
from rbdsp.study._scenes import Options, Scene, Trial, built_radio
from rbdsp.study._schemes import BASELINES, Scheme

_SAMPLES_PER_JOB = 1 << 21
_BOUND_TRIALS = 1000  # a bound costs many times an estimate, and varies far less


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
    faults: Options | None = None  # a Radio's arguments; None is ideal hardware
    link: _link.Link | None = None

    @property
    def _is_baseline(self) -> bool:
        return self.scheme.method in BASELINES

    def count_trials(self, requested: int) -> int:
        return requested

    def trials_per_job(self) -> int:
        system = self.system
        if self._is_baseline:
            n_samples = math.prod(self.scheme.receiver(system).shape)
        else:
            n_samples = self.scheme.n_symbols * system.n_rx * system.fft_size
        return max(1, min(50, _SAMPLES_PER_JOB // n_samples))

    def run(self, seed: int, trials: range) -> Arrays:
        system, scene = self.system, self.scene
        receiver = self.scheme.receiver(system, self.faults)
        users, powers_at_0_db = self._users(seed, trials)
        half_beam = _scoring.half_beam_cosine(system)
        # Told the count, a receiver answers for every user. Otherwise a target beyond the main lobe is false.
        gate_cosine = math.inf if self.known_count else 4 * half_beam + scene.reach_cosine()
        beam_cosine = half_beam + scene.reach_cosine()
        scores = []
        for frames in self._frames(seed, trials):
            found = receiver.batch(frames, scene.n_users if self.known_count else None)
            if self.scheme.object_size_m is not None:
                found = rbdsp.estimate.group(found, self.scheme.object_size_m)
            scores.append(_scoring.score(users, found, gate_cosine, beam_cosine))
        outcomes = {key: np.stack([score[key] for score in scores], axis=1) for key in scores[0]}
        if self.link is not None:
            outcomes |= self.link.run(system, users, outcomes["errors"][..., 0], seed, trials)
        return outcomes | {"bounds_at_0_db": self._bounds(users, powers_at_0_db, trials)}

    def scenes(self, seed: int, trials: range) -> Iterator[Trial]:
        users, powers_at_0_db = self._users(seed, trials)
        sent = {} if self._is_baseline else self.scheme.sent(self.system)
        for snr_db, frames in zip(self.snrs_db, self._frames(seed, trials), strict=True):
            for trial, truth, power, frame in zip(trials, users, powers_at_0_db, frames, strict=True):
                labels, noise_power = {**self.labels, "snr_db": snr_db}, power * 10 ** (-snr_db / 10)
                pilots, preceding, times_s = (
                    sent[key].copy() if key in sent else None
                    for key in ("pilots", "preceding", "symbol_times_s")
                )
                yield Trial(
                    labels,
                    trial,
                    self.system,
                    truth.copy(),
                    pilots,
                    preceding,
                    noise_power,
                    frame.copy(),
                    self.scheme.domain,
                    times_s,
                )

    def _users(self, seed: int, trials: range) -> tuple[NDArray[np.void], list[float]]:
        """(n_trials, n_users), and each trial's noise power at 0 dB."""
        users = self.scene.users(self.system, seed, trials)
        if not users.size:
            return users, [1.0] * len(trials)
        if self.faults is not None:
            # A radio's leakage, clutter and full scale are gains too. They are relative to the weakest user.
            users = users.copy()
            users["gain"] /= np.abs(users["gain"]).min(axis=1, keepdims=True)
        return users, [rbdsp.simulate.noise_power_for_snr(scene, 0.0) for scene in users]

    def _frames(self, seed: int, trials: range) -> Iterator[NDArray[np.complex64]]:
        """All trials' frames, for each SNR in turn."""
        system, (users, powers_at_0_db) = self.system, self._users(seed, trials)
        reflectors = [
            self.scene.reflectors(each, seed, trial) for trial, each in zip(trials, users, strict=True)
        ]
        if self.faults is not None:  # clipping and rounding act on the sum of echo and noise
            echo = functools.partial(built_radio(system, self.faults).echo, **self.scheme.sent(system))
            for snr_db in self.snrs_db:
                rng = trial_rng(seed, trials.start, Draw.NOISE)
                powers = np.multiply(powers_at_0_db, 10 ** (-snr_db / 10))
                pairs = zip(reflectors, powers, strict=True)
                yield np.stack([echo(users=each, noise_power=power, rng=rng) for each, power in pairs])
            return

        if self._is_baseline:
            echo = self.scheme.receiver(system).echo
        else:
            echo = functools.partial(rbdsp.simulate.echo, system, **self.scheme.sent(system))
        rng = trial_rng(seed, trials.start, Draw.NOISE)
        noise = np.stack([echo(users=users[0, :0], noise_power=1.0, rng=rng) for _ in trials])
        noise *= np.sqrt(powers_at_0_db).astype(np.float32).reshape(-1, 1, 1, 1)
        clean, frames = np.stack([echo(users=each) for each in reflectors]), np.empty_like(noise)
        for snr_db in self.snrs_db:
            np.multiply(noise, 10 ** (-snr_db / 20), out=frames)
            frames += clean
            yield frames

    def _bounds(self, users: NDArray, powers_at_0_db: list[float], trials: range) -> NDArray[np.float64]:
        """Those of point users and ideal hardware."""
        bounds = np.full((*users.shape, 3), np.nan)
        if self.with_bound and users.size and not (self._is_baseline or self.scene.n_scatterers):
            sent = self.scheme.sent(self.system)
            for index in range(min(len(trials), _BOUND_TRIALS - trials.start)):
                bound = rbdsp.bounds.crb(self.system, users[index], noise_power=powers_at_0_db[index], **sent)
                bounds[index] = np.stack([bound[field] for field in _scoring.FIELDS], axis=1)
        return bounds

    def summarise(self, outcomes: Arrays) -> list[Row]:
        n_symbols = self.system.n_subcarriers if self._is_baseline else self.scheme.n_symbols
        times_s = self.scheme.symbol_times_s
        duration_us = (
            1e6 * n_symbols * self.system.symbol_s
            if times_s is None
            else 1e6 * (times_s[-1] + self.system.symbol_s)
        )
        rows = []
        for index, snr_db in enumerate(self.snrs_db):
            scores = {key: outcomes[key][:, index] for key in ("errors", "warned", "detections")}
            bounds = outcomes["bounds_at_0_db"][:_BOUND_TRIALS] * 10 ** (-snr_db / 20)
            is_defined = self.scene.n_users or self.faults is not None
            row = {**self.labels, "snr_db": float(snr_db) if is_defined else math.nan}
            row["training_us"] = duration_us
            row |= _scoring.summarise(**scores, bounds=bounds)
            if self.link is not None:
                row |= _link.summarise(outcomes["rate"][:, index], outcomes["perfect_rate"])
            rows.append(row)
        return rows

    def describe(self) -> dict[str, Any]:
        settings = {
            "labels": self.labels,
            "system": _described(self.system),
            "scene": {**self.scene.describe(), "snr_db": self.snrs_db},
            "estimator": {**self.scheme.describe(), "known_count": self.known_count},
        }
        if self.faults is not None:
            settings["radio"] = dict(self.faults)
        if self.link is not None:
            settings["channel"] = dataclasses.asdict(self.link)
        return settings


def _described(system: System) -> dict[str, Any]:
    """As in a system file, but a pattern is only a digest: each point would repeat its megabytes."""
    bare: dict[str, Any] = {}
    digests = {}
    for side, array in ("tx", system.tx), ("rx", system.rx):
        if array is not None and array.pattern is not None:
            bare[side] = rbdsp.Array(array.positions_m, array.delays_s, array.weights, array.combine)
            digests[side] = hashlib.sha256(b"".join(part.tobytes() for part in array.pattern)).hexdigest()
    mapping = system_to_mapping(system.replace(**bare))
    for side, digest in digests.items():
        mapping[side]["pattern"] = f"sha256:{digest}"
    return mapping
