"""Parquet, a row group at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import IO, TYPE_CHECKING

from hri._readers.cells import CellBatch
from hri._readers.parquet.typed_columns import as_text
from hri._readers.report import InputError, shown
from hri._readers.sources.source import Progress
from hri._util.extras import import_extra

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

_BATCH_ROWS = 1 << 16


@dataclass(frozen=True)
class ParquetGroups:
    """Some row groups of a file. `rows_before` and `offsets` have an entry for every edge of a group."""

    name: str
    names: tuple[str, ...]
    groups: range
    rows_before: tuple[int, ...]
    offsets: tuple[int, ...]

    @classmethod
    def of(cls, file: IO[bytes], name: str) -> ParquetGroups:
        size = file.seek(0, 2)
        with _opened(file, name) as reader:
            count = reader.num_row_groups
            rows = (0, *accumulate(reader.metadata.row_group(group).num_rows for group in range(count)))
            # Progress is reported in bytes, so each group is given its share of the file's by its rows.
            offsets = (*(size * before // max(rows[-1], 1) for before in rows[:-1] or (0,)), size)
            return cls(name, tuple(reader.schema_arrow.names), range(count), rows, offsets)

    @property
    def size(self) -> int:
        return self.offsets[self.groups.stop or 1] - self.offsets[self.groups.start]

    def split(self, count: int) -> list[ParquetGroups]:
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
    ) -> Iterator[CellBatch]:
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
                    yield CellBatch([as_text(rows.column(name), name, mark, place) for name, mark in pairs], place)
                    before += rows.num_rows
                if progress:
                    progress(self.offsets[group + 1] - self.offsets[group])


@contextmanager
def _opened(file: IO[bytes], name: str) -> Iterator[ParquetFile]:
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
