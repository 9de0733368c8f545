"""The transforms' kernels, in every SIMD variant, against NumPy."""

import numpy as np
import pytest

from tests.kernels.table import (
    COUNTS,
    MAX_LANES,
    DftAxis,
    Filter,
    Layout,
    Pass,
    Row,
    assert_close,
    floats,
    noise,
    padded,
    room,
)

each_count = pytest.mark.parametrize("count", COUNTS)


@each_count
def test_largest_magnitude(kernels, count):
    x = noise(count).real
    assert kernels.largest_magnitude(floats(x), count) == np.abs(x).max()
    for at in {0, count // 2, count - 1}:
        for value in -0.0, 1e-45, -3.4e38, np.inf, -np.inf, np.nan, -np.nan:
            x = np.zeros(count, "f4")
            x[at] = value
            largest = kernels.largest_magnitude(floats(x), count)
            assert largest == abs(x[at]) if np.isfinite(value) else not np.isfinite(largest)


@each_count
def test_gather(kernels, count):
    x, out = noise(count), Row.empty(count)
    index = np.resize(np.random.default_rng(0).permutation(count), padded(count)).astype("i4")
    kernels.gather(x, index, 2, count, out)
    assert np.array_equal(out.values, 2 * x[index[:count]])
    kernels.gather(x, index, 2 - 1j, count, out)
    assert_close(out.values, (2 - 1j) * x[index[:count]])


def weighted(x, weight):
    """No weight, a complex one and a real one, each with its product."""
    real = Row(weight)
    real.split.im = None
    return (None, x), (Row(weight), x * weight), (real, x * weight.real)


@each_count
def test_interleave(kernels, count):
    x, weight = noise(count), noise(count, 1)
    for given, expected in weighted(x, weight):
        out = np.full(count + 16, 7, np.complex64)
        kernels.interleave(Row(x), given, count, out)
        assert_close(out[:count], expected)
        assert (out[count:] == 7).all()


@each_count
def test_deinterleave(kernels, count):
    x, weight, out = noise(count), noise(count, 1), Row(np.zeros(count), fill=0)
    given = np.r_[x, np.full(16, np.nan, np.complex64)]
    for factor in 0.5j, 3:
        kernels.deinterleave(given, factor, count, out)
        assert_close(out.values, factor * x)
    kernels.deinterleave_swapped(given, Row(weight, fill=1), count, out)
    assert_close(out.values, weight * 1j * x.conj())
    assert not out.re[count : padded(count)].any()


def across_thirds(rows, in_thirds):
    return np.fft.fft(rows.reshape(len(rows), 3, -1), axis=1).reshape(rows.shape) if in_thirds else rows


@pytest.mark.parametrize("in_thirds", [0, 1])
@pytest.mark.parametrize("rows", [1, 2, 3, 4, 5, 6, 7, 9, 30, 31, 32])
def test_pack_columns(kernels, rows, in_thirds):
    length, order = 96, np.random.default_rng(rows).permutation(rows)
    layout = Layout(rows, length, in_thirds)
    layout.row_of[:rows] = order
    layout.roots[: 2 * rows] = np.exp(-2j * np.pi * np.arange(rows) / rows).view(float)
    count = rows * (length + 1)
    x, weight = noise(count), noise(count, 1)
    for given, product in weighted(x, weight):
        blocks = kernels.blocks(np.zeros(count))
        kernels.pack_columns(Row(x), given, layout, blocks)
        out = kernels.unblocked(blocks)
        assert_close(
            out[: rows * length].reshape(rows, -1)[order],
            across_thirds(np.fft.fft(product[:-rows].reshape(rows, -1), axis=0), in_thirds),
        )
        assert_close(out[rows * length : count][order], np.fft.fft(product[-rows:]))
        assert not out[count:].any()


@pytest.mark.parametrize("in_thirds", [0, 1])
@pytest.mark.parametrize("rows", [1, 3, 30])
def test_reading_rows(kernels, rows, in_thirds):
    layout, count = Layout(rows, 96, in_thirds), rows * 97
    x, weight, out = noise(count), noise(count, 1), Row.empty(count)
    expected = np.r_[across_thirds(x[:-rows].reshape(rows, -1), in_thirds).ravel(), x[-rows:]]
    blocks = kernels.blocks(x)
    kernels.unpack_rows(blocks, layout, Row(weight), out)
    assert_close(out.values, weight * 1j * expected.conj())

    kernels.interleave_rows(blocks, layout)
    lane = np.arange(count) % kernels.lanes
    position = np.arange(count) - lane + lane // 2 % 2 * (kernels.lanes // 2) + lane // 4 * 2 + lane % 2
    assert_close(blocks.view(np.complex64)[position], expected)


@each_count
def test_pack_blocks(kernels, count):
    x, weight, chirp, length = noise(count), noise(count, 1), noise(count, 2), padded(count) + 32
    for given, product in (None, x * chirp), (Row(weight, fill=1), x * weight * chirp):
        blocks = room(2 * length)
        kernels.pack_blocks(Row(x, fill=1), given, Row(chirp, fill=0), count, length, blocks)
        assert_close(kernels.unblocked(blocks), np.r_[product, np.zeros(length - count)])


@each_count
def test_unpack_blocks(kernels, count):
    x, weight, chirp, out = noise(count), noise(count, 1), noise(count, 2), Row.empty(count)
    kernels.unpack_blocks(kernels.blocks(x), Row(chirp), None, count, out)
    assert_close(out.values, x * chirp)
    kernels.unpack_blocks(kernels.blocks(x), Row(chirp), Row(weight), count, out)
    assert_close(out.values, weight * 1j * (x * chirp).conj())


@pytest.mark.parametrize("last_radix", [4, 8])
@pytest.mark.parametrize(
    "radices", [(), (2,), (3,), (4,), (5,), (6,), (5, 3, 2), (2, 3, 4, 5), (4, 4, 4)], ids=str
)
def test_cyclic_correlation(kernels, radices, last_radix):
    radices = (*radices, last_radix if kernels.lanes == 8 else 4)
    length = span = kernels.lanes * int(np.prod(radices))
    h, x, edge = noise(length), noise(7 * length, 1).reshape(7, -1), 30 * noise(7)
    response, tables = kernels.blocks(h), []
    plan = Filter(length, len(radices), response=response.ctypes.data)
    for p, radix in enumerate(radices):
        items = np.arange(span // radix).reshape(-1, 1, kernels.lanes)
        tables.append(
            kernels.blocks(np.exp(-2j * np.pi * items * np.arange(1, radix)[:, None] / span).ravel())
        )
        span //= radix
        plan.passes[p] = Pass(radix, span // kernels.lanes, tables[-1].ctypes.data)
    kernels.cyclic_prepare(plan)
    expected = np.array([np.correlate(np.r_[h, h[:-1]].astype(complex), row.conj(), "valid") for row in x])

    blocks = kernels.blocks(x[0])
    kernels.cyclic_correlate(plan, blocks, None)
    assert_close(kernels.unblocked(blocks), expected[0])

    blocks, edges = kernels.blocks(x[0]), kernels.blocks([0, 30 - 4j])
    kernels.cyclic_correlate(plan, blocks, edges[1:])
    assert_close(kernels.unblocked(blocks), expected[0] + 30 - 4j)
    assert_close(kernels.unblocked(edges)[:3], [0, 30 - 4j + x[0].sum(dtype=complex), 0])

    blocks = kernels.blocks(np.r_[x.ravel(), edge])
    kernels.correlate_rows(plan, 7, blocks)
    expected = np.r_[(expected + edge[:, None]).ravel(), edge + x.sum(axis=1, dtype=complex)]
    assert_close(kernels.unblocked(blocks)[: len(expected)], expected)


def dft_axis(points):
    """The axis, and its table, which must outlive it."""
    pairs = points // 2
    table = np.zeros((pairs, padded(pairs + 3)), complex)
    table[:, : pairs + 1] = np.exp(
        -2j * np.pi * np.outer(np.arange(1, pairs + 1), np.arange(pairs + 1)) / points
    )
    roots = Row(table.ravel())
    return DftAxis(points, roots.split), roots


@pytest.mark.parametrize("width", [16, 17, 47])
@pytest.mark.parametrize("points", [2, 3, 8, 9, 41, 128])
def test_dft_down_columns(kernels, points, width):
    axis, _roots = dft_axis(points)
    count = 2 * points * width
    x, weight, out = noise(count), noise(count, 1), Row.empty(count)
    kernels.dft_down_columns(axis, Row(x), Row(weight), width, count, out)
    assert_close(
        out.values, np.fft.fft((x.astype(complex) * weight).reshape(2, points, width), axis=1).ravel()
    )


@pytest.mark.parametrize("points", [17, 31, 33, 47, 49, 97, 127])
def test_dft_along_rows(kernels, points):
    axis, _roots = dft_axis(points)
    order = np.r_[np.arange(points // 2 + 1), -np.arange(1, points // 2 + 1)]
    x, out = noise(3 * points).reshape(3, points), np.full(3 * points + 2 * MAX_LANES, np.nan, np.complex64)
    kernels.dft_along_rows(axis, Row(x[:, order].ravel()), x.size, out)
    assert_close(out[: x.size], np.fft.fft(x.astype(complex))[:, order].ravel())
    assert np.isnan(out[x.size + MAX_LANES :]).all()
