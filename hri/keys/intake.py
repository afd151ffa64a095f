"""Telling one key from a batch of them, and `combine`."""

from collections.abc import Collection, Iterable, Iterator, Sequence, Sized
from typing import Any

import numpy as np

from hri._kernel.combined import Combined
from hri.checks import brief
from hri.keys import frames
from hri.keys.batches import ArrayBatch, Batch, CombinedBatch, ListBatch, RangeBatch, Repeated
from hri.keys.single import HASHERS, BadKey, code_of, plain


def is_batch(value: Any) -> bool:
    if isinstance(value, str | bytes | bytearray | memoryview | Combined):
        return False
    if isinstance(value, tuple):
        raise TypeError(
            f"the tuple {brief(value)} could be a batch of keys or one combined key. "
            "Pass list(...) for a batch, or hri.combine(...) for one key."
        )
    return isinstance(value, Iterable | Batch) and getattr(value, "ndim", 1) != 0 and not _is_scalar(value)


def _is_scalar(value: Any) -> bool:
    return frames.library(value) == "pyarrow" and hasattr(value, "as_py")


def as_key(value: Any) -> Any:
    """Unwrap a value that is no batch."""
    if isinstance(value, np.ndarray):
        return value[()]
    return value.as_py() if _is_scalar(value) else value


def as_batch(values: Any) -> Batch:
    """Wrap a batch, with no copy where that can be avoided. An iterator is read to its end."""
    if isinstance(values, Batch):
        return values
    if type(values) is list:
        return ListBatch(values)
    if isinstance(values, range):
        return RangeBatch(values)
    if len(getattr(values, "shape", ())) > 1:
        raise ValueError(
            f"a batch must have one dimension, got a {type(values).__name__} of shape {values.shape}. "
            "Pass one column for each axis, or use add_table or add_array."
        )
    if isinstance(values, np.ndarray):
        return ArrayBatch(values)
    if frames.library(values) and isinstance(values, Sized):
        return frames.from_column(values)
    return ListBatch(list(values))


def any_keys(keys: Any) -> Batch:
    """A batch, or a single key as a batch of one."""
    return as_batch(keys) if is_batch(keys) else Repeated(as_key(keys), 1)


def is_unordered(keys: Any) -> bool:
    return isinstance(keys, set | frozenset) or (isinstance(keys, CombinedBatch) and keys.unordered)


def check_pairable(batches: Collection[Any]) -> None:
    if len(batches) > 1 and any(map(is_unordered, batches)):
        raise TypeError("a set has no order, so it cannot be paired with another batch. Pass a list.")


def in_fixed_order(keys: Any) -> Any:
    """Sort a set by code: its own order changes from one run of Python to the next."""
    if not is_unordered(keys):
        return keys
    batch = as_batch(keys)
    try:
        return batch.take(np.argsort(batch.codes(HASHERS["xxh3"])[:]))
    except BadKey:
        return batch  # Whoever encodes it can say where it was given.


def same_length(batches: Sequence[Sized], names: Sequence[str], first_row: int = 0) -> int:
    if len(set(map(len, batches))) > 1:
        lengths = ", ".join(f"{name} has {first_row + len(b)}" for name, b in zip(names, batches, strict=True))
        raise ValueError(f"batches must have the same length, but {lengths}.")
    return len(batches[0])


def combine(*parts: Any) -> Any:
    """Make one key of several, or a batch of such keys from batches.

    Order matters, and no string is joined: `combine("ab", "c")` is not `combine("a", "bc")`.

    Args:
        *parts: Keys, or batches of equal length. Beside a batch, a single key is broadcast.

    Returns:
        A `Combined` if every part is one key, and otherwise a batch of them.

    Examples:
        >>> combine("new", "york")
        combine('new', 'york')
        >>> list(combine(["EWR", "JFK"], 2013))
        [combine('EWR', 2013), combine('JFK', 2013)]
    """
    if not parts:
        raise TypeError("combine needs at least one key or batch.")
    if all(type(part) in (str, int) for part in parts):
        return Combined(parts)
    many = {number: part for number, part in enumerate(parts) if is_batch(part)}
    single = {number: as_key(part) for number, part in enumerate(parts) if number not in many}
    for number, key in single.items():
        try:
            code_of(key, HASHERS["xxh3"])
        except BadKey as error:
            raise error.at(f"part {number} of combine") from None
    if not many:
        return Combined(map(plain, single.values()))
    check_pairable(many.values())
    if any(isinstance(part, Iterator) for part in many.values()):
        return _combine_lazily(many, single)
    batches = {number: as_batch(part) for number, part in many.items()}
    rows = same_length(list(batches.values()), [f"part {number}" for number in batches])
    columns = [batches[n] if n in batches else Repeated(single[n], rows) for n in range(len(parts))]
    return CombinedBatch(columns, unordered=any(map(is_unordered, parts)))


def _combine_lazily(many: dict[int, Any], single: dict[int, Any]) -> Iterator[Combined]:
    columns = [part if isinstance(part, Iterator) else as_batch(part).items() for part in many.values()]
    for values in zip(*columns, strict=True):
        row = dict(zip(many, values, strict=True)) | single
        yield Combined(row[number] for number in range(len(row)))
