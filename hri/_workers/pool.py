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
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures import wait as wait_for_futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from io import BufferedReader
from itertools import chain, count, islice
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import TypeAlias

from hri._storage import files
from hri._storage.compress import packed
from hri._storage.kinds import Mergeable, Target
from hri._util.feedback import Advance
from hri._util.transactions import uninterrupted
from hri._workers.job import Filled, Job

_Submitted: TypeAlias = "tuple[str, Future[list[object]]]"  # This is the file of a run of parts, and its task.

_RUNS_A_WORKER = 4  # With fewer, one slow run would leave the other workers idle for long.
_PATIENCE = 0.1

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


def _work(first: int, path: str) -> list[object]:
    """Replace the parts in a file with their one state, and return what `fill` did for each."""
    with open(path, "rb") as file:
        filled = _job.run_all(first, _unpickled(file))
    with open(path, "wb") as file:
        files.write(packed(filled.target._to_record()), file)
    return filled.outcomes


def _unpickled(file: BufferedReader) -> Iterator[object]:
    while file.peek(1):
        yield pickle.load(file)


def _send(value: object, path: str, what: str, fix: str) -> None:
    try:
        with open(path, "ab") as file:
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


def _submit(pool: ProcessPoolExecutor, first: int, run: Iterable[object], folder: str) -> _Submitted:
    path = os.path.join(folder, str(first))
    for number, part in enumerate(run, first):
        _send(part, path, f"part {number}", "Pass a list or a path, not a generator or an open file.")
    return path, pool.submit(_work, first, path)


def _under_way(
    pool: ProcessPoolExecutor, parts: Iterable[object], run_length: int, ahead: int, folder: str
) -> Iterator[_Submitted]:
    """Each run of parts, in order, with only a few under way."""
    waiting: deque[_Submitted] = deque()
    rest = iter(parts)
    for first in count(0, run_length):
        if not (start := list(islice(rest, 1))):
            break
        waiting.append(_submit(pool, first, chain(start, islice(rest, run_length - 1)), folder))
        if len(waiting) >= ahead:
            yield waiting.popleft()
    yield from waiting


def _gather(
    job: Job[Target], total: Filled[Target] | None, submitted: Iterable[_Submitted], on_wait: Callable[[], object]
) -> Filled[Target]:
    """This process takes each state in turn, so the tree of merges is one long branch, and needs no copies."""
    target, outcomes = (None, []) if total is None else (total.target, total.outcomes)
    for path, future in submitted:
        while not wait_for_futures([future], _PATIENCE).done:
            on_wait()
        outcomes += future.result()
        if target is None:
            target = files.read(path, job.cls._from_record, mmap=False)
        else:
            target += files.read(path, job.cls._from_record, mmap=True)
        with suppress(PermissionError):  # Windows keeps a mapped file.
            os.remove(path)
    return Filled(job.empty() if target is None else target, outcomes)


def build_locally(
    job: Job[Target], parts: Iterable[object], workers: int, known_parts: int, advance: Advance
) -> Target:
    """If the number of parts is known, each worker merges a run of them before it hands anything over."""
    run_length = max(1, known_parts // (_RUNS_A_WORKER * workers))
    with tempfile.TemporaryDirectory(prefix="hri-") as folder, _pool(job, workers, folder) as pool:

        def gathered() -> Iterator[_Submitted]:
            for number, run in enumerate(_under_way(pool, parts, run_length, 2 * workers, folder)):
                yield run
                advance(min(run_length, known_parts - number * run_length) if known_parts else 1)

        return _gather(job, None, gathered(), lambda: None).target


def build_alongside(
    job: Job[Target], plan: Callable[[], Sequence[object]], workers: int, on_wait: Callable[[], object]
) -> Filled[Target]:
    """This process is the first of the workers, so its state never travels. The others start while `plan` runs."""
    with tempfile.TemporaryDirectory(prefix="hri-") as folder, _pool(job, max(1, workers - 1), folder) as pool:
        parts = plan()
        submitted = [_submit(pool, number, [part], folder) for number, part in enumerate(parts[1:], 1)]
        with _one_thread():
            own = job.run_all(0, parts[:1])
        own.target._settle()  # The others are settling and writing their states meanwhile.
        return _gather(job, own, submitted, on_wait)


@contextmanager
def _one_thread() -> Iterator[None]:
    before = os.environ.get("HRI_THREADS")
    os.environ["HRI_THREADS"] = "1"
    try:
        yield
    finally:
        del os.environ["HRI_THREADS"]
        os.environ.update({} if before is None else {"HRI_THREADS": before})
