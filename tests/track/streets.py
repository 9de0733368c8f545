"""Cars and walkers as reflecting points, and detections of them that fade, go missing and have company."""

import dataclasses

import numpy as np
from scipy.optimize import linear_sum_assignment

import rbdsp
from rbdsp.estimate import ESTIMATE_DTYPE
from rbdsp.track import Tracker

RADAR = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16, n_rx=2, coverage_rad=tuple(np.radians([30, 150])))
PILOTS = np.repeat(rbdsp.pilots.recommended(RADAR), 2, axis=0)
PERIOD_S = 0.05
BLIND_MPS = 0.4
STEPS_HZ = 0.9


def street_tracker(**options):
    usual = {"period_s": PERIOD_S, "max_speed_mps": 40, "fixed_pilots": True, "reject_static": True}
    return Tracker(RADAR, PILOTS, **usual | options)


def seen_at(place_m, velocity_mps, rng=None, *, height_m=0.0, snr_db=0.0, std=(0.003, 0.05, 0.05)):
    """Detections of points on the ground, whose places and velocities are x + jy."""
    place_m, velocity_mps = np.broadcast_arrays(np.atleast_1d(place_m) + 0j, velocity_mps)
    range_m = np.hypot(abs(place_m), height_m)
    found = np.zeros(len(place_m), ESTIMATE_DTYPE)
    values = np.arccos(place_m.real / range_m), range_m, -(place_m.conj() * velocity_mps).real / range_m
    for name, value, deviation in zip(("angle_rad", "range_m", "velocity_mps"), values, std, strict=True):
        found[name] = value + (deviation * rng.standard_normal(len(found)) if rng else 0)
        found[name.replace("_", "_std_")] = deviation
    found["angle_rad"], found["range_m"] = found["angle_rad"].clip(0, np.pi), abs(found["range_m"])
    found["snr_db"], found["gain"] = snr_db, 10 ** (np.asarray(snr_db) / 20)
    return found


def follow(tracker, frames):
    return [tracker.update_detections(found) for found in frames]


def places(tracks):
    return tracks["x_m"] + 1j * tracks["y_m"]


@dataclasses.dataclass
class Traffic:
    """Two cars that pass each other, and two walkers of whom the second stops for 1.5 s. 120 frames."""

    centres_m: np.ndarray  # (frame, actor), as x + jy
    places_m: np.ndarray  # (frame, point)
    velocities_mps: np.ndarray
    gains: np.ndarray  # for a noise power of 1

    @classmethod
    def random(cls, rng):
        time_s = PERIOD_S * np.arange(120)[:, None]
        lane_m, speeds_mps = rng.uniform(12.5, 17), rng.uniform(4, 7, 2) * [1, -1] * rng.choice([1, -1])
        cars_m = rng.uniform(-2, 2) + 1j * (lane_m + np.array([0, 4])) + speeds_mps * (time_s - 3)
        starts_m = rng.uniform(-4, 4, 2) * [1, 2] + 1j * np.array([lane_m - 4, lane_m + 9])
        walks_mps = (
            rng.uniform(0.8, 1.4, 2)
            * [-0.7, 1]
            * np.exp(1j * (np.angle(starts_m) + rng.uniform(-0.7, 0.7, 2)))
        )
        walking = 1 - (abs(time_s - rng.uniform(2, 4)) < 0.75) * np.array([0, 1])
        walkers_m = starts_m + PERIOD_S * np.cumsum(walking * walks_mps, axis=0)
        offsets_m = rng.uniform(-2.2, 2.2, (2, 6)) + 1j * rng.uniform(-0.9, 0.9, (2, 6))
        swing = np.exp(2j * np.pi * STEPS_HZ * time_s + 2j * np.pi * rng.random(2))[..., None] * [0, 1, -1]
        limbs_m = np.array([0, 0.1, -0.1]) + (walking * walks_mps)[..., None] * swing.imag / (
            2 * np.pi * STEPS_HZ
        )
        places_m = np.hstack(
            [
                (cars_m[..., None] + offsets_m).reshape(120, 12),
                (walkers_m[..., None] + limbs_m).reshape(120, 6),
            ]
        )
        limbs_mps = ((walking * walks_mps)[..., None] * (1 + swing.real)).reshape(120, 6)
        sizes = np.append(0.6 * np.sqrt(rng.exponential(1, 12)), [0.6, 0.2, 0.2, 0.6, 0.2, 0.2])
        turns = rng.random(18) - 2 * abs(places_m) / RADAR.wavelength_m
        return cls(
            np.hstack([cars_m, walkers_m]),
            places_m,
            np.hstack([np.tile(np.repeat(speeds_mps, 6), (120, 1)), limbs_mps]),
            sizes / abs(places_m) ** 2 * np.exp(2j * np.pi * turns),
        )

    def points(self, frame):
        found = seen_at(self.places_m[frame], self.velocities_mps[frame])
        return rbdsp.targets(found["angle_rad"], found["range_m"], found["velocity_mps"], self.gains[frame])

    def detections(self, frame, rng):
        """Every point fades, a fifth go missing, still ones are filtered out, and about one is false."""
        snr_db = 10 * np.log10(abs(self.gains[frame]) ** 2 * rng.exponential(1, 18)) + 93
        found = seen_at(
            self.places_m[frame], self.velocities_mps[frame], rng, snr_db=snr_db, std=(0.01, 0.2, 0.1)
        )
        found = found[(snr_db > 13) & (rng.random(18) > 0.2) & (abs(found["velocity_mps"]) > BLIND_MPS)]
        false_m = rng.uniform(5, 60, count := rng.poisson(1)) * np.exp(1j * rng.uniform(0.6, 2.5, count))
        false = seen_at(
            false_m, rng.uniform(-20, 20, count) * false_m / abs(false_m), snr_db=13, std=(0.02, 0.4, 0.8)
        )
        return np.append(found, false)

    def score(self, frames):
        """The worst actor's share of frames without a row, the actors' ids, false rows a frame, top speed."""
        unlocated, ids, n_false = np.zeros(4), set(), 0
        for centres_m, tracks in zip(self.centres_m[: len(frames)], frames, strict=True):
            apart_m = abs(centres_m[:, None] - places(tracks))
            is_near = apart_m <= np.array([[3], [3], [1.5], [1.5]])
            actor, row = linear_sum_assignment(np.where(is_near, apart_m, 1e3))
            actor, row = actor[is_near[actor, row]], row[is_near[actor, row]]
            unlocated += ~np.isin(range(4), actor)
            ids |= set(zip(actor.tolist(), tracks["id"][row].tolist(), strict=True))
            n_false += len(tracks) - len(row)
        rows = np.concatenate(frames)
        speed_mps = np.hypot(rows["vx_mps"], rows["vy_mps"]).max(initial=0)
        return unlocated.max() / len(frames), len(ids), n_false / len(frames), speed_mps
