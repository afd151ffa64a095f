"""Building one sketch, counter, word space or timeline on Spark. It needs the `spark` extra."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from hri._input.tables import needed_columns
from hri._storage.kinds import Target
from hri._util.checks import import_extra
from hri._util.typing import Spec
from hri._workers.job import FAN_IN, Fill, Filled, Job, merged, widths_of_levels

if TYPE_CHECKING:
    from pyarrow import RecordBatch, Table
    from pyspark.sql import DataFrame

__all__ = ["build"]

_ROWS_A_TABLE = 2**17
_BYTES_A_TABLE = 2**25


def _tables(batches: Iterable[RecordBatch]) -> Iterator[Table]:
    """Spark's batches are too short to add at full speed."""
    import pyarrow as pa

    held: list[RecordBatch] = []
    for batch in filter(len, batches):
        held.append(batch)
        if sum(map(len, held)) >= _ROWS_A_TABLE or sum(each.nbytes for each in held) >= _BYTES_A_TABLE:
            yield pa.Table.from_batches(held)
            held = []
    if held:
        yield pa.Table.from_batches(held)


def _as_pandas_has_it(names: list[str], zone: str, local: list[str], table: Table) -> Table:
    """`toPandas` gives a timestamp as the session's clock shows it, with no zone, so that a midnight is a date."""
    import pyarrow as pa
    import pyarrow.compute as pc

    table = table.rename_columns(names)
    for place, field in enumerate(table.schema):
        if field.name in local and pa.types.is_timestamp(field.type) and field.type.tz:
            column = table.column(place).cast(pa.timestamp(field.type.unit, zone))
            table = table.set_column(place, field.name, pc.local_timestamp(column))
    return table


def _fill_partition(
    job: Job[Target], prepare: Callable[[Table], Table], batches: Iterable[RecordBatch]
) -> Iterator[RecordBatch]:
    """An attempt starts from nothing and gives its state only at its end, and Spark keeps one attempt's output."""
    import pyarrow as pa
    from pyspark import TaskContext

    number, filled = TaskContext.get().partitionId(), None
    for table in _tables(batches):
        filled = job.run(number, prepare(table), None if filled is None else filled.target)
    if filled is not None:
        columns = [pa.array([number], pa.int64()), pa.array([pickle.dumps(filled)], pa.binary())]
        yield pa.RecordBatch.from_arrays(columns, ["part", "state"])


def _merge_partition(place: int, states: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
    in_order = [bytes(state) for _, state in sorted(states, key=itemgetter(0))]
    if in_order:
        yield place, in_order[0] if len(in_order) == 1 else pickle.dumps(merged(*map(pickle.loads, in_order)))


def _add_texts(space: Any, table: Table) -> None:
    space.add(table.column(0))


def _axis_columns(spec: Spec, known: list[str]) -> list[str] | None:
    """The columns that a sketch's axes, or a counter, are named after, if they all are."""
    own = spec.get("template", spec)
    names = [axis.get("name") for axis in own.get("axes", [own])]
    return None if None in names else list(map(str, needed_columns(known, names)))


def build(template: Target, dataframe: DataFrame, fill: Fill[Target] | None = None) -> Target:
    """Fill an empty copy of `template` from each partition, and merge them in a tree on the executors.

    The result equals that of one pass, and a task that is retried or run twice counts once. Values give the keys
    that they would after `toPandas`. Every executor needs `hri`.

    Args:
        template: A `Sketch`, a `Counter`, a `WordSpace` or a `Timeline`. What it already holds is not counted.
        dataframe: A PySpark DataFrame of a classic session, and not of Spark Connect.
        fill: `fill(target, table)` adds an Arrow table, and is called for each piece of a partition. By default
            that is `add_table(table)`, or for a word space `add` of the only column. With your own, `select`
            just the columns that it needs.
    """
    for module in ("pyspark", "pyarrow"):
        import_extra(module, "spark", "hri.spark")
    job = Job.of(template, fill)
    if not hasattr(dataframe, "mapInArrow"):
        raise TypeError(f"dataframe must be a PySpark DataFrame, got a {type(dataframe).__name__}.")
    if ".connect." in type(dataframe).__module__:
        raise TypeError("the tree of merges needs RDDs, which Spark Connect does not have. Use a classic session.")
    kind, keys = job.spec["kind"], _axis_columns(job.spec, dataframe.columns)
    if fill is None and kind == "words":
        if len(dataframe.columns) != 1:
            raise ValueError(
                f"a word space takes one column of text, got {dataframe.columns}. Select it, or pass fill."
            )
        job = Job.of(template, _add_texts)
    elif fill is None and keys is not None:
        wanted = [name for name in dataframe.columns if name in keys or (kind, name) == ("timeline", "ts")]
        dataframe = dataframe.select(*("`" + name.replace("`", "``") + "`" for name in wanted))
    # A timeline needs its times as instants, so only its keys lose their zone.
    local = dataframe.columns if kind != "timeline" else [name for name in keys or () if name != "ts"]
    zone = dataframe.sparkSession.conf.get("spark.sql.session.timeZone")
    task = partial(_fill_partition, job, partial(_as_pandas_has_it, dataframe.columns, zone, local))
    # `mapInArrow` would take a dot in a name for a path, so the columns travel under numbers.
    numbered = dataframe.toDF(*map(str, range(len(dataframe.columns))))
    states = numbered.mapInArrow(task, "part long, state binary").rdd

    # One task first builds and merges a few partitions, so that their states never travel.
    count = max(states.context.defaultParallelism, -(-states.getNumPartitions() // FAN_IN))
    level = states.coalesce(count).mapPartitionsWithIndex(_merge_partition)
    for width in widths_of_levels(level.getNumPartitions()):
        level = level.partitionBy(width, lambda place: place // FAN_IN).mapPartitionsWithIndex(_merge_partition)
    for _, state in level.collect():
        root: Filled[Target] = pickle.loads(state)
        return root.target
    return job.empty()
