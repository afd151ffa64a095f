"""The sparse array that explains a state: FISTA finds its support, and least squares its values."""

import math
from collections.abc import Sequence

import numpy as np

from hri._sketch.projection import collect, spread
from hri._sketch.state import State
from hri._util.arrays import chunked, peak
from hri._util.memory import check_fits
from hri._util.typing import Float64s, Uint64s

_ROUNDS = 50
_THRESHOLDS = (0.9, 0.01)  # These are shares of the largest decoded value, in the first round and the last.
_REFIT_ROUNDS = 12
_GRIDS_HELD = 6


class _Encoder:
    """The linear map from a grid of distinct keys to the state, and its transpose."""

    def __init__(self, state: State, columns: Sequence[Uint64s]) -> None:
        self.shape = state.shape
        self.positions = [axis._positions(column) for axis, column in zip(state.axes, columns, strict=True)]

    def encode(self, grid: Float64s) -> Float64s:
        return spread(grid, self.positions, self.shape)

    def transpose(self, cells: Float64s) -> Float64s:
        return collect(cells, dict(enumerate(self.positions)))

    def squared_norm(self) -> float:
        """The square of the map's norm, by power iteration. The axes' norms multiply, as in any Kronecker product."""
        product = 1.0
        for positions, length in zip(self.positions, self.shape, strict=True):
            vector, norm = np.random.default_rng(0).normal(size=len(positions)), 0.0
            for _ in range(60):
                vector = collect(spread(vector / (norm or 1), [positions], [length]), {0: positions})
                norm = float(np.linalg.norm(vector))
            product *= norm * 1.02  # The iteration approaches from below, and too long a step diverges.
        return product


def _fista(encoder: _Encoder, cells: Float64s, nonnegative: bool) -> Float64s:
    """Beck and Teboulle's method, with a falling threshold. `ahead` is `grid` carried on by its momentum."""
    gradient = encoder.transpose(cells)
    top = gradient.max() if nonnegative else peak(gradient)
    grid, ahead, momentum = np.zeros_like(gradient), np.zeros_like(gradient), 1.0
    if top <= 0:
        return grid
    step = 1 / encoder.squared_norm()
    for threshold in np.geomspace(*_THRESHOLDS, _ROUNDS) * top * step:
        gradient = encoder.transpose((cells - encoder.encode(ahead)) * step)
        last_momentum, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        for part in chunked(grid.size, 2**14):  # A part is small enough to stay in the cache between the steps.
            old, guess, new = (array.reshape(-1)[part] for array in (grid, ahead, gradient))
            new += guess
            new -= np.clip(new, -np.inf if nonnegative else -threshold, threshold)  # This is soft thresholding.
            guess[:] = new + (last_momentum - 1) / momentum * (new - old)
        grid = gradient
    return grid


def _refit(encoder: _Encoder, cells: Float64s, grid: Float64s) -> None:
    """Undo the threshold's shrinking, by conjugate gradients on the values that survived it."""
    support = np.flatnonzero(grid)
    values, flat = grid.reshape(-1)[support], grid.reshape(-1)
    residual = encoder.transpose(cells - encoder.encode(grid)).reshape(-1)[support]
    direction, size = residual.copy(), residual @ residual
    negligible = size * 1e-24
    for _ in range(_REFIT_ROUNDS):
        if size <= negligible:
            break
        flat[support] = direction
        image = encoder.encode(grid)
        if not (curvature := np.vdot(image, image)):
            break
        values += size / curvature * direction
        residual -= size / curvature * encoder.transpose(image).reshape(-1)[support]
        last_size, size = size, residual @ residual
        direction = residual + size / last_size * direction
    flat[support] = values


def recover(state: State, columns: Sequence[Uint64s], nonnegative: bool) -> Float64s:
    shape = [len(column) for column in columns]
    size = 8 * (_GRIDS_HELD * math.prod(shape) + 3 * math.prod(state.shape))
    what = f"recovering a grid of {' × '.join(map(str, shape))}"
    check_fits(what, size, "Pass fewer keys, or use estimate or top, which need no grid.")
    # A repeated key would share its weight with its copies.
    known = [np.flatnonzero(state.axes[axis_index]._has_cell(column)) for axis_index, column in enumerate(columns)]
    distinct = [np.unique(column[rows], return_inverse=True) for column, rows in zip(columns, known, strict=True)]
    scale = peak(state.cells)
    if not scale or not all(map(len, known)):
        return np.zeros(shape)
    encoder = _Encoder(state, [keys for keys, _ in distinct])
    cells = np.divide(state.cells, scale, dtype=float)
    grid = _fista(encoder, cells, nonnegative)
    _refit(encoder, cells, grid)
    grid *= scale
    if nonnegative:
        np.maximum(grid, 0, out=grid)
    result = np.zeros(shape)
    result[np.ix_(*known)] = grid[np.ix_(*(ids for _, ids in distinct))]
    return result
