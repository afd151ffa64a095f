"""The standard reader of CSV and TSV: a row at a time. It defines what a file means, and every error."""

import csv
from collections.abc import Iterator, Sequence

from hri._readers.delimited.layout import Layout, csv_reader
from hri._readers.report import Unreadable, counted
from hri._readers.sources.lines import ROW_LIMIT, TOO_LONG, Lines
from hri._util.problems import Phrase, Setting

_QUOTE_ADVICE = 'Close the quote, and write a quote inside a quoted cell as "".'


def read_rows(block: str, lines: Lines, layout: Layout, columns: Sequence[int]) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows that start in a block. The last may run on into the following `lines`."""
    end = lines.number + lines.put_back(block)
    width = len(layout.names)
    while (number := lines.number) < end:
        line = lines.line() or ""
        try:
            _refuse_nul(line)
            cells = _quoted_cells(line, lines, layout) if '"' in line else line.split(layout.delimiter)
            if not any(map(str.strip, cells)):
                continue
            if len(cells) != width and not _fits(cells, layout):
                raise _misfit(cells, layout)
        except Unreadable as fault:
            raise fault.at(lines.place(number)) from None
        yield number, [cells[column] for column in columns]


def _quoted_cells(line: str, lines: Lines, layout: Layout) -> list[str]:
    if layout.delimiter == "\t" and (cells := _one_tsv_line(line, lines, layout)) is not None:
        return cells
    try:
        return _parse(_continued(line, lines), layout)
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
    return next(csv_reader(lines, layout.delimiter, strict=True))


def _continued(line: str | None, lines: Lines) -> Iterator[str]:
    size = -1
    while line is not None:
        size += len(line) + 1
        if size > ROW_LIMIT:
            raise Unreadable(TOO_LONG)
        _refuse_nul(line)
        yield line + "\n"
        line = lines.line()
    raise Unreadable("a quote is opened and never closed.", _QUOTE_ADVICE)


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
