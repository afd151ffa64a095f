"""The state that is left when axes are removed, by fixing their keys or by summing them out."""

from collections.abc import Mapping, Sequence

import numpy as np

from hri._ingest.batches import BatchView
from hri._kernel.dtypes import Float64s, Uint64s
from hri._sketch import caveats, leakage, slicing
from hri._sketch.leaders import Leaders
from hri._sketch.probes import are_unlike_probes
from hri._sketch.state import State


def _without(state: State, removed: Mapping[int, BatchView | None], cells: Float64s, total: float | None) -> State:
    ways: Sequence[int] = [way for way in range(len(state.axes)) if way not in removed]
    axes = [state.axes[way] for way in ways]
    rest = state.derive(axes, np.ascontiguousarray(cells.reshape([axis.length for axis in axes])), total)
    rest.nested = frozenset(new for new, old in enumerate(ways) if old in state.nested)
    rest.grid.drift = 0.0
    if any(keys is not None and are_unlike_probes(state.axes[way], keys) for way, keys in removed.items()):
        rest.caveats |= {caveats.PLAIN_SLICE}
    return rest


def slice_of(state: State, keys: Mapping[int, BatchView]) -> State:
    """`keys` has a batch of one for each axis to fix."""
    found = {way: slicing.axis_keys(state, way, key) for way, key in keys.items()}
    located = {way: each.located for way, each in found.items()}
    rest = _without(state, keys, slicing.decode_axes(state, located), None)
    rest.leak = leakage.of_slice(state, located)
    rest.leaders = state.leaders.in_slice({way: int(each.codes[0]) for way, each in found.items()})
    return rest


def sum_over(state: State, way: int, keys: BatchView | None) -> State | float:
    """With no keys, an exact axis is summed whole. If no axis remains, the result is a number."""
    column: Uint64s | None = None
    if keys is not None:
        located = slicing.axis_keys(state, way, keys).located
        column = np.unique(located[state.has_cell(way, located)])
    cells = slicing.sum_over(state, way, column)
    if len(state.axes) == 1:
        return float(cells)
    rest = _without(state, {way: keys}, cells, state.total if keys is None else None)
    rest.leak, rest.leaders = leakage.of_sum(state, way, column), Leaders(0)
    return rest
