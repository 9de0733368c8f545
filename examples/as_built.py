"""What a calibration gives back: radios with ordinary faults, surveyed once and then run on a street.

Prints the table of docs/hardware.md. The optional arguments are the number of frames for each radio, and the
first radio's seed.
"""

import math
import sys

import numpy as np

import rbdsp
from rbdsp.estimate import Estimator
from rbdsp.hardware import Calibration
from rbdsp.simulate import Radio

SYSTEM = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16, n_rx=2, coverage_rad=np.radians([30, 150]))
PILOTS = np.tile(rbdsp.pilots.qpsk(SYSTEM, 1), (64, 1))
PILOTS[:, int(SYSTEM.carrier_index)] = 0
PLACES = rbdsp.targets(np.radians([44, 60, 75, 90, 106, 120, 136]), [6, 4, 5.5, 5, 4.5, 7, 5])
NOBODY = rbdsp.targets([], [])
SEARCH = {"max_range_m": 65, "max_speed_mps": 40, "max_targets": 24, "reject_static": True}
GATES = {"angle_rad": math.radians(3), "range_m": 3.0, "velocity_mps": 3.0}
DEVIATIONS = ("angle_std_rad", "range_std_m", "velocity_std_mps")


def built(seed, system=SYSTEM, **faults):
    """A radio whose leakage is 30 dB above a noise power of one."""
    leakage_gain = math.sqrt(1000 / (system.n_tx * system.n_subcarriers))
    return Radio(
        system, **{"as_built": True, "leakage_gain": leakage_gain, "dc_offset": 0.5, **faults}, seed=seed
    )


def at_snr(users, snr_db, rng, system=SYSTEM, pilots=PILOTS):
    """The users, with random phases and the gains that give these SNRs over a whole frame."""
    users, lit = users.copy(), np.sqrt((np.abs(pilots) ** 2).sum(axis=0))
    for user, ratio in zip(users, 10 ** (np.broadcast_to(snr_db, len(users)) / 10), strict=True):
        echo = rbdsp.simulate.echo(system, rbdsp.targets(user["angle_rad"], user["range_m"]), lit)
        user["gain"] = math.sqrt(ratio) / np.linalg.norm(echo) * np.exp(2j * np.pi * rng.uniform())
    return users


def survey(radio, rng, places=PLACES, snr_db=60, pilots=PILOTS):
    """(a frame for each place of the reflector, an empty frame)"""
    reflectors = at_snr(places, snr_db, rng, radio.system, pilots).reshape(-1, 1)
    return [radio.echo(one, pilots, 1.0, rng) for one in reflectors], radio.echo(NOBODY, pilots, 1.0, rng)


def street(radio, rng, pilots=PILOTS):
    """(a frame, its movers): three movers at 20, 37 and 55 dB among eight walls at 45 to 70 dB."""
    angles_rad = np.radians(rng.uniform(40, 140, 11))
    speeds_mps = rng.uniform(5, 30, 3) * rng.choice([-1, 1], 3)
    movers = rbdsp.targets(angles_rad[:3], rng.uniform(4, 45, 3), speeds_mps)
    everything = np.concatenate([movers, rbdsp.targets(angles_rad[3:], rng.uniform(4, 60, 8))])
    everything = at_snr(everything, [20, 37, 55, *rng.uniform(45, 70, 8)], rng, radio.system, pilots)
    return radio.echo(everything, pilots, 1.0, rng), everything[:3]


def surveyed(radio, rng, listed=PLACES):
    frames, empty = survey(radio, rng)
    return Calibration.from_survey(radio.system, frames, listed, PILOTS, empty)


def surveyed_by_tape(radio, rng):
    """Each listed place is off by 0.1° and a centimetre (rms)."""
    listed = PLACES.copy()
    listed["angle_rad"] += rng.normal(0, math.radians(0.1), len(listed))
    listed["range_m"] += rng.normal(0, 0.01, len(listed))
    return surveyed(radio, rng, listed)


def on_one_reflector(radio, rng):
    angle_rad, range_m = PLACES[2].tolist()[:2]
    frames, empty = survey(radio, rng, PLACES[2:3])
    return Calibration.from_reflector(
        radio.system, frames, angle_rad=angle_rad, range_m=range_m, pilots=PILOTS, background=empty
    )


def with_gains_alone(radio, rng):
    calibration = on_one_reflector(radio, rng)
    return Calibration(calibration.channel_gains, calibration.range_offset_m)


def matched(found, movers):
    """The errors of each mover that has a row within GATES, and the same in that row's deviations."""
    errors, deviations = [], []
    for mover in movers:
        offsets = np.column_stack([found[name] - mover[name] for name in GATES])
        distances = np.abs(offsets / list(GATES.values())).max(axis=1)
        if distances.size and distances.min() < 1:
            best = distances.argmin()
            errors.append(offsets[best])
            deviations.append(offsets[best] / [found[name][best] for name in DEVIATIONS])
            found = np.delete(found, best)
    return errors, deviations


def score(results):
    """The table's figures, from (found, movers) for each frame."""
    pairs = [matched(found, movers) for found, movers in results]
    errors, deviations = (np.array([row for pair in pairs for row in pair[part]]) for part in (0, 1))
    return {
        "missed": 1 - len(errors) / sum(len(movers) for _, movers in results),
        "extra": (sum(len(found) for found, _ in results) - len(errors)) / len(results),
        "outliers": np.mean(np.abs(deviations).max(axis=1) > 5),
        "flagged": np.mean([(found["flags"] & rbdsp.Flag.MODEL_MISMATCH).any() for found, _ in results]),
        "angle_deg": math.degrees(np.median(np.abs(errors[:, 0]))),
    }


def measure(remedies, seeds, n_frames, **faults):
    """{remedy: its figures}. Every remedy meets the same frames."""
    results = {remedy: [] for remedy in remedies}
    for seed in seeds:
        radio, rng = built(seed, **faults), np.random.default_rng(seed)
        streets = [street(radio, rng) for _ in range(n_frames)]
        for remedy in remedies:
            calibration = remedy(radio, np.random.default_rng([seed, 1]))
            estimator = Estimator(SYSTEM, pilots=PILOTS, calibration=calibration, **SEARCH)
            results[remedy] += [(estimator(frame), movers) for frame, movers in streets]
    return {remedy: score(its_results) for remedy, its_results in results.items()}


if __name__ == "__main__":
    n_frames, first_seed = map(int, [*sys.argv[1:], *["25", "100"][len(sys.argv) - 1 :]])
    labels = {
        with_gains_alone: "channel gains and the range offset",
        on_one_reflector: "`from_reflector`",
        surveyed: "`from_survey`",
        surveyed_by_tape: "the same, places off by 0.1° and 1 cm",
    }
    print(
        "| calibration | pitch | missed | extra a frame | beyond 5 deviations | frames flagged | angle, ° |"
    )
    print("|---|---|---|---|---|---|---|")
    for pitch, remedies in (0.5, list(labels)), (0.54, [surveyed]):
        seeds = range(first_seed, first_seed + 6)
        for remedy, figures in measure(remedies, seeds, n_frames, pitch_scale=pitch / 0.5).items():
            cells = "{missed:.1%} | {extra:.2f} | {outliers:.1%} | {flagged:.0%} | {angle_deg:.3f}".format(
                **figures
            )
            print(f"| {labels[remedy]} | {pitch} λ | {cells} |", flush=True)
