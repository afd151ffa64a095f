"""Operations on whole states: merging, scaling, folding and comparing."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hri._kernel.scalar import Array
from hri.arrays import blocks, checked_total, folded, peak, peak_of_sum, store, widened
from hri.axes import Axis, Exact
from hri.compatibility import check_axes, differ
from hri.errors import IncompatibleError
from hri.interrupts import uninterrupted
from hri.state.cells import State, allocate

Places = list[Array | None]


def _places(left: State, right: State) -> Places:
    """For each axis, where the right's labels are on the left, or −1. None if they line up."""
    places: Places = []
    for a, b in zip(left.axes, right.axes, strict=True):
        differ_in_order = isinstance(a, Exact) and isinstance(b, Exact) and a._places != b._places
        found = a._locate(b._codes()) if differ_in_order else None  # type: ignore[union-attr]
        places.append(None if found is None or (found == np.arange(len(found))).all() else found)
    return places


def _aligned(right: State, places: Places) -> Iterator[tuple[Any, Array]]:
    """Each block of the right, with the index of its cells on the left. Those with none are dropped."""
    moved = [way for way, found in enumerate(places) if found is not None]
    source = right.cells
    for block in blocks(right.shape):
        cells, index = source[block], list[Any](block)
        for way in moved:
            found = np.asarray(places[way])[block[way]]
            cells, index[way] = cells.compress(found >= 0, axis=way), found[found >= 0]
        if len(moved) > 1:
            index = list(np.ix_(*(np.arange(i.start, i.stop) if isinstance(i, slice) else i for i in index)))
        yield tuple(index), cells


def check_addable(left: State, right: State, action: str) -> None:
    check_axes(left.axes, right.axes, action)
    if left.buffer.dtype != right.buffer.dtype:
        dtypes = differ("dtype", left.buffer.dtype.name, right.buffer.dtype.name)
        raise IncompatibleError(f"cannot {action} these sketches: they have {dtypes} Build both from one spec.")


def merge(left: State, right: State, sign: int) -> None:
    """Add or subtract in place, once `check_addable` has passed."""
    left.check_writable()
    total = checked_total(left.sum[0] + sign * right.sum[0])
    places, shape, gains = _places(left, right), list(left.shape), []
    for way, (found, a, b) in enumerate(zip(places, left.axes, right.axes, strict=True)):
        if found is not None and isinstance(a, Exact) and isinstance(b, Exact):
            new = np.flatnonzero(found < 0)
            found[new] = a.length + np.arange(len(new))
            shape[way] += len(new)
            gains.append((a, b._codes()[new].tolist(), [b._labels[row] for row in new.tolist()]))
    left.reserve(shape)
    peaks = [peak_of_sum(left.buffer[index], cells, sign) for index, cells in _aligned(right, places)]
    with uninterrupted():
        for index, cells in _aligned(right, places):
            if sign > 0:
                left.buffer[index] += cells
            else:
                left.buffer[index] -= cells
        for axis, codes, labels in gains:
            if codes:
                axis._extend(codes, labels)
        left.sum[0], left.has_total = total, left.has_total and right.has_total
    left.warned |= right.warned
    left.origin = right.origin | left.origin
    left.note_peak(max(peaks, default=0))


def scaled(state: State, factor: int | float) -> State:
    result, source = allocate(state.shape, state.buffer.dtype), state.cells
    with np.errstate(over="ignore"):
        peaks = [store(result[block], widened(source[block], factor) * factor) for block in blocks(state.shape)]
    product = state.derive(state.axes, result, state.total and checked_total(state.total * factor))
    product.note_peak(max(peaks, default=0))
    return product


def fold(state: State, axes: Sequence[Axis]) -> State:
    """The state on shorter hashed axes."""
    result, source = allocate([axis.length for axis in axes], state.buffer.dtype), state.cells
    factors = [old // max(1, new) for old, new in zip(state.shape, result.shape, strict=True)]
    peaks = []
    for block in blocks(result.shape, max(1, 2**17 // max(1, math.prod(factors)))):
        wide = tuple(slice(b.start * f, b.stop * f) for b, f in zip(block, factors, strict=True))
        peaks.append(store(result[block], folded(source[wide], result[block].shape)))
    shorter = state.derive(axes, result, state.total)
    shorter.note_peak(max(peaks, default=0))
    return shorter


def equal(left: State, right: State) -> bool:
    pairs = _aligned(right, _places(left, right)) if left.axes == right.axes else None
    return pairs is not None and all(np.array_equal(left.buffer[index], cells) for index, cells in pairs)


def unit_scale(cells: Array) -> float:
    """A power of two that brings the largest cell near 1, so that squares stay finite and above 0."""
    return math.ldexp(1, -max(-1000, math.frexp(peak(cells))[1])) if cells.dtype == np.float64 else 1.0


def _dot(left: State, right: State, left_scale: float, right_scale: float) -> float:
    return math.fsum(
        np.vdot(np.multiply(left.buffer[i], left_scale, dtype=float), np.multiply(c, right_scale, dtype=float))
        for i, c in _aligned(right, _places(left, right))
    )


def inner(left: State, right: State) -> float:
    check_axes(left.axes, right.axes, "compare", names=False)
    a, b = unit_scale(left.cells), unit_scale(right.cells)
    return _dot(left, right, a, b) / left.touched / a / b


def cosine(left: State, right: State) -> float:
    check_axes(left.axes, right.axes, "compare", names=False)
    a, b = unit_scale(left.cells), unit_scale(right.cells)
    norms = math.sqrt(_dot(left, left, a, a) * _dot(right, right, b, b))
    return max(-1.0, min(1.0, _dot(left, right, a, b) / norms)) if norms else 0.0
