"""Faults that show in the samples themselves, whatever was sent."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.paths import checked_system
from rbdsp._model.system import System
from rbdsp._samples.ofdm import checked_samples
from rbdsp._samples.types import as_complex
from rbdsp.diagnosis._finding import Finding

_MOST_SAMPLES = 1 << 18
# A converter's rail holds more values than this last part of its range does. Gaussian values pass that test
# if they are clipped within 3.5 deviations, which is where the distortion is 45 dB down.
_NEAR_RAIL = 0.97
_LEAST_CLIPPED, _LEAST_CLIPPED_SHARE = 16, 5e-4
# One antenna's spectrum is empty beyond the band. Taking its samples for several channels fills that part.
_SPECTRUM_SIZE = 64
_EMPTY_GUARD = 0.25


def diagnose_samples(system: System, samples: ArrayLike) -> tuple[Finding, ...]:
    """Name the faults that show before any frame is found: clipping, and channels that are not interleaved.

    Parameters
    ----------
    system : System
        The radar.
    samples : array_like, shape (n_rx, n), or int16 of shape (n_rx, n, 2)
        Consecutive samples, as they were read. Only the first quarter of a million are looked at.

    Returns
    -------
    tuple of Finding
        Empty if nothing is wrong.

    Examples
    --------
    >>> parts = np.random.default_rng(0).normal(size=(1, 4000, 2)).clip(-2, 2)
    >>> [each.cause for each in rbdsp.diagnosis.diagnose_samples(rbdsp.System(), parts @ [1, 1j])]
    ['clipping']
    """
    n_rx = checked_system(system).n_rx
    values = checked_samples(samples, n_rx)
    values = np.nan_to_num(as_complex(values[:, : _MOST_SAMPLES // n_rx]), posinf=0, neginf=0)
    return tuple(each for each in (clipping(values), channel_blocks(system, values)) if each)


def clipping(samples: NDArray) -> Finding | None:
    n_clipped = 0
    for side in (1, -1) if samples.size else ():
        real, imag = side * samples.real, side * samples.imag
        rail = real.max()
        if rail <= 0 or imag.max() != rail:
            continue
        count = np.count_nonzero(real == rail) + np.count_nonzero(imag == rail)
        below = np.concatenate([real[real < rail], imag[imag < rail]])
        if below.size and count > np.count_nonzero(below >= min(_NEAR_RAIL * rail, below.max())):
            n_clipped += int(count)
    share = n_clipped / max(2 * samples.size, 1)
    if n_clipped < _LEAST_CLIPPED or share < _LEAST_CLIPPED_SHARE:
        return None
    symptom = (
        f"{100 * share:.2g}% of the values are clipped at the converter's limits, which hides weak echoes"
    )
    return Finding("clipping", 100 * share, "%", symptom, "lower the receiver's gain")


def channel_blocks(system: System, samples: NDArray) -> Finding | None:
    """`samples` are (n_rx, n). Their order in the file is taken to be interleaved."""
    guard = (
        np.abs(np.fft.fftfreq(_SPECTRUM_SIZE))
        > system.n_subcarriers / system.fft_size / 2 + 2 / _SPECTRUM_SIZE
    )
    if not guard.any() or samples.size < _SPECTRUM_SIZE**2 * system.n_rx:
        return None

    def guard_level(rows: NDArray) -> float:
        pieces = rows[:, : rows.shape[1] // _SPECTRUM_SIZE * _SPECTRUM_SIZE].reshape(-1, _SPECTRUM_SIZE)
        power = np.mean(np.abs(np.fft.fft(pieces * np.hanning(_SPECTRUM_SIZE))) ** 2, axis=0)
        return float(power[guard].max() / max(np.quantile(power[~guard], 0.25), 1e-300))

    if guard_level(samples) < 2 * _EMPTY_GUARD:
        return None
    in_order = samples.T.ravel()
    for count in sorted({1, 2, 4, 8, 2 * system.n_rx} - {system.n_rx}):
        if guard_level(in_order[: in_order.size // count * count].reshape(-1, count).T) < _EMPTY_GUARD:
            layout = (
                "one channel, or channels that follow each other in blocks"
                if count == 1
                else f"{count} interleaved channels"
            )
            symptom = f"the samples look like {layout}, and n_rx is {system.n_rx}"
            remedy = "interleave the channels sample by sample, give a file for each, or correct n_rx"
            return Finding("channel_blocks", count, "channels", symptom, remedy)
    return None
