"""Columns of keys, with one small class for each way that values lie in memory, and their codes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hri import _kernel
from hri._input.keys import Coder, float_limit, is_missing, plain
from hri._kernel.common import COMBINED, FLAT, NESTED, nesting
from hri._kernel.hashes import MASK, mix
from hri._util.arrays import chunked
from hri._util.messages import BAD_VALUE, amend, fault_in
from hri._util.typing import Array, Bools, Indices, Int32s, PlainKey, Uint8s, Uint64s
from hri.combined import Combined

RowSelection: TypeAlias = slice | Indices

_MOST_CODES_HELD = 2**19  # A longer column is hashed a chunk at a time, as it is used, if none of it can fail.


@dataclass
class Codes:
    """The codes of a column: `values[ids]`, or `values` itself. They become uint64 a chunk at a time."""

    values: Array | range
    ids: Int32s | None = None
    nesting: int = FLAT  # No key of the column is more deeply combined than this.

    def __len__(self) -> int:
        return len(self.values if self.ids is None else self.ids)

    def __getitem__(self, rows: slice) -> Uint64s:
        values = self.values[rows] if self.ids is None else np.take(self.values, self.ids[rows])
        if isinstance(values, range):
            counter = np.arange(len(values), dtype=np.uint64)
            return counter * np.uint64(values.step & MASK) + np.uint64(values.start & MASK)
        if values.dtype == np.int64:  # A view gives the same codes as a conversion, with no copy.
            values = values.view(np.uint64)
        return np.require(values, np.uint64, ["C", "A"])

    def take(self, rows: RowSelection) -> Codes:
        if self.ids is not None:
            return Codes(self.values, self.ids[rows], self.nesting)
        return Codes(self[rows] if isinstance(rows, slice) else self[:][rows], nesting=self.nesting)

    @staticmethod
    def joined(pieces: Sequence[Codes]) -> Codes:
        if len(pieces) == 1:
            return pieces[0]
        codes = np.concatenate([np.empty(0, np.uint64), *(piece[:] for piece in pieces)])
        return Codes(codes, nesting=max((piece.nesting for piece in pieces), default=FLAT))


class LazyCodes(Codes):
    """The codes of a long column, computed whenever they are asked for, so that they take no memory."""

    def __init__(self, rows: int, compute: Callable[[slice], Uint64s], nesting: int = FLAT) -> None:
        super().__init__(range(rows), nesting=nesting)
        self._compute = compute

    def __getitem__(self, rows: slice) -> Uint64s:
        start, stop, _ = rows.indices(len(self))
        if stop - start <= _MOST_CODES_HELD:
            return self._compute(slice(start, max(start, stop)))
        codes = np.empty(stop - start, np.uint64)
        for part in chunked(len(codes), _MOST_CODES_HELD):  # Ctrl-C cannot reach into the kernel.
            codes[part] = self._compute(slice(start + part.start, start + part.stop))
        return codes

    def take(self, rows: RowSelection) -> Codes:
        if not isinstance(rows, slice):
            return super().take(rows)
        start, stop, _ = rows.indices(len(self))
        return codes_by_chunk(stop - start, lambda part: self[start + part.start : start + part.stop], self.nesting)


def codes_by_chunk(rows: int, compute: Callable[[slice], Uint64s], nesting: int = FLAT) -> Codes:
    """For a column that is known to hold only keys."""
    lazy = LazyCodes(rows, compute, nesting)
    return lazy if rows > _MOST_CODES_HELD else Codes(lazy[:], nesting=nesting)


class Column(ABC):
    """Values in order, read by row number and never by a container's own index."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: RowSelection) -> Column: ...

    @abstractmethod
    def items(self) -> list[object]:
        """The values, with nothing lost that makes one a different key, or no key."""

    def numbers(self) -> Array | None:
        """The values as a numeric array, if that is how they are held and none is masked."""
        return None

    def missing(self) -> Bools:
        return np.fromiter(map(is_missing, self.items()), bool, len(self))

    def codes(self, coder: Coder) -> Codes:
        """Encode every key, or raise an error whose fault has the row of the first that is none.

        This goes by way of Python objects. A subclass has a faster way where its values allow one.
        """
        pieces = []
        for rows in chunked(len(self)):
            try:
                pieces.append(ListColumn(self.take(rows).items()).codes(coder))
            except BAD_VALUE as error:
                amend(error, row=rows.start + (fault_in(error).row or 0))
                raise
        return Codes.joined(pieces)

    def keys(self, rows: Indices) -> list[PlainKey]:
        """Some of the keys, as results show them."""
        return list(map(plain, self.take(rows).items()))


class ListColumn(Column):
    def __init__(self, values: Sequence[object]) -> None:
        self.values = values if type(values) is list else list(values)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: RowSelection) -> Column:
        if isinstance(rows, slice):
            return ListColumn(self.values[rows])
        return ListColumn(list(map(self.values.__getitem__, rows.tolist())))

    def items(self) -> list[object]:
        return list(self.values)

    def codes(self, coder: Coder) -> Codes:
        def encode(rows: slice) -> tuple[Uint64s, int]:
            return _kernel.codes_of_keys(
                self.values, rows.start, rows.stop, coder.hash_bytes, coder.code, coder.mixes_nested
            )

        if len(self) > _MOST_CODES_HELD and _kernel.are_flat_keys(self.values):
            return LazyCodes(len(self), lambda rows: encode(rows)[0])
        try:
            pieces = [encode(rows) for rows in chunked(len(self), _MOST_CODES_HELD)]
        except BAD_VALUE as error:
            amend(error, row=next(row for row, key in enumerate(self.values) if not _is_key(key, coder)))
            raise
        return Codes.joined([Codes(codes, nesting=deepest) for codes, deepest in pieces])


def _is_key(value: object, coder: Coder) -> bool:
    try:
        coder.code(value)
    except BAD_VALUE:
        return False
    return True


class RangeColumn(Column):
    def __init__(self, values: range) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: RowSelection) -> Column:
        if isinstance(rows, slice):
            return RangeColumn(self.values[rows])
        return ListColumn(list(map(self.values.__getitem__, rows.tolist())))

    def items(self) -> list[object]:
        return list(self.values)

    def codes(self, coder: Coder) -> Codes:
        if all(-(2**63) <= end <= MASK for end in (self.values.start, self.values.stop)):
            return Codes(self.values)
        return super().codes(coder)


class RepeatedColumn(Column):
    """One value, broadcast."""

    def __init__(self, value: object, rows: int) -> None:
        self.value = value
        self._rows = rows

    def __len__(self) -> int:
        return self._rows

    def take(self, rows: RowSelection) -> Column:
        return RepeatedColumn(self.value, len(range(self._rows)[rows] if isinstance(rows, slice) else rows))

    def items(self) -> list[object]:
        return [self.value] * len(self)

    def missing(self) -> Bools:
        return np.full(len(self), is_missing(self.value))

    def codes(self, coder: Coder) -> Codes:
        code = np.array([coder.code(self.value)], np.uint64)
        return Codes(code if len(self) == 1 else np.broadcast_to(code, len(self)), nesting=nesting(self.value))


class PickedColumn(Column):
    """Some rows of another column, which are not copied until they are needed."""

    def __init__(self, source: Column, rows: RowSelection) -> None:
        self._source, self._rows = source, rows

    def __len__(self) -> int:
        return len(range(len(self._source))[self._rows] if isinstance(self._rows, slice) else self._rows)

    def _in_source(self, rows: RowSelection) -> Indices:
        if not isinstance(self._rows, slice):
            return self._rows[rows]
        return self._rows.start + (np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows)

    def take(self, rows: RowSelection) -> Column:
        return self._source.take(self._in_source(rows))

    def items(self) -> list[object]:
        return self._source.take(self._rows).items()

    def keys(self, rows: Indices) -> list[PlainKey]:
        return self._source.keys(self._in_source(rows))


class ArrayColumn(Column):
    """A 1-D NumPy array, masked or not."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: RowSelection) -> Column:
        return ArrayColumn(self.values[rows])

    def items(self) -> list[object]:
        # tolist() would turn a float32 into a float that passes for exact, and a time into an integer.
        return list(self.values) if self.values.dtype.kind in "fMm" else self.values.tolist()

    def _is_masked(self) -> bool:
        return bool(np.any(getattr(self.values, "mask", False)))

    def numbers(self) -> Array | None:
        return np.asarray(self.values) if self.values.dtype.kind in "biuf" and not self._is_masked() else None

    def missing(self) -> Bools:
        data = np.asarray(self.values)
        if data.dtype.kind in "OT":
            return super().missing()
        return (data != data) | getattr(self.values, "mask", False)

    def codes(self, coder: Coder) -> Codes:
        data = np.asarray(self.values)
        if self._is_masked():
            return super().codes(coder)
        if data.dtype.kind in "biu":
            return Codes(data)
        if data.dtype.kind == "f" and _are_exact_integers(data):
            return Codes(data.astype(np.int64))
        if data.dtype.kind == "M" and (data == data.astype("datetime64[D]")).all():
            days, ids = np.unique(data.astype("datetime64[D]"), return_inverse=True)
            return Codes(ListColumn(days.astype(str).tolist()).codes(coder)[:], ids.astype(np.int32))
        return super().codes(coder)


def _are_exact_integers(floats: Array) -> bool:
    limit = float_limit(floats.dtype)
    parts = (floats[rows] for rows in chunked(len(floats)))
    return all(((np.abs(part) < limit) & (part == np.floor(part))).all() for part in parts)


class CategoryColumn(Column):
    """Indices into a column of distinct values. An index of −1 is a missing value."""

    def __init__(self, indices: Indices, categories: Column) -> None:
        self.indices = indices
        self.categories = categories

    def __len__(self) -> int:
        return len(self.indices)

    def take(self, rows: RowSelection) -> Column:
        return CategoryColumn(self.indices[rows], self.categories)

    def items(self) -> list[object]:
        present = iter(self.categories.take(self.indices[self.indices >= 0]).items())
        return [next(present) if index >= 0 else None for index in self.indices.tolist()]

    def missing(self) -> Bools:
        return np.append(self.categories.missing(), True)[self.indices]

    def codes(self, coder: Coder) -> Codes:
        if len(self.categories) <= len(self) and self.indices.min(initial=0) >= 0:
            with suppress(*BAD_VALUE):  # Only a category that some row uses is at fault, and the slow way finds those.
                known = self.categories.codes(coder)
                return Codes(known[:], np.ascontiguousarray(self.indices, np.int32), known.nesting)
        return super().codes(coder)


class CombinedColumn(Column):
    """What `combine` gives for batches. It holds its parts, and makes no tuple until one is asked for."""

    def __init__(self, parts: Sequence[Column], unordered: bool = False) -> None:
        self.parts = parts
        self.unordered = unordered  # This says that a part came from a set.

    def __len__(self) -> int:
        return len(self.parts[0])

    def __reduce__(self) -> tuple[object, ...]:
        return list, (self.items(),)  # It travels as a list, so that no pickle names this class.

    def __iter__(self) -> Iterator[Combined]:
        for rows in chunked(len(self)):
            yield from self.take(rows).tuples()

    def __getitem__(self, row: int | slice) -> Combined | CombinedColumn:
        if isinstance(row, slice):
            return self.take(row)
        return self.take(np.array([range(len(self))[row]])).tuples()[0]

    def __repr__(self) -> str:
        return f"<batch of {len(self):,} combined keys>"

    def take(self, rows: RowSelection) -> CombinedColumn:
        return CombinedColumn([part.take(rows) for part in self.parts])

    def tuples(self) -> list[Combined]:
        return list(map(Combined, zip(*(part.items() for part in self.parts), strict=True)))

    def items(self) -> list[object]:
        return list(self.tuples())

    def keys(self, rows: Indices) -> list[PlainKey]:
        return list(map(Combined, zip(*(part.keys(rows) for part in self.parts), strict=True)))

    def missing(self) -> Bools:
        return np.logical_or.reduce([part.missing() for part in self.parts])

    def codes(self, coder: Coder) -> Codes:
        parts = [part.codes(coder) for part in self.parts]
        deepest = NESTED if parts[-1].nesting != FLAT else max(COMBINED, *(part.nesting for part in parts))
        if parts[-1].nesting != FLAT and coder.mixes_nested:
            parts[-1] = _with_combined_keys_mixed(self.parts[-1], parts[-1][:])

        def compute(rows: slice) -> Uint64s:
            codes = np.full(rows.stop - rows.start, len(parts), np.uint64)
            for part in parts:
                codes = _kernel.chain(codes, part[rows])
            return codes

        return codes_by_chunk(len(self), compute, deepest)


def _with_combined_keys_mixed(column: Column, codes: Uint64s) -> Codes:
    if isinstance(column, CombinedColumn | RepeatedColumn):
        return Codes(mix(codes))
    is_combined = np.fromiter((isinstance(key, tuple) for key in column.items()), bool, len(column))
    return Codes(np.where(is_combined, mix(codes), codes))


class SpanColumn(Column):
    """Strings in one buffer, as a scanner or Arrow leaves them. No Python object is made until one is asked for."""

    def __init__(self, data: Uint8s, starts: Indices, ends: Indices) -> None:
        self.data, self.starts, self.ends = data, starts, ends

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[str]:
        view = self.data.data
        spans = zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return (str(view[start:end], "utf-8", "surrogatepass") for start, end in spans)

    def take(self, rows: RowSelection) -> SpanColumn:
        return SpanColumn(self.data, self.starts[rows], self.ends[rows])

    def items(self) -> list[object]:
        return list(self)

    def keys(self, rows: Indices) -> list[PlainKey]:
        return list(self.take(rows))

    def codes(self, coder: Coder) -> Codes:
        return codes_by_chunk(
            len(self),
            lambda rows: _kernel.codes_of_spans(self.data, self.starts[rows], self.ends[rows], coder.hash_bytes),
        )
