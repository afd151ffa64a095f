"""The reading methods that a word space and an embedding share."""

from __future__ import annotations

import numbers
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from hri._storage.kinds import Saveable
from hri._util import checks
from hri._util.arrays import chunked
from hri._util.memory import check_fits
from hri._util.messages import brief
from hri._util.typing import Array, Float32s, Int64s, Path
from hri.words import _word2vec
from hri.words._nearest import nearest_to_each
from hri.words._vectors import RankedVectors, cosine, unit

Term: TypeAlias = "str | Array"  # This is a word, or a vector.
Among: TypeAlias = Iterable[str] | int | None
SimilarWords: TypeAlias = list[tuple[str, float]]

_QUERIES_HELD = 4096


class VectorLookup(Saveable):
    @abstractmethod
    def _vectors(self) -> RankedVectors:
        """The caller holds the lock."""

    @abstractmethod
    def _check_has_vectors(self) -> None: ...

    @abstractmethod
    def __getitem__(self, word: str) -> Float32s: ...

    def __iter__(self) -> Iterator[str]:
        return iter(self.words)

    @property
    def words(self) -> list[str]:
        """The words that have vectors, by falling count and then by text."""
        with self._lock:
            return list(self._vectors().words)

    def vectors(self) -> Float32s:
        """A new float32 matrix with the vector of each of `words`."""
        with self._lock:
            table = self._vectors()
            check_fits("the matrix", 4 * len(table.words) * table.length, "Read a word at a time, or shorten them.")
            matrix = np.empty((len(table.words), table.length), np.float32)
            for rows, vectors in table.in_pieces():
                matrix[rows] = vectors
        return matrix

    def similarity(self, a: str, b: str) -> float:
        """The cosine of two words' vectors."""
        return float(cosine(self[a], self[b]))

    def most_similar(
        self,
        positive: Term | Iterable[Term] = (),
        negative: Term | Iterable[Term] = (),
        topn: int = 10,
        among: Among = None,
    ) -> SimilarWords:
        """The words nearest to a sum of vectors, with their cosines. The given words are left out.

        In a word space, the first call after a change builds a cache of one byte a cell. Results are still exact.

        Args:
            positive: A word or a vector, such as one from another space of this spec, or a list of them.
            negative: The same, to subtract: `most_similar(["king", "woman"], ["man"])`.
            topn: How many words.
            among: The words to choose from, of which those with no vector are passed over; or a number, for so
                many of the commonest.
        """
        topn = checks.integer("topn", topn, 0)
        terms = [(1, term) for term in _terms(positive)] + [(-1, term) for term in _terms(negative)]
        if not terms:
            raise ValueError("most_similar needs at least one word, in positive or negative.")
        given = [term for _, term in terms if isinstance(term, str)]
        with self._lock:
            query = np.array([sign * self._term_vector(term) for sign, term in terms], np.float32).sum(0, keepdims=True)
            self._check_has_vectors()
            if among is None:
                return self._vectors().nearest(unit(query)[0], given, topn)
            (found,) = self._nearest(self._candidates(among), unit(query), [None], topn + len(given))
        return [pair for pair in found if pair[0] not in given][:topn]

    def most_similar_to_each(self, terms: Iterable[Term], topn: int = 10, among: Among = None) -> list[SimilarWords]:
        """`most_similar` for each of many words, or for each row of a matrix, at a small part of the cost of a loop."""
        if isinstance(terms, str):
            raise TypeError(f"expected a list of words or vectors, got {brief(terms)}. For one, use most_similar.")
        listed, topn, found = list(terms), checks.integer("topn", topn, 0), []
        with self._lock:
            self._check_has_vectors()
            candidates = self._candidates(among)
            for part in chunked(len(listed), _QUERIES_HELD):
                queries = np.array(list(map(self._term_vector, listed[part])), np.float32)
                own = [term if isinstance(term, str) else None for term in listed[part]]
                found += self._nearest(candidates, queries, own, topn)
        return found

    def _candidates(self, among: Among) -> tuple[RankedVectors, Int64s]:
        """A table, and the ranks in it to choose from."""
        table = self._vectors()
        if among is None or isinstance(among, numbers.Integral):
            return table, np.arange(len(table.words))[: None if among is None else checks.integer("among", among, 1)]
        if isinstance(among, str) or not isinstance(among, Iterable):
            raise TypeError(f"among must be a collection of words or a number, got {brief(among)}.")
        words = list(dict.fromkeys(among))
        if strays := [word for word in words if not isinstance(word, str)]:
            raise TypeError(f"among must hold only strings, got {brief(strays[0])}.")
        table = self._table_with(words)
        ranks = sorted(table.ranks[word] for word in words if word in table.ranks)
        if words and not ranks:
            raise KeyError(f"none of the words in among has a vector: {brief(words)}. Check their spelling and case.")
        return table, np.array(ranks, np.int64)

    def _table_with(self, words: list[str]) -> RankedVectors:
        """A table that has all of these words that can be given a vector."""
        return self._vectors()

    def _nearest(
        self, candidates: tuple[RankedVectors, Int64s], queries: Float32s, own: list[str | None], count: int
    ) -> list[SimilarWords]:
        table, among = candidates
        own_ranks = [-1 if word is None else table.ranks.get(word, -1) for word in own]
        found = nearest_to_each(table.at, among, queries, own_ranks, count)
        return [[(table.words[rank], value) for rank, value in pairs] for pairs in found]

    def _term_vector(self, term: Term) -> Array:
        if not isinstance(term, np.ndarray):
            return self[term]
        length = self._vectors().length
        if term.shape != (length,) or not np.isfinite(term).all():
            raise ValueError(f"a vector must hold {length} finite numbers, got one of shape {term.shape}.")
        return unit(term[None].astype(float))[0]

    def save_word2vec(self, path: Path, binary: bool = False) -> None:
        """Write the vectors in word2vec's text or binary format, which gensim and others read.

        A name that ends in `.gz`, `.bz2` or `.xz` gives a file that is compressed so.
        """
        with self._lock:
            self._check_has_vectors()
            _word2vec.save_word2vec(self._vectors(), path, binary)


def _terms(given: Term | Iterable[Term]) -> list[Term]:
    is_vector = getattr(given, "dtype", np.dtype(str)).kind in "fi"
    if isinstance(given, Iterable) and not isinstance(given, str) and not is_vector:
        return list(given)
    return [given]  # type: ignore[list-item]
