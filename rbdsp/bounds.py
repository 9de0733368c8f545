"""The Cramér-Rao bound of the echo model."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import finite_number, pilot_grid
from rbdsp._model import PhaseStep, checked_system, phasor
from rbdsp._system import System
from rbdsp._targets import checked_targets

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

    Five blocks of one column a user: u, τ·Δf, ε, and the gain's two parts.
    """
    u = np.cos(users["angle_rad"])
    antenna = np.arange(system.n_rx)[:, np.newaxis]
    arrival = phasor(-antenna * u / 2)
    # Each derivative is a sum of (antenna vector) ⊗ (waveform). QR shortens both and keeps inner products.
    arrival, arrival_by_u = np.hsplit(
        np.linalg.qr(np.hstack([arrival, -1j * np.pi * antenna * arrival]), "r"), 2
    )
    wave, by_u, by_delay, by_doppler = np.hsplit(np.linalg.qr(_waveforms(system, users, pilots), "r"), 4)

    def outer(across: NDArray, along: NDArray) -> NDArray:
        return (across[:, np.newaxis] * along).reshape(-1, len(users))

    turn = np.exp(1j * np.angle(users["gain"])) * (users["gain"] != 0)
    echoes = outer(arrival, wave)
    columns = np.hstack(
        [
            turn * (outer(arrival, by_u) + outer(arrival_by_u, wave)),
            turn * outer(arrival, by_delay),
            turn * outer(arrival, by_doppler),
            echoes,
            1j * echoes,
        ]
    )
    return np.vstack([columns.real, columns.imag])


def _waveforms(system: System, users: NDArray[np.void], pilots: NDArray) -> NDArray[np.complex128]:
    """Four blocks of one column a user: the echo on one antenna, and its derivatives by u, τ·Δf and ε."""
    u, delay, doppler = (
        column[:, np.newaxis]
        for column in (
            np.cos(users["angle_rad"]),
            users["range_m"] / system.max_range_m,
            users["velocity_mps"] / system.speed_per_subcarrier_mps,
        )
    )
    index = np.arange(system.n_subcarriers)
    offset = index - (system.n_subcarriers - 1) / 2
    psi = PhaseStep.of_rainbow(system)
    psi_per_u = psi.first_per_u + psi.step_per_u * index
    beam, slope = _array_factor(psi.first + psi.step * index + psi_per_u * u, system.n_tx)
    spectra = np.stack([beam, slope * psi_per_u, -2j * np.pi * offset * beam]) * phasor(-offset * delay)

    within = np.arange(system.fft_size) / system.fft_size
    time = np.arange(len(pilots))[:, np.newaxis] * (1 + system.cp_fraction) + within  # in units of 1/Δf
    waves = np.fft.ifft(spectra[:, :, np.newaxis] * pilots, system.fft_size, norm="forward")
    waves *= phasor(doppler[..., np.newaxis] * time + offset[0] * within)
    return np.concatenate([*waves, 2j * np.pi * time * waves[0]]).reshape(4 * len(users), -1).T


def _array_factor(psi: NDArray, n_tx: int) -> tuple[NDArray, NDArray]:
    """Σ exp(j2π·i·ψ) over the antennas, and its derivative by ψ."""
    x = np.pi * (psi - np.rint(psi))
    at_peak = np.abs(n_tx * x) < 3e-4
    sine = np.where(at_peak, 1, np.sin(x))
    curvature = n_tx * (n_tx**2 - 1) / 3
    lobe = np.where(at_peak, n_tx - curvature * x**2 / 2, np.sin(n_tx * x) / sine)
    lobe_slope = np.where(at_peak, -curvature * x, (n_tx * np.cos(n_tx * x) - lobe * np.cos(x)) / sine)
    turn = np.exp(1j * (n_tx - 1) * x)
    return turn * lobe, np.pi * turn * (lobe_slope + 1j * (n_tx - 1) * lobe)


def _spread(jacobian: NDArray) -> NDArray[np.float64]:
    """The root of the diagonal of (JᵀJ)⁻¹; infinite for parameters that take part in J's null space."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1  # a zero column stays zero, and so lies in the null space
    missing_rows = max(0, len(norms) - len(jacobian))
    square = np.linalg.qr(np.pad(jacobian / norms, ((0, missing_rows), (0, 0))), "r")
    _, singular, directions = np.linalg.svd(square)
    kept = singular > _SINGULAR
    spread = np.linalg.norm(directions[kept] / singular[kept, np.newaxis], axis=0) / norms
    spread[np.linalg.norm(directions[~kept], axis=0) > _UNDETERMINED] = np.inf
    return spread
