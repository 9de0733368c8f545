"""The steps that the schemes share. A Doppler shift is in subcarrier spacings: the paper's ε = f_d·T_sen."""

import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.checks import one_of
from rbdsp._model.system import System
from rbdsp._model.targets import targets
from rbdsp.paper._inputs import first_null_subcarriers

Target = tuple[float, float, float, complex]  # the arguments of `rbdsp.targets`

# The paper gives no rule for counting users. Each of ours keeps the peaks with this share of the highest
# one's power. Side lobes reach 0.05, and a fractional Doppler shift can split the main lobe in two.
_PEAK_SHARES = {"disjoint": 0.1, "plain": 0.25}
_FALSE_ALARM = 1e-4  # a peak must also clear the level that noise alone reaches in this share of symbols
# Each round of the Doppler search is eight times finer, down to 1.5e-5 of a subcarrier spacing.
_SEARCH_POINTS, _SEARCH_ROUNDS = 17, 5


def spectrum(system: System, symbols: NDArray, doppler: float = 0.0) -> NDArray[np.complex128]:
    """D_dft·Dᴴ(v)·D_M⁻¹·y/M of (24) and (29): bin m holds subcarrier m, if `doppler` is the user's."""
    return np.fft.fft(symbols * _rotation(system, doppler), norm="forward")


def _rotation(system: System, doppler: float | NDArray) -> NDArray[np.complex128]:
    """The diagonal of Dᴴ(v)·D_M⁻¹, from (21a) and (21b)."""
    shift = doppler - system.carrier_index
    return np.exp(-2j * np.pi * np.multiply.outer(shift, np.arange(system.fft_size) / system.fft_size))


def power_peaks(power: NDArray, n_targets: int | None, half_width: int, detector: str) -> list[int]:
    """The search after (24): the bins of the highest local maxima, or of all above a threshold."""
    share = _PEAK_SHARES[one_of("detector", detector, _PEAK_SHARES)]
    is_peak = (power > np.roll(power, 1)) & (power >= np.roll(power, -1))
    if n_targets is None:
        noise_power = np.median(power) / math.log(2)
        is_peak &= power > max(share * power.max(), noise_power * math.log(len(power) / _FALSE_ALARM))
    clearance = 2 * half_width if detector == "disjoint" else 0
    peaks: list[int] = []
    while len(peaks) != n_targets and is_peak.any():
        peaks.append(int(np.where(is_peak, power, 0).argmax()))
        is_peak[around(peaks[-1], clearance) % len(power)] = False
    return peaks


def around(center: int, half_width: int) -> NDArray[np.int64]:
    """A user's set of bins, M_k."""
    return center + np.arange(-half_width, half_width + 1)


def fractional_doppler(system: System, symbol: NDArray, bins: NDArray) -> float:
    """(27): the shift in [−½, ½] that gathers the most energy in a user's bins. The paper prints "min"."""
    dft_rows = np.exp(-2j * np.pi * np.outer(np.arange(system.fft_size), bins) / system.fft_size)
    best, reach = 0.0, 0.5
    for _ in range(_SEARCH_ROUNDS):
        shifts = np.clip(best + np.linspace(-reach, reach, _SEARCH_POINTS), -0.5, 0.5)
        energy = np.linalg.norm((symbol * _rotation(system, shifts)) @ dft_rows, axis=1)
        best, reach = float(shifts[energy.argmax()]), 2 * reach / (_SEARCH_POINTS - 1)
    return best


def rotated_peak(system: System, symbols: NDArray, doppler: float, near: int) -> int:
    """The paper's "DFT and phase rotation": the main lobe's strongest bin, with `doppler` removed."""
    bins = around(near, math.ceil(first_null_subcarriers(system)))
    power = (np.abs(spectrum(system, symbols, doppler)) ** 2).sum(axis=0)
    return int(bins[power[bins % system.fft_size].argmax()])


def nearest_sent(system: System, pilots: NDArray, bin_index: int) -> int:
    """The transmitted subcarrier nearest a bin, which may lie in the guard band or between sectors."""
    sent, size = np.flatnonzero(pilots.all(axis=0)), system.fft_size
    return int(sent[np.abs((sent - bin_index + size // 2) % size - size // 2).argmin()])


def target(
    system: System, symbol: NDArray, pilots: NDArray, center: int, angle_rad: float, doppler: float
) -> Target:
    """(28) to (30): the delay, from the phase between the central subcarrier and its stronger neighbour."""
    received = spectrum(system, symbol, doppler)  # (29), with Doppler's whole subcarriers undone too
    sides = [side for side in (-1, 1) if 0 <= center + side < len(pilots) and pilots[center + side]]
    if not sides:
        raise ValueError(
            f"a delay needs two adjacent subcarriers, but pilots leave subcarrier {center} alone"
        )
    side = max(sides, key=lambda side: abs(received[center + side]))
    pair = [center, center + side]
    offset_hz = system.subcarrier_hz[pair]
    own, beside = received[pair] / (_beam_gain(system, angle_rad, offset_hz) * pilots[pair])  # (28)
    delay_s = (side * np.angle(own * beside.conj()) / (2 * np.pi)) % 1 / system.spacing_hz  # (30), wrapped
    range_m = delay_s * system.spacing_hz * system.max_range_m
    gain = own * np.exp(2j * np.pi * offset_hz[0] * delay_s)  # (21c)
    return angle_rad, range_m, doppler * system.speed_per_subcarrier_mps, gain


def _beam_gain(system: System, angle_rad: float, offset_hz: NDArray) -> NDArray[np.complex128]:
    """aᴴ(θ, f_c + f_m)·f_m, the sum inside (5)."""
    steered = (1 + offset_hz / system.carrier_hz) * math.cos(angle_rad) - math.cos(system.center_angle_rad)
    cycles = steered / 2 - offset_hz * system.delay_step_s
    return np.exp(2j * np.pi * np.outer(cycles, np.arange(system.n_tx))).sum(axis=1)


def by_angle(found: list[Target]) -> NDArray[np.void]:
    return targets(*zip(*sorted(found, key=lambda each: each[0]), strict=True)) if found else targets([], [])
