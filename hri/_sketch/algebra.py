"""Operations on whole states: merging, scaling, folding and comparing."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from hri._hashing.axis import Axis, ExactAxis
from hri._hashing.compatibility import Difference, check_axes, differ
from hri._kernel.dtypes import Array, Indices, Int64s
from hri._sketch.state import State
from hri._util.arithmetic import allocate, checked_total, folded, peak_of_sum, store, widened
from hri._util.arrays import blocks, peak
from hri._util.interrupts import uninterrupted

# For each exact axis whose labels do not line up, this says where the right's labels are on the left, or −1.
Moves: TypeAlias = dict[int, Int64s]


def _exact_pairs(left: State, right: State) -> Iterator[tuple[int, ExactAxis, ExactAxis]]:
    for way, (ours, theirs) in enumerate(zip(left.axes, right.axes, strict=True)):
        if isinstance(ours, ExactAxis) and isinstance(theirs, ExactAxis):
            yield way, ours, theirs


def _moves(left: State, right: State) -> Moves:
    moves = {}
    for way, ours, theirs in _exact_pairs(left, right):
        if ours.labels.positions != theirs.labels.positions:
            found = ours.labels.find(theirs.labels.codes())
            if (found != np.arange(len(found))).any():
                moves[way] = found
    return moves


def _aligned(right: State, moves: Moves) -> Iterator[tuple[tuple[slice | Indices, ...], Array]]:
    """Each block of the right, after the index of its cells on the left. Cells with no place there are dropped."""
    source = right.cells
    for block in blocks(right.shape):
        cells = source[block]
        index: list[slice | Indices] = list(block)
        for way, places in moves.items():
            found = places[block[way]]
            cells = cells.compress(found >= 0, axis=way)
            index[way] = found[found >= 0]
        if len(moves) > 1:  # NumPy would pair up two arrays of indices, and we want every combination.
            arrays = [np.arange(part.start, part.stop) if isinstance(part, slice) else part for part in index]
            index = list(np.ix_(*arrays))
        yield tuple(index), cells


def check_addable(left: State, right: State, action: str) -> None:
    check_axes(left.axes, right.axes, action)
    if left.buffer.dtype != right.buffer.dtype:
        difference = Difference(differ("dtype", left.buffer.dtype.name, right.buffer.dtype.name))
        raise difference.error(f"cannot {action} these sketches: they have")


def merge(left: State, right: State, sign: int) -> None:
    """Add or subtract in place, once `check_addable` has passed."""
    left.check_writable()
    total = checked_total(left.running_total[0] + sign * right.running_total[0])
    moves, shape = _moves(left, right), list(left.shape)
    gains = []
    for way, ours, theirs in _exact_pairs(left, right):
        if way in moves and len(new := np.flatnonzero(moves[way] < 0)):
            moves[way][new] = ours.length + np.arange(len(new))
            shape[way] += len(new)
            keys = [theirs.labels.keys[row] for row in new.tolist()]
            gains.append((ours.table, theirs.labels.codes()[new].tolist(), keys))
    left.reserve(shape)
    peaks = [peak_of_sum(left.buffer[index], cells, sign) for index, cells in _aligned(right, moves)]
    with uninterrupted():
        for index, cells in _aligned(right, moves):
            if sign > 0:
                left.buffer[index] += cells
            else:
                left.buffer[index] -= cells
        for table, codes, keys in gains:
            table.extend(codes, keys)
        left.running_total[0] = total
        left.has_total &= right.has_total
    left.warned_of_rounding |= right.warned_of_rounding
    left.origin = right.origin | left.origin
    left.note_peak(max(peaks, default=0))


def scaled(state: State, factor: float) -> State:
    result, source = allocate(state.shape, state.buffer.dtype), state.cells
    with np.errstate(over="ignore"):
        peaks = [store(result[block], widened(source[block], factor) * factor) for block in blocks(state.shape)]
    total = checked_total(state.total * factor) if state.total else state.total
    product = state.derive(state.axes, result, total)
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
    shorter.note_peak(max(peaks, default=0))
    return shorter


def equal(left: State, right: State) -> bool:
    if left.axes != right.axes:
        return False
    return all(np.array_equal(left.buffer[index], cells) for index, cells in _aligned(right, _moves(left, right)))


def _unit_scale(state: State) -> float:
    """A power of two that brings the largest cell near 1, so that squares stay finite and above 0."""
    if state.buffer.dtype != np.float64:
        return 1.0
    _, exponent = math.frexp(peak(state.cells))
    return math.ldexp(1, -max(-1000, exponent))


def _dot(left: State, right: State, left_scale: float, right_scale: float) -> float:
    return math.fsum(
        np.vdot(np.multiply(left.buffer[index], left_scale, dtype=float), np.multiply(cells, right_scale, dtype=float))
        for index, cells in _aligned(right, _moves(left, right))
    )


def inner(left: State, right: State) -> float:
    check_axes(left.axes, right.axes, "compare", names=False)
    left_scale, right_scale = _unit_scale(left), _unit_scale(right)
    return _dot(left, right, left_scale, right_scale) / left.cells_an_element / left_scale / right_scale


def cosine(left: State, right: State) -> float:
    check_axes(left.axes, right.axes, "compare", names=False)
    left_scale, right_scale = _unit_scale(left), _unit_scale(right)
    norms = math.sqrt(_dot(left, left, left_scale, left_scale) * _dot(right, right, right_scale, right_scale))
    if not norms:
        return 0.0
    return max(-1.0, min(1.0, _dot(left, right, left_scale, right_scale) / norms))
