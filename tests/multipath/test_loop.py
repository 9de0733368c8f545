import csv

import numpy as np
import pytest

import rbdsp
from rbdsp import multipath, study
from rbdsp.track import Tracker, Trajectory
from tests.cli.running import run

SYSTEM = rbdsp.System(28e9, 480e3, 198, 32, 2, 1 / 4, (0.2, 2.9), 256, "physical", "integer")
STREET = multipath.Street(
    [Trajectory([0, 1], [-22, -4.5], [8, 8])], walls_m=[[18, -99, 99]], buses_m=[[-9, -7, 4.3, 6.8, 3.6]]
)
SCENE = STREET.scene(SYSTEM)


def tracker(**options):
    pilots = np.repeat(rbdsp.pilots.qpsk(SYSTEM, 1), 16, axis=0)
    settings = {"fixed_pilots": True, "object_size_m": 5, "confirm": 3, "max_targets": 24, "max_range_m": 65}
    return Tracker(
        SYSTEM, pilots, max_speed_mps=40, height_m=STREET.height_m, area=STREET.area, **settings | options
    )


class Broadside:
    def probes(self, tracks):
        return [1.0, 2.0]

    def report(self, angles_rad, power_db):
        assert power_db.shape == (2,)

    def aim(self, tracks):
        return np.pi / 2 if len(tracks) else np.nan


@pytest.fixture(scope="module")
def result():
    return multipath.closed_loop(tracker(), SCENE, managers={"mine": Broadside})


def test_the_managers_keep_up_with_a_sweep_through_a_blockage(result):
    rows = {row["scheme"]: row for row in result.summary(first_frame=8)}
    assert 20 < result.is_blocked.sum() < 60
    loss = result.rate["sweep"] - result.rate["radar"]
    assert loss[8:30].mean() < 0  # before the bus
    assert loss[96:].mean() < 0.3  # two reports after it
    for scheme in "radar", "search":
        assert rows[scheme]["blocked_rate_bps_hz"] > rows["sweep"]["blocked_rate_bps_hz"] - 1.5
        assert rows[scheme]["rate_bps_hz"] > rows["slow sweep"]["rate_bps_hz"] + 1
    assert rows["best path"]["clear_rate_bps_hz"] > rows["best path"]["blocked_rate_bps_hz"] + 2
    assert rows["best path"]["outage"] == 0 < rows["mine"]["outage"]


def test_rates_follow_from_the_link_budget(result):
    range_m = np.hypot(np.hypot(22, 8), STREET.height_m)
    noise_w = 10 ** (-20.4 + 1) * 122.88e6
    snr = SYSTEM.n_tx * (SYSTEM.wavelength_m / (4 * np.pi * range_m)) ** 2 / noise_w
    assert result.rate["best path"][0, 0] == pytest.approx(np.log2(snr), abs=0.3)
    assert np.isnan(result.aim_rad["mine"][0, 0])
    assert result.rate["mine"][0, 0] == 0
    last = result.tracks[result.tracks["frame"] == 20]
    assert np.hypot(last["x_m"] + 18.5, last["y_m"] - 8).min() < 3


def test_overhead_counts_probes_and_the_radars_symbols(result):
    probe = 1.25 / 120e3 / 0.01
    assert result.overhead["sweep"] == pytest.approx(32 / 2 * probe)
    assert result.overhead["search"] == pytest.approx(probe, rel=0.05)
    assert result.overhead["mine"] == pytest.approx(2 * 0.13 * probe + 16 * SYSTEM.symbol_s / 0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: multipath.closed_loop(tracker(period_s=0.02), SCENE), "period_s must be the scene's"),
        (lambda: multipath.closed_loop(tracker(), STREET), "scene must be"),
        (lambda: multipath.closed_loop(tracker(), multipath.Scene(1e-5, 1e-7, 1, point=1)), "no users"),
        (lambda: multipath.closed_loop(tracker(), SCENE, report_frames=0), "report_frames"),
        (lambda: multipath.closed_loop(tracker(), SCENE, managers={"sweep": Broadside}), "of their own"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_study_of_a_file_of_paths_from_the_command_line(tmp_path):
    paths = SCENE.paths[SCENE.paths["frame"] < 6]
    names = "frame", "point", "delay_s", "angle_rad", "doppler_hz"
    columns = [paths["gain"].real, paths["gain"].imag, *(paths[name] for name in names)]
    np.savetxt(
        tmp_path / "paths.csv", np.transpose(columns), header=" ".join(["gain_real", "gain_imag", *names])
    )
    rbdsp.recording.save_system(tmp_path / "radar.toml", SYSTEM, settings={"height_m": 4.5})
    (tmp_path / "mine.toml").write_text(
        'system = "radar.toml"\ntrials = 2\n[street]\npaths = "paths.csv"\nfirst_frame = 1\n'
        'domain = "channel"\n[sweep]\ncomm_power_w = [1, 0.25]\n'
    )
    run(f"study {tmp_path}/mine.toml --out {tmp_path} --workers 1")
    with open(tmp_path / "mine.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["scheme"] == "best path"]
    assert float(rows[0]["rate_bps_hz"]) - float(rows[1]["rate_bps_hz"]) == pytest.approx(2, abs=0.01)
    assert rows[0]["blocked_rate_bps_hz"] == ""
    assert study.load(tmp_path / "mine.json").settings[0]["height_m"] == 4.5
    assert (tmp_path / "mine.png").exists()


def test_a_study_of_random_streets(tmp_path):
    settings = {"system": SYSTEM, "street": {"duration_s": 0.1, "first_frame": 0}}
    table = study.run(settings, tmp_path, trials=2, workers=1, progress=False).table
    sweep, best = (table[table["scheme"] == scheme][0] for scheme in ("sweep", "best path"))
    assert sweep["clear_loss_bps_hz"] == 0 > best["clear_loss_bps_hz"]
    assert best["rate_bps_hz_low"] < best["rate_bps_hz"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"street": {"n_probe": 4}}, "did you mean 'n_probes'"),
        ({"street": {"n_probes": 0}}, "n_probes must be"),
        ({"street": {"paths": "absent.csv"}}, "paths must be a file"),
        ({"street": {"duration_s": 0.1}}, "first_frame"),
        ({"street": {"confirm": 1}, "sweep": {"confirm": [1, 2]}}, "keep one"),
        ({"street": {}, "sweep": {"confirm": 1}}, "must be a list"),
    ],
)
def test_a_bad_study_is_refused_before_it_runs(tmp_path, settings, message):
    with pytest.raises(ValueError, match=message):
        study.run(settings, tmp_path)
