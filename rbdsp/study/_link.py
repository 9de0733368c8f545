"""The rate that a study's users get from beams pointed at their estimated angles."""

import dataclasses
import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

import rbdsp
from rbdsp._model.checks import one_of
from rbdsp._model.system import System
from rbdsp.study import _statistics
from rbdsp.study._draws import Draw, trial_rng
from rbdsp.study._plan import Arrays, Row


@dataclasses.dataclass(frozen=True)
class Link:
    """A sweep's [channel]. The fields mean what they do in `rbdsp.track.closed_loop`."""

    rice_factor: float = math.inf
    n_scattered: int = 4
    max_excess_delay_s: float = 200e-9
    comm_snr_db: float = 0.0
    precoder: Literal["squint-free", "phase-only"] = "squint-free"
    perfect: Literal["channel", "angle", "subcarrier"] = "channel"

    def run(
        self, system: System, users: NDArray, angle_errors_rad: NDArray, seed: int, trials: range
    ) -> Arrays:
        """Means over the users. `angle_errors_rad` is (n_trials, n_snrs, n_users), and NaN for a miss."""
        plan = rbdsp.comm.BandPlan(system)
        phase_only = one_of("precoder", self.precoder, ("squint-free", "phase-only")) == "phase-only"
        scattering = {key: getattr(self, key) for key in ("rice_factor", "n_scattered", "max_excess_delay_s")}
        rates, perfect_rates = np.empty(angle_errors_rad.shape), np.empty(users.shape)
        for index, (trial, scene) in enumerate(zip(trials, users, strict=True)):
            rng = trial_rng(seed, trial, Draw.CHANNEL)
            for user, (angle_rad, range_m, velocity_mps, _) in enumerate(scene.tolist()):
                channel = rbdsp.comm.rician_channel(
                    plan, user, angle_rad, range_m, velocity_mps, rng=rng, **scattering
                )
                snr_db = self.comm_snr_db + 20 * math.log10(scene["range_m"].max() / range_m)
                errors_rad = angle_errors_rad[index, :, user].astype(float)
                aims_rad = angle_rad + np.nan_to_num(errors_rad)
                served = rbdsp.comm.steered_rate(channel, aims_rad, snr_db, phase_only=phase_only)
                rates[index, :, user] = np.where(np.isnan(errors_rad), 0, served)
                perfect_rates[index, user] = rbdsp.comm.perfect_rate(channel, snr_db, perfect=self.perfect)
        return {"rate": rates.mean(axis=2), "perfect_rate": perfect_rates.mean(axis=1)}


def summarise(rates: NDArray, perfect_rates: NDArray) -> Row:
    row = _statistics.columns("rate_bps_hz", _statistics.mean(rates))
    return row | _statistics.columns("loss_bps_hz", _statistics.mean(perfect_rates - rates))
