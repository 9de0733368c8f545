"""Rainbows that can be built, on a 5G NR carrier."""

import numpy as np

from rbdsp import Array, System
from tests.array_reference import line, offsets_hz, rainbow_settings, terms

NR = System(28e9, 120e3, 792, 16, 2, 72 / 1024, np.radians([30, 150]), 1024, "physical", "integer")


def rainbow_array(base, x_m, taper=1.0, combine=False):
    delays_s, weights = rainbow_settings(base, x_m)
    return Array(x_m, delays_s, weights * taper, combine)


def scanning_antenna(base, step_deg=0.5):
    """One antenna, whose table is the far field of a rainbow of the base's size."""
    inside = rainbow_array(base, line(base.n_tx, base.wavelength_m / 2))
    angles_rad = np.radians(np.arange(0, 180 + step_deg / 2, step_deg))
    gains = [terms(base.replace(model="paper"), inside, angle_rad, None).sum(0) for angle_rad in angles_rad]
    return Array([0.0], pattern=(angles_rad, gains))


def kinds(base=NR, seed=0):
    """name: system. Each keeps the base's waveform, and what it does not change of its antennas."""
    wavelength_m, count, rng = base.wavelength_m, base.n_tx, np.random.default_rng(seed)
    half_m = line(count, wavelength_m / 2)
    scrambled = Array(half_m, rng.uniform(0, 50e-9, count), np.exp(2j * np.pi * rng.random(count)))
    return {
        "aside": base.replace(
            tx=rainbow_array(base, line(count, 0.56 * wavelength_m)),
            rx=Array(line(base.n_rx, 0.56 * wavelength_m, 0.4)),
        ),
        "taper": base.replace(tx=rainbow_array(base, half_m, np.hamming(count))),
        "scrambled": base.replace(tx=scrambled),
        "one transmitter": base.replace(tx=Array([0.0]), rx=Array(line(8, wavelength_m / 2))),
        "table": base.replace(tx=scanning_antenna(base)),
    }


def awkward_kinds(base=NR, seed=0):
    """The rest of what an Array can be."""
    wavelength_m, count, rng = base.wavelength_m, base.n_tx, np.random.default_rng(seed)

    def scattered(n, **more):
        weights = rng.uniform(0.5, 1, n) * np.exp(2j * np.pi * rng.random(n))
        return Array(rng.uniform(-4, 4, (n, 2)) * wavelength_m, rng.uniform(-3e-8, 3e-8, n), weights, **more)

    angles_rad = np.linspace(0, np.pi, 181)
    tilt = np.exp(1j * np.outer(np.cos(angles_rad), offsets_hz(base) / base.bandwidth_hz))
    patch = angles_rad, (0.2 + np.sin(angles_rad)[:, None]) * tilt
    both = rainbow_array(base, line(count, wavelength_m / 2), combine=True)
    return {
        "two-way": base.replace(tx=both, rx=both),
        "scattered": base.replace(tx=scattered(40), rx=scattered(3)),
        "patches": base.replace(tx=scattered(5, pattern=patch), rx=scattered(4, combine=True, pattern=patch)),
        "receiver only": base.replace(rx=scattered(2)),
    }
