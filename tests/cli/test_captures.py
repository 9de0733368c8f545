"""Recordings from an independent simulator, through the command line."""

import shlex

import numpy as np
import pytest

from tests.cli.running import QUANTITIES, error_of, estimate, parse_csv, worst_errors


def arguments(folder):
    files = [folder / "capture.sigmf-meta", "--system", folder / "system.toml"]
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
    for quantity, std in zip(QUANTITIES, ("angle_std_deg", "range_std_m", "velocity_std_mps"), strict=True):
        np.testing.assert_array_less(np.abs(found[quantity] - truth[quantity]), 6 * found[std])


def test_sa2os_median_errors(reference_data):
    folder = reference_data / "captures" / "two-symbols"
    found = estimate(f"{arguments(folder)} --method sa2o")
    truth = parse_csv((folder / "truth.csv").read_text())
    medians = [np.median(np.abs(found[name] - truth[name])) for name in QUANTITIES]
    np.testing.assert_array_less(medians, (0.08, 0.5, 0.35))


def test_a_forgotten_cp_is_noticed(reference_data):
    assert "--cp included" in error_of(f"estimate {arguments(reference_data / 'captures' / 'radio-28ghz')}")
