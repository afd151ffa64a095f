"""The keys whose slices are most like a given key's."""

import math
from collections.abc import Iterable

import numpy as np

from hri import _kernel
from hri._hashing.axis import HashedAxis, title
from hri._ingest.batches import BatchView, ListBatch
from hri._kernel.dtypes import Float64s, Uint64s
from hri._kernel.trits import signs
from hri._sketch.slicing import axis_keys, decode_axes
from hri._sketch.state import State
from hri._util.arrays import largest, peak, steps
from hri._util.problems import brief
from hri._util.types import PlainKey

_NO_SIGNAL, _MOSTLY_SIGNAL = 0.1, 0.5
_NEIGHBOURS_CHECKED = 10


def _unit_slices(state: State, way: int, column: Uint64s) -> Float64s:
    """A flat row of length 1, or of zeros, for each located key."""
    size = math.prod(state.shape[:way] + state.shape[way + 1 :])
    slices = np.moveaxis(decode_axes(state, {way: column}), way, 0).reshape(len(column), size)
    # Dividing by the largest value first keeps the squares finite, and makes every norm 0 or at least 1.
    peaks = np.abs(slices).max(axis=1, keepdims=True, initial=0)
    slices /= np.where(peaks, peaks, 1)
    slices /= np.maximum(1, np.linalg.norm(slices, axis=1, keepdims=True))
    return slices


def _cosines(state: State, way: int, column: Uint64s, target: Float64s) -> Float64s:
    cosines = np.empty(len(column))
    keys_at_once = max(1, 2**20 // max(1, len(target) * state.axes[way].nonzeros))
    for rows in steps(len(column), keys_at_once):
        cosines[rows] = np.clip(_unit_slices(state, way, column[rows]) @ target, -1, 1)
    return cosines


def _share_of_signal(state: State, way: int, located: Uint64s) -> float | None:
    """About how much of one key's slice is its own, and not crosstalk. It is None if the key has nothing.

    Each of the key's trits gives a copy of the slice with other noise, so what the copies share is the key's own.
    """
    nonzeros = state.axes[way].nonzeros
    if not state.has_cell(way, located)[0]:
        return None
    positions = _kernel.positions(state.families[way], located)[0]
    copies = state.cells.swapaxes(0, way)[positions].reshape(nonzeros, -1) * signs(nonzeros)[:, None].astype(float)
    copies /= peak(copies) or 1
    whole = float(np.square(copies.sum(axis=0)).sum())
    if not whole or not copies.any(axis=1).all():  # What was added for a key is in every one of its copies.
        return None
    if nonzeros == 1:
        return 1.0
    return (1 - np.square(copies).sum() / whole) * nonzeros / (nonzeros - 1)


def doubt(state: State, way: int, key: BatchView, found: list[PlainKey]) -> str | None:
    """Why the neighbours that were found may mean nothing."""
    name, shown = title(state.axes[way], way), brief(key.keys(np.zeros(1, int))[0])
    own = _share_of_signal(state, way, axis_keys(state, way, key).located)
    if own is None:
        return f"{shown} is unknown on {name}: nothing was added for it, so no key is like it. Check its spelling."
    if not isinstance(state.axes[way], HashedAxis):
        return None
    located = axis_keys(state, way, ListBatch(found[:_NEIGHBOURS_CHECKED])).located
    shares = (_share_of_signal(state, way, each) for each in located.reshape(-1, 1))
    theirs = [share for share in shares if share is not None]
    fix = f"Make {name} Exact(), or much longer."
    if own < _NO_SIGNAL:
        return f"{shown} is unknown, or crosstalk swamps its slice, so its neighbours are chance. {fix}"
    if own < _MOSTLY_SIGNAL or (theirs and np.median(theirs) < _MOSTLY_SIGNAL):
        return f"crosstalk swamps these slices: they hold more of other keys than of their own. {fix}"
    return None


def similar(
    state: State, way: int, key: BatchView, candidates: Iterable[tuple[int, BatchView]], count: int
) -> list[tuple[PlainKey, float]]:
    """The best `count` of the candidates, which come in batches, each after the number of its first row."""
    own = axis_keys(state, way, key)
    target = _unit_slices(state, way, own.located)[0]
    best: dict[int, tuple[PlainKey, float]] = {}
    for first, batch in candidates:
        for part in steps(len(batch)):
            codes, column = axis_keys(state, way, batch.take(part), first + part.start)
            rows, _ = _kernel.factorize([codes])
            rows = rows[codes[rows] != own.codes]
            cosines = _cosines(state, way, column[rows], target)
            top = largest(cosines, count)
            pairs = zip(batch.keys(part.start + rows[top]), cosines[top].tolist(), strict=True)
            for code, pair in zip(codes[rows[top]].tolist(), pairs, strict=True):
                best.setdefault(code, pair)
            best = {code: best[code] for code in sorted(best, key=lambda code: -best[code][1])[:count]}
    return list(best.values())
