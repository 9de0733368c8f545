"""The exact model's kernels, in every SIMD variant, against sums over antennas."""

import numpy as np
import pytest

from tests.kernels.table import (
    COUNTS,
    LIMITS,
    EchoShape,
    Ramp,
    Row,
    Spectrum,
    assert_close,
    floats,
    noise,
    padded,
    ramp,
    room,
    splits,
    written,
)

# (n_tx, the beam's phase at i = 0, its step), in turns: on a peak, beside it, and through a grating lobe.
BEAMS = [(256, 0, 1 / 1156), (256, 2e-6, 1 / 1156), (255, 0.49, 1e-3), (16, 0.5, -0.013), (2, 0.1, 0.02)]
each_beam = pytest.mark.parametrize(("n_tx", "start", "step"), BEAMS)


def phasor(turns):
    return np.exp(2j * np.pi * turns)


def array_factor(n_tx, turns, derivative=0):
    """With respect to n_tx times the phase."""
    places = 2 * np.arange(n_tx) + 1 - n_tx
    return (phasor(np.outer(turns, places)) * (1j * places / n_tx) ** derivative).mean(axis=1)


def shuffled(count):
    return np.resize(np.random.default_rng(0).permutation(count) - count // 2, padded(count)).astype("i4")


@pytest.mark.parametrize(("start", "step"), [(0, 0), (0.25, 0.125), (-0.4, 0.5), (123.456, -7.0123456789)])
def test_phasors(kernels, start, step):
    for count in COUNTS:
        index, mask, out = shuffled(count) * 1000, np.arange(count) % 5 != 1, Row.empty(count)
        kernels.phasors(ramp(start, step), index, floats(mask), count, out)
        assert_close(out.values, mask * phasor(start + step * index[:count]), 5e-7)


@pytest.mark.parametrize("by_antenna", [False, True])
@each_beam
def test_echo_spectrum(kernels, n_tx, start, step, by_antenna):
    shape = EchoShape(ramp(start, step), ramp(0.3, -0.271), n_tx)
    places = 2 * np.arange(n_tx) + 1 - n_tx
    antennas = (Ramp * n_tx)(*(ramp(start * p, step * p) for p in places.tolist())) if by_antenna else None
    for count in 17, 579:
        index, pilots = shuffled(count), phasor(noise(count).real)
        i = index[:count] - 3
        turned = pilots * phasor(0.3 - 0.271 * i)
        d, d1 = (array_factor(n_tx, start + step * i, order) for order in (0, 1))
        for n_out in 1, 3:
            out = [Row.empty(count) for _ in range(3)]
            kernels.echo_spectrum(shape, antennas, Row(pilots), index, 3, 2, 1e-3, count, n_out, splits(out))
            assert_close(out[0].values, turned * d, 1e-5)
            assert np.isnan(out[1].values).all() == (n_out == 1)
        assert_close(out[1].values, turned * d1 * (2 + 1e-3 * i), 1e-4)
        assert_close(out[2].values, -2j * np.pi * i * turned * d, 2e-4)


@each_beam
def test_match(kernels, n_tx, start, step):
    spectrum, shape = Spectrum(), EchoShape(ramp(start, step), ramp(0.1, 0.377), n_tx)
    pilots = noise(120)
    for shift, first, count in (0, -8, 16), (2.3, -3, 7), (-11.5, -40, 83):
        out, i = np.zeros(23), first + np.arange(count)
        kernels.match(shape, spectrum.fine, shift, Row(pilots, origin=50), first, count, out)
        d, d1, d2 = (array_factor(n_tx, start + step * i, order).real for order in range(3))
        template = (pilots[50 + i] * phasor(0.1 + 0.377 * i)).conj()
        z, z1, z2 = (template * spectrum.at(shift + i, order) for order in range(3))
        pairs = [(w, z) for w in (d, d1, d2, i * d, i * d1, i * i * d)] + [
            (d, z1),
            (d1, z1),
            (i * d, z1),
            (d, z2),
        ]
        # Interpolation loses a digit with each derivative; the second only shapes Newton's steps.
        tolerances = [2e-4] * 6 + [1e-3] * 3 + [2e-2]
        for got, (weight, values), tolerance in zip(out[:20].view(complex), pairs, tolerances, strict=True):
            assert abs(got - weight @ values) < tolerance * np.abs(weight) @ np.abs(values)
        lit = np.abs(template) ** 2
        assert_close(out[20:], [lit @ d**2, 2 * lit @ (d * d1), 2 * lit @ (d1**2 + d * d2)], 1e-3)


@pytest.mark.parametrize("count", [1, 63, 64, 65, 579, 1737])
def test_delay_profile_and_response(kernels, count):
    x = noise(count)
    for first, step, n_out in (0, 0, 1), (0.9, 1 / 64, 17), (-0.31, 4e-4, 300):
        out = room(n_out)
        kernels.delay_profile(Row(np.r_[x, np.zeros(-count % 64)]), count, first, step, n_out, out)
        sums = phasor(np.outer(first + step * np.arange(n_out), np.arange(count))) @ x
        assert_close(written(out, n_out), np.abs(sums) ** 2, 2e-5)
        row = Row.empty(n_out)
        kernels.delay_response(Row(np.r_[x, np.zeros(-count % 64)]), count, first, step, n_out, row)
        assert_close(row.values, sums, 2e-5)


@pytest.mark.parametrize(("count", "n_delays"), [(3, 1), (9, 16), (16, 21), (35, 48)])
def test_grid_search(kernels, count, n_delays):
    n_positions, i = LIMITS["GRID_POSITIONS"], np.arange(count)
    starts, step = -(count / 2 + np.arange(n_positions) - 2) * 1e-3, 1e-3
    beams = (Ramp * n_positions)(*(ramp(start, step) for start in starts.tolist()))
    d = np.array([array_factor(128, start + step * i).real for start in starts])
    for seed in range(10):
        x, power = noise(count, seed), 0.5 + np.abs(noise(count, seed + 50))
        energy = (
            np.abs(d * x @ phasor(np.outer(i, np.arange(n_delays)) / n_delays)) ** 2 / (d**2 @ power)[:, None]
        )
        scratch = room(2 * n_positions * padded(count))
        cell = kernels.grid_search(Row(x), floats(power), count, beams, 128, n_delays, scratch)
        assert (cell.position, cell.delay) == np.unravel_index(energy.argmax(), energy.shape)
        assert_close(cell.energy, energy.max(), 2e-5)
        assert np.isnan(scratch[-16:]).all()
