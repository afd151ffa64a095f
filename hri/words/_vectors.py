"""Reading unit vectors, from a word space or an embedding: lookup, nearest words, drift and export."""

from __future__ import annotations

import numbers
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hri._input.tensors import as_numpy
from hri._storage.files import local_path, replacing
from hri._storage.kinds import Saveable
from hri._util import checks
from hri._util.arrays import chunked, largest
from hri._util.memory import check_fits
from hri._util.messages import brief, warn
from hri._util.typing import Array, Float32s, Float64s, Indices, Int32s, Int64s, Path
from hri.words._options import as_word, as_words, is_integer

if TYPE_CHECKING:
    from hri.words._state import SpaceState

Word: TypeAlias = str | int
Term: TypeAlias = "Word | Array"  # This is a word, or a vector.
Among: TypeAlias = Iterable[Word] | int | None
SimilarWords: TypeAlias = list[tuple[str, float]]

WEIGHTINGS = ("log-ratio", "none")
_CELLS_IN_CACHE = 2**17
_CELLS_AT_ONCE = 2**22
_QUERIES_AT_ONCE = 2048
_QUERIES_HELD = 4096

_FEWEST_PEERS, _MOST_PEERS = 11, 101
_LEAST_SPREAD = 0.01
_SPREAD_OF_DEVIATION = 1.4826  # This turns a normal variable's median deviation into its standard one.

_HAS_NO_DIRECTION = "is a vector of zeros, so no word is near it. Ask with words that are known, and have had contexts."
_UNWRITABLE = re.compile(r"\s|[\ud800-\udfff]|^$")
_MODULE_OF_SUFFIX = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_OTHER_ARCHIVES = (".zst", ".lz4", ".zip", ".7z")


def unit(vectors: Array) -> Array:
    """Scale rows to length 1, in place. A row of zeros, or of nothing but rounding error, becomes zeros."""
    norms = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
    vectors /= np.where(norms > 1e-10, norms, np.inf)
    return vectors


def cosine(vectors: Float32s, other: Float32s) -> Float64s:
    return np.clip(np.multiply(vectors, other, dtype=float).sum(axis=-1), -1, 1)


def byte_scales(rows: Float32s) -> Float32s:
    """What to divide each row by, so that it just fits in a byte a cell."""
    return np.maximum(np.abs(rows).max(axis=1), 1e-30) / 127


def first_of(places: Sequence[int] | Indices) -> str:
    """The first place, for a warning, and how many more there are."""
    return f"{places[0]}, like {len(places) - 1:,} more," if len(places) > 1 else f"{places[0]}"


def _best(cosines: Float32s, ranks: Int64s, count: int) -> tuple[Float32s, Int64s]:
    """The best columns of each row, in no order."""
    if cosines.shape[1] <= count:
        return cosines, ranks
    columns = np.argpartition(cosines, -count, axis=1)[:, -count:]
    return np.take_along_axis(cosines, columns, 1), np.take_along_axis(ranks, columns, 1)


class RankedVectors(ABC):
    """Unit vectors for some words. A word's *rank* is its place among them."""

    words: list[str]
    length: int

    @cached_property
    def ranks(self) -> dict[str, int]:
        return {word: rank for rank, word in enumerate(self.words)}

    @cached_property
    def for_callers(self) -> tuple[list[str], dict[str, int]]:
        """The words and their ranks again, since a caller may change these."""
        return list(self.words), dict(self.ranks)

    @abstractmethod
    def at(self, ranks: Indices) -> Float32s: ...

    def in_pieces(self) -> Iterator[tuple[slice, Float32s]]:
        for part in chunked(len(self.words), max(1, _CELLS_IN_CACHE // self.length)):
            yield part, self.at(np.arange(part.start, part.stop))

    def including(self, words: list[str]) -> RankedVectors:
        """Vectors that have all of these words that can be given one."""
        return self

    def candidates(self, among: Among) -> tuple[RankedVectors, Int64s]:
        """The vectors that a search `among` some words needs, and the ranks in them to choose from."""
        if among is None or isinstance(among, numbers.Integral):
            return self, np.arange(len(self.words))[: None if among is None else checks.integer("among", among, 1)]
        if isinstance(among, str) or not isinstance(among, Iterable):
            raise TypeError(f"among must be a collection of words or a number, got {brief(among)}.")
        words = list(dict.fromkeys(as_words("among", among)))
        table = self.including(words)
        ranks = sorted(table.ranks[word] for word in words if word in table.ranks)
        if words and not ranks:
            raise KeyError(f"none of the words in among has a vector: {brief(words)}. Check their spelling and case.")
        return table, np.array(ranks, np.int64)

    @abstractmethod
    def nearest(self, query: Float32s, left_out: list[str], count: int) -> SimilarWords:
        """The best cosines with a unit vector."""

    def _ranks_but(self, words: list[str]) -> Indices:
        return np.delete(np.arange(len(self.words)), [self.ranks[word] for word in words if word in self.ranks])

    def nearest_to_each(
        self, queries: Float32s, own: Sequence[object], among: Int64s, count: int
    ) -> Iterator[SimilarWords]:
        """The best of some ranks for each unit query. `own` has the word, if any, that each must leave out."""
        if not count:
            yield from ([] for _ in queries)
            return
        own_ranks = np.array([self.ranks.get(word, -1) if isinstance(word, str) else -1 for word in own], np.int64)
        for block in chunked(len(queries), _QUERIES_AT_ONCE):
            cosines, ranks = self._search(queries[block], own_ranks[block], among, count)
            for row_of_ranks, row in zip(ranks.tolist(), cosines.tolist(), strict=True):
                pairs = zip(row_of_ranks, row, strict=True)
                yield [(self.words[rank], max(-1.0, min(1.0, value))) for rank, value in pairs if value > -np.inf]

    def _search(self, queries: Float32s, own: Int64s, among: Int64s, count: int) -> tuple[Float32s, Int64s]:
        cosines, ranks = np.empty((len(queries), 0), np.float32), np.empty((len(queries), 0), np.int64)
        for part in chunked(len(among), max(1, _CELLS_AT_ONCE // max(queries.shape))):
            found = queries @ self.at(among[part]).T
            found[own[:, None] == among[part]] = -np.inf
            found, places = _best(found, np.broadcast_to(among[part].astype(np.int64), found.shape), count)
            cosines, ranks = _best(np.hstack([cosines, found]), np.hstack([ranks, places]), count)
        order = np.lexsort((ranks, -cosines))
        return np.take_along_axis(cosines, order, 1), np.take_along_axis(ranks, order, 1)


class HeldVectors(RankedVectors):
    """Vectors that are the rows of a matrix."""

    def __init__(self, words: list[str], matrix: Float32s) -> None:
        self.words, self.matrix, self.length = words, matrix, matrix.shape[1]

    def at(self, ranks: Indices) -> Float32s:
        return self.matrix[ranks]

    def nearest(self, query: Float32s, left_out: list[str], count: int) -> SimilarWords:
        ranks = self._ranks_but(left_out)
        cosines = np.clip(self.matrix @ query, -1, 1)[ranks]
        return [(self.words[ranks[row]], cosines[row].item()) for row in largest(cosines, count)]


class UnitVectors(RankedVectors):
    """A view of a word space's state, which it settles. It caches, so any change to the state needs a new one."""

    def __init__(self, state: SpaceState, weighting: str) -> None:
        state.settle()
        self._state, self._weighting, self.length = state, weighting, state.length

    @cached_property
    def _ranking(self) -> tuple[list[str], Int32s]:
        numbers = np.flatnonzero(self._state.counts >= self._state.options.min_count).astype(np.int32)
        negated_counts = (-self._state.counts[numbers]).tolist()
        ranked = sorted(zip(negated_counts, self._state.words.strings(numbers), numbers.tolist(), strict=True))
        return [word for _, word, _ in ranked], np.array([number for _, _, number in ranked], np.int32)

    @cached_property
    def words(self) -> list[str]:  # type: ignore[override]
        """The words that have vectors, by falling count and then by text."""
        return self._ranking[0]

    @property
    def numbers(self) -> Int32s:
        return self._ranking[1]

    def of(self, numbers: Int32s) -> Float32s:
        """The unit vectors of some words."""
        return unit(self.weighted(numbers))

    def weighted(self, numbers: Int32s) -> Float32s:
        state = self._state
        rows = state.rows.get(numbers)
        if self._weighting == "none":
            return rows.astype(np.float32)
        # Scale each row up to the corpus's total weight, and take away the corpus's own row. What is left is the
        # word's excess over chance, which is measured against all the weight that passed through each cell.
        # Where a divisor is 0 so is the row, and any other divisor will do.
        weights, unsigned = state.weights[numbers, None], np.maximum(state.unsigned, 1)
        excess = rows * (state.total / np.maximum(weights, 1))
        excess -= state.signed
        excess *= 1 / unsigned
        ratios = excess.astype(np.float32)
        ratios[weights[:, 0] == 0] = 0
        return np.copysign(np.log1p(np.abs(ratios)), ratios)

    def at(self, ranks: Indices) -> Float32s:
        parts = chunked(len(ranks), self._state.rows.chunk_rows)
        return np.concatenate([self.of(self.numbers[ranks[part]]) for part in parts])

    @cached_property
    def _coarse(self) -> tuple[Array, Float32s, Float32s]:
        """Each vector in a byte a cell, its scale, and how far that is from the true vector."""
        cells = np.empty((len(self.numbers), self._state.length), np.int8)
        scales, errors = np.empty((2, len(cells)), np.float32)
        for part, vectors in self.in_pieces():
            scales[part] = byte_scales(vectors)
            vectors /= scales[part, None]
            cells[part] = rounded = np.rint(vectors)
            vectors -= rounded
            errors[part] = np.sqrt(np.einsum("ij,ij->i", vectors, vectors)) * scales[part]
        return cells, scales, errors + 1e-5

    def nearest(self, query: Float32s, left_out: list[str], count: int) -> SimilarWords:
        """Exactly the best cosines with a unit vector: the coarse ones only rule words out."""
        cells, scales, errors = self._coarse
        rough = np.empty(len(cells), np.float32)
        for part in chunked(len(cells), max(1, self._state.rows.chunk_rows // 2)):
            np.dot(cells[part].astype(np.float32), query, out=rough[part])
        rough *= scales
        ranks = self._ranks_but(left_out)
        if count < len(ranks):
            # At least `count` words are sure to reach the floor, so one that cannot reach it is out.
            floor = np.partition((rough - errors)[ranks], -count)[-count] if count else np.inf
            ranks = ranks[(rough + errors)[ranks] >= floor]
        cosines = np.empty(len(ranks))
        for part in chunked(len(ranks), self._state.rows.chunk_rows):
            cosines[part] = cosine(self.of(self.numbers[ranks[part]]), query)
        return [(self.words[ranks[row]], cosines[row].item()) for row in largest(cosines, count)]


class VectorLookup(Saveable):
    """The reading methods that a word space and an embedding share."""

    @abstractmethod
    def _vectors(self) -> RankedVectors:
        """The vectors that there are now. The caller holds the lock."""

    def _check_has_vectors(self) -> None:
        """Refuse to search or export nothing. Only a word space can be empty."""

    @abstractmethod
    def _vector(self, word: str) -> Float32s: ...

    def __getitem__(self, word: Word | Iterable[Word]) -> Float32s:
        """A word's float32 unit vector, or zeros if it never had a context. A list of words gives a row for each.

        In an embedding with subwords, an unknown word has that of its lower-case form, or else one from its spelling.
        """
        if isinstance(word := as_numpy(word), str | bytes) or not isinstance(word, Iterable):
            return self._vector(as_word(word))
        with self._lock:
            return np.array([self._vector(as_word(each)) for each in word], np.float32).reshape(-1, self.vector_size)

    @property
    def vector_size(self) -> int:
        """The numbers in a vector, under gensim's name."""
        with self._lock:
            return self._vectors().length

    @property
    def key_to_index(self) -> dict[str, int]:
        """Each word's row in `vectors()`, as in gensim."""
        with self._lock:
            return self._vectors().for_callers[1]

    @property
    def index_to_key(self) -> list[str]:
        """`words`, under gensim's name."""
        with self._lock:
            return self._vectors().for_callers[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self.words)

    @property
    def words(self) -> list[str]:
        """The words that have vectors, by falling count and then by text."""
        with self._lock:
            return list(self._vectors().words)

    def vectors(self) -> Float32s:
        """A new float32 matrix with the vector of each of `words`.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(256, min_count=1)
            >>> space.add("the cat saw the dog")
            >>> space.words, space.vectors().shape
            (['the', 'cat', 'dog', 'saw'], (4, 256))
        """
        with self._lock:
            table = self._vectors()
            check_fits("the matrix", 4 * len(table.words) * table.length, "Read a word at a time, or shorten them.")
            matrix = np.empty((len(table.words), table.length), np.float32)
            for rows, vectors in table.in_pieces():
                matrix[rows] = vectors
        return matrix

    def similarity(self, a: Word, b: Word) -> float:
        """The cosine of two words' vectors.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(window=1, min_count=1)
            >>> space.add(["the cat sat", "the dog sat", "a bird flew"])
            >>> round(space.similarity("cat", "dog"), 2)
            1.0
        """
        return float(cosine(self._vector(as_word(a)), self._vector(as_word(b))))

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

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(window=1, min_count=1)
            >>> space.add(["the cat sat", "the dog sat", "a bird flew"])
            >>> [(word, round(cosine, 2)) for word, cosine in space.most_similar("cat", topn=1)]
            [('dog', 1.0)]
        """
        topn = checks.integer("topn", topn, 0)
        terms = [(1, term) for term in _terms(positive)] + [(-1, term) for term in _terms(negative)]
        if not terms:
            raise ValueError("most_similar needs at least one word, in positive or negative.")
        given = [term for _, term in terms if isinstance(term, str)]
        with self._lock:
            query = np.array([sign * self._term_vector(term) for sign, term in terms], np.float32).sum(0, keepdims=True)
            self._check_has_vectors()
            if not unit(query.copy()).any():
                warn(f"the query {_HAS_NO_DIRECTION}")
                return []
            if among is None:
                return self._vectors().nearest(unit(query)[0], given, topn)
            table, ranks = self._vectors().candidates(among)
            (found,) = table.nearest_to_each(unit(query), [None], ranks, topn + len(given))
        return [pair for pair in found if pair[0] not in given][:topn]

    def most_similar_to_each(self, terms: Iterable[Term], topn: int = 10, among: Among = None) -> list[SimilarWords]:
        """`most_similar` for each of many words, or for each row of a matrix, at a small part of the cost of a loop.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(window=1, min_count=1)
            >>> space.add(["the cat sat", "the dog sat", "one river flows", "one stream flows"])
            >>> [nearest[0][0] for nearest in space.most_similar_to_each(["cat", "river"], topn=1)]
            ['dog', 'stream']
        """
        if isinstance(terms, str):
            raise TypeError(f"expected a list of words or vectors, got {brief(terms)}. For one, use most_similar.")
        listed, topn = list(map(_term, as_numpy(terms))), checks.integer("topn", topn, 0)
        found: list[SimilarWords] = []
        empty: list[int] = []
        with self._lock:
            self._check_has_vectors()
            table, ranks = self._vectors().candidates(among)
            for part in chunked(len(listed), _QUERIES_HELD):
                queries = np.array(list(map(self._term_vector, listed[part])), np.float32)
                found += table.nearest_to_each(queries, listed[part], ranks, topn)
                empty += (part.start + np.flatnonzero(~queries.any(axis=1))).tolist()
        for place in empty:
            found[place] = []
        if empty:
            warn(f"query {first_of(empty)} {_HAS_NO_DIRECTION}")
        return found

    def _term_vector(self, term: Term) -> Array:
        if not isinstance(term := as_numpy(term), np.ndarray):
            return self._vector(as_word(term))
        length = self._vectors().length
        if term.shape != (length,) or not np.isfinite(term).all():
            raise ValueError(f"a vector must hold {length} finite numbers, got one of shape {term.shape}.")
        return unit(term[None].astype(float))[0]

    def save_word2vec(self, path: Path, binary: bool = False) -> None:
        """Write the vectors in word2vec's text or binary format, which gensim and others read.

        A name that ends in `.gz`, `.bz2` or `.xz` gives a file that is compressed so.

        Examples:
            >>> from pathlib import Path
            >>> import hri
            >>> space = hri.WordSpace(256, min_count=1)
            >>> space.add("the cat sat")
            >>> space.save_word2vec("vectors.txt")
            >>> Path("vectors.txt").read_text().splitlines()[0]
            '3 256'
        """
        with self._lock:
            self._check_has_vectors()
            _save_word2vec(self._vectors(), path, binary)


def _term(given: Any) -> Term:
    return as_word(given) if is_integer(given) else given


def _terms(given: Term | Iterable[Term]) -> list[Term]:
    given = as_numpy(given)
    is_vector = getattr(given, "dtype", np.dtype(str)).kind in "fi"
    if isinstance(given, Iterable) and not isinstance(given, str) and not is_vector:
        return list(map(_term, given))
    return [_term(given)]


# word2vec's two formats


def _compressing(file: BinaryIO, suffix: str) -> AbstractContextManager[BinaryIO]:
    """The file, compressed as its suffix says, since readers such as gensim go by the name."""
    if suffix in _OTHER_ARCHIVES:
        raise ValueError(f"cannot write a {suffix} file. End the name in {', '.join(_MODULE_OF_SUFFIX)} or .txt.")
    if suffix not in _MODULE_OF_SUFFIX:
        return nullcontext(file)
    module = import_module(_MODULE_OF_SUFFIX[suffix])
    if suffix == ".gz":  # It would otherwise record the temporary file's name, and the time.
        return module.GzipFile("", "wb", 6, file, mtime=0)
    return module.open(file, "wb")


def _save_word2vec(vectors: RankedVectors, path: Path, binary: bool) -> None:
    unwritable = next(filter(_UNWRITABLE.search, vectors.words), None)
    if unwritable is not None:
        raise ValueError(
            f"word2vec's format cannot hold the token {unwritable!r}: its words are UTF-8, and end at white space. "
            "Build the space with such tokens joined by '_', or use words and vectors()."
        )
    if (local := local_path(path)) is None:
        raise ValueError(f"vectors can only be written to a local file, got {path}. Write one, and copy it there.")
    line = (b" %.9g" * vectors.length) + b"\n"  # Nine digits bring back every float32.
    with replacing(local) as plain, _compressing(plain, os.path.splitext(path)[1].lower()) as file:
        file.write(b"%d %d\n" % (len(vectors.words), vectors.length))
        for part, rows in vectors.in_pieces():
            for word, row in zip(vectors.words[part], rows, strict=True):
                values = b" " + row.astype("<f4").tobytes() + b"\n" if binary else line % tuple(row.tolist())
                file.write(word.encode() + values)


# Drift


def _among_peers(values: Float64s) -> Float64s:
    """The median of each value's nearest neighbours in the array."""
    size = min(max(_FEWEST_PEERS, len(values) // 20), _MOST_PEERS, len(values))
    windows = sliding_window_view(values, size)
    medians = np.concatenate([np.median(windows[part], axis=1) for part in chunked(len(windows), 8192)])
    return medians[np.clip(np.arange(len(values)) - size // 2, 0, len(medians) - 1)]


def most_changed(left: SpaceState, right: SpaceState, weighting: str, count: int) -> SimilarWords:
    """The words whose vectors differ most between two spaces, beside other words that are as common.

    A rare word's vector is noisy, so its plain cosine with itself is low even if nothing has changed.
    """
    ours, theirs = UnitVectors(left, weighting), UnitVectors(right, weighting)
    words = sorted(ours.ranks.keys() & theirs.ranks.keys())
    here, there = (table.numbers[[table.ranks[word] for word in words]] for table in (ours, theirs))
    has_contexts = np.flatnonzero((left.weights[here] > 0) & (right.weights[there] > 0))
    if not len(has_contexts):
        raise ValueError("no word has a vector in both spaces. Add text to them, or build them with a lower min_count.")
    noise = 1 / left.counts[here] + 1 / right.counts[there]
    order = has_contexts[np.argsort(noise[has_contexts], kind="stable")]
    distances, norms = np.empty((2, len(order)))
    for part in chunked(len(order), left.rows.chunk_rows):
        before, after = ours.weighted(here[order[part]]), theirs.weighted(there[order[part]])
        norms[part] = np.maximum(np.linalg.norm(before, axis=1), np.linalg.norm(after, axis=1))
        distances[part] = 1 - cosine(unit(before), unit(after))
    # A word whose contexts are those of all the text has a short vector, whose direction is only noise.
    distances *= np.minimum(1, 2 * norms / np.maximum(_among_peers(norms), 1e-30)) ** 2
    excess = distances - _among_peers(distances)
    scores = excess / np.maximum(_SPREAD_OF_DEVIATION * _among_peers(np.abs(excess)), _LEAST_SPREAD)
    return [(words[order[row]], float(scores[row])) for row in largest(scores, count)]
