"""Documents: checked, given their ids and times, and cut into chunks of contexts, with no window cut at an edge."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise
from typing import TypeAlias, cast

import mmh3
import numpy as np
import xxhash

from hri import _kernel
from hri._input import frames, tables
from hri._input.batches import as_column, as_key, check_pairable, is_batch, is_stream, same_length
from hri._input.columns import Column, ListColumn, RepeatedColumn
from hri._input.keys import XXH3
from hri._input.rows import Rows
from hri._input.tables import is_frame
from hri._input.tensors import as_numpy
from hri._input.times import as_times
from hri._kernel.hashes import code_of_bytes, utf8
from hri._readers.text import TextDocument
from hri._util.arrays import chunked, keep_in_rows
from hri._util.messages import BAD_VALUE, amend, brief, warn
from hri._util.transactions import when_complete
from hri._util.typing import ColumnName, Int32s, Int64s, Table, Uint64s
from hri.files import TextFiles
from hri.words._options import SpaceOptions, as_word, every_number, is_integer, is_word
from hri.words._tokens import (
    LONGEST_TOKEN,
    check_lengths,
    is_unspaced,
    normalized,
    recut,
    tokenize,
    tokens_of,
    too_long,
)

CHARACTERS_A_TOKEN = 5  # This is only a guess, for sizing chunks.
_LONGEST_NUMBER = 32  # No longer text can spell a 64-bit integer.
_END = object()
_DOCUMENTS_AT_ONCE = 4096
_SINGLE_WORDS = "each document is a single word, which has no neighbours. To add one list of tokens, pass [tokens]."


@dataclass(frozen=True)
class LongText:
    """One document, as consecutive pieces of text that may be cut anywhere. It may be tokens between spaces."""

    pieces: Iterable[str]
    is_tokens: bool = False


Passage: TypeAlias = str | list[str]  # This is a text, or its tokens.
Document: TypeAlias = Passage | LongText
KeyedDocument: TypeAlias = tuple[Document, object]
Documents: TypeAlias = str | Iterable[str | Iterable[str | int] | LongText]


def as_passage(document: Document) -> Passage:
    return "".join(document.pieces) if isinstance(document, LongText) else document


# Checking


def _document(document: object, position: int) -> Document:
    if isinstance(document, str | LongText):
        return document
    if isinstance(document := as_numpy(document), np.ndarray):
        document = document.tolist()
    if isinstance(document, bytes | bytearray | Mapping | set | frozenset) or not isinstance(document, Iterable):
        fix = "Decode it first." if isinstance(document, bytes) else "Drop it, or replace it with ''."
        fix = "For one list of tokens, pass [tokens]." if is_integer(document) else fix
        raise TypeError(f"document {position} is {brief(document)}, not a string or a list of tokens. {fix}")
    tokens = document if type(document) is list else list(document)
    if (kinds := set(map(type, tokens))) == {int}:
        return list(map(str, tokens))
    if all(issubclass(kind, str) for kind in kinds):
        return tokens
    for place, token in enumerate(tokens):
        if not is_word(token):
            raise TypeError(
                f"document {position}, token {place}: {brief(token)} is not a string or an integer. Convert it."
            )
    return list(map(as_word, tokens))


def _with_ids(documents: Iterable[object], ids: Iterable[object] | None) -> Iterator[KeyedDocument]:
    if ids is None:
        for position, document in enumerate(documents):
            yield document if type(document) is str else _document(document, position), None
        return
    keys, position = iter(ids), 0
    for document in documents:
        if (key := next(keys, _END)) is _END:
            raise ValueError(f"ids has {position} keys, and there are more documents. Give one for each.")
        try:
            XXH3.code(key)
        except BAD_VALUE as error:
            amend(error, place=f"the id of document {position}")
            raise
        yield _document(document, position), key
        position += 1
    if next(keys, _END) is not _END:
        raise ValueError(f"there are {position} documents, and more ids. Give one for each.")


def _in_memory(documents: Iterable[object]) -> list[object] | None:
    """The documents as a list, or None if they must be read as a stream."""
    if isinstance(documents, set | frozenset):
        return sorted(documents, key=repr)
    if isinstance(documents, np.ndarray):
        return list(documents) if documents.ndim > 1 else documents.tolist()
    if is_frame(documents):
        raise TypeError("documents is a table. Pass one column of it, such as table['text'].")
    if isinstance(documents, list | tuple) or frames.library(documents):
        return as_column(documents).items()
    return None


def of_files(texts: Iterable[TextDocument], is_tokens: bool) -> Iterator[Document]:
    """Documents as a reader gives them, of which the long ones come in pieces."""
    for text in texts:
        yield (text.split() if is_tokens else text) if isinstance(text, str) else LongText(text, is_tokens)


def checked(documents: Documents, ids: object = None) -> Iterable[KeyedDocument]:
    """Each document, with its id or None. What is already in memory is checked at once, and comes back as a list."""
    if isinstance(documents := as_numpy(documents), TextFiles):
        documents = of_files(documents._documents(), documents._is_tokens)
    elif isinstance(documents, str):
        documents = [documents]
    elif isinstance(documents, bytes | Mapping) or not isinstance(documents, Iterable):
        raise TypeError(f"documents must be a string or an iterable of documents, got {brief(documents)}.")
    keys = None
    if ids is not None:
        check_pairable([documents, ids])
        keys = ids if is_stream(ids) else as_column(ids).items() if is_batch(ids) else [ids]
    held = _in_memory(documents)
    return _with_ids(documents, keys) if held is None else list(_with_ids(held, keys))


def warn_of_single_words(documents: Sequence[KeyedDocument]) -> None:
    """Warn, when the call is complete, if these look like the tokens of one document."""
    sample = [document for document, _ in documents[:1000]]
    are_words = all(isinstance(each, str) and len(each) < 100 and len(tokens_of(each)) <= 1 for each in sample)
    if len(sample) > 1 and are_words and not is_unspaced(sample):
        when_complete(warn, _SINGLE_WORDS)


def by_frequency(sample: Documents) -> list[str]:
    """The distinct words of some documents, by falling count and then by text."""
    counts: Counter[str] = Counter()
    for document, _ in checked(sample):
        passage = as_passage(document)
        counts.update(tokenize(passage) if isinstance(passage, str) else passage)
    check_lengths(counts)
    return sorted(counts, key=lambda word: (-counts[word], word))


# As a timeline's rows, whose one column holds the documents


def documents_in(rows: Rows) -> list[KeyedDocument]:
    return cast("list[KeyedDocument]", rows.columns[0].items())


def timed_rows(documents: Iterable[KeyedDocument], when: object) -> Iterator[Rows]:
    """Documents with their times, some at a time. What is in memory already comes at once."""
    misfit = ValueError("there must be one time for all the documents, or one for each.")
    if isinstance(documents, list) and isinstance(when, Column):
        if len(when) != len(documents):
            raise misfit
        yield Rows([ListColumn(documents)], times=when)
        return
    first, size = 0, len(documents) if isinstance(documents, list) else _DOCUMENTS_AT_ONCE
    rest_of_times = iter(when.items() if isinstance(when, Column) else when) if is_batch(when) else None
    # A reader may refill one list of tokens.
    rest = ((list(text) if isinstance(text, list) else text, key) for text, key in documents)
    while held := list(islice(rest, size)):
        times: Column
        if rest_of_times is None:
            times = RepeatedColumn(as_key(when), len(held))
        elif len(times := ListColumn(list(islice(rest_of_times, len(held))))) != len(held):
            raise misfit
        yield Rows([ListColumn(held)], numbering=first, times=times)
        first += len(held)
    if rest_of_times is not None and list(islice(rest_of_times, 1)):
        raise misfit


def table_rows(pieces: Iterable[Table], name: ColumnName, time: ColumnName, missing: str) -> Iterator[Rows]:
    first = 0
    for piece in pieces:
        times, texts = tables.column(piece, time, as_times), tables.column(piece, name)
        count = same_length({f"column {name!r}": texts, "time": times})
        (texts, times), numbering = tables.without_gaps([texts, times], missing, first)
        documents = list(checked(cast(Documents, texts.items())))
        yield Rows([ListColumn(documents)], numbering=numbering, times=times, skipped=count - len(texts))
        first += count


# Contexts


@dataclass(frozen=True)
class ContextChunk:
    """Occurrences of words and their contexts, in the terms of `_kernel.Windows`.

    `codes` and `weights` are those of the contexts. With windows the contexts are the words
    themselves and then one more, of weight 0, which pads the ends of documents.
    """

    words: _kernel.Interner
    owners: Int32s
    centres: Int32s
    stream: Int32s
    codes: Uint64s
    weights: Int64s
    finished_documents: int
    has_text: bool = False  # This says that the tokeniser was used.
    is_unspaced: bool = False
    # These are the documents' ids. Their codes depend on the space's rule for nested keys, which a merge may change.
    ids: Sequence[object] = ()
    holders: Int64s | None = None  # With documents as contexts, so many of them hold each word.


Chunks: TypeAlias = Callable[[], Iterable[ContextChunk]]  # Each call gives the same chunks again.


def number_tokens(words: _kernel.Interner, passages: Sequence[Passage], action: str) -> tuple[Int32s, Int64s]:
    """The number in `words` of each token, and each passage's end among them."""
    numbered = words.add_documents([normalized(each) if isinstance(each, str) else each for each in passages], True)
    if numbered is None:
        raise RuntimeError(f"a list of tokens changed while it was being {action}")
    return numbered


def _tokens(options: SpaceOptions, words: _kernel.Interner, passages: Sequence[Passage]) -> tuple[Int32s, Int64s]:
    """The numbers of the tokens that are no stop words, and each passage's end among them."""
    ids, ends = number_tokens(words, passages, "added")
    if words.nbytes > LONGEST_TOKEN and (sizes := np.diff(words.dump()[1])).max() > LONGEST_TOKEN:
        raise too_long(words.strings(np.array([sizes.argmax()], np.int32))[0])
    if not options.stop_words:
        return ids, ends
    return keep_in_rows(ids, ends, ~options.stopped(words).take(ids))


def _noting_text(chunk: ContextChunk, passages: Sequence[Passage]) -> ContextChunk:
    has_text = any(isinstance(passage, str) for passage in passages)
    return replace(chunk, has_text=has_text, is_unspaced=has_text and is_unspaced(passages))


def _windows(
    options: SpaceOptions, words: _kernel.Interner, ids: Int32s, ends: Int64s, own: slice, finished_documents: int
) -> ContextChunk:
    """A chunk of windows. `own` picks the tokens that get contexts, and the others only serve as contexts."""
    # The stream has a window of padding before each document, and one after the last.
    padding_before = np.arange(1, len(ends) + 1, dtype=np.int32) * np.int32(options.window)
    centres = np.repeat(padding_before, np.diff(ends, prepend=0))
    centres += np.arange(len(ids), dtype=np.int32)
    stream = np.full(len(ids) + (len(ends) + 1) * options.window, len(words), np.int32)
    stream.put(centres, ids)
    codes = np.append(words.codes(every_number(words), options.coder.hash_bytes), np.uint64(0))
    weights = np.append(options.weights(words), np.int64(0))
    return ContextChunk(words, ids[own], centres[own], stream, codes, weights, finished_documents)


def _short(options: SpaceOptions, documents: Sequence[Passage], keys: Sequence[object]) -> ContextChunk:
    """One chunk of several entire documents."""
    words = _kernel.Interner()
    ids, ends = _tokens(options, words, documents)
    if options.context == "window":
        return _windows(options, words, ids, ends, slice(None), len(ends))
    codes = np.zeros(len(keys), np.uint64)
    if keys[0] is None:  # With no id, a document's key is its tokens with a space between each two.
        tokens = np.array(words.strings(every_number(words)), object)[ids]
        texts = (" ".join(tokens[start:end].tolist()) for start, end in pairwise([0, *ends.tolist()]))
        codes, keys = np.array(list(map(options.coder.code, texts)), np.uint64), ()
    stream = np.repeat(np.arange(len(ends), dtype=np.int32), np.diff(ends, prepend=0))
    centres = np.arange(len(ids), dtype=np.int32)
    weights = np.ones(len(ends), np.int64)
    holders = np.bincount(_kernel.sum_within_rows(ids, np.ones(1), ends, len(words))[0], minlength=len(words))
    return ContextChunk(words, ids, centres, stream, codes, weights, len(ends), ids=keys, holders=holders)


def _long_with_windows(options: SpaceOptions, pieces: Iterable[Passage]) -> Iterator[ContextChunk]:
    """A chunk for each piece of one document.

    The last two windows of a piece are carried into the next. The tokens of the later one are still
    `waiting` for their contexts, and those of the earlier one only serve as contexts.
    """
    carried: list[str] = []
    waiting = 0
    for piece in pieces:
        words = _kernel.Interner()
        ids, ends = _tokens(options, words, [carried, piece])
        start = len(carried) - waiting
        stop = max(start, len(ids) - options.window)
        yield _noting_text(_windows(options, words, ids, ends[1:], slice(start, stop), finished_documents=0), [piece])
        carried, waiting = words.strings(ids[-2 * options.window :]), len(ids) - stop
    words = _kernel.Interner()
    ids, ends = _tokens(options, words, [carried])
    yield _windows(options, words, ids, ends, slice(len(carried) - waiting, None), finished_documents=1)


class _TextCode:
    """The code of some tokens with spaces between them, as they come a piece at a time."""

    def __init__(self, hasher: str) -> None:
        self._digest = xxhash.xxh3_64() if hasher == "xxh3" else mmh3.mmh3_x64_128()
        self._start: bytes | None = None

    def add(self, tokens: list[str]) -> None:
        text = utf8(" ".join(tokens))
        if self._start is not None:
            text = b" " + text
        self._digest.update(text)
        self._start = ((self._start or b"") + text[:_LONGEST_NUMBER])[:_LONGEST_NUMBER]

    def code(self) -> int:
        digest = self._digest
        hashed = digest.intdigest() if isinstance(digest, xxhash.xxh3_64) else digest.utupledigest()[0]
        return code_of_bytes(self._start or b"", lambda _: hashed)  # The start shows whether it all is a number.


def _long_as_context(options: SpaceOptions, pieces: Iterable[Passage], key: object) -> ContextChunk:
    """One chunk of a long document's counts of words, since its key is only known at its end."""
    words = _kernel.Interner()
    counts = np.zeros(0, np.int64)
    text = _TextCode(options.axis.hasher)
    first: list[Passage] = []
    for piece in pieces:
        first = first or [piece]
        ids, _ = _tokens(options, words, [piece])
        if key is None and len(ids):
            text.add(words.strings(ids))
        counts = np.pad(counts, (0, len(words) - len(counts))) + np.bincount(ids, minlength=len(words))
    # Each word occurs once, with a context of its own: the document, at the weight of the word's count.
    codes = np.full(len(words), text.code(), np.uint64)
    present = every_number(words)[counts > 0]
    keys = () if key is None else [key]
    holders = np.minimum(counts, 1)
    chunk = ContextChunk(
        words, present, present, every_number(words), codes, counts, finished_documents=1, ids=keys, holders=holders
    )
    return _noting_text(chunk, first)


def _pieces(document: Document, tokens: int) -> Iterable[Passage]:
    if isinstance(document, list):
        return (document[part] for part in chunked(len(document), tokens))
    texts = document.pieces if isinstance(document, LongText) else [document]
    pieces = (text[part] for text in texts for part in chunked(len(text), tokens * CHARACTERS_A_TOKEN))
    if isinstance(document, LongText) and document.is_tokens:
        return (piece.split() for piece in recut(pieces, at_spaces=True))
    return recut(pieces)


def chunks(options: SpaceOptions, documents: Iterable[KeyedDocument]) -> Iterator[ContextChunk]:
    """Gather short documents and cut long ones."""
    held: list[Passage] = []
    keys: list[object] = []
    limit, size = options.chunk_tokens, 0
    for document, key in documents:
        if isinstance(document, LongText):
            tokens = limit + 1
        else:
            tokens = len(document) // CHARACTERS_A_TOKEN if isinstance(document, str) else len(document)
        if held and size + tokens > limit:
            yield _noting_text(_short(options, held, keys), held)
            held, keys, size = [], [], 0
        if tokens <= limit and not isinstance(document, LongText):
            held.append(list(document) if isinstance(document, list) else document)  # A reader may refill one list.
            keys.append(key)
            size += tokens + options.window + 8  # Even an empty document costs its padding and its place in a list.
        elif options.context == "window":
            yield from _long_with_windows(options, _pieces(document, limit))
        else:
            yield _long_as_context(options, _pieces(document, limit), key)
    if held:
        yield _noting_text(_short(options, held, keys), held)


def transactions(options: SpaceOptions, documents: Iterable[KeyedDocument]) -> Iterable[Chunks]:
    """The chunks, in groups that each go in entirely or not at all. A stream can only be undone a chunk at a time."""
    if isinstance(documents, list):
        return [partial(chunks, options, documents)]
    return (partial(list, [chunk]) for chunk in chunks(options, documents))
