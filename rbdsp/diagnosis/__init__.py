"""What is wrong with a radio, or with how its samples are read, from a frame or a few."""

from rbdsp.diagnosis._diagnose import Diagnosis, diagnose
from rbdsp.diagnosis._finding import Cause as Cause
from rbdsp.diagnosis._finding import Finding
from rbdsp.diagnosis._nr import has_phase_compensation, long_prefix_place, nr_features
from rbdsp.diagnosis._samples import diagnose_samples

__all__ = [
    "Diagnosis",
    "Finding",
    "diagnose",
    "diagnose_samples",
    "has_phase_compensation",
    "long_prefix_place",
    "nr_features",
]
