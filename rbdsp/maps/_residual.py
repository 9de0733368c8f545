"""What a frame holds beyond the targets that were found in it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import pilot_grid
from rbdsp._model.paths import checked_system, per_antenna
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp._model.targets import checked_targets
from rbdsp.maps._frame import checked_frame, without_static

if TYPE_CHECKING:
    from rbdsp.hardware import Calibration


def residual(
    system: System,
    samples: ArrayLike,
    found: NDArray[np.void],
    pilots: ArrayLike | None = None,
    *,
    preceding: ArrayLike | None = None,
    reject_static: bool = False,
    background: ArrayLike | None = None,
    calibration: "Calibration | None" = None,
    delays_s: ArrayLike | None = None,
    phases_rad: ArrayLike | None = None,
) -> NDArray[np.complex64]:
    """A frame less the echoes of the targets found in it. After a good fit, only noise is left.

    Parameters
    ----------
    system : System
        The radar. Its `model` decides which echo is subtracted.
    samples : array_like, shape (n_symbols, n_rx, fft_size)
        One frame, with the cyclic prefix removed.
    found : ndarray, shape (n_targets,)
        The estimator's points for that frame, before any grouping.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        What was sent. The default is one symbol of ones.
    preceding, reject_static, background, calibration, delays_s, phases_rad : optional
        What the `Estimator` was given.

    Returns
    -------
    ndarray of complex64, shape (n_symbols, n_rx, fft_size)
        The residual, with the background and the channels' gains taken out.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(1.0, 150.0, 40.0), noise_power=1.0, rng=0)
    >>> left = rbdsp.maps.residual(system, samples, rbdsp.estimate.ml(system, samples))
    >>> round(float(np.mean(abs(left) ** 2)))
    1
    """
    from rbdsp.simulate import Radio, echo  # loads Numba, which the maps alone do not need

    grid = pilot_grid(pilots, checked_system(system).n_subcarriers)
    frame = checked_frame("samples", samples, system, len(grid))
    users = checked_targets(found, "found")
    if background is not None:
        frame -= checked_frame("background", background, system, len(grid))
    cable_s = 0.0
    if calibration is not None:
        frame /= per_antenna("channel_gains", calibration.channel_gains, system.n_rx, np.complex128)[:, None]
        if system.model == "physical":  # a cable's delay leaves the wavefront's curvature alone
            cable_s = 2 * calibration.range_offset_m / SPEED_OF_LIGHT_MPS
        else:
            users["range_m"] = (users["range_m"] + calibration.range_offset_m) % system.max_range_m
    if len(users) and delays_s is None and phases_rad is None and not cable_s:
        frame -= echo(system, users, grid, preceding=preceding)
    elif len(users):
        radio = Radio(system, delays_s=delays_s, phases_rad=phases_rad, timing_offset_s=cable_s)
        frame -= radio.echo(users, grid, preceding=preceding)
    return (without_static(system, frame, grid) if reject_static else frame).astype(np.complex64)
