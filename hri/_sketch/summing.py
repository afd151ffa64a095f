"""Adding one state to another, or subtracting it, in place."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from hri._hashing.axis import HashedAxis
from hri._hashing.compatibility import Difference, differ
from hri._sketch import leakage, ranking
from hri._sketch.aligning import Moves, aligned, check_comparable, exact_pairs, moves_of
from hri._sketch.changing import StateChange
from hri._sketch.leaders import Leaders
from hri._sketch.state import State
from hri._util.arithmetic import checked_total


def check_addable(left: State, right: State, action: str) -> None:
    check_comparable(left, right, action, names=True)
    if left.buffer.dtype != right.buffer.dtype:
        difference = Difference(differ("dtype", left.buffer.dtype.name, right.buffer.dtype.name))
        raise difference.error(f"cannot {action} these sketches: they have")


def add_all(empty: State, parts: Iterable[State]) -> None:
    """Sum parts that are known to fit. Their tracked elements are ranked once, by their values in the whole sum."""
    candidates, cutoff = Leaders(0), 0.0
    for part in parts:
        merge(empty, part, 1, tracks=False)
        if empty.leaders.limit:
            candidates.elements |= part.leaders.elements
            cutoff += part.leaders.dropped if part.leaders.limit else ranking.cutoff(part)
    if empty.leaders.limit:
        empty.leaders.absorb(empty, candidates, cutoff)
    empty.warn_of_rounding()


def merge(left: State, right: State, sign: int, tracks: bool = True) -> None:
    """Add or subtract, once `check_addable` has passed."""
    if right is left:  # Undoing needs the right as it was.
        right = left.copy()
    is_tracked = tracks and (left.leaders.limit or right.leaders.limit)
    cutoff = ranking.cutoff(left) + ranking.cutoff(right) if is_tracked else 0.0
    fractional = any(state.total is None or state.total % 1 for state in (left, right))
    with StateChange(left, right.buffer.size, fractional) as change:
        left.running_total[0] = checked_total(left.running_total[0] + sign * right.running_total[0])
        moves = _make_room(left, right)
        for index, cells in aligned(right, moves):
            left.note_sum(left.buffer[index], cells, sign)
        _merge_facts(left, right)
        left.leak = leakage.merged(left, right, moves, sign)
        with change.step():
            _add_cells(change, right, moves, sign)
            if is_tracked:
                left.leaders = left.leaders.copy()
                left.leaders.absorb(left, right.leaders, cutoff)


def _make_room(left: State, right: State) -> Moves:
    """Give the left the labels that only the right has."""
    moves, shape = moves_of(left, right), list(left.shape)
    gains = []
    for way, ours, theirs in exact_pairs(left, right):
        if way in moves and len(new := np.flatnonzero(moves[way] < 0)):
            moves[way][new] = ours.length + np.arange(len(new))
            shape[way] += len(new)
            keys = [theirs.labels.keys[row] for row in new.tolist()]
            gains.append((ours.table, theirs.labels.codes()[new].tolist(), keys))
    left.reserve(shape)
    for table, codes, keys in gains:
        table.extend(codes, keys)
    return moves


def _merge_facts(left: State, right: State) -> None:
    left.has_total &= right.has_total
    left.warned_of_rounding |= right.warned_of_rounding
    left.origin = right.origin | left.origin
    left.nested |= right.nested
    left.caveats |= right.caveats
    # The side with the old rule may hold nested keys, and the other is known not to, so the old rule wins.
    for way, (ours, theirs) in enumerate(zip(left.axes, right.axes, strict=True)):
        if isinstance(ours, HashedAxis) and isinstance(theirs, HashedAxis) and theirs.key_rule < ours.key_rule:
            left.axes = (*left.axes[:way], ours.replaced(key_rule=theirs.key_rule), *left.axes[way + 1 :])


def _add_cells(change: StateChange, right: State, moves: Moves, sign: int) -> None:
    buffer, blocks_in = change.state.buffer, 0

    def apply(sign: int, blocks: int | None) -> None:
        nonlocal blocks_in
        for number, (index, cells) in enumerate(islice(aligned(right, moves), blocks), 1):
            if moves:
                buffer[index] = buffer[index] + cells if sign > 0 else buffer[index] - cells
            else:  # The index gives a view.
                (np.add if sign > 0 else np.subtract)(buffer[index], cells, out=buffer[index])
            blocks_in = number

    change.undo_in_cells(lambda: apply(-sign, blocks_in))
    apply(sign, None)
