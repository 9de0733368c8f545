"""One call a frame, for a notebook. Each makes an Estimator, so keep one yourself in a loop."""

from typing import TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._core import MAX_TARGETS
from rbdsp._model.checks import whole_number
from rbdsp._model.system import Domain, System
from rbdsp.estimate._estimator import DEFAULT_MAX_TARGETS, AngleMethod, Estimator, Method
from rbdsp.estimate._imperfections import ChannelCalibration


class EstimatorOptions(TypedDict, total=False):
    pilots: ArrayLike | None
    max_speed_mps: float | None
    false_alarm: float
    max_targets: int
    simd: str | None
    angle_method: AngleMethod
    noise_power: float | None
    regularization: float | None
    delays_s: ArrayLike | None
    phases_rad: ArrayLike | None
    calibration: ChannelCalibration | None
    background: ArrayLike | None
    preceding: ArrayLike | None
    reject_static: bool
    max_work: float | None
    max_range_m: float | None
    domain: Domain
    symbol_times_s: ArrayLike | None


def _once(
    method: Method,
    system: System,
    samples: ArrayLike,
    n_targets: int | None,
    **options: Unpack[EstimatorOptions],
) -> NDArray[np.void]:
    if n_targets is not None:
        n_targets = whole_number("n_targets", n_targets, 0, MAX_TARGETS)
        options.setdefault("max_targets", max(n_targets, DEFAULT_MAX_TARGETS))
    return Estimator(system, method, **options)(samples, n_targets)


def sa1o(
    system: System, samples: ArrayLike, n_targets: int | None = None, **options: Unpack[EstimatorOptions]
) -> NDArray[np.void]:
    """Spectral peaks and a Doppler search, from one symbol on one antenna. The fastest method.

    Parameters
    ----------
    system : System
        The radar.
    samples : complex array (n_symbols, n_rx, fft_size)
        One frame, without its cyclic prefixes. Axes of length one may be left out.
    n_targets : int, optional
        The number of users. None lets the estimator count them.
    **options
        Arguments of `Estimator`, such as `pilots` and `max_speed_mps`.

    Returns
    -------
    array of ESTIMATE_DTYPE
        By ascending angle.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(1.2, 150, 30))
    >>> found = rbdsp.estimate.sa1o(system, samples)
    >>> found["angle_rad"].round(2), found["range_m"].round(), found["velocity_mps"].round(-1)
    (array([1.2]), array([150.]), array([30.]))
    """
    return _once("sa1o", system, samples, n_targets, **options)


def sa2o(
    system: System, samples: ArrayLike, n_targets: int | None = None, **options: Unpack[EstimatorOptions]
) -> NDArray[np.void]:
    """As `sa1o`, with the phase between two symbols for higher speeds and finer velocity.

    Parameters
    ----------
    system : System
        The radar.
    samples : complex array (n_symbols, n_rx, fft_size)
        One frame, without its cyclic prefixes. Axes of length one may be left out.
    n_targets : int, optional
        The number of users. None lets the estimator count them.
    **options
        Arguments of `Estimator`, such as `pilots` and `max_speed_mps`.

    Returns
    -------
    array of ESTIMATE_DTYPE
        By ascending angle.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(1.2, 150, 400), np.ones((2, 579)))
    >>> found = rbdsp.estimate.sa2o(system, samples)
    >>> found["angle_rad"].round(2), found["range_m"].round(), found["velocity_mps"].round(-1)
    (array([1.2]), array([150.]), array([400.]))
    """
    return _once("sa2o", system, samples, n_targets, **options)


def ma1o(
    system: System, samples: ArrayLike, n_targets: int | None = None, **options: Unpack[EstimatorOptions]
) -> NDArray[np.void]:
    """The array receiver: angles from several antennas, then range and velocity from one symbol.

    Parameters
    ----------
    system : System
        The radar.
    samples : complex array (n_symbols, n_rx, fft_size)
        One frame, without its cyclic prefixes. Axes of length one may be left out.
    n_targets : int, optional
        The number of users. None lets the estimator count them.
    **options
        Arguments of `Estimator`, such as `pilots` and `max_speed_mps`.

    Returns
    -------
    array of ESTIMATE_DTYPE
        By ascending angle.

    Examples
    --------
    >>> system = rbdsp.System(n_rx=10)
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(1.2, 150, 400), None, 1.0, 0)
    >>> found = rbdsp.estimate.ma1o(system, samples)
    >>> found["angle_rad"].round(2), found["range_m"].round(), found["velocity_mps"].round(-1)
    (array([1.2]), array([150.]), array([400.]))
    """
    return _once("ma1o", system, samples, n_targets, **options)


def ml(
    system: System, samples: ArrayLike, n_targets: int | None = None, **options: Unpack[EstimatorOptions]
) -> NDArray[np.void]:
    """Maximum likelihood, for any antennas and symbols. The most accurate method.

    Parameters
    ----------
    system : System
        The radar.
    samples : complex array (n_symbols, n_rx, fft_size)
        One frame, without its cyclic prefixes. Axes of length one may be left out.
    n_targets : int, optional
        The number of users. None lets the estimator count them.
    **options
        Arguments of `Estimator`, such as `pilots` and `max_speed_mps`.

    Returns
    -------
    array of ESTIMATE_DTYPE
        By ascending angle.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(1.2, 150, 30))
    >>> found = rbdsp.estimate.ml(system, samples)
    >>> found["angle_rad"].round(2), found["range_m"].round(), found["velocity_mps"].round(-1)
    (array([1.2]), array([150.]), array([30.]))
    """
    return _once("ml", system, samples, n_targets, **options)
