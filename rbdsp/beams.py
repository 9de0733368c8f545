"""Steering vectors, beam squint, beampatterns, and the settings that make the rainbow in hardware."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._beamwidth import beamwidth_rad
from rbdsp._checks import finite_array, finite_number, whole_number
from rbdsp._model import PhaseStep, checked_system, phasor
from rbdsp._system import MAX_TX, System

__all__ = ["beampattern", "beamwidth_rad", "hardware_settings", "squint_rad", "steering_vector"]


def steering_vector(
    n_antennas: int, angle_rad: ArrayLike, frequency_ratio: ArrayLike = 1.0
) -> NDArray[np.complex128]:
    """exp(−jπ·i·frequency_ratio·cos θ) for antenna i, along a new last axis.

    `frequency_ratio` is the frequency over the carrier; it broadcasts with `angle_rad`.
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
    """Where each subcarrier's main lobe points; NaN where it has moved past endfire.

    The phase shifters aim the carrier at `center_angle_rad`, and the delay grows by `delay_step_s` from
    one antenna to the next. Each defaults to the system's rainbow. A step of 0 is phase shifters alone;
    cos(center_angle_rad)/(2·carrier_hz) removes the squint.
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
    """Each subcarrier's power gain towards each angle, (n_subcarriers, *angle_rad.shape); at most n_tx².

    The options are those of `squint_rad`.
    """
    from rbdsp._kernels import fill_beampattern  # Numba is slow to import, and only this needs it

    psi = _phase_step(system, center_angle_rad, delay_step_s)
    angles_rad = _checked_angles(angle_rad)
    u = np.cos(angles_rad.ravel())
    pattern = np.empty((u.size, system.n_subcarriers))
    fill_beampattern(
        pattern, float(system.n_tx), psi.first + psi.first_per_u * u, psi.step + psi.step_per_u * u
    )
    return pattern.T.reshape(system.n_subcarriers, *angles_rad.shape)


def hardware_settings(system: System) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """(delays_s, phases_rad) for each transmit antenna: delays from 0 upwards, phases in [0, 2π).

    Antenna i's weight at the radio frequency f is exp(j·phases_rad[i] − j2π·f·delays_s[i]), so the phases
    also undo the turn that the delay lines give the carrier. Every delay exceeds the model's by
    `system.delay_spread_s`, which keeps it non-negative. Cancel that by transmitting the pilots times
    exp(j2π·subcarrier_hz·delay_spread_s), or leave it to a calibration's range offset.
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
