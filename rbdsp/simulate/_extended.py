"""Users that are larger than a point, and fade."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, whole_number
from rbdsp._model.paths import generator
from rbdsp._model.targets import checked_targets, targets

_MAX_SCATTERERS = 10_000


def scatterers(
    users: NDArray[np.void],
    n_scatterers: int = 6,
    *,
    size_m: ArrayLike = (4.5, 1.8),
    heading_rad: ArrayLike | None = None,
    layout_seed: int | None = None,
    rng: np.random.Generator | int | None = None,
) -> NDArray[np.void]:
    """Replace each user by point scatterers that are spread over its footprint and fade independently.

    The places are uniform over a rectangle centred on the user. The gains are circular Gaussian (Rayleigh in
    size), and their powers add up to the user's |gain|² on average. Call it for each frame to make the users
    fade from frame to frame, which is Swerling's case I.

    Parameters
    ----------
    users : structured array, shape (n_users,)
        The centres, as from `rbdsp.targets`. Each footprint moves rigidly along its centre's line of sight.
    n_scatterers : int
        The number of scatterers on each user.
    size_m : (float, float)
        The footprint's length and width. The default is a car.
    heading_rad : float or array of shape (n_users,), optional
        The direction of the footprint's length, from the array's axis. The default is the line of sight.
    layout_seed : int, optional
        Keeps the scatterers in the same places on their users in every call, so that only the gains change.
    rng : numpy.random.Generator or int, optional
        The source of the gains, and of the places unless `layout_seed` is given.

    Returns
    -------
    structured array, shape (n_users · n_scatterers,)
        Targets for `echo`. Row j belongs to user j // n_scatterers.

    Examples
    --------
    >>> cars = rbdsp.targets([1.0, 2.0], [60, 90], [20, -10])
    >>> points = rbdsp.simulate.scatterers(cars, rng=0)
    >>> len(points), bool(np.all(np.abs(points["range_m"][:6] - 60) < 2.3))
    (12, True)
    """
    centres = checked_targets(users)[:, np.newaxis]
    shape = (len(centres), whole_number("n_scatterers", n_scatterers, 1, _MAX_SCATTERERS))
    size = finite_array("size_m", size_m)
    if size.shape != (2,) or (size < 0).any():
        raise ValueError(f"size_m must be (length, width), neither negative, got {size_m!r}")
    headings_rad = centres["angle_rad"] if heading_rad is None else finite_array("heading_rad", heading_rad)
    if headings_rad.size not in (1, len(centres)):
        raise ValueError(f"heading_rad must be a scalar or one for each user, got shape {headings_rad.shape}")
    random = generator(rng)
    layout = random if layout_seed is None else generator(whole_number("layout_seed", layout_seed, 0))

    offsets_m = (layout.uniform(-0.5, 0.5, (*shape, 2)) * size) @ np.array([1, 1j])
    sight = np.exp(1j * centres["angle_rad"])
    places_m = centres["range_m"] * sight + offsets_m * np.exp(1j * headings_rad.reshape(-1, 1))
    velocities_mps = centres["velocity_mps"] * np.cos(np.angle(places_m / sight))
    fading = random.standard_normal((*shape, 2)) @ np.array([1, 1j]) / math.sqrt(2 * shape[1])
    # A linear array cannot tell the two sides of its axis apart.
    columns = np.abs(np.angle(places_m)), np.abs(places_m), velocities_mps, centres["gain"] * fading
    return targets(*(column.ravel() for column in columns))
