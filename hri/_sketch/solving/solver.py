"""From the listed elements to their values and intervals."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hri import _kernel
from hri._hashing.axis import HashedAxis
from hri._ingest.elements import Elements
from hri._kernel.dtypes import Float64s, Indices, Uint64s
from hri._sketch import caveats, intervals, leakage
from hri._sketch.solving import certainty, decoys
from hri._sketch.solving.graph import Graph, cells_kept, graphs_of
from hri._sketch.solving.passing import Beliefs, Schedule, propagate
from hri._sketch.solving.priors import FINEST_FRACTION, Priors, first_priors, tidied
from hri._sketch.state import State
from hri._util.arrays import blocks, largest, peak, steps
from hri._util.memory import check_fits
from hri._util.problems import Phrase, Problem, Setting, warn
from hri._util.summaries import ROWS_SHOWN, summary

_BYTES_A_ROW, _BYTES_A_KEY, _BYTES_A_LINK, _BYTES_A_CELL = 48, 40, 12, 40
_FEWER_KEYS = "List fewer keys, or use estimate, which needs no memory."
_ROUNDING = 16 * FINEST_FRACTION  # This is a share of the largest cell.
_CLEARLY_NEGATIVE = Problem(
    "some listed keys are clearly negative, so they were solved for with their signs.",
    Phrase("Pass {}, which saves time.", Setting("nonnegative", False)),
)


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
        return summary("Solution", facts | {"unexplained": unexplained}, ["place", "value", "low", "high"], rows)


def solve(
    state: State, chunks: Iterable[Elements], nonnegative: bool, confidence: float, on_round: Callable[[], object]
) -> Solution:
    """The caller holds the state's lock. `on_round` is called many times, to show progress."""
    columns, doubts = _located(state, chunks, confidence)
    firsts, ids = _kernel.factorize(columns)
    has_cells = state.have_cells(columns)[firsts]
    if len(firsts) < len(ids) or not has_cells.all():
        columns = [column[firsts[has_cells]] for column in columns]
    del firsts
    found = _Solver(state, columns, confidence, on_round, doubts).solve(nonnegative)

    def by_row(by_key: Float64s) -> Float64s:
        if len(by_key) == len(ids):
            return by_key
        spread = np.zeros(len(has_cells))  # A key that an exact axis has not seen is zero.
        spread[has_cells] = by_key
        return spread[ids]

    for doubt in dict.fromkeys(doubts):
        if not (found.exact and doubt == caveats.PLAIN_SCHEME):
            warn(doubt)
    return replace(found, values=by_row(found.values), low=by_row(found.low), high=by_row(found.high))


def _located(state: State, chunks: Iterable[Elements], confidence: float) -> tuple[list[Uint64s], list[Problem]]:
    pieces, doubts, rows = [], [], 0
    for elements in chunks:
        rows += len(elements)
        check_fits(f"solving for {rows:,} keys", rows * (_BYTES_A_ROW + 8 * len(state.axes)), _FEWER_KEYS)
        if rows >= 2**30:
            raise ValueError(f"solve takes fewer than 2**30 keys, got {rows:,}. {_FEWER_KEYS}")
        doubts += intervals.doubts(state, elements, confidence)
        pieces.append(state.locate_all(elements, slice(0, len(elements))))
    pieces = pieces or [[np.zeros(0, np.uint64)] * len(state.axes)]
    return pieces[0] if len(pieces) == 1 else list(map(np.concatenate, zip(*pieces, strict=True))), doubts


class _Solver:
    """It works on distinct, located elements that all have cells. What should be warned of is added to `doubts`."""

    def __init__(
        self,
        state: State,
        columns: Sequence[Uint64s],
        confidence: float,
        on_round: Callable[[], object],
        doubts: list[Problem],
    ) -> None:
        self._state, self._columns, self._confidence, self._doubts = state, columns, confidence, doubts
        self._source = leakage.for_estimates(state)
        self._hashed_axes = sum(isinstance(axis, HashedAxis) for axis in state.axes)
        self._count = len(columns[0])
        # Elements of one row share many cells, and overshoot together unless they move more slowly.
        damping = 0.9 if self._hashed_axes == 1 else 0.55
        longest_line = max(axis.length // axis.nonzeros if isinstance(axis, HashedAxis) else 0 for axis in state.axes)
        self._schedule = Schedule(damping, together=max(1, longest_line // 4), on_round=on_round)

    def solve(self, nonnegative: bool) -> Solution:
        state = self._state
        if not self._count or not self._hashed_axes:
            return self._read_directly()
        cells = cells_kept(state, self._count)
        size = self._count * (_BYTES_A_KEY + _BYTES_A_LINK * state.cells_an_element) + _BYTES_A_CELL * cells
        check_fits(f"solving for {self._count:,} keys", size, _FEWER_KEYS)
        if cells >= 2**32:
            raise ValueError(f"solve takes a state of fewer than 2**32 cells, got {cells:,}. Fold it first.")

        chosen = decoys.choose(state, self._columns, self._confidence)
        graph, decoy_graph = graphs_of(self._source, self._columns, chosen.columns)
        if not graph.cells.any():
            zeros = np.zeros(self._count)
            return Solution(zeros, zeros.copy(), zeros.copy(), self._is_exact(graph, zeros, 0), self._unexplained(0))
        if nonnegative and (state.total or 0) < 0:
            return self._with_signs()
        beliefs = propagate(graph, first_priors(graph, nonnegative), self._schedule)
        priors = beliefs.priors
        values = tidied(beliefs.means, priors.whole, nonnegative) * priors.unit
        is_rounded = not (priors.whole and priors.unit.is_integer())
        slack = _ROUNDING * peak(graph.cells) if is_rounded else 0.0
        if self._is_exact(graph, values, slack):
            return self._exactly(values, 16 * slack, nonnegative)
        if nonnegative and self._any_is_negative(_lacking(graph, values)[:100]):
            return self._with_signs()
        del values  # The trial is where memory peaks.

        trial = decoys.calibrate(graph, decoy_graph, chosen, beliefs, self._schedule, nonnegative, self._confidence)
        del graph
        unexplained = None
        if nonnegative:
            spread = math.sqrt(beliefs.variance_of_the_sum)
            unexplained = self._unexplained(beliefs.listed_sum * priors.unit, spread * priors.unit)
        if not trial.beats_the_median:
            return self._estimated(priors, nonnegative, unexplained)
        radii = trial.radii(beliefs.means, beliefs.variances)
        return self._within(beliefs, radii, slack, nonnegative, unexplained)

    def _any_is_negative(self, keys: Indices) -> bool:
        if not len(keys):
            return False
        estimates, radii = intervals.of_located(self._state, [column[keys] for column in self._columns], 0.99)
        return bool((estimates + radii < 0).any())

    def _with_signs(self) -> Solution:
        self._doubts.append(_CLEARLY_NEGATIVE)
        return self.solve(nonnegative=False)

    def _unexplained(self, listed: float, error: float = 0) -> float | None:
        total = self._state.total
        if total is None or total < 0 or error > total / 20:
            return None
        return min(1.0, max(0.0, 1 - listed / total)) if total else 0.0

    def _is_sound(self, values: Float64s, slack: float) -> bool:
        """Whether the cells can be trusted to the last digit, and the values add up to the total."""
        state = self._state
        if state.leak or state.caveats.difference([caveats.FLOAT32]):
            return False
        if state.holds_integers and peak(state.cells) >= 2**53:
            return False
        allowed = slack * math.sqrt(self._count) + abs(state.total or 0) * 2**-40
        return state.total is None or abs(values.sum() - state.total) <= allowed

    def _is_exact(self, graph: Graph, values: Float64s, slack: float) -> bool:
        if not self._is_sound(values, slack):
            return False
        residual = graph.encoded(values)
        residual -= graph.cells
        if peak(residual) > slack:
            return False
        if len(graph.cells) < self._state.cells.size and self._count_above(slack) > (np.abs(graph.cells) > slack).sum():
            return False  # A cell that was left out of the graph holds something.
        return certainty.is_the_only_solution(self._state, self._columns, graph, np.abs(values) > 16 * slack)

    def _count_above(self, slack: float) -> int:
        cells = self._state.cells
        return sum(int(np.count_nonzero(np.abs(cells[block], dtype=float) > slack)) for block in blocks(cells.shape))

    def _exactly(self, values: Float64s, slack: float, nonnegative: bool) -> Solution:
        values[np.abs(values) <= slack / 16] = 0
        return Solution(values, tidied(values - slack, False, nonnegative), values + slack, True, 0.0)

    def _read_directly(self) -> Solution:
        """With no hashed axis, or no keys, there is nothing to solve."""
        values, radii = intervals.of_located(self._state, self._columns, self._confidence)
        exact = self._is_sound(values, float(radii.max(initial=0))) and np.count_nonzero(values) == self._count_above(0)
        unexplained = self._unexplained(values.sum()) if values.min(initial=0) >= 0 else None
        return Solution(values, values - radii, values + radii, bool(exact), 0.0 if exact else unexplained)

    def _estimated(self, priors: Priors, nonnegative: bool, unexplained: float | None) -> Solution:
        """The decoys say that solving does not help here."""
        estimates, radii = intervals.of_located(self._state, self._columns, self._confidence)
        values = tidied(estimates, priors.whole and priors.unit.is_integer(), nonnegative)
        low = np.minimum(values, tidied(estimates - radii, False, nonnegative))
        return Solution(values, low, np.maximum(values, estimates + radii), False, unexplained)

    def _within(
        self, beliefs: Beliefs, radii: Float64s, slack: float, nonnegative: bool, unexplained: float | None
    ) -> Solution:
        whole, unit = beliefs.priors.whole, beliefs.priors.unit
        values, low, high = (np.empty(self._count) for _ in range(3))
        for keys in steps(self._count):
            means = beliefs.means[keys]
            radius = radii[keys]
            if self._state.leak:  # What leaked into a slice looks like listed keys' own weight, so it stays.
                _, leaked = intervals.of_located(self._state, [each[keys] for each in self._columns], self._confidence)
                radius = np.hypot(radius, leaked / unit)
            best, least, most = tidied(means, whole, nonnegative), means - radius, means + radius
            if whole and not self._state.leak:
                least, most = np.rint(least), np.rint(most)
            values[keys] = best * unit
            low[keys] = tidied(np.minimum(best, least) * unit - slack, False, nonnegative)
            high[keys] = np.maximum(best, most) * unit + slack
        return Solution(values, low, high, False, unexplained)


def _lacking(graph: Graph, values: Float64s) -> Indices:
    """The keys whose cells all lack about the same, large amount. With few cells that could be chance."""
    found = [np.zeros(0, np.int64)]
    if len(graph.signs) >= 6:
        residual = graph.cells - graph.encoded(values)
        large = 5 * np.median(np.abs(residual)) + np.abs(residual).mean()
        for keys, part in graph:
            suspects = np.flatnonzero(residual[part[0]] * graph.signs[0] < -large)
            seen = graph.seen(part[:, suspects], residual)
            found.append(keys.start + suspects[(seen[:, -1] < -large) & (seen[:, 0] > 1.1 * seen[:, -1])])
    return np.concatenate(found)
