"""Word vectors in one pass, and short embeddings of them. Pickles name this module."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NoReturn

import numpy as np

from hri._compat.key_rule import KEY_RULE
from hri._input import tables
from hri._input.batches import any_keys, is_stream
from hri._input.rows import Rows, adding
from hri._storage.format import Record, Tensor
from hri._storage.kinds import Fillable
from hri._util import checks
from hri._util.concurrency import both
from hri._util.feedback import Advance, UsageError, progress_bar
from hri._util.memory import explaining
from hri._util.messages import ROWS_SHOWN, brief, html_summary, warn
from hri._util.transactions import when_complete
from hri._util.typing import Array, Batch, ColumnName, Float32s, Int32s, Int64s, Key, Spec, Table
from hri.axes import Hashed, check_seed
from hri.files import TableFiles, TextFiles
from hri.words import _documents
from hri.words._documents import Documents, KeyedDocument
from hri.words._embed import EmbeddingState, embed, from_record, work_of_embedding
from hri.words._options import WORD_LISTS, SpaceOptions, arguments_of, as_word, is_word
from hri.words._state import SpaceState, restore, spec_in, to_record
from hri.words._tokens import check_lengths, normalized, tokenize, tokens_of
from hri.words._vectors import RankedVectors, UnitVectors, VectorLookup, Word, first_of, most_changed

__all__ = ["Embedding", "WordSpace", "tokenize"]

# These are the settings of `for_corpus`.
_WIDE_WINDOW = 25
_MOST_COMMON_WORDS = 40
_DISTINCT_WORDS_FOR_EACH = 50  # A small vocabulary cannot spare forty contexts.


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
        >>> import hri
        >>> space = hri.WordSpace(window=1, min_count=1)
        >>> space.add(["the cat sat", "the dog sat", "a bird flew"])
        >>> space.most_similar("cat", topn=1)[0][0]
        'dog'
    """

    _state: SpaceState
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
        for name in WORD_LISTS:
            check_lengths(getattr(options, name) or ())
        self._state = SpaceState(options, weighting)

    @classmethod
    def for_corpus(cls, sample: Documents, length: int = 4096, **options: Any) -> WordSpace:
        """An empty space with the options that embed best: a wide, harmonic window that ignores the commonest words.

        Args:
            sample: Some of the documents, from which to find those words. A few thousand paragraphs will do.
                They are not added. Spaces merge only if these words are the same, so give workers the `spec`.
            length: As for the constructor.
            **options: Any other of its arguments. For document search, pass `context="document"`.

        Examples:
            >>> import hri
            >>> texts = ["the cat sat", "the dog sat"] * 10
            >>> space = hri.WordSpace.for_corpus(texts[:5])
            >>> space.add(texts)
            >>> space.length, space.count("cat")
            (4096, 10)
        """
        if options.get("context") == "document":
            return cls(length, **options)
        weights = options.setdefault("window_weights", "harmonic")
        options.setdefault("window", len(weights) if isinstance(weights, list | tuple) else _WIDE_WINDOW)
        if not (words := _documents.by_frequency(sample)):
            raise ValueError("the sample has no words. Pass the first few thousand documents of the text.")
        # The commonest words weigh nothing as contexts. Unlike stop words, they still have contexts, and so vectors.
        commonest = words[: min(_MOST_COMMON_WORDS, len(words) // _DISTINCT_WORDS_FOR_EACH)]
        options["word_weights"] = dict.fromkeys(commonest, 0) | dict(options.get("word_weights") or {})
        return cls(length, **options)

    @property
    def _options(self) -> SpaceOptions:
        return self._state.options

    # Describing

    @property
    def weighting(self) -> str:
        """How rows become vectors. It may be set at any time."""
        return self._state.weighting

    @weighting.setter
    def weighting(self, weighting: str) -> None:
        self._state.set_weighting(weighting)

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
        return self._options.spec() | {"weighting": self.weighting}

    def _full_spec(self) -> Spec:
        return self.spec | {"key_rule": self._options.axis._key_rule}

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> WordSpace:
        """An empty space that can be added to any other of this `spec`.

        Examples:
            >>> import hri
            >>> worker = hri.WordSpace.from_spec(hri.WordSpace(256, window=2).spec)
            >>> worker.length, len(worker)
            (256, 0)
        """
        arguments = arguments_of(spec)
        # The lists do not go through the constructor, since a saved space must open however long their words are.
        lists = {name: arguments.pop(name) for name in WORD_LISTS}
        space = cls(**arguments)
        options = SpaceOptions(space._options.axis, **space._options.arguments() | lists)
        space._state = SpaceState(options.with_key_rule(spec.get("key_rule", KEY_RULE)), space.weighting)
        return space

    def __repr__(self) -> str:
        parameters = inspect.signature(WordSpace).parameters
        given = arguments_of(self.spec).items()
        shown = (f"{name}={brief(value)}" for name, value in given if value not in (parameters[name].default, [], {}))
        return f"WordSpace({', '.join(shown)})"

    # Writing

    @explaining("this text", "Use a shorter length or a higher min_count.")
    def add(self, documents: Documents, ids: Key | Batch | None = None) -> None:
        """Add text. Windows never cross documents.

        A call that raises changes nothing, except that Ctrl-C and a stream stop between chunks of text.

        Args:
            documents: Any iterable, read once, of strings or of lists of tokens, such as `hri.read_text` gives.
                A bare string is one document. Strings go through `hri.tokenize`; tokens are taken as they are.
                They may be integers, also in a 2-D array, and `7` is then the word `"7"`.
            ids: With `context="document"`, a key for each document, in place of its tokens.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(min_count=2)
            >>> space.add(["The cat sat.", ["a", "cat", "sat"]])
            >>> space.words
            ['cat', 'sat']
        """
        keyed, has_text = self._checked(documents, ids), False
        with adding(is_stream(keyed), self._UNIT) as progress:
            if isinstance(keyed, list):
                _documents.warn_of_single_words(keyed)
            for chunks in _documents.transactions(self._options, keyed):
                with self._state.changing() as change:
                    change.add(chunks)
                if isinstance(documents, TextFiles):
                    self._state.origin = documents._origin
                progress.done += change.documents
                has_text |= change.has_text
            if has_text:
                when_complete(self._state.warn_of_lists)

    def _checked(self, documents: Documents, ids: object) -> Iterable[KeyedDocument]:
        if ids is not None and self._options.context != "document":
            raise ValueError("ids name documents as contexts. Drop them, or use context='document'.")
        return _documents.checked(documents, ids)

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
            self._state.merge(other._state)
        return self

    def __add__(self, other: WordSpace) -> WordSpace:
        """The space of both corpora, with the left's weighting."""
        if not isinstance(other, WordSpace):
            return NotImplemented
        self._options.check_same(other._options)
        return self.copy().__iadd__(other)

    # Reading

    def _vectors(self) -> UnitVectors:
        return self._state.vectors()

    def count(self, word: Word) -> int:
        """How often a word has occurred, with or without a vector. Outside a fixed vocabulary it is 0.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace()
            >>> space.add("The cat saw the dog.")
            >>> space.count("the"), "the" in space
            (2, False)
        """
        with self._lock:
            number = self._state.words.find(as_word(word))
            return int(self._state.counts[number]) if number >= 0 else 0

    def __contains__(self, word: object) -> bool:
        return is_word(word) and self.count(as_word(word)) >= self._options.min_count

    def __len__(self) -> int:
        return int(np.count_nonzero(self._state.counts >= self._options.min_count))

    def _check_has_vectors(self) -> None:
        self._state.check_has_vectors()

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

    def _number(self, word: str) -> Int32s:
        """The number of a word that has a vector, in an array."""
        if self.count(word) < self._options.min_count:
            raise KeyError(self._why_no_vector(word))
        return np.array([self._state.words.find(word)], np.int32)

    def raw(self, word: Word) -> Int64s:
        """The int64 sum of the word's contexts' index vectors: eq. 1 of Sandin et al.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(256, nonzeros=4, window=1, min_count=1)
            >>> space.add("cats purr")
            >>> row = space.raw("cats")
            >>> sorted(row[row != 0].tolist())
            [-1, -1, 1, 1]
        """
        with self._lock:
            self._state.settle()
            return self._state.rows.get(self._number(as_word(word)))[0].astype(np.int64)

    def _vector(self, word: str) -> Float32s:
        with self._lock:
            return self._vectors().of(self._number(word))[0]

    def embed(
        self,
        dimensions: int = 300,
        subwords: bool = True,
        *,
        method: str = "words",
        align_to: Embedding | None = None,
        progress: bool = False,
    ) -> Embedding:
        """Short vectors, which are better than the space's own. The space is not changed, and can go on growing.

        The rows are factorised a piece at a time, so a space that was opened with `mmap=True` need not fit in
        memory. A space from `for_corpus` gives the best result.

        Args:
            dimensions: The numbers in a vector: at most the space's length, and its number of words.
            subwords: Use spelling too, as fastText does. That improves rare words, and gives any word a vector.
            method: `"words"` for the likeness of words, or `"lsa"` for search, which needs `context="document"`.
            align_to: An earlier embedding of as many dimensions. The result is rotated onto it, which changes no
                cosine, so that vectors that were stored from it stay usable.
            progress: Show a bar on standard error.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(window=1, min_count=1)
            >>> space.add(["the cat sat", "the dog sat", "one river flows", "one stream flows"])
            >>> vectors = space.embed(dimensions=4)
            >>> vectors["cat"].shape, vectors.most_similar("cat", topn=1)[0][0]
            ((4,), 'dog')
        """
        with progress_bar(progress, self._work_of_embedding(bool(subwords), method), " rows") as advance:
            return self._embed(dimensions, bool(subwords), method, align_to, advance)

    def _embed(
        self, dimensions: int, subwords: bool, method: str, align_to: Embedding | None, advance: Advance
    ) -> Embedding:
        """`embed`, with progress. The calls of `advance` add up to `_work_of_embedding`."""
        if not isinstance(align_to, Embedding | None):
            raise TypeError(f"align_to must be an Embedding, got {brief(align_to)}. Open a saved one with hri.load.")
        embedding: Embedding = object.__new__(Embedding)
        with self._lock:
            earlier = None if align_to is None else align_to._state
            embedding._state = embed(self._state, dimensions, subwords, method, earlier, advance)
        return embedding

    def _work_of_embedding(self, subwords: bool, method: str) -> int:
        return work_of_embedding(len(self), subwords, method)

    def drift(self, other: WordSpace, k: int = 10) -> list[tuple[str, float]]:
        """The `k` words whose use differs most between two spaces of one spec, as `(word, score)` pairs.

        The score is how much further a word's two vectors are apart than those of words that are about as common,
        in standard deviations. Only words that have a vector in both are ranked.

        Examples:
            >>> import hri
            >>> old, new = hri.WordSpace(window=1, min_count=1), hri.WordSpace(window=1, min_count=1)
            >>> same = [f"a{number} b{number}" for number in range(50)]
            >>> old.add([*same, "cheese mouse"])
            >>> new.add([*same, "computer mouse"])
            >>> old.drift(new, k=1)[0][0]
            'mouse'
        """
        if not isinstance(other, WordSpace):
            raise TypeError(f"drift compares two word spaces, got a {type(other).__name__}.")
        self._options.check_same(other._options, "compare")
        with both(self._lock, other._lock):
            return most_changed(self._state, other._state, self.weighting, checks.integer("k", k, 0))

    def __eq__(self, other: object) -> bool:
        """Whether the specs, and every word's count and raw vector, are equal."""
        if not isinstance(other, WordSpace):
            return NotImplemented
        with both(self._lock, other._lock):
            return self.spec == other.spec and self._state.equals(other._state)

    # Copying and saving

    def fold(self, length: int) -> WordSpace:
        """A new space: exactly the one that the same text would have built at a shorter length.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(1024, min_count=1)
            >>> space.add("the cat sat")
            >>> space.fold(256)["cat"].shape
            (256,)
        """
        length = self._options.axis._folded(length, "this space").length
        shorter: WordSpace = self.from_spec(self._full_spec() | {"length": length})
        with self._lock:
            shorter._state.merge(self._state)
        return shorter

    def copy(self) -> WordSpace:
        """An equal, writable space.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace()
            >>> trial = space.copy()
            >>> trial.add("the cat sat")
            >>> trial.count("cat"), space.count("cat")
            (1, 0)
        """
        return self.fold(self.length)

    def _to_record(self) -> Record[Tensor]:
        return to_record(self._state, self._full_spec())

    def _restore(self, record: Record[Array]) -> None:
        self._state = WordSpace.from_spec(spec_in(record))._state
        restore(self._state, record)

    # As the steps of a timeline

    def _check(self, keys: tuple[Any, ...], weight: Any, ids: Any, time: object) -> Iterable[Rows]:
        if len(keys) != 1 or type(weight) is not int or weight != 1:
            raise TypeError("a timeline of word spaces takes one argument of documents, and no weight.")
        return self._with_warnings(_documents.timed_rows(self._checked(keys[0], ids), time))

    def _check_table(
        self, table: object, weight: ColumnName, columns: Sequence[ColumnName] | None, missing: str, time: ColumnName
    ) -> Iterable[Rows]:
        names = [columns] if isinstance(columns, str) else columns or []
        if len(names) != 1 or weight is not None:
            raise TypeError("a timeline of word spaces needs columns=[the column of text], and takes no weight.")
        if isinstance(table, TableFiles):
            pieces: Iterable[Table] = table.batches(str(names[0]), time=str(time))
        else:
            pieces = tables.pieces(table, [names[0], time], missing)
        return self._with_warnings(_documents.table_rows(pieces, names[0], time, missing))

    def _with_warnings(self, checked: Iterable[Rows]) -> Iterator[Rows]:
        """The same rows. The template gives the warnings that `add` does, so that each step does not repeat them."""
        for rows in checked:
            documents = _documents.documents_in(rows)
            _documents.warn_of_single_words(documents)
            yield rows
            if any(not isinstance(document, list) for document, _ in documents):
                when_complete(self._state.warn_of_lists)

    @contextmanager
    def _apply(self, rows: Rows) -> Iterator[None]:
        with self._state.changing() as change:
            change.add(partial(_documents.chunks, self._options, _documents.documents_in(rows)))
            yield

    def _asked(self, keys: Sequence[Any]) -> list[str]:
        if len(keys) != 1:
            raise TypeError(f"a series of word spaces takes one word or one batch of them, got {len(keys)}.")
        return list(map(as_word, any_keys(keys[0]).items()))

    def _view(self, held: object, opened: Callable[[], WordSpace]) -> _WordCounts:
        return _WordCounts(opened())

    def _check_names_keys(self, subject: str) -> None:
        raise UsageError(f"{subject} holds word vectors, and no counts of keys. Make those with hri tally.")

    def _summary(self, title: str, facts: Mapping[str, object]) -> str:
        commonest = ((brief(word), self.count(word)) for word in self.words[:ROWS_SHOWN])
        return html_summary(title, {**facts, "words": len(self)}, ["word", "count"], commonest)


class _WordCounts:
    """A view of a timeline's step, whose counts are exact."""

    has_bounds = True

    def __init__(self, space: WordSpace) -> None:
        self._space, self.total = space, int(space._state.counts.sum())

    @property
    def named(self) -> NoReturn:
        raise TypeError("a word space is asked for its own words.")

    def estimates(self, words: list[str]) -> Array:
        return np.array(list(map(self._space.count, words)))

    def numbers(self, words: list[str]) -> Array:
        return np.stack([self.estimates(words)] * 3)


class Embedding(VectorLookup):
    """Short unit vectors for words and documents, from `WordSpace.embed`. It never changes.

    Unlike word spaces, embeddings cannot be added, and the vectors of one can be compared with another's only if it
    was made with `align_to`.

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

    _state: EmbeddingState

    def __init__(self) -> None:
        raise TypeError("an Embedding comes from WordSpace.embed, or from hri.load.")

    def _vectors(self) -> RankedVectors:
        return self._state

    @property
    def dimensions(self) -> int:
        """The numbers in a vector."""
        return self._state.length

    @property
    def length(self) -> int:
        """The same as `dimensions`, under a word space's name for it."""
        return self._state.length

    @property
    def method(self) -> str:
        """`"words"` or `"lsa"`."""
        return "words" if self._state.lengths is None else "lsa"

    @property
    def subwords(self) -> bool:
        """Whether an unknown word gets a vector from its spelling."""
        return self._state.subwords is not None

    @property
    def nbytes(self) -> int:
        """The size of the vectors, and of what gives unknown words theirs."""
        return sum(array.nbytes for array in self._state.arrays().values())

    def __repr__(self) -> str:
        subwords = ", with subwords" if self.subwords else ""
        return f"<Embedding of {len(self):,} words in {self.dimensions} dimensions{subwords}>"

    def __len__(self) -> int:
        return len(self._state.words)

    def __contains__(self, word: object) -> bool:
        """Whether the word was known to the space. With subwords, others have vectors too."""
        return is_word(word) and as_word(word) in self._state.ranks

    def count(self, word: Word) -> int:
        """How often a known word occurred. For any other it is 0.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(min_count=1)
            >>> space.add(["the cat sat", "the dog sat"])
            >>> space.embed(dimensions=2).count("sat")
            2
        """
        word = as_word(word)
        return int(self._state.counts[self._state.ranks[word]]) if word in self else 0

    def _vector(self, word: str) -> Float32s:
        state = self._state
        if self.count(word):
            return state.matrix[state.ranks[word]].copy()
        if state.subwords is None:
            fix = "Embed with subwords to give it one."
            if (lower := normalized(word)) in self:
                fix = f"Its lower-case form, {lower!r}, has one."
            raise KeyError(f"{word!r} has no vector: it is unseen, or too rare. {fix}")
        if not word:
            raise KeyError("the empty string has no spelling, and so no vector.")
        return state.guessed(state.subwords, [word])[0]

    def transform(self, documents: Documents, unknown: str = "skip") -> Float32s:
        """A float32 unit row for each document, so that the product of two rows is their cosine.

        A row is the sum of the words' vectors, in which rare words weigh more and repeats less. A document with no
        known word gets zeros, and there is a warning, since it would rank all others alike.

        Args:
            documents: Strings or lists of tokens, as for `WordSpace.add`.
            unknown: `"skip"` leaves out the words that are not known, and `"spell"` counts them by their spelling.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(window=1, min_count=1)
            >>> documents = ["the cat sat", "one river flows"]
            >>> space.add([*documents, "the dog sat", "one stream flows"])
            >>> vectors = space.embed(dimensions=4)
            >>> documents[(vectors.transform(documents) @ vectors.transform("stream")[0]).argmax()]
            'one river flows'
        """
        if (spells := checks.one_of("unknown", unknown, ("skip", "spell")) == "spell") and not self.subwords:
            raise ValueError("unknown='spell' needs subwords, and this embedding has none. Embed with subwords=True.")
        with self._lock:
            averages = self._state.averages
        passages = (document for document, _ in _documents.checked(documents))
        pieces = averages.of(passages, self._state.origin.get("tokens", False), spells)
        rows = np.concatenate([np.empty((0, self.dimensions), np.float32), *pieces])
        if len(empty := np.flatnonzero(~rows.any(axis=1))):
            fix = ", or pass unknown='spell'" * (self.subwords and not spells)
            warn(f"document {first_of(empty)} has no known word, so its zeros match nothing. Leave it out{fix}.")
        return rows

    def __eq__(self, other: object) -> bool:
        """Whether the words, their counts and all the numbers are the same."""
        if not isinstance(other, Embedding):
            return NotImplemented
        ours, theirs = self._state.arrays(), other._state.arrays()
        is_alike = (self._state.words, ours.keys()) == (other._state.words, theirs.keys())
        return is_alike and all(np.array_equal(ours[name], theirs[name]) for name in ours)

    def _to_record(self) -> Record[Tensor]:
        return self._state.to_record()

    def _restore(self, record: Record[Array]) -> None:
        self._state = from_record(record)
