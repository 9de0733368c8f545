"""The kernels that work on a few bins around a peak, in every SIMD variant, against direct sums."""

import ctypes

import numpy as np
import pytest

from tests.kernels.table import (
    LIMITS,
    CleanSpectra,
    HalfWeights,
    Leaker,
    Row,
    SlidingLobe,
    Spectrum,
    Window,
    assert_close,
    floats,
    noise,
    padded,
    room,
    splits,
    written,
)

INTERPOLATION = 5e-5
SPECTRA = [Spectrum(seed) for seed in range(2)]
# (bin, a rim for each symbol). The first is nearest around the spectrum's edge for windows above bin 0.
LEAKERS = [(-49.8, [20 - 9j, 5j]), (3.37, [-11, 14 + 2j])]


def clean_spectra(n_symbols, leakers):
    spectra = CleanSpectra(n_symbols=n_symbols, length=Spectrum.LENGTH, n_leakers=len(leakers))
    spectra.symbols[:] = [spectrum.fine for spectrum in SPECTRA]
    for i, (at, rims) in enumerate(leakers):
        spectra.leakers[i] = Leaker(at, tuple(np.array(rims, complex).view(float)))
    return spectra


def clean(symbol, x, leakers):
    values = SPECTRA[symbol].at(x)
    for at, rims in leakers:
        laps = round((x.flat[0] - at) / Spectrum.LENGTH)
        values = values - rims[symbol] * np.sinc(x - at - laps * Spectrum.LENGTH)
    return values


def window(x, flat, edge):
    t = np.clip((edge - np.abs(x)) / (edge - flat), 0, 1)
    return 3 * t**2 - 2 * t**3


@pytest.mark.parametrize("first", [0, -7, 0.25, 0.5, -0.5, -30.749, 12.999999, 1e-9])
def test_resample(kernels, first):
    for count in 1, 17, 97:
        out = Row.empty(count)
        kernels.resample(SPECTRA[0].fine, first, count, out)
        assert np.abs(out.values - SPECTRA[0].at(first + np.arange(count))).max() < INTERPOLATION * 40


@pytest.mark.parametrize("n_leakers", [0, 1, 2])
@pytest.mark.parametrize("n_symbols", [1, 2])
def test_resample_clean(kernels, n_symbols, n_leakers):
    for first, count in (-20.3, 5), (10, 16), (30.5, 37):
        rows, leakers = [Row.empty(count) for _ in range(n_symbols)], LEAKERS[:n_leakers]
        kernels.resample_clean(clean_spectra(n_symbols, leakers), first, count, splits(rows))
        for symbol, row in enumerate(rows):
            assert_close(row.values, clean(symbol, first + np.arange(count), leakers), INTERPOLATION)


def test_a_user_leaks_nothing_into_its_own_lattice(kernels):
    out = Row.empty(16)
    kernels.resample_clean(clean_spectra(1, [(3.25, [100, 100])]), -4.75, 16, splits([out]))
    assert_close(out.values, SPECTRA[0].at(np.arange(16) - 4.75), INTERPOLATION)


@pytest.mark.parametrize("n_leakers", [0, 2])
@pytest.mark.parametrize(("n_symbols", "blend"), [(1, None), (2, None), (2, np.array([1 - 2j, 0.5j]))])
@pytest.mark.parametrize(("middle", "reach", "leeway"), [(0, 13, 5), (-31, 3, 5), (40, 35, 5), (9, 8, 0.01)])
def test_doppler_scan(kernels, n_symbols, blend, n_leakers, middle, reach, leeway):
    leakers, centring, gathering = LEAKERS[:n_leakers], (0.3 * reach, 0.6 * reach), (1, 1.2 * reach)
    x = np.arange(-reach, reach)[:, None] + np.arange(4) / 4
    z = np.array([clean(symbol, middle + x, leakers) for symbol in range(n_symbols)])
    power = np.sum(np.abs(z) ** 2, axis=0) if blend is None else np.abs(np.tensordot(blend, z, 1)) ** 2
    offset = np.clip(np.average(x[:, ::2], weights=(power * window(x, *centring))[:, ::2]), -leeway, leeway)
    gathered = power * window(x - offset, *gathering)

    centre, spectra, scratch = (
        ctypes.c_double(),
        clean_spectra(n_symbols, leakers),
        room(4 * padded(2 * reach)),
    )
    swing = kernels.doppler_scan(
        spectra, blend, middle, reach, Window(*centring), leeway, Window(*gathering), scratch, centre
    )
    assert centre.value == pytest.approx(middle + offset, abs=1e-3)
    assert (
        abs(complex(swing.re, swing.im) - np.sum(gathered * np.exp(2j * np.pi * x))) < 2e-5 * gathered.sum()
    )
    assert np.isnan(scratch[-16:]).all()


@pytest.mark.parametrize("count", [1, 7, 16, 45])
def test_window_edge(kernels, count):
    z, out, x = noise(count), np.zeros(2, complex), np.arange(count) - 0.4 * count + 0.25
    kernels.window_edge(Row(z, fill=1e6), x[0], Window(count / 4, count), count, out)
    terms = (-1) ** np.arange(count) * window(x, count / 4, count) * z
    assert_close(out, [terms.sum(), terms @ x], 1e-5)


@pytest.mark.parametrize("count", [1, 7, 16, 45])
def test_compare_symbols(kernels, count):
    values, energy = np.array([noise(count, seed) for seed in range(4)]), np.zeros(2)
    rows, matched = [Row(row) for row in values], values[:2] * values[2:].conj()
    turn = kernels.compare_symbols(splits(rows[:2]), splits(rows[2:]), count, energy)
    assert_close(complex(turn.re, turn.im), np.vdot(*matched), 1e-5)
    assert_close(energy, np.sum(np.abs(matched) ** 2, axis=1))


@pytest.mark.parametrize("length", [256, 579])
@pytest.mark.parametrize("middle", [-128, -3, 0, 90, 127])
def test_half_bin_run(kernels, length, middle):
    run, exact, n_terms = (LIMITS[f"HALF_{name}"] for name in ("RUN", "EXACT", "TERMS"))
    n_far, weights, out = length - 2 * exact, HalfWeights(length), Row.empty(run)
    near, terms = noise(run + 2 * exact).real, noise(n_terms * run).real.reshape(n_terms, run)
    far = np.zeros((n_terms, padded(n_far)), "f4")
    far[:, :n_far] = noise(n_terms * n_far).real.reshape(n_terms, -1)
    far[2:, LIMITS["HALF_MIDDLE"] : -LIMITS["HALF_MIDDLE"] - 16] = 0
    weights.exact[: len(near)], weights.far = near, far.ctypes.data
    weights.terms[:] = np.pad(terms, [(0, 0), (0, LIMITS["HALF_ROOM"] - run)]).ravel()
    bins, origin = noise(length), length // 2 + exact
    whole = Row(bins[np.arange(-origin, length + 2 * exact - origin) % length], origin=origin)

    kernels.half_bin_run(weights, whole, middle, 2 - 1j, out)
    sums = far[:, :n_far] @ bins[(middle + exact + np.arange(n_far)) % length] + np.eye(n_terms)[0] * (2 - 1j)
    inner = bins[(middle + np.arange(-exact, exact)) % length]
    assert_close(out.values, sums @ terms + np.convolve(near, inner, "valid")[:run])


@pytest.mark.parametrize("n_symbols", [1, 2])
@pytest.mark.parametrize("count", [1, 5, 8, 16, 17, 97])
def test_read_lobe(kernels, n_symbols, count):
    z, pilots = (np.array([noise(count, seed + s) for s in range(n_symbols)]) for seed in (0, 10))
    pilots[:, 3::4] = 0
    power, matched = np.sum(np.abs(pilots) ** 2, axis=0), pilots.conj() * z
    rows, out = [[Row(row) for row in each] for each in (z, pilots)], np.zeros(1, "f4, f4, f4, i4")
    kernels.read_lobe(*map(splits, rows), n_symbols, floats(power), count, out)
    turn = np.vdot(matched[:, 1:], matched[:, :-1])
    assert_close(out[0].tolist()[:3], [turn.real, turn.imag, np.sum(np.abs(z) ** 2)])
    assert out[0][3] == np.argmax(np.sum(np.abs(matched) ** 2, axis=0) / (power**2 + 1e-30))
    kernels.read_lobe(*map(splits, rows), n_symbols, floats(0 * power), count, out)
    assert out[0][3] == -1


@pytest.mark.parametrize("n_shifts", [1, 7, 17])
@pytest.mark.parametrize(("counts", "lag"), [([7], 1), ([9, 4], 1), ([21], 2)])
def test_slide_lobes(kernels, counts, lag, n_shifts):
    pairs = [(noise(count + padded(n_shifts)), noise(count, 1)) for count in counts]
    rows = [(Row(bins), Row(weights)) for bins, weights in pairs]
    lobes = (SlidingLobe * len(rows))(*(SlidingLobe(b.split, w.split, w.count) for b, w in rows))
    sizes, turns = room(n_shifts), Row.empty(n_shifts)
    kernels.slide_lobes(lobes, len(lobes), lag, n_shifts, sizes, turns)
    for shift in range(n_shifts):
        matched = [weights * bins[shift:][: len(weights)] for bins, weights in pairs]
        turn = np.exp(1j * np.angle(sum(np.vdot(y[lag:], y[:-lag]) for y in matched)) / lag)
        size = sum(abs(np.polyval(y[::-1], turn)) for y in matched)
        assert turns.values[shift] == pytest.approx(turn, abs=1e-5)
        assert written(sizes, n_shifts)[shift] == pytest.approx(size, abs=1e-3)
