"""What a real radio needs around the estimator: a standard grid, a waveform, a calibration, a link budget."""

from rbdsp._model.system import System
from rbdsp.hardware._background import record_background
from rbdsp.hardware._calibration import Calibration
from rbdsp.hardware._link_budget import detection_range_m
from rbdsp.hardware._nr import nr_system, radio_fft_size
from rbdsp.hardware._nr_signal import nr_pilots, nr_prefix_samples, nr_samples, nr_symbol_times_s, nr_waveform
from rbdsp.hardware._report import CalibrationReport, Finding
from rbdsp.hardware._waveform import papr_db, waveform

__all__ = [
    "LONG_CP_SYSTEM",
    "Calibration",
    "CalibrationReport",
    "Finding",
    "detection_range_m",
    "nr_pilots",
    "nr_prefix_samples",
    "nr_samples",
    "nr_symbol_times_s",
    "nr_system",
    "nr_waveform",
    "papr_db",
    "radio_fft_size",
    "record_background",
    "waveform",
]

LONG_CP_SYSTEM = System(cp_fraction=7 / 8, fft_size=1024)
"""The default beams, sampled at 245.76 MHz, with a CP of 896 samples that covers ranges up to 271 m."""
