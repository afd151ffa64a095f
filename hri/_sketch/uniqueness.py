"""Whether values that reproduce every cell are the only ones that could.

Others would differ from them by a *null vector*: some keys whose index vectors cancel. Those are common with two
nonzeros or in short axes, and otherwise far too rare to matter.
"""

import math
from collections.abc import Sequence

import numpy as np

from hri import _kernel
from hri._kernel.common import PLAIN, SCHEME
from hri._kernel.hashes import GOLDEN, mix
from hri._sketch.message_passing import Graph
from hri._sketch.state import State
from hri._util.arrays import chunked
from hri._util.typing import Bools, Uint64s
from hri.axes import Axis

_MOST_PEELING_ROUNDS = 100
_ALWAYS_POSSIBLE, _LARGEST_COUNTED = 8, 64  # These are numbers of keys in a null vector.
_ACCEPTED_CHANCE = 1e-4
_FULLEST = 0.95  # This is in keys for each cell.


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


def is_the_only_solution(state: State, columns: Sequence[Uint64s], graph: Graph, present: Bools) -> bool:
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


def leave_cells_to_spare(state: State, columns: Sequence[Uint64s], chosen: Bools) -> bool:
    """Whether the chosen elements are fewer than their cells, under every label. More could fit any cells at all."""
    labels = [columns[axis_index][chosen] for axis_index in state.exact]
    fullest = np.bincount(_kernel.factorize(labels)[1], minlength=1).max() if labels else chosen.sum()
    # An index vector sums to zero, so each axis has one cell that follows from the others.
    return bool(fullest < _FULLEST * math.prod(state.shape[axis_index] - 1 for axis_index in state.hashed))
