"""Proposed delays and phases, judged by direct sums."""

import numpy as np
import pytest

import rbdsp
from rbdsp.design import propose
from tests.array_reference import beam, line

BASE = rbdsp.System(28e9, 12e6, 33, 8, coverage_rad=np.radians([30, 150]))
FULL = BASE.tx_array


def weakest_gain(system):
    """Of any subcarrier towards the direction that the paper's rainbow gives it."""
    gains = [beam(system, angle_rad, 1e4)[0, m] for m, angle_rad in enumerate(BASE.codebook_rad)]
    return np.min(np.abs(gains)) ** 2


def test_with_enough_delay_it_is_the_papers_rainbow():
    proposal = propose(BASE.replace(tx=rbdsp.Array(FULL.positions_m)), 1e-6)
    np.testing.assert_allclose(proposal.system.tx.delays_s, FULL.delays_s - FULL.delays_s.min(), atol=1e-13)
    assert proposal.needed_delay_s == pytest.approx(BASE.delay_spread_s)
    assert weakest_gain(proposal.system) == pytest.approx(64)
    assert "nothing is lost" in str(proposal)


@pytest.mark.parametrize("max_delay_s", [0, 4e-9, 10e-9])
def test_short_delays_beat_the_plain_ways_and_their_loss_is_stated(max_delay_s):
    proposal = propose(BASE, max_delay_s)
    tx = proposal.system.tx
    assert 0 == tx.delays_s.min() <= tx.delays_s.max() <= max_delay_s
    np.testing.assert_allclose(np.abs(tx.weights), 1)
    found = weakest_gain(proposal.system)
    assert 10 * np.log10(64 / found) == pytest.approx(proposal.beam_loss_db, abs=0.3)
    assert f"loses {proposal.beam_loss_db:.1f} dB" in str(proposal)

    ideal_s, place = FULL.delays_s - FULL.delays_s.min(), np.arange(8) - 3.5
    plain = [
        BASE.replace(tx=FULL.replace(delays_s=delays_s, weights=FULL.weights * np.exp(1j * bend * place**2)))
        for delays_s in (
            ideal_s * max_delay_s / ideal_s.max(),
            ideal_s.clip(0, max_delay_s),
            ideal_s % (max_delay_s + 1e-12),
        )
        for bend in np.linspace(-0.6, 0.6, 13)
    ]
    assert found > 1.1 * max(map(weakest_gain, plain))


def test_a_taper_stays_and_a_receiver_that_adds_gets_a_rainbow_too():
    places_m = line(5, 0.55 * BASE.wavelength_m) + np.random.default_rng(0).normal(0, 3e-4, 5)
    tx, rx = rbdsp.Array(places_m, weights=np.hamming(5)), rbdsp.Array(places_m + 0.1, combine=True)
    system = propose(BASE.replace(tx=tx, rx=rx), 50e-9).system
    np.testing.assert_allclose(np.abs(system.tx.weights), np.hamming(5))
    assert weakest_gain(system) == pytest.approx((5 * np.hamming(5).sum()) ** 2, rel=1e-3)


@pytest.mark.parametrize(
    ("system", "max_delay_s", "message"),
    [
        (BASE, 4, "is it in seconds"),
        (BASE, -1e-9, "max_delay_s"),
        (BASE.replace(tx=rbdsp.Array([0])), 4e-9, "several antennas"),
        (rbdsp.System(n_tx=4096), 4e-9, "past the limit"),
    ],
)
def test_bad_requests(system, max_delay_s, message):
    with pytest.raises(ValueError, match=message):
        propose(system, max_delay_s)
