"""Sweeps over arrays, channel input, and the calibrations of a radio as built."""

import numpy as np
import pytest

import rbdsp
from rbdsp import study
from rbdsp.study._scoring import half_beam_cosine
from tests.array_reference import channel_echo
from tests.array_systems import NR, kinds

pytestmark = pytest.mark.usefixtures("blank_figures")

SMALL = NR.replace(spacing_hz=960e3, n_subcarriers=100, fft_size=128, cp_fraction=0.75)
SYSTEM = {key: value for key, value in vars(SMALL.replace()).items() if value is not None}
SCENE = {"n_users": 2, "range_m": [10, 30], "velocity_mps": [-30, 30], "angle_deg": [40, 140]}
TIMES_S = (np.array([0, 9, 14, 23, 28, 37]) * SMALL.symbol_s).tolist()
CHANNEL = {"domain": "channel", "symbol_times_s": TIMES_S, "max_range_m": 50, "max_speed_mps": 40}


def run(tmp_path, sweep, trials=6, **tables):
    tables = {"system": SYSTEM, "scene": SCENE, "sweep": sweep} | tables
    return study.run(tables, tmp_path, trials=trials, workers=1, progress=False)


def test_arrays_come_from_objects_tables_and_files(tmp_path):
    (tmp_path / "three.csv").write_text("x_m\n0\n0.005\n0.011\n")
    taper = kinds(SMALL)["taper"].tx
    sweep = {"tx": ["none", taper, {"positions_m": [0.0]}, tmp_path / "three.csv"]}
    tables = {"system": SYSTEM, "scene": SCENE | {"snr_db": 100}, "estimator": CHANNEL, "sweep": sweep}
    tables["estimator"] = {
        "method": lambda *_: rbdsp.targets([], []),
        "domain": "channel",
        "symbol_times_s": TIMES_S,
    }
    trials = list(study.scenes(tables, trials=1))
    assert [trial.system.n_tx for trial in trials] == [16, 16, 1, 3]
    assert [trial.labels["tx"] for trial in trials][:3] == ["none", "array 2", "array 3"]
    for trial in trials:
        expected = channel_echo(trial.system, trial.users, trial.pilots, trial.symbol_times_s)
        assert np.linalg.norm(trial.samples - expected) < 1e-4 * np.linalg.norm(expected)


def test_a_beams_width_is_found_for_any_array():
    systems = kinds(SMALL.replace(n_rx=1))
    assert half_beam_cosine(systems["table"]) == pytest.approx(1 / 16, rel=0.1)
    assert half_beam_cosine(systems["one transmitter"]) == pytest.approx(1 / 8, rel=0.1)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"system": {"tx": "missing.csv"}}, "must be a file"),
        ({"system": {"tx": rbdsp.Array([0, 1]), "n_tx": 3}}, "n_tx is 3"),
        ({"system": {"tx": rbdsp.Array([0, 1]), "overlap": 0.5}}, "only one of overlap and tx"),
        ({"system": {"tx": rbdsp.Array([0, 1])}, "estimator": {"method": "sasc"}}, "ML estimator"),
        ({"estimator": {"symbol_times_s": TIMES_S, "n_symbols": 2}}, "a time for each symbol"),
        ({"estimator": {"domain": "grid"}}, "domain must be one of"),
        ({"estimator": {"calibration": "survey"}}, r"needs a \[radio\]"),
    ],
)
def test_contradictions_are_named(tmp_path, tables, message):
    with pytest.raises(ValueError, match=message):
        run(tmp_path, {"snr_db": [0]}, **tables)


def test_ml_reaches_the_bound_on_any_arrays_channel(tmp_path):
    systems = kinds(SMALL)
    sweep = {"tx": [systems["taper"].tx, systems["table"].tx]}
    result = run(tmp_path, sweep, 20, scene=SCENE | {"snr_db": -5}, estimator=CHANNEL)
    for name, unit in ("angle", "deg"), ("range", "m"), ("velocity", "mps"):
        assert result.table[f"{name}_rmse_{unit}"] == pytest.approx(
            result.table[f"{name}_bound_{unit}"], rel=0.4
        )
    assert (tmp_path / "sweep.json").stat().st_size < 50_000


def test_a_whole_calibration_mends_a_radio_as_built(tmp_path):
    faults = {"as_built": True, "pitch_scale": 1.03}
    rbdsp.simulate.Radio(SMALL, **faults).calibration.save(tmp_path / "radio.toml")
    sweep = {"calibration": [True, "exact", "survey", tmp_path / "radio.toml"]}
    estimator = {"pilots": "qpsk", "n_symbols": 4, "max_range_m": 50}
    table = run(tmp_path, sweep, radio=faults, scene=SCENE | {"snr_db": 0}, estimator=estimator).table
    channels_only, *whole = table["angle_rmse_deg"]
    assert max(whole) < channels_only / 3
