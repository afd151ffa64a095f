"""Solving a state's cells for some distinct elements: their values, whether those are exact, and their intervals."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hri._sketch import intervals, refine, slices
from hri._sketch.decoys import FEWEST_DECOYS, calibrate, choose_decoys
from hri._sketch.message_passing import (
    FINEST_FRACTION,
    Beliefs,
    Graph,
    Schedule,
    are_whole,
    cells_kept,
    first_priors,
    graphs_of,
    propagate,
    tidied,
)
from hri._sketch.state import FLOAT32, State
from hri._sketch.uniqueness import is_the_only_solution, leave_cells_to_spare
from hri._util.arrays import blocks, chunked, largest, peak
from hri._util.memory import check_fits
from hri._util.messages import Fault, Phrase, Setting
from hri._util.typing import Bools, Float64s, Indices, Uint64s

FEWER_KEYS = "List fewer keys, or use estimate, which needs no memory."
CLEARLY_NEGATIVE = Fault(
    "some listed keys are clearly negative, so they were solved for with their signs.",
    Phrase("Pass {}, which saves time.", Setting("nonnegative", False)),
)
_BYTES_A_KEY, _BYTES_A_LINK, _BYTES_A_CELL = 40, 12, 40
# These four are shares of the largest cell.
_RESOLUTION = 16 * FINEST_FRACTION  # Message passing tells no finer amounts apart, unless they are whole.
_BLURRED = 2.0**-26  # Values below this keep too few digits, and are solved for again in a finer layer.
_NEXT_LAYER = 2.0**-18  # That layer's cells are cut off here.
_NEARLY_FITS = 2.0**-20
_MOST_LAYERS = 6
_MOST_SUSPECTS = 100
_SHARP = 1e-5  # Rounding may move an exact value by this share at most.
_SAFE_EXPONENT, _RESCALING = 800, 2.0**128  # Cells beyond two to that power, or its inverse, are scaled by this.


class Solved(NamedTuple):
    """The fields of a `Solution`."""

    values: Float64s
    low: Float64s
    high: Float64s
    exact: bool
    unexplained: float | None


class Options(NamedTuple):
    """`on_round` is called many times, to show progress. What should be warned of is added to `warnings`."""

    confidence: float
    on_round: Callable[[], object]
    warnings: list[Fault]


def solve_cells(
    state: State, columns: Sequence[Uint64s], traces: Float64s | float, nonnegative: bool, options: Options
) -> Solved:
    """The elements are distinct and located, and all have cells. `traces` is an error that the cells do not show."""

    def solved(nonnegative: bool) -> tuple[Solved, bool]:
        solver = _Solver(state, columns, nonnegative, options)
        found = solver.solve()
        with np.errstate(over="ignore"):
            np.subtract(found.low, traces, out=found.low)
            np.add(found.high, traces, out=found.high)
        return found, solver.suspects_negatives

    if not nonnegative:
        return solved(nonnegative=False)[0]
    must_be_signed = bool(state.hashed) and (state.total or 0) < -float(np.sum(traces)) - _rounding_of_the_total(state)
    if not must_be_signed:
        found, suspects_negatives = solved(nonnegative=True)
        if not state.hashed:
            return found
        if found.exact and (found.high < 0).any():
            options.warnings.append(CLEARLY_NEGATIVE)
            return found
        if found.exact or not suspects_negatives:
            return _without_negatives(found)
    signed, _ = solved(nonnegative=False)
    if (
        must_be_signed
        or _are_many_negative(signed, options.confidence)
        or (not signed.exact and _is_one_negative(state, columns, found, signed, traces))
    ):
        options.warnings.append(CLEARLY_NEGATIVE)
        return signed
    return _without_negatives(signed if signed.exact else found)


def _rounding_of_the_total(state: State) -> float:
    return 0 if state.holds_integers else refine.LAST_DIGIT * peak(state.cells)


def _without_negatives(found: Solved) -> Solved:
    for each in found[:3]:
        np.maximum(each, 0, out=each)
    return found


def _are_many_negative(signed: Solved, confidence: float) -> bool:
    """Whether more intervals lie below zero than would miss by chance."""
    below = np.count_nonzero(signed.high < 0)
    by_chance = np.count_nonzero(signed.low <= 0) * (1 - confidence) / 2
    return bool(below > (0 if signed.exact else by_chance + 4 * math.sqrt(by_chance) + 4))


def _left_over(state: State, columns: Sequence[Uint64s], values: Float64s) -> State:
    """A quarter of what the values leave of the cells. That has room for differences of the largest floats."""
    rest = State(state.axes, np.divide(slices.for_estimates(state).cells, 4, dtype=np.float64), None)
    for keys in chunked(len(values), state.chunk_rows):
        rest.grid.scatter([column[keys] for column in columns], -values[keys] / 4, 0, 1)
    return rest


def _is_one_negative(
    state: State, columns: Sequence[Uint64s], found: Solved, signed: Solved, traces: Float64s | float
) -> bool:
    """Whether some key's cells lack more than noise explains, once the values `found` without signs are taken out.

    A signed solution alone is no evidence: keys that share most of their cells can trade any amount.
    """
    rest = _left_over(state, columns, np.maximum(found.values, 0))
    parts = chunked(len(found.values), state.chunk_rows)
    readings = np.concatenate([rest.gather([column[keys] for column in columns], median=True) for keys in parts])
    readings += (np.maximum(found.high, 0) + traces) / 4

    def lack_too_much(keys: Indices, noise: State) -> bool:
        keys = keys[largest(-readings[keys], _MOST_SUSPECTS)]
        margins = intervals.margins(noise, noise, [column[keys] for column in columns], readings[keys], len(readings))
        return bool((readings[keys] + margins < 0).any())

    if intervals.has_sure_margins(state) and lack_too_much(np.flatnonzero(readings < 0), rest):
        return True
    # Negative keys are themselves much of that noise. But with few cells to a key, unlisted ones can pass for them.
    far_below = np.flatnonzero((readings < 0) & (signed.high < 0) & (signed.high / 2 < signed.low / 3))
    if len(state.hashed) > 1 and len(far_below):  # Elements of heavy lines trade amounts, so the cells must agree too.
        estimates = slices.for_estimates(state).gather([column[far_below] for column in columns], median=True)
        far_below = far_below[estimates < signed.high[far_below] / 2]
    if state.cells_an_element < 6 or not len(far_below):
        return False
    return lack_too_much(far_below, _left_over(state, columns, signed.values))


def _look_negative(graph: Graph, values: Float64s, resolution: float) -> bool:
    """Whether the cells would take some of these values below zero: one by far, or many by a little."""
    residual = graph.cells - graph.encoded(values)
    readings = values + graph.middles(residual)[1]
    usual = float(np.median(np.abs(residual[:: 1 + len(residual) // 2**14]))) + resolution
    return bool(readings.min() < -5 * usual or np.mean(readings < -usual / 2) > 0.005)


def _unresolved(graph: Graph, beliefs: Beliefs) -> float:
    """How much is left in the cells that is finer than the prior's least value, in the prior's unit.

    It passes for unlisted keys, but may be that of listed ones, and no decoy is fine enough to show it.
    """
    priors = beliefs.priors
    if priors.whole:
        return 0.0
    left = np.abs(graph.cells / priors.unit - graph.encoded(beliefs.means))
    return float(np.quantile(left * (left < priors.values[0, 1]), 0.95))


class _Solver:
    """One attempt, with or without signs. With `nonnegative`, it notes whether it `suspects_negatives` even so."""

    def __init__(
        self, state: State, columns: Sequence[Uint64s], nonnegative: bool, options: Options, layer: int = 1
    ) -> None:
        self._state, self._columns, self._nonnegative, self._options = state, columns, nonnegative, options
        self._layer, self._count = layer, len(columns[0])
        self._largest = peak(state.cells)
        # Elements of one row share many cells, and overshoot together unless they move more slowly.
        damping = 0.9 if len(state.hashed) == 1 else 0.55
        longest_line = max((state.shape[each] // state.axes[each].nonzeros for each in state.hashed), default=0)
        self._schedule = Schedule(damping, together=max(1, longest_line // 4), on_round=options.on_round)
        self.suspects_negatives = False

    def solve(self) -> Solved:
        state = self._state
        exponent = math.frexp(self._largest)[1]
        if abs(exponent) > _SAFE_EXPONENT:
            return self._rescaled(1 / _RESCALING if exponent > 0 else _RESCALING)
        if not self._count or not state.hashed:
            return self._read_directly()
        cells = cells_kept(state, self._count)
        size = self._count * (_BYTES_A_KEY + _BYTES_A_LINK * state.cells_an_element) + _BYTES_A_CELL * cells
        check_fits(f"solving for {self._count:,} keys", size, FEWER_KEYS)
        if cells >= 2**32:
            raise ValueError(f"solve takes a state of fewer than 2**32 cells, got {cells:,}. Fold it first.")
        return self._solve_graph()

    def _solve_graph(self) -> Solved:
        state, nonnegative, confidence = self._state, self._nonnegative, self._options.confidence
        chosen = choose_decoys(state, self._columns, confidence)
        graph, decoy_graph = graphs_of(slices.for_estimates(state), self._columns, chosen.columns)
        self._has_whole_cells = are_whole(graph.cells)
        self._is_rounded = not self._has_whole_cells or self._largest >= 2**53
        if found := self._accepted(graph, refine.as_they_are(graph, self._estimates())):
            return found
        if not graph.cells.any() or self._layer > _MOST_LAYERS:
            return self._estimated(None)._replace(unexplained=self._unexplained(0))

        beliefs = propagate(graph, first_priors(graph, nonnegative), self._schedule)
        priors = beliefs.priors
        values = tidied(beliefs.means, priors.whole, nonnegative) * priors.unit
        resolution = 0.0 if priors.whole and not self._is_rounded else _RESOLUTION * peak(graph.cells)
        nearly_fits = peak(graph.cells - graph.encoded(values)) <= _NEARLY_FITS * peak(graph.cells)
        if nearly_fits and (found := self._refined(graph, values, np.abs(values) > resolution, priors.whole)):
            return found
        self.suspects_negatives = nonnegative and _look_negative(graph, values, resolution)
        del values  # The trial is where memory peaks.

        trial = None
        if len(chosen.models) >= FEWEST_DECOYS:
            trial = calibrate(graph, decoy_graph, chosen, beliefs, self._schedule, nonnegative, confidence)
        if trial and trial.beats_the_median:
            radii = trial.radii(beliefs.means, beliefs.variances)
            found = self._within(beliefs, np.maximum(radii, _unresolved(graph, beliefs), out=radii), resolution)
        else:
            found = self._estimated(beliefs.means * priors.unit)
        if resolution and self._solve_finer(graph, found) and nearly_fits:
            is_present = (found.low > 0) | (found.high < 0)
            if refined := self._refined(graph, found.values, is_present, has_step=True):
                return refined
        self._heed_agreeing_cells(graph, found, is_crowded=priors.whole and not resolution)
        spread = math.sqrt(beliefs.variance_of_the_sum)
        return found._replace(unexplained=self._unexplained(beliefs.listed_sum * priors.unit, spread * priors.unit))

    def _estimates(self) -> Float64s:
        source = slices.for_estimates(self._state)
        parts = chunked(self._count, source.chunk_rows)
        return np.concatenate([source.gather([column[keys] for column in self._columns], True) for keys in parts])

    def _unexplained(self, listed: float, error: float = 0) -> float | None:
        total = self._state.total
        if total is None or total < 0 or error > total / 20 or (self._state.hashed and not self._nonnegative):
            return None
        return min(1.0, max(0.0, 1 - listed / total)) if total else 0.0

    # Other scales

    def _solve_other(self, state: State, columns: Sequence[Uint64s], layer: int) -> Solved:
        other = _Solver(state, columns, self._nonnegative, self._options, layer)
        found = other.solve()
        self.suspects_negatives |= other.suspects_negatives
        return found

    def _rescaled(self, factor: float) -> Solved:
        """Sums of these cells could overflow, or their fractions vanish. A power of two changes no digit."""
        state = self._state
        scaled = State(state.axes, state.cells * factor, None if state.total is None else state.total * factor)
        scaled.caveats, scaled.leak = state.caveats, slices.scaled_leak(state, factor)
        found, most = self._solve_other(scaled, self._columns, self._layer), np.finfo(float).max
        with np.errstate(over="ignore"):
            values, low, high = (each / factor for each in found[:3])
        values = values.clip(-most, most)
        if np.array_equal(scaled.cells / factor, state.cells):
            return found._replace(values=values, low=np.minimum(low, values), high=np.maximum(high, values))
        lost = np.finfo(float).tiny / factor  # Cells that are smaller than this have lost digits.
        values = np.where(np.abs(values) < lost, self._estimates(), values)
        return Solved(values, np.minimum(low, values) - lost, np.maximum(high, values) + lost, False, found.unexplained)

    def _solve_finer(self, graph: Graph, found: Solved) -> bool:
        """Improve the values that are too small to be seen beside the largest cell, and say whether there are any.

        They are solved for in cells that are cut off far below it, where large values pass for unlisted keys.
        """
        state, sizes = self._state, np.abs(graph.cells)
        biggest = float(sizes.max())
        if not (graph.over_cells(np.add, (sizes > 0) & (sizes < _BLURRED * biggest)) > 1).any():
            return False
        top = sizes[sizes <= _NEXT_LAYER * biggest].max()  # A cell's own size keeps any step that they all share.
        keys = np.flatnonzero(graph.over_cells(np.add, sizes <= top) >= max(2, len(graph.signs) // 4))
        cut_off = State(state.axes, slices.for_estimates(state).cells.astype(float).clip(-top, top), None)
        cut_off.caveats = state.caveats
        columns = [column[keys] for column in self._columns]
        finer = self._solve_other(cut_off, columns, self._layer + 1)
        leaked = slices.leaked_radii(state, columns, self._options.confidence)
        low, high = finer.low - leaked, finer.high + leaked
        widths = found.high[keys] - found.low[keys]
        is_better = (high - low <= widths) & (np.abs(finer.values - found.values[keys]) <= widths + _BLURRED * biggest)
        for result, better in zip(found[:3], (finer.values, low, high), strict=True):
            result[keys[is_better]] = better[is_better]
        return True

    # Values that reproduce the cells

    def _refined(self, graph: Graph, values: Float64s, is_present: Bools, has_step: bool) -> Solved | None:
        """Multiples of a step are right or far off, so what they leave of the cells can only be rounding."""
        if self._state.leak:
            return None
        values = values * is_present
        if has_step and (found := self._accepted(graph, refine.by_medians(graph, values, refine.MOST_ROUNDING))):
            return found
        for free in (np.ones(self._count, bool), is_present):
            if leave_cells_to_spare(self._state, self._columns, free):
                return self._accepted(graph, refine.by_least_squares(graph, values, free, self._options.on_round))
        return None

    def _accepted(self, graph: Graph, fit: refine.Fit | None) -> Solved | None:
        """The solution, if the fit leaves no cell out and has no rival. It is exact unless rounding blurs it."""
        state = self._state
        if fit is None or state.leak or self._cells_in_use() > np.count_nonzero(graph.cells):
            return None
        values, radii = tidied(fit.values, self._has_whole_cells, False), fit.radii
        if self._is_rounded:
            radii = radii + np.abs(values - fit.values)
        elif (graph.encoded(values) != graph.cells).any():
            return None
        else:
            radii = np.zeros(self._count)
        if not is_the_only_solution(state, self._columns, graph, values != 0):
            return None
        sizes = np.abs(values)
        is_sharp = (radii <= _SHARP * np.maximum(sizes, sizes[sizes > 0].min(initial=np.inf))).all()
        exact = bool(is_sharp and self._is_sound(values))
        if FLOAT32 in state.caveats and not exact:
            radii = radii + self._rounding(graph.over_cells(np.minimum, np.abs(graph.cells)))
        radii = radii + self._rounding(values)
        unexplained = 0.0 if exact else self._unexplained(values.sum())
        found = Solved(values, values - radii, values + radii, exact, unexplained)
        if self._is_rounded:  # An agreeing cell holds a value to its last digit.
            lower, upper = graph.middles(graph.cells)
            np.copyto(values, lower + 0.0, where=(lower == upper) & (np.abs(lower - values) <= fit.radii))
        self.suspects_negatives |= bool((found.high < 0).any())
        return found

    def _rounding(self, values: Float64s) -> Float64s:
        """All of an element's cells may be rounded alike, and then nothing shows it."""
        return intervals.rounding(self._state, values) + self._is_rounded * refine.MOST_ROUNDING * np.abs(values)

    def _is_sound(self, values: Float64s) -> bool:
        """Whether the cells can be trusted to the last digit, and the values add up to the total."""
        state = self._state
        if state.leak or state.caveats.difference([FLOAT32]) or (state.holds_integers and self._largest >= 2**53):
            return False
        share = refine.MOST_ROUNDING if self._is_rounded and FLOAT32 not in state.caveats else 2**-44
        return state.total is None or abs(values.sum() - state.total) <= share * np.abs(values).sum()

    def _cells_in_use(self) -> int:
        cells = self._state.cells
        return sum(int(np.count_nonzero(cells[block])) for block in blocks(cells.shape))

    def _read_directly(self) -> Solved:
        """With no hashed axis, or no keys, there is nothing to solve."""
        values, radii = intervals.of_located(self._state, self._columns, self._options.confidence)
        self._is_rounded = not are_whole(values) or self._largest >= 2**53
        radii += self._is_rounded * refine.MOST_ROUNDING * np.abs(values)
        exact = self._is_sound(values) and np.count_nonzero(values) == self._cells_in_use()
        unexplained = self._unexplained(values.sum()) if values.min(initial=0) >= 0 else None
        return Solved(values, values - radii, values + radii, bool(exact), 0.0 if exact else unexplained)

    # Values that do not

    def _estimated(self, beliefs: Float64s | None) -> Solved:
        """Solving does not help here. An estimate between two whole numbers goes to the one nearer to its belief."""
        estimates, radii = intervals.at_bounded_cost(self._state, self._columns, self._options.confidence)
        radii += self._is_rounded * refine.MOST_ROUNDING * np.abs(estimates)
        values = estimates
        if self._has_whole_cells and beliefs is not None:
            values = np.clip(np.rint(beliefs), np.floor(estimates), np.ceil(estimates))
        values = tidied(values, False, self._nonnegative)
        return Solved(values, np.minimum(values, estimates - radii), np.maximum(values, estimates + radii), False, None)

    def _within(self, beliefs: Beliefs, radii: Float64s, resolution: float) -> Solved:
        state, whole, unit = self._state, beliefs.priors.whole, beliefs.priors.unit
        values, low, high = (np.empty(self._count) for _ in range(3))
        for keys in chunked(self._count):
            means, radius = beliefs.means[keys], radii[keys]
            if state.leak:  # What leaked into a slice looks like listed keys' own weight, so it stays.
                part = [column[keys] for column in self._columns]
                radius = np.hypot(radius, intervals.at_bounded_cost(state, part, self._options.confidence)[1] / unit)
            best, least, most = tidied(means, whole, self._nonnegative), means - radius, means + radius
            if whole and not state.leak:
                least, most = np.rint(least), np.rint(most)
            slack = resolution + self._rounding(best * unit)
            values[keys] = tidied(best * unit, self._has_whole_cells, False)
            low[keys] = np.minimum(values[keys], np.minimum(best, least) * unit - slack)
            high[keys] = np.maximum(values[keys], np.maximum(best, most) * unit + slack)
        return Solved(values, low, high, False, None)

    def _heed_agreeing_cells(self, graph: Graph, found: Solved, is_crowded: bool) -> None:
        """Cells that hold just the same amount have their key to themselves, which no prior knows better.

        Two are enough, unless the values are `is_crowded` whole numbers, which agree by chance. Then most must agree.
        """
        width = len(graph.signs)
        for keys, part in graph:
            seen = graph.seen(part, graph.cells)
            middle = seen[:, width // 2] + 0.0
            if is_crowded:
                agree = np.count_nonzero(seen == middle[:, None], axis=1) > width // 2
            else:
                agree = seen[:, width // 2 - 1] == middle
            if self._nonnegative:
                agree &= middle >= 0
            np.copyto(found.values[keys], middle, where=agree)
        slack = self._rounding(found.values)
        np.minimum(found.low, found.values - slack, out=found.low)
        np.maximum(found.high, found.values + slack, out=found.high)
