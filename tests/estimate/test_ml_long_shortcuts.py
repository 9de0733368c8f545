"""The cheaper ways through a long frame give what the general ones do."""

import numpy as np
import pytest

from rbdsp import System, beams, pilots
from rbdsp.estimate import Estimator
from tests.scenes import STD_FIELDS, columns, rms, trials

NR = System(28e9, 120e3, 300, 128, 1, 0.125, fft_size=512, grid="integer")


def assert_alike(run, general):
    found, expected = run.estimator.batch(run.frames), general.batch(run.frames)
    assert len(found) == len(expected) == len(run.truth)
    assert not found["flags"].any()
    np.testing.assert_array_less(rms((columns(found) - columns(expected)) / run.bound()), 0.25)
    np.testing.assert_allclose(columns(found, STD_FIELDS), columns(expected, STD_FIELDS), rtol=0.03)
    np.testing.assert_array_less(np.abs(run.errors(found)), 5 * run.bound())


@pytest.mark.parametrize(
    ("system", "snr_db", "has_errors"),
    [(System(), -48, False), (System(), 10, False), (System(n_rx=3), -30, True), (NR, -20, False)],
)
def test_a_fit_in_the_spectrum(system, snr_db, has_errors):
    grid = pilots.qpsk(system, 17)
    if system is NR:
        grid[:, 150] = 0
    options = {"phases_rad": beams.hardware_settings(system)[1] + 1e-9} if has_errors else {}
    run = trials(Estimator(system, "ml", grid, 300, **options), 3, 8, snr_db=snr_db, speed_mps=250)
    # One pilot of another size leaves only the fit in time. This one is where no user is.
    grid[0, 0] *= 1.002
    assert_alike(run, Estimator(system, "ml", grid, 300, **options))


@pytest.mark.parametrize(("system", "n_symbols"), [(System(), 33), (System(n_rx=3), 24), (NR, 64)])
def test_the_map_of_a_residual_from_that_of_the_frame(system, n_symbols):
    """A faint user shows only once the others are out of the map. A wide speed limit makes each map anew."""

    def one_faint(users, rng):
        users["gain"] *= [1, 0.003, 0.5] / np.abs(users["gain"])

    grid = np.repeat(pilots.qpsk(system), n_symbols, axis=0)
    slow, fast = (
        Estimator(system, "ml", grid, share * system.speed_per_subcarrier_mps) for share in (0.2, 0.44)
    )
    assert_alike(trials(slow, 3, 8, snr_db=-40, speed_mps=0.9 * slow.max_speed_mps, place=one_faint), fast)
