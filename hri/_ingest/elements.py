"""Lining up a call's arguments, keys and batches alike, as rows of elements."""

from collections.abc import ItemsView, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

from hri._hashing.axis import Axis, location_of, title
from hri._ingest import frames
from hri._ingest.batches import BatchCodes, BatchView, ListBatch, PickedBatch, RepeatedBatch, RowSelection
from hri._ingest.keys import (
    as_batch,
    as_key,
    check_pairable,
    codes_of,
    in_fixed_order,
    is_batch,
    is_stream,
    same_length,
)
from hri._ingest.weights import CheckedWeights, weights_of
from hri._util.problems import Numbering, annotate, brief, warn

_ROWS_FROM_AN_ITERATOR = 2**16


@dataclass(frozen=True)
class Elements:
    """Rows with a valid key on every axis. Both fields have an entry for each axis."""

    batches: Sequence[BatchView]
    codes: Sequence[BatchCodes]
    numbering: Numbering = 0
    axes: Sequence[Axis] = ()  # These are the axes whose rules gave the codes.

    def __len__(self) -> int:
        return len(self.codes[0])

    def take(self, rows: RowSelection) -> "Elements":
        """Some of the rows, which keep their numbers in messages. A slice must have a start."""
        numbering = self.numbering
        if isinstance(numbering, int):
            numbering = numbering + (int(rows.start) if isinstance(rows, slice) else rows)
        else:
            numbering = numbering[rows]
        batches = [PickedBatch(batch, rows) for batch in self.batches]
        return Elements(batches, [column.take(rows) for column in self.codes], numbering, self.axes)


def encode(axes: Sequence[Axis], batches: Sequence[BatchView], numbering: Numbering = 0) -> Elements:
    codes = [codes_of(batches[way], axis.coder, location_of(axis, way), numbering) for way, axis in enumerate(axes)]
    return Elements(batches, codes, numbering, axes)


def check_count(axes: Sequence[Axis], keys: Sequence[object]) -> None:
    if len(keys) == len(axes):
        return
    message = f"expected one key or batch for each of {len(axes)} axes, got {len(keys)}."
    if len(keys) == 1:
        message += " Unpack an element with *key, and pass a batch of elements as one column for each axis."
    elif len(keys) > len(axes):
        message += " hri.combine makes one key of several, and a weight is passed as weight=."
    raise TypeError(message)


def line_up(arguments: Mapping[str, object]) -> Iterator[tuple[int, list[BatchView]]]:
    """Yield the first row and a batch for each argument: once, or chunk by chunk for iterators.

    The arguments are named as messages would name them. A single value is broadcast.
    """
    batches = {name: value for name, value in arguments.items() if is_batch(value)}
    check_pairable(batches.values())
    streams = {name: iter(batch) for name, batch in batches.items() if is_stream(batch)}
    if len(set(map(id, streams.values()))) < len(streams):
        raise ValueError("one iterator was given twice, and would be dealt out in blocks. Pass lists.")
    in_memory = {name: as_batch(batch) for name, batch in batches.items() if name not in streams}

    def with_single_values(chunk: dict[str, BatchView], rows: int) -> list[BatchView]:
        return [chunk[name] if name in chunk else RepeatedBatch(as_key(arguments[name]), rows) for name in arguments]

    if not streams:
        yield 0, with_single_values(in_memory, same_length(in_memory) if in_memory else 1)
        return
    first, rows = 0, _ROWS_FROM_AN_ITERATOR
    while rows == _ROWS_FROM_AN_ITERATOR:
        chunk = {name: batch.take(slice(first, first + rows)) for name, batch in in_memory.items()}
        chunk |= {name: ListBatch(list(islice(stream, rows))) for name, stream in streams.items()}
        rows = same_length(chunk, first)
        yield first, with_single_values(chunk, rows)
        first += rows


def _by_title(axes: Sequence[Axis], keys: Sequence[object]) -> dict[str, object]:
    check_count(axes, keys)
    return {title(axis, way): keys[way] for way, axis in enumerate(axes)}


def to_read(axes: Sequence[Axis], keys: Sequence[object]) -> Iterator[Elements]:
    for first, batches in line_up(_by_title(axes, keys)):
        yield encode(axes, batches, first)


def _columns_of_mapping(mapping: Mapping[object, object], ways: int) -> list[list[object]]:
    if ways == 1:
        return [list(mapping)]
    elements = []
    for key in mapping:
        if not isinstance(key, tuple) or len(key) != ways:
            raise ValueError(f"each key of the mapping must be a tuple of {ways} keys, got {brief(key)}.")
        elements.append(key)
    return [[element[way] for element in elements] for way in range(ways)]


def _holds_counts(keys: object) -> bool:
    """Whether this is what `Counter.items()` or pandas' `value_counts()` gives."""
    if frames.library(keys) == "pandas" and type(keys).__name__ == "Series":
        index_name = getattr(getattr(keys, "index", None), "name", None)
        return getattr(keys, "name", None) == "count" and index_name is not None
    return isinstance(keys, ItemsView)


def warn_of_counts(keys: Sequence[object], weight: object) -> None:
    if len(keys) == 1 and type(weight) is int and _holds_counts(keys[0]):
        warn("these look like counts, but every value was taken as a key. To add them as weights, pass dict(counts).")


def to_write(
    axes: Sequence[Axis], keys: Sequence[object], weight: object, whole: bool
) -> Iterator[tuple[Elements, CheckedWeights]]:
    """The arguments of `Sketch.add`, checked."""
    for rows, weights, _ in to_write_beside(axes, keys, weight, whole, {}):
        yield rows, weights


def to_write_beside(
    axes: Sequence[Axis], keys: Sequence[object], weight: object, whole: bool, others: Mapping[str, object]
) -> Iterator[tuple[Elements, CheckedWeights, list[BatchView]]]:
    """The same, with a batch for each of some other arguments, which are lined up with the keys."""
    if mappings := [key for key in keys if isinstance(key, Mapping)]:
        if len(keys) > 1 or type(weight) is not int or weight != 1:
            raise TypeError("a mapping gives both keys and weights, so pass it alone, or pass list(mapping).")
        keys, weight = _columns_of_mapping(mappings[0], len(axes)), list(mappings[0].values())
    if isinstance(weight, Mapping | set | frozenset):
        raise TypeError(f"weight must be a number or an ordered batch, got a {type(weight).__name__}.")
    if isinstance(weight, tuple):  # Unlike a tuple of keys, this can only be a batch.
        weight = list(weight)
    if (
        sum(map(is_batch, [*keys, weight, *others.values()])) == 1
    ):  # A set is allowed only where nothing is paired with it.
        keys = [in_fixed_order(key) if is_batch(key) else key for key in keys]
    for first, batches in line_up({**_by_title(axes, keys), "weight": weight, **others}):
        weights, *rest = batches[len(axes) :]
        yield encode(axes, batches[: len(axes)], first), weights_of(weights, whole, first), rest


@dataclass
class Tally:
    done: int = 0


@contextmanager
def counting(arguments: Sequence[object], unit: str) -> Iterator[Tally]:
    """Make an error say how much went in, if any did or an iterator was used up."""
    tally = Tally()
    try:
        yield tally
    except Exception as error:
        if tally.done or any(map(is_stream, arguments)):
            annotate(error, f"The first {tally.done} {unit} went in.")
        raise
