from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

class Layout:
    """A row's columns. `labels` has what stands before each, and what ends the row.

    Each of `forms` is "r" for a float as repr() prints it, "t" for an index into `texts`, or a % format such
    as "7d" (for counts), "11.5f" or "8.2g". A final "°" prints radians as degrees.
    """

    def __init__(
        self, forms: Sequence[str], labels: Sequence[str], texts: Sequence[str], is_json: bool
    ) -> None: ...
    def rows(self, columns: list[NDArray]) -> str: ...
    def frames(self, columns: list[NDArray], numbers: NDArray[np.int64], places: NDArray[np.int64]) -> str:
        """A JSON line for each of `numbers`. `places` ascends, and has each row's index into them."""
