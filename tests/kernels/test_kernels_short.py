"""The kernels of ML's short path, in every SIMD variant, against NumPy."""

import ctypes as c

import numpy as np
import pytest

from tests.kernels.table import (
    COUNTS,
    LIMITS,
    EchoShape,
    Row,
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

BLOCK, POSITIONS = LIMITS["PROFILE_BLOCK"], LIMITS["GRID_POSITIONS"]
Pointers = c.c_void_p * POSITIONS
Piece = struct(bins=Split, factors=Pointers, count=c.c_int)
# (n_tx, the beam's phase at i = 0, its step), in turns: on a peak, beside it, and through a grating lobe.
each_beam = pytest.mark.parametrize(
    ("n_tx", "start", "step"),
    [(256, 0, 1 / 1156), (256, 1e-4, 1 / 1156), (255, 0.49, 1e-3), (16, 0.5, -0.013), (2, 0.1, 0.02)],
)


def phasor(turns):
    return np.exp(2j * np.pi * turns)


def array_factor(n_tx, turns):
    return phasor(np.outer(turns, 2 * np.arange(n_tx) + 1 - n_tx)).mean(axis=1).real


def pointers(rows):
    return Pointers(*(row.ctypes.data for row in rows))


def in_blocks(values):
    return np.r_[values, np.zeros(-len(values) % BLOCK)]


@pytest.mark.parametrize("counts", [[1], [11], [40], [7, 3], [2, 30]])
@pytest.mark.parametrize("n_delays", [16, 32])
@pytest.mark.parametrize("by_delay", [False, True])
def test_lobe_grid(kernels, counts, n_delays, by_delay):
    rng = np.random.default_rng([n_delays, *counts])
    factors = [rng.standard_normal((POSITIONS, count + 3), np.float32) for count in counts]
    rows = [Row(noise(count, n_delays)) for count in counts]
    weights = rng.uniform(0.5, 1, (POSITIONS, n_delays if by_delay else 1)).astype("f4")
    pieces = [Piece(row.split, pointers(f), row.count) for row, f in zip(rows, factors, strict=True)]
    delays = 0.3 + 0.021 * np.arange(n_delays)
    amplitudes = sum(
        np.abs((f[:, : row.count] * row.values) @ phasor(np.outer(np.arange(row.count), delays)))
        for row, f in zip(rows, factors, strict=True)
    )
    expected = amplitudes**2 * weights
    given = (Piece * len(pieces))(*pieces)
    turns = Row(phasor(np.outer(np.arange(max(counts)), delays)).ravel())
    cell = kernels.lobe_grid(given, len(pieces), pointers(weights), by_delay, turns, n_delays)
    assert cell.energy == pytest.approx(expected.max(), rel=4e-5)
    assert expected[cell.position, cell.delay] == pytest.approx(expected.max(), rel=4e-5)


@each_beam
def test_array_factors(kernels, n_tx, start, step):
    for count in COUNTS:
        lit, out = np.abs(noise(count)), room(count)
        energy = kernels.array_factors(ramp(start, step), n_tx, floats(lit), count, out)
        expected = array_factor(n_tx, start + step * np.arange(count))
        np.testing.assert_allclose(written(out, count), expected, atol=2e-6)
        assert energy == pytest.approx(lit @ expected**2, rel=1e-4)


@each_beam
@pytest.mark.parametrize("weighted", [False, True])
def test_despread_band(kernels, n_tx, start, step, weighted):
    for count in [*COUNTS, 2500]:
        first, bins, pilots = -(count // 3), noise(count), noise(count, 1)
        power = 1 + np.abs(noise(count, 2)) if weighted else np.ones(count)
        i, out = first + np.arange(count), Row.empty(len(in_blocks(bins)))
        shape = EchoShape(ramp(start, step), ramp(0, -0.3217), n_tx)
        given = floats(power) if weighted else None
        energy = kernels.despread_band(shape, first, Row(bins), Row(pilots), given, count, out)
        template = pilots * array_factor(n_tx, start + step * i) * phasor(-0.3217 * i)
        assert_close(out.values, in_blocks(template.conj() * bins / power), 2e-3)
        assert energy == pytest.approx(np.sum(np.abs(template) ** 2 / power), rel=2e-3)


def test_add_pairs_in_place(kernels):
    for count in COUNTS:
        values = in_blocks(noise(count))
        row, expected = Row(values), in_blocks((values[::2] + values[1::2])[: (count + 1) // 2])
        kernels.add_pairs(row, count, row)
        assert_close(row.values[: len(expected)], expected)


@pytest.mark.parametrize("same", [False, True])
def test_correlate_fours(kernels, same):
    for count in COUNTS:
        left, right = ([Row(noise(count, 4 * side + i), fill=0) for i in range(4)] for side in (0, not same))
        given, out = splits(left), np.zeros((4, 4), complex)
        kernels.correlate_fours(given, given if same else splits(right), count, out)
        assert_close(out, [[np.vdot(a.values, b.values) for a in left] for b in right])


@pytest.mark.parametrize("n", [1, 5, 15, 16, 17, 40, 60])
def test_invert(kernels, n):
    columns = np.random.default_rng(n).standard_normal((3 * n, n))
    matrix, stored = columns.T @ columns, np.zeros((n, padded(n)), "f4")
    stored[:, :n] = matrix
    least_pivot = kernels.invert(stored, n)
    assert_close(stored[:, :n], np.linalg.inv(matrix), 1e-5)
    assert least_pivot == pytest.approx(np.diag(np.linalg.cholesky(matrix)).min() ** 2, rel=1e-5)


def test_invert_refuses_a_matrix_that_is_not_positive_definite(kernels):
    stored = np.zeros((2, padded(2)), "f4")
    stored[:, :2] = [[1, 2], [2, 1]]
    assert kernels.invert(stored, 2) == 0
