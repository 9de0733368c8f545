"""ML on physical echoes, small arrays, lanes, vehicles and long frames, with the users' count unknown.

Prints the tables under "Hard scenes" in docs/estimators.md. The one optional argument is the number of
scenes for each row; rows with long frames take a fraction of that.
"""

import itertools
import math
import sys

import numpy as np
from scipy.optimize import linear_sum_assignment

from rbdsp import Flag, System, bounds, hardware, pilots, simulate
from rbdsp.estimate import Estimator, group

TABLE_I = System()
PHYSICAL = System(model="physical", fft_size=1024)
OUTLIER_BOUNDS = 6


def row(*cells):
    print("|", " | ".join(cells).replace("-", "−"), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def columns(targets):
    return np.column_stack([targets[field] for field in ("angle_rad", "range_m", "velocity_mps")])


def equally_strong(users, rng):
    users["gain"] /= np.abs(users["gain"])


def in_one_lane(users, rng):
    users["angle_rad"] = users["angle_rad"][0] + np.radians(rng.uniform(0, 0.2, len(users)))
    while np.diff(np.sort(users["range_m"])).min() < 8:
        users["range_m"] = rng.uniform(100, 250, len(users))
    users["gain"] *= users["range_m"] ** -2.0 / np.abs(users["gain"])


def point_users(label, estimator, n_scenes, snr_db, n_users=3, speed_mps=100, place=None, **scene):
    system, sent, before = estimator.system, estimator.pilots, estimator.preceding
    rng, n_bad = np.random.default_rng(1), 0
    errors, flags = np.full((n_scenes, n_users, 3), np.inf), np.zeros((n_scenes, n_users), int)
    for at in range(n_scenes):
        users = simulate.random_scene(system, n_users, velocity_mps=(-speed_mps, speed_mps), rng=rng, **scene)
        if place:
            place(users, rng)
        noise_power = simulate.noise_power_for_snr(users, snr_db)
        found = estimator(simulate.echo(system, users, sent, noise_power, rng, before))
        bound = columns(bounds.crb(system, users, sent, noise_power, before))
        scaled = (columns(found) - columns(users)[:, np.newaxis]) / bound[:, np.newaxis]
        mine, chosen = linear_sum_assignment(np.log1p(np.square(scaled).sum(axis=2)))
        flags[at] = np.bitwise_or.reduce(found["flags"])  # for those missed
        errors[at, mine], flags[at, mine] = scaled[mine, chosen], found["flags"][chosen]
        n_bad += len(found) != n_users or (found["flags"] & Flag.MODEL_MISMATCH).any()
    is_out = (np.abs(errors) > OUTLIER_BOUNDS).any(axis=2)
    worst = np.sqrt(np.mean(np.square(errors[~is_out]), axis=0)).max()
    shares = is_out.mean(), np.mean(is_out & (flags == 0)), n_bad / n_scenes
    row(label, str(snr_db), f"{worst:.2f}", *(f"{share:.1%}" for share in shares))


def estimator_for(system, n_symbols=1, **options):
    return Estimator(system, pilots=pilots.recommended(system, n_symbols), **options)


def repeated(system, n_symbols):
    return np.repeat(pilots.recommended(system), n_symbols, axis=0)


def points(count):
    header("scene", "SNR, dB", "worst RMSE ÷ bound", "outliers", "unflagged outliers", "bad frames")
    anywhere = {"range_m": (5, 550), "place": equally_strong}
    looped = estimator_for(PHYSICAL.replace(cp_fraction=0))
    after_data = estimator_for(PHYSICAL, preceding=pilots.qpsk(PHYSICAL, 2))
    for snr_db in -35, -30:
        point_users("Physical, 5 to 550 m, no CP, in a loop", looped, count, snr_db, **anywhere)
        point_users("Physical, 5 to 550 m, after known data", after_data, count, snr_db, **anywhere)
    long_frame = Estimator(PHYSICAL, pilots=repeated(PHYSICAL, 128), max_speed_mps=110)
    point_users("Physical, 128 equal symbols", long_frame, count // 5, -50)
    small = estimator_for(hardware.nr_system("120khz-100mhz", n_tx=16))
    point_users("5G NR grid, 16 antennas, 2 to 40 m, ±30 m/s", small, count, 0, speed_mps=30, range_m=(2, 40))
    lane = {"speed_mps": 30, "place": in_one_lane}
    point_users("A lane of two", estimator_for(TABLE_I), count, -20, n_users=2, **lane)
    point_users("A lane of three", estimator_for(TABLE_I), count, -20, **lane)
    point_users("A lane of three, 28 symbols", estimator_for(TABLE_I, 28), count // 2, -35, **lane)


def as_array(system):
    """The same antennas, given as any array is, which the general search then serves."""
    return system.replace(tx=system.tx_array)


def points_on_an_array(count):
    header("scene", "SNR, dB", "worst RMSE ÷ bound", "outliers", "unflagged outliers", "bad frames")
    estimator, lane = estimator_for(as_array(TABLE_I)), {"speed_mps": 30, "place": in_one_lane}
    point_users("Three users", estimator, count, -20)
    point_users("A lane of two", estimator, count, -20, n_users=2, **lane)
    point_users("A lane of three", estimator, count, -20, **lane)
    point_users("A lane of three, 28 symbols", estimator_for(as_array(TABLE_I), 28), count // 5, -35, **lane)
    anywhere = {"range_m": (5, 550), "place": equally_strong}
    point_users("Physical, 5 to 550 m", estimator_for(as_array(PHYSICAL)), count // 2, -30, **anywhere)


def count_cars(estimator, system, n_scenes, snr_db, rng):
    """In scenes of three: the cars with an object within 4 m, all objects, and all points."""
    n_found = n_objects = n_points = 0
    for _ in range(n_scenes):
        users = simulate.random_scene(system, 3, velocity_mps=(-30, 30), rng=rng)
        scatterers = simulate.scatterers(users, heading_rad=rng.uniform(0, math.pi, 3), rng=rng)
        noise_power = simulate.noise_power_for_snr(users, snr_db)
        found = estimator(simulate.echo(system, scatterers, estimator.pilots, noise_power, rng))
        true_m, seen_m = (each["range_m"] * np.exp(1j * each["angle_rad"]) for each in (users, group(found)))
        n_found += np.sum((np.abs(np.subtract.outer(true_m, seen_m)) < 4).any(axis=1))
        n_objects, n_points = n_objects + len(seen_m), n_points + len(found)
    return n_found, n_objects, n_points


def cars(count):
    header("model", "SNR, dB", "cars missed", "extra objects a frame", "points a frame")
    systems = {
        "paper": (TABLE_I, count),
        "physical": (PHYSICAL, count),
        "paper, as an `Array`": (as_array(TABLE_I), count // 4),
    }
    for (label, (system, n_scenes)), snr_db in itertools.product(systems.items(), (-45, -30)):
        estimator, rng = estimator_for(system, max_targets=24), np.random.default_rng(1)
        n_found, n_objects, n_points = count_cars(estimator, system, n_scenes, snr_db, rng)
        missed, extra = 1 - n_found / (3 * n_scenes), (n_objects - n_found) / n_scenes
        row(label, str(snr_db), f"{missed:.1%}", f"{extra:.2f}", f"{n_points / n_scenes:.1f}")


def long_frames(count):
    levels_db = [-65, -63, -61]
    header("symbols", "pilots", *(f"found at {level} dB" for level in levels_db), "false alarms at 0.01")
    for n_symbols, n_scenes in (128, count // 5), (1024, count // 20):
        for make in repeated, pilots.qpsk:
            sent, rng = make(TABLE_I, n_symbols), np.random.default_rng(1)
            estimator, shares = Estimator(TABLE_I, pilots=sent, max_speed_mps=60), []
            for level_db in levels_db:
                n_found = 0
                for _ in range(n_scenes):
                    user = simulate.random_scene(TABLE_I, 1, velocity_mps=(-60, 60), rng=rng)
                    noise_power = n_symbols * simulate.noise_power_for_snr(user, level_db)
                    found = estimator(simulate.echo(TABLE_I, user, sent, noise_power, rng))
                    n_found += (np.abs(found["angle_rad"] - user["angle_rad"]) < math.radians(1)).any()
                shares.append(f"{n_found / n_scenes:.0%}")
            lax, n_frames = Estimator(TABLE_I, pilots=sent, max_speed_mps=60, false_alarm=0.01), 10 * n_scenes
            n_alarms = sum(
                len(lax(simulate.echo(TABLE_I, user[:0], sent, 1.0, rng))) > 0 for _ in range(n_frames)
            )
            row(
                str(n_symbols),
                "equal" if make is repeated else "changing",
                *shares,
                f"{n_alarms} of {n_frames}",
            )


if __name__ == "__main__":
    for table in points, points_on_an_array, cars, long_frames:
        table(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
