"""Parquet, a row group at a time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import IO, TYPE_CHECKING

import numpy as np

from hri._readers.cells import CellBatch, Cells
from hri._readers.parquet.typed_columns import as_numbers, as_text, as_time_text, check_type, spans_from
from hri._readers.report import InputError, shown
from hri._readers.sources.source import Progress
from hri._readers.table_options import TableOptions
from hri._util.checks import import_extra

if TYPE_CHECKING:
    from pyarrow import RecordBatch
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
    partitions: dict[str, str]

    @classmethod
    def of(cls, file: IO[bytes], name: str, partitions: dict[str, str]) -> ParquetGroups:
        size = file.seek(0, 2)
        with _opened(file, name) as reader:
            count = reader.num_row_groups
            rows = (0, *accumulate(reader.metadata.row_group(group).num_rows for group in range(count)))
            # Progress is reported in bytes, so each group is given its share of the file's by its rows.
            offsets = (*(size * before // max(rows[-1], 1) for before in rows[:-1] or (0,)), size)
            own = reader.schema_arrow.names
            partitions = {key: value for key, value in partitions.items() if key not in own}
            return cls(name, (*own, *partitions), range(count), rows, offsets, partitions)

    @property
    def size(self) -> int:
        return self.offsets[self.groups.stop or 1] - self.offsets[self.groups.start]

    def split(self, count: int) -> list[ParquetGroups]:
        count = max(1, min(count, len(self.groups)))
        edges = [len(self.groups) * part // count for part in range(count + 1)]
        return [replace(self, groups=range(*pair)) for pair in pairwise(edges)]

    def batches(
        self, file: IO[bytes], keys: list[str], weight: str | None, options: TableOptions, progress: Progress
    ) -> Iterator[CellBatch]:
        stored = sorted({name for name in (*keys, weight) if name is not None and name not in self.partitions})
        with _opened(file, self.name) as reader:
            for name in stored if self.rows_before[-1] else ():
                is_time = options.time is not None and name == keys[-1] and name not in keys[:-1]
                check_type(reader.schema_arrow.field(name), f"{self.name}, row 1", is_time)
            for group in self.groups:
                before = self.rows_before[group]
                for rows in reader.iter_batches(_BATCH_ROWS, [group], stored, use_threads=False):
                    yield self._batch(rows, before, keys, weight, options)
                    before += rows.num_rows
                if progress:
                    progress(self.offsets[group + 1] - self.offsets[group])

    def _batch(
        self, rows: RecordBatch, before: int, keys: list[str], weight: str | None, options: TableOptions
    ) -> CellBatch:
        def place(row: int) -> str:
            return f"{self.name}, row {before + row + 1}"

        def column(name: str, decimal: str | None) -> Cells:
            if name in self.partitions:
                return spans_from([self.partitions[name]], np.zeros(rows.num_rows, np.int64))
            return as_text(rows.column(name), name, decimal, place)

        columns, numbers = [column(name, None) for name in keys[: None if options.time is None else -1]], None
        if options.time is not None:  # It is asked for after the true keys.
            time = keys[-1]
            columns.append(
                column(time, None) if time in self.partitions else as_time_text(rows.column(time), time, place)
            )
        if weight is not None and weight not in self.partitions and not options.missing:
            numbers = as_numbers(rows.column(weight), options.whole)
        if weight is not None and numbers is None:
            columns.append(column(weight, options.decimal or "."))
        return CellBatch(columns, place, numbers)


@contextmanager
def _opened(file: IO[bytes], name: str) -> Iterator[ParquetFile]:
    try:
        parquet = import_extra("pyarrow.parquet", "arrow", "Reading Parquet")
    except ImportError as error:
        raise InputError(f"{name}: {error}") from None
    import pyarrow as pa

    try:
        # In nanoseconds, the old INT96 timestamps would wrap outside the years 1677 to 2262.
        yield parquet.ParquetFile(
            file,
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
            coerce_int96_timestamp_unit="us",
        )
    except pa.ArrowNotImplementedError as error:
        raise InputError(f"{name}: pyarrow cannot read this Parquet file ({shown(str(error))}). Upgrade it.") from None
    except (pa.ArrowException, OSError, UnicodeDecodeError, OverflowError) as error:
        reason = shown(str(error))
        raise InputError(f"{name}: this Parquet file is damaged ({reason}). Get a new copy of it.") from None
