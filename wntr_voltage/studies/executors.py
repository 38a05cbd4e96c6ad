"""The places where a study's jobs can run, behind one signature."""

import sys
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, as_completed
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError
from .processes import Outcomes, Work, WorkerDied, on_processes

Runner = Callable[[Work, bytes, Mapping[int, bytes]], Outcomes]


def runner(executor: Any) -> Runner:
    """What runs ``work(shared, job)`` for each job on `executor`, which is as `sweep` takes it."""
    if executor is None or (isinstance(executor, int) and not isinstance(executor, bool) and executor > 0):
        return partial(on_processes, count=executor)
    if isinstance(executor, str) and executor == "serial":
        return _serially
    if "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
        return partial(_on_dask, executor)
    if hasattr(executor, "submit") and not isinstance(executor, type):
        return partial(_on_executor, executor)
    raise InputError(
        f"executor is {executor!r}; give None or a number for local processes, 'serial', a Dask Client, or an "
        "executor from concurrent.futures."
    )


def _serially(work: Work, shared: bytes, jobs: Mapping[int, bytes]) -> Outcomes:
    """Workers have one thread for linear algebra. More would add in another order, and change the last digits."""
    with threadpool_limits(1):
        for number, job in jobs.items():
            yield number, work(shared, job)


def _on_executor(executor: Any, work: Work, shared: bytes, jobs: Mapping[int, bytes]) -> Outcomes:
    """A pool that has lost a worker takes no more work, so local processes finish what it left."""
    left, futures = dict(jobs), {}
    try:
        for number, job in jobs.items():
            futures[executor.submit(work, shared, job)] = number
        for future in as_completed(futures):
            if not isinstance(error := future.exception(), BrokenExecutor):
                del left[futures[future]]
                yield futures[future], error or future.result()
    except BrokenExecutor:
        pass
    finally:
        for future in futures:
            future.cancel()
    yield from on_processes(work, shared, left)


def _on_dask(client: Any, work: Work, shared: bytes, jobs: Mapping[int, bytes]) -> Outcomes:
    """Dask repeats the jobs of a worker that dies, but in the end blames all of them. Those run once more, alone."""
    import distributed

    # The result of a task, unlike scattered data, is made again if the worker that holds it dies.
    common = client.submit(bytes, shared, pure=False)
    futures = {client.submit(work, common, job, pure=False): number for number, job in jobs.items()}
    suspects = []
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            number, outcome = futures.pop(future), _outcome(future)
            # Dask would run a finished job again after each death, for as long as its future is held.
            future.release()
            if isinstance(outcome, distributed.KilledWorker):
                suspects.append(number)
            else:
                yield number, outcome
        for number in suspects:
            futures[future := client.submit(work, shared, jobs[number], pure=False)] = number
            outcome = _outcome(future)
            del futures[future]
            future.release()
            yield number, WorkerDied() if isinstance(outcome, distributed.KilledWorker) else outcome
    finally:
        if client.status == "running":
            client.cancel([common, *futures])


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error
