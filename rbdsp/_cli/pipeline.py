"""Estimating from a recording's blocks, so that workers never wait for reading or printing."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rbdsp._cli.receiver import Estimating
from rbdsp._samples.framing import Frames

if TYPE_CHECKING:
    from rbdsp.estimate import Estimator

# Long frames come one to a block. They are gathered until each worker has a few, or memory says enough.
_FRAMES_PER_WORKER = 4
_MOST_BYTES = 256 << 20


def estimated(
    estimator: "Estimator", blocks: Iterator[Frames], estimating: Estimating
) -> Iterator[tuple[NDArray[np.int64], NDArray[np.complex64], NDArray[np.void]]]:
    """Each block with its points. A fault in reading comes after the results of all before it."""
    if estimating.workers == 1:
        yield from ((*block, estimating.points(estimator, block.samples)) for block in blocks)
        return
    faults: list[Exception] = []
    with ThreadPoolExecutor(1) as thread:
        earlier = None
        for block in _gathered(blocks, _FRAMES_PER_WORKER * estimating.workers, faults):
            later = block, thread.submit(estimating.points, estimator, block.samples)
            if earlier:
                yield *earlier[0], earlier[1].result()
            earlier = later
        if earlier:
            yield *earlier[0], earlier[1].result()
    if faults:
        raise faults[0]


def _gathered(blocks: Iterator[Frames], n_frames: int, faults: list[Exception]) -> Iterator[Frames]:
    held: list[Frames] = []
    try:
        for block in blocks:
            held.append(block)
            count = sum(each.numbers.size for each in held)
            if count >= n_frames or count * block.samples[0].nbytes >= _MOST_BYTES:
                yield _joined(held)
                held = []
    except (ValueError, OSError) as fault:
        faults.append(fault)
    if held:
        yield _joined(held)


def _joined(blocks: list[Frames]) -> Frames:
    return blocks[0] if len(blocks) == 1 else Frames(*map(np.concatenate, zip(*blocks, strict=True)))
