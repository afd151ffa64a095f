"""Giving each of a Dask cluster's threads a run of partitions, so that it sends one state for them all.

Left to itself, the scheduler deals neighbouring partitions out to different workers, and most states travel.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

from hri._storage.saveable import Target
from hri._util.arrays import shares
from hri._workers.job import Filled, Job

if TYPE_CHECKING:
    from dask.delayed import Delayed

_LONGEST_LANE = 16  # Longer ones would leave little for the scheduler to balance, and much to redo after a failure.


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
    """A task for each run of partitions, or None if they are best left to the scheduler one by one."""
    threads = _threads()
    if not 0 < threads < len(partitions) or (graphs := _own_graphs(partitions)) is None:
        return None
    recipes = [(graph, partition.key) for graph, partition in zip(graphs, partitions, strict=True)]
    runs = shares(slice(0, len(recipes)), threads * -(-len(recipes) // (threads * _LONGEST_LANE)))
    return [partial(_run_lane, job, run.start, recipes[run]) for run in runs]
