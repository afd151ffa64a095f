"""How wrong estimates are, measured on keys that were never added: theirs are pure error."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from hri import _kernel
from hri._compat.formats import OLD_SLICE
from hri._input.rows import Rows
from hri._kernel.common import PLAIN, SCHEME, signs
from hri._sketch import slices
from hri._sketch.state import DRIFTED, EXACT_IN_FLOAT32, FLOAT32, PLAIN_SLICE, USE_FLOAT64, State
from hri._util.arrays import chunked, peak, subtract_in_quadrature
from hri._util.memory import check_fits
from hri._util.messages import Fault, Phrase, Setting
from hri._util.typing import Float64s, Uint64s

_PROBES_ALONG_AN_AXIS = 256
_PROBES_OF_THE_WHOLE = 8192
_MOST_PROBES = 2**20
_ROWS_AT_ONCE = 2**20
_MANY_CELLS = 2048
_CHANCE_OF_A_MISS = 1e-4  # This is for all of a list's margins together.
_FLOAT32_ROUNDING = 1e-4  # More than this share of a float32 cell is not lost without a warning.
PLAIN_SCHEME = Fault(
    "under the plain scheme, integer keys collide in patterns, so these intervals may miss far too often.",
    Phrase("Use {}.", Setting("scheme", "distinct")),
)
_ABOUT_CAVEATS = {
    DRIFTED: Fault("float32 cells lost weight to rounding, which these intervals leave out.", USE_FLOAT64),
    PLAIN_SLICE: PLAIN_SCHEME,
    OLD_SLICE: Fault(
        "this slice was saved in format 1, so its intervals leave out the error of any hashed axis that it removed.",
        "Slice the whole sketch again.",
    ),
}
_BEYOND_THE_LEVELS = Fault(
    f"a slice knows the error of the axes that it removed up to a confidence of {slices.LEVELS[-1]}, "
    "and guesses beyond that.",
    "Ask the whole sketch.",
)


def _probe_count(state: State, confidence: float) -> int:
    usual = _PROBES_OF_THE_WHOLE if len(state.axes) == 1 else _PROBES_ALONG_AN_AXIS
    if 1 - confidence < 1 / _MOST_PROBES:
        raise ValueError(f"confidence={confidence} is too near 1 to measure. Use 0.999999 or less.")
    # At least ten probes must fall beyond the quantile, or it is little more than a guess.
    return min(_MOST_PROBES, max(usual, math.ceil(10 / (1 - confidence))))


def _radius_by_counting(state: State, element: list[Uint64s], axis_index: int, count: int, rank: int) -> float:
    """The radius along one axis, for an element with too many cells to take each probe's median.

    A median exceeds a size when half of the cells do. The probes share their positions, so the cells above a size
    are counted once for each position, and the size is found by bisection.
    """
    if not state.have_cells(element)[0]:
        return 0.0
    trits = state.axes[axis_index]._positions(state.axes[axis_index]._probes(axis_index, count))
    used, renumbered = np.unique(trits, return_inverse=True)
    cells = state.cells
    for other in sorted(range(len(element)), key=lambda other: other == axis_index):
        if other == axis_index:
            cells = cells.take(used, axis=axis_index)
            continue
        own = cells.swapaxes(0, other)[state.axes[other]._positions(element[other])[0]]
        cells = (own.T * signs(len(own)).astype(np.float64)).T.swapaxes(0, other)
    lines = np.moveaxis(cells, axis_index, 0).reshape(len(used), -1)
    plus, minus = np.hsplit(renumbered.reshape(trits.shape), 2)

    def is_wide_enough(size: float) -> bool:
        above, below = np.count_nonzero(lines > size, axis=1), np.count_nonzero(lines < -size, axis=1)
        most = np.maximum(above[plus].sum(1) + below[minus].sum(1), below[plus].sum(1) + above[minus].sum(1))
        return bool(np.count_nonzero(2 * most < state.cells_an_element) > rank)

    sizes = np.unique(np.append(np.abs(lines.ravel()[:: 1 + 2 * (lines.size // 2**15)]), [0, peak(lines)]))
    return float(sizes[bisect_left(sizes, True, key=is_wide_enough)])


def _radius_along(state: State, columns: list[Uint64s], indices: list[int], confidence: float) -> Float64s:
    """For each element, a quantile of the error when probes replace its keys on some axes."""
    count = _probe_count(state, confidence)
    rank = min(count, math.ceil((count + 1) * confidence)) - 1
    # Elements that agree on the other axes share their probes.
    others = [column for other, column in enumerate(columns) if other not in indices]
    firsts, ids = _kernel.factorize(others or [np.zeros(len(columns[0]), np.uint64)])
    radii = np.empty(len(firsts))
    if state.cells_an_element >= _MANY_CELLS:
        for number, row in enumerate(firsts.tolist()):
            radii[number] = _radius_by_counting(
                state, [each[row : row + 1] for each in columns], indices[0], count, rank
            )
        return radii[ids]
    for rows in chunked(len(firsts), max(1, min(2**17, state.chunk_rows) // count)):
        probed = [np.repeat(column[firsts[rows]], count) for column in columns]
        for axis_index in indices:
            probed[axis_index] = np.tile(state.axes[axis_index]._probes(axis_index, count), rows.stop - rows.start)
        errors = np.abs(state.gather(probed, median=True)).reshape(-1, count)
        radii[rows] = np.partition(errors, rank, axis=1)[:, rank]
    return radii[ids]


def _radius_from_collisions(state: State, columns: list[Uint64s], confidence: float) -> Float64s:
    """The error from the whole array, and what each of the element's own rows and columns adds to it.

    A heavy row and a heavy column each spoil some of an element's cells, and a median gives way to both
    together far sooner than their variances would say. So the additions are summed, and all but the largest
    count twice, which is what the heaviest elements of skewed data were measured to need.
    """
    indices = state.hashed
    radii = np.array([_radius_along(state, columns, [axis_index], confidence) for axis_index in indices])
    if len(indices) < 2:
        return radii[0] if indices else np.zeros(len(columns[0]))
    shared = radii.min(axis=0)
    if state.cells_an_element < _MANY_CELLS:
        shared = np.minimum(shared, _radius_along(state, columns, indices, confidence))
    additions = subtract_in_quadrature(radii, shared)
    largest = additions.max(axis=0)
    with np.errstate(over="ignore"):
        return np.hypot(shared, largest + 2 * (additions.sum(axis=0) - largest))


def rounding(state: State, estimates: Float64s) -> Float64s:
    """How far rounding may have moved each estimate. It leaves whole numbers alone, unless they are too large."""
    sizes = np.abs(estimates)
    if FLOAT32 in state.caveats:
        had_fractions = bool(state.grid.drift or state.running_total[0] % 1)
        return np.where(had_fractions | (sizes >= EXACT_IN_FLOAT32) | (sizes % 1 > 0), sizes * _FLOAT32_ROUNDING, 0)
    return np.where(sizes >= 2**53, sizes * 2**-50, 0)


def of_located(state: State, columns: Sequence[Uint64s], confidence: float) -> tuple[Float64s, Float64s]:
    """The estimates of located elements, and their radii."""
    source = slices.for_estimates(state)
    estimates, radii = np.empty(len(columns[0])), np.empty(len(columns[0]))
    for rows in chunked(len(estimates), state.chunk_rows):
        estimates[rows] = source.gather([column[rows] for column in columns], median=True)
    for rows in chunked(len(estimates), _ROWS_AT_ONCE):
        part = [column[rows] for column in columns]
        with np.errstate(over="ignore"):
            radii[rows] = np.hypot(
                _radius_from_collisions(source, part, confidence), slices.leaked_radii(state, part, confidence)
            ) + rounding(state, estimates[rows])
    return estimates, radii


def at_bounded_cost(state: State, columns: Sequence[Uint64s], confidence: float) -> tuple[Float64s, Float64s]:
    """As `of_located`, but with Chernoff's wider bound where a high confidence would take too many probes."""
    if len(state.axes) == 1 or _probe_count(state, confidence) <= 4 * _PROBES_ALONG_AN_AXIS:
        return of_located(state, columns, confidence)
    estimates, radii = of_located(state, columns, 0.95)
    pool = _CHANCE_OF_A_MISS / (1 - confidence)
    return estimates, np.maximum(radii, margins(state, slices.for_estimates(state), list(columns), estimates, pool))


def interval(state: State, rows: Rows, confidence: float) -> Float64s:
    """The low ends, and then the high ones."""
    check_fits("the result", 16 * len(rows), "Read fewer keys at a time.")
    ends = np.empty((2, len(rows)))
    for part in chunked(len(rows), _ROWS_AT_ONCE):
        estimates, radii = of_located(state, state.locate(rows, part), confidence)
        with np.errstate(over="ignore"):
            ends[:, part] = estimates - radii, estimates + radii
    return ends


def caveats(state: State) -> list[Fault]:
    return [fault for caveat, fault in _ABOUT_CAVEATS.items() if caveat in state.caveats]


def warnings(state: State, rows: Rows, confidence: float) -> list[Fault]:
    """The reasons why these elements' intervals may not hold."""
    found = caveats(state)
    if any(axis._is_unlike_probes(keys) for axis, keys in zip(state.axes, rows.columns, strict=True)):
        found.append(PLAIN_SCHEME)
    if state.leak and confidence > slices.LEVELS[-1]:
        found.append(_BEYOND_THE_LEVELS)
    return found


def noise(state: State, quantile: float = 0.5) -> float:
    if 0 in state.shape:
        return 0.0
    count = min(_PROBES_OF_THE_WHOLE, state.chunk_rows)
    columns = [axis._probes(axis_index, count) for axis_index, axis in enumerate(state.axes)]
    errors = slices.leaked_radii(state, columns, 0.5)
    if state.hashed:
        errors = np.hypot(errors, slices.for_estimates(state).gather(columns, median=True))
    return float(np.median(errors) if quantile == 0.5 else np.quantile(errors, quantile))


def mean_errors(state: State, source: State, located: list[Uint64s]) -> Float64s:
    """For each element, the mean size of what probes read under its labels in `source`."""
    errors = slices.leaked_radii(state, located, 0.5)
    if not state.hashed or not len(errors):
        return errors
    firsts, ids = _kernel.factorize([located[each] for each in state.exact] or [np.zeros(len(errors), np.uint64)])
    count = max(16, min(_PROBES_OF_THE_WHOLE, state.chunk_rows // 4 // len(firsts)))
    probed = [
        np.repeat(column[firsts], count)
        if axis_index in state.exact
        else np.tile(axis._probes(axis_index, count), len(firsts))
        for axis_index, (axis, column) in enumerate(zip(state.axes, located, strict=True))
    ]
    with np.errstate(over="ignore"):
        return errors + np.abs(source.gather(probed, median=True)).reshape(-1, count).mean(axis=1)[ids]


def has_sure_margins(state: State) -> bool:
    """Whether `margins` has all of the error in view, and positions that are as good as random."""
    is_plain = any(state.axes[axis_index]._params[SCHEME] == PLAIN for axis_index in state.hashed)
    return not (is_plain or state.leak or state.caveats - {FLOAT32})


def margins(state: State, source: State, located: list[Uint64s], estimates: Float64s, pool: float) -> Float64s:
    """Errors that these elements' estimates do not exceed, although they were picked from a `pool` of so many.

    A median errs by more than t only if half of its cells do. If a share q of the cells along an axis exceed t, then
    by Chernoff's bound half of χ random ones do so with a chance below (4q)^(χ/2). Each hashed axis gives such a t,
    from the lines of the `source` that the element's other keys choose, and they add up.
    """
    found = rounding(state, estimates) + 3 * slices.leaked_radii(state, located, slices.LEVELS[-1])
    present = np.flatnonzero(state.have_cells(located))
    for axis_index in state.hashed if len(present) else ():
        # Only half of the large cells have the sign that would raise an estimate.
        share = 2 * (_CHANCE_OF_A_MISS / pool) ** (2 / state.axes[axis_index].nonzeros) / 4
        others = {other: column[present] for other, column in enumerate(located) if other != axis_index}
        firsts, ids = _kernel.factorize(list(others.values()) or [np.zeros(len(present), np.uint64)])
        limits = np.empty(len(firsts))
        for number, row in enumerate(firsts.tolist()):
            index = [
                state.axes[other]._positions(others[other][row : row + 1])[0] if other in others else np.arange(length)
                for other, length in enumerate(state.shape)
            ]
            sizes = np.abs(source.cells[np.ix_(*index)] if others else source.cells, dtype=float).ravel()
            rank = max(0, len(sizes) - 1 - int(share * len(sizes)))
            sizes.partition(rank)
            limits[number] = sizes[rank]
        with np.errstate(over="ignore"):
            found[present] += limits[ids]
    return found
