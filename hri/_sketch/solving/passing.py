"""Rounds of belief propagation, which learn the priors on the way by expectation maximisation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hri import _kernel
from hri._kernel.dtypes import BELIEF_CELL, Float32s, Float64s
from hri._sketch.solving.graph import Graph
from hri._sketch.solving.priors import Learner, Priors
from hri._util.arrays import peak, steps

_FEWEST_ROUNDS, _MOST_ROUNDS = 14, 300
_ROUNDS_COMPARED, _LEAST_PROGRESS = 3, 0.012  # It stops when so many rounds cut the doubt by less than this share.
_SETBACK = 1.25
_SURE_OF_A_WHOLE_NUMBER = 1e-3  # This is a variance.


@dataclass(frozen=True)
class Beliefs:
    """All these are in the priors' unit. `listed_sum` is unbiased, as the sum of the means need not be."""

    means: Float64s
    variances: Float32s
    priors: Priors
    listed_sum: float
    variance_of_the_sum: float


@dataclass(frozen=True)
class Schedule:
    """`damping` is how far a message moves towards its new value, and `together` how many keys answer at once."""

    damping: float
    together: int
    on_round: Callable[[], object]


def _first_beliefs(graph: Graph, priors: Priors) -> tuple[Float64s, Float32s]:
    """Start from the median, trusted to within a typical cell's size and the gap between the two middle cells."""
    means, variances = np.empty(len(graph)), np.empty(len(graph), np.float32)
    typical_cell = np.median(np.abs(graph.cells[:: 1 + len(graph.cells) // 2**14])) / priors.unit
    middle = len(graph.signs) // 2
    for keys, part in graph:
        lower, upper = graph.seen(part, graph.cells)[:, middle - 1 : middle + 1].T / priors.unit
        doubts = (typical_cell**2 + (upper - lower) ** 2 + 1e-3).astype(np.float32)
        means[keys], variances[keys] = _kernel.posterior((lower + upper) / 2, doubts, priors.values)
    return means, variances


def _has_converged(doubts: list[float]) -> bool:
    if len(doubts) < _FEWEST_ROUNDS:
        return False
    earlier, *recent = doubts[-1 - _ROUNDS_COMPARED :]
    return len(doubts) == _MOST_ROUNDS or min(recent) >= (1 - _LEAST_PROGRESS) * earlier


def propagate(graph: Graph, priors: Priors, schedule: Schedule) -> Beliefs:
    means, variances = _first_beliefs(graph, priors)
    cells = np.zeros(len(graph.cells), BELIEF_CELL)
    cells["listed"] = graph.encoded(variances, signed=False)
    cells["residual"] = graph.cells
    cells["residual"] /= priors.unit
    cells["residual"] -= graph.encoded(means)
    biases = np.zeros(len(cells), np.float32)
    # Each key has told each of its cells that its value is its mean plus an offset, and a variance.
    messages = [(np.zeros(part.shape, np.float32), np.tile(variances[keys], (len(part), 1))) for keys, part in graph]

    values, strays = Learner(priors.values), Learner(priors.strays)
    doubts: list[float] = []
    best = None
    while not _has_converged(doubts):
        stray_counts, value_counts = np.zeros(priors.strays.shape[1]), np.zeros(priors.values.shape[1])
        for rows in steps(len(cells), 2**15):
            stray_counts += _kernel.weigh_cells(cells[rows], biases[rows], strays.mixture)
        listed_sum = variance_of_the_sum = doubt = 0.0
        for (keys, part), (offsets, told) in zip(graph, messages, strict=True):
            counts, readings, noises = _kernel.update_keys(
                cells,
                part,
                graph.signs,
                means[keys],
                variances[keys],
                offsets,
                told,
                values.mixture,
                schedule.damping,
                schedule.together,
            )
            value_counts += counts
            listed_sum += readings
            variance_of_the_sum += noises
            doubt += float(np.sqrt(variances[keys]).sum(dtype=np.float64))
        if len(doubts) < _FEWEST_ROUNDS // 2 or doubt < _SETBACK * min(
            doubts[_FEWEST_ROUNDS // 2 - 1 :]
        ):  # A round that loses much ground is the start of a swing.
            best = None  # This frees the last copy first.
            learned = replace(priors, values=values.mixture.copy(), strays=strays.mixture.copy())
            best = Beliefs(means.copy(), variances.copy(), learned, listed_sum, variance_of_the_sum)
        values.learn(value_counts)
        strays.learn(stray_counts)
        doubts.append(doubt)
        schedule.on_round()
        if priors.whole and variances.max() < _SURE_OF_A_WHOLE_NUMBER and peak(cells["residual"]) < 0.25:
            break
    assert best is not None
    return best
