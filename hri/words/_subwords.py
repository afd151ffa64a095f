"""Vectors from spelling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hri import _kernel
from hri._features.blocks import UNIT_WEIGHT, FeatureBlock, ngrams
from hri._kernel.hashes import mix
from hri._util.arrays import chunked
from hri._util.feedback import Advance
from hri._util.typing import Array, Float32s, Int32s, Int64s
from hri.words._vectors import byte_scales

WORDS_AT_ONCE = 4096
_SHORTEST_RUN, _LONGEST_RUN = 3, 5
_LONGEST_SPELLING = 64
_EDGE = 0x110000  # It stands before and after a word, and is no character.
_MOST_CELLS = 2**16
_PENALTY = 1.0
_RIDGE_ROUNDS = 4  # Stopping early is a further penalty, and more rounds gave no better vectors.
_COLUMNS_AT_ONCE = 32


@dataclass(frozen=True)
class _SparseMatrix:
    columns: Int32s
    values: Float32s
    ends: Int64s

    @classmethod
    def stacked(cls, parts: Sequence[_SparseMatrix]) -> _SparseMatrix:
        columns = np.concatenate([part.columns for part in parts])
        values = np.concatenate([part.values for part in parts])
        return cls(columns, values, np.cumsum(np.concatenate([np.diff(part.ends, prepend=0) for part in parts])))

    def times(self, dense: Float32s) -> Float32s:
        return _kernel.weighted_sums(dense, self.columns, self.values, self.ends)

    def transposed(self, width: int) -> _SparseMatrix:
        rows = np.repeat(np.arange(len(self.ends), dtype=np.int32), np.diff(self.ends, prepend=0))
        order = np.argsort(self.columns.astype(np.uint16), kind="stable")
        ends = np.cumsum(np.bincount(self.columns, minlength=width), dtype=np.int64)
        return _SparseMatrix(rows[order], self.values[order], ends)


def _spellings(words: Sequence[str], cells: int) -> _SparseMatrix:
    """A row of about unit length for each word, with a sign in one cell for each of its runs."""
    spelled = [f" {word[:_LONGEST_SPELLING]} " for word in words]
    points = np.frombuffer("".join(spelled).encode("utf-32-le", "surrogatepass"), "<u4").astype(np.uint64)
    ends = np.cumsum(list(map(len, spelled)), dtype=np.int64)
    points[[0, *ends[:-1]]] = points[ends - 1] = _EDGE
    characters = FeatureBlock(points, np.arange(len(points), dtype=np.int32), UNIT_WEIGHT, ends)
    runs = ngrams(characters, _SHORTEST_RUN, _LONGEST_RUN)
    bits, counts = mix(runs.codes[runs.ids]), np.diff(runs.ends, prepend=0)
    values = np.where(bits >> np.uint64(63), -1, 1) / np.sqrt(np.repeat(counts, counts))
    columns = (bits % np.uint64(cells)).astype(np.int32)
    return _SparseMatrix(columns, values.astype(np.float32), runs.ends.astype(np.int64))


def _ridge(matrix: _SparseMatrix, transposed: _SparseMatrix, diagonal: Float32s, targets: Float32s) -> Float32s:
    """Conjugate gradients for every column at once, scaled by the diagonal of the normal equations."""

    def ratio(above: Float32s, below: Float32s) -> Float32s:
        return np.divide(above, below, out=np.zeros_like(above), where=below > 1e-20)

    residual = transposed.times(targets)
    solution, direction = np.zeros_like(residual), residual / diagonal
    size = np.einsum("ij,ij->j", residual, direction)
    for _ in range(_RIDGE_ROUNDS):
        image = transposed.times(matrix.times(direction)) + _PENALTY * direction
        stride = ratio(size, np.einsum("ij,ij->j", direction, image))
        solution += stride * direction
        residual -= stride * image
        scaled = residual / diagonal
        size, old_size = np.einsum("ij,ij->j", residual, scaled), size
        direction = scaled + ratio(size, old_size) * direction
    return solution


@dataclass(frozen=True)
class Subwords:
    """Vectors from spelling: a ridge regression from a word's hashed runs of characters to its vector.

    The idea is fastText's, which trains the runs' vectors with the words'. Here they are fitted afterwards. A cell's
    vector is its row of `table`, in bytes, times its scale.
    """

    table: Array
    scales: Float32s

    @classmethod
    def fitted(cls, words: Sequence[str], vectors: Float32s, advance: Advance) -> Subwords:
        """Fit the regression. `advance` is called with shares of the number of words."""
        cells = min(_MOST_CELLS, 1 << (16 * len(words)).bit_length())
        matrix = _SparseMatrix.stacked([_spellings(words[part], cells) for part in chunked(len(words), WORDS_AT_ONCE)])
        transposed = matrix.transposed(cells)
        diagonal = (np.bincount(matrix.columns, matrix.values**2, cells) + _PENALTY).astype(np.float32)[:, None]
        solution = np.empty((cells, vectors.shape[1]), np.float16)  # It will be rounded further anyway.
        for part in chunked(vectors.shape[1], _COLUMNS_AT_ONCE):
            solution[:, part] = _ridge(matrix, transposed, diagonal, np.ascontiguousarray(vectors[:, part]))
            advance(len(words) * part.stop // vectors.shape[1] - len(words) * part.start // vectors.shape[1])
        return cls._rounded(solution.shape, lambda part: solution[part].astype(np.float32))

    def rotated(self, rotation: Float32s) -> Subwords:
        return self._rounded(self.table.shape, lambda part: self.table[part] * self.scales[part, None] @ rotation)

    @classmethod
    def _rounded(cls, shape: tuple[int, ...], rows_at: Callable[[slice], Float32s]) -> Subwords:
        table, scales = np.empty(shape, np.int8), np.empty(shape[0], np.float32)
        for part in chunked(shape[0], WORDS_AT_ONCE):
            rows = rows_at(part)
            scales[part] = byte_scales(rows)
            table[part] = np.rint(rows / scales[part, None])
        return cls(table, scales)

    def predict(self, words: Sequence[str]) -> Float32s:
        """A vector for each word. It is not of unit length: a spelling that says more gives a longer one."""
        matrix = _spellings(words, len(self.table))
        values = matrix.values * self.scales[matrix.columns]
        return _kernel.weighted_sums(self.table, matrix.columns, values, matrix.ends)
