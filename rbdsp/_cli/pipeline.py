"""Estimating in threads of their own, which never wait for reading or printing."""

import collections
import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import signals
from rbdsp._cli.sources import Source
from rbdsp._samples.framing import Frames

if TYPE_CHECKING:
    from rbdsp.estimate import Estimator

# Parts that wait keep a worker busy while the reader has no core. But live frames grow stale there.
_PARTS_PER_WORKER, _LIVE_PARTS_PER_WORKER = 8, 3
_MOST_BYTES = 256 << 20  # in those parts, once each worker has one
_KEPT_BYTES = 30 << 20  # glibc learns from nothing past 32 MiB

Estimated = tuple[NDArray[np.int64], NDArray, NDArray[np.void]]


def estimated(source: Source, has_block: Callable[[], bool] | None = None) -> Iterator[Estimated]:
    """Each block with its points, in order. A fault in reading comes after the results of all before it.

    A live source gives `has_block`, so that no result is held back while the next block is waited for.
    """
    with contextlib.ExitStack() as stack:
        for estimator in source.estimators:
            stack.enter_context(signals.cancelling(estimator.cancel))
        yield from _estimated(source, has_block)


def _estimated(source: Source, has_block: Callable[[], bool] | None) -> Iterator[Estimated]:
    _keep_freed_memory()
    estimator, blocks, estimating = source.estimator, source.blocks, source.estimating
    if estimating.workers == 1 and has_block is None:
        yield from ((*block, estimator.batch(block.samples, estimating.n_targets)) for block in blocks)
        return
    depth = _PARTS_PER_WORKER if has_block is None else _LIVE_PARTS_PER_WORKER
    workers = _Workers(source.estimators, estimating.n_targets, depth)
    fault = None
    try:
        while True:
            while workers.are_idle or (workers.have_room and (has_block is None or has_block())):
                try:
                    block = next(blocks)
                except (StopIteration, ValueError, OSError) as end:
                    fault = end
                    break
                workers.add(block)
            if fault is not None:
                break
            yield workers.take()
        while not workers.are_idle:
            yield workers.take()
    finally:
        workers.close()
    if not isinstance(fault, StopIteration):
        raise fault


def _keep_freed_memory() -> None:
    """glibc holds on to twice the largest block ever freed. Else each block's pages would fault in anew."""
    np.empty(_KEPT_BYTES, np.uint8)


class _Workers:
    """Each takes the next part of a block as it becomes free, so they never wait for one another."""

    def __init__(self, estimators: list["Estimator"], n_targets: int | None, depth: int) -> None:
        self._count, self._n_targets, self._depth = len(estimators), n_targets, depth
        self._jobs: queue.SimpleQueue[tuple[Frames, Future[Estimated]] | None] = queue.SimpleQueue()
        self._pending: collections.deque[Future[Estimated]] = collections.deque()
        self._part_bytes = 0
        for each in estimators:
            # Daemons, or Ctrl-C would wait for the slowest block.
            threading.Thread(target=self._work, args=(each,), name="rbdsp worker", daemon=True).start()

    @property
    def are_idle(self) -> bool:
        return not self._pending

    @property
    def have_room(self) -> bool:
        n_parts = len(self._pending)
        fits = n_parts < self._depth * self._count and n_parts * self._part_bytes < _MOST_BYTES
        return fits or n_parts < self._count

    def add(self, block: Frames) -> None:
        step = -(-block.numbers.size // self._count)
        self._part_bytes = block.samples[:step].nbytes
        for first in range(0, block.numbers.size, step):
            part = Frames(block.numbers[first : first + step], block.samples[first : first + step])
            self._pending.append(Future())
            self._jobs.put((part, self._pending[-1]))

    def take(self) -> Estimated:
        return self._pending.popleft().result()

    def close(self) -> None:
        for result in self._pending:
            result.cancel()
        for _ in range(self._count):
            self._jobs.put(None)

    def _work(self, estimator: "Estimator") -> None:
        for part, result in iter(self._jobs.get, None):
            if result.set_running_or_notify_cancel():
                try:
                    result.set_result((*part, estimator.batch(part.samples, self._n_targets)))
                except Exception as fault:
                    result.set_exception(fault)
