import numpy as np
from numpy.typing import NDArray

from rbdsp.estimate import Estimator

TRACK_DTYPE: np.dtype[np.void]
OBJECT_TRACK_DTYPE: np.dtype[np.void]

class Tracks:
    is_training: bool
    has_fixed_pilots: bool
    met_target_limit: bool
    def __init__(
        self,
        estimator: Estimator,
        method: int,
        max_speed_mps: float,
        pilots: NDArray[np.complex128],
        background: NDArray[np.complex64] | None,
        options: dict[str, float],
    ) -> None: ...
    def pilots(self) -> NDArray[np.complex128]: ...
    def retrain(self) -> None: ...
    def forget(self) -> None: ...
    def update(self, samples: object, dt_s: float) -> NDArray[np.void] | None: ...
    def at(self, dt_s: float) -> NDArray[np.void]: ...
    def at_each(self, times_s: NDArray[np.float64]) -> NDArray[np.void]: ...
