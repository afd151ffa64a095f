"""An embedding: making one from a word space, turning it onto an earlier one, its file, and its vectors for texts."""

from __future__ import annotations

import weakref
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import pairwise
from typing import cast

import numpy as np

from hri import _kernel
from hri._storage.format import Origin, Record, Tensor, checked_tensor
from hri._util import checks
from hri._util.arrays import chunked
from hri._util.concurrency import new_lock
from hri._util.feedback import Advance
from hri._util.memory import check_fits
from hri._util.messages import Fault, Phrase, Setting, warn
from hri._util.typing import Array, Float32s, Int32s, Int64s
from hri.words import _svd, _tokens
from hri.words._documents import CHARACTERS_A_TOKEN, Document, Passage, as_passage, number_tokens
from hri.words._options import interned
from hri.words._state import SpaceState
from hri.words._subwords import WORDS_AT_ONCE, Subwords
from hri.words._vectors import HeldVectors, RankedVectors, UnitVectors, unit

METHODS = ("words", "lsa")
_WEIGHT_OF_SPELLING = 1.5
_CHARACTERS_AT_ONCE = 2**21
_COMMON = 1 / 300  # A word that is this share of all the text is in nearly every document, and says little of any.
_POOR_FIT = 0.5
_NUMBERS = Fault(
    "most of these words are numbers, and subwords will make those with like digits alike.",
    Phrase("For nodes, items and other identifiers, pass {}.", Setting("subwords", False)),
)


def _check_method(state: SpaceState, method: str) -> None:
    if checks.one_of("method", method, METHODS) == "lsa" and state.documents is None:
        cause = "this space has windows as contexts"
        if state.options.context == "document":
            cause = "some of this space's text was counted by a release that did not count documents"
        fix = Phrase("Count again, with {}.", Setting("context", "document"))
        raise ValueError(Fault(Phrase("{} needs counts of documents, and {}.", Setting("method", "lsa"), cause), fix))


def _in_common(words: list[str], dimensions: int, earlier: EmbeddingState) -> Int64s:
    """A row of the ranks that some words have now, and one of those that they had."""
    if earlier.length != dimensions:
        cause = Phrase(
            "{} has {} dimensions, and {} are asked for.", Setting("align_to"), f"{earlier.length:,}", f"{dimensions:,}"
        )
        raise ValueError(Fault(cause, Phrase("Pass {}.", Setting("dimensions", earlier.length))))
    pairs = [(rank, earlier.ranks[word]) for rank, word in enumerate(words) if word in earlier.ranks]
    if len(pairs) < dimensions:
        cause = Phrase(
            "{} has only {} words in common with this space, too few to fix a rotation of {} dimensions.",
            Setting("align_to"),
            f"{len(pairs):,}",
            f"{dimensions:,}",
        )
        raise ValueError(Fault(cause, "Pass an embedding of much the same text, or make the stored vectors again."))
    return np.array(pairs).T


def _rotation(matrix: Float32s, earlier: Float32s, ranks: Int64s) -> Float32s:
    """The one that brings some unit vectors nearest to their earlier ones: the orthogonal Procrustes problem."""
    parts = chunked(ranks.shape[1], WORDS_AT_ONCE)
    left, values, right = np.linalg.svd(
        sum(matrix[ranks[0, part]].T.astype(float) @ earlier[ranks[1, part]] for part in parts)
    )
    if (fit := values.sum() / ranks.shape[1]) < _POOR_FIT:
        cause = Phrase(
            "even at best, words have a mean cosine of only {} with their vectors in {}.",
            f"{fit:.2f}",
            Setting("align_to"),
        )
        warn(Fault(cause, "Make the stored vectors again."))
    return (left @ right).astype(np.float32)


def embed(
    state: SpaceState,
    dimensions: int,
    has_subwords: bool,
    method: str,
    earlier: EmbeddingState | None,
    advance: Advance,
) -> EmbeddingState:
    """Embed a word space, whose lock the caller holds."""
    dimensions, ranked = checks.integer("dimensions", dimensions, 1), UnitVectors(state, "none")
    _check_method(state, method)
    state.check_has_vectors()
    if not state.weights[ranked.numbers].any():
        raise ValueError("no word of this space has a context to embed. Add documents of more than one word.")
    if dimensions > (most := min(state.length, len(ranked.words))):
        size = f"length {state.length:,} and {len(ranked.words):,} words"
        fix = Phrase("Pass {} or fewer.", Setting("dimensions", most))
        raise ValueError(Fault(f"a space of {size} cannot give {dimensions:,} dimensions.", fix))
    check_fits("this embedding", 8 * dimensions * (len(ranked.words) + 4 * state.length), "Ask for fewer dimensions.")
    shared = None if earlier is None else _in_common(ranked.words, dimensions, earlier)
    if has_subwords and 2 * sum(word.lstrip("-").isdecimal() for word in ranked.words) > len(ranked.words):
        warn(_NUMBERS)
    subwords = lengths = None
    if method == "lsa":
        matrix = _svd.term_vectors(state, ranked.numbers, dimensions, advance)
        lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
        unit(matrix)
    else:
        matrix = _svd.word_vectors(state, ranked.numbers, dimensions, advance)
    if has_subwords:
        subwords = Subwords.fitted(ranked.words, matrix, advance)
        for part in chunked(len(matrix), WORDS_AT_ONCE):
            matrix[part] += _WEIGHT_OF_SPELLING * subwords.predict(ranked.words[part])
    unit(matrix)
    if earlier is not None and shared is not None:
        rotation = _rotation(matrix, earlier.matrix, shared)
        for part in chunked(len(matrix), WORDS_AT_ONCE):
            matrix[part] = matrix[part] @ rotation
        subwords = subwords and subwords.rotated(rotation)
    return EmbeddingState(ranked.words, matrix, state.counts[ranked.numbers], subwords, state.origin, lengths)


def work_of_embedding(words: int, has_subwords: bool, method: str) -> int:
    """What the calls of `advance` will add up to."""
    return _svd.rows_read(words, method == "lsa") + words * has_subwords


class EmbeddingState(HeldVectors):
    """All that an embedding holds. It never changes. LSA's vectors have `lengths`: their weights in a text."""

    def __init__(
        self,
        words: list[str],
        matrix: Float32s,
        counts: Int64s,
        subwords: Subwords | None,
        origin: Origin,
        lengths: Float32s | None,
    ) -> None:
        super().__init__(words, matrix)
        self.counts, self.subwords, self.origin, self.lengths = counts, subwords, origin, lengths
        self.lock = new_lock()

    def guessed(self, subwords: Subwords, words: list[str]) -> Float32s:
        """Unit vectors for any words: a known one's own, or that of its lower-case form, or one from its spelling."""
        forms = [word if word in self.ranks else _tokens.normalized(word) or word for word in words]
        vectors = subwords.predict(forms)
        for row, form in enumerate(forms):
            if form in self.ranks:
                vectors[row] = self.matrix[self.ranks[form]]
            elif not vectors[row].any():  # No run of its characters was ever met, so it is like the average word.
                vectors[row] = self.matrix[:WORDS_AT_ONCE].mean(axis=0)
        return unit(vectors)

    def including(self, words: list[str]) -> RankedVectors:
        words = list(filter(None, words))
        if self.subwords is None or all(word in self.ranks for word in words):
            return self
        return HeldVectors(words, self.guessed(self.subwords, words))

    @cached_property
    def averages(self) -> DocumentAverages:
        return DocumentAverages(weakref.proxy(self))

    def arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {"vectors": self.matrix, "words.counts": self.counts}
        if self.subwords:
            arrays |= {"subwords.table": self.subwords.table, "subwords.scales": self.subwords.scales}
        return arrays if self.lengths is None else arrays | {"lengths": self.lengths}

    def to_record(self) -> Record[Tensor]:
        text, bounds = interned(self.words).dump()
        has_subwords = self.subwords is not None
        spec = {"kind": "embedding", "dimensions": self.length, "subwords": has_subwords, "tokenizer": _tokens.NAME}
        fields = {"kind": "embedding", "spec": spec, "origin": self.origin}
        return Record(fields, self.arrays() | {"words.text": text, "words.bounds": bounds})


def from_record(record: Record[Array]) -> EmbeddingState:
    """Open an embedding's record. The kernel trusts sizes, so each is checked, checksum or not."""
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
    lengths = tensor("lengths", np.float32, len(words)) if "lengths" in record.tensors else None
    return EmbeddingState(words, matrix, counts, subwords, cast(Origin, dict(record.fields["origin"])), lengths)


class DocumentAverages:
    """Vectors for documents: weighted sums of their words' vectors.

    Outside LSA, a word's rarity in all the text stands in for its IDF, and what all text shares is left out.
    """

    def __init__(self, state: EmbeddingState) -> None:
        self._state, self._words, counts = state, interned(state.words), state.counts
        if state.lengths is not None:
            self._weights, self._shared = state.lengths, np.zeros(state.length, np.float32)
        else:
            self._weights = np.log1p(_COMMON * counts.sum() / counts).astype(np.float32)
            self._shared = unit(((counts * self._weights).astype(np.float32) @ state.matrix)[None])[0]
        # An unknown word counts as the rarest known ones do.
        self._weight_of_unknown = float(np.median(self._weights[-max(1, len(counts) // 10) :]))

    def of(self, documents: Iterable[Document], is_tokens: bool, spells: bool) -> Iterator[Float32s]:
        """Rows for a run of documents at a time. `is_tokens` says that a text is split at white space only."""
        held: list[Passage] = []
        size = 0
        for document in documents:
            passage = as_passage(document)
            if isinstance(passage, str):
                held.append(passage.split() if is_tokens else passage)
            else:
                held.append(list(passage))  # A reader may refill one list.
            size += (len(passage) + 20) * (1 if isinstance(passage, str) else CHARACTERS_A_TOKEN)
            if size > _CHARACTERS_AT_ONCE:
                yield self._of_run(held, spells)
                held, size = [], 0
        if held:
            yield self._of_run(held, spells)

    @staticmethod
    def _sums(matrix: Float32s, factors: Float32s, ranks: Int32s, ends: Int64s) -> Float32s:
        """Each document's sum over its tokens, which have these rows of a matrix, or −1."""
        rows = np.repeat(np.arange(len(ends), dtype=np.int64), np.diff(ends, prepend=0))
        pairs, repeats = np.unique((rows << 32 | ranks)[ranks >= 0], return_counts=True)
        words = pairs.astype(np.int32)  # A pair has the row above the word's rank.
        weights = ((1 + np.log(repeats)) * factors[words]).astype(np.float32)
        row_ends = np.searchsorted(pairs >> 32, np.arange(len(ends)), side="right").astype(np.int64)
        return _kernel.weighted_sums(matrix, words, weights, row_ends)

    def _of_run(self, passages: list[Passage], spells: bool) -> Float32s:
        state, tokens = self._state, _kernel.Interner()
        ids, ends = number_tokens(tokens, passages, "read")
        text, bounds = tokens.dump()
        ranks = self._words.numbers(text, bounds, False)
        sums = self._sums(state.matrix, self._weights, ranks[ids], ends)
        if spells and state.subwords:
            unknown = np.flatnonzero((ranks < 0) & (np.diff(bounds) > 0)).astype(np.int32)
            for part in chunked(len(unknown), 4 * WORDS_AT_ONCE):
                guessed = state.guessed(state.subwords, tokens.strings(unknown[part]))
                weights = np.full(len(guessed), self._weight_of_unknown, np.float32)
                places = np.full_like(ranks, -1)
                places[unknown[part]] = np.arange(len(guessed))
                sums += self._sums(guessed, weights, places[ids], ends)
        unit(sums)
        own = sums - np.outer(sums @ self._shared, self._shared)
        is_all_shared = np.einsum("ij,ij->i", own, own) < 1e-8
        return unit(np.where(is_all_shared[:, None], sums, own))
