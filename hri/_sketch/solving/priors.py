"""What is believed of the values, and of what unlisted keys leave in a cell, before anything has been learned."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hri._kernel.dtypes import Float32s, Float64s
from hri._sketch.solving.graph import Graph
from hri._util.arrays import peak, steps

_WIDEST_RANGE = 2.0**50  # The square of a larger value would not fit a float32.
FINEST_FRACTION = 2.0**-36  # Rounding leaves less than this share of the largest cell.
_POINT = 1e-4  # This is the variance of a component that stands for one value.
_LEAST_SHARE = 1e-9  # No component is ever ruled out.
_MOST_HASTE = 16
_LONGEST_LEAP = 0.25  # This is in the logarithm of a share. Messages lag behind the prior, so more would overshoot.
_FINEST_FRACTIONAL_VALUE = 1 / 256  # This is a share of the typical one.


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
    return all((np.abs(cells[rows] - np.rint(cells[rows] / step) * step) <= slack).all() for rows in steps(len(cells)))


def common_step(cells: Float64s) -> float | None:
    """The largest number of which every cell is a multiple, such as 1 for counts or 0.01 for money, if there is one."""
    largest = peak(cells)
    if _divides(1, cells, 0) and largest < 2**53:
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
