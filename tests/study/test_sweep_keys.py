"""Each part of the chain that a sweep can vary has the effect that it should."""

import inspect

import numpy as np
import pytest

import rbdsp
from rbdsp import study
from rbdsp.study._sweep_point import SECTIONS

pytestmark = pytest.mark.usefixtures("blank_figures")

ONE_USER = {"n_users": 1}
QPSK = {"pilots": "qpsk"}
PHYSICAL = {"model": "physical", "fft_size": 1024}


@pytest.fixture
def table(tmp_path):
    def run(sweep, trials=6, **tables):
        tables = {"scene": ONE_USER, "estimator": QPSK, "sweep": sweep} | tables
        return study.run(tables, tmp_path, trials=trials, workers=1, progress=False).table

    return run


def test_no_option_of_the_estimator_is_left_out():
    options = set(inspect.signature(rbdsp.estimate.Estimator).parameters)
    assert options - set(SECTIONS["estimator"]) == {"system", "delays_s", "phases_rad"}  # knows_transmitter


def test_an_ideal_radio_changes_nothing_and_a_fault_does_until_it_is_known(table, tmp_path):
    rows = table({"phase_error_rad": [0, 0.2], "knows_transmitter": [False, True]})
    ideal, _, faulty, known = rows["angle_rmse_deg"]
    sweep = {"scene": ONE_USER, "estimator": QPSK, "sweep": {"snr_db": [-20]}}
    plain = study.run(sweep, tmp_path / "plain", trials=6, workers=1, progress=False).table
    assert ideal == pytest.approx(plain["angle_rmse_deg"][0], rel=0.05)
    assert faulty > 3 * known


def test_calibration_and_background_undo_their_faults(table):
    radio = {"timing_offset_s": 20e-9, "clutter": [[90, 60, 30]], "seed": 2}
    rows = table({"background": [False, True], "calibration": [False, True]}, radio=radio)
    assert rows["gross_errors"].tolist() == [6, 6, 0, 0]
    assert rows["range_rmse_m"][2:] == pytest.approx([3, 0], abs=0.05)


def test_complex_values_can_be_written_as_text():
    sweep = {"scene": {"n_users": 0}, "sweep": {"dc_offset": [0, "30 - 40j"]}}
    plain, offset = (trial.samples for trial in study.scenes(sweep, trials=1))
    np.testing.assert_allclose(offset - plain, 30 - 40j, atol=1e-3)


def test_none_stands_for_a_default(table):
    rows = table({"phase_bits": [2, "none"]})
    assert rows["phase_bits"].tolist() == ["2", "none"]
    assert rows["range_rmse_m"][0] > rows["range_rmse_m"][1]


def test_the_channel_gives_rates(table):
    rows = table({"rice_factor": [np.inf, 4], "method": ["ml", "sa1o"]}, channel={"perfect": "subcarrier"})
    assert rows["rate_bps_hz"][0] == pytest.approx(np.log2(1 + 256**2), abs=1e-3)
    clear, coarse, scattered, both = rows["loss_bps_hz"]
    assert clear < 1e-3 < 0.02 < min(coarse, scattered) < both


def test_extended_users_give_several_points_and_one_object(table):
    scene = {"n_users": 1, "n_scatterers": 6, "range_m": [100, 120]}
    points, objects = table({"object_size_m": ["none", 6]}, scene=scene)
    assert points["false_targets"] > objects["false_targets"]
    assert objects["misses"] == 0
    assert 0.05 < objects["range_rmse_m"] < 2.5


@pytest.mark.parametrize(
    ("sweep", "tables", "message"),
    [
        ({"background": [True]}, {}, r"background needs a \[radio\]"),
        ({"method": ["sasc", "ml"]}, {"radio": {"phase_bits": 4}}, "paper's model alone"),
        ({"snr_db": [0]}, {"radio": {"clutter": [60, 100, 1]}}, r"list of \[angle_deg, range_m, gain\]"),
        ({"preceding": ["nothing"]}, {}, "one of loop, silence, data"),
        ({"rice_factor": [-1]}, {}, "rice_factor must be"),
        ({"options.depth": [1]}, {}, "options.depth would have no effect"),
        ({"size_m": [3]}, {}, "until n_scatterers is set"),
    ],
)
def test_a_faulty_key_is_named(table, sweep, tables, message):
    with pytest.raises(ValueError, match=message):
        table(sweep, **tables)


def test_a_long_check_shows_its_progress(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("rbdsp.study._sweep_file._QUIET_CHECK_S", 0)
    with pytest.raises(ValueError, match="at n_users = -1"):
        study.run({"sweep": {"n_users": [1, 2, -1]}}, tmp_path)
    assert "checking" in capsys.readouterr().err


def test_the_physical_model_meets_its_bound_whatever_precedes_the_frame(table):
    scene = {"n_users": 1, "range_m": [20, 60], "velocity_mps": [-100, 100], "snr_db": -30}
    rows = table({"preceding": ["loop", "data", "silence"]}, trials=20, system=PHYSICAL, scene=scene)
    np.testing.assert_allclose(rows["range_rmse_m"], rows["range_bound_m"], rtol=0.5)
    assert len(set(rows["velocity_bound_mps"])) == 3


def test_rejecting_static_echoes_removes_a_wall(table):
    scene = {"n_users": 1, "velocity_mps": [40, 100]}
    estimator = QPSK | {"n_symbols": 8, "known_count": False}
    kept, rejected = table(
        {"reject_static": [False, True]}, radio={"clutter": [[20, 60, 30]]}, scene=scene, estimator=estimator
    )
    assert (kept["false_targets"], rejected["false_targets"], rejected["misses"]) == (6, 0, 0)


def test_a_cap_on_the_work_costs_users(table):
    capped, free = table({"max_work": [0.3, "none"]}, scene={"n_users": 8})
    assert capped["misses"] > free["misses"] == 0
