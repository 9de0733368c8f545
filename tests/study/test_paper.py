"""Every built-in study, run small, and what must hold even then."""

import numpy as np
import pytest

from rbdsp import study
from rbdsp.paper import _array as paper_array
from rbdsp.study import _comparison, _paper_sensing, _paper_tracking, _style

PAPERS = ("SA1O-paper", "SA2O-paper", "MA1O-paper")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("paper")


@pytest.fixture(scope="module")
def tables(folder):
    with pytest.MonkeyPatch.context() as patch:
        for name in _paper_tracking._DURATIONS_S:
            patch.setitem(_paper_tracking._DURATIONS_S, name, 0.2)
        for angles in _paper_sensing._SNRS_DB:
            patch.setitem(_paper_sensing._SNRS_DB, angles, (-80, -20, 20))
        # Drawing and the semidefinite program would take longer than the rest of these small studies.
        patch.setattr(_style, "save", lambda figure, paths: [path.touch() for path in paths])
        patch.setitem(paper_array._SOLVER, "max_iters", 100)
        results = study.run_all(folder, trials=8, workers=1, progress=False)
    return {name: result.table for name, result in results.items()}


def rows(table, **values):
    selected = table[np.all([table[key] == value for key, value in values.items()], axis=0)]
    assert len(selected)
    return selected


def test_every_study_leaves_its_files(tables, folder):
    figures = [*study.NAMES, "snr-all-angles"]
    figures += [f"{name}-ours" for name in figures if name != "roc"] + ["overlap-beams"]
    figures += ["snr-ours-one-user", "snr-medians"]
    expected = {f"{name}.{kind}" for name in study.NAMES for kind in ("csv", "json")}
    expected |= {f"{name}.{kind}" for name in figures for kind in ("png", "pdf", "svg")}
    assert {path.name for path in folder.iterdir()} == expected | {"paper-results.md"}


def test_snr_runs_from_failure_to_the_bound(tables):
    table = rows(tables["snr"], angles_deg="30 to 150")
    assert set(table["scheme"]) == {"SA1O", "SA2O", "MA1O", "SASC", "MASC", "ML-1", "ML-10", *PAPERS}
    assert (rows(table, snr_db=-80, n_users=1)["detection_rate"] < 0.5).all()
    assert not rows(table, snr_db=-20)["misses"].any()
    ml = rows(table, scheme="ML-1", snr_db=-20, n_users=3)
    np.testing.assert_allclose(ml["range_rmse_m"], ml["range_bound_m"], rtol=0.6)
    assert rows(table, scheme="SASC")["training_us"][0] == 579 * ml["training_us"][0]


def test_more_subcarriers_give_finer_angles(tables):
    table = rows(tables["overlap"], scheme="SA2O-R", angles_deg="30 to 150")
    assert table["n_subcarriers"].tolist() == [1439, 995, 793, 668, 579, 510, 452]
    assert table["angle_rmse_deg"][0] < table["angle_rmse_deg"][-1]


def test_the_papers_schemes_rank_as_the_paper_says(tables):
    table = rows(tables["overlap"], angles_deg="30 to 150")
    sa1o, sa2o, ma1o = (rows(table, scheme=name) for name in PAPERS)
    assert ma1o["angle_rmse_deg"].max() < 0.001 < sa2o["angle_rmse_deg"][-1] < sa1o["angle_rmse_deg"][-1]
    assert ma1o["angle_rmse_deg"][0] < ma1o["angle_rmse_deg"][-1]
    assert sa1o["right_count_rate"][0] == 1 > sa1o["right_count_rate"][-3:].mean()


def test_phases_for_each_subcarrier_beat_delay_lines_under_scattering(tables):
    table = rows(tables["highway"], rice_factor=4)
    lines, free = (
        rows(table, scheme=name)["rate_bps_hz"] for name in ("perfect CSI", "perfect CSI per subcarrier")
    )
    assert (free > lines).all()


def test_the_papers_array_follows_the_cars_only_with_root_music(tables):
    updates = rows(tables["highway"], rice_factor=np.inf, since_update_s=0)
    anm, music = (rows(updates, scheme=name)["loss_bps_hz"] for name in ("MA1O-paper", "MA1O-paper-MUSIC"))
    assert music.max() < 0.01 < 1 < anm.mean()


def test_a_lower_threshold_detects_more_of_both_kinds(tables):
    table = tables["roc"]
    strict, loose = (rows(table, false_alarm_asked=rate) for rate in (1e-3, 0.3))
    assert strict["false_alarms"].sum() < loose["false_alarms"].sum()
    assert strict["misses"].sum() > loose["misses"].sum()


def test_held_angles_give_a_saw_tooth_and_prediction_removes_it(tables):
    table = tables["aircraft"][tables["aircraft"]["time_s"] > 0.1]
    held = rows(table, scheme="MA1O", user=1)
    fresh, stale = held["since_update_s"] == 0, held["since_update_s"] > 0.008
    assert held["loss_bps_hz"][stale].min() > 0.1 > held["loss_bps_hz"][fresh].max()
    assert rows(table, scheme="ML-1")["loss_bps_hz"].max() < 0.01


def test_tracked_angles_meet_the_bound_of_the_pilots_that_were_sent(tables):
    updates = rows(tables["highway"], scheme="MA1O", rice_factor=np.inf, since_update_s=0)
    ratios = updates["angle_rmse_deg"] / updates["angle_bound_deg"]
    assert 0.7 < np.sqrt(np.mean(ratios**2)) < 1.3


def test_comparison_quotes_the_tables(tables, folder):
    text = (folder / "paper-results.md").read_text(encoding="utf-8")
    (line,) = (line for line in text.splitlines() if line.startswith("| SA2O range (m), -20 dB | high"))
    (row,) = rows(tables["snr"], scheme="SA2O", snr_db=-20, n_users=3, doppler="high", angles_deg="30 to 150")
    paper, ours = line.split(" | ")[2:4]
    assert paper == "0.5"
    assert float(ours.split()[0]) == pytest.approx(row["range_rmse_m"], rel=0.05)
    assert text.count("### ") == 5


def test_a_users_page_of_the_same_name_is_kept(tmp_path):
    (tmp_path / "paper-results.md").write_text("mine")
    with pytest.warns(UserWarning, match="left as it is"):
        _comparison.write(tmp_path)
    assert (tmp_path / "paper-results.md").read_text() == "mine"
