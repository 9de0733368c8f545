"""Array gains vary slowly across a block, so a few frequencies stand for all of its subcarriers."""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from rbdsp.comm._antennas import longest_lead_s
from rbdsp.comm._band import BandPlan

_TOLERANCE = 1e-9


def block_nodes(plan: BandPlan, user: int, max_delay_s: float) -> tuple[NDArray, NDArray]:
    """A few offsets from the carrier, and the matrix (n_nodes, n_subcarriers) that interpolates from them.

    It reproduces a(θ, f)ᴴ·w(f) on every subcarrier, for any angle and any delays up to `max_delay_s`.
    """
    offset_hz = plan.subcarrier_hz(user)
    half_band_hz = (offset_hz[-1] - offset_hz[0]) / 2
    swing_rad = 2 * math.pi * half_band_hz * (max_delay_s + longest_lead_s(plan.system))
    # Chebyshev interpolation of exp(j·swing·x) on n nodes errs by at most 2·(swing/2)ⁿ/n!.
    n_nodes, log_error = 0, math.log(2)
    while n_nodes < len(offset_hz) and log_error > math.log(_TOLERANCE):
        n_nodes += 1
        log_error += math.log(max(swing_rad, _TOLERANCE) / (2 * n_nodes))
    if n_nodes == len(offset_hz):
        return offset_hz, np.eye(n_nodes)
    return offset_hz.mean() + half_band_hz * chebyshev.chebpts1(n_nodes), _basis(n_nodes, len(offset_hz))


@functools.lru_cache(maxsize=16)
def _basis(n_nodes: int, n_subcarriers: int) -> NDArray:
    at_nodes = chebyshev.chebvander(chebyshev.chebpts1(n_nodes), n_nodes - 1)
    at_subcarriers = chebyshev.chebvander(np.linspace(-1, 1, n_subcarriers), n_nodes - 1)
    return np.linalg.solve(at_nodes.T, at_subcarriers.T)
