import csv
import math

import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from rbdsp._cli import main


def track(*arguments):
    return CliRunner().invoke(main, ["track", *map(str, arguments)])


def rows(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_writes_tracks_rates_and_a_plot_and_overwrites_only_when_told(tmp_path):
    arguments = ("aircraft", "--duration", 0.2, "--instants", 4, "--out", tmp_path / "new")
    run = track(*arguments)
    assert run.exit_code == 0, run.output
    assert run.stdout.count("100.0%") == 3
    assert "Warning" not in run.stderr
    tracks, rates = rows(tmp_path / "new/tracks.csv"), rows(tmp_path / "new/rates.csv")
    assert (len(tracks), len(rates)) == (20 * 3, 20 * 4 * 3)
    assert [row["user"] for row in tracks[:3]] == ["user 2", "user 3", "user 1"]
    assert [float(row["angle_deg"]) for row in tracks[:3]] == pytest.approx([27, 40, 45], abs=0.001)
    assert [float(row["range_m"]) for row in tracks[:3]] == pytest.approx([448, 600, 370], abs=0.01)
    assert float(rates[2]["perfect_rate_bps_hz"]) == pytest.approx(math.log2(1 + 256**2))
    assert max(float(row["loss_bps_hz"]) for row in rates[5 * 12 :]) < 0.01
    assert imread(tmp_path / "new/track.png").std() > 0.05

    refused = track(*arguments)
    assert refused.exit_code != 0
    assert "--force" in refused.stderr
    assert track(*arguments, "--hold", "--force").exit_code == 0
    assert max(float(row["loss_bps_hz"]) for row in rows(tmp_path / "new/rates.csv")) > 0.3


def test_a_users_names_stay_text(tmp_path):
    path = tmp_path / "$\\drive$.csv"
    path.write_text(
        "user;time_s;angle_deg;range_m\n=1+1;0;60;200\n=1+1;0,1;60,5;201\n"
        "$\\nope$;0;120;150\n$\\nope$;0,05;120;151\n_brief;0,011;90;150\n_brief;0,012;90;150\n"
    )
    run = track(path, "--method", "sa2o", "--out", tmp_path)
    assert run.exit_code == 0, run.output
    assert "absent from every frame" in run.stdout
    assert {row["user"] for row in rows(tmp_path / "tracks.csv")} == {"'=1+1", "$\\nope$", ""}


def test_warns_of_users_beyond_the_methods_limits(tmp_path):
    run = track("aircraft", "--method", "sa1o", "--duration", 0.05, "--out", tmp_path)
    assert run.exit_code == 0, run.output
    assert "radial speeds reach 196 m/s" in run.stderr
    assert "beyond 276 m" in run.stderr


def test_nobody_found_is_a_result_too(tmp_path):
    run = track("highway", "--snr", -150, "--duration", 0.03, "--out", tmp_path)
    assert run.exit_code == 0, run.output
    assert rows(tmp_path / "tracks.csv") == []
    assert {(row["id"], row["rate_bps_hz"]) for row in rows(tmp_path / "rates.csv")} == {("", "0.0")}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["city"], "one of highway, aircraft, serpentine"),
        (["highway", "--period", 0], "--period must"),
        (["highway", "--duration", -1], "--duration must"),
        (["highway", "--rice-factor", -1], "--rice-factor must"),
        (["highway", "--pilots", "gold"], "--pilots"),
    ],
)
def test_bad_input_is_one_line(tmp_path, arguments, message):
    run = track(*arguments, "--out", tmp_path)
    assert run.exit_code == 1
    assert message in run.stderr
    assert len(run.stderr.splitlines()) == 1
