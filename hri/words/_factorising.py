"""Short vectors from long ones: a randomised SVD, a piece at a time."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from hri._util.arrays import chunked
from hri._util.typing import Array, Float32s, Float64s, Int32s
from hri.words._sums import WordSums
from hri.words._vectors import unit

# It is called with the number of rows that have been gone through since the last call.
Advance: TypeAlias = Callable[[int], object]

_WORDS_FITTED = 10_000  # Rarer words have rows that are mostly noise.
_ROUNDS = 3
_SPARE_COMPONENTS = 40
_CELLS_AT_ONCE = 2**21
_SIGN_BIT = np.uint32(2**31)

# Smoothing keeps rare contexts from dominating, and flatter singular values let the later components count.
_SMOOTHING, _SMOOTHED_SCALE = 0.75, 3
_COUNT_POWER = 0.2
_SINGULAR_POWER = -0.5


class _LongRows:
    """Each word's excess over chance in each cell, on a log scale, as a unit vector."""

    def __init__(self, sums: WordSums, advance: Advance) -> None:
        self._sums, self._advance = sums, advance
        traffic = np.maximum(sums.unsigned, 1) / max(sums.total, 1)
        smoothed = traffic**_SMOOTHING
        self._scales = (smoothed.sum() / (_SMOOTHED_SCALE * traffic.sum() * smoothed)).astype(np.float32)
        self._chance = (sums.signed / max(sums.total, 1)).astype(np.float32)

    def _fill(self, numbers: Int32s, out: Float32s) -> None:
        weights = self._sums.weights[numbers, None]
        excess = self._sums.rows.get(numbers).astype(np.float32)
        excess *= (1 / np.maximum(weights, 1)).astype(np.float32)
        excess -= self._chance
        excess *= self._scales
        np.log1p(np.abs(excess, out=out), out=out)
        signs = np.bitwise_and(excess.view(np.uint32), _SIGN_BIT, out=excess.view(np.uint32))
        np.bitwise_or(out.view(np.uint32), signs, out=out.view(np.uint32))  # This is several times `copysign`'s speed.
        out[weights[:, 0] == 0] = 0
        unit(out)

    def pieces(self, numbers: Int32s) -> Iterator[tuple[slice, Float32s]]:
        """A piece is large enough to multiply fast, and is weighted in parts that stay in the cache."""
        for piece in chunked(len(numbers), max(1, _CELLS_AT_ONCE // self._sums.length)):
            rows = np.empty((piece.stop - piece.start, self._sums.length), np.float32)
            for part in chunked(len(rows), max(1, self._sums.rows.step // 2)):
                self._fill(numbers[piece][part], rows[part])
            yield piece, rows
            self._advance(len(rows))


def rows_to_go_through(words: int) -> int:
    return (_ROUNDS + 1) * min(words, _WORDS_FITTED) + words


def _eigen(symmetric: Array) -> tuple[Float64s, Float64s]:
    """Largest first. Those that are nothing but rounding error become 0."""
    values, vectors = np.linalg.eigh(symmetric.astype(np.float64))
    values = np.where(values > 1e-12 * max(values[-1], 1e-12), values, 0)
    return values[::-1], vectors[:, ::-1]


def _power(values: Float64s, exponent: float) -> Float64s:
    return np.power(values, exponent, out=np.zeros_like(values), where=values > 0)


def _orthonormal(columns: Float32s) -> Float32s:
    wide = columns.astype(np.float64)
    values, vectors = _eigen(wide.T @ wide)
    return (wide @ (vectors * _power(values, -0.5))).astype(np.float32)


def short_vectors(sums: WordSums, numbers: Int32s, dimensions: int, advance: Advance) -> Float32s:
    """A unit vector for each of some words, which come commonest first. The sums must be settled."""
    long_rows, fitted = _LongRows(sums, advance), numbers[:_WORDS_FITTED]
    mean = sum(rows.sum(axis=0, dtype=float) for _, rows in long_rows.pieces(fitted)) / len(fitted)
    centre = np.asarray(mean, np.float32)
    emphasis = (sums.counts[fitted, None] ** _COUNT_POWER * (sums.weights[fitted, None] > 0)).astype(np.float32)

    def times_covariance(basis: Float32s) -> Float32s:
        product = np.zeros_like(basis)
        for piece, rows in long_rows.pieces(fitted):
            rows -= centre
            product += rows.T @ (rows @ basis * emphasis[piece] ** 2)
        return product

    width = min(sums.length, dimensions + _SPARE_COMPONENTS)
    product = np.random.default_rng(0).standard_normal((sums.length, width), np.float32)
    for _ in range(_ROUNDS):
        basis = _orthonormal(product)
        product = times_covariance(basis)
    # Nyström's method reads the components from the last product too, which is worth half of another round.
    values, vectors = _eigen(basis.T @ product)
    factor = product @ (vectors * _power(np.where(values > 1e-6 * values[0], values, 0), -0.5))
    squares, turn = (each[..., :dimensions] for each in _eigen(factor.T @ factor))
    components = factor @ turn * _power(squares, -0.5)
    components *= np.sign(components[np.abs(components).argmax(axis=0), np.arange(dimensions)])
    projection = (components * _power(squares, _SINGULAR_POWER / 2)).astype(np.float32)

    short = np.empty((len(numbers), dimensions), np.float32)
    for piece, rows in long_rows.pieces(numbers):
        rows -= centre
        short[piece] = rows @ projection
    short[sums.weights[numbers] == 0] = 0
    return unit(short)
