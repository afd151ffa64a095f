"""Finding the delimiter and the header of a CSV or TSV file from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from hri._readers.names import folded
from hri._readers.report import InputError, Unreadable
from hri._readers.sources.lines import ROW_LIMIT
from hri._readers.table_options import TableOptions
from hri._util.messages import Phrase, Setting

_DELIMITERS = ",\t;|"
_SEARCHED_ROWS = 200
_MOST_TITLE_ROWS = 5  # More full rows than this above a header are data.


@dataclass(frozen=True)
class Layout:
    """`lengths` are the numbers of cells a row may have, the usual first. Cells past `names` are empty."""

    delimiter: str
    quote: str
    names: tuple[str, ...]
    lengths: tuple[int, ...]
    header_lines: int
    place: str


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


class CsvReader(Protocol):
    @property
    def line_num(self) -> int: ...

    def __next__(self) -> list[str]: ...


def csv_reader(lines: Iterable[str], delimiter: str, strict: bool, quote: str = '"') -> CsvReader:
    """The `csv` module's reader, as we use it."""
    if csv.field_size_limit() <= ROW_LIMIT:
        csv.field_size_limit(ROW_LIMIT + 1)
    if not quote:
        return csv.reader(lines, delimiter=delimiter, quoting=csv.QUOTE_NONE, quotechar=None, strict=strict)
    return csv.reader(lines, delimiter=delimiter, quotechar=quote, skipinitialspace=delimiter != " ", strict=strict)


def find_layout(sample: str, name: str, options: TableOptions, hints: Sequence[str]) -> Layout:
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
        rows = _rows(lines, delimiter, options.quote) if delimiter != options.quote else []
        if scores := list(_scores(rows, wanted, options)):
            # The share that fit tells delimiters apart. Between rows it would favour those below a fault.
            score, index = max(scores, key=lambda pair: pair[0][:-1])
            # A row that names as many columns and has rows below it is the header, so that those cannot vanish.
            earlier = (each for each in scores if each[0].hinted == score.hinted > 0 and _has_data_below(rows, each[1]))
            score, index = min([(score, index), *earlier], key=lambda pair: pair[1])
            candidates.append(_Candidate(score, delimiter, rows[index:]))
    if not candidates:
        raise InputError(f"{name} is empty: it has no header and no rows. Check the step that wrote it.")
    if not options.header:
        # With no names to go by, only a tab settles it when several delimiters fit every row.
        fitting = [each for each in candidates if each.score.heads_a_table and each.score.share_that_fit == 1]
        candidates = [each for each in fitting if each.delimiter == "\t"] or candidates
        if len(fitting) > 1 and len(candidates) > 1:
            choices = " or ".join(repr(each.delimiter) for each in fitting)
            fix = Phrase("Pass {} to say which.", Setting("delimiter"))
            raise Unreadable(f"cells may be separated by {choices}.", fix).at(name)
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


def _rows(lines: list[str], delimiter: str, quote: str) -> list[_Row]:
    """The first rows that are not blank, read leniently: the delimiter may be the wrong one."""
    rows: list[_Row] = []
    reader = csv_reader((line + "\n" for line in lines), delimiter, strict=False, quote=quote)
    number = 0
    while number < len(lines) and len(rows) < _SEARCHED_ROWS:
        first = number + 1
        try:
            if delimiter == "\t" and quote:  # Many TSV writers never quote, so each line is read on its own.
                number += 1
                cells = next(csv.reader([lines[number - 1]], delimiter="\t", quotechar=quote, strict=True))
            else:
                cells, number = next(reader), reader.line_num
        except csv.Error:
            if delimiter != "\t" or not quote:
                break
            cells = lines[number - 1].split("\t")
        if _width(cells):
            rows.append(_Row(cells, first, number))
    return rows


def _scores(rows: list[_Row], wanted: set[str], options: TableOptions) -> Iterator[tuple[_Score, int]]:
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
            yield _Score(hinted, heads_a_table, _width(row.cells) if heads_a_table else 0, share), index
        if not row.cells[0].startswith("#"):
            fullest_above, most_hinted = max(fullest_above, filled), max(most_hinted, hinted)


def _layout(rows: list[_Row], delimiter: str, name: str, options: TableOptions) -> Layout:
    top, below = rows[0], [row.cells for row in rows[1:]]
    place = f"{name}, line {top.first_line}"
    if not options.header:
        names = tuple(str(number + 1) for number in range(len(top.cells)))
        return Layout(delimiter, options.quote, names, (len(names),), top.first_line - 1, place)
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
    return Layout(delimiter, options.quote, tuple(top.cells[:width]), tuple(lengths), top.last_line, place)


def _width(cells: list[str]) -> int:
    """The number of cells up to the last that is not blank."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)
