"""What a calibration gives back: radios with ordinary faults, surveyed once and then run on a street."""

import math

import numpy as np

import rbdsp
from rbdsp.simulate import Radio

SYSTEM = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16, n_rx=2, coverage_rad=np.radians([30, 150]))
PILOTS = np.tile(rbdsp.pilots.qpsk(SYSTEM, 1), (64, 1))
PILOTS[:, int(SYSTEM.carrier_index)] = 0
PLACES = rbdsp.targets(np.radians([44, 60, 75, 90, 106, 120, 136]), [6, 4, 5.5, 5, 4.5, 7, 5])
NOBODY = rbdsp.targets([], [])
SEARCH = {"max_range_m": 65, "max_speed_mps": 40, "max_targets": 24, "reject_static": True}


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
