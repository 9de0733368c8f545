"""The echo of ideal hardware: a closed-form spectrum and one inverse FFT for each user and symbol."""

import math
import threading

import numpy as np
import pyfftw
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import finite_number, pilot_grid
from rbdsp._kernels import add_waveforms, fill_spectra
from rbdsp._model import PhaseStep, checked_system, generator
from rbdsp._system import System
from rbdsp._targets import TARGET_DTYPE, checked_targets
from rbdsp._transform import inverse_transform

_USERS_AT_ONCE = 4  # more would spill the buffers out of the cache
_FLOATS_PER_USER = TARGET_DTYPE.itemsize // 8
_SYSTEMS_KEPT = 4


class _Synthesizer:
    """One thread's constants and scratch space for one system."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.ones = np.ones((1, system.n_subcarriers), np.complex128)
        self.work = pyfftw.empty_aligned((5, -(-system.fft_size // 8) * 8), np.float64, n=64)
        self.terms = np.array(
            [
                system.n_tx,
                *PhaseStep.of_rainbow(system),
                1 / system.max_range_m,
                1 / system.speed_per_subcarrier_mps,
                1 + system.cp_fraction,
                system.carrier_index,
            ]
        )

    def add_echoes(self, samples: NDArray, users: NDArray, pilots: NDArray) -> bool:
        """False if the users or the pilots hold a bad value, or the samples overflow."""
        numbers = users.view(np.float64)
        for first in range(0, len(users), _USERS_AT_ONCE):
            count = min(_USERS_AT_ONCE, len(users) - first)
            transform = inverse_transform(count, self.system.n_subcarriers, self.system.fft_size)
            group = numbers[first * _FLOATS_PER_USER :]
            shared = transform.chirp, self.terms, self.work
            for symbol in range(len(pilots)):
                if not fill_spectra(transform.spectra, group, pilots[symbol], *shared):
                    return False
                transform.execute()
                if not add_waveforms(samples, symbol, transform.waveforms, group, *shared):
                    return False
        return True


class _Recent(threading.local):
    def __init__(self) -> None:
        self.synthesizers: list[_Synthesizer] = []


_recent = _Recent()


def _synthesizer(system: System) -> _Synthesizer:
    kept = _recent.synthesizers
    for synthesizer in kept:
        if synthesizer.system is system or synthesizer.system == system:
            return synthesizer
    kept[:] = [_Synthesizer(checked_system(system)), *kept[: _SYSTEMS_KEPT - 1]]
    return kept[0]


def echo(
    system: System,
    users: NDArray[np.void],
    pilots: ArrayLike | None = None,
    noise_power: float = 0.0,
    rng: np.random.Generator | int | None = None,
) -> NDArray[np.complex64]:
    """The received samples with the CP removed, (n_symbols, n_rx, fft_size).

    `pilots` is (n_symbols, n_subcarriers); None is one symbol of ones. `noise_power` is the variance of a
    complex sample. `rng` is a Generator or a seed.
    """
    synthesizer = _synthesizer(system)
    # Checking values in NumPy would cost as much as the synthesis. Arrays already in the kernels' layout
    # go straight in, and are examined only if the kernels object.
    if not (_is_native(users, TARGET_DTYPE, 1) and len(users)):
        users = checked_targets(users)
    if pilots is None:
        grid = synthesizer.ones
    elif _is_native(pilots, np.complex128, 2) and len(users) and _fits(np.asarray(pilots), system):
        grid = np.asarray(pilots)
    else:
        grid = pilot_grid(pilots, system.n_subcarriers)
    if type(noise_power) is not float or not 0 <= noise_power < math.inf:
        noise_power = finite_number("noise_power", noise_power, 0)

    shape = (len(grid), system.n_rx, system.fft_size)
    samples = noise(shape, noise_power, generator(rng)) if noise_power else np.zeros(shape, np.complex64)
    if not synthesizer.add_echoes(samples, users, grid):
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


def _is_native(array: object, dtype: object, ndim: int) -> bool:
    return type(array) is np.ndarray and array.dtype == dtype and array.ndim == ndim and array.flags.carray


def _fits(pilots: NDArray, system: System) -> bool:
    return len(pilots) > 0 and pilots.shape[1] == system.n_subcarriers
