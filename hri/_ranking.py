"""The heaviest elements of a sketch, and those that changed most between two, among some candidates."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from hri._input.batches import combine
from hri._input.columns import Column, ListColumn
from hri._input.groups import ColumnGroups
from hri._input.keys import XXH3
from hri._sketch import top
from hri._sketch.tracker import Element
from hri._storage.update import meaning_of
from hri._util.feedback import UsageError, Warn
from hri._util.messages import Fault, Phrase, Setting, annotate
from hri._util.typing import Batch, Float64s, Key, PlainKey
from hri.axes import Exact
from hri.errors import IncompatibleError
from hri.sketch import Sketch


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
    results: dict[str, Float64s]

    @property
    def header(self) -> list[str]:
        return [*self.groups.names, *self.results]

    def rows(self) -> list[list[object]]:
        values = zip(*(column.tolist() for column in self.results.values()), strict=True)
        return [[*self.groups.by_column(element), *row] for element, row in zip(self.elements, values, strict=True)]


def heaviest(sketch: Sketch, selection: Selection, by: str, with_intervals: bool, warn: Warn) -> Ranking:
    """The best elements `by` value or size, with their estimates."""
    best = _select(sketch, selection, by, warn)
    keys = _by_axis(sketch, best)
    results = {"estimate": sketch.estimate(*keys)}
    if with_intervals:
        results["low"], results["high"] = sketch.interval(*keys)
    return Ranking(ColumnGroups.of(sketch), best, results)


class Difference:
    """Two sketches and the `change` from one to the other. Messages call them by their names."""

    def __init__(self, before: Sketch, after: Sketch, before_name: str, after_name: str, warn: Warn) -> None:
        self._before, self._after, self._warn = before, after, warn
        earlier, later = meaning_of(before), meaning_of(after)
        if earlier and later and earlier != later:
            warn(f"{before_name} has {earlier}, and {after_name} has {later}.")
        try:
            self.change = after - before
        except (IncompatibleError, OverflowError) as error:
            annotate(error, f"{after_name} is on the left, and {before_name} on the right.")
            raise

    def largest(self, selection: Selection) -> Ranking:
        """The elements that changed most, with their estimates on both sides and an interval for the change."""
        best = _select(self.change, selection, "size", self._warn)
        keys = _by_axis(self.change, best)
        sketches = {"before": self._before, "after": self._after, "change": self.change}
        results = {name: sketch.estimate(*keys) for name, sketch in sketches.items()}
        results["low"], results["high"] = self.change.interval(*keys)
        return Ranking(ColumnGroups.of(self.change), best, results)


def _select(sketch: Sketch, selection: Selection, by: str, warn: Warn) -> list[Element]:
    groups, count, fixed = ColumnGroups.of(sketch), selection.count, selection.fixed
    if selection.table is not None:
        best: list[Element] = []
        for columns in selection.table([name for name in groups.names if name not in fixed]):
            best += _best_of(sketch, groups.by_axis(_with_fixed(groups, columns, fixed)), count, by)
            best = _best_of(sketch, _by_axis(sketch, best), count, by)
        return best
    if (labels := _candidates_of_labels(sketch, groups, fixed)) is not None:
        return _best_of(sketch, labels, count, by)
    if not sketch.track:
        fix = Phrase("Give candidates with {}, or count with {}.", Setting("from", "TABLE"), Setting("track"))
        raise UsageError(Fault(f"{selection.name} tracks no keys.", fix))
    if count > sketch.track:
        fix = Phrase("For more, give candidates with {}.", Setting("from"))
        warn(Fault(f"{selection.name} tracks only {sketch.track} keys.", fix))
    tracker = sketch._state.tracker.where(lambda element: _fits(groups, element, fixed))
    return [element for element, _ in top.of_tracked(sketch._state, tracker, count, by)]


def _with_fixed(groups: ColumnGroups, columns: Sequence[Column], fixed: Mapping[str, str]) -> list[Column]:
    free = iter(columns)
    return [ListColumn([fixed[name]] * len(columns[0])) if name in fixed else next(free) for name in groups.names]


def _by_axis(sketch: Sketch, found: list[Element]) -> list[list[PlainKey]]:
    return [[element[axis_index] for element in found] for axis_index in range(len(sketch.axes))]


def _best_of(sketch: Sketch, candidates: Sequence[Key | Batch], count: int, by: str) -> list[Element]:
    ranked = sketch.top(*candidates, k=count, by=by)
    return [key if len(sketch.axes) > 1 else (key,) for key, _ in ranked]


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
