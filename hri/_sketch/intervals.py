"""How wrong estimates are, measured on keys that were never added: theirs are pure error."""

import math

import numpy as np

from hri import _kernel
from hri._hashing.axis import HashedAxis
from hri._ingest.elements import Elements
from hri._kernel.dtypes import Float64s, Uint64s
from hri._kernel.mixing import mix
from hri._sketch import algebra
from hri._sketch.state import State
from hri._util.arrays import steps

_PROBES_ALONG_AN_AXIS = 256
_PROBES_OF_THE_WHOLE = 8192
_MOST_PROBES = 2**20
_PROBE_SEED = int.from_bytes(b"probe", "big")


def _probes(way: int, count: int) -> Uint64s:
    """Fixed codes, as unlikely as any other 64 random bits to be those of a user's keys."""
    return mix(np.arange(count, dtype=np.uint64) + np.uint64(mix(_PROBE_SEED + way)))


def _probe_count(state: State, confidence: float) -> int:
    usual = _PROBES_OF_THE_WHOLE if len(state.axes) == 1 else _PROBES_ALONG_AN_AXIS
    if 1 - confidence < 1 / _MOST_PROBES:
        raise ValueError(f"confidence={confidence} is too near 1 to measure. Use 0.999999 or less.")
    # At least ten probes must fall beyond the quantile, or it is little more than a guess.
    return min(_MOST_PROBES, max(usual, math.ceil(10 / (1 - confidence))))


def _radius_along(state: State, columns: list[Uint64s], way: int, confidence: float) -> Float64s:
    """For each element, a quantile of the error when a probe replaces its key on one axis."""
    count = _probe_count(state, confidence)
    rank = min(count, math.ceil((count + 1) * confidence)) - 1
    # Elements that agree on the other axes share their probes.
    others = [column for other, column in enumerate(columns) if other != way]
    firsts, ids = _kernel.factorize(others or [np.zeros(len(columns[0]), np.uint64)])
    probes, radii = _probes(way, count), np.empty(len(firsts))
    for rows in steps(len(firsts), max(1, min(2**17, state.chunk_rows) // count)):
        probed = [np.repeat(column[firsts[rows]], count) for column in columns]
        probed[way] = np.tile(probes, rows.stop - rows.start)
        errors = np.abs(state.gather(probed, median=True)).reshape(-1, count)
        radii[rows] = np.partition(errors, rank, axis=1)[:, rank]
    return radii[ids]


def interval(state: State, elements: Elements, confidence: float) -> tuple[Float64s, Float64s]:
    estimates, radii = state.read(elements, median=True), np.zeros(len(elements))
    for rows in steps(len(elements), 2**20):
        columns = state.locate_all(elements, rows)
        for way, axis in enumerate(state.axes):
            if isinstance(axis, HashedAxis):
                radii[rows] = np.maximum(radii[rows], _radius_along(state, columns, way, confidence))
    return estimates - radii, estimates + radii


def noise(state: State) -> float:
    if 0 in state.shape or not any(isinstance(axis, HashedAxis) for axis in state.axes):
        return 0.0
    count = min(_PROBES_OF_THE_WHOLE, state.chunk_rows)
    columns = [
        _probes(way, count) if isinstance(axis, HashedAxis) else _probes(way, count) % np.uint64(axis.length)
        for way, axis in enumerate(state.axes)
    ]
    return float(np.median(np.abs(state.gather(columns, median=True))))


def crosstalk(state: State, way: int) -> float:
    return algebra.inner(state, state) / state.shape[way] if isinstance(state.axes[way], HashedAxis) else 0.0
