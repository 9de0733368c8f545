"""The kernels for rows and peaks, in every SIMD variant, against NumPy."""

from pathlib import Path

import numpy as np
import pytest

from tests.kernels.table import COUNTS, PROTOTYPES, Row, assert_close, floats, noise, room, splits, written

each_count = pytest.mark.parametrize("count", COUNTS)


def test_every_kernel_has_a_twin():
    tests = "".join(
        path.read_text(encoding="utf-8") for path in Path(__file__).parent.glob("test_kernels_*.py")
    )
    assert len(PROTOTYPES) > 20
    assert [name for _, name, _ in PROTOTYPES if f"kernels.{name}(" not in tests] == []


def test_variants_have_their_own_width(kernels, simd):
    assert kernels.lanes == {"avx512": 16, "avx2": 8, "128": 4}[simd]


@each_count
def test_multiply(kernels, count):
    a, b, out = noise(count), noise(count, 1), Row.empty(count)
    kernels.multiply(Row(a), Row(b), 0, count, out)
    assert_close(out.values, a * b)
    kernels.multiply(out, Row(a), 1, count, out)
    assert_close(out.values, a * b * (1 + a))


@pytest.mark.parametrize("n_rows", [0, 1, 2, 3, 4, 8])
def test_combine(kernels, n_rows):
    for count in COUNTS:
        base, weights = noise(count, 99), noise(8, 98).astype(complex)
        rows = [Row(noise(count, seed)) for seed in range(n_rows)]
        expected = sum(
            (weight * row.values for weight, row in zip(weights, rows, strict=False)), np.zeros(count)
        )
        out, in_place = Row.empty(count), Row(base)
        kernels.combine(None, splits(rows), weights, n_rows, count, out)
        kernels.combine(in_place, splits(rows), weights, n_rows, count, in_place)
        assert_close(out.values, expected)
        assert_close(in_place.values, base + expected)


@each_count
def test_correlate(kernels, count):
    x, rows = noise(count, 9), [Row(noise(count, seed) + noise(count, 9), fill=0) for seed in range(4)]
    for n_rows in range(1, 5):
        out = np.zeros(4, complex)
        kernels.correlate(splits(rows), n_rows, Row(x, fill=0), count, out)
        assert_close(out, [np.vdot(row.values, x) * (i < n_rows) for i, row in enumerate(rows)])


@each_count
def test_power_sums(kernels, count):
    a, b, out = noise(count), noise(count, 1), np.zeros(3)
    kernels.power_sums(Row(a, fill=0), Row(b, fill=0), count, out)
    assert_close(out, [np.sum(np.abs(x) ** 2, dtype=float) for x in (a, b, a * b)])


@each_count
def test_power(kernels, count):
    a, b, out = noise(count), noise(count, 1), room(count)
    kernels.power(Row(a), 0, count, out)
    kernels.power(Row(b), 1, count, out)
    assert_close(written(out, count), np.abs(a) ** 2 + np.abs(b) ** 2)


@each_count
def test_smoothed_power(kernels, count):
    x, out = noise(count + 2), room(count)
    kernels.smoothed_power(Row(x, origin=1), 0.8, 0.1, 0, count, out)
    kernels.smoothed_power(Row(x, origin=1), 0, 1, 1, count, out)
    expected = sum(np.abs(np.convolve(x, taps, "valid")) ** 2 for taps in ([0.1, 0.8, 0.1], [1, 0, 1]))
    assert_close(written(out, count), expected)


@pytest.mark.parametrize("reach", [0, 1, 3, 20])
def test_box_sum(kernels, reach):
    for count in COUNTS:
        x, out = np.abs(noise(count + 2 * reach)), room(count)
        kernels.box_sum(floats(x)[reach:], reach, count, out)
        assert_close(written(out, count), np.convolve(x, np.ones(2 * reach + 1), "valid"))


@each_count
def test_mean_below(kernels, count):
    x = np.abs(noise(count))
    for ceiling in x.min(), np.median(x), x.max(), np.finfo("f4").max:
        assert_close(kernels.mean_below(floats(x, fill=0), ceiling, count), x[x <= ceiling].mean(dtype=float))
    assert kernels.mean_below(floats(x, fill=0), x.min() / 2, count) == 0


@each_count
def test_strongest(kernels, count):
    for seed in range(30):
        x, bound = np.abs(noise(count, seed)) ** 2, np.abs(noise(count, seed + 100))
        assert kernels.strongest(floats(x, fill=1e9), None, 0, count) == x.argmax()
        passing = np.where(x > (0.5 + bound) ** 2, x, 0)
        at = kernels.strongest(floats(x, fill=x.max()), floats(bound, fill=0), 0.5, count)
        assert at == (passing.argmax() if passing.any() else -1)


@each_count
def test_strongest_at_the_edges(kernels, count):
    assert kernels.strongest(floats(np.zeros(count)), None, 0, count) == -1
    assert kernels.strongest(floats(np.full(count, 4)), None, 2, count) == -1
    assert 0 <= kernels.strongest(floats(np.ones(count), fill=1), None, 0, count) < count
    for at in 0, count - 1:
        assert kernels.strongest(floats(1e-37 * (np.arange(count) == at)), None, 0, count) == at


@each_count
def test_listing_and_raising_the_bound(kernels, count):
    for seed in range(10):
        x, starts, bound = 3 * np.abs(noise(count, seed)), np.zeros(count + 1, np.int32), room(count)
        n_starts = kernels.list_above(floats(x, 1e9), 2.3, count, starts, bound)
        assert starts[:n_starts].tolist() == sorted(set(np.flatnonzero(x > 2.3**2) & -kernels.lanes))
        expected = np.full(count, 2.3)
        for step, scale in enumerate([0, 0.1, 0.2]):
            envelope = np.abs(noise(count, seed + 100 * step))
            at = kernels.raise_bound(
                floats(x, 1e9), count, starts, n_starts, floats(envelope, 0), scale, bound
            )
            expected += scale * envelope
            passing = np.where(x > expected**2, x, 0)
            assert at == (passing.argmax() if passing.any() else -1)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 11, 17, 60, 64])
def test_factor_ldl(kernels, n):
    columns = np.random.default_rng(n).normal(size=(n, n + 2))
    matrix = np.r_[(columns @ columns.T).ravel(), np.ones(16)]
    assert kernels.factor_ldl(matrix, n, 1e-12) == 1
    factor = matrix[: n * n].reshape(n, n)
    lower = np.tril(factor, -1) + np.eye(n)
    np.testing.assert_allclose(lower / np.diag(factor) @ lower.T, columns @ columns.T, atol=1e-9)
    assert (matrix[n * n :] == 1).all()
    singular = np.r_[np.ones(4), np.zeros(16)]
    assert kernels.factor_ldl(singular, 2, 1e-12) == 0
