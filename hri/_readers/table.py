"""A table of any format: finding its files, opening one, and reading it in one pass or splitting it for workers."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import PurePath

from hri._input.rows import Rows
from hri._readers.checker import Encode
from hri._readers.csv import Csv
from hri._readers.extended import Extended
from hri._readers.formats import Format, TableOptions
from hri._readers.json import Json
from hri._readers.lines import Split
from hri._readers.live import Checkpointer
from hri._readers.logs import Log, Matches, WholeLines
from hri._readers.parquet import Parquet
from hri._readers.report import InputError, Report
from hri._readers.source import Input, Progress, Source, Span, codec_name
from hri._readers.text import text_files

# The first that detects a file reads it. CSV takes anything, so it comes last.
FORMATS: tuple[type[Format], ...] = (Parquet, Log, Matches, WholeLines, Extended, Json, Csv)


class Table:
    """An open table. `hints` are names that its header may hold."""

    def __init__(self, source: Source, options: TableOptions, hints: Sequence[str]) -> None:
        self._source, self._is_read = source, False
        self._format = next(filter(None, (each.detect(source, options, hints) for each in FORMATS)))
        self.names = self._format.names

    def has(self, name: str) -> bool:
        return self._format.has(name)

    def rows(
        self,
        keys: Sequence[str],
        weight: str | None,
        report: Report,
        progress: Progress = None,
        encode: Encode | None = None,
    ) -> Iterator[Rows]:
        """Read the table, once. `progress` gets the on-disk bytes read since its last call."""
        if self._is_read:
            raise RuntimeError("a table can be read only once. Open it again.")
        self._is_read, self._source.progress = True, progress
        yield from self._format.read(self._source, keys, weight, report, encode)
        report.check_late_fields()

    def split(self, count: int) -> Split[Format]:
        """Up to `count` parts for workers, or none of a pipe."""
        return self._format.split(self._source, count) if self._source.span.regular else Split([])


@contextmanager
def open_table(
    path: Input, options: TableOptions, hints: Sequence[str] = (), checkpointer: Checkpointer | None = None
) -> Iterator[Table]:
    """Open a file, a pipe or "-" for a `with` block."""
    with closing(Source(Span.of(path, codec_name(options.encoding)), checkpointer, options.skip_lines)) as source:
        yield Table(source, options, hints)


def split_table(path: str, count: int, options: TableOptions, hints: Sequence[str] = ()) -> Split[Format]:
    with open_table(path, options, hints) as table:
        return table.split(count)


def table_files(paths: Iterable[str]) -> list[str]:
    """The paths, with each folder replaced by its files. Writers start the names of their own notes with `_`."""
    files = []
    for path in paths:
        if path == "-" or not os.path.isdir(path):
            files.append(path)
            continue
        found = [
            each for each in text_files([path]) if not any(map(_is_a_note, PurePath(each).relative_to(path).parts))
        ]
        if not found:
            raise InputError(f"the folder {path} has no data files. Name one that has.")
        files += found
    return files


def _is_a_note(name: str) -> bool:
    return name.startswith("_") and "=" not in name
