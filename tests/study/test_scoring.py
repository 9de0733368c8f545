import math

import numpy as np
import pytest
from scipy.stats import binomtest

from rbdsp import Flag, targets
from rbdsp._model.targets import ESTIMATE_DTYPE
from rbdsp.study import _scoring, _statistics

USERS = targets(np.radians([40, 80, 120]), [100, 150, 200], [10, 20, 30])


def estimates(*rows):
    """Each row: frame, angle in degrees, range, velocity, flags, range's standard deviation."""
    found = np.zeros(len(rows), ESTIMATE_DTYPE)
    names = ("frame", "angle_rad", "range_m", "velocity_mps", "flags", "range_std_m")
    for name, column in zip(names, zip(*rows, strict=True), strict=False):
        found[name] = np.radians(column) if name == "angle_rad" else column
    return found


def table_row(users, found, gate_cosine):
    scores = _scoring.score(users, found, gate_cosine)
    return _scoring.summarise(**scores, bounds=np.ones((*users.shape, 3)))


def test_a_miss_and_a_ghost_do_not_spoil_the_other_pairs():
    found = estimates((0, 80, 153, 20), (0, 120, 196, 30), (0, 160, 50, 0))
    row = table_row(np.stack([USERS, USERS]), found, gate_cosine=0.02)
    assert (row["users"], row["misses"], row["false_targets"], row["gross_errors"]) == (6, 4, 1, 0)
    assert row["range_rmse_m"] == pytest.approx(math.sqrt((9 + 16) / 2))
    assert (row["detection_rate"], row["false_alarm_rate"], row["right_count_rate"]) == (2 / 6, 0.5, 0.5)


def test_without_a_gate_a_wrong_peak_is_a_gross_error_and_enters_the_rmse():
    row = table_row(USERS[None], estimates((0, 80, 150, 20), (0, 120, 200, 30), (0, 160, 100, 10)), math.inf)
    assert (row["misses"], row["gross_errors"]) == (0, 1)
    assert row["angle_rmse_deg"] == pytest.approx(120 / math.sqrt(3))
    assert row["angle_median_deg"] == 0


def test_gross_errors_are_silent_only_without_a_flag_or_a_wide_deviation():
    found = estimates(
        (0, 40, 130, 10, 0, 0.1),
        (0, 80, 180, 20, Flag.RANGE_AMBIGUOUS, 0.1),
        (0, 120, 230, 30, 0, 20),
        (1, 40, 100, 10, Flag.WEAK, 0.1),
    )
    row = table_row(np.stack([USERS, USERS]), found, math.inf)
    assert (row["gross_errors"], row["silent_gross_errors"], row["misses"]) == (3, 1, 3)


def test_users_in_one_lane_are_paired_by_range():
    lane = targets(np.radians([90, 90.01]), [100, 200])[None]
    found = estimates((0, 90, 201, 0), (0, 90.01, 101, 0), (0, 91, 100, 0))
    assert _scoring.score(lane, found, math.inf, 0.004)["errors"][0, :, 1].tolist() == [1, 1]


def test_an_endfire_flip_is_an_error_not_a_miss():
    row = table_row(targets(0.01, 100)[None], estimates((0, 179.5, 100, 0)), gate_cosine=0.02)
    assert (row["misses"], row["gross_errors"], row["false_targets"]) == (0, 1, 0)


def test_nothing_found_gives_no_error_figures():
    row = table_row(USERS[None], estimates(), math.inf)
    assert row["misses"] == 3
    assert math.isnan(row["range_rmse_m"])


def test_intervals_cover_the_truth_even_when_users_share_their_error():
    rng = np.random.default_rng(0)
    draws = rng.standard_normal((1000, 200, 1))
    for truth, intervals in [
        (1, [_statistics.rms(np.repeat(draw, 3, axis=1)) for draw in draws]),
        (0, [_statistics.mean(draw[:5, 0]) for draw in draws]),
    ]:
        assert 0.93 < np.mean([low <= truth <= high for _, low, high in intervals]) < 0.97


@pytest.mark.parametrize("count", [0, 3, 50])
def test_proportions_match_scipy(count):
    assert _statistics.proportion(count, 50)[1:] == pytest.approx(binomtest(count, 50).proportion_ci())
