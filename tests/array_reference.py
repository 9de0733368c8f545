"""The echo of any array as direct sums from its definition in docs/model.md. Shares no arithmetic with rbdsp.

Each symbol is taken as circular, so the prefix must cover every path; `physical_reference` has symbol edges.
"""

from types import SimpleNamespace

import numpy as np
from scipy.interpolate import CubicSpline

from tests.physical_reference import C, rainbow


def offsets_hz(system):
    count = system.n_subcarriers
    return (
        np.arange(count) - (count // 2 if system.grid == "integer" else (count - 1) / 2)
    ) * system.spacing_hz


def line(count, pitch_m, center_m=0.0):
    """Evenly spaced places along x."""
    return center_m + (np.arange(count) - (count - 1) / 2) * pitch_m


def rainbow_settings(system, x_m):
    """The delays and weights with which antennas at `x_m` spread the band over the system's coverage."""
    _, step_s, cos_center, _ = rainbow(system)
    halves = np.asarray(x_m) * 2 * system.carrier_hz / C
    return halves * step_s, np.exp(-1j * np.pi * halves * cos_center)


def antennas(system):
    """The transmitter's and the receiver's fields, with the paper's spelled out."""

    def papers(count, sign):
        index = np.arange(count)
        x_m = sign * (index - (index.mean() if system.model == "physical" else 0)) * C / system.carrier_hz / 2
        places_m = np.column_stack([x_m, 0 * x_m])
        return SimpleNamespace(positions_m=places_m, delays_s=0 * x_m, weights=1, combine=False, pattern=None)

    tx, rx = system.tx or papers(system.n_tx, 1), system.rx or papers(system.n_rx, -1)
    if system.tx is None:
        tx.delays_s, tx.weights = rainbow_settings(system, tx.positions_m[:, 0] - tx.positions_m[0, 0])
    return tx, rx


def terms(system, array, angle_rad, range_m, squints=True):
    """b_i(f), as (n_antennas, n_subcarriers)."""
    f, toward = offsets_hz(system), np.array([np.cos(angle_rad), np.sin(angle_rad)])
    if system.model == "physical":
        excess_m = np.linalg.norm(range_m * toward - array.positions_m, axis=1) - range_m
    else:
        excess_m = -array.positions_m @ toward
    cycles = np.outer(array.delays_s, f) + np.outer(excess_m / C, system.carrier_hz + f * squints)
    values = np.reshape(array.weights, (-1, 1)) * np.exp(-2j * np.pi * cycles)
    if array.pattern is not None:
        table_rad, gains = array.pattern
        near = np.sort(np.argsort(np.abs(table_rad - angle_rad))[:10])
        values = values * CubicSpline(table_rad[near], gains[near])(angle_rad)
    return values


def beam(system, angle_rad, range_m):
    """Each channel's gain, (n_rx, n_subcarriers), without the round trip."""
    tx, rx = antennas(system)
    back = terms(system, rx, angle_rad, range_m, system.rx is not None or system.model == "physical")
    return terms(system, tx, angle_rad, range_m).sum(0) * (back.sum(0, keepdims=True) if rx.combine else back)


def _frame(system, pilots, symbol_times_s):
    count = 1 if symbol_times_s is None else len(symbol_times_s)
    pilots = np.ones((count, system.n_subcarriers)) if pilots is None else np.atleast_2d(pilots)
    if symbol_times_s is None:
        return pilots, np.arange(len(pilots)) * (1 + system.cp_fraction) / system.spacing_hz
    return pilots, np.asarray(symbol_times_s) - symbol_times_s[0]


def channel_echo(system, users, pilots=None, symbol_times_s=None):
    """Pilots times the channel, (n_symbols, n_rx, n_subcarriers) in complex128."""
    f, (pilots, times_s) = offsets_hz(system), _frame(system, pilots, symbol_times_s)
    radio_hz = system.carrier_hz + f * (system.model == "physical")
    total = np.zeros((len(pilots), system.n_rx, len(f)), complex)
    for user in users:
        turn = np.exp(
            4j * np.pi * (np.outer(times_s, radio_hz) * user["velocity_mps"] - f * user["range_m"]) / C
        )
        total += user["gain"] * turn[:, None] * beam(system, user["angle_rad"], user["range_m"])
    return total * pilots[:, None]


def sample_echo(system, users, pilots=None, symbol_times_s=None, n_nodes=6):
    """The samples without prefixes, (n_symbols, n_rx, fft_size) in complex128.

    A physical user's beam is summed at `n_nodes` times in the frame, with a polynomial between them, and its
    range moves on by a first-order term within each symbol. `exact_sample` checks both.
    """
    f, (pilots, times_s) = offsets_hz(system), _frame(system, pilots, symbol_times_s)
    within_s = np.arange(system.fft_size) / (system.fft_size * system.spacing_hz)
    middle_s, end_s = within_s[-1] / 2, times_s[-1] + within_s[-1]

    def tones(spectra):
        return np.fft.ifft(spectra * pilots[:, None], system.fft_size, norm="forward")

    total = np.zeros((len(pilots), system.n_rx, system.fft_size), complex)
    for user in users:
        angle_rad, range_m, speed = user["angle_rad"], user["range_m"], user["velocity_mps"]
        if system.model == "paper" or speed == 0:
            waves = tones(beam(system, angle_rad, range_m) * np.exp(-4j * np.pi * f * range_m / C))
        else:
            nodes = np.polynomial.chebyshev.chebpts1(n_nodes)
            beams = np.array([beam(system, angle_rad, range_m - speed * end_s * (1 + x) / 2) for x in nodes])
            series = np.linalg.solve(np.vander(nodes), beams.reshape(n_nodes, -1))
            powers = np.vander(2 * (times_s + middle_s) / end_s - 1, n_nodes)
            slopes = np.roll(powers, -1, axis=1) * np.arange(n_nodes)[::-1] * 2 / end_s
            now, change = ((rows @ series).reshape(len(pilots), system.n_rx, -1) for rows in (powers, slopes))
            trip = np.exp(-4j * np.pi * np.outer(range_m - speed * (times_s + middle_s), f) / C)[:, None]
            change += now * (4j * np.pi * f * speed / C)
            waves = tones(now * trip) + tones(change * trip) * (within_s - middle_s)
        doppler_hz = 2 * speed * system.carrier_hz / C
        waves *= np.exp(2j * np.pi * (doppler_hz + f[0]) * within_s)
        total += waves * (user["gain"] * np.exp(2j * np.pi * doppler_hz * times_s))[:, None, None]
    return total


def exact_sample(system, users, pilots, symbol, sample, symbol_times_s=None):
    """One sample of each channel, (n_rx,), with no approximation."""
    f, (pilots, times_s) = offsets_hz(system), _frame(system, pilots, symbol_times_s)
    within_s = sample / (system.fft_size * system.spacing_hz)
    total = 0
    for user in users:
        moved_m = user["velocity_mps"] * (times_s[symbol] + within_s)
        range_m = user["range_m"] - moved_m * (system.model == "physical")
        cycles = f * (within_s - 2 * range_m / C) + 2 * moved_m * system.carrier_hz / C
        total += (
            user["gain"]
            * beam(system, user["angle_rad"], range_m)
            @ (pilots[symbol] * np.exp(2j * np.pi * cycles))
        )
    return total


def numerical_bound(echo, users, noise_power=1.0, steps=(1e-6, 1e-5, 1e-4)):
    """(n_users, 3): the least deviations of angle, range and velocity, from differences of echo(users)."""
    columns = []
    for k in range(len(users)):
        for name, step in zip(("angle_rad", "range_m", "velocity_mps"), steps, strict=True):
            above, below = users[k : k + 1].copy(), users[k : k + 1].copy()
            above[name] += step
            below[name] -= step
            columns.append((echo(above) - echo(below)).ravel() / (2 * step))
        own = echo(users[k : k + 1]).ravel()
        columns += [own, 1j * own]
    columns = np.array(columns)
    norms = np.linalg.norm(columns, axis=1)
    information = 2 * (columns.conj() @ columns.T).real / np.outer(norms, norms) / noise_power
    return (np.sqrt(np.diag(np.linalg.inv(information))) / norms).reshape(-1, 5)[:, :3]


def at_snr(echo, users, snr_db):
    """The users with gains that give each this SNR after integration, in noise of power one."""
    scaled = users.copy()
    for k, each_db in enumerate(np.broadcast_to(snr_db, len(users))):
        scaled["gain"][k] *= 10 ** (each_db / 20) / np.linalg.norm(echo(users[k : k + 1]))
    return scaled
