"""The paper's semidefinite program in CVXPY, and root-MUSIC on its Toeplitz matrix in NumPy."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray


class Solution(NamedTuple):
    toeplitz: NDArray[np.complex128]
    objective: float
    iterations: int
    converged: bool


class Program:
    """min (ν/2)·(Tr U + Tr Toe) + ½‖X − Z‖² subject to [[U, Zᴴ], [Z, Toe]] ⪰ 0, for X of one shape."""

    def __init__(self, n_rx: int, rank: int) -> None:
        self._signal = cp.Parameter((n_rx, rank), complex=True)
        self._nu = cp.Parameter(nonneg=True)
        block = cp.Variable((rank + n_rx, rank + n_rx), hermitian=True)
        self._toeplitz = block[rank:, rank:]
        misfit = cp.sum_squares(self._signal - block[rank:, :rank])
        self._problem = cp.Problem(
            cp.Minimize(self._nu / 2 * cp.real(cp.trace(block)) + misfit / 2),
            [block >> 0, self._toeplitz[1:, 1:] == self._toeplitz[:-1, :-1]],
        )

    def solve(self, signal: NDArray, nu: float, **scs_options: Any) -> Solution:
        scale = float(np.linalg.norm(signal))  # SCS's tolerances are partly absolute
        self._signal.value, self._nu.value = signal / scale, nu / scale
        self._problem.solve(solver=cp.SCS, **scs_options)
        if self._toeplitz.value is None:
            raise RuntimeError(f"SCS found no solution: {self._problem.status}")
        return Solution(
            self._toeplitz.value * scale,
            float(self._problem.value) * scale**2,
            self._problem.solver_stats.num_iters,
            self._problem.status == cp.OPTIMAL,
        )


def signal_subspace(snapshots: NDArray, rank: int) -> NDArray[np.complex128]:
    """Y times its leading right singular vectors."""
    left, singular_values, _ = np.linalg.svd(snapshots.astype(np.complex128), full_matrices=False)
    return left[:, :rank] * singular_values[:rank]


def root_music_phases(matrix: NDArray, n_sources: int) -> NDArray[np.float64]:
    """The phase steps of a Hermitian matrix's strongest sources."""
    n = len(matrix)
    noise = np.linalg.eigh(matrix)[1][:, : n - n_sources]
    projector = noise @ noise.conj().T
    roots = np.roots([np.trace(projector, lag) for lag in range(n - 1, -n, -1)])
    # Fold each pair z, 1/z̄ inside the circle and take its mean: rounding may have split it sideways.
    folded = sorted((z / max(1, abs(z) ** 2) for z in roots), key=abs)
    phases_rad = np.zeros(n_sources)
    for k in range(min(n_sources, len(folded) // 2)):
        root = folded.pop()
        twin = folded.pop(int(np.argmin(np.abs(np.array(folded) - root))))
        phases_rad[k] = -np.angle(root + twin)
    return phases_rad
