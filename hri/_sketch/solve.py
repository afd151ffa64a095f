"""Reading all the listed elements together: their values, whether those are exact, and their intervals."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hri import _kernel
from hri._input.rows import Rows
from hri._kernel.common import PLAIN, SCHEME
from hri._kernel.hashes import GOLDEN, mix
from hri._sketch import intervals, slices
from hri._sketch.message_passing import (
    FINEST_FRACTION,
    Beliefs,
    Graph,
    Priors,
    Schedule,
    cells_kept,
    first_priors,
    graphs_of,
    in_parts,
    propagate,
    tidied,
)
from hri._sketch.state import FLOAT32, State
from hri._sketch.tracker import Known, element_codes, rows_of
from hri._util.arrays import allocate, blocks, chunked, peak
from hri._util.memory import check_fits
from hri._util.messages import Fault, Phrase, Setting, warn
from hri._util.typing import Bools, Float32s, Float64s, Indices, Uint64s
from hri.axes import Axis

_BYTES_A_ROW, _BYTES_A_KEY, _BYTES_A_LINK, _BYTES_A_CELL = 48, 40, 12, 40
_FEWER_KEYS = "List fewer keys, or use estimate, which needs no memory."
_ROUNDING = 16 * FINEST_FRACTION  # This is a share of the largest cell.
_CLEARLY_NEGATIVE = Fault(
    "some listed keys are clearly negative, so they were solved for with their signs.",
    Phrase("Pass {}, which saves time.", Setting("nonnegative", False)),
)
_MOST_PEELING_ROUNDS = 100
_ALWAYS_POSSIBLE, _LARGEST_COUNTED = 8, 64  # These are numbers of keys in a null vector.
_ACCEPTED_CHANCE = 1e-4
_USUAL_DECOYS, _MOST_DECOYS = 2000, 100_000
# More decoys than both of these allow would make the problem that is measured noticeably harder than the real one.
_KEYS_FOR_A_DECOY, _CELLS_FOR_A_TRIT = 20, 8


class Solved(NamedTuple):
    """The fields of a `Solution`."""

    values: Float64s
    low: Float64s
    high: Float64s
    exact: bool
    unexplained: float | None


def solve(
    state: State, chunks: Iterable[Rows], nonnegative: bool, confidence: float, on_round: Callable[[], object]
) -> Solved:
    """The caller holds the state's lock. `on_round` is called many times, to show progress."""
    tracker = state.tracker
    uses_tracker = bool(tracker.limit) and not tracker.is_partial and intervals.has_sure_margins(state)
    columns, warnings = _located(state, chunks, confidence, with_codes=uses_tracker)
    firsts, ids = _kernel.factorize(columns[: len(state.axes)])
    has_cells = state.have_cells(columns[: len(state.axes)])[firsts]
    if len(firsts) < len(ids) or not has_cells.all():
        columns = [column[firsts[has_cells]] for column in columns]
    del firsts

    def solve_in(cells: State, listed: Sequence[Uint64s], nonnegative: bool) -> Solved:
        return _Solver(cells, listed, confidence, on_round, warnings).solve(nonnegative)

    if uses_tracker:
        known = tracker.read(codes := columns.pop())
        if nonnegative and (known.high < 0).any():
            nonnegative = False
            warnings.append(_CLEARLY_NEGATIVE)
        found = _beside_the_tracked(state, columns, codes, known, partial(solve_in, nonnegative=nonnegative))
        if not nonnegative:
            found = found._replace(unexplained=0.0 if found.exact else None)
    else:
        found = solve_in(state, columns, nonnegative)

    def by_row(by_key: Float64s) -> Float64s:
        if len(by_key) == len(ids):
            return by_key
        spread = np.zeros(len(has_cells))  # A key that an exact axis has not seen is zero.
        spread[has_cells] = by_key
        return spread[ids]

    for warning in dict.fromkeys(warnings):
        if not (found.exact and warning == intervals.PLAIN_SCHEME):
            warn(warning)
    return found._replace(values=by_row(found.values), low=by_row(found.low), high=by_row(found.high))


def _located(
    state: State, chunks: Iterable[Rows], confidence: float, with_codes: bool
) -> tuple[list[Uint64s], list[Fault]]:
    """A located column for each axis, and then the elements' own codes if they are wanted."""
    pieces, warnings, rows = [], [], 0
    for chunk in chunks:
        rows += len(chunk)
        check_fits(f"solving for {rows:,} keys", rows * (_BYTES_A_ROW + 8 * len(state.axes)), _FEWER_KEYS)
        if rows >= 2**30:
            raise ValueError(f"solve takes fewer than 2**30 keys, got {rows:,}. {_FEWER_KEYS}")
        warnings += intervals.warnings(state, chunk, confidence)
        pieces.append(state.locate(chunk, slice(0, len(chunk))))
        if with_codes:
            pieces[-1].append(element_codes([codes[:] for codes in chunk.codes]))
    pieces = pieces or [[np.zeros(0, np.uint64)] * (len(state.axes) + with_codes)]
    return pieces[0] if len(pieces) == 1 else list(map(np.concatenate, zip(*pieces, strict=True))), warnings


def _beside_the_tracked(
    state: State,
    columns: list[Uint64s],
    codes: Uint64s,
    known: Known,
    solve_in: Callable[[State, Sequence[Uint64s]], Solved],
) -> Solved:
    """Take what the tracker has counted out of the cells, and solve only for what is left of the listed elements."""
    tracker = state.tracker
    held_codes = tracker.codes()
    held = tracker.read(held_codes)
    # Rounding leaves traces in the cells, which would hide that a solution is exact.
    is_rounded = tracker.is_rounded or (held.is_exact & (held.low < held.high)).any()
    is_complete = not tracker.cutoff() and held.is_exact.all()
    if is_rounded and not is_complete and (alone := solve_in(state, columns)).exact:
        return alone

    def certain(some: Known) -> Float64s:
        """Beside losses, what is left of an element that was counted only in part could have either sign."""
        return np.where(some.is_exact | (not tracker.has_losses), some.counted, 0)

    taken, taken_of_held = certain(known), certain(held)
    cells = allocate(state.shape, np.int64 if state.holds_integers and not is_rounded else np.float64)
    cells[...] = state.cells
    rest = State(state.axes, cells, None if state.total is None else state.total - float(taken_of_held.sum()))
    rest.caveats = state.caveats
    if len(held_codes):
        located = state.locate(rows_of(state.axes, tracker.elements(held_codes)), slice(0, len(held_codes)))
        has_cells = state.have_cells(located)
        rest.grid.scatter([each[has_cells] for each in located], -taken_of_held[has_cells].astype(cells.dtype), 0, 1)

    is_open = ~known.is_exact
    found = solve_in(rest, [column[is_open] for column in columns])
    values, low, high = taken.copy(), known.low.copy(), known.high.copy()
    for result, part in zip((values, low, high), found[:3], strict=True):
        result[is_open] = np.clip(taken[is_open] + part, known.low[is_open], known.high[is_open])

    unlisted = taken_of_held[~np.isin(held_codes, codes)]
    has_lost_digits = state.holds_integers and is_rounded
    exact = not (unlisted.any() or has_lost_digits) and (found.exact or bool(is_complete))
    share = 0.0 if found.exact or is_complete else found.unexplained
    if exact or share is None or not state.total or state.total < 0:
        return Solved(values, low, high, exact, 0.0 if exact else None)
    unexplained = (share * (rest.total or 0) + unlisted.sum()) / state.total
    return Solved(values, low, high, False, float(np.clip(unexplained, 0, 1)))


class _Solver:
    """It works on distinct, located elements that all have cells. What should be warned of is added to `warnings`."""

    def __init__(
        self,
        state: State,
        columns: Sequence[Uint64s],
        confidence: float,
        on_round: Callable[[], object],
        warnings: list[Fault],
    ) -> None:
        self._state, self._columns, self._confidence, self._warnings = state, columns, confidence, warnings
        self._source = slices.for_estimates(state)
        self._hashed_axes = len(state.hashed)
        self._count = len(columns[0])
        # Elements of one row share many cells, and overshoot together unless they move more slowly.
        damping = 0.9 if self._hashed_axes == 1 else 0.55
        longest_line = max((state.shape[each] // state.axes[each].nonzeros for each in state.hashed), default=0)
        self._schedule = Schedule(damping, together=max(1, longest_line // 4), on_round=on_round)

    def solve(self, nonnegative: bool) -> Solved:
        state = self._state
        if not self._count or not self._hashed_axes:
            return self._read_directly()
        cells = cells_kept(state, self._count)
        size = self._count * (_BYTES_A_KEY + _BYTES_A_LINK * state.cells_an_element) + _BYTES_A_CELL * cells
        check_fits(f"solving for {self._count:,} keys", size, _FEWER_KEYS)
        if cells >= 2**32:
            raise ValueError(f"solve takes a state of fewer than 2**32 cells, got {cells:,}. Fold it first.")

        chosen = _choose_decoys(state, self._columns, self._confidence)
        graph, decoy_graph = graphs_of(self._source, self._columns, chosen.columns)
        if not graph.cells.any():
            zeros = np.zeros(self._count)
            return Solved(zeros, zeros.copy(), zeros.copy(), self._is_exact(graph, zeros, 0), self._unexplained(0))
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

        trial = _calibrate(graph, decoy_graph, chosen, beliefs, self._schedule, nonnegative, self._confidence)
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

    def _with_signs(self) -> Solved:
        self._warnings.append(_CLEARLY_NEGATIVE)
        return self.solve(nonnegative=False)

    def _unexplained(self, listed: float, error: float = 0) -> float | None:
        total = self._state.total
        if total is None or total < 0 or error > total / 20:
            return None
        return min(1.0, max(0.0, 1 - listed / total)) if total else 0.0

    def _is_sound(self, values: Float64s, slack: float) -> bool:
        """Whether the cells can be trusted to the last digit, and the values add up to the total."""
        state = self._state
        if state.leak or state.caveats.difference([FLOAT32]):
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
        return _is_the_only_solution(self._state, self._columns, graph, np.abs(values) > 16 * slack)

    def _count_above(self, slack: float) -> int:
        cells = self._state.cells
        return sum(int(np.count_nonzero(np.abs(cells[block], dtype=float) > slack)) for block in blocks(cells.shape))

    def _exactly(self, values: Float64s, slack: float, nonnegative: bool) -> Solved:
        values[np.abs(values) <= slack / 16] = 0
        return Solved(values, tidied(values - slack, False, nonnegative), values + slack, True, 0.0)

    def _read_directly(self) -> Solved:
        """With no hashed axis, or no keys, there is nothing to solve."""
        values, radii = intervals.of_located(self._state, self._columns, self._confidence)
        exact = self._is_sound(values, float(radii.max(initial=0))) and np.count_nonzero(values) == self._count_above(0)
        unexplained = self._unexplained(values.sum()) if values.min(initial=0) >= 0 else None
        return Solved(values, values - radii, values + radii, bool(exact), 0.0 if exact else unexplained)

    def _estimated(self, priors: Priors, nonnegative: bool, unexplained: float | None) -> Solved:
        """The decoys say that solving does not help here."""
        estimates, radii = intervals.of_located(self._state, self._columns, self._confidence)
        values = tidied(estimates, priors.whole and priors.unit.is_integer(), nonnegative)
        low = np.minimum(values, tidied(estimates - radii, False, nonnegative))
        return Solved(values, low, np.maximum(values, estimates + radii), False, unexplained)

    def _within(
        self, beliefs: Beliefs, radii: Float64s, slack: float, nonnegative: bool, unexplained: float | None
    ) -> Solved:
        whole, unit = beliefs.priors.whole, beliefs.priors.unit
        values, low, high = (np.empty(self._count) for _ in range(3))
        for keys in chunked(self._count):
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
        return Solved(values, low, high, False, unexplained)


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


# Whether values that reproduce every cell are the only ones that could. Others would differ from them by a *null
# vector*: some keys whose index vectors cancel. Those are common with two nonzeros or in short axes, and otherwise far
# too rare to matter.


def _core(graph: Graph) -> Bools:
    """The keys that are left when every key with a cell to itself is taken away, again and again."""
    core = np.ones(len(graph), bool)
    for _ in range(_MOST_PEELING_ROUNDS):
        is_alone, size = graph.encoded(core, signed=False) == 1, core.sum()
        for keys, part in graph:
            core[keys] &= ~is_alone[part].any(axis=0)
        if core.sum() in (0, size):
            break
    return core


def _has_duplicates(graph: Graph, core: Bools) -> bool:
    """Whether two keys have the same index vector, or opposite ones."""
    marks = np.empty(len(graph), np.int64)
    for keys, part in graph:
        mixed = mix(part.astype(np.uint64) + np.uint64(GOLDEN)).view(np.int64)
        marks[keys] = np.abs((mixed * graph.signs.astype(np.int64)[:, None]).sum(axis=0))
    marks = np.sort(marks[core])
    return bool((marks[1:] == marks[:-1]).any())


def _log_choices(count: float, chosen: int) -> float:
    if chosen > count:
        return -math.inf
    return math.lgamma(count + 1) - math.lgamma(chosen + 1) - math.lgamma(count - chosen + 1)


def _log_chance_to_cancel(keys: int, nonzeros: int, length: int) -> float:
    """For so many random index vectors to cancel, all their trits must meet in pairs."""
    pairs = keys * nonzeros // 2
    return math.lgamma(2 * pairs + 1) - math.lgamma(pairs + 1) - pairs * math.log(2 * length)


def _expected_null_vectors(keys: int, present: int, nonzeros: int, length: int) -> float:
    expected = 0.0
    for size in range(2, max(2, min(_LARGEST_COUNTED, length // nonzeros)) + 1):
        ways = _log_choices(keys, size) + size * math.log(2)
        if size > _ALWAYS_POSSIBLE:  # A rival about as sparse as our solution must drop as many keys as it brings.
            ways = min(ways, _log_choices(present, size // 2) + _log_choices(keys, size - size // 2) + size)
        expected += math.exp(min(0, ways + _log_chance_to_cancel(size, nonzeros, length)))
    return expected


def _lines(columns: Sequence[Uint64s], axis_index: int, chosen: Bools) -> tuple[int, int]:
    """How many lines along an axis hold some of the chosen elements, and how many of them the fullest holds."""
    others = [column[chosen] for other, column in enumerate(columns) if other != axis_index]
    if not others:
        return 1, int(chosen.sum())
    sizes = np.bincount(_kernel.factorize(others)[1], minlength=1)
    return len(sizes), int(sizes.max())


def _length_in_use(axis: Axis, codes: Uint64s) -> int:
    used = np.zeros(0, np.uint32)
    for rows in chunked(len(codes), max(axis.length, 2**17) // axis.nonzeros):
        used = np.union1d(used, axis._positions(codes[rows]))
        if len(used) > 0.99 * axis.length:
            break
    return len(used)


def _is_the_only_solution(state: State, columns: Sequence[Uint64s], graph: Graph, present: Bools) -> bool:
    """`present` says which of the distinct, located elements have a value other than zero."""
    core = _core(graph)
    if core.any() and _has_duplicates(graph, core):
        return False
    for axis_index in state.hashed:
        axis = state.axes[axis_index]
        # An unlisted key could pass for a listed one.
        _, fullest = _lines(columns, axis_index, np.ones(len(graph), bool))
        if fullest * math.exp(min(0, _log_chance_to_cancel(2, axis.nonzeros, axis.length))) > 10 * _ACCEPTED_CHANCE:
            return False
        if not core.any():
            continue
        if axis._params[SCHEME] == PLAIN:  # Its index vectors are not random enough for chances to be reckoned.
            return False
        lines, fullest = _lines(columns, axis_index, core)
        _, most_present = _lines(columns, axis_index, core & present)
        length = _length_in_use(axis, columns[axis_index][core])
        if lines * _expected_null_vectors(fullest, most_present, axis.nonzeros, length) > _ACCEPTED_CHANCE:
            return False
    return True


# A solution's error is measured on *decoys*: made-up keys that are planted in copies of the state, and solved for with
# the rest.


@dataclass(frozen=True)
class Decoys:
    """Located `columns` for the decoys of several `copies` in turn. Each is modelled on one of the listed keys."""

    columns: list[Uint64s]
    models: Indices
    copies: int


def _choose_decoys(state: State, listed: Sequence[Uint64s], confidence: float) -> Decoys:
    """Each decoy is a listed element with another key on one hashed axis, so it has the rows that real ones have."""
    count, random = len(listed[0]), np.random.default_rng(0)
    wanted = min(_MOST_DECOYS, max(min(_USUAL_DECOYS, count), math.ceil(20 / (1 - confidence))))
    room = max(count // _KEYS_FOR_A_DECOY, state.cells.size // (_CELLS_FOR_A_TRIT * state.cells_an_element))
    copies = math.ceil(wanted / max(1, room))
    models = random.integers(0, count, wanted // copies * copies)
    columns = [column[models] for column in listed]
    hashed = state.hashed
    changed = random.choice(hashed, len(models))
    if len(hashed) > 1:  # On a second hashed axis, a key that is in use brings its whole column with it.
        for axis_index in hashed:
            columns[axis_index][changed == axis_index] = random.choice(
                listed[axis_index], (changed == axis_index).sum()
            )
        firsts, _ = _kernel.factorize(list(map(np.concatenate, zip(listed, columns, strict=True))))
        changed[firsts[count:] - count] = -1  # These are new elements, and the rest need a probe after all.
    for axis_index in hashed:
        columns[axis_index][changed == axis_index] = state.axes[axis_index]._probes(axis_index, len(models))[
            changed == axis_index
        ]
    return Decoys(columns, models, copies)


def _planted(graph: Graph, decoys: Graph, values: Float64s, copies: int) -> tuple[Graph, Graph]:
    """All the copies side by side, as one graph that ends with the decoys, and the graph of those alone."""
    starts, width = np.arange(copies, dtype=np.uint32) * np.uint32(len(graph.cells)), len(graph.signs)
    own_parts = [part + starts[np.arange(keys.start, keys.stop) % copies] for keys, part in decoys]
    alone = Graph(np.tile(graph.cells, copies), own_parts, graph.signs)
    np.add(alone.cells, alone.encoded(values), out=alone.cells)
    parts = graph.parts
    if copies > 1:  # The copies take turns, so that keys that answer together seldom share a cell.
        every = (np.concatenate(parts, axis=1)[:, :, None] + starts).reshape(width, -1)
        parts = [np.ascontiguousarray(every[:, keys]) for keys in in_parts(every.shape[1], width)]
    return Graph(alone.cells, parts + own_parts, graph.signs), alone


@dataclass(frozen=True)
class Calibration:
    """A key's radius is a factor times its standard deviation, which is taken to be at least about `floor`.

    Keys above `large` have a factor of their own, since people look hardest at those, and they are few.
    """

    floor: float
    factor: float
    large: float
    factor_if_large: float
    beats_the_median: bool

    def radii(self, means: Float64s, variances: Float32s) -> Float64s:
        radii = np.hypot(np.sqrt(variances, dtype=np.float64), self.floor)
        radii *= np.where(np.abs(means) > self.large, self.factor_if_large, self.factor)
        return radii


def _quantile(scores: Float64s, confidence: float) -> float:
    rank = min(len(scores), math.ceil((len(scores) + 1) * confidence))
    return float(np.sort(scores)[rank - 1]) if rank else 0.0


def _calibrate(
    graph: Graph,
    decoy_graph: Graph,
    decoys: Decoys,
    solution: Beliefs,
    schedule: Schedule,
    nonnegative: bool,
    confidence: float,
) -> Calibration:
    from statistics import NormalDist  # It would add a tenth to the time of `import hri`.

    priors, count = solution.priors, len(decoys.models)
    # The values come from the learned prior, as the means are too alike. Heavy ones go where heavy keys are.
    truth = np.empty(count)
    truth[np.argsort(solution.means[decoys.models])] = np.sort(
        priors.draw(count, np.random.default_rng(1), nonnegative)
    )
    planted, alone = _planted(graph, decoy_graph, truth * priors.unit, decoys.copies)
    trial = propagate(planted, priors, replace(schedule, together=schedule.together * decoys.copies))
    means, variances = trial.means[-count:], trial.variances[-count:]

    medians = np.concatenate([np.median(alone.seen(part, alone.cells), axis=1) for _, part in alone]) / priors.unit
    error = float(np.abs(tidied(means, priors.whole, nonnegative) - truth).mean())
    median_error = float(np.abs(tidied(medians, False, nonnegative) - truth).mean())

    floor, large = error / 2 + 0.01, float(np.quantile(np.abs(means), 0.9))
    deviations = np.hypot(np.sqrt(variances), floor)
    scores = np.abs(means - truth) / deviations
    # Decoys follow the learned prior more closely than real keys do, so they may widen an interval, and not narrow it.
    factor = max(NormalDist().inv_cdf((1 + confidence) / 2), _quantile(scores, confidence))
    # The prior pulls values towards the usual ones, and an interval should hold for an unusual key too: one that is
    # present among many absent ones, or heavy among light ones. That is worth most of the median's own width.
    unusual = (truth != 0, np.abs(truth) > np.quantile(np.abs(truth), 0.8))
    affordable = 0.8 * _quantile(np.abs(medians - truth), confidence) / float(deviations.mean())
    factor = max(factor, min(affordable, max(_quantile(scores[group], (1 + confidence) / 2) for group in unusual)))
    factor_if_large = max(factor, _quantile(scores[np.abs(means) > large], confidence))
    return Calibration(floor, factor, large, factor_if_large, beats_the_median=error <= median_error)
