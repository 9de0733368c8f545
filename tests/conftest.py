from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rbdsp.estimate import simd_variants

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """Recordings made by others, which live beside the checkout and never in it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "captures").is_dir():
        pytest.skip("the independent recordings are not beside this checkout")
    return folder


@pytest.fixture(scope="session", params=simd_variants())
def simd(request):
    """Each kernel variant that this processor runs."""
    return request.param


@pytest.fixture(scope="session")
def kernels(simd):
    from tests.kernel_table import Kernels

    return Kernels(simd)
