"""The transmit antennas as a link sees them: their places alone, and plane waves."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System


def require_isotropic(system: System) -> None:
    if system.tx is not None and system.tx.pattern is not None:
        raise ValueError(
            "the transmit antennas' pattern is tabulated over the radar's band, and the users' blocks lie "
            "outside it; for the link, give a system whose tx is an Array without the pattern, and put the "
            "antennas' gain into the paths' gains"
        )


def places_m(system: System) -> NDArray[np.float64]:
    """(n_tx, 2), from where a channel's paths start."""
    places = system.tx_array.positions_m
    return places - places[0] if system.tx is None else places


def leads_s(system: System, angle_rad: ArrayLike) -> NDArray[np.float64]:
    """How much sooner each antenna's wave reaches a far user: (*angle_rad.shape, n_tx)."""
    directions = np.stack([np.cos(angle_rad), np.sin(angle_rad)], axis=-1)
    return directions @ places_m(system).T / SPEED_OF_LIGHT_MPS


def longest_lead_s(system: System) -> float:
    """The most that `leads_s` gives at any angle."""
    return float(np.hypot(*places_m(system).T).max()) / SPEED_OF_LIGHT_MPS


def steered_gains(
    system: System, paths_rad: NDArray, aim_rad: NDArray, offset_hz: NDArray, phase_only: bool
) -> NDArray[np.complex128]:
    """The gain along paths (n, n_paths) of beams aimed at (n,), at each offset: (n, n_paths, n_offsets)."""
    ratio = 1 + offset_hz / system.carrier_hz
    aim_ratio = np.ones(1) if phase_only else ratio
    if system.tx is None:
        cycles = (np.cos(paths_rad)[..., None] * ratio - np.cos(aim_rad)[:, None, None] * aim_ratio) / 2
        return _geometric_sum(cycles, system.n_tx)
    along_s = leads_s(system, paths_rad)[:, :, None] * ratio[:, None]
    aimed_s = leads_s(system, aim_rad)[:, None, None] * aim_ratio[:, None]
    return np.exp(2j * np.pi * system.carrier_hz * (along_s - aimed_s)).sum(axis=-1)


def _geometric_sum(cycles: NDArray[np.float64], count: int) -> NDArray[np.complex128]:
    """Σ exp(j2π·i·cycles) over i < count."""
    cycles = cycles - np.rint(cycles)
    return count * np.sinc(count * cycles) / np.sinc(cycles) * np.exp(1j * np.pi * (count - 1) * cycles)
