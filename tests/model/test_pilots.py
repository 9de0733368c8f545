import hashlib

import numpy as np
import pytest

from examples.compare_pilots import impostor_shares, peak_to_average_db
from rbdsp import System, pilots


@pytest.mark.parametrize("make", [pilots.ones, pilots.qpsk, pilots.recommended])
@pytest.mark.parametrize("count", [2, 579, 792])
def test_shape_and_size(make, count):
    system = System(n_subcarriers=count)
    grid = make(system, 3)
    assert (grid.shape, grid.dtype) == ((3, count), np.complex128)
    np.testing.assert_allclose(np.abs(grid), 1)
    np.testing.assert_array_equal(make(system), grid[:1])


@pytest.mark.parametrize("seed", [0, 7, 2**64 - 1])
def test_qpsk_is_splitmix64_in_plain_integers(seed):
    def word(index):
        z = (seed + index * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    quadrants = np.array([word(index) >> 62 for index in range(1, 41)]).reshape(2, 20)
    expected = np.exp(1j * np.pi * (quadrants / 2 + 1 / 4))
    np.testing.assert_allclose(pilots.qpsk(System(n_subcarriers=20), 2, seed=seed), expected)


@pytest.mark.parametrize(("count", "digest"), [(579, "2ceb955303d33151"), (792, "debd2f38b40bd247")])
def test_recommended_never_changes(count, digest):
    """Transmitters and recordings hold these values."""
    steps = np.angle(pilots.recommended(System(n_subcarriers=count), 2)) / (2 * np.pi) * 64 * count
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-8)
    whole = (np.rint(steps) % (64 * count)).astype("<i8")
    assert hashlib.sha256(whole.tobytes()).hexdigest()[:16] == digest


def test_recommended_has_a_low_peak_at_any_size():
    assert peak_to_average_db(pilots.recommended(System())[0]) < 3.6
    for count in [*range(128, 1500, 23), 3300, 5790]:
        assert max(map(peak_to_average_db, pilots.recommended(System(n_subcarriers=count), 2))) < 5.5


@pytest.mark.parametrize("system", [System(), System(28e9, 120e3, 792, 128, coverage_rad=(0.35, 2.8))])
def test_recommended_tells_doppler_shifts_apart_at_every_angle(system):
    angles_rad = system.codebook_rad[100] + np.linspace(0, 0.35, 120)  # more than a period of the pattern
    assert impostor_shares(system, pilots.recommended(system)[0], angles_rad).max() < 0.87
    assert impostor_shares(system, pilots.ones(system)[0], angles_rad[:3]).min() > 0.99


@pytest.mark.parametrize("options", [{"n_symbols": 0}, {"n_symbols": 10**9}, {"seed": -1}, {"seed": None}])
def test_bad_values_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        pilots.qpsk(System(), **options)
