"""Which frames and channels show the reflector, and cabling that a calibration cannot mend."""

import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo import Response
from rbdsp._model.paths import Paths
from rbdsp.hardware._survey import findings, start
from rbdsp.hardware._survey.model import Setup
from rbdsp.hardware._survey.spectra import floor_of

LEAST_SNR = 100  # of a frame or a channel; noise alone gives about 10
LEAST_SHARE = 0.3  # of a frame, for the design's echo: two pairs of swapped antennas in 16 leave this
_CLEARLY_BETTER = 1.3  # a score, before the transmitter is called reversed


def usable(setup: Setup, found: start.Match) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The frames whose reflector is about where it is listed, and the channels that show it."""
    spectra = setup.spectra
    noise = floor_of(spectra.values, spectra.least_noise) if spectra.noise is None else spectra.noise
    snrs = (np.abs(spectra.values) ** 2).sum(axis=2) / noise
    explained = found.shares * snrs
    signal = np.maximum(snrs - spectra.values.shape[2], explained)
    is_seen = explained >= LEAST_SHARE * signal
    live = np.flatnonzero((explained * is_seen).sum(axis=0) > LEAST_SNR + 3 * len(snrs))
    explained, signal = explained[:, live].sum(axis=1), signal[:, live].sum(axis=1)
    return np.flatnonzero((explained > LEAST_SNR) & (explained >= LEAST_SHARE * signal)), live


def check_cabling(
    setup: Setup, places: NDArray[np.void], found: start.Match, used: NDArray, live: NDArray
) -> None:
    """Refuse what a calibration cannot mend."""
    system, lines, spectra, _ = setup
    is_lost = 2 * len(used) < len(places)
    if is_lost or len(live) < system.n_rx:
        conjugated = start.best_match(setup, spectra.images, places, lines).shares.mean(axis=0)
        swapped = np.flatnonzero(
            conjugated > np.maximum(LEAST_SHARE, _CLEARLY_BETTER * found.shares.mean(axis=0))
        )
        if swapped.size:
            raise ValueError(
                f"I and Q are swapped on receive channel {', '.join(map(str, swapped))}, so that its "
                f"spectrum is reversed; conjugate those samples"
            )
    if len(used) < len(places):
        backwards = setup._replace(lines=Paths(lines.amplitudes[::-1], lines.delays_s[::-1]))
        other = start.best_match(backwards, spectra.values, places, backwards.lines)
        is_better = other.shares.sum() > _CLEARLY_BETTER * found.shares.sum()
        if is_better and len(usable(setup, other)[0]) >= max(len(places) - 1, len(used) + 1):
            raise ValueError(
                "the transmit antennas are in reversed order, or the places' angles are measured from the "
                "wrong end of the array, or the places are listed in the opposite order to the frames"
            )
    if is_lost:
        frame = int(np.setdiff1d(np.arange(len(places)), used)[0])
        angle_rad, range_m = places[frame].tolist()[:2]
        strongest = np.argmax((np.abs(spectra.values[frame]) ** 2).sum(axis=1)) == np.arange(system.n_rx)
        through = np.outer(strongest, spectra.pilots)
        values = spectra.values[frame] * strongest[:, np.newaxis]
        *place, share = start.locate(setup, Response(system, lines), through, values, range_m)
        hint = "check the pilots, the system and where the frames start, and subtract a background"
        if share > LEAST_SHARE and abs(place[0] - angle_rad) > system.angle_resolution_rad / 8:
            hint = (
                f"place {frame} is listed at {math.degrees(angle_rad):.2f}°, but its frame's strongest "
                f"echo is near {math.degrees(place[0]):.1f}°; check the list, its order and the background"
            )
        raise ValueError(
            f"only {len(used)} of {len(places)} frames hold a reflector, 20 dB above the noise, where it is "
            f"listed; {hint}"
        )
    order = start.channel_order(setup, found, places, used, live)
    if (order != np.arange(system.n_rx)).any():
        raise ValueError(findings.order_message(order.tolist(), live.tolist()))
