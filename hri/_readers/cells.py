"""Cells as every format hands them over: text that is not yet cleaned, in a list or in a buffer."""

from __future__ import annotations

import datetime
import math
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import compress, repeat
from typing import TypeAlias

import numpy as np

from hri import _kernel
from hri._input.columns import SpanColumn
from hri._kernel.hashes import utf8
from hri._readers.numbers import PLAIN, parse_weights
from hri._readers.report import InputError, Unreadable, shown
from hri._util.typing import Array, Bools, Uint8s

# These are a column's weights, and what is wrong with each text that is refused.
Parsed: TypeAlias = tuple[Array, dict[str, Unreadable]]
# The words to look out for, each with a number from 1 to 255. Any other cell has the tag 0.
Tags: TypeAlias = Mapping[str, int]


def clean_key(text: str) -> str:
    """Trim a key and put it in NFC, as is done to every key cell."""
    return unicodedata.normalize("NFC", text.strip())


@dataclass(frozen=True)
class TextCells:
    texts: list[str]

    def text(self, row: int) -> str:
        return self.texts[row]

    def cleaned(self, tags: Tags) -> tuple[TextCells, Uint8s]:
        """The column with clean cells, and each one's tag."""
        column = TextCells(list(map(str.strip if "".join(self.texts).isascii() else clean_key, self.texts)))
        return column, column.tagged(tags)

    def tagged(self, tags: Tags) -> Uint8s:
        if tags.keys().isdisjoint(self.texts):
            return np.zeros(len(self.texts), np.uint8)
        return np.fromiter(map(tags.get, self.texts, repeat(0)), np.uint8, len(self.texts))

    def weights(self, gaps: Bools, mark: str, whole: bool) -> Parsed:
        return parse_weights(
            ["0" if gap else text for text, gap in zip(self.texts, gaps.tolist(), strict=True)], mark, whole
        )

    def keys(self, kept: Bools | None) -> list[str]:
        return self.texts if kept is None else list(compress(self.texts, kept.tolist()))


@dataclass(frozen=True)
class SpanCells:
    """It does what a `TextCells` does, and goes to Python only for the cells that the kernel is not sure of."""

    spans: SpanColumn
    is_ascii: bool = False  # It may be false for want of a look.

    def _arrays(self) -> tuple[Array, Array, Array]:
        return self.spans.data, self.spans.starts, self.spans.ends

    def text(self, row: int) -> str:
        return next(iter(self.spans.take(slice(row, row + 1))))

    def cleaned(self, tags: Tags) -> tuple[SpanCells, Uint8s]:
        if self.is_ascii:
            found, may_have_spaces = self._tagged(tags)
            if not may_have_spaces:
                return self, found
        column = self._trimmed_and_normalised()
        return column, column.tagged(tags)

    def _trimmed_and_normalised(self) -> SpanCells:
        data, starts, ends = self.spans.data, self.spans.starts.astype(np.int64), self.spans.ends.astype(np.int64)
        doubtful, more = _kernel.trim_spans(data, starts, ends), bytearray()
        for row, text in zip(doubtful.tolist(), SpanColumn(data, starts[doubtful], ends[doubtful]), strict=True):
            if (clean := clean_key(text)) != text:
                starts[row] = len(data) + len(more)
                more += utf8(clean)
                ends[row] = len(data) + len(more)
        return SpanCells(SpanColumn(np.append(data, np.frombuffer(more, np.uint8)) if more else data, starts, ends))

    def _tagged(self, tags: Tags) -> tuple[Uint8s, bool]:
        return _kernel.tag_spans(*self._arrays(), {utf8(word): tag for word, tag in tags.items()})

    def tagged(self, tags: Tags) -> Uint8s:
        return self._tagged(tags)[0]

    def weights(self, gaps: Bools, mark: str, whole: bool) -> Parsed:
        # A fraction in an integer sketch goes the slow way, to get its error.
        plain_mark = -1 if whole else {".": ord("."), PLAIN: ord("."), ",": ord(",")}.get(mark, -1)
        numbers = _kernel.numbers_of_spans(*self._arrays(), plain_mark)
        numbers[gaps] = 0
        unusual = np.flatnonzero(np.isnan(numbers))
        numbers[unusual] = 0
        weights = as_integers_if_whole(numbers)
        if not len(unusual):
            return weights, {}
        others, refused = parse_weights(list(self.spans.take(unusual)), mark, whole)
        weights = weights.astype(np.result_type(weights, others))
        weights[unusual] = others
        return weights, refused

    def keys(self, kept: Bools | None) -> SpanColumn:
        data, starts, ends = self._arrays()
        return self.spans if kept is None else SpanColumn(data, starts[kept], ends[kept])


@dataclass(frozen=True)
class NumberColumn:
    """Weights that came as numbers, and that need no check."""

    values: Array
    nulls: Bools

    def text(self, row: int) -> str:
        return str(self.values[row])

    def cleaned(self, tags: Tags) -> tuple[NumberColumn, Uint8s]:
        return self, self.tagged(tags)

    def tagged(self, tags: Tags) -> Uint8s:
        return self.nulls * np.uint8(tags.get("", 0))

    def weights(self, gaps: Bools, mark: str, whole: bool) -> Parsed:
        return self.values, {}


def as_integers_if_whole(numbers: Array) -> Array:
    """The floats must be below 2⁶³ in size."""
    integers = numbers.astype(np.int64)
    return integers if (integers == numbers).all() else numbers


Cells: TypeAlias = TextCells | SpanCells


@dataclass
class CellBatch:
    """The key columns of some rows, then their weights if any, and how to name a row's place.

    Weights that are `numbers` already stand apart from the columns.
    """

    columns: list[Cells]
    place: Callable[[int], str]
    numbers: NumberColumn | None = None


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
        columns: list[Cells] = [TextCells(list(texts)) for texts in zip(*cells, strict=True)]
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
