"""The transforms' kernels, in every SIMD variant, against NumPy."""

import numpy as np
import pytest

from tests.kernel_table import COUNTS, Filter, Layout, Pass, Row, assert_close, floats, noise, padded, room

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
    x, out, mask = noise(count), Row.empty(count), np.arange(count) % 3 > 0
    index = np.resize(np.random.default_rng(0).permutation(count), padded(count)).astype("i4")
    kernels.gather(x, index, None, 1, count, out)
    assert np.array_equal(out.values, x[index[:count]])
    kernels.gather(x, index, floats(mask), 2 - 1j, count, out)
    assert_close(out.values, (2 - 1j) * mask * x[index[:count]])


@each_count
def test_interleave(kernels, count):
    x, weight = noise(count), noise(count, 1)
    for given, expected in (None, x), (Row(weight), x * weight):
        out = np.full(count + 16, 7, np.complex64)
        kernels.interleave(Row(x), given, count, out)
        assert_close(out[:count], expected)
        assert (out[count:] == 7).all()


@each_count
def test_deinterleave(kernels, count):
    x, out = noise(count), Row(np.zeros(count), fill=0)
    kernels.deinterleave(np.r_[x, np.full(16, np.nan, np.complex64)], 0.5j, count, out)
    assert_close(out.values, 0.5j * x)
    assert not out.re[count : padded(count)].any()


@pytest.mark.parametrize("rows", [1, 2, 3, 4, 5, 6, 7, 9, 30, 31, 32])
def test_pack_columns(kernels, rows):
    length, order = 32, np.random.default_rng(rows).permutation(rows)
    layout = Layout(rows, length)
    layout.row_of[:rows] = order
    layout.roots[: 2 * rows] = np.exp(-2j * np.pi * np.arange(rows) / rows).view(float)
    count = rows * (length + 1)
    x, weight = noise(count), noise(count, 1)
    for given, product in (None, x), (Row(weight), x * weight):
        blocks = kernels.blocks(np.zeros(count))
        kernels.pack_columns(Row(x), given, layout, blocks)
        out = kernels.unblocked(blocks)
        assert_close(
            out[: rows * length].reshape(rows, -1)[order],
            np.fft.fft(product[:-rows].reshape(rows, -1), axis=0),
        )
        assert_close(out[rows * length : count][order], np.fft.fft(product[-rows:]))
        assert not out[count:].any()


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
    for given, product in (None, x), (Row(chirp), x * chirp):
        kernels.unpack_blocks(kernels.blocks(x), given, None, count, out)
        assert_close(out.values, product)
        kernels.unpack_blocks(kernels.blocks(x), given, Row(weight), count, out)
        assert_close(out.values, weight * 1j * product.conj())


@each_count
def test_interleave_blocks(kernels, count):
    out = np.full(padded(count) + 16, 7, np.complex64)
    kernels.interleave_blocks(kernels.blocks(noise(count)), count, out)
    assert np.array_equal(out[:count], noise(count))
    assert (out[-16:] == 7).all()


@pytest.mark.parametrize(
    "radices", [(), (2,), (3,), (4,), (5,), (6,), (5, 3, 2), (2, 3, 4, 5), (4, 4, 4)], ids=str
)
def test_cyclic_correlation(kernels, radices):
    radices = (*radices, 4)
    length = span = kernels.lanes * int(np.prod(radices))
    h, x = noise(length), noise(length, 1)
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
    expected = np.correlate(np.r_[h, h[:-1]].astype(complex), x.conj(), "valid")

    blocks = kernels.blocks(x)
    kernels.cyclic_correlate(plan, blocks, None)
    assert_close(kernels.unblocked(blocks), expected)

    blocks, edges = kernels.blocks(x), kernels.blocks([0, 30 - 4j])
    kernels.cyclic_correlate(plan, blocks, edges[1:])
    assert_close(kernels.unblocked(blocks), expected + 30 - 4j)
    assert_close(kernels.unblocked(edges)[:3], [0, 30 - 4j + x.sum(dtype=complex), 0])
