"""Frames of a static scene, reduced to one or two numbers a subcarrier without loss."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.subcarriers import mirrored, subcarriers_of
from rbdsp._model.system import Domain, System

_ROUNDING = 1e-9  # a power this far below another is the arithmetic's, not the radio's


class Spectra:
    """Over the symbols, a subcarrier holds only its pilots and its mirror's, however the mixers err.

    Each of the two that is not zero or a multiple of the other makes a point. The first `n_lit` points are
    the pilots' own. What is left over is noise.

    Attributes
    ----------
    values, images : (n_frames, n_rx, n_points)
        The frames and their conjugates.
    pilots, pilot_images : (n_points,)
    noise : (n_frames, n_rx) or None
        The power of the noise in a point, away from the echo. It needs a symbol to spare.
    mean_noise : the same, with the phase noise that surrounds the echo
    """

    def __init__(self, system: System, pilots: NDArray, frames: Iterable[NDArray], domain: Domain) -> None:
        self._system, self._domain = system, domain
        pilots = pilots * (system.subcarrier_hz != 0)  # a DC offset lies there
        twins = mirrored(system, pilots)
        own = _unit_columns(pilots, pilots)
        other = _unit_columns(twins - own * (own.conj() * twins).sum(axis=0), twins)
        self._basis = np.stack([own, other])
        self._which, self.subcarriers = np.nonzero(self._basis.any(axis=1))
        self.n_lit = int(np.count_nonzero(self._which == 0))
        self.frequencies_hz = system.subcarrier_hz[self.subcarriers]
        self.pilots, self.pilot_images = (self._projected(each[:, np.newaxis])[0] for each in (pilots, twins))

        n_spare = len(pilots) - np.bincount(self.subcarriers, minlength=system.n_subcarriers)
        tells = (n_spare > 0) & (n_spare < len(pilots))
        values, images, spare = [], [], []
        for frame in frames:
            spectra = self._spectra(frame)
            values.append(self._projected(spectra))
            images.append(self._projected(mirrored(system, spectra)))
            for basis in self._basis[:, :, np.newaxis]:
                spectra = spectra - basis * (basis.conj() * spectra).sum(axis=0)
            spare.append((np.abs(spectra[..., tells]) ** 2).sum(axis=0))
        self.values, self.images = np.array(values), np.array(images)
        powers = np.mean(np.abs(self.values) ** 2, axis=2)
        self.least_noise = _ROUNDING * np.maximum(powers, _ROUNDING * powers.max(initial=1e-200))
        self.noise = self.mean_noise = None
        if 2 * tells.sum() >= self.n_lit:
            # The median of a sum of n exponentials is close to n − 1/3.
            self.noise = np.maximum(np.median(spare / (n_spare[tells] - 1 / 3), axis=2), self.least_noise)
            self.mean_noise = np.mean(spare / n_spare[tells], axis=2)

    def points_of(self, frame: NDArray) -> NDArray[np.complex128]:
        """(n_rx, n_points), of another frame with the same pilots."""
        return self._projected(self._spectra(frame))

    def noise_in(self, frame: int, residual: NDArray) -> NDArray[np.float64]:
        """(n_rx,): `noise`, or with no symbol to spare, the floor of a fit's residual."""
        return floor_of(residual, self.least_noise[frame]) if self.noise is None else self.noise[frame]

    def excess_in(self, frame: int, residual: NDArray, noise: NDArray) -> NDArray[np.float64]:
        """(n_rx,): a residual's energy beyond that of the noise. By chance it may be negative."""
        noise = noise if self.mean_noise is None else self.mean_noise[frame]
        return (np.abs(residual) ** 2).sum(axis=1) - noise * residual.shape[1]

    def _spectra(self, frame: NDArray) -> NDArray[np.complex128]:
        return frame if self._domain == "channel" else subcarriers_of(self._system, frame)

    def _projected(self, spectra: NDArray) -> NDArray[np.complex128]:
        return np.einsum("jlm,lrm->rjm", self._basis.conj(), spectra)[:, self._which, self.subcarriers]


def floor_of(residual: NDArray, least: NDArray) -> NDArray[np.float64]:
    """Each row's power, but for what fills only a few of its points."""
    return np.maximum(np.median(np.abs(residual) ** 2, axis=-1) / math.log(2), least)


def _unit_columns(columns: NDArray, before_cancelling: NDArray) -> NDArray[np.complex128]:
    powers, whole = ((np.abs(each) ** 2).sum(axis=0) for each in (columns, before_cancelling))
    return columns / np.sqrt(np.where(powers > _ROUNDING * whole, powers, np.inf))
