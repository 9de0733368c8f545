"""Streets seen by a 5G NR radio, as direct sums, and how far estimates are from their movers."""

import numpy as np

import rbdsp
from tests import array_reference
from tests.array_systems import NR

FIELDS = ("angle_rad", "range_m", "velocity_mps")
STD_FIELDS = ("angle_std_rad", "range_std_m", "velocity_std_mps")
# The reference radio with a quarter of its band, and a prefix that covers 110 m.
SMALL = NR.replace(n_subcarriers=200, fft_size=256, n_tx=8, cp_fraction=32 / 256)
LIMITS = {"max_speed_mps": 40.0, "max_range_m": 65.0}
MOVERS = rbdsp.targets([0.9, 1.6, 2.3], [12.0, 58.0, 33.0], [-38.0, 9.0, 24.0], np.exp([0.5j, 2j, -1j]))


def qpsk(system, n_symbols, *, repeats=False, seed=0):
    phases = np.random.default_rng(seed).integers(0, 4, (1 if repeats else n_symbols, system.n_subcarriers))
    return np.broadcast_to(np.exp(0.5j * np.pi * (phases + 0.5)), (n_symbols, system.n_subcarriers)).copy()


def slot_times_s(system, n_slots, symbols=(2, 11)):
    """Of some reference symbols in each slot of 14."""
    return (14 * np.arange(n_slots)[:, None] + symbols).ravel() * system.symbol_s


def walls(rng, count=8, nearest_m=5.0, farthest_m=60.0):
    places = rng.uniform([[0.6], [nearest_m], [0]], [[2.5], [farthest_m], [2 * np.pi]], (3, count))
    return rbdsp.targets(places[0], places[1], 0.0, np.exp(1j * places[2]))


def values(rows, fields=FIELDS):
    return np.column_stack([rows[name] for name in fields])


class Radio:
    """A system with what it sends."""

    def __init__(self, system, pilots, domain="samples", symbol_times_s=None):
        self.system, self.pilots, self.domain, self.times_s = system, pilots, domain, symbol_times_s

    def estimator(self, **options):
        return rbdsp.estimate.Estimator(
            self.system, pilots=self.pilots, domain=self.domain, symbol_times_s=self.times_s, **options
        )

    def echo(self, users):
        sums = array_reference.sample_echo if self.domain == "samples" else array_reference.channel_echo
        return sums(self.system, users, self.pilots, self.times_s)

    def at_snr(self, users, snr_db):
        return array_reference.at_snr(self.echo, users, snr_db)

    def bound(self, users):
        return array_reference.numerical_bound(self.echo, users)

    def noisy(self, echo, count, seed=0):
        """`count` frames, each with its own noise of power one."""
        parts = np.random.default_rng(seed).standard_normal((count, *echo.shape, 2), np.float32)
        return parts.view(np.complex64)[..., 0] * np.float32(0.5**0.5) + echo.astype(np.complex64)

    def misfit_db(self, found, users):
        """What the echo of the rows found, gains and all, leaves of the true one."""
        truth = self.echo(users)
        return 20 * np.log10(np.linalg.norm(self.echo(found) - truth) / np.linalg.norm(truth))


def errors_over_bound(radio, estimator, users, n_frames, clutter=0):
    """The RMS of each quantity's errors over its bound, the same for the stated deviations, and the rows.

    Frames with another count than the users' are left out, and may be one in ten.
    """
    found = estimator.batch(radio.noisy(radio.echo(users) + clutter, n_frames))
    is_right = np.bincount(found["frame"], minlength=n_frames) == len(users)
    assert is_right.mean() >= 0.9, np.bincount(found["frame"], minlength=n_frames)
    rows, bound = found[is_right[found["frame"]]], np.tile(radio.bound(users), (is_right.sum(), 1))
    errors = values(rows) - np.tile(values(users), (is_right.sum(), 1))
    return *(np.sqrt(np.mean((each / bound) ** 2, 0)) for each in (errors, values(rows, STD_FIELDS))), rows
