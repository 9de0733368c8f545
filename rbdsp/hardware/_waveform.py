"""The samples that a transmitter's converter plays."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, pilot_grid
from rbdsp._model.paths import checked_system, converter_samples, phasor
from rbdsp._model.system import System, whole_prefix_samples

_MAX_SAMPLES = 1 << 26
_STEPS = 8  # to a sample, in the search for the peak: at most 0.17 dB is missed


def waveform(
    system: System, pilots: ArrayLike | None = None, *, per_antenna: bool = False
) -> NDArray[np.complex64]:
    """One frame of converter samples with their cyclic prefixes, ready to be sent in a loop.

    Symbol l is Σ_m pilots[l, m]·exp(j2π·f_m·(t + `system.delay_offset_s`)), where t = 0 is the end of its
    prefix. Nothing is normalised: scale the samples to the converter's range.

    Parameters
    ----------
    system : System
        The radar. Its prefix must be a whole number of samples.
    pilots : array, shape (n_symbols, n_subcarriers), optional
        The frame. The default is one symbol of ones.
    per_antenna : bool
        Give each transmit antenna its own samples, with its delay and weight applied, for a radio that has
        a converter for each and no delay lines. The delays are those of the system's model: under "physical"
        they also move the symbols' edges, as delay lines do, and under "paper" they turn each symbol within
        its own cycle.

    Returns
    -------
    complex64 array, shape (n_symbols · (1 + cp_fraction) · fft_size,), or (n_tx, that)
        Samples at `system.sample_rate_hz`, from the start of the first symbol's prefix. Without
        `per_antenna`, every antenna is fed with them, through the delay and phase of
        `beams.hardware_settings`.

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16)
    >>> rbdsp.hardware.waveform(system, rbdsp.pilots.recommended(system, 14)).shape
    (15344,)
    >>> rbdsp.hardware.waveform(system, per_antenna=True).shape
    (16, 1096)
    """
    grid = pilot_grid(pilots, checked_system(system).n_subcarriers)
    count = len(grid) * (whole_prefix_samples(system, "a waveform") + system.fft_size)
    n_rows = system.n_tx if per_antenna else 1
    if n_rows * count > _MAX_SAMPLES:
        raise ValueError(
            f"a waveform may have at most {_MAX_SAMPLES} samples, and {len(grid)} symbols with their "
            f"prefixes have {n_rows * count}{f' on {n_rows} antennas' * per_antenna}; use fewer symbols or "
            "a shorter prefix"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        if per_antenna:
            samples = _antenna_samples(system, grid, count)
        else:
            samples = converter_samples(system, grid, np.complex128).astype(np.complex64)
    if not np.isfinite(samples).all():
        raise ValueError("the waveform overflows complex64: expected smaller pilots")
    return samples


def _antenna_samples(system: System, grid: NDArray, count: int) -> NDArray[np.complex64]:
    array = system.tx_array
    delays_s = array.delays_s - min(0.0, array.delays_s.min())
    samples = np.empty((system.n_tx, count), np.complex64)
    for row, delay_s, weight in zip(samples, delays_s, array.weights, strict=True):
        # The fraction of a sample goes into the subcarriers' phases, where it is exact and does not ring.
        n_whole = round(delay_s * system.sample_rate_hz) if system.model == "physical" else 0
        turns = phasor(system.subcarrier_hz * (n_whole / system.sample_rate_hz - delay_s))
        row[:] = np.roll(converter_samples(system, grid * (weight * turns), np.complex128), n_whole)
    return samples


def papr_db(samples: ArrayLike) -> float:
    """The peak-to-average power ratio of a looped waveform, with the peaks between its samples.

    Parameters
    ----------
    samples : array, shape (n_samples,)
        One period, as from `waveform`.

    Returns
    -------
    float
        The ratio in dB, found at eight points a sample.

    Examples
    --------
    >>> system = rbdsp.System(fft_size=1024, cp_fraction=0)
    >>> round(rbdsp.hardware.papr_db(rbdsp.hardware.waveform(system, rbdsp.pilots.recommended(system))), 1)
    3.5
    """
    values = finite_array("samples", samples, np.complex128)
    if values.ndim != 1:
        raise ValueError(f"samples must have shape (n_samples,), got {values.shape}")
    if not values.any():
        raise ValueError("samples must not be empty or all zero; are all the subcarriers switched off?")
    values /= np.abs(values).max()
    spectrum = np.fft.fft(values.astype(np.complex64))
    step = np.exp(2j * np.pi * np.fft.fftfreq(values.size) / _STEPS).astype(np.complex64)
    peak = 1.0
    for _ in range(1, _STEPS):
        spectrum *= step
        peak = max(peak, float(np.abs(np.fft.ifft(spectrum)).max()))
    return 10 * math.log10(peak**2 / np.mean(np.abs(values) ** 2))
