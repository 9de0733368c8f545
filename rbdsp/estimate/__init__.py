"""Users' angles, ranges and velocities from the echo. Compiled ahead of time; loads no Numba or SciPy."""

from rbdsp._model.targets import ESTIMATE_DTYPE, Flag
from rbdsp.estimate._estimator import METHODS, Estimator, Method
from rbdsp.estimate._group import OBJECT_DTYPE, group
from rbdsp.estimate._one_shot import ma1o, ml, sa1o, sa2o
from rbdsp.estimate._simd import simd_variants

__all__ = [
    "ESTIMATE_DTYPE",
    "METHODS",
    "OBJECT_DTYPE",
    "Estimator",
    "Flag",
    "Method",
    "group",
    "ma1o",
    "ml",
    "sa1o",
    "sa2o",
    "simd_variants",
]
