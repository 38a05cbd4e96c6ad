"""Local worker processes that need no ``if __name__ == "__main__"``, and never outlive the study."""

import contextlib
import os
import shutil
import signal
import tempfile
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

import loky
import psutil

ATTEMPTS = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Work = Callable[[bytes, bytes], Any]
Outcomes = Generator[tuple[int, Any], None, None]
"""Each job's number as it ends, with what the work returned or else an exception."""


class WorkerDied(RuntimeError):
    """Stands for a job that took its worker down at every attempt."""

    def __init__(self) -> None:
        super().__init__("the worker process died each time it ran this case; it may be out of memory.")


def on_processes(work: Work, shared: bytes, jobs: Mapping[int, bytes], count: int | None = None) -> Outcomes:
    """Each worker is a pool of its own, so that its death loses one job, and tells which."""
    waiting, deaths = deque(jobs), Counter[int]()
    running: dict[Future[Any], tuple[int, Any]] = {}
    with tempfile.TemporaryDirectory(prefix="wntr_voltage_", ignore_cleanup_errors=True) as scratch:
        pools: list[Any] = []

        def start(pool: Any = None) -> None:
            if pool is None:
                pool = loky.ProcessPoolExecutor(1, initializer=_initializer(scratch), env=_ONE_THREAD)
                pools.append(pool)
            try:
                running[pool.submit(work, shared, jobs[waiting[0]])] = waiting[0], pool
            except BrokenExecutor as error:
                lost: Future[Any] = Future()
                lost.set_exception(error)
                running[lost] = waiting[0], pool
            waiting.popleft()

        try:
            for _ in range(min(count or loky.cpu_count(), len(jobs))):
                start()
            while running:
                # Without a timeout, Ctrl-C does not end the wait on Windows.
                for future in wait(running, 1, FIRST_COMPLETED).done:
                    (number, pool), error = running.pop(future), future.exception()
                    if died := isinstance(error, BrokenExecutor):
                        deaths[number] += 1
                        pool.shutdown(kill_workers=True)
                        pools.remove(pool)
                    if again := died and deaths[number] < ATTEMPTS:
                        waiting.appendleft(number)
                    if waiting:
                        start(None if died else pool)
                    if not again:
                        yield number, WorkerDied() if died else error or future.result()
        finally:
            for pool in pools:
                pool.shutdown(kill_workers=True)


def _initializer(scratch: str) -> Callable[[], None]:
    """What each worker runs first, also one that loky starts in place of a worker that has grown too large.

    It travels by value and uses nothing of this package, whose import leaves the worker open to Ctrl-C for seconds.
    """
    parent = os.getpid()

    def end_with_the_parent() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    def settle() -> None:
        # Ctrl-C reaches every process of the terminal. Only the parent should answer it.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        # The parent removes this folder, with all the temporary files of its workers.
        tempfile.tempdir = scratch
        threading.Thread(target=end_with_the_parent, daemon=True).start()

    return loky.wrap_non_picklable_objects(settle, keep_wrapper=False)
