"""How wrong estimates are, measured on keys that were never added: theirs are pure error."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from hri import _kernel
from hri._hashing.axis import HashedAxis
from hri._ingest.elements import Elements
from hri._kernel.dtypes import Float64s, Uint64s
from hri._kernel.trits import signs
from hri._sketch import caveats, leakage
from hri._sketch.probes import are_unlike_probes, probes
from hri._sketch.state import EXACT_IN_FLOAT32, State
from hri._util.arrays import leg, peak, steps
from hri._util.memory import check_fits
from hri._util.problems import Problem

_PROBES_ALONG_AN_AXIS = 256
_PROBES_OF_THE_WHOLE = 8192
_MOST_PROBES = 2**20
_ROWS_AT_ONCE = 2**20
_MANY_CELLS = 2048
_FLOAT32_ROUNDING = 1e-4  # More than this share of a float32 cell is not lost without a warning.
_BEYOND_THE_LEVELS = Problem(
    f"a slice knows the error of the axes that it removed up to a confidence of {leakage.LEVELS[-1]}, "
    "and guesses beyond that.",
    "Ask the whole sketch.",
)


def _probe_count(state: State, confidence: float) -> int:
    usual = _PROBES_OF_THE_WHOLE if len(state.axes) == 1 else _PROBES_ALONG_AN_AXIS
    if 1 - confidence < 1 / _MOST_PROBES:
        raise ValueError(f"confidence={confidence} is too near 1 to measure. Use 0.999999 or less.")
    # At least ten probes must fall beyond the quantile, or it is little more than a guess.
    return min(_MOST_PROBES, max(usual, math.ceil(10 / (1 - confidence))))


def _radius_by_counting(state: State, element: list[Uint64s], way: int, count: int, rank: int) -> float:
    """The radius along one axis, for an element with too many cells to take each probe's median.

    A median exceeds a size when half of the cells do. The probes share their positions, so the cells above a size
    are counted once for each position, and the size is found by bisection.
    """
    if not state.have_cells(element)[0]:
        return 0.0
    trits = _kernel.positions(state.families[way], probes(way, count))
    used, renumbered = np.unique(trits, return_inverse=True)
    cells = state.cells
    for other in sorted(range(len(element)), key=lambda other: other == way):
        if other == way:
            cells = cells.take(used, axis=way)
            continue
        own = cells.swapaxes(0, other)[_kernel.positions(state.families[other], element[other])[0]]
        cells = (own.T * signs(len(own)).astype(np.float64)).T.swapaxes(0, other)
    lines = np.moveaxis(cells, way, 0).reshape(len(used), -1)
    plus, minus = np.hsplit(renumbered.reshape(trits.shape), 2)

    def is_wide_enough(size: float) -> bool:
        above, below = np.count_nonzero(lines > size, axis=1), np.count_nonzero(lines < -size, axis=1)
        most = np.maximum(above[plus].sum(1) + below[minus].sum(1), below[plus].sum(1) + above[minus].sum(1))
        return bool(np.count_nonzero(2 * most < state.cells_an_element) > rank)

    sizes = np.unique(np.append(np.abs(lines.ravel()[:: 1 + 2 * (lines.size // 2**15)]), [0, peak(lines)]))
    return float(sizes[bisect_left(sizes, True, key=is_wide_enough)])


def _radius_along(state: State, columns: list[Uint64s], ways: list[int], confidence: float) -> Float64s:
    """For each element, a quantile of the error when probes replace its keys on some axes."""
    count = _probe_count(state, confidence)
    rank = min(count, math.ceil((count + 1) * confidence)) - 1
    # Elements that agree on the other axes share their probes.
    others = [column for other, column in enumerate(columns) if other not in ways]
    firsts, ids = _kernel.factorize(others or [np.zeros(len(columns[0]), np.uint64)])
    radii = np.empty(len(firsts))
    if state.cells_an_element >= _MANY_CELLS:
        for number, row in enumerate(firsts.tolist()):
            radii[number] = _radius_by_counting(state, [each[row : row + 1] for each in columns], ways[0], count, rank)
        return radii[ids]
    for rows in steps(len(firsts), max(1, min(2**17, state.chunk_rows) // count)):
        probed = [np.repeat(column[firsts[rows]], count) for column in columns]
        for way in ways:
            probed[way] = np.tile(probes(way, count), rows.stop - rows.start)
        errors = np.abs(state.gather(probed, median=True)).reshape(-1, count)
        radii[rows] = np.partition(errors, rank, axis=1)[:, rank]
    return radii[ids]


def _radius_from_collisions(state: State, columns: list[Uint64s], confidence: float) -> Float64s:
    """The error from the whole array, and what each of the element's own rows and columns adds to it.

    A heavy row and a heavy column each spoil some of an element's cells, and a median gives way to both
    together far sooner than their variances would say. So the additions are summed, and all but the largest
    count twice, which is what the heaviest elements of skewed data were measured to need.
    """
    ways = [way for way, axis in enumerate(state.axes) if isinstance(axis, HashedAxis)]
    radii = np.array([_radius_along(state, columns, [way], confidence) for way in ways])
    if len(ways) < 2:
        return radii[0] if ways else np.zeros(len(columns[0]))
    shared = radii.min(axis=0)
    if state.cells_an_element < _MANY_CELLS:
        shared = np.minimum(shared, _radius_along(state, columns, ways, confidence))
    additions = leg(radii, shared)
    return np.hypot(shared, 2 * additions.sum(axis=0) - additions.max(axis=0))


def _rounding(state: State, estimates: Float64s) -> Float64s:
    """How far rounding may have moved each estimate. It leaves whole numbers alone, unless they are too large."""
    sizes = np.abs(estimates)
    if caveats.FLOAT32 in state.caveats:
        had_fractions = bool(state.grid.drift or state.running_total[0] % 1)
        return np.where(had_fractions | (sizes >= EXACT_IN_FLOAT32) | (sizes % 1 > 0), sizes * _FLOAT32_ROUNDING, 0)
    return np.where(sizes >= 2**53, sizes * 2**-50, 0)


def of_located(state: State, columns: Sequence[Uint64s], confidence: float) -> tuple[Float64s, Float64s]:
    """The estimates of located elements, and their radii."""
    source = leakage.for_estimates(state)
    estimates, radii = np.empty(len(columns[0])), np.empty(len(columns[0]))
    for rows in steps(len(estimates), state.chunk_rows):
        estimates[rows] = source.gather([column[rows] for column in columns], median=True)
    for rows in steps(len(estimates), _ROWS_AT_ONCE):
        part = [column[rows] for column in columns]
        radii[rows] = np.hypot(
            _radius_from_collisions(source, part, confidence), leakage.radii_of(state, part, confidence)
        )
    return estimates, radii + _rounding(state, estimates)


def interval(state: State, elements: Elements, confidence: float) -> Float64s:
    """The low ends, and then the high ones."""
    check_fits("the result", 16 * len(elements), "Read fewer keys at a time.")
    ends = np.empty((2, len(elements)))
    for rows in steps(len(elements), _ROWS_AT_ONCE):
        estimates, radii = of_located(state, state.locate_all(elements, rows), confidence)
        with np.errstate(over="ignore"):
            ends[:, rows] = estimates - radii, estimates + radii
    return ends


def doubts(state: State, elements: Elements, confidence: float) -> list[Problem]:
    """The reasons why these elements' intervals may not hold."""
    found = [problem for caveat, problem in caveats.ABOUT_INTERVALS.items() if caveat in state.caveats]
    if any(map(are_unlike_probes, state.axes, elements.batches)):
        found.append(caveats.PLAIN_SCHEME)
    if state.leak and confidence > leakage.LEVELS[-1]:
        found.append(_BEYOND_THE_LEVELS)
    return found


def noise(state: State) -> float:
    if 0 in state.shape:
        return 0.0
    count = min(_PROBES_OF_THE_WHOLE, state.chunk_rows)
    columns = [
        probes(way, count) if isinstance(axis, HashedAxis) else probes(way, count) % np.uint64(axis.length)
        for way, axis in enumerate(state.axes)
    ]
    errors = leakage.radii_of(state, columns, 0.5)
    if any(isinstance(axis, HashedAxis) for axis in state.axes):
        errors = np.hypot(errors, leakage.for_estimates(state).gather(columns, median=True))
    return float(np.median(errors))
