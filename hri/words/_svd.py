"""The short vectors of a word space's long rows, by a randomised SVD that holds a piece of the rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from hri._util.arrays import chunked
from hri._util.feedback import Advance
from hri._util.typing import Array, Float32s, Float64s, Int32s
from hri.words._state import SpaceState
from hri.words._vectors import unit

_WORDS_FITTED = 10_000  # Rarer words have rows that are mostly noise.
_SVD_ROUNDS, _LSA_ROUNDS = 3, 5
_SPARE_COMPONENTS = 40
_CELLS_AT_ONCE = 2**21
_SIGN_BIT = np.uint32(2**31)

# Smoothing keeps rare contexts from dominating, and flatter singular values let the later components count.
_SMOOTHING, _SMOOTHED_SCALE = 0.75, 3
_COUNT_POWER = 0.2
_SINGULAR_POWER = -0.5


class _LongRows:
    """A space's rows, as they are weighted for factorising."""

    def __init__(self, state: SpaceState, advance: Advance) -> None:
        self._state, self._advance = state, advance

    def _fill(self, numbers: Int32s, out: Float32s) -> None:
        raise NotImplementedError

    def pieces(self, numbers: Int32s) -> Iterator[tuple[slice, Float32s]]:
        """The rows, in pieces that are large enough to multiply fast, and weighted in parts that stay in the cache."""
        for piece in chunked(len(numbers), max(1, _CELLS_AT_ONCE // self._state.length)):
            rows = np.empty((piece.stop - piece.start, self._state.length), np.float32)
            for part in chunked(len(rows), max(1, self._state.rows.chunk_rows // 2)):
                self._fill(numbers[piece][part], rows[part])
            yield piece, rows
            self._advance(len(rows))


def _signed_log(values: Float32s, out: Float32s) -> None:
    """It spoils the values."""
    np.log1p(np.abs(values, out=out), out=out)
    signs = np.bitwise_and(values.view(np.uint32), _SIGN_BIT, out=values.view(np.uint32))
    np.bitwise_or(out.view(np.uint32), signs, out=out.view(np.uint32))  # This is several times `copysign`'s speed.


class _TermRows(_LongRows):
    """Each word's counts in the documents' cells, on a log scale, times its IDF."""

    def idf(self, numbers: Int32s) -> Float32s:
        return np.log((1 + (self._state.documents or 0)) / self._state.holders[numbers, None]).astype(np.float32)

    def _fill(self, numbers: Int32s, out: Float32s) -> None:
        _signed_log(self._state.rows.get(numbers).astype(np.float32), out)
        out *= self.idf(numbers)


class _ExcessRows(_LongRows):
    """Each word's excess over chance in each cell, on a log scale, as a unit vector."""

    def __init__(self, state: SpaceState, advance: Advance) -> None:
        super().__init__(state, advance)
        traffic = np.maximum(state.unsigned, 1) / max(state.total, 1)
        smoothed = traffic**_SMOOTHING
        self._scales = (smoothed.sum() / (_SMOOTHED_SCALE * traffic.sum() * smoothed)).astype(np.float32)
        self._chance = (state.signed / max(state.total, 1)).astype(np.float32)

    def _fill(self, numbers: Int32s, out: Float32s) -> None:
        weights = self._state.weights[numbers, None]
        excess = self._state.rows.get(numbers).astype(np.float32)
        excess *= (1 / np.maximum(weights, 1)).astype(np.float32)
        excess -= self._chance
        excess *= self._scales
        _signed_log(excess, out)
        out[weights[:, 0] == 0] = 0
        unit(out)


def _eigen(symmetric: Array) -> tuple[Float64s, Float64s]:
    """Eigenvalues and vectors, largest first. Values that are nothing but rounding error become 0."""
    values, vectors = np.linalg.eigh(symmetric.astype(np.float64))
    values = np.where(values > 1e-12 * max(values[-1], 1e-12), values, 0)
    return values[::-1], vectors[:, ::-1]


def _power(values: Float64s, exponent: float) -> Float64s:
    return np.power(values, exponent, out=np.zeros_like(values), where=values > 0)


def _orthonormal(columns: Float32s) -> Float32s:
    wide = columns.astype(np.float64)
    values, vectors = _eigen(wide.T @ wide)
    return (wide @ (vectors * _power(values, -0.5))).astype(np.float32)


def _components(
    times_covariance: Callable[[Float32s], Float32s], length: int, dimensions: int, rounds: int
) -> tuple[Float64s, Float64s]:
    """The leading right singular vectors, and the squares of their singular values."""
    width = min(length, dimensions + _SPARE_COMPONENTS)
    product = np.random.default_rng(0).standard_normal((length, width), np.float32)
    for _ in range(rounds):
        basis = _orthonormal(product)
        product = times_covariance(basis)
    # Nyström's method reads the components from the last product too, which is worth half of another round.
    values, vectors = _eigen(basis.T @ product)
    factor = product @ (vectors * _power(np.where(values > 1e-6 * values[0], values, 0), -0.5))
    squares, turn = (each[..., :dimensions] for each in _eigen(factor.T @ factor))
    components = factor @ turn * _power(squares, -0.5)
    components *= np.sign(components[np.abs(components).argmax(axis=0), np.arange(dimensions)])
    return components, squares


def word_vectors(state: SpaceState, numbers: Int32s, dimensions: int, advance: Advance) -> Float32s:
    """A unit vector for each of some words, which come commonest first. The state must be settled."""
    long_rows, fitted = _ExcessRows(state, advance), numbers[:_WORDS_FITTED]
    mean = sum(rows.sum(axis=0, dtype=float) for _, rows in long_rows.pieces(fitted)) / len(fitted)
    centre = np.asarray(mean, np.float32)
    emphasis = (state.counts[fitted, None] ** _COUNT_POWER * (state.weights[fitted, None] > 0)).astype(np.float32)

    def times_covariance(basis: Float32s) -> Float32s:
        product = np.zeros_like(basis)
        for piece, rows in long_rows.pieces(fitted):
            rows -= centre
            product += rows.T @ (rows @ basis * emphasis[piece] ** 2)
        return product

    components, squares = _components(times_covariance, state.length, dimensions, _SVD_ROUNDS)
    projection = (components * _power(squares, _SINGULAR_POWER / 2)).astype(np.float32)

    short = np.empty((len(numbers), dimensions), np.float32)
    for piece, rows in long_rows.pieces(numbers):
        rows -= centre
        short[piece] = rows @ projection
    short[state.weights[numbers] == 0] = 0
    return unit(short)


def term_vectors(state: SpaceState, numbers: Int32s, dimensions: int, advance: Advance) -> Float32s:
    """Latent semantic analysis: each word's row of the left singular vectors, times its IDF."""
    long_rows = _TermRows(state, advance)

    def times_covariance(basis: Float32s) -> Float32s:
        product = np.zeros_like(basis)
        for _, rows in long_rows.pieces(numbers):
            product += rows.T @ (rows @ basis)
        return product

    components, squares = _components(times_covariance, state.length, dimensions, _LSA_ROUNDS)
    projection = (components * _power(squares, -0.5)).astype(np.float32)
    short = np.empty((len(numbers), dimensions), np.float32)
    for piece, rows in long_rows.pieces(numbers):
        short[piece] = rows @ projection * long_rows.idf(numbers[piece])
    return short


def rows_read(words: int, is_lsa: bool) -> int:
    """What the calls of `advance` will add up to."""
    return words + (_LSA_ROUNDS * words if is_lsa else (_SVD_ROUNDS + 1) * min(words, _WORDS_FITTED))
