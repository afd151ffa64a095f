"""Reading a word space: weighted unit vectors, and the nearest of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hri._util.arrays import chunked, largest
from hri._util.typing import Array, Float32s, Float64s, Indices, Int32s
from hri.words._sums import WordSums

WEIGHTINGS = ("log-ratio", "none")
_CELLS_IN_CACHE = 2**17


def unit(vectors: Array) -> Array:
    """Scale rows to length 1, in place. A row of zeros, or of nothing but rounding error, becomes zeros."""
    norms = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
    vectors /= np.where(norms > 1e-10, norms, np.inf)
    return vectors


class RankedVectors(ABC):
    """Unit vectors for some words. A word's *rank* is its place among them."""

    length: int

    @property
    @abstractmethod
    def words(self) -> list[str]: ...

    @cached_property
    def ranks(self) -> dict[str, int]:
        return {word: rank for rank, word in enumerate(self.words)}

    @abstractmethod
    def at(self, ranks: Indices) -> Float32s: ...

    def in_pieces(self) -> Iterator[tuple[slice, Float32s]]:
        for part in chunked(len(self.words), max(1, _CELLS_IN_CACHE // self.length)):
            yield part, self.at(np.arange(part.start, part.stop))

    @abstractmethod
    def nearest(self, query: Float32s, left_out: list[str], count: int) -> list[tuple[str, float]]:
        """The best cosines with a unit vector."""

    def _ranks_but(self, words: list[str]) -> Indices:
        return np.delete(np.arange(len(self.words)), [self.ranks[word] for word in words if word in self.ranks])


class HeldVectors(RankedVectors):
    """They are the rows of a matrix."""

    def __init__(self, words: list[str], matrix: Float32s) -> None:
        self._words, self.matrix, self.length = words, matrix, matrix.shape[1]

    @property
    def words(self) -> list[str]:
        return self._words

    def at(self, ranks: Indices) -> Float32s:
        return self.matrix[ranks]

    def nearest(self, query: Float32s, left_out: list[str], count: int) -> list[tuple[str, float]]:
        ranks = self._ranks_but(left_out)
        cosines = np.clip(self.matrix @ query, -1, 1)[ranks]
        return [(self.words[ranks[row]], cosines[row].item()) for row in largest(cosines, count)]


class UnitVectors(RankedVectors):
    """A view of settled sums. It caches, so any change to them needs a new one."""

    def __init__(self, sums: WordSums, weighting: str) -> None:
        sums.settle()
        self._sums, self._weighting, self.length = sums, weighting, sums.length

    @cached_property
    def _ranking(self) -> tuple[list[str], Int32s]:
        numbers = np.flatnonzero(self._sums.counts >= self._sums.options.min_count).astype(np.int32)
        negated_counts = (-self._sums.counts[numbers]).tolist()
        ranked = sorted(zip(negated_counts, self._sums.words.strings(numbers), numbers.tolist(), strict=True))
        return [word for _, word, _ in ranked], np.array([number for _, _, number in ranked], np.int32)

    @property
    def words(self) -> list[str]:
        """The words that have vectors, by falling count and then by text."""
        return self._ranking[0]

    @property
    def numbers(self) -> Int32s:
        return self._ranking[1]

    def of(self, numbers: Int32s) -> Float32s:
        """The unit vectors of some words."""
        return unit(self.weighted(numbers))

    def weighted(self, numbers: Int32s) -> Float32s:
        sums = self._sums
        rows = sums.rows.get(numbers)
        if self._weighting == "none":
            return rows.astype(np.float32)
        # Scale each row up to the corpus's total weight, and take away the corpus's own row. What is left is the
        # word's excess over chance, which is measured against all the weight that passed through each cell.
        # Where a divisor is 0 so is the row, and any other divisor will do.
        weights, unsigned = sums.weights[numbers, None], np.maximum(sums.unsigned, 1)
        excess = rows * (sums.total / np.maximum(weights, 1))
        excess -= sums.signed
        excess *= 1 / unsigned
        ratios = excess.astype(np.float32)
        ratios[weights[:, 0] == 0] = 0
        return np.copysign(np.log1p(np.abs(ratios)), ratios)

    def at(self, ranks: Indices) -> Float32s:
        return np.concatenate(
            [self.of(self.numbers[ranks[part]]) for part in chunked(len(ranks), self._sums.rows.step)]
        )

    @cached_property
    def _coarse(self) -> tuple[Array, Float32s, Float32s]:
        """Each vector in a byte a cell, its scale, and how far that is from the true vector."""
        cells = np.empty((len(self.numbers), self._sums.length), np.int8)
        scales, errors = np.empty((2, len(cells)), np.float32)
        for part, vectors in self.in_pieces():
            scales[part] = np.maximum(np.abs(vectors).max(axis=1), 1e-30) / 127
            vectors /= scales[part, None]
            cells[part] = rounded = np.rint(vectors)
            vectors -= rounded
            errors[part] = np.sqrt(np.einsum("ij,ij->i", vectors, vectors)) * scales[part]
        return cells, scales, errors + 1e-5

    def nearest(self, query: Float32s, left_out: list[str], count: int) -> list[tuple[str, float]]:
        """Exactly the best cosines with a unit vector: the coarse ones only rule words out."""
        cells, scales, errors = self._coarse
        rough = np.empty(len(cells), np.float32)
        for part in chunked(len(cells), max(1, self._sums.rows.step // 2)):
            np.dot(cells[part].astype(np.float32), query, out=rough[part])
        rough *= scales
        ranks = self._ranks_but(left_out)
        if not query.any():
            ranks = ranks[:count]
        elif count < len(ranks):
            # At least `count` words are sure to reach the floor, so one that cannot reach it is out.
            floor = np.partition((rough - errors)[ranks], -count)[-count] if count else np.inf
            ranks = ranks[(rough + errors)[ranks] >= floor]
        cosines = np.empty(len(ranks))
        for part in chunked(len(ranks), self._sums.rows.step):
            cosines[part] = cosine(self.of(self.numbers[ranks[part]]), query)
        return [(self.words[ranks[row]], cosines[row].item()) for row in largest(cosines, count)]


def cosine(vectors: Float32s, other: Float32s) -> Float64s:
    return np.clip(np.multiply(vectors, other, dtype=float).sum(axis=-1), -1, 1)
