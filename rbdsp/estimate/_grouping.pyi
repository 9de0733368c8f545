import numpy as np
from numpy.typing import NDArray

MAX_POINTS: int

def group_frames(
    points: NDArray[np.void], counts: NDArray[np.intp], size_m: float, objects: NDArray[np.void]
) -> int: ...
