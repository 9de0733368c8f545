"""The kernels of the physical model and of long frames, in every SIMD variant, against NumPy."""

import ctypes as c

import numpy as np
import pytest

from tests.kernels.table import (
    LIMITS,
    MAX_LANES,
    Filter,
    Pass,
    Ramp,
    Row,
    Spectrum,
    Split,
    assert_close,
    floats,
    noise,
    padded,
    ramp,
    room,
    splits,
    struct,
    written,
)

Columns = struct(length=c.c_int, roots=Split, reversed=c.c_void_p, tiles=c.c_void_p)
Aperture = struct(
    n_tx=c.c_int,
    u=c.c_float,
    curvature=c.c_float,
    phase=Ramp,
    place=c.c_float,
    place_step=c.c_float,
    place_per_path=c.c_float,
    place_ramp=Ramp,
    by_u=c.c_float * 2,
    by_delay=c.c_float * 2,
    phase_error=c.c_void_p,
    late=c.c_void_p,
    turns_per_late=c.c_float,
    place_per_late=c.c_float,
)


def phasor(turns):
    return np.exp(2j * np.pi * turns)


class ScrambledPlan:
    """The passes of a transform, and the bin that each place of its output holds."""

    def __init__(self, kernels, radices):
        radices = (*radices, 8 if kernels.lanes == 8 else 4)
        self.length = span = kernels.lanes * int(np.prod(radices))
        self.scratch, self.tables = room(2 * span), []
        self.filter = Filter(span, len(radices), response=self.scratch.ctypes.data)
        for p, radix in enumerate(radices):
            items = np.arange(span // radix).reshape(-1, 1, kernels.lanes)
            self.tables.append(kernels.blocks(phasor(-items * np.arange(1, radix)[:, None] / span).ravel()))
            span //= radix
            self.filter.passes[p] = Pass(radix, span // kernels.lanes, self.tables[-1].ctypes.data)
        impulse_response = Row.empty(self.length)
        kernels.scramble(self.filter, Row([0, 1]), 2, None, 0, impulse_response)
        self.bins = np.round(-np.angle(impulse_response.values) / (2 * np.pi) * self.length).astype(int)
        self.bins %= self.length


each_plan = pytest.mark.parametrize("radices", [(), (2,), (3,), (4,), (5,), (6,), (6, 4), (5, 3, 2)], ids=str)


@each_plan
def test_scramble(kernels, radices):
    plan = ScrambledPlan(kernels, radices)
    assert sorted(plan.bins) == list(range(plan.length))
    for count in 1, 13, plan.length // 3, plan.length - 1, plan.length:
        x, out = noise(count), Row.empty(plan.length)
        kernels.scramble(plan.filter, Row(x), count, None, 0, out)
        assert_close(out.values, np.fft.fft(x, plan.length)[plan.bins])
    in_place = Row(x)
    kernels.scramble(plan.filter, in_place, plan.length, None, 0, in_place)
    np.testing.assert_array_equal(in_place.values, out.values)
    weight, weighted = noise(plan.length, 1), Row.empty(plan.length)
    for add in 0, 1:
        kernels.scramble(plan.filter, Row(x), plan.length, Row(weight), add, weighted)
        assert_close(weighted.values, (1 + add) * weight * out.values)


@each_plan
def test_unscramble(kernels, radices):
    plan = ScrambledPlan(kernels, radices)
    x, weight = noise(plan.length), noise(plan.length, 1)
    expected = plan.length * np.fft.ifft((x * weight)[np.argsort(plan.bins)])
    for count in 13, plan.length:
        out = Row.empty(count)
        kernels.unscramble(plan.filter, Row(x), Row(weight), count, out)
        assert_close(out.values, expected[:count])


@pytest.mark.parametrize(
    ("n_rows", "length", "first_bin", "n_bins"),
    [(2, 2, 0, 2), (5, 8, -3, 7), (16, 16, -8, 17), (28, 32, 30, 5), (128, 128, -15, 31)],
)
def test_transform_columns(kernels, n_rows, length, first_bin, n_bins):
    width, bits = 3 * MAX_LANES, length.bit_length() - 1
    roots, tiles = Row(phasor(-np.arange(length) / length)), room(2 * MAX_LANES * length)
    reversed_bits = np.array([int(f"{i:0{bits}b}"[::-1], 2) for i in range(length)], "i4")
    plan = Columns(length, roots.split, reversed_bits.ctypes.data, tiles.ctypes.data)
    x, out = noise(n_rows * width), Row.empty(n_bins * width)
    kernels.transform_columns(plan, Row(x), n_rows, width, first_bin, n_bins, out)
    expected = np.fft.fft(x.reshape(n_rows, width), length, axis=0)[(first_bin + np.arange(n_bins)) % length]
    assert_close(out.values, expected.ravel())


@pytest.mark.parametrize("has_errors", [False, True])
@pytest.mark.parametrize(
    ("n_tx", "u", "range_spacings"), [(2, 0.3, 50), (17, -0.8, 40), (256, 0.5, 1000), (255, 1, 1e5)]
)
def test_aim_taps(kernels, n_tx, u, range_spacings, has_errors):
    rng, antenna = np.random.default_rng(n_tx), np.arange(n_tx)
    phase_error, late = has_errors * rng.uniform(-0.5, 0.5, (2, n_tx))
    array = Aperture(
        n_tx,
        u,
        1 / range_spacings,
        ramp(0.3, 0.123),
        470.6,
        -1.77,
        0.04,
        ramp(470.6, -1.77),
        (0.2, 3.1),
        (-0.4, 0.01),
    )
    errors = floats(phase_error, 0), floats(late, 0)
    if has_errors:
        array.phase_error, array.late = (each.ctypes.data for each in errors)
        array.turns_per_late, array.place_per_late = -0.7, 2.5
    start, fraction = np.zeros(padded(n_tx), "i4"), room(n_tx)
    weights = [Row.empty(n_tx) for _ in range(3)]
    kernels.aim_taps(array, start, fraction, splits(weights))

    x = antenna - (n_tx - 1) / 2

    def path(curvature):
        return np.hypot(u / curvature - x, np.sqrt(1 - u * u) / curvature)

    def excess(curvature):
        return path(curvature) - (1 / curvature - u * x)

    curvature = 1 / range_spacings
    by_curvature = (excess(1.001 * curvature) - excess(0.999 * curvature)) / (0.002 * curvature)
    weight = phasor(0.3 + 0.123 * antenna - excess(curvature) / 2 + phase_error - 0.7 * late) / n_tx
    slopes = 1, 1j * (0.2 + 3.1 * x / (path(curvature) * curvature)), 1j * (-0.4 + 0.01 * by_curvature)
    for row, slope in zip(weights, slopes, strict=True):
        assert_close(row.values, weight * slope, 1e-4)
    assert np.abs(written(fraction, n_tx)).max() <= 0.5
    place = 470.6 - 1.77 * antenna + 0.04 * excess(curvature) + 2.5 * late
    np.testing.assert_allclose(start[:n_tx] + written(fraction, n_tx).astype(float), place, rtol=0, atol=2e-6)


@pytest.mark.parametrize("n_rows", [1, 3])
@pytest.mark.parametrize("n_taps", [1, 15, 17, 256])
def test_spread_taps(kernels, n_taps, n_rows):
    rng = np.random.default_rng(n_taps)
    polynomials = rng.standard_normal((LIMITS["TAP_TERMS"], 8), np.float32)
    start, fraction = rng.integers(0, 93, n_taps, "i4"), rng.uniform(-0.5, 0.5, n_taps)
    weights = [Row(noise(n_taps, row)) for row in range(n_rows)]
    out = [Row(noise(100, row)) for row in range(n_rows)]
    kernels.spread_taps(polynomials, start, floats(fraction), splits(weights), n_taps, n_rows, splits(out))
    shapes = np.polynomial.polynomial.polyval(fraction, polynomials).T
    for row in range(n_rows):
        expected = noise(100, row).astype(complex)
        np.add.at(expected, start[:, None] + np.arange(8), weights[row].values[:, None] * shapes)
        assert_close(out[row].values, expected)


@pytest.mark.parametrize("n_rows", [2, 3, 4])
@pytest.mark.parametrize("count", [1, 16, 17, 97])
def test_interleave_offsets(kernels, count, n_rows):
    rows, out = [Row(noise(count, row)) for row in range(n_rows)], Row.empty(n_rows * padded(count))
    kernels.interleave_offsets(splits(rows), n_rows, count, out)
    expected = np.column_stack([row.values for row in rows]).ravel()
    np.testing.assert_array_equal(out.values[: n_rows * count], expected)


@pytest.mark.parametrize("first", [-60.0, -0.25, 0.5, 7.37])
def test_resample_slope(kernels, first):
    spectrum = Spectrum()
    for count in 1, 17, 97:
        rows = Row.empty(count), Row.empty(count)
        kernels.resample_slope(spectrum.fine, first, count, *rows)
        for derivative, row in enumerate(rows):
            error = row.values - spectrum.at(first + np.arange(count), derivative)
            assert np.abs(error).max() < (1e-3, 2e-2)[derivative]  # of values up to 40 and 70
