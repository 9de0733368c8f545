"""A batch of frames on several plans at once, with the results of one."""

import itertools
import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rbdsp import _core
from rbdsp.estimate import _arrays

# Frames differ in their work, so each thread takes several chunks as it becomes free.
_CHUNKS_PER_THREAD = 16


def estimate_frames(
    plans: Sequence[_core.Plan],
    frames: NDArray,
    step: int,
    n_targets: int,
    room: int,
    found: NDArray[np.void],
) -> int:
    """Fills `found`, which has `room` for each frame, at most `step` frames at a time. Returns the count."""
    if len(plans) == 1:
        total = 0
        for first in range(0, len(frames), step):
            chunk = _arrays.native("frames", frames[first : first + step])
            total += plans[0].estimate_many(chunk, first, n_targets, found[total:])
        return total

    step = min(step, -(-len(frames) // (len(plans) * _CHUNKS_PER_THREAD)))
    starts = itertools.count(0, step)
    counts: dict[int, int] = {}
    failures: dict[int, BaseException] = {}

    def work(plan: _core.Plan) -> None:
        first = 0
        try:
            while not failures and (first := next(starts)) < len(frames):
                chunk = _arrays.native("frames", frames[first : first + step])
                counts[first] = plan.estimate_many(chunk, first, n_targets, found[first * room :])
        except BaseException as failure:
            failures[first] = failure

    threads = [threading.Thread(target=work, args=(plan,), daemon=True) for plan in plans[1:]]
    for thread in threads:
        thread.start()
    work(plans[0])
    for thread in threads:
        thread.join()
    if failures:
        raise failures[min(failures)]  # the one that a single thread would have met

    total = 0
    for first, count in sorted(counts.items()):
        if total != first * room:
            found[total : total + count] = found[first * room : first * room + count]
        total += count
    return total
