"""Building one sketch or word space on a Dask cluster. It needs the `dask` extra."""

from collections.abc import Callable
from typing import Any

from hri.axes import Exact
from hri.errors import import_extra
from hri.filling import Fill, Job
from hri.sketch import Sketch
from hri.words import WordSpace

__all__ = ["build"]

_dask = import_extra("dask", "dask", "hri.dask")
_FAN_IN = 4

_BYTES_A_LABEL = 160


# Without this, Dask takes a state for 56 bytes when it decides what to move and what to spill.
@import_extra("dask.sizeof", "dask", "hri.dask").sizeof.register((Sketch, WordSpace))  # type: ignore[untyped-decorator]
def _size(target: Sketch | WordSpace) -> int:
    axes = target.axes if isinstance(target, Sketch) else ()
    return target.nbytes + _BYTES_A_LABEL * sum(axis.length for axis in axes if isinstance(axis, Exact))


def _fill(job: Job, number: int, part: Any) -> Any:
    return job.run(number, part)[0]


def _merge(first: Any, *others: Any) -> Any:
    total = first.copy()  # A task may run again, so it must not change its inputs.
    for other in others:
        total += other
    return total


def _tree(level: list[Any], merge: Callable[..., Any]) -> Any:
    """Merge neighbours, so that labels keep the order of one pass."""
    while len(level) > 1:
        groups = (level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN))
        level = [merge(*group) if len(group) > 1 else group[0] for group in groups]
    return level[0]


def build(template: Sketch | WordSpace, collection: Any, fill: Fill | None = None) -> Any:
    """Lazily fill an empty copy of `template` from each partition, and merge them on the workers.

    The result is what one pass over the partitions in order gives. Dask turns object columns into
    text, which changes keys such as `True`, unless `dataframe.convert-string` is set to `False`.

    Args:
        template: A `Sketch` or a `WordSpace`. What it already holds is not counted.
        collection: A Dask DataFrame, Series or Bag.
        fill: `fill(target, partition)`, as for `hri.parallel.build`.

    Returns:
        A `Delayed`, whose `compute()` brings one state to the client.
    """
    job = Job.of(template, fill)
    if not hasattr(collection, "to_delayed") or hasattr(collection, "numblocks"):
        raise TypeError(
            f"collection must be a Dask DataFrame or Bag, got a {type(collection).__name__}. "
            "For parts in this process, use hri.parallel.build."
        )
    shared = _dask.delayed(job, traverse=False)
    leaves = [_dask.delayed(_fill)(shared, number, part) for number, part in enumerate(collection.to_delayed())]
    return _tree(leaves, _dask.delayed(_merge)) if leaves else _dask.delayed(template.empty_like())
