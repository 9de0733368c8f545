"""The waveform, the NR carriers and the link budget."""

import math

import numpy as np
import pytest

import rbdsp
from rbdsp import System, pilots, simulate
from rbdsp.estimate import Estimator
from rbdsp.hardware import detection_range_m, nr_system, papr_db, waveform
from tests.physical_reference import converter_samples
from tests.simulate.test_simulate import assert_close

NR = nr_system("120khz-100mhz", n_tx=16)


@pytest.mark.parametrize(
    "system",
    [
        NR,
        NR.replace(grid="centered", model="paper"),
        System(n_subcarriers=48, n_tx=8, cp_fraction=2.5),
        System(6e9, 15e6, 63, 16, cp_fraction=0, coverage_rad=(0.1, 0.3)),  # the delays rise along the array
    ],
)
def test_the_waveform_is_the_sum_of_tones(system):
    grid = pilots.qpsk(system, 3)
    assert_close(waveform(system, grid), converter_samples(system, grid))


def test_a_plain_ofdm_receiver_reads_the_nr_waveform():
    grid = pilots.with_nulls(NR, pilots.qpsk(NR, 2), dc=True)
    symbols = waveform(NR, grid).reshape(2, 72 + 1024)
    np.testing.assert_allclose(symbols[:, :72], symbols[:, -72:], atol=1e-4)
    bins = np.fft.fft(symbols[:, 72:], norm="forward")
    np.testing.assert_allclose(np.abs(bins[:, np.arange(-396, 396)]), np.abs(grid), atol=1e-5)
    assert np.abs(bins[:, [0, *range(396, 1024 - 396)]]).max() < 1e-5


def test_the_papr_finds_a_peak_between_samples():
    system = System(cp_fraction=0)
    samples = waveform(system, np.exp(2j * np.pi * system.subcarrier_hz * 0.3 / system.sample_rate_hz))
    assert papr_db(samples) == pytest.approx(10 * math.log10(579), abs=0.06)
    assert papr_db(np.exp(2j * np.pi * np.arange(16) / 16)) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "fields", "expected"),
    [
        ("120khz-100mhz", {}, (28e9, 792, 1024, 122.88e6)),
        ("NR FR2 120 kHz, 400 MHz", {}, (28e9, 3168, 4096, 491.52e6)),
        ("mu1", {}, (3.5e9, 3276, 4096, 122.88e6)),
        ("15k-20m", {}, (3.5e9, 1272, 2048, 30.72e6)),
        ("60khz-100mhz", {}, (28e9, 1584, 2048, 122.88e6)),
        ("60khz-100mhz", {"carrier_hz": 4e9}, (4e9, 1620, 2048, 122.88e6)),
        ("960khz", {}, (60e9, 396, 512, 491.52e6)),
    ],
)
def test_nr_carriers_by_name(name, fields, expected):
    system = nr_system(name, **fields)
    assert (system.carrier_hz, system.n_subcarriers, system.fft_size, system.sample_rate_hz) == expected
    assert (system.model, system.grid, system.cp_fraction) == ("physical", "integer", 144 / 2048)


def test_the_link_budget_follows_the_radar_equation():
    near_m = detection_range_m(System(), power_w=10)
    for change in {"power_w": 160}, {"rcs_m2": 160}, {"noise_figure_db": 0, "element_gain_db": 1.0206}:
        assert detection_range_m(System(), **{"power_w": 10, **change}) == pytest.approx(2 * near_m, 1e-4)
    assert detection_range_m(System(n_rx=16), power_w=10) == pytest.approx(2 * near_m)


@pytest.mark.parametrize("system", [System(), System(28e9, 120e3, 129, 32, 2, 0.5, (0.7, 2.4), 256)])
@pytest.mark.parametrize("n_symbols", [1, 32])
def test_the_estimator_detects_out_to_the_predicted_range(system, n_symbols):
    range_m, rng = detection_range_m(system, n_symbols, power_w=10), np.random.default_rng(0)
    grid = np.repeat(pilots.qpsk(system), n_symbols, axis=0)
    estimator = Estimator(system, pilots=grid)
    noise_power = simulate.noise_power_for_density(system, noise_figure_db=10)

    def share_found(range_m):
        gain = simulate.radar_gain(
            system, range_m, rcs_m2=10, power_w=10 / system.n_tx / system.n_subcarriers
        )
        scenes = (rbdsp.targets(rng.uniform(0.9, 2.2), range_m, 10, gain) for _ in range(100))
        return np.mean(
            [len(estimator(simulate.echo(system, user, grid, noise_power, rng))) for user in scenes]
        )

    assert share_found(0.95 * range_m) > 0.88
    assert share_found(1.2 * range_m) < 0.6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: waveform(System()), "whole number of samples.*set fft_size to 1024"),
        (lambda: waveform(NR, np.ones(793)), "pilots must have shape"),
        (lambda: waveform(NR, np.full(792, 1e38)), "overflows"),
        (lambda: waveform(NR.replace(cp_fraction=1e6)), "at most"),
        (lambda: papr_db(np.zeros(4)), "all zero"),
        (lambda: nr_system("lte"), "such as 120khz-100mhz"),
        (lambda: nr_system("mu4"), "no data carrier"),
        (lambda: nr_system("120khz-80mhz"), "50, 100, 200, 400 MHz"),
        (lambda: detection_range_m(NR, power_w=0), "power_w"),
        (lambda: detection_range_m(NR, power_w=1, detection=1), "detection"),
        (lambda: pilots.with_nulls(NR, pilots.ones(NR), [792]), "from 0 to 791"),
        (lambda: pilots.with_nulls(NR, pilots.ones(NR), range(792)), "every subcarrier"),
        (lambda: pilots.with_nulls(NR.replace(grid="centered"), pilots.ones(NR), dc=True), "integer"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
