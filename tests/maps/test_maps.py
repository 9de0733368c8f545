import numpy as np
import pytest
from matplotlib.image import imread

import rbdsp
from rbdsp.estimate import Estimator, group
from rbdsp.hardware import Calibration
from rbdsp.maps import draw, power_maps, residual
from rbdsp.simulate import Radio, echo
from tests.physical_reference import physical_echo
from tests.reference import direct_echo

SMALL = rbdsp.System(28e9, 120e3, 96, 12, 3, 1 / 8, (0.6, 2.5), 128)


def peak(maps):
    at_range, at_angle = np.unravel_index(maps.range_angle.argmax(), maps.range_angle.shape)
    at_velocity = maps.range_doppler[at_range].argmax()
    return maps.angle_rad[at_angle], maps.range_m[at_range], maps.velocity_mps[at_velocity]


@pytest.mark.parametrize("n_symbols", [1, 6])
def test_a_users_peak_is_at_the_user_and_holds_its_energy(n_symbols):
    pilots = rbdsp.pilots.qpsk(SMALL, n_symbols)
    samples = direct_echo(SMALL, rbdsp.targets(1.1, 300, -700), pilots)
    maps = power_maps(SMALL, samples, pilots, max_speed_mps=900)
    assert (np.abs(np.subtract(peak(maps), (1.1, 300, -700))) < (0.01, 5, 100 / n_symbols)).all()
    assert maps.range_angle.max() == maps.range_doppler.max()
    assert maps.range_angle.max() == pytest.approx(np.sum(np.abs(samples) ** 2), rel=0.08)


@pytest.mark.parametrize("is_looped", [True, False])
@pytest.mark.parametrize("range_m", [1.5, 700])
def test_the_physical_filter_gathers_a_curved_wave_and_an_echo_beyond_the_prefix(range_m, is_looped):
    system = SMALL.replace(model="physical", grid="integer", n_tx=48, n_rx=2)
    pilots = rbdsp.pilots.qpsk(system, 12)
    preceding = None if is_looped else rbdsp.pilots.qpsk(system, 2, seed=1)
    samples = physical_echo(system, rbdsp.targets(1.3, range_m, 60), pilots, preceding)
    options = {"max_range_m": min(3 * range_m, 1000), "max_speed_mps": 100}
    maps = power_maps(system, samples, pilots, preceding=preceding, **options)
    assert (np.abs(np.subtract(peak(maps), (1.3, range_m, 60))) < (0.01, 0.2 + range_m / 100, 4)).all()
    assert maps.range_angle.max() == pytest.approx(np.sum(np.abs(samples) ** 2), rel=0.1)
    plane_wave = power_maps(system.replace(model="paper"), samples, pilots, **options)
    assert plane_wave.range_angle.max() < 0.7 * maps.range_angle.max()


@pytest.mark.parametrize("model", ["paper", "physical"])
def test_a_long_frame_lifts_a_user_out_of_noise_that_keeps_its_level(model):
    system = SMALL.replace(model=model, n_rx=1)
    pilots = rbdsp.pilots.qpsk(system, 2048)
    samples = echo(system, rbdsp.targets(1.1, 100, 1.0), pilots, 2e6, 0)
    maps = power_maps(system, samples, pilots, max_speed_mps=3, max_range_m=300)
    assert (np.abs(np.subtract(peak(maps), (1.1, 100, 1))) < (0.03, 15, 0.1)).all()
    # The largest of a dozen or so independent cells is a few times their mean.
    assert 2 < np.median(maps.range_doppler) / 2e6 < 6


def test_static_clutter_and_a_range_offset_are_taken_out():
    pilots = rbdsp.pilots.qpsk(SMALL, 16)
    samples = direct_echo(SMALL, rbdsp.targets([1.1, 2], [300, 90], [120, 0], [1, 100]), pilots)
    assert peak(power_maps(SMALL, samples, pilots))[0] == pytest.approx(2, abs=0.01)
    moving = power_maps(SMALL, samples, pilots, reject_static=True, range_offset_m=100, max_range_m=400)
    assert peak(moving) == pytest.approx((1.1, 200, 120), rel=0.03)


def test_the_residual_is_noise_on_a_real_radio_and_shows_what_was_left_out():
    system = rbdsp.System(n_rx=2)
    pilots, gains = rbdsp.pilots.qpsk(system), np.array([1, 1j])
    radio = Radio(
        system, phase_bits=4, channel_gains=gains, timing_offset_s=2 * 3.0 / rbdsp.SPEED_OF_LIGHT_MPS
    )
    wall, users = rbdsp.targets(1.5, 30, gain=3), rbdsp.targets([1, 2], [120, 200], [30, -10])
    known = {
        "background": radio.echo(wall, pilots),
        "calibration": Calibration(gains, 3.0),
        "delays_s": radio.delays_s,
        "phases_rad": radio.phases_rad,
    }
    samples = radio.echo(np.append(users, wall), pilots, 10.0, 0)
    found = Estimator(system, pilots=pilots, **known)(samples)
    assert np.var(residual(system, samples, found, pilots, **known)) == pytest.approx(10, rel=0.1)
    left = residual(system, samples, found[:1], pilots, **known)
    assert peak(power_maps(system, left, pilots))[0] == pytest.approx(2, abs=0.005)


def test_the_picture_marks_points_and_objects_and_keeps_its_title(tmp_path):
    pilots = rbdsp.pilots.qpsk(SMALL)
    samples = echo(SMALL, rbdsp.targets([1, 2], [120, 200]), pilots, 1.0, 0)
    found = Estimator(SMALL, pilots=pilots)(samples)
    figure = draw(SMALL, samples, found, pilots, objects=group(found), title="$\\x$", path=tmp_path / "a.png")
    points, objects = figure.axes[0].lines
    assert points.get_xydata() == pytest.approx(np.array([[57.3, 120], [114.6, 200]]), abs=0.2)
    assert len(objects.get_xydata()) == 2
    assert imread(tmp_path / "a.png").std() > 0.1
    assert len(draw(SMALL, 0 * samples, found[:0], pilots).axes[0].lines[0].get_xydata()) == 0


@pytest.mark.parametrize(
    "option",
    [{"samples": np.ones(5)}, {"max_range_m": 1e9}, {"max_speed_mps": 0}, {"reject_static": True}],
    ids=lambda option: next(iter(option)),
)
def test_bad_arguments_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        power_maps(SMALL, **{"samples": np.ones((3, 128), complex), **option})
