"""The estimators that the benchmarks time, with scenes whose answers have been checked."""

import dataclasses
import functools

import numpy as np

import rbdsp
from rbdsp._bench import timing
from rbdsp._bench.scenes import SNR_DB, random_scenes
from rbdsp.estimate import Estimator
from tests.scenes import columns

TABLE_I = rbdsp.System()


@dataclasses.dataclass(frozen=True)
class Case:
    label: str
    method: str
    n_rx: int = 1
    pilots: str = "ones"
    speed_mps: float = 450

    def estimator(self, system=TABLE_I, **options):
        system = system.replace(n_rx=self.n_rx)
        pilots = getattr(rbdsp.pilots, self.pilots)(system, 2 if self.method == "sa2o" else 1)
        return Estimator(system, self.method, pilots, self.speed_mps, **options)


SA1O = Case("SA1O, a symbol", "sa1o", speed_mps=150)
SA2O = Case("SA2O, a pair", "sa2o")
MA1O = Case("MA1O, 10 antennas", "ma1o", n_rx=10)
ML = Case("ML, 1 antenna", "ml", pilots="qpsk")
ML_ONES = Case("ML, 1 antenna, all ones", "ml", speed_mps=150)
ML_ARRAY = Case("ML, 10 antennas", "ml", n_rx=10, pilots="qpsk")
ML_ARRAY_ONES = Case("ML, 10 antennas, all ones", "ml", n_rx=10)
METHODS = [SA1O, SA2O, MA1O, ML, ML_ARRAY]


def case_id(case):
    return case.label.lower().replace(",", "").replace(" ", "_")


@functools.lru_cache(maxsize=4)
def checked_scenes(case, n_frames, n_users=3, system=TABLE_I, counted=True, least_found=0.95, **options):
    scenes = random_scenes(case.estimator(system, **options), n_users, n_frames, case.speed_mps)
    found = scenes.estimator.batch(scenes.frames, n_users if counted else None)
    assert scenes.share_found(found) >= least_found
    assert len(found) <= 1.05 * scenes.users.size
    return scenes


def bounds_of(scenes, snr_db=SNR_DB):
    """The Cramér-Rao bound on each user's angle, range and velocity: (n_frames · n_users, 3)."""
    system, pilots = scenes.estimator.system, scenes.estimator.pilots
    return np.concatenate(
        [columns(rbdsp.bounds.crb(system, u, pilots, 10 ** (-snr_db / 10))) for u in scenes.users]
    )


def assert_at_the_bound(scenes, found, snr_db=SNR_DB):
    errors = np.abs(columns(found) - columns(scenes.users.ravel())) / bounds_of(scenes, snr_db)
    assert np.mean(errors.max(axis=1) < 6) >= 0.95


def checked_loop(case, n_frames, n_users=3, counted=True, **options):
    scenes = checked_scenes(case, n_frames, n_users, counted=counted, **options)
    return timing.batch_loop(scenes.estimator, scenes.frames, n_users if counted else None)
