"""CSV and TSV: finding the delimiter and the header, and the standard reader, which defines what a file means."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from hri import _kernel
from hri._readers.cells import Cells
from hri._readers.checker import Checker
from hri._readers.formats import Format, TableOptions, find_column, folded, peek, peek_lines
from hri._readers.lines import ROW_LIMIT, TOO_LONG, Lines, NumberedRows, Split, cut, scan_lines, wanted_cells
from hri._readers.live import ReadingStopped
from hri._readers.logs import refuse_a_log
from hri._readers.numbers import decimal_mark
from hri._readers.report import InputError, Report
from hri._readers.source import HOLE, Source
from hri._util.feedback import counted
from hri._util.messages import Phrase, Setting, joined

_DELIMITERS = ",\t;|"
_SEARCHED_ROWS = 200
_MOST_TITLE_ROWS = 5  # More full rows than this above a header are data.
_ROWS_THAT_SHOW_A_TEAR, _LINES_OF_A_LONE_CELL = 10, 1000
_MOST_READ_AHEAD = 1 << 18  # The end of a quoted cell that could be text is sought for so many characters.
_WRONG_HEADER = Phrase(
    "If that is not the header, remove the rows above it, or pass {} or {}.",
    Setting("delimiter"),
    Setting("no_header", True),
)


@dataclass(frozen=True)
class Layout:
    """How a file's rows are written. `lengths` are the numbers of cells that one may have, the usual first.

    Cells past `names` are empty.
    """

    delimiter: str
    quote: str
    names: tuple[str, ...]
    lengths: tuple[int, ...]
    header_lines: int
    place: str
    quotes_may_be_text: bool


@dataclass(frozen=True)
class Csv(Format):
    layout: Layout
    sample: str

    @classmethod
    def detect(cls, source: Source, options: TableOptions, hints: Sequence[str]) -> Csv:
        name, sample = source.span.name, peek(source, options)
        if options.header:
            refuse_a_log(sample.lstrip("\n").partition("\n")[0], hints, name)
        sample = peek_lines(source, options, sample)
        layout = _find_layout(sample, name, options, hints)
        return cls(source.span, options, layout.names, layout, sample)

    def find(self, name: str) -> int:
        return find_column(self.names, name, self.layout.place, _WRONG_HEADER if self.options.header else "")

    def cells(self, source: Source, checker: Checker, report: Report) -> Iterator[Cells]:
        layout, columns, lines = self.layout, list(map(self.find, checker.fields.names)), Lines.of(source)
        lines.skip_to(layout.header_lines + 1)
        wanted, picks = wanted_cells(columns, max(layout.lengths[0], len(layout.names)))
        if layout.delimiter.isascii() and max(columns, default=0) < layout.lengths[0]:
            lines.quote = layout.quote
            lines.scan = partial(
                _kernel.scan_delimited,
                wanted=wanted[: layout.lengths[0]],
                width=len(layout.names),
                delimiter=ord(layout.delimiter),
                quote=ord(layout.quote or "\0"),
            )
        read_rows = partial(_read_rows, lines, layout, columns, report, self.options)
        return scan_lines(lines, picks, read_rows, checker)

    def split(self, source: Source, count: int) -> Split[Format]:
        layout = self.layout
        if not layout.delimiter.isascii():
            return Split([self], "its delimiter is not ASCII")
        quoting = (layout.delimiter, layout.quote) if layout.quote else None
        return cut(source, count, self._over, quoting, layout.header_lines)

    def decimal_mark(self, column: str) -> str:
        lines, columns, texts = Lines(iter([self.sample + "\n"]), ""), [self.find(column)], []
        lines.skip_to(self.layout.header_lines + 1)
        end = self.sample.count("\n") + 2
        # Reading proper meets the same fault, and reports it.
        with suppress(InputError):
            for _, (text,) in _read_rows(lines, self.layout, columns, Report(), self.options, end):
                texts.append(text)
        return decimal_mark(texts, self.layout.delimiter)


def csv_reader(lines: Iterable[str], delimiter: str, strict: bool, quote: str = '"') -> Any:
    """The `csv` module's reader, as we use it."""
    if csv.field_size_limit() <= ROW_LIMIT:
        csv.field_size_limit(ROW_LIMIT + 1)
    if not quote:
        return csv.reader(lines, delimiter=delimiter, quoting=csv.QUOTE_NONE, quotechar=None, strict=strict)
    return csv.reader(lines, delimiter=delimiter, quotechar=quote, skipinitialspace=delimiter != " ", strict=strict)


# Finding the layout


class _Row(NamedTuple):
    cells: list[str]
    first_line: int
    last_line: int


class _Score(NamedTuple):
    """How much a row looks like the header, the strongest sign first."""

    hinted: int
    heads_a_table: bool
    width: int
    share_that_fit: float


class _Candidate(NamedTuple):
    """A delimiter, and the rows that it gives from the likeliest header on."""

    score: _Score
    delimiter: str
    rows: list[_Row]


def _find_layout(sample: str, name: str, options: TableOptions, hints: Sequence[str]) -> Layout:
    # Python 3.10's csv refuses a NUL. Reading the rows reports it, with its line.
    lines = sample.replace("\0", "?").removesuffix("\n").split("\n")
    delimiters = options.delimiter or _DELIMITERS
    # Excel reads a first line such as sep=; as naming the delimiter.
    first = min(options.skip_lines, len(lines) - 1)
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\t]*', lines[first], re.IGNORECASE):
        delimiters, lines[first] = options.delimiter or declared[1], ""
    wanted = set(map(folded, hints)) if options.header else set()
    candidates = []
    for delimiter in delimiters:
        rows = _rows(lines, delimiter, options) if delimiter != options.quote else []
        if scores := dict(_scores(rows, wanted, options)):
            # The share that fit tells delimiters apart. Between rows it would favour those below a fault.
            index = max(scores, key=lambda index: scores[index][:-1])
            hinted = scores[index].hinted
            # A row that names as many columns and has rows below it is the header, so that those cannot vanish.
            earlier = (each for each, score in scores.items() if score.hinted == hinted > 0)
            index = min([index, *(each for each in earlier if _has_data_below(rows, each))])
            candidates.append(_Candidate(scores[index], delimiter, rows[index:]))
    if not candidates:
        raise InputError(f"{name} is empty: it has no header and no rows. Check the step that wrote it.")
    if not options.header:
        # With no names to go by, only a tab settles it when several delimiters fit every row.
        fitting = [each for each in candidates if each.score.heads_a_table and each.score.share_that_fit == 1]
        candidates = [each for each in fitting if each.delimiter == "\t"] or candidates
        if len(fitting) > 1 and len(candidates) > 1:
            choices = " or ".join(repr(each.delimiter) for each in fitting)
            fix = Phrase("Pass {} to say which.", Setting("delimiter"))
            raise InputError(f"cells may be separated by {choices}.", fix, name)
    best = max(candidates, key=lambda candidate: candidate.score)
    layout = _layout(best.rows, best.delimiter, name, options)
    if options.header and _has_row_names(best.rows, lines, layout):
        return replace(layout, names=("", *layout.names), lengths=(len(layout.names) + 1,))
    return layout


def _has_data_below(rows: list[_Row], index: int) -> bool:
    top, below = rows[index], rows[index + 1 : index + 2]
    return bool(below) and below[0].first_line == top.last_line + 1 and len(below[0].cells) == len(top.cells) > 1


def _has_row_names(rows: list[_Row], lines: list[str], layout: Layout) -> bool:
    """R's write.table quotes its header, and starts each row with a quoted name that has no column of its own."""
    top, *below = rows
    if not (below and layout.quote and all(lines[row.first_line - 1].startswith(layout.quote) for row in rows)):
        return False
    if any(len(row.cells) != len(top.cells) + 1 for row in below) or not any(row.cells[-1].strip() for row in below):
        return False
    # With commas, the extra cell could as well be the fraction of a number such as 1,5.
    may_be_fractions = layout.delimiter == "," and all(
        re.search(r",-?\d+,\d+(,|$)", lines[row.first_line - 1]) for row in below
    )
    names = [row.cells[0] for row in below]
    return len(set(names)) == len(names) and (not may_be_fractions or all(map(str.isdigit, names)))


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"\s*[-+]?[.,]?\d[\d.,eE+-]*\s*", cell) is not None


def _looks_like_names(rows: list[_Row], index: int) -> bool:
    """Whether a row is all words, and either is the second or has a number below it."""
    if any(map(_is_number, rows[index].cells)):
        return False
    return index == 1 or any(_is_number(cell) for row in rows[index + 1 : index + 2] for cell in row.cells)


def _quotes_may_be_text(delimiter: str, options: TableOptions) -> bool:
    """Many TSV writers never quote."""
    return delimiter == "\t" and bool(options.quote) and not options.always_quotes


def _rows(lines: list[str], delimiter: str, options: TableOptions) -> list[_Row]:
    """The first rows that are not blank, read leniently: the delimiter may be the wrong one."""
    rows: list[_Row] = []
    quote, line_by_line = options.quote, _quotes_may_be_text(delimiter, options)
    reader = csv_reader((line + "\n" for line in lines), delimiter, strict=False, quote=quote)
    number = 0
    while number < len(lines) and len(rows) < _SEARCHED_ROWS:
        first = number + 1
        try:
            if line_by_line:
                number += 1
                cells = next(csv.reader([lines[number - 1]], delimiter="\t", quotechar=quote, strict=True))
            else:
                cells, number = next(reader), reader.line_num
        except csv.Error:
            if not line_by_line:
                break
            cells = lines[number - 1].split("\t")
        if _width(cells):
            rows.append(_Row(cells, first, number))
    return rows


def _scores(rows: list[_Row], wanted: set[str], options: TableOptions) -> Iterator[tuple[int, _Score]]:
    """The index and the score of each row that could be the header."""
    fullest_above = most_hinted = 0
    for index, row in enumerate(rows if options.header else rows[:1]):
        filled = sum(1 for cell in row.cells if cell.strip())
        hinted = len(wanted.intersection(map(folded, row.cells))) if wanted else 0
        set_apart = index > 0 and row.first_line > rows[index - 1].last_line + 1
        # A row below one as full as itself is data, unless its names, and a blank line or its looks, say otherwise.
        is_first_to_name = hinted and not most_hinted and index <= _MOST_TITLE_ROWS and _looks_like_names(rows, index)
        if filled > fullest_above or (hinted and set_apart) or is_first_to_name:
            below = [each.cells for each in rows[index + 1 : index + 21]]
            fit = [_width(cells) <= len(row.cells) and len(cells) >= _width(row.cells) for cells in below]
            share = sum(fit) / len(fit) if fit else 1.0
            heads_a_table = len(row.cells) > 1 and share >= 0.5
            yield index, _Score(hinted, heads_a_table, _width(row.cells) if heads_a_table else 0, share)
        if not row.cells[0].startswith("#"):
            fullest_above, most_hinted = max(fullest_above, filled), max(most_hinted, hinted)


def _layout(rows: list[_Row], delimiter: str, name: str, options: TableOptions) -> Layout:
    top, below = rows[0], [row.cells for row in rows[1:]]
    place, is_lax = f"{name}, line {top.first_line}", _quotes_may_be_text(delimiter, options)
    if not options.header:
        names = tuple(str(number + 1) for number in range(len(top.cells)))
        return Layout(delimiter, options.quote, names, (len(names),), top.first_line - 1, place, is_lax)
    # A stray delimiter shifts cells and can leave an empty one last, so only habitual ones are let pass.
    width = _width(top.cells)
    if 2 * sum(_width(cells) > width for cells in below) > len(below):
        width = len(top.cells)
    lengths = [len(top.cells), width]
    if below:
        ((usual, count),) = Counter(map(len, below)).most_common(1)
        if usual >= width and 2 * count > len(below):
            lengths.insert(0, usual)
            if usual == len(top.cells):  # A spreadsheet has exported columns that have no names, and may hold notes.
                width = usual
    return Layout(delimiter, options.quote, tuple(top.cells[:width]), tuple(lengths), top.last_line, place, is_lax)


def _width(cells: list[str]) -> int:
    """The number of cells up to the last that is not blank."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)


# The standard reader


def _read_rows(
    lines: Lines, layout: Layout, columns: Sequence[int], report: Report, options: TableOptions, end: int
) -> NumberedRows:
    """The numbered rows that start before the line `end`. The last may run on past it."""
    width, quote = len(layout.names), layout.quote or "\n"
    while (number := lines.number) < end:
        line = lines.line() or ""
        if line.startswith(HOLE):
            report.note_nuls(lines.place(number))
            line = line.lstrip("\0")
        taken = [line]
        try:
            _refuse_nul(line)
            cells = _quoted_cells(taken, lines, layout, report) if quote in line else line.split(layout.delimiter)
            if not any(map(str.strip, cells)):
                continue
            if len(cells) != width:
                if not _fits(cells, layout):
                    raise _misfit(cells, layout)
                cells += [""] * (width - len(cells))
        except InputError as error:
            if error.fault.place:  # It is the file that has failed, and not this row.
                raise
            report.bad_row(error.fault, lines.place(number), options)
            lines.unread(taken[1:])  # A row that was torn inside a quote must not take the next ones with it.
            continue
        if len(taken) > 1 < width and _could_be_rows(taken, layout):
            report.swallowing_cells += 1
            report.first_swallowing_cell = report.first_swallowing_cell or lines.place(number)
        yield number, [cells[column] for column in columns]


def _could_be_rows(taken: list[str], layout: Layout) -> bool:
    """Whether the lines of one row could as well be rows. Where quotes may be text, two of them are cause for doubt."""
    if layout.delimiter == "\t" and not layout.quotes_may_be_text:
        return False
    doubted = list(filter(None, taken))[:2] if layout.quotes_may_be_text else taken
    return all(_fits(line.split(layout.delimiter), layout) for line in doubted)


def _quoted_cells(taken: list[str], lines: Lines, layout: Layout, report: Report) -> list[str]:
    """`taken` has the row's first line, and gains the others."""
    if layout.quotes_may_be_text and (cells := _one_tsv_line(taken[0], lines, layout, report)) is not None:
        return cells
    try:
        return _parse(_continued(taken, lines, layout), layout)
    except csv.Error:
        raise InputError("a quoted cell is left open, or has text after its end.", _quote_advice(layout)) from None


def _one_tsv_line(line: str, lines: Lines, layout: Layout, report: Report) -> list[str] | None:
    """Many TSV writers never quote, so quotes are plain text wherever they do not work as quoting.

    None means that a quoted cell goes on in the next line.
    """
    bare, rest = line.split("\t"), iter([line, ""])
    try:
        cells = _parse(rest, layout)
        return cells if _fits(cells, layout) or not _fits(bare, layout) else bare
    except csv.Error:
        left_open = next(rest, None) is None  # Only an open quote makes the reader ask for a second line.
    if not left_open:
        return bare
    if not _fits(bare, layout):
        return None
    following = lines.upcoming()
    if following is not None and not _fits(following.split("\t"), layout):
        return None
    if others := _rest_of_quoted_row(line, lines, layout):
        if not all(_fits(each.split("\t"), layout) for each in others if each.strip()):
            return None
        # Both readings work, and nothing in the file says which was meant.
        report.quotes_taken_as_text += 1
        report.first_quote_taken_as_text = report.first_quote_taken_as_text or lines.place(lines.number - 1)
    return bare


def _rest_of_quoted_row(line: str, lines: Lines, layout: Layout) -> list[str]:
    """The next lines, if they close the quote that this one leaves open and make a whole row with it."""
    seen: list[str] = []

    def row() -> Iterator[str]:
        yield line + "\n"
        size = len(line)
        for following in lines.ahead():
            if (size := size + len(following) + 1) > _MOST_READ_AHEAD or "\0" in following:
                return
            seen.append(following)
            yield following + "\n"

    try:
        return seen if _fits(_parse(row(), layout), layout) else []
    except csv.Error:
        return []


def _parse(lines: Iterator[str], layout: Layout) -> list[str]:
    return next(csv_reader(lines, layout.delimiter, strict=True, quote=layout.quote))


def _next_in_cell(taken: list[str], lines: Lines, layout: Layout) -> str | None:
    """The end of a file shows that a quote was never closed. A live pipe has none, so the rows that follow must."""

    def seems_torn(fewest_lines: int) -> bool:
        last = taken[max(1, len(taken) - fewest_lines) :]
        return len(last) == fewest_lines and all(_fits(line.split(layout.delimiter), layout) for line in last)

    if lines.may_never_end and seems_torn(_ROWS_THAT_SHOW_A_TEAR if len(layout.names) > 1 else _LINES_OF_A_LONE_CELL):
        return None
    try:
        return lines.line()
    except ReadingStopped:
        if len(layout.names) > 1 and seems_torn(1):
            return None
        raise


def _continued(taken: list[str], lines: Lines, layout: Layout) -> Iterator[str]:
    size, line = -1, taken[0]
    while True:
        size += len(line) + 1
        if size > ROW_LIMIT:
            raise InputError(TOO_LONG)
        _refuse_nul(line)
        yield line + "\n"
        if (following := _next_in_cell(taken, lines, layout)) is None:
            raise InputError("a quote is opened and never closed.", _quote_advice(layout))
        taken.append(line := following)


def _quote_advice(layout: Layout) -> Phrase:
    advice = Phrase(
        "Close the quote, and double any quote inside a quoted cell. If quotes are plain text here, pass {}.",
        Setting("quote", "none"),
    )
    if not layout.quotes_may_be_text:
        return advice
    # The quote that opened this cell may have been taken for text.
    return joined(advice, Phrase("If they always quote, pass {}.", Setting("quote", "always")))


def _refuse_nul(line: str) -> None:
    if "\0" in line:
        fix = Phrase("Remove it, or pass {} if the file is UTF-16.", Setting("encoding"))
        raise InputError("this row has a NUL character.", fix)


def _fits(cells: list[str], layout: Layout) -> bool:
    return len(cells) in layout.lengths and not any(map(str.strip, cells[len(layout.names) :]))


def _misfit(cells: list[str], layout: Layout) -> InputError:
    width = len(layout.names)
    fix = "Quote cells that hold the delimiter" if len(cells) > width else "Complete or remove the row"
    return InputError(
        f"this row has {counted(len(cells), 'cell')}, but the table has {counted(width, 'column')}.",
        Phrase("{}, or pass {} if {} is the wrong one.", fix, Setting("delimiter"), repr(layout.delimiter)),
    )
