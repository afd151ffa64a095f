"""Building one sketch, counter, word space or timeline on a Dask cluster. It needs the `dask` extra."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from hri._storage.kinds import Target, compressed_pickles
from hri._util.checks import import_extra
from hri._workers import cluster
from hri._workers.cluster import lanes
from hri._workers.job import Fill, Filled, Job, merge_tree

if TYPE_CHECKING:
    from dask.bag import Bag
    from dask.dataframe import DataFrame, Series
    from dask.delayed import Delayed

__all__ = ["build"]

_dask = import_extra("dask", "dask", "hri.dask")


def _teach_dask_to_pack() -> None:
    """Whatever a cluster then moves, such as the result, goes in the narrowest form that holds it exactly.

    It goes as an ordinary pickle. What `dask_serialize` makes can only be read where its counterpart is registered,
    and a worker or a client that is handed a state may never have imported this module.
    """
    try:
        from distributed.protocol.serialize import pickle_dumps, pickle_loads, register_serialization_family
    except ImportError:  # Dask's local schedulers work without it.
        return

    def dumps(value: object, context: object = None) -> object:
        with compressed_pickles():
            return pickle_dumps(value, context=context)

    register_serialization_family("pickle", dumps, pickle_loads)


_teach_dask_to_pack()


def _lazily(function: Callable[..., object], *arguments: Delayed) -> Delayed:
    return _dask.delayed(function)(*arguments)


def _target(filled: Filled[Target]) -> Target:
    return filled.target


def build(template: Target, collection: DataFrame | Series | Bag, fill: Fill[Target] | None = None) -> Delayed:
    """Lazily fill an empty copy of `template` from each partition, and merge them on the workers.

    The result is what one pass over the partitions in order gives. Dask turns object columns into
    text, which changes keys such as `True`, unless `dataframe.convert-string` is set to `False`.

    Args:
        template: A `Sketch`, a `Counter`, a `WordSpace`, a `Timeline` or a transformer of `hri.sklearn`. What it
            already holds is not counted.
        collection: A Dask DataFrame, Series or Bag.
        fill: `fill(target, partition)`, as for `hri.parallel.build`.

    Returns:
        A `Delayed`, whose `compute()` brings one state to the client.

    Examples:
        >>> import dask.dataframe, pandas
        >>> import hri
        >>> frame = dask.dataframe.from_pandas(pandas.DataFrame({"sku": ["tea", "jam", "tea"]}), npartitions=2)
        >>> hri.dask.build(hri.Counter(name="sku"), frame).compute().most_common()
        [('tea', 2), ('jam', 1)]
    """
    job = Job.of(template, fill)
    if not hasattr(collection, "to_delayed") or hasattr(collection, "numblocks"):
        raise TypeError(
            f"collection must be a Dask DataFrame or Bag, got a {type(collection).__name__}. "
            "For parts in this process, use hri.parallel.build."
        )
    partitions = collection.to_delayed()
    if not partitions:
        return _dask.delayed(job.empty())
    if (tasks := lanes(job, partitions)) is not None:
        root = merge_tree([_lazily(task) for task in tasks], _lazily)
    else:
        _, root = cluster.graph(job, partitions, _lazily)
    return _lazily(_target, root)
