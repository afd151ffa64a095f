"""A solution's error, measured on *decoys*: made-up keys that are planted in copies of the state, and solved for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hri import _kernel
from hri._sketch.message_passing import Beliefs, Graph, Schedule, cells_kept, in_parts, propagate, tidied
from hri._sketch.state import State
from hri._util.typing import Float32s, Float64s, Indices, Uint64s

FEWEST_DECOYS, _USUAL_DECOYS, _MOST_DECOYS = 20, 2000, 100_000
# More decoys than both of these allow would make the problem that is measured noticeably harder than the real one.
_KEYS_FOR_A_DECOY, _CELLS_FOR_A_TRIT = 20, 8
# A trial may take so many copies of any problem, or as many of a small one as have so many links and cells in all.
_AFFORDABLE_COPIES, _AFFORDABLE_SIZE = 3, 2**19
_CELLS_TO_LEARN_FROM = 128  # A prior that is learned from fewer can be far too narrow, and its decoys with it.
_WORTHWHILE = 0.8  # Decoys follow the learned prior, which flatters it. So they must err by less than the median does.


@dataclass(frozen=True)
class Decoys:
    """Located `columns` for the decoys of several `copies` in turn. Each is modelled on one of the listed keys."""

    columns: list[Uint64s]
    models: Indices
    copies: int


def choose_decoys(state: State, listed: Sequence[Uint64s], confidence: float) -> Decoys:
    """Each decoy is a listed element with another key on one hashed axis, so it has the rows that real ones have."""
    count, random = len(listed[0]), np.random.default_rng(0)
    wanted = min(_MOST_DECOYS, max(min(_USUAL_DECOYS, count), math.ceil(20 / (1 - confidence))))
    wanted = min(wanted, max(FEWEST_DECOYS, count, _AFFORDABLE_SIZE // state.cells_an_element))
    room = max(count // _KEYS_FOR_A_DECOY, state.cells.size // (_CELLS_FOR_A_TRIT * state.cells_an_element))
    size = count * state.cells_an_element + cells_kept(state, count + min(room, wanted))
    copies = min(math.ceil(wanted / max(1, room)), max(_AFFORDABLE_COPIES, _AFFORDABLE_SIZE // size))
    models = random.integers(0, count, min(wanted // copies, max(1, room)) * copies)
    columns = [column[models] for column in listed]
    hashed = state.hashed
    changed = random.choice(hashed, len(models))
    if len(hashed) > 1:  # On a second hashed axis, a key that is in use brings its whole column with it.
        for axis_index in hashed:
            columns[axis_index][changed == axis_index] = random.choice(
                listed[axis_index], (changed == axis_index).sum()
            )
        firsts, _ = _kernel.factorize(list(map(np.concatenate, zip(listed, columns, strict=True))))
        changed[firsts[count:] - count] = -1  # These are new elements, and the rest need a probe after all.
    for axis_index in hashed:
        columns[axis_index][changed == axis_index] = state.axes[axis_index]._probes(axis_index, len(models))[
            changed == axis_index
        ]
    return Decoys(columns, models, copies)


def _planted(graph: Graph, decoys: Graph, values: Float64s, copies: int) -> tuple[Graph, Graph]:
    """All the copies side by side, as one graph that ends with the decoys, and the graph of those alone."""
    starts, width = np.arange(copies, dtype=np.uint32) * np.uint32(len(graph.cells)), len(graph.signs)
    own_parts = [part + starts[np.arange(keys.start, keys.stop) % copies] for keys, part in decoys]
    alone = Graph(np.tile(graph.cells, copies), own_parts, graph.signs)
    np.add(alone.cells, alone.encoded(values), out=alone.cells)
    parts = graph.parts
    if copies > 1:  # The copies take turns, so that keys that answer together seldom share a cell.
        every = (np.concatenate(parts, axis=1)[:, :, None] + starts).reshape(width, -1)
        parts = [np.ascontiguousarray(every[:, keys]) for keys in in_parts(every.shape[1], width)]
    return Graph(alone.cells, parts + own_parts, graph.signs), alone


@dataclass(frozen=True)
class Calibration:
    """A key's radius is a factor times its standard deviation, which is taken to be at least about `floor`.

    Keys above `large` have a factor of their own, since people look hardest at those, and they are few.
    """

    floor: float
    factor: float
    large: float
    factor_if_large: float
    beats_the_median: bool

    def radii(self, means: Float64s, variances: Float32s) -> Float64s:
        radii = np.hypot(np.sqrt(variances, dtype=np.float64), self.floor)
        radii *= np.where(np.abs(means) > self.large, self.factor_if_large, self.factor)
        return radii


def _quantile(scores: Float64s, confidence: float) -> float:
    """Beyond what so many scores can show, their tail is taken to fall off exponentially."""
    if not len(scores):
        return 0.0
    rank = math.ceil((len(scores) + 1) * confidence)
    if rank <= len(scores):
        return float(np.sort(scores)[rank - 1])
    return float(scores.max()) * math.log(1 - confidence) / -math.log(len(scores) + 1)


def calibrate(
    graph: Graph,
    decoy_graph: Graph,
    decoys: Decoys,
    solution: Beliefs,
    schedule: Schedule,
    nonnegative: bool,
    confidence: float,
) -> Calibration:
    from statistics import NormalDist  # It would add a tenth to the time of `import hri`.

    priors, count = solution.priors, len(decoys.models)
    # The values come from the learned prior, as the means are too alike. Heavy ones go where heavy keys are.
    truth = np.empty(count)
    truth[np.argsort(solution.means[decoys.models])] = np.sort(
        priors.draw(count, np.random.default_rng(1), nonnegative)
    )
    planted, alone = _planted(graph, decoy_graph, truth * priors.unit, decoys.copies)
    trial = propagate(planted, priors, replace(schedule, together=schedule.together * decoys.copies))
    means, variances = trial.means[-count:], trial.variances[-count:]

    medians = np.concatenate([np.median(alone.seen(part, alone.cells), axis=1) for _, part in alone]) / priors.unit
    error = float(np.abs(tidied(means, priors.whole, nonnegative) - truth).mean())
    median_error = float(np.abs(tidied(medians, False, nonnegative) - truth).mean())

    floor, large = error / 2 + 0.01, float(np.quantile(np.abs(means), 0.9))
    deviations = np.hypot(np.sqrt(variances), floor)
    scores = np.abs(means - truth) / deviations
    # Decoys follow the learned prior more closely than real keys do, so they may widen an interval, and not narrow it.
    factor = max(NormalDist().inv_cdf((1 + confidence) / 2), _quantile(scores, confidence))
    # The prior pulls values towards the usual ones, and an interval should hold for an unusual key too: one that is
    # present among many absent ones, or heavy among light ones. That is worth most of the median's own width.
    unusual = (truth != 0, np.abs(truth) > np.quantile(np.abs(truth), 0.8))
    affordable = 0.8 * _quantile(np.abs(medians - truth), confidence) / float(deviations.mean())
    factor = max(factor, min(affordable, max(_quantile(scores[group], (1 + confidence) / 2) for group in unusual)))
    if len(graph.cells) < _CELLS_TO_LEARN_FROM:
        factor = max(factor, affordable)
    factor_if_large = max(factor, _quantile(scores[np.abs(means) > large], confidence))
    return Calibration(floor, factor, large, factor_if_large, beats_the_median=error <= _WORTHWHILE * median_error)
