"""Cutting documents into chunks of bounded size, with no window cut at an edge."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import mmh3
import numpy as np
import xxhash

from hri import _kernel
from hri._kernel.scalar import Array, code_of_bytes, utf8
from hri.arrays import keep_in_rows, steps
from hri.words.documents import Document, LongText
from hri.words.options import Options
from hri.words.tokens import normalized, recut

_CHARACTERS_A_TOKEN = 5  # Only a guess, for sizing chunks.


@dataclass(frozen=True)
class Chunk:
    """Occurrences of words and their contexts, in the terms of `_kernel.Windows`.

    With windows the contexts are the words themselves and then one more, of weight 0, which pads
    the ends of documents.
    """

    words: _kernel.Interner
    owners: Array
    centres: Array
    stream: Array
    codes: Array  # of the contexts
    weights: Array
    documents: int  # how many end here


def _tokens(options: Options, words: _kernel.Interner, documents: list[Any]) -> tuple[Array, Array]:
    """The numbers of the tokens that are no stop words, and each document's end among them."""
    numbered = words.add_documents([normalized(d) if isinstance(d, str) else d for d in documents], True)
    if numbered is None:
        raise RuntimeError("a list of tokens changed while it was being added")
    ids, ends = numbered
    if not options.stop_words:
        return ids, ends
    return keep_in_rows(ids, ends, ~options.stopped(words).take(ids))


def _windows(options: Options, words: _kernel.Interner, ids: Array, ends: Array, own: slice, done: int) -> Chunk:
    """`own` picks the tokens that get contexts. The others only serve as contexts."""
    gaps = np.arange(1, len(ends) + 1, dtype=np.int32) * np.int32(options.window)
    centres = np.repeat(gaps, np.diff(ends, prepend=0))
    centres += np.arange(len(ids), dtype=np.int32)
    stream = np.full(len(ids) + (len(ends) + 1) * options.window, len(words), np.int32)
    stream.put(centres, ids)
    codes = np.append(words.codes(np.arange(len(words), dtype=np.int32), options.hasher), np.uint64(0))
    return Chunk(words, ids[own], centres[own], stream, codes, np.append(options.weights(words), 0), done)


def _short(options: Options, documents: list[Any], codes: list[Any]) -> Chunk:
    words = _kernel.Interner()
    ids, ends = _tokens(options, words, documents)
    if options.context == "window":
        return _windows(options, words, ids, ends, slice(None), len(ends))
    if codes[0] is None:
        tokens = np.array(words.strings(np.arange(len(words), dtype=np.int32)), object)[ids]
        texts = (" ".join(tokens[start:end].tolist()) for start, end in pairwise([0, *ends.tolist()]))
        codes = [code_of_bytes(utf8(text), options.hasher) for text in texts]
    stream = np.repeat(np.arange(len(ends), dtype=np.int32), np.diff(ends, prepend=0))
    centres, weights = np.arange(len(ids), dtype=np.int32), np.ones(len(ends), np.int64)
    return Chunk(words, ids, centres, stream, np.array(codes, np.uint64), weights, len(ends))


def _long_with_windows(options: Options, pieces: Iterable[Any]) -> Iterator[Chunk]:
    carried: list[str] = []  # The last two windows: one has its contexts, and one still waits for them.
    waiting = 0
    for piece in pieces:
        words = _kernel.Interner()
        ids, ends = _tokens(options, words, [carried, piece])
        start = len(carried) - waiting
        stop = max(start, len(ids) - options.window)
        yield _windows(options, words, ids, ends[1:], slice(start, stop), 0)
        carried, waiting = words.strings(ids[-2 * options.window :]), len(ids) - stop
    words = _kernel.Interner()
    yield _windows(options, words, *_tokens(options, words, [carried]), slice(len(carried) - waiting, None), 1)


def _long_as_context(options: Options, pieces: Iterable[Any], code: int | None) -> Chunk:
    """Count the words, since the document's key is only known at its end."""
    words, counts, start = _kernel.Interner(), np.zeros(0, np.int64), b""
    digest: Any = xxhash.xxh3_64() if options.axis.hasher == "xxh3" else mmh3.mmh3_x64_128()
    for piece in pieces:
        ids, _ = _tokens(options, words, [piece])
        if code is None and len(ids):
            text = b" " * bool(counts.any()) + utf8(" ".join(words.strings(ids)))
            digest.update(text)
            start = (start + text[:32])[:32]
        counts = np.pad(counts, (0, len(words) - len(counts))) + np.bincount(ids, minlength=len(words))
    if code is None:
        hashed = digest.intdigest() if options.axis.hasher == "xxh3" else digest.utupledigest()[0]
        code = code_of_bytes(start, lambda _: hashed)  # The start shows whether the whole is a number.
    every = np.arange(len(words), dtype=np.int32)
    present = every[counts > 0]
    return Chunk(words, present, present, every, np.full(len(words), code, np.uint64), counts, 1)


def _pieces(document: Document, tokens: int) -> Iterable[Any]:
    if isinstance(document, list):
        return (document[part] for part in steps(len(document), tokens))
    texts = document.pieces if isinstance(document, LongText) else [document]
    return recut(text[part] for text in texts for part in steps(len(text), tokens * _CHARACTERS_A_TOKEN))


def chunks(options: Options, documents: Iterable[tuple[Document, int | None]]) -> Iterator[Chunk]:
    held: list[Any] = []
    codes: list[int | None] = []
    limit, size = options.chunk_tokens, 0
    for document, code in documents:
        tokens = limit + 1 if isinstance(document, LongText) else len(document)
        tokens //= _CHARACTERS_A_TOKEN if isinstance(document, str) else 1
        if held and size + tokens > limit:
            yield _short(options, held, codes)
            held, codes, size = [], [], 0
        if tokens <= limit:
            # A reader may refill one list for every document.
            held.append(list(document) if isinstance(document, list) else document)
            codes.append(code)
            size += tokens + options.window + 8
        elif options.context == "window":
            yield from _long_with_windows(options, _pieces(document, limit))
        else:
            yield _long_as_context(options, _pieces(document, limit), code)
    if held:
        yield _short(options, held, codes)
