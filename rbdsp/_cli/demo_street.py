"""The demo's street, as a 5G NR radio sees it in one frame."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from rbdsp import hardware, pilots, simulate
from rbdsp._model.system import System
from rbdsp._model.targets import targets
from rbdsp.estimate import Estimator

# After integration, in the order of their angles.
MOVER_SNRS_DB = {"car": 55, "walker": 25, "cyclist": 37}
_WALL_SNRS_DB = (62, 48, 70, 55, 45, 66, 52, 58)
_LEAKAGE_OVER_NOISE = 1000  # in each sample
_N_SYMBOLS = 64

DESCRIPTION = (
    f"A 5G NR radio at 28 GHz, 16 x 2 antennas, 792 subcarriers: one frame of {_N_SYMBOLS} symbols.\n"
    f"After integration: {', '.join(f'a {name} at {db} dB' for name, db in MOVER_SNRS_DB.items())},\n"
    f"among leakage and {len(_WALL_SNRS_DB)} walls of up to {max(_WALL_SNRS_DB)} dB."
)


@dataclasses.dataclass(frozen=True)
class Street:
    system: System
    movers: NDArray[np.void]
    walls: NDArray[np.void]
    found: NDArray[np.void]


def observe(rng: np.random.Generator) -> Street:
    system = hardware.nr_system("120khz-100mhz", n_tx=16, n_rx=2, coverage_rad=np.radians([30, 150]))
    sent = np.tile(pilots.qpsk(system), (_N_SYMBOLS, 1))
    movers = targets(np.radians([62, 95, 124]), [34, 18, 27], [14, -3.5, -7])
    walls = targets(np.radians([41, 48, 73, 84, 101, 112, 133, 139]), [21, 44, 52, 40, 57, 46, 47, 16])
    everything = np.concatenate([movers, walls])
    for one, snr_db in zip(everything.reshape(-1, 1), [*MOVER_SNRS_DB.values(), *_WALL_SNRS_DB], strict=True):
        size = 10 ** (snr_db / 20) / np.linalg.norm(simulate.echo(system, one, sent))
        one["gain"] *= size * np.exp(2j * np.pi * rng.random())
    leakage_gain = math.sqrt(_LEAKAGE_OVER_NOISE / (system.n_tx * system.n_subcarriers))
    frame = simulate.Radio(system, leakage_gain=leakage_gain).echo(everything, sent, 1.0, rng)
    estimator = Estimator(system, pilots=sent, max_range_m=65, max_speed_mps=40, reject_static=True)
    return Street(system, movers, walls, estimator(frame))
