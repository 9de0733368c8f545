"""Section IV-B (2): the scheme for a receive array."""

import functools
import math
import threading
import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import one_of
from rbdsp._model.system import System
from rbdsp.paper import _steps
from rbdsp.paper._inputs import checked_count, checked_frame, checked_half_width

_ROUNDING = 1e-6  # a singular value this far under the largest is the rounding of complex64
_NOISE_MARGIN = 1.1  # noise's singular values stray a few per cent beyond their asymptotic edges
_SOLVER = {"solver": "SCS", "eps": 1e-9, "max_iters": 2000, "warm_start": False}


def ma1o(
    system: System,
    samples: ArrayLike,
    pilots: ArrayLike | None = None,
    n_targets: int | None = None,
    *,
    half_width: int | None = None,
    angle_method: Literal["anm", "root_music"] = "anm",
) -> NDArray[np.void]:
    """The paper's scheme for several antennas and one symbol, equations (38) to (42).

    Parameters
    ----------
    system : System
        With more receive antennas than there are users.
    samples : array_like of complex, shape (1, n_rx, fft_size)
        One symbol without its cyclic prefix. The symbol's axis may be left out.
    pilots : array_like of complex, shape (1, n_subcarriers), optional
        What was sent. The default is the paper's, all ones.
    n_targets : int, optional
        How many users to report. By default, the number of singular values of the samples above the noise.
    half_width : int, optional
        As in `sa1o`.
    angle_method : {"anm", "root_music"}
        "anm" is the paper's choice, the atomic norm of (39). With ten antennas it misplaces users under
        0.12 apart in cos θ, even without noise. "root_music", which the paper names as an alternative, works
        on the samples themselves.

    Returns
    -------
    numpy.ndarray, shape (n_found,)
        Targets as from `rbdsp.targets`, by ascending angle.

    Examples
    --------
    >>> system = rbdsp.System(n_rx=10)
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(np.radians([70, 110]), 150, 400), None, 1.0, 0)
    >>> np.degrees(rbdsp.paper.ma1o(system, samples)["angle_rad"]).round(2)
    array([ 70., 110.])
    """
    frame, grid = checked_frame("ma1o", system, samples, pilots)
    n_targets = checked_count(n_targets, min(system.n_rx, system.fft_size) - 1)
    half_width = checked_half_width(system, half_width)
    one_of("angle_method", angle_method, ("anm", "root_music"))
    snapshots, found = frame[0], []  # Y_r
    cosines = _cosines(snapshots, n_targets, angle_method)  # (39)
    steering = np.exp(-1j * np.pi * np.outer(np.arange(system.n_rx), cosines))
    for angle_rad, echo in zip(np.arccos(cosines), np.linalg.pinv(steering) @ snapshots, strict=True):  # (40)
        center = int(np.abs(np.cos(system.codebook_rad) - math.cos(angle_rad)).argmin())
        peak = int(np.abs(_steps.spectrum(system, echo)).argmax())
        fraction = _steps.fractional_doppler(system, echo, _steps.around(peak, half_width))  # (41)
        shifted = _steps.rotated_peak(system, echo[None], fraction, peak)  # the paper's k_(c+i)
        half = system.fft_size // 2
        doppler = (shifted - center + half) % system.fft_size - half + fraction  # (42)
        center = _steps.nearest_sent(system, grid, center)
        found.append(_steps.target(system, echo, grid[0], center, angle_rad, doppler))  # (28) to (30)
    return _steps.by_angle(found)


def _cosines(snapshots: NDArray, n_targets: int | None, angle_method: str) -> NDArray[np.float64]:
    n_rx, n_samples = snapshots.shape
    left, singular, _ = np.linalg.svd(snapshots, full_matrices=False)
    if n_targets is None:
        # Those of noise alone lie between σ·|√N − √N_r| and σ·(√N + √N_r).
        spread = (n_samples**0.5 + n_rx**0.5) / max(abs(n_samples**0.5 - n_rx**0.5), 1)
        floor = max(_NOISE_MARGIN * spread * singular[-1], _ROUNDING * singular[0])
        n_targets = int((singular > floor).sum())
    if n_targets == 0 or singular[0] == 0:
        return np.empty(0)
    singular = singular / singular[0]  # the solver's tolerances are partly absolute
    if angle_method == "root_music":
        return _root_music((left * singular) @ left.conj().T, n_targets)
    noise_power = np.mean(singular[n_targets:] ** 2) / n_samples
    problem, signal, nu, toeplitz = _program(n_rx, n_targets, threading.get_ident())
    signal.value = left[:, :n_targets] * singular[:n_targets]  # Y_r·D_Y,1
    nu.value = math.sqrt(noise_power * n_rx * math.log(n_rx))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # at the cap, it is still usable
        problem.solve(**_SOLVER)
    return _root_music(toeplitz.value, n_targets)


@functools.lru_cache(maxsize=32)
def _program(n_rx: int, rank: int, _thread: int) -> tuple[Any, Any, Any, Any]:
    """(39), divided by ν and with Y_r·D_Y,1 − Z_s = ν·misfit, which keeps it well scaled at any SNR."""
    import cvxpy as cp

    signal, nu = cp.Parameter((n_rx, rank), complex=True), cp.Parameter(nonneg=True)
    misfit = cp.Variable((n_rx, rank), complex=True)
    block = cp.Variable((rank + n_rx, rank + n_rx), hermitian=True)  # [[U_s, Z_sᴴ], [Z_s, Toe(z)]]
    toeplitz = block[rank:, rank:]
    problem = cp.Problem(
        cp.Minimize(cp.real(cp.trace(block)) / 2 + nu / 2 * cp.sum_squares(misfit)),
        [block >> 0, toeplitz[1:, 1:] == toeplitz[:-1, :-1], block[rank:, :rank] == signal - nu * misfit],
    )
    return problem, signal, nu, toeplitz


def _root_music(matrix: NDArray, count: int) -> NDArray[np.float64]:
    """cos θ of the `count` steering vectors that span most of a Hermitian matrix, such as Toe(z)."""
    noise_space = np.linalg.eigh(matrix)[1][:, :-count]
    projector = noise_space @ noise_space.conj().T
    roots = np.roots([np.trace(projector, lag) for lag in range(len(matrix) - 1, -len(matrix), -1)])
    # Roots come in pairs z and 1/z̄. Those nearest the unit circle are the users.
    nearest = sorted(roots, key=lambda root: -min(abs(root), 1 / (abs(root) or 1)))
    cosines: list[float] = []
    while nearest and len(cosines) < count:
        root = nearest.pop(0)
        twin = nearest.pop(int(np.abs(np.array(nearest) * root.conj() - 1).argmin())) if nearest else root
        cosines.append(-np.angle(root + twin) / np.pi)
    return np.array(cosines)
