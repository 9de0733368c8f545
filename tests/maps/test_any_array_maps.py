import numpy as np
import pytest

import rbdsp
from rbdsp import maps, paper
from rbdsp.simulate import Radio
from tests.array_reference import channel_echo, sample_echo
from tests.array_systems import NR, awkward_kinds, kinds, rainbow_array
from tests.maps.test_maps import peak
from tests.physical_reference import physical_echo

SMALL = NR.replace(spacing_hz=960e3, n_subcarriers=100, fft_size=128, cp_fraction=0.75)
SYSTEMS = {"the paper's": SMALL, **kinds(SMALL), **awkward_kinds(SMALL)}
PILOTS = rbdsp.pilots.qpsk(SMALL, 6)
TIMES_S = 1 + np.array([0, 7, 20, 51, 60, 95]) * SMALL.symbol_s
DIRECT = {"samples": sample_echo, "channel": channel_echo}


def energy(frame):
    return np.sum(np.abs(frame) ** 2)


@pytest.mark.parametrize("domain", DIRECT)
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_users_peak_is_at_the_user_and_holds_its_energy(name, domain):
    system, options = SYSTEMS[name], {"domain": domain, "symbol_times_s": TIMES_S}
    user = rbdsp.targets(1.2, 8.0, -20)
    frame = DIRECT[domain](system, user, PILOTS, TIMES_S)
    found = maps.power_maps(system, frame, PILOTS, max_range_m=20, max_speed_mps=30, **options)
    assert (np.abs(np.subtract(peak(found), (1.2, 8, -20))) < (0.01, 0.2, 1)).all()
    assert found.range_angle.max() == pytest.approx(energy(frame), rel=0.05)
    assert energy(maps.residual(system, frame, user, PILOTS, **options)) < 1e-7 * energy(frame)


@pytest.mark.parametrize(("range_m", "max_range_m"), [(0.8, 3), (120, None)])
def test_a_curved_wave_and_an_echo_beyond_the_prefix_are_gathered(range_m, max_range_m):
    base = SMALL.replace(n_tx=48, cp_fraction=1 / 8, n_subcarriers=220, fft_size=256, spacing_hz=480e3)
    pilots = rbdsp.pilots.qpsk(base, 4)
    frame = physical_echo(base, rbdsp.targets(1.3, range_m), pilots)
    system = base.replace(tx=base.tx_array)
    found = maps.power_maps(
        system, frame, pilots, max_range_m=max_range_m, max_speed_mps=5, quick=range_m > 1
    )
    assert peak(found)[:2] == pytest.approx((1.3, range_m), rel=0.02, abs=0.1)
    assert found.range_angle.max() == pytest.approx(energy(frame), rel=0.15)


@pytest.mark.parametrize("name", ["the paper's", "two-way", "one transmitter"])
def test_a_quick_map_of_a_comb_shows_a_mover_beside_a_wall(name):
    system, comb = SYSTEMS[name], np.tile([1, 0], (32, 50))
    users = rbdsp.targets([1.1, 2], [30, 12], [200, 0], [1, 1000])
    frame = channel_echo(system, users, comb)
    options = {"max_range_m": 60, "domain": "channel", "reject_static": True}
    found = maps.power_maps(system, frame, comb, quick=True, **options)
    assert (np.abs(np.subtract(peak(found), (1.1, 30, 200))) < (0.07, 1, 23)).all()
    assert 0.5 < found.range_angle.max() / energy(channel_echo(system, users[:1], comb)) <= 1


def test_the_residual_allows_for_a_whole_calibration():
    faults = {"as_built": True, "backoff_db": np.inf, "phase_noise_dbc_hz": -np.inf, "pitch_scale": 1.03}
    radio = Radio(SYSTEMS["taper"], timing_offset_s=2e-8, **faults)
    users = rbdsp.targets([1, 2], [12, 30], [30, -10])
    frame = radio.echo(users, PILOTS)
    left = maps.residual(radio.system, frame, users, PILOTS, calibration=radio.calibration)
    assert energy(left) < 1e-5 * energy(frame)


def test_a_channel_is_drawn():
    system, users = SYSTEMS["one transmitter"], rbdsp.targets(1.0, 20, 10)
    frame = channel_echo(system, users, None, TIMES_S)
    figure = maps.draw(system, frame, users, domain="channel", symbol_times_s=TIMES_S)
    assert figure.axes[0].get_ylim()[1] > 20


def test_maps_that_would_take_too_long_are_refused():
    with pytest.raises(ValueError, match="many minutes"):
        maps.power_maps(SMALL, np.ones((3, 2, 100)), domain="channel", symbol_times_s=[0, 1e-6, 1e3])
    with pytest.raises(ValueError, match="many minutes"):
        maps.power_maps(SMALL.replace(rx=rbdsp.Array([0, 1e5])), np.ones((2, 128)))


@pytest.mark.parametrize(
    "call",
    [
        lambda system: paper.sa1o(system, np.ones(128, complex)),
        lambda system: paper.sa2o(system, np.ones((2, 128), complex)),
        lambda system: paper.ma1o(system, np.ones(128, complex)),
        lambda system: paper.SectorTracker(system, paper.sa1o, n_users=1),
        rbdsp.baselines.BeamSweep,
    ],
)
def test_the_papers_schemes_refuse_other_arrays_and_name_ml(call):
    with pytest.raises(ValueError, match="its own tx; the ML estimator"):
        call(SMALL.replace(n_rx=1, tx=rainbow_array(SMALL, [0, 0.01])))
