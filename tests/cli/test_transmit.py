"""`rbdsp design` from requirements, `rbdsp pilots` and `rbdsp waveform`."""

import re
from pathlib import Path

import numpy as np
import pytest
import sigmf
from scipy.signal import resample

import rbdsp
from rbdsp.recording import load_system
from tests.cli.running import error_of, parse_csv, run
from tests.physical_reference import converter_samples

NR = "design --nr 120khz-100mhz --n-tx 16 --out s.toml"


@pytest.mark.parametrize(
    ("fields", "bandwidth_hz", "range_m", "speed_mps"),
    [
        ("--carrier 28e9 --n-tx 16", 100e6, 60, 50),
        ("--carrier 28e9 --n-tx 16 --fft-size 1024", 100e6, 60, 50),
        ("--carrier 77e9 --n-tx 8", 2e9, 15, 10),
        ("", 400e6, 300, 70),
    ],
)
def test_a_design_meets_what_it_is_asked_for(fields, bandwidth_hz, range_m, speed_mps):
    result = run(
        f"design {fields} --bandwidth {bandwidth_hz} --range {range_m} --speed {speed_mps} --out s.toml"
    )
    system = load_system("s.toml")
    assert "Warning" not in result.stderr
    assert 0.98 * bandwidth_hz < system.bandwidth_hz < bandwidth_hz
    assert range_m <= min(system.cp_range_m, system.max_range_m)
    assert 2 * speed_mps / system.wavelength_m * system.symbol_s <= 0.5
    assert (system.model, system.grid, system.fft_size.bit_count()) == ("physical", "integer", 1)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ("--nr mu3 --n-tx 16 --range 150", "cannot meet a range of 150 m within the CP"),
        ("--nr mu3 --n-tx 16 --range 1500", "ranges wrap at 1249 m"),
        ("--nr mu3 --n-tx 16 --speed 400", "cannot meet a speed of 400 m/s"),
        ("--nr mu3-50mhz", "256 antennas need 579 subcarriers"),
        ("--nr mu3-50mhz --n-tx 16 --bandwidth 100e6", "cannot meet a bandwidth of 100 MHz"),
        ("--bandwidth 100e6 --range 5000 --speed 300", "cannot meet a speed"),
        ("--range 500 --power 0.1", "at this power: 4096 symbols reach"),
        ("--n-tx 16 --fft-size 1024", "of the FFT's 1024 bins"),
    ],
)
def test_a_design_says_what_it_cannot_meet(options, warning):
    assert warning in run(f"design {options}").stderr


def test_a_design_names_its_grid_and_takes_the_channel_from_the_bandwidth():
    assert "integer, -396 to 395" in run(NR).stdout
    assert load_system("s.toml") == rbdsp.hardware.nr_system("mu3", n_tx=16)
    assert "centered, -395.5 to 395.5" in run("design --subcarriers 792").stdout
    assert "n_subcarriers = 1584" in run("design --nr 120khz --bandwidth 200e6").stdout
    assert "n_subcarriers = 792" in run("design --nr 120khz --bandwidth 95.04e6").stdout
    assert "fft_size = 2048" in run("design --nr 120khz --subcarriers 1500").stdout
    assert "n_subcarriers = 400" in run("design --system s.toml --bandwidth 48e6").stdout
    assert "fft_size = 1024" in run("design --model physical").stdout


def test_a_design_fills_a_given_fft_and_stays_near_the_papers_spacing():
    assert "n_subcarriers = 792" in run("design --n-tx 16 --fft-size 1024 --range 100").stdout
    assert "spacing_hz = 240000.0" in run("design --n-tx 16 --bandwidth 100e6").stdout
    advice = re.search(r"--subcarriers \d+", run("design --n-tx 16 --fft-size 1024").stderr)[0]
    assert "Warning" not in run(f"design --n-tx 16 --fft-size 1024 {advice}").stderr


def test_the_link_budget_names_the_fewest_symbols_that_reach_the_range():
    count = int(re.search(r"needed for 150 m +(\d+)", run(f"{NR} --power 1 --range 150").stdout)[1])
    reach_m = [
        rbdsp.hardware.detection_range_m(load_system("s.toml"), n, power_w=1) for n in (count - 1, count)
    ]
    assert reach_m[0] < 150 <= reach_m[1]


def test_the_link_budget_grows_as_the_fourth_root_of_the_symbols():
    rows = re.findall(
        r"(\d+) symbols?, .* ms +(\S+) m", run("design --power 10 --rcs 10 --noise-figure 10").stdout
    )
    symbols, ranges_m = np.array(rows, float).T
    assert symbols[[0, -1]].tolist() == [1, 4096]
    np.testing.assert_allclose(ranges_m, 33 * symbols**0.25, rtol=0.06)


@pytest.mark.parametrize(
    ("arguments", "file", "dtype", "full_scale"),
    [
        ("tx", "tx.sigmf-data", "<f4", 1),
        ("tx --format sigmf-ci16", "tx.sigmf-data", "<i2", 32767),
        ("tx.cf32", "tx.cf32", "<f4", 1),
        ("tx.bin --format ci16", "tx.bin", "<i2", 32767),
        ("tx --format ci16", "tx.ci16", "<i2", 32767),
    ],
)
def test_the_waveform_is_scaled_and_has_what_a_receiver_needs_beside_it(arguments, file, dtype, full_scale):
    run(NR)
    output = run(
        f"waveform {arguments} --system s.toml --pilots qpsk --symbols 3 --null-dc --headroom 6"
    ).stdout
    system, grid = load_system("tx.system.toml"), np.load("tx.pilots.npy")
    assert system == load_system("s.toml")
    assert np.flatnonzero(~grid.any(axis=0)).tolist() == [396]
    assert len(parse_csv(Path("tx.antennas.csv").read_text())) == 16

    samples, expected = (
        (np.fromfile(file, dtype) / full_scale).astype(float).view(complex),
        converter_samples(system, grid),
    )
    np.testing.assert_allclose(
        samples, expected * float(re.search(r"amplitude of (\S+)", output)[1]), atol=3e-5
    )
    power = np.abs(resample(samples, 32 * samples.size)) ** 2
    assert 10 * np.log10(power.max()) == pytest.approx(-6, abs=0.1)
    assert 10 * np.log10(power.max() / power.mean()) == pytest.approx(
        float(re.search(r"PAPR\) (\S+)", output)[1]), abs=0.1
    )
    if "sigmf" in file:
        theirs = sigmf.sigmffile.fromfile("tx.sigmf-meta")
        theirs.validate()
        np.testing.assert_allclose(theirs.read_samples(), samples, atol=1e-4)


def test_pilots_are_saved_with_their_subcarriers_off_and_can_be_used_again():
    run(NR)
    run("pilots p.npy --system s.toml --pilots qpsk --off '0-2, 791'")
    run("waveform tx --system s.toml --pilots p.npy --symbols 4 --repeat")
    expected = rbdsp.pilots.qpsk(load_system("s.toml"))
    expected[:, [0, 1, 2, 791]] = 0
    np.testing.assert_array_equal(np.load("tx.pilots.npy"), np.tile(expected, (4, 1)))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("design --bandwidth 100", "is it in hertz"),
        ("design --bandwidth nan", "--bandwidth must"),
        ("design --range -1", "--range must"),
        ("design --range 50 --n-tx 1", "--n-tx must"),
        ("design --rcs 1", "needs --power"),
        ("design --power 0", "--power must"),
        ("design --power 1e308 --rcs 1e308", "overflows"),
        ("design --nr wifi", "such as"),
        ("design --model physical --fft-size 579", "whole number of samples"),
        ("pilots p.csv", ".npy"),
        ("pilots p.npy --off 5-579", "from 0 to 578"),
        ("pilots p.npy --off 0-578", "every subcarrier"),
        ("waveform tx --headroom -1", "--headroom must"),
        ("waveform tx.cf32 --format ci16", "change one"),
        ("waveform mine", "--force"),
    ],
)
def test_bad_requests_name_their_cause_and_leave_no_file(line, cause):
    Path("mine.pilots.npy").touch()
    assert cause in error_of(line)
    assert len(list(Path().iterdir())) == 1
