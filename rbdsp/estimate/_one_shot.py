"""One call a frame, for a notebook. Each makes an Estimator, so keep one yourself in a loop."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import whole_number
from rbdsp._core import MAX_TARGETS
from rbdsp._system import System
from rbdsp.estimate._estimator import DEFAULT_MAX_TARGETS, Estimator


def _once(
    method: str, system: System, samples: ArrayLike, n_targets: int | None, **options: Any
) -> NDArray[np.void]:
    if n_targets is not None:
        n_targets = whole_number("n_targets", n_targets, 0, MAX_TARGETS)
        options.setdefault("max_targets", max(n_targets, DEFAULT_MAX_TARGETS))
    return Estimator(system, method, **options)(samples, n_targets)


def sa1o(
    system: System, samples: ArrayLike, n_targets: int | None = None, **options: Any
) -> NDArray[np.void]:
    """One antenna, one symbol. `options` are Estimator's."""
    return _once("sa1o", system, samples, n_targets, **options)


def sa2o(
    system: System, samples: ArrayLike, n_targets: int | None = None, **options: Any
) -> NDArray[np.void]:
    """One antenna, two symbols. `options` are Estimator's."""
    return _once("sa2o", system, samples, n_targets, **options)


def ma1o(
    system: System, samples: ArrayLike, n_targets: int | None = None, **options: Any
) -> NDArray[np.void]:
    """Several antennas, one symbol. `options` are Estimator's."""
    return _once("ma1o", system, samples, n_targets, **options)


def ml(system: System, samples: ArrayLike, n_targets: int | None = None, **options: Any) -> NDArray[np.void]:
    """Maximum likelihood, for any antennas and symbols. `options` are Estimator's."""
    return _once("ml", system, samples, n_targets, **options)
