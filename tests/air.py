"""A looped waveform through the air, as a continuous stream. It shares no arithmetic with rbdsp."""

import numpy as np

import rbdsp
from tests.physical_reference import C, converter_samples, rainbow

RADIO = rbdsp.System(
    carrier_hz=28e9,
    spacing_hz=480e3,
    n_subcarriers=200,
    fft_size=256,
    n_tx=32,
    n_rx=2,
    cp_fraction=1 / 16,
    coverage_rad=tuple(np.radians([30, 150])),
    model="physical",
)
WALLS = rbdsp.targets([0.8, 1.5, 2.2], [12, 25, 47], 0, 0.3)
MOVERS = rbdsp.targets([1.1, 1.9], [20, 33], [60, -80], 0.02)


def stream(
    system,
    pilots,
    n_periods,
    users=(),
    *,
    leakage=1.0,
    noise_power=0.0,
    delay=0.0,
    phases_rad=0.0,
    period=None,
    unit=0,
    rng=0,
):
    """(n_rx, n_periods·period) samples. Frames start `delay` samples after each multiple of the period.

    `leakage` is the rms coupling between two antennas, or the couplings (n_rx, n_tx); `unit` seeds them.
    A user keeps its range and angle, and has its Doppler shift.
    """
    sent = converter_samples(system, pilots)
    sent = np.pad(sent, (0, (period or sent.size) - sent.size))
    fc, rate_hz = system.carrier_hz, system.fft_size * system.spacing_hz
    _, delay_step, cos_center, common_s = rainbow(system)
    i, r = np.arange(system.n_tx), np.arange(system.n_rx)
    x_tx, x_rx = (i - i.mean()) * C / fc / 2, -(r - r.mean()) * C / fc / 2
    f = np.fft.fftfreq(sent.size, 1 / rate_hz)
    lines_s = i * delay_step + common_s + delay / rate_hz
    radiated = np.fft.fft(sent) * np.exp(-1j * np.pi * (i[:, None] * cos_center + 2 * lines_s[:, None] * f))

    def through(gains):
        return np.tile(np.fft.ifft(gains @ radiated), n_periods)

    if np.ndim(leakage) == 0:
        leakage = leakage * gaussian(np.random.default_rng(unit), (system.n_rx, system.n_tx))
    received = through(leakage)
    time_s = np.arange(received.shape[1]) / rate_hz
    for user in users:
        place = user["range_m"] * np.exp(1j * user["angle_rad"])
        out, back = (np.exp(-2j * np.pi * np.outer(np.abs(place - x) / C, fc + f)) for x in (x_tx, x_rx))
        echo = np.tile(np.fft.ifft(back * (out * radiated).sum(axis=0)), n_periods)
        received += user["gain"] * echo * np.exp(4j * np.pi * user["velocity_mps"] * fc / C * time_s)
    received *= np.exp(1j * np.reshape(phases_rad, (-1, 1)))
    received += np.sqrt(noise_power) * gaussian(np.random.default_rng(rng), received.shape)
    return received.astype(np.complex64)


def gaussian(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
