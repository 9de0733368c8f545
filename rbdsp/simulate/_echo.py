"""The echo of ideal hardware, with noise."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._echo import Frame, ideal_model
from rbdsp._model.checks import finite_number, pilot_grid, preceding_grid
from rbdsp._model.paths import generator
from rbdsp._model.system import Domain, System
from rbdsp._model.targets import TARGET_DTYPE, checked_targets


def echo(
    system: System,
    users: NDArray[np.void],
    pilots: ArrayLike | None = None,
    noise_power: float = 0.0,
    rng: np.random.Generator | int | None = None,
    preceding: ArrayLike | None = None,
    *,
    domain: Domain = "samples",
    symbol_times_s: ArrayLike | None = None,
) -> NDArray[np.complex64]:
    """Simulate one received frame under the system's model, with ideal hardware.

    Parameters
    ----------
    system : System
        The radar. Its `model` chooses the paper's echo or the physical one.
    users : structured array, shape (n_users,)
        The reflectors, as from `rbdsp.targets`.
    pilots : array, shape (n_symbols, n_subcarriers), optional
        The frame that is sent. The default is ones, in one symbol or in one for each of `symbol_times_s`.
    noise_power : float
        The variance of the noise in one complex sample.
    rng : numpy.random.Generator or int, optional
        The source of the noise, or a seed for it.
    preceding : array, shape (n, n_subcarriers), optional
        The symbols sent just before the frame, oldest first; zeros are silence. By default the frame is sent
        in a loop. If a user's echo reaches back further than these, a warning says how many are needed. The
        paper's model assumes that the prefix covers every path, so they do not change its echo.
    domain : {"samples", "channel"}
        "channel" is what a demodulator gives: the pilots times the channel on each subcarrier, in rising
        frequency. `noise_power` is then that of one such value.
    symbol_times_s : array, shape (n_symbols,), optional
        When each symbol's prefix ends, if they are not sent back to back. Ranges and gains are those at the
        first. With it, or for a channel, the prefix is taken to cover every path.

    Returns
    -------
    complex64 array, shape (n_symbols, n_rx, fft_size)
        The received samples with the cyclic prefix removed. A channel's last axis is n_subcarriers.

    Examples
    --------
    >>> system = rbdsp.System(fft_size=1024, model="physical")
    >>> users = rbdsp.targets([1.0, 2.0], [20, 150], [30, -10])
    >>> rbdsp.simulate.echo(system, users, rbdsp.pilots.qpsk(system, 2), noise_power=100.0, rng=0).shape
    (2, 1, 1024)
    >>> rbdsp.simulate.echo(system, users, domain="channel", symbol_times_s=[0, 1e-5, 5e-5]).shape
    (3, 1, 579)
    """
    model = ideal_model(system, domain)
    # Checking values in NumPy would cost as much as the synthesis. Arrays already in the kernels' layout
    # go straight in, and are examined only if the kernels object.
    if not (_is_native(users, TARGET_DTYPE, 1) and len(users)):
        users = checked_targets(users)
    times_s = None
    if symbol_times_s is not None or domain == "channel":
        grid, _, _, times_s = Frame.checked(system, pilots, None, symbol_times_s)
    elif pilots is None:
        grid = _ones(system.n_subcarriers)
    elif _is_native(pilots, np.complex128, 2) and len(users) and _fits(np.asarray(pilots), system):
        grid = np.asarray(pilots)
    else:
        grid = pilot_grid(pilots, system.n_subcarriers)
    if type(noise_power) is not float or not 0 <= noise_power < math.inf:
        noise_power = finite_number("noise_power", noise_power, 0)

    shape = (len(grid), system.n_rx, system.fft_size if domain == "samples" else system.n_subcarriers)
    samples = noise(shape, noise_power, generator(rng)) if noise_power else np.zeros(shape, np.complex64)
    frame = Frame(grid, preceding_grid(preceding, system.n_subcarriers), None, times_s)
    if not model.add_echoes(samples, users, frame):
        checked_targets(users)
        pilot_grid(grid, system.n_subcarriers)
        raise ValueError("the echo overflows complex64: expected smaller gains or pilots")
    return samples


def noise(shape: tuple[int, ...], power: float, rng: np.random.Generator) -> NDArray[np.complex64]:
    """Circular Gaussian noise."""
    if power > 1e72:
        raise ValueError(f"noise_power must be at most 1e72 to fit complex64, got {power:g}")
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    parts *= math.sqrt(power / 2)
    return parts.view(np.complex64)


@functools.lru_cache(maxsize=4)
def _ones(count: int) -> NDArray[np.complex128]:
    return pilot_grid(None, count)


def _is_native(array: object, dtype: object, ndim: int) -> bool:
    return type(array) is np.ndarray and array.dtype == dtype and array.ndim == ndim and array.flags.carray


def _fits(pilots: NDArray, system: System) -> bool:
    return len(pilots) > 0 and pilots.shape[1] == system.n_subcarriers
