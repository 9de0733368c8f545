"""Snapshots of a uniform linear array, for the tests and benchmarks of rbdsp.doa."""

import numpy as np


def steering(degrees, n_rx=10, spacing=0.5):
    return np.exp(-2j * np.pi * spacing * np.outer(np.arange(n_rx), np.cos(np.radians(degrees))))


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def snapshots(degrees, snr_db, rng=0, *, n_rx=10, count=579, spacing=0.5, coherent=False, spread_db=0.0):
    """Sources of at least unit power, and up to `spread_db` more, in white noise."""
    rng = np.random.default_rng(rng)
    signals = gaussian(rng, len(degrees), count)
    if coherent:
        signals = signals[:1] * np.exp(2j * np.pi * rng.random((len(degrees), 1)))
    signals *= 10 ** (rng.uniform(0, spread_db, (len(degrees), 1)) / 20)
    return steering(degrees, n_rx, spacing) @ signals + gaussian(rng, n_rx, count) * 10 ** (-snr_db / 20)


def random_degrees(rng, count, apart=10.0):
    """From 30° to 150°, ascending."""
    return np.sort(rng.uniform(30, 150 - apart * (count - 1), count)) + apart * np.arange(count)
