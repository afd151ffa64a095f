"""The keys whose slices are most like a given key's, a given slice or a vector."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hri import _kernel
from hri._hashing.axis import ExactAxis, HashedAxis
from hri._ingest.batches import BatchView
from hri._kernel.dtypes import Array, Bools, Float64s, Indices, Uint64s
from hri._kernel.trits import signs
from hri._sketch.aligning import aligned, check_comparable, moves_of
from hri._sketch.slicing import axis_keys, decode_axes
from hri._sketch.state import State
from hri._util.arrays import largest, steps
from hri._util.types import PlainKey

Neighbours: TypeAlias = list[tuple[PlainKey, float]]

_TARGETS_AT_ONCE = 2**22  # This counts their cells, or their products with all the candidates if those are more.
_ROUGH = 1e-4  # A product in float32 errs by less than this share of the norms' product.


@dataclass(frozen=True)
class Targets:
    """What neighbours are wanted for: located keys, which are left out of their own lists, or flat unit vectors."""

    rows: Array
    are_keys: bool

    def __len__(self) -> int:
        return len(self.rows)


def slice_shape(state: State, way: int) -> tuple[int, ...]:
    return state.shape[:way] + state.shape[way + 1 :]


def _unit_rows(rows: Float64s) -> tuple[Float64s, Float64s]:
    """The rows scaled in place to length 1, or left as zeros, and the base-2 logarithms of their norms."""
    # Dividing by the largest value first keeps the squares finite, and makes every norm 0 or at least 1.
    peaks = np.maximum(rows.max(axis=1, initial=0), -rows.min(axis=1, initial=0))
    rows /= np.where(peaks, peaks, 1)[:, None]
    norms = np.maximum(1, np.sqrt(np.einsum("ij,ij->i", rows, rows)))
    rows /= norms[:, None]
    return rows, np.log2(norms) + np.log2(peaks, out=np.full(len(peaks), np.inf), where=peaks > 0)


def _slices(state: State, way: int, located: Uint64s) -> Float64s:
    size = math.prod(slice_shape(state, way))
    return np.moveaxis(decode_axes(state, {way: located}), way, 0).reshape(len(located), size)


def of_vector(vector: Array) -> Targets:
    if not np.isfinite(vector).all():
        raise ValueError("a vector must hold finite numbers.")
    return Targets(_unit_rows(vector.astype(np.float64).reshape(1, -1))[0], are_keys=False)


def of_slice(state: State, way: int, other: State) -> Targets:
    """Exact axes are matched by label. What the other has under labels that we lack still counts in its norm."""
    ours = State(state.axes[:way] + state.axes[way + 1 :], np.zeros(slice_shape(state, way)), None)
    ours.nested = frozenset(each - (each > way) for each in state.nested if each != way)
    check_comparable(ours, other, "compare", names=False)
    unit = _unit_rows(other.cells.astype(np.float64).reshape(1, -1))[0].reshape(other.shape)
    for index, cells in aligned(State(other.axes, unit, None), moves_of(ours, other)):
        ours.buffer[index] = cells
    return Targets(ours.buffer.reshape(1, -1), are_keys=False)


def _has_empty_copy(state: State, way: int, located: Uint64s) -> Bools:
    """What was added for a key is at every one of its positions, so a key with an empty one was never added."""
    others = tuple(other for other in range(len(state.axes)) if other != way)
    is_used = state.remember(("used", way), lambda: np.asarray(state.cells.any(axis=others)))
    return np.logical_not(is_used[_kernel.positions(state.families[way], located)].all(axis=1))


def _log_norms(state: State, way: int, located: Uint64s) -> Float64s:
    """They are infinite for keys that have nothing, which makes their cosines 0."""
    logs, rows = np.full(len(located), np.inf), np.flatnonzero(state.has_cell(way, located))
    if isinstance(state.axes[way], HashedAxis):
        rows = rows[~_has_empty_copy(state, way, located)]
    at_once = max(1, 2**18 // max(1, math.prod(slice_shape(state, way)) * state.axes[way].nonzeros))
    for part in steps(len(rows), at_once):
        logs[rows[part]] = _unit_rows(_slices(state, way, located[rows[part]]))[1]
    return logs


def _kept_log_norms(state: State, way: int, located: Uint64s) -> Float64s:
    """Those of all the labels of an exact axis are kept until the state changes, or those of the last candidates."""
    if isinstance(state.axes[way], ExactAxis) and 8 * len(located) > state.shape[way]:
        every = np.arange(state.shape[way], dtype=np.uint64)
        logs = state.remember(("norms", way), lambda: np.append(_log_norms(state, way, every), np.inf))
        return logs[located.view(np.int64)]
    last: list[Array] = state.remember(("last norms", way), list)
    if not (last and np.array_equal(last[0], located)):
        last[:] = located, _log_norms(state, way, located)
    return last[1]


def _products(state: State, way: int, vectors: Float64s) -> Float64s:
    """The product of each position's cells with each vector, which reads the state once."""
    cells = np.moveaxis(state.cells, way, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        if cells.ndim == 2 and cells.dtype.kind == "f":
            return (cells @ vectors.T.astype(cells.dtype)).astype(np.float64, copy=False)
        products = np.empty((len(cells), len(vectors)))
        for rows in steps(len(cells), max(1, 2**16 // max(1, vectors.shape[1]))):
            products[rows] = cells[rows].reshape(rows.stop - rows.start, -1).astype(np.float64) @ vectors.T
    return products


def _rough_cosines(state: State, way: int, located: Uint64s, logs: Float64s, products: Float64s) -> Float64s:
    """A row for each candidate and a column for each target. Where the range of floats was not enough, it is NaN."""
    present = np.flatnonzero(np.isfinite(logs))
    sums = np.zeros((len(located), products.shape[1]))
    nonzeros = state.axes[way].nonzeros
    with np.errstate(over="ignore", invalid="ignore"):
        for sign, positions in zip(
            signs(nonzeros), _kernel.positions(state.families[way], located[present]).T, strict=True
        ):
            sums[present] += sign / nonzeros * products[positions]
        sums *= np.exp2(-logs)[:, None]
    smallest = -100 if state.buffer.dtype == np.float32 else -1000
    return np.where(np.isfinite(sums) & (logs > smallest)[:, None], sums, np.nan)


def _best(
    state: State, way: int, located: Uint64s, logs: Float64s, rough: Float64s, vector: Float64s, count: int
) -> tuple[Indices, Float64s]:
    """The rough cosines only rule candidates out. The rest are computed as `cosine` would."""
    if not count:
        return np.zeros(0, np.int64), np.zeros(0)
    is_known = ~np.isnan(rough)
    floor = np.partition(rough[is_known], -count)[-count] - _ROUGH if is_known.sum() > count else -np.inf
    rows = np.flatnonzero(~is_known | ((rough >= floor) & (rough > -np.inf)))
    cosines, present = np.zeros(len(rows)), np.flatnonzero(np.isfinite(logs[rows]) & vector.any())
    for part in steps(len(present), max(1, 2**20 // max(1, len(vector) * state.axes[way].nonzeros))):
        cosines[present[part]] = _unit_rows(_slices(state, way, located[rows[present[part]]]))[0] @ vector
    top = largest(np.clip(cosines, -1, 1, out=cosines), count)
    return rows[top], cosines[top]


def _among(state: State, way: int, targets: Targets, located: Uint64s, count: int) -> list[tuple[Indices, Float64s]]:
    """For each target, the rows of its best candidates, which are distinct, and their cosines."""
    logs, found = _kept_log_norms(state, way, located), []
    widest = max(1, math.prod(slice_shape(state, way)), len(located), state.shape[way])
    for part in steps(len(targets), max(1, _TARGETS_AT_ONCE // widest)):
        asked = targets.rows[part]
        vectors = _unit_rows(_slices(state, way, asked))[0] if targets.are_keys else asked
        rough = _rough_cosines(state, way, located, logs, _products(state, way, vectors))
        for number, vector in enumerate(vectors):
            column = rough[:, number].copy()
            if targets.are_keys and state.has_cell(way, asked)[number]:
                column[located == asked[number]] = -np.inf
            found.append(_best(state, way, located, logs, column, vector, count))
    return found


def is_vector(state: State, way: int, given: object) -> bool:
    """Whether this is the cells of a slice, and not a batch of keys."""
    if not isinstance(given, np.ndarray) or given.dtype.kind not in "fi" or given.shape != slice_shape(state, way):
        return False
    if given.ndim == 1 and given.dtype.kind == "i":
        raise ValueError(
            f"an array of {len(given)} integers could be keys or a slice's cells. Pass list(keys), or astype(float)."
        )
    return True


def among_labels(state: State, way: int, targets: Targets, labels: Sequence[PlainKey], count: int) -> list[Neighbours]:
    found = _among(state, way, targets, np.arange(len(labels), dtype=np.uint64), count)
    return [list(zip([labels[row] for row in rows.tolist()], cosines.tolist(), strict=True)) for rows, cosines in found]


def among_candidates(
    state: State, way: int, targets: Targets, candidates: Iterable[tuple[int, BatchView]], count: int
) -> list[Neighbours]:
    """The candidates come in batches, each after the number of its first row."""
    best: list[dict[int, tuple[PlainKey, float]]] = [{} for _ in range(len(targets))]
    for first, batch in candidates:
        for part in steps(len(batch), 2**19):
            codes, located = axis_keys(state, way, batch.take(part), first + part.start)
            distinct, _ = _kernel.factorize([codes])
            for number, (rows, cosines) in enumerate(_among(state, way, targets, located[distinct], count)):
                pairs = zip(batch.keys(part.start + distinct[rows]), cosines.tolist(), strict=True)
                joined = best[number]
                for code, pair in zip(codes[distinct[rows]].tolist(), pairs, strict=True):
                    joined.setdefault(code, pair)
                best[number] = dict(sorted(joined.items(), key=lambda item: -item[1][1])[:count])
    return [list(each.values()) for each in best]
