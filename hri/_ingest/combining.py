"""`hri.combine`."""

from collections.abc import Iterable, Iterator
from typing import overload

from hri._hashing.codes import XXH3, plain
from hri._ingest.batches import BatchView, CombinedBatch, RepeatedBatch
from hri._ingest.keys import as_batch, as_key, check_pairable, is_batch, is_stream, is_unordered, same_length
from hri._kernel.combined import Combined
from hri._util.problems import BadValue, Location
from hri._util.types import Batch, Key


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
        >>> combine("new", "york")
        combine('new', 'york')
        >>> list(combine(["EWR", "JFK"], 2013))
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
    views = {number: as_batch(batch) for number, batch in batches.items()}
    rows = same_length({f"part {number}": view for number, view in views.items()})
    views |= {number: RepeatedBatch(key, rows) for number, key in keys.items()}
    return CombinedBatch([views[number] for number in range(len(parts))], unordered=any(map(is_unordered, parts)))


def _checked_key(part: object, number: int) -> object:
    key = as_key(part)
    try:
        XXH3.code(key)
    except BadValue as error:
        raise error.at(Location(argument=f"part {number} of combine")) from None
    return key


def _combine_lazily(batches: dict[int, Iterable[object] | BatchView], keys: dict[int, object]) -> Iterator[Combined]:
    columns = [batch if is_stream(batch) else as_batch(batch).items() for batch in batches.values()]
    for values in zip(*columns, strict=True):
        row = dict(zip(batches, values, strict=True)) | keys
        yield Combined(row[number] for number in range(len(row)))
