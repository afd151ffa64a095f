"""The heaviest keys of a sketch or a counter, and those that changed most between two, among some candidates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from hri import _kernel
from hri._input.batches import combine
from hri._input.columns import Column, ListColumn
from hri._input.groups import ColumnGroups
from hri._input.keys import XXH3
from hri._input.rows import rows_to_read
from hri._sketch import algebra, top
from hri._sketch.tracker import Element, rows_of
from hri._storage.kinds import Saveable, meaning_of, noun_of
from hri._util.arrays import largest
from hri._util.feedback import UsageError, Warn
from hri._util.messages import Fault, Phrase, Setting, annotate, brief
from hri._util.typing import Batch, Int64s, Key, PlainKey
from hri.axes import Exact
from hri.counter import Counter, change_between
from hri.errors import IncompatibleError
from hri.sketch import Sketch

if TYPE_CHECKING:
    from hri.timeline import Timeline
    from hri.timeline._survey import Survey

Counts: TypeAlias = Sketch | Counter
Ranked: TypeAlias = tuple[Element, float, float, float]  # These are an element, its value, and bounds on that.


@dataclass(frozen=True)
class Selection:
    """Which elements to rank, and how many to keep.

    Attributes:
        name: What messages call the sketch.
        count: How many.
        fixed: The one key that each of some columns must have.
        table: Given the names of the other columns, reads runs of their candidates. Without it, the candidates are an
            exact axis's labels, or else the tracked elements.
    """

    name: str
    count: int
    fixed: Mapping[str, str]
    table: Callable[[list[str]], Iterable[Sequence[Column]]] | None = None


@dataclass(frozen=True)
class Ranking:
    """Elements, the best first, and named columns of results for them."""

    groups: ColumnGroups
    elements: list[Element]
    results: dict[str, Sequence[float]]

    @property
    def header(self) -> list[str]:
        return [*self.groups.names, *self.results]

    def rows(self) -> list[list[object]]:
        values = zip(*self.results.values(), strict=True)
        return [[*self.groups.by_column(element), *row] for element, row in zip(self.elements, values, strict=True)]


def _ranking(groups: ColumnGroups, best: Sequence[Ranked], names: Sequence[str], **before: Sequence[float]) -> Ranking:
    results = {name: [cast(float, row[number]) for row in best] for number, name in enumerate(names, 1)}
    return Ranking(groups, [row[0] for row in best], before | results)


def heaviest(counts: Sketch | Counter, selection: Selection, by: str, with_bounds: bool, warn: Warn) -> Ranking:
    """The best elements `by` value or size."""
    if isinstance(counts, Sketch):
        best = _of_sketch(counts, selection, by, with_bounds, warn)
    else:
        best = _of_counter(counts, selection, partial(counts._most_common, warn=warn), counts._read)
    return _ranking(ColumnGroups.of(counts), best, ["estimate", "low", "high"] if with_bounds else ["estimate"])


def heaviest_in_time(line: Timeline[Any], survey: Survey, count: int, warn: Warn) -> Ranking:
    """The heaviest elements of all a timeline's steps, with no sum of their states."""
    ranked, others = survey.heaviest(count)
    lightest = min((each.low for each in ranked), default=0) if len(ranked) == count else 0
    if count and survey.cutoffs.any() and others > max(lightest, 0):
        sizes = f"another can reach {others:,.6g}, and a listed one may have only {lightest:,.6g}"
        cause = f"the list may lack heavier keys: {sizes}."
        warn(Fault(cause, Phrase("Count again with a larger {} or {}.", Setting("memory"), Setting("track"))))
    return _ranking(ColumnGroups.of(line._state.template), ranked, ["estimate", "low", "high"])


def heaviest_of_any(counts: Counts | Timeline[Any], name: str, count: int, warn: Warn) -> Ranking:
    """The heaviest of the keys that it holds by name, with bounds."""
    if not isinstance(counts, Sketch | Counter):
        with counts._lock:
            return heaviest_in_time(counts, counts._survey(name), count, warn)
    counts._check_names_keys(name)
    with counts._lock:
        return heaviest(counts, Selection(name, count, {}), "value", True, warn)


def changes_of_any(before: object, after: object, names: Sequence[str], count: int, warn: Warn) -> Ranking:
    """The keys that changed most. A timeline stands for the sum of its steps."""
    sides = []
    for side, name in zip((before, after), names, strict=True):
        counts = checked_counts(side, name)
        sides.append(counts if isinstance(counts, Sketch | Counter) else counts.last())
    if noun_of(sides[0]) != noun_of(sides[1]):
        kinds = f"{noun_of(sides[0])} and {noun_of(sides[1])}"
        raise IncompatibleError(f"cannot compare {kinds}. Give two sketches or two counters, or timelines of them.")
    if not any(isinstance(side, Sketch) and side.track for side in sides):
        sides[0]._check_names_keys(names[0])
    return Difference(sides[0], sides[1], names[0], names[1], warn).largest(Selection(names[0], count, {}))


def checked_counts(given: object, name: str) -> Counts | Timeline[Any]:
    from hri.timeline import Timeline

    if isinstance(given._state.template if isinstance(given, Timeline) else given, Sketch | Counter):
        return cast("Counts | Timeline[Any]", given)
    if isinstance(given, Saveable):
        raise UsageError(f"{name} holds no counts of keys. Make those with hri tally, hri.Counter or hri.Sketch.")
    raise TypeError(f"{name} must be a Sketch, a Counter or a Timeline, got {brief(given)}. Open a file with hri.load.")


class Difference:
    """Two sketches, or two counters. Messages call them by their names."""

    def __init__(self, before: Counts, after: Counts, before_name: str, after_name: str, warn: Warn) -> None:
        self._sides: tuple[Any, Any] = before, after
        self._warn, self._which = warn, f"{after_name} is on the left, and {before_name} on the right."
        earlier, later = meaning_of(before), meaning_of(after)
        if earlier and later and earlier != later:
            warn(f"{before_name} has {earlier}, and {after_name} has {later}.")

    def largest(self, selection: Selection) -> Ranking:
        """The elements that changed most, with their values on both sides and bounds on the change."""
        before, after = self._sides
        if isinstance(after, Sketch):
            try:
                change = after._of(algebra.difference(after._state, before._state))
            except (IncompatibleError, OverflowError) as error:
                annotate(error, self._which)
                raise
            best = _of_sketch(change, selection, "size", True, self._warn)
            elements = [row[0] for row in best]
            if selection.table is None:
                values = [top.values_of(side._state, elements).tolist() for side in self._sides]
            else:  # The candidates were ranked by their estimates.
                values = [side.estimate(*rows_of(side.axes, elements).columns).tolist() for side in self._sides]
        else:
            ranked = partial(before._changes, after, warn=self._warn)
            best = _of_counter(
                after, selection, ranked, lambda keys: change_between(before._read(keys), after._read(keys))
            )
            values = [side.estimate([row[0][0] for row in best]).tolist() for side in self._sides]
        return _ranking(ColumnGroups.of(after), best, ["change", "low", "high"], before=values[0], after=values[1])


def _candidates(groups: ColumnGroups, selection: Selection) -> Iterator[list[Any]]:
    """Runs of the table's candidates, with a batch for each axis."""
    for columns in (
        selection.table([name for name in groups.names if name not in selection.fixed]) if selection.table else ()
    ):
        yield groups.by_axis(_with_fixed(groups, columns, selection.fixed))


def _of_counter(
    counter: Counter,
    selection: Selection,
    ranked: Callable[[int, Callable[[PlainKey], bool] | None], Sequence[tuple[PlainKey, int, int, int]]],
    read: Callable[[object], Int64s],
) -> list[Ranked]:
    """`ranked` gives the best of the held keys, and `read` the numbers for any others."""
    groups, count, fixed = ColumnGroups.of(counter), selection.count, selection.fixed
    if selection.table is None:
        keeps = (lambda key: _fits(groups, (key,), fixed)) if fixed else None
        return [((key,), value, low, high) for key, value, low, high in ranked(count, keeps)]
    best: dict[int, Ranked] = {}
    for (keys,) in _candidates(groups, selection):
        codes, numbers = keys.codes(XXH3)[:], read(keys)
        firsts = _kernel.factorize([codes])[0]
        rows = firsts[largest(np.abs(numbers[0, firsts]), count)]
        for code, key, (value, low, high) in zip(
            codes[rows].tolist(), keys.keys(rows), numbers.T[rows].tolist(), strict=True
        ):
            best.setdefault(code, ((key,), value, low, high))
        best = dict(sorted(best.items(), key=lambda item: -abs(item[1][1]))[:count])
    return list(best.values())


def _of_sketch(sketch: Sketch, selection: Selection, by: str, with_bounds: bool, warn: Warn) -> Sequence[Ranked]:
    state, groups, count, fixed = sketch._state, ColumnGroups.of(sketch), selection.count, selection.fixed
    labels = _candidates_of_labels(sketch, groups, fixed)
    if selection.table is not None or labels is not None:
        runs = [labels] if selection.table is None and labels else _candidates(groups, selection)
        candidates = chain.from_iterable(rows_to_read(state.axes, keys) for keys in runs)
        return top.of_candidates(state, candidates, count, by, with_bounds)
    if not sketch.track and not state.hashed:
        return top.of_cells(state, count, by, partial(_fits, groups, fixed=fixed) if fixed else None)
    if not sketch.track:
        fix = Phrase("Give candidates with {}, or count with {}.", Setting("from", "TABLE"), Setting("track"))
        raise UsageError(Fault(f"{selection.name} tracks no keys.", fix))
    if count > sketch.track and top.cutoff(state):
        fix = Phrase("For more, give candidates with {}.", Setting("from"))
        warn(Fault(f"{selection.name} tracks only {sketch.track} keys.", fix))
    best, warning = top.of_tracked(
        state, count, by, with_bounds, partial(_fits, groups, fixed=fixed) if fixed else None
    )
    if warning:
        warn(warning)
    return best


def _with_fixed(groups: ColumnGroups, columns: Sequence[Column], fixed: Mapping[str, str]) -> list[Column]:
    free = iter(columns)
    return [ListColumn([fixed[name]] * len(columns[0])) if name in fixed else next(free) for name in groups.names]


def _candidates_of_labels(sketch: Sketch, groups: ColumnGroups, fixed: Mapping[str, str]) -> list[Key | Batch] | None:
    """Every element that there can be, if one exact axis is all that the fixed keys leave open."""
    candidates: list[Key | Batch] = []
    open_axes = 0
    for axis, group in zip(sketch.axes, groups.groups, strict=True):
        if all(name in fixed for name in group):
            keys = [fixed[name] for name in group]
            candidates.append(combine(*keys) if len(keys) > 1 else keys[0])
        elif isinstance(axis, Exact) and not open_axes:
            candidates.append([label for label in axis.labels if _fits(ColumnGroups([group]), (label,), fixed)])
            open_axes += 1
        else:
            return None
    return candidates


def _fits(groups: ColumnGroups, element: Element, fixed: Mapping[str, str]) -> bool:
    cells = zip(groups.names, groups.by_column(element), strict=True)
    return all(XXH3.code(cell) == XXH3.code(fixed[name]) for name, cell in cells if name in fixed)
