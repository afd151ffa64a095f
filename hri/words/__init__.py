"""Word vectors in one pass. `WordSpace` checks and delegates, and the modules beside it do the work."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import numpy as np

from hri._compat.key_rule import KEY_RULE
from hri._input import tables
from hri._input.batches import is_stream
from hri._input.rows import Rows, adding
from hri._storage.format import Record, Tensor
from hri._storage.kinds import Fillable
from hri._util import checks
from hri._util.concurrency import both
from hri._util.messages import ROWS_SHOWN, brief, html_summary, warn
from hri._util.transactions import when_complete
from hri._util.typing import Array, Batch, ColumnName, Float32s, Float64s, Int32s, Int64s, Key, Spec
from hri.axes import Hashed, check_seed
from hri.words import _drift, _embedding, _growing, _preset, _space_file
from hri.words._contexts import ContextChunk, chunks
from hri.words._documents import (
    Documents,
    KeyedDocument,
    checked,
    documents_of_table,
    look_like_tokens,
    timed_documents,
)
from hri.words._doubts import Doubts
from hri.words._embedding import Embedding
from hri.words._lookup import VectorLookup
from hri.words._options import SpaceOptions, arguments_of
from hri.words._sums import WordSums
from hri.words._tokens import UNSPACED_TEXT, normalized, tokenize, tokens_of
from hri.words._vectors import WEIGHTINGS, UnitVectors

__all__ = ["Embedding", "WordSpace", "tokenize"]


class WordSpace(VectorLookup, Fillable):
    """Word vectors in one pass: a word's vector is the sum of its contexts' index vectors.

    A space takes new text and new words at any time, merges exactly with `+`, and is comparable
    with any other of the same spec. All weights are whole numbers, of which only the ratios matter.

    Args:
        length: The cells in a vector, a power of two.
        nonzeros: How many cells each context adds to. The time grows with it.
        window: How many words on each side are a word's contexts.
        context: `"window"`, or `"document"` to make each occurrence add its document's vector.
        order: `"direction"` tells left neighbours from right ones, and `"position"` every offset.
        min_count: How often a word must occur to have a vector. That includes its first occurrences.
        seed: The seed of the contexts' axis.
        window_weights: By distance: `"linear"` (`window` down to 1), `"harmonic"` (about 1 / distance),
            `"flat"`, or a list.
        word_weights: A factor for some words as contexts.
        stop_words: Tokens to drop before windows are formed.
        vocabulary: The only words that may get vectors. This fixes the memory.
        weighting: How rows become vectors when they are read: `"log-ratio"` or `"none"`.
        scheme: As for `Hashed`.
        hasher: As for `Hashed`.

    Examples:
        >>> space = WordSpace(window=1, min_count=1)
        >>> space.add(["the cat sat", "the dog sat", "a bird flew"])
        >>> space.most_similar("cat", topn=1)[0][0]
        'dog'
    """

    _state: WordSums
    _UNIT = "documents"

    def __init__(
        self,
        length: int = 1024,
        nonzeros: int = 2,
        *,
        window: int = 5,
        context: str = "window",
        order: str = "none",
        min_count: int = 10,
        seed: int = 0,
        window_weights: str | Sequence[int] = "linear",
        word_weights: Mapping[str, int] | None = None,
        stop_words: Iterable[str] | None = None,
        vocabulary: Iterable[str] | None = None,
        weighting: str = "log-ratio",
        scheme: str = "distinct",
        hasher: str = "xxh3",
    ) -> None:
        options = SpaceOptions(
            Hashed(length, nonzeros, seed=check_seed(seed), scheme=scheme, hasher=hasher),
            window=window,
            context=context,
            order=order,
            min_count=min_count,
            window_weights=window_weights,
            word_weights=word_weights,
            stop_words=stop_words,
            vocabulary=vocabulary,
        )
        self._state = WordSums(options)
        self._view: UnitVectors | None = None
        self.weighting = weighting

    @classmethod
    def for_corpus(cls, sample: Documents, length: int = 4096, **options: Any) -> WordSpace:
        """An empty space with the options that embed best: a wide, harmonic window that ignores the commonest words.

        Args:
            sample: Some of the documents, from which to find those words. A few thousand paragraphs will do.
                They are not added. Spaces merge only if these words are the same, so give workers the `spec`.
            length: As for the constructor.
            **options: Any other of its arguments. For document search, pass `context="document"`.
        """
        return cls(length, **_preset.options_for(sample, options))

    @property
    def _options(self) -> SpaceOptions:
        return self._state.options

    # Describing

    @property
    def weighting(self) -> str:
        """How rows become vectors. It may be set at any time."""
        return self._weighting

    @weighting.setter
    def weighting(self, weighting: str) -> None:
        with self._lock:
            self._weighting, self._view = checks.one_of("weighting", weighting, WEIGHTINGS), None

    @property
    def length(self) -> int:
        """The cells in a vector."""
        return self._state.length

    @property
    def nbytes(self) -> int:
        """The size of the rows, the vocabulary and the rare words' contexts."""
        return self._state.nbytes

    @property
    def spec(self) -> Spec:
        """All that a worker needs to make an empty, compatible space, ready for JSON."""
        return self._options.spec() | {"weighting": self._weighting}

    def _full_spec(self) -> Spec:
        return self.spec | {"key_rule": self._options.axis._key_rule}

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> WordSpace:
        """An empty space that can be added to any other of this `spec`."""
        space = cls(**arguments_of(spec))
        space._take_key_rule(spec)
        return space

    def _take_key_rule(self, spec: Mapping[str, Any]) -> None:
        self._state.options = self._options.with_key_rule(spec.get("key_rule", KEY_RULE))

    def __repr__(self) -> str:
        parameters = inspect.signature(WordSpace).parameters
        shown = []
        for name, value in arguments_of(self.spec).items():
            if value not in (parameters[name].default, [], {}):
                shown.append(f"{name}={brief(value)}")
        return f"WordSpace({', '.join(shown)})"

    # Writing

    def _change(self) -> WordSums:
        if not self._state.signed.flags.writeable:
            raise ValueError("this word space was opened with mmap=True and is read-only. Change its copy().")
        self._view = None
        return self._state

    def add(self, documents: Documents, ids: Key | Batch | None = None) -> None:
        """Add text. Windows never cross documents.

        A call that raises changes nothing, except that Ctrl-C and a stream stop between chunks of text.

        Args:
            documents: Any iterable, read once, of strings or of lists of tokens. A bare string is
                one document. Strings go through `hri.tokenize`; tokens are taken as they are.
            ids: With `context="document"`, a key for each document, in place of its tokens.
        """
        self._options.check_takes_ids(ids)
        keyed, doubts = checked(documents, ids), Doubts()
        with adding(is_stream(keyed), self._UNIT) as progress:
            if isinstance(keyed, list):
                self._add_whole(lambda: chunks(self._options, keyed), doubts)
                doubts.look_like_tokens = look_like_tokens(keyed)
            else:
                for chunk in chunks(self._options, keyed):
                    self._add_whole(partial(list, [chunk]), doubts)
                    progress.done += chunk.finished_documents
        doubts.warn(self._state)

    def _add_whole(self, source: Callable[[], Iterable[ContextChunk]], doubts: Doubts) -> None:
        with self._lock:
            with _growing.SumsChange(self._change(), source) as change:
                for chunk in source():
                    change.add(chunk)
                    doubts.note(chunk)
            _growing.tidy(self._state)

    def _fill(self, part: Any) -> None:
        if type(part) is tuple:
            self.add(*part)
        else:
            self.add(part)

    def _settle(self) -> None:
        with self._lock:
            self._state.settle()

    def __iadd__(self, other: WordSpace) -> WordSpace:
        if not isinstance(other, WordSpace):
            return NotImplemented
        self._options.check_same(other._options)
        with both(self._lock, other._lock):
            if other is self:  # Merging reads one side while it writes the other.
                other = self.copy()
            _growing.check_key_rules(self._state, other._state)
            _growing.merge(self._change(), other._state)
        return self

    def __add__(self, other: WordSpace) -> WordSpace:
        """The space of both corpora, with the left's weighting."""
        if not isinstance(other, WordSpace):
            return NotImplemented
        self._options.check_same(other._options)
        return self.copy().__iadd__(other)

    # Reading

    def _vectors(self) -> UnitVectors:
        self._view = self._view or UnitVectors(self._state, self._weighting)
        return self._view

    def count(self, word: str) -> int:
        """How often a word has occurred, with or without a vector. Outside a fixed vocabulary it is 0."""
        if not isinstance(word, str):
            raise TypeError(f"a word is a string, got {brief(word)}.")
        with self._lock:
            number = self._state.words.find(word)
            return int(self._state.counts[number]) if number >= 0 else 0

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and self.count(word) >= self._options.min_count

    def __len__(self) -> int:
        return int(np.count_nonzero(self._state.counts >= self._options.min_count))

    def _check_has_vectors(self) -> None:
        if not len(self):
            raise ValueError(f"{self._state.why_no_vectors()} Add text, or build it with a lower one.")

    def _why_no_vector(self, word: str) -> str:
        count, options = self.count(word), self._options
        if count:
            reason = f"is too rare: it has occurred {count} times, and min_count is {options.min_count}"
        elif word in options.stop_words:
            reason = "is a stop word"
        elif options.vocabulary is not None and word not in options.vocabulary:
            reason = "is not in the fixed vocabulary"
        else:
            reason = "is unseen"
        sentences = [f"{word!r} {reason}."]
        if not count and len(tokens := tokens_of(word)) > 1:
            sentences.append(f"In a text it is the tokens {tokens}.")
        elif normalized(word) in self:
            sentences.append(f"Its lower-case form, {normalized(word)!r}, has a vector.")
        if not len(self):
            sentences.append(self._state.why_no_vectors())
        return " ".join(sentences)

    def _numbers(self, words: Sequence[str]) -> Int32s:
        for word in words:
            if self.count(word) < self._options.min_count:
                raise KeyError(self._why_no_vector(word))
        return np.array([self._state.words.find(word) for word in words], np.int32)

    def raw(self, word: str) -> Int64s:
        """The int64 sum of the word's contexts' index vectors: eq. 1 of Sandin et al."""
        with self._lock:
            self._state.settle()
            return self._state.rows.get(self._numbers([word]))[0].astype(np.int64)

    def __getitem__(self, word: str) -> Float32s:
        """The word's weighted float32 unit vector, or zeros if it never had a context."""
        with self._lock:
            return self._vectors().of(self._numbers([word]))[0]

    def embed(self, dimensions: int = 300, subwords: bool = True) -> Embedding:
        """Short vectors, which are better than the space's own. The space is not changed, and can go on growing.

        The rows are factorised a piece at a time, so a space that was opened with `mmap=True` need not fit in
        memory. A space from `for_corpus` gives the best result.

        Args:
            dimensions: The numbers in a vector: at most the space's length, and its number of words.
            subwords: Use spelling too, as fastText does. That improves rare words, and gives any word a vector.
        """
        with self._lock:
            return _embedding.embed(self._state, dimensions, bool(subwords), advance=lambda rows: None)

    def drift(self, other: WordSpace, k: int = 10) -> list[tuple[str, float]]:
        """The `k` words whose use differs most between two spaces of one spec, as `(word, score)` pairs.

        The score is how much further a word's two vectors are apart than those of words that are about as common,
        in standard deviations. Only words that have a vector in both are ranked.
        """
        if not isinstance(other, WordSpace):
            raise TypeError(f"drift compares two word spaces, got a {type(other).__name__}.")
        self._options.check_same(other._options, "compare")
        with both(self._lock, other._lock):
            return _drift.most_changed(self._state, other._state, self._weighting, checks.integer("k", k, 0))

    def __eq__(self, other: object) -> bool:
        """Whether the specs, and every word's count and raw vector, are equal."""
        if not isinstance(other, WordSpace):
            return NotImplemented
        with both(self._lock, other._lock):
            return self.spec == other.spec and self._state.equals(other._state)

    # Copying and saving

    def fold(self, length: int) -> WordSpace:
        """A new space: exactly the one that the same text would have built at a shorter length."""
        length = self._options.axis._folded(length, "this space").length
        shorter: WordSpace = self.from_spec(self._full_spec() | {"length": length})
        with self._lock:
            _growing.merge(shorter._state, self._state)
        return shorter

    def copy(self) -> WordSpace:
        """An equal, writable space."""
        return self.fold(self.length)

    def _to_record(self) -> Record[Tensor]:
        return _space_file.to_record(self._state, self._full_spec())

    def _restore(self, record: Record[Array]) -> None:
        spec = _space_file.spec_of(record)
        WordSpace.__init__(self, **arguments_of(spec))
        self._take_key_rule(spec)
        _space_file.restore(self._state, record)

    # As the steps of a timeline

    def _check(self, keys: tuple[Any, ...], weight: Any, ids: Any, time: object) -> Iterable[Rows]:
        if len(keys) != 1 or type(weight) is not int or weight != 1:
            raise TypeError("a timeline of word spaces takes one argument of documents, and no weight.")
        self._options.check_takes_ids(ids)
        return map(self._with_warnings, timed_documents(checked(keys[0], ids), time))

    def _check_table(
        self, table: object, weight: ColumnName, columns: Sequence[ColumnName] | None, missing: str, time: ColumnName
    ) -> Iterable[Rows]:
        names = [columns] if isinstance(columns, str) else columns or []
        if len(names) != 1 or weight is not None:
            raise TypeError("a timeline of word spaces needs columns=[the column of text], and takes no weight.")
        pieces = tables.pieces(table, [names[0], time], missing)
        return map(self._with_warnings, documents_of_table(pieces, names[0], time, missing))

    def _with_warnings(self, rows: Rows) -> Rows:
        documents = cast("list[KeyedDocument]", rows.columns[0].items())
        has_text = any(not isinstance(document, list) for document, _ in documents)
        when_complete(Doubts(has_text, False, look_like_tokens(documents)).warn, self._state)
        return rows

    @contextmanager
    def _apply(self, rows: Rows) -> Iterator[None]:
        source = partial(chunks, self._options, cast("list[KeyedDocument]", rows.columns[0].items()))
        with _growing.SumsChange(self._change(), source) as change:
            for chunk in source():
                change.add(chunk)
                if chunk.is_unspaced:
                    when_complete(warn, UNSPACED_TEXT)
            yield
        _growing.tidy(self._state)

    def _values_of(self, keys: Sequence[Any]) -> Float64s:
        if len(keys) != 1:
            raise TypeError(f"a series of word spaces takes one word or one batch of them, got {len(keys)}.")
        (words,) = keys
        return np.asarray(self.count(words) if isinstance(words, str) else list(map(self.count, words)), float)

    def _summary(self, title: str, facts: Mapping[str, object]) -> str:
        commonest = ((brief(word), self.count(word)) for word in self.words[:ROWS_SHOWN])
        return html_summary(title, {**facts, "words": len(self)}, ["word", "count"], commonest)
