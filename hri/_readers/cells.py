"""The rules that turn cells into keys, times and weights, the same for every format."""

from __future__ import annotations

import datetime
import math
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import compress, repeat
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from hri import _kernel
from hri._input import times
from hri._input.columns import ArrayColumn, ListColumn, SpanColumn
from hri._input.rows import Rows
from hri._kernel.hashes import utf8
from hri._readers.numbers import Parsed, parse_spans, parse_weights
from hri._readers.report import InputError, Report, with_the_way_to_skip
from hri._util.feedback import shown
from hri._util.messages import Fault, Numbering, Phrase, Setting, fault_in, row_number
from hri._util.typing import Array, Bools, Int64s, Uint8s

if TYPE_CHECKING:
    from hri._readers.formats import Fields, TableOptions

TextColumn: TypeAlias = ListColumn | SpanColumn
# The words to look out for, each with a number from 1 to 255. Any other cell has the tag 0.
Tags: TypeAlias = Mapping[str, int]

_MISSING, _SUSPECT = 1, 2
_LIKE_MISSING = dict.fromkeys(
    ["NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "NaT", "None", "\\N"], _SUSPECT
)


class AsciiColumn(SpanColumn):
    """Spans that are known to be ASCII, and so to need no normalising."""


@dataclass
class Cells:
    """Some rows as a format hands them over: a column of raw text for each field, and how to name a row's place.

    Weights that came as numbers, and need no check, have no column. They are `numbers`, beside a mask of the nulls.
    """

    columns: Sequence[TextColumn]
    place: Callable[[int], str]
    numbers: tuple[Array, Bools] | None = None


def clean_key(text: str) -> str:
    """Trim a key and put it in NFC, as is done to every key cell."""
    return unicodedata.normalize("NFC", text.strip())


def key_text(value: object, column: str, float_digits: int = 53) -> str:
    """The text that is the same key as a typed value; empty if the value is missing."""
    if isinstance(value, str):
        return value
    if value is None or value != value:
        return ""
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float | Decimal):
        if not math.isfinite(value) or value != int(value):
            problem = "is not a whole number"
        elif isinstance(value, float) and abs(value) >= 2**float_digits:
            problem = "is a float so large that it may have lost digits"
        else:
            return str(int(value))
    elif isinstance(value, datetime.datetime):
        if value.tzinfo is None and value.time() == datetime.time():
            return value.date().isoformat()
        problem = "has a time of day or a time zone"
    elif isinstance(value, datetime.date):
        return value.isoformat()
    elif isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            problem = "is not UTF-8 text"
    else:
        problem = "is not a single text, number or date"
    cause = f"{shown(str(value))} in column {shown(column)} {problem}, so it cannot be a key."
    raise InputError(cause, "Save the column as text.")


# One column, in a list or in a buffer


def _texts(column: ListColumn) -> list[str]:
    return cast("list[str]", column.values)


def _text_at(column: TextColumn, row: int) -> str:
    return str(column.take(slice(row, row + 1)).items()[0])


def _tag_spans(column: SpanColumn, tags: Tags) -> tuple[Uint8s, bool]:
    return _kernel.tag_spans(column.data, column.starts, column.ends, {utf8(word): tag for word, tag in tags.items()})


def _tagged(column: TextColumn, tags: Tags) -> Uint8s:
    if isinstance(column, SpanColumn):
        return _tag_spans(column, tags)[0]
    if tags.keys().isdisjoint(texts := _texts(column)):
        return np.zeros(len(texts), np.uint8)
    return np.fromiter(map(tags.get, texts, repeat(0)), np.uint8, len(texts))


def _cleaned(column: TextColumn, tags: Tags) -> tuple[TextColumn, Uint8s]:
    """The column with every cell trimmed and in NFC, and each one's tag."""
    if isinstance(column, AsciiColumn):
        found, may_have_spaces = _tag_spans(column, tags)
        if not may_have_spaces:
            return column, found
    if isinstance(column, SpanColumn):
        column = _cleaned_spans(column)
    else:
        texts = _texts(column)
        column = ListColumn(list(map(str.strip if "".join(texts).isascii() else clean_key, texts)))
    return column, _tagged(column, tags)


def _cleaned_spans(column: SpanColumn) -> SpanColumn:
    data, starts, ends = column.data, column.starts.astype(np.int64), column.ends.astype(np.int64)
    unsure, more = _kernel.trim_spans(data, starts, ends), bytearray()
    for row, text in zip(unsure.tolist(), SpanColumn(data, starts[unsure], ends[unsure]), strict=True):
        if (clean := clean_key(text)) != text:
            starts[row] = len(data) + len(more)
            more += utf8(clean)
            ends[row] = len(data) + len(more)
    return SpanColumn(np.append(data, np.frombuffer(more, np.uint8)) if more else data, starts, ends)


def _weights(column: TextColumn, gaps: Bools, mark: str, integral: bool) -> Parsed:
    if isinstance(column, SpanColumn):
        return parse_spans(column, gaps, mark, integral)
    texts = ["0" if gap else text for text, gap in zip(_texts(column), gaps.tolist(), strict=True)]
    return parse_weights(texts, mark, integral)


def _only(column: TextColumn, kept: Bools) -> TextColumn:
    if isinstance(column, SpanColumn):
        return SpanColumn(column.data, column.starts[kept], column.ends[kept])
    return ListColumn(list(compress(column.values, kept.tolist())))


def _seconds(column: TextColumn, name: str, skipped: Bools, future: times.Future) -> tuple[Int64s, dict[int, Fault]]:
    """Each row's time, and what is wrong with those that are refused."""
    numbering: Numbering = 0
    if skipped.any():
        numbering, seconds = np.flatnonzero(~skipped), np.zeros(len(skipped), np.int64)
        seconds[numbering], errors = times.read_times(_only(column, ~skipped), times.latest(future))
    else:
        seconds, errors = times.read_times(column, times.latest(future))
    return seconds, {
        row_number(numbering, fault.row or 0): Fault(f"in column {shown(name)}, {fault.cause}", fault.fix)
        for fault in map(fault_in, errors)
    }


# Whole rows


def checked_rows(
    cells: Cells, fields: Fields, mark: str, options: TableOptions, report: Report, is_live: bool
) -> Iterator[Rows]:
    """Clean and check some cells, and yield them as `Rows` unless no row is left. `mark` is the decimal mark.

    The rows have a column for each of the fields' keys, and no codes yet. Live rows before a fault are not lost.
    """
    missing = dict.fromkeys(["", *map(clean_key, options.missing)], _MISSING)
    no_number = missing | {"NA": _MISSING}  # "NA" can be a key, such as Namibia's code, but never a number.
    key_count = len(fields.keys)
    cleaned = [
        _cleaned(column, _LIKE_MISSING | missing if index < key_count else no_number)
        for index, column in enumerate(cells.columns)
    ]
    columns, tags = [column for column, _ in cleaned], [found for _, found in cleaned]
    keys, gaps = columns[:key_count], [found == _MISSING for found in tags]
    weights = seconds = None
    if cells.numbers:
        weights, nulls = cells.numbers
        gaps.append(nulls)
    skipped = np.logical_or.reduce(gaps)

    # Only the earliest fault is raised, so the error does not depend on where a run of rows ends.
    faults: dict[int, Fault] = {}
    if fields.weight is not None and weights is None:
        weights, refused = _weights(columns[-1], gaps[-1], mark, options.integral)
        if refused and (row := _first((_tagged(columns[-1], dict.fromkeys(refused, 1)) > 0) & ~skipped)) is not None:
            text = _text_at(columns[-1], row)
            cause = f"{shown(text)} in column {shown(fields.weight)} {refused[text].cause}"
            faults[row] = Fault(cause, refused[text].fix)
    if options.strict and (row := _first(skipped)) is not None:
        name = next(name for name, gap in zip(fields.names, gaps, strict=True) if gap[row])
        fix = Phrase("Fill it in, or leave out {} to skip such rows.", Setting("strict"))
        faults[row] = Fault(f"the value in column {shown(name)} is missing.", fix)
    unread = np.zeros(len(skipped), bool)
    if fields.time is not None:
        seconds, bad_times = _seconds(columns[key_count], fields.time, skipped, options.future)
        for row, fault in bad_times.items():
            if options.skip_bad_rows:
                unread[row] = True
                report.bad_row(fault, cells.place(row), options)
            else:
                faults[row] = with_the_way_to_skip(fault, options)
    if faults:
        unread[min(faults) if is_live else 0 :] = True

    kept = ~(skipped | unread)
    _tally(report, cells, keys, tags[:key_count], skipped & ~unread, kept)
    if kept.any():
        if not kept.all():
            keys = [_only(column, kept) for column in keys]
            weights, seconds = (None if values is None else values[kept] for values in (weights, seconds))
        rows = Rows(
            keys,
            times=None if seconds is None else ArrayColumn(seconds),
            place=lambda row: cells.place(int(np.flatnonzero(kept)[row])),
        )
        yield rows if weights is None else replace(rows, weights=weights)
    if faults:
        raise InputError(faults[min(faults)]).at(cells.place(min(faults)))


def _first(rows: Bools) -> int | None:
    return int(rows.argmax()) if rows.any() else None


def _tally(
    report: Report, cells: Cells, keys: list[TextColumn], tags: list[Uint8s], skipped: Bools, kept: Bools
) -> None:
    report.rows += int(np.count_nonzero(skipped | kept))
    if (row := _first(skipped)) is not None:
        report.skipped += int(np.count_nonzero(skipped))
        report.first_skipped = report.first_skipped or cells.place(row)
    if not keys:
        return
    suspects = (np.array(tags) == _SUSPECT) & kept
    if (row := _first(suspects.any(axis=0))) is not None:
        report.suspects += int(np.count_nonzero(suspects))
        word = _text_at(keys[suspects[:, row].argmax()], row)
        report.first_suspect = report.first_suspect or (word, cells.place(row))
