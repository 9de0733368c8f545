"""A rainbow for hardware whose delays are limited, and what the limit costs."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbdsp._model.checks import finite_number
from rbdsp._model.paths import checked_system
from rbdsp._model.system import System
from rbdsp.design._assessment import Assessment, assess
from rbdsp.design._delays import Rainbow
from rbdsp.design._words import parting_snr_db, size

_MAX_DELAY_S = 1e-3  # far beyond any delay line or prefix; a larger number is in another unit


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Proposal:
    """What `propose` found. `print` says what is lost against delays of any length.

    Attributes
    ----------
    system : System
        With the proposed delays and weights. `rbdsp.beams.hardware_settings` gives what to set.
    max_delay_s : float
        The limit.
    needed_delay_s : float
        The longest delay of the rainbow that uses all the antennas fully.
    beam_loss_db : float
        How far the weakest beam, towards its own direction, falls below that rainbow's, out and back.
    limited, unlimited : Assessment
        Of `system`, and of that rainbow.

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-50mhz", n_tx=4, coverage_rad=np.radians([30, 150]))
    >>> round(rbdsp.design.propose(system, 100e-9).needed_delay_s * 1e9)
    57
    """

    system: System
    max_delay_s: float
    needed_delay_s: float
    beam_loss_db: float
    limited: Assessment
    unlimited: Assessment

    def __str__(self) -> str:
        need = f"A full rainbow over this coverage needs delays of {self.needed_delay_s * 1e9:.4g} ns"
        if self.needed_delay_s <= self.max_delay_s:
            return f"{need}, which the hardware has: nothing is lost."
        band_hz = self.system.bandwidth_hz
        if self.max_delay_s:
            need += f", or {band_hz * self.needed_delay_s / self.max_delay_s / 1e6:.4g} MHz with these"
        n_beams = 1 + band_hz * np.array([self.max_delay_s, self.needed_delay_s])
        lines = [
            f"{need}. Delays of {self.max_delay_s * 1e9:.4g} ns part the band into "
            f"about {n_beams[0]:.1f} beams in place of {n_beams[1]:.1f}, and the weakest "
            f"subcarrier loses {self.beam_loss_db:.1f} dB towards its own direction.",
            f"{'':<30}{'proposed':>10}{'full rainbow':>14}",
        ]
        ours, theirs = _figures(self.limited), _figures(self.unlimited)
        return "\n".join(lines + [f"{label:<30}{ours[label]:>10}{theirs[label]:>14}" for label in ours])


def propose(
    system: System,
    max_delay_s: float,
    pilots: ArrayLike | None = None,
    *,
    snr_db: float = 30.0,
    range_m: float | None = None,
    max_range_m: float | None = None,
) -> Proposal:
    """Choose the delays and phases that make the best rainbow over the coverage with limited delays.

    Each frequency is given a direction, from the coverage's low edge to its high one, and the weakest gain of
    any frequency towards its own direction is maximised. The antennas' places and the weights' sizes stay,
    and their pattern plays no part. A receiver that adds its antennas gets a rainbow too. The search is
    local, from several starts, and repeats exactly on one machine.

    Parameters
    ----------
    system : System
        The radar, with the paper's arrays or any others.
    max_delay_s : float
        The longest delay that the hardware has. All delays lie between zero and it.
    pilots, snr_db, range_m, max_range_m
        As for `assess`. They change only the comparison.

    Returns
    -------
    Proposal

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-50mhz", n_tx=4, coverage_rad=np.radians([30, 150]))
    >>> bool(rbdsp.design.propose(system, 20e-9).system.tx.delays_s.max() <= 20e-9)
    True
    """
    if finite_number("max_delay_s", max_delay_s, 0) > _MAX_DELAY_S:
        raise ValueError(
            f"max_delay_s must be at most {_MAX_DELAY_S:g} s, got {max_delay_s:g}; is it in seconds?"
        )
    arrays = {"tx": checked_system(system).tx_array}
    if system.rx_array.combine:
        arrays["rx"] = system.rx_array
    rainbows = {side: Rainbow(system, array) for side, array in arrays.items() if array.n_antennas > 1}
    if not rainbows:
        raise ValueError("delays shape a beam only with several antennas that add, and this system has none")

    full: dict[str, Any] = {side: rainbow.best_array(math.inf) for side, rainbow in rainbows.items()}
    unlimited = assess(
        system.replace(**full), pilots, snr_db=snr_db, range_m=range_m, max_range_m=max_range_m
    )
    needed_s = max(rainbow.needed_delay_s for rainbow in rainbows.values())
    if needed_s <= max_delay_s:
        return Proposal(unlimited.system, max_delay_s, needed_s, 0.0, unlimited, unlimited)

    short: dict[str, Any] = {side: rainbow.best_array(max_delay_s) for side, rainbow in rainbows.items()}
    limited = assess(system.replace(**short), pilots, snr_db=snr_db, range_m=range_m, max_range_m=max_range_m)
    loss = math.prod(
        each.weakest_gain(full[side]) / each.weakest_gain(short[side]) for side, each in rainbows.items()
    )
    return Proposal(limited.system, max_delay_s, needed_s, 10 * math.log10(loss), limited, unlimited)


def _figures(assessment: Assessment) -> dict[str, str]:
    users = assessment.users
    return {
        "median gain over the band": f"{np.median(users['gain_db']):z.1f} dB",
        "least gain over the band": f"{users['gain_db'].min():z.1f} dB",
        "angle resolution": size(np.median(users["angle_width_rad"]), "°"),
        "range resolution": size(np.median(users["range_width_m"]), " m"),
        f"bound on angle at {assessment.snr_db:g} dB": size(np.median(users["angle_std_rad"]), "°"),
        f"bound on range at {assessment.snr_db:g} dB": size(np.median(users["range_std_m"]), " m"),
        "SNR to rule out other angles": size(round(parting_snr_db(users["rival_match"].max()), 0), " dB"),
    }
