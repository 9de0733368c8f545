"""The classical chain for a rainbow: transforms, a range-Doppler map, CFAR and interpolated peaks.

An echo fills only the subcarriers that point at it, so a map of the whole band would lose 11 dB. There is one
for each beam's subcarriers instead, and each cell keeps its strongest beam, which also gives the angle.
"""

import numba
import numpy as np
import pyfftw
from scipy.constants import c as LIGHT_MPS
from scipy.signal import get_window

from rbdsp._model.targets import ESTIMATE_DTYPE

BEAM_WIDTH, BEAM_STEP = 128, 32  # subcarriers: about the main lobe of 16 antennas, and a quarter of it
N_GUARD, N_TRAINING = 2, 16  # range cells on either side
THRESHOLD = 9.0  # over the training cells' mean; noise alone passes it in under one frame in ten
SIDE_LOBES = 10 ** (-28 / 10)  # a peak this far below another in its row or column is the Hann window's


def _plan(shape, axis, direction="FFTW_FORWARD"):
    source, result = (pyfftw.empty_aligned(shape, np.complex64, n=64) for _ in range(2))
    plan = pyfftw.FFTW(source, result, (axis,), direction, ("FFTW_MEASURE",), planning_timelimit=2)
    source[:] = 0
    return plan


class ClassicalChain:
    def __init__(self, system, pilots, max_range_m, max_speed_mps):
        self.system, n_symbols = system, len(pilots)
        self.speed_step_mps = system.wavelength_m / (2 * n_symbols * system.symbol_s)
        self.range_step_m = LIGHT_MPS / (2 * BEAM_WIDTH * system.spacing_hz)
        self.range_offset_m = LIGHT_MPS / 2 * system.tx_array.delays_s.mean()
        self.n_ranges = int(np.ceil((max_range_m + self.range_offset_m) / self.range_step_m)) + 1
        self.fastest = int(np.ceil(max_speed_mps / self.speed_step_mps))
        self.first_bin = system.fft_size - int(system.carrier_index)
        self.time_window = get_window("hann", n_symbols).astype(np.float32)
        self.beam_window = get_window("cosine", BEAM_WIDTH).astype(np.float32)
        self.weights = (pilots.conj() * self.time_window[:, np.newaxis]).astype(np.complex64)
        self.subcarriers, self.codebook_rad = np.arange(system.n_subcarriers), system.codebook_rad
        n_beams = (system.n_subcarriers - BEAM_WIDTH) // BEAM_STEP + 1
        self.spectra = _plan((n_symbols, system.n_rx, system.fft_size), -1)
        self.doppler = _plan((n_symbols, system.n_rx, system.n_subcarriers), 0)
        self.ranges = _plan((2 * self.fastest + 1, n_beams, system.n_rx, BEAM_WIDTH), -1, "FFTW_BACKWARD")
        self.scratch = self.spectra.output_array

    def __call__(self, frame):
        self.spectra.update_arrays(pyfftw.byte_align(frame, n=self.spectra.input_alignment), self.scratch)
        self.spectra.execute()
        _divide_by_pilots(self.scratch, self.first_bin, self.weights, self.doppler.input_array)
        self.doppler.execute()
        _moving_part_by_beam(self.doppler.output_array, self.beam_window, self.ranges.input_array)
        self.ranges.execute()
        speeds, beams, ranges = _peaks(self.ranges.output_array, self.n_ranges).T
        found = np.zeros(len(speeds), ESTIMATE_DTYPE)
        found["angle_rad"] = np.interp(
            beams * BEAM_STEP + (BEAM_WIDTH - 1) / 2, self.subcarriers, self.codebook_rad
        )
        found["range_m"] = ranges * self.range_step_m - self.range_offset_m
        found["velocity_mps"] = (speeds - self.fastest) * self.speed_step_mps
        found[["angle_std_rad", "range_std_m", "velocity_std_mps"]] = np.nan  # it gives none
        return found


@numba.njit(fastmath=True)
def _divide_by_pilots(spectra, first_bin, weights, channel):
    n_below = spectra.shape[2] - first_bin
    for symbol in range(channel.shape[0]):
        for rx in range(channel.shape[1]):
            row, weight, out = spectra[symbol, rx], weights[symbol], channel[symbol, rx]
            _multiply(row[first_bin:], weight[:n_below], out[:n_below])
            _multiply(row, weight[n_below:], out[n_below:])


@numba.njit(fastmath=True)
def _multiply(left, right, out):
    for k in range(len(out)):
        out[k] = left[k] * right[k]


@numba.njit(fastmath=True)
def _moving_part_by_beam(doppler, window, beams):
    """Under a Hann window what stands still is in the bins 0 and ±1, as 1 to -1/2. It is taken out."""
    fastest = len(beams) // 2
    for speed in range(-fastest, fastest + 1):
        still = np.float32(1.0 if speed == 0 else -0.5 if abs(speed) == 1 else 0.0)
        for beam in range(beams.shape[1]):
            for rx in range(beams.shape[2]):
                first = beam * BEAM_STEP
                row, mean = doppler[speed, rx, first:], doppler[0, rx, first:]
                out = beams[speed + fastest, beam, rx]
                for k in range(BEAM_WIDTH):
                    out[k] = (row[k] - still * mean[k]) * window[k]


@numba.njit(fastmath=True)
def _offset(before, peak, after):
    """Of the top of a parabola through the logarithms."""
    if min(before, after) <= 0 or peak * peak <= before * after:
        return 0.0
    return min(0.5, max(-0.5, 0.5 * np.log(after / before) / np.log(peak * peak / (before * after))))


@numba.njit(fastmath=True)
def _peaks(maps, n_ranges):
    """(n, 3): each detection's speed, beam and range, in cells."""
    n_speeds, n_beams, n_rx, _ = maps.shape
    reach = N_GUARD + N_TRAINING
    power = np.zeros((n_speeds, n_beams, n_ranges + 2 * reach), np.float32)
    best = np.zeros((n_speeds, power.shape[2]), np.float32)
    for speed in range(n_speeds):
        for beam in range(n_beams):
            for cell in range(power.shape[2]):
                for rx in range(n_rx):
                    value = maps[speed, beam, rx, cell - reach]
                    power[speed, beam, cell] += value.real**2 + value.imag**2
                best[speed, cell] = max(best[speed, cell], power[speed, beam, cell])
    found, count = np.empty((n_speeds * n_ranges, 3)), 0
    for speed in range(n_speeds):
        for cell in range(reach, reach + n_ranges):
            peak = best[speed, cell]
            if peak == 0 or peak < best[max(speed - 1, 0) : speed + 2, cell - 1 : cell + 2].max():
                continue
            if peak < SIDE_LOBES * max(best[speed].max(), best[:, cell].max()):
                continue
            beam = power[speed, :, cell].argmax()
            row = power[speed, beam]
            training = (
                row[cell - reach : cell - N_GUARD].sum() + row[cell + N_GUARD + 1 : cell + reach + 1].sum()
            )
            if peak < THRESHOLD * training / (2 * N_TRAINING):
                continue
            found[count, 0], found[count, 1] = speed, beam
            found[count, 2] = cell - reach + _offset(row[cell - 1], peak, row[cell + 1])
            if 0 < speed < n_speeds - 1:
                found[count, 0] += _offset(power[speed - 1, beam, cell], peak, power[speed + 1, beam, cell])
            if 0 < beam < n_beams - 1:
                found[count, 1] += _offset(power[speed, beam - 1, cell], peak, power[speed, beam + 1, cell])
            count += 1
    return found[:count]
