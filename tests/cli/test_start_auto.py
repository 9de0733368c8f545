"""`--start auto` in `estimate`, `calibrate` and `listen`, on streams from an independent channel."""

import json

import numpy as np
import pytest

import rbdsp
from rbdsp.hardware import Calibration
from rbdsp.recording import save_system
from tests.air import MOVERS, RADIO, WALLS, stream
from tests.cli.running import error_of, estimate, parse_csv, push_sink, run
from tests.recordings import encode, tagged

PILOTS = rbdsp.pilots.qpsk(RADIO, 16)
PERIOD = 16 * 272
SAMPLE_M = 1.22
RADAR = "--system s.toml --pilots p.npy --start auto"


@pytest.fixture(autouse=True)
def radar_files(in_empty_folder):
    save_system("s.toml", RADIO)
    np.save("p.npy", PILOTS)


def record(name, users, delay, n_periods=4, **options):
    """Returns (n, n_rx)."""
    options = {"noise_power": 0.5, "rng": round(delay)} | options
    samples = stream(RADIO, PILOTS, n_periods, np.concatenate(users), delay=delay, **options).T.copy()
    samples.tofile(f"{name}.cf32")
    return samples


def ranges_by_frame(found):
    return found["range_m"].reshape(-1, 2)


def test_ranges_are_right_to_a_sample_and_the_start_is_told():
    record("a", [WALLS, MOVERS], 1000.2)
    result = run(f"estimate a.cf32 {RADAR} --reject-static --format csv")
    np.testing.assert_allclose(ranges_by_frame(parse_csv(result.stdout)), [[20, 33]] * 3, atol=SAMPLE_M)
    assert result.stderr.splitlines() == ["a.cf32: frame 0 starts at sample 1000.", "6 targets in 3 frames."]


def test_a_start_given_as_a_number_is_checked_against_the_leakage():
    record("a", [WALLS, MOVERS], 1000.2)
    line = "estimate a.cf32 --system s.toml --pilots p.npy --cp included --reject-static --start"
    assert "at sample 1000, and --start is 970, so ranges may be off by +37 m" in run(f"{line} 970").stderr
    assert "leakage" not in run(f"{line} 1001").stderr
    record("a", [WALLS, MOVERS], 1000.2, leakage=0)
    assert "leakage" not in run(f"{line} 1000").stderr


def test_with_a_background_ranges_stay_put_when_the_radio_restarts():
    record("empty", [WALLS], 77.4, n_periods=9)
    ranges = []
    for delay in (500.0, 1700.5, 3333.8):
        record("a", [WALLS, MOVERS], delay, phases_rad=[delay, 1.0])
        ranges.append(ranges_by_frame(estimate(f"a.cf32 {RADAR} --background empty.cf32")).mean(axis=0))
    assert np.ptp(ranges, axis=0).max() < 0.05 * SAMPLE_M
    np.testing.assert_allclose(ranges[0], [20, 33], atol=SAMPLE_M)


@pytest.mark.parametrize("has_background", [False, True])
def test_a_calibration_holds_after_the_radio_restarts(has_background):
    clutter = WALLS if has_background else WALLS[:0]
    record("empty", [clutter], 77.4, n_periods=9)
    record("reflector", [clutter, rbdsp.targets(np.radians(80), 15, gain=3)], 901.5, phases_rad=[0.5, 2])
    background = "--background empty.cf32" * has_background
    run(f"calibrate reflector.cf32 {RADAR} {background} --angle 80 --range 15 --out c.toml")
    for delay in (500.0, 1700.5, 3333.8):
        record("a", [WALLS, MOVERS], delay, phases_rad=[delay, 1.0])
        found = estimate(f"a.cf32 {RADAR} --calibration c.toml --reject-static")
        np.testing.assert_allclose(ranges_by_frame(found).mean(axis=0), [20, 33], atol=0.1 * SAMPLE_M)


def test_a_calibration_without_leakage_and_a_loss_are_reported():
    samples = record("a", [WALLS, MOVERS], 100.0, n_periods=6)
    np.delete(samples, slice(2 * PERIOD + 900, 2 * PERIOD + 930), axis=0).tofile("a.cf32")
    Calibration([1, 1]).save("c.toml")
    result = run(f"estimate a.cf32 {RADAR} --reject-static --calibration c.toml --format csv")
    assert parse_csv(result.stdout)["frame"][::2].tolist() == [0, 1, 3, 4]
    assert "holds no leakage to align to" in result.stderr
    assert "lost and regained 1 time; 1 frame left out" in result.stderr


def test_bursts_need_their_period_and_what_precedes_them():
    record("a", [WALLS, MOVERS], 100.0, period=PERIOD + 500)
    line = f"estimate a.cf32 {RADAR} --reject-static --max-speed 100"
    assert "check the period" in run(f"{line} --max-work 1").stderr
    assert "--preceding silence" in run(f"{line} --max-work 1 --period {PERIOD + 500}").stderr
    found = estimate(f"{line.removeprefix('estimate')} --period {PERIOD + 500} --preceding silence")
    np.testing.assert_allclose(ranges_by_frame(found), [[20, 33]] * 4, atol=0.1 * SAMPLE_M)


def test_with_nothing_to_lock_to_it_says_so():
    record("noise", [WALLS[:0]], 0.0, leakage=0)
    assert "nothing in the samples resembles the pilots" in error_of(f"estimate noise.cf32 {RADAR}")
    record("movers", [MOVERS], 0.0, leakage=0, noise_power=0.01)
    assert "no direct leakage" in error_of(f"estimate movers.cf32 {RADAR}")
    record("walls", [WALLS], 0.0, leakage=0)
    assert "may be a reflector" in run(f"estimate walls.cf32 {RADAR} --reject-static").stderr
    record("a", [WALLS], 0.0)[:4000].tofile("short.cf32")
    assert "at most 4000 samples in a row" in error_of(f"estimate short.cf32 {RADAR}")
    assert "has them removed" in error_of(f"estimate a.cf32 {RADAR} --cp removed")
    assert "neither auto nor" in error_of("estimate a.cf32 --start soon")


@pytest.mark.parametrize("has_tags", [False, True])
def test_a_live_stream_is_joined_anywhere_and_survives_an_overflow(has_tags):
    samples = record("a", [WALLS, MOVERS], 100.0, n_periods=8)[2000:]
    samples = np.delete(samples, slice(3 * PERIOD, 3 * PERIOD + 777), axis=0)  # which no offset shows
    pieces = {first: samples[first : first + 1500] for first in range(0, len(samples), 1500)}
    messages = [tagged(2000 + first, piece) if has_tags else encode(piece) for first, piece in pieces.items()]
    with push_sink(messages) as address:
        result = run(f"listen {address} {RADAR} --reject-static --frames 5 --timeout 60")
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    assert [line["frame"] - has_tags for line in lines] == [0, 1, 3, 4, 5]
    ranges = [[target["range_m"] for target in line["targets"]] for line in lines]
    np.testing.assert_allclose(ranges, [[20, 33]] * 5, atol=SAMPLE_M)
    assert "1 frame lost on the way, 1 realignment." in result.stderr


def test_a_live_stream_of_noise_says_so():
    with push_sink([encode(record("a", [WALLS[:0]], 0.0, leakage=0))]) as address:
        assert "resembles the pilots" in error_of(f"listen {address} {RADAR} --timeout 1.5")
