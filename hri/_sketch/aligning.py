"""Lining two states up: their exact axes by label, and their rules for nested keys."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from hri._hashing.axis import ExactAxis, HashedAxis, title
from hri._hashing.codes import KEY_RULE
from hri._hashing.compatibility import check_axes, nested_keys_clash
from hri._kernel.dtypes import Array, Indices, Int64s
from hri._sketch.state import State
from hri._util.arrays import blocks

# For each exact axis whose labels do not line up, this says where the right's labels are on the left, or −1.
Moves: TypeAlias = dict[int, Int64s]


def exact_pairs(left: State, right: State) -> Iterator[tuple[int, ExactAxis, ExactAxis]]:
    for way, (ours, theirs) in enumerate(zip(left.axes, right.axes, strict=True)):
        if isinstance(ours, ExactAxis) and isinstance(theirs, ExactAxis):
            yield way, ours, theirs


def moves_of(left: State, right: State) -> Moves:
    moves = {}
    for way, ours, theirs in exact_pairs(left, right):
        if ours.labels.positions != theirs.labels.positions:
            found = ours.labels.find(theirs.labels.codes())
            if (found != np.arange(len(found))).any():
                moves[way] = found
    return moves


def aligned(right: State, moves: Moves) -> Iterator[tuple[tuple[slice | Indices, ...], Array]]:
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


def clash_of_rules(left: State, right: State) -> tuple[int, str] | None:
    """An axis on which one side has the old rule and the other holds nested keys, and which side that is."""
    for side, ours, theirs in (("left", left, right), ("right", right, left)):
        for way in sorted(ours.nested):
            own, other = ours.axes[way], theirs.axes[way]
            if (
                isinstance(own, HashedAxis)
                and isinstance(other, HashedAxis)
                and own.key_rule == KEY_RULE != other.key_rule
            ):
                return way, side
    return None


def check_comparable(left: State, right: State, action: str, names: bool) -> None:
    """Raise `IncompatibleError` unless cells mean the same on both sides."""
    check_axes(left.axes, right.axes, action, names)
    if clash := clash_of_rules(left, right):
        way, side = clash
        opening = f"cannot {action} these sketches: {title(left.axes[way], way)} has"
        raise nested_keys_clash(side, "sketch").error(opening)
