"""What changes a method's time: the kernels, the sizes, and what the frame holds."""

import numpy as np
import pytest

from bench.cases import MA1O, METHODS, ML, SA1O, SA2O, TABLE_I, case_id, checked_loop
from rbdsp._bench import timing
from rbdsp._bench.scenes import SEED
from rbdsp.estimate import simd_variants

each_method = pytest.mark.parametrize("case", [SA1O, SA2O, MA1O, ML], ids=case_id)


@pytest.fixture
def n_frames(timed):
    return 60 if timed else 12


@pytest.mark.parametrize("simd", simd_variants())
@each_method
@pytest.mark.for_information
def test_simd(latency, n_frames, case, simd):
    latency(f"{case.label}: {simd}", checked_loop(case, n_frames, simd=simd), section="SIMD variants")


@each_method
@pytest.mark.for_information
def test_fft_size_1024(latency, n_frames, case):
    loop = checked_loop(case, n_frames, system=TABLE_I.replace(fft_size=1024))
    latency(case.label, loop, section="fft_size=1024")


@pytest.mark.parametrize("n_users", range(1, 9))
@pytest.mark.parametrize("case", [SA1O, ML], ids=case_id)
@pytest.mark.for_information
def test_users(latency, n_frames, case, n_users):
    latency(f"{case.label}: {n_users}", checked_loop(case, n_frames, n_users), section="Number of users")


@pytest.mark.parametrize("case", METHODS, ids=case_id)
@pytest.mark.for_information
def test_unknown_count(latency, n_frames, case):
    latency(case.label, checked_loop(case, n_frames, counted=False), section="Three users, count unknown")


@pytest.mark.parametrize("case", METHODS, ids=case_id)
@pytest.mark.for_information
def test_noise_alone(latency, n_frames, case):
    estimator = case.estimator()
    parts = np.random.default_rng(SEED).standard_normal((n_frames, *estimator.frame_shape, 2), np.float32)
    frames = parts.view(np.complex64)[..., 0]
    assert len(estimator.batch(frames)) <= 1
    latency(case.label, timing.batch_loop(estimator, frames, None), section="Noise alone")


@each_method
@pytest.mark.for_information
def test_a_prime_length(latency, n_frames, case):
    """587 needs Bluestein's algorithm, the slowest."""
    loop = checked_loop(case, n_frames, system=TABLE_I.replace(fft_size=587))
    latency(case.label, loop, section="fft_size=587")


# 5790 = 30·193 goes through Rader's algorithm, like 579. 5781 = 3·41·47 has ten times Table I's bandwidth
# exactly, and goes through the prime factor algorithm.
@pytest.mark.parametrize("n_subcarriers", [5790, 5781])
@each_method
def test_ten_times_the_size(latency, timed, case, n_subcarriers):
    n_frames = 20 if timed else 6
    large = checked_loop(case, n_frames, system=TABLE_I.replace(n_subcarriers=n_subcarriers, n_tx=2560))
    section = "Ten times the subcarriers and transmit antennas"
    name = f"{case.label}: {n_subcarriers}"
    latency(
        name, large, checked_loop(case, n_frames), "Table I", section=section, target="ten times the size"
    )
