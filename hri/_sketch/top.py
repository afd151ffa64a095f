"""The heaviest elements, with bounds that allow for their having been picked, and a warning if any may be missing.

The tracker's bounds always hold. But of an element that came late, a large sketch's own cells may know better. They
are read with all that the tracker counted taken out, which leaves far less noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from hri import _kernel
from hri._input.rows import Rows
from hri._sketch import intervals, slices
from hri._sketch.state import State
from hri._sketch.tracker import ROUNDING, Element, Known, element_codes, rows_of
from hri._util.arrays import chunked, largest, peak
from hri._util.messages import ROWS_SHOWN, Fault, Phrase, Setting, html_summary, key_text
from hri._util.typing import Float64s, Indices, Uint64s

RANKINGS = ("value", "size")
_MOST_CELLS_COPIED = 2**22
_UNKNOWN_POOL = 10**6  # A tracker that only proposes elements has picked them by the cells, from about so many.
_MOST_TIMES_TRACK = 100  # Beyond this, to track more is no longer a remedy.


class Ranked(NamedTuple):
    element: Element
    value: float
    low: float
    high: float


def _scores(values: Float64s, by: str) -> Float64s:
    return np.abs(values) if by == "size" else values


def _least_scores(low: Float64s, high: Float64s, by: str) -> Float64s:
    return np.maximum(np.maximum(low, -high), 0) if by == "size" else low


class _Residual:
    """A state's cells, less some amounts of some elements. A very large one needs this least, and is left as it is."""

    def __init__(self, state: State) -> None:
        source = slices.for_estimates(state)
        self.is_copy = source.buffer.size <= _MOST_CELLS_COPIED
        self.state = State(source.axes, source.cells.astype(np.float64, order="C"), None) if self.is_copy else source

    def take_out(self, located: list[Uint64s], amounts: Float64s) -> None:
        if self.is_copy and len(rows := np.flatnonzero(amounts * self.state.have_cells(located))):
            with np.errstate(over="ignore", invalid="ignore"):
                self.state.grid.scatter([column[rows] for column in located], -amounts[rows], 0, 1)

    def estimates(self, located: list[Uint64s], taken: Float64s) -> Float64s:
        """Those of elements of which so much was taken out."""
        return taken * self.is_copy + self.state.gather(located, median=True)


def _locate(state: State, elements: Sequence[Element]) -> list[Uint64s]:
    return state.locate(rows_of(state.axes, elements), slice(0, len(elements)))


class _Held:
    """The elements that a state's tracker holds, and the best value of each. The cells are read only if need be."""

    def __init__(self, state: State) -> None:
        self._state, self.codes = state, state.tracker.codes()
        self.known = state.tracker.read(self.codes)
        self.values = self.known.value

    @cached_property
    def elements(self) -> list[Element]:
        return self._state.tracker.elements(self.codes)

    @cached_property
    def located(self) -> list[Uint64s]:
        return _locate(self._state, self.elements)

    @cached_property
    def residual(self) -> _Residual:
        residual = _Residual(self._state)
        residual.take_out(self.located, self.known.counted)
        return residual

    def refined(self, known: Known, located: list[Uint64s]) -> Float64s:
        """The value of each of some elements, by the tracker or by the cells, whichever is likely to be nearer."""
        # The tracker's value is seldom off by more than a quarter of its bounds' width.
        is_better = ~known.is_exact & (
            4 * intervals.mean_errors(self._state, self.residual.state, located) < known.high - known.low
        )
        estimates = np.clip(self.residual.estimates(located, known.counted), known.low, known.high)
        return np.where(is_better, estimates, known.value)

    def best(self, rows: Indices, count: int, by: str) -> Indices:
        """The best of some rows, in order."""
        known = self.known
        low, high = known.low[rows], known.high[rows]
        least, most = _least_scores(low, high, by), np.maximum(high, -low) if by == "size" else high
        if count < len(rows):
            rows = rows[most >= least[largest(least, max(1, count))[-1]]]
        if not known.is_exact[rows].all():
            self.values = self.refined(known, self.located)
        return rows[largest(_scores(self.values[rows], by), count)]

    def bounds(self, rows: Indices) -> tuple[Float64s, Float64s]:
        low, high = self.known.low[rows], self.known.high[rows]
        if len(loose := np.flatnonzero(~self.known.is_exact[rows])):
            located = [column[rows[loose]] for column in self.located]
            estimates = self.residual.estimates(located, self.known.counted[rows[loose]])
            pool = _UNKNOWN_POOL if self._state.tracker.is_partial else len(self.codes)
            ends = low[loose], high[loose]
            low[loose], high[loose] = _narrowed(self._state, self.residual, located, estimates, *ends, pool)
        return np.minimum(low, self.values[rows]), np.maximum(high, self.values[rows])

    def largest_other(self) -> float:
        """The largest cell once the held elements are taken out, which no other element can much exceed.

        A cut-off never falls, so after many merges and subtractions, as in a sliding window, this is far lower.
        """
        residual = _Residual(self._state)
        residual.take_out(self.located, self.values)
        return peak(residual.state.cells)


def _narrowed(
    state: State,
    residual: _Residual,
    located: list[Uint64s],
    estimates: Float64s,
    low: Float64s,
    high: Float64s,
    pool: int,
) -> tuple[Float64s, Float64s]:
    """The tracker's bounds on some elements, within those from the cells. Where the two conflict, the first stand."""
    if np.isfinite(high - low).all() and not intervals.has_sure_margins(state):
        return low, high
    rest = residual.state
    if not np.isfinite(high - low).all():  # The elements' own values would otherwise count as noise.
        own = _Residual(rest)
        own.take_out(located, rest.gather(located, median=True))
        rest = own.state
    margins = intervals.margins(state, rest, located, estimates, pool)
    if state.tracker.is_rounded:
        margins += ROUNDING * np.abs(estimates)
    least, most = np.maximum(low, estimates - margins), np.minimum(high, estimates + margins)
    return np.where(least <= most, least, low), np.where(least <= most, most, high)


def values_of(state: State, elements: Sequence[Element]) -> Float64s:
    """What `of_tracked` would give for these elements, whether they are held or not."""
    rows = rows_of(state.axes, elements)
    known = state.tracker.read(element_codes([codes[:] for codes in rows.codes]))
    if not state.tracker.limit:
        return slices.for_estimates(state).read(rows, median=True)
    return known.value if known.is_exact.all() else _Held(state).refined(known, state.locate(rows, slice(0, len(rows))))


def cutoff(state: State) -> float:
    """About the largest size of an element that `top` cannot list. With no tracking, it is that of the largest cell."""
    tracker = state.tracker
    if not tracker.limit:
        return float(peak(state.cells))
    if _cells_know_more(state):
        return max(
            (abs(each.value) for each in of_cells(state, tracker.limit + 1, "size", None)[tracker.limit :]),
            default=0.0,
        )
    held = _Held(state)
    if len(held.codes) <= tracker.limit:
        return tracker.cutoff()
    others = np.delete(np.arange(len(held.codes)), held.best(np.arange(len(held.codes)), tracker.limit, "size"))
    ends = held.values[others] if tracker.is_partial else np.stack([held.known.low[others], held.known.high[others]])
    return max(tracker.cutoff(), float(peak(ends)))


def of_tracked(
    state: State, count: int, by: str, with_bounds: bool, keeps: Callable[[Element], bool] | None = None
) -> tuple[list[Ranked], Fault | None]:
    """The best of the tracked elements, or of those that `keeps` takes, and why a better one may be missing."""
    tracker = state.tracker
    if _cells_know_more(state):
        return of_cells(state, min(count, tracker.limit), by, keeps), None
    held = _Held(state)
    rows = np.flatnonzero(list(map(keeps, held.elements))) if keeps else np.arange(len(held.codes))
    count = min(count, tracker.limit)
    best = held.best(rows, count, by)
    values, low, high, bound = held.values[best], held.known.low[best], held.known.high[best], tracker.cutoff(by)
    if with_bounds or (not tracker.is_partial and (_least_scores(low, high, by) < bound).any()):
        low, high = held.bounds(best)
    ranked = list(map(Ranked, tracker.elements(held.codes[best]), values.tolist(), low.tolist(), high.tolist()))

    sure = _scores(values, by) if tracker.is_partial else _least_scores(low, high, by)
    lightest = float(sure.min()) if len(best) == count > 0 else min(0.0, sure.min(initial=0))
    if lightest < 0 == bound < tracker.cutoff():  # The elements that were left out for being small outweigh these.
        return ranked, _may_have_missed(tracker.limit, 0, lightest, True, keeps is not None)
    if not count or bound <= max(0, lightest):
        return ranked, None
    # Where all that is known comes from the cells, a difference within their usual noise is no reason for a warning.
    harmless = max(0, lightest + (intervals.noise(state) if tracker.is_partial else 0))
    if bound <= harmless or (bound := min(bound, held.largest_other())) <= harmless:
        return ranked, None
    return ranked, _may_have_missed(tracker.limit, bound, lightest, sure.max(initial=0) > bound, keeps is not None)


def _cells_know_more(state: State) -> bool:
    """Whether the tracker has had to leave elements out, and the cells hold every one by name."""
    return not (state.hashed or state.leak) and bool(state.tracker.cutoff() or state.tracker.is_partial)


def of_cells(state: State, count: int, by: str, keeps: Callable[[Element], bool] | None) -> list[Ranked]:
    """With only exact axes, each cell is an element, and its labels name it."""
    places = np.nonzero(state.cells)
    values, labels = state.cells[places].astype(np.float64), [axis._labels.keys for axis in state.exact.values()]

    def in_order() -> Iterator[Ranked]:
        for row in largest(_scores(values, by), len(values) if keeps else count):
            element, value = (
                tuple(keys[each[row]] for keys, each in zip(labels, places, strict=True)),
                float(values[row]),
            )
            margin = float(
                intervals.rounding(state, values[row : row + 1])[0]
            ) + state.tracker.is_rounded * ROUNDING * abs(value)
            if not keeps or keeps(element):
                yield Ranked(element, value, value - margin, value + margin)

    return list(islice(in_order(), count))


def _may_have_missed(track: int, bound: float, lightest: float, stands_out: bool, is_filtered: bool) -> Fault:
    cause = (
        f"{'the list may lack heavier elements' if stands_out else 'no keys stand out'}: an untracked one can be as "
        f"large as {bound:,.6g}, and a listed one as small as {lightest:,.6g}."
    )
    # On skewed data the cut-off falls about as fast as the list grows, and twice that leaves a margin.
    if stands_out and 2 * bound < _MOST_TIMES_TRACK * lightest:
        enough = track * 2 * bound / lightest
        round_number = 10 ** math.floor(math.log10(enough))
        setting = Setting("track", math.ceil(enough / round_number) * round_number)
        return Fault(cause, Phrase("Count again with {} or more, or give the candidates.", setting))
    if lightest < 0:
        return Fault(cause, Phrase("Give the candidates, or rank with {}.", Setting("by", "size")))
    if is_filtered:
        return Fault(
            cause, Phrase("Give the candidates, or count only the rows that you ask about, with {}.", Setting("where"))
        )
    return Fault(cause, "Give the candidates, or count again with a longer axis and track nearly all the keys.")


def of_candidates(state: State, candidates: Iterable[Rows], count: int, by: str, with_bounds: bool) -> list[Ranked]:
    """The best of some elements by their estimates. Repeats count once, and in a tie the earlier one wins."""
    best: dict[int, tuple[Element, float]] = {}
    pool = 0
    for rows in candidates:
        for part in chunked(len(rows), state.chunk_rows):
            codes = element_codes([each[part] for each in rows.codes])
            firsts, _ = _kernel.factorize([codes])
            with state.lock:
                located = [column[firsts] for column in state.locate(rows, part)]
                estimates = slices.for_estimates(state).gather(located, median=True)
            chosen, pool = largest(_scores(estimates, by), count), pool + len(firsts)
            elements = zip(
                *(column.keys(part.start + firsts[chosen].astype(np.int64)) for column in rows.columns), strict=True
            )
            for code, element, value in zip(
                codes[firsts[chosen]].tolist(), elements, estimates[chosen].tolist(), strict=True
            ):
                best.setdefault(code, (element, value))
            best = dict(sorted(best.items(), key=lambda item: -(abs if by == "size" else float)(item[1][1]))[:count])
    elements_found, values = [element for element, _ in best.values()], np.array([value for _, value in best.values()])
    low, high = np.full(len(best), -np.inf), np.full(len(best), np.inf)
    if with_bounds and best:
        with state.lock:
            low, high = _narrowed(state, _Residual(state), _locate(state, elements_found), values, low, high, pool)
            if state.tracker.limit:
                known = state.tracker.read(np.fromiter(best, np.uint64))
                low, high = np.clip(low, known.low, known.high), np.clip(high, known.low, known.high)
        low, high = np.minimum(low, values), np.maximum(high, values)
    return list(map(Ranked, elements_found, values.tolist(), low.tolist(), high.tolist()))


def as_html(state: State, name: str, facts_before: Mapping[str, object]) -> str:
    """The heaviest tracked keys, whatever their sign. Showing them gives no warning, so the cut-off stands beside."""
    ranked = of_tracked(state, ROWS_SHOWN, "size", with_bounds=False)[0] if state.tracker.limit else []
    is_exact = state.tracker.limit and not state.tracker.is_partial and not state.tracker.cutoff()
    facts = {
        **facts_before,
        "shape": " × ".join(f"{length:,}" for length in state.shape),
        "dtype": state.buffer.dtype.name,
        "total": state.total,
        "noise": intervals.noise(state),
        "worst noise": None if is_exact else intervals.noise(state, quantile=1),
        "cutoff": cutoff(state) if state.tracker.limit else None,
    }
    keys = ", ".join(axis.name or axis._title(axis_index) for axis_index, axis in enumerate(state.axes))
    return html_summary(name, facts, [keys, "estimate"], ((key_text(each.element), each.value) for each in ranked))
