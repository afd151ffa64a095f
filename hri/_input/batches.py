"""What a caller passes for one argument: telling one key from a batch, and making a column of either."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sized
from typing import Any, TypeGuard, cast, overload

import numpy as np

from hri._input import engines, frames
from hri._input.columns import ArrayColumn, Codes, Column, CombinedColumn, ListColumn, RangeColumn, RepeatedColumn
from hri._input.keys import XXH3, Coder, plain
from hri._input.tensors import as_numpy, is_tensor
from hri._util.messages import BAD_VALUE, Numbering, brief, locate
from hri._util.typing import Batch, Key
from hri.combined import Combined


def is_batch(value: object) -> TypeGuard[Iterable[object] | Column]:
    if isinstance(value, str | bytes | bytearray | memoryview | Combined):
        return False
    if isinstance(value, tuple):
        raise TypeError(
            f"the tuple {brief(value)} could be a batch of keys or one combined key. "
            "Pass list(...) for a batch, or hri.combine(...) for one key."
        )
    if is_tensor(value):
        return (value if hasattr(value, "ndim") else as_numpy(value)).ndim > 0
    if getattr(value, "ndim", 1) == 0 or _is_arrow_scalar(value):
        return False
    return isinstance(value, Iterable | Column)


def is_stream(value: object) -> TypeGuard[Iterable[object]]:
    """Whether a batch must be read a piece at a time: an iterator, or anything else that has no length."""
    if isinstance(value, Iterator):
        return True
    return isinstance(value, Iterable) and not isinstance(value, Sized) and not is_tensor(value) and is_batch(value)


def _is_arrow_scalar(value: object) -> bool:
    return hasattr(value, "as_py") and frames.library(value) == "pyarrow"


def as_key(value: object) -> object:
    """Unwrap a value that is no batch."""
    if isinstance(value := as_numpy(value), np.ndarray):
        return value[()]
    if _is_arrow_scalar(value):
        return cast(Any, value).as_py()
    engines.refuse_as_batch(value)
    return value


def as_column(values: Iterable[object] | Column) -> Column:
    """Wrap a batch, with no copy where that can be avoided. An iterator is read to its end."""
    if isinstance(values, Column):
        return values
    if type(values) is list:
        return ListColumn(values)
    if isinstance(values, range):
        return RangeColumn(values)
    engines.refuse_as_batch(values)
    values = as_numpy(values)
    if len(shape := getattr(values, "shape", ())) > 1:
        raise ValueError(
            f"a batch must have one dimension, got a {type(values).__name__} of shape {shape}. "
            "Pass one column for each axis, or use add_table or add_array."
        )
    if isinstance(values, np.ndarray):
        return ArrayColumn(values)
    if frames.library(values) and isinstance(values, Sized):
        return frames.from_column(values)
    return ListColumn(list(values))


def any_keys(keys: object) -> Column:
    """A batch, or a single key as a batch of one."""
    return as_column(keys) if is_batch(keys) else RepeatedColumn(as_key(keys), 1)


def flattened(keys: object) -> tuple[Column, tuple[int, ...]]:
    """A key, a batch, or an array or nested lists of any shape, as one column in C order, and that shape."""
    if isinstance(keys := as_numpy(keys), np.ndarray):
        return ArrayColumn(keys.reshape(-1) if type(keys) is not np.matrix else np.ravel(keys)), keys.shape
    if not isinstance(keys, list) or not keys or not (isinstance(keys[0], list | np.ndarray) or is_tensor(keys[0])):
        column = any_keys(keys)
        return column, (len(column),) if is_batch(keys) else ()
    rows = [flattened(row) for row in keys]
    if len(shapes := {shape for _, shape in rows}) > 1:
        raise ValueError(f"the rows of keys have the shapes {brief(sorted(shapes))}. Pad them, or pass one flat list.")
    return ListColumn([key for column, _ in rows for key in column.items()]), (len(keys), *shapes.pop())


def one_key(key: object, place: str) -> Column:
    if is_batch(key):
        raise TypeError(f"{place} takes one key here, got a batch. Use a loop, or decode_grid.")
    return any_keys(key)


def codes_of(column: Column, coder: Coder, place: str, numbering: Numbering = 0) -> Codes:
    """The column's codes, or an error that says where the first value that is no key stood."""
    try:
        return column.codes(coder)
    except BAD_VALUE as error:
        locate(error, place, numbering)
        raise


def is_unordered(keys: object) -> bool:
    return isinstance(keys, set | frozenset) or (isinstance(keys, CombinedColumn) and keys.unordered)


def check_pairable(batches: Collection[object]) -> None:
    if len(batches) > 1 and any(map(is_unordered, batches)):
        raise TypeError("a set has no order, so it cannot be paired with another batch. Pass a list.")


def in_fixed_order(keys: Iterable[object] | Column) -> Iterable[object] | Column:
    """Sort a set by code, since its own order changes from one run of Python to the next."""
    if not is_unordered(keys):
        return keys
    batch = as_column(keys)
    try:
        return batch.take(np.argsort(batch.codes(XXH3)[:]))
    except BAD_VALUE:
        return batch  # Whoever encodes it can say where it was given.


def same_length(batches: Mapping[str, Sized], first_row: int = 0) -> int:
    """The one length of some batches, each of which is named as a message would name it."""
    lengths = set(map(len, batches.values()))
    if len(lengths) > 1:
        listed = ", ".join(f"{name} has {first_row + len(batch)}" for name, batch in batches.items())
        raise ValueError(f"batches must have the same length, but {listed}.")
    return lengths.pop()


@overload
def combine(*parts: Key) -> Combined: ...
@overload
def combine(*parts: Key | Batch) -> Iterable[Combined]: ...
def combine(*parts: Key | Batch) -> Combined | Iterable[Combined]:
    """Make one key of several, or a batch of such keys from batches.

    Order matters, and no string is joined: `combine("ab", "c")` is not `combine("a", "bc")`.

    Args:
        *parts: Keys, or batches of equal length. Beside a batch, a single key is broadcast.

    Returns:
        A `Combined` if every part is one key, and otherwise a batch of them.

    Examples:
        >>> import hri
        >>> hri.combine("new", "york")
        combine('new', 'york')
        >>> list(hri.combine(["EWR", "JFK"], 2013))
        [combine('EWR', 2013), combine('JFK', 2013)]
    """
    if not parts:
        raise TypeError("combine needs at least one key or batch.")
    if all(type(part) in (str, int) for part in parts):
        return Combined(parts)
    batches = {number: part for number, part in enumerate(parts) if is_batch(part)}
    keys = {number: _checked_key(part, number) for number, part in enumerate(parts) if number not in batches}
    if not batches:
        return Combined(map(plain, keys.values()))
    check_pairable(batches.values())
    if any(map(is_stream, batches.values())):
        return _combine_lazily(batches, keys)
    columns = {number: as_column(batch) for number, batch in batches.items()}
    rows = same_length({f"part {number}": column for number, column in columns.items()})
    columns |= {number: RepeatedColumn(key, rows) for number, key in keys.items()}
    return CombinedColumn([columns[number] for number in range(len(parts))], unordered=any(map(is_unordered, parts)))


def _checked_key(part: object, number: int) -> object:
    key = as_key(part)
    try:
        XXH3.code(key)
    except BAD_VALUE as error:
        locate(error, f"part {number} of combine")
        raise
    return key


def _combine_lazily(batches: dict[int, Iterable[object] | Column], keys: dict[int, object]) -> Iterator[Combined]:
    columns = [batch if is_stream(batch) else as_column(batch).items() for batch in batches.values()]
    for values in zip(*columns, strict=True):
        row = dict(zip(batches, values, strict=True)) | keys
        yield Combined(row[number] for number in range(len(row)))
