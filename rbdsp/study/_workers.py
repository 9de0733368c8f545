"""Running jobs here, on all local cores, or on a Dask cluster. Outcomes come back in any order."""

import itertools
from collections.abc import Generator, Iterable

import joblib
from threadpoolctl import threadpool_limits

from rbdsp._version import __version__
from rbdsp.study._plan import Arrays, Job

Outcomes = Generator[tuple[int, int, Arrays], None, None]  # experiment, first trial, its arrays

_CONNECT_TIMEOUT_S = 10
_FIRST_WORKER_TIMEOUT_S = 300


def run_jobs(jobs: Iterable[Job], workers: int | None, scheduler: str | None) -> Outcomes:
    if scheduler is not None:
        yield from _on_cluster(jobs, scheduler)
    elif (workers := workers or joblib.cpu_count()) == 1:
        with threadpool_limits(1):
            yield from (_run_job(job, __version__) for job in jobs)
    else:
        yield from _on_local_cores(jobs, workers)


def _run_job(job: Job, version: str) -> tuple[int, int, Arrays]:
    if version != __version__:
        raise ValueError(
            f"a worker has rbdsp {__version__} and the client {version}; install the same on both"
        )
    return job.index_in_plan, job.trials.start, job.experiment.run(job.seed, job.trials)


def _on_local_cores(jobs: Iterable[Job], workers: int) -> Outcomes:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        yield from pool(joblib.delayed(_run_job)(job, __version__) for job in jobs)
    except TerminatedWorkerError as error:
        raise OSError(
            "a worker process died, perhaps for lack of memory; run again to resume, with fewer workers"
        ) from error


def _on_cluster(jobs: Iterable[Job], address: str) -> Outcomes:
    try:
        import distributed
    except ImportError as error:
        raise ImportError("a scheduler needs Dask: install rbdsp with its `cluster` extra") from error

    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"no Dask scheduler answers at {address!r}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_TIMEOUT_S)
        except TimeoutError as error:
            raise OSError(
                f"the scheduler at {address!r} had no worker for {_FIRST_WORKER_TIMEOUT_S} s"
            ) from error
        waiting = iter(jobs)
        running = distributed.as_completed(loop=client.loop)
        try:
            while True:
                # A short queue keeps memory flat. Dask itself reruns a lost worker's jobs.
                room = 8 + 4 * sum(client.nthreads().values()) - running.count()
                for job in itertools.islice(waiting, max(room, 0)):
                    running.add(client.submit(_run_job, job, __version__, pure=False))
                if running.is_empty():
                    return
                for future in running.next_batch():
                    yield future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(
                f"the cluster at {address!r} gave up a job ({error}); run again to resume"
            ) from error
