"""Maximum likelihood on the physical echo: near users, short prefixes and small arrays."""

import numpy as np
import pytest

import rbdsp
from rbdsp import System, hardware, pilots, simulate
from rbdsp.beams import hardware_settings
from rbdsp.estimate import Estimator
from tests.physical_reference import physical_echo
from tests.scenes import STD_FIELDS, columns, equally_strong, trials

TABLE_I = System(model="physical", fft_size=1024)
LOOPED = TABLE_I.replace(cp_fraction=0)


def small_array(n_tx, model="physical", n_rx=1):
    return System(28e9, 120e3, 264, n_tx, n_rx, 36 / 512, (0.35, 2.79), 512, model=model, grid="integer")


def assert_at_the_bound(score):
    np.testing.assert_array_less(score.rms, 1.2)
    assert score.outliers <= 0.01
    assert score.bad_frames <= 0.02


def table_i_estimator(system):
    data = pilots.qpsk(system, 2, seed=3) if system.cp_fraction else None
    return Estimator(system, pilots=pilots.recommended(system), preceding=data)


@pytest.mark.parametrize("snr_db", [-35, -30])
@pytest.mark.parametrize("system", [LOOPED, TABLE_I], ids=["looped", "after data"])
def test_three_users_from_5_to_550_m(system, snr_db):
    scene = {"speed_mps": 100, "range_m": (5, 550), "place": equally_strong}
    assert_at_the_bound(trials(table_i_estimator(system), 3, 150, snr_db=snr_db, **scene).score())


@pytest.mark.parametrize("range_m", [(5, 40), (40, 550)])
@pytest.mark.parametrize("system", [LOOPED, TABLE_I], ids=["looped", "after data"])
def test_direct_sums_come_back_within_the_bound(system, range_m):
    scene = {"speed_mps": 100, "range_m": range_m, "place": equally_strong, "echo": physical_echo}
    score = trials(table_i_estimator(system), 3, 5, snr_db=-30, **scene).score()
    assert (score.outliers, score.bad_frames) == (0, 0)
    np.testing.assert_array_less(score.rms, 1.7)


@pytest.mark.parametrize(
    ("system", "n_symbols", "range_m"),
    [
        (System(60e9, 480e3, 200, 64, 2, 0.125, fft_size=256, model="physical"), 3, (3, 250)),
        (
            System(28e9, 120e3, 132, 32, 2, 0.0625, (0.5, 2.6), 256, model="physical", grid="integer"),
            6,
            (4, 900),
        ),
    ],
)
def test_direct_sums_on_two_antennas_and_several_symbols(system, n_symbols, range_m):
    sent = pilots.qpsk(system, 2 + n_symbols)
    estimator = Estimator(system, pilots=sent[2:], preceding=sent[:2], max_speed_mps=120)
    scene = {"range_m": range_m, "angle_rad": (0.6, 2.5), "min_separation_rad": 0.35, "place": equally_strong}
    assert_at_the_bound(
        trials(estimator, 3, 40, snr_db=-15, speed_mps=100, echo=physical_echo, **scene).score()
    )


def test_known_errors_of_the_transmitter_are_fitted():
    system = System(60e9, 480e3, 200, 64, 1, 0.125, fft_size=256, model="physical")
    ideal, rng = hardware_settings(system), np.random.default_rng(0)
    delays_s = ideal[0] + rng.uniform(0, 2e-12, 64)
    settings = {"delays_s": delays_s, "phases_rad": ideal[1] + rng.normal(0, 0.3, 64)}
    grid, users = pilots.qpsk(system), rbdsp.targets([0.9, 2.0], [4, 130], [60, -25])
    samples = physical_echo(system, users, grid, **settings) + simulate.echo(system, users[:0], grid, 1.0, 0)
    found = Estimator(system, pilots=grid, **settings)(samples)
    assert not found["flags"].any()
    np.testing.assert_array_less(np.abs(columns(found) - columns(users)), 5 * columns(found, STD_FIELDS))
    assert (Estimator(system, pilots=grid)(samples, 2)["range_std_m"] > 3 * found["range_std_m"]).all()


def test_the_papers_model_flags_a_physical_echo():
    grid = pilots.recommended(TABLE_I)
    samples = simulate.echo(TABLE_I, rbdsp.targets([1.0, 2.0], [20, 45], [30, -10]), grid, 100.0, 0)
    assert Estimator(TABLE_I.replace(model="paper"), pilots=grid)(samples)["flags"].all()


def test_the_preceding_symbols_change_without_planning():
    sent, users = pilots.qpsk(TABLE_I, 6), rbdsp.targets([1.0, 2.0], [80, 500], [30, -60])
    estimator = Estimator(TABLE_I, pilots=sent[2], preceding=sent[:2])
    samples = simulate.echo(TABLE_I, users, sent[5], 100.0, 0, sent[3:5])
    estimator.set_pilots(sent[5], sent[3:5])
    assert (
        estimator(samples).tobytes()
        == Estimator(TABLE_I, pilots=sent[5], preceding=sent[3:5])(samples).tobytes()
    )
    assert not estimator(samples)["flags"].any()
    estimator.set_pilots(sent[5], sent[:2])
    assert estimator(samples)["flags"].all()


def test_too_few_preceding_symbols_are_named_with_the_remedy():
    with pytest.warns(UserWarning, match="too few symbols.*Give 2 symbols"):
        Estimator(TABLE_I, preceding=pilots.qpsk(TABLE_I))


def test_deviations_cover_the_models_own_error():
    run = trials(table_i_estimator(TABLE_I), 1, 20, snr_db=60, speed_mps=100, range_m=(10, 550))
    score = run.score(in_stated_deviations=True)
    assert (score.outliers, score.bad_frames) == (0, 0)


@pytest.mark.parametrize("n_tx", [4, 6, 8, 12, 16, 32])
@pytest.mark.parametrize("model", ["paper", "physical"])
class TestSmallArrays:
    def estimator(self, n_tx, model):
        system = small_array(n_tx, model)
        return Estimator(system, pilots=pilots.recommended(system), max_speed_mps=60)

    def test_one_user(self, n_tx, model):
        score = trials(self.estimator(n_tx, model), 1, 100, snr_db=0, speed_mps=30, range_m=(2, 300)).score()
        assert (score.outliers, score.bad_frames) == (0, 0)
        np.testing.assert_array_less(score.rms, 1.2)

    def test_a_user_55_db_above_two_others(self, n_tx, model):
        def one_near(users, rng):
            equally_strong(users, rng)
            near = rng.integers(3)
            users["range_m"][near], users["gain"][near] = rng.uniform(2, 5), 10 ** (55 / 20)

        scene = {"range_m": (25, 300), "min_separation_rad": 0.3, "place": one_near}
        run = trials(self.estimator(n_tx, model), 3, 25, snr_db=-5, speed_mps=30, **scene)
        score = run.score(in_stated_deviations=True)
        # At a few angles a grating lobe falls at half the sample rate, where the model is good to only 40 dB.
        assert score.bad_frames <= (0.04 if model == "paper" else 0.08)
        assert score.silent == 0


def test_three_near_users_on_the_nr_grid_with_16_antennas():
    system = hardware.nr_system("120khz-100mhz", n_tx=16)
    estimator = Estimator(system, pilots=pilots.recommended(system), max_speed_mps=60)
    score = trials(estimator, 3, 300, snr_db=0, speed_mps=30, range_m=(2, 40)).score()
    assert score.bad_frames <= 0.02
    assert score.outliers <= 0.01


@pytest.mark.parametrize("n_tx", [4, 8, 16])
@pytest.mark.parametrize("fft_size", [584, 1024])
def test_noiseless_echoes_beyond_the_prefix_are_no_mismatch(n_tx, fft_size):
    system = System(n_tx=n_tx, fft_size=fft_size, model="physical")
    estimator = Estimator(system, pilots=pilots.recommended(system), max_speed_mps=60)
    assert trials(estimator, 1, 20, snr_db=200, speed_mps=30).score(in_stated_deviations=True).bad_frames == 0


def test_narrow_beams_that_straddle_two_changing_symbols():
    """Four subcarriers of two symbols' halves can hold twice the energy that they do on average."""
    system = System(28e9, 120e3, 132, 32, 2, 0.0625, (0.5, 2.6), 256, model="physical", grid="integer")
    sent = pilots.qpsk(system, 8)
    estimator = Estimator(system, pilots=sent[2:], preceding=sent[:2], max_speed_mps=120, max_range_m=1240)
    scene = {"range_m": (4, 900), "angle_rad": (0.6, 2.5), "min_separation_rad": 0.35, "speed_mps": 100}
    run = trials(estimator, 3, 10, snr_db=-15, echo=physical_echo, place=equally_strong, **scene)
    assert run.score().bad_frames == 0
