import math

import numpy as np
import pytest

from rbdsp.track import Trajectory, load_trajectories, scenario

CLEAN = "user,time_s,x_m,y_m\nbus,0,100.5,200\ncar,0,-50,120.25\nbus,2,140.5,200\ncar,1,-50,110.25\n"


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "paths.csv"
    path.write_bytes(text.encode(encoding))
    return load_trajectories(path)


@pytest.mark.parametrize(("name", "speeds"), [("highway", [45, 50, 55]), ("aircraft", [200, 220, 250])])
def test_straight_scenarios_start_as_in_the_paper(name, speeds):
    users = scenario(name)
    starts = np.array([user.at(0) for user in users])
    assert starts["range_m"] == pytest.approx([370, 448, 600])
    assert np.degrees(starts["angle_rad"]) == pytest.approx([45, 27, 40])
    assert [user.speed_mps(0.7) for user in users] == pytest.approx(speeds)


def test_serpentine_keeps_its_speed_and_swings_both_ways():
    (user,) = scenario("serpentine")
    time_s = np.linspace(0, user.end_s, 601)
    assert user.speed_mps(time_s) == pytest.approx(15, rel=1e-4)
    turn_rad = np.diff(user.at(time_s)["angle_rad"])
    assert turn_rad.min() < -5e-4 < 5e-4 < turn_rad.max()


def test_velocity_is_how_fast_the_range_shrinks():
    user = Trajectory([0, 1, 2, 3], [100, 90, 70, 75], [50, 80, 60, -20])
    time_s = np.linspace(0.1, 2.9, 15)
    shrinking_mps = (user.at(time_s - 1e-5)["range_m"] - user.at(time_s + 1e-5)["range_m"]) / 2e-5
    assert user.at(time_s)["velocity_mps"] == pytest.approx(shrinking_mps, abs=1e-5)
    assert user.at(3)["angle_rad"] == pytest.approx(math.atan2(20, 75))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        ("Test drive\n\n" + CLEAN.replace("user,time_s,x_m,y_m", "ID, Time (s), X (m), Y (m)"), "utf-8"),
        (
            "y_m,x_m,time_s,user\n200,140.5,2,bus\n200,100.5,0,bus\n110.25,-50,1,car\n120.25,-50,0,car",
            "ascii",
        ),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    bus, car = load(tmp_path, text, encoding)
    assert (bus.name, car.name, bus.end_s, car.end_s) == ("bus", "car", 2, 1)
    assert bus.at(1)["range_m"] == pytest.approx(math.hypot(120.5, 200))
    assert car.at(0.5)["angle_rad"] == pytest.approx(math.atan2(115.25, -50))


def test_polar_waypoints_of_one_user(tmp_path):
    (user,) = load(tmp_path, "time_s,angle_deg,range_m\n5,60,200\n6,120,200\n")
    assert user.at(5.5)["range_m"] == pytest.approx(100 * math.sqrt(3))
    assert user.at(6)["angle_rad"] == pytest.approx(math.radians(120))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,x_m\n0,1\n1,2\n", "x_m and y_m, or angle_deg and range_m"),
        ("time_s,angle_rad,range_m\n0,1,100\n1,1,110\n", "angle_rad"),
        ("time_s,x_m,y_m\n0,1,2\n0,5,6\n", "line 3.*add a column named user"),
        (CLEAN + "van,0,1,1\n", "line 6: 'van' has one waypoint"),
        (CLEAN + ",3,1,1\n", "line 6, column user"),
        (CLEAN.replace("200\ncar,0", "nan\ncar,0"), "line 2, column y_m"),
        ("time_s,angle_deg,range_m\n0,30,100\n1,-30,100\n", "line 3: angle_deg must be from 0 to 180"),
        ("time_s,angle_deg,range_m\n0,30,-1\n1,30,100\n", "line 2: range_m"),
        ("", "empty"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Trajectory([0], [1], [1]), "two or more"),
        (lambda: Trajectory([0, 1], [1, 2, 3], [1, 2]), "shapes"),
        (lambda: Trajectory([1, 0], [1, 2], [1, 2]), "time_s must increase"),
        (lambda: Trajectory([0, 1], [1, 2], [1, 2]).at(1.5), "from 0 to 1, got 1.5"),
        (lambda: Trajectory([0, 2], [-1, 1], [0, 0]).at([0, 1]), "hits the array at 1 s"),
        (lambda: scenario("city"), "'highway'"),
        (lambda: scenario("serpentine", 1e9), "duration_s"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
