"""Tables as checked rows: those of pandas, Polars and Arrow, and dicts of columns.

A table may also come a piece at a time: as a lazy frame, an Arrow stream or dataset, or an iterable of tables or dicts.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from hri._input import engines, frames
from hri._input.batches import as_column, is_batch, same_length
from hri._input.columns import Column, CombinedColumn, RepeatedColumn
from hri._input.rows import Rows, closed_with_the_call, encode, weights_of
from hri._input.times import as_times
from hri._util import checks
from hri._util.feedback import progress_bar
from hri._util.messages import Numbering, brief
from hri._util.typing import ColumnName, Frame, Table

if TYPE_CHECKING:
    from hri._storage.format import Origin
    from hri.axes import Axis

_ROWS_A_PIECE = 2**17
_DICTS_A_PIECE = 2**14
_EXPECTED = "a pandas, Polars or Arrow table or stream, a dict of columns, or an iterable of tables or of dicts"


class Files(ABC):
    """What `read_table` gives. It has its own rules for cells, so it makes the rows itself."""

    @abstractmethod
    def _with(self, progress: bool = False, **options: Any) -> Files:
        """The same files, with some of the reader's options set by what they are to fill."""

    @abstractmethod
    def _rows(
        self, axes: Sequence[Axis], names: Sequence[str], weight: str | None, time: str | None, integral: bool
    ) -> Generator[Rows, None, None]: ...


def is_frame(value: object) -> TypeGuard[Frame]:
    return bool(frames.library(value)) and len(getattr(value, "shape", ())) == 2


def is_table(value: object) -> TypeGuard[Table]:
    """Whether this is a frame, an engine's query or stream, some files, or a dict of columns.

    A `Counter` is a dict too, but its values are weights.
    """
    if isinstance(value, Mapping):
        return bool(value) and all(type(column) is tuple or is_batch(column) for column in value.values())
    return is_frame(value) or isinstance(value, Files) or engines.reader_for(value) is not None


def is_in_memory(value: object) -> TypeGuard[Table]:
    return isinstance(value, Mapping) or is_frame(value)


def column_names(table: Table) -> list[ColumnName]:
    if isinstance(table, Mapping):
        return list(table)
    if not is_frame(table):
        raise TypeError(
            f"expected a pandas, Polars or Arrow table, or a dict of columns, got a {type(table).__name__}."
        )
    return list(getattr(table, "column_names" if frames.library(table) == "pyarrow" else "columns"))


def column_types(table: Frame) -> list[object]:
    """The library's own type of each column."""
    path = "schema.types" if frames.library(table) == "pyarrow" else "dtypes"
    return list(attrgetter(path)(table))


def column(table: Table, name: ColumnName, wrap: Callable[[Any], Column] = as_column) -> Column:
    _check_name(name, Counter(column_names(table)))
    return _column(table, name, wrap)


def every_column(table: Table) -> list[Column]:
    names = Counter(column_names(table))
    for name in names:
        _check_name(name, names)
    return [_column(table, name, as_column) for name in names]


def _check_name(name: ColumnName, names: Counter[ColumnName]) -> None:
    if name not in names:
        raise KeyError(f"the table has no column {name!r}. It has {', '.join(map(repr, names))}.")
    if names[name] > 1:
        raise ValueError(f"the table has {names[name]} columns named {name!r}. Rename all but one.")


def _column(table: Table, name: ColumnName, wrap: Callable[[Any], Column]) -> Column:
    values = table[name]
    if type(values) is tuple:
        return wrap(values)
    if isinstance(values, Mapping | set | frozenset) or not is_batch(values):
        raise TypeError(f"column {name!r} must be a list or an array, got a {type(values).__name__}.")
    return wrap(values)


def _select(table: Table, names: Sequence[ColumnName]) -> list[Column]:
    """A batch for each name. `"a+b"` combines two columns, unless a column is so named."""
    known = column_names(table)
    groups: list[Sequence[ColumnName]] = []
    for name in names:
        groups.append(name.split("+") if isinstance(name, str) and name not in known else [name])
    used = dict.fromkeys(name for group in groups for name in group)
    columns = {name: column(table, name) for name in used}
    same_length({f"column {name!r}": batch for name, batch in columns.items()})
    parts = [[columns[name] for name in group] for group in groups]
    return [batches[0] if len(batches) == 1 else CombinedColumn(batches) for batches in parts]


def names_of_keys(axes: Sequence[Axis], table: object, columns: Sequence[ColumnName] | None) -> Sequence[ColumnName]:
    if columns is None:
        columns = [axis.name for axis in axes]
    elif isinstance(columns, str):
        columns = [columns]
    if len(columns) != len(axes) or any(name is None for name in columns):
        known = f" from {', '.join(map(repr, column_names(table)))}" if is_in_memory(table) else ""
        raise ValueError(
            f"add_table needs a column for each of {len(axes)} axes, got {list(columns)}. Name the axes, "
            f"or pass columns=[...]{known}."
        )
    return columns


# Tables that come a piece at a time


def _parts(name: ColumnName) -> list[ColumnName]:
    return list(name.split("+")) if isinstance(name, str) else [name]


def needed_columns(known: Sequence[ColumnName], names: Sequence[ColumnName]) -> list[ColumnName]:
    """The columns to ask an engine for. If one is lacking, they all come, and the usual error lists them."""
    needed = list(dict.fromkeys(part for name in names for part in ([name] if name in known else _parts(name))))
    return needed if set(needed) <= set(known) else list(known)


class _DictRows:
    """Gathers rows that are dicts into columns. A field that a row lacks is missing there."""

    def __init__(self, names: Sequence[ColumnName]) -> None:
        self._names = names
        self._columns: dict[ColumnName, list[object]] = {each: [] for name in names for each in (name, *_parts(name))}
        self._seen: dict[ColumnName, None] = {}
        self.rows = 0

    def append(self, row: Mapping[ColumnName, object]) -> None:
        for name, values in self._columns.items():
            values.append(row.get(name))
        if not self.rows or not self._seen.keys() >= self._columns.keys():
            self._seen.update(dict.fromkeys(row if not self._seen else filter(row.__contains__, self._columns)))
        self.rows += 1

    def _wanted(self) -> list[ColumnName]:
        return [part for name in self._names for part in ([name] if name in self._seen else _parts(name))]

    def drain(self) -> Table:
        piece = {name: self._columns[name] for name in self._wanted()}
        self._columns, self.rows = {name: [] for name in self._columns}, 0
        return piece

    def check_all_occurred(self) -> None:
        if self._seen and (absent := [name for name in self._wanted() if name not in self._seen]):
            raise KeyError(f"no row has the field {absent[0]!r}. The first has {', '.join(map(repr, self._seen))}.")


def _of_iterable(items: Iterable[object], names: Sequence[ColumnName], missing: str) -> Iterator[Table]:
    rows = _DictRows(names)
    for number, item in enumerate(items):
        is_piece = is_table(item)
        if isinstance(item, Mapping) and not is_piece:
            rows.append(item)
        elif not is_piece:
            raise TypeError(f"expected {_EXPECTED}, but item {number} is {brief(item)}.")
        if rows.rows == _DICTS_A_PIECE or (rows.rows and is_piece):
            if missing == "raise":  # Otherwise a field may still first occur in a later row.
                rows.check_all_occurred()
            yield rows.drain()
        if is_piece:
            yield from pieces(item, names, missing)
    rows.check_all_occurred()
    if rows.rows:
        yield rows.drain()


def _pieces(table: Any, names: Sequence[ColumnName], missing: str) -> Iterator[Table]:
    """The pieces of a table that is not in memory."""
    if isinstance(table, Files):
        raise TypeError("add_table takes one result of read_table. Give that a list of all the paths.")
    if read := engines.reader_for(table):
        return closed_with_the_call(read(table, partial(needed_columns, names=names), _ROWS_A_PIECE))
    is_one_column = bool(frames.library(table)) and hasattr(table, "__len__")
    if hasattr(table, "__arrow_c_stream__") and not is_one_column:
        return closed_with_the_call(engines.of_arrow_stream(table))
    if isinstance(table, Iterable) and not isinstance(table, str | bytes):
        return _of_iterable(table, names, missing)
    raise TypeError(f"expected {_EXPECTED}, got a {type(table).__name__}. For a file, pass hri.read_table(path).")


def pieces(table: Any, names: Sequence[ColumnName], missing: str) -> Iterable[Table]:
    """Tables that hold at least the columns for these `names`. `missing` is as for `add_table`."""
    return [table] if is_in_memory(table) else _pieces(table, names, missing)


# Rows


def without_gaps(columns: list[Column], missing: str, first: int) -> tuple[list[Column], Numbering]:
    """The columns without the rows that `missing` skips, and the numbers of the rest, counted from `first`."""
    if checks.one_of("missing", missing, ("raise", "skip")) == "skip":
        gaps = np.logical_or.reduce([each.missing() for each in columns])
        if gaps.any():
            kept = np.flatnonzero(~gaps)
            return [each.take(kept) for each in columns], first + kept
    return columns, first


def origin_of(axes: Sequence[Axis], names: Sequence[ColumnName], weight: ColumnName, time: ColumnName = None) -> Origin:
    """What to remember of a table with these columns, and with these of weights and times or none."""
    origin: Origin = {"weight": None if weight is None else str(weight)}
    if time is not None:
        origin["time"] = str(time)
    if undivided := [axis.name for axis in axes if axis.name and "+" in axis.name and axis.name in names]:
        origin["undivided"] = undivided
    return origin


def rows_of_table(
    axes: Sequence[Axis],
    table: object,
    weight: ColumnName,
    columns: Sequence[ColumnName] | None,
    missing: str,
    integral: bool,
    **times: ColumnName,
) -> Iterator[Rows]:
    """The arguments of `Sketch.add_table`, checked. A timeline also names its column of times, as `time`."""
    checks.one_of("missing", missing, ("raise", "skip"))
    names = names_of_keys(axes, table, columns)
    if not isinstance(weight, Hashable):
        raise TypeError(f"weight must be the name of a column, got a {type(weight).__name__}.")
    if isinstance(table, Files):
        weight_name, time = (None if name is None else str(name) for name in (weight, times.get("time")))
        return closed_with_the_call(table._rows(axes, list(map(str, names)), weight_name, time, integral))

    def checked(given: Iterable[Table]) -> Iterator[Rows]:
        first = 0
        for piece in given:
            when = [column(piece, name, as_times) for name in times.values()]
            keys = _select(piece, names)
            weights = RepeatedColumn(1, len(keys[0])) if weight is None else column(piece, weight)
            fields = [*keys, weights, *when]
            titles = (f"column {name!r}" for name in (*names, weight, *times.values()))
            count = same_length(dict(zip(titles, fields, strict=True)))
            fields, numbering = without_gaps(fields, missing, first)
            origin = origin_of(axes, column_names(piece) if columns is None else [], weight, *times.values())
            yield replace(
                encode(axes, fields[: len(axes)], numbering),
                weights=weights_of(fields[len(axes)], integral, numbering),
                times=fields[-1] if times else None,
                skipped=count - len(fields[0]),
                origin=origin,
            )
            first += count

    return checked(pieces(table, [*names, *times.values(), *([] if weight is None else [weight])], missing))


def watched(rows_of: Callable[[object], Iterable[Rows]], table: object, progress: bool) -> Iterable[Rows]:
    """The rows of a table, with a bar if `progress` asks for one. It counts the bytes of files, and otherwise rows."""

    def counted(checked: Iterable[Rows]) -> Generator[Rows, None, None]:
        with progress_bar(True, None, " rows") as advance:
            for rows in checked:
                yield rows
                advance(len(rows) + rows.skipped)

    if progress and not isinstance(table, Files):
        return closed_with_the_call(counted(rows_of(table)))
    return rows_of(table._with(progress) if isinstance(table, Files) else table)
