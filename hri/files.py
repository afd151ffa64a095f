"""Reading files of tables, logs and text, with the commands' own rules, warnings and speed."""

from __future__ import annotations

import copy
import io
import os
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any, Literal, NoReturn, TypeAlias

from hri._input.columns import Column, ListColumn
from hri._input.groups import ColumnGroups
from hri._input.rows import Rows
from hri._input.tables import Files, origin_of
from hri._readers import printed
from hri._readers.checker import Encode
from hri._readers.conditions import Condition
from hri._readers.formats import TableOptions
from hri._readers.live import Checkpointer
from hri._readers.report import Report
from hri._readers.source import Input, Inputs, Progress, Source, Span, codec_name
from hri._readers.table import Table, table_files
from hri._readers.text import TextDocument, TextPart, text_files
from hri._readers.times import TimeFormat
from hri._storage.format import Origin
from hri._util import checks
from hri._util.feedback import progress_bar
from hri._util.messages import brief, warn
from hri._util.typing import Array
from hri.axes import Axis

__all__ = ["TableFiles", "TextFiles", "read_table", "read_text"]

Readable: TypeAlias = str | os.PathLike[str] | IO[bytes]


def _inputs(source: Readable | Iterable[Readable]) -> list[Input]:
    is_one = (
        isinstance(source, str | bytes | os.PathLike) or hasattr(source, "read") or not isinstance(source, Iterable)
    )
    given: list[Any] = [source] if is_one else list(source)  # type: ignore[arg-type]
    if not given:
        raise ValueError("there are no files to read. Check the pattern that listed them.")
    for each in given:
        if isinstance(each, io.TextIOBase):
            raise TypeError("this file is open as text. Open it with 'rb', or pass its path or its .buffer.")
        if not isinstance(each, str | os.PathLike) and not hasattr(each, "read"):
            fix = "Wrap bytes in io.BytesIO, and give a table in memory to add_table itself."
            raise TypeError(f"expected a path, a folder or a binary file, or a list of them, got {brief(each)}. {fix}")
    return [os.fsdecode(each) if isinstance(each, str | os.PathLike) else each for each in given]


def _listed(value: str | Iterable[str]) -> list[str]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


@dataclass
class _Streams:
    """Opens inputs, and keeps track of those that cannot be opened twice, by their numbers."""

    used: set[int] = field(default_factory=set)
    peeked: dict[int, Source] = field(default_factory=dict)

    def span(self, number: int, path: Input, encoding: str | None) -> Span:
        span = Span.of(path, codec_name(encoding))
        if not span.regular:
            if number in self.used:
                raise ValueError(f"{span.name} has been read already, and cannot be rewound. Open it again.")
            self.used.add(number)
        return span


class TableFiles(Files):
    r"""The rows of some files, from `read_table`. They are read when they are used, and each time anew.

    If it was made from paths, it can be pickled, and so be a part for `hri.parallel.build`.

    Examples:
        >>> from pathlib import Path
        >>> import hri
        >>> _ = Path("sales.csv").write_text("sku,sold\ntea,3\njam,5\n")
        >>> hri.read_table("sales.csv").columns
        ['sku', 'sold']
    """

    def __init__(self, inputs: Sequence[Input], options: TableOptions) -> None:
        self._inputs, self._options, self._streams = inputs, options, _Streams()
        self._shows_progress = False

    def __repr__(self) -> str:
        return f"<TableFiles of {Inputs.named(self._inputs)}>"

    def __iter__(self) -> NoReturn:
        raise TypeError("these files hold a table, and no single column. Pass them to add_table, or use their batches.")

    @property
    def columns(self) -> list[str]:
        """The names of the first file's columns."""
        source = self._source(0)
        if not source.span.regular:
            self._streams.peeked[0] = source
            return list(Table(source, self._options, ()).names)
        with closing(source):
            return list(Table(source, self._options, ()).names)

    def batches(
        self, *columns: str, weight: str | None = None, time: str | None = None
    ) -> Iterator[dict[str, list[str] | Array]]:
        r"""Read the rows for a use of your own, some thousands at a time, as dicts of columns.

        Args:
            *columns: Those to read as lists of text. A row that lacks one is skipped, as for keys.
            weight: One to read as an array of numbers.
            time: One to read as an array of seconds since 1970.

        Examples:
            >>> import io
            >>> import hri
            >>> table = hri.read_table(io.BytesIO(b"sku,sold\ntea,3\njam,5\n"))
            >>> [(batch["sku"], batch["sold"].tolist()) for batch in table.batches("sku", weight="sold")]
            [(['tea', 'jam'], [3, 5])]
        """
        if not columns or weight in columns or time in columns or (weight is not None and weight == time):
            raise ValueError("batches takes the names of some columns, each once, such as batches('path').")
        table, report = self._with(time=time, future=True), Report.of(replace(self._options, time=time))
        for rows in table._read(columns, weight, report):
            batch: dict[str, Any] = {name: each.items() for name, each in zip(columns, rows.columns, strict=True)}
            if weight is not None:
                batch[weight] = rows.weights
            if time is not None and rows.times is not None:
                batch[time] = rows.times.numbers()
            yield batch

    # For the package

    def _with(self, progress: bool = False, **options: Any) -> TableFiles:
        other = copy.copy(self)
        other._options, other._shows_progress = replace(self._options, **options), progress or self._shows_progress
        return other

    def _source(self, number: int, checkpointer: Checkpointer | None = None) -> Source:
        if source := self._streams.peeked.pop(number, None):
            return source
        span = self._streams.span(number, self._inputs[number], self._options.encoding)
        return Source(span, checkpointer, self._options.skip_lines)

    def _hints(self, names: Iterable[str | None]) -> list[str]:
        """The names that a header may hold, if these columns are wanted."""
        tested = (condition.column for condition in self._options.where)
        return [each for name in (*names, self._options.time, *tested) if name for each in (name, *name.split("+"))]

    def _tables(self, hints: Sequence[str], checkpointer: Checkpointer | None = None) -> Generator[Table, None, None]:
        """Each file, open until the next is asked for."""
        for number in range(len(self._inputs)):
            with closing(self._source(number, checkpointer)) as source:
                yield Table(source, self._options, hints)

    def _read(
        self, names: Sequence[str], weight: str | None, report: Report, axes: Sequence[Axis] | None = None
    ) -> Iterator[Rows]:
        """Read every file, and give the warnings. With `axes`, the rows are ready for those, and a name may be a+b."""
        size = Inputs.of(self._inputs, warn).size
        keys, origin = list(names), None
        encode: Encode | None = None
        tables = self._tables(self._hints([*names, weight]))
        with closing(tables), progress_bar(self._shows_progress, size) as advance:
            for table in tables:
                if axes and not encode:
                    groups = ColumnGroups([[name] if table.has(name) else name.split("+") for name in names])
                    keys, encode = groups.names, partial(groups.encoded, axes, self._options.integral)
                    origin = origin_of(axes, keys, weight, self._options.time)
                for rows in table.rows(keys, weight, report, advance, encode):
                    yield replace(rows, origin=origin)
        self._finish(report)

    def _finish(self, report: Report) -> None:
        report.check_times()
        for warning in filter(None, [*report.warnings(), report.about_no_match(self._options)]):
            warn(warning)

    def _rows(
        self, axes: Sequence[Axis], names: Sequence[str], weight: str | None, time: str | None, integral: bool
    ) -> Generator[Rows, None, None]:
        table = self._with(time=time, integral=integral)
        report, told = Report.of(table._options), 0
        for rows in table._read(names, weight, report, axes):
            yield replace(rows, skipped=report.skipped + report.bad_rows - told)
            told = report.skipped + report.bad_rows
        if skipped := report.skipped + report.bad_rows - told:
            none = Rows([ListColumn([])] * len(axes), times=None if time is None else ListColumn([]), skipped=skipped)
            yield ColumnGroups([[name] for name in names]).encoded(axes, integral, none)

    def _keys(self, names: Sequence[str], by_place: bool) -> Iterator[Sequence[Column]]:
        """Runs of keys to ask about, which a command may have printed. `by_place` allows the first columns instead."""
        report = Report()
        for number in range(len(self._inputs)):
            with closing(self._source(number)) as source:
                if self._options == TableOptions() and (own := printed.keys_in(source, names)):
                    yield from own
                    continue
                table, keys = Table(source, self._options, names), names
                if by_place and not all(map(table.has, names)) and len(table.names) >= len(names):
                    keys = table.names[: len(names)]
                yield from (rows.columns for rows in table.rows(keys, None, report))
        self._finish(report)


def read_table(
    source: Readable | Iterable[Readable],
    *,
    where: str | Iterable[str] = (),
    log: str | None = None,
    regex: str | None = None,
    lines: bool = False,
    time_format: str | None = None,
    year: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    quote: str = '"',
    no_header: bool = False,
    skip_lines: int = 0,
    decimal: str | None = None,
    missing: str | Iterable[str] = (),
    skip_bad_rows: bool = False,
    strict: bool = False,
) -> TableFiles:
    """Open CSV, TSV, JSON, Parquet or logs, compressed or not, for `add_table`.

    The rows are read as `hri count` reads them: in bounded memory, on several cores, and with a file's line in every
    error. Each argument means what the command's option of that name does. A key is a cell's text, so ask for `"404"`,
    and not for `404`.

    Args:
        source: A path, a folder or a binary file, or a list of them. `"-"` is standard input.
        where: Conditions that a row must all meet, such as `"status>=500"` or `"path^=/api"`.
        log: `"combined"`, `"common"`, `"vhost_combined"`, or Apache's `LogFormat` or nginx's `log_format` line.
        regex: A pattern to search each line with. Its named groups are the columns.
        lines: Read each whole line, as it is written, into the column `line`.
        time_format: A `strptime` pattern, or the unit of numbers since 1970: `"s"`, `"ms"`, `"us"` or `"ns"`.
        year: For a pattern that has none.
        encoding: Such as `"cp1252"`. By default it is found from the file.
        delimiter: One character. By default it is found from the file.
        quote: The character that quotes a cell, or `"none"`, or `"always"`.
        no_header: The first row is data, and the columns are `"1"`, `"2"` and so on.
        skip_lines: How many to ignore at the start of each file.
        decimal: The decimal mark, `"."` or `","`.
        missing: Words to treat as empty cells. A row with an empty key, time or weight is skipped, with a warning.
        skip_bad_rows: Leave out rows that are torn or do not parse, with a warning.
        strict: Make any row that would be skipped an error.

    Examples:
        >>> import io
        >>> import hri
        >>> file = io.BytesIO(b"path,status,bytes\\n/a,200,10\\n/b,503,7\\n/b,500,2\\n")
        >>> errors = hri.Counter(name="path")
        >>> errors.add_table(hri.read_table(file, where="status>=500"), weight="bytes")
        0
        >>> errors.most_common()
        [('/b', 9)]
    """
    inputs = _inputs(source)
    options = TableOptions(
        where=tuple(map(Condition.of, _listed(where))),
        log=log,
        regex=regex,
        lines=bool(lines),
        time_format=TimeFormat.of(time_format, year),
        encoding=encoding,
        delimiter=delimiter,
        quote=quote,
        header=not no_header,
        skip_lines=checks.integer("skip_lines", skip_lines, 0),
        decimal=decimal,
        missing=tuple(map(str, _listed(missing))),
        skip_bad_rows=skip_bad_rows,
        strict=strict,
        folders=tuple(each for each in inputs if isinstance(each, str) and os.path.isdir(each)),
    )
    Inputs.of(inputs, warn=lambda repeated: None)  # A missing file is found now. Reading gives the warning.
    return TableFiles(
        [file for each in inputs for file in (table_files([each]) if isinstance(each, str) else [each])], options
    )


class TextFiles:
    r"""The documents of some files, from `read_text`. They are read when they are used, and each time anew.

    Iterating gives each as a string, or as a list of tokens. `WordSpace.add` reads a long one in pieces instead.

    Examples:
        >>> import io
        >>> import hri
        >>> space = hri.WordSpace()
        >>> space.add(hri.read_text(io.BytesIO(b"The cat sat.\nThe dog sat.\n")))
        >>> space.count("sat")
        2
    """

    def __init__(self, inputs: Sequence[Input], document: str, tokens: bool, encoding: str | None) -> None:
        self._inputs, self._document, self._is_tokens, self._encoding = inputs, document, tokens, encoding
        self._streams = _Streams()

    def __repr__(self) -> str:
        return f"<TextFiles of {Inputs.named(self._inputs)}>"

    def __iter__(self) -> Iterator[str | list[str]]:
        texts = (text if isinstance(text, str) else "".join(text) for text in self._documents())
        return (text.split() if self._is_tokens else text for text in texts)

    @property
    def _origin(self) -> Origin:
        return {"document": self._document, "tokens": True} if self._is_tokens else {"document": self._document}

    def _documents(self) -> Iterator[TextDocument]:
        """Read every file, and give the warnings."""
        Inputs.of(self._inputs, warn)
        yield from self._read(report := Report())
        for warning in report.warnings():
            warn(warning)

    def _read(
        self, report: Report, progress: Progress = None, checkpointer: Checkpointer | None = None
    ) -> Iterator[TextDocument]:
        for number, path in enumerate(self._inputs):
            part = TextPart(self._streams.span(number, path, self._encoding), self._document == "file")
            yield from part.documents(report, progress, checkpointer)


def read_text(
    source: Readable | Iterable[Readable],
    *,
    document: Literal["line", "file"] = "line",
    tokens: bool = False,
    encoding: str | None = None,
) -> TextFiles:
    """Open text, compressed or not, for `WordSpace.add`. It is read as `hri words` reads it, in bounded memory.

    Args:
        source: A path, a folder or a binary file, or a list of them. `"-"` is standard input.
        document: What one document is: each line that is not empty, or each file.
        tokens: Split at white space only, and change nothing.
        encoding: Such as `"cp1252"`. By default it is found from the file.

    Examples:
        >>> import io
        >>> import hri
        >>> list(hri.read_text(io.BytesIO(b"The cat sat.\\n\\nIt purred.\\n")))
        ['The cat sat.', 'It purred.']
    """
    codec_name(encoding)
    files = [file for each in _inputs(source) for file in (text_files([each]) if isinstance(each, str) else [each])]
    return TextFiles(files, checks.one_of("document", document, ("line", "file")), bool(tokens), encoding)
