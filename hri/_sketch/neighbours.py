"""The keys whose slices are most like a given key's."""

import math
from collections.abc import Iterable

import numpy as np

from hri import _kernel
from hri._ingest.batches import BatchView
from hri._kernel.dtypes import Float64s, Uint64s
from hri._sketch.slicing import axis_keys, decode_axes
from hri._sketch.state import State
from hri._util.arrays import largest, steps
from hri._util.types import PlainKey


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
