"""Running a job on Dask: the one graph that `hri.dask` and the command line both use, and its shortcut by lanes."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

from hri._storage.kinds import Target
from hri._util.arrays import split_evenly
from hri._workers.job import Filled, Job, Node, merge_tree

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from distributed import Client
_LONGEST_LANE = 16  # Longer ones would leave little for the scheduler to balance, and much to redo after a failure.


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


def _threads() -> int:
    """Those of the present client's cluster, or 0 if there is none."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            client = sys.modules["distributed"].default_client()
            return 0 if client.asynchronous else sum(client.nthreads().values())
    return 0


def _own_graphs(partitions: Sequence[Delayed]) -> list[dict[Any, Any]] | None:
    """The tasks behind each partition, if none is shared with another, already on the cluster, or annotated."""
    from dask.core import get_dependencies
    from distributed import futures_of

    whole = partitions[0].__dask_graph__()
    if any(layer.annotations for layer in getattr(whole, "layers", {}).values()):
        return None
    tasks, graphs = dict(whole), []
    if futures_of(list(tasks.values())):
        return None
    for partition in partitions:
        graph, waiting = {}, [partition.key]
        while waiting:
            if (key := waiting.pop()) not in graph:
                if key not in tasks:
                    return None
                graph[key] = tasks[key]
                waiting += getattr(tasks[key], "dependencies", None) or get_dependencies(tasks, key)
        graphs.append(graph)
    return graphs if len(set(chain.from_iterable(graphs))) == sum(map(len, graphs)) else None


def _run_lane(job: Job[Target], first: int, recipes: list[tuple[dict[Any, Any], Any]]) -> Filled[Target]:
    """Each partition is computed here, and dropped before the next."""
    from dask.local import get_sync

    return job.run_all(first, (get_sync(graph, key) for graph, key in recipes))


def lanes(job: Job[Target], partitions: Sequence[Delayed]) -> list[Callable[[], Filled[Target]]] | None:
    """A task for each run of partitions, or None if they are best left to the scheduler one by one.

    Each of the cluster's threads then sends one state for all its partitions. Left to itself, the scheduler deals
    neighbouring partitions out to different workers, and most states travel.
    """
    threads = _threads()
    if not 0 < threads < len(partitions) or (graphs := _own_graphs(partitions)) is None:
        return None
    recipes = [(graph, partition.key) for graph, partition in zip(graphs, partitions, strict=True)]
    runs = split_evenly(slice(0, len(recipes)), threads * -(-len(recipes) // (threads * _LONGEST_LANE)))
    return [partial(_run_lane, job, run.start, recipes[run]) for run in runs]
