"""Sharing the reading of files between local processes, or on a cluster."""

import math
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from hri._readers.formats import Format
from hri._readers.lines import Split
from hri._readers.report import Report
from hri._readers.source import Inputs, Progress
from hri._readers.text import TextPart
from hri._storage.kinds import Target
from hri._storage.update import Destination
from hri._util.checks import import_extra
from hri._util.feedback import Advance, Feedback, Warn
from hri._util.messages import Fault, Phrase, Setting
from hri._workers import cluster
from hri._workers.job import Filled, Job

Part = TypeVar("Part", Format, TextPart)
Reader: TypeAlias = Callable[[Target, Iterable[Part], Report, Progress], None]

_WORTH_CUTTING = 2**20
_LEAST_BYTES_A_WORKER = 2**12


@dataclass(frozen=True)
class Plan:
    """How files are to fill a target: who reads them, and where and how often the result is saved.

    A `checkpoint` is in seconds. It saves what this process has read, so it cannot go with other processes.
    """

    destination: Destination
    checkpoint: float | None = None
    workers: int = 1
    scheduler: str | None = None
    feedback: Feedback = field(default_factory=Feedback)

    @property
    def has_workers(self) -> bool:
        return self.scheduler is not None or self.workers > 1

    def shares(self, inputs: Inputs) -> bool:
        """Whether other processes do the reading. There is a warning if they were asked to, and cannot."""
        if self.has_workers and inputs.size is None:
            self.feedback.warn(
                "workers cannot read a pipe, so this process reads everything. Save it to a file to share the work."
            )
        return self.has_workers and inputs.size is not None


@dataclass(frozen=True)
class FileWork(Generic[Target, Part]):
    """Regular files, how to `split` one into some number of parts, and how to `read` parts into a target.

    A *task* is a run of parts, which fill one state. A local worker has one task. On a cluster, `task_bytes`
    should be a few seconds' worth, since progress there moves by whole tasks, and each costs a merge.
    """

    inputs: Inputs
    split: Callable[[str, int], Split[Part]]
    read: Reader[Target, Part]
    task_bytes: int

    def tasks(self, wanted: int, warn: Warn) -> Iterator[list[Part]]:
        """About so many runs of consecutive parts, of about equal size."""
        share = (self.inputs.size or 1) / wanted
        task: list[Part] = []
        held = done = 0
        for path in self.inputs.paths:
            size = os.path.getsize(path)
            split = self.split(path, count := max(1, round(size / share)))
            if split.obstacle and count > 1 and (len(self.inputs.paths) == 1 or size > _WORTH_CUTTING):
                warn(f"{path} cannot be split, because {split.obstacle}. One worker reads all of it.")
            for part in split.parts:
                if task and held + part.size / 2 > share * (done + 1) and done + 1 < wanted:
                    yield task
                    task, done = [], done + 1
                held += part.size
                task.append(part)
        if task:
            yield task


def _fill(read: Reader[Target, Part], target: Target, task: tuple[list[Part], Progress]) -> Report:
    (parts, advance), report = task, Report()
    read(target, parts, report, advance)
    return report


def build(template: Target, work: FileWork[Target, Part], plan: Plan, report: Report) -> Target:
    """Fill a copy of the template with the help of other processes, and add what they have to say to `report`."""
    job = Job.of(template, partial(_fill, work.read), keeps_outcomes=True)
    if plan.scheduler is None:
        filled = _locally(job, work, plan.workers, plan.feedback)
    else:
        filled = _on_a_cluster(job, work, plan.scheduler, plan.feedback)
    for outcome in filled.outcomes:
        report.merge(outcome)
    return filled.target


def _count_bytes(path: str, place: int, size: int) -> None:
    with open(path, "r+b", buffering=0) as file:
        file.seek(8 * place)
        total = int.from_bytes(file.read(8), "little") + size
        file.seek(8 * place)
        file.write(total.to_bytes(8, "little"))


class _Meter:
    """A small file in which each local worker keeps the count of the bytes that it has read."""

    def __init__(self, path: str, workers: int, advance: Advance) -> None:
        self.path, self._advance, self._shown = path, advance, 0
        np.zeros(workers, "<i8").tofile(path)

    def own(self, size: int) -> None:
        """Count the bytes of the first task, which runs in this process."""
        _count_bytes(self.path, 0, size)
        self.show()

    def show(self) -> None:
        done = int(np.fromfile(self.path, "<i8").sum())
        self._advance(done - self._shown)
        self._shown = done


def _locally(job: Job[Target], work: FileWork[Target, Part], workers: int, feedback: Feedback) -> Filled[Target]:
    from hri._workers.pool import build_alongside  # The process pool would slow every command's start.

    size = work.inputs.size or 0
    workers = min(workers, max(2, size // _LEAST_BYTES_A_WORKER))
    with tempfile.TemporaryDirectory(prefix="hri-") as folder, feedback.progress(size) as advance:
        meter = _Meter(os.path.join(folder, "progress"), workers, advance)

        def tasks() -> list[tuple[list[Part], Progress]]:
            runs = enumerate(work.tasks(workers, feedback.warn))
            return [(parts, partial(_count_bytes, meter.path, place) if place else meter.own) for place, parts in runs]

        filled = build_alongside(job, tasks, workers, on_wait=meter.show)
        meter.show()
    return filled


def _on_a_cluster(job: Job[Target], work: FileWork[Target, Part], address: str, feedback: Feedback) -> Filled[Target]:
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        fix = Phrase("Start one, or use {}.", Setting("workers"))
        raise OSError(Fault(f"cannot reach a Dask scheduler at {address} ({error}).", fix)) from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            feedback.warn(f"the scheduler at {address} has no workers yet. Waiting for one.")
        size, threads = work.inputs.size or 0, threads or 1
        tasks = list(work.tasks(threads * max(1, math.ceil(size / (threads * work.task_bytes))), feedback.warn))
        with feedback.progress(size) as advance:
            sizes = [sum(part.size for part in task) for task in tasks]
            return cluster.build_on(
                client, job, [(parts, None) for parts in tasks], lambda number: advance(sizes[number])
            )
