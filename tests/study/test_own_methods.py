"""A user's function as a study's method."""

import functools
import threading

import numpy as np
import pytest

import rbdsp
from rbdsp import study

pytestmark = pytest.mark.usefixtures("blank_figures")

MODULE = """\
import rbdsp
from {helper} import OFFSET_M

def late(system, samples, pilots=None, n_targets=None):
    found = rbdsp.estimate.Estimator(system, "sa1o", pilots)(samples, n_targets)
    found["range_m"] += OFFSET_M + {extra_m}
    return found
"""
FILE = 'trials = 3\n[scene]\nn_users = 1\n[sweep]\nmethod = ["sa1o", "Mine:late"]\n'


def run(sweep, folder, **options):
    return study.run(sweep, folder, progress=False, **({"workers": 1} | options))


def compiled_sa1o(system, samples, pilots=None, n_targets=None, *, offset_m=0.0):
    found = rbdsp.estimate.Estimator(system, "sa1o", pilots)(samples, n_targets)
    samples[:] = pilots[:] = 0
    return rbdsp.targets(found["angle_rad"], found["range_m"] + offset_m, found["velocity_mps"])


def write_files(folder, extra_m=0):
    helper = f"helper_{folder.name}"
    (folder / f"{helper}.py").write_text("OFFSET_M = 5\n")
    (folder / "Mine.py").write_text(MODULE.format(helper=helper, extra_m=extra_m))
    (folder / "s.toml").write_text(FILE)
    return folder / "s.toml"


def test_a_function_meets_the_same_scenes_and_noise(tmp_path):
    table = run(
        {"sweep": {"snr_db": [-45, -20], "method": ["sa1o", compiled_sa1o]}}, tmp_path, trials=5
    ).table
    assert table["method"][2] == "tests.study.test_own_methods:compiled_sa1o"
    for column in ("angle_rmse_deg", "range_rmse_m", "velocity_rmse_mps", "range_bound_m"):
        np.testing.assert_array_equal(table[column][:2], table[column][2:])


def test_own_options_are_swept_and_namesakes_told_apart(tmp_path):
    scene = {"n_users": 1, "snr_db": 20}
    sweep = {"scene": scene, "estimator": {"method": compiled_sa1o}, "sweep": {"options.offset_m": [3, 7]}}
    table = run(sweep, tmp_path / "a", trials=2).table
    np.testing.assert_allclose(table["range_rmse_m"], table["options.offset_m"], atol=0.1)
    methods = [functools.partial(compiled_sa1o, offset_m=offset_m) for offset_m in (3, 7)]
    table = run({"scene": scene, "sweep": {"method": methods}}, tmp_path / "b", trials=2).table
    assert [name[-2:] for name in table["method"]] == ["#1", "#2"]


def test_own_options_reach_a_function_that_passes_its_keywords_on(tmp_path):
    def wrapper(*arguments, **keywords):
        return compiled_sa1o(*arguments, **keywords)

    sweep = {"scene": {"n_users": 1}, "options": {"offset_m": 7}, "sweep": {"method": [wrapper]}}
    assert run(sweep, tmp_path, trials=2).table["range_rmse_m"] == pytest.approx(7, abs=0.5)


def test_a_module_beside_the_file_travels_to_local_and_cluster_workers(tmp_path):
    distributed = pytest.importorskip("distributed")
    file = write_files(tmp_path)
    here = run(file, tmp_path / "here").table
    assert here["range_rmse_m"][1] == pytest.approx(5, abs=0.5)
    assert run(file, tmp_path / "cores", workers=2).table.tobytes() == here.tobytes()
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(
        1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as cluster:
        remote = run(file, tmp_path / "dask", workers=None, scheduler=cluster.scheduler_address).table
    assert remote.tobytes() == here.tobytes()


def test_an_edited_function_is_another_study(tmp_path):
    first = run(write_files(tmp_path), tmp_path / "out")
    assert run(write_files(tmp_path), tmp_path / "out").settings == first.settings
    with pytest.raises(ValueError, match=r"different study \(method_code"):
        run(write_files(tmp_path, extra_m=1), tmp_path / "out")


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda *_: 1 / 0, "raised ZeroDivisionError"),
        (lambda *_: [1.0, 100.0, 5.0], r"must return an array from rbdsp.targets"),
        (lambda *_: np.full(1, np.nan).astype(rbdsp.targets(1, 1).dtype), "returned angle_rad"),
        (lambda samples: None, r"must take \(system, samples, pilots, n_targets\)"),
        ("no_such_module:f", "No module named 'no_such_module'"),
        ("rbdsp.paper:sa3o", "no attribute 'sa3o'"),
        ("math:pi", "must be a function"),
    ],
)
def test_a_faulty_method_is_named_before_anything_is_written(tmp_path, method, message):
    with pytest.raises(ValueError, match=message):
        run({"sweep": {"method": [method]}}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_function_that_cannot_be_pickled_runs_with_one_worker(tmp_path):
    lock = threading.Lock()

    def locked(*arguments):
        with lock:
            return compiled_sa1o(*arguments)

    assert run({"sweep": {"method": [locked]}}, tmp_path / "one", trials=1).table["misses"] == 0
    with pytest.raises(ValueError, match="use one worker"):
        run({"sweep": {"method": [locked]}}, tmp_path / "two", trials=1, workers=2)


def test_scenes_are_the_frames_that_the_study_estimates_from(tmp_path):
    seen = []

    def recorder(system, samples, pilots, n_targets):
        seen.append(samples)
        return rbdsp.targets([], [])

    sweep = {"estimator": {"method": recorder}, "sweep": {"snr_db": [-30, 0], "n_rx": [1, 2]}}
    run(sweep, tmp_path, trials=60, seed=4)
    estimated = seen[2:]  # after the check of each point
    trials = list(study.scenes(sweep, trials=60, seed=4))
    assert [trial.samples.tobytes() for trial in trials] == [samples.tobytes() for samples in estimated]

    chosen = list(study.scenes(sweep, trials=60, seed=4, n_rx=2, snr_db=0))
    assert [trial.trial for trial in chosen] == list(range(60))
    last = chosen[-1]
    noise = last.samples - rbdsp.simulate.echo(last.system, last.users, last.pilots)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(last.noise_power, rel=0.1, abs=0)
    assert last.noise_power == pytest.approx(np.abs(last.users["gain"]).min() ** 2, abs=0)


@pytest.mark.parametrize(
    ("name", "labels", "message"),
    [
        ("overlap", {"overlapp": 0.1}, "did you mean"),
        ("overlap", {"overlap": 2}, "no row"),
        ("highway", {}, "tracker"),
    ],
)
def test_scenes_that_do_not_exist_are_refused(name, labels, message):
    with pytest.raises(ValueError, match=message):
        study.scenes(name, **labels)
