"""Running a job on Dask: the one graph that `hri.dask` and the command line both use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from hri._storage.saveable import Target
from hri._workers.job import Filled, Job
from hri._workers.merging import Node, merge_tree

if TYPE_CHECKING:
    from distributed import Client


def _run(job: Job[Target], number: int, part: object) -> Filled[Target]:
    return job.run(number, part)


def graph(job: Job[Target], parts: Sequence[Node], submit: Callable[..., Node]) -> tuple[list[Node], Node]:
    """A leaf for each of one or more parts, and the root that merges them. Each gives a `Filled`."""
    # A partial keeps Dask from looking inside the job for tasks of its own.
    leaves = [submit(partial(_run, job, number), part) for number, part in enumerate(parts)]
    return leaves, merge_tree(leaves, submit)


def _given(value: object) -> object:
    return value


def build_on(
    client: Client, job: Job[Target], parts: Sequence[object], on_done: Callable[[int], object]
) -> Filled[Target]:
    """Run the job now, on parts that are in this process. `on_done` gets each part's number as it finishes."""
    from distributed import as_completed

    submit = partial(client.submit, pure=False)
    leaves, root = graph(job, [submit(partial(_given, part)) for part in parts], submit)
    numbers = {leaf.key: number for number, leaf in enumerate(leaves)}
    finished = as_completed(leaves, loop=client.loop)
    del leaves  # A state is freed on its worker once it is merged, unless we hold its future.
    for leaf in finished:
        if leaf.status == "error":
            leaf.result()
        on_done(numbers[leaf.key])
    return root.result()
