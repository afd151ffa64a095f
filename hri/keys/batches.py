"""Batches of keys: one small class for each way that values lie in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hri import _kernel
from hri._kernel.combined import Combined
from hri._kernel.scalar import MASK, Array, Hasher
from hri.arrays import steps
from hri.keys.single import BadKey, code_of, float_limit, is_missing, plain

Rows = slice | Array  # An array holds row numbers.


@dataclass(frozen=True)
class Codes:
    """The codes of a batch: `values[ids]`, or `values` itself. They become uint64 a chunk at a time."""

    values: Array | range
    ids: Array | None = None

    def __len__(self) -> int:
        return len(self.values if self.ids is None else self.ids)

    def __getitem__(self, rows: slice) -> Array:
        values = self.values[rows] if self.ids is None else np.take(self.values, self.ids[rows])
        if isinstance(values, range):
            counter = np.arange(len(values), dtype=np.uint64)
            return counter * np.uint64(values.step & MASK) + np.uint64(values.start & MASK)
        return np.require(values.view(np.uint64) if values.dtype == np.int64 else values, np.uint64, ["C", "A"])

    @staticmethod
    def joined(pieces: Sequence[Codes]) -> Codes:
        if len(pieces) == 1:
            return pieces[0]
        return Codes(np.concatenate([np.empty(0, np.uint64), *(piece[:] for piece in pieces)]))


class Batch:
    """Values in order, read by row number and never by a container's own index."""

    values: Any

    def __init__(self, values: Any) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Rows) -> Batch:
        raise NotImplementedError

    def items(self) -> list[Any]:
        """The values, with nothing lost that makes one a different key, or no key."""
        return list(self.values)

    def numbers(self) -> Array | None:
        """The values as a numeric array, if that is how they are held and none is masked."""
        return None

    def missing(self) -> Array:
        return np.fromiter(map(is_missing, self.items()), bool, len(self))

    def codes(self, hasher: Hasher) -> Codes:
        """Encode every key, or raise `BadKey` for the first that is none."""
        pieces = []
        for rows in steps(len(self)):
            try:
                pieces.append(ListBatch(self.take(rows).items()).codes(hasher))
            except BadKey as error:
                error.row = rows.start + error.row
                raise
        return Codes.joined(pieces)

    def keys(self, rows: Array) -> list[Any]:
        """Some of the keys, as results show them."""
        return list(map(plain, self.take(rows).items()))


class ListBatch(Batch):
    def take(self, rows: Rows) -> Batch:
        if isinstance(rows, slice):
            return type(self)(self.values[rows])
        return ListBatch([self.values[row] for row in rows.tolist()])

    def codes(self, hasher: Hasher) -> Codes:
        if len(self) > 2**23:  # Ctrl-C cannot reach into the kernel.
            return super().codes(hasher)
        try:
            return Codes(*_kernel.intern_keys(self.values, hasher, partial(code_of, hasher=hasher)))
        except BadKey as error:
            error.row = next(row for row, key in enumerate(self.values) if not _is_key(key, hasher))
            raise


def _is_key(value: Any, hasher: Hasher) -> bool:
    try:
        code_of(value, hasher)
    except BadKey:
        return False
    return True


class RangeBatch(ListBatch):
    def codes(self, hasher: Hasher) -> Codes:
        if all(-(2**63) <= end <= MASK for end in (self.values.start, self.values.stop)):
            return Codes(self.values)
        return ListBatch(self.items()).codes(hasher)


class Repeated(Batch):
    """One key, broadcast."""

    def __init__(self, key: Any, rows: int) -> None:
        self.key, self.values = key, range(rows)

    def take(self, rows: Rows) -> Batch:
        return Repeated(self.key, len(self.values[rows] if isinstance(rows, slice) else rows))

    def items(self) -> list[Any]:
        return [self.key] * len(self)

    def missing(self) -> Array:
        return np.full(len(self), is_missing(self.key))

    def codes(self, hasher: Hasher) -> Codes:
        code = np.array([code_of(self.key, hasher)], np.uint64)
        return Codes(code if len(self) == 1 else np.broadcast_to(code, len(self)))


class ArrayBatch(Batch):
    """A 1-D NumPy array, masked or not."""

    def take(self, rows: Rows) -> Batch:
        return ArrayBatch(self.values[rows])

    def items(self) -> list[Any]:
        # tolist() would turn a float32 into a float that passes for exact, and a time into an integer.
        return list(self.values) if self.values.dtype.kind in "fMm" else self.values.tolist()

    def _is_masked(self) -> bool:
        return bool(np.any(getattr(self.values, "mask", False)))

    def numbers(self) -> Array | None:
        return np.asarray(self.values) if self.values.dtype.kind in "biuf" and not self._is_masked() else None

    def missing(self) -> Array:
        data = np.asarray(self.values)
        if data.dtype.kind in "OT":
            return super().missing()
        return (data != data) | getattr(self.values, "mask", False)

    def codes(self, hasher: Hasher) -> Codes:
        data = np.asarray(self.values)
        if self._is_masked():
            return super().codes(hasher)
        if data.dtype.kind in "biu":
            return Codes(data)
        if data.dtype.kind == "f":
            limit = float_limit(data.dtype)
            parts = (data[rows] for rows in steps(len(data)))
            if all(((np.abs(part) < limit) & (part == np.floor(part))).all() for part in parts):
                return Codes(data.astype(np.int64))
        if data.dtype.kind == "M" and (data == data.astype("datetime64[D]")).all():
            days, ids = np.unique(data.astype("datetime64[D]"), return_inverse=True)
            return Codes(ListBatch(days.astype(str).tolist()).codes(hasher)[:], ids.astype(np.int32))
        return super().codes(hasher)


class Categories(Batch):
    """Numbers into a batch of distinct values. A negative number is a missing value."""

    def __init__(self, numbers: Array, categories: Batch) -> None:
        self.values, self.categories = numbers, categories

    def take(self, rows: Rows) -> Batch:
        return Categories(self.values[rows], self.categories)

    def items(self) -> list[Any]:
        known = iter(self.categories.take(self.values[self.values >= 0]).items())
        return [next(known) if number >= 0 else None for number in self.values.tolist()]

    def missing(self) -> Array:
        return np.append(self.categories.missing(), True)[self.values]

    def codes(self, hasher: Hasher) -> Codes:
        if len(self.categories) <= len(self) and self.values.min(initial=0) >= 0:
            try:
                return Codes(self.categories.codes(hasher)[:], np.ascontiguousarray(self.values, np.int32))
            except BadKey:
                pass  # Only a category that some row uses is at fault.
        return super().codes(hasher)


class CombinedBatch(Batch):
    """What `combine` gives for batches. It holds its parts, and makes no tuple until one is asked for."""

    def __init__(self, parts: Sequence[Batch], unordered: bool = False) -> None:
        self.parts, self.values, self.unordered = parts, range(len(parts[0])), unordered

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self.items(),)  # So that no pickle names a private class.

    def __iter__(self) -> Iterator[Combined]:
        for rows in steps(len(self)):
            yield from self.take(rows).items()

    def __getitem__(self, row: Any) -> Any:
        return self.take(row) if isinstance(row, slice) else self.take(np.array([self.values[row]])).items()[0]

    def __repr__(self) -> str:
        return f"<batch of {len(self):,} combined keys>"

    def take(self, rows: Rows) -> Batch:
        return CombinedBatch([part.take(rows) for part in self.parts])

    def items(self) -> list[Any]:
        return list(map(Combined, zip(*(part.items() for part in self.parts), strict=True)))

    def missing(self) -> Array:
        return np.logical_or.reduce([part.missing() for part in self.parts])

    def codes(self, hasher: Hasher) -> Codes:
        codes = np.full(len(self), len(self.parts), np.uint64)
        for part in self.parts:
            part_codes = part.codes(hasher)
            for rows in steps(len(self)):
                codes[rows] = _kernel.chain(codes[rows], part_codes[rows])
        return Codes(codes)
