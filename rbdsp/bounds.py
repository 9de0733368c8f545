"""The Cramér-Rao bound of the echo model."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._echo import EchoModel, Frame, ideal_model, is_linear
from rbdsp._model.checks import finite_number
from rbdsp._model.system import Domain, System
from rbdsp._model.targets import checked_targets

__all__ = ["crb"]

_BOUND_DTYPE = np.dtype([("angle_rad", "f8"), ("range_m", "f8"), ("velocity_mps", "f8"), ("gain", "f8")])

# Of a Jacobian with unit columns: singular values below the first are rounding, and a parameter with
# more than the second of its weight in their directions is not determined.
_SINGULAR = 1e-10
_UNDETERMINED = 1e-5


def crb(
    system: System,
    users: NDArray[np.void],
    pilots: ArrayLike | None = None,
    noise_power: float = 1.0,
    preceding: ArrayLike | None = None,
    *,
    domain: Domain = "samples",
    symbol_times_s: ArrayLike | None = None,
) -> NDArray[np.void]:
    """The least standard deviations of an unbiased estimator, with every user's parameters unknown at once.

    Parameters
    ----------
    system : System
        The radar. Its `model` chooses the paper's echo or the physical one.
    users : structured array, shape (n_users,)
        The true users, as from `rbdsp.targets`.
    pilots : array, shape (n_symbols, n_subcarriers), optional
        The frame that is sent. The default is one symbol of ones.
    noise_power : float
        The variance of the noise in one complex sample.
    preceding : array, shape (n, n_subcarriers), optional
        The symbols sent just before the frame, as for `rbdsp.simulate.echo`.
    domain : {"samples", "channel"}
        What is observed, as for `rbdsp.simulate.echo`. One symbol of a channel tells nothing of velocity.
    symbol_times_s : array, shape (n_symbols,), optional
        When each symbol is sent, as for `rbdsp.simulate.echo`.

    Returns
    -------
    structured array, shape (n_users,)
        The fields are `angle_rad`, `range_m`, `velocity_mps` and `gain` (the rms size of the complex error).
        What the samples cannot determine is infinite.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> bound = rbdsp.bounds.crb(system, rbdsp.targets(1.0, 175), rbdsp.pilots.qpsk(system), noise_power=100)
    >>> print(f"{bound['range_m'][0]:.3f} m")
    0.006 m
    """
    model = ideal_model(system, domain)
    frame = Frame.checked(system, pilots, preceding, symbol_times_s)
    users = checked_targets(users)
    noise_power = finite_number("noise_power", noise_power, 0)
    bound = np.empty(len(users), _BOUND_DTYPE)
    if len(users) == 0:
        return bound

    spread = _spread(_jacobian(model, users, frame)).reshape(5, -1)
    size = np.abs(users["gain"])
    sine = np.sin(np.minimum(users["angle_rad"], math.pi - users["angle_rad"])) if is_linear(system) else 1.0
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


def _jacobian(model: EchoModel, users: NDArray[np.void], frame: Frame) -> NDArray[np.float64]:
    """A small real matrix with the same Gram matrix as the echo's derivatives, for gains of size one.

    Five blocks of one column a user: the direction, τ·Δf, ε, and the gain's two parts.
    """
    columns = model.derivatives(users, frame)[:, (1, 2, 3, 0, 0)]
    columns[:, :3] *= np.sign(users["gain"])
    columns[:, 4] *= 1j
    return np.concatenate([columns.real, columns.imag]).reshape(-1, 5 * len(users))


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
