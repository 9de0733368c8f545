"""Frames of many symbols on the compact grid, against direct sums and the bound."""

from types import SimpleNamespace

import numpy as np
import pytest

import rbdsp
from tests.array_systems import NR
from tests.streets import LIMITS, MOVERS, SMALL, Radio, errors_over_bound, qpsk, slot_times_s, values, walls

# Any calibration gives a frame without a range limit to the same search.
NEUTRAL = SimpleNamespace(channel_gains=np.ones(2), range_offset_m=0.0, noise_powers=np.ones(2))
each_pilots = pytest.mark.parametrize("repeats", [True, False], ids=["repeated", "changing"])


def check_noise_free(radio, users, most_db, **options):
    found = radio.estimator(**options)(radio.echo(users))
    assert len(found) == len(users)
    assert radio.misfit_db(found, users) < most_db
    return found


@pytest.mark.parametrize("max_speed_mps", [2, 40, 150])
@pytest.mark.parametrize("max_range_m", [8, 65, 200])
@pytest.mark.parametrize("layout", ["whole", "comb", "gaps"])
def test_the_projection_holds_at_its_limits(max_speed_mps, max_range_m, layout):
    """A channel has no other error than the projection's. More would be fitted as extra targets."""
    system, pilots = NR.replace(n_tx=8, model="paper"), np.ones((48, NR.n_subcarriers))
    if layout == "comb":
        pilots[:, 1::2] = 0
    if layout == "gaps":
        pilots[10:14], pilots[30:39], pilots[:, 300:340] = 0, 0, 0
    users = rbdsp.targets(
        [0.7, 2.2], np.array([0.99, 0.05]) * max_range_m, np.array([0.99, -0.99]) * max_speed_mps, [1, 1j]
    )
    radio = Radio(system, pilots, "channel")
    check_noise_free(radio, users, -70, max_speed_mps=max_speed_mps, max_range_m=max_range_m)


@each_pilots
@pytest.mark.parametrize("model", ["paper", "physical"])
@pytest.mark.parametrize(
    ("n_subcarriers", "fft_size", "grid"),
    [(200, 256, "integer"), (200, 256, "centered"), (579, 579, "centered"), (202, 202, "centered")],
)
def test_gains_and_places_are_exact_without_noise(repeats, model, n_subcarriers, fft_size, grid):
    sizes = {"n_subcarriers": n_subcarriers, "fft_size": fft_size, "cp_fraction": fft_size // 8 / fft_size}
    system = SMALL.replace(model=model, grid=grid, **sizes)
    found = check_noise_free(Radio(system, 3 * qpsk(system, 24, repeats=repeats)), MOVERS, -55, **LIMITS)
    assert np.abs(found["gain"] - MOVERS["gain"]).max() < 3e-3


def test_every_variant_gives_the_same(simd):
    radio = Radio(SMALL, qpsk(SMALL, 32, repeats=True))
    frame = radio.noisy(radio.echo(radio.at_snr(MOVERS, 35)), 1)[0]
    found, narrowest = (radio.estimator(simd=name, **LIMITS)(frame) for name in (simd, "128"))
    assert len(found) == len(MOVERS)
    assert np.allclose(values(found), values(narrowest), atol=1e-3)


@each_pilots
def test_a_street_is_at_the_bound(repeats):
    radio = Radio(SMALL, qpsk(SMALL, 64, repeats=repeats))
    users = radio.at_snr(MOVERS, [25, 40, 55])
    clutter = radio.echo(radio.at_snr(walls(np.random.default_rng(1)), np.linspace(45, 70, 8)))
    estimator = radio.estimator(reject_static=True, **LIMITS)
    errors, stds, rows = errors_over_bound(radio, estimator, users, 60, clutter)
    assert (errors < 1.25).all()
    assert np.allclose(stds, 1, atol=0.2)
    assert np.mean(rows["flags"] != 0) < 0.05


@each_pilots
@pytest.mark.parametrize("snr_db", [75, 90])
def test_strong_echoes_go_on_to_the_full_samples(repeats, snr_db):
    """The grid alone would leave ghosts of the strong mover, above the weak one."""
    radio = Radio(SMALL, qpsk(SMALL, 32, repeats=repeats))
    users = radio.at_snr(MOVERS, [snr_db, 25, 40])
    errors, _, _ = errors_over_bound(radio, radio.estimator(**LIMITS), users, 12)
    assert (errors < 1.6).all()


def test_walls_beyond_the_prefix_leave_no_ghosts_under_changing_pilots():
    system = SMALL.replace(cp_fraction=18 / 256)
    radio, far = Radio(system, qpsk(system, 32)), walls(np.random.default_rng(2), 3, 150, 400)
    clutter = rbdsp.simulate.echo(system, radio.at_snr(far, 75), radio.pilots)
    users = radio.at_snr(MOVERS[[0, 2]], [25, 35])
    errors, _, _ = errors_over_bound(radio, radio.estimator(reject_static=True, **LIMITS), users, 12, clutter)
    assert (errors < 1.6).all()


@pytest.mark.parametrize("beyond_m", [1, 10, 25])
def test_a_mover_past_the_range_limit_is_not_listed(beyond_m):
    radio = Radio(SMALL, qpsk(SMALL, 32, repeats=True))
    outsider = radio.at_snr(rbdsp.targets(1.3, LIMITS["max_range_m"] + beyond_m, 17.0), 50)
    users = radio.at_snr(MOVERS[[0, 2]], 30)
    errors, _, _ = errors_over_bound(radio, radio.estimator(**LIMITS), users, 20, radio.echo(outsider))
    assert (errors < 1.5).all()


@each_pilots
@pytest.mark.parametrize("limit", [{"max_range_m": 65}, {"calibration": NEUTRAL}], ids=["limit", "no limit"])
def test_long_frames(repeats, limit):
    system = SMALL.replace(n_subcarriers=96, fft_size=128, n_tx=4)
    radio = Radio(system, qpsk(system, 400, repeats=repeats))
    users = radio.at_snr(MOVERS, [25, 35, 45])
    errors, _, _ = errors_over_bound(radio, radio.estimator(max_speed_mps=40, **limit), users, 12)
    assert (errors < 1.5).all()


def test_samples_of_reference_symbols():
    radio = Radio(SMALL, qpsk(SMALL, 16), symbol_times_s=5.0 + slot_times_s(SMALL, 8))
    check_noise_free(radio, MOVERS, -55, **LIMITS)


def test_a_phase_for_each_symbol_costs_no_more_work():
    pilots = qpsk(SMALL, 64, repeats=True)
    works = []
    for turns in 0, np.arange(64)[:, None] ** 2 * 0.137:
        radio = Radio(SMALL, pilots * np.exp(2j * np.pi * turns))
        estimator, users = radio.estimator(**LIMITS), radio.at_snr(MOVERS, 40)
        assert radio.misfit_db(estimator(radio.noisy(radio.echo(users), 1)[0]), users) < -30
        works.append(estimator.last_work)
    assert works[1] < 1.3 * works[0]


@pytest.mark.parametrize("domain", ["samples", "channel"])
@pytest.mark.parametrize("scale", [1e-25, 1, 1e20])
def test_snr_is_the_gain_over_one_samples_noise(domain, scale):
    radio = Radio(SMALL, 0.3 * qpsk(SMALL, 32), domain)
    users = radio.at_snr(MOVERS, 45)
    found = radio.estimator(**LIMITS)(radio.noisy(radio.echo(users), 1)[0] * np.float32(scale))
    assert np.allclose(found["gain"] / scale, users["gain"], rtol=0.15, atol=0)
    assert np.allclose(found["snr_db"], 20 * np.log10(np.abs(users["gain"])), atol=0.6)


@pytest.mark.parametrize(("n_symbols", "max_speed_mps"), [(10, 60), (14, 80), (28, 80), (64, 80)])
def test_the_noise_stays_as_it_was_with_many_nodes(n_symbols, max_speed_mps):
    radio = Radio(NR, qpsk(NR, n_symbols, repeats=True))
    frame = radio.noisy(radio.echo(radio.at_snr(MOVERS[:1], 45)), 1)[0]
    (found,) = radio.estimator(max_range_m=65, max_speed_mps=max_speed_mps)(frame)
    noise_db = 20 * np.log10(abs(found["gain"])) - found["snr_db"]
    assert abs(noise_db) < 0.3 + 7 / n_symbols


@pytest.mark.parametrize("gain", [1e-16, 1e16])
def test_channel_gains_of_any_size(gain):
    radio = Radio(SMALL, qpsk(SMALL, 16, repeats=True))
    frame = radio.noisy(radio.echo(radio.at_snr(MOVERS, 40)), 1)[0] * np.float32(1e3)
    known = SimpleNamespace(channel_gains=np.full(2, gain), range_offset_m=0.0)
    found, plain = radio.estimator(calibration=known, **LIMITS)(frame), radio.estimator(**LIMITS)(frame)
    assert np.allclose(values(found), values(plain), atol=1e-3)
    assert np.allclose(found["gain"] * gain, plain["gain"], rtol=1e-3)


@pytest.mark.parametrize(
    ("n_symbols", "options"),
    [
        (32, LIMITS),
        (32, {**LIMITS, "reject_static": True}),
        (16, {"max_speed_mps": 40, "calibration": NEUTRAL}),
    ],
    ids=["limits", "reject_static", "no range limit"],
)
def test_false_alarms_are_near_the_rate_asked(n_symbols, options):
    radio, n_frames, rate = Radio(SMALL, qpsk(SMALL, n_symbols, repeats=True)), 400, 0.1
    estimator = radio.estimator(false_alarm=rate, **options)
    found = estimator.batch(radio.noisy(np.zeros(estimator.frame_shape), n_frames))
    assert rate / 5 < len(set(found["frame"])) / n_frames < 1.5 * rate
