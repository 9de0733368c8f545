"""Where the fit starts: the pitch, each channel's delay and gain, and whether the cables are in order."""

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from rbdsp._echo import Response
from rbdsp._model.paths import Paths, phasor
from rbdsp.hardware._survey.model import Setup

_PITCH_SCALES = (0.75, 1.3)
_OVERSAMPLING = 4  # of the grids of delay, pitch and angle, over what the band and the aperture resolve
_TIE = 1e-3  # of a score: where the data do not tell, the design's pitch and the shortest delay win
_COHERENT_WEIGHT = 0.25  # the channels' phases tell the pitch too, but not if they are out of order
_CLEARLY_BETTER = 3  # times less unexplained, before another order of the cables is believed
_ORDINARY_MISFIT = 0.03  # of the channels' phases, before the pitch is fitted


class Match(NamedTuple):
    """Each frame on each channel against the design's echo, with a delay for each channel."""

    pitch_scale: float
    delays_s: NDArray[np.float64]
    gains: NDArray[np.complex128]  # (n_frames, n_rx)
    shares: NDArray[np.float64]  # (n_frames, n_rx): of the energy, explained

    @property
    def cosines(self) -> NDArray[np.complex128]:
        return np.sqrt(self.shares) * np.sign(self.gains)

    @property
    def score(self) -> float:
        coherent = np.linalg.norm(self.cosines, 2) ** 2
        return float(self.shares.sum() + _COHERENT_WEIGHT * coherent) * (1 - _TIE * abs(self.pitch_scale - 1))


def match(setup: Setup, values: NDArray, places: NDArray[np.void], lines: Paths, pitch_scale: float) -> Match:
    spectra = setup.spectra
    beams = setup.beams(Response(setup.system, lines, pitch_scale), places["angle_rad"], places["range_m"])
    echoes = beams * spectra.pilots
    own, seen = ((np.abs(each) ** 2).sum(axis=2) + 1e-150 for each in (echoes, values))
    products = values * echoes.conj()
    delays_s = np.array(
        [
            _best_delay(setup, products[:, r] / np.sqrt(own * seen)[:, r, np.newaxis])[0]
            for r in range(values.shape[1])
        ]
    )
    gains = (products * phasor(np.outer(delays_s, spectra.frequencies_hz))).sum(axis=2) / own
    return Match(pitch_scale, delays_s, gains, np.abs(gains) ** 2 * own / seen)


def best_match(setup: Setup, values: NDArray, places: NDArray[np.void], lines: Paths) -> Match:
    step = 1 / (_OVERSAMPLING * _aperture_wavelengths(setup))
    low, high = (round((edge - 1) / step) for edge in _PITCH_SCALES)
    matches = (match(setup, values, places, lines, 1 + index * step) for index in range(low, high + 1))
    return max(matches, key=lambda each: each.score)


def locate(
    setup: Setup, response: Response, through_radio: NDArray, values: NDArray, range_m: float
) -> tuple[float, float, float]:
    """(angle_rad, range_m, share of the energy) of the strongest reflector in one frame, on a grid.

    `through_radio` multiplies the beams, and `range_m` is a guess that sets the wavefront's curvature.
    """
    count = math.ceil(math.pi * _OVERSAMPLING * _aperture_wavelengths(setup))
    system, best = setup.system, (0.0, math.pi / 2, range_m)
    if system.tx_array.pattern is not None or system.rx_array.pattern is not None:
        count = max(count, 720)  # a table's beams may be far narrower than its antennas' places suggest
    for angles_rad in np.array_split(np.linspace(0, math.pi, count + 1), 1 + count // 64):
        echoes = setup.beams(response, angles_rad, np.full(len(angles_rad), range_m)) * through_radio
        for angle_rad, echo in zip(angles_rad, echoes, strict=True):
            size = np.linalg.norm(echo) * np.linalg.norm(values) + 1e-150
            delay_s, share = _best_delay(setup, (values * echo.conj()).sum(axis=0, keepdims=True) / size)
            best = max(best, (share, angle_rad, range_m + delay_s * system.spacing_hz * system.max_range_m))
    return best[1], best[2], best[0]


def channel_order(
    setup: Setup, found: Match, places: NDArray[np.void], used: NDArray, live: NDArray
) -> NDArray:
    """The antenna that each channel is cabled to, from how the channels' phases turn with the angle."""
    system, designed = setup.system, np.arange(setup.system.n_rx)
    if len(live) < 2 or len(used) < 3:  # any two places fit some other order
        return designed
    best_left, best = math.inf, designed
    design_left = math.inf
    for pitch_scale in {1.0, found.pitch_scale}:
        # Each antenna's phase against each other's, over the band that the place lights.
        beams, model_beams = (
            setup.beams(
                Response(system, setup.lines, scale), places["angle_rad"][used], places["range_m"][used]
            )
            for scale in (pitch_scale, found.pitch_scale)
        )
        phases, model_phases = (
            np.sign((b * b[:, live[:1]].conj()).sum(axis=2)) for b in (beams, model_beams)
        )
        seen = (np.sign(found.gains[used]) * model_phases)[:, live]
        seen = seen * seen[:, :1].conj()
        for first in designed:  # the antenna of the first live channel
            agreement = np.abs(seen.T @ (phases * phases[:, [first]].conj()).conj()) ** 2 / len(used) ** 2
            others = np.delete(designed, first)
            rows, columns = scipy.optimize.linear_sum_assignment(agreement[1:, others], maximize=True)
            left = (1 - agreement[1:, others][rows, columns]).sum()
            if first == live[0]:
                design_left = min(design_left, (1 - agreement[np.arange(len(live)), live])[1:].sum())
            if left < best_left:
                best_left, best = left, designed.copy()
                best[live] = first, *others[columns]
    return best if design_left > _CLEARLY_BETTER * (best_left + _ORDINARY_MISFIT) else designed


def _aperture_wavelengths(setup: Setup) -> float:
    system = setup.system
    return 1 + (system.tx_array.aperture_m + system.rx_array.aperture_m) / system.wavelength_m


def _best_delay(setup: Setup, products: NDArray) -> tuple[float, float]:
    """(delay_s, energy): where the rows (n, n_points), each turned by a delay and summed, are largest."""
    system, spectra = setup.system, setup.spectra
    rows = np.zeros((len(products), _OVERSAMPLING << (system.n_subcarriers - 1).bit_length()), complex)
    rows[:, spectra.subcarriers[: spectra.n_lit]] = products[:, : spectra.n_lit]
    energies = (np.abs(np.fft.ifft(rows, norm="forward")) ** 2).sum(axis=0)
    turns = np.fft.fftfreq(len(energies))
    best = np.argmax(energies * (1 - _TIE * np.abs(turns)))
    return turns[best] / system.spacing_hz, float(energies[best])
