"""A table of any format: opening it, reading it in one pass, and splitting it for workers."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

from hri._readers.cells import CellBatch
from hri._readers.chunks import KeyChunk, make_chunks
from hri._readers.delimited.layout import find_layout
from hri._readers.delimited.reader import DelimitedText
from hri._readers.json.records import JsonRecords, find_records, is_json, starts_with_a_torn_record
from hri._readers.logs.matching import LOG_FORMATS, MatchedLines
from hri._readers.names import find_column, matches
from hri._readers.numbers import PLAIN
from hri._readers.parquet.folders import partitions_of
from hri._readers.parquet.row_groups import ParquetGroups
from hri._readers.report import InputError, Report, Unreadable
from hri._readers.sources.cutting import cut, obstacle
from hri._readers.sources.lines import ROW_LIMIT, TOO_LONG, Lines
from hri._readers.sources.live import Pace, pause
from hri._readers.sources.sniffing import is_parquet
from hri._readers.sources.source import Progress, Source, Span
from hri._readers.sources.stream import Stream
from hri._readers.table_options import TableOptions, codec_name
from hri._util.messages import Phrase, Setting

TextFormat: TypeAlias = DelimitedText | JsonRecords | MatchedLines

SAMPLE = 1 << 17
_WRONG_HEADER = Phrase(
    "If that is not the header, remove the rows above it, or pass {} or {}.",
    Setting("delimiter"),
    Setting("header", False),
)


@dataclass(frozen=True)
class TablePart:
    """Some rows of a regular file, for any process that sees the same path."""

    span: Span
    format: TextFormat | ParquetGroups
    options: TableOptions

    @property
    def size(self) -> int:
        return self.format.size if isinstance(self.format, ParquetGroups) else self.span.size

    def chunks(
        self, keys: Sequence[str], weight: str | None, report: Report, progress: Progress = None
    ) -> Iterator[KeyChunk]:
        with closing(Source(self.span)) as source:
            text = iter(()) if isinstance(self.format, ParquetGroups) else _text_of(source, self.options)
            yield from self.read(source, text, keys, weight, report, progress)

    def read(
        self,
        source: Source,
        text: Iterator[str],
        keys: Sequence[str],
        weight: str | None,
        report: Report,
        progress: Progress,
    ) -> Iterator[KeyChunk]:
        form, options, span = self.format, self.options, self.span
        keys = keys if options.time is None else [*keys, options.time]
        names = [*keys] if weight is None else [*keys, weight]
        mark = None if weight is None else options.decimal or PLAIN
        batches: Iterator[CellBatch]
        if isinstance(form, ParquetGroups | JsonRecords):
            own = [self._own_name(name, report) for name in names]
            own_keys, own_weight = own[: len(keys)], None if weight is None else own[-1]
            if isinstance(form, JsonRecords):
                batches = form.batches(text, span, own_keys, own_weight, options, report)
            else:
                batches = form.batches(source.seekable(), own_keys, own_weight, options, progress)
                progress = None  # The row groups report their own.
        else:
            columns = [self._find(name) for name in names]
            batches = form.batches(
                Lines(text, span.name, span.line, options.is_live, not span.regular), columns, report
            )
            if weight is not None and isinstance(form, DelimitedText):
                mark = options.decimal or form.decimal_mark(columns[-1])
        for batch in batches:
            yield from make_chunks(batch, names, mark, options, report)
            source.report_progress(progress)
            if source.pace and isinstance(form, ParquetGroups):  # Its bytes are not read through the source.
                pause(source.pace, span.name)
        source.finish(report, progress)

    def _own_name(self, name: str, report: Report) -> str:
        """The file's spelling of a column. A JSON field that the first records lack may still come later."""
        try:
            return self.format.names[self._find(name)]
        except InputError as error:
            if not isinstance(self.format, JsonRecords) or matches(self.format.names, name):
                raise
            report.late_fields[self.span.name, name] = str(error)
            return name

    def _find(self, name: str) -> int:
        if not isinstance(self.format, DelimitedText):
            return find_column(self.format.names, name, self.span.name)
        fix = _WRONG_HEADER if self.options.header else ""
        return find_column(self.format.names, name, self.format.layout.place, fix)


class Table:
    """An open table. `unsplittable` says why a regular file cannot be cut; `split` may add a reason."""

    def __init__(self, source: Source, options: TableOptions, hints: Sequence[str]) -> None:
        self._source = source
        self._unread = True
        self._text: Iterator[str] = iter(())
        span = source.span
        form: TextFormat | ParquetGroups
        if is_parquet(source.head):
            form = ParquetGroups.of(source.seekable(), span.name, partitions_of(span.name, options.folders))
        else:
            self._text = text = _text_of(source, options)
            form = _text_format(text, span.name, options, hints)
        self._whole = TablePart(span, form, options)
        self.unsplittable = self._obstacle() if span.regular else None

    def __enter__(self) -> "Table":
        return self

    def __exit__(self, *exception: object) -> None:
        self._source.close()

    @property
    def names(self) -> Sequence[str]:
        return self._whole.format.names

    def has(self, name: str) -> bool:
        return bool(matches(self.names, name))

    def chunks(
        self, keys: Sequence[str], weight: str | None, report: Report, progress: Progress = None
    ) -> Iterator[KeyChunk]:
        """Read the table, once. `progress` gets the on-disk bytes read since its last call."""
        if not self._unread:
            raise RuntimeError("a table can be read only once. Open it again.")
        self._unread = False
        return self._all_chunks(keys, weight, report, progress)

    def _all_chunks(
        self, keys: Sequence[str], weight: str | None, report: Report, progress: Progress
    ) -> Iterator[KeyChunk]:
        yield from self._whole.read(self._source, self._text, keys, weight, report, progress)
        report.check_late_fields()

    def split(self, count: int) -> list[TablePart]:
        """Up to `count` parts that together read as one pass does; none for a pipe."""
        whole, form = self._whole, self._whole.format
        if not whole.span.regular:
            return []
        if self.unsplittable:
            return [whole]
        if isinstance(form, ParquetGroups):
            return [replace(whole, format=part) for part in form.split(count)]
        if isinstance(form, DelimitedText):
            layout = form.layout
            quoting = (layout.delimiter, layout.quote) if layout.quote else None
            spans, self.unsplittable = cut(whole.span, self._source.codec, count, quoting, layout.header_lines)
        else:
            spans, self.unsplittable = cut(whole.span, self._source.codec, count)
        return [replace(whole, span=span) for span in spans]

    def _obstacle(self) -> str | None:
        form = self._whole.format
        if isinstance(form, ParquetGroups) and len(form.groups) < 2:
            return "it has only one row group"
        if isinstance(form, JsonRecords) and not form.one_a_line:
            return "it is JSON, but not JSON Lines"
        if isinstance(form, DelimitedText) and not form.layout.delimiter.isascii():
            return "its delimiter is not ASCII"
        return obstacle(self._source)


def open_table(path: str, options: TableOptions, hints: Sequence[str] = (), pace: Pace | None = None) -> Table:
    """Open a file, a pipe or "-" for a `with` block. `hints` are names that its header may hold."""
    source = Source(Span.of(path, codec_name(options.encoding)), pace)
    try:
        return Table(source, replace(options, is_live=pace is not None), hints)
    except BaseException:
        source.close()
        raise


def _text_of(source: Source, options: TableOptions) -> Stream[str]:
    """Lines that are to be skipped are made blank, so that the others keep their numbers."""
    text, count = source.text(), options.skip_lines - source.span.line + 1
    return Stream(_blanked(text, count), "") if count > 0 else text


def _blanked(pieces: Iterator[str], count: int) -> Iterator[str]:
    for piece in pieces:
        *skipped, rest = piece.split("\n", count)
        count -= len(skipped)
        yield "\n" * len(skipped) + ("" if count else rest)


def _text_format(text: Stream[str], name: str, options: TableOptions, hints: Sequence[str]) -> TextFormat:
    if options.log or options.regex is not None:
        return MatchedLines(options)
    sample = _peek(text, SAMPLE + options.skip_lines, name, options)
    may_be_torn = options.skip_bad_rows
    if options.delimiter is None and (is_json(sample) or (may_be_torn and starts_with_a_torn_record(sample))):
        try:
            return find_records(sample, name, may_be_torn)
        except InputError:  # The first record may be longer than the sample.
            return find_records(
                _peek(text, ROW_LIMIT + SAMPLE, name, replace(options, is_live=False)), name, may_be_torn
            )
    if LOG_FORMATS["common"].fullmatch(sample.lstrip("\n").partition("\n")[0]) and options.header:
        fix = Phrase("Pass {} or {}.", Setting("log", "combined"), Setting("log", "common"))
        raise Unreadable("this is a web server's log, which has no header.", fix).at(name)
    size = SAMPLE + options.skip_lines  # The sample grows until it has two whole lines.
    while len(sample) == size and sample.count("\n") < 2 + options.skip_lines and size <= ROW_LIMIT:
        size *= 2
        sample = _peek(text, size, name, options)
    if len(sample) == size:
        sample = sample[: sample.rfind("\n") + 1]
        if not sample:
            raise InputError(f"{name}, line 1: {TOO_LONG}")
    return DelimitedText(find_layout(sample, name, options, hints), sample, options.skip_bad_rows)


def _has_a_row(start: str, options: TableOptions) -> bool:
    lines = list(filter(str.strip, start.split("\n")[:-1]))
    needs_two = options.header and not is_json(start)
    return len(lines) > needs_two + start.lstrip().lower().startswith("sep=")


def _peek(text: Stream[str], size: int, name: str, options: TableOptions) -> str:
    """A live pipe may go silent, so its sample is what has come by the time that there is a row."""
    sample = text.peek(size, partial(_has_a_row, options=options) if options.is_live else None)
    if text.failure and len(sample) < size:
        line = sample.count("\n") + 1
        raise text.failure.at(f"{name}, line {line}")
    if options.is_live and len(sample) < size and _has_a_row(sample, options):
        return sample[: sample.rfind("\n") + 1]
    return sample
