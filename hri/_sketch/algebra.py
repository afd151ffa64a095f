"""Operations on entire states: merging, scaling, folding and comparing. Exact axes are lined up by label."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from hri._compat import key_rule
from hri._compat.key_rule import NestedKeys
from hri._sketch import slices
from hri._sketch.state import Change, State
from hri._sketch.tracker import Tracker
from hri._util.arrays import WIDER, allocate, blocks, checked_total, folded, peak, store, widened
from hri._util.messages import Fault, differ, incompatible
from hri._util.typing import Array, Indices, Int64s
from hri.axes import Axis, axis_difference
from hri.errors import IncompatibleError

# For each exact axis whose labels do not line up, this says where the right's labels are on the left, or −1.
Moves: TypeAlias = dict[int, Int64s]


def moves_of(left: State, right: State) -> Moves:
    places = {axis_index: axis._places_of(right.exact[axis_index]) for axis_index, axis in left.exact.items()}
    return {axis_index: each for axis_index, each in places.items() if each is not None}


def aligned(right: State, moves: Moves) -> Iterator[tuple[tuple[slice | Indices, ...], Array]]:
    """Each block of the right, after the index of its cells on the left. Cells with no place there are dropped."""
    source = right.cells
    for block in blocks(right.shape):
        cells = source[block]
        index: list[slice | Indices] = list(block)
        for axis_index, places in moves.items():
            found = places[block[axis_index]]
            cells = cells.compress(found >= 0, axis=axis_index)
            index[axis_index] = found[found >= 0]
        if len(moves) > 1:  # NumPy would pair up two arrays of indices, and we want every combination.
            arrays = [np.arange(part.start, part.stop) if isinstance(part, slice) else part for part in index]
            index = list(np.ix_(*arrays))
        yield tuple(index), cells


def _clash_of_rules(left: State, right: State, axis_index: int) -> Fault | None:
    ours, theirs = (NestedKeys(state.axes[axis_index]._key_rule, axis_index in state.nested) for state in (left, right))
    return key_rule.clash(ours, theirs, "sketch")


def check_comparable(left: State, right: State, action: str, names: bool) -> None:
    """Raise `IncompatibleError` unless cells mean the same on both sides."""
    opening, count = f"cannot {action} these sketches:", len(left.axes)
    if count != len(right.axes):
        raise IncompatibleError(f"{opening} there are {count} axes on the left and {len(right.axes)} on the right.")
    for axis_index, (ours, theirs) in enumerate(zip(left.axes, right.axes, strict=True)):
        difference: Fault | None
        if names and ours.name != theirs.name:
            difference = differ("name", ours.name, theirs.name, "Give both the same axes, in the same order.")
        else:
            called = ours.name if ours.name and ours.name == theirs.name else axis_index
            difference = axis_difference(ours, theirs, called if count > 1 else None)
        if difference := difference or _clash_of_rules(left, right, axis_index):
            raise incompatible(f"{opening} {ours._title(axis_index)} has", difference)


# Merging


def check_addable(left: State, right: State, action: str) -> None:
    check_comparable(left, right, action, names=True)
    if left.buffer.dtype != right.buffer.dtype:
        difference = differ("dtype", left.buffer.dtype.name, right.buffer.dtype.name)
        raise incompatible(f"cannot {action} these sketches: they have", difference)


def merge(left: State, right: State, sign: int) -> None:
    """Add or subtract, once `check_addable` has passed."""
    if right is left:  # Undoing needs the right as it was.
        right = left.copy()
    tracker = _tracker_of(left, right).plus(_tracker_of(right, left), sign)
    fractional = any(state.total is None or state.total % 1 for state in (left, right))
    with left.changing(right.buffer.size, fractional) as change:
        left.running_total[0] = checked_total(left.running_total[0] + sign * right.running_total[0])
        moves = _make_room(left, right)
        for index, cells in aligned(right, moves):
            left.note_sum(left.buffer[index], cells, sign)
        _merge_facts(left, right)
        left.leak = slices.merged_leak(left, right, moves, sign)
        left.tracker = tracker
        _add_cells(change, right, moves, sign)


def as_dtype(state: State, dtype: DTypeLike) -> State:
    """A copy with cells of a wider type."""
    cells = allocate(state.shape, dtype)
    cells[...] = state.cells
    return state.derive(state.axes, cells, state.total)


def merged_or_widened(left: State, right: State, sign: int) -> State:
    """`merge`, and return the left, or if its dtype has no room a copy in the next that has."""
    try:
        merge(left, right, sign)
    except OverflowError:
        if left.buffer.dtype.name not in WIDER:
            raise
        return merged_or_widened(as_dtype(left, WIDER[left.buffer.dtype.name]), right, sign)
    return left


def difference(left: State, right: State) -> State:
    """`left - right`, in a wider dtype if it needs one. The sums of a timeline's periods may differ in theirs."""
    check_comparable(left, right, "subtract", names=True)
    dtype = np.result_type(left.buffer, right.buffer)
    return merged_or_widened(
        as_dtype(left, dtype), right if right.buffer.dtype == dtype else as_dtype(right, dtype), -1
    )


def _tracker_of(state: State, other: State) -> Tracker:
    """If only the other side tracks, all that is known of this one's elements is the size of its largest cell."""
    if state.tracker.limit or not other.tracker.limit or not (size := peak(state.cells)):
        return state.tracker
    blind = Tracker(other.tracker.limit, len(state.axes))
    blind.propose([], np.zeros(0, np.uint64), np.zeros(0), size)
    return blind


def _make_room(left: State, right: State) -> Moves:
    """Give the left the labels that only the right has."""
    moves, shape = moves_of(left, right), list(left.shape)
    gains = {axis_index: np.flatnonzero(places < 0) for axis_index, places in moves.items()}
    for axis_index, new in gains.items():
        moves[axis_index][new] = shape[axis_index] + np.arange(len(new))
        shape[axis_index] += len(new)
    left.reserve(shape)
    for axis_index, new in gains.items():
        if len(new):
            ours, theirs = left.exact[axis_index]._labels, right.exact[axis_index]._labels
            ours.extend(theirs.codes()[new].tolist(), [theirs.keys[row] for row in new.tolist()])
    return moves


def _merge_facts(left: State, right: State) -> None:
    left.has_total &= right.has_total
    left.warned_of_rounding |= right.warned_of_rounding
    left.origin = right.origin | left.origin
    left.nested |= right.nested
    left.caveats |= right.caveats
    pairs = zip(left.axes, right.axes, strict=True)
    left.axes = tuple(
        ours._with_key_rule(key_rule.rule_of_sum(ours._key_rule, theirs._key_rule)) for ours, theirs in pairs
    )


def _add_cells(change: Change, right: State, moves: Moves, sign: int) -> None:
    buffer, blocks_in = change.state.buffer, 0

    def apply(sign: int, blocks: int | None) -> None:
        nonlocal blocks_in
        for number, (index, cells) in enumerate(islice(aligned(right, moves), blocks), 1):
            if moves:
                buffer[index] = buffer[index] + cells if sign > 0 else buffer[index] - cells
            else:  # The index gives a view.
                (np.add if sign > 0 else np.subtract)(buffer[index], cells, out=buffer[index])
            blocks_in = number

    with change.atomic():
        change.undo_in_cells(lambda: apply(-sign, blocks_in))
        apply(sign, None)


# Scaling and folding


def scaled(state: State, factor: float) -> State:
    result, source = allocate(state.shape, state.buffer.dtype), state.cells
    with np.errstate(over="ignore"):
        peaks = [store(result[block], widened(source[block], factor) * factor) for block in blocks(state.shape)]
    total = checked_total(state.total * factor) if state.total else state.total
    product = state.derive(state.axes, result, total, state.tracker.times(factor))
    product.leak = slices.scaled_leak(state, factor)
    product.note_peak(max(peaks, default=0))
    product.warn_of_rounding()
    return product


def weighted(state: State, factor: float) -> State:
    """The state times a factor, in float64."""
    cells = np.multiply(state.cells, factor, dtype=float)
    return state.derive(state.axes, cells, factor * (state.total or 0), state.tracker.times(factor))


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
    shorter.leak = slices.folded_leak(state, result.shape)
    shorter.note_peak(max(peaks, default=0))
    shorter.warn_of_rounding()
    return shorter


# Comparing


def equal(left: State, right: State) -> bool:
    if left.axes != right.axes or any(_clash_of_rules(left, right, axis_index) for axis_index in left.hashed):
        return False
    return all(np.array_equal(left.buffer[index], cells) for index, cells in aligned(right, moves_of(left, right)))


def unit_scale(cells: Array) -> float:
    """A power of two that brings the largest cell near 1, so that squares stay finite and above 0."""
    if cells.dtype != np.float64:
        return 1.0
    _, exponent = math.frexp(peak(cells))
    return math.ldexp(1, -max(-1000, exponent))


def _dot(left: State, right: State, left_scale: float, right_scale: float) -> float:
    return math.fsum(
        np.vdot(np.multiply(left.buffer[index], left_scale, dtype=float), np.multiply(cells, right_scale, dtype=float))
        for index, cells in aligned(right, moves_of(left, right))
    )


def inner(left: State, right: State) -> float:
    check_comparable(left, right, "compare", names=False)
    left_scale, right_scale = unit_scale(left.cells), unit_scale(right.cells)
    product = _dot(left, right, left_scale, right_scale) / left.cells_an_element / left_scale / right_scale
    if not math.isfinite(product):
        raise OverflowError("the inner product is too large for a float. Scale the sketches down, or use cosine.")
    return product


def crosstalk(state: State, axis_index: int) -> float:
    return inner(state, state) / state.shape[axis_index] if axis_index in state.hashed else 0.0


def cosine(left: State, right: State) -> float:
    check_comparable(left, right, "compare", names=False)
    left_scale, right_scale = unit_scale(left.cells), unit_scale(right.cells)
    norms = math.sqrt(_dot(left, left, left_scale, left_scale) * _dot(right, right, right_scale, right_scale))
    if not norms:
        return 0.0
    return max(-1.0, min(1.0, _dot(left, right, left_scale, right_scale) / norms))
