"""The mean of many frames: what never changes in them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, one_of
from rbdsp._model.paths import checked_system
from rbdsp._model.system import DOMAINS, Domain, System


def record_background(
    system: System, frames: Iterable[ArrayLike], *, domain: Domain = "samples"
) -> NDArray[np.complex64]:
    """The mean of frames taken with no user present, which holds the leakage and the clutter.

    Subtracting the mean of n frames raises the noise power by a factor 1 + 1/n.

    Parameters
    ----------
    system : System
        The radar.
    frames : array or iterable of arrays, each of shape (n_symbols, n_rx, fft_size)
        The frames. An iterable is read one frame at a time.
    domain : {"samples", "channel"}
        A channel's frames have n_subcarriers in place of fft_size.

    Returns
    -------
    complex64 array, shape (n_symbols, n_rx, fft_size)
        A value for the `background` option of an estimator or a calibration.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> radio, nobody = rbdsp.simulate.Radio(system, leakage_gain=1.0), rbdsp.targets([], [])
    >>> frames = (radio.echo(nobody, noise_power=1.0, rng=seed) for seed in range(8))
    >>> rbdsp.hardware.record_background(system, frames).shape
    (1, 1, 579)
    """
    checked_system(system)
    one_of("domain", domain, DOMAINS)
    if not isinstance(frames, Iterable):
        raise ValueError(f"frames must be an array or an iterable of frames, got {type(frames).__name__}")
    total, count = None, 0
    for count, frame in enumerate(frames, start=1):
        samples = checked_frame(f"frame {count - 1}", frame, system, domain)
        if total is None:
            total = samples
        elif samples.shape == total.shape:
            total += samples
        else:
            raise ValueError(
                f"frame {count - 1} must have frame 0's shape {total.shape}, got {samples.shape}"
            )
    if total is None:
        raise ValueError("frames must hold at least one frame, got none")
    return (total / count).astype(np.complex64)


def checked_frame(name: str, frame: ArrayLike, system: System, domain: Domain) -> NDArray[np.complex128]:
    """A new array (n_symbols, n_rx, fft_size). Axes of length one may be left out of `frame`."""
    samples = finite_array(name, frame, np.complex128)
    if not np.iscomplexobj(frame):
        raise ValueError(f"{name} must hold complex (I and Q) samples, got real ones")
    tail = (system.n_rx, system.n_subcarriers if domain == "channel" else system.fft_size)
    if system.n_rx == 1 and samples.ndim in (1, 2):
        fits = samples.shape[-1] == tail[1]
    else:
        fits = samples.ndim in (2, 3) and samples.shape[-2:] == tail
    if not fits or samples.size == 0:
        raise ValueError(f"{name} must have shape (n_symbols, {tail[0]}, {tail[1]}), got {samples.shape}")
    return samples.reshape(-1, *tail)
