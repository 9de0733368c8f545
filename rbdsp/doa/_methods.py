"""Atomic norm minimisation and root-MUSIC."""

import math
import warnings
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import one_of, positive_number, whole_number
from rbdsp._model.targets import Flag
from rbdsp.doa._native import Solver
from rbdsp.doa._result import Directions, warn_of_flags
from rbdsp.doa._snapshots import check_energy, checked_count, checked_snapshots

_Sources = list[tuple[float, float, int]]
_Statistics = tuple[float, int, float, float, float]

_MAX_ITERATIONS = 1_000_000
# An unexplained share of the signal below this is put down to calibration, not to a coherent source.
_LEAST_COHERENT_SHARE = 0.01
# Extra sources are real if they leave only this share of that. Fitting a calibration error, they leave more.
_COHERENT_MISFIT_SHARE = 0.01
_MOST_COHERENT_EXTRAS = 8


@overload
def anm(
    snapshots: ArrayLike,
    n_sources: int | None = ...,
    spacing: float = ...,
    *,
    solver: Literal["native", "cvxpy"] = ...,
    noise_power: float | None = ...,
    regularization: float | None = ...,
    polish: bool = ...,
    max_iterations: int | None = ...,
    n_rx: int | None = ...,
    full_output: Literal[False] = ...,
) -> NDArray[np.float64]: ...
@overload
def anm(
    snapshots: ArrayLike,
    n_sources: int | None = ...,
    spacing: float = ...,
    *,
    solver: Literal["native", "cvxpy"] = ...,
    noise_power: float | None = ...,
    regularization: float | None = ...,
    polish: bool = ...,
    max_iterations: int | None = ...,
    n_rx: int | None = ...,
    full_output: Literal[True],
) -> Directions: ...
def anm(
    snapshots: ArrayLike,
    n_sources: int | None = None,
    spacing: float = 0.5,
    *,
    solver: Literal["native", "cvxpy"] = "native",
    noise_power: float | None = None,
    regularization: float | None = None,
    polish: bool = True,
    max_iterations: int | None = None,
    n_rx: int | None = None,
    full_output: bool = False,
) -> NDArray[np.float64] | Directions:
    """Find directions of arrival on a uniform linear array by atomic norm minimisation (ANM).

    ANM searches a continuum of angles, and keeps the whole aperture when the sources are coherent.

    Parameters
    ----------
    snapshots : complex array, shape (n_rx, n_snapshots)
        One row for each of 2 to 1024 antennas, in their order along the array.
    n_sources : int, optional
        Fewer than the antennas. By default the sources are counted, which needs `noise_power` or at least as
        many snapshots as antennas. The antennas' noise powers may differ by a few dB.
    spacing : float
        The distance between antennas, in wavelengths. Past 0.5, each angle is the alias nearest broadside.
    solver : {"native", "cvxpy"}
        The C solver, or the semidefinite program in CVXPY, which is hundreds of times slower.
    noise_power : float, optional
        The variance of the noise in one sample, averaged over the antennas. By default it is estimated.
    regularization : float, optional
        The program's weight ν on the atomic norm, in the units of the samples. By default it follows the
        noise and the weakest source.
    polish : bool
        Remove the bias that ν causes, by weighted subspace fitting from the program's angles.
    max_iterations : int, optional
        The default is 100, and 50 more for each source; with CVXPY, 20 000.
    n_rx : int, optional
        Confirms the number of rows. Without it, more than 32 rows with fewer columns are refused as
        transposed.
    full_output : bool
        Return a `Directions`, whose flags take the place of the warning.

    Returns
    -------
    float64 array, shape (n_sources,), or Directions
        The angles in radians from the array's axis, ascending.

    Warns
    -----
    AngleWarning
        If an angle should not be trusted.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> steering = np.exp(-1j * np.pi * np.outer(np.arange(8), np.cos(np.radians([50, 120]))))
    >>> signals, noise = (rng.normal(size=(rows, 200, 2)) @ [1, 1j] for rows in (2, 8))
    >>> np.degrees(rbdsp.doa.anm(steering @ signals + 0.1 * noise)).round()
    array([ 50., 120.])
    """
    one_of("solver", solver, ("native", "cvxpy"))
    spacing = _checked_spacing(spacing)
    noise = 0.0 if noise_power is None else positive_number("noise_power", noise_power)
    nu = 0.0 if regularization is None else positive_number("regularization", regularization)
    cap = 0 if max_iterations is None else whole_number("max_iterations", max_iterations, 1, _MAX_ITERATIONS)
    array = checked_snapshots(snapshots, n_rx)
    count = checked_count(n_sources, array.shape, noise > 0)
    native = _load(array, count)
    if not count:
        count = _count(native, len(array), noise)
    if solver == "cvxpy" and count:
        native.solve(count, True, noise, 0, nu)
        return _report(*_solve_with_cvxpy(native, array, count, spacing, noise, cap, polish), full_output)
    if count:
        native.solve(count, True, noise, 0, nu, cap, polish)
    angles_rad = None if full_output else native.trusted_angles(spacing)
    if angles_rad is not None:
        return angles_rad
    return _report(native.sources(spacing), native.statistics(), full_output)


@overload
def root_music(
    snapshots: ArrayLike,
    n_sources: int | None = ...,
    spacing: float = ...,
    *,
    subarrays: int | None = ...,
    noise_power: float | None = ...,
    n_rx: int | None = ...,
    full_output: Literal[False] = ...,
) -> NDArray[np.float64]: ...
@overload
def root_music(
    snapshots: ArrayLike,
    n_sources: int | None = ...,
    spacing: float = ...,
    *,
    subarrays: int | None = ...,
    noise_power: float | None = ...,
    n_rx: int | None = ...,
    full_output: Literal[True],
) -> Directions: ...
def root_music(
    snapshots: ArrayLike,
    n_sources: int | None = None,
    spacing: float = 0.5,
    *,
    subarrays: int | None = None,
    noise_power: float | None = None,
    n_rx: int | None = None,
    full_output: bool = False,
) -> NDArray[np.float64] | Directions:
    """Find directions of arrival on a uniform linear array by root-MUSIC.

    Parameters
    ----------
    snapshots : complex array, shape (n_rx, n_snapshots)
        One row for each of 2 to 1024 antennas, in their order along the array.
    n_sources : int, optional
        Fewer than the antennas. By default the sources are counted, which needs `noise_power` or at least as
        many snapshots as antennas. The antennas' noise powers may differ by a few dB.
    spacing : float
        The distance between antennas, in wavelengths. Past 0.5, each angle is the alias nearest broadside.
    subarrays : int, optional
        Coherent sources need forward-backward smoothing over this many subarrays, and each one past the
        first costs an antenna of aperture. By default it smooths only where that fits the data better; 1
        never smooths.
    noise_power : float, optional
        The variance of the noise in one sample, averaged over the antennas. By default it is estimated.
    n_rx : int, optional
        Confirms the number of rows. Without it, more than 32 rows with fewer columns are refused as
        transposed.
    full_output : bool
        Return a `Directions`, whose flags take the place of the warning.

    Returns
    -------
    float64 array, shape (n_sources,), or Directions
        The angles in radians from the array's axis, ascending.

    Warns
    -----
    AngleWarning
        If an angle should not be trusted.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> steering = np.exp(-1j * np.pi * np.outer(np.arange(8), np.cos(np.radians([50, 120]))))
    >>> signals, noise = (rng.normal(size=(rows, 200, 2)) @ [1, 1j] for rows in (2, 8))
    >>> np.degrees(rbdsp.doa.root_music(steering @ signals + 0.1 * noise)).round()
    array([ 50., 120.])
    """
    spacing = _checked_spacing(spacing)
    noise = 0.0 if noise_power is None else positive_number("noise_power", noise_power)
    array = checked_snapshots(snapshots, n_rx)
    count = checked_count(n_sources, array.shape, noise > 0)
    native = _load(array, count)
    if not count:
        count = _count(native, len(array), noise)
    smoothing = 0 if subarrays is None else whole_number("subarrays", subarrays, 1, len(array) - count)
    if count:
        native.solve(count, False, noise, smoothing)
    angles_rad = None if full_output else native.trusted_angles(spacing)
    if angles_rad is not None:
        return angles_rad
    return _report(native.sources(spacing), native.statistics(), full_output)


def _checked_spacing(spacing: float) -> float:
    plainly_right = type(spacing) is float and 0 < spacing < math.inf  # the full check takes 5% of a call
    return spacing if plainly_right else positive_number("spacing", spacing)


def _load(snapshots: NDArray, n_sources: int) -> Solver:
    native = Solver(snapshots, n_sources or len(snapshots) - 1)
    if not 1e-200 < native.energy < 1e200:
        check_energy(snapshots, n_sources)
    return native


def _count(native: Solver, n_rx: int, noise: float) -> int:
    """The eigenvalues above the noise, or more if it takes coherent sources to explain their subspace."""
    rank = native.solve(0, True, noise)
    _, first_misfit, fits_noise = native.fit()
    if not fits_noise and first_misfit > _LEAST_COHERENT_SHARE:
        # Beyond this, atoms have as many unknowns as the subspace has numbers, and fit anything.
        identifiable = (2 * rank * n_rx - 1) // (2 * rank + 1)
        for count in range(rank + 1, min(identifiable, rank + _MOST_COHERENT_EXTRAS + 1)):
            native.solve(count, True, noise)
            _, misfit, fits_noise = native.fit()
            if fits_noise or misfit < _COHERENT_MISFIT_SHARE * first_misfit:
                return count
    return rank


def _solve_with_cvxpy(
    native: Solver, snapshots: NDArray, count: int, spacing: float, noise: float, cap: int, polish: bool
) -> tuple[_Sources, _Statistics]:
    """Solves afresh, with the rank and the ν that `native` last used."""
    from rbdsp.doa import _reference

    rank, nu = native.fit()[0], native.statistics()[2]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # reported as a flag
        solution = _reference.Program(len(snapshots), rank).solve(
            _reference.signal_subspace(snapshots, rank), nu, eps=1e-8, max_iters=cap or 20_000
        )
    phases_rad = _reference.root_music_phases(solution.toeplitz, count)
    native.solve(count, True, noise, polish=polish, start_rad=phases_rad)
    limit = 0 if solution.converged else Flag.ITERATION_LIMIT.value
    sources = [(angle, std, flags | limit) for angle, std, flags in native.sources(spacing)]
    return sources, (native.statistics()[0], solution.iterations, nu, solution.objective, math.nan)


def _report(
    sources: _Sources, statistics: _Statistics, full_output: bool
) -> NDArray[np.float64] | Directions:
    angles_rad, stds_rad, flags = zip(*sources, strict=True) if sources else ((), (), ())
    if full_output:
        return Directions(np.array(angles_rad), np.array(stds_rad), np.array(flags, np.int64), *statistics)
    if any(flags):
        warn_of_flags(sources)
    return np.array(angles_rad)
