"""Heavy keys held apart: a table of them in front of small cells. A counter is one, and a sketch's tracker has two.

A key in the table adds to its own count, `since`. Any other adds to two unsigned cells, the lesser of which bounds it.
A key that may outweigh the table's lightest joins it, and keeps that bound as `before`. When the table is full, its
lightest keys leave, and their `since` goes into their cells. So nothing is lost, and every key's true count lies in
`[since, since + before]`. `docs/algorithms.md` gives the reasons, and the kernel's `HeavyKeys` has the loops.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from itertools import compress, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hri import _kernel
from hri._input.columns import Column, CombinedColumn, RowSelection, SpanColumn
from hri._input.keys import key_from_json, key_to_json, plain
from hri._kernel.common import ENTRY_BYTES, LONG_ENTRY
from hri._storage.format import Record, Tensor, as_damage, checked_tensor
from hri._util import checks
from hri._util.arrays import chunked, largest
from hri._util.typing import Array, Float64s, Indices, Int64s, PlainKey, Uint64s
from hri.combined import Combined

KeysAt: TypeAlias = Callable[[Indices], Sequence[Column]]

MOST_REAL = 2.0**900  # Real amounts are cut off here, so that no sum of them is infinite.
_OTHER, _END_OF_PART = b"\xf8", b"\xff"  # UTF-8 has neither byte.
_compact_json = json.JSONEncoder(separators=(",", ":")).encode
_FEWEST_ROWS, _MOST_ROWS = 2**12, 2**16
_FEW_WAITING = 512


class Counts(NamedTuple):
    """What is known of some keys. `guess` is how much of `before` is believed, once the usual noise is taken off."""

    since: Array
    before: Array
    guess: Float64s


def counts_of(heavy: _kernel.HeavyKeys, codes: Uint64s) -> Counts:
    return Counts(*heavy.read(codes))


def numbers_of(heavy: _kernel.HeavyKeys, codes: Uint64s) -> Int64s:
    """A row each of estimates, lower bounds and upper bounds, from a table of whole amounts."""
    since, before, guess = heavy.read(codes)
    believed = np.where(guess < before, np.rint(np.minimum(guess, 2.0**62)).astype(np.int64), before)
    return np.stack([since + believed, since, since + before])


def name_of_other(key: object) -> bytes:
    """The name of a key that is no string, or of such a part of a tuple."""
    key = plain(key)
    return _OTHER + (b"%d" % key if type(key) is int else _compact_json(key_to_json(key)).encode())


def _key_of(name: bytes) -> PlainKey:
    if name.endswith(_END_OF_PART):
        return Combined(map(_key_of, name.split(_END_OF_PART)[:-1]))
    return key_from_json(json.loads(name[1:])) if name.startswith(_OTHER) else name.decode("utf-8", "surrogatepass")


class NameColumn(Column):
    """Keys as their names, end to end, which takes a fraction of the memory of Python's objects."""

    def __init__(self, text: bytes, starts: Int64s, ends: Int64s) -> None:
        self._text, self._starts, self._ends = text, starts, ends

    @classmethod
    def of(cls, keys: list[Any]) -> NameColumn:
        names = _kernel.names_of(keys, name_of_other)
        return cls._end_to_end(b"".join(names), np.fromiter(map(len, names), np.int64, len(names)))

    @classmethod
    def joined(cls, parts: Sequence[NameColumn]) -> NameColumn:
        """Each part must be as it was made, and no selection from another."""
        sizes = np.concatenate([part._ends - part._starts for part in parts])
        return cls._end_to_end(b"".join(part._text for part in parts), sizes)

    @classmethod
    def _end_to_end(cls, text: bytes, sizes: Int64s) -> NameColumn:
        edges = np.append(0, sizes.cumsum())
        return cls(text, edges[:-1], edges[1:])

    @property
    def nbytes(self) -> int:
        return len(self._text) + self._ends.nbytes

    def __len__(self) -> int:
        return len(self._starts)

    def take(self, rows: RowSelection) -> NameColumn:
        return NameColumn(self._text, self._starts[rows], self._ends[rows])

    def items(self) -> list[object]:
        spans = zip(self._starts.tolist(), self._ends.tolist(), strict=True)
        return [_key_of(self._text[start:end]) for start, end in spans]


def keys_of(heavy: _kernel.HeavyKeys, codes: Uint64s) -> list[PlainKey]:
    """The keys with these codes, which are all in the table."""
    with as_damage("a saved table of keys"):
        return list(map(_key_of, heavy.names(codes)))


def names_in(columns: Sequence[Column]) -> list[bytes]:
    """The name of each row's key or, if there are several columns, of the tuple of its keys."""
    first = columns[0]
    parts = first.parts if isinstance(first, CombinedColumn) and len(columns) == 1 else columns
    spans = [part for part in parts if isinstance(part, SpanColumn)]
    if len(spans) == len(parts):  # No Python string need then be made.
        buffers = [(part.data, part.starts.astype(np.int64), part.ends.astype(np.int64)) for part in spans]
        return _kernel.names_of_spans(buffers, len(columns) > 1 or parts is not columns)
    keys = [column.items() for column in columns]
    return _kernel.names_of(keys[0] if len(keys) == 1 else list(zip(*keys, strict=True)), name_of_other)


def add(heavy: _kernel.HeavyKeys, codes: Uint64s, weights: Array, keys_at: KeysAt) -> None:
    """Add rows. Only the few whose keys may join the table are asked for those, by their numbers."""
    # A large table that has been full is little changed by one part.
    start, size = 0, _FEWEST_ROWS * (4 if heavy.bar > 0 and heavy.places >= _MOST_ROWS else 1)
    while start < len(codes):
        part = slice(start, start + size)
        waiting = heavy.update(codes[part], weights if len(weights) == 1 else weights[part])
        if len(waiting):
            rows = waiting.astype(np.int64) + start
            _admit(heavy, codes[rows], weights.repeat(len(rows)) if len(weights) == 1 else weights[rows], rows, keys_at)
        # The bar stands still during a part, so parts are short while many keys pass it.
        start, size = part.stop, min(_MOST_ROWS, 2 * size) if len(waiting) < _FEW_WAITING else _FEWEST_ROWS


def _admit(heavy: _kernel.HeavyKeys, codes: Uint64s, weights: Array, rows: Indices, keys_at: KeysAt) -> None:
    try:
        firsts, ids = _kernel.factorize([codes])
        distinct = codes[firsts], _kernel.tally(ids, weights, len(firsts))
        names = names_in(keys_at(rows[firsts]))
    except MemoryError:  # The part's other rows are in, and these can follow them into the cells.
        heavy.admit(codes, weights, None)
    else:
        heavy.admit(*distinct, names)


def fill(empty: _kernel.HeavyKeys, codes: Uint64s, counts: Counts, names: list[bytes]) -> None:
    """Put distinct keys in a table that has none, in their order. Those that are too light to fit go into the cells."""
    sizes = ENTRY_BYTES + (np.fromiter(map(len, names), np.int64, len(names)) + 3) // 4 * 4
    densities = (counts.since + counts.guess) * np.minimum(1, LONG_ENTRY / sizes)
    is_kept, bar = np.ones(len(codes), bool), 0.0
    if len(codes) > empty.places or 0 < empty.room < sizes.sum():
        order = largest(densities, len(codes))
        fitting = min(empty.places, int(np.searchsorted(sizes[order].cumsum(), empty.room or np.inf, side="right")))
        is_kept[order[fitting:]], bar = False, float(densities[order[fitting]])
    for chosen, bar_for_them in ((is_kept, -1.0), (~is_kept, np.inf)):
        empty.bar = bar_for_them
        since, before, guess = (each[chosen] for each in counts)
        empty.insert(codes[chosen], since, before, guess, list(compress(names, chosen.tolist())))
    empty.bar = bar


def add_cells(target: _kernel.SmallCells, source: _kernel.SmallCells, factor: float = 1) -> None:
    """Real cells may be shorter than the target's, and each then bounds all those that it covers."""
    if not source.spills:
        return
    if not target.real:
        target.fold(source.length)
    repeats = max(1, target.length // source.length)
    for side in range(2):
        for part in chunked(source.length, max(1, 2**16 // repeats)):
            values = source.values(side, part.start, part.stop).repeat(repeats)
            if target.real:
                values = times(values, factor)
            target.add_values(side, part.start * repeats, source.length * repeats, values)
    target.spills += source.spills


def times(amounts: Float64s, factor: float) -> Float64s:
    """Real amounts times a factor. One that was cut off stays so."""
    with np.errstate(over="ignore"):
        return np.where(amounts < MOST_REAL, np.minimum(amounts * factor, MOST_REAL), MOST_REAL)


def merge(
    empty: _kernel.HeavyKeys,
    parts: Sequence[_kernel.HeavyKeys],
    factor: float = 1,
    less: Callable[[Uint64s], Array] | None = None,
) -> None:
    """Fill an empty one with the sum of some others, or if they are real with that times a factor above zero.

    Each part says what it has of every key that any of them holds, so the sums bound those keys as before. `less`
    gives an amount to take off each key's `since`, before the heaviest are chosen.
    """
    held = [part.codes() for part in parts]
    every = np.concatenate(held)
    firsts = _kernel.factorize([every])[0] if len(every) else np.zeros(0, np.int32)
    codes, names, start = every[firsts], [], 0
    for part, own in zip(parts, held, strict=True):
        names += part.names(every[firsts[(start <= firsts) & (firsts < start + len(own))]])
        start += len(own)
        add_cells(empty.cells, part.cells, factor)
    counts = Counts(*map(np.add.reduce, zip(*(part.read(codes) for part in parts), strict=True)))
    if less:
        counts = counts._replace(since=counts.since - less(codes))
    cutoff, base = sum(part.cutoff for part in parts), sum(part.base for part in parts)
    if empty.cells.real:
        counts = Counts(*(times(amounts, factor) for amounts in counts))
        cutoff, base = times(np.array([cutoff, base]), factor).tolist()
    empty.cutoff, empty.base = cutoff, base
    empty.is_rounded = any(part.is_rounded for part in parts) or factor % 1 != 0
    fill(empty, codes, counts, names)
    empty.cells.measure_noise()


# The record in a file


def to_record(heavy: _kernel.HeavyKeys) -> Record[Tensor]:
    cells, codes = heavy.cells, heavy.codes()
    since, before, guess = heavy.read(codes)
    names = heavy.names(codes)
    tensors: dict[str, Tensor] = {
        "codes": codes,
        "since": since,
        "before": before,
        "shares": np.rint(255 * guess / np.maximum(before, np.finfo(float).tiny)).astype(np.uint8),
        "names.sizes": np.fromiter(map(len, names), np.int32, len(names)),
        "names.text": np.frombuffer(b"".join(names), np.uint8),
    }
    if cells.spills:
        tensors |= _real_cells(cells) if cells.real else _narrow_cells(cells)
    fields = {name: repr(getattr(heavy, name)) for name in ("cutoff", "base", "bar")}
    fields |= {name: repr(getattr(cells, name)) for name in ("noise", "high_noise")}
    return Record(fields | {"spills": cells.spills, "rounded": heavy.is_rounded}, tensors)


def _real_cells(cells: _kernel.SmallCells) -> dict[str, Tensor]:
    return {"cells": np.stack([cells.values(side, 0, cells.length) for side in range(2)])}


def _narrow_cells(cells: _kernel.SmallCells) -> dict[str, Tensor]:
    """A cell at the top of its type has its true value among the overflow, which is in the order of the cells."""
    narrow, overflow = np.empty((2, cells.length), f"u{cells.width}"), []
    full = min(np.iinfo(narrow.dtype).max, 2**63 - 1)
    for side in range(2):
        for part in chunked(cells.length, 2**16):
            values = cells.values(side, part.start, part.stop)
            narrow[side, part] = np.minimum(values, full)
            overflow.append(values[values >= full])
    return {"cells": narrow, "overflow": np.concatenate(overflow)}


def restore(empty: _kernel.HeavyKeys, record: Record[Array], named: bool = True) -> None:
    """Fill an empty one of the size that was saved. The kernel trusts what it is given, so all of it is checked.

    To be read by codes alone, a table need not be `named`, and is then restored several times as fast.
    """
    fields, real = record.fields, empty.cells.real
    dtype, most = (np.float64, 2 * MOST_REAL * 2**63) if real else (np.int64, 2**63 - 1)
    codes = checked_tensor(record, "codes", np.uint64)
    since, before = (checked_tensor(record, name, dtype, len(codes), within=(0, most)) for name in ("since", "before"))
    guess = before * (checked_tensor(record, "shares", np.uint8, len(codes)) / 255)
    if named:
        fill(empty, codes, Counts(since, before, guess), _saved_names(record, codes, empty.longest))
    else:
        empty.bar = -1.0
        empty.insert(codes, since, before, guess, [b""] * len(codes))
    if len(empty) < len(codes):
        raise ValueError("there are more keys than the table can hold")
    if spills := checks.integer("spills", fields["spills"], 0, 2**62):
        _restore_cells(empty.cells, record, most)
    amounts = {name: (float if real else int)(fields[name]) for name in ("cutoff", "base")}
    amounts |= {name: float(fields[name]) for name in ("bar", "noise", "high_noise")}
    if not all(0 <= amount <= float(most) for amount in amounts.values()):
        raise ValueError("an amount is out of range")
    empty.cutoff, empty.base, empty.bar, empty.cells.noise, empty.cells.high_noise = map(abs, amounts.values())
    empty.cells.spills, empty.is_rounded = spills, bool(fields["rounded"])


def _saved_names(record: Record[Array], codes: Uint64s, longest: int) -> list[bytes]:
    text = checked_tensor(record, "names.text", np.uint8).tobytes()
    ends = checked_tensor(record, "names.sizes", np.int32, len(codes), within=(0, longest)).cumsum(dtype=np.int64)
    if ends[-1:].sum() != len(text) or len(np.unique(codes)) < len(codes):
        raise ValueError("the keys repeat, or do not fill their text")
    return [text[start:end] for start, end in pairwise([0, *ends.tolist()])]


def _restore_cells(cells: _kernel.SmallCells, record: Record[Array], most: float) -> None:
    width = 8 if cells.real else checks.one_of("a cell's width", record.tensors["cells"].itemsize, (1, 2, 4, 8))
    length = cells.length * cells.width // width
    saved = checked_tensor(record, "cells", np.float64 if cells.real else f"u{width}", 2, length, within=(0, most))
    overflow = None if cells.real else checked_tensor(record, "overflow", np.int64, within=(0, most))
    cells.fold(length)
    for side in range(2):
        for part in chunked(length, 2**16):
            values = np.abs(saved[side, part].astype(np.float64 if cells.real else np.int64))
            if overflow is not None:
                is_full = values == min(256**width, 2**63) - 1
                values[is_full], overflow = np.split(overflow, [np.count_nonzero(is_full)])
            cells.add_values(side, part.start, length, values)
