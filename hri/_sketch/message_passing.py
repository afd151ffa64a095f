"""Belief propagation on the graph of elements and their cells, which learns its priors by expectation maximisation.

`docs/algorithms.md` explains the method.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from hri import _kernel
from hri._kernel.common import BELIEF_CELL, signs
from hri._kernel.hashes import mix
from hri._sketch.state import State
from hri._util.arrays import chunked, peak
from hri._util.typing import Array, Float32s, Float64s, Uint32s, Uint64s

_OTHER_CELLS = 2**12  # So many cells that no listed key has are enough to show what unlisted ones leave.
_LINKS_IN_A_PART = 125_000  # With a power of two, the rows of a part would fight over the same lines of the cache.
_WIDEST_RANGE = 2.0**50  # The square of a larger value would not fit a float32.
FINEST_FRACTION = 2.0**-36  # Rounding leaves less than this share of the largest cell.
_POINT = 1e-4  # This is the variance of a component that stands for one value.
_LEAST_SHARE = 1e-9  # No component is ever ruled out.
_MOST_HASTE = 16
_LONGEST_LEAP = 0.25  # This is in the logarithm of a share. Messages lag behind the prior, so more would overshoot.
_FINEST_FRACTIONAL_VALUE = 1 / 256  # This is a share of the typical one.
_FEWEST_ROUNDS, _MOST_ROUNDS = 14, 300
_ROUNDS_COMPARED, _LEAST_PROGRESS = 3, 0.012  # It stops when so many rounds cut the doubt by less than this share.
_SETBACK = 1.25
_SURE_OF_A_WHOLE_NUMBER = 1e-3  # This is a variance.


@dataclass(frozen=True)
class Graph:
    """Each of `parts` has a column for each of some elements, and in it a number into `cells` for each of `signs`."""

    cells: Float64s
    parts: list[Uint32s]
    signs: Float32s

    def __len__(self) -> int:
        return sum(part.shape[1] for part in self.parts)

    def __iter__(self) -> Iterator[tuple[slice, Uint32s]]:
        """Each part, after the numbers of its elements."""
        first = 0
        for part in self.parts:
            yield slice(first, first + part.shape[1]), part
            first += part.shape[1]

    def seen(self, part: Uint32s, cells: Array) -> Float64s:
        """A row for each element of a part, with its signed cells in order of value."""
        return np.sort(cells[part.T] * self.signs, axis=1)

    def middles(self, cells: Array) -> Float64s:
        """For each element, the two signed cells whose mean is its median. The lower ones come first."""
        middle = len(self.signs) // 2
        return np.concatenate([self.seen(part, cells)[:, middle - 1 : middle + 1].copy() for part in self.parts]).T

    def over_cells(self, reduction: np.ufunc, cells: Array) -> Array:
        """For each element, the sum, the least or the largest of its cells, without their signs."""
        return np.concatenate([reduction.reduce(cells[part], axis=0) for part in self.parts])

    def decoded(self, cells: Float64s) -> Float64s:
        """For each element, the sum of its signed cells. This is the transpose of `encoded`."""
        return np.concatenate([np.einsum("i,ij->j", self.signs, cells[part]) for part in self.parts])

    def encoded(self, values: Array, signed: bool = True) -> Float64s:
        """The cells that these values would give."""
        trits = self.signs if signed else np.ones(len(self.signs))
        sums = np.zeros(len(self.cells))
        for keys, part in self:
            np.add.at(sums, part.ravel(), np.multiply.outer(trits, values[keys], dtype=float).ravel())
        return sums


def in_parts(elements: int, width: int) -> Iterator[slice]:
    return chunked(elements, max(1, _LINKS_IN_A_PART // width))


def cells_kept(state: State, elements: int) -> int:
    """At most how many cells a graph has. Where the elements touch few of them, the rest are left out."""
    needed = elements * state.cells_an_element + _OTHER_CELLS
    return needed if 8 * needed < state.cells.size else state.cells.size


def graphs_of(state: State, *groups: Sequence[Uint64s]) -> list[Graph]:
    """A graph for each group of located columns. They all have the same cells."""
    cells, counts = state.cells, [len(columns[0]) for columns in groups]
    trits = reduce(np.multiply.outer, [signs(axis.nonzeros) for axis in state.axes]).ravel().astype(np.float32)
    used = None
    if cells_kept(state, sum(counts)) < cells.size:
        others = (mix(np.arange(1, _OTHER_CELLS, dtype=np.uint64)) % np.uint64(cells.size)).astype(np.int64)
        used = np.unique(np.concatenate([others, *(state.flat_positions(columns).ravel() for columns in groups)]))
        cells = cells[np.unravel_index(used, cells.shape)]

    def part_of(columns: Sequence[Uint64s], keys: slice) -> Uint32s:
        flat = state.flat_positions([column[keys] for column in columns]).T
        return np.ascontiguousarray(flat if used is None else np.searchsorted(used, flat), np.uint32)

    values = np.ravel(cells.astype(np.float64, copy=False))
    return [
        Graph(values, [part_of(columns, keys) for keys in in_parts(count, len(trits))], trits)
        for columns, count in zip(groups, counts, strict=True)
    ]


class Learner:
    """Expectation maximisation for the shares of one mixture.

    Its steps are short when readings are noisy. So a share takes ever longer ones while it keeps its direction,
    and shorter ones when it turns.
    """

    def __init__(self, mixture: Float32s) -> None:
        self.mixture = mixture.copy()
        self._last_steps = np.zeros(mixture.shape[1])
        self._haste = np.ones(mixture.shape[1])

    def learn(self, counts: Float64s) -> None:
        """`counts` says how many keys or cells each component has accounted for."""
        shares = self.mixture[2].astype(np.float64)
        plain = np.log(np.maximum(counts / counts.sum(), _LEAST_SHARE) / shares)
        keeps_on = plain * self._last_steps >= 0
        self._haste = np.clip(np.where(keeps_on, 1.4 * self._haste, self._haste / 3), 1, _MOST_HASTE)
        self._last_steps = plain
        shares *= np.exp(plain + np.clip((self._haste - 1) * plain, -_LONGEST_LEAP, _LONGEST_LEAP))
        self.mixture[2] = np.maximum(shares / shares.sum(), _LEAST_SHARE)


@dataclass(frozen=True)
class Priors:
    """Two mixtures, as the kernel takes them, in multiples of `unit`. With `whole`, so is every value."""

    unit: float
    whole: bool
    values: Float32s
    strays: Float32s

    def draw(self, count: int, random: np.random.Generator, nonnegative: bool) -> Float64s:
        """Some values, in multiples of the unit."""
        centres, spreads, shares = self.values.astype(np.float64)
        chosen = random.choice(len(shares), count, p=shares / shares.sum())
        values = random.normal(centres[chosen], np.sqrt(spreads[chosen]))
        return tidied(values, self.whole, nonnegative)


def tidied(values: Float64s, whole: bool, nonnegative: bool) -> Float64s:
    values = np.maximum(values, 0) if nonnegative else values
    return (np.rint(values) if whole else values) + 0.0  # This turns −0.0 into 0.0.


def _divides(step: float, cells: Float64s, slack: float) -> bool:
    return all(
        (np.abs(cells[rows] - np.rint(cells[rows] / step) * step) <= slack).all() for rows in chunked(len(cells))
    )


def are_whole(cells: Float64s) -> bool:
    return _divides(1, cells, 0)


def common_step(cells: Float64s) -> float | None:
    """The largest number of which every cell is a multiple, such as 1 for counts or 0.01 for money, if there is one."""
    largest = peak(cells)
    if are_whole(cells) and largest < 2**53:
        step = float(np.gcd.reduce(cells.astype(np.int64)))
        return step if largest / step < _WIDEST_RANGE else None
    slack = largest * FINEST_FRACTION
    sizes = np.abs(cells[np.abs(cells) > slack])
    smallest = np.unique(np.partition(sizes, min(len(sizes), 256) - 1)[:256])
    step = float(smallest[0])
    for size in smallest.tolist():  # This is Euclid's algorithm, with a remainder within rounding taken as none.
        rest = abs(math.remainder(size, step))
        while rest > slack:
            step, rest = rest, abs(math.remainder(step, rest))
        step = size / round(size / step)  # A longer stretch measures the step more finely.
    if step < 1000 * slack:
        return None
    for reach in (1e3, 1e6, math.inf):
        within = sizes[sizes < reach * step]
        if len(within):
            step = float(within.max() / np.rint(within.max() / step))
    return step if _divides(step, cells, slack) else None


def _typical_value(graph: Graph) -> float:
    """About the size of the small values. A crowded cell's size grows faster than its crowd, if they are skewed."""
    sample = np.concatenate([graph.cells[part[:, :: 1 + len(graph) // 4096].ravel()] for part in graph.parts])
    sizes = np.abs(sample[sample != 0] if sample.any() else graph.cells[graph.cells != 0])
    keys_in_a_cell = len(graph) * len(graph.signs) / len(graph.cells)
    return float(np.median(sizes)) / max(1.0, keys_in_a_cell) ** 1.35


def _geometric(first: float, last: float, ratio: float) -> Float64s:
    return first * ratio ** np.arange(max(0, math.ceil(math.log(last / first, ratio))) + 1, dtype=float)


def _mixture(centres: Float64s, spreads: Float64s, shares: Float64s, share_of_zero: float) -> Float32s:
    mixture = np.array([[0, *centres], [_POINT, *spreads], [share_of_zero, *shares]])
    mixture[2] = np.maximum(mixture[2] / mixture[2].sum(), _LEAST_SHARE)
    return mixture.astype(np.float32)


def first_priors(graph: Graph, nonnegative: bool) -> Priors:
    """The components cover every scale, so the unit of the values need not be known.

    Those that are finer than the typical value start with small shares, since too fine a prior is
    overconfident from the first round. They grow if they fit. The cells must not all be zero.
    """
    step = common_step(graph.cells)
    unit = step or peak(graph.cells) * FINEST_FRACTION
    largest, typical = 1.5 * peak(graph.cells) / unit, max(1.0, _typical_value(graph) / unit)

    # Small counts have narrow components of their own, which is what lets them come out exactly.
    finest, has_small_counts = max(1.0, typical * _FINEST_FRACTIONAL_VALUE), step is not None
    narrow, narrow_spreads = ([1, 2, 3], [0.02, 0.05, 0.1]) if has_small_counts else ([], [])
    wide = _geometric(4 if has_small_counts else finest, largest, 1.5)
    centres, spreads = np.append(narrow, wide), np.append(narrow_spreads, (wide / 4) ** 2)
    shares = np.minimum(np.sqrt(centres / typical), (centres / typical) ** -0.7)
    if not nonnegative:
        centres, spreads, shares = np.append(centres, -centres), np.tile(spreads, 2), np.tile(shares, 2)

    stray_sizes = _geometric(1, largest, 2)
    stray_shares = np.minimum(stray_sizes / typical, (stray_sizes / typical) ** -0.7)
    strays = _mixture(0 * stray_sizes, stray_sizes**2, stray_shares, share_of_zero=1)
    return Priors(unit, step is not None, _mixture(centres, spreads, shares, share_of_zero=0.3), strays)


@dataclass(frozen=True)
class Beliefs:
    """All these are in the priors' unit. `listed_sum` is unbiased, as the sum of the means need not be."""

    means: Float64s
    variances: Float32s
    priors: Priors
    listed_sum: float
    variance_of_the_sum: float


@dataclass(frozen=True)
class Schedule:
    """`damping` is how far a message moves towards its new value, and `together` how many keys answer at once."""

    damping: float
    together: int
    on_round: Callable[[], object]


def _first_beliefs(graph: Graph, priors: Priors) -> tuple[Float64s, Float32s]:
    """Start from the median, trusted to within a typical cell's size and the gap between the two middle cells."""
    means, variances = np.empty(len(graph)), np.empty(len(graph), np.float32)
    typical_cell = np.median(np.abs(graph.cells[:: 1 + len(graph.cells) // 2**14])) / priors.unit
    middle = len(graph.signs) // 2
    for keys, part in graph:
        lower, upper = graph.seen(part, graph.cells)[:, middle - 1 : middle + 1].T / priors.unit
        doubts = (typical_cell**2 + (upper - lower) ** 2 + 1e-3).astype(np.float32)
        means[keys], variances[keys] = _kernel.posterior((lower + upper) / 2, doubts, priors.values)
    return means, variances


def _has_converged(doubts: list[float]) -> bool:
    if len(doubts) < _FEWEST_ROUNDS:
        return False
    earlier, *recent = doubts[-1 - _ROUNDS_COMPARED :]
    return len(doubts) == _MOST_ROUNDS or min(recent) >= (1 - _LEAST_PROGRESS) * earlier


def propagate(graph: Graph, priors: Priors, schedule: Schedule) -> Beliefs:
    means, variances = _first_beliefs(graph, priors)
    cells = np.zeros(len(graph.cells), BELIEF_CELL)
    cells["listed"] = graph.encoded(variances, signed=False)
    cells["residual"] = graph.cells
    cells["residual"] /= priors.unit
    cells["residual"] -= graph.encoded(means)
    biases = np.zeros(len(cells), np.float32)
    # Each key has told each of its cells that its value is its mean plus an offset, and a variance.
    messages = [(np.zeros(part.shape, np.float32), np.tile(variances[keys], (len(part), 1))) for keys, part in graph]

    values, strays = Learner(priors.values), Learner(priors.strays)
    doubts: list[float] = []
    best = None
    while not _has_converged(doubts):
        stray_counts, value_counts = np.zeros(priors.strays.shape[1]), np.zeros(priors.values.shape[1])
        for rows in chunked(len(cells), 2**15):
            stray_counts += _kernel.weigh_cells(cells[rows], biases[rows], strays.mixture)
        listed_sum = variance_of_the_sum = doubt = 0.0
        for (keys, part), (offsets, told) in zip(graph, messages, strict=True):
            counts, readings, noises = _kernel.update_keys(
                cells,
                part,
                graph.signs,
                means[keys],
                variances[keys],
                offsets,
                told,
                values.mixture,
                schedule.damping,
                schedule.together,
            )
            value_counts += counts
            listed_sum += readings
            variance_of_the_sum += noises
            doubt += float(np.sqrt(variances[keys]).sum(dtype=np.float64))
        if len(doubts) < _FEWEST_ROUNDS // 2 or doubt < _SETBACK * min(
            doubts[_FEWEST_ROUNDS // 2 - 1 :]
        ):  # A round that loses much ground is the start of a swing.
            best = None  # This frees the last copy first.
            learned = replace(priors, values=values.mixture.copy(), strays=strays.mixture.copy())
            best = Beliefs(means.copy(), variances.copy(), learned, listed_sum, variance_of_the_sum)
        values.learn(value_counts)
        strays.learn(stray_counts)
        doubts.append(doubt)
        schedule.on_round()
        if priors.whole and variances.max() < _SURE_OF_A_WHOLE_NUMBER and peak(cells["residual"]) < 0.25:
            break
    assert best is not None
    return best
