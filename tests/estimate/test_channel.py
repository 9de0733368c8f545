"""Channel estimates and resource grids, against direct sums and the bound."""

import numpy as np
import pytest

import rbdsp
from rbdsp.estimate import Estimator, Flag
from tests.array_reference import C
from tests.streets import LIMITS, MOVERS, SMALL, Radio, errors_over_bound, qpsk, slot_times_s, values, walls

WIDTH = SMALL.n_subcarriers
SYMBOLS, SUBCARRIERS = np.ogrid[:32, :WIDTH]
QAM = np.random.default_rng(0).choice([-3, -1, 1, 3], (32, WIDTH, 2)) @ [1, 1j] / np.sqrt(10)
LAYOUTS = {
    "estimates": (np.ones((32, WIDTH)), None),
    "comb": (np.ones((32, 1)) * (SUBCARRIERS % 4 == 1), None),
    "staggered comb": (1.0 * ((SUBCARRIERS + SYMBOLS) % 4 == 0), None),
    "resource grid": (QAM, None),
    "silent slots": (qpsk(SMALL, 32) * (SYMBOLS % 14 < 9), None),
    "reference symbols": (qpsk(SMALL, 16) * (SUBCARRIERS % 2 == 0), 3.0 + slot_times_s(SMALL, 8)),
}
each_layout = pytest.mark.parametrize("layout", LAYOUTS)


def radio_of(layout, system=SMALL):
    pilots, times_s = LAYOUTS[layout]
    return Radio(system, pilots, "channel", times_s)


@each_layout
@pytest.mark.parametrize(
    "system", [SMALL, SMALL.replace(model="paper", grid="centered")], ids=lambda s: s.model
)
def test_gains_and_places_are_exact_without_noise(layout, system):
    radio = radio_of(layout, system)
    found = radio.estimator(**LIMITS)(radio.echo(MOVERS))
    assert len(found) == len(MOVERS)
    assert radio.misfit_db(found, MOVERS) < -55


@each_layout
def test_movers_among_walls_are_at_the_bound(layout):
    radio = radio_of(layout)
    users = radio.at_snr(MOVERS, [25, 40, 55])
    users["velocity_mps"][1] = 19  # clear of the clutter filter, which the bound does not know
    clutter = radio.echo(radio.at_snr(walls(np.random.default_rng(1)), np.linspace(45, 70, 8)))
    errors, stds, rows = errors_over_bound(
        radio, radio.estimator(reject_static=True, **LIMITS), users, 50, clutter
    )
    assert (errors < 1.3).all()
    assert np.allclose(stds, 1.05, atol=0.25)
    assert np.mean(rows["flags"] != 0) < 0.05


@pytest.mark.parametrize("layout", ["comb", "staggered comb", "silent slots"])
def test_what_was_not_sent_is_ignored(layout):
    """A real grid holds other users' data there."""
    radio = radio_of(layout)
    frame = radio.noisy(radio.echo(radio.at_snr(MOVERS, 35)), 1)[0]
    is_sent, estimator = radio.pilots[:, None] != 0, radio.estimator(**LIMITS)
    clean, busy = estimator(frame * is_sent), estimator(np.where(is_sent, frame, 100 * frame))
    assert len(clean) == len(MOVERS)
    assert np.array_equal(clean, busy)


def test_a_combs_zeros_may_be_rounded():
    radio = radio_of("comb")
    frame = radio.noisy(radio.echo(radio.at_snr(MOVERS, 35)), 1)[0]
    rounded = Estimator(SMALL, pilots=radio.pilots + 1e-17, domain="channel", **LIMITS)
    assert np.array_equal(rounded(frame), radio.estimator(**LIMITS)(frame))


def test_silent_symbols_and_times_say_the_same():
    radio = radio_of("silent slots")
    frame, sent = radio.noisy(radio.echo(radio.at_snr(MOVERS, 35)), 1)[0], np.flatnonzero(radio.pilots.any(1))
    timed = Radio(SMALL, radio.pilots[sent], "channel", sent * SMALL.symbol_s)
    found = timed.estimator(**LIMITS)(frame[sent])
    assert len(found) == len(MOVERS)
    assert np.allclose(values(found), values(radio.estimator(**LIMITS)(frame)), atol=2e-3)


def one_mover(radio, range_m, velocity_mps, **options):
    user = radio.at_snr(rbdsp.targets(1.2, range_m, velocity_mps), 40)
    (found,) = radio.estimator(**options)(radio.noisy(radio.echo(user), 1)[0])
    return found


@pytest.mark.parametrize(("max_range_m", "is_ambiguous"), [(None, True), (400, True), (300, False)])
def test_a_comb_flags_ranges_that_it_cannot_tell_apart(max_range_m, is_ambiguous):
    """Every fourth subcarrier repeats after 312 m."""
    found = one_mover(radio_of("comb"), 40, 10, max_speed_mps=40, max_range_m=max_range_m)
    assert bool(found["flags"] & Flag.RANGE_AMBIGUOUS) == is_ambiguous
    assert found["range_m"] == pytest.approx(40, abs=0.5)


def test_a_staggered_comb_tells_those_ranges_apart():
    found = one_mover(radio_of("staggered comb"), 500, 10, max_speed_mps=40)
    assert found["flags"] == 0
    assert found["range_m"] == pytest.approx(500, abs=0.5)


@pytest.mark.parametrize(("symbols", "is_ambiguous"), [((2,), True), ((2, 11), False)])
def test_times_flag_speeds_that_they_cannot_tell_apart(symbols, is_ambiguous):
    """One symbol a slot repeats after 41 m/s."""
    times_s = slot_times_s(SMALL, 8, symbols)
    found = one_mover(Radio(SMALL, np.ones((len(times_s), WIDTH)), "channel", times_s), 40, 15, **LIMITS)
    assert bool(found["flags"] & Flag.DOPPLER_AMBIGUOUS) == is_ambiguous
    assert is_ambiguous or found["velocity_mps"] == pytest.approx(15, abs=0.2)


def test_the_default_speed_limit_has_no_aliases():
    estimator = Estimator(
        SMALL, pilots=np.ones((8, WIDTH)), domain="channel", symbol_times_s=np.arange(8) * 1e-3
    )
    assert estimator.max_speed_mps == pytest.approx(C / SMALL.carrier_hz / 4e-3)


def test_one_symbol_has_no_velocity():
    found = one_mover(Radio(SMALL, np.ones((1, WIDTH)), "channel"), 40, 0, **LIMITS)
    assert found["flags"] & Flag.DOPPLER_AMBIGUOUS
    assert found["velocity_std_mps"] > 20
    assert found["range_m"] == pytest.approx(40, abs=0.5)


@pytest.mark.parametrize(
    ("domain", "shape", "message"),
    [
        (
            "channel",
            (4, 2, 256),
            r'\(4, 2, 200\), got \(4, 2, 256\); keep only the subcarriers.*domain="samples"',
        ),
        ("samples", (4, 2, 200), 'domain="channel"'),
        ("channel", (200, 2, 4), "transposed"),
        ("channel", (3, 4, 2, 200), r"use batch\(\)"),
        ("channel", (4, 2, 50), r"\(n_symbols, n_rx, n_subcarriers\)"),
        ("channel", (5, 2, 200), r"\(4, 2, 200\), got \(5, 2, 200\)"),
    ],
)
def test_wrong_shapes_are_explained(domain, shape, message):
    with pytest.raises(ValueError, match=message):
        Estimator(SMALL, pilots=np.ones((4, WIDTH)), domain=domain, **LIMITS)(np.ones(shape, complex))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"symbol_times_s": [0, 1e-4, 2e-4]}, "symbol_times_s.*4"),
        ({"symbol_times_s": np.zeros((4, 2))}, "symbol_times_s"),
        ({"symbol_times_s": [0, 2e-4, 1e-4, 3e-4]}, "symbol_times_s.*(ris|ascend|increas|order)"),
        ({"symbol_times_s": [0, 1e-4, 1e-4, 3e-4]}, "symbol_times_s"),
        ({"symbol_times_s": [0, 1e-4, np.nan, 3e-4]}, "symbol_times_s.*finite"),
        ({"symbol_times_s": [0, 1e-4, 1.01e-4, 3e-4]}, "a symbol's length apart.*between symbols 1 and 2"),
        ({"symbol_times_s": [0, 125, 250, 375], "max_speed_mps": 40}, "in seconds"),
        ({"symbol_times_s": [0, 125e3, 250e3, 375e3], "max_speed_mps": 40}, "in seconds"),
        ({"domain": "frequency"}, "domain.*samples.*channel"),
        ({"max_range_m": -1}, "max_range_m"),
        ({"max_range_m": np.nan}, "max_range_m"),
        ({"method": "ma1o", "pilots": None}, 'domain is for method="ml"'),
        ({"pilots": np.ones((4, 256))}, "pilots.*200"),
        ({"pilots": np.eye(4, WIDTH)}, "two subcarriers"),
        ({"pilots": np.ones((4, WIDTH)) * [[1], [0], [0], [0]], "reject_static": True}, "reject_static"),
        ({"background": np.ones((4, 2, 256), complex)}, "background.*n_subcarriers"),
    ],
)
def test_wrong_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        Estimator(SMALL, **{"pilots": np.ones((4, WIDTH)), "domain": "channel", **options})


def test_a_nan_is_located():
    frame = np.ones((4, 2, WIDTH), complex)
    frame[2, 1, 7] = np.nan
    with pytest.raises(ValueError, match=r"NaN at index \(2, 1, 7\)"):
        Estimator(SMALL, pilots=np.ones((4, WIDTH)), domain="channel")(frame)
