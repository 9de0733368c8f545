"""The core's DFT of any length, by each of its algorithms and in every SIMD variant, against NumPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbdsp
from rbdsp.estimate import Estimator, simd_variants
from tests.kernels.table import assert_close, noise

DIRECT = [2, 3, 15, 16, 143, 792, 1024, 1155]
RADER = [
    193,
    257,
    386,
    579,
    772,
    965,
    1158,
    577 * 7,
    5790,
    193 * 32,
    641,
    769,
    769 * 3,
    1153,
    3457 * 2,
    12289,
]
FACTORED = [34, 2 * 47, 32 * 17, 31 * 33, 9 * 49 * 19, 2 * 3 * 5 * 7 * 19, 5781, 53 * 97, 64 * 113]
BLUESTEIN = [17, 31, 4 * 127, 578, 633, 1021, 193 * 33, 256 * 17, 65521]


def check(length, simd):
    system = rbdsp.System(n_subcarriers=2, n_tx=2, fft_size=length)
    plan = Estimator(system, "sa1o", simd=simd)._plan
    x, weight, out = noise(length), noise(length, 1), np.empty(length, np.complex64)
    # Twice over: the second run meets whatever the first left in the buffers.
    plan.probe_transform(x, weight, False, 2, out)
    assert_close(out, np.fft.fftshift(np.fft.fft(np.fft.ifftshift(x.astype(complex) * weight))))
    plan.probe_transform(x, weight, True, 2, out)
    assert_close(
        out, weight * np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(x.astype(complex)), norm="forward"))
    )
    assert (plan.probe_count(False), plan.probe_count(True)) == (2, 2)


@pytest.mark.parametrize("length", DIRECT + RADER + FACTORED + BLUESTEIN)
def test_matches_numpy(simd, length):
    check(length, simd)


@settings(max_examples=150)
@given(st.integers(2, 4000), st.sampled_from(simd_variants()))
def test_any_length(length, variant):
    check(length, variant)
