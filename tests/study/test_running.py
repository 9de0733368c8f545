import csv
import errno
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rbdsp
from rbdsp import study
from rbdsp.study import _runner, _workers
from rbdsp.study._accuracy import AccuracyExperiment
from rbdsp.study._checkpoint import Checkpoint, open_checkpoint

SAMPLE = Path(__file__).parents[1] / "data" / "study-v1.json"
SWEEP = {
    "trials": 120,
    "scene": {"n_users": 2},
    "estimator": {"pilots": "ones"},
    "sweep": {"snr_db": [-65, -20], "method": ["ml", "sa1o", "sa2o", "sasc"]},
}
N_JOBS = 4 * 3

pytestmark = pytest.mark.usefixtures("blank_figures")


def run(folder, sweep=SWEEP, **options):
    return study.run(sweep, folder, progress=False, **({"workers": 1} | options))


def outputs(folder):
    return {name: (folder / name).read_bytes() for name in ("sweep.json", "sweep.csv")}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run(folder)
    return folder


@pytest.fixture
def stored_jobs(monkeypatch):
    """Lists the jobs as they are stored, and calls its `after` on each."""

    class Log(list):
        def after(self):
            pass

    log, add = Log(), Checkpoint.add

    def logged_add(self, *job):
        add(self, *job)
        log.append(job[:2])
        log.after()

    monkeypatch.setattr(Checkpoint, "add", logged_add)
    return log


def test_files_agree_and_record_the_study(finished):
    assert {path.name for path in finished.iterdir()} == {
        f"sweep.{kind}" for kind in ("csv", "json", "png", "pdf", "svg")
    }
    result = study.load(finished / "sweep.json")
    assert (result.trials, result.seed, result.rbdsp_version) == (120, 0, rbdsp.__version__)
    assert result.settings[2]["estimator"]["method"] == "sa2o"
    with open(finished / "sweep.csv") as file:
        rows = list(csv.DictReader(file))
    for column in ("angle_rmse_deg", "range_bound_m", "misses"):
        np.testing.assert_array_equal([float(row[column] or "nan") for row in rows], result.table[column])


def test_worker_processes_give_the_same_bytes(finished, tmp_path):
    run(tmp_path, workers=2)
    assert outputs(tmp_path) == outputs(finished)


def test_the_seed_changes_the_draws(tmp_path):
    first, second = (run(tmp_path / str(seed), trials=2, seed=seed).table for seed in (0, 1))
    assert (first["range_rmse_m"] != second["range_rmse_m"]).all()


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(finished, tmp_path, stored_jobs):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health endpoint; there is no dashboard
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            busy = [address for address, tasks in client.processing().items() if tasks]
            if busy and not killed:
                killed.append(busy[0])
                os.kill(pids[busy[0]], signal.SIGKILL)

        stored_jobs.after = kill_a_busy_worker
        run(tmp_path, workers=None, scheduler=cluster.scheduler_address)
        assert killed[0] not in client.nthreads()
    assert len(stored_jobs) == N_JOBS
    assert outputs(tmp_path) == outputs(finished)


def test_an_address_without_a_scheduler_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_workers, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(OSError, match="no Dask scheduler answers at 'tcp://127"):
            run(tmp_path, workers=None, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert not list(tmp_path.iterdir())


def test_a_killed_run_resumes_without_repeating_work(finished, tmp_path, stored_jobs):
    script = f"""
import os, signal
from rbdsp import study
from rbdsp.study._checkpoint import Checkpoint
add = Checkpoint.add
def add_then_die(self, *job):
    add(self, *job)
    if len(self.finished()) == 7:
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoint.add = add_then_die
study.run({SWEEP!r}, {str(tmp_path)!r}, workers=1)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == -signal.SIGKILL
    with pytest.raises(ValueError, match=r"sweep.partial is from a different study \(seed is 0 there and 1"):
        run(tmp_path, seed=1)
    run(tmp_path)
    assert len(stored_jobs) == N_JOBS - 7
    assert outputs(tmp_path) == outputs(finished)
    assert not (tmp_path / "sweep.partial").exists()


def test_a_finished_study_is_loaded_and_its_missing_files_restored(finished, tmp_path, stored_jobs):
    (tmp_path / "sweep.json").write_bytes((finished / "sweep.json").read_bytes())
    run(tmp_path)
    assert not stored_jobs
    assert outputs(tmp_path) == outputs(finished)
    for kind, start in ("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml"):
        assert (tmp_path / f"sweep.{kind}").read_bytes().startswith(start)


def test_a_failed_write_names_its_file_and_leaves_no_stub(finished, tmp_path, monkeypatch):
    def fill_the_disk(figure, file, **options):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "sweep.json").write_bytes((finished / "sweep.json").read_bytes())
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fill_the_disk)
    with pytest.raises(OSError, match=r"No space left on device.*sweep\.png"):
        run(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"sweep.json", "sweep.csv"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trials": 121}, "trials is 120 there and 121 here"),
        ({"scene": {"n_users": 1}}, "n_users is 2 there and 1 here"),
        ({"system": {"cp_fraction": 0.25}}, "cp_fraction is 0.125 there"),
        ({"sweep": {"snr_db": [0]}}, "4 configurations there, 1 here"),
    ],
)
def test_another_study_never_overwrites(finished, change, message):
    before = outputs(finished)
    with pytest.raises(ValueError, match=message):
        run(finished, SWEEP | change)
    assert outputs(finished) == before


def test_releases_are_never_mixed(finished, monkeypatch):
    monkeypatch.setattr(_runner, "__version__", "99.0")
    with pytest.raises(ValueError, match="rbdsp_version"):
        run(finished)
    with pytest.raises(ValueError, match="install the same on both"):
        _workers._run_job(None, "99.0")


@pytest.mark.parametrize("name", ["roc.csv", "roc.png", "roc.json", "roc.partial"])
def test_a_foreign_file_stops_all_studies_before_they_start(tmp_path, name, monkeypatch):
    monkeypatch.delattr(AccuracyExperiment, "run")
    (tmp_path / name).write_text("my own notes\n" * 100)
    with pytest.raises(ValueError, match=name):
        study.run_all(tmp_path, workers=1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my own notes\n" * 100]


def test_two_runs_cannot_share_a_study(tmp_path):
    with open_checkpoint(tmp_path / "sweep.partial"), pytest.raises(OSError, match="in use"):
        run(tmp_path)


def test_the_first_format_still_opens():
    result = study.load(SAMPLE)
    assert (result.name, result.trials, result.seed, result.rbdsp_version) == ("study-v1", 20, 3, "0.1.0")
    assert result.table[["method", "snr_db", "users"]].tolist() == [("sasc", -90, 20), ("sasc", -20, 20)]
    assert np.isnan(result.table["angle_rmse_deg"][0])
    assert result.table["misses"].tolist() == [20, 0]


def test_a_released_sweep_still_gives_its_stored_result(tmp_path):
    stored, now = study.load(SAMPLE), run(tmp_path, SAMPLE.with_name("sweep-v1.toml"))
    assert now.settings == stored.settings
    np.testing.assert_allclose(now.table["range_rmse_m"], stored.table["range_rmse_m"], rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "upgrade rbdsp"), ({"columns": None}, "damaged"), ({"format": "x"}, "not a study")],
)
def test_other_records_are_refused(tmp_path, change, message):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        study.load(tmp_path / "r.json")
