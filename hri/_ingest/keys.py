"""Telling one key from a batch of them, and giving either its codes."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sized
from typing import TypeGuard

import numpy as np

from hri import _kernel
from hri._hashing.axis import HashedAxis
from hri._hashing.codes import XXH3, Coder
from hri._ingest import frames
from hri._ingest.batches import ArrayBatch, BatchCodes, BatchView, CombinedBatch, ListBatch, RangeBatch, RepeatedBatch
from hri._kernel.combined import Combined
from hri._kernel.dtypes import Int64s
from hri._util.memory import check_fits
from hri._util.problems import BadValue, Location, Numbering, brief


def is_batch(value: object) -> TypeGuard[Iterable[object] | BatchView]:
    if isinstance(value, str | bytes | bytearray | memoryview | Combined):
        return False
    if isinstance(value, tuple):
        raise TypeError(
            f"the tuple {brief(value)} could be a batch of keys or one combined key. "
            "Pass list(...) for a batch, or hri.combine(...) for one key."
        )
    if getattr(value, "ndim", 1) == 0 or _is_arrow_scalar(value):
        return False
    return isinstance(value, Iterable | BatchView)


def is_stream(value: object) -> TypeGuard[Iterable[object]]:
    """Whether a batch must be read a piece at a time: an iterator, or anything else that has no length."""
    if isinstance(value, Iterator):
        return True
    return isinstance(value, Iterable) and not isinstance(value, Sized) and is_batch(value)


def _is_arrow_scalar(value: object) -> bool:
    return hasattr(value, "as_py") and frames.library(value) == "pyarrow"


def as_key(value: object) -> object:
    """Unwrap a value that is no batch."""
    if isinstance(value, np.ndarray):
        return value[()]
    if hasattr(value, "as_py") and _is_arrow_scalar(value):
        return value.as_py()
    return value


def as_batch(values: Iterable[object] | BatchView) -> BatchView:
    """Wrap a batch, with no copy where that can be avoided. An iterator is read to its end."""
    if isinstance(values, BatchView):
        return values
    if type(values) is list:
        return ListBatch(values)
    if isinstance(values, range):
        return RangeBatch(values)
    if len(shape := getattr(values, "shape", ())) > 1:
        raise ValueError(
            f"a batch must have one dimension, got a {type(values).__name__} of shape {shape}. "
            "Pass one column for each axis, or use add_table or add_array."
        )
    if isinstance(values, np.ndarray):
        return ArrayBatch(values)
    if frames.library(values) and isinstance(values, Sized):
        return frames.from_column(values)
    return ListBatch(list(values))


def any_keys(keys: object) -> BatchView:
    """A batch, or a single key as a batch of one."""
    return as_batch(keys) if is_batch(keys) else RepeatedBatch(as_key(keys), 1)


def one_key(key: object, place: str) -> BatchView:
    if is_batch(key):
        raise TypeError(f"{place} takes one key here, got a batch. Use a loop, or decode_grid.")
    return any_keys(key)


def codes_of(batch: BatchView, coder: Coder, location: Location, numbering: Numbering = 0) -> BatchCodes:
    """The batch's codes, or an error that says where the first value that is no key stood."""
    try:
        return batch.codes(coder)
    except BadValue as error:
        raise error.at(location, numbering) from None


def positions_of(axis: HashedAxis, keys: object) -> Int64s:
    """The position of each trit of a key, or a row of them for each key of a batch."""
    codes = codes_of(any_keys(keys), axis.coder, Location(argument="positions"))
    bytes_a_trit = 4 + 8  # The kernel's uint32 and the result's int64 are held together.
    check_fits("these positions", len(codes) * axis.nonzeros * bytes_a_trit, "Pass fewer keys at a time.")
    positions = _kernel.positions(axis.family, codes[:]).astype(np.int64)
    return positions if is_batch(keys) else positions[0]


def is_unordered(keys: object) -> bool:
    return isinstance(keys, set | frozenset) or (isinstance(keys, CombinedBatch) and keys.unordered)


def check_pairable(batches: Collection[object]) -> None:
    if len(batches) > 1 and any(map(is_unordered, batches)):
        raise TypeError("a set has no order, so it cannot be paired with another batch. Pass a list.")


def in_fixed_order(keys: Iterable[object] | BatchView) -> Iterable[object] | BatchView:
    """Sort a set by code, since its own order changes from one run of Python to the next."""
    if not is_unordered(keys):
        return keys
    batch = as_batch(keys)
    try:
        return batch.take(np.argsort(batch.codes(XXH3)[:]))
    except BadValue:
        return batch  # Whoever encodes it can say where it was given.


def same_length(batches: Mapping[str, Sized], first_row: int = 0) -> int:
    """The one length of some batches, each of which is named as a message would name it."""
    lengths = set(map(len, batches.values()))
    if len(lengths) > 1:
        listed = ", ".join(f"{name} has {first_row + len(batch)}" for name, batch in batches.items())
        raise ValueError(f"batches must have the same length, but {listed}.")
    return lengths.pop()
