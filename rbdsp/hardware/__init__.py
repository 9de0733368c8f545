"""What a real radio needs around the estimator: a calibration, a background, and a long enough CP."""

from rbdsp._system import System
from rbdsp.hardware._background import record_background
from rbdsp.hardware._calibration import Calibration

__all__ = ["LONG_CP_SYSTEM", "Calibration", "record_background"]

LONG_CP_SYSTEM = System(cp_fraction=7 / 8, fft_size=1024)
"""The default beams, sampled at 245.76 MHz, with a CP of 896 samples that covers ranges up to 271 m."""
