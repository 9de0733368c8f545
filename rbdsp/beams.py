"""Steering vectors, beam squint, beampatterns, and the settings that make the rainbow in hardware."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.array import Array
from rbdsp._model.beamwidth import beamwidth_rad
from rbdsp._model.checks import finite_array, finite_number, whole_number
from rbdsp._model.paths import Paths, PhaseStep, checked_system, phasor
from rbdsp._model.system import MAX_TX, System

__all__ = ["beampattern", "beamwidth_rad", "hardware_settings", "response", "squint_rad", "steering_vector"]

_VALUES_AT_ONCE = 1 << 16  # stays in the cache
_STEPS_PER_LOBE = 16  # a parabola then finds a peak to a thousandth of its width
_MAX_GRID = 1 << 27  # a gigabyte of powers


def steering_vector(
    n_antennas: int, angle_rad: ArrayLike, frequency_ratio: ArrayLike = 1.0
) -> NDArray[np.complex128]:
    """A uniform linear array's response to a plane wave: exp(−jπ·i·frequency_ratio·cos θ) at antenna i.

    Parameters
    ----------
    n_antennas : int
        The number of antennas, half a carrier wavelength apart.
    angle_rad : float or array
        Angles from the array's axis, in [0, π].
    frequency_ratio : float or array
        The frequency over the carrier frequency. It broadcasts with `angle_rad`.

    Returns
    -------
    complex array, shape (..., n_antennas)

    Examples
    --------
    >>> np.angle(rbdsp.beams.steering_vector(2, np.pi / 3), deg=True).round()
    array([  0., -90.])
    """
    antenna = np.arange(whole_number("n_antennas", n_antennas, 1, MAX_TX))
    angles_rad, ratio = _broadcast(_checked_angles(angle_rad), "frequency_ratio", frequency_ratio)
    step = np.asarray(np.cos(angles_rad) * ratio / 2)
    return phasor(-step[..., np.newaxis] * antenna)


def squint_rad(
    system: System, *, center_angle_rad: float | None = None, delay_step_s: float | None = None
) -> NDArray[np.float64]:
    """Where each subcarrier's main lobe points.

    Parameters
    ----------
    system : System
        The radar.
    center_angle_rad : float, optional
        Where the phase shifters aim the carrier. The default is the system's rainbow.
    delay_step_s : float, optional
        The delay from one antenna to the next. The default is the system's rainbow. Zero is phase shifters
        alone, and cos(center_angle_rad)/(2·carrier_hz) removes the squint.

    Returns
    -------
    array, shape (n_subcarriers,)
        Angles from the array's axis; NaN where the lobe has moved past endfire. With `System(tx=)` it
        is the strongest direction within the coverage, and NaN if all directions are alike.

    Examples
    --------
    >>> angles_rad = rbdsp.beams.squint_rad(rbdsp.System(), center_angle_rad=np.pi / 6, delay_step_s=0)
    >>> round(float(np.degrees(np.ptp(angles_rad))), 2)
    0.14
    """
    if tx := _own_tx(system, center_angle_rad, delay_step_s):
        return _strongest_angles_rad(system, tx)
    psi = _phase_step(system, center_angle_rad, delay_step_s)
    index = np.arange(system.n_subcarriers)
    cosine = -(psi.first + psi.step * index) / (psi.first_per_u + psi.step_per_u * index)
    return np.where(np.abs(cosine) <= 1 + 1e-12, np.arccos(np.clip(cosine, -1, 1)), np.nan)


def beampattern(
    system: System,
    angle_rad: ArrayLike,
    *,
    center_angle_rad: float | None = None,
    delay_step_s: float | None = None,
) -> NDArray[np.float64]:
    """Each subcarrier's transmit power gain towards each angle, in the far field.

    Parameters
    ----------
    system : System
        The radar.
    angle_rad : float or array
        Angles from the array's axis, in [0, π].
    center_angle_rad : float, optional
        Where the phase shifters aim the carrier. The default is the system's rainbow.
    delay_step_s : float, optional
        The delay from one antenna to the next. The default is the system's rainbow. Zero is phase shifters
        alone, and cos(center_angle_rad)/(2·carrier_hz) removes the squint.

    Returns
    -------
    array, shape (n_subcarriers, *angle_rad.shape)
        The gain over one isotropic antenna of weight one. The paper's array reaches n_tx².

    Examples
    --------
    >>> int(rbdsp.beams.beampattern(rbdsp.System(), np.pi / 2).argmax())
    289
    """
    from rbdsp._echo.kernels import fill_beampattern  # Numba is slow to import

    angles_rad = _checked_angles(angle_rad)
    if _own_tx(system, center_angle_rad, delay_step_s):
        return _transmit_powers(system, angles_rad.ravel()).T.reshape(system.n_subcarriers, *angles_rad.shape)
    psi = _phase_step(system, center_angle_rad, delay_step_s)
    u = np.cos(angles_rad.ravel())
    pattern = np.empty((u.size, system.n_subcarriers))
    fill_beampattern(
        pattern, float(system.n_tx), psi.first + psi.first_per_u * u, psi.step + psi.step_per_u * u
    )
    return pattern.T.reshape(system.n_subcarriers, *angles_rad.shape)


def response(
    system: System, angle_rad: ArrayLike, range_m: ArrayLike | None = None
) -> NDArray[np.complex128]:
    """The complex gain from the transmitter to a reflector and back into each receive channel.

    It holds the antennas' places, delays, weights and patterns, but not the round trip from the origin.

    Parameters
    ----------
    system : System
        The radar.
    angle_rad : float or array
        Angles from the array's axis, in [0, π].
    range_m : float or array, optional
        Ranges, which broadcast with the angles. The default, and the paper's model, is the far field.

    Returns
    -------
    complex array, shape (..., n_rx, n_subcarriers)

    Examples
    --------
    >>> gains = rbdsp.beams.response(rbdsp.System(n_rx=2), [1.0, np.pi / 2])
    >>> gains.shape, round(float(np.abs(gains[1]).max()))
    ((2, 2, 579), 253)
    """
    from rbdsp._echo import Band, Response  # Numba is slow to import

    antennas, band = Response(checked_system(system)), Band.of_subcarriers(system)
    angles_rad, ranges_m = _checked_angles(angle_rad), None
    if range_m is not None:
        angles_rad, ranges_m = _broadcast(angles_rad, "range_m", range_m)
    gains = np.empty((angles_rad.size, system.n_rx, system.n_subcarriers), np.complex128)
    for some in _chunks(system, angles_rad.size):
        gains[some] = antennas.beams(
            angles_rad.flat[some], None if ranges_m is None else ranges_m.flat[some], band
        )
    return gains.reshape(*angles_rad.shape, *gains.shape[1:])


def hardware_settings(system: System) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The delay and the phase to set behind each transmit antenna.

    Antenna i's weight at the radio frequency f is exp(j·phases_rad[i] − j2π·f·delays_s[i]), so the phases
    also undo the turn that the delay lines give the carrier. Every delay exceeds the model's by
    `system.delay_offset_s`, which keeps it non-negative. `rbdsp.hardware.waveform` cancels that; with a
    waveform of your own, a calibration's range offset does. With `System(tx=)`, the sizes of its weights
    are the attenuators' settings, and a receiver with negative delays takes its own share of the offset.

    Parameters
    ----------
    system : System
        The radar.

    Returns
    -------
    delays_s : array, shape (n_tx,)
        The delays, of which none is negative.
    phases_rad : array, shape (n_tx,)
        The phases, in [0, 2π).

    Examples
    --------
    >>> delays_s, phases_rad = rbdsp.beams.hardware_settings(rbdsp.System())
    >>> (delays_s[[0, -1]] * 1e6).round(2)
    array([1.84, 0.  ])
    """
    weights, delays_s = Paths.of_array(checked_system(system).tx_array)
    cycles = (system.carrier_hz * delays_s + np.angle(weights) / (2 * np.pi)) % 1
    return delays_s, 2 * np.pi * (cycles % 1)  # twice: the first % rounds a tiny negative number up to 1


def _phase_step(system: System, center_angle_rad: float | None, delay_step_s: float | None) -> PhaseStep:
    if center_angle_rad is None:
        center_angle_rad = system.center_angle_rad
    if delay_step_s is None:
        delay_step_s = system.delay_step_s
    return PhaseStep.of(
        system,
        finite_number("delay_step_s", delay_step_s),
        finite_number("center_angle_rad", center_angle_rad, 0, math.pi),
    )


def _transmit_powers(system: System, angles_rad: NDArray) -> NDArray[np.float64]:
    """(n_angles, n_subcarriers), for any array."""
    from rbdsp._echo import Band, Response  # Numba is slow to import

    side, band = Response(system).tx, Band.of_subcarriers(system)
    powers = np.empty((len(angles_rad), system.n_subcarriers))
    for some in _chunks(system, len(angles_rad)):
        powers[some] = np.abs(side.gains(angles_rad[some], None, band)[0, :, 0]) ** 2
    return powers


def _strongest_angles_rad(system: System, tx: Array) -> NDArray[np.float64]:
    """Each subcarrier's peak within the coverage: the best of a grid, refined by a parabola."""
    low_rad, high_rad = system.coverage_rad
    step_rad = system.wavelength_m / (_STEPS_PER_LOBE * (tx.aperture_m + system.wavelength_m))
    if tx.pattern is not None:
        step_rad = min(step_rad, float(np.median(np.diff(tx.pattern[0]))))
    count = math.ceil((high_rad - low_rad) / step_rad) + 3
    if count * system.n_subcarriers > _MAX_GRID:
        raise ValueError(f"tx is too wide to search for its beams: {tx.aperture_m:g} m; is that in metres?")
    angles_rad, step_rad = np.linspace(low_rad, high_rad, count, retstep=True)
    powers = _transmit_powers(system, angles_rad)
    best = powers.argmax(axis=0)
    middle = best.clip(1, count - 2)
    before, top, after = np.take_along_axis(powers, middle + np.array([[-1], [0], [1]]), axis=0)
    bend = 2 * top - before - after
    place = middle + np.divide(after - before, 2 * bend, out=best - middle + 0.0, where=bend > 0)
    is_flat = np.ptp(powers, axis=0) <= 1e-6 * top
    return np.where(is_flat, np.nan, low_rad + step_rad * place.clip(0, count - 1))


def _own_tx(system: System, center_angle_rad: float | None, delay_step_s: float | None) -> Array | None:
    if checked_system(system).tx is not None and (center_angle_rad, delay_step_s) != (None, None):
        raise ValueError(
            "center_angle_rad and delay_step_s steer the paper's uniform array, and this system has its own "
            "tx; change that array's weights and delays_s instead"
        )
    return system.tx


def _chunks(system: System, count: int) -> list[slice]:
    widest = max(system.n_rx * system.n_subcarriers, system.n_tx, system.rx_array.n_antennas)
    length = max(1, _VALUES_AT_ONCE // widest)
    return [slice(first, first + length) for first in range(0, count, length)]


def _broadcast(angles_rad: NDArray, name: str, positive: ArrayLike) -> tuple[NDArray, ...]:
    values = finite_array(name, positive)
    if (values <= 0).any():
        raise ValueError(f"{name} must be above zero, got {values.min():g}")
    try:
        return np.broadcast_arrays(angles_rad, values)
    except ValueError:
        raise ValueError(
            f"angle_rad and {name} must broadcast, got shapes {angles_rad.shape} and {values.shape}"
        ) from None


def _checked_angles(angle_rad: ArrayLike) -> NDArray[np.float64]:
    angles_rad = finite_array("angle_rad", angle_rad)
    outside = angles_rad[(angles_rad < 0) | (angles_rad > math.pi)]
    if outside.size:
        raise ValueError(f"angle_rad must be in [0, π] radians, got {outside[0]:g}; is it in degrees?")
    return angles_rad
