"""The estimators' errors and detection rates on random scenes.

Prints the tables of docs/estimators.md. The one optional argument is the number of scenes for each row.
"""

import math
import sys

import numpy as np

from rbdsp import System, bounds, pilots, simulate
from rbdsp.estimate import Estimator

FIELDS = ("angle_rad", "range_m", "velocity_mps")
TO_DEGREES = np.array([math.degrees(1), 1, 1])


def scenes(estimator, n_users, n_scenes, snr_db=-20, apart_deg=None, **options):
    """Yields (users, noise power, samples). Speeds fill the estimator's limit."""
    system, limit, rng = estimator.system, estimator.max_speed_mps, np.random.default_rng(1)
    for _ in range(n_scenes):
        users = simulate.random_scene(system, n_users, velocity_mps=(-limit, limit), rng=rng, **options)
        if apart_deg:
            users["angle_rad"][1] = users["angle_rad"][0] + math.radians(apart_deg)
        noise_power = simulate.noise_power_for_snr(users, snr_db)
        yield users, noise_power, simulate.echo(system, users, estimator.pilots, noise_power, rng)


def errors_and_bounds(estimator, n_users, n_scenes, **options):
    """Each is (users of all scenes, 3), in degrees, m and m/s."""
    errors, limits = [], []
    for users, noise_power, samples in scenes(estimator, n_users, n_scenes, **options):
        found = estimator(samples, n_users)
        bound = bounds.crb(estimator.system, users, estimator.pilots, noise_power)
        errors.append([found[field] - users[field] for field in FIELDS])
        limits.append([bound[field] for field in FIELDS])
    return np.hstack(errors).T * TO_DEGREES, np.hstack(limits).T * TO_DEGREES


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def row(*cells):
    print(
        "|",
        " | ".join(f"{float(f'{cell:.2g}'):g}" if isinstance(cell, float) else cell for cell in cells),
        "|",
    )


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def ml(make, speed_mps, n_rx=1, **options):
    system = System(n_rx=n_rx)
    return Estimator(system, "ml", make(system), speed_mps, **options)


def maximum_likelihood(n_scenes):
    header("scene", "pilots", "speeds, m/s", "angle, °", "range, m", "velocity, m/s", "worst RMSE ÷ bound")
    for label, make, speed_mps, n_rx, n_users, options in [
        ("3 users", pilots.ones, 150, 1, 3, {}),
        ("3 users", pilots.qpsk, 450, 1, 3, {}),
        ("3 users", pilots.recommended, 450, 1, 3, {}),
        ("3 users at 300 to 600 m", pilots.qpsk, 450, 1, 3, {"range_m": (300, 600)}),
        ("5 users", pilots.qpsk, 450, 1, 5, {}),
        ("2 users 1° apart", pilots.qpsk, 450, 1, 2, {"apart_deg": 1}),
        ("3 users, 10 antennas, −40 dB", pilots.ones, 450, 10, 3, {"snr_db": -40}),
        ("3 users, 10 antennas", pilots.ones, 450, 10, 3, {}),
        ("3 users, 10 antennas, +10 dB", pilots.ones, 450, 10, 3, {"snr_db": 10}),
    ]:
        errors, limits = errors_and_bounds(ml(make, speed_mps, n_rx), n_users, n_scenes, **options)
        row(label, make.__name__, f"±{speed_mps}", *rms(errors), f"{max(rms(errors) / rms(limits)):.2f}")


def single_antenna(n_scenes):
    header(
        "method",
        "users",
        "speeds, m/s",
        "figure",
        "angle, °",
        "range, m",
        "velocity, m/s",
        "off by 1° or 100 m/s",
    )
    for method, speed_mps in ("sa1o", 150), ("sa2o", 450):
        for n_users in 1, 3:
            errors = np.abs(
                errors_and_bounds(Estimator(System(), method, None, speed_mps), n_users, n_scenes)[0]
            )
            name, figures = ("RMSE", rms(errors)) if n_users == 1 else ("median", np.median(errors, axis=0))
            gross = np.mean((errors[:, 0] > 1) | (errors[:, 2] > 100))
            row(f"`{method}`", str(n_users), f"±{speed_mps}", name, *figures, f"{gross:.1%}")


def detection(n_scenes):
    levels_db = [-68, -66, -64, -62, -60]
    header("SNR, dB", *(f"−{-level}" for level in levels_db))
    estimator = ml(pilots.qpsk, 450)
    found = [
        [len(estimator(scene[2])) for scene in scenes(estimator, 1, n_scenes, level)] for level in levels_db
    ]
    row("one user found", *(f"{share:.1%}" for share in np.count_nonzero(found, axis=1) / n_scenes))

    rates = [0.1, 0.01, 0.001]
    header("`false_alarm`", *map(str, rates))
    noise = (
        np.random.default_rng(2)
        .standard_normal((50 * n_scenes, 579, 2), np.float32)
        .view(np.complex64)[..., 0]
    )
    alarms = [np.unique(ml(pilots.qpsk, 450, false_alarm=rate).batch(noise)["frame"]).size for rate in rates]
    row("frames of noise with a target", *(count / len(noise) for count in alarms))


if __name__ == "__main__":
    for table in maximum_likelihood, single_antenna, detection:
        table(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
