"""Vectors for documents: weighted sums of their words' vectors, without the direction that all text shares."""

from collections.abc import Iterable, Iterator

import numpy as np

from hri import _kernel
from hri._util.typing import Float32s, Int64s
from hri.words._contexts import CHARACTERS_A_TOKEN
from hri.words._documents import Document, LongText, Passage
from hri.words._options import interned
from hri.words._tokens import normalized
from hri.words._vectors import HeldVectors, unit

_CHARACTERS_AT_ONCE = 2**21
_COMMON = 1 / 300  # A word that is this share of all the text is in nearly every document, and says little of any.


class DocumentAverages:
    """A space has no counts of documents, so a word's rarity in the whole text stands in for its IDF."""

    def __init__(self, vectors: HeldVectors, counts: Int64s) -> None:
        self._matrix, self._words = vectors.matrix, interned(vectors.words)
        self._rarity = np.log1p(_COMMON * counts.sum() / counts).astype(np.float32)
        self._shared = unit(((counts * self._rarity).astype(np.float32) @ self._matrix)[None])[0]

    def of(self, documents: Iterable[Document], is_tokens: bool) -> Iterator[Float32s]:
        """Rows for a run of documents at a time. `is_tokens` says that a text is split at white space only."""
        held: list[Passage] = []
        size = 0
        for document in documents:
            passage = "".join(document.pieces) if isinstance(document, LongText) else document
            if isinstance(passage, str):
                held.append(passage.split() if is_tokens else normalized(passage))
            else:
                held.append(list(passage))  # A reader may refill one list.
            size += (len(passage) + 20) * (1 if isinstance(passage, str) else CHARACTERS_A_TOKEN)
            if size > _CHARACTERS_AT_ONCE:
                yield self._of_run(held)
                held, size = [], 0
        if held:
            yield self._of_run(held)

    def _of_run(self, passages: list[Passage]) -> Float32s:
        tokens = _kernel.Interner()
        if (numbered := tokens.add_documents(passages, True)) is None:
            raise RuntimeError("a list of tokens changed while it was being read")
        ids, ends = numbered
        ranks = self._words.numbers(*tokens.dump(), False)[ids]
        rows = np.repeat(np.arange(len(ends), dtype=np.int64), np.diff(ends, prepend=0))
        pairs, repeats = np.unique((rows << 32 | ranks)[ranks >= 0], return_counts=True)
        words = pairs.astype(np.int32)  # A pair has the row above the word's rank.
        weights = ((1 + np.log(repeats)) * self._rarity[words]).astype(np.float32)
        row_ends = np.searchsorted(pairs >> 32, np.arange(len(ends)), side="right").astype(np.int64)
        sums = unit(_kernel.weighted_sums(self._matrix, words, weights, row_ends))
        own = sums - np.outer(sums @ self._shared, self._shared)
        is_all_shared = np.einsum("ij,ij->i", own, own) < 1e-8
        return unit(np.where(is_all_shared[:, None], sums, own))
