"""Lining up a call's arguments, keys and batches alike, as rows of elements."""

from collections.abc import ItemsView, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from hri import checks
from hri.axes import Axis, title
from hri.errors import annotate, warn
from hri.inputs.weights import Weights, check_weight, check_weights
from hri.keys import BadKey, Batch, Codes, as_batch, frames, is_batch
from hri.keys.batches import ListBatch, Repeated
from hri.keys.intake import any_keys, as_key, check_pairable, in_fixed_order, same_length
from hri.keys.single import Numbering

_FROM_AN_ITERATOR = 2**16  # rows at a time


@dataclass(frozen=True)
class Elements:
    """Rows with a valid key on every axis."""

    batches: Sequence[Batch]
    codes: Sequence[Codes]
    numbering: Numbering = 0

    def __len__(self) -> int:
        return len(self.codes[0])


def encode(axes: Sequence[Axis], batches: Sequence[Batch], numbering: Numbering = 0) -> Elements:
    pairs = enumerate(zip(axes, batches, strict=True))
    return Elements(batches, [axis._encode(b, title(axis, n), numbering) for n, (axis, b) in pairs], numbering)


def check_count(axes: Sequence[Axis], keys: Sequence[Any]) -> None:
    if len(keys) != len(axes):
        hint = " hri.combine makes one key of several, and a weight is passed as weight=." * (len(keys) > len(axes))
        if len(keys) == 1:
            hint = " Unpack an element with *key, and pass a batch of elements as one column for each axis."
        raise TypeError(f"expected one key or batch for each of {len(axes)} axes, got {len(keys)}.{hint}")


def line_up(arguments: Mapping[str, Any]) -> Iterator[tuple[int, list[Batch]]]:
    """Yield the first row and a batch for each argument: once, or chunk by chunk for iterators."""
    many = {name: value for name, value in arguments.items() if is_batch(value)}
    check_pairable(many.values())
    streams = {name: value for name, value in many.items() if isinstance(value, Iterator)}
    if len(set(map(id, streams.values()))) < len(streams):
        raise ValueError("one iterator was given twice, and would be dealt out in blocks. Pass lists.")
    held = {name: as_batch(value) for name, value in many.items() if name not in streams}
    first = 0
    while True:
        batches = held
        if streams:
            batches = {name: b.take(slice(first, first + _FROM_AN_ITERATOR)) for name, b in held.items()}
            batches |= {name: ListBatch(list(islice(s, _FROM_AN_ITERATOR))) for name, s in streams.items()}
        rows = same_length(list(batches.values()), list(batches), first) if batches else 1
        yield first, [batches[n] if n in batches else Repeated(as_key(v), rows) for n, v in arguments.items()]
        if not streams or rows < _FROM_AN_ITERATOR:
            return
        first += rows


def _by_title(axes: Sequence[Axis], keys: Sequence[Any]) -> dict[str, Any]:
    check_count(axes, keys)
    return {title(axis, number): keys[number] for number, axis in enumerate(axes)}


def to_read(axes: Sequence[Axis], keys: Sequence[Any]) -> Iterator[Elements]:
    for first, batches in line_up(_by_title(axes, keys)):
        yield encode(axes, batches, first)


def weights_of(batch: Batch, whole: bool, numbering: Numbering = 0) -> Weights:
    try:
        if isinstance(batch, Repeated):
            return Weights(np.array([check_weight(batch.key, whole)], np.int64 if whole else np.float64))
        return Weights(check_weights(batch, whole))
    except BadKey as error:
        raise error.at("weight", numbering) from None


def _unpack_mapping(mapping: Mapping[Any, Any], ways: int) -> list[Any]:
    if ways == 1:
        return [list(mapping)]
    for key in mapping:
        if not isinstance(key, tuple) or len(key) != ways:
            raise ValueError(f"each key of the mapping must be a tuple of {ways} keys, got {checks.brief(key)}.")
    return [[key[way] for key in mapping] for way in range(ways)]


def _holds_counts(keys: Any) -> bool:
    """Whether this is what `Counter.items()` or pandas' `value_counts()` gives."""
    if frames.library(keys) == "pandas" and type(keys).__name__ == "Series":
        return bool(keys.name == "count" and keys.index.name is not None)
    return isinstance(keys, ItemsView)


def to_write(axes: Sequence[Axis], keys: Sequence[Any], weight: Any, whole: bool) -> Iterator[tuple[Elements, Weights]]:
    if any(isinstance(key, Mapping) for key in keys):
        if len(keys) > 1 or type(weight) is not int or weight != 1:
            raise TypeError("a mapping gives both keys and weights, so pass it alone, or pass list(mapping).")
        keys, weight = _unpack_mapping(keys[0], len(axes)), list(keys[0].values())
    elif len(keys) == 1 and type(weight) is int and _holds_counts(keys[0]):
        warn("these look like counts, but every value is taken as a key. To add them as weights, pass dict(counts).")
    if isinstance(weight, Mapping | set | frozenset):
        raise TypeError(f"weight must be a number or an ordered batch, got a {type(weight).__name__}.")
    weight = list(weight) if isinstance(weight, tuple) else weight
    if sum(map(is_batch, [*keys, weight])) == 1:
        keys = list(map(in_fixed_order, keys))
    for first, (*batches, weights) in line_up(_by_title(axes, keys) | {"weight": weight}):
        yield encode(axes, batches, first), weights_of(weights, whole, first)


@contextmanager
def counting(arguments: Sequence[Any], unit: str) -> Iterator[list[int]]:
    """Make an error say how much went in, if any did or an iterator was used up: `done[0]`."""
    done = [0]
    try:
        yield done
    except Exception as error:
        if done[0] or any(isinstance(argument, Iterator) for argument in arguments):
            annotate(error, f"The first {done[0]} {unit} went in.")
        raise


def one_key(key: Any, place: str) -> Batch:
    if is_batch(key):
        raise TypeError(f"{place} takes one key here, got a batch. Use a loop, or decode_grid.")
    return any_keys(key)
