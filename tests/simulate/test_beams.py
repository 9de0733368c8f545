import math

import numpy as np
import pytest

from rbdsp import System, beams
from tests.model.test_system import SYSTEMS


def summed_pattern(system, weights, angles_rad):
    """|Σ weight·propagation|² for weights (n_subcarriers, n_tx), from the antennas' positions."""
    radio_hz = system.carrier_hz + system.subcarrier_hz
    lead_s = np.outer(np.arange(system.n_tx), np.cos(angles_rad)) / (2 * system.carrier_hz)
    return (
        np.abs([row @ np.exp(2j * np.pi * f * lead_s) for row, f in zip(weights, radio_hz, strict=True)]) ** 2
    )


@pytest.mark.parametrize("system", SYSTEMS)
def test_hardware_settings_make_the_rainbow(system):
    delays_s, phases_rad = beams.hardware_settings(system)
    assert delays_s.min() == 0
    assert delays_s.max() == pytest.approx(system.delay_spread_s)
    assert ((phases_rad >= 0) & (phases_rad < 2 * math.pi)).all()
    weights = np.exp(
        1j * phases_rad - 2j * np.pi * np.outer(system.carrier_hz + system.subcarrier_hz, delays_s)
    )
    angles_rad = np.array([0, 0.4, 1.0, math.pi / 2, system.codebook_rad[7], 2.9, math.pi])
    expected = summed_pattern(system, weights, angles_rad)
    np.testing.assert_allclose(beams.beampattern(system, angles_rad), expected, atol=1e-6 * system.n_tx**2)


def test_phase_shifters_alone_squint():
    system, center_rad = SYSTEMS[2], 1.0
    options = {"center_angle_rad": center_rad, "delay_step_s": 0}
    peaks_rad = beams.squint_rad(system, **options)
    ratio = 1 + system.subcarrier_hz / system.carrier_hz
    np.testing.assert_allclose(np.cos(peaks_rad), math.cos(center_rad) / ratio)
    weights = np.tile(beams.steering_vector(system.n_tx, center_rad), (system.n_subcarriers, 1))
    pattern = beams.beampattern(system, peaks_rad, **options)
    np.testing.assert_allclose(pattern, summed_pattern(system, weights, peaks_rad), atol=1e-4)
    np.testing.assert_allclose(np.diag(pattern), system.n_tx**2)


def test_matched_delays_remove_the_squint():
    system = SYSTEMS[2]
    options = {"center_angle_rad": 2.5, "delay_step_s": math.cos(2.5) / (2 * system.carrier_hz)}
    np.testing.assert_allclose(beams.squint_rad(system, **options), 2.5)
    np.testing.assert_allclose(beams.beampattern(system, 2.5, **options), system.n_tx**2)


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_default_squint_is_the_codebook(system):
    np.testing.assert_allclose(beams.squint_rad(system), system.codebook_rad, atol=1e-7)


def test_a_lobe_past_endfire_has_no_direction():
    system = SYSTEMS[2]
    peaks_rad = beams.squint_rad(system, center_angle_rad=0, delay_step_s=0)
    np.testing.assert_array_equal(np.isnan(peaks_rad), system.subcarrier_hz < 0)


def test_beampattern_keeps_the_shape_of_the_angles():
    system, angles_rad = SYSTEMS[2], np.linspace(0, 3, 6).reshape(2, 3)
    pattern = beams.beampattern(system, angles_rad)
    assert pattern.shape == (64, 2, 3)
    np.testing.assert_array_equal(pattern[:, 1, 0], beams.beampattern(system, angles_rad[1, 0]))
    assert beams.beampattern(system, []).shape == (64, 0)


def test_steering_vectors():
    np.testing.assert_allclose(beams.steering_vector(4, math.pi / 3), [1, -1j, -1, 1j], atol=1e-12)
    vectors = beams.steering_vector(3, [[0.0], [math.pi / 2]], [0.5, 1.0])
    np.testing.assert_allclose(vectors, [[[1, -1j, -1], [1, -1, 1]], np.ones((2, 3))], atol=1e-12)


@pytest.mark.parametrize(("overlap", "width"), [(0.1, 0.3561), (0.5, 0.8860), (0.7, 1.1359)])
def test_beamwidths_of_table_ii(overlap, width):
    width_rad = beams.beamwidth_rad(overlap, 256)
    assert width_rad * 256 / (2 * math.pi) == pytest.approx(width, abs=3e-4)
    assert abs(np.exp(0.5j * width_rad * np.arange(256)).mean()) ** 2 == pytest.approx(1 - overlap)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: beams.steering_vector(0, 1.0), "n_antennas"),
        (lambda: beams.steering_vector(4, 60), "degrees"),
        (lambda: beams.steering_vector(4, 1.0, 0), "frequency_ratio"),
        (lambda: beams.steering_vector(4, [1, 2], [1, 1, 1]), "must broadcast"),
        (lambda: beams.beampattern(System(), [math.nan]), "angle_rad"),
        (lambda: beams.squint_rad(System(), center_angle_rad=90), "center_angle_rad"),
        (lambda: beams.hardware_settings(None), "system"),
    ],
)
def test_bad_values_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
