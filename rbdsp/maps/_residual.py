"""What a frame holds beyond the targets that were found in it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.paths import Paths, checked_delays, checked_system, per_antenna
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, Domain, System
from rbdsp._model.targets import checked_targets
from rbdsp.beams import hardware_settings
from rbdsp.maps._frame import checked_frame, without_static

if TYPE_CHECKING:
    from rbdsp._echo import Frame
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
    domain: Domain = "samples",
    symbol_times_s: ArrayLike | None = None,
) -> NDArray[np.complex64]:
    """A frame less the echoes of the targets found in it. After a good fit, only noise is left.

    Parameters
    ----------
    system : System
        The radar. Its `model` decides which echo is subtracted.
    samples : array_like, shape (n_symbols, n_rx, fft_size)
        One frame, with the cyclic prefix removed. A channel's last axis is n_subcarriers.
    found : ndarray, shape (n_targets,)
        The estimator's points for that frame, before any grouping.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        What was sent. The default is one symbol of ones.
    preceding, reject_static, background, calibration, delays_s, phases_rad, domain, symbol_times_s
        What the `Estimator` was given.

    Returns
    -------
    ndarray of complex64, of the frame's shape
        The residual, with the background and the channels' gains and images taken out. A channel that the
        calibration leaves out is zero.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(1.0, 150.0, 40.0), noise_power=1.0, rng=0)
    >>> left = rbdsp.maps.residual(system, samples, rbdsp.estimate.ml(system, samples))
    >>> round(float(np.mean(abs(left) ** 2)))
    1
    """
    from rbdsp._echo import Frame, echo_model  # loads Numba, which the maps alone do not need
    from rbdsp.hardware import Calibration

    sent, is_channel = (
        Frame.checked(checked_system(system), pilots, preceding, symbol_times_s),
        domain == "channel",
    )
    known = Calibration(np.ones(system.n_rx)) if calibration is None else calibration
    users = checked_targets(found, "found")
    transmitter = _transmitter(system, known, delays_s, phases_rad)
    if system.model == "physical":  # a cable's delay leaves the wavefront's curvature alone
        transmitter = transmitter.delayed(2 * known.range_offset_m / SPEED_OF_LIGHT_MPS)
    elif calibration is not None:
        users["range_m"] = (users["range_m"] + known.range_offset_m) % system.max_range_m
    model = echo_model(system, transmitter, pitch_scale=known.pitch_scale, domain=domain)

    frame = checked_frame("samples", samples, system, len(sent.pilots), is_channel)
    if background is not None:
        frame -= checked_frame("background", background, system, len(frame), is_channel)
    gains = per_antenna("channel_gains", known.channel_gains, system.n_rx, np.complex128)
    if known.image_gains is not None:
        images = known.image_gains[:, None]
        frame -= images * (_image(system, frame) if is_channel else frame.conj())
        gains *= 1 - np.abs(known.image_gains) ** 2
    frame /= gains[:, None]
    for channels, filtered in _as_received(system, known, sent):
        echoes = np.zeros_like(frame)
        model.add_echoes(echoes, users, filtered)
        frame[:, channels] -= echoes[:, channels]
    if known.noise_powers is not None:
        frame[:, np.isinf(known.noise_powers)] = 0
    if reject_static:
        frame = without_static(system, frame, sent.pilots, is_channel)
    return frame.astype(np.complex64)


def _transmitter(
    system: System, known: "Calibration", delays_s: ArrayLike | None, phases_rad: ArrayLike | None
) -> Paths:
    delays, phases = hardware_settings(system)
    if delays_s is not None:
        chosen_s = checked_delays(system, delays_s)
        delays, phases = chosen_s, phases + 2 * np.pi * system.carrier_hz * (chosen_s - delays)
    if phases_rad is not None:
        phases = per_antenna("phases_rad", phases_rad, system.n_tx)
    amplitudes, delays = Paths.of_transmitter(system, delays, phases)
    if known.tx_gains is not None:
        amplitudes *= per_antenna("tx_gains", known.tx_gains, system.n_tx, np.complex128)
    if known.tx_delays_s is not None:
        delays = delays + per_antenna("tx_delays_s", known.tx_delays_s, system.n_tx)
    return Paths(amplitudes, delays)


def _as_received(system: System, known: "Calibration", sent: "Frame") -> list[tuple[slice, "Frame"]]:
    """The symbols as each channel sees them, with the transmitter's image and through the filters."""

    def through(response: NDArray | float) -> "Frame":
        pilots, preceding = (
            None if grid is None else (grid + known.tx_image_gain * _image(system, grid)) * response
            for grid in (sent.pilots, sent.preceding)
        )
        assert pilots is not None
        return sent._replace(pilots=pilots, preceding=preceding)

    if known.band_response is None:
        return [(slice(None), through(1.0))]
    if known.band_response.shape[1] != system.n_subcarriers:
        raise ValueError(
            f"the calibration has {known.band_response.shape[1]} subcarriers, and the system "
            f"{system.n_subcarriers}"
        )
    return [(slice(r, r + 1), through(response)) for r, response in enumerate(known.band_response)]


def _image(system: System, grid: NDArray) -> NDArray:
    """The conjugate signal's subcarriers. The integer grid's lowest has no partner."""
    unpaired = round(2 * system.carrier_index) - (system.n_subcarriers - 1)
    image = np.zeros_like(grid)
    image[..., unpaired:] = grid[..., unpaired:][..., ::-1].conj()
    return image
