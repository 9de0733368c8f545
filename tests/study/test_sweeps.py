import csv
import re

import numpy as np
import pytest
from click.testing import CliRunner

import rbdsp
from rbdsp import study
from rbdsp._cli import main

CLEAN = """\
trials = 4
[system]
n_tx = 32
overlap = 0.5
[scene]
n_users = 1
range_m = [20, 30]
[estimator]
method = "sasc"
[sweep]
snr_db = [-20.5, 0]
estimator.n_chips = [5, 7]
"""


def run(sweep, folder, **options):
    return study.run(sweep, folder, workers=1, progress=False, **options)


def run_text(text, folder, encoding="utf-8"):
    folder.mkdir(exist_ok=True)
    (folder / "mine.toml").write_bytes(text.encode(encoding))
    return run(folder / "mine.toml", folder / "out")


@pytest.mark.usefixtures("blank_figures")
def test_ml_sweep_meets_a_bound_computed_separately(tmp_path):
    scene = {"n_users": 1, "angle_deg": 70, "range_m": 175, "velocity_mps": 40}
    sweep = {"snr_db": np.array([-30, -10]), "n_rx": [1, 2]}
    estimator = {"pilots": "qpsk", "max_speed_mps": 150}
    table = run({"scene": scene, "estimator": estimator, "sweep": sweep}, tmp_path, trials=150).table
    assert table[["n_rx", "snr_db"]].tolist() == [(1, -30), (1, -10), (2, -30), (2, -10)]
    for row in table:
        system, user = rbdsp.System(n_rx=row["n_rx"]), rbdsp.targets(np.radians(70), 175, 40)
        (bound,) = rbdsp.bounds.crb(system, user, rbdsp.pilots.qpsk(system), 10 ** (-row["snr_db"] / 10))
        assert row["angle_bound_deg"] == pytest.approx(np.degrees(bound["angle_rad"]), rel=1e-4)
        assert row["range_rmse_m"] == pytest.approx(bound["range_m"], rel=0.25)
        assert row["velocity_rmse_mps"] == pytest.approx(bound["velocity_mps"], rel=0.25)


@pytest.mark.usefixtures("blank_figures")
def test_noise_alone_measures_false_alarms(tmp_path):
    sweep = {"scene": {"n_users": 0}, "estimator": {"method": "sa1o"}, "sweep": {"false_alarm": [1e-6, 0.3]}}
    rare, frequent = run(sweep, tmp_path, trials=300).table
    assert rare["false_targets"] == 0
    assert 0 < frequent["false_alarm_rate"] < 0.6


def test_pilots_from_a_file_are_used_and_recorded(tmp_path):
    system = rbdsp.System()
    np.save(tmp_path / "=own.npy", rbdsp.pilots.qpsk(system))
    text = 'title = "Lab $\\\\frac$"\ntrials = 3\n[sweep]\npilots = ["qpsk", "=own.npy"]\n'
    named, own = run_text(text, tmp_path).table
    assert own["range_rmse_m"] == named["range_rmse_m"]
    with open(tmp_path / "out" / "mine.csv") as file:
        assert [row["pilots"] for row in csv.DictReader(file)] == ["qpsk", "'=own.npy"]
    np.save(tmp_path / "=own.npy", rbdsp.pilots.ones(system))
    with pytest.raises(ValueError, match=r"different study \(pilots"):
        run_text(text, tmp_path)


@pytest.mark.usefixtures("blank_figures")
def test_a_file_as_people_save_it_is_the_same_study(tmp_path):
    clean = run_text(CLEAN, tmp_path)
    assert clean.settings[0]["system"]["n_subcarriers"] == rbdsp.System.design(0.5, 32).n_subcarriers
    typed = (
        CLEAN.replace("[-20.5, 0]", "[−20,5; 0]")
        .replace('"sasc"', "“SASC”")
        .replace("n_tx = 32", "N_TX = 32.0")
    )
    assert run_text(typed.replace("\n", "\r\n"), tmp_path, "utf-16").settings == clean.settings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("n_users", "n_user", "unknown key 'n_user'; did you mean 'n_users'?"),
        ("snr_db", "snr", "did you mean 'snr_db'?"),
        ("[scene]", "[scenes]", "did you mean 'scene'?"),
        ("estimator.n_chips", "estimater.n_chips", "did you mean 'estimator'?"),
        ("n_users = 1", "n_rx = 1", "n_rx belongs in [system]"),
        ("n_users = 1", "trials = 1", "trials belongs at the top"),
        ("n_users = 1", "n_users = [1, 2]", "move it to [sweep]"),
        ("n_users = 1", "snr_db = 1", "set in both"),
        ("n_users = 1", "n_users = 40", "40"),
        ("n_users = 1", "n_users = 0", "cannot count"),
        ("[20, 30]", "[30, 20]", "range_m must be one value or [low, high]"),
        ("[5, 7]", "[5, 1]", "at n_chips = 1: n_chips must be"),
        ("[5, 7]", "5", "must be a list"),
        ("[5, 7]", "[5, 5]", "twice"),
        ("[-20.5, 0]", "[nan]", "snr_db must be a finite number"),
        ("[-20.5, 0]", str([x / 100 for x in range(6000)]), "at most 10000 combinations"),
        ('"sasc"', '"masc"', "n_rx = 1"),
        ('"sasc"', '"sasc"\nmax_targets = 3', "max_targets would have no effect"),
        ("overlap = 0.5", "overlap = 0.5\nn_subcarriers = 99", "set only one"),
        ("trials = 4", "trials = 0", "trials must be"),
        ("trials = 4", 'name = "../up"', "becomes a file name"),
        ("trials = 4", "version = 2\nnovelty = 1", "upgrade rbdsp"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_file_is_refused_before_anything_is_written(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=f"mine.toml.*{re.escape(message)}"):
        run_text(CLEAN.replace(old, new), tmp_path)
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("blank_figures")
def test_command(tmp_path):
    (tmp_path / "mine.toml").write_text(CLEAN)
    options = ["--out", str(tmp_path), "--workers", "1", "--trials", "2", "--seed", "7"]
    done = CliRunner().invoke(main, ["study", str(tmp_path / "mine.toml"), *options])
    assert done.exit_code == 0, done.output
    assert "mine.csv" in done.stdout
    assert "100%" in done.stderr
    result = study.load(tmp_path / "mine.json")
    assert (result.trials, result.seed, len(result.table)) == (2, 7, 4)

    failed = CliRunner().invoke(main, ["study", "snrr", *options])
    assert failed.exit_code == 1
    assert "one of snr, overlap" in failed.stderr
