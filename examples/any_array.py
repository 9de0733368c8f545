"""ML's accuracy on the rainbows that can be built, against direct sums that share no code with rbdsp.

Run it from the checkout as `python -m examples.any_array`. It prints the tables of docs/arrays.md. The one
optional argument is the number of scenes for each row.
"""

import functools
import math
import sys
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

import rbdsp
from rbdsp.estimate import Estimator
from tests.array_reference import at_snr, channel_echo, line, sample_echo
from tests.array_systems import NR, kinds, rainbow_array

FIELDS = ("angle_rad", "range_m", "velocity_mps")
STD_FIELDS = ("angle_std_rad", "range_std_m", "velocity_std_mps")
ECHOES = {"samples": sample_echo, "channel": channel_echo}
NAMES = {
    "aside": "A pitch of 0.56 λ, and the receiver 0.4 m aside",
    "taper": "A Hamming taper",
    "scrambled": "Scrambled delays under 50 ns, and random phases",
    "one transmitter": "One transmitter and eight receivers",
    "table": "One antenna with a table in steps of 0.5°",
}
GAIN_AT_1_M_AND_45_DBM = 0.6  # of the two-way rainbow, over the noise in one value of the channel


class Outcome(NamedTuple):
    """Arrays are (users of all scenes, 3), in the order of FIELDS. A missed user's errors are NaN."""

    users: np.ndarray
    errors: np.ndarray
    bounds: np.ndarray
    deviations: np.ndarray
    flags: np.ndarray
    counts: np.ndarray

    @property
    def ratios(self):
        """The RMSE over the bound's rms, of every user who has an estimate."""
        return np.sqrt(np.nanmean(self.errors**2, axis=0) / np.mean(self.bounds**2, axis=0))

    @property
    def counted_right(self):
        return np.mean(self.counts == len(self.users) // len(self.counts))

    def position_errors_m(self, errors):
        return np.nan_to_num(np.hypot(errors[:, 0] * self.users["range_m"], errors[:, 1]), nan=np.inf)


def columns(rows, names=FIELDS):
    return np.column_stack([rows[name] for name in names])


def run(estimator, echo, scenes, rng):
    """ML counts the users itself. Each is paired with an estimate so that the squared errors are least."""
    parts = []
    for users in scenes:
        clean = echo(users)
        noise = rng.standard_normal((*clean.shape, 2), np.float32).view(np.complex64)[..., 0]
        found = estimator((clean + math.sqrt(0.5) * noise).astype(np.complex64))
        bounds = columns(rbdsp.bounds.crb(estimator.system, users, estimator.pilots, domain=estimator.domain))
        offsets = columns(found) - columns(users)[:, None]
        paired, rows = linear_sum_assignment(((offsets / bounds[:, None]) ** 2).sum(axis=2))
        errors, deviations = np.full((2, len(users), 3), np.nan)
        errors[paired], deviations[paired] = offsets[paired, rows], columns(found, STD_FIELDS)[rows]
        flags = np.zeros(len(users), int)
        flags[paired] = found["flags"][rows]
        parts.append((users, errors, bounds, deviations, flags, [len(found)]))
    return Outcome(*map(np.concatenate, zip(*parts, strict=True)))


def three_users(rng, angles_deg, ranges_m, speed_mps, apart_deg):
    """Uniform over the scenes whose users are at least `apart_deg` apart."""
    angles = np.sort(rng.uniform(angles_deg[0], angles_deg[1] - 2 * apart_deg, 3)) + apart_deg * np.arange(3)
    phases = np.exp(2j * np.pi * rng.random(3))
    return rbdsp.targets(
        np.radians(angles), rng.uniform(*ranges_m, 3), rng.uniform(-1, 1, 3) * speed_mps, phases
    )


def on_nr(system, n_scenes, domain="samples", seed=1, pilots=None):
    """Three users at 30 to 40 dB after integration, 8 to 50 m and 35° to 145°, in 64 equal symbols."""
    rng = np.random.default_rng(seed)
    pilots = np.tile(rbdsp.pilots.qpsk(system), (64, 1)) if pilots is None else pilots
    estimator = Estimator(system, pilots=pilots, max_range_m=65, max_speed_mps=40, domain=domain)
    echo = functools.partial(ECHOES[domain], system, pilots=pilots)
    # One symbol with the whole frame's energy, which costs far less to sum than the frame.
    lit = np.linalg.norm(pilots, axis=0) * (math.sqrt(system.fft_size) if domain == "samples" else 1)
    energy = functools.partial(channel_echo, system, pilots=lit)
    scenes = (
        at_snr(energy, three_users(rng, (35, 145), (8, 50), 30, 5), rng.uniform(30, 40, 3))
        for _ in range(n_scenes)
    )
    return run(estimator, echo, scenes, rng)


def two_way_system():
    """128 antennas at 77.5 GHz with a rainbow over 1 GHz on both sides, added into one channel."""
    base = rbdsp.System(77.5e9, 1e9 / 2047, 2048, 128, 1, 1 / 39, NR.coverage_rad)
    antennas = rainbow_array(base, line(128, base.wavelength_m / 2), combine=True)
    return base.replace(tx=antennas, rx=antennas)


def on_two_way(power_dbm, n_scenes, seed=1, clustered=False):
    """Three users at 35 to 100 m, at least 1° apart or, if `clustered`, just that, in 32 symbols."""
    system, rng = two_way_system(), np.random.default_rng(seed)
    pilots = np.ones((32, system.n_subcarriers))
    estimator = Estimator(system, pilots=pilots, max_range_m=110, max_speed_mps=15, domain="channel")

    def scene():
        first_deg = rng.uniform(32, 146)
        users = three_users(rng, (first_deg, first_deg + 2.001) if clustered else (32, 148), (35, 100), 10, 1)
        users["gain"] *= GAIN_AT_1_M_AND_45_DBM * 10 ** ((power_dbm - 45) / 20) / users["range_m"] ** 2
        return users

    echo = functools.partial(channel_echo, system, pilots=pilots)
    return run(estimator, echo, (scene() for _ in range(n_scenes)), rng)


def ninety_percent_m(outcome):
    """The distance within which 90% of the positions lie, and the same for errors at the bound."""
    ideal = [np.random.default_rng(seed).normal(0, outcome.bounds) for seed in range(50)]
    errors_m = outcome.position_errors_m(outcome.errors), [outcome.position_errors_m(each) for each in ideal]
    return [float(np.quantile(each, 0.9, method="higher")) for each in errors_m]


def main(n_scenes=300):
    print("| array | input | RMSE ÷ bound in angle | in range | in velocity | count right | flagged |")
    print("|---|---|---|---|---|---|---|")
    for name, system in kinds().items():
        for domain in ECHOES:
            outcome = on_nr(system, n_scenes, domain)
            ratios = " | ".join(f"{ratio:.2f}" for ratio in outcome.ratios)
            shares = f"{outcome.counted_right:.1%} | {np.mean(outcome.flags != 0):.1%}"
            print(f"| {NAMES[name]} | {domain} | {ratios} | {shares} |", flush=True)
    print(
        "\n| power | users | 90% of positions within | the bound gives | count right |\n|---|---|---|---|---|"
    )
    for power_dbm in 45, 60:
        for clustered in False, True:
            outcome = on_two_way(power_dbm, n_scenes, clustered=clustered)
            found_m, ideal_m = ninety_percent_m(outcome)
            users = "just 1° apart" if clustered else "at least 1° apart"
            figures = f"{found_m:.3f} m | {ideal_m:.3f} m | {outcome.counted_right:.1%}"
            print(f"| {power_dbm} dBm | {users} | {figures} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
