"""Filling a sketch or a word space from files: here, in local processes, or on a cluster."""

import argparse
import math
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from hri._readers import InputError, Report, TablePart, TextPart
from hri._readers.sources.source import Progress, Span
from hri._storage.kinds import Target
from hri._util.checks import import_extra
from hri._workers import cluster
from hri._workers.job import Filled, Job
from hri.cli import files, output

Part = TypeVar("Part", TablePart, TextPart)

_WORTH_CUTTING = 2**20
_LEAST_BYTES_A_WORKER = 2**12


@dataclass(frozen=True)
class FileWork(Generic[Target, Part]):
    """`split(path, count)` gives a file's parts, and why not more. `read` adds parts to a target.

    A *task* is a run of parts, which fill one state. A local worker has one task. On a cluster, `task_bytes`
    should be a few seconds' worth, since progress there moves by whole tasks, and each costs a merge.
    """

    paths: Sequence[str]
    split: Callable[[str, int], tuple[Sequence[Part], str | None]]
    read: Callable[[Target, Iterable[Part], Report, Progress], None]
    task_bytes: int


@dataclass(frozen=True)
class _Task(Generic[Part]):
    parts: list[Part]
    advance: Progress = None


def _count_bytes(path: str, place: int, size: int) -> None:
    with open(path, "r+b", buffering=0) as file:
        file.seek(8 * place)
        total = int.from_bytes(file.read(8), "little") + size
        file.seek(8 * place)
        file.write(total.to_bytes(8, "little"))


class _Meter:
    """A small file in which each local worker keeps the count of the bytes that it has read."""

    def __init__(self, path: str, workers: int, advance: Callable[[int], None]) -> None:
        self.path, self._advance, self._shown = path, advance, 0
        np.zeros(workers, "<i8").tofile(path)

    def own(self, size: int) -> None:
        """This is for the first task, which runs in the command's own process."""
        _count_bytes(self.path, 0, size)
        self.show()

    def show(self) -> None:
        done = int(np.fromfile(self.path, "<i8").sum())
        self._advance(done - self._shown)
        self._shown = done


def total_size(paths: Sequence[str]) -> int | None:
    """The bytes to read, or None if some come from a pipe. It finds a missing file before any is read."""
    files.check_one_pipe(paths)
    for path, times in Counter(map(os.path.realpath, paths)).items():
        if times > 1:
            output.warn(f"{path} is given {times} times, and is read as often.")
    for path in paths:
        if path != "-" and not os.access(path, os.R_OK):
            raise InputError(f"cannot read {path}: {'permission denied' if os.path.exists(path) else 'no such file'}.")
    if all(Span.of(path, None).regular for path in paths):
        return sum(map(os.path.getsize, paths))
    return None


def shared(options: argparse.Namespace, size: int | None) -> bool:
    """Whether other processes do the reading."""
    asked = options.scheduler is not None or (options.workers or 1) > 1
    if asked and size is None:
        output.warn(
            "workers cannot read a pipe, so this process reads everything. Save it to a file to share the work."
        )
    return asked and size is not None


def _tasks(work: FileWork[Target, Part], size: int, tasks: int) -> Iterator[list[Part]]:
    """About so many runs of consecutive parts, of about equal size."""
    share = max(1, size) / tasks
    task: list[Part] = []
    held = done = 0
    for path in work.paths:
        count = max(1, round(os.path.getsize(path) / share))
        parts, reason = work.split(path, count)
        if reason and count > 1 and (len(work.paths) == 1 or os.path.getsize(path) > _WORTH_CUTTING):
            output.warn(f"{path} cannot be split, because {reason}. One worker reads all of it.")
        for part in parts:
            if task and held + part.size / 2 > share * (done + 1) and done + 1 < tasks:
                yield task
                task, done = [], done + 1
            held += part.size
            task.append(part)
    if task:
        yield task


def _size_of(task: list[Part]) -> int:
    return sum(part.size for part in task)


def _fill(
    read: Callable[[Target, Iterable[Part], Report, Progress], None], target: Target, task: _Task[Part]
) -> Report:
    report = Report()
    read(target, task.parts, report, task.advance)
    return report


def build(
    template: Target, work: FileWork[Target, Part], options: argparse.Namespace, size: int, report: Report
) -> Target:
    """Fill a copy of the template with the help of other processes, and add what they have to say to `report`."""
    job = Job.of(template, partial(_fill, work.read), keeps_outcomes=True)
    if options.scheduler is None:
        filled = _locally(job, work, options.workers, size)
    else:
        filled = _on_a_cluster(job, work, options.scheduler, size)
    for outcome in filled.outcomes:
        report.merge(outcome)
    return filled.target


def _locally(job: Job[Target], work: FileWork[Target, Part], workers: int, size: int) -> Filled[Target]:
    from hri._workers.pool import build_alongside  # The process pool would slow every command's start.

    workers = min(workers, max(2, size // _LEAST_BYTES_A_WORKER))
    with tempfile.TemporaryDirectory(prefix="hri-") as folder, output.progress(size) as advance:
        meter = _Meter(os.path.join(folder, "progress"), workers, advance)

        def plan() -> list[_Task[Part]]:
            tasks = enumerate(_tasks(work, size, workers))
            return [
                _Task(parts, meter.own if place == 0 else partial(_count_bytes, meter.path, place))
                for place, parts in tasks
            ]

        filled = build_alongside(job, plan, workers, on_wait=meter.show)
        meter.show()
    return filled


def _on_a_cluster(job: Job[Target], work: FileWork[Target, Part], address: str, size: int) -> Filled[Target]:
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address} ({error}). Start one, or use --workers.") from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            output.warn(f"the scheduler at {address} has no workers yet. Waiting for one.")
        threads = threads or 1
        tasks = list(_tasks(work, size, threads * max(1, math.ceil(size / (threads * work.task_bytes)))))
        with output.progress(size) as advance:
            return cluster.build_on(
                client, job, list(map(_Task, tasks)), lambda number: advance(_size_of(tasks[number]))
            )
