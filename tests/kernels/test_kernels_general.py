"""The kernels for any array on a grid of points, in every SIMD variant, against NumPy."""

import ctypes as c

import numpy as np
import pytest

from tests.kernels.table import (
    COUNTS,
    LIMITS,
    MAX_LANES,
    Cplx,
    Ramp,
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
from tests.kernels.test_kernels_physical import Columns

Term = struct(phase=Ramp, size=c.c_float, slope=c.c_float * 2)
Line = struct(
    mean=Term,
    count=c.c_int,
    half_step=Ramp,
    tilt_slope=c.c_float * 2,
    bend_rad=c.c_float,
    bend_slope=c.c_float * 2,
)
AntennaSum = struct(
    terms=c.c_void_p,
    lines=c.c_void_p,
    n_terms=c.c_int,
    n_lines=c.c_int,
    squint=c.c_float,
    delay_slope=c.c_float * 2,
)
Tone = struct(doppler=c.c_double, squint=c.c_double, ratio=c.c_double)
FetchList = struct(row=c.c_size_t, row_bytes=c.c_ssize_t, n_rows=c.c_int, n_lines=c.c_int, line=c.c_int)
PointGrid = struct(
    values=Split,
    n_times=c.c_int,
    n_channels=c.c_int,
    stride=c.c_int,
    ticks=c.c_void_p,
    times=c.c_void_p,
    weights=c.c_void_p,
    mask=c.c_void_p,
    is_mirrored=c.c_int,
)
BeamFilter = struct(
    weights=Split,
    ticks=c.c_void_p,
    count=c.c_int,
    n_channels=c.c_int,
    places_per_tick=c.c_float,
    spreads=c.c_int,
    reach=c.c_int,
    scales=c.c_void_p,
)

MOST_TICKS = 1 << 29  # the farthest that an observation puts a frequency from the carrier
SQUINT_AT_THE_END = 0.1
SLIGHT_SQUINT = 2.5e-14
each_stride = pytest.mark.parametrize("count", [16, 48, 592])
each_grid = pytest.mark.parametrize(
    "shape", [(1, 1, 16), (5, 3, 48), (16, 2, 64), (17, 1, 272), (36, 3, 32), (62, 2, 16), (64, 2, 16)]
)
each_squint = pytest.mark.parametrize("squint", [0, SLIGHT_SQUINT, 1e-10])  # the last is a long walk
with_and_without_mask = pytest.mark.parametrize("has_mask", [False, True])


def phasor(turns):
    return np.exp(2j * np.pi * turns)


def uneven_ticks(count, most=MOST_TICKS):
    inner = np.random.default_rng(count).integers(-most, most, count - 2)
    return np.sort(np.r_[-most, inner, most]).astype("i4")


def ramps(starts, steps):
    return (Ramp * len(starts))(*map(ramp, starts, steps))


def complex_values(array):
    return np.frombuffer(array, complex)


@pytest.mark.parametrize("count", [0, *COUNTS])
@pytest.mark.parametrize("stride", [1, 2, 3, -1, 0])
@pytest.mark.parametrize("is_int16", [0, 1])
def test_load_samples(kernels, is_int16, stride, count):
    length, direct, mirrored = max(count * abs(stride), 1), 0.7 - 1.1j, 0.2 + 0.1j
    if is_int16:
        stored = np.random.default_rng(count).integers(-32768, 32768, (length, 2), "i2")
        stored[0], stored[-1] = (-32768, 32767), (-1, -32768)
        values = stored @ [1, 1j] / 32768
    else:
        stored = values = noise(length)
    first = length - 1 if stride < 0 else 0
    x, background = values[first + stride * np.arange(count)], noise(count, 1)
    for given, y in (None, x), (background, x - background):
        out = np.full(count + 1, 7, "c8")
        kernels.load_samples(stored[first:], is_int16, stride, count, 1 << 30, given, direct, mirrored, out)
        assert out[-1] == 7
        assert_close(out, np.r_[direct * y + mirrored * y.conj(), 7], 3e-7)


@pytest.mark.parametrize("count", [7, 8, 64])
def test_load_samples_ignores_the_other_channel(kernels, count):
    stored, out = noise(2 * count), np.zeros(count, "c8")
    stored[1::2] = np.nan
    kernels.load_samples(stored, 0, 2, count, 0, None, 1 + 0j, 0j, out)
    assert np.array_equal(out, stored[::2])


@pytest.mark.parametrize("n_runs", [1, 3])
def test_filter_samples(kernels, n_runs):
    count, n_taps = n_runs * LIMITS["SHIFT_RUN"], LIMITS["SHIFT_TAPS"]
    x, taps, out = noise(count + n_taps - 1), noise(n_taps, 1).real.copy(), np.full(count + 1, 7, "c8")
    kernels.filter_samples(x, taps, count, out)
    assert_close(out, np.r_[np.correlate(x, taps), 7])


@pytest.mark.parametrize("count", [0, 4, 5, 8, 9, *COUNTS])
def test_despread(kernels, count):
    x, weight, out = noise(count), noise(count, 1), Row(np.full(count + 1, 7 + 7j))
    kernels.despread(x, Row(weight), count, out)
    assert_close(out.values, np.r_[x * weight, 7 + 7j])
    assert np.isnan(out.re[count + 1 :]).all()


@pytest.mark.parametrize("n_rows", [1, 2, 3, 5, 7, 8, 13, 15, 23])
@pytest.mark.parametrize(("n_inner", "width"), [(1, 16), (7, 48), (64, 64), (129, 80)])
def test_project(kernels, n_rows, n_inner, width):
    rng = np.random.default_rng(n_rows)
    left, right = np.full((n_rows, n_inner + 3), np.nan, "f4"), np.full((n_inner, width + 5), np.nan, "f4")
    left[:, :n_inner], right[:, :width] = (
        rng.normal(size=(n_rows, n_inner)),
        rng.normal(size=(n_inner, width)),
    )
    out = np.full((n_rows + 1, width + 2), 7, "f4")
    nowhere = FetchList(8, 1 << 40, 1, 1, 0)
    kernels.project(left, n_inner + 3, n_rows, n_inner, right, width + 5, width, out, width + 2, nowhere)
    assert nowhere.n_rows == 0
    assert_close(out[:-1, :width], left[:, :n_inner].astype(float) @ right[:, :width])
    assert (out[-1] == 7).all()
    assert (out[:, width:] == 7).all()


@each_stride
@pytest.mark.parametrize("step", [0, 0.5, -1.234567e-7, 0.3217])
def test_turn(kernels, count, step):
    x, ticks, level, tilt = noise(count), uneven_ticks(count), 0.3 - 2j, 1 / MOST_TICKS
    factor = phasor(0.4 + step * ticks) * (level + 1j * tilt * ticks)
    out = Row.empty(count)
    kernels.turn(Row(x), ticks, ramp(0.4, step), level, tilt, 0, count, out)
    assert_close(out.values, x * factor)
    kernels.turn(out, ticks, ramp(0.4, step), level, tilt, 1, count, out)
    assert_close(out.values, x * factor * (1 + factor))


def check_sum(kernels, terms, lines, ticks, each_term, slopes, tolerance=1e-4):
    """`each_term` is (n_antennas, n_ticks), and `slopes` (n_antennas, 2)."""
    squint, delay_slopes, count = SQUINT_AT_THE_END / ticks[-1], np.array([0.5, -2]) / ticks[-1], len(ticks)
    total = AntennaSum(*map(c.addressof, (terms, lines)), len(terms), len(lines), squint, tuple(delay_slopes))
    value, out = each_term.sum(0), [Row.empty(count) for _ in range(3)]
    by = [
        1j * (each_term * (np.outer(slope, 1 + squint * ticks) + delay_slope * ticks)).sum(0)
        for slope, delay_slope in zip(slopes.T, delay_slopes, strict=True)
    ]
    *sent, gain = noise(4 * count).reshape(4, count)
    rows = [Row(row) for row in sent]
    for factor, (first, *others) in (None, (1, 0, 0)), (splits(rows), gain * np.array(sent)):
        kernels.sum_terms(total, ticks, count, factor, Row(gain), splits(out))
        assert_close(out[0].values, first * value, tolerance / 10)
        for row, own, other in zip(out[1:], by, others, strict=True):
            assert_close(row.values, first * own + other * value, tolerance)


@each_stride
@pytest.mark.parametrize("n_terms", [1, 2, 17])
def test_sum_terms(kernels, count, n_terms):
    rng, ticks = np.random.default_rng(n_terms), uneven_ticks(count)
    starts, steps, sizes = rng.uniform([[-1], [-1e-6], [0]], [[1], [1e-6], [2]], (3, n_terms))
    slopes = rng.uniform(-20, 20, (n_terms, 2))
    terms = (Term * n_terms)(*map(Term, ramps(starts, steps), sizes, map(tuple, slopes)))
    each_term = sizes[:, None] * phasor(starts[:, None] + np.outer(steps, ticks))
    check_sum(kernels, terms, (Line * 0)(), ticks, each_term, slopes)


@pytest.mark.parametrize("n_terms", [2, 3, 16, 255])
@pytest.mark.parametrize("half_turns", [0, 0.5, 1e-4])  # on the main lobe, on a grating lobe, and just beside
@pytest.mark.parametrize(("bend_rad", "tolerance"), [(0, 1e-4), (0.01, 0.01)])  # a bend is to first order
def test_sum_terms_of_uniform_lines(kernels, n_terms, half_turns, bend_rad, tolerance):
    ticks, half_step, size = np.arange(-296, 296, dtype="i4") * 64, 2**-15, 0.7
    from_middle = np.arange(n_terms) - (n_terms - 1) / 2
    places = from_middle / (n_terms / 2)
    bent, ratios = places**2 - np.mean(places**2), 1 + SQUINT_AT_THE_END * ticks / ticks[-1]
    each_term = size * phasor(0.2 + 3e-5 * ticks + np.outer(2 * from_middle, half_turns + half_step * ticks))
    each_term *= np.exp(1j * bend_rad * np.outer(bent, ratios))
    own, tilt, bend = (0.3, -0.2), (1.5 * n_terms, 0.4), (0.1, 2)
    mean = Term(ramp(0.2, 3e-5), size * n_terms / 2, own)
    halves = (Line * 2)(*[Line(mean, n_terms, ramp(half_turns, half_step), tilt, bend_rad, bend)] * 2)
    slopes = own + np.outer(places, tilt) + np.outer(bent, bend)
    check_sum(kernels, (Term * 0)(), halves, ticks, each_term, slopes, tolerance)


@each_stride
@pytest.mark.parametrize("has_gain", [False, True])
@pytest.mark.parametrize("overwritten", [0, 1, 2])
def test_product_rule(kernels, count, has_gain, overwritten):
    a, b, unused = noise(9 * count).reshape(3, 3, count)
    gain = noise(count) if has_gain else 1
    rows = [[Row(row) for row in three] for three in (a, b, unused)]
    out = rows[overwritten]
    kernels.product_rule(
        splits(rows[0]), splits(rows[1]), Row(gain) if has_gain else None, count, splits(out)
    )
    expected = gain * np.array([a[0] * b[0], a[1] * b[0] + a[0] * b[1], a[2] * b[0] + a[0] * b[2]])
    assert_close([row.values for row in out], expected)


@each_stride
@pytest.mark.parametrize("n_rows", [2, 3, 4])
def test_cross_products(kernels, count, n_rows):
    a, b = noise(2 * n_rows * count).reshape(2, n_rows, count).astype(complex)
    rows, out = [[Row(row) for row in side] for side in (a, b)], (Cplx * 16)()
    left = splits(rows[0])
    for given, right in (splits(rows[1]), b), (left, a):
        kernels.cross_products(left, given, n_rows, count, out)
        assert_close(complex_values(out).reshape(4, 4), np.pad(a.conj() @ right.T, (0, 4 - n_rows)))


@each_stride
@pytest.mark.parametrize("n_out", [1, 2, 7, LIMITS["MOST_SCAN_DELAYS"]])
def test_scan_delays(kernels, count, n_out):
    x, ticks, out = noise(count), uneven_ticks(count), (Cplx * (n_out + 1))()
    # The steps share their fraction: libffi overwrites the first float argument with the last struct's.
    first, step = 1288.25 * 2**-32, -3.75 * 2**-32
    kernels.scan_delays(Row(x), ticks, count, ramp(0.1, first), ramp(0.02, step), n_out, out)
    n = np.arange(n_out)[:, None]
    assert_close(complex_values(out), np.r_[phasor(0.1 + 0.02 * n + (first + step * n) * ticks) @ x, 0], 2e-5)


class Grid:
    """Random values as a `point_grid`, with a tone on it. Under a mask, the first frequency is never lit.

    Times that come in fours are mirrored.
    """

    def __init__(self, shape, has_mask, squint=0.0):
        n_times, _, stride = shape
        rng = np.random.default_rng(shape)
        self.x = noise(np.prod(shape)).reshape(shape).astype(complex)
        self.row, self.ticks = Row(self.x.ravel()), uneven_ticks(stride)
        self.times = np.sort(rng.uniform(-30, 30, n_times))
        self.weights = rng.uniform(0.1, 1, n_times).astype("f4")
        if is_mirrored := n_times % 4 == 0:
            self.times = (self.times - self.times[::-1]) / 2
            self.weights = self.weights + self.weights[::-1]
        self.weights /= np.linalg.norm(self.weights)
        self.padded = [np.pad(each, (0, -n_times % MAX_LANES)) for each in (self.times, self.weights)]
        self.mask = rng.choice([0, 0.5, 1.7], (n_times, stride)).astype("f4")
        self.mask[:, 0] = 0
        arrays = (array.ctypes.data for array in (self.ticks, *self.padded))
        mask = self.mask.ctypes.data if has_mask else None
        self.struct = PointGrid(self.row.split, *shape, *arrays, mask, is_mirrored)
        self.sizes = (self.weights[:, None] * (self.mask if has_mask else np.ones(stride)))[:, None]
        self.ratios, self.given = 1 + squint * self.ticks, Tone(13.13, squint, 1 + 1e8 * squint)
        self.tone = self.sizes * phasor(13.13 * np.outer(self.times, self.ratios))[:, None]

    @property
    def values(self):
        return self.row.values.reshape(self.x.shape)


@each_grid
@pytest.mark.parametrize("removes_static", [0, 1])
def test_tone_rows(kernels, shape, removes_static):
    grid, out = Grid(shape, False, 1e-10), [Row.empty(shape[0]) for _ in range(2)]
    kernels.tone_rows(grid.struct, grid.given, removes_static, splits(out))
    tone = grid.weights * phasor(grid.given.doppler * grid.given.ratio * grid.times)
    for row, whole in zip(out, [tone, 2j * np.pi * grid.given.ratio * grid.times * tone], strict=True):
        expected = whole - removes_static * grid.weights * (grid.weights @ whole)
        assert np.abs(row.values - expected).max() < 2e-6 * np.abs(whole).max()
        assert not row.re[shape[0] : padded(shape[0])].any()


@each_grid
@each_squint
@with_and_without_mask
def test_subtract_tone(kernels, shape, has_mask, squint):
    grid, spectrum = Grid(shape, has_mask, squint), noise(shape[1] * shape[2], 1)
    kernels.subtract_tone(grid.struct, grid.given, 0.5 - 2j, Row(spectrum))
    tolerance = 1e-5 if squint == SLIGHT_SQUINT and not has_mask else 2e-6  # such a walk is a parabola
    assert_close(grid.values, grid.x - (0.5 - 2j) * grid.tone * spectrum.reshape(shape[1:]), tolerance)


@each_grid
@each_squint
@with_and_without_mask
def test_gather_tone(kernels, shape, has_mask, squint):
    grid, (total, slope) = Grid(shape, has_mask, squint), (Row.empty(shape[1] * shape[2]) for _ in range(2))
    kernels.gather_tone(grid.struct, grid.given, total, slope)
    at_ratio = grid.sizes * phasor(grid.given.doppler * grid.given.ratio * grid.times)[:, None, None]
    terms = (grid.tone if has_mask or squint > 1e-13 else at_ratio).conj() * grid.x
    assert_close(total.values, terms.sum(0).ravel())
    assert_close(slope.values, (-2j * np.pi * grid.ratios * np.tensordot(grid.times, terms, 1)).ravel())


@each_grid
@with_and_without_mask
def test_filter_static(kernels, shape, has_mask):
    grid = Grid(shape, has_mask)
    whole = np.sum(np.abs(grid.x) ** 2)
    assert kernels.filter_static(grid.struct, 0) == pytest.approx(whole, rel=2e-6)
    assert np.array_equal(grid.values, grid.x)
    left = grid.x - grid.sizes * (grid.sizes * grid.x).sum(0) / np.maximum((grid.sizes**2).sum(0), 1e-30)
    assert kernels.filter_static(grid.struct, 1) == pytest.approx(np.sum(np.abs(left) ** 2), abs=2e-6 * whole)
    assert np.abs(grid.values - left).max() < 2e-6 * np.abs(grid.x).max()


@each_grid
@pytest.mark.parametrize("lanes", [0xFFFFFFFF, 0x8001, 0x03F8, 0])
@pytest.mark.parametrize(("first", "count"), [(0, 16), (4, 8), (12, 4)])
def test_doppler_cells(kernels, shape, lanes, first, count):
    grid, lane = Grid(shape, False), np.arange(MAX_LANES)
    times, length = grid.times, 2 * MAX_LANES * shape[1] * shape[2]
    tones = grid.weights[:, None] * phasor(np.outer(times, -0.1 + 0.013 * lane)) * (lanes >> lane & 1)
    expected = np.full((shape[2], shape[1], MAX_LANES), 7 + 7j)
    cells = floats(np.full(length, 7))
    for add in 0, 1:
        kernels.doppler_cells(
            grid.struct, ramps(-0.1 * times, 0.013 * times), lanes, first, count, add, cells
        )
        sums = np.einsum("pl,pri->irl", tones.conj(), grid.x)
        expected[first : first + count] = (1 + add) * sums[first : first + count]
        parts = written(cells, length).reshape(shape[2], shape[1], 2, MAX_LANES)
        assert_close(parts[:, :, 0] + 1j * parts[:, :, 1], expected)


@pytest.mark.parametrize("spreads", [0, 1])
@pytest.mark.parametrize(
    ("count", "n_channels", "length", "reach"),
    [
        (1, 1, 4, 0),
        (3, 2, 4, 1),
        (17, 3, 8, 3),
        (97, 2, 32, 10),
        (64, 1, 128, 63),
        (40, 2, 64, 20),
        (300, 1, 16, 5),
    ],  # points may wrap around
)
def test_scan_beam(kernels, spreads, count, n_channels, length, reach):
    rng, bits = np.random.default_rng(count), length.bit_length() - 1
    roots, tiles = Row(phasor(-np.arange(length) / length)), room(2 * MAX_LANES * length)
    reversed_bits = np.array([int(f"{i:0{bits}b}"[::-1], 2) for i in range(length)], "i4")
    plan = Columns(length, roots.split, reversed_bits.ctypes.data, tiles.ctypes.data)
    ticks = (np.cumsum(rng.integers(1, 9, count)) if spreads else 8 * np.arange(count)).astype("i4") - 100
    more_ticks = np.pad(ticks, (0, MAX_LANES))
    weights = noise(n_channels * padded(count)).reshape(n_channels, -1)
    points = noise(count * n_channels * MAX_LANES, 1).reshape(count, n_channels, MAX_LANES)
    row, scales = Row(weights.ravel()), rng.uniform(0.5, 2, 2 * reach + 1).astype("f4")
    beam = BeamFilter(
        row.split, more_ticks.ctypes.data, count, n_channels, 1 / 8, spreads, reach, scales.ctypes.data
    )
    cells, (power, delay, energy) = (
        np.stack([points.real, points.imag], 2),
        (room(MAX_LANES) for _ in range(3)),
    )
    lane_scales = rng.uniform(0.5, 2, MAX_LANES).astype("f4")

    x = np.einsum("ri,irl->il", weights[:, :count].conj().astype(complex), points)
    places, delays = np.arange(-1, count + 2), np.arange(-reach, reach + 1)
    apart = np.abs(places[:, None] - (ticks - ticks[0]) / 8)
    spline = np.where(apart < 0.5, 0.75 - apart**2, np.maximum(1.5 - apart, 0) ** 2 / 2)
    sums = phasor(np.outer(delays, places) / length) @ (spline if spreads else apart == 0) @ x
    powers = scales[:, None] * np.abs(sums if reach else x.sum(0)) ** 2 * lane_scales
    bounds = scales[reach] * np.abs(x).sum(0) ** 2 * lane_scales
    for floor in 0, 0.99 * bounds.max(), 1.01 * bounds.max():
        greatest = kernels.scan_beam(beam, plan, cells, lane_scales, floor, power, delay, energy)
        assert_close(written(power, MAX_LANES), bounds if floor > bounds.max() else powers.max(0))
        assert greatest == power[:MAX_LANES].max()
        assert floor > bounds.max() or np.array_equal(written(delay, MAX_LANES), delays[powers.argmax(0)])
        assert_close(written(energy, MAX_LANES), (np.abs(x) ** 2).sum(0) * lane_scales)
    written(tiles, 2 * MAX_LANES * length)


@pytest.mark.parametrize(("n", "first"), [(1, 0), (2, 0), (15, 0), (17, 16), (35, 16), (60, 32)])
def test_factor_ldl_and_forward_columns(kernels, n, first):
    rng = np.random.default_rng(n)
    root, columns = rng.normal(size=(n, 2 * n)), rng.normal(size=(n, MAX_LANES))
    columns[:first] = 0
    factor, lower = np.r_[(root @ root.T).ravel(), np.zeros(MAX_LANES)], np.linalg.cholesky(root @ root.T)
    expected = np.linalg.solve(lower / np.diag(lower), columns)
    assert kernels.factor_ldl(factor, n, 1e-14)
    np.testing.assert_allclose(factor[: n * n : n + 1], np.diag(lower) ** -2.0)
    kernels.forward_columns(factor, n, first, columns)
    np.testing.assert_allclose(columns, expected, atol=1e-12)
