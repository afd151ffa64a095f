"""An interval for an inner product, from the two states alone. `docs/algorithms.md` derives it.

The error comes from pairs of keys that share a cell. Pairs whose cells lie some *lag* apart are as likely, and as
heavy. So the states' correlations at the other lags are draws of the error, long tail and all.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hri._kernel.common import PLAIN, SCHEME
from hri._sketch import algebra, intervals
from hri._sketch.state import State
from hri._util.arrays import allocate, blocks
from hri._util.messages import Fault
from hri._util.typing import Array, Float64s

_FEWEST_LAGS, _FEWEST_DRAWS, _MOST_DRAWS = 2**10, 2**12, 2**20
_LEAST_BLOCK = 4  # A shorter block has too few lags to learn from.
_MARGIN = 1.15  # The draws come from the same keys as the error, so they err together.
_RADIX = 32
_SLICED = Fault(
    "the inner product of slices has crosstalk from the hashed axes that were removed, which this interval leaves out.",
    "Make those axes Exact().",
)


class Term(NamedTuple):
    """A sign, and two arrays of cells that are lined up."""

    sign: int
    left: Array
    right: Array


@cache
def _hadamard(size: int) -> Array:
    return np.kron(_hadamard(size // 2), [[1, 1], [1, -1]]) if size > 1 else np.ones((1, 1))


def _transformed(values: Float64s) -> Float64s:
    """The Walsh–Hadamard transform along the last axis, as a few products of small matrices."""
    size, done, result = values.shape[-1], 1, values
    while done < size:
        radix = min(_RADIX, size // done)
        if done == 1:
            result = result.reshape(-1, radix) @ _hadamard(radix)
        else:
            result = _hadamard(radix) @ result.reshape(-1, radix, done)
        done *= radix
    return result.reshape(values.shape)


def _correlations(term: Term, scales: Sequence[float], axis_index: int, count: int, lags: int) -> Float64s:
    """For each of so many blocks of an axis, the sum of `left[c] * right[c ^ lag]`, for every lag from 0."""
    shape = term.left.shape
    cut = math.prod(shape[:axis_index]), count, -1, lags, math.prod(shape[axis_index + 1 :])
    left, right = (cells.reshape(cut).transpose(1, 0, 2, 4, 3) for cells in term[1:])
    spectra = np.zeros((count, lags))
    for block in blocks(left.shape, max(lags, 2**16)):
        ours = _transformed(np.multiply(left[block], scales[0], dtype=float, order="C"))
        is_same = term.left is term.right
        theirs = ours if is_same else _transformed(np.multiply(right[block], scales[1], dtype=float, order="C"))
        spectra[block[0]] += np.einsum("bijkl,bijkl->bl", ours, theirs)
    return term.sign * _transformed(spectra) / lags


def _chebyshev(terms: Sequence[Term], scales: Sequence[float], length: int, confidence: float) -> float:
    norms = sum(np.linalg.norm(term.left * scales[0]) * np.linalg.norm(term.right * scales[1]) for term in terms)
    return float(norms) * math.sqrt(2 / length / (1 - confidence))


def errors(like: State, terms: Sequence[Term], confidence: float) -> tuple[float, float]:
    """How far below and above the sum of some terms' inner products the truth may be. They have the axes of `like`."""
    if 1 - confidence < 1 / _MOST_DRAWS:
        raise ValueError(f"confidence={confidence} is too near 1 to measure. Use 0.999999 or less.")
    if not like.hashed or not terms[0].left.size:
        return 0.0, 0.0
    scales = [
        min(algebra.unit_scale(term.left) for term in terms),
        min(algebra.unit_scale(term.right) for term in terms),
    ]
    wanted = 2 ** math.ceil(math.log2(16 / (1 - confidence)))
    rng, draws = np.random.default_rng(0), np.zeros(min(4 * _MOST_DRAWS, max(_FEWEST_DRAWS, 4 * wanted)))
    centres, seen, unmeasured = [0.0], [0.0], 0.0
    for axis_index in like.hashed:
        axis = like.axes[axis_index]
        # A key has at most one trit in each block, so within one no lag pairs a key with itself.
        count = 1 if axis._params[SCHEME] == PLAIN else 1 << (axis.nonzeros - 1).bit_length()
        if (size := axis.length // count) < _LEAST_BLOCK:
            unmeasured += _chebyshev(terms, scales, axis.length, confidence) / like.cells_an_element
            continue
        lags = min(size, max(_FEWEST_LAGS, wanted))
        found = np.sum([_correlations(term, scales, axis_index, count, lags) for term in terms], axis=0)
        found /= like.cells_an_element
        # On a short axis, cells that came out too small make both the product and its error look small.
        doubt = 1 - 4 * math.log(1 - confidence) / axis.length
        for own in found * doubt / math.sqrt(1 - 1 / size):
            draws += rng.choice([-1, 1], len(draws)) * own[rng.integers(1, lags, len(draws))]
        if count == axis.nonzeros:  # Each block is then an estimate by itself, and shows a heavy pair that did meet.
            apart = count * found[:, 0] - found[:, 0].sum()
            centres.append(float(np.median(apart)))
            seen += apart.tolist() if count == 2 else []
    radius = _MARGIN * float(np.quantile(np.abs(draws), confidence, method="higher")) + unmeasured
    below, above = max(radius - min(centres), -min(seen)), max(radius + max(centres), max(seen))
    return below / scales[0] / scales[1], above / scales[0] / scales[1]


def _lined_up(left: State, right: State) -> Term:
    ours = np.ascontiguousarray(left.cells)
    if right is left:
        return Term(1, ours, ours)
    if left.shape == right.shape and not algebra.moves_of(left, right):
        return Term(1, ours, np.ascontiguousarray(right.cells))
    theirs = allocate(left.shape, right.buffer.dtype)
    for index, cells in algebra.aligned(right, algebra.moves_of(left, right)):
        theirs[index] = cells
    return Term(1, ours, theirs)


def interval(left: State, right: State, confidence: float) -> tuple[float, float]:
    product = algebra.inner(left, right)
    below, above = errors(left, [_lined_up(left, right)], confidence)
    rounding = sum(intervals.rounding(state, np.array([product]))[0] for state in (left, right))
    low, high = float(product - below - rounding), float(product + above + rounding)
    if not math.isfinite(high - low):
        raise OverflowError("the interval is too large for a float. Scale the sketches down, or use cosine.")
    return max(low, 0.0) if right is left else low, high


def warnings(left: State, right: State) -> list[Fault]:
    """The reasons why the interval may not hold."""
    found = [*intervals.caveats(left), *intervals.caveats(right)]
    found += [intervals.PLAIN_SCHEME for index in left.hashed if left.axis_params[index][SCHEME] == PLAIN]
    return list(dict.fromkeys(found + [_SLICED] * bool(left.leak or right.leak)))
