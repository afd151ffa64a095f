"""Running a job in local processes.

Parts go out and states come back as files in a private folder. A worker that was killed halfway
through a long message would leave Python's pool waiting for ever.
"""

import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from hri._storage import reading, writing
from hri._storage.saveable import Mergeable, Target, restored
from hri._util.interrupts import uninterrupted
from hri._workers.job import Job, OnOutcome

_job: Job[Mergeable]  # This is set in each worker.


def _start_worker(stop: Connection, folder: str) -> None:
    global _job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when to stop.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ["HRI_THREADS"] = "1"

    def end_with_the_parent(parent: BaseProcess) -> None:
        if parent.sentinel in wait([stop, parent.sentinel]):
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=end_with_the_parent, args=(multiprocessing.parent_process(),), daemon=True).start()
    with open(os.path.join(folder, "job"), "rb") as file:
        _job = pickle.load(file)


def _work(number: int, path: str) -> object:
    """Replace the part in a file with its state, and return what `fill` did."""
    with open(path, "rb") as file:
        part = pickle.load(file)
    filled = _job.run(number, part)
    with open(path, "wb") as file:
        writing.write(filled.target.__hri_record__(), file)
    return filled.outcomes[0]


def _send(value: object, path: str, what: str, fix: str) -> None:
    try:
        with open(path, "wb") as file:
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise TypeError(f"{what} cannot be sent to a worker ({error}). {fix}") from None


@contextmanager
def _pool(job: Job[Target], workers: int, folder: str) -> Iterator[ProcessPoolExecutor]:
    fix = "Use a function at the top of a module, or functools.partial of one."
    _send(job, os.path.join(folder, "job"), "fill", fix)
    stop, stop_sender = multiprocessing.Pipe(duplex=False)
    # A forked process inherits Polars' thread pool without its threads, and waits on it for ever.
    context = multiprocessing.get_context("spawn" if "polars" in sys.modules else None)
    pool = ProcessPoolExecutor(workers, context, initializer=_start_worker, initargs=(stop, folder))
    try:
        # The pool spawns a worker for each of its first tasks, and only watches it from the next one on.
        for _ in range(workers + 1):
            pool.submit(int)
        yield pool
    except BaseException as error:
        stop_sender.send_bytes(b"")
        if isinstance(error, BrokenProcessPool):
            raise RuntimeError(
                "a worker process ended before its work was done. If it was killed for lack of memory, use fewer "
                "workers. In a script, call build under if __name__ == '__main__', with a fill that can be imported."
            ) from error
        raise
    finally:
        with uninterrupted(), stop, stop_sender:
            pool.shutdown(cancel_futures=True)


def _results(
    pool: ProcessPoolExecutor, parts: Iterable[object], ahead: int, folder: str
) -> Iterator[tuple[str, object]]:
    """Each part's file and outcome, in order, with only a few parts under way."""
    waiting: deque[tuple[str, Future[object]]] = deque()
    for number, part in enumerate(parts):
        path = os.path.join(folder, str(number))
        _send(part, path, f"part {number}", "Pass a list or a path, not a generator or an open file.")
        waiting.append((path, pool.submit(_work, number, path)))
        if len(waiting) >= ahead:
            path, future = waiting.popleft()
            yield path, future.result()
    for path, future in waiting:
        yield path, future.result()


def build_locally(job: Job[Target], parts: Iterable[object], workers: int, on_outcome: OnOutcome) -> Target:
    """This process takes each state in turn, so the tree of merges is one long branch, and needs no copies."""
    restore = partial(restored, job.cls)
    total = None
    with tempfile.TemporaryDirectory(prefix="hri-") as folder, _pool(job, workers, folder) as pool:
        for path, outcome in _results(pool, parts, 2 * workers, folder):
            if total is None:
                total = reading.read(path, restore, mmap=False)
            else:
                total += reading.read(path, restore, mmap=True)
            with suppress(PermissionError):  # Windows keeps a mapped file.
                os.remove(path)
            on_outcome(outcome)
    return job.empty() if total is None else total
