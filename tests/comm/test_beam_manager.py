import math
import pickle

import numpy as np
import pytest

import rbdsp
from rbdsp import comm

SYSTEM = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=64)
BEAM = 2 / 64
ROW = np.dtype([("id", "i8"), *((name, "f8") for name in ("angle_rad", "angle_rate_radps", "range_m"))])


def measured_db(angles_rad, paths, rng, system=SYSTEM):
    """Paths of (cosine, SNR in dB) that add in power, over noise of 0 dB."""
    cycles = system.tx_array.positions_m[:, 0] / system.wavelength_m
    power = np.ones(len(angles_rad))
    for cosine, snr_db in paths:
        gain = np.exp(2j * np.pi * np.outer(np.cos(angles_rad) - cosine, cycles)).mean(axis=1)
        power += 10 ** (snr_db / 10) * np.abs(gain) ** 2
    return 10 * np.log10(power) + rng.normal(0, 1, len(power))


def driving(x_m, speed_mps, y_m):
    return lambda frame: math.cos(math.atan2(y_m, x_m + speed_mps * frame / 100))


def rows(frame, cosines_by_id):
    angles = {track: np.arccos([at(frame), at(frame + 0.01)]) for track, at in cosines_by_id.items()}
    return np.array([(track, now, (soon - now) / 1e-4, 25.0) for track, (now, soon) in angles.items()], ROW)


def follow(paths_at, tracks_at, n_frames, report_frames=8, offset_db=0.0, system=SYSTEM, n_probes=8):
    """The manager, and the cosine of each frame's beam."""
    user, rng, aims_rad = comm.BeamManager(system, n_probes), np.random.default_rng(0), []
    for frame in range(n_frames):
        tracks = tracks_at(frame)
        if frame % report_frames == 0:
            angles_rad = user.probes(tracks)
            assert 1 <= len(angles_rad) <= n_probes
            user.report(angles_rad, measured_db(angles_rad, paths_at(frame), rng, system) + offset_db)
        aims_rad.append(user.aim(tracks))
    return user, np.cos(aims_rad)


def error_beams(aims, cosine_at, first, stop=None):
    return np.abs(aims - [cosine_at(frame) for frame in range(len(aims))])[first:stop].max() / BEAM


CARS = {3: driving(-30, 18, 8), 5: driving(20, -12, 12), 8: driving(2, 10, 16)}


@pytest.mark.parametrize("own", CARS)
@pytest.mark.parametrize("offset_db", [0, -90])
def test_finds_its_own_track_among_others(own, offset_db):
    user, aims = follow(lambda f: [(CARS[own](f), 40)], lambda f: rows(f, CARS), 80, offset_db=offset_db)
    assert user.track_id == own
    assert error_beams(aims, CARS[own], 8) < 0.3


def test_follows_a_swerve_between_rare_reports_by_the_track_alone():
    def swerving(frame):
        return 0.3 + 0.15 * math.sin(frame / 15)

    def run(tracks_at):
        return follow(lambda f: [(swerving(f), 40)], tracks_at, 240, report_frames=40)[1]

    assert error_beams(run(lambda f: rows(f, {1: swerving, 5: CARS[5]})), swerving, 80) < 0.4
    assert error_beams(run(lambda f: None), swerving, 80) > 3


def spoiled(kind, frame, rng):
    tracks = rows(frame, CARS)
    if kind == "new ids":
        tracks["id"] += 10 * (frame // 11)
    if kind == "swapped ids" and frame > 60:
        tracks["id"] = tracks["id"][::-1]
    if kind == "biased and noisy":
        tracks["angle_rad"] += 0.04 + rng.normal(0, 0.02, 3)
        tracks["angle_rate_radps"] = rng.normal(0, 1, 3)
    if kind == "false":
        tracks = np.array([(rng.integers(99), rng.uniform(0, 3), 0, 20) for _ in range(9)], ROW)
    if kind == "not finite":
        tracks["angle_rate_radps"], tracks["range_m"], tracks["angle_rad"][1] = np.nan, np.inf, np.nan
    return {"none": None, "missing": tracks[frame % 20 > 12 :], "angles alone": tracks[["angle_rad"]]}.get(
        kind, tracks
    )


@pytest.mark.parametrize(
    "kind",
    ["none", "missing", "angles alone", "new ids", "swapped ids", "biased and noisy", "false", "not finite"],
)
def test_holds_the_beam_whatever_is_wrong_with_the_tracks(kind):
    rng = np.random.default_rng(1)
    _, aims = follow(lambda f: [(CARS[3](f), 40)], lambda f: spoiled(kind, f, rng), 140)
    assert error_beams(aims, CARS[3], 40) < 0.5


@pytest.mark.parametrize("has_ghost", [False, True])
def test_turns_to_a_reflection_and_back(has_ghost):
    direct, image = CARS[3], driving(-30, 18, 32)

    def paths_at(frame):
        return [(image(frame), 30)] + [(direct(frame), 42)] * (not 60 <= frame < 120)

    def tracks_at(frame):
        return rows(
            frame,
            {5: CARS[5]} | ({} if 60 <= frame < 120 else {3: direct}) | ({9: image} if has_ghost else {}),
        )

    user, aims = follow(paths_at, tracks_at, 160)
    assert error_beams(aims, direct, 16, 60) < 0.4
    assert error_beams(aims, image, 64, 120) < 0.4
    assert error_beams(aims, direct, 128) < 0.4
    np.testing.assert_allclose(np.cos(user.paths_rad[:2]), [direct(159), image(159)], atol=BEAM / 2)


@pytest.mark.parametrize("nothing_db", [None, -300, -np.inf])
def test_an_outage_ends_soon_after_a_path_opens(nothing_db):
    image, user, rng = driving(-30, 18, 32), comm.BeamManager(SYSTEM), np.random.default_rng(2)
    for frame in range(130):
        paths = [(CARS[3](frame), 42)] * (frame < 40) + [(image(frame), 32)] * (frame >= 96)
        if frame % 8 == 0:
            angles_rad = user.probes(None)
            power_db = measured_db(angles_rad, paths, rng)
            user.report(
                angles_rad, power_db if paths or nothing_db is None else np.full(len(power_db), nothing_db)
            )
        aim_rad = user.aim(None)
        assert frame != 90 or not len(user.paths_rad)
    assert math.cos(aim_rad) == pytest.approx(image(129), abs=0.3 * BEAM)


def test_has_no_idea_before_a_report_or_from_noise():
    user, aims = follow(lambda f: [], lambda f: rows(f, CARS), 200)
    assert np.isnan(aims).all()
    assert user.track_id is None
    user.report([1.0, 2.0], [np.nan, np.nan])
    user.report([], [])
    assert math.isnan(user.aim([]))


@pytest.mark.parametrize("n_probes", [1, 2, 3, 16])
def test_any_number_of_probes(n_probes):
    _, aims = follow(lambda f: [(CARS[8](f), 40)], lambda f: rows(f, CARS), 120, 2, n_probes=n_probes)
    assert error_beams(aims, CARS[8], 80) < 0.5


def test_takes_a_whole_sweep_and_resumes_from_a_pickle():
    user, angles_rad = comm.BeamManager(SYSTEM), np.arccos(np.linspace(-1, 1, 64))
    user.report(angles_rad, measured_db(angles_rad, [(0.4, 35), (-0.2, 27)], np.random.default_rng(3)))
    twin = pickle.loads(pickle.dumps(user))
    assert twin.aim(None) == user.aim(None) == pytest.approx(math.acos(0.4), abs=BEAM / 5)
    for seed in range(3):
        angles_rad = twin.probes(None)
        twin.report(angles_rad, measured_db(angles_rad, [(0.4, 35), (-0.2, 27)], np.random.default_rng(seed)))
        twin.aim(None)
    np.testing.assert_allclose(np.cos(twin.paths_rad), [0.4, -0.2], atol=BEAM / 5)


@pytest.mark.parametrize(
    "system",
    [
        SYSTEM.replace(n_tx=8),
        rbdsp.System(),
        SYSTEM.replace(tx=rbdsp.Array(0.4 + np.arange(24) ** 1.1 * 4e-3)),
    ],
)
def test_other_arrays(system):
    far = driving(100, 20, 150)
    _, aims = follow(lambda f: [(far(f), 40)], lambda f: rows(f, {0: far}), 60, system=system)
    assert error_beams(aims, far, 32) < 0.4 * 64 / system.n_tx


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda user: comm.BeamManager(SYSTEM, 0), "n_probes"),
        (lambda user: comm.BeamManager(SYSTEM.replace(tx=rbdsp.Array([[0, 0], [0, 0.005]]))), "in a line"),
        (lambda user: comm.BeamManager(SYSTEM.replace(tx=rbdsp.Array([0.0]))), "two or more"),
        (lambda user: comm.BeamManager(SYSTEM.replace(n_tx=60000)), "at most 2048"),
        (lambda user: user.aim([1.0, 2.0]), "angle_rad"),
        (lambda user: user.probes(np.zeros((2, 2), ROW)), "one frame's rows"),
        (lambda user: user.report([1.0, 2.0], [3.0]), "one value for each"),
        (lambda user: user.report([45.0], [3.0]), "degrees"),
        (lambda user: user.report([1.0], [np.inf]), "decibels"),
        (lambda user: user.report([1.0], [1j]), "real numbers"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(comm.BeamManager(SYSTEM))


def test_tracks_that_were_probed_in_vain_leave_the_probes_to_the_search():
    system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=64)
    others = np.array([(1, 0.8), (2, 1.4), (3, 2.2)], [("id", int), ("angle_rad", float)])
    user, n_at_tracks = rbdsp.comm.BeamManager(system), []
    for frame in range(48):
        if frame % 8 == 0:
            angles_rad = user.probes(others)
            user.report(angles_rad, np.zeros(len(angles_rad)))
            apart = abs(np.cos(angles_rad)[:, None] - np.cos(others["angle_rad"]))
            n_at_tracks.append((apart < 0.06).any(axis=1).sum())
        user.aim(others)
    assert n_at_tracks[0] >= 6
    assert max(n_at_tracks[2:]) <= len(others)
