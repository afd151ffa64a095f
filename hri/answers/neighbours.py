"""The keys whose slices are most like a given key's."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from hri import _kernel
from hri._kernel.scalar import Array
from hri.answers.leaders import largest
from hri.arrays import steps
from hri.keys import Batch
from hri.state import State
from hri.state.projection import decode_axes, located


def _unit_slices(state: State, way: int, column: Array) -> Array:
    size = math.prod(state.shape[:way] + state.shape[way + 1 :])
    slices = np.moveaxis(decode_axes(state, {way: column}), way, 0).reshape(len(column), size)
    # Dividing by the largest value first keeps the squares finite.
    peaks = np.abs(slices).max(axis=1, keepdims=True, initial=0)
    slices /= np.where(peaks, peaks, 1)
    slices /= np.maximum(1, np.linalg.norm(slices, axis=1, keepdims=True))
    return slices


def similar(state: State, way: int, key: Batch, candidates: Iterable[tuple[int, Batch]], k: int) -> list[Any]:
    own_code, column = located(state, way, key)
    target = _unit_slices(state, way, column)[0]
    best: dict[int, tuple[Any, float]] = {}
    step = max(1, 2**20 // max(1, len(target) * state.axes[way].nonzeros))
    for first, batch in candidates:
        for part in steps(len(batch)):
            codes, column = located(state, way, batch.take(part), first + part.start)
            rows = _kernel.factorize([codes])[0]
            rows = rows[codes[rows] != own_code]
            cosines = np.empty(len(rows))
            for few in steps(len(rows), step):
                cosines[few] = np.clip(_unit_slices(state, way, column[rows[few]]) @ target, -1, 1)
            top = largest(cosines, k)
            pairs = zip(batch.keys(part.start + rows[top]), cosines[top].tolist(), strict=True)
            for code, pair in zip(codes[rows[top]].tolist(), pairs, strict=True):
                best.setdefault(code, pair)
            best = dict(sorted(best.items(), key=lambda item: -item[1][1])[:k])
    return list(best.values())
