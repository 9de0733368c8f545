"""Tall matrices of derivatives, reduced to square ones with the same inner products between columns.

Forming the Gram matrix itself would lose the digits that tell a nearly singular scene from a singular one.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_ROWS_AT_ONCE = 4096  # a QR factorisation is several times quicker while its matrix stays in the cache


def shortened(blocks: Iterable[NDArray]) -> NDArray:
    """The triangular factor of all the blocks' rows together, or those rows if there are few."""
    kept = None
    for block in blocks:
        for first in range(0, len(block), _ROWS_AT_ONCE):
            rows = block[first : first + _ROWS_AT_ONCE]
            kept = rows if kept is None else np.concatenate([kept, rows])
            if len(kept) > kept.shape[1]:
                kept = np.asarray(np.linalg.qr(kept, "r"))
    assert kept is not None
    return kept
