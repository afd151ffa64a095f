"""From texts to blocks of features, by the rules of scikit-learn's vectorisers."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS, strip_accents_ascii, strip_accents_unicode

from hri import _kernel
from hri._compat import tokens as old_tokens
from hri._features.blocks import BLOCK_FEATURES, UNIT_WEIGHT, FeatureBlock, ngrams
from hri._features.inputs import grouped, place_feature
from hri._input import frames
from hri._input.batches import as_column
from hri._input.columns import ListColumn
from hri._input.tensors import as_numpy
from hri._util import checks
from hri._util.arrays import keep_in_rows
from hri._util.messages import BAD_VALUE, brief, warn
from hri.combined import Combined
from hri.words._tokens import is_unspaced, normalized

if TYPE_CHECKING:
    from hri.sklearn import RandomIndexingVectorizer

Splitter: TypeAlias = Callable[[Any], Iterable[object]]  # The user's own functions may take documents of any type.

_ACCENTS = {None: None, "ascii": strip_accents_ascii, "unicode": strip_accents_unicode}
_SPACES = re.compile(r"\s\s+")


def _pattern_tokenizer(token_pattern: str) -> Splitter:
    pattern = re.compile(token_pattern)
    if pattern.groups > 1:
        raise ValueError("token_pattern may have one capturing group at most. Write the others as (?:...).")
    return pattern.findall


class Analysis:
    """A vectoriser's options for text, checked."""

    def __init__(self, given: RandomIndexingVectorizer) -> None:
        self.coder = given._axis()._coder
        self.lowercase, self.preprocessor, self.analyzer = given.lowercase, given.preprocessor, given.analyzer
        if not callable(self.analyzer):
            checks.one_of("analyzer, unless a function,", self.analyzer, ("word", "char", "char_wb"))
        self.strip_accents: Callable[[str], str] | None
        if callable(given.strip_accents):
            self.strip_accents = given.strip_accents
        else:
            self.strip_accents = _ACCENTS[checks.one_of("strip_accents", given.strip_accents, _ACCENTS)]
        self.stop_words = given.stop_words
        if isinstance(self.stop_words, str):
            checks.one_of("stop_words, unless a list,", self.stop_words, ["english"])
            self.stop_words = ENGLISH_STOP_WORDS
        if np.shape(given.ngram_range) != (2,):
            raise ValueError(f"ngram_range must be a pair such as (1, 2), got {given.ngram_range!r}.")
        self.shortest = checks.integer("the start of ngram_range", given.ngram_range[0], 1)
        self.longest = checks.integer("the end of ngram_range", given.ngram_range[1], self.shortest)
        self.tokenizer: Splitter | None = given.tokenizer
        if self.tokenizer is None and given.token_pattern is not None:
            self.tokenizer = _pattern_tokenizer(given.token_pattern)
        self.uses_own_tokens = self.analyzer == "word" and self.tokenizer is None
        self.has_old_tokens = given._has_old_rules
        self._own_tokens = old_tokens.split_words if self.has_old_tokens else _kernel.split_words
        self.met_unspaced_text = False

    def warn(self) -> None:
        """Warn of stop words that cannot work, and of text that was met and could not be split."""
        if self.met_unspaced_text:
            warn(
                "this text is in a script with no spaces between words, such as Thai, so whole clauses became tokens. "
                "Pass a segmenter as tokenizer=, or lists of tokens to RandomIndexer, or use analyzer='char'."
            )
        is_own_list = self.stop_words is not None and self.stop_words is not ENGLISH_STOP_WORDS
        # What a user's own functions give for an entire text cannot be told from what they give for one word.
        if is_own_list and self.uses_own_tokens and self.preprocessor is None:
            words = (word for word in self.stop_words or () if isinstance(word, str))
            if never := sorted(word for word in words if self._own_tokens(self._text(word, 0)) != [word]):
                warn(
                    f"stop_words has {brief(never)}, which can never match, since no text gives those tokens. "
                    "List what hri.tokenize gives for them."
                )

    def key(self, feature: object) -> object:
        """The key of a feature that may be an n-gram spelled as one string."""
        if not isinstance(feature, str) or callable(self.analyzer) or self.longest == 1:
            return feature
        parts = feature.split(" ") if self.analyzer == "word" else list(feature)
        return Combined(parts) if len(parts) > 1 else feature

    def _text(self, document: object, row: int) -> str:
        """A document as the text that is to be split."""
        if self.preprocessor is not None:
            document = preprocessed = self.preprocessor(document)
            if self.tokenizer is not None and self.analyzer == "word":
                return preprocessed  # What passes between two of the user's functions is their own affair.
        if not isinstance(document, str):
            raise TypeError(
                f"row {row} is {brief(document)}, not a text. "
                "Replace a missing one with '', and give lists of tokens to RandomIndexer."
            )
        if self.preprocessor is not None:
            return document
        if self.has_old_tokens:
            text = old_tokens.normalized(document, self.lowercase)
        else:
            text = normalized(document, self.lowercase, keep_invisible=not self.uses_own_tokens)
        return self.strip_accents(text) if self.strip_accents else text

    def _split(self, first: int, documents: Sequence[object], split: Splitter) -> FeatureBlock:
        rows = []
        for row, tokens in enumerate(map(split, documents), first):
            if isinstance(tokens, str | bytes) or not isinstance(tokens, Iterable):
                raise TypeError(f"row {row}: expected a list of tokens, got {brief(tokens)}.")
            rows.append(tokens if type(tokens) is list else list(tokens))
        if block := FeatureBlock.of_tokens(rows, self.coder):
            return block
        ends = np.cumsum(list(map(len, rows)), dtype=np.int64)
        try:
            codes = ListColumn([key for tokens in rows for key in tokens]).codes(self.coder)[:]
        except BAD_VALUE as error:
            place_feature(error, first, ends)
            raise
        return FeatureBlock.of_codes(codes, UNIT_WEIGHT, ends)

    def _words(self, first: int, texts: list[str]) -> FeatureBlock:
        block = None
        if self.uses_own_tokens:
            self.met_unspaced_text |= is_unspaced(texts)
            if not self.has_old_tokens or old_tokens.split_as_today(texts):
                block = FeatureBlock.of_tokens(texts, self.coder, split=True)
        if block is None:
            block = self._split(first, texts, self.tokenizer or self._own_tokens)
        if self.stop_words is not None:
            stop_codes = ListColumn(list(self.stop_words)).codes(self.coder)[:]
            ids, ends = keep_in_rows(block.ids, block.ends, ~np.isin(block.codes, stop_codes)[block.ids])
            block = FeatureBlock(block.codes, ids, UNIT_WEIGHT, ends)
        return ngrams(block, self.shortest, self.longest)

    def _characters(self, texts: list[str]) -> FeatureBlock:
        within_words = self.analyzer == "char_wb"
        if within_words:  # Each word stands between two spaces of its own.
            texts = [f" {'  '.join(words)} " if (words := text.split()) else "" for text in texts]
        else:
            texts = [_SPACES.sub(" ", text) for text in texts]
        points = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), "<u4")
        firsts, ids = _kernel.factorize([points.astype(np.uint64)])
        codes = ListColumn(list(map(chr, points[firsts].tolist()))).codes(self.coder)[:]
        block = FeatureBlock(codes, ids, UNIT_WEIGHT, np.cumsum(list(map(len, texts)), dtype=np.int64))
        word_ends = np.flatnonzero(points == ord(" "))[1::2] + 1 if within_words else None
        return ngrams(block, self.shortest, self.longest, word_ends)

    def blocks(self, documents: Iterable[object]) -> Iterator[FeatureBlock]:
        if isinstance(documents := as_numpy(documents), str | bytes | Mapping) or not isinstance(documents, Iterable):
            raise ValueError(f"expected an iterable of texts, got {brief(documents)}. For one, pass [text].")
        if len(shape := getattr(documents, "shape", ())) > 1:
            raise ValueError(
                f"expected texts, got a table of shape {shape}. Pass the column, as table['text']; "
                "in a ColumnTransformer, name it as 'text' and not as ['text']."
            )
        if frames.library(documents):
            documents = as_column(documents).items()
        characters_a_token = 5 if self.analyzer == "word" else 1
        characters_a_block = BLOCK_FEATURES * characters_a_token // (self.longest - self.shortest + 1)
        for first, group in grouped(documents, characters_a_block):
            group = [_decoded(each, row) if isinstance(each, bytes) else each for row, each in enumerate(group, first)]
            if callable(self.analyzer):
                yield self._split(first, group, self.analyzer)
                continue
            texts = [self._text(document, row) for row, document in enumerate(group, first)]
            yield self._words(first, texts) if self.analyzer == "word" else self._characters(texts)


def _decoded(document: bytes, row: int) -> str:
    try:
        return document.decode()
    except UnicodeDecodeError as error:
        raise ValueError(f"row {row} is not UTF-8 ({error.reason}). Decode the texts first.") from None
