"""Parquet, a row group at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import IO, Any

from hri.errors import import_extra
from hri.readers import arrow
from hri.readers.cells import Batch, Column, key_text
from hri.readers.report import InputError, Unreadable, shown
from hri.readers.source import Progress

_BATCH_ROWS = 1 << 16


@dataclass(frozen=True)
class Parquet:
    """Some row groups of a file. `rows_before` and `offsets` have an entry for every edge of a group."""

    name: str
    names: tuple[str, ...]
    groups: range
    rows_before: tuple[int, ...]
    offsets: tuple[int, ...]

    @classmethod
    def of(cls, file: IO[bytes], name: str) -> "Parquet":
        size = file.seek(0, 2)
        with _opened(file, name) as reader:
            count = reader.num_row_groups
            rows = (0, *accumulate(reader.metadata.row_group(group).num_rows for group in range(count)))
            offsets = (*(size * before // max(rows[-1], 1) for before in rows[:-1] or (0,)), size)
            return cls(name, tuple(reader.schema_arrow.names), range(count), rows, offsets)

    @property
    def size(self) -> int:
        return self.offsets[self.groups.stop or 1] - self.offsets[self.groups.start]

    def split(self, count: int) -> list["Parquet"]:
        count = max(1, min(count, len(self.groups)))
        edges = [len(self.groups) * part // count for part in range(count + 1)]
        return [replace(self, groups=range(*pair)) for pair in pairwise(edges)]

    def batches(
        self,
        file: IO[bytes],
        keys: Sequence[int],
        weight: int | None,
        decimal: str | None,
        progress: Progress,
    ) -> Iterator[Batch]:
        wanted = [self.names[column] for column in keys]
        marks: list[str | None] = [None] * len(keys)
        if weight is not None:
            wanted.append(self.names[weight])
            marks.append(decimal or ".")
        with _opened(file, self.name) as reader:
            for group in self.groups:
                before = self.rows_before[group]
                for rows in reader.iter_batches(_BATCH_ROWS, [group], sorted(set(wanted)), use_threads=False):

                    def place(row: int, before: int = before) -> str:
                        return f"{self.name}, row {before + row + 1}"

                    pairs = zip(wanted, marks, strict=True)
                    yield Batch([_column(rows.column(name), name, mark, place) for name, mark in pairs], place)
                    before += rows.num_rows
                if progress:
                    progress(self.offsets[group + 1] - self.offsets[group])


@contextmanager
def _opened(file: IO[bytes], name: str) -> Iterator[Any]:
    try:
        parquet = import_extra("pyarrow.parquet", "arrow", "Reading Parquet")
    except ImportError as error:
        raise InputError(f"{name}: {error}") from None
    import pyarrow as pa

    try:
        yield parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
    except (pa.ArrowException, OSError, UnicodeDecodeError, OverflowError) as error:
        reason = shown(str(error))
        raise InputError(f"{name}: this Parquet file is damaged ({reason}). Get a new copy of it.") from None


def _column(array: Any, name: str, decimal: str | None, place: Callable[[int], str]) -> Column:
    """Keys as text, or weights if there is a `decimal` mark to write them with."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if pa.types.is_null(kind):
        return Column([""] * len(array))
    timed = pa.types.is_timestamp(kind)
    if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType) or (timed and kind.tz):
        raise InputError(f"{place(0)}: column {shown(name)} has the type {kind}. Save it as text.")
    digits = {pa.float16(): 11, pa.float32(): 24}.get(kind, 53)
    if pa.types.is_floating(kind):
        array = array.cast(pa.float64())
    values, indices = arrow.distinct(array)
    if pa.types.is_integer(kind):
        return Column([text or "" for text in values.cast(pa.string()).to_pylist()], indices, as_arrow=True)
    if decimal and (pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        return Column([_weight_text(value, decimal) for value in values.to_pylist()], indices, as_arrow=True)
    if timed and kind.unit == "ns":
        values = _microseconds(values, name, place)
    texts = []
    for index, value in enumerate(values.to_pylist()):
        try:
            texts.append(key_text(value, name, digits))
        except Unreadable as fault:
            raise fault.at(place(int((indices == index).argmax()))) from None
    return Column(texts, indices, as_arrow=True)


def _weight_text(value: Any, decimal: str) -> str:
    if value is None or value != value:
        return ""
    # The shortest spelling of a large whole float is another integer.
    return str(int(value)) if value % 1 == 0 else str(value).replace(".", decimal)


def _microseconds(values: Any, name: str, place: Callable[[int], str]) -> Any:
    """Python's datetime has no nanoseconds, and pyarrow would import pandas for them."""
    import pyarrow as pa

    try:
        return values.cast(pa.timestamp("us"))
    except pa.ArrowInvalid:
        raise InputError(f"{place(0)}: column {shown(name)} has times of day. Save it as text.") from None
