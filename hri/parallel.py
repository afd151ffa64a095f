"""Building one sketch or word space in several local processes."""

import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing import connection
from typing import Any

from hri import _kernel, checks, storage
from hri.filling import Fill, Job, Target
from hri.inputs.tables import is_frame
from hri.interrupts import uninterrupted

__all__ = ["build"]

_job: Job  # In a worker.


def _start_worker(stop: Any, folder: str) -> None:
    global _job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when to stop.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ["HRI_THREADS"] = "1"

    def end_with_the_parent(parent: Any) -> None:
        if parent.sentinel in connection.wait([stop, parent.sentinel]):
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=end_with_the_parent, args=(multiprocessing.parent_process(),), daemon=True).start()
    with open(os.path.join(folder, "job"), "rb") as file:
        _job = pickle.load(file)


def _work(number: int, path: str) -> Any:
    # The part comes in this file, and the state goes back in it. A worker killed halfway through a long
    # message would leave the pool waiting for ever.
    with open(path, "rb") as file:
        part = pickle.load(file)
    target, outcome = _job.run(number, part)
    with open(path, "wb") as file:
        storage.write(target._record(), file)
    return outcome


def _send(value: Any, path: str, what: str, fix: str) -> None:
    try:
        with open(path, "wb") as file:
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise TypeError(f"{what} cannot be sent to a worker ({error}). {fix}") from None


@contextmanager
def _pool(job: Job, workers: int, folder: str) -> Iterator[ProcessPoolExecutor]:
    _send(
        job, os.path.join(folder, "job"), "fill", "Use a function at the top of a module, or functools.partial of one."
    )
    stop, order = multiprocessing.Pipe(duplex=False)
    # A forked process inherits Polars' thread pool without its threads, and waits on it for ever.
    context = multiprocessing.get_context("spawn" if "polars" in sys.modules else None)
    pool = ProcessPoolExecutor(workers, context, initializer=_start_worker, initargs=(stop, folder))
    try:
        # The pool spawns a worker for each of its first tasks, and only watches it from the next one on.
        for _ in range(workers + 1):
            pool.submit(int)
        yield pool
    except BaseException as error:
        order.send_bytes(b"")
        if isinstance(error, BrokenProcessPool):
            raise RuntimeError(
                "a worker process ended before its work was done. If it was killed for lack of memory, use fewer "
                "workers. In a script, call build under if __name__ == '__main__', with a fill that can be imported."
            ) from error
        raise
    finally:
        with uninterrupted(), stop, order:
            pool.shutdown(cancel_futures=True)


def _results(pool: ProcessPoolExecutor, parts: Iterable[Any], ahead: int, folder: str) -> Iterator[tuple[str, Any]]:
    """Each part's file and outcome, in order, with only a few parts under way."""
    waiting: deque[tuple[str, Future[Any]]] = deque()
    for number, part in enumerate(parts):
        path = os.path.join(folder, str(number))
        _send(part, path, f"part {number}", "Pass a list or a path, not a generator or an open file.")
        waiting.append((path, pool.submit(_work, number, path)))
        if len(waiting) >= ahead:
            path, future = waiting.popleft()
            yield path, future.result()
    for path, future in waiting:
        yield path, future.result()


def _build(job: Job, parts: Iterable[Any], workers: int, finished: Callable[[Any], object]) -> Any:
    """`finished` gets what `fill` returned for each part, in order."""
    total = None
    with tempfile.TemporaryDirectory(prefix="hri-") as folder, _pool(job, workers, folder) as pool:
        for path, outcome in _results(pool, parts, 2 * workers, folder):
            if total is None:
                total = storage.read(path, object.__new__(job.kind)._restore, mmap=False)
            else:
                total += storage.read(path, object.__new__(job.kind)._restore, mmap=True)
            with suppress(PermissionError):  # Windows keeps a mapped file.
                os.remove(path)
            finished(outcome)
    return job.kind.from_spec(job.spec) if total is None else total


def build(template: Target, parts: Iterable[Any], fill: Fill | None = None, *, workers: int | None = None) -> Target:
    """Fill an empty copy of `template` from each part, in local processes, and return the sum.

    The result is what one pass over the parts in order gives, the order of labels included. Only
    the spec and the parts go out, and only states come back, all through a private temporary folder. In a
    script, call this under `if __name__ == "__main__":`, since workers may be spawned.

    Args:
        template: A `Sketch` or a `WordSpace`. What it already holds is not counted.
        parts: Anything that can be pickled. An iterator is read only a few parts ahead.
        fill: `fill(target, part)` adds a part. By default that is `add_table` for a table or a
            dict of columns, `add(*part)` for a tuple, and `add(part)` for anything else.
        workers: How many processes. By default, one for each core.

    Raises:
        RuntimeError: A worker was killed.
    """
    job = Job.of(template, fill)
    if isinstance(parts, str | bytes | Mapping) or is_frame(parts):
        raise TypeError(f"parts must be a list or an iterator of parts, got a {type(parts).__name__}. Pass [part].")
    count = _kernel.cores() if workers is None else checks.whole("workers", workers, 1)
    count = min(count, max(1, len(parts))) if isinstance(parts, Sized) else count
    return _build(job, parts, count, lambda outcome: None)
