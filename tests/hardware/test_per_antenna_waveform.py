"""Each transmitter's own samples make the rainbow with no delay lines."""

import numpy as np
import pytest

import rbdsp
from rbdsp.hardware import detection_range_m, waveform
from tests.array_systems import awkward_kinds, kinds

BASE = rbdsp.System(28e9, 120e3, 200, 8, 1, 0.25, np.radians([30, 150]), 256, "physical", "integer")


@pytest.mark.parametrize("changes", [{}, {"model": "paper"}, {"grid": "centered"}])
@pytest.mark.parametrize("tx", [None, kinds(BASE)["taper"].tx, kinds(BASE)["scrambled"].tx])
def test_each_subcarrier_carries_the_antennas_delay_and_weight(tx, changes):
    system = BASE.replace(tx=tx, **changes)
    pilots, array = rbdsp.pilots.qpsk(system, 3), system.tx_array
    samples = waveform(system, pilots, per_antenna=True)
    assert (samples.shape, samples.dtype) == ((8, 3 * 320), np.complex64)
    tones = np.exp(-2j * np.pi * np.outer(np.arange(256) / system.sample_rate_hz, system.subcarrier_hz))
    settings = array.weights[:, None] * np.exp(-2j * np.pi * np.outer(array.delays_s, system.subcarrier_hz))
    np.testing.assert_allclose(
        samples.reshape(8, 3, 320)[..., 64:] @ tones / 256, settings[:, None] * pilots, atol=1e-5
    )


@pytest.mark.parametrize("lag", [20, 62, 150])
def test_sent_in_a_loop_they_give_the_physical_echo_beyond_the_prefix_too(lag):
    """A far reflector at broadside, a whole number of samples away, just adds the antennas."""
    tx = rbdsp.Array(
        np.arange(4) * 1e-3, np.array([0, -7.3, -15.6, 11.1]) / BASE.sample_rate_hz, [1, 1j, -0.5, 2]
    )
    system, pilots = BASE.replace(tx=tx), rbdsp.pilots.qpsk(BASE, 3)
    range_m = lag / system.sample_rate_hz * rbdsp.SPEED_OF_LIGHT_MPS / 2
    arrived = np.roll(waveform(system, pilots, per_antenna=True).sum(axis=0), lag).reshape(3, 320)[:, 64:]
    expected = rbdsp.simulate.echo(system, rbdsp.targets(np.pi / 2, range_m), pilots)[:, 0]
    assert np.linalg.norm(arrived - expected) < 0.03 * np.linalg.norm(expected)


def test_too_many_samples_are_refused():
    with pytest.raises(ValueError, match="on 256 antennas"):
        waveform(rbdsp.System(fft_size=1024), np.ones((256, 579)), per_antenna=True)


def test_the_link_budget_counts_any_receiver():
    def reach_m(system):
        return detection_range_m(system, power_w=1)

    assert reach_m(BASE.replace(tx=BASE.tx_array)) == pytest.approx(reach_m(BASE))
    apart = BASE.replace(rx=rbdsp.Array(np.arange(8) * 0.005))
    assert reach_m(apart) == pytest.approx(8**0.25 * reach_m(BASE), rel=1e-3)
    # The receiver's beam has its full gain only at the top of the transmitter's: two thirds on average.
    assert reach_m(awkward_kinds(BASE)["two-way"]) == pytest.approx(
        (8 * 2 / 3) ** 0.25 * reach_m(BASE), rel=0.02
    )
