"""Cutting documents into chunks of bounded size, with no window cut at an edge."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import mmh3
import numpy as np
import xxhash

from hri import _kernel
from hri._kernel.hashes import code_of_bytes, utf8
from hri._util.arrays import chunked, keep_in_rows
from hri._util.typing import Int32s, Int64s, Uint64s
from hri.words._documents import Document, KeyedDocument, LongText, Passage
from hri.words._options import SpaceOptions
from hri.words._tokens import LONGEST_TOKEN, is_unspaced, normalized, recut, too_long

CHARACTERS_A_TOKEN = 5  # This is only a guess, for sizing chunks.
_LONGEST_NUMBER = 32  # No longer text can spell a 64-bit integer.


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


def _every(words: _kernel.Interner) -> Int32s:
    return np.arange(len(words), dtype=np.int32)


def _tokens(options: SpaceOptions, words: _kernel.Interner, passages: Sequence[Passage]) -> tuple[Int32s, Int64s]:
    """The numbers of the tokens that are no stop words, and each passage's end among them."""
    numbered = words.add_documents([normalized(each) if isinstance(each, str) else each for each in passages], True)
    if numbered is None:
        raise RuntimeError("a list of tokens changed while it was being added")
    ids, ends = numbered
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
    """`own` picks the tokens that get contexts. The others only serve as contexts."""
    # The stream has a window of padding before each document, and one after the last.
    padding_before = np.arange(1, len(ends) + 1, dtype=np.int32) * np.int32(options.window)
    centres = np.repeat(padding_before, np.diff(ends, prepend=0))
    centres += np.arange(len(ids), dtype=np.int32)
    stream = np.full(len(ids) + (len(ends) + 1) * options.window, len(words), np.int32)
    stream.put(centres, ids)
    codes = np.append(words.codes(_every(words), options.coder.hash_bytes), np.uint64(0))
    weights = np.append(options.weights(words), np.int64(0))
    return ContextChunk(words, ids[own], centres[own], stream, codes, weights, finished_documents)


def _short(options: SpaceOptions, documents: Sequence[Passage], keys: Sequence[object]) -> ContextChunk:
    """One chunk of several whole documents."""
    words = _kernel.Interner()
    ids, ends = _tokens(options, words, documents)
    if options.context == "window":
        return _windows(options, words, ids, ends, slice(None), len(ends))
    codes = np.zeros(len(keys), np.uint64)
    if keys[0] is None:  # With no id, a document's key is its tokens with a space between each two.
        tokens = np.array(words.strings(_every(words)), object)[ids]
        texts = (" ".join(tokens[start:end].tolist()) for start, end in pairwise([0, *ends.tolist()]))
        codes, keys = np.array(list(map(options.coder.code, texts)), np.uint64), ()
    stream = np.repeat(np.arange(len(ends), dtype=np.int32), np.diff(ends, prepend=0))
    centres = np.arange(len(ids), dtype=np.int32)
    weights = np.ones(len(ends), np.int64)
    return ContextChunk(words, ids, centres, stream, codes, weights, len(ends), ids=keys)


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
        return code_of_bytes(self._start or b"", lambda _: hashed)  # The start shows whether the whole is a number.


def _long_as_context(options: SpaceOptions, pieces: Iterable[Passage], key: object) -> ContextChunk:
    """Count the words, since the document's key is only known at its end."""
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
    present = _every(words)[counts > 0]
    keys = () if key is None else [key]
    chunk = ContextChunk(words, present, present, _every(words), codes, counts, finished_documents=1, ids=keys)
    return _noting_text(chunk, first)


def _pieces(document: Document, tokens: int) -> Iterable[Passage]:
    if isinstance(document, list):
        return (document[part] for part in chunked(len(document), tokens))
    texts = document.pieces if isinstance(document, LongText) else [document]
    pieces = (text[part] for text in texts for part in chunked(len(text), tokens * CHARACTERS_A_TOKEN))
    if isinstance(document, LongText) and document.is_tokens:
        return (piece.split() for piece in recut(pieces, at_spaces=True))
    return recut(pieces)


def _about_how_many_tokens(passage: Passage) -> int:
    return len(passage) // CHARACTERS_A_TOKEN if isinstance(passage, str) else len(passage)


def chunks(options: SpaceOptions, documents: Iterable[KeyedDocument]) -> Iterator[ContextChunk]:
    """Gather short documents and cut long ones."""
    held: list[Passage] = []
    keys: list[object] = []
    limit, size = options.chunk_tokens, 0
    for document, key in documents:
        tokens = limit + 1 if isinstance(document, LongText) else _about_how_many_tokens(document)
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
