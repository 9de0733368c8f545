"""Steering vectors, beam squint, beampatterns, and the settings that make the rainbow in hardware."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.beamwidth import beamwidth_rad
from rbdsp._model.checks import finite_array, finite_number, whole_number
from rbdsp._model.paths import PhaseStep, checked_system, phasor
from rbdsp._model.system import MAX_TX, System

__all__ = ["beampattern", "beamwidth_rad", "hardware_settings", "squint_rad", "steering_vector"]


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
    cosine, ratio = np.cos(_checked_angles(angle_rad)), finite_array("frequency_ratio", frequency_ratio)
    if (ratio <= 0).any():
        raise ValueError(f"frequency_ratio must be above zero, got {ratio.min():g}")
    try:
        step = np.asarray(cosine * ratio / 2)
    except ValueError:
        raise ValueError(
            f"angle_rad and frequency_ratio must broadcast, got shapes {cosine.shape} and {ratio.shape}"
        ) from None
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
        Angles from the array's axis; NaN where the lobe has moved past endfire.

    Examples
    --------
    >>> angles_rad = rbdsp.beams.squint_rad(rbdsp.System(), center_angle_rad=np.pi / 6, delay_step_s=0)
    >>> round(float(np.degrees(np.ptp(angles_rad))), 2)
    0.14
    """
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
    """Each subcarrier's power gain towards each angle, in the far field.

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
        The gain over one antenna, which is at most n_tx².

    Examples
    --------
    >>> int(rbdsp.beams.beampattern(rbdsp.System(), np.pi / 2).argmax())
    289
    """
    from rbdsp._echo.kernels import fill_beampattern  # Numba is slow to import, and only this needs it

    psi = _phase_step(system, center_angle_rad, delay_step_s)
    angles_rad = _checked_angles(angle_rad)
    u = np.cos(angles_rad.ravel())
    pattern = np.empty((u.size, system.n_subcarriers))
    fill_beampattern(
        pattern, float(system.n_tx), psi.first + psi.first_per_u * u, psi.step + psi.step_per_u * u
    )
    return pattern.T.reshape(system.n_subcarriers, *angles_rad.shape)


def hardware_settings(system: System) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The delay and the phase to set behind each transmit antenna.

    Antenna i's weight at the radio frequency f is exp(j·phases_rad[i] − j2π·f·delays_s[i]), so the phases
    also undo the turn that the delay lines give the carrier. Every delay exceeds the model's by
    `system.delay_offset_s`, which keeps it non-negative. `rbdsp.hardware.waveform` cancels that; with a
    waveform of your own, a calibration's range offset does.

    Parameters
    ----------
    system : System
        The radar.

    Returns
    -------
    delays_s : array, shape (n_tx,)
        The delays, of which the shortest is zero.
    phases_rad : array, shape (n_tx,)
        The phases, in [0, 2π).

    Examples
    --------
    >>> delays_s, phases_rad = rbdsp.beams.hardware_settings(rbdsp.System())
    >>> (delays_s[[0, -1]] * 1e6).round(2)
    array([1.84, 0.  ])
    """
    antenna = np.arange(checked_system(system).n_tx)
    delays_s: NDArray = antenna * system.delay_step_s
    delays_s -= delays_s.min()
    cycles = (system.carrier_hz * delays_s - antenna * math.cos(system.center_angle_rad) / 2) % 1
    return delays_s, 2 * np.pi * (cycles % 1)  # twice: the first % rounds a tiny negative number up to 1


def _phase_step(system: System, center_angle_rad: float | None, delay_step_s: float | None) -> PhaseStep:
    checked_system(system)
    if center_angle_rad is None:
        center_angle_rad = system.center_angle_rad
    if delay_step_s is None:
        delay_step_s = system.delay_step_s
    return PhaseStep.of(
        system,
        finite_number("delay_step_s", delay_step_s),
        finite_number("center_angle_rad", center_angle_rad, 0, math.pi),
    )


def _checked_angles(angle_rad: ArrayLike) -> NDArray[np.float64]:
    angles_rad = finite_array("angle_rad", angle_rad)
    outside = angles_rad[(angles_rad < 0) | (angles_rad > math.pi)]
    if outside.size:
        raise ValueError(f"angle_rad must be in [0, π] radians, got {outside[0]:g}; is it in degrees?")
    return angles_rad
