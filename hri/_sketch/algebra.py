"""Operations on whole states that leave them as they are: scaling, folding and comparing."""

import math
from collections.abc import Sequence

import numpy as np

from hri._hashing.axis import Axis, HashedAxis
from hri._sketch import leakage
from hri._sketch.aligning import aligned, check_comparable, clash_of_rules, moves_of
from hri._sketch.state import State
from hri._util.arithmetic import allocate, checked_total, folded, store, widened
from hri._util.arrays import blocks, peak


def scaled(state: State, factor: float) -> State:
    result, source = allocate(state.shape, state.buffer.dtype), state.cells
    with np.errstate(over="ignore"):
        peaks = [store(result[block], widened(source[block], factor) * factor) for block in blocks(state.shape)]
    total = checked_total(state.total * factor) if state.total else state.total
    product = state.derive(state.axes, result, total)
    product.leaders.dropped *= abs(factor)
    product.leaders.floor *= abs(factor)
    product.leak = leakage.scaled(state, factor)
    product.note_peak(max(peaks, default=0))
    return product


def fold(state: State, axes: Sequence[Axis]) -> State:
    """The state on shorter hashed axes."""
    result, source = allocate([axis.length for axis in axes], state.buffer.dtype), state.cells
    factors = [old // max(1, new) for old, new in zip(state.shape, result.shape, strict=True)]
    cells_at_once = max(1, 2**17 // max(1, math.prod(factors)))
    peaks = []
    for block in blocks(result.shape, cells_at_once):
        wide = tuple(
            slice(part.start * factor, part.stop * factor) for part, factor in zip(block, factors, strict=True)
        )
        peaks.append(store(result[block], folded(source[wide], result[block].shape)))
    shorter = state.derive(axes, result, state.total)
    shorter.leak = leakage.folded_to(state, result.shape)
    shorter.note_peak(max(peaks, default=0))
    return shorter


def equal(left: State, right: State) -> bool:
    if left.axes != right.axes or clash_of_rules(left, right):
        return False
    return all(np.array_equal(left.buffer[index], cells) for index, cells in aligned(right, moves_of(left, right)))


def _unit_scale(state: State) -> float:
    """A power of two that brings the largest cell near 1, so that squares stay finite and above 0."""
    if state.buffer.dtype != np.float64:
        return 1.0
    _, exponent = math.frexp(peak(state.cells))
    return math.ldexp(1, -max(-1000, exponent))


def _dot(left: State, right: State, left_scale: float, right_scale: float) -> float:
    return math.fsum(
        np.vdot(np.multiply(left.buffer[index], left_scale, dtype=float), np.multiply(cells, right_scale, dtype=float))
        for index, cells in aligned(right, moves_of(left, right))
    )


def inner(left: State, right: State) -> float:
    check_comparable(left, right, "compare", names=False)
    left_scale, right_scale = _unit_scale(left), _unit_scale(right)
    product = _dot(left, right, left_scale, right_scale) / left.cells_an_element / left_scale / right_scale
    if not math.isfinite(product):
        raise OverflowError("the inner product is too large for a float. Scale the sketches down, or use cosine.")
    return product


def crosstalk(state: State, way: int) -> float:
    return inner(state, state) / state.shape[way] if isinstance(state.axes[way], HashedAxis) else 0.0


def cosine(left: State, right: State) -> float:
    check_comparable(left, right, "compare", names=False)
    left_scale, right_scale = _unit_scale(left), _unit_scale(right)
    norms = math.sqrt(_dot(left, left, left_scale, left_scale) * _dot(right, right, right_scale, right_scale))
    if not norms:
        return 0.0
    return max(-1.0, min(1.0, _dot(left, right, left_scale, right_scale) / norms))
