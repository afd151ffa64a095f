"""The error that a slice carries from the hashed axes that it removed.

A slice's cells are means over the removed keys' trits, so that it stays linear. Its `Leak` has two arrays more:

- `correction` turns each cell into the *median* over those trits, which a heavy key cannot spoil. Estimates use it.
- `radii` has, for each of the `LEVELS` of confidence, the error of each corrected cell that probes along the
  remaining axes cannot see.

Both are laid out as the slice's cells were when it was made. Labels that it gains later have no leak.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hri import _kernel
from hri._hashing.axis import HashedAxis
from hri._hashing.families import EXACT_FAMILY
from hri._kernel.dtypes import Array, Float64s, Uint64s
from hri._sketch import slicing
from hri._sketch.aligning import Moves
from hri._sketch.deferred import Deferred
from hri._sketch.probes import probes
from hri._sketch.state import Leak, State
from hri._util.arithmetic import folded
from hri._util.arrays import leg, steps

LEVELS = (0.5, 0.9, 0.95, 0.99)
_PROBES = 399
# If only exact axes remain, one unlucky collision of the removed key spoils the whole slice at once.
_LEVELS_WITH_A_MARGIN = (0.5, 0.93, 0.97, 0.995)


def _padded(array: Float64s, shape: Sequence[int]) -> Float64s:
    """The array with its last axes lengthened to `shape`."""
    lengths = (*array.shape[: array.ndim - len(shape)], *shape)
    if lengths == array.shape:
        return array
    return np.pad(array, [(0, new - old) for new, old in zip(lengths, array.shape, strict=True)])


def arrays_of(state: State, leak: Leak) -> tuple[Float64s, Float64s]:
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
    others = [way for way in range(len(state.axes)) if way not in fixed]
    places = np.unravel_index(np.arange(cells.start, cells.stop), [state.shape[way] for way in others])
    rows, width = len(next(iter(fixed.values()))), cells.stop - cells.start
    columns = {way: np.repeat(column, width) for way, column in fixed.items()}
    columns |= {way: np.tile(place.astype(np.uint64), rows) for way, place in zip(others, places, strict=True)}
    families = [family if way in fixed else EXACT_FAMILY for way, family in enumerate(state.families)]
    grid = _kernel.Grid(state.buffer, families)
    return grid.gather([columns[way] for way in sorted(columns)], True).reshape(rows, width)


def _remaining_shape(state: State, ways: Sequence[int]) -> list[int]:
    return [length for way, length in enumerate(state.shape) if way not in ways]


def _correction(state: State, fixed: Mapping[int, Uint64s]) -> Float64s:
    shape, source = _remaining_shape(state, list(fixed)), for_estimates(state)
    medians = np.empty(math.prod(shape))
    for cells in steps(len(medians)):
        medians[cells] = _medians(source, fixed, cells)[0]
    return medians.reshape(shape) - slicing.decode_axes(state, fixed).reshape(shape)


def _quantiles(errors: Float64s, state: State, removed: Sequence[int]) -> Float64s:
    """The size of the error at each level, from a row for each probe."""
    any_hashed = any(isinstance(axis, HashedAxis) for way, axis in enumerate(state.axes) if way not in removed)
    ranks = [round((_PROBES + 1) * level) - 1 for level in (LEVELS if any_hashed else _LEVELS_WITH_A_MARGIN)]
    return np.sort(np.abs(errors), axis=0)[ranks]


def _beyond_the_usual(radii: Float64s, state: State, removed: Sequence[int]) -> Float64s:
    """Take off the error that is usual along the remaining hashed axes, since probes there will find it."""
    remaining = [axis for way, axis in enumerate(state.axes) if way not in removed]
    hashed = tuple(1 + way for way, axis in enumerate(remaining) if isinstance(axis, HashedAxis))
    if not hashed or not radii.size:
        return radii
    return leg(radii, np.median(radii, axis=hashed, keepdims=True))


def _radii_along(state: State, fixed: Mapping[int, Uint64s], way: int) -> Float64s:
    """Each cell's error when a probe replaces the key on one of the removed axes."""
    shape, source = _remaining_shape(state, list(fixed)), for_estimates(state)
    probed = {each: np.repeat(column, _PROBES) for each, column in fixed.items()} | {way: probes(way, _PROBES)}
    radii = np.empty((len(LEVELS), math.prod(shape)))
    for cells in steps(radii.shape[1], 512):
        radii[:, cells] = _quantiles(_medians(source, probed, cells), state, list(fixed))
    return _beyond_the_usual(radii.reshape(len(LEVELS), *shape), state, list(fixed))


def _radii(state: State, fixed: Mapping[int, Uint64s]) -> Float64s:
    radii = np.zeros((len(LEVELS), *_remaining_shape(state, list(fixed))))
    if state.leak:
        radii = _padded(state.leak.radii.get(), state.shape)
        for way in sorted(fixed, reverse=True):
            positions = _kernel.positions(state.families[way], fixed[way])[0]
            radii = np.median(radii.take(positions, axis=1 + way), axis=1 + way)
    for way in fixed:
        if not isinstance(state.axes[way], HashedAxis):
            continue
        if len(fixed) == 1 and not state.leak:  # They do not depend on the key, so all such slices share them.
            return state.remember(("radii", way), lambda way=way: _radii_along(state, fixed, way))  # type: ignore[misc]
        radii = np.hypot(radii, _radii_along(state, fixed, way))
    return radii


def of_slice(state: State, fixed: Mapping[int, Uint64s]) -> Leak | None:
    """`fixed` has one located key for each removed axis."""
    any_hashed = any(isinstance(state.axes[way], HashedAxis) for way in fixed)
    if not (any_hashed or state.leak) or not all(state.has_cell(way, fixed[way])[0] for way in fixed):
        return None
    return Leak(state.defer(lambda: _correction(state, fixed)), state.defer(lambda: _radii(state, fixed)))


def _radii_of_a_sum(state: State, way: int, column: Uint64s) -> Float64s:
    """The error of a sum of means. A probe is the keys' summed index vectors, with its positions shuffled by XOR."""
    length, cells = state.shape[way], for_estimates(state).cells
    factors = np.zeros(length)
    for used, signed, _ in slicing.summed_vectors(state, way, column):
        factors[used] += signed
    masks = (probes(way, _PROBES) % np.uint64(length - 1)).astype(np.int64)[:, None] + 1
    is_touched, used_at_all = np.zeros(length, bool), np.flatnonzero(factors)
    for mask in masks:
        is_touched[used_at_all ^ mask] = True
    touched = np.flatnonzero(is_touched)
    flat = np.moveaxis(cells, way, 0).reshape(length, -1)
    radii = np.empty((len(LEVELS), flat.shape[1]))
    for part in steps(flat.shape[1], 2**12):
        errors = np.zeros((_PROBES, part.stop - part.start))
        for rows in steps(len(touched), 2**11):
            errors += slicing.weighted_sum(flat[:, part], 0, touched[rows], factors[touched[rows] ^ masks])
        radii[:, part] = _quantiles(errors, state, [way])
    if len(column) > 1:  # Two of the keys that collide leak into each other, which doubles that variance.
        radii *= math.sqrt(2)
    return _beyond_the_usual(radii.reshape(len(LEVELS), *_remaining_shape(state, [way])), state, [way])


def of_sum(state: State, way: int, column: Uint64s | None) -> Leak | None:
    """The arguments are those of `slicing.sum_over`."""
    leak, shape = state.leak, _remaining_shape(state, [way])
    is_hashed = isinstance(state.axes[way], HashedAxis)
    if not (is_hashed or leak):
        return None
    keys = np.arange(state.shape[way], dtype=np.uint64) if column is None else column

    def correction() -> Float64s:
        if leak is None:
            return np.zeros(shape)
        return slicing.sum_over(State(state.axes, arrays_of(state, leak)[0], None), way, column)

    def radii() -> Float64s:
        inherited = np.zeros((len(LEVELS), *shape))
        if leak:
            for used, _, sizes in slicing.summed_vectors(state, way, keys):
                inherited += slicing.weighted_sum(arrays_of(state, leak)[1], 1 + way, used, sizes)
        return np.hypot(inherited, _radii_of_a_sum(state, way, keys)) if is_hashed else inherited

    return Leak(state.defer(correction), state.defer(radii))


# Carrying a leak along


def _changed(state: State, correct: Callable[[Float64s], Array], widen: Callable[[Float64s], Array]) -> Leak | None:
    if state.leak is None:
        return None
    correction, radii = arrays_of(state, state.leak)
    return Leak(Deferred(correct(correction)), Deferred(widen(radii)))


def scaled(state: State, factor: float) -> Leak | None:
    return _changed(state, lambda correction: correction * factor, lambda radii: radii * abs(factor))


def folded_to(state: State, shape: Sequence[int]) -> Leak | None:
    """An element's own error stands in each of its cells, so a folded cell has the largest of its neighbours'."""

    def largest_of_neighbours(radii: Float64s) -> Float64s:
        split = [size for new, old in zip(shape, state.shape, strict=True) for size in (new, old // max(1, new))]
        return radii.reshape(len(LEVELS), *split).max(axis=tuple(range(2, len(split) + 1, 2)), initial=0)

    return _changed(state, lambda correction: folded(correction, shape), largest_of_neighbours)


def merged(left: State, right: State, moves: Moves, sign: int) -> Leak | None:
    """The left has all the right's labels by now. Radii add, since both slices may have suffered the same collision."""
    if right.leak is None:
        return left.leak
    correction, radii = np.zeros(left.shape), np.zeros((len(LEVELS), *left.shape))
    places = np.ix_(*(moves.get(way, np.arange(length)) for way, length in enumerate(right.shape)))
    their_correction, their_radii = arrays_of(right, right.leak)
    correction[places] = sign * their_correction
    for level, theirs in zip(radii, their_radii, strict=True):
        level[places] = theirs
    if left.leak:
        own_correction, own_radii = arrays_of(left, left.leak)
        correction, radii = correction + own_correction, radii + own_radii
    return Leak(Deferred(correction), Deferred(radii))


# Reading a leak


def radii_of(state: State, columns: Sequence[Uint64s], confidence: float) -> Float64s:
    """The leaked error of located elements: the median of their cells' radii."""
    found = np.zeros(len(columns[0]))
    if state.leak is None:
        return found
    radii = _at_confidence(_padded(state.leak.radii.get(), state.shape), confidence).ravel()
    known = np.flatnonzero(state.have_cells(columns))
    for part in steps(len(known), max(1, 2**18 // state.cells_an_element)):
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
