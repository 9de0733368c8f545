import numpy as np
from numpy.typing import NDArray

from rbdsp.estimate import Estimator

TRACK_DTYPE: np.dtype[np.void]
OBJECT_TRACK_DTYPE: np.dtype[np.void]
MAX_DETECTIONS: int
MAX_AREA_CORNERS: int

class Tracks:
    is_training: bool
    has_fixed_pilots: bool
    met_target_limit: bool
    main_lobe_size: float
    n_taken: int
    def __init__(
        self,
        estimator: Estimator,
        pilots: NDArray[np.complex128],
        settings: dict[str, object],
        chosen: dict[str, float],
        area: NDArray[np.float64] | None,
    ) -> None: ...
    def pilots(self) -> NDArray[np.complex128]: ...
    def retrain(self) -> None: ...
    def forget(self) -> None: ...
    def update(self, samples: object, dt_s: float) -> NDArray[np.void] | None: ...
    def update_detections(self, found: object, dt_s: float) -> NDArray[np.void] | None: ...
    def at(self, dt_s: float, is_listed: bool = True) -> NDArray[np.void]: ...
    def at_each(self, times_s: NDArray[np.float64]) -> NDArray[np.void]: ...
    def covariance(self, dt_s: float) -> NDArray[np.float64]: ...
