"""Slices and sums: the state that is left when axes are removed, and the error that it carries from them.

A slice's cells are means over the removed keys' trits, so that it stays linear. Its `Leak` has two arrays more:

- `correction` turns each cell into the *median* over those trits, which a heavy key cannot spoil. Estimates use it.
- `radii` has, for each of the `LEVELS` of confidence, the error of each corrected cell that probes along the
  remaining axes cannot see.

Both are laid out as the slice's cells were when it was made. Labels that it gains later have no leak.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hri import _kernel
from hri._input.columns import Column
from hri._sketch import projection
from hri._sketch.state import PLAIN_SLICE, Deferred, State
from hri._sketch.tracker import Tracker
from hri._util.arrays import chunked, folded, subtract_in_quadrature
from hri._util.typing import Array, Float64s, Int64s, Uint64s
from hri.axes import EXACT_PARAMS

LEVELS = (0.5, 0.9, 0.95, 0.99)
_PROBES = 399
# If only exact axes remain, one unlucky collision of the removed key spoils the whole slice at once.
_LEVELS_WITH_A_MARGIN = (0.5, 0.93, 0.97, 0.995)


@dataclass(frozen=True)
class Leak:
    """What other keys of the hashed axes that a slice removed have left in it."""

    correction: Deferred
    radii: Deferred


def _without(
    state: State, removed: Mapping[int, Column | None], cells: Float64s, total: float | None, tracker: Tracker
) -> State:
    indices: Sequence[int] = [axis_index for axis_index in range(len(state.axes)) if axis_index not in removed]
    axes = [state.axes[axis_index] for axis_index in indices]
    rest = state.derive(axes, np.ascontiguousarray(cells.reshape([axis.length for axis in axes])), total, tracker)
    rest.nested = frozenset(new for new, old in enumerate(indices) if old in state.nested)
    rest.grid.drift = 0.0
    if any(keys is not None and state.axes[axis_index]._is_unlike_probes(keys) for axis_index, keys in removed.items()):
        rest.caveats |= {PLAIN_SLICE}
    return rest


def slice_of(state: State, keys: Mapping[int, Column]) -> State:
    """`keys` has a batch of one for each axis to fix."""
    located = {axis_index: projection.locate_keys(state, axis_index, key) for axis_index, key in keys.items()}
    codes = {axis_index: int(key.codes(state.axes[axis_index]._coder)[:][0]) for axis_index, key in keys.items()}
    tracker = (
        state.tracker.sliced(codes, state.remember("held", lambda: state.tracker.held(state.axes)))
        if keys
        else state.tracker.copy()
    )
    rest = _without(state, keys, projection.decode_axes(state, located), None, tracker)
    rest.leak = _leak_of_slice(state, located)
    return rest


def sum_over(state: State, axis_index: int, keys: Column | None) -> State | float:
    """With no keys, an exact axis is summed whole. If no axis remains, the result is a number."""
    column: Uint64s | None = None
    if keys is not None:
        located = projection.locate_keys(state, axis_index, keys)
        column = np.unique(located[state.axes[axis_index]._has_cell(located)])
    cells = projection.sum_over(state, axis_index, column)
    if len(state.axes) == 1:
        return float(cells)
    rest = _without(
        state, {axis_index: keys}, cells, state.total if keys is None else None, Tracker(0, len(state.axes) - 1)
    )
    rest.leak = _leak_of_sum(state, axis_index, column)
    return rest


def _padded(array: Float64s, shape: Sequence[int]) -> Float64s:
    """The array with its last axes lengthened to `shape`."""
    lengths = (*array.shape[: array.ndim - len(shape)], *shape)
    if lengths == array.shape:
        return array
    return np.pad(array, [(0, new - old) for new, old in zip(lengths, array.shape, strict=True)])


def leak_arrays(state: State, leak: Leak) -> tuple[Float64s, Float64s]:
    """The correction and the radii, in the state's present shape."""
    return _padded(leak.correction.get(), state.shape), _padded(leak.radii.get(), state.shape)


def for_estimates(state: State) -> State:
    """The state to take medians from: this one, or for a slice a view of its corrected cells."""
    if (leak := state.leak) is None:
        return state
    return state.remember(
        "corrected", lambda: State(state.axes, state.cells + _padded(leak.correction.get(), state.shape), None)
    )


# Making a leak


def _medians(state: State, fixed: Mapping[int, Uint64s], cells: slice) -> Float64s:
    """For each row of located keys on the fixed axes, the median over their trits of some cells of the slice."""
    others = [axis_index for axis_index in range(len(state.axes)) if axis_index not in fixed]
    places = np.unravel_index(np.arange(cells.start, cells.stop), [state.shape[axis_index] for axis_index in others])
    rows, width = len(next(iter(fixed.values()))), cells.stop - cells.start
    columns = {axis_index: np.repeat(column, width) for axis_index, column in fixed.items()}
    columns |= {
        axis_index: np.tile(place.astype(np.uint64), rows) for axis_index, place in zip(others, places, strict=True)
    }
    axis_params = [
        params if axis_index in fixed else EXACT_PARAMS for axis_index, params in enumerate(state.axis_params)
    ]
    grid = _kernel.Grid(state.buffer, axis_params)
    return grid.gather([columns[axis_index] for axis_index in sorted(columns)], True).reshape(rows, width)


def _remaining_shape(state: State, indices: Sequence[int]) -> list[int]:
    return [length for axis_index, length in enumerate(state.shape) if axis_index not in indices]


def _correction(state: State, fixed: Mapping[int, Uint64s]) -> Float64s:
    shape, source = _remaining_shape(state, list(fixed)), for_estimates(state)
    medians = np.empty(math.prod(shape))
    for cells in chunked(len(medians)):
        medians[cells] = _medians(source, fixed, cells)[0]
    return medians.reshape(shape) - projection.decode_axes(state, fixed).reshape(shape)


def _quantiles(errors: Float64s, state: State, removed: Sequence[int]) -> Float64s:
    """The size of the error at each level, from a row for each probe."""
    any_hashed = any(axis_index not in removed for axis_index in state.hashed)
    ranks = [round((_PROBES + 1) * level) - 1 for level in (LEVELS if any_hashed else _LEVELS_WITH_A_MARGIN)]
    return np.sort(np.abs(errors), axis=0)[ranks]


def _beyond_the_usual(radii: Float64s, state: State, removed: Sequence[int]) -> Float64s:
    """Take off the error that is usual along the remaining hashed axes, since probes there will find it."""
    remaining = [axis_index for axis_index in range(len(state.axes)) if axis_index not in removed]
    hashed = tuple(1 + new for new, old in enumerate(remaining) if old in state.hashed)
    if not hashed or not radii.size:
        return radii
    return subtract_in_quadrature(radii, np.median(radii, axis=hashed, keepdims=True))


def _radii_along(state: State, fixed: Mapping[int, Uint64s], axis_index: int) -> Float64s:
    """Each cell's error when a probe replaces the key on one of the removed axes."""
    shape, source = _remaining_shape(state, list(fixed)), for_estimates(state)
    probed = {each: np.repeat(column, _PROBES) for each, column in fixed.items()} | {
        axis_index: state.axes[axis_index]._probes(axis_index, _PROBES)
    }
    radii = np.empty((len(LEVELS), math.prod(shape)))
    for cells in chunked(radii.shape[1], 512):
        radii[:, cells] = _quantiles(_medians(source, probed, cells), state, list(fixed))
    return _beyond_the_usual(radii.reshape(len(LEVELS), *shape), state, list(fixed))


def _radii(state: State, fixed: Mapping[int, Uint64s]) -> Float64s:
    radii = np.zeros((len(LEVELS), *_remaining_shape(state, list(fixed))))
    if state.leak:
        radii = _padded(state.leak.radii.get(), state.shape)
        for axis_index in sorted(fixed, reverse=True):
            positions = state.axes[axis_index]._positions(fixed[axis_index])[0]
            radii = np.median(radii.take(positions, axis=1 + axis_index), axis=1 + axis_index)
    for axis_index in fixed:
        if axis_index not in state.hashed:
            continue
        if len(fixed) == 1 and not state.leak:  # They do not depend on the key, so all such slices share them.
            return state.remember(("radii", axis_index), partial(_radii_along, state, fixed, axis_index))
        radii = np.hypot(radii, _radii_along(state, fixed, axis_index))
    return radii


def _leak_of_slice(state: State, fixed: Mapping[int, Uint64s]) -> Leak | None:
    """`fixed` has one located key for each removed axis."""
    any_hashed = any(axis_index in state.hashed for axis_index in fixed)
    if not (any_hashed or state.leak) or not all(
        state.axes[axis_index]._has_cell(fixed[axis_index])[0] for axis_index in fixed
    ):
        return None
    return Leak(state.defer(lambda: _correction(state, fixed)), state.defer(lambda: _radii(state, fixed)))


def _radii_of_a_sum(state: State, axis_index: int, column: Uint64s) -> Float64s:
    """The error of a sum of means. A probe is the keys' summed index vectors, with its positions shuffled by XOR."""
    length, cells = state.shape[axis_index], for_estimates(state).cells
    factors = np.zeros(length)
    for used, signed, _ in projection.summed_vectors(state, axis_index, column):
        factors[used] += signed
    masks = (state.axes[axis_index]._probes(axis_index, _PROBES) % np.uint64(length - 1)).astype(np.int64)[:, None] + 1
    is_touched, used_at_all = np.zeros(length, bool), np.flatnonzero(factors)
    for mask in masks:
        is_touched[used_at_all ^ mask] = True
    touched = np.flatnonzero(is_touched)
    flat = np.moveaxis(cells, axis_index, 0).reshape(length, -1)
    radii = np.empty((len(LEVELS), flat.shape[1]))
    for part in chunked(flat.shape[1], 2**12):
        errors = np.zeros((_PROBES, part.stop - part.start))
        for rows in chunked(len(touched), 2**11):
            errors += projection.weighted_sum(flat[:, part], 0, touched[rows], factors[touched[rows] ^ masks])
        radii[:, part] = _quantiles(errors, state, [axis_index])
    if len(column) > 1:  # Two of the keys that collide leak into each other, which doubles that variance.
        radii *= math.sqrt(2)
    return _beyond_the_usual(radii.reshape(len(LEVELS), *_remaining_shape(state, [axis_index])), state, [axis_index])


def _leak_of_sum(state: State, axis_index: int, column: Uint64s | None) -> Leak | None:
    """The arguments are those of `projection.sum_over`."""
    leak, shape = state.leak, _remaining_shape(state, [axis_index])
    is_hashed = axis_index in state.hashed
    if not (is_hashed or leak):
        return None
    keys = np.arange(state.shape[axis_index], dtype=np.uint64) if column is None else column

    def correction() -> Float64s:
        if leak is None:
            return np.zeros(shape)
        return projection.sum_over(State(state.axes, leak_arrays(state, leak)[0], None), axis_index, column)

    def radii() -> Float64s:
        inherited = np.zeros((len(LEVELS), *shape))
        if leak:
            for used, _, sizes in projection.summed_vectors(state, axis_index, keys):
                inherited += projection.weighted_sum(leak_arrays(state, leak)[1], 1 + axis_index, used, sizes)
        return np.hypot(inherited, _radii_of_a_sum(state, axis_index, keys)) if is_hashed else inherited

    return Leak(state.defer(correction), state.defer(radii))


# Carrying a leak along


def _changed(state: State, correct: Callable[[Float64s], Array], widen: Callable[[Float64s], Array]) -> Leak | None:
    if state.leak is None:
        return None
    correction, radii = leak_arrays(state, state.leak)
    return Leak(Deferred(correct(correction)), Deferred(widen(radii)))


def scaled_leak(state: State, factor: float) -> Leak | None:
    return _changed(state, lambda correction: correction * factor, lambda radii: radii * abs(factor))


def folded_leak(state: State, shape: Sequence[int]) -> Leak | None:
    """An element's own error stands in each of its cells, so a folded cell has the largest of its neighbours'."""

    def largest_of_neighbours(radii: Float64s) -> Float64s:
        split = [size for new, old in zip(shape, state.shape, strict=True) for size in (new, old // max(1, new))]
        return radii.reshape(len(LEVELS), *split).max(axis=tuple(range(2, len(split) + 1, 2)), initial=0)

    return _changed(state, lambda correction: folded(correction, shape), largest_of_neighbours)


def merged_leak(left: State, right: State, moves: Mapping[int, Int64s], sign: int) -> Leak | None:
    """The left has all the right's labels by now. Radii add, since both slices may have suffered the same collision."""
    if right.leak is None:
        return left.leak
    correction, radii = np.zeros(left.shape), np.zeros((len(LEVELS), *left.shape))
    places = np.ix_(*(moves.get(axis_index, np.arange(length)) for axis_index, length in enumerate(right.shape)))
    their_correction, their_radii = leak_arrays(right, right.leak)
    correction[places] = sign * their_correction
    for level, theirs in zip(radii, their_radii, strict=True):
        level[places] = theirs
    if left.leak:
        own_correction, own_radii = leak_arrays(left, left.leak)
        correction, radii = correction + own_correction, radii + own_radii
    return Leak(Deferred(correction), Deferred(radii))


# Reading a leak


def leaked_radii(state: State, columns: Sequence[Uint64s], confidence: float) -> Float64s:
    """The leaked error of located elements: the median of their cells' radii."""
    found = np.zeros(len(columns[0]))
    if state.leak is None:
        return found
    radii = _at_confidence(_padded(state.leak.radii.get(), state.shape), confidence).ravel()
    known = np.flatnonzero(state.have_cells(columns))
    for part in chunked(len(known), max(1, 2**18 // state.cells_an_element)):
        rows = known[part]
        found[rows] = np.median(radii[state.flat_positions([column[rows] for column in columns])], axis=1)
    return found


def _at_confidence(radii: Float64s, confidence: float) -> Float64s:
    """Between the levels, radii follow the normal distribution's quantiles. Heavier tails make that cautious."""
    from statistics import NormalDist  # It would add a tenth to the time of `import hri`.

    wanted, *known = (NormalDist().inv_cdf((1 + level) / 2) for level in (confidence, *LEVELS))
    if confidence <= LEVELS[0]:
        return radii[0] * (wanted / known[0])
    if confidence >= LEVELS[-1]:
        return radii[-1] * (wanted / known[-1])
    above = int(np.searchsorted(known, wanted))
    share = (wanted - known[above - 1]) / (known[above] - known[above - 1])
    return radii[above - 1] * (1 - share) + radii[above] * share
