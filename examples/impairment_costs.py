"""What each fault of a real radio costs the default estimator, and what the remedies win back.

Prints the table of docs/hardware.md. The one optional argument is the number of scenes for each row.
"""

import math
import sys

import numpy as np

import rbdsp
from rbdsp import simulate
from rbdsp.estimate import Estimator
from rbdsp.hardware import LONG_CP_SYSTEM, Calibration, record_background

SYSTEM = rbdsp.System(n_rx=4)
NOBODY = rbdsp.targets([], [])
GAIN = abs(simulate.radar_gain(SYSTEM, 250))  # of the farthest possible user
NOISE_POWER = GAIN**2  # which so has an SNR of 0 dB
RMS = 1.3e-6  # of I or Q in a typical scene, to set the ADC by


def nothing(radio, pilots, rng):
    return {}


def settings(radio, pilots, rng):
    return {"delays_s": radio.delays_s, "phases_rad": radio.phases_rad}


def calibration(radio, pilots, rng):
    place = {"angle_rad": 1.2, "range_m": 150.0}
    reflector = rbdsp.targets(**place, gain=simulate.radar_gain(SYSTEM, 150, rcs_m2=10))
    frame = radio.echo(reflector, pilots, NOISE_POWER, rng)
    return {"calibration": Calibration.from_reflector(radio.system, frame, pilots=pilots, **place)}


def background(radio, pilots, rng):
    static = radio.echo(NOBODY, pilots)
    frames = (static + simulate.echo(radio.system, NOBODY, pilots, NOISE_POWER, rng) for _ in range(32))
    return {"background": record_background(radio.system, frames)}


CLUTTER = simulate.random_scene(SYSTEM, 5, velocity_mps=(0, 0), rng=1)
CHANNELS = {"channel_gain_error_db": 1, "channel_phase_error_rad": math.radians(10)}
ROWS = [  # label, Radio's arguments, remedy
    ("none", {}, None),
    ("6-bit phase shifters", {"phase_bits": 6}, settings),
    ("4-bit phase shifters", {"phase_bits": 4}, settings),
    ("phase errors of 5°", {"phase_error_rad": math.radians(5)}, settings),
    ("delays in steps of 1 ns", {"delay_resolution_s": 1e-9}, settings),
    ("delay errors of 0.5 ps", {"delay_error_s": 0.5e-12}, settings),
    ("channel errors of 1 dB and 10°", CHANNELS, calibration),
    ("timing offset of 20 ns", {"timing_offset_s": 20e-9}, calibration),
    ("linewidth of 100 Hz", {"linewidth_hz": 100}, None),
    ("linewidth of 10 kHz", {"linewidth_hz": 1e4}, None),
    ("8-bit ADC, full scale 8 × rms", {"adc_bits": 8, "adc_full_scale": 8 * RMS}, None),
    ("clipping at 2 × rms", {"adc_full_scale": 2 * RMS}, None),
    ("leakage 40 dB above the weakest gain", {"leakage_gain": 100 * GAIN}, background),
    ("five static reflectors", {"clutter": CLUTTER}, background),
    ("linear propagation, default CP", {"propagation": "linear"}, None),
    (
        "linear propagation, long CP",
        {"propagation": "linear", "system": LONG_CP_SYSTEM.replace(n_rx=4)},
        None,
    ),
]


def measure(options, remedy, n_scenes):
    """Each scene meets another unit. Errors are those of the estimate nearest in angle to each user."""
    errors, counted = [], 0
    for seed in range(n_scenes):
        radio = simulate.Radio(**{"system": SYSTEM, **options}, seed=seed)
        rng, pilots = np.random.default_rng(seed), rbdsp.pilots.recommended(radio.system)
        users = simulate.random_scene(radio.system, 3, rng=rng)
        samples = radio.echo(users, pilots, NOISE_POWER, rng)
        found = Estimator(radio.system, pilots=pilots, max_speed_mps=450, **remedy(radio, pilots, rng))(
            samples
        )
        counted += len(found) == len(users)
        for user in users if len(found) else []:
            nearest = found[np.abs(found["angle_rad"] - user["angle_rad"]).argmin()]
            errors.append([nearest[name] - user[name] for name in ("angle_rad", "range_m", "velocity_mps")])
    medians = np.median(np.abs(errors), axis=0) * [math.degrees(1), 1, 1] if errors else [math.nan] * 3
    return " | ".join([f"{counted / n_scenes:.0%}", *(f"{float(f'{each:.2g}'):g}" for each in medians)])


if __name__ == "__main__":
    n_scenes = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print("| fault | estimator is given | counted right | angle, ° | range, m | velocity, m/s |")
    print("|---|---|---|---|---|---|")
    for label, options, remedy in ROWS:
        print(f"| {label} | nothing | {measure(options, nothing, n_scenes)} |", flush=True)
        if remedy:
            print(f"| | {remedy.__name__} | {measure(options, remedy, n_scenes)} |", flush=True)
