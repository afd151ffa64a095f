"""`Sketch`, the public class: checks and delegation, no arithmetic."""

from __future__ import annotations

import numbers
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from hri import checks, family, shapes, storage
from hri._kernel.scalar import Array
from hri.answers import error, neighbours, recovery
from hri.answers.leaders import Leaders
from hri.axes import Axis, Exact, Hashed, title
from hri.errors import warn
from hri.inputs import elements, tables
from hri.inputs.elements import Elements
from hri.inputs.weights import Weights
from hri.keys import Combined, is_batch
from hri.keys.batches import ListBatch, Repeated
from hri.keys.intake import any_keys
from hri.locking import both
from hri.state import State, adding, algebra, dense, projection, record
from hri.state.cells import allocate


class Sketch(storage.Saveable):
    """An N-way array of any size, over any keys, kept in a state of fixed size.

    A call that raises changes nothing, except that Ctrl-C and an iterator stop between whole rows.
    Threads may share a sketch. Wherever an axis is asked for, its number or its name will do.

    Args:
        *axes: From 1 to 8 of `Hashed` and `Exact`. An integer n stands for `Hashed(n)`.
        seed: Gives a seed to each hashed axis that has none of its own.
        dtype: float64, float32, int64, int32 or int16.
        track: Also keep the keys of about this many of the heaviest elements, for `top()`.

    Examples:
        >>> trips = Sketch(Hashed(1024, name="plane"), Hashed(256, name="dest"), seed=42)
        >>> trips.add("N14228", ["IAH", "IAH", "MIA"], weight=[1400, 1400, 1085])
        >>> trips.estimate("N14228", "IAH")
        2800.0
    """

    __array_ufunc__ = None  # So that `np.float64(2) * sketch` comes to __rmul__.

    def __init__(self, *axes: Axis | int, seed: int = 0, dtype: Any = "float64", track: int = 0) -> None:
        own = shapes.own_axes(axes, family.check_seed(seed))
        leaders = Leaders(checks.whole("track", track, 0), by_size=True)
        self._start(State(own, allocate([axis.length for axis in own], shapes.check_dtype(dtype)), 0), leaders)

    def _start(self, state: State, leaders: Leaders | None = None) -> Sketch:
        self._state, self._leaders = state, leaders or Leaders(0, by_size=True)
        self._lock = threading.RLock()
        return self

    def _new(self, state: State, leaders: Leaders | None = None) -> Sketch:
        return object.__new__(type(self))._start(state, leaders and leaders.copy())

    # Describing

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes, with their seeds filled in."""
        return self._state.axes

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self._state.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of a cell."""
        return self._state.buffer.dtype

    @property
    def state(self) -> Array:
        """A read-only view of the cells. Ask again after a growing axis has grown."""
        with self._lock:
            return np.lib.stride_tricks.as_strided(self._state.cells, writeable=False)

    @property
    def nbytes(self) -> int:
        """The size of the state."""
        return self.state.nbytes

    @property
    def total(self) -> int | float | None:
        """The sum of the weights added, or `None` for a slice."""
        return self._state.total

    @property
    def track(self) -> int:
        """How many of the heaviest elements are remembered by name."""
        return self._leaders.limit

    @property
    def spec(self) -> dict[str, Any]:
        """All that a worker needs to make an empty, compatible sketch, ready for JSON."""
        return record.spec_of(self._state, self.track)

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Sketch:
        """An empty sketch that can be added to any other of this `spec`."""
        return cls(*record.axes_of(spec), dtype=spec["dtype"], track=spec["track"])

    def __repr__(self) -> str:
        hashed = [axis for axis in self.axes if isinstance(axis, Hashed)]
        seed = (hashed[0].seed or 0) if hashed else 0
        derived = [axis for number, axis in enumerate(hashed) if axis.seed == family.axis_seed(seed, number)]
        axes = [repr(a._with(seed=None) if isinstance(a, Hashed) and a in derived else a) for a in self.axes]
        options = {"seed": seed, "dtype": self.dtype.name, "track": self.track}
        shown = [f"{name}={value!r}" for name, value in options.items() if value not in (0, "float64")]
        return f"Sketch({', '.join(axes + shown)})"

    # Writing

    def add(self, *keys: Any, weight: Any = 1) -> None:
        """Add elements.

        Args:
            *keys: One key or batch for each axis; beside a batch, single keys are broadcast. A lone
                mapping, such as a `Counter`, gives keys and their weights, and on an N-way sketch
                each of its keys is a tuple of N.
            weight: A number, or a batch of them.

        Raises:
            OverflowError: A cell's value after the call would not fit the dtype.
            KeyError: A key is not a label of its fixed `Exact` axis.
        """
        with self._lock:
            state = self._state
            rounded = state.add_one(keys, weight, state.sum)
            if self._leaders.limit and rounded is not None:
                self._leaders.offer_one(state, keys)
            if rounded:
                state.warn_of_rounding()
        if rounded is None:
            self._write(keys, weight, 1)

    def subtract(self, *keys: Any, weight: Any = 1) -> None:
        """Take elements away. The arguments are those of `add`."""
        if type(weight) in (int, float) and all(isinstance(key, str | int | bytes | Combined) for key in keys):
            self.add(*keys, weight=-weight)
        else:
            self._write(keys, weight, -1)

    def _write(self, keys: Sequence[Any], weight: Any, sign: int) -> None:
        self._state.check_writable()
        with elements.counting([*keys, weight], "rows") as done:
            for rows, weights in elements.to_write(self.axes, keys, weight, self._state.whole):
                self._add_rows(rows, weights if sign > 0 else -weights)
                done[0] += len(rows)

    def _add_rows(self, rows: Elements, weights: Weights) -> None:
        with self._lock:
            adding.add_elements(self._state, rows, weights)
            if self.track:
                self._leaders.offer(self._state, rows)

    def add_array(self, array: Any) -> None:
        """Add a dense or SciPy sparse array, whose indices are the keys."""
        self._state.check_writable()
        with self._lock:
            candidates = dense.add_array(self._state, array)
            for rows in candidates if self.track else ():
                self._leaders.offer(self._state, rows)

    def add_table(
        self, table: Any, weight: Any = None, *, columns: Sequence[Any] | None = None, missing: str = "raise"
    ) -> int:
        """Add each row of a pandas, Polars or Arrow table, or of a dict of columns.

        Args:
            table: The table.
            weight: The name of the column of weights. Without it, each row weighs 1.
            columns: A column's name for each axis, if not the axes' own names. `"a+b"` combines
                the columns `a` and `b`, unless one is so named.
            missing: `"skip"` leaves out rows with a missing key or weight, and `"raise"` refuses them.

        Returns:
            How many rows were left out.
        """
        self._state.check_writable()
        rows, weights, skipped = tables.to_write(self.axes, table, weight, columns, missing, self._state.whole)
        with self._lock:
            self._add_rows(rows, weights)
            self._note_origin(tables.column_names(table) if columns is None else [], weight)
        return skipped

    @property
    def _origin(self) -> dict[str, Any]:
        return self._state.origin

    def _note_origin(self, columns: Sequence[Any], weight: Any) -> None:
        """Keep what the command line needs to query and update the sketch as it was built."""
        undivided = [axis.name for axis in self.axes if axis.name and "+" in axis.name and axis.name in columns]
        notes = {"undivided": undivided} if undivided else {}
        self._state.origin = self._origin | notes | {"weight": None if weight is None else str(weight)}

    def _merge(self, other: Any, sign: int, in_place: bool) -> Sketch:
        if not isinstance(other, Sketch):
            return NotImplemented
        with both(self._lock, other._lock):
            algebra.check_addable(self._state, other._state, "add" if sign > 0 else "subtract")
            if any(not a.track and b.track and a.state.any() for a, b in ((self, other), (other, self))):
                warn("one of these sketches tracked no keys, so top() will miss those that only it had.")
            result = self if in_place else self.copy()
            algebra.merge(result._state, other._state, sign)
            result._leaders.absorb(result._state, other._leaders)
        return result

    def __add__(self, other: Sketch) -> Sketch:
        """The sketch of both sets of elements. Exact axes merge by label."""
        return self._merge(other, 1, in_place=False)

    def __sub__(self, other: Sketch) -> Sketch:
        return self._merge(other, -1, in_place=False)

    def __iadd__(self, other: Sketch) -> Sketch:
        return self._merge(other, 1, in_place=True)

    def __isub__(self, other: Sketch) -> Sketch:
        return self._merge(other, -1, in_place=True)

    def __radd__(self, other: int) -> Sketch:
        return self.copy() if type(other) is int and other == 0 else NotImplemented  # `sum` starts at 0.

    def __mul__(self, factor: float) -> Sketch:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        checked = elements.weights_of(Repeated(factor, 1), self._state.whole).values.item()
        with self._lock:
            return self._new(algebra.scaled(self._state, checked), self._leaders)

    __rmul__ = __mul__

    def __setitem__(self, index: Any, value: Any) -> NoReturn:
        raise TypeError("keys share cells, so an element cannot be assigned. Use add or subtract.")

    # Reading

    def _read(self, keys: Sequence[Any], read: Callable[[Elements], Any]) -> Any:
        pieces = []
        for rows in elements.to_read(self.axes, keys):
            with self._lock:
                pieces.append(np.asarray(read(rows)))
        values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)
        return values if any(map(is_batch, keys)) else values[..., 0].tolist()

    def decode(self, *keys: Any) -> Any:
        """The mean of each element's signed cells: the unbiased estimator of Sandin et al., eq. 5.

        Takes one key or batch for each axis. Returns a float, or for batches a float64 array. On
        skewed data `estimate` is far more accurate.
        """
        with self._lock:
            value = self._state.grid.read_one(keys, False)
        return self._read(keys, lambda rows: self._state.read(rows, False)) if value is None else value

    def estimate(self, *keys: Any) -> Any:
        """The median of each element's signed cells, which a few heavy keys cannot spoil.

        The arguments and the result are those of `decode`.
        """
        with self._lock:
            value = self._state.grid.read_one(keys, True)
        return self._read(keys, lambda rows: self._state.read(rows, True)) if value is None else value

    def interval(self, *keys: Any, confidence: float = 0.95) -> tuple[Any, Any]:
        """`(low, high)` around `estimate`, which holds the true value with about this confidence.

        The width is measured on keys that were never added, along each hashed axis in turn. Keys that
        `top` picked from near the noise are covered less often, since it favours those that err upwards.
        """
        checks.confidence(confidence)
        low, high = self._read(keys, lambda rows: error.interval(self._state, rows, confidence))
        return low, high

    def noise(self) -> float:
        """The median size of `estimate` for keys that were never added.

        Answers not well above it are mostly error. On N-way sketches, elements of heavy rows and
        columns err by more: `interval` shows that.
        """
        with self._lock:
            return error.noise(self._state)

    def crosstalk(self, axis: int | str = 0) -> float:
        """About what the other keys of `axis` add to a slice's inner product with itself.

        It makes the cosines of hashed slices too small, and is 0 on an exact axis.
        """
        with self._lock:
            return error.crosstalk(self._state, shapes.find_axis(self.axes, axis))

    def top(self, *keys: Any, k: int = 10) -> list[tuple[Any, float]]:
        """The `k` largest of `estimate(*keys)`, as `(key, value)` pairs; N-way keys are tuples.

        Candidates may be iterators, and repeats count once. With none, the tracked ones are ranked.
        """
        k = checks.whole("k", k, 0)
        if not keys and not self.track:
            raise ValueError(
                "this sketch tracks no keys, so top needs candidates. Pass them, as in top(words), "
                "or build the sketch with track=1000."
            )
        if len(keys) == 1 and type(keys[0]) is int:
            raise TypeError(f"top takes candidates first. Pass k={keys[0]}, or [{keys[0]}] for that key.")
        leaders = Leaders(k, by_size=False) if keys else self._leaders
        for rows in elements.to_read(self.axes, keys) if keys else ():
            with self._lock:
                leaders.offer(self._state, rows)
        with self._lock:
            ranked = sorted(leaders.ranked(self._state), key=lambda pair: -pair[1])[:k]
        return [(key if len(key) > 1 else key[0], value) for key, value in ranked]

    def similar(self, key: Any, candidates: Any = None, *, axis: int | str = 0, k: int = 10) -> list[tuple[Any, float]]:
        """The `k` other keys whose slices have the highest cosine with this key's, with the cosines.

        A hashed axis keeps no keys, so it needs `candidates`. See also `crosstalk`.
        """
        way, k = shapes.find_axis(self.axes, axis), checks.whole("k", k, 0)
        along, name = self.axes[way], title(self.axes[way], way)
        if len(self.axes) == 1:
            raise ValueError("similar compares slices, and a sketch with one axis has none. Add a second.")
        if candidates is None:
            if not isinstance(along, Exact):
                raise ValueError(f"{name} is hashed and keeps no keys. Pass candidates, or make it Exact().")
            candidates = along.labels
        batches = ((first, batch) for first, (batch,) in elements.line_up({name: candidates}))
        with self._lock:
            return neighbours.similar(self._state, way, elements.one_key(key, name), batches, k)

    def decode_grid(self, *batches: Any) -> Array:
        """`decode` of every combination of one batch for each axis, as an N-way array.

        A single key counts as a batch of one.
        """
        with self._lock:
            return projection.decode_axes(self._state, dict(enumerate(self._grid(batches))))

    def recover(self, *batches: Any, nonnegative: bool = True) -> Array:
        """The sparse array over `decode_grid`'s keys that explains the state, in a dense NumPy array.

        When few elements are large and the batches hold all their keys, this removes most of the
        error. It takes as long as about 130 calls of `decode_grid`.
        """
        with self._lock:
            return recovery.recover(self._state, self._grid(batches), nonnegative)

    def _grid(self, batches: Sequence[Any]) -> list[Array]:
        elements.check_count(self.axes, batches)
        return [projection.located(self._state, w, any_keys(b))[1] for w, b in enumerate(batches)]

    def __getitem__(self, index: Any) -> Any:
        """The slice `s[key, :]`: a new float64 sketch of the axes that remain.

        Axes left out at the end count as `:`. With every axis fixed, this is `decode`.
        """
        parts = index if isinstance(index, tuple) and not isinstance(index, Combined) else (index,)
        if len(parts) > len(self.axes):
            raise IndexError(f"this sketch has {len(self.axes)} axes, and the index has {len(parts)} parts.")
        if any(isinstance(part, slice) and part != slice(None) for part in parts):
            raise IndexError("keys have no order, so an index takes a key or ':' for each axis, and no range.")
        fixed = {way: part for way, part in enumerate(parts) if not isinstance(part, slice)}
        if len(fixed) == len(self.axes):
            return self.decode(*parts)
        keys = {way: elements.one_key(key, title(self.axes[way], way)) for way, key in fixed.items()}
        with self._lock:
            columns = {way: projection.located(self._state, way, key)[1] for way, key in keys.items()}
            return self._new(projection.without(self._state, list(keys), projection.decode_axes(self._state, columns)))

    def __iter__(self) -> NoReturn:
        raise TypeError("a sketch keeps no list of its keys, so it is not iterable. Use estimate or top.")

    def __contains__(self, key: Any) -> NoReturn:
        raise TypeError("a sketch cannot tell for sure whether a key was added. Use interval.")

    def sum_over(self, axis: int | str, keys: Any = None) -> Any:
        """Sum an axis out: a float64 sketch of the other axes, or a float if there are none.

        A hashed axis needs `keys`, since each index vector sums to zero, and every key adds its
        noise. So make an axis that you will sum `Exact`. Repeated keys count once.
        """
        way = shapes.find_axis(self.axes, axis)
        if keys is None and isinstance(self.axes[way], Hashed):
            raise ValueError(
                f"{title(self.axes[way], way)} is hashed, and all its cells sum to zero. "
                "Pass the keys to sum over, or make the axis Exact()."
            )
        with self._lock:
            column = None if keys is None else projection.located(self._state, way, any_keys(keys))[1]
            cells = projection.sum_over(self._state, way, column)
            if len(self.axes) == 1:
                return float(cells)
            return self._new(projection.without(self._state, [way], cells, self.total if keys is None else None))

    def _compare(self, other: Sketch, measure: Callable[[State, State], Any]) -> Any:
        if not isinstance(other, Sketch):
            raise TypeError(f"a sketch can only be compared with a sketch, got a {type(other).__name__}.")
        with both(self._lock, other._lock):
            return measure(self._state, other._state)

    def inner(self, other: Sketch) -> float:
        """An estimate of the inner product of the two arrays. Names and dtypes may differ; seeds may not."""
        return self._compare(other, algebra.inner)

    def cosine(self, other: Sketch) -> float:
        """The cosine of the two states, or 0.0 if either is empty."""
        return self._compare(other, algebra.cosine)

    def __eq__(self, other: object) -> bool:
        """Whether the axes and the cells' values are equal, with exact axes' labels in any order."""
        return self._compare(other, algebra.equal) if isinstance(other, Sketch) else NotImplemented

    # Copying and saving

    def fold(self, length: int, axis: int | str | None = None) -> Sketch:
        """A new sketch with one hashed axis, or every longer one, shortened to `length`.

        It is exactly the sketch that the same elements would have built at that length.
        """
        with self._lock:
            return self._new(algebra.fold(self._state, shapes.folded_axes(self.axes, length, axis)), self._leaders)

    def copy(self) -> Sketch:
        """An equal, writable sketch that shares nothing with this one."""
        with self._lock:
            return self._new(self._state.copy(), self._leaders)

    __copy__ = copy

    def empty_like(self) -> Sketch:
        """An empty sketch of the same spec."""
        return self.from_spec(self.spec)

    def _record(self) -> storage.Record:
        return record.to_record(self._state, self.track, [key for key, _ in self._leaders.ranked(self._state)])

    def _restore(self, saved: storage.Record) -> Sketch:
        state, track, tracked = record.from_record(saved)
        self._start(state, Leaders(track, by_size=True))
        columns = [ListBatch([key[way] for key in tracked]) for way in range(len(state.axes))]
        self._leaders.offer(state, elements.encode(state.axes, columns))
        return self
