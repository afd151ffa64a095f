"""What `WordSpace.add` is given, checked: documents, and their keys."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hri._hashing.codes import XXH3
from hri._ingest import frames
from hri._ingest.keys import as_batch, check_pairable, is_batch, is_stream
from hri._ingest.tables import is_frame
from hri._util.problems import BadValue, Location, brief
from hri.words._tokens import is_unspaced, tokens_of

_END = object()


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
        except BadValue as error:
            raise error.at(Location("ids", row=position, place=f"the id of document {position}")) from None
        yield _document(document, position), key
        position += 1
    if next(keys, _END) is not _END:
        raise ValueError(f"there are {position} documents, and more ids. Give one for each.")


def _id_keys(ids: object) -> Iterable[object] | None:
    if ids is None or is_stream(ids):
        return ids
    return as_batch(ids).items() if is_batch(ids) else [ids]


def _in_memory(documents: Iterable[object]) -> list[object] | None:
    """The documents as a list, or None if they must be read as a stream."""
    if isinstance(documents, set | frozenset):
        return sorted(documents, key=repr)
    if isinstance(documents, np.ndarray):
        return documents.tolist()
    if is_frame(documents):
        raise TypeError("documents is a table. Pass one column of it, such as table['text'].")
    if isinstance(documents, list | tuple) or frames.library(documents):
        return as_batch(documents).items()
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
