"""The signal model as direct sums over antennas and subcarriers. Shares no arithmetic with rbdsp."""

import numpy as np

from tests.physical_reference import C, rainbow


def direct_echo(system, users, pilots=None):
    """The noiseless echo, (n_symbols, n_rx, fft_size) in complex128."""
    fc, df, count = system.carrier_hz, system.spacing_hz, system.n_subcarriers
    f, delay_step, cos_center, _ = rainbow(system)
    pilots = np.ones((1, count)) if pilots is None else np.atleast_2d(pilots)
    t = np.arange(system.fft_size) / (system.fft_size * df)
    symbol_start = np.arange(len(pilots)) * (1 + system.cp_fraction) / df
    tones = np.exp(2j * np.pi * np.outer(f, t))
    samples = np.zeros((len(pilots), system.n_rx, system.fft_size), complex)
    for user in users:
        u = np.cos(user["angle_rad"])
        psi = ((fc + f) * u - fc * cos_center) / (2 * fc) - f * delay_step
        beam = np.exp(2j * np.pi * np.outer(psi, np.arange(system.n_tx))).sum(axis=1)
        symbols = (pilots * beam * np.exp(-2j * np.pi * f * 2 * user["range_m"] / C)) @ tones
        doppler = np.exp(2j * np.pi * 2 * user["velocity_mps"] * fc / C * (symbol_start[:, None] + t))
        steering = np.exp(-1j * np.pi * np.arange(system.n_rx) * u)
        samples += user["gain"] * (symbols * doppler)[:, None, :] * steering[:, None]
    return samples
