"""`Counter`: counts of any number of keys in a fixed amount of memory, with bounds that always hold."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Literal, NamedTuple, NoReturn, TypeAlias, cast, overload

import numpy as np

from hri import _kernel
from hri._input import tables
from hri._input.batches import is_batch, is_stream
from hri._input.columns import Column
from hri._input.keys import XXH3
from hri._input.rows import USE_FLOATS, Rows, adding, rows_to_add, rows_to_read
from hri._kernel.common import ENTRY_BYTES
from hri._sketch import heavy, inner
from hri._sketch.views import A_STEP, CounterPeriod, CounterView, rows_asked
from hri._storage.compress import packed, unpacked
from hri._storage.format import Origin, Record, Tensor, as_damage
from hri._storage.kinds import Fillable
from hri._util import checks
from hri._util.arrays import UNCHANGED, chunked, largest
from hri._util.concurrency import SPOILED, Lock, both, new_lock
from hri._util.feedback import Warn
from hri._util.memory import bytes_in, check_fits, size_text
from hri._util.messages import (
    BAD_VALUE,
    ROWS_SHOWN,
    Fault,
    Phrase,
    Setting,
    amend,
    brief,
    differ,
    fault_in,
    html_summary,
    incompatible,
    row_number,
    warn,
)
from hri._util.transactions import uninterrupted
from hri._util.typing import (
    Array,
    Batch,
    ColumnName,
    Indices,
    Int64s,
    Key,
    PlainKey,
    Spec,
    Table,
    TableStream,
    Uint64s,
    Weights,
)
from hri.axes import Hashed, check_seed
from hri.combined import Combined
from hri.sketch import Sketch

__all__ = ["Counter"]

Ranked: TypeAlias = tuple[PlainKey, int, int, int]  # These are a key, a number, and its bounds.

_LEAST_MEMORY, _MOST_MEMORY = 2**10, 2**32
_MOST_IN_ALL = 2**63 - 1
_MOST_CELL_BYTES = 2**30
_OVERFLOW_SHARE = 1 / 16
_BYTES_AN_OVERFLOW = 15  # A cell's number and its value take 12, and a fifth of their slots stay free.
_BYTES_A_PLACE = 6  # This is the index's share of an entry.
_SHORT_NAME = 8
_LONGEST_FOR_A_JOIN = 2**20  # Its cells are unpacked to eight bytes each.
_ROWS_A_PART = 2**16
_SPEC_FIELDS = ("kind", "memory", "seed", "name")
_USE_A_SKETCH = "A counter takes whole weights from 0 up. For any other, use hri.Sketch."


class _Plan(NamedTuple):
    """How a counter's memory is shared out. The cells take the power of two that is nearest to half of it."""

    cell_bytes: int
    overflow_room: int
    places: int
    room: int

    @classmethod
    def of(cls, memory: int) -> _Plan:
        cell_bytes = min(_MOST_CELL_BYTES, 1 << ((2 * memory // 3).bit_length() - 1))
        overflow_room = int(memory * _OVERFLOW_SHARE) // _BYTES_AN_OVERFLOW
        table = memory - cell_bytes - _BYTES_AN_OVERFLOW * overflow_room - 32  # Both tables have a few spare slots.
        places = table // (ENTRY_BYTES + _SHORT_NAME + _BYTES_A_PLACE)
        return cls(cell_bytes, overflow_room, places, table - _BYTES_A_PLACE * places)

    @property
    def longest(self) -> int:
        """The most bytes that a held key's name may have, so that a few long ones leave room for the rest."""
        return min(2**24 - 1, max(self.room // 32, min(self.room // 4, 256)))


class _Keys(Hashed):
    """A counter's one axis. It is as long as can be, and the cells take the top bits of its positions."""

    def _title(self, axis_index: int) -> str:
        return "keys" if self.name is None else f"keys ({self.name!r})"


class _Counts:
    """What a counter holds. The kernel keeps the table and the total, so that it can add one key by itself."""

    def __init__(self, memory: int, axis: Hashed) -> None:
        self.memory, self.axes, self.plan = memory, (axis,), _Plan.of(memory)
        self.origin: Origin = {}
        lock = _kernel.CountedLock(new_lock())
        self.lock: Lock = lock
        self.single = _kernel.SingleCounts(self.empty_table(), XXH3.hash_bytes, heavy.name_of_other, lock)

    def empty_table(self) -> _kernel.HeavyKeys:
        plan = self.plan
        cells = _kernel.SmallCells(plan.cell_bytes, plan.overflow_room, False)
        return _kernel.HeavyKeys(cells, self.axes[0]._params, plan.places, plan.room, plan.longest)

    @property
    def table(self) -> _kernel.HeavyKeys:
        with self.lock:  # A spoiled lock raises.
            return cast(_kernel.HeavyKeys, self.single.heavy)

    def check_room(self, weight: float) -> None:
        if self.single.total + weight > _MOST_IN_ALL:
            cause = f"the total weight would reach 2**63{UNCHANGED}."
            raise OverflowError(Fault(cause, "Count in larger units, or use hri.Sketch, whose cells can be floats."))

    def write(self, rows: Rows, totals: Sequence[float]) -> None:
        """Add checked rows, for which there is room, given each part's total. The caller holds the lock."""
        for part, weight in zip(chunked(len(rows), _ROWS_A_PART), totals, strict=True):
            codes = rows.codes[0][part]
            with uninterrupted():
                try:
                    heavy.add(self.table, codes, rows.weights_at(part), partial(_keys_at, rows.columns[0], part.start))
                except BaseException:  # To undo this, we would have had to copy the counter first.
                    self.lock, self.single.heavy = SPOILED, None
                    raise
                self.single.total += int(weight)
        if rows.origin:
            self.origin = self.origin | rows.origin

    def read(self, codes: Uint64s) -> Int64s:
        return heavy.numbers_of(self.table, codes)

    def of_cells(self, length: int) -> Sketch:
        """The sketch of all that the table did not count, no longer than the cells."""
        result = Sketch(Hashed(length, 2, seed=self.axes[0].seed, name=self.axes[0].name), dtype="int64")
        cells = self.table.cells
        factor = cells.length // length
        for part in chunked(length, 2**14) if cells.spills else ():
            plus, minus = (cells.values(side, factor * part.start, factor * part.stop) for side in range(2))
            result._state.buffer[part] = (plus - minus).reshape(-1, factor).sum(axis=1)
        return result

    def nameless(self, packed_step: Record[Array]) -> _kernel.SingleCounts:
        """A step of a timeline like this, to be read by codes. It takes no more memory than its keys need."""
        record, plan = unpacked(packed_step), self.plan
        has_cells = record.fields["table"]["spills"]
        cells = _kernel.SmallCells(*((plan.cell_bytes, plan.overflow_room) if has_cells else (16, 0)), False)
        table = _kernel.HeavyKeys(cells, self.axes[0]._params, plan.places, 0, plan.longest)
        heavy.restore(table, Record(record.fields["table"], record.tensors), named=False)
        single = _kernel.SingleCounts(table, XXH3.hash_bytes, heavy.name_of_other, _kernel.CountedLock(new_lock()))
        single.total = checks.integer("the total", int(record.fields["total"]), 0, _MOST_IN_ALL)
        return single


def _add_codes(sketch: Sketch, codes: Uint64s, weights: Int64s) -> None:
    if len(codes):
        sketch._state.grid.scatter([codes], weights, 0, 1)


def _inner_of(left: _Counts, right: _Counts, confidence: float | None) -> tuple[float, float, float]:
    """The inner product, and with a confidence its interval.

    What both tables counted is multiplied exactly. Only products with the *rest*, which is in the cells, are estimated.
    """
    sides, codes = (left, right), np.union1d(left.table.codes(), right.table.codes())
    ours, theirs = (heavy.counts_of(side.table, codes) for side in sides)
    least = sum(map(operator.mul, ours.since.tolist(), theirs.since.tolist()))
    if not left.table.cutoff and not right.table.cutoff:
        return float(least), float(least), float(least)
    most = float((ours.since + ours.before).astype(float) @ (theirs.since + theirs.before)) * (1 + 2**-40)
    most += min(
        (a.single.total - int(own.since.sum())) * b.table.cutoff
        for a, own, b in [(left, ours, right), (right, theirs, left)]
    )

    length = min(min(side.table.cells.length, max(_LONGEST_FOR_A_JOIN, side.plan.cell_bytes // 16)) for side in sides)
    wholes = [side.of_cells(length) for side in sides]
    helds = [whole.empty_like() for whole in wholes]
    for whole, held, own, opposite in zip(wholes, helds, (ours, theirs), (theirs, ours), strict=True):
        # A key that the other table has always held has no rest there, and would only gather noise. To leave out
        # those whose cells happen to be empty as well would bias the others.
        weights = own.since * ((opposite.before > 0) | (opposite.since == 0))
        _add_codes(whole, codes, weights)
        _add_codes(held, codes, weights)
    product = least + wholes[0].inner(wholes[1]) - helds[0].inner(helds[1])
    terms = [inner.Term(sign, a.state, b.state) for sign, (a, b) in ((1, wholes), (-1, helds))]
    below, above = (0, 0) if confidence is None else inner.errors(wholes[0]._state, terms, confidence)
    ends = np.rint(product), np.floor(product - below), np.ceil(product + above)
    best, low, high = (float(min(max(each, least), math.floor(most))) for each in ends)
    return best, low, high


def _believed(since: int, before: int, guess: float) -> int:
    return since + (round(min(guess, 2.0**62)) if guess < float(before) else before)


def change_between(before: Int64s, after: Int64s) -> Int64s:
    """All three have a row each of estimates, lower bounds and upper bounds."""
    return after - before[[0, 2, 1]]


def _keys_at(column: Column, first: int, rows: Indices) -> list[Column]:
    return [column.take(first + rows)]


def _counted(checked: Iterable[Rows]) -> Iterator[Rows]:
    """The same rows, refusing any weight that a counter cannot take."""
    try:
        for rows in checked:
            if rows.weights.min(initial=0) < 0:
                row = int((rows.weights < 0).argmax())
                number = None if len(rows.weights) == 1 else row_number(rows.numbering, row)
                raise ValueError(Fault(f"the weight {rows.weights[row]} is negative.", _USE_A_SKETCH, "weight", number))
            yield rows
    except BAD_VALUE as error:
        if (fault := fault_in(error)).fix is USE_FLOATS:
            amend(error, cause=str(fault.cause).replace(", and the state holds integers", ""), fix=_USE_A_SKETCH)
        raise


class Counter(Fillable):
    """Counts of any number of keys in a fixed amount of memory, with bounds that always hold.

    It is used as `collections.Counter` is. The heaviest keys are held by name, with counts that are almost always
    exact. The others share small cells, and are known to within the bounds. Until the table of held keys is full, every
    count is exact. Counters of one `spec` add up with `+`, wherever they were filled. Threads may share a counter.

    A call that raises changes nothing, except that Ctrl-C and an iterator stop between rows.

    Args:
        keys: Keys to count at once, as for `update`.
        memory: The most that it holds, keys included: bytes, or text such as `"8MB"`. From 1 KiB to 4 GiB.
        seed: An integer in [0, 2⁶⁴).
        name: The column that `add_table` counts by default, such as `"url"` or `"ip+url"`.

    Examples:
        >>> import hri
        >>> hits = hri.Counter(["/home", "/cart", "/home"], memory="1MiB")
        >>> hits.add("/home")
        3
        >>> hits.most_common(1), hits["/cart"], hits.is_exact
        ([('/home', 3)], 1, True)
    """

    _state: _Counts

    def __init__(
        self, keys: Batch | None = None, *, memory: float | str = "8MiB", seed: int = 0, name: str | None = None
    ) -> None:
        if keys is not None and not isinstance(keys, tuple) and not is_batch(keys):
            raise TypeError(f"Counter takes a batch of keys, got {brief(keys)}. Pass [key], or a size as memory=.")
        if not _LEAST_MEMORY <= (size := bytes_in(memory)) <= _MOST_MEMORY:
            cause = f"a counter takes from 1 KiB to 4 GiB of memory, got {size_text(size)}."
            raise ValueError(Fault(cause, Phrase("Use {}.", Setting("memory", "1KiB" if size < 1024 else "4GiB"))))
        check_fits("this counter", size, "Give it less memory.")
        self._state = _Counts(size, _Keys(2**32, 2, seed=check_seed(seed), name=name))
        if keys is not None:
            self.update(keys)

    # Describing

    @property
    def nbytes(self) -> int:
        """The `memory` that it was given. It never holds more, and takes from the system only what it has used."""
        return self._state.memory

    @property
    def name(self) -> str | None:
        """The column that `add_table` counts by default."""
        return self._state.axes[0].name

    @property
    def is_exact(self) -> bool:
        """Whether every key is in the table, and always has been, so that every answer is exact."""
        return not self.cutoff

    @property
    def cutoff(self) -> int:
        """No key outside the table has a higher count than this. So `items` lists every key that has."""
        return int(self._state.table.cutoff)

    def total(self) -> int:
        """The sum of all the counts, exactly.

        Examples:
            >>> import hri
            >>> hri.Counter({"tea": 3, "jam": 5}).total()
            8
        """
        with self._lock:
            return self._state.single.total

    @property
    def spec(self) -> Spec:
        """All that a worker needs to make an empty, compatible counter, ready for JSON."""
        return dict(zip(_SPEC_FIELDS, ("counter", self.nbytes, str(self._state.axes[0].seed), self.name), strict=True))

    def _full_spec(self) -> Spec:
        return self.spec

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Counter:
        """An empty counter that can be added to any other of this `spec`.

        Examples:
            >>> import hri
            >>> worker = hri.Counter.from_spec(hri.Counter(memory="1MiB", seed=7).spec)
            >>> worker
            Counter(memory='1MiB', seed=7)
        """
        if not isinstance(spec, Mapping) or spec.get("kind") != "counter" or spec.keys() != set(_SPEC_FIELDS):
            raise ValueError(f"expected a counter's spec, a dict of {', '.join(_SPEC_FIELDS)}, got {brief(spec)}.")
        return cls(memory=spec["memory"], seed=int(spec["seed"]), name=spec["name"])

    def __repr__(self) -> str:
        size = size_text(self.nbytes).replace(" ", "").replace(",", "")
        memory = size if size.endswith("B") and bytes_in(size) == self.nbytes else self.nbytes
        options = {"memory": memory, "seed": self._state.axes[0].seed, "name": self.name}
        return f"Counter({', '.join(f'{name}={value!r}' for name, value in options.items() if value)})"

    def _repr_html_(self) -> str:
        return self._summary("Counter", {})

    def _summary(self, title: str, facts: Mapping[str, object]) -> str:
        with self._lock:
            own = {"memory": size_text(self.nbytes), "total": self.total(), "keys held": len(self._state.table)}
            rows = [(brief(key), *numbers) for key, *numbers in self._ranked(ROWS_SHOWN)]
            header = [self.name or "key", "count", "low", "high"]
            return html_summary(title, {**facts, **own, "exact": self.is_exact, "cutoff": self.cutoff}, header, rows)

    # Writing

    def add(self, key: Key | tuple[object, ...], weight: int = 1) -> int:
        """Count one key, and return the most that its count can now be. A tuple is one combined key.

        Examples:
            >>> import hri
            >>> requests = hri.Counter()
            >>> [requests.add("192.0.2.1") > 2 for _ in range(3)]
            [False, False, True]
        """
        bound = self._state.single.add(key, weight)
        return self._add_checked(key, weight) if bound is None else bound

    def _add_checked(self, key: object, weight: object) -> int:
        key = _one_key(key, "update")
        if is_batch(weight):
            raise TypeError("add takes one weight. For a batch, use update.")
        with self._lock:
            self.update(key, cast(int, weight))
            return self.bounds(key)[1]

    def update(self, keys: Key | Batch | Counter, weight: Weights = 1) -> None:
        """Count a batch of keys.

        Args:
            keys: A list, an array, a column or an iterator; a mapping of keys to weights; or another counter. A bare
                string is one key.
            weight: A whole number from 0 up, or a batch of them.

        Raises:
            OverflowError: The total would reach 2⁶³.

        Examples:
            >>> import hri
            >>> sold = hri.Counter()
            >>> sold.update(["tea", "jam", "tea"])
            >>> sold.update(["jam", "rum"], weight=[4, 1])
            >>> sold.most_common()
            [('jam', 5), ('tea', 2), ('rum', 1)]
        """
        if isinstance(keys, Counter):
            if type(weight) is not int or weight != 1:
                raise TypeError("a counter gives both keys and weights, so pass it alone.")
            self += keys
        else:
            self._write(rows_to_add(self._state.axes, [keys], weight, True), is_stream(keys) or is_stream(weight))

    def add_table(
        self,
        table: Table | TableStream,
        weight: ColumnName = None,
        *,
        columns: Sequence[ColumnName] | None = None,
        missing: str = "raise",
        progress: bool = False,
    ) -> int:
        """Count each row of a table, a stream of tables or some files, and return how many were left out.

        Args:
            table: As for `Sketch.add_table`.
            weight: The name of the column of weights. Without it, each row weighs 1.
            columns: The column of keys, as `["url"]`, or several as `["ip+url"]`. By default, the counter's `name`.
            missing: `"skip"` leaves out rows with a missing key or weight, and `"raise"` refuses them. Files
                follow the arguments of `hri.read_table` instead.
            progress: Show a bar on standard error.

        Examples:
            >>> import hri
            >>> traffic = hri.Counter(name="ip+url")
            >>> traffic.add_table({"ip": ["::1", "::1"], "url": ["/a", "/a"], "bytes": [300, 200]}, weight="bytes")
            0
            >>> traffic["::1", "/a"]
            500
        """
        checked = tables.watched(lambda table: self._rows_of_table(table, weight, columns, missing), table, progress)
        return self._write(checked, not tables.is_in_memory(table))

    def _rows_of_table(
        self, table: object, weight: ColumnName, columns: Sequence[ColumnName] | None, missing: str, **time: ColumnName
    ) -> Iterable[Rows]:
        names = [columns] if isinstance(columns, str) else [self.name] if columns is None else list(columns)
        if names == [None]:
            raise ValueError("add_table needs the column of keys. Pass columns=['url'], or make Counter(name='url').")
        if len(names) != 1:
            joined = "+".join(map(str, names)) or "url"
            can_join = all(isinstance(name, str) for name in names)
            fix = f"Pass columns=[{joined!r}]." if can_join else "Name them with text, and join the names with +."
            raise ValueError(f"a counter has one column of keys, got {names}. {fix}")
        if isinstance(table, tables.Files):
            table = table._with(unsigned=True)
        if self.name is not None or not isinstance(names[0], str):
            return tables.rows_of_table(self._state.axes, table, weight, columns, missing, True, **time)
        # The commands can then show the keys under the names of their columns.
        checked = tables.rows_of_table([_Keys(2**32, 2, name=names[0])], table, weight, None, missing, True, **time)
        keys: Origin = {"keys": names[0]}
        return (replace(rows, origin=keys | (rows.origin or keys)) for rows in checked)

    def _write(self, checked: Iterable[Rows], is_from_a_stream: bool) -> int:
        with adding(is_from_a_stream) as progress:
            for rows in _counted(checked):
                with self._apply(rows):
                    pass
                progress.note(rows)
        return progress.skipped

    def _fill(self, part: Any) -> None:
        if tables.is_table(part):
            self.add_table(part)
        elif type(part) is tuple:
            self.update(*part)
        else:
            self.update(part)

    def _become_sum(self, parts: Sequence[Counter]) -> None:
        """The sum is made apart, so a failure changes nothing."""
        state, totals = self._state, [part.total() for part in parts]
        state.check_room(sum(totals) - state.single.total)
        table, origin = state.empty_table(), reduce(operator.or_, (part._state.origin for part in reversed(parts)))
        heavy.merge(table, [part._state.table for part in parts])
        with uninterrupted():
            state.single.heavy, state.single.total, state.origin = table, sum(totals), origin

    def _check_addable(self, other: Counter) -> None:
        ours, theirs = ({**each.spec, "seed": each._state.axes[0].seed} for each in (self, other))
        for field in _SPEC_FIELDS:
            if ours[field] != theirs[field]:
                raise incompatible("cannot add these counters: they have", differ(field, ours[field], theirs[field]))

    def __iadd__(self, other: Counter) -> Counter:
        if not isinstance(other, Counter):
            return NotImplemented
        self._check_addable(other)
        with both(self._lock, other._lock):
            self._become_sum([self, other])
        return self

    def __add__(self, other: Counter) -> Counter:
        """The counter of both sets of keys."""
        if not isinstance(other, Counter):
            return NotImplemented
        self._check_addable(other)
        total = self.empty_like()
        with both(self._lock, other._lock):
            total._become_sum([self, other])
        return total

    def __sub__(self, other: object) -> NoReturn:
        raise TypeError("a count cannot fall. Use before.changes(after), or subtract their sketch().")

    def __setitem__(self, key: object, value: object) -> NoReturn:
        raise TypeError("keys may share cells, so a count cannot be assigned. Use add(key, weight).")

    # Reading

    def _read(self, keys: object) -> Int64s:
        pieces = []
        for rows in rows_to_read(self._state.axes, [keys]):
            check_fits("the result", 48 * len(rows), "Read fewer keys at a time.")
            with self._lock:
                pieces += [self._state.read(rows.codes[0][part]) for part in chunked(len(rows))]
        return np.concatenate([np.zeros((3, 0), np.int64), *pieces], axis=1)

    def __getitem__(self, key: Key | tuple[object, ...]) -> int:
        """The `estimate` of one key. A tuple is one combined key."""
        found = self._state.single.read(key)
        return self.estimate(_one_key(key, "estimate")) if found is None else _believed(*found)

    @overload
    def estimate(self, keys: Key) -> int: ...  # type: ignore[overload-overlap]
    @overload
    def estimate(self, keys: Batch) -> Int64s: ...
    def estimate(self, keys: Key | Batch) -> int | Int64s:
        """The best guess at each key's count: its upper bound, less what other keys usually add to that.

        Returns an int for one key, and an int64 array for a batch. It is always within `bounds`.

        Examples:
            >>> import hri
            >>> sold = hri.Counter(["tea", "jam", "tea"])
            >>> sold.estimate("tea"), sold.estimate(["jam", "rum"]).tolist()
            (2, [1, 0])
        """
        if (found := self._state.single.read(keys)) is not None:
            return _believed(*found)
        estimates = self._read(keys)[0]
        return estimates if is_batch(keys) else int(estimates[0])

    @overload
    def bounds(self, keys: Key) -> tuple[int, int]: ...  # type: ignore[overload-overlap]
    @overload
    def bounds(self, keys: Batch) -> tuple[Int64s, Int64s]: ...
    def bounds(self, keys: Key | Batch) -> tuple[int, int] | tuple[Int64s, Int64s]:
        """`(low, high)`, between which each key's true count always lies, whether it was added or not.

        Examples:
            >>> import hri
            >>> small = hri.Counter(range(10_000), memory="4KiB")
            >>> low, high = small.bounds(7)
            >>> low <= 1 <= high, small.is_exact
            (True, False)
        """
        if (found := self._state.single.read(keys)) is not None:
            return found[0], found[0] + found[1]
        _, low, high = self._read(keys)
        return (low, high) if is_batch(keys) else (int(low[0]), int(high[0]))

    def _ranked(self, count: int | None, keeps: Callable[[PlainKey], bool] | None = None) -> list[Ranked]:
        """The heaviest keys, or the heaviest that `keeps` takes, each with its estimate and its bounds."""
        with self._lock:
            table = self._state.table
            codes = table.codes()
            if keeps:
                codes = codes[np.fromiter(map(keeps, heavy.keys_of(table, codes)), bool, len(codes))]
            numbers = self._state.read(codes)
            best = largest(numbers[0], len(codes) if count is None else count)
            return list(zip(heavy.keys_of(table, codes[best]), *numbers[:, best].tolist(), strict=True))

    def _most_common(
        self, count: int | None, keeps: Callable[[PlainKey], bool] | None = None, warn: Warn = warn
    ) -> list[Ranked]:
        with self._lock:
            ranked, cutoff = self._ranked(count, keeps), self.cutoff
        if count:
            self._warn_if_incomplete(cutoff, ranked, count, warn)
        return ranked

    @overload
    def most_common(self, n: int | None = ..., *, bounds: Literal[False] = ...) -> list[tuple[Any, int]]: ...
    @overload
    def most_common(self, n: int | None = ..., *, bounds: Literal[True]) -> list[tuple[Any, int, int, int]]: ...
    def most_common(self, n: int | None = None, *, bounds: bool = False) -> list[Any]:
        """The `n` heaviest keys, or all that are held, as `(key, count)` pairs. In a tie the older key comes first.

        With `n`, there is a warning if by `cutoff` a key that is not held could outweigh one that is listed.

        Args:
            n: How many.
            bounds: Give `(key, count, low, high)`.

        Examples:
            >>> import hri
            >>> sold = hri.Counter(["tea", "jam", "tea"])
            >>> sold.most_common(), sold.most_common(1, bounds=True)
            ([('tea', 2), ('jam', 1)], [('tea', 2, 2, 2)])
        """
        ranked = self._most_common(None if n is None else checks.integer("n", n, 0))
        return list(ranked) if bounds else [(key, count) for key, count, _, _ in ranked]

    def _warn_if_incomplete(self, cutoff: int, ranked: list[Ranked], count: int, warn: Warn) -> None:
        sure = [max(low, -high, 0) for _, _, low, high in ranked]
        if cutoff <= (lightest := min(sure) if len(ranked) == count else 0):
            return
        opening = "the list may lack heavier keys" if max(sure, default=0) > cutoff else "no keys stand out"
        cause = f"{opening}: one that is not held can reach {cutoff:,}, and a listed one may have only {lightest:,}."
        longest = size_text(self._state.plan.longest)
        warn(Fault(cause, Phrase("Count again with a larger {}. No key over {} is held.", Setting("memory"), longest)))

    def items(self) -> list[tuple[Any, int]]:
        """`(key, count)` for each key that is held, in the order in which they joined the table.

        Examples:
            >>> import hri
            >>> dict(hri.Counter(["jam", "tea", "tea"]).items())
            {'jam': 1, 'tea': 2}
        """
        with self._lock:
            codes = self._state.table.codes()
            return list(zip(heavy.keys_of(self._state.table, codes), self._state.read(codes)[0].tolist(), strict=True))

    def changes(self, other: Counter, k: int = 10) -> list[tuple[Any, int, int, int]]:
        """The `k` keys whose counts changed most from this counter to `other`, as `(key, change, low, high)`.

        The bounds always hold. There is a warning if a key that neither holds could have changed more.

        Examples:
            >>> import hri
            >>> hri.Counter("a a a b".split()).changes(hri.Counter("a b c".split()))
            [('a', -2, -2, -2), ('c', 1, 1, 1), ('b', 0, 0, 0)]
        """
        return self._changes(other, checks.integer("k", k, 0), None)

    def _changes(
        self, other: Counter, count: int, keeps: Callable[[PlainKey], bool] | None, warn: Warn = warn
    ) -> list[Ranked]:
        if not isinstance(other, Counter):
            raise TypeError(f"changes compares two counters, got a {type(other).__name__}.")
        with both(self._lock, other._lock):
            ours, theirs = self._state.table, other._state.table
            codes = np.concatenate([ours.codes(), theirs.codes()[~np.isin(theirs.codes(), ours.codes())]])
            differences = change_between(self._state.read(codes), other._state.read(codes))
            ranked: list[Ranked] = []
            for row in largest(np.abs(differences[0]), len(codes) if keeps else count).tolist():
                (key,) = heavy.keys_of(ours if row < len(ours) else theirs, codes[row : row + 1])
                if len(ranked) == count:
                    break
                if not keeps or keeps(key):
                    change, low, high = differences[:, row].tolist()
                    ranked.append((key, change, low, high))
            cutoff = max(self.cutoff, other.cutoff)
        if count:
            self._warn_if_incomplete(cutoff, ranked, count, warn)
        return ranked

    def sketch(self) -> Sketch:
        """Exactly the int64 `Sketch`, with 2 nonzeros, that these keys would have built.

        Its length depends on `memory` alone, so the result does not depend on the order of rows or merges.

        Examples:
            >>> import hri
            >>> before, after = hri.Counter({"tea": 5}), hri.Counter({"tea": 2})
            >>> (after.sketch() - before.sketch()).estimate("tea")
            -3.0
        """
        state = self._state
        with self._lock:
            result, codes = state.of_cells(state.plan.cell_bytes // 16), state.table.codes()  # The widest are so long.
            _add_codes(result, codes, state.table.read(codes)[0])
            result._state.running_total[0], result._state.origin = self.total(), state.origin
        return result

    def _join(self, other: Counter, confidence: float | None) -> tuple[float, float, float]:
        if not isinstance(other, Counter):
            raise TypeError(
                f"a counter can only be compared with a counter, got a {type(other).__name__}. Use sketch()."
            )
        ours, theirs = self._state.axes[0].seed, other._state.axes[0].seed
        if ours != theirs:
            raise incompatible("cannot compare these counters: they have", differ("seed", ours, theirs))
        with both(self._lock, other._lock):
            return _inner_of(self._state, other._state, confidence)

    def inner(self, other: Counter) -> float:
        """An estimate of the sum over all keys of their two counts' product: the size of a join. Seeds must be equal.

        The heavy keys are multiplied exactly, so it is far closer than that of the two `sketch`es.

        Examples:
            >>> import hri
            >>> hri.Counter("a a b".split()).inner(hri.Counter("a a a c".split()))
            6.0
        """
        return self._join(other, None)[0]

    def inner_interval(self, other: Counter, confidence: float = 0.95) -> tuple[float, float]:
        """`(low, high)` around `inner`, as for `Sketch.inner_interval`. It has no width if both counters are exact.

        Examples:
            >>> import hri
            >>> orders = hri.Counter(range(5000), memory="16KiB")
            >>> visits = hri.Counter(range(2000, 9000), memory="16KiB")
            >>> low, high = orders.inner_interval(visits)
            >>> 2000 < low < 3000 < high < 4000
            True
        """
        return self._join(other, checks.confidence(confidence))[1:]

    def cosine(self, other: Counter) -> float:
        """The cosine of the two vectors of counts, or 0.0 if either is empty.

        Examples:
            >>> import hri
            >>> hri.Counter({"tea": 3, "jam": 4}).cosine(hri.Counter({"jam": 1}))
            0.8
        """
        product = self.inner(other)
        return product and min(1.0, product / math.sqrt(max(product**2, self.inner(self) * other.inner(other))))

    def __iter__(self) -> NoReturn:
        raise TypeError("a counter may not hold all its keys, so it is not iterable. Use items or most_common.")

    def __contains__(self, key: object) -> NoReturn:
        raise TypeError("a counter cannot always tell whether a key was added. Use bounds.")

    def __eq__(self, other: object) -> bool:
        """Whether the specs, the totals and the sketches are equal, as they are after the same rows in any order."""
        if not isinstance(other, Counter):
            return NotImplemented
        return (self.spec, self.total()) == (other.spec, other.total()) and self.sketch() == other.sketch()

    # Copying and saving

    def copy(self) -> Counter:
        """An equal counter that shares nothing with this one.

        Examples:
            >>> import hri
            >>> sold = hri.Counter(["tea"])
            >>> sold.copy().add("tea"), sold["tea"]
            (2, 1)
        """
        other = self.empty_like()
        with self._lock:
            other._state.single.heavy, other._state.single.total = self._state.table.copy(), self.total()
            other._state.origin = self._state.origin
        return other

    def _to_record(self) -> Record[Tensor]:
        table, origin = heavy.to_record(self._state.table), dict(sorted(self._state.origin.items()))
        fields = {"kind": "counter", "spec": self.spec, "total": str(self.total()), "origin": origin}
        return Record(fields | {"table": table.fields}, table.tensors)

    def _restore(self, record: Record[Array]) -> None:
        state = self.from_spec(record.fields["spec"])._state
        heavy.restore(state.table, Record(record.fields["table"], record.tensors))
        state.single.total = checks.integer("the total", int(record.fields["total"]), 0, _MOST_IN_ALL)
        state.origin = cast(Origin, dict(record.fields["origin"]))
        self._state = state

    # As the steps of a timeline

    def _check(self, keys: tuple[Any, ...], weight: Any, ids: Any, time: object) -> Iterable[Rows]:
        if ids is not None:
            raise TypeError("ids name documents, and this is a timeline of counters. Leave them out.")
        return _counted(rows_to_add(self._state.axes, keys, weight, True, time=time))

    def _check_table(
        self, table: object, weight: ColumnName, columns: Sequence[ColumnName] | None, missing: str, time: ColumnName
    ) -> Iterable[Rows]:
        return _counted(self._rows_of_table(table, weight, columns, missing, time=time))

    @contextmanager
    def _apply(self, rows: Rows) -> Iterator[None]:
        """Rows cannot be taken out of a counter, so they go in only once the block has ended well."""
        with self._lock:
            totals = list(map(rows.total, chunked(len(rows), _ROWS_A_PART)))
            self._state.check_room(sum(totals))
            yield
            self._state.write(rows, totals)

    def _add_one(self, keys: tuple[Any, ...], weight: float) -> bool:
        return len(keys) == 1 and self._state.single.add(keys[0], weight) is not None

    def _view(self, held: Counter | Record[Array], opened: Callable[[], Counter]) -> CounterView:
        with as_damage(A_STEP):
            single = self._state.nameless(held) if isinstance(held, Record) else held._state.single
        return CounterView(single, lambda: opened()._state.table)

    def _period(self, views: Sequence[CounterView]) -> CounterPeriod:
        return CounterPeriod(self._state.axes, self._state.single, views)

    def _asked(self, keys: Sequence[Any]) -> Rows:
        return rows_asked(self._state.axes, keys)

    def _sum(self, parts: Iterable[Counter]) -> Counter:
        """A merge rebuilds its table. So small parts are added to each other until that has cost as much as one."""
        total, run, cost = self.empty_like(), None, 0
        for part in parts:
            run = part if run is None else run + part
            if (cost := cost + len(run._state.table)) >= len(total._state.table):
                total += run
                run, cost = None, 0
        return total if run is None else total + run

    def _weighted_sum(self, parts: Iterable[tuple[float, Counter]]) -> Sketch:
        return self.sketch()._weighted_sum((factor, part.sketch()) for factor, part in parts)

    def _is_mostly_empty(self, rows: int) -> bool:
        return self.nbytes >= 2**16 and 4 * rows < self._state.plan.cell_bytes

    def _packed(self) -> tuple[Record[Array], None]:
        record = packed(self._to_record())
        return Record(record.fields, {name: np.asarray(tensor) for name, tensor in record.tensors.items()}), None

    def _room_in(self, record: Record[Array]) -> float:
        return _MOST_IN_ALL - int(record.fields["total"])

    @classmethod
    def _nbytes_of(cls, record: Record[Array]) -> int:
        return record.fields["spec"]["memory"]


def _one_key(key: Any, for_a_batch: str) -> Key:
    if type(key) is tuple:
        return Combined(key)
    if is_batch(key):
        raise TypeError(f"expected one key, got a {type(key).__name__}. For a batch, use {for_a_batch}.")
    return key
