"""The keys that a timeline's steps hold by name, set side by side, and the series of any keys."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hri import _kernel
from hri._sketch.top import Ranked
from hri._sketch.tracker import Element
from hri._storage.kinds import Fillable
from hri._util.arrays import largest
from hri._util.memory import check_fits
from hri._util.typing import Float64s, Indices
from hri.timeline._steps import Step

_SPARE_CANDIDATES = 64  # What a key had in steps that did not hold it may move it up the list.


def series_of(steps: Mapping[int, Step[Any]], numbers: range, asked: Any, with_bounds: bool) -> Float64s:
    """Some elements' estimates, or their numbers: a row for each step, and a column for each element."""
    shape = (3 if with_bounds else 1, len(numbers), 1 if asked is None else len(asked))
    check_fits("this series", 8 * shape[1] * (1 + shape[0] * shape[2]), "Use longer steps, or keep fewer.")
    found = np.zeros(shape)
    for number, step in steps.items():
        view = step.view()
        read = view.numbers if with_bounds else view.estimates
        found[:, number - numbers.start] = view.total if asked is None else read(asked)
    if with_bounds:  # A float cannot hold every whole number beyond this.
        found[1:] += np.abs(found[1:]) * (np.abs(found[1:]) >= 2**53) * np.array([-1, 1])[:, None, None] * 2.0**-52
    return found


def keys_of(elements: Sequence[Sequence[Any]]) -> list[Any]:
    """A batch for each axis."""
    return list(map(list, zip(*elements, strict=True)))


class Heaviest(NamedTuple):
    """The heaviest elements, and the most that any other can have."""

    ranked: list[Ranked]
    others: float


class Survey:
    """An *entry* is what one step holds of one key. Keys are numbered, and steps by their place among those with data.

    Attributes:
        codes, sums: Each key's code, and the sum of its values.
        keys, steps: The key and the step of each entry. They are in the order of their steps.
        values: Its value, or 0 if that is negative.
        numbers, totals, rows, cutoffs: Those of each step.
        has_bounds: Whether all the bounds always hold.
    """

    def __init__(self, template: Fillable, steps: Mapping[int, Step[Any]]) -> None:
        self._template, self._steps = template, list(steps.values())
        self.numbers = np.fromiter(steps, np.int64, len(steps))
        self.rows = np.array([step.rows for step in self._steps], float)
        self.cutoffs, self.has_bounds = np.zeros(len(steps)), True
        codes, values, totals = [np.zeros(0, np.uint64)], [np.zeros(0)], []
        self._slack = 0.0  # No key has more than this beyond the values of its entries.
        for place, step in enumerate(self._steps):
            view = step.view()
            named = view.named
            codes.append(named.codes())
            value, _, high = named.read(codes[-1])
            values.append(np.maximum(value, 0, dtype=float))
            self._slack += float((high - values[-1]).max(initial=named.cutoff))
            totals.append(view.total)
            self.cutoffs[place] = named.cutoff
            self.has_bounds &= view.has_bounds
        self.total, self.totals = sum(totals), np.array(totals, float)
        self.steps = np.arange(len(steps), dtype=np.int32).repeat([len(each) for each in codes[1:]])
        self.values, every = np.concatenate(values), np.concatenate(codes)
        del values, codes
        firsts, self.keys = _kernel.factorize([every]) if len(every) else np.zeros((2, 0), np.int32)
        self.codes, self._first_steps = every[firsts], self.steps[firsts]
        self.sums = self.by_key(self.values)

    def by_key(self, amounts: Float64s | None = None) -> Float64s:
        """The sum of an amount over each key's entries, or their number."""
        return _kernel.tally(self.keys, np.ones(1) if amounts is None else amounts, len(self.codes))

    def read(self, keys: Indices) -> Float64s:
        """The numbers of some keys, held or not: a row for each key, and a column for each step."""
        check_fits("these series", 24 * len(keys) * len(self._steps), "Ask for fewer keys, or use longer steps.")
        found, codes = np.empty((3, len(keys), len(self._steps))), self.codes[keys]
        for place, step in enumerate(self._steps if len(keys) else ()):
            found[:, :, place] = step.view().named.read(codes)
        return found

    def elements(self, keys: Indices) -> list[Element]:
        found: dict[int, Element] = {}
        for place in np.unique(self._first_steps[keys]).tolist():
            own = keys[self._first_steps[keys] == place]
            found.update(zip(own.tolist(), self._steps[place].view().named.elements(self.codes[own]), strict=True))
        return [found[key] for key in keys.tolist()]

    def _asked(self, elements: Sequence[Element]) -> Any:
        return self._template._asked(keys_of(elements))

    def series(self, elements: Sequence[Element]) -> Float64s:
        """The numbers of some elements, in just the steps with data: a row for each step, and a column for each."""
        return series_of(dict(enumerate(self._steps)), range(len(self._steps)), self._asked(elements), True)

    def numbers_at(self, element: Element, place: int) -> list[float]:
        """What a series shows for an element in one step."""
        return self._steps[place].view().numbers(self._asked([element]))[:, 0].tolist()

    def heaviest(self, count: int) -> Heaviest:
        """The bounds are the sums of each step's, which are never wider than those of the steps' sum."""
        candidates, most = largest(self.sums, count + _SPARE_CANDIDATES), self.sums + self._slack
        if not (elements := self.elements(candidates)):
            return Heaviest([], float(self.cutoffs.sum()))
        asked = self._asked(elements)
        sums = sum((step.view().numbers(asked) for step in self._steps), np.zeros((3, len(elements))))
        best, most[candidates] = largest(sums[0], count), sums[2]
        ranked = [Ranked(elements[row], *sums[:, row].tolist()) for row in best.tolist()]
        return Heaviest(ranked, float(np.delete(most, candidates[best]).max(initial=self.cutoffs.sum())))
