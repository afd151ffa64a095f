"""Bringing values that nearly reproduce the cells to the last digits that the cells hold.

A float cell is rounded in proportion to its *gross*: the summed sizes of the values in it. Each cell is judged by its
own gross, so a large value hides nothing in the cells that it does not touch.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hri._sketch.message_passing import Graph
from hri._util.typing import Bools, Float64s

LAST_DIGIT = 2.0**-52
MOST_ROUNDING = 2.0**-32  # Ten million additions leave less than this share of a gross.
_CLEAN = 8 * LAST_DIGIT
_AMPLIFICATION = 64  # Where cells are barely enough, a value errs by many times what they do.
_SWEEPS, _NARROWINGS, _MOST_STEPS = 3, 6, 400
_NUDGE = 1e-3


class Fit(NamedTuple):
    """Values that reproduce every cell to its rounding, and how far that rounding may have moved each."""

    values: Float64s
    radii: Float64s


def _gross(graph: Graph, values: Float64s) -> Float64s:
    return np.maximum(graph.encoded(np.abs(values), signed=False), np.abs(graph.cells))


def _misfits(graph: Graph, values: Float64s) -> Float64s:
    """What the values leave of each cell that is in use, as a share of its gross."""
    gross = _gross(graph, values)
    return np.abs(graph.cells - graph.encoded(values))[gross > 0] / gross[gross > 0]


def _misfit(graph: Graph, values: Float64s) -> float:
    return float(_misfits(graph, values).max(initial=0))


def _radii(graph: Graph, values: Float64s) -> Float64s:
    """A value is as good as its worst cell, or as its best one together with the other values in that."""
    errors = _AMPLIFICATION * max(LAST_DIGIT, _misfit(graph, values)) * _gross(graph, values)
    radii, is_alone = graph.over_cells(np.maximum, errors), graph.encoded(values != 0, signed=False) <= 1
    unshared = graph.over_cells(np.minimum, np.where(is_alone, errors, np.inf))
    radii = np.where(values == 0, radii, np.minimum(radii, unshared))
    for _ in range(_NARROWINGS):
        own = np.where(values == 0, 0, radii)
        best = graph.over_cells(np.minimum, errors + graph.encoded(own, signed=False))
        radii = np.minimum(radii, best - own + _CLEAN * best)  # The last term is for the rounding of the difference.
    return radii


def _swept(graph: Graph, values: Float64s) -> Float64s:
    """Move each value by what most of its cells still lack, where that is more than their usual rounding."""
    for _ in range(_SWEEPS):
        usual = 8 * max(LAST_DIGIT / 2, min(MOST_ROUNDING, float(np.median(_misfits(graph, values)))))
        lower, upper = graph.middles(graph.cells - graph.encoded(values))
        moves = np.clip(0, lower, upper)
        moves[np.abs(moves) <= usual * graph.over_cells(np.minimum, _gross(graph, values))] = 0
        if not moves.any():
            break
        values = np.where(np.abs(values + moves) <= _CLEAN * np.abs(moves), 0, values + moves)
    return values


def _scales(graph: Graph, values: Float64s) -> Float64s:
    """The grosses, with the least one standing in for those of empty cells."""
    gross = _gross(graph, values)
    return np.maximum(gross, max(gross[gross > 0].min(), gross.max() * 2.0**-400))


def _improved(
    graph: Graph, values: Float64s, free: Bools, on_round: Callable[[], object], power: float = 1
) -> Float64s:
    """Conjugate gradients for the `free` values. Each cell counts in its own gross, and each value in its least one.

    Uneven grosses make them slow. A `power` below 1 evens those out, and gives a rough fit to start from.
    """
    scales = _scales(graph, values)
    most = scales.max()
    scales = most * (scales / most) ** power
    units = graph.over_cells(np.minimum, scales) * free
    residual = (graph.cells - graph.encoded(values)) / scales
    steps, direction, last = np.zeros(len(units)), np.zeros(len(units)), 1.0
    for _ in range(_MOST_STEPS):
        slope = graph.decoded(residual / scales * most) * (units / most)
        if np.abs(slope).max() <= (LAST_DIGIT / 64 if power == 1 else LAST_DIGIT):
            break
        steepness = float(np.square(slope).sum())
        direction, last = slope + steepness / last * direction, steepness
        change = graph.encoded(direction * units) / scales
        length = steepness / float(np.square(change).sum())
        before, residual = np.square(residual).sum(), residual - length * change
        if np.square(residual).sum() >= before:  # Only rounding is left, and dependent values would run away on it.
            break
        steps += length * direction
        on_round()
    return values + units * steps


def _fitted(graph: Graph, values: Float64s, free: Bools, on_round: Callable[[], object]) -> Float64s:
    for power in (0, 0.5, 1):  # Each pass finds the grosses by which the next weighs the cells.
        values = _improved(graph, values, free, on_round, power)
    return values


def _are_determined(graph: Graph, values: Float64s, free: Bools, on_round: Callable[[], object]) -> bool:
    """Whether made-up values near ours come back from their cells. If not, others would fit as well as ours."""
    nudges = _NUDGE * graph.over_cells(np.minimum, _scales(graph, values)) * free
    made_up = values + nudges * np.random.default_rng(0).normal(size=len(values))
    other = replace(graph, cells=graph.encoded(made_up))
    found = _fitted(other, values, free, on_round)
    return bool((np.abs(found - made_up) <= np.minimum(_radii(other, found), _NUDGE * nudges)).all())


def as_they_are(graph: Graph, values: Float64s, tolerance: float = _CLEAN) -> Fit | None:
    return Fit(values, _radii(graph, values)) if _misfit(graph, values) <= tolerance else None


def by_medians(graph: Graph, values: Float64s, tolerance: float = _CLEAN) -> Fit | None:
    """This mends a few wrong values among many right ones, however many there are to a cell."""
    # A median can also bring the rounding of heavy cells into a light one.
    return as_they_are(graph, min(_swept(graph, values), values, key=partial(_misfit, graph)), tolerance)


def by_least_squares(graph: Graph, values: Float64s, free: Bools, on_round: Callable[[], object]) -> Fit | None:
    """Only the `free` values may be other than zero, and they must be fewer than the cells."""
    values = _fitted(graph, values * free, free, on_round)
    # Absent keys are left with traces, which would be all of the gross of an empty cell.
    sizes = np.where(graph.cells == 0, np.inf, np.abs(graph.cells))
    is_trace = np.abs(values) <= MOST_ROUNDING * graph.over_cells(np.minimum, sizes)
    values[is_trace & graph.over_cells(np.logical_or, graph.cells == 0)] = 0
    if _misfit(graph, values) > MOST_ROUNDING or not _are_determined(graph, values, free, on_round):
        return None
    is_clear = np.abs(values) > _radii(graph, values)
    sparser = by_medians(graph, _improved(graph, values * is_clear, is_clear, on_round), MOST_ROUNDING)
    return sparser or by_medians(graph, values, MOST_ROUNDING)
