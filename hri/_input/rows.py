"""Checked rows: a call's keys, weights and times, lined up, with every key encoded and every weight valid."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Generator, ItemsView, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, TypeGuard, TypeVar

import numpy as np

from hri._input import engines, frames
from hri._input.batches import (
    as_column,
    as_key,
    check_pairable,
    codes_of,
    in_fixed_order,
    is_batch,
    is_stream,
    same_length,
)
from hri._input.columns import Codes, Column, ListColumn, PickedColumn, RepeatedColumn, RowSelection
from hri._input.keys import FILL_OR_SKIP, Coder, is_missing, missing_text
from hri._util.arrays import chunked, peak
from hri._util.messages import BAD_VALUE, Fault, Numbering, Phrase, Setting, amend, annotate, brief, locate, warn
from hri._util.transactions import one_call, when_complete
from hri._util.typing import Array

if TYPE_CHECKING:
    from hri._storage.format import Origin
    from hri.axes import Axis

_Piece = TypeVar("_Piece")

_ROWS_FROM_AN_ITERATOR = 2**16
_COUNTS_AS_KEYS = (
    "these look like counts, but every value was taken as a key. To add them as weights, pass dict(counts)."
)
USE_FLOATS = Phrase("Use {}.", Setting("dtype", "float64"))


@dataclass(frozen=True)
class Rows:
    """Rows that are fit to be added or read.

    Attributes:
        columns: The keys, with a column for each axis.
        codes: Their codes, by the rules of the `coders`.
        weights: One for each row, or a lone one for all. They are int64 for integer cells, and else float64.
        numbering: The caller's own numbers for these rows, which messages use.
        times: The rows' times, as they were given, if they are for a timeline.
        skipped: How many other rows were left out, for a missing value.
        origin: How the rows were read.
        place: Where a row stood, if they come from a file.
    """

    columns: Sequence[Column]
    codes: Sequence[Codes] = ()
    coders: Sequence[Coder] = ()
    weights: Array = field(default_factory=np.ones(1, np.int64).copy)
    numbering: Numbering = 0
    times: Column | None = None
    skipped: int = 0
    origin: Origin | None = None
    place: Callable[[int], str] | None = None

    def __len__(self) -> int:
        return len(self.columns[0])

    def take(self, rows: RowSelection) -> Rows:
        """The keys and weights of some rows, which keep their numbers in messages. A slice must have a start."""
        numbering = self.numbering
        if isinstance(numbering, int):
            numbering = numbering + (int(rows.start) if isinstance(rows, slice) else rows)
        else:
            numbering = numbering[rows]
        columns = [PickedColumn(column, rows) for column in self.columns]
        return Rows(columns, [codes.take(rows) for codes in self.codes], self.coders, self.weights_at(rows), numbering)

    def weights_at(self, rows: RowSelection) -> Array:
        return self.weights if len(self.weights) == 1 else self.weights[rows]

    def total(self, rows: slice) -> float:
        return total_weight(self.weights_at(rows), rows.stop - rows.start)


def total_weight(weights: Array, rows: int) -> float:
    """The sum over so many rows. For integer weights it is an exact int."""
    if len(weights) == 1:
        return weights.item() * rows
    if weights.dtype.kind == "i":
        return sum(weights.tolist()) if peak(weights) * rows >= 2**63 else weights.sum().item()
    with np.errstate(over="ignore", invalid="ignore"):
        return weights.sum().item()


def encode(axes: Sequence[Axis], columns: Sequence[Column], numbering: Numbering = 0) -> Rows:
    """Rows of these keys, each of which weighs 1."""
    codes = [
        codes_of(column, axis._coder, axis._title(axis_index), numbering)
        for axis_index, (axis, column) in enumerate(zip(axes, columns, strict=True))
    ]
    return Rows(columns, codes, [axis._coder for axis in axes], numbering=numbering)


# Weights


def _is_number(value: object) -> TypeGuard[float]:
    real = isinstance(value, numbers.Real | np.bool_) or type(value).__name__ == "Decimal"
    return real and not isinstance(value, np.timedelta64)


def check_weight(weight: object, integral: bool) -> float:
    """One weight, as an int below 2⁶³ in size if `integral`, or else as a finite float."""
    if type(weight) is not int and is_missing(weight):
        raise ValueError(Fault(f"the weight is missing ({missing_text(weight)}).", FILL_OR_SKIP))
    if not _is_number(weight):
        raise TypeError(Fault(f"the weight {brief(weight)} is not a number.", "Convert it to one first."))
    try:
        finite = math.isfinite(weight)
    except OverflowError:
        raise OverflowError(Fault("the weight is too large for any state.", "Scale it down.")) from None
    if not finite:
        raise ValueError(Fault(f"the weight is {weight}, and must be finite.", "Drop or cap such rows."))
    if not integral:
        return float(weight)
    if weight != int(weight):
        raise ValueError(Fault(f"the weight {weight} is fractional, and the state holds integers.", USE_FLOATS))
    if abs(int(weight)) >= 2**63:
        raise OverflowError(Fault(f"the weight {weight} is too large for integers.", USE_FLOATS))
    return int(weight)


def _as_numbers(column: Column, integral: bool) -> Array | None:
    """The column as an array, if that needs no look at each value and changes none."""
    if (data := column.numbers()) is not None:
        return data
    items = column.items()
    # Integer weights may not pass through floats, which would round a large integer.
    safe_types = {int, np.int64} if integral else {int, np.int64, float, np.float64}
    if set(map(type, items)) <= safe_types:
        with suppress(OverflowError):
            return np.array(items, np.int64 if integral else np.float64)
    return None


def _all_valid(data: Array, integral: bool) -> bool:
    limit = 2**63 if integral else math.inf
    for rows in chunked(len(data)):
        part = data[rows]
        if not -limit < part.min().item() <= part.max().item() < limit:  # NaN fails this too.
            return False
        if integral and part.dtype.kind == "f" and (part % 1).any():
            return False
    return True


def check_weights(column: Column, integral: bool) -> Array:
    """A column of weights as an array, or an error whose fault has the row of the first that is not valid."""
    data = _as_numbers(column, integral)
    if data is None or not _all_valid(data, integral):
        checked = []
        for row, weight in enumerate(column.items()):
            try:
                checked.append(check_weight(weight, integral))
            except BAD_VALUE as error:
                amend(error, row=row)
                raise
        data = np.array(checked)
    return np.require(data, np.int64 if integral else np.float64, ["C", "A"])


def weights_of(column: Column, integral: bool, numbering: Numbering = 0) -> Array:
    """A call's `weight` argument, or an error that says where the first bad one stood."""
    try:
        if isinstance(column, RepeatedColumn):
            return np.array([check_weight(column.value, integral)], np.int64 if integral else np.float64)
        return check_weights(column, integral)
    except BAD_VALUE as error:
        locate(error, "weight", numbering)
        raise


# A call's arguments


def check_count(axes: Sequence[Axis], keys: Sequence[object]) -> None:
    if len(keys) == len(axes):
        return
    message = f"expected one key or batch for each of {len(axes)} axes, got {len(keys)}."
    if len(keys) == 1:
        message += " Unpack an element with *key, and pass a batch of elements as one column for each axis."
    elif len(keys) > len(axes):
        message += " hri.combine makes one key of several, and a weight is passed as weight=."
    raise TypeError(message)


def line_up(arguments: Mapping[str, object]) -> Iterator[tuple[int, list[Column]]]:
    """Yield the first row and a batch for each argument: once, or chunk by chunk for iterators.

    The arguments are named as messages would name them. A single value is broadcast.
    """
    for value in arguments.values():
        engines.refuse_as_batch(value)
    batches = {name: value for name, value in arguments.items() if is_batch(value)}
    check_pairable(batches.values())
    streams = {name: iter(batch) for name, batch in batches.items() if is_stream(batch)}
    if len(set(map(id, streams.values()))) < len(streams):
        raise ValueError("one iterator was given twice, and would be dealt out in blocks. Pass lists.")
    in_memory = {name: as_column(batch) for name, batch in batches.items() if name not in streams}

    def with_single_values(chunk: dict[str, Column], rows: int) -> list[Column]:
        return [chunk[name] if name in chunk else RepeatedColumn(as_key(arguments[name]), rows) for name in arguments]

    if not streams:
        yield 0, with_single_values(in_memory, same_length(in_memory) if in_memory else 1)
        return
    first, rows = 0, _ROWS_FROM_AN_ITERATOR
    while rows == _ROWS_FROM_AN_ITERATOR:
        chunk = {name: batch.take(slice(first, first + rows)) for name, batch in in_memory.items()}
        chunk |= {name: ListColumn(list(islice(stream, rows))) for name, stream in streams.items()}
        rows = same_length(chunk, first)
        yield first, with_single_values(chunk, rows)
        first += rows


def _by_title(axes: Sequence[Axis], keys: Sequence[object]) -> dict[str, object]:
    check_count(axes, keys)
    return {axis._title(axis_index): keys[axis_index] for axis_index, axis in enumerate(axes)}


def _columns_of_mapping(mapping: Mapping[object, object], ndim: int) -> list[list[object]]:
    if ndim == 1:
        return [list(mapping)]
    elements = []
    for key in mapping:
        if not isinstance(key, tuple) or len(key) != ndim:
            raise ValueError(f"each key of the mapping must be a tuple of {ndim} keys, got {brief(key)}.")
        elements.append(key)
    return [[element[axis_index] for element in elements] for axis_index in range(ndim)]


def _holds_counts(keys: object) -> bool:
    """Whether this is what `Counter.items()` or pandas' `value_counts()` gives."""
    if type(keys).__name__ == "Series" and frames.library(keys) == "pandas":
        index_name = getattr(getattr(keys, "index", None), "name", None)
        return getattr(keys, "name", None) == "count" and index_name is not None
    return isinstance(keys, ItemsView)


def rows_to_read(axes: Sequence[Axis], keys: Sequence[object]) -> Iterator[Rows]:
    """The arguments of `Sketch.estimate`, checked."""
    for first, columns in line_up(_by_title(axes, keys)):
        yield encode(axes, columns, first)


def rows_to_add(
    axes: Sequence[Axis], keys: Sequence[object], weight: object, integral: bool, **times: object
) -> Iterator[Rows]:
    """The arguments of `Sketch.add`, checked. A timeline also passes its `time`, which is lined up with them."""
    looks_like_counts = len(keys) == 1 and type(weight) is int and _holds_counts(keys[0])
    if mappings := [key for key in keys if isinstance(key, Mapping)]:
        if len(keys) > 1 or type(weight) is not int or weight != 1:
            raise TypeError("a mapping gives both keys and weights, so pass it alone, or pass list(mapping).")
        keys, weight = _columns_of_mapping(mappings[0], len(axes)), list(mappings[0].values())
    if isinstance(weight, Mapping | set | frozenset):
        raise TypeError(f"weight must be a number or an ordered batch, got a {type(weight).__name__}.")
    if isinstance(weight, tuple):  # Unlike a tuple of keys, this can only be a batch.
        weight = list(weight)
    if sum(map(is_batch, [*keys, weight, *times.values()])) == 1:  # A set is allowed only if it is paired with nothing.
        keys = [in_fixed_order(key) if is_batch(key) else key for key in keys]
    for first, columns in line_up({**_by_title(axes, keys), "weight": weight, **times}):
        rows = encode(axes, columns[: len(axes)], first)
        weights = weights_of(columns[len(axes)], integral, first)
        yield Rows(rows.columns, rows.codes, rows.coders, weights, first, columns[-1] if times else None)
    if looks_like_counts:
        when_complete(warn, _COUNTS_AS_KEYS)


# A call that adds rows

_open_streams: ContextVar[ExitStack | None] = ContextVar("open_streams", default=None)


@dataclass
class Progress:
    """How many rows of a call have gone in, and how many were left out."""

    done: int = 0
    skipped: int = 0

    def note(self, rows: Rows, dropped: int = 0) -> None:
        """Count some rows as added, but for so many of them that were `dropped`."""
        self.done += len(rows) - dropped
        self.skipped += rows.skipped + dropped

    def sentence(self, unit: str) -> str:
        """How far the call came. Whoever goes on from there needs the rows that were used up, left out or not."""
        if self.skipped:
            return f"Of the first {self.done + self.skipped} {unit}, {self.done} went in."
        return f"The first {unit.removesuffix('s') if self.done == 1 else f'{self.done} {unit}'} went in."


@contextmanager
def adding(is_from_a_stream: bool, unit: str = "rows") -> Iterator[Progress]:
    """A call that adds rows. Its warnings come last, and its error says how many went in, if any did."""
    progress = Progress()
    with one_call(), _closing_streams() if is_from_a_stream else nullcontext():
        try:
            yield progress
        except Exception as error:
            if progress.done:
                annotate(error, progress.sentence(unit))
            raise


@contextmanager
def _closing_streams() -> Iterator[None]:
    with ExitStack() as streams:
        streams.callback(_open_streams.reset, _open_streams.set(streams))
        yield


def closed_with_the_call(pieces: Generator[_Piece, None, None]) -> Iterator[_Piece]:
    """The pieces of a query, which ends when `adding` does.

    An error's traceback would keep the query open, and DuckDB runs no other on that connection meanwhile.
    """
    if (streams := _open_streams.get()) is not None:
        streams.enter_context(closing(pieces))
    yield from pieces
