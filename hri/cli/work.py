"""Filling a sketch or a word space from files: here, in local processes, or on a cluster."""

import argparse
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from hri._readers import InputError, Report, TablePart, TextPart
from hri._readers.sources.source import Progress, Span
from hri._storage.saveable import Target
from hri._util.extras import import_extra
from hri._workers import cluster
from hri._workers.job import Job
from hri.cli import files, output

Part = TypeVar("Part", TablePart, TextPart)

_WORTH_CUTTING = 2**20


@dataclass(frozen=True)
class FileWork(Generic[Target, Part]):
    """`split(path, count)` gives a file's parts, and why not more. `read` adds parts to a target.

    A *task* is a run of parts for one worker. `task_bytes` should be a few seconds' worth, since progress
    moves by whole tasks, and each task costs a merge.
    """

    paths: Sequence[str]
    split: Callable[[str, int], tuple[Sequence[Part], str | None]]
    read: Callable[[Target, Iterable[Part], Report, Progress], None]
    task_bytes: int


class _TaskOutcome(NamedTuple):
    report: Report
    size: int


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


def _tasks(work: FileWork[Target, Part], size: int, workers: int) -> Iterator[list[Part]]:
    """Runs of consecutive parts, of about equal size."""
    tasks_a_worker = max(1, math.ceil(size / (workers * work.task_bytes)))
    share = max(1, size) / (workers * tasks_a_worker)
    task: list[Part] = []
    held = 0
    for path in work.paths:
        count = max(1, round(os.path.getsize(path) / share))
        parts, reason = work.split(path, count)
        if reason and count > 1 and (len(work.paths) == 1 or os.path.getsize(path) > _WORTH_CUTTING):
            output.warn(f"{path} cannot be split, because {reason}. One worker reads all of it.")
        for part in parts:
            if task and held + part.size / 2 > share:
                yield task
                task, held = [], 0
            held += part.size
            task.append(part)
    if task:
        yield task


def _size_of(task: list[Part]) -> int:
    return sum(part.size for part in task)


def _fill(
    read: Callable[[Target, Iterable[Part], Report, Progress], None], target: Target, task: list[Part]
) -> _TaskOutcome:
    report = Report()
    read(target, task, report, None)
    return _TaskOutcome(report, _size_of(task))


def build(
    template: Target, work: FileWork[Target, Part], options: argparse.Namespace, size: int, report: Report
) -> Target:
    """Fill a copy of the template in other processes, and add what they have to say to `report`."""
    job = Job.of(template, partial(_fill, work.read), keeps_outcomes=True)
    if options.scheduler is not None:
        return _on_a_cluster(job, work, options.scheduler, size, report)
    from hri._workers.pool import build_locally  # The process pool would slow every command's start.

    tasks = list(_tasks(work, size, options.workers))
    with output.progress(size) as advance:

        def on_outcome(outcome: _TaskOutcome) -> None:
            report.merge(outcome.report)
            advance(outcome.size)

        return build_locally(job, tasks, max(1, min(options.workers, len(tasks))), on_outcome)


def _on_a_cluster(job: Job[Target], work: FileWork[Target, Part], address: str, size: int, report: Report) -> Target:
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address} ({error}). Start one, or use --workers.") from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            output.warn(f"the scheduler at {address} has no workers yet. Waiting for one.")
        tasks = list(_tasks(work, size, threads or 1))
        with output.progress(size) as advance:
            filled = cluster.build_on(client, job, tasks, lambda number: advance(_size_of(tasks[number])))
    for outcome in filled.outcomes:
        report.merge(outcome.report)
    return filled.target
