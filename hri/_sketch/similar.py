"""The keys whose slices are most like a given key's, a given slice or a vector, and whether that can mean anything."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hri import _kernel
from hri._input.columns import Column, ListColumn
from hri._kernel.common import signs
from hri._sketch.algebra import aligned, check_comparable, moves_of
from hri._sketch.projection import decode_axes, locate_keys
from hri._sketch.state import State
from hri._util.arrays import chunked, largest, peak
from hri._util.messages import brief
from hri._util.typing import Array, Bools, Float64s, Indices, PlainKey, Uint64s

Neighbours: TypeAlias = list[tuple[PlainKey, float]]

_TARGETS_AT_ONCE = 2**22  # This counts their cells, or their products with all the candidates if those are more.
_ROUGH = 1e-4  # A product in float32 errs by less than this share of the norms' product.
_NO_SIGNAL, _MOSTLY_SIGNAL = 0.1, 0.5
_NEIGHBOURS_CHECKED = 10


@dataclass(frozen=True)
class Targets:
    """What neighbours are wanted for: located keys, which are left out of their own lists, or flat unit vectors."""

    rows: Array
    are_keys: bool

    def __len__(self) -> int:
        return len(self.rows)


def slice_shape(state: State, axis_index: int) -> tuple[int, ...]:
    return state.shape[:axis_index] + state.shape[axis_index + 1 :]


def _unit_rows(rows: Float64s) -> tuple[Float64s, Float64s]:
    """The rows scaled in place to length 1, or left as zeros, and the base-2 logarithms of their norms."""
    # Dividing by the largest value first keeps the squares finite, and makes every norm 0 or at least 1.
    peaks = np.maximum(rows.max(axis=1, initial=0), -rows.min(axis=1, initial=0))
    rows /= np.where(peaks, peaks, 1)[:, None]
    norms = np.maximum(1, np.sqrt(np.einsum("ij,ij->i", rows, rows)))
    rows /= norms[:, None]
    return rows, np.log2(norms) + np.log2(peaks, out=np.full(len(peaks), np.inf), where=peaks > 0)


def _slices(state: State, axis_index: int, located: Uint64s) -> Float64s:
    size = math.prod(slice_shape(state, axis_index))
    return np.moveaxis(decode_axes(state, {axis_index: located}), axis_index, 0).reshape(len(located), size)


def of_vector(vector: Array) -> Targets:
    if not np.isfinite(vector).all():
        raise ValueError("a vector must hold finite numbers.")
    return Targets(_unit_rows(vector.astype(np.float64).reshape(1, -1))[0], are_keys=False)


def of_slice(state: State, axis_index: int, other: State) -> Targets:
    """Exact axes are matched by label. What the other has under labels that we lack still counts in its norm."""
    ours = State(state.axes[:axis_index] + state.axes[axis_index + 1 :], np.zeros(slice_shape(state, axis_index)), None)
    ours.nested = frozenset(each - (each > axis_index) for each in state.nested if each != axis_index)
    check_comparable(ours, other, "compare", names=False)
    unit = _unit_rows(other.cells.astype(np.float64).reshape(1, -1))[0].reshape(other.shape)
    for index, cells in aligned(State(other.axes, unit, None), moves_of(ours, other)):
        ours.buffer[index] = cells
    return Targets(ours.buffer.reshape(1, -1), are_keys=False)


def _has_empty_copy(state: State, axis_index: int, located: Uint64s) -> Bools:
    """What was added for a key is at every one of its positions, so a key with an empty one was never added."""
    others = tuple(other for other in range(len(state.axes)) if other != axis_index)
    is_used = state.remember(("used", axis_index), lambda: np.asarray(state.cells.any(axis=others)))
    return np.logical_not(is_used[state.axes[axis_index]._positions(located)].all(axis=1))


def _log_norms(state: State, axis_index: int, located: Uint64s) -> Float64s:
    """They are infinite for keys that have nothing, which makes their cosines 0."""
    logs, rows = np.full(len(located), np.inf), np.flatnonzero(state.axes[axis_index]._has_cell(located))
    if axis_index in state.hashed:
        rows = rows[~_has_empty_copy(state, axis_index, located)]
    at_once = max(1, 2**18 // max(1, math.prod(slice_shape(state, axis_index)) * state.axes[axis_index].nonzeros))
    for part in chunked(len(rows), at_once):
        logs[rows[part]] = _unit_rows(_slices(state, axis_index, located[rows[part]]))[1]
    return logs


def _kept_log_norms(state: State, axis_index: int, located: Uint64s) -> Float64s:
    """Those of all the labels of an exact axis are kept until the state changes, or those of the last candidates."""
    if axis_index in state.exact and 8 * len(located) > state.shape[axis_index]:
        every = np.arange(state.shape[axis_index], dtype=np.uint64)
        logs = state.remember(("norms", axis_index), lambda: np.append(_log_norms(state, axis_index, every), np.inf))
        return logs[located.view(np.int64)]
    last: list[Array] = state.remember(("last norms", axis_index), list)
    if not (last and np.array_equal(last[0], located)):
        last[:] = located, _log_norms(state, axis_index, located)
    return last[1]


def _products(state: State, axis_index: int, vectors: Float64s) -> Float64s:
    """The product of each position's cells with each vector, which reads the state once."""
    cells = np.moveaxis(state.cells, axis_index, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        if cells.ndim == 2 and cells.dtype.kind == "f":
            return (cells @ vectors.T.astype(cells.dtype)).astype(np.float64, copy=False)
        products = np.empty((len(cells), len(vectors)))
        for rows in chunked(len(cells), max(1, 2**16 // max(1, vectors.shape[1]))):
            products[rows] = cells[rows].reshape(rows.stop - rows.start, -1).astype(np.float64) @ vectors.T
    return products


def _rough_cosines(state: State, axis_index: int, located: Uint64s, logs: Float64s, products: Float64s) -> Float64s:
    """A row for each candidate and a column for each target. Where the range of floats was not enough, it is NaN."""
    present = np.flatnonzero(np.isfinite(logs))
    sums = np.zeros((len(located), products.shape[1]))
    nonzeros = state.axes[axis_index].nonzeros
    with np.errstate(over="ignore", invalid="ignore"):
        for sign, positions in zip(signs(nonzeros), state.axes[axis_index]._positions(located[present]).T, strict=True):
            sums[present] += sign / nonzeros * products[positions]
        sums *= np.exp2(-logs)[:, None]
    smallest = -100 if state.buffer.dtype == np.float32 else -1000
    return np.where(np.isfinite(sums) & (logs > smallest)[:, None], sums, np.nan)


def _best(
    state: State, axis_index: int, located: Uint64s, logs: Float64s, rough: Float64s, vector: Float64s, count: int
) -> tuple[Indices, Float64s]:
    """The rough cosines only rule candidates out. The rest are computed as `cosine` would."""
    if not count:
        return np.zeros(0, np.int64), np.zeros(0)
    is_known = ~np.isnan(rough)
    floor = np.partition(rough[is_known], -count)[-count] - _ROUGH if is_known.sum() > count else -np.inf
    rows = np.flatnonzero(~is_known | ((rough >= floor) & (rough > -np.inf)))
    cosines, present = np.zeros(len(rows)), np.flatnonzero(np.isfinite(logs[rows]) & vector.any())
    for part in chunked(len(present), max(1, 2**20 // max(1, len(vector) * state.axes[axis_index].nonzeros))):
        cosines[present[part]] = _unit_rows(_slices(state, axis_index, located[rows[present[part]]]))[0] @ vector
    top = largest(np.clip(cosines, -1, 1, out=cosines), count)
    return rows[top], cosines[top]


def _among(
    state: State, axis_index: int, targets: Targets, located: Uint64s, count: int
) -> list[tuple[Indices, Float64s]]:
    """For each target, the rows of its best candidates, which are distinct, and their cosines."""
    logs, found = _kept_log_norms(state, axis_index, located), []
    widest = max(1, math.prod(slice_shape(state, axis_index)), len(located), state.shape[axis_index])
    for part in chunked(len(targets), max(1, _TARGETS_AT_ONCE // widest)):
        asked = targets.rows[part]
        vectors = _unit_rows(_slices(state, axis_index, asked))[0] if targets.are_keys else asked
        rough = _rough_cosines(state, axis_index, located, logs, _products(state, axis_index, vectors))
        for number, vector in enumerate(vectors):
            column = rough[:, number].copy()
            if targets.are_keys and state.axes[axis_index]._has_cell(asked)[number]:
                column[located == asked[number]] = -np.inf
            found.append(_best(state, axis_index, located, logs, column, vector, count))
    return found


def is_vector(state: State, axis_index: int, given: object) -> bool:
    """Whether this is the cells of a slice, and not a batch of keys."""
    if (
        not isinstance(given, np.ndarray)
        or given.dtype.kind not in "fi"
        or given.shape != slice_shape(state, axis_index)
    ):
        return False
    if given.ndim == 1 and given.dtype.kind == "i":
        raise ValueError(
            f"an array of {len(given)} integers could be keys or a slice's cells. Pass list(keys), or astype(float)."
        )
    return True


def among_labels(
    state: State, axis_index: int, targets: Targets, labels: Sequence[PlainKey], count: int
) -> list[Neighbours]:
    found = _among(state, axis_index, targets, np.arange(len(labels), dtype=np.uint64), count)
    return [list(zip([labels[row] for row in rows.tolist()], cosines.tolist(), strict=True)) for rows, cosines in found]


def among_candidates(
    state: State, axis_index: int, targets: Targets, candidates: Iterable[tuple[int, Column]], count: int
) -> list[Neighbours]:
    """The candidates come in batches, each after the number of its first row."""
    best: list[dict[int, tuple[PlainKey, float]]] = [{} for _ in range(len(targets))]
    for first, batch in candidates:
        for part in chunked(len(batch), 2**19):
            located = locate_keys(state, axis_index, batch.take(part), first + part.start)
            # Keys that are no labels are all located alike, and only their codes tell them apart.
            codes = batch.take(part).codes(state.axes[axis_index]._coder)[:] if axis_index in state.exact else located
            distinct, _ = _kernel.factorize([codes])
            for number, (rows, cosines) in enumerate(_among(state, axis_index, targets, located[distinct], count)):
                pairs = zip(batch.keys(part.start + distinct[rows]), cosines.tolist(), strict=True)
                joined = best[number]
                for code, pair in zip(codes[distinct[rows]].tolist(), pairs, strict=True):
                    joined.setdefault(code, pair)
                best[number] = dict(sorted(joined.items(), key=lambda item: -item[1][1])[:count])
    return [list(each.values()) for each in best]


# Crosstalk


def _share_of_signal(state: State, axis_index: int, located: Uint64s) -> float | None:
    """About how much of one key's slice is its own, and not crosstalk. It is None if the key has nothing.

    Each of the key's trits gives a copy of the slice with other noise, so what the copies share is the key's own.
    """
    nonzeros = state.axes[axis_index].nonzeros
    if not state.axes[axis_index]._has_cell(located)[0]:
        return None
    positions = state.axes[axis_index]._positions(located)[0]
    copies = state.cells.swapaxes(0, axis_index)[positions].reshape(nonzeros, -1) * signs(nonzeros)[:, None].astype(
        float
    )
    copies /= peak(copies) or 1
    squared_sum = float(np.square(copies.sum(axis=0)).sum())
    if not squared_sum or not copies.any(axis=1).all():  # What was added for a key is in every one of its copies.
        return None
    if nonzeros == 1:
        return 1.0
    return (1 - np.square(copies).sum() / squared_sum) * nonzeros / (nonzeros - 1)


def _shares(state: State, axis_index: int, keys: Sequence[PlainKey]) -> list[float | None]:
    located = locate_keys(state, axis_index, ListColumn(keys))
    return [_share_of_signal(state, axis_index, each) for each in located.reshape(-1, 1)]


def warning(state: State, axis_index: int, key: PlainKey | None, found: Sequence[PlainKey]) -> str | None:
    """`key` is None if the neighbours are those of a slice or a vector."""
    name = state.axes[axis_index]._title(axis_index)
    (own,) = [1.0] if key is None else _shares(state, axis_index, [key])
    if own is None:
        return f"{brief(key)} is unknown on {name}: nothing was added for it, so no key is like it. Check its spelling."
    if axis_index not in state.hashed:
        return None
    theirs = [share for share in _shares(state, axis_index, found[:_NEIGHBOURS_CHECKED]) if share is not None]
    fix = f"Make {name} exact, or much longer."
    if own < _NO_SIGNAL:
        return f"{brief(key)} is unknown, or crosstalk swamps its slice, so its neighbours are chance. {fix}"
    if own < _MOSTLY_SIGNAL or (theirs and np.median(theirs) < _MOSTLY_SIGNAL):
        return f"crosstalk swamps these slices: they hold more of other keys than of their own. {fix}"
    return None
