"""NR as it is sent, loops of the wrong length and the radio's faults, through the commands."""

import json

import numpy as np
import pytest

import rbdsp
from rbdsp.recording import save_system
from tests.air import gaussian
from tests.cli.running import error_of, parse_csv, push_sink, run
from tests.physical_reference import C
from tests.recordings import encode

NR = rbdsp.hardware.nr_system("120khz-50mhz", n_tx=16, n_rx=2, coverage_rad=tuple(np.radians([30, 150])))
PILOTS = rbdsp.pilots.qpsk(NR, 14)
USERS = ((60, 15, 25), (110, 40, -30))  # degrees, m, m/s
RADAR = "--system s.toml --pilots p.npy --max-speed 40 --max-range 65 --reject-static"


@pytest.fixture(autouse=True)
def radar_files(in_empty_folder):
    save_system("s.toml", NR)
    np.save("p.npy", PILOTS)


def received(loop, count):
    """(n, 2): the leakage and the users, from the start of the loop."""
    rng, sent = np.random.default_rng(0), np.tile(loop, count)
    offset_hz = np.fft.fftfreq(sent.size, 1 / NR.sample_rate_hz)
    tx, rx = NR.tx_array, NR.rx_array
    radiated = np.fft.fft(sent) * np.exp(-2j * np.pi * np.outer(tx.delays_s + NR.delay_offset_s, offset_hz))
    samples = np.fft.ifft(0.1 * gaussian(rng, (2, 16)) @ radiated)
    for angle_deg, range_m, velocity_mps in USERS:
        place = range_m * np.exp(1j * np.radians(angle_deg))
        out, back = (
            np.exp(-2j * np.pi * np.outer(abs(place - side.positions_m[:, 0]) / C, NR.carrier_hz + offset_hz))
            for side in (tx, rx)
        )
        turns = 2 * velocity_mps / NR.wavelength_m * np.arange(sent.size) / NR.sample_rate_hz
        samples += 0.01 * np.fft.ifft(back * (tx.weights @ (out * radiated))) * np.exp(2j * np.pi * turns)
    return (samples + gaussian(rng, samples.shape)).T.astype(np.complex64)


def assert_finds_the_users(line, n_frames):
    result = run(f"{line} --format csv")
    found = parse_csv(result.stdout)
    rows = np.stack([found["angle_deg"], found["range_m"], found["velocity_mps"]], axis=1)
    assert np.abs(rows - np.tile(USERS, (n_frames, 1))).max() < 2.5
    return result.stderr


@pytest.mark.parametrize(
    ("skipped", "options", "n_frames", "n_told"),
    [
        (0, "--cp nr", 16, 0),
        (0, "--cp included", 16, 1),
        (32, "--cp included", 16, 1),
        (32 + 14 * 548, "--cp included", 15, 1),
        (5000, "--start auto", 12, 1),
        (5000, "--start auto --cp nr --phase-compensation", 12, 0),
    ],
)
def test_nr_is_read_as_it_is_sent_whether_or_not_the_user_says_so(skipped, options, n_frames, n_told):
    received(rbdsp.hardware.nr_waveform(NR, PILOTS), 4)[skipped:].tofile("a.cf32")
    said = assert_finds_the_users(f"estimate a.cf32 {RADAR} {options}", n_frames)
    assert said.count("longer prefix") == n_told


@pytest.mark.parametrize("start", ["0", "auto"])
def test_phase_compensation_alone_is_found_out(start):
    sent = np.tile(rbdsp.hardware.waveform(NR, PILOTS), 6)
    sent *= np.exp(
        -2j * np.pi * (NR.carrier_hz / NR.sample_rate_hz * (np.arange(sent.size) // 548 * 548) % 1)
    )
    received(sent, 1).tofile("a.cf32")
    line = f"estimate a.cf32 {RADAR} --cp included --start {start}"
    assert "phase compensation" in assert_finds_the_users(line, 6)


def test_a_live_nr_signal():
    samples = received(rbdsp.hardware.nr_waveform(NR, PILOTS), 5)[5000:]
    with push_sink([encode(samples)]) as address:
        result = run(f"listen {address} {RADAR} --start auto --cp nr --frames 8 --timeout 60")
    ranges_m = [
        [each["range_m"] for each in json.loads(line)["targets"]] for line in result.stdout.splitlines()
    ]
    np.testing.assert_allclose(ranges_m, [[15, 40]] * 8, atol=2.5)


def test_what_is_simulated_with_nr_timing_is_read_back():
    run(
        "simulate sim --system s.toml --pilots p.npy --nr-timing --frames 5 --user 60 15 25 --user 110 40 -30"
    )
    assert "Warning" not in assert_finds_the_users("estimate sim --max-speed 40", 5)


def test_a_padded_loop_is_followed_and_a_cut_one_is_named():
    loop = rbdsp.hardware.waveform(NR, PILOTS)
    received(np.pad(loop, (0, 8192 - loop.size)), 5).tofile("a.cf32")
    assert "loop is 8192 samples long, not 7672" in assert_finds_the_users(
        f"estimate a.cf32 {RADAR} --start auto", 5
    )
    assert "loop is 8192 samples long" in run(f"estimate a.cf32 {RADAR} --cp included --max-targets 1").stderr
    received(loop[:7168], 8).tofile("a.cf32")
    assert "repeat every 7168 samples, not every 7672" in error_of(f"estimate a.cf32 {RADAR} --start auto")


def test_faults_are_named_once_and_mended_unless_that_is_refused():
    samples = received(rbdsp.hardware.waveform(NR, PILOTS), 4)
    line = f"estimate a.ci16 {RADAR} --start auto"
    (500 * samples.copy().view(np.float32)).astype(np.int16).tofile("a.ci16")
    assert "Warning" not in assert_finds_the_users(line, 4)
    (500 * samples[:, ::-1].copy().view(np.float32)).astype(np.int16).tofile("a.ci16")
    assert assert_finds_the_users(line, 4).count("reverse order. The results are corrected") == 1
    assert "reverse order; swap the cables" in run(f"{line} --no-mend").stderr
    (500 * samples[:30_000].reshape(-1, 1000, 2).swapaxes(1, 2).copy().view(np.float32)).astype(
        np.int16
    ).tofile("a.ci16")
    assert "follow each other in blocks" in error_of(line)
