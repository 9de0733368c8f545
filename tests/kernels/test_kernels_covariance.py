"""The angle solvers' kernels, in every SIMD variant, against NumPy."""

import numpy as np
import pytest

from tests.kernels.table import COUNTS, LIMITS, assert_close, floats, noise


@pytest.mark.parametrize("count", COUNTS)
def test_widen(kernels, count):
    x, length = noise(count + 3), -(-count // 8) * 8
    for layout, parts in enumerate([(x, None), (x.astype(complex), None), (x.real.copy(), x.imag.copy())]):
        rows = np.full((2, length + 1), 7.0)
        kernels.widen(layout, *parts, 3, count, *rows)
        assert np.array_equal(rows[0] + 1j * rows[1], np.r_[x[3:], np.zeros(length - count), 7 + 7j])


@pytest.mark.parametrize(("n", "length"), [(2, 8), (3, 24), (10, 160)])
def test_add_covariance(kernels, n, length):
    y, block = noise(n * length).reshape(n, -1).astype(complex), np.zeros((n + n % 2, 2, length))
    block[:n, 0], block[:n, 1] = y.real, y.imag
    covariance = np.ones((n, n), complex)
    kernels.add_covariance(block, n, length, covariance)
    assert_close(covariance, 1 + np.triu(y @ y.conj().T), 1e-14)


@pytest.mark.parametrize("n", [2, 3, 10, 33])
def test_polynomial_peaks(kernels, n):
    x, points = noise(n).astype(complex), LIMITS["CIRCLE_POINTS_PER_LAG"] * n
    lags = np.correlate(x, x, "full")[n - 1 :].copy()
    phases_rad = 2 * np.pi * (np.arange(points + 16) + 0.5) / points
    grid, peaks = np.zeros(points + 2, "f4"), np.zeros(points, np.int32)
    count = kernels.polynomial_peaks(
        lags, n, floats(np.cos(phases_rad)), floats(np.sin(phases_rad)), grid[1:], peaks
    )
    expected = np.abs(np.exp(1j * np.outer(phases_rad[:points], np.arange(n))) @ x) ** 2 / lags[0].real
    assert_close(grid, np.r_[expected[-1], expected, expected[0]], 1e-4)
    assert expected.argmax() in peaks[:count]
    assert (expected[peaks[:count]] > 0.94 * expected.max()).all()
