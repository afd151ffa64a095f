"""Filling a sketch or a word space from files: here, in local processes, or on a cluster."""

import argparse
import math
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from hri.cli import output
from hri.cli.arguments import UsageError
from hri.errors import import_extra
from hri.filling import Job
from hri.readers import InputError, Report

_WORTH_CUTTING = 2**20


@dataclass(frozen=True)
class Work:
    """`split(path, count)` gives a file's parts, and why not more. `read` adds parts to a target."""

    paths: Sequence[str]
    split: Callable[[str, int], tuple[Sequence[Any], str | None]]
    read: Callable[[Any, Any, Report, Any], None]
    task_bytes: int  # A few seconds' worth: progress moves by whole tasks, and each task costs a merge.


def total_size(paths: Sequence[str]) -> int | None:
    """The bytes to read, or None if some come from a pipe. It finds a missing file before any is read."""
    if paths.count("-") > 1:
        raise UsageError("standard input can be read only once, and - is given twice.")
    for path, times in Counter(map(os.path.realpath, paths)).items():
        if times > 1:
            output.warn(f"{path} is given {times} times, and is read as often.")
    for path in paths:
        if path != "-" and not os.access(path, os.R_OK):
            raise InputError(f"cannot read {path}: {'permission denied' if os.path.exists(path) else 'no such file'}.")
    return sum(map(os.path.getsize, paths)) if all(p != "-" and os.path.isfile(p) for p in paths) else None


def shared(options: argparse.Namespace, size: int | None) -> bool:
    """Whether other processes do the reading."""
    asked = options.scheduler is not None or (options.workers or 1) > 1
    if asked and size is None:
        output.warn(
            "workers cannot read a pipe, so this process reads everything. Save it to a file to share the work."
        )
    return asked and size is not None


def _tasks(work: Work, size: int, workers: int) -> Iterator[list[Any]]:
    """Runs of consecutive parts, of about equal size."""
    share = max(1, size) / (workers * max(1, math.ceil(size / (workers * work.task_bytes))))
    task: list[Any] = []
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


def _fill(read: Any, target: Any, task: list[Any]) -> tuple[Report, int]:
    report = Report()
    read(target, task, report, None)
    return report, sum(part.size for part in task)


def build(template: Any, work: Work, options: argparse.Namespace, size: int, report: Report) -> Any:
    job = Job.of(template, partial(_fill, work.read))
    if options.scheduler is not None:
        return _on_a_cluster(job, work, options.scheduler, size, report)
    from hri.parallel import _build

    tasks = list(_tasks(work, size, options.workers))
    with output.progress(size) as advance:

        def finished(outcome: tuple[Report, int]) -> None:
            report.merge(outcome[0])
            advance(outcome[1])

        return _build(job, tasks, max(1, min(options.workers, len(tasks))), finished)


def _run(job: Job, number: int, task: list[Any]) -> tuple[Any, Report]:
    import hri.dask  # noqa: F401  (It tells this worker the size of a state.)

    target, (report, _) = job.run(number, task)
    return target, report


def _merge(*results: tuple[Any, Report]) -> tuple[Any, Report]:
    from hri.dask import _merge as merge_states

    report = Report()
    for _, later in results:
        report.merge(later)
    return merge_states(*(target for target, _ in results)), report


def _on_a_cluster(job: Job, work: Work, address: str, size: int, report: Report) -> Any:
    distributed = import_extra("distributed", "dask", "--scheduler")
    from hri.dask import _tree

    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address} ({error}). Start one, or use --workers.") from None
    with client:
        if not (threads := sum(client.nthreads().values())):
            output.warn(f"the scheduler at {address} has no workers yet. Waiting for one.")
        tasks = list(_tasks(work, size, threads or 1))
        submit = partial(client.submit, pure=False)
        # A partial keeps Dask from looking inside the job and the parts for tasks of its own.
        leaves = [submit(partial(_run, job, number, task)) for number, task in enumerate(tasks)]
        sizes = {leaf.key: sum(part.size for part in task) for leaf, task in zip(leaves, tasks, strict=True)}
        root, done = _tree(leaves, partial(submit, _merge)), distributed.as_completed(leaves, loop=client.loop)
        del leaves  # A state is freed on its worker once it is merged, unless we hold its future.
        with output.progress(size) as advance:
            for leaf in done:
                if leaf.status == "error":
                    leaf.result()
                advance(sizes[leaf.key])
        target, whole = root.result()
    report.merge(whole)
    return target
