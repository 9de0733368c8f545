from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

class Layout:
    """A row's columns. Each of `kinds` is "f" for a float's bits, "i" for a count, or "t" for an index into
    `texts` (at most one). `labels` has what stands before each column, and what ends the row."""

    def __init__(self, kinds: str, labels: Iterable[str], is_json: bool) -> None: ...
    def rows(self, cells: NDArray[np.int64], texts: list[bytes]) -> str: ...
    def frames(
        self,
        cells: NDArray[np.int64],
        texts: list[bytes],
        numbers: NDArray[np.int64],
        counts: NDArray[np.int64],
    ) -> str:
        """A JSON line for each frame, which takes the next `counts[frame]` rows."""
