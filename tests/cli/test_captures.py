"""Recordings from an independent simulator, through the command line."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.cli.running import QUANTITIES, error_of, estimate, parse_csv, run, worst_errors

DEVIATIONS = ("angle_std_deg", "range_std_m", "velocity_std_mps")
LOOP_START, LOOP_PERIOD, LOOP_SAMPLE_M = 12_405, 64 * 272, 1.22


def arguments(folder, capture=None):
    files = [capture or folder / "capture.sigmf-meta", "--system", folder / "system.toml"]
    return shlex.join(map(str, [*files, "--pilots", folder / "pilots.npy"]))


@pytest.mark.parametrize("count", ["", "--targets 3"])
@pytest.mark.parametrize(
    ("name", "options", "tolerances"),
    [
        ("one-symbol", "--method sa1o", (0.3, 2, 15)),
        ("two-symbols", "--method sa2o", (0.2, 3, 5)),
        ("ten-antennas", "--method ma1o", (0.01, 0.3, 0.6)),
        ("one-symbol", "", (0.003, 0.02, 0.3)),
        ("two-symbols", "", (0.003, 0.02, 0.3)),
        ("ten-antennas", "", (0.003, 0.02, 0.3)),
        ("radio-28ghz", "--cp included", (0.01, 0.03, 0.5)),
    ],
)
def test_every_user_comes_out(reference_data, name, options, tolerances, count):
    folder = reference_data / "captures" / name
    found = estimate(f"{arguments(folder)} {options} {count}")
    truth = parse_csv((folder / "truth.csv").read_text())
    np.testing.assert_array_less(worst_errors(found, truth), tolerances)
    for quantity, std in zip(QUANTITIES, DEVIATIONS, strict=True):
        np.testing.assert_array_less(np.abs(found[quantity] - truth[quantity]), 6 * found[std])


def test_sa2os_median_errors(reference_data):
    folder = reference_data / "captures" / "two-symbols"
    found = estimate(f"{arguments(folder)} --method sa2o")
    truth = parse_csv((folder / "truth.csv").read_text())
    medians = [np.median(np.abs(found[name] - truth[name])) for name in QUANTITIES]
    np.testing.assert_array_less(medians, (0.08, 0.5, 0.35))


def test_a_forgotten_cp_is_noticed(reference_data):
    assert "--cp included" in error_of(f"estimate {arguments(reference_data / 'captures' / 'radio-28ghz')}")


def truth_of(folder):
    return parse_csv((folder / "truth.csv").read_text())


def assert_within_five_deviations(found, truth):
    assert found["frame"].tolist() == truth["frame"].tolist()
    for quantity, std in zip(QUANTITIES, DEVIATIONS, strict=True):
        np.testing.assert_array_less(np.abs(found[quantity] - truth[quantity]), 5 * found[std])


def test_a_short_prefix_after_known_data_gives_every_user_and_no_other(reference_data):
    folder = reference_data / "captures" / "short-prefix"
    found = estimate(f"{arguments(folder)} --preceding {shlex.quote(str(folder / 'preceding.npy'))}")
    assert_within_five_deviations(found, truth_of(folder))


def test_a_ray_traced_target_is_one_target_and_the_papers_model_points_to_the_physical(reference_data):
    folder = reference_data / "captures" / "ray-traced"
    found = estimate(arguments(folder))
    assert_within_five_deviations(found[found["frame"] < 2], truth_of(folder)[:2])
    assert "try --model physical" in run(f"estimate {arguments(folder)} --model paper").stderr


def test_the_measured_frames_movers_are_among_the_strongest_and_nothing_is_static(reference_data):
    folder = reference_data / "captures" / "measured-77ghz"
    found = estimate(f"{arguments(folder)} --reject-static --max-speed 5")
    strongest = np.sort(found, order="snr_db")[-5:]
    for mover in truth_of(folder):
        errors = np.abs([strongest[name] - mover[name] for name in QUANTITIES]).T
        assert (errors < (4, 0.08, 0.12)).all(axis=1).any()  # the truth is good to 3°, 5 cm and 0.1 m/s
    assert np.abs(found["velocity_mps"]).min() > 0.1


def assert_looped_movers(arguments, folder, frames, numbers):
    truth = truth_of(folder).reshape(3, 3)[frames]
    truth["frame"] = np.reshape(numbers, (-1, 1))
    found = estimate(f"{arguments} --cp included --start auto --reject-static")
    np.testing.assert_array_less(worst_errors(found, truth.ravel()), (0.2, 1.5 * LOOP_SAMPLE_M, 2))


def test_a_looped_stream_gives_its_movers_and_nothing_else(reference_data):
    folder = reference_data / "captures" / "looped-28ghz"
    assert_looped_movers(arguments(folder), folder, [0, 1, 2], [0, 1, 2])


@pytest.mark.parametrize(
    ("left_out", "frames", "numbers"),
    [
        (np.s_[:1], [0, 1, 2], [0, 1, 2]),
        (np.s_[:LOOP_START], [0, 1, 2], [0, 1, 2]),
        (np.s_[: LOOP_START + 30], [1, 2], [0, 1]),
        (np.s_[:40_001], [2], [0]),
        (np.s_[LOOP_START + LOOP_PERIOD + 9_000 :], [0], [0]),
        (np.s_[35_000:35_030], [0, 2], [0, 2]),
        (np.s_[45_280:46_280], [0, 2], [0, 2]),
    ],
)
def test_the_looped_stream_cut_elsewhere_or_with_a_loss(reference_data, left_out, frames, numbers):
    folder = reference_data / "captures" / "looped-28ghz"
    samples = np.fromfile(folder / "capture.sigmf-data", np.complex64).reshape(-1, 2)
    Path("cut.cf32").write_bytes(np.delete(samples, left_out, axis=0).tobytes())
    assert_looped_movers(arguments(folder, "cut.cf32"), folder, frames, numbers)
