"""`Embedding`, the public class of short vectors."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import cast

import numpy as np

from hri._storage.format import Origin, Record, Tensor, checked_tensor
from hri._util import checks
from hri._util.arrays import chunked
from hri._util.concurrency import new_lock
from hri._util.memory import check_fits
from hri._util.messages import Fault, Phrase, Setting, brief
from hri._util.typing import Array, Float32s, Int64s
from hri.words import _factorising, _tokens
from hri.words._averaging import DocumentAverages
from hri.words._documents import Documents, checked
from hri.words._factorising import Advance
from hri.words._lookup import VectorLookup
from hri.words._options import interned
from hri.words._subwords import Subwords
from hri.words._sums import WordSums
from hri.words._vectors import HeldVectors, RankedVectors, UnitVectors, unit

_WEIGHT_OF_SPELLING = 1.5
_WORDS_AT_ONCE = 4096


class ShortVectors(HeldVectors):
    """All that an embedding holds. It never changes."""

    _state: ShortVectors

    def __init__(
        self, words: list[str], matrix: Float32s, counts: Int64s, subwords: Subwords | None, origin: Origin
    ) -> None:
        super().__init__(words, matrix)
        self.counts, self.subwords, self.origin = counts, subwords, origin
        self.lock = new_lock()


def work_of_embedding(words: int, subwords: bool) -> int:
    """What the calls of `advance` will add up to."""
    return _factorising.rows_to_go_through(words) + words * subwords


def embed(sums: WordSums, dimensions: int, subwords: bool, advance: Advance) -> Embedding:
    """The caller holds the space's lock."""
    dimensions, ranked = checks.integer("dimensions", dimensions, 1), UnitVectors(sums, "none")
    if not ranked.words:
        raise ValueError(f"{sums.why_no_vectors()} Add text, or build it with a lower one.")
    if not sums.weights[ranked.numbers].any():
        raise ValueError("no word of this space has a context to embed. Add documents of more than one word.")
    if dimensions > (most := min(sums.length, len(ranked.words))):
        cause = (
            f"a space of length {sums.length:,} and {len(ranked.words):,} words cannot give {dimensions:,} dimensions."
        )
        raise ValueError(Fault(cause, Phrase("Pass {} or fewer.", Setting("dimensions", most))))
    check_fits("this embedding", 8 * dimensions * (len(ranked.words) + 4 * sums.length), "Ask for fewer dimensions.")
    matrix, spelling = _factorising.short_vectors(sums, ranked.numbers, dimensions, advance), None
    if subwords:
        spelling = Subwords.fitted(ranked.words, matrix, advance)
        for part in chunked(len(matrix), _WORDS_AT_ONCE):
            matrix[part] += _WEIGHT_OF_SPELLING * spelling.predict(ranked.words[part])
    return Embedding._of(ShortVectors(ranked.words, unit(matrix), sums.counts[ranked.numbers], spelling, sums.origin))


class Embedding(VectorLookup):
    """Short unit vectors for words and documents, from `WordSpace.embed`. It never changes.

    Unlike word spaces, embeddings cannot be added, and the vectors of one cannot be compared with another's.

    Examples:
        >>> import hri
        >>> space = hri.WordSpace(window=1, min_count=1)
        >>> space.add(["the cat sat", "the dog sat", "one river flows", "one stream flows"])
        >>> vectors = space.embed(dimensions=4)
        >>> "rivers" in vectors, vectors.similarity("rivers", "stream") > 0.9
        (False, True)
        >>> vectors.transform(["The cat sat.", "A stream!"]).shape
        (2, 4)
    """

    _table: ShortVectors
    _averages: DocumentAverages | None = None

    def __init__(self) -> None:
        raise TypeError("an Embedding comes from WordSpace.embed, or from hri.load.")

    @classmethod
    def _of(cls, table: ShortVectors) -> Embedding:
        embedding: Embedding = cls.__new__(cls)
        embedding._state = table
        return embedding

    def _vectors(self) -> RankedVectors:
        return self._state

    def _check_has_vectors(self) -> None:
        """An empty space cannot be embedded."""

    _state: ShortVectors

    @property
    def dimensions(self) -> int:
        """The numbers in a vector."""
        return self._state.length

    @property
    def length(self) -> int:
        """The same as `dimensions`, under a word space's name for it."""
        return self._state.length

    @property
    def subwords(self) -> bool:
        """Whether an unknown word gets a vector from its spelling."""
        return self._state.subwords is not None

    @property
    def nbytes(self) -> int:
        """The size of the vectors, and of what gives unknown words theirs."""
        return sum(array.nbytes for array in self._arrays().values())

    def __repr__(self) -> str:
        subwords = ", with subwords" if self.subwords else ""
        return f"<Embedding of {len(self):,} words in {self.dimensions} dimensions{subwords}>"

    def __len__(self) -> int:
        return len(self._state.words)

    def __contains__(self, word: object) -> bool:
        """Whether the word was known to the space. With subwords, others have vectors too."""
        return isinstance(word, str) and word in self._state.ranks

    def count(self, word: str) -> int:
        """How often a known word occurred. For any other it is 0."""
        if not isinstance(word, str):
            raise TypeError(f"a word is a string, got {brief(word)}.")
        return int(self._state.counts[self._state.ranks[word]]) if word in self else 0

    def __getitem__(self, word: str) -> Float32s:
        """The word's float32 unit vector.

        With subwords, an unknown word has that of its lower-case form, or else one from its spelling.
        """
        table = self._state
        if self.count(word):
            return table.matrix[table.ranks[word]].copy()
        if table.subwords is None:
            lower = _tokens.normalized(word)
            fix = (
                f"Its lower-case form, {lower!r}, has one." if lower in self else "Embed with subwords to give it one."
            )
            raise KeyError(f"{word!r} has no vector: it is unseen, or too rare. {fix}")
        if not word:
            raise KeyError("the empty string has no spelling, and so no vector.")
        return self._guessed(table.subwords, [word])[0]

    def _guessed(self, subwords: Subwords, words: list[str]) -> Float32s:
        table, forms = self._state, [word if word in self else _tokens.normalized(word) or word for word in words]
        vectors = subwords.predict(forms)
        for row, form in enumerate(forms):
            if form in self:
                vectors[row] = table.matrix[table.ranks[form]]
            elif not vectors[row].any():  # No run of its characters was ever met, so it is like the average word.
                vectors[row] = table.matrix[:_WORDS_AT_ONCE].mean(axis=0)
        return unit(vectors)

    def _table_with(self, words: list[str]) -> RankedVectors:
        words = list(filter(None, words))
        if self._state.subwords is None or all(map(self.__contains__, words)):
            return self._state
        return HeldVectors(words, self._guessed(self._state.subwords, words))

    def transform(self, documents: Documents) -> Float32s:
        """A float32 unit row for each document, so that the product of two rows is their cosine.

        A row is the sum of the known words' vectors, in which rare words weigh more and repeats less, without the
        direction that all texts share. A document with no known word gets zeros.

        Args:
            documents: Strings or lists of tokens, as for `WordSpace.add`.
        """
        with self._lock:
            self._averages = averages = self._averages or DocumentAverages(self._state, self._state.counts)
        pieces = averages.of(
            (document for document, _ in checked(documents, None)), self._state.origin.get("tokens", False)
        )
        return np.concatenate([np.empty((0, self.dimensions), np.float32), *pieces])

    def _arrays(self) -> dict[str, Array]:
        table = self._state
        arrays: dict[str, Array] = {"vectors": table.matrix, "words.counts": table.counts}
        if table.subwords:
            arrays |= {"subwords.table": table.subwords.table, "subwords.scales": table.subwords.scales}
        return arrays

    def __eq__(self, other: object) -> bool:
        """Whether the words, their counts and all the numbers are the same."""
        if not isinstance(other, Embedding):
            return NotImplemented
        ours, theirs = self._arrays(), other._arrays()
        is_alike = (self._state.words, ours.keys()) == (other._state.words, theirs.keys())
        return is_alike and all(np.array_equal(ours[name], theirs[name]) for name in ours)

    def _to_record(self) -> Record[Tensor]:
        text, bounds = interned(self._state.words).dump()
        spec = {
            "kind": "embedding",
            "dimensions": self.dimensions,
            "subwords": self.subwords,
            "tokenizer": _tokens.NAME,
        }
        fields = {"kind": "embedding", "spec": spec, "origin": self._state.origin}
        return Record(fields, self._arrays() | {"words.text": text, "words.bounds": bounds})

    def _restore(self, record: Record[Array]) -> None:
        self._state = _from_record(record)


def _from_record(record: Record[Array]) -> ShortVectors:
    """The kernel trusts sizes, so each is checked, checksum or not."""
    tensor = partial(checked_tensor, record)
    spec, text, bounds = record.fields["spec"], record.tensors["words.text"].tobytes(), record.tensors["words.bounds"]
    checks.one_of("tokenizer", spec["tokenizer"], _tokens.KNOWN_NAMES)
    words = [text[start:end].decode("utf-8", "surrogatepass") for start, end in pairwise(bounds.tolist())]
    matrix, subwords = tensor("vectors", np.float32, len(words), spec["dimensions"]), None
    counts = tensor("words.counts", np.int64, len(words))
    if not matrix.size:
        raise ValueError("the tensor vectors is empty")
    if len(set(words)) < len(words) or counts.min() < 1:
        raise ValueError("the words repeat, or one never occurred")
    if spec["subwords"]:
        cells = checks.integer("the number of cells", len(record.tensors["subwords.table"]), 1)
        table = tensor("subwords.table", np.int8, cells, spec["dimensions"])
        subwords = Subwords(table, tensor("subwords.scales", np.float32, cells))
    return ShortVectors(words, matrix, counts, subwords, cast(Origin, dict(record.fields["origin"])))
