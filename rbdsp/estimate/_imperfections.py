"""What is known of the real hardware, as the C core takes it: departures from the design."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_number
from rbdsp._model.paths import checked_delays, per_antenna, phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp.beams import hardware_settings

# The search starts from the designed beam, so the real one must keep this share of its amplitude.
_LEAST_LIKENESS = 0.6
_NEUTRAL = {"pitch_scale": 1, "tx_image_gain": 0, "angle_std_rad": 0, "range_std_m": 0, "misfit": 0}


class ChannelCalibration(Protocol):
    @property
    def channel_gains(self) -> NDArray[np.complexfloating]: ...
    @property
    def range_offset_m(self) -> float: ...


def imperfections(
    system: System,
    delays_s: ArrayLike | None,
    phases_rad: ArrayLike | None,
    calibration: ChannelCalibration | None,
) -> dict[str, Any]:
    """The arguments of rbdsp._core.Plan that describe the hardware."""
    delay_error_s = phase_error_rad = channel_gains = None
    range_offset_m = 0.0
    if calibration is not None:
        channel_gains, range_offset_m = _checked_calibration(system, calibration)
    if delays_s is not None or phases_rad is not None:
        delay_error_s, phase_error_rad = _transmit_errors(system, delays_s, phases_rad)
        # A delay that every antenna shares is only a longer round trip.
        range_offset_m += delay_error_s.mean() * SPEED_OF_LIGHT_MPS / 2
        delay_error_s -= delay_error_s.mean()
        if system.tx is None:
            _check_likeness(system, delay_error_s, phase_error_rad)
    return {
        "delay_error_s": delay_error_s,
        "phase_error_rad": phase_error_rad,
        "channel_gains": channel_gains,
        "range_offset_m": range_offset_m,
        "calibration": _surveyed(system, calibration),
    }


def _surveyed(system: System, calibration: object) -> dict[str, Any]:
    """What a calibration knows beyond one gain for each channel and a delay."""
    known = {
        name: value
        for name, neutral in _NEUTRAL.items()
        if (value := getattr(calibration, name, neutral)) != neutral
    }
    shapes = {
        "tx_gains": (system.n_tx,),
        "tx_delays_s": (system.n_tx,),
        "band_response": (system.n_rx, system.n_subcarriers),
        "noise_powers": (system.n_rx,),
        "image_gains": (system.n_rx,),
    }
    for name, shape in shapes.items():
        if (value := getattr(calibration, name, None)) is None:
            continue
        if np.shape(value) != shape:
            raise ValueError(
                f"calibration.{name} must have shape {shape} for this system, got {np.shape(value)}; "
                f"was it measured on another?"
            )
        known[name] = np.array(value)
    return known


def _checked_calibration(system: System, calibration: ChannelCalibration) -> tuple[NDArray, float]:
    if not (hasattr(calibration, "channel_gains") and hasattr(calibration, "range_offset_m")):
        raise ValueError(
            f"calibration must be an rbdsp.hardware.Calibration, got {type(calibration).__name__}"
        )
    gains = per_antenna("calibration.channel_gains", calibration.channel_gains, system.n_rx, np.complex128)
    if not ((np.abs(gains) > 1e-17) & (np.abs(gains) < 1e17)).all():
        raise ValueError(f"calibration.channel_gains must be neither zero nor huge, got {gains}")
    return gains, finite_number("calibration.range_offset_m", calibration.range_offset_m)


def _transmit_errors(
    system: System, delays_s: ArrayLike | None, phases_rad: ArrayLike | None
) -> tuple[NDArray, NDArray]:
    """Each antenna's delay, and phase at the carrier, beyond the design's."""
    designed_s, designed_rad = hardware_settings(system)
    delay_error_s = (
        np.zeros(system.n_tx) if delays_s is None else checked_delays(system, delays_s) - designed_s
    )
    set_rad = designed_rad if phases_rad is None else per_antenna("phases_rad", phases_rad, system.n_tx)
    turns = (set_rad - designed_rad) / (2 * np.pi) - system.carrier_hz * delay_error_s
    return delay_error_s, np.angle(phasor(turns))


def _check_likeness(system: System, delay_error_s: NDArray, phase_error_rad: NDArray) -> None:
    offsets_hz = np.linspace(system.subcarrier_hz[0], system.subcarrier_hz[-1], 9)[:, np.newaxis]
    likeness = np.abs(phasor(phase_error_rad / (2 * np.pi) - offsets_hz * delay_error_s).mean(axis=1)).min()
    if likeness < _LEAST_LIKENESS:
        raise ValueError(
            f"delays_s and phases_rad do not form the system's rainbow: they keep {likeness:.0%} of its "
            f"amplitude, and {_LEAST_LIKENESS:.0%} is needed. A delay also turns the carrier, so give both, "
            f"as in rbdsp.beams.hardware_settings"
        )
