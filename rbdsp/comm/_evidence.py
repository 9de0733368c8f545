"""What one report says of a path: the chance of the measured powers, for each direction and level.

Side lobes count. They fall off steadily, so probes that all miss a strong path still hint at where it is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.system import System
from rbdsp.comm._hypotheses import Hypotheses, conditioned, densities, joined, reduced

MAX_BEAMS = 2048

_CELLS_PER_BEAM = 8
_BLUR_BEAMS = 0.1  # a near user, a wide band and the hardware's errors fill the pattern's nulls
_NULL_DEPTH = 0.5  # of the side lobes' mean gain: other paths fill the nulls further
_LEAST_STD_BEAMS = 0.07  # the ground's reflection pulls a measured direction to and fro
_LEVEL_STEP_DB = 2.0
_ABOVE_PROBES_DB = 25.0  # the most that a path may exceed every probe, each of which met only side lobes
# A new path is less likely, by e for each _UNMET_DB, the more it exceeds a flank that some probe met.
_FLANK_DB, _UNMET_DB = 4.0, 4.0
_MEASUREMENT_STD_DB = 1.2
_SIDE_LOBE_STD_DB = 3.5  # where side lobes give the power, other paths' side lobes add to it in any phase
_MAIN_LOBE_GAIN = 0.1  # twice the first side lobe
# The share and the mean size in dB of powers that are too high, from an unknown path, and too low, by fading.
_HIGH_OUTLIERS, _LOW_OUTLIERS = (0.12, 6.5), (0.03, 3.0)
_HIT_GAIN = 0.3  # that of two probes which straddle a path, less a little
_MAX_PEAKS = 6


class Pattern:
    """A beam's power gain against the distance in cosine from its aim, and a grid that resolves it."""

    def __init__(self, system: System) -> None:
        x, y = system.tx_array.positions_m.T / system.wavelength_m
        if len(x) < 2 or np.ptp(y) > 1 / 8:
            raise ValueError(
                f"a BeamManager needs two or more transmit antennas in a line along x, got {len(x)} that "
                f"spread over {np.ptp(y):.2g} wavelengths in y"
            )
        self.beam = min(0.5, (len(x) - 1) / (len(x) * float(np.ptp(x))))  # from the peak to the first null
        if self.beam * MAX_BEAMS < 2 - 1e-9:
            raise ValueError(f"a BeamManager handles at most {MAX_BEAMS} beams, got {2 / self.beam:.0f}")
        self.grid = np.linspace(-1, 1, round(2 * _CELLS_PER_BEAM / self.beam) + 1)
        self._apart = np.linspace(-2.5, 2.5, 5 * len(self.grid))
        gain = np.abs(sum(np.exp(2j * np.pi * place * self._apart) for place in x) / len(x)) ** 2
        self._gain = self._blurred(gain, _BLUR_BEAMS)
        envelope = self._blurred(np.where(gain < _MAIN_LOBE_GAIN, gain, _MAIN_LOBE_GAIN / 2), 0.5)
        self._gain = np.maximum(self._gain, _NULL_DEPTH * envelope)

    def _blurred(self, gain: NDArray, std_beams: float) -> NDArray[np.float64]:
        beams = (
            np.arange(-4 * _CELLS_PER_BEAM, 4 * _CELLS_PER_BEAM + 1) * np.diff(self._apart[:2]) / self.beam
        )
        bell = np.exp(-0.5 * (beams / std_beams) ** 2)
        return np.convolve(gain, bell / bell.sum(), "same")

    def gain(self, apart: NDArray) -> NDArray[np.float32]:
        return np.interp(apart, self._apart, self._gain).astype(np.float32)


class Finding(NamedTuple):
    odds: float  # the report's chance with the path, times the weights' sum, over its chance without
    hypotheses: Hypotheses
    power: NDArray[
        np.float32
    ]  # (2, n_probes), over the floor: all that it gives, and what its side lobes give
    shares: NDArray[np.float64]  # of each earlier hypothesis in the odds
    is_in_main_lobe: bool  # of some probe

    @property
    def level_db(self) -> float:
        return float(self.hypotheses["level_db"][0])


class Report:
    def __init__(self, pattern: Pattern, cosines: NDArray, power_db: NDArray, floor_db: float) -> None:
        self._pattern, self._cosines, self.floor_db = pattern, cosines, floor_db
        self._over_db = np.maximum(power_db - floor_db, 0).astype(np.float32)
        self._levels_db = np.arange(0, self._over_db.max() + _ABOVE_PROBES_DB, _LEVEL_STEP_DB)
        self._floor = np.outer([1, 0], np.ones(len(cosines))).astype(np.float32)

    def weigh(
        self, table: Hypotheses, others: list[Finding], least_db: float, scale: NDArray | float = 1
    ) -> Finding:
        """Tries a path above `least_db` on top of the others. `scale` multiplies its density on the grid."""
        explained = sum((other.power for other in others), self._floor)
        prior = densities(table, self._pattern.grid) * scale
        density = prior.sum(axis=0)
        cells = np.flatnonzero(density >= 1e-4 * density.max())
        grid, prior = self._pattern.grid[cells], prior[:, cells]
        levels_db = self._levels_db[self._levels_db >= min(least_db - self.floor_db, self._levels_db[-1])]
        levels = (10 ** (levels_db / 10)).astype(np.float32)
        gains = self._pattern.gain(self._cosines[:, None] - grid)
        side_gains = np.where(gains < _MAIN_LOBE_GAIN, gains, 0)

        power, side_lobes = (
            known[:, None, None] + levels[:, None] * gain[:, None]
            for known, gain in zip(explained, (gains, side_gains), strict=True)
        )
        log_ratio = _log_chance(self._over_db[:, None, None], power, side_lobes).sum(axis=0, dtype=np.float64)
        log_ratio -= _log_chance(self._over_db, *explained).sum()
        peak = log_ratio.max()
        ratio = np.exp(np.maximum(log_ratio - peak, -500))

        level_prior = self._level_chances(table)[:, -len(levels) :]
        posterior = prior * (level_prior @ ratio) + 1e-300
        level_db = prior * ((level_prior * levels_db) @ ratio) / posterior
        total = posterior.sum()
        posterior /= total
        power = (posterior * 10 ** (level_db / 10)).sum(axis=0).astype(np.float32)
        return Finding(
            total * math.exp(min(peak, 500)),
            self._peaks(table, grid, posterior, level_db + self.floor_db),
            np.stack([gains @ power, side_gains @ power]),
            posterior.sum(axis=1),
            bool((gains @ posterior.sum(axis=0)).max() > _HIT_GAIN),
        )

    def _level_chances(self, table: Hypotheses) -> NDArray[np.float64]:
        """(n_hypotheses, n_levels). An infinite deviation marks a new path."""
        std_db = table["level_std_db"][:, None]
        change_db = self._levels_db + self.floor_db - table["level_db"][:, None]
        bells = np.exp(-0.5 * (change_db / std_db) ** 2)
        unmet_db = (self._levels_db - self._over_db.max() - _FLANK_DB).clip(0)
        new = np.exp(-unmet_db / _UNMET_DB) / len(self._levels_db)
        return np.where(np.isinf(std_db), new, bells * _LEVEL_STEP_DB / (math.sqrt(2 * math.pi) * std_db))

    def _peaks(self, table: Hypotheses, grid: NDArray, posterior: NDArray, level_db: NDArray) -> Hypotheses:
        """Each hypothesis again for each of the posterior's largest peaks."""
        density = posterior.sum(axis=0)
        valleys = np.flatnonzero((density[1:-1] < density[:-2]) & (density[1:-1] <= density[2:])) + 1
        edges = np.array([0, *valleys, len(grid)])
        least_variance, found = (_LEAST_STD_BEAMS * self._pattern.beam) ** 2, []
        for peak in np.argsort(-np.add.reduceat(density, edges[:-1]))[:_MAX_PEAKS]:
            part = slice(edges[peak], edges[peak + 1])
            weight = posterior[:, part].sum(axis=1) + 1e-300
            shares = posterior[:, part] / weight[:, None]
            cosine = shares @ grid[part]
            variance = (shares * (grid[part] - cosine[:, None]) ** 2).sum(axis=1) + least_variance
            found.append(conditioned(table, cosine, variance))
            found[-1]["weight"], found[-1]["level_db"] = weight, (shares * level_db[:, part]).sum(axis=1)
        return reduced(joined(found), self._pattern.beam / 2)


def _log_chance(measured_db: NDArray, power: NDArray, side_lobes: NDArray) -> NDArray[np.float32]:
    excess_db = measured_db - 10 * np.log10(power)
    variance = _MEASUREMENT_STD_DB**2 + _SIDE_LOBE_STD_DB**2 * side_lobes / power
    (high_share, high_db), (low_share, low_db) = _HIGH_OUTLIERS, _LOW_OUTLIERS
    usual = np.exp(np.maximum(-0.5 * excess_db**2 / variance, -60)) / np.sqrt(2 * math.pi * variance)
    high, low = (
        math.log(high_share / high_db) - excess_db / high_db,
        math.log(low_share / low_db) + excess_db / low_db,
    )
    return np.log((1 - high_share - low_share) * usual + np.exp(np.minimum(high, low)))
