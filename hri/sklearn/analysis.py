"""From texts to blocks of features, by the rules of scikit-learn's vectorisers."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS, strip_accents_ascii, strip_accents_unicode

from hri import _kernel, checks
from hri._kernel.scalar import Hasher
from hri.arrays import keep_in_rows
from hri.features.ngrams import ngrams
from hri.features.rows import BLOCK_FEATURES, ONE, Block, grouped
from hri.keys import BadKey, Combined, as_batch, frames
from hri.keys.batches import ListBatch

_ACCENTS = {None: None, "ascii": strip_accents_ascii, "unicode": strip_accents_unicode}
_SPACES = re.compile(r"\s\s+")


@dataclass
class Analysis:
    hasher: Hasher
    lowercase: bool
    strip_accents: Any
    stop_words: Any
    token_pattern: str | None
    tokenizer: Any
    preprocessor: Any
    analyzer: Any
    ngram_range: Any

    def __post_init__(self) -> None:
        if not callable(self.analyzer):
            checks.one_of("analyzer, unless a function,", self.analyzer, ("word", "char", "char_wb"))
        if not callable(self.strip_accents):
            self.strip_accents = _ACCENTS[checks.one_of("strip_accents", self.strip_accents, _ACCENTS)]
        if isinstance(self.stop_words, str):
            checks.one_of("stop_words, unless a list,", self.stop_words, ["english"])
            self.stop_words = ENGLISH_STOP_WORDS
        if np.shape(self.ngram_range) != (2,):
            raise ValueError(f"ngram_range must be a pair such as (1, 2), got {self.ngram_range!r}.")
        self.low = checks.whole("the start of ngram_range", self.ngram_range[0], 1)
        self.high = checks.whole("the end of ngram_range", self.ngram_range[1], self.low)
        if self.tokenizer is None and self.token_pattern is not None:
            pattern = re.compile(self.token_pattern)
            if pattern.groups > 1:
                raise ValueError("token_pattern may have one capturing group at most. Write the others as (?:...).")
            self.tokenizer = pattern.findall

    def key(self, feature: Any) -> Any:
        """The key of a feature that may be an n-gram spelled as one string."""
        if not isinstance(feature, str) or callable(self.analyzer) or self.high == 1:
            return feature
        parts = feature.split(" ") if self.analyzer == "word" else feature
        return Combined(parts) if len(parts) > 1 else feature

    def _text(self, document: Any, row: int) -> Any:
        if isinstance(document, bytes):
            try:
                document = document.decode()
            except UnicodeDecodeError as error:
                raise ValueError(f"row {row} is not UTF-8 ({error.reason}). Decode the texts first.") from None
        if callable(self.analyzer):
            return document
        if self.preprocessor is not None:
            document = self.preprocessor(document)
            if self.tokenizer is not None and self.analyzer == "word":
                return document
        if not isinstance(document, str):
            raise TypeError(
                f"row {row} is {checks.brief(document)}, not a text. "
                "Replace a missing one with '', and give lists of tokens to RandomIndexer."
            )
        if self.preprocessor is not None:
            return document
        text = unicodedata.normalize("NFC", document)
        text = text.lower() if self.lowercase else text
        return self.strip_accents(text) if self.strip_accents else text

    def _split(self, first: int, texts: list[Any], split: Any) -> Block:
        rows = list(map(split, texts))
        for row, tokens in enumerate(rows):
            if isinstance(tokens, str | bytes) or not isinstance(tokens, Iterable):
                raise TypeError(f"row {first + row}: expected a list of tokens, got {checks.brief(tokens)}.")
            rows[row] = tokens if type(tokens) is list else list(tokens)
        if block := Block.of_tokens(rows, self.hasher):
            return block
        ends = np.cumsum(list(map(len, rows)))
        try:
            return Block.of_codes(ListBatch([key for row in rows for key in row]).codes(self.hasher)[:], ONE, ends)
        except BadKey as error:
            raise error.kind(f"row {first + np.searchsorted(ends, error.row or 0, 'right')}: {error.reason}") from None

    def _words(self, first: int, texts: list[Any]) -> Block:
        block = None if self.tokenizer else Block.of_tokens(texts, self.hasher, split=True)
        block = block or self._split(first, texts, self.tokenizer)
        if self.stop_words is not None:
            kept = ~np.isin(block.codes, ListBatch(list(self.stop_words)).codes(self.hasher)[:])[block.ids]
            ids, ends = keep_in_rows(block.ids, block.ends, kept)
            block = Block(block.codes, ids, ONE, ends)
        return ngrams(block, self.low, self.high)

    def _characters(self, texts: list[str]) -> Block:
        if self.analyzer == "char":
            texts = [_SPACES.sub(" ", text) for text in texts]
        else:
            texts = [f" {'  '.join(words)} " if (words := text.split()) else "" for text in texts]
        points = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), "<u4")
        firsts, ids = _kernel.factorize([points.astype(np.uint64)])
        codes = ListBatch(list(map(chr, points[firsts].tolist()))).codes(self.hasher)[:]
        # Each word stands between two spaces of its own.
        word_ends = None if self.analyzer == "char" else np.flatnonzero(points == ord(" "))[1::2] + 1
        return ngrams(Block(codes, ids, ONE, np.cumsum(list(map(len, texts)))), self.low, self.high, word_ends)

    def blocks(self, documents: Any) -> Iterator[Block]:
        if isinstance(documents, str | bytes | Mapping) or not isinstance(documents, Iterable):
            raise ValueError(f"expected an iterable of texts, got {checks.brief(documents)}. For one, pass [text].")
        if len(shape := getattr(documents, "shape", ())) > 1:
            raise ValueError(
                f"expected texts, got a table of shape {shape}. Pass the column, as table['text']; "
                "in a ColumnTransformer, name it as 'text' and not as ['text']."
            )
        characters = BLOCK_FEATURES * (5 if self.analyzer == "word" else 1) // (self.high - self.low + 1)
        for first, group in grouped(
            as_batch(documents).items() if frames.library(documents) else documents, characters
        ):
            texts = [self._text(document, row) for row, document in enumerate(group, first)]
            if callable(self.analyzer):
                yield self._split(first, texts, self.analyzer)
            else:
                yield self._words(first, texts) if self.analyzer == "word" else self._characters(texts)
