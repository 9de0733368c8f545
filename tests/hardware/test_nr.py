"""NR's carriers, prefixes and phases, against the standard's formulas in its own units."""

from fractions import Fraction

import numpy as np
import pytest

import rbdsp
from rbdsp import hardware
from rbdsp._samples.framing import Framing

BASIC_RATE_HZ = 480_000 * 4096  # 1/T_c
KAPPA = 64


def standard_signal(system, grid, n_symbols):
    """TS 38.211, 5.3.1 and 5.4, as direct sums at baseband."""
    scale = round(system.spacing_hz / 15e3)
    step = Fraction(BASIC_RATE_HZ, round(system.sample_rate_hz))
    parts, start = [], 0
    for symbol in range(n_symbols):
        prefix = 144 * KAPPA // scale + 16 * KAPPA * (symbol % (7 * scale) == 0)
        start = 0 if symbol % (14 * scale) == 0 else start
        time_s = np.arange(-int(prefix / step), system.fft_size) / system.sample_rate_hz
        turns = Fraction(round(system.carrier_hz) * (start + prefix), BASIC_RATE_HZ) % 1
        tones = np.exp(2j * np.pi * np.outer(time_s + system.delay_offset_s, system.subcarrier_hz))
        parts.append(tones @ grid[symbol % len(grid)] * np.exp(-2j * np.pi * float(turns)))
        start += prefix + 2048 * KAPPA // scale
    return np.concatenate(parts)


@pytest.mark.parametrize(("name", "n_blocks"), [("15khz-3mhz", 15), ("15khz-7mhz", 35), ("mu6-2000mhz", 148)])
def test_the_narrowest_and_the_widest_channels(name, n_blocks):
    system = hardware.nr_system(name, n_tx=8)
    assert system.n_subcarriers == 12 * n_blocks < system.fft_size


@pytest.mark.parametrize(
    ("name", "fields", "n_symbols", "n_sent"),
    [
        ("15khz-3mhz", {}, 14, 14),
        ("30khz-5mhz", {"carrier_hz": 3_500_055_000}, 14, 28),
        ("30khz-5mhz", {"grid": "centered"}, 4, 28),
        ("120khz-50mhz", {"carrier_hz": 27_500_040_000}, 14, 56),
    ],
)
def test_the_waveform_is_the_standards(name, fields, n_symbols, n_sent):
    system = hardware.nr_system(name, n_tx=8, **fields)
    grid = rbdsp.pilots.qpsk(system, n_symbols)
    np.testing.assert_allclose(
        hardware.nr_waveform(system, grid), standard_signal(system, grid, n_sent), atol=1e-3
    )


@pytest.mark.parametrize("name", ["15khz-3mhz", "fr1-60khz-10mhz", "120khz-400mhz", "960khz-400mhz"])
def test_half_a_subframe_lasts_half_a_millisecond(name):
    system = hardware.nr_system(name)
    count = round(7 * system.spacing_hz / 15e3)
    assert hardware.nr_symbol_times_s(system, count + 1, 3)[-1] == pytest.approx(0.5e-3, rel=1e-12)
    lengths = hardware.nr_prefix_samples(system, count, 5) + system.fft_size
    assert lengths.sum() == system.sample_rate_hz / 2000


@pytest.mark.parametrize(
    ("n_symbols", "period", "first_symbol"), [(14, None, None), (1, None, 13), (9, None, 5), (30, 11520, 0)]
)
def test_frames_are_cut_between_the_prefixes(n_symbols, period, first_symbol):
    system = hardware.nr_system("30khz-5mhz", n_rx=2)
    symbols = np.random.default_rng(0).normal(size=(100, 2, 256)).astype(np.complex64)
    samples = hardware.nr_samples(system, symbols, first_symbol or 0)[:, 4 * (first_symbol == 0) :]
    framing = Framing.of(system, n_symbols, "nr", 0, period, first_symbol)
    step = n_symbols if period is None else 42
    frames = framing.frames_within(0, samples.shape[1])
    assert len(frames) == (100 - n_symbols) // step + 1
    first, count = framing.first_sample(1), framing.samples_of(frames[1:])
    assert framing.frames_within(first, first + count) == frames[1:]
    assert framing.frames_within(first + 1, first + count - 1) == frames[2:-1]
    expected = [symbols[k * step :][:n_symbols] for k in frames[1:]]
    np.testing.assert_array_equal(framing.cut(samples[:, first : first + count], 1), expected)
    words = np.stack([samples.real, samples.imag], axis=-1)
    np.testing.assert_array_equal(framing.view(words[:, first:], 1)[..., 0], np.real(expected))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda nr: hardware.nr_waveform(rbdsp.System()), "NR's timing needs"),
        (lambda nr: hardware.nr_waveform(nr, np.ones((4093, 792))), "whole slots"),
        (lambda nr: hardware.nr_samples(nr, np.ones((2, 1024))), "frame must have shape"),
        (lambda nr: hardware.nr_pilots(nr, np.ones(792), -1), "first_symbol"),
        (lambda nr: Framing.of(nr, 14, "nr", 0, 15344), "15360 for a slot"),
        (lambda nr: Framing.of(nr, 14, "included", first_symbol=1), 'cp must be "nr"'),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(hardware.nr_system("120khz-100mhz"))
