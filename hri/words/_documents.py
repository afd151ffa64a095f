"""What `WordSpace.add` is given, checked: documents, and their keys."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias, cast

import numpy as np

from hri._input import frames, tables
from hri._input.batches import as_column, as_key, check_pairable, is_batch, is_stream, same_length
from hri._input.columns import Column, ListColumn, RepeatedColumn
from hri._input.keys import XXH3
from hri._input.rows import Rows
from hri._input.tables import is_frame
from hri._input.times import as_times
from hri._util.messages import BAD_VALUE, amend, brief
from hri._util.typing import ColumnName, Table
from hri.words._tokens import is_unspaced, tokens_of

_END = object()
_DOCUMENTS_AT_ONCE = 4096


@dataclass(frozen=True)
class LongText:
    """One document, as consecutive pieces of text that may be cut anywhere. It may be tokens between spaces."""

    pieces: Iterable[str]
    is_tokens: bool = False


Passage: TypeAlias = str | list[str]  # This is a text, or its tokens.
Document: TypeAlias = Passage | LongText
KeyedDocument: TypeAlias = tuple[Document, object]
Documents: TypeAlias = str | Iterable[str | Iterable[str] | LongText]


def _document(document: object, position: int) -> Document:
    if isinstance(document, str | LongText):
        return document
    if isinstance(document, bytes | bytearray | Mapping | set | frozenset) or not isinstance(document, Iterable):
        fix = "Decode it first." if isinstance(document, bytes) else "Drop it, or replace it with ''."
        raise TypeError(f"document {position} is {brief(document)}, not a string or a list of tokens. {fix}")
    tokens = document if type(document) is list else list(document)
    if not all(issubclass(kind, str) for kind in set(map(type, tokens))):
        place = next(place for place, token in enumerate(tokens) if not isinstance(token, str))
        raise TypeError(f"document {position}, token {place}: {brief(tokens[place])} is not a string. Convert it.")
    return tokens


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


def _id_keys(ids: object) -> Iterable[object] | None:
    if ids is None or is_stream(ids):
        return ids
    return as_column(ids).items() if is_batch(ids) else [ids]


def _in_memory(documents: Iterable[object]) -> list[object] | None:
    """The documents as a list, or None if they must be read as a stream."""
    if isinstance(documents, set | frozenset):
        return sorted(documents, key=repr)
    if isinstance(documents, np.ndarray):
        return documents.tolist()
    if is_frame(documents):
        raise TypeError("documents is a table. Pass one column of it, such as table['text'].")
    if isinstance(documents, list | tuple) or frames.library(documents):
        return as_column(documents).items()
    return None


def look_like_tokens(documents: Sequence[KeyedDocument]) -> bool:
    sample = [document for document, _ in documents[:1000]]
    return (
        len(sample) > 1
        and all(isinstance(each, str) and len(each) < 100 and len(tokens_of(each)) <= 1 for each in sample)
        and not is_unspaced(sample)
    )


def checked(documents: Documents, ids: object) -> Iterable[KeyedDocument]:
    """Each document, with its id or None. What is already in memory is checked whole, and comes back as a list."""
    if isinstance(documents, str):
        documents = [documents]
    elif isinstance(documents, bytes | Mapping) or not isinstance(documents, Iterable):
        raise TypeError(f"documents must be a string or an iterable of documents, got {brief(documents)}.")
    if ids is not None:
        check_pairable([documents, ids])
    keys, held = _id_keys(ids), _in_memory(documents)
    if held is None:
        return _with_ids(documents, keys)
    return list(_with_ids(held, keys))


def _with_times(documents: Iterable[KeyedDocument], when: object) -> Iterator[tuple[list[KeyedDocument], Column]]:
    """Chunks of documents, each with its times. What is in memory already makes one chunk."""
    misfit = ValueError("there must be one time for all the documents, or one for each.")
    if isinstance(documents, list) and isinstance(when, Column):
        if len(when) != len(documents):
            raise misfit
        yield documents, when
        return
    size = len(documents) if isinstance(documents, list) else _DOCUMENTS_AT_ONCE
    rest_of_times = iter(when.items() if isinstance(when, Column) else when) if is_batch(when) else None
    # A reader may refill one list of tokens.
    rest = ((list(text) if isinstance(text, list) else text, key) for text, key in documents)
    while chunk := list(islice(rest, size)):
        if rest_of_times is None:
            yield chunk, RepeatedColumn(as_key(when), len(chunk))
        elif len(own := list(islice(rest_of_times, len(chunk)))) == len(chunk):
            yield chunk, ListColumn(own)
        else:
            raise misfit
    if rest_of_times is not None and list(islice(rest_of_times, 1)):
        raise misfit


def timed_documents(documents: Iterable[KeyedDocument], when: object) -> Iterator[Rows]:
    """Rows whose one column holds the documents."""
    first = 0
    for chunk, times in _with_times(documents, when):
        yield Rows([ListColumn(chunk)], numbering=first, times=times)
        first += len(chunk)


def documents_of_table(pieces: Iterable[Table], name: ColumnName, time: ColumnName, missing: str) -> Iterator[Rows]:
    first = 0
    for piece in pieces:
        times, texts = tables.column(piece, time, as_times), tables.column(piece, name)
        count = same_length({f"column {name!r}": texts, "time": times})
        (texts, times), numbering = tables.without_gaps([texts, times], missing, first)
        documents = list(checked(cast(Documents, texts.items()), None))
        yield Rows([ListColumn(documents)], numbering=numbering, times=times, skipped=count - len(texts))
        first += count
