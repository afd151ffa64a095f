"""Word vectors in one pass. `WordSpace` checks and delegates, and the modules beside it do the work."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from hri._hashing import families
from hri._hashing.axis import HashedAxis
from hri._hashing.codes import KEY_RULE
from hri._ingest.elements import counting
from hri._kernel.dtypes import Array, Float32s, Int32s, Int64s
from hri._sketch.shapes import shorter_axis
from hri._storage.container import Record, Tensor
from hri._storage.saveable import Mergeable
from hri._util import checks
from hri._util.locks import both
from hri._util.memory import check_fits
from hri._util.problems import brief
from hri._util.types import Batch, Key, Path, Spec
from hri.words import _growing, _space_file, _word2vec
from hri.words._contexts import ContextChunk, chunks
from hri.words._documents import Documents, checked, look_like_tokens
from hri.words._doubts import Doubts
from hri.words._options import SpaceOptions, arguments_of
from hri.words._sums import WordSums
from hri.words._tokens import normalized, tokenize, tokens_of
from hri.words._vectors import WEIGHTINGS, UnitVectors, cosine, unit

__all__ = ["WordSpace", "tokenize"]

_Term: TypeAlias = "str | Array"  # This is a word, or a vector.


class WordSpace(Mergeable):
    """Word vectors in one pass: a word's vector is the sum of its contexts' index vectors.

    A space takes new text and new words at any time, merges exactly with `+`, and is comparable
    with any other of the same spec. All weights are whole numbers, of which only the ratios matter.

    Args:
        length: The cells in a vector, a power of two.
        nonzeros: The trits in a context's index vector.
        window: How many words on each side are a word's contexts.
        context: `"window"`, or `"document"` to make each occurrence add its document's vector.
        order: `"direction"` tells left neighbours from right ones, and `"position"` every offset.
        min_count: How often a word must occur to have a vector. That includes its first occurrences.
        seed: The seed of the contexts' axis.
        window_weights: By distance: `"linear"` (`window` down to 1), `"flat"`, or a list.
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
            HashedAxis(length, nonzeros, seed=families.check_seed(seed), scheme=scheme, hasher=hasher),
            window=window,
            context=context,
            order=order,
            min_count=min_count,
            window_weights=window_weights,
            word_weights=word_weights,
            stop_words=stop_words,
            vocabulary=vocabulary,
        )
        self._sums = WordSums(options)
        self._view: UnitVectors | None = None
        self.weighting = weighting

    def __hri_core__(self) -> WordSums:
        return self._sums

    @property
    def _options(self) -> SpaceOptions:
        return self._sums.options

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
        return self._sums.length

    @property
    def nbytes(self) -> int:
        """The size of the rows, the vocabulary and the rare words' contexts."""
        return self._sums.nbytes

    @property
    def spec(self) -> Spec:
        """All that a worker needs to make an empty, compatible space, ready for JSON."""
        return self._options.spec() | {"weighting": self._weighting}

    def __hri_spec__(self) -> Spec:
        return self.spec | {"key_rule": self._options.axis.key_rule}

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> WordSpace:
        """An empty space that can be added to any other of this `spec`."""
        space = cls(**arguments_of(spec))
        space._take_key_rule(spec)
        return space

    def _take_key_rule(self, spec: Mapping[str, Any]) -> None:
        self._sums.options = self._options.with_key_rule(spec.get("key_rule", KEY_RULE))

    def __repr__(self) -> str:
        parameters = inspect.signature(WordSpace).parameters
        shown = []
        for name, value in arguments_of(self.spec).items():
            if value not in (parameters[name].default, [], {}):
                shown.append(f"{name}={brief(value)}")
        return f"WordSpace({', '.join(shown)})"

    # Writing

    def _change(self) -> WordSums:
        if not self._sums.signed.flags.writeable:
            raise ValueError("this word space was opened with mmap=True and is read-only. Change its copy().")
        self._view = None
        return self._sums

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
        with counting([keyed], "documents") as tally:
            if isinstance(keyed, list):
                self._add_whole(lambda: chunks(self._options, keyed), doubts)
                doubts.look_like_tokens = look_like_tokens(keyed)
            else:
                for chunk in chunks(self._options, keyed):
                    self._add_whole(partial(list, [chunk]), doubts)
                    tally.done += chunk.finished_documents
        doubts.warn(self._sums)

    def _add_whole(self, source: Callable[[], Iterable[ContextChunk]], doubts: Doubts) -> None:
        with self._lock:
            with _growing.SumsChange(self._change(), source) as change:
                for chunk in source():
                    change.add(chunk)
                    doubts.note(chunk)
            _growing.tidy(self._sums)

    def __hri_fill__(self, part: Any) -> None:
        if type(part) is tuple:
            self.add(*part)
        else:
            self.add(part)

    def __iadd__(self, other: WordSpace) -> WordSpace:
        if not isinstance(other, WordSpace):
            return NotImplemented
        self._options.check_same(other._options)
        with both(self._lock, other._lock):
            if other is self:  # Merging reads one side while it writes the other.
                other = self.copy()
            _growing.check_key_rules(self._sums, other._sums)
            _growing.merge(self._change(), other._sums)
        return self

    def __add__(self, other: WordSpace) -> WordSpace:
        """The space of both corpora, with the left's weighting."""
        if not isinstance(other, WordSpace):
            return NotImplemented
        self._options.check_same(other._options)
        return self.copy().__iadd__(other)

    # Reading

    def _vectors(self) -> UnitVectors:
        self._view = self._view or UnitVectors(self._sums, self._weighting)
        return self._view

    def count(self, word: str) -> int:
        """How often a word has occurred, with or without a vector. Outside a fixed vocabulary it is 0."""
        if not isinstance(word, str):
            raise TypeError(f"a word is a string, got {brief(word)}.")
        with self._lock:
            number = self._sums.words.find(word)
            return int(self._sums.counts[number]) if number >= 0 else 0

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and self.count(word) >= self._options.min_count

    def __len__(self) -> int:
        return int(np.count_nonzero(self._sums.counts >= self._options.min_count))

    def __iter__(self) -> Iterator[str]:
        return iter(self.words)

    @property
    def words(self) -> list[str]:
        """The words that have vectors, by falling count and then by text."""
        with self._lock:
            return list(self._vectors().words)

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
            sentences.append(self._sums.why_no_vectors())
        return " ".join(sentences)

    def _numbers(self, words: Sequence[str]) -> Int32s:
        for word in words:
            if self.count(word) < self._options.min_count:
                raise KeyError(self._why_no_vector(word))
        return np.array([self._sums.words.find(word) for word in words], np.int32)

    def raw(self, word: str) -> Int64s:
        """The int64 sum of the word's contexts' index vectors: eq. 1 of Sandin et al."""
        with self._lock:
            self._sums.settle()
            return self._sums.rows.get(self._numbers([word]))[0].astype(np.int64)

    def __getitem__(self, word: str) -> Float32s:
        """The word's weighted float32 unit vector, or zeros if it never had a context."""
        with self._lock:
            return self._vectors().of(self._numbers([word]))[0]

    def vectors(self) -> Float32s:
        """A new float32 matrix with the vector of each of `words`."""
        check_fits("the matrix", 4 * len(self) * self.length, "Read a word at a time, or fold the space.")
        with self._lock:
            matrix = np.empty((len(self), self.length), np.float32)
            for rows, vectors in self._vectors().in_pieces():
                matrix[rows] = vectors
        return matrix

    def similarity(self, a: str, b: str) -> float:
        """The cosine of two words' vectors."""
        return float(cosine(self[a], self[b]))

    def most_similar(
        self, positive: _Term | Iterable[_Term] = (), negative: _Term | Iterable[_Term] = (), topn: int = 10
    ) -> list[tuple[str, float]]:
        """The words nearest to a sum of vectors, with their cosines. The given words are left out.

        The first call after a change builds a cache of one byte a cell. Results are exact all the same.

        Args:
            positive: A word or a vector, such as one from another space of this spec, or a list of them.
            negative: The same, to subtract: `most_similar(["king", "woman"], ["man"])`.
            topn: How many words.
        """
        topn = checks.whole("topn", topn, 0)
        terms = [(1, term) for term in _terms(positive)] + [(-1, term) for term in _terms(negative)]
        if not terms:
            raise ValueError("most_similar needs at least one word, in positive or negative.")
        with self._lock:
            query = np.array([sign * self._term_vector(term) for sign, term in terms], np.float32).sum(0, keepdims=True)
            if not len(self):
                raise ValueError(self._sums.why_no_vectors())
            left_out = self._numbers([term for _, term in terms if isinstance(term, str)]).tolist()
            return self._vectors().nearest(unit(query)[0], left_out, topn)

    def _term_vector(self, term: _Term) -> Array:
        if not isinstance(term, np.ndarray):
            return self[term]
        if term.shape != (self.length,) or not np.isfinite(term).all():
            raise ValueError(f"a vector must hold {self.length} finite numbers, got one of shape {term.shape}.")
        return unit(term[None].astype(float))[0]

    def __eq__(self, other: object) -> bool:
        """Whether the specs, and every word's count and raw vector, are equal."""
        if not isinstance(other, WordSpace):
            return NotImplemented
        with both(self._lock, other._lock):
            return self.spec == other.spec and self._sums.equals(other._sums)

    # Copying and saving

    def fold(self, length: int) -> WordSpace:
        """A new space: exactly the one that the same text would have built at a shorter length."""
        length = shorter_axis(self._options.axis, length, "this space").length
        shorter: WordSpace = self.from_spec(self.__hri_spec__() | {"length": length})
        with self._lock:
            _growing.merge(shorter._sums, self._sums)
        return shorter

    def copy(self) -> WordSpace:
        """An equal, writable space."""
        return self.fold(self.length)

    def save_word2vec(self, path: Path, binary: bool = False) -> None:
        """Write the vectors in word2vec's text or binary format, which gensim and others read.

        A name that ends in `.gz`, `.bz2` or `.xz` gives a file that is compressed so.
        """
        with self._lock:
            if not len(self):
                raise ValueError(f"{self._sums.why_no_vectors()} Add text, or build it with a lower one.")
            _word2vec.save_word2vec(self._vectors(), self.length, path, binary)

    def __hri_record__(self) -> Record[Tensor]:
        return _space_file.to_record(self._sums, self.__hri_spec__())

    def __hri_restore__(self, record: Record[Array]) -> None:
        spec = _space_file.spec_of(record)
        WordSpace.__init__(self, **arguments_of(spec))
        self._take_key_rule(spec)
        _space_file.restore(self._sums, record)


def _terms(given: _Term | Iterable[_Term]) -> list[_Term]:
    is_vector = getattr(given, "dtype", np.dtype(str)).kind in "fi"
    if isinstance(given, Iterable) and not isinstance(given, str) and not is_vector:
        return list(given)
    return [given]  # type: ignore[list-item]
