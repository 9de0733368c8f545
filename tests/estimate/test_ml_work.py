"""The cap on ML's counted work, and batches on several threads."""

import pickle

import numpy as np
import pytest

from rbdsp import Flag, System, pilots, simulate
from rbdsp.estimate import Estimator
from tests.estimate.test_ml_clusters import in_one_lane
from tests.scenes import trials

SYSTEMS = {"paper": System(), "physical": System(model="physical", fft_size=1024), "array": System(n_rx=4)}


def estimator(system, **options):
    return Estimator(system, pilots=pilots.recommended(system), max_speed_mps=150, **options)


def hard_frames(system):
    """Lanes, vehicles and wrong pilots."""
    lanes, rng = trials(estimator(system), 3, 6, speed_mps=30, place=in_one_lane), np.random.default_rng(0)
    frames = list(lanes.frames)
    for users in trials(estimator(system), 3, 6).scenes:
        noise_power = simulate.noise_power_for_snr(users, -20)
        frames.append(
            simulate.echo(
                system, simulate.scatterers(users, rng=rng), lanes.estimator.pilots, noise_power, rng
            )
        )
        frames.append(simulate.echo(system, users, pilots.qpsk(system), noise_power, rng))
    return np.array(frames)


def works(chosen, frames):
    return np.array([(chosen(frame), chosen.last_work)[1] for frame in frames])


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
class TestOnEachSystem:
    def test_a_usual_frame_counts_as_one(self, system):
        chosen = estimator(system)
        assert np.median(works(chosen, trials(chosen, 3, 30, speed_mps=125).frames)) == pytest.approx(
            1, abs=0.3
        )

    def test_a_cap_stops_hard_frames_and_flags_them(self, system):
        free, capped, frames = estimator(system), estimator(system, max_work=3), hard_frames(system)
        needed = works(free, frames)
        assert needed.max() > 10
        assert works(capped, frames).max() <= 4
        for frame in frames[needed > 4]:
            found = capped(frame)
            assert len(found)
            assert (found["flags"] & Flag.ITERATION_LIMIT).all()

    def test_a_cap_that_is_not_reached_changes_nothing(self, system):
        frames = hard_frames(system)[:9]
        assert (
            estimator(system, max_work=1e4).batch(frames).tobytes()
            == estimator(system).batch(frames).tobytes()
        )

    def test_the_lowest_cap_gives_the_strongest_user(self, system):
        run = trials(estimator(system, max_work=0.01), 3, 10, range_m=(60, 250))
        for users, frame in zip(run.scenes, run.frames, strict=True):
            found, gains = run.estimator(frame), np.abs(users["gain"])
            assert (found["flags"] & Flag.ITERATION_LIMIT).all()
            nearest = np.abs(users["angle_rad"] - found["angle_rad"][np.abs(found["gain"]).argmax()])
            assert nearest.min() < 0.02
            assert gains[nearest.argmin()] > 0.7 * gains.max()

    @pytest.mark.parametrize("max_work", [None, 3])
    def test_threads_give_the_same_bits(self, system, max_work):
        chosen, frames = estimator(system, max_work=max_work), hard_frames(system)[:11]
        alone = chosen.batch(frames).tobytes()
        assert chosen.batch(frames, workers=3).tobytes() == alone
        assert pickle.loads(pickle.dumps(chosen)).batch(frames, workers=2).tobytes() == alone


def test_threads_follow_new_pilots():
    system = SYSTEMS["paper"]
    chosen, other = estimator(system), Estimator(system, pilots=pilots.qpsk(system), max_speed_mps=150)
    frames = trials(other, 3, 8).frames
    chosen.batch(frames, workers=2)
    chosen.set_pilots(other.pilots)
    assert chosen.batch(frames, workers=2).tobytes() == other.batch(frames).tobytes()


def test_threads_name_the_first_bad_frame():
    chosen = estimator(SYSTEMS["paper"])
    frames = trials(chosen, 1, 40).frames
    frames[[13, 35], 0, 0, 5] = np.nan
    with pytest.raises(ValueError, match=r"\b13\b"):
        chosen.batch(frames, workers=4)


@pytest.mark.parametrize("max_work", [0, -1, np.nan, "3"])
def test_a_bad_cap_is_refused(max_work):
    with pytest.raises(ValueError, match="max_work"):
        Estimator(System(), max_work=max_work)
