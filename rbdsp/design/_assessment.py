"""What an array can see, how exactly, and what it confuses."""

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.array_gain import gain_scale
from rbdsp._model.checks import finite_number, pilot_grid, positive_number
from rbdsp._model.paths import checked_system
from rbdsp._model.system import System
from rbdsp._model.targets import targets
from rbdsp.bounds import crb
from rbdsp.design._ambiguity import Echoes, best_offset_m, half_power_edges, half_power_width, peaks
from rbdsp.design._words import verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS_A_BEAM = 4  # a lobe's top is then missed by 5% at most
_COARSEST_STEP_RAD = math.radians(0.5)
_MAX_VALUES = 1 << 25  # angles × channels × subcarriers: 256 MiB, and 1 GiB while they are compared
_MAX_TERMS = 1 << 34  # angles × antennas × subcarriers
_N_USERS = 13, 61  # the fewest and the most
_WORK = 1 << 25  # users × angles × subcarriers: a few seconds
_USUAL_REACH = 1 / 8  # of the unambiguous range
_MAX_SNR_DB = 200

_USER_DTYPE = np.dtype(
    [
        (name, "f8")
        for name in (
            *("angle_rad", "gain_db", "angle_std_rad", "range_std_m"),
            *("angle_width_rad", "range_width_m", "ridge_width_rad", "ridge_length_m"),
            *("rival_match", "rival_angle_rad", "rival_offset_m", "range_lobe_match", "range_lobe_m"),
            *("outside_match", "outside_angle_rad", "outside_gain_db"),
        )
    ]
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """What `assess` found. `print` gives it in words.

    The *match* of two echoes is their squared correlation, from 0 to 1. Widths are where it falls to a half.

    Attributes
    ----------
    system, snr_db, range_m
        What was judged.
    angles_rad : array, shape (n_angles,)
        A fine grid, which goes on beyond the coverage.
    beams_db : array, shape (n_angles, n_subcarriers)
        The two-way gain, with all channels added, over that of two isotropic antennas at the same power.
    gain_db : array, shape (n_angles,)
        The same over the whole band.
    users : structured array, shape (n_users,)
        Lone users across the coverage, one of them where the gain is least. Beside `angle_rad` and `gain_db`:
        `angle_std_rad` and `range_std_m` are the bound. `angle_width_rad` is the resolution at the user's
        range, and `range_width_m` at its angle. `ridge_width_rad` is the resolution in angle at the most
        misleading range, which changes by `ridge_length_m` over that width. `rival_match` belongs to the
        highest other lobe in the coverage, at `rival_angle_rad` and `rival_offset_m` farther.
        `outside_match`, `outside_angle_rad` and `outside_gain_db` are of the highest one outside, and
        `range_lobe_match` and `range_lobe_m` of the highest at the user's own angle. Where there is no such
        lobe, the match is 0 and the rest NaN.
    matches : array, shape (n_users, n_angles)
        Each user's match with each angle, at the most misleading range.
    offsets_m, middle_matches : arrays, shapes (n_offsets,) and (n_angles, n_offsets)
        Offsets in range, and the middle user's match with each angle and offset.

    Examples
    --------
    >>> assessment = rbdsp.design.assess(rbdsp.hardware.nr_system("120khz-50mhz", n_tx=8))
    >>> round(float(np.degrees(np.median(assessment.users["angle_width_rad"]))))
    19
    >>> assessment.figure().savefig("array.png")
    """

    system: System
    snr_db: float
    range_m: float
    angles_rad: NDArray[np.float64]
    beams_db: NDArray[np.float32]
    gain_db: NDArray[np.float64]
    users: NDArray[np.void]
    matches: NDArray[np.float64]
    offsets_m: NDArray[np.float64]
    middle_matches: NDArray[np.float32]

    def __str__(self) -> str:
        return "\n".join(verdict(self.system, self.users, self.snr_db, self.range_m))

    def figure(self) -> "Figure":
        """Draw the beams, the gain, the bound and the ambiguities.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from rbdsp.design._figure import draw

        return draw(**vars(self))


def assess(
    system: System,
    pilots: ArrayLike | None = None,
    *,
    snr_db: float = 30.0,
    range_m: float | None = None,
    max_range_m: float | None = None,
) -> Assessment:
    """Judge a system's antennas by their gain, their bound and their ambiguities over the coverage.

    Velocity is taken as known, as it nearly is in a frame of several symbols.

    Parameters
    ----------
    system : System
        The radar, with the paper's arrays or any others.
    pilots : array, shape (n_symbols, n_subcarriers), optional
        Only their power on each subcarrier counts. By default it is even.
    snr_db : float
        For the bound: the SNR after integration of a user at the coverage's median gain. The same user at
        another angle is as much stronger or weaker as the gain there.
    range_m : float, optional
        The users' range, which matters in the near field of the physical model. The default is half of
        `max_range_m`, or else an eighth of the unambiguous range.
    max_range_m : float, optional
        The range that will be searched. Places that differ by more cannot be confused.

    Returns
    -------
    Assessment

    Examples
    --------
    >>> sparse = rbdsp.Array(np.arange(8) * 0.0107)  # a wavelength apart
    >>> system = rbdsp.System(28e9, 120e3, 64, coverage_rad=(0.6, 2.5), tx=rbdsp.Array([0]), rx=sparse)
    >>> round(float(rbdsp.design.assess(system).users["rival_match"].max()), 2)
    1.0
    """
    powers = np.mean(np.abs(pilot_grid(pilots, checked_system(system).n_subcarriers)) ** 2, axis=0)
    if not 0 < powers.max() < math.inf:
        raise ValueError("pilots must have some power, and a finite one")
    amplitudes = np.sqrt(powers / powers.mean() * gain_scale(system))  # so that a power is a gain
    snr_db = finite_number("snr_db", snr_db, -_MAX_SNR_DB, _MAX_SNR_DB)
    max_offset_m = math.inf if max_range_m is None else positive_number("max_range_m", max_range_m)
    if range_m is None:
        range_m = _USUAL_REACH * system.max_range_m if max_range_m is None else max_offset_m / 2
    range_m = positive_number("range_m", range_m)

    angles_rad = _angle_grid(system)
    echoes = Echoes(system, amplitudes, angles_rad, range_m, max_offset_m)
    is_covered = (angles_rad >= system.coverage_rad[0]) & (angles_rad <= system.coverage_rad[1])
    if not (usual_energy := np.median(echoes.energies[is_covered])) > 0:
        raise ValueError("the antennas send or receive nothing over most of the coverage")
    with np.errstate(divide="ignore"):
        gain_db = 10 * np.log10(echoes.energies / system.n_subcarriers)
        beams_db = 10 * np.log10(np.sum(np.abs(echoes.channels) ** 2, axis=1))

    chosen = _user_indices(echoes, np.flatnonzero(is_covered))
    users, matches = np.zeros(chosen.size, _USER_DTYPE), np.empty((chosen.size, angles_rad.size))
    for user, best, index in zip(users, matches, chosen.tolist(), strict=True):
        place = targets(angles_rad[index], range_m)
        (bound,) = crb(system, place, amplitudes, usual_energy / 10 ** (snr_db / 10), domain="channel")
        user["angle_rad"], user["gain_db"] = angles_rad[index], gain_db[index]
        user["angle_std_rad"], user["range_std_m"] = bound["angle_rad"], bound["range_m"]
        best[:] = _fill_ambiguities(user, echoes, index, is_covered)
        user["outside_gain_db"] = np.interp(user["outside_angle_rad"], angles_rad, gain_db)
    middle = echoes.matches(chosen[chosen.size // 2])
    return Assessment(system, snr_db, range_m, angles_rad, beams_db, gain_db, users, matches, *middle)


def _fill_ambiguities(user: np.void, echoes: Echoes, index: int, is_covered: NDArray) -> NDArray:
    """Returns the user's best match with each angle."""
    offsets_m, match = echoes.matches(index)
    best = peaks(match)
    user["angle_width_rad"] = half_power_width(echoes.angles_rad, match[:, np.abs(offsets_m).argmin()], index)
    user["ridge_width_rad"] = half_power_width(echoes.angles_rad, best, index)
    first_m, last_m = (best_offset_m(offsets_m, match[edge]) for edge in half_power_edges(best, index))
    user["ridge_length_m"] = last_m - first_m
    user["range_width_m"], in_range = echoes.in_range(index)
    user["range_lobe_match"], _, user["range_lobe_m"] = in_range
    rival = echoes.rival_in_angle(index, best, is_covered)
    user["rival_match"], user["rival_angle_rad"], user["rival_offset_m"] = rival
    user["outside_match"], user["outside_angle_rad"], _ = echoes.rival_in_angle(index, best, ~is_covered)
    return best


def _angle_grid(system: System) -> NDArray[np.float64]:
    """The half plane, or as much of it as the patterns span, with points on the coverage's edges."""
    arrays = system.tx_array, system.rx_array
    top_hz = system.carrier_hz + system.subcarrier_hz[-1]
    n_wavelengths = (
        sum(array.aperture_m for array in arrays) / system.wavelength_m * top_hz / system.carrier_hz
    )
    step_rad = min(_COARSEST_STEP_RAD, 1 / (_POINTS_A_BEAM * max(n_wavelengths, 1)))
    (low_rad, high_rad), first_rad, last_rad = system.coverage_rad, 0.0, math.pi
    for table_rad, _ in (array.pattern for array in arrays if array.pattern is not None):
        step_rad = min(step_rad, float(np.median(np.diff(table_rad))))
        first_rad, last_rad = max(first_rad, table_rad[0]), min(last_rad, table_rad[-1])
    edges_rad = min(first_rad, low_rad), low_rad, high_rad, max(last_rad, high_rad)
    counts = np.ceil(np.diff(edges_rad) / step_rad).astype(int) + 1
    counts[1] = max(counts[1], _N_USERS[1])
    n_values = int(counts.sum()) * system.n_subcarriers
    if n_values * system.n_rx > _MAX_VALUES or n_values * sum(a.n_antennas for a in arrays) > _MAX_TERMS:
        raise ValueError(
            f"this system is too large to assess: it takes {counts.sum()} angles, and angles × subcarriers "
            f"may be {_MAX_VALUES:.2g} over the channels and {_MAX_TERMS:.2g} over the antennas"
        )
    return np.unique(np.concatenate(list(map(np.linspace, edges_rad[:-1], edges_rad[1:], counts))))


def _user_indices(echoes: Echoes, covered: NDArray) -> NDArray[np.intp]:
    count = int(np.clip(_WORK // echoes.channels[:, 0].size, *_N_USERS)) | 1
    spread = covered[np.linspace(0, covered.size - 1, count).round().astype(int)]
    return np.union1d(spread, covered[echoes.energies[covered].argmin()])
