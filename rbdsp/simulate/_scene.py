"""Gains, noise levels and random scenes."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, finite_number, positive_number, whole_number
from rbdsp._model.paths import checked_system, generator, phasor
from rbdsp._model.system import System
from rbdsp._model.targets import checked_targets, targets

_MAX_DB = 600  # far past anything physical, and still finite as a power ratio


def radar_gain(
    system: System, range_m: ArrayLike, *, rcs_m2: ArrayLike = 1.0, power_w: float = 1.0
) -> NDArray[np.complex128]:
    """A reflector's `gain` by the radar equation, with the carrier's round-trip phase.

    Parameters
    ----------
    system : System
        The radar, which gives the wavelength.
    range_m : float or array
        The reflectors' ranges.
    rcs_m2 : float or array
        Their radar cross-sections.
    power_w : float
        The power of one unit pilot at one transmit antenna: the total over n_tx·n_subcarriers.

    Returns
    -------
    complex array, of the shape of `range_m`
        |gain|² is in watts.

    Examples
    --------
    >>> near, far = rbdsp.simulate.radar_gain(rbdsp.System(), [100, 200])
    >>> round(float(abs(near / far)), 6)
    4.0
    """
    wavelength_m = checked_system(system).wavelength_m
    ranges_m, sections_m2 = finite_array("range_m", range_m), finite_array("rcs_m2", rcs_m2)
    for name, values in ("range_m", ranges_m), ("rcs_m2", sections_m2):
        if (values <= 0).any():
            raise ValueError(f"{name} must be above zero, got {values.min():g}")
    if sections_m2.size > 1 and ranges_m.size > 1 and sections_m2.shape != ranges_m.shape:
        raise ValueError(f"rcs_m2 must be a scalar or have shape {ranges_m.shape}, got {sections_m2.shape}")
    scattered = positive_number("power_w", power_w) * sections_m2 / (4 * math.pi) ** 3
    return np.sqrt(scattered) * wavelength_m / ranges_m**2 * phasor(-2 * ranges_m / wavelength_m)


def noise_power_for_snr(users: NDArray[np.void], snr_db: float) -> float:
    """The noise power that gives the weakest user a chosen SNR.

    Parameters
    ----------
    users : structured array, shape (n_users,)
        At least one user, as from `rbdsp.targets`.
    snr_db : float
        The paper's SNR, |gain|²/σ², which leaves out the gains of the array and of integration.

    Returns
    -------
    float
        The variance σ² of one complex sample.

    Examples
    --------
    >>> rbdsp.simulate.noise_power_for_snr(rbdsp.targets(1.0, 100, gain=1), -20)
    100.0
    """
    snr_db = finite_number("snr_db", snr_db, -_MAX_DB, _MAX_DB)
    gains = np.abs(checked_targets(users)["gain"])
    if gains.size == 0 or gains.min() == 0:
        came = "a gain of zero" if gains.size else "no users"
        raise ValueError(f"users must hold at least one user and no zero gain to define an SNR, got {came}")
    return float(gains.min() ** 2 / 10 ** (snr_db / 10))


def noise_power_for_density(
    system: System, density_dbm_hz: float = -174.0, *, noise_figure_db: float = 0.0
) -> float:
    """The noise power over the sampled band, to go with gains from `radar_gain`.

    Parameters
    ----------
    system : System
        The radar, which gives the sample rate.
    density_dbm_hz : float
        The noise density. The default is thermal noise at room temperature.
    noise_figure_db : float
        The receiver's noise figure.

    Returns
    -------
    float
        The variance of one complex sample, in watts.

    Examples
    --------
    >>> print(f"{rbdsp.simulate.noise_power_for_density(rbdsp.System(), noise_figure_db=10):.1e} W")
    5.5e-12 W
    """
    level_dbm_hz = finite_number("density_dbm_hz", density_dbm_hz, -_MAX_DB, _MAX_DB)
    level_dbm_hz += finite_number("noise_figure_db", noise_figure_db, 0, _MAX_DB)
    return 1e-3 * 10 ** (level_dbm_hz / 10) * checked_system(system).sample_rate_hz


def random_scene(
    system: System,
    n_users: int,
    *,
    angle_rad: ArrayLike = (math.pi / 6, 5 * math.pi / 6),
    range_m: ArrayLike = (100.0, 250.0),
    velocity_mps: ArrayLike = (-150.0, 150.0),
    min_separation_rad: float = math.pi / 18,
    rng: np.random.Generator | int | None = None,
) -> NDArray[np.void]:
    """Draw users uniformly from all scenes that keep the limits.

    Parameters
    ----------
    system : System
        The radar.
    n_users : int
        The number of users.
    angle_rad, range_m, velocity_mps : (float, float)
        The lowest and the highest value of each.
    min_separation_rad : float
        The least angle between two users.
    rng : numpy.random.Generator or int, optional
        The source of the scene, or a seed for it.

    Returns
    -------
    structured array, shape (n_users,)
        Users in order of angle, with the gains of 1 m² reflectors from `radar_gain`.

    Examples
    --------
    >>> users = rbdsp.simulate.random_scene(rbdsp.System(), 3, range_m=(20, 60), rng=0)
    >>> len(users), bool(users["range_m"].max() <= 60)
    (3, True)
    """
    n_users = whole_number("n_users", n_users, 0, 1_000_000)
    low_rad, high_rad = _interval("angle_rad", angle_rad)
    near_m, far_m = _interval("range_m", range_m)
    velocities = _interval("velocity_mps", velocity_mps)
    separation_rad = finite_number("min_separation_rad", min_separation_rad, 0)
    if low_rad < 0 or high_rad > math.pi:
        raise ValueError(f"angle_rad must be within [0, π] radians, got {angle_rad!r}; is it in degrees?")
    if near_m <= 0:
        raise ValueError(f"range_m must be above zero, got {range_m!r}")
    slack_rad = high_rad - low_rad - max(n_users - 1, 0) * separation_rad
    if slack_rad < -1e-12:
        raise ValueError(
            f"{n_users} users with min_separation_rad={separation_rad:g} need "
            f"{(n_users - 1) * separation_rad:g} rad, but angle_rad spans {high_rad - low_rad:g}"
        )
    random = generator(rng)
    # Drawing in the slack and then inserting the gaps is uniform over all allowed scenes, with no rejection.
    offsets_rad = np.sort(random.uniform(0, max(slack_rad, 0), n_users))
    angles_rad = np.minimum(low_rad + offsets_rad + separation_rad * np.arange(n_users), high_rad)
    ranges_m = random.uniform(near_m, far_m, n_users)
    return targets(angles_rad, ranges_m, random.uniform(*velocities, n_users), radar_gain(system, ranges_m))


def _interval(name: str, value: ArrayLike) -> tuple[float, float]:
    edges = finite_array(name, value)
    if edges.shape != (2,) or edges[0] > edges[1]:
        raise ValueError(f"{name} must be (low, high) with low ≤ high, got {value!r}")
    return float(edges[0]), float(edges[1])
