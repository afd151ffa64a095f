"""The standard reader of CSV and TSV: a row at a time. It defines what a file means, and every error."""

import csv
from collections.abc import Iterator, Sequence

from hri._readers.delimited.layout import Layout, csv_reader
from hri._readers.report import Report, Unreadable, counted
from hri._readers.sources.lines import ROW_LIMIT, TOO_LONG, Lines
from hri._readers.sources.live import ReadingStopped
from hri._util.messages import Phrase, Setting

_ROWS_THAT_SHOW_A_TEAR, _LINES_OF_A_LONE_CELL = 10, 1000
_QUOTE_ADVICE = Phrase(
    "Close the quote, and double any quote inside a quoted cell. If quotes are plain text here, pass {}.",
    Setting("quote", "none"),
)


def read_rows(
    lines: Lines, layout: Layout, columns: Sequence[int], report: Report, skips_bad_rows: bool, end: int
) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows that start before the line `end`. The last may run on past it."""
    width, quote = len(layout.names), layout.quote or "\n"
    while (number := lines.number) < end:
        line = lines.line() or ""
        taken = [line]
        try:
            _refuse_nul(line)
            cells = _quoted_cells(taken, lines, layout) if quote in line else line.split(layout.delimiter)
            if not any(map(str.strip, cells)):
                continue
            if len(cells) != width:
                if not _fits(cells, layout):
                    raise _misfit(cells, layout)
                cells += [""] * (width - len(cells))
        except Unreadable as fault:
            report.bad_row(fault, lines.place(number), skips_bad_rows)
            lines.unread(taken[1:])  # A row that was torn inside a quote must not take the next ones with it.
            continue
        if len(taken) > 1 < width and all(_fits(each.split(layout.delimiter), layout) for each in taken):
            report.swallowing_cells += 1
            report.first_swallowing_cell = report.first_swallowing_cell or lines.place(number)
        yield number, [cells[column] for column in columns]


def _quoted_cells(taken: list[str], lines: Lines, layout: Layout) -> list[str]:
    """`taken` has the row's first line, and gains the others."""
    if layout.delimiter == "\t" and (cells := _one_tsv_line(taken[0], lines, layout)) is not None:
        return cells
    try:
        return _parse(_continued(taken, lines, layout), layout)
    except csv.Error:
        raise Unreadable("a quoted cell is left open, or has text after its end.", _QUOTE_ADVICE) from None


def _one_tsv_line(line: str, lines: Lines, layout: Layout) -> list[str] | None:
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
    return bare if following is None or _fits(following.split("\t"), layout) else None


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
            raise Unreadable(TOO_LONG)
        _refuse_nul(line)
        yield line + "\n"
        if (following := _next_in_cell(taken, lines, layout)) is None:
            raise Unreadable("a quote is opened and never closed.", _QUOTE_ADVICE)
        taken.append(line := following)


def _refuse_nul(line: str) -> None:
    if "\0" in line:
        fix = Phrase("Remove it, or pass {} if the file is UTF-16.", Setting("encoding"))
        raise Unreadable("this row has a NUL character.", fix)


def _fits(cells: list[str], layout: Layout) -> bool:
    return len(cells) in layout.lengths and not any(map(str.strip, cells[len(layout.names) :]))


def _misfit(cells: list[str], layout: Layout) -> Unreadable:
    width = len(layout.names)
    fix = "Quote cells that hold the delimiter" if len(cells) > width else "Complete or remove the row"
    return Unreadable(
        f"this row has {counted(len(cells), 'cell')}, but the table has {counted(width, 'column')}.",
        Phrase("{}, or pass {} if {} is the wrong one.", fix, Setting("delimiter"), repr(layout.delimiter)),
    )
