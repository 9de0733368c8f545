"""The benchmarks' statistics and verdicts, on made-up times, and `rbdsp bench`."""

import numpy as np
import pytest
from click.testing import CliRunner

import rbdsp
from rbdsp._bench import report, timing, work_cap
from rbdsp._bench.scenes import random_scenes
from rbdsp._bench.targets import TARGETS, estimator_limits
from rbdsp._cli import main
from rbdsp._files.system_file import system_toml
from rbdsp.estimate import Estimator
from rbdsp.recording import save_system
from tests.array_systems import NR, kinds


def row_of(costs, **limits):
    """Items that cost these multiples of a 10 µs baseline, on a host that is busy most of the time.

    That doubles the baseline's time, and slows the subject less.
    """
    rng = np.random.default_rng(0)
    slowness = rng.choice([1, 2], (41, 1), p=[0.3, 0.7])
    subject_s = 1e-5 * slowness**0.5 * costs + 4e-3 * (rng.random((41, len(costs))) < 0.005)
    timed = timing.Comparison(None, None, list(subject_s), list(1e-5 * slowness))
    return report.Row.of("row", "F", report.Limits(**limits), timed)


def test_the_ratio_is_the_mean_cost_whatever_the_machine_does():
    row = row_of(np.r_[np.ones(95), np.full(5, 3)])
    assert (row.ratio, row.tail) == pytest.approx((1.1, 3))
    assert row.worst_s > 4e-3


@pytest.mark.parametrize(
    ("limits", "missed"),
    [
        ({"at_most": 0.51, "speedup": 1.9, "tail": 2, "deadline_s": 2e-5}, None),
        ({"at_most": 0.49}, "the ratio to F is 0.50: ≤ 0.49 MISSED"),
        ({"speedup": 2.1}, "the ratio to F is 2.00 × faster: ≥ 2.1 MISSED"),
        ({"at_most": 0.59, "percentile": 95}, "the ratio to F is 0.60: ≤ 0.59 MISSED"),
        ({"at_most": 0.49, "is_out_of_reach": True}, "the ratio to F is 0.50: ≤ 0.49 MISSED"),
        ({"tail": 1.1}, "p99 over the median is 1.20 > 1.1 MISSED"),
        ({"deadline_s": 4e-6}, "p99 is 8.49 µs: 4.00 µs missed"),
    ],
)
def test_verdicts(limits, missed):
    row = row_of(np.repeat([0.4, 0.6], 50), **limits)
    assert row.misses(with_deadline=True) == ([f"row: {missed}"] if missed else [])
    assert bool(row.misses(with_deadline=False)) == bool(missed and "deadline_s" not in limits)


def test_a_target_out_of_reach_is_printed_as_missed():
    rows = [row_of(np.full(9, cost), at_most=8, is_out_of_reach=True, deadline_s=1) for cost in (7.9, 8.1)]
    assert [row.cells()["limit"] for row in rows] == ["≤ 8 met", "≤ 8 MISSED"]
    assert list(filter(None, report.verdicts([*rows, row_of(np.ones(9), deadline_s=1e-6)]))) == [
        "1 of 2 targets are met.",
        "- row: the ratio to F is 8.10: ≤ 8 MISSED",
        "1 of 3 deadlines are missed at p99: row.",
    ]


@pytest.mark.parametrize(("deadline_s", "cap"), [(0.1, 0.5), (1.5, 0.5), (4, 3), (6.9, 4), (1e9, 100)])
def test_the_largest_cap_within_a_deadline(deadline_s, cap):
    assert work_cap.largest_within(deadline_s, lambda cap: work_cap.Trial(cap, 1 + cap, 1)).max_work == cap


def test_ratios_apply_only_where_they_were_set():
    system = rbdsp.System()
    assert estimator_limits(Estimator(system, "sa2o"), 3) == TARGETS["SA2O, a pair"]
    array = system.replace(n_rx=10)
    assert estimator_limits(Estimator(array, "ml", rbdsp.pilots.qpsk(array)), 3) == TARGETS["ML, 10 antennas"]
    assert estimator_limits(Estimator(array), 3) == TARGETS["ML, 10 antennas, all ones"]
    assert estimator_limits(Estimator(system), 4).at_most is None
    assert estimator_limits(Estimator(system.replace(fft_size=1024)), 3).at_most is None


def test_wrong_answers_do_not_pass_for_found():
    scenes = random_scenes(Estimator(rbdsp.System(), "sa1o"), 3, 10)
    found = scenes.estimator.batch(scenes.frames)
    assert scenes.share_found(found) == 1
    found["range_m"][:3] += 30
    found["angle_rad"][3:6] += 0.03
    assert scenes.share_found(found[:-3]) == pytest.approx(0.7)
    assert scenes.share_found(found[:0]) == 0


def bench(*arguments):
    return CliRunner().invoke(main, ["bench", "--seconds", "0.01", *map(str, arguments)])


def rows_of(result):
    lines = [line for line in result.stdout.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]


def test_command_times_every_method_that_suits_a_system_file(tmp_path):
    system = rbdsp.System.design(n_tx=128, n_rx=4, carrier_hz=28e9, spacing_hz=120e3, fft_size=512)
    (tmp_path / "system.toml").write_text(system_toml(system), encoding="utf-8")
    result = bench(
        "--system", tmp_path / "system.toml", "--pilots", "qpsk", "--targets", 2, "--unknown-count"
    )
    assert result.exit_code == 0, result.output
    assert [row[0] for row in rows_of(result)] == ["ma1o, 2 users, 100% found", "ml, 2 users, 100% found"]
    assert [row[6] for row in rows_of(result)] == ["", ""]


@pytest.mark.parametrize("kind", ["aside", "scrambled", "one transmitter"])
def test_command_times_a_long_frame_on_any_array(tmp_path, kind):
    system = kinds()[kind]
    save_system(tmp_path / "system.toml", system)
    np.save(tmp_path / "pilots.npy", np.tile(rbdsp.pilots.qpsk(system), (64, 1)))
    files = "--system", tmp_path / "system.toml", "--pilots", tmp_path / "pilots.npy"
    result = bench(*files, "--max-range", 65, "--max-speed", 40)
    assert result.exit_code == 0, result.output
    ((name, *_, baseline),) = (row[:5] for row in rows_of(result))
    assert (name, baseline[0]) == ("ml, 3 users, 100% found", "T")
    assert "Leaving out ma1o" in result.stderr


def test_scenes_lie_within_the_range_limit():
    scenes = random_scenes(Estimator(NR, max_range_m=65), 3, 4)
    assert scenes.users["range_m"].max() < 65


def test_command_says_what_it_leaves_out():
    result = bench("--max-speed", 450, "--pilots", "recommended")
    assert [row[0].partition(",")[0] for row in rows_of(result)] == ["sa2o", "ml"]
    assert "Leaving out sa1o: max_speed_mps is 450" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "verdict"),
    [((1e-3,), 0, "missed"), ((1e-3, "--deadlines"), 1, "missed"), ((1e9, "--deadlines"), 0, "met")],
)
def test_command_fails_on_a_deadline_only_if_asked(arguments, status, verdict):
    result = bench("--method", "sa1o", "--deadline-us", *arguments)
    assert (result.exit_code, rows_of(result)[0][-1].split()[-1]) == (status, verdict)


@pytest.mark.parametrize(
    ("deadline_us", "advice"),
    [(1e-3, "No cap keeps ml within"), (1e9, "--max-work 100 keeps ml within 1000 s")],
)
def test_command_tells_which_cap_fits_a_deadline(deadline_us, advice):
    result = bench("--method", "ml", "--pilots", "qpsk", "--deadline-us", deadline_us, "--max-work", 5)
    assert advice in result.stdout
    assert ("100% of the usual frames finish" in result.stdout) == (deadline_us > 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--method", "ma1o"), "several receive antennas"),
        (("--seconds", "nan"), "--seconds"),
        (("--seconds", "1e308"), "--seconds"),
        (("--max-work", 0), "--max-work"),
        (("--max-range", -1), "--max-range"),
        (("--deadline-us", 0), "--deadline-us"),
    ],
)
def test_command_names_bad_options(arguments, message):
    result = bench(*arguments)
    assert result.exit_code == 1
    assert message in result.stderr
