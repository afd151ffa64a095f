"""`Sketch` and `Solution`, the public classes. They check their arguments and delegate to `_sketch`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hri._input import tables
from hri._input.batches import any_keys, is_batch, is_stream, one_key
from hri._input.columns import RepeatedColumn
from hri._input.rows import Rows, adding, check_count, line_up, rows_to_add, rows_to_read, weights_of
from hri._input.tensors import as_numpy
from hri._kernel.common import ADDED
from hri._sketch import (
    algebra,
    inner,
    intervals,
    projection,
    recover,
    serialize,
    shapes,
    similar,
    slices,
    solve,
    top,
    update,
)
from hri._sketch.projection import locate_keys
from hri._sketch.similar import Neighbours, Targets
from hri._sketch.state import State
from hri._sketch.tracker import Tracker
from hri._sketch.views import PackedSketchView, SketchPeriod, SketchView, rows_asked
from hri._storage.compress import packed, unpacked_size
from hri._storage.format import Record, Tensor
from hri._storage.kinds import Fillable
from hri._util import checks
from hri._util.arrays import allocate, largest, peak
from hri._util.concurrency import both
from hri._util.feedback import UsageError, progress_bar
from hri._util.messages import ROWS_SHOWN, Fault, Phrase, Setting, html_summary, warn
from hri._util.transactions import one_call
from hri._util.typing import (
    Array,
    Batch,
    ColumnName,
    DType,
    Float64s,
    Key,
    PlainKey,
    Spec,
    Table,
    TableStream,
    Uint64s,
    Weights,
)
from hri.axes import Axis, Exact, Hashed, check_seed
from hri.combined import Combined

if TYPE_CHECKING:
    from scipy.sparse import sparray

__all__ = ["Sketch", "Solution"]

_Measure = TypeVar("_Measure")
_LARGE = 2**21


class _Default(int):
    """A default that can be told from the same number when a caller gives it."""


_USUAL_K = _Default(10)


def _given_axis(axis: Hashed | Exact | int) -> Axis:
    if isinstance(axis, Hashed | Exact):
        return axis
    if isinstance(axis, tuple | list):
        raise TypeError(
            f"pass each axis as an argument of its own: Sketch(*{axis if len(repr(axis)) < 60 else 'axes'})."
        )
    return Hashed(axis)


class Sketch(Fillable):
    """An N-way array of any size, over any keys, kept in a state of fixed size.

    A call that raises changes nothing, except that Ctrl-C and an iterator stop between whole rows.
    A warning comes when its call is complete, so one that is turned into an error undoes nothing.
    Threads may share a sketch. Wherever an axis is asked for, its number or its name will do.

    Args:
        *axes: From 1 to 8 of `Hashed` and `Exact`. An integer n stands for `Hashed(n)`.
        seed: Gives a seed to each hashed axis that has none of its own.
        dtype: float64, float32, int64, int32 or int16.
        track: Also keep the keys of about this many of the heaviest elements, for `top()`.

    Examples:
        >>> import hri
        >>> trips = hri.Sketch(hri.Hashed(1024, name="plane"), hri.Hashed(256, name="dest"), seed=42)
        >>> trips.add("N14228", ["IAH", "IAH", "MIA"], weight=[1400, 1400, 1085])
        >>> trips.estimate("N14228", "IAH")
        2800.0
    """

    _state: State
    __array_ufunc__ = None  # This makes `np.float64(2) * sketch` come to __rmul__.

    def __init__(
        self, *axes: Hashed | Exact | int, seed: int = 0, dtype: DTypeLike = "float64", track: int = 0
    ) -> None:
        own = shapes.own_axes(map(_given_axis, axes), check_seed(seed))
        tracker = Tracker(checks.integer("track", track, 0), len(own))
        self._state = State(own, allocate([axis.length for axis in own], shapes.check_dtype(dtype)), total=0)
        self._state.tracker = tracker

    @classmethod
    def _of(cls, state: State) -> Sketch:
        sketch: Sketch = cls.__new__(cls)
        sketch._state = state
        return sketch

    # Describing

    @property
    def axes(self) -> tuple[Hashed | Exact, ...]:
        """The axes, with their seeds filled in."""
        return cast("tuple[Hashed | Exact, ...]", self._state.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self._state.shape

    @property
    def dtype(self) -> DType:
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
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def total(self) -> int | float | None:
        """The sum of the weights added, or `None` for a slice or for cells that came without it."""
        return self._state.total

    @property
    def track(self) -> int:
        """How many of the heaviest elements are remembered by name."""
        return self._state.tracker.limit

    @property
    def cutoff(self) -> float:
        """The largest size that an element can have if `top` cannot list it.

        It is 0 while there are no more elements than `track`. It is an estimate for a sketch that was saved in format
        1 or 2, or had an untracked one added. With no tracking, it is the size of the largest cell.
        """
        with self._lock:
            return top.cutoff(self._state)

    @property
    def spec(self) -> Spec:
        """All that a worker needs to make an empty, compatible sketch, ready for JSON."""
        return serialize.spec_of(self._state, full=False)

    def _full_spec(self) -> Spec:
        return serialize.spec_of(self._state, full=True)

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Sketch:
        """An empty sketch that can be added to any other of this `spec`.

        Examples:
            >>> import hri
            >>> worker = hri.Sketch.from_spec(hri.Sketch(1024, 256, seed=7).spec)
            >>> worker.shape, worker.total
            ((1024, 256), 0.0)
        """
        return cls(*serialize.axes_of(spec), dtype=spec["dtype"], track=spec["track"])

    @classmethod
    def from_state(cls, spec: Mapping[str, Any], cells: ArrayLike, total: float | None = None) -> Sketch:
        """A sketch of cells that were summed elsewhere, as by a worker in another language. They are copied.

        Args:
            spec: The `spec` by which they were filled. An exact axis must have its labels.
            cells: An array or a tensor of the spec's shape and dtype, or nested lists. All must be finite.
            total: The sum of the weights, which cells cannot tell. Without it, that of any sum with this is `None` too.

        Examples:
            >>> import numpy as np
            >>> import hri
            >>> like = hri.Sketch(64, dtype="int32")
            >>> (axis,), cells = like.axes, np.zeros(64, np.int32)
            >>> cells[axis.positions("cat")] += 3 * axis.signs
            >>> hri.Sketch.from_state(like.spec, cells, total=3).estimate("cat")
            3.0
        """
        return cls._of(serialize.with_cells(cls.from_spec(spec)._state, cells, total))

    def __repr__(self) -> str:
        axes, seed = shapes.without_derived_seeds(self._state.axes)
        options = {"seed": seed, "dtype": self.dtype.name, "track": self.track}
        shown = [f"{name}={value!r}" for name, value in options.items() if value not in (0, "float64")]
        return f"Sketch({', '.join([*map(repr, axes), *shown])})"

    def _repr_html_(self) -> str:
        return self._summary("Sketch", {})

    def _summary(self, title: str, facts: Mapping[str, object]) -> str:
        with self._lock:
            return top.as_html(self._state, title, facts)

    def __sizeof__(self) -> int:
        return self.nbytes + sum(axis._nbytes for axis in self._state.exact.values())

    # Writing

    def add(self, *keys: Key | Batch, weight: Weights = 1) -> None:
        """Add elements.

        Args:
            *keys: One key or batch for each axis; beside a batch, single keys are broadcast. A lone
                mapping, such as a `Counter`, gives keys and their weights, and on an N-way sketch
                each of its keys is a tuple of N.
            weight: A number, or a batch of them.

        Raises:
            OverflowError: A cell's value after the call would not fit the dtype.
            KeyError: A key is not a label of its fixed `Exact` axis.

        Examples:
            >>> import hri
            >>> trips = hri.Sketch(1024, 256)
            >>> trips.add("N14228", ["IAH", "IAH", "MIA"])
            >>> trips.add({("N14228", "IAH"): 0.5})
            >>> trips.estimate("N14228", "IAH")
            2.5
        """
        state = self._state
        outcome = state.single.add(keys, weight)
        if outcome != ADDED and not update.finish_single_add(state, keys, weight, outcome):
            self._write(keys, weight, sign=1)

    def subtract(self, *keys: Key | Batch, weight: Weights = 1) -> None:
        """Take elements away. The arguments are those of `add`.

        Examples:
            >>> import hri
            >>> stock = hri.Sketch(1024)
            >>> stock.subtract("tea", weight=3)
            >>> stock.estimate("tea")
            -3.0
        """
        is_one_element = all(isinstance(key, str | int | bytes | Combined) for key in keys)
        if is_one_element and (type(weight) is int or type(weight) is float):
            self.add(*keys, weight=-weight)
        else:
            self._write(keys, weight, sign=-1)

    def _write(self, keys: Sequence[Key | Batch], weight: Weights, sign: int) -> None:
        state = self._state
        state.check_writable()
        with adding(any(map(is_stream, [*keys, weight]))) as progress:
            for rows in rows_to_add(state.axes, keys, weight, state.holds_integers):
                update.add_rows(state, rows if sign > 0 else replace(rows, weights=-rows.weights))
                progress.note(rows)

    def add_array(self, array: ArrayLike | sparray) -> None:
        """Add a dense or SciPy sparse array, whose indices are the keys.

        Examples:
            >>> import hri
            >>> matrix = hri.Sketch(256, 256)
            >>> matrix.add_array([[0, 7], [3, 0]])
            >>> matrix.estimate(0, 1)
            7.0
        """
        self._state.check_writable()
        with one_call(), self._lock:
            update.add_array(self._state, array)

    def add_table(
        self,
        table: Table | TableStream,
        weight: ColumnName = None,
        *,
        columns: Sequence[ColumnName] | None = None,
        missing: str = "raise",
        progress: bool = False,
    ) -> int:
        """Add each row of a pandas, Polars or Arrow table, of a dict of columns, or of files from `hri.read_table`.

        Args:
            table: The table. It may also come a piece at a time, in bounded memory: a DuckDB relation or any
                other Arrow stream, an Arrow dataset, a Polars lazy frame, or an iterable of tables or of dicts.
                An error then stops between whole rows, and says how many went in.
            weight: The name of the column of weights. Without it, each row weighs 1.
            columns: A column's name for each axis, if not the axes' own names. `"a+b"` combines
                the columns `a` and `b`, unless one is so named.
            missing: `"skip"` leaves out rows with a missing key or weight, and `"raise"` refuses them. Files
                follow the arguments of `read_table` instead.
            progress: Show a bar on standard error.

        Returns:
            How many rows were left out, not counting those that a file's `where` did not keep.

        Examples:
            >>> import hri
            >>> miles = hri.Sketch(hri.Hashed(1024, name="plane"))
            >>> miles.add_table({"plane": ["N1", None, "N1"], "miles": [1400, 762, 1085]}, "miles", missing="skip")
            1
            >>> miles.estimate("N1")
            2485.0
        """
        state = self._state
        state.check_writable()
        checked = tables.watched(
            lambda table: tables.rows_of_table(state.axes, table, weight, columns, missing, state.holds_integers),
            table,
            progress,
        )
        with adding(not tables.is_in_memory(table)) as done:
            if isinstance(table, tables.Files):
                update.add_small_runs(state, checked, done)
            else:
                for rows in checked:
                    update.add_rows(state, rows)
                    done.note(rows)
        return done.skipped

    def _fill(self, part: Any) -> None:
        if tables.is_table(part):
            self.add_table(part)
        elif type(part) is tuple:
            self.add(*part)
        else:
            self.add(part)

    def _merge(self, other: Sketch, sign: int, in_place: bool) -> Sketch:
        if not isinstance(other, Sketch):
            return NotImplemented
        with one_call(), both(self._lock, other._lock):
            algebra.check_addable(self._state, other._state, "add" if sign > 0 else "subtract")
            untracked = [sketch for sketch in (self, other) if not sketch.track]
            # A slice tracks because its parent did, so whoever adds one up did not ask for that.
            lacks_keys = len(untracked) == 1 and None not in (self.total, other.total) and untracked[0].state.any()
            result: Sketch = self if in_place else self.copy()
            algebra.merge(result._state, other._state, sign)
            if lacks_keys:
                warn("one of these sketches tracked no keys, so top() will miss those that only it had.")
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

    def __mul__(self, factor: float) -> Sketch:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        checked = weights_of(RepeatedColumn(factor, 1), self._state.holds_integers).item()
        with self._lock:
            return self._of(algebra.scaled(self._state, checked))

    __rmul__ = __mul__

    def __setitem__(self, index: object, value: object) -> NoReturn:
        raise TypeError("keys share cells, so an element cannot be assigned. Use add or subtract.")

    # Reading

    def _read(self, keys: Sequence[Key | Batch], read: Callable[[Rows], Float64s]) -> Float64s:
        """Join what `read` gives for each chunk of the elements, along its last axis."""
        pieces = []
        for rows in rows_to_read(self._state.axes, keys):
            with self._lock:
                pieces.append(read(rows))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)

    def _values(self, keys: Sequence[Key | Batch], median: bool) -> float | Float64s:
        def read(rows: Rows) -> Float64s:
            return (slices.for_estimates(self._state) if median else self._state).read(rows, median)

        values = self._read(keys, read)
        return values if any(map(is_batch, keys)) else float(values[0])

    # A string is both a key and an iterable of keys, so mypy finds that the overloads overlap. The first one wins.
    @overload
    def decode(self, *keys: Key) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def decode(self, *keys: Key | Batch) -> Float64s: ...
    def decode(self, *keys: Key | Batch) -> float | Float64s:
        """The mean of each element's signed cells: the unbiased estimator of Sandin et al., eq. 5.

        Takes one key or batch for each axis. Returns a float, or for batches a float64 array. On
        skewed data `estimate` is far more accurate.

        Examples:
            >>> import hri
            >>> sold = hri.Sketch(1024)
            >>> sold.add({"tea": 3, "jam": 5})
            >>> sold.decode(["tea", "jam"]).tolist()
            [3.0, 5.0]
        """
        value = self._state.single.read(keys, False)
        return self._values(keys, median=False) if value is None else value

    @overload
    def estimate(self, *keys: Key) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def estimate(self, *keys: Key | Batch) -> Float64s: ...
    def estimate(self, *keys: Key | Batch) -> float | Float64s:
        """The median of each element's signed cells, which a few heavy keys cannot spoil.

        The arguments and the result are those of `decode`.

        Examples:
            >>> import hri
            >>> sold = hri.Sketch(1024)
            >>> sold.add({"tea": 3, "jam": 5})
            >>> sold.estimate("tea"), sold.estimate(["jam", "rum"]).tolist()
            (3.0, [5.0, 0.0])
        """
        state = self._state
        value = None if state.leak else state.single.read(keys, True)
        return self._values(keys, median=True) if value is None else value

    @overload
    def interval(self, *keys: Key, confidence: float = ...) -> tuple[float, float]: ...  # type: ignore[overload-overlap]
    @overload
    def interval(self, *keys: Key | Batch, confidence: float = ...) -> tuple[Float64s, Float64s]: ...
    def interval(self, *keys: Key | Batch, confidence: float = 0.95) -> tuple[float, float] | tuple[Float64s, Float64s]:
        """`(low, high)` around `estimate`, which holds the true value with about this confidence.

        The width is measured on keys that were never added, along each hashed axis in turn. It does not
        hold for keys that were picked for their large estimates: for those, use `top(bounds=True)`.

        Examples:
            >>> import hri
            >>> hits = hri.Sketch(1024)
            >>> hits.add(range(5000))
            >>> hits.add("/home", weight=100)
            >>> low, high = hits.interval("/home")
            >>> 80 < low < 100 < high < 120
            True
        """
        checks.confidence(confidence)
        warnings: dict[str, None] = {}

        def read(rows: Rows) -> Float64s:
            warnings.update(dict.fromkeys(intervals.warnings(self._state, rows, confidence)))
            return intervals.interval(self._state, rows, confidence)

        low, high = self._read(keys, read)
        for warning in warnings:
            warn(warning)
        return (low, high) if any(map(is_batch, keys)) else (float(low[0]), float(high[0]))

    def solve(
        self, *keys: Key | Batch, nonnegative: bool = True, confidence: float = 0.95, progress: bool = False
    ) -> Solution:
        """Read all the listed elements together, which is far more accurate than `estimate`, and often exact.

        `estimate` takes every other key for noise. This explains all the cells at once, by message passing with
        learned priors, as Counter Braids do (Lu, Montanari and Prabhakar, 2008). It takes as long as a few hundred
        estimates of the same keys, and about 150 bytes for each. Where it cannot help, it gives the estimates.
        What a tracker has counted is taken as known.

        Args:
            *keys: One batch for each axis, as for `estimate`. List as many of the keys that were added as you
                can. The list may miss some, and may hold repeats and keys that were never added.
            nonnegative: Pass `False` if values may be negative, as in the difference of two sketches.
            confidence: That of the intervals.
            progress: Count the rounds on standard error.

        Returns:
            A `Solution`, with a value and an interval for each listed element.

        Examples:
            >>> import hri
            >>> counts = hri.Sketch(1024)
            >>> counts.add(range(1200), weight=[1 + 500 // (1 + key) for key in range(1200)])
            >>> found = counts.solve(range(1200))
            >>> found.exact, found.values[:3].tolist()
            (True, [501.0, 251.0, 167.0])
        """
        with progress_bar(progress, None, " rounds") as advance:
            return self._solve(rows_to_read(self._state.axes, keys), nonnegative, confidence, lambda: advance(1))

    def _solve(
        self, listed: Iterable[Rows], nonnegative: bool, confidence: float, on_round: Callable[[], object]
    ) -> Solution:
        confidence = checks.confidence(confidence)
        with self._lock:
            return Solution(*solve.solve(self._state, listed, nonnegative, confidence, on_round))

    def noise(self, quantile: float = 0.5) -> float:
        """The median size of `estimate` for keys that were never added.

        Answers not well above it are mostly error. On N-way sketches, elements of heavy rows and
        columns err by more: `interval` shows that. In a sparse sketch the median can be 0 while a few keys err by a
        lot: `quantile=1` gives the worst of the 8,192 keys that are tried.

        Examples:
            >>> import hri
            >>> hits = hri.Sketch(1024)
            >>> hits.add(range(5000))
            >>> 1 <= hits.noise() < hits.noise(quantile=0.95) < 10
            True
        """
        if not 0 <= quantile <= 1:
            raise ValueError(f"quantile must be from 0 to 1, got {quantile!r}.")
        with self._lock:
            return intervals.noise(self._state, quantile)

    def crosstalk(self, axis: int | str = 0) -> float:
        """About what the other keys of `axis` add to a slice's inner product with itself.

        It makes the cosines of hashed slices too small, and is 0 on an exact axis.

        Examples:
            >>> import hri
            >>> bought = hri.Sketch(hri.Hashed(64, name="customer"), hri.Exact(name="product"))
            >>> bought.add(range(640), "tea")
            >>> 5 < bought.crosstalk("customer") < 15, bought.crosstalk("product")
            (True, 0.0)
        """
        with self._lock:
            return algebra.crosstalk(self._state, shapes.find_axis(self._state.axes, axis))

    @overload
    def top(
        self, *keys: Key | Batch, k: int = ..., by: str = ..., bounds: Literal[False] = ...
    ) -> list[tuple[Any, float]]: ...
    @overload
    def top(
        self, *keys: Key | Batch, k: int = ..., by: str = ..., bounds: Literal[True]
    ) -> list[tuple[Any, float, float, float]]: ...
    def top(self, *keys: Key | Batch, k: int = _USUAL_K, by: str = "value", bounds: bool = False) -> list[Any]:
        """The `k` heaviest elements, as `(key, value)` pairs; N-way keys are tuples.

        With no candidates, the tracked elements are ranked by the tracker's counts, which are far more accurate than
        `estimate`. There is a warning if an untracked one could outweigh any that is listed.

        Args:
            *keys: Candidates, which are ranked by `estimate`. They may be iterators, and repeats count once.
            k: How many, by default 10. Without candidates, no more than `track` are listed.
            by: `"value"`, or `"size"` to ignore the sign: `(after - before).top(by="size")` is what changed most.
            bounds: Give `(key, value, low, high)`. Unlike `interval`, these hold for keys that were picked.

        Examples:
            >>> import hri
            >>> hits = hri.Sketch(64, track=100)
            >>> hits.add(range(300), weight=[1 + 900 // (1 + key) for key in range(300)])
            >>> hits.top(k=2, bounds=True)
            [(0, 901.0, 901.0, 901.0), (1, 451.0, 451.0, 451.0)]
        """
        count, state = checks.integer("k", k, 0), self._state
        checks.one_of("by", by, top.RANKINGS)
        if not keys and not self.track:
            raise ValueError(
                "this sketch tracks no keys, so top needs candidates. Pass them, as in top(words), "
                "or build the sketch with track=1000. A sum over an axis, and a counter's sketch, never track."
            )
        if len(keys) == 1 and type(keys[0]) is int:
            raise TypeError(f"top takes candidates first. Pass k={keys[0]}, or [{keys[0]}] for that key.")
        if keys:
            ranked = top.of_candidates(state, rows_to_read(state.axes, keys), count, by, bounds)
        else:
            with self._lock:
                ranked, warning = top.of_tracked(state, count, by, bounds)
                if k is not _USUAL_K and count > self.track and top.cutoff(state):
                    warn(f"this sketch tracks only {self.track} keys. For more, give candidates.")
            if warning:
                warn(warning)
        rows = ((element if len(element) > 1 else element[0], *numbers) for element, *numbers in ranked)
        return [row if bounds else row[:2] for row in rows]

    @overload
    def similar(  # type: ignore[overload-overlap]
        self, key: Key | Sketch | Float64s, candidates: Key | Batch | None = ..., *, axis: int | str = ..., k: int = ...
    ) -> Neighbours: ...
    @overload
    def similar(
        self, key: Batch, candidates: Key | Batch | None = ..., *, axis: int | str = ..., k: int = ...
    ) -> list[Neighbours]: ...
    def similar(
        self, key: Key | Batch | Sketch, candidates: Key | Batch | None = None, *, axis: int | str = 0, k: int = 10
    ) -> Neighbours | list[Neighbours]:
        """The `k` other keys whose slices have the highest cosine with this key's, as `(key, cosine)` pairs.

        There is a warning if the key is unknown, or if `crosstalk` swamps the slices. The slices' norms are kept
        until the sketch changes, so later calls are far faster than the first.

        Args:
            key: A key; or a batch of keys, which gives a list for each; or a slice of this or a compatible
                sketch; or a float array of a slice's shape.
            candidates: The keys to choose from. A hashed axis keeps none, so it needs them.
            axis: The axis of the keys.
            k: How many neighbours.

        Examples:
            >>> import hri
            >>> bought = hri.Sketch(hri.Exact(name="customer"), hri.Hashed(256, name="product"))
            >>> bought.add(["c1", "c1", "c2", "c2", "c2", "c3"], ["tea", "jam", "tea", "jam", "rum", "rum"])
            >>> [(customer, round(cosine, 1)) for customer, cosine in bought.similar("c1")]
            [('c2', 0.8), ('c3', 0.0)]
        """
        state, k = self._state, checks.integer("k", k, 0)
        axis_index = shapes.find_axis(state.axes, axis)
        along = state.axes[axis_index]
        if len(state.axes) == 1:
            raise ValueError("similar compares slices, and a sketch with one axis has none. Add a second.")
        if candidates is None and axis_index in state.hashed:
            raise ValueError(
                f"{along._title(axis_index)} is hashed and keeps no keys. Pass candidates, or make it Exact()."
            )
        given = key.copy() if isinstance(key, Sketch) else as_numpy(key)  # A copy needs no second lock.
        with self._lock:
            targets, asked = self._targets(axis_index, given)
            if candidates is None:
                found = similar.among_labels(state, axis_index, targets, state.exact[axis_index]._labels.keys, k)
            else:
                batches = ((first, batch) for first, (batch,) in line_up({along._title(axis_index): candidates}))
                found = similar.among_candidates(state, axis_index, targets, batches, k)
            lists = ((own, [other for other, _ in pairs]) for own, pairs in zip(asked, found, strict=True) if pairs)
            warning = next(filter(None, (similar.warning(state, axis_index, *each) for each in lists)), None)
        if warning:
            warn(warning)
        return found if targets.are_keys and is_batch(given) else found[0]

    def _targets(self, axis_index: int, given: object) -> tuple[Targets, Sequence[PlainKey | None]]:
        if isinstance(given, Sketch):
            return similar.of_slice(self._state, axis_index, given._state), [None]
        if similar.is_vector(self._state, axis_index, given):
            return similar.of_vector(np.asarray(given)), [None]
        keys = any_keys(given)
        located = locate_keys(self._state, axis_index, keys)
        return Targets(located, are_keys=True), keys.keys(np.arange(len(keys)))

    def decode_grid(self, *batches: Key | Batch) -> Float64s:
        """`decode` of every combination of one batch for each axis, as an N-way array.

        A single key counts as a batch of one.

        Examples:
            >>> import hri
            >>> trips = hri.Sketch(1024, 1024)
            >>> trips.add(["N1", "N2"], ["IAH", "MIA"], weight=[3, 5])
            >>> trips.decode_grid(["N1", "N2"], ["IAH", "MIA"]).tolist()
            [[3.0, 0.0], [0.0, 5.0]]
        """
        with self._lock:
            return projection.decode_axes(self._state, dict(enumerate(self._grid(batches))))

    def recover(self, *batches: Key | Batch, nonnegative: bool = True) -> Float64s:
        """The sparse array over `decode_grid`'s keys that explains the state, in a dense NumPy array.

        When few elements are large and the batches hold all their keys, this removes most of the
        error. It takes as long as about 130 calls of `decode_grid`.

        Examples:
            >>> import hri
            >>> matrix = hri.Sketch(64, 64)
            >>> matrix.add([3, 70], [9, 41], weight=[50, 20])
            >>> grid = matrix.recover(range(100), range(100)).round()
            >>> grid[grid > 0].tolist()
            [50.0, 20.0]
        """
        with self._lock:
            return recover.recover(self._state, self._grid(batches), nonnegative)

    def _grid(self, batches: Sequence[Key | Batch]) -> list[Uint64s]:
        check_count(self._state.axes, batches)
        return [locate_keys(self._state, axis_index, any_keys(batch)) for axis_index, batch in enumerate(batches)]

    @overload
    def __getitem__(self, index: slice | tuple[slice, Key | slice] | tuple[Key, slice]) -> Sketch: ...
    @overload
    def __getitem__(self, index: Key | Batch | tuple[Key | Batch | slice, ...]) -> Any: ...
    def __getitem__(self, index: Key | Batch | slice | tuple[Key | Batch | slice, ...]) -> Any:
        """The slice `s[key, :]`: a new float64 sketch of the axes that remain.

        Axes left out at the end count as `:`. With every axis fixed, this is `decode`. A slice keeps the
        tracked elements that fall in it, and its intervals include the error of the axes that it removed.

        Examples:
            >>> import hri
            >>> trips = hri.Sketch(hri.Exact(name="plane"), hri.Hashed(256, name="dest"))
            >>> trips.add("N1", ["IAH", "IAH", "MIA"])
            >>> trips["N1", :].estimate("IAH")
            2.0
        """
        parts = index if isinstance(index, tuple) and not isinstance(index, Combined) else (index,)
        if len(parts) > len(self._state.axes):
            raise IndexError(f"this sketch has {len(self._state.axes)} axes, and the index has {len(parts)} parts.")
        if any(isinstance(part, slice) and part != slice(None) for part in parts):
            raise IndexError("keys have no order, so an index takes a key or ':' for each axis, and no range.")
        fixed: dict[int, Any] = {
            axis_index: part for axis_index, part in enumerate(parts) if not isinstance(part, slice)
        }
        if len(fixed) == len(self._state.axes):
            return self.decode(*fixed.values())
        keys = {
            axis_index: one_key(key, self._state.axes[axis_index]._title(axis_index))
            for axis_index, key in fixed.items()
        }
        with self._lock:
            return self._of(slices.slice_of(self._state, keys))

    def __iter__(self) -> NoReturn:
        raise TypeError("a sketch keeps no list of its keys, so it is not iterable. Use estimate or top.")

    def __contains__(self, key: object) -> NoReturn:
        raise TypeError("a sketch cannot tell for sure whether a key was added. Use interval.")

    def sum_over(self, axis: int | str, keys: Key | Batch | None = None) -> Any:
        """Sum an axis out: a float64 sketch of the other axes, or a float if there are none.

        A hashed axis needs `keys`, since each index vector sums to zero, and every key adds its
        noise. So make an axis that you will sum `Exact`. Repeated keys count once.

        Examples:
            >>> import hri
            >>> trips = hri.Sketch(hri.Hashed(1024, name="plane"), hri.Exact(name="dest"))
            >>> trips.add("N1", ["IAH", "MIA"], weight=[1400, 1085])
            >>> trips.sum_over("dest").estimate("N1")
            2485.0
        """
        axis_index = shapes.find_axis(self._state.axes, axis)
        if keys is None and axis_index in self._state.hashed:
            raise ValueError(
                f"{self._state.axes[axis_index]._title(axis_index)} is hashed, and all its cells sum to zero. "
                "Pass the keys to sum over, or make the axis Exact()."
            )
        with self._lock:
            rest = slices.sum_over(self._state, axis_index, None if keys is None else any_keys(keys))
        return self._of(rest) if isinstance(rest, State) else rest

    def _compare(self, other: Sketch, measure: Callable[[State, State], _Measure]) -> _Measure:
        if not isinstance(other, Sketch):
            fix = " Pass its sketch()." * hasattr(other, "sketch")
            raise TypeError(f"a sketch can only be compared with a sketch, got a {type(other).__name__}.{fix}")
        with both(self._lock, other._lock):
            return measure(self._state, other._state)

    def inner(self, other: Sketch) -> float:
        """An estimate of the inner product of the two arrays. Names and dtypes may differ; seeds may not.

        Examples:
            >>> import hri
            >>> orders, visits = hri.Sketch(1024), hri.Sketch(1024)
            >>> orders.add({"c1": 2, "c2": 1})
            >>> visits.add({"c1": 3, "c3": 1})
            >>> orders.inner(visits)
            6.0
        """
        return self._compare(other, algebra.inner)

    def inner_interval(self, other: Sketch, confidence: float = 0.95) -> tuple[float, float]:
        """`(low, high)` around `inner`, which holds the true inner product with at least about this confidence.

        If both sketches count the rows of a table by some keys, that is the size of their join on those keys. With
        `other` this same sketch, it is the second moment. The width is measured from the two states, and allows for
        heavy keys that share a cell.

        Examples:
            >>> import hri
            >>> orders, visits = hri.Sketch(1024), hri.Sketch(1024)
            >>> orders.add(range(0, 5000))
            >>> visits.add(range(2000, 9000))
            >>> low, high = orders.inner_interval(visits)
            >>> 2000 < low < 3000 < high < 4000
            True
        """
        confidence = checks.confidence(confidence)
        ends = self._compare(other, lambda left, right: inner.interval(left, right, confidence))
        for warning in inner.warnings(self._state, other._state):
            warn(warning)
        return ends

    def cosine(self, other: Sketch) -> float:
        """The cosine of the two states, or 0.0 if either is empty.

        Examples:
            >>> import hri
            >>> monday, tuesday = hri.Sketch(1024), hri.Sketch(1024)
            >>> monday.add({"tea": 3, "jam": 4})
            >>> tuesday.add("jam")
            >>> round(monday.cosine(tuesday), 2)
            0.8
        """
        return self._compare(other, algebra.cosine)

    def __eq__(self, other: object) -> bool:
        """Whether the axes and the cells' values are equal, with exact axes' labels in any order."""
        return self._compare(other, algebra.equal) if isinstance(other, Sketch) else NotImplemented

    # Copying and saving

    def fold(self, length: int, axis: int | str | None = None) -> Sketch:
        """A new sketch with one hashed axis, or every longer one, shortened to `length`.

        It is exactly the sketch that the same elements would have built at that length.

        Examples:
            >>> import hri
            >>> sold = hri.Sketch(4096)
            >>> sold.add("tea", weight=3)
            >>> sold.fold(64).shape, sold.fold(64).estimate("tea")
            ((64,), 3.0)
        """
        with self._lock:
            return self._of(algebra.fold(self._state, shapes.folded_axes(self._state.axes, length, axis)))

    def copy(self) -> Sketch:
        """An equal, writable sketch that shares nothing with this one.

        Examples:
            >>> import hri
            >>> sold = hri.Sketch(1024)
            >>> trial = sold.copy()
            >>> trial.add("tea")
            >>> trial.estimate("tea"), sold.estimate("tea")
            (1.0, 0.0)
        """
        with self._lock:
            return self._of(self._state.copy())

    def _to_record(self) -> Record[Tensor]:
        return serialize.to_record(self._state)

    def _restore(self, record: Record[Array]) -> None:
        self._state = serialize.from_record(record)

    # As the steps of a timeline

    def _check(self, keys: tuple[Any, ...], weight: Any, ids: Any, time: object) -> Iterable[Rows]:
        if ids is not None:
            raise TypeError("ids name documents, and this is a timeline of sketches. Leave them out.")
        return rows_to_add(self._state.axes, keys, weight, self._state.holds_integers, time=time)

    def _check_table(
        self, table: object, weight: ColumnName, columns: Sequence[ColumnName] | None, missing: str, time: ColumnName
    ) -> Iterable[Rows]:
        state = self._state
        return tables.rows_of_table(state.axes, table, weight, columns, missing, state.holds_integers, time=time)

    def _apply(self, rows: Rows) -> AbstractContextManager[object]:
        return update.adding_rows(self._state, rows)

    def _add_one(self, keys: tuple[Any, ...], weight: float) -> bool:
        state = self._state
        outcome = state.single.add(keys, weight)
        if outcome != ADDED and not update.finish_single_add(state, keys, weight, outcome):
            self._write(keys, weight, sign=1)
        return True

    def _view(self, held: Sketch | Record[Array], opened: Callable[[], Sketch]) -> SketchView:
        if isinstance(held, Record):
            return PackedSketchView(self._state, lambda: opened()._state, held)
        return SketchView(self._state, lambda: held._state)

    def _period(self, views: Sequence[SketchView]) -> SketchPeriod:
        return SketchPeriod(self._state, views)

    def _asked(self, keys: Sequence[Any]) -> Rows:
        rows = rows_asked(self._state.axes, keys)
        self._check_labels(rows)
        return rows

    def _check_names_keys(self, subject: str) -> None:
        if self._state.hashed and not self.track:
            fix = Phrase("Count again with {}, or into a counter, as hri tally does.", Setting("track", 1000))
            raise UsageError(Fault(f"{subject} tracks no keys.", fix))

    def _sum(self, parts: Iterable[Sketch]) -> Sketch:
        total = self.empty_like()._state
        for part in parts:
            total = algebra.merged_or_widened(total, part._state, 1)
        return self._of(total)

    def _weighted_sum(self, parts: Iterable[tuple[float, Sketch]]) -> Sketch:
        total = self.from_spec(self._full_spec() | {"dtype": "float64"})
        for factor, part in parts:
            algebra.merge(total._state, algebra.weighted(part._state, factor), 1)
        return total

    def _is_mostly_empty(self, rows: int) -> bool:
        buffer = self._state.buffer
        return buffer.nbytes >= _LARGE and 8 * rows * self._state.cells_an_element < buffer.size

    def _packed(self) -> tuple[Record[Array], Array | None]:
        record, buffer = packed(self._to_record()), self._state.buffer
        tensors = {name: np.asarray(tensor) for name, tensor in record.tensors.items()}
        return Record(record.fields, tensors), None if np.may_share_memory(buffer, tensors["state"]) else buffer

    def _room_in(self, record: Record[Array]) -> float:
        state = self._state
        most = np.iinfo(self.dtype).max if state.holds_integers else float(np.finfo(self.dtype).max) / 4
        total = 0 if state.holds_integers else abs(float(record.fields["total"]))
        return (most - max(total, peak(record.tensors["state"]))) // state.overlap

    def _check_labels(self, rows: Rows) -> None:
        if self._state.exact:
            self._state.locate(rows, slice(0, len(rows)))

    @property
    def _needs_keys(self) -> bool:
        return bool(self.track or self._state.exact)

    def _empty(self, spare: Array | None) -> Sketch:
        state = self._state
        if spare is None or spare.shape != state.shape:
            spare = allocate(state.shape, self.dtype)
        else:  # Clearing it takes a tenth as long as being given new memory by the system.
            spare.fill(0)
        return self._of(state.derive(state.axes, spare, 0))

    @classmethod
    def _nbytes_of(cls, record: Record[Array]) -> int:
        return unpacked_size(record, ["state"])


@dataclass(frozen=True, eq=False)
class Solution:
    """What `Sketch.solve` found. The arrays are float64, and have an entry for each listed element, in order.

    Attributes:
        values: The best value of each element. They are whole if the cells all are.
        low: The lower end of each one's interval.
        high: The upper end.
        exact: Whether the values reproduce every cell, and no other values plausibly could. The intervals
            have then closed, to rounding.
        unexplained: About what share of the total weight belongs to keys that were not listed. It is `None`
            where that cannot be told: with signed values, in a slice, or under too much noise.

    Examples:
        >>> import hri
        >>> sold = hri.Sketch(64)
        >>> sold.add({"tea": 3, "jam": 5})
        >>> found = sold.solve(["tea", "jam", "rum"])
        >>> found.values.tolist(), found.exact
        ([3.0, 5.0, 0.0], True)
    """

    values: Float64s
    low: Float64s
    high: Float64s
    exact: bool
    unexplained: float | None

    def __repr__(self) -> str:
        unexplained = "" if self.unexplained is None else f", about {self.unexplained:.1%} of the weight unexplained"
        return f"<Solution for {len(self.values):,} elements: {'exact' if self.exact else f'not exact{unexplained}'}>"

    def _repr_html_(self) -> str:
        """A solution keeps no keys, so its largest values are shown by their places in the list."""
        unexplained = None if self.unexplained is None else f"{self.unexplained:.1%}"
        facts = {"elements": len(self.values), "total": float(self.values.sum()), "exact": self.exact}
        places = largest(np.abs(self.values), ROWS_SHOWN)
        rows = zip(
            places.tolist(), *(each[places].tolist() for each in (self.values, self.low, self.high)), strict=True
        )
        return html_summary("Solution", facts | {"unexplained": unexplained}, ["place", "value", "low", "high"], rows)
