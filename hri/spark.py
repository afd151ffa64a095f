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
    from pyarrow import DataType, RecordBatch, Table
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


def _session_zone(session: Any) -> str:
    """The session's time zone as a region or as `+08:00`. Spark also takes `UTC+8`, `-08` and `PST`, and Arrow not."""
    spelled = session.conf.get("spark.sql.session.timeZone")
    zone = session._jvm.org.apache.spark.sql.catalyst.util.DateTimeUtils.getZoneId(spelled)
    return "UTC" if (name := zone.normalized().getId()) == "Z" else name


def _known_to_arrow(zone: str) -> bool:
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        pc.local_timestamp(pa.array([0], pa.timestamp("s", zone)))
    except pa.ArrowInvalid:  # Only Java has offsets with seconds, and regions such as SystemV/EST5EDT.
        return False
    return True


def _in_zone(kind: DataType, zone: str) -> DataType:
    """The type with every instant in it shown in this zone."""
    import pyarrow as pa

    def field(old: Any) -> Any:
        return old.with_type(_in_zone(old.type, zone))

    if pa.types.is_timestamp(kind) and kind.tz:
        return pa.timestamp(kind.unit, zone if _known_to_arrow(zone) else "UTC")
    if pa.types.is_struct(kind):
        return pa.struct(map(field, kind))
    if pa.types.is_map(kind):
        return pa.map_(field(kind.key_field), field(kind.item_field))
    return pa.list_(field(kind.value_field)) if pa.types.is_list(kind) else kind


def _restored(names: list[str], zone: str, table: Table) -> Table:
    """The table under its own names, and with a zone that Arrow can read in place of the session's spelling."""
    table = table.rename_columns(names)
    for place, field in enumerate(table.schema):
        if (kind := _in_zone(field.type, zone)) != field.type:
            table = table.set_column(place, field.name, table.column(place).cast(kind))
    return table


def _numbered(dataframe: DataFrame, local: list[str]) -> DataFrame:
    """The columns under numbers, since `mapInArrow` would take a dot in a name for a path.

    The `local` timestamps become what the session's clock shows, with no zone, as after `toPandas`. So a midnight
    is a date.
    """
    numbered = dataframe.toDF(*map(str, range(len(dataframe.columns))))
    for number, field in enumerate(dataframe.schema):
        if field.name in local and field.dataType.typeName() == "timestamp":
            numbered = numbered.withColumn(str(number), numbered[str(number)].cast("timestamp_ntz"))
    return numbered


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
        template: A `Sketch`, a `Counter`, a `WordSpace`, a `Timeline` or a transformer of `hri.sklearn`. What it
            already holds is not counted.
        dataframe: A PySpark DataFrame of a classic session, and not of Spark Connect.
        fill: `fill(target, table)` adds an Arrow table, and is called for each piece of a partition. By default
            that is `add_table(table)`, or for a word space `add` of the only column. With your own, `select`
            just the columns that it needs.

    Returns:
        The sum, on the driver.

    Examples:
        >>> from pyspark.sql import SparkSession
        >>> import hri
        >>> frame = SparkSession.builder.getOrCreate().createDataFrame([["tea"], ["jam"], ["tea"]], "sku string")
        >>> hri.spark.build(hri.Counter(name="sku"), frame).most_common()
        [('tea', 2), ('jam', 1)]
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
    task = partial(_fill_partition, job, partial(_restored, dataframe.columns, _session_zone(dataframe.sparkSession)))
    states = _numbered(dataframe, local).mapInArrow(task, "part long, state binary").rdd

    # One task first builds and merges a few partitions, so that their states never travel.
    count = max(states.context.defaultParallelism, -(-states.getNumPartitions() // FAN_IN))
    level = states.coalesce(count).mapPartitionsWithIndex(_merge_partition)
    for width in widths_of_levels(level.getNumPartitions()):
        level = level.partitionBy(width, lambda place: place // FAN_IN).mapPartitionsWithIndex(_merge_partition)
    for _, state in level.collect():
        root: Filled[Target] = pickle.loads(state)
        return root.target
    return job.empty()
