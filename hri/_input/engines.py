"""The queries and streams of Polars, DuckDB and Arrow, each read once and from its start."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from functools import lru_cache
from importlib import import_module
from typing import Any, TypeAlias

from hri._util.checks import import_extra
from hri._util.typing import ColumnName, Table

Pieces: TypeAlias = Generator[Table, None, None]
# Given the names of a source's columns, this gives those to read.
Choose: TypeAlias = Callable[[Sequence[ColumnName]], list[ColumnName]]
# This takes a source, the choice of its columns, and how many rows a piece should have.
Reader: TypeAlias = Callable[[Any, Choose, int], Pieces]


def _of_lazy_frame(frame: Any, choose: Choose, rows: int) -> Pieces:
    known = frame.collect_schema().names()
    frame = frame.select(import_module("polars").nth(list(map(known.index, choose(known)))))
    if hasattr(frame, "collect_batches"):
        yield from frame.collect_batches(chunk_size=rows)
    else:  # A slice of the query would run it again, and a second run may give its rows in another order.
        yield from frame.collect().iter_slices(rows)


def _of_relation(relation: Any, choose: Choose, rows: int) -> Pieces:
    """A relation's own stream goes on from where `fetchone` left it. A projection is a new relation, at its start."""
    known = relation.columns
    chosen = choose(known)
    # Columns go by position, since SQL takes `k` and `K` for one name.
    quoted = {place: name.replace('"', '""') for place, name in enumerate(known, 1) if name in chosen}
    projection = ", ".join(f'#{place} AS "{name}"' for place, name in quoted.items())
    yield from of_arrow_stream(relation.project(projection))


def _of_dataset(dataset: Any, choose: Choose, rows: int) -> Pieces:
    columns = choose(dataset.schema.names)
    try:
        fragments = dataset.get_fragments()
    except ValueError:  # A dataset with a filter refuses, since its fragments would not apply it.
        yield from dataset.to_batches(columns=columns, batch_size=rows)
        return
    # A whole dataset's scanner reads ahead without bound when its consumer is slower than it is.
    for fragment in fragments:
        yield from fragment.to_batches(
            schema=dataset.schema, columns=columns, batch_size=rows, batch_readahead=1, use_threads=False
        )


def _of_scanner(scanner: Any, choose: Choose, rows: int) -> Pieces:
    yield from scanner.to_batches()


def _of_reader(reader: Any, choose: Choose, rows: int) -> Pieces:
    """A reader is an iterator that belongs to the caller, so it is left open."""
    return (batch for batch in reader)


def of_arrow_stream(source: object) -> Pieces:
    """The batches of anything that has `__arrow_c_stream__`."""
    arrow = import_extra("pyarrow", "arrow", "Reading an Arrow stream")
    with arrow.RecordBatchReader.from_stream(source) as reader:
        yield from reader


_READERS: dict[tuple[str, str], Reader] = {
    ("polars", "LazyFrame"): _of_lazy_frame,
    ("duckdb", "DuckDBPyRelation"): _of_relation,
    ("pyarrow", "Dataset"): _of_dataset,
    ("pyarrow", "Scanner"): _of_scanner,
    ("pyarrow", "Fragment"): _of_scanner,
    ("pyarrow", "RecordBatchReader"): _of_reader,
}


@lru_cache(maxsize=256)
def _reader_of_type(kind: type) -> Reader | None:
    names = ((str(base.__module__).partition(".")[0].lstrip("_"), base.__name__) for base in kind.__mro__)
    return next(filter(None, map(_READERS.get, names)), None)


def reader_for(value: object) -> Reader | None:
    """How to read a query or a stream. Only its type is looked at, since even its length or its repr may run it."""
    kind: type = type(value)
    return _reader_of_type(kind)


def refuse_as_batch(value: object) -> None:
    """Raise if a query or a stream of tables stands where keys or weights should."""
    if reader_for(value):
        raise TypeError(
            f"a {type(value).__name__} is a table, and not a key or a batch. "
            "Pass it to add_table, or collect it and pass one of its columns."
        )
