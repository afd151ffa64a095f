"""What `WordSpace.add` is given, checked: documents, and their keys."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hri._kernel.scalar import Hasher
from hri.checks import brief
from hri.errors import warn
from hri.inputs.tables import is_frame
from hri.keys import BadKey, as_batch, code_of, frames, is_batch
from hri.keys.intake import check_pairable
from hri.words.tokens import tokenize

_END = object()


@dataclass(frozen=True)
class LongText:
    """One document, as consecutive pieces of text that may be cut anywhere."""

    pieces: Iterable[str]


Document = str | list[str] | LongText


def _document(document: Any, position: int) -> Document:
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


def _checked(documents: Iterable[Any], ids: Any, hasher: Hasher) -> Iterator[tuple[Document, int | None]]:
    if ids is None:
        yield from ((d if type(d) is str else _document(d, n), None) for n, d in enumerate(documents))
        return
    keys, position = iter(ids), 0
    for document in documents:
        if (key := next(keys, _END)) is _END:
            raise ValueError(f"ids has {position} keys, and there are more documents. Give one for each.")
        try:
            code = code_of(key, hasher)
        except BadKey as error:
            raise error.at(f"the id of document {position}") from None
        yield _document(document, position), code
        position += 1
    if next(keys, _END) is not _END:
        raise ValueError(f"there are {position} documents, and more ids. Give one for each.")


def checked(documents: Any, ids: Any, hasher: Hasher) -> Iterable[tuple[Document, int | None]]:
    """Each document, with the code of its id. What is already in memory is checked whole, at once."""
    if isinstance(documents, str):
        documents = [documents]
    elif isinstance(documents, bytes | Mapping) or not isinstance(documents, Iterable):
        raise TypeError(f"documents must be a string or an iterable of documents, got {brief(documents)}.")
    if ids is not None:
        check_pairable([documents, ids])
        ids = ids if isinstance(ids, Iterator) else as_batch(ids).items() if is_batch(ids) else [ids]
    if isinstance(documents, set | frozenset):
        documents = sorted(documents, key=repr)
    elif isinstance(documents, np.ndarray):
        documents = documents.tolist()
    elif is_frame(documents):
        raise TypeError("documents is a table. Pass one column of it, such as table['text'].")
    if not isinstance(documents, list | tuple) and not frames.library(documents):
        return _checked(documents, ids, hasher)
    held = as_batch(documents).items()
    if len(held) > 1 and all(isinstance(d, str) and len(d) < 100 and len(tokenize(d)) <= 1 for d in held[:1000]):
        warn("each document is a single word, which has no neighbours. To add one list of tokens, pass [tokens].")
    return list(_checked(held, ids, hasher))
