"""Cells as every format hands them over: text, not yet cleaned."""

import datetime
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from hri._kernel.dtypes import Array, Indices
from hri._readers.report import InputError, Unreadable, shown


@dataclass
class TextColumn:
    """The text of each row, or, with `indices`, the distinct texts and which one each row has."""

    texts: list[str]
    indices: Indices | None = None
    as_arrow: bool = False

    def by_row(self, by_text: Array) -> Array:
        """Spread a value for each of `texts` over the rows."""
        return by_text if self.indices is None else by_text.take(self.indices)

    def text(self, row: int) -> str:
        return self.texts[row if self.indices is None else self.indices[row]]


@dataclass
class CellBatch:
    """The key columns of some rows, then their weights if any, and how to name a row's place."""

    columns: list[TextColumn]
    place: Callable[[int], str]


def gather(rows: Iterator[tuple[int, Sequence[str]]], place: Callable[[int], str]) -> Iterator[CellBatch]:
    """Make a batch of numbered rows. Those before a fault go first, since they may hold an earlier one."""
    found, failure = [], None
    try:
        for row in rows:
            found.append(row)
    except InputError as error:
        failure = error
    if found:
        numbers, cells = zip(*found, strict=True)
        columns = [TextColumn(list(texts)) for texts in zip(*cells, strict=True)]
        yield CellBatch(columns, lambda row: place(numbers[row]))
    if failure:
        raise failure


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
    raise Unreadable(cause, "Save the column as text.")
