import shutil
import subprocess
import sys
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


@pytest.fixture(scope="session")
def gnuradio_python():
    """An interpreter that has GNU Radio, which comes from the system's packages."""
    for python in filter(None, map(shutil.which, ("/usr/bin/python3", sys.executable))):
        if not subprocess.run([python, "-I", "-c", "import gnuradio.zeromq"], capture_output=True).returncode:
            return python
    pytest.skip("GNU Radio is not installed (Debian: apt-get install gnuradio)")


@pytest.fixture(scope="session", params=simd_variants())
def simd(request):
    """Each kernel variant that this processor runs."""
    return request.param


@pytest.fixture(scope="session")
def kernels(simd):
    from tests.kernels.table import Kernels

    return Kernels(simd)
