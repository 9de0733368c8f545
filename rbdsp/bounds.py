"""The Cramér-Rao bound of the echo model."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import finite_number, pilot_grid
from rbdsp._kernels import fill_derivative_spectra, fill_derivatives
from rbdsp._model import PhaseStep, checked_system, phasor
from rbdsp._system import System
from rbdsp._targets import checked_targets
from rbdsp._transform import inverse_transform

__all__ = ["crb"]

_BOUND_DTYPE = np.dtype([("angle_rad", "f8"), ("range_m", "f8"), ("velocity_mps", "f8"), ("gain", "f8")])

# Of a Jacobian with unit columns: singular values below the first are rounding, and a parameter with
# more than the second of its weight in their directions is not determined.
_SINGULAR = 1e-10
_UNDETERMINED = 1e-5


def crb(
    system: System, users: NDArray[np.void], pilots: ArrayLike | None = None, noise_power: float = 1.0
) -> NDArray[np.void]:
    """The least standard deviations of an unbiased estimator, with every user's parameters unknown at once.

    One row for each user, with the fields `angle_rad`, `range_m`, `velocity_mps` and `gain` (the rms size
    of the complex error). What the samples cannot determine is infinite.
    """
    grid = pilot_grid(pilots, checked_system(system).n_subcarriers)
    users = checked_targets(users)
    noise_power = finite_number("noise_power", noise_power, 0)
    bound = np.empty(len(users), _BOUND_DTYPE)
    if len(users) == 0:
        return bound

    spread = _spread(_jacobian(system, users, grid)).reshape(5, -1)
    size = np.abs(users["gain"])
    sine = np.sin(np.minimum(users["angle_rad"], math.pi - users["angle_rad"]))
    with np.errstate(divide="ignore", over="ignore"):
        columns = {
            "angle_rad": spread[0] / size / sine,
            "range_m": spread[1] / size * system.max_range_m,
            "velocity_mps": spread[2] / size * system.speed_per_subcarrier_mps,
            "gain": np.hypot(spread[3], spread[4]),
        }
    for name, column in columns.items():
        column[np.isfinite(column)] *= math.sqrt(noise_power / 2)
        bound[name] = column
    return bound


def _jacobian(system: System, users: NDArray[np.void], pilots: NDArray) -> NDArray[np.float64]:
    """A small real matrix with the same Gram matrix as the echo's derivatives, for gains of size one.

    Five blocks of one column a user: u, τ·Δf, ε, and the gain's two parts. Forming the Gram matrix itself
    would lose the digits that tell a nearly singular scene from a singular one.
    """
    count = len(users)
    antenna = np.arange(system.n_rx)[:, np.newaxis]
    arrival = phasor(antenna * (np.cos(users["angle_rad"]) / -2))
    # Each derivative is a sum of (antenna vector) ⊗ (waveform), and each factor can be shortened alone.
    across = _shortened(np.concatenate([arrival, -1j * np.pi * antenna * arrival], axis=1))
    across = across.reshape(-1, 1, 2, count)
    along = _shortened(_waveforms(system, users, pilots)).reshape(-1, 4, count)
    columns = across[:, :, :1] * along[:, (1, 2, 3, 0, 0)]  # (antenna, time, parameter, user)
    columns[:, :, 0] += across[:, :, 1] * along[:, 0]
    columns[:, :, :3] *= np.sign(users["gain"])
    columns[:, :, 4] *= 1j
    return np.concatenate([columns.real, columns.imag]).reshape(-1, 5 * count)


def _shortened(columns: NDArray) -> NDArray:
    """A matrix no taller than wide, whose columns have the same inner products."""
    return np.asarray(np.linalg.qr(columns, "r")) if len(columns) > columns.shape[1] else columns


def _waveforms(system: System, users: NDArray[np.void], pilots: NDArray) -> NDArray[np.complex128]:
    """Four blocks of one column a user: the echo on one antenna, and its derivatives by u, τ·Δf and ε."""
    transform = inverse_transform(3, system.n_subcarriers, system.fft_size)
    chirped = pilots * transform.chirp[: system.n_subcarriers]
    psi, center_bin = tuple(PhaseStep.of_rainbow(system)), system.carrier_index
    waves = np.empty((4, len(users), len(pilots), system.fft_size), np.complex128)
    for k, (angle_rad, range_m, velocity_mps, _) in enumerate(users.tolist()):
        u, delay = math.cos(angle_rad), range_m / system.max_range_m
        doppler = velocity_mps / system.speed_per_subcarrier_mps
        for symbol, row in enumerate(chirped):
            fill_derivative_spectra(transform.spectra, row, float(system.n_tx), psi, u, delay)
            transform.execute()
            start = symbol * (1 + system.cp_fraction)
            out = waves[:, k, symbol]
            fill_derivatives(out, transform.waveforms, transform.chirp, doppler, start, center_bin)
    return waves.reshape(4 * len(users), -1).T


def _spread(jacobian: NDArray) -> NDArray[np.float64]:
    """The root of the diagonal of (JᵀJ)⁻¹; infinite for parameters that take part in J's null space."""
    norms = np.sqrt((jacobian**2).sum(axis=0))
    norms[norms == 0] = 1  # a zero column stays zero, and so lies in the null space
    is_wide = len(jacobian) < len(norms)
    _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=is_wide)
    rank = np.count_nonzero(singular > _SINGULAR)
    weights = directions**2
    spread = np.sqrt(singular[:rank] ** -2 @ weights[:rank]) / norms
    spread[weights[rank:].sum(axis=0) > _UNDETERMINED**2] = np.inf
    return spread
