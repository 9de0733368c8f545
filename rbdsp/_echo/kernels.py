"""Numba kernels of the echo, the bound and the beampattern.

They share one file because Numba's cache does not notice a change to a callee in another.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo.jit import jit

# Where |n_tx·sin πψ| is below this, the Dirichlet kernel is at its peak to 2e-7 and its quotient is noise.
_PEAK = 1e-3


@jit
def _phasor(cycles: float) -> complex:
    phase_rad = 2 * math.pi * (cycles - np.rint(cycles))
    return complex(math.cos(phase_rad), math.sin(phase_rad))


@jit
def _ramp(real: NDArray, imag: NDArray, first: complex, step_cycles: float) -> None:
    """Fill with first·exp(j2π·n·step_cycles), by doubling: it vectorises, and rounding does not pile up."""
    real[0], imag[0] = first.real, first.imag
    done, level, turn = 1, 0, 0j
    while done < real.size:
        turn = turn * turn if level % 4 else _phasor(done * step_cycles)
        start = np.uint64(done)  # unsigned indices spare the wrap-around test, which blocks SIMD
        for n in range(np.uint64(min(done, real.size - done))):
            x, y = real[n], imag[n]
            real[start + n] = x * turn.real - y * turn.imag
            imag[start + n] = x * turn.imag + y * turn.real
        done *= 2
        level += 1


@jit
def _dirichlet(out: NDArray, n_tx: float, first_psi: float, step_psi: float, work: NDArray) -> None:
    """out[m] = sin(π·n_tx·ψ)/sin(πψ) at ψ = first_psi + m·step_psi. `work` has four rows."""
    count = out.size
    cos_top, sin_top, cos_low, sin_low = work[0, :count], work[1, :count], work[2, :count], work[3, :count]
    _ramp(cos_top, sin_top, _phasor(n_tx * first_psi / 2), n_tx * step_psi / 2)
    _ramp(cos_low, sin_low, _phasor(first_psi / 2), step_psi / 2)
    for m in range(count):
        peak = math.copysign(n_tx, cos_top[m] * cos_low[m])
        quotient = sin_top[m] / sin_low[m]
        out[m] = peak if abs(n_tx * sin_low[m]) < _PEAK else quotient


@jit
def fill_spectra(
    spectra: NDArray, users: NDArray, pilots: NDArray, chirp: NDArray, terms: NDArray, work: NDArray
) -> bool:
    """Row k becomes chirp·pilots·G_m(u_k)·exp(−j2π·f_m·τ_k). False for an impossible angle or range.

    `users` is the targets' array seen as float64: five numbers a user. `work` has five rows.
    """
    n_tx, psi_first, psi_first_per_u, psi_step, psi_step_per_u, cycles_per_m = terms[:6]
    center_bin, count = terms[8], pilots.size
    real, imag, lobe = work[0, :count], work[1, :count], work[4, :count]
    for k in range(len(spectra)):
        angle_rad, range_m = users[5 * k], users[5 * k + 1]
        if not (0 <= angle_rad <= math.pi and range_m >= 0):
            return False
        u = math.cos(angle_rad)
        first_psi, step_psi = psi_first + psi_first_per_u * u, psi_step + psi_step_per_u * u
        delay = range_m * cycles_per_m
        _dirichlet(lobe, n_tx, first_psi, step_psi, work)
        first = _phasor((n_tx - 1) / 2 * first_psi + center_bin * delay)
        _ramp(real, imag, first, (n_tx - 1) / 2 * step_psi - delay)
        row = spectra[k]
        for m in range(count):
            row[m] = chirp[m] * pilots[m] * complex(lobe[m] * real[m], lobe[m] * imag[m])
    return True


@jit
def multiply_rows(rows: NDArray, factors: NDArray) -> None:
    for k in range(len(rows)):
        row = rows[k]
        for n in range(row.size):
            row[n] *= factors[n]


@jit
def add_waveforms(
    samples: NDArray,
    symbol: int,
    waveforms: NDArray,
    users: NDArray,
    chirp: NDArray,
    terms: NDArray,
    work: NDArray,
) -> bool:
    """Add each user's waveform, with its gain, Doppler and arrival phases. False if the sum is not finite."""
    doppler_per_mps, symbol_length, center_bin = terms[6:]
    _, n_rx, size = samples.shape
    real, imag = work[0, :size], work[1, :size]
    for k in range(len(waveforms)):
        doppler = users[5 * k + 2] * doppler_per_mps
        gain = complex(users[5 * k + 3], users[5 * k + 4])
        # Subcarrier m was put in bin m: the same ramp moves the band down to its place.
        _ramp(real, imag, gain * _phasor(doppler * symbol * symbol_length), (doppler - center_bin) / size)
        waveform = waveforms[k]
        for n in range(size):
            value = chirp[n] * waveform[n] * complex(real[n], imag[n])
            real[n], imag[n] = value.real, value.imag
        arrival, turn = 1 + 0j, _phasor(-math.cos(users[5 * k]) / 2)
        for antenna in range(n_rx):
            row = samples[symbol, antenna]
            for n in range(size):
                row[n] += np.complex64(arrival * complex(real[n], imag[n]))
            arrival *= turn
    finite = True
    for value in samples[symbol].reshape(-1).view(np.float32):
        finite &= abs(value) < np.inf
    return finite


@jit
def fill_beampattern(pattern: NDArray, n_tx: float, first_psi: NDArray, step_psi: NDArray) -> None:
    """pattern[a, m] = |G|² at ψ = first_psi[a] + m·step_psi[a]."""
    work = np.empty((4, pattern.shape[1]))
    for a in range(len(pattern)):
        row = pattern[a]
        _dirichlet(row, n_tx, first_psi[a], step_psi[a], work)
        for m in range(row.size):
            row[m] *= row[m]


@jit
def fill_path_spectra(
    spectra: NDArray, pilots: NDArray, amplitudes: NDArray, delays: NDArray, center_bin: float
) -> None:
    """Row i becomes the pilots as path i alone delivers them. Delays are in units of 1/Δf."""
    count = pilots.size
    real, imag = np.empty(count), np.empty(count)
    for i in range(amplitudes.size):
        _ramp(real, imag, amplitudes[i] * _phasor(center_bin * delays[i]), -delays[i])
        row = spectra[i]
        for m in range(count):
            row[m] = pilots[m] * complex(real[m], imag[m])


@jit
def fill_derivative_spectra(
    spectra: NDArray,
    pilots: NDArray,
    n_tx: float,
    psi: tuple[float, ...],
    u: float,
    delay: float,
    center_bin: float,
) -> None:
    """Three rows: pilots·G_m(u)·exp(−j2π·f_m·τ), and its derivatives by u and by delay = τ·Δf."""
    first, first_per_u, step, step_per_u = psi
    first_psi, step_psi = first + first_per_u * u, step + step_per_u * u
    count = pilots.size
    work = np.empty((7, count))
    _dirichlet(work[6], n_tx, first_psi, step_psi, work)
    start = _phasor((n_tx - 1) / 2 * first_psi + center_bin * delay)
    _ramp(work[4], work[5], start, (n_tx - 1) / 2 * step_psi - delay)
    for m in range(count):
        cos_top, cos_low, sin_low, lobe = work[0, m], work[2, m], work[3, m], work[6, m]
        if abs(n_tx * sin_low) < _PEAK:
            bend = (n_tx * n_tx - 1) / 3 * sin_low
            slope = -lobe * bend * cos_low
            lobe *= 1 - bend * sin_low / 2
        else:
            slope = (n_tx * cos_top - lobe * cos_low) / sin_low
        turn = pilots[m] * complex(work[4, m], work[5, m])
        spectra[0, m] = turn * lobe
        spectra[1, m] = turn * complex(slope, (n_tx - 1) * lobe) * (math.pi * (first_per_u + step_per_u * m))
        spectra[2, m] = turn * complex(0, -2 * math.pi * (m - center_bin) * lobe)


@jit
def fill_derivatives(
    out: NDArray, waveforms: NDArray, chirp: NDArray, doppler: float, start: float, center_bin: float
) -> None:
    """The three transformed rows with their Doppler, then the derivative by ε. `start` is in 1/Δf."""
    size = chirp.size
    real, imag = np.empty(size), np.empty(size)
    _ramp(real, imag, _phasor(doppler * start), (doppler - center_bin) / size)
    for n in range(size):
        turn = chirp[n] * complex(real[n], imag[n])
        for row in range(3):
            out[row, n] = waveforms[row, n] * turn
        out[3, n] = out[0, n] * complex(0, 2 * math.pi * (start + n / size))


@jit
def fill_path_sums(sums: NDArray, amplitudes: NDArray, delays: NDArray, center: float) -> None:
    """sums[r, k] = Σ_i amplitudes[r, i]·exp(−j2π·(k − center)·delays[r, i])."""
    count = sums.shape[1]
    real, imag, all_real, all_imag = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for r in range(len(sums)):
        all_real[:], all_imag[:] = 0.0, 0.0
        for i in range(delays.shape[1]):
            _ramp(real, imag, amplitudes[r, i] * _phasor(center * delays[r, i]), -delays[r, i])
            for k in range(count):
                all_real[k] += real[k]
                all_imag[k] += imag[k]
        row = sums[r]
        for k in range(count):
            row[k] = complex(all_real[k], all_imag[k])


@jit
def add_channel(grid: NDArray, pilots: NDArray, gains: NDArray, firsts: NDArray, steps: NDArray) -> None:
    """grid[l, r, m] += pilots[l, m]·Σ_k gains[k, r, m]·exp(j2π·(firsts[l, k] + m·steps[l, k]))."""
    n_symbols, n_rx, count = grid.shape
    real, imag, total = np.empty(count), np.empty(count), np.empty((n_rx, count), np.complex128)
    for symbol in range(n_symbols):
        total[:] = 0
        for k in range(len(gains)):
            _ramp(real, imag, _phasor(firsts[symbol, k]), steps[symbol, k])
            for r in range(n_rx):
                row, gain = total[r], gains[k, r]
                for m in range(count):
                    row[m] += gain[m] * complex(real[m], imag[m])
        for r in range(n_rx):
            row, out, sent = total[r], grid[symbol, r], pilots[symbol]
            for m in range(count):
                out[m] += row[m] * sent[m]
