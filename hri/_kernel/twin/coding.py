"""From keys to codes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from hri._kernel.combined import FLAT, nesting
from hri._kernel.dtypes import Indices, Uint8s, Uint64s
from hri._kernel.mixing import HashBytes, code_of_bytes
from hri._kernel.twin.spans import cells_of

_Key = TypeVar("_Key")


def _once_each(keys: Sequence[_Key], code: Callable[[_Key], int]) -> Uint64s:
    codes = {key: code(key) for key in dict.fromkeys(keys)}
    return np.fromiter(map(codes.__getitem__, keys), np.uint64, len(keys))


def codes_of_keys(
    keys: list[object],
    start: int,
    stop: int,
    hash_bytes: HashBytes,
    fallback: Callable[[object], int],
    mixes_nested: bool,
) -> tuple[Uint64s, int]:
    """The codes of `keys[start:stop]`, and their deepest `nesting`.

    `fallback` gives the code of any one key, or raises, and `mixes_nested` says which rule it has for nested keys.
    """
    if stop > len(keys):
        raise RuntimeError("the list of keys changed size while it was being read")
    keys = keys[start:stop]
    kinds = set(map(type, keys))
    if kinds == {int}:
        with suppress(OverflowError):
            return np.array(keys, np.int64).view(np.uint64), FLAT
    if kinds <= {str, bytes}:  # Other keys can be equal in Python, yet differ here.
        return _once_each(keys, fallback), FLAT
    return np.array(list(map(fallback, keys)), np.uint64), max(map(nesting, keys))


def are_flat_keys(keys: list[object]) -> bool:
    """Whether all are strings, integers or bytes, so that none can fail to be a key."""
    return all(issubclass(kind, str | int | bytes) for kind in set(map(type, keys)))


def codes_of_spans(text: Uint8s, starts: Indices, ends: Indices, hash_bytes: HashBytes) -> Uint64s:
    """The codes of byte strings in one buffer. The offsets are both int32 or both int64."""
    return _once_each(cells_of(text, starts, ends), lambda key: code_of_bytes(key, hash_bytes))


def codes_of_views(views: Uint8s, buffers: list[Uint8s], hash_bytes: HashBytes) -> Uint64s:
    """The codes of Arrow's string views. Each has a size, and then the string if it is short, or else where it is."""
    inline, fields = views.tobytes(), np.frombuffer(views.tobytes(), np.int32).reshape(-1, 4).tolist()
    keys = [
        inline[16 * row + 4 : 16 * row + 4 + size] if size <= 12 else buffers[buffer][start : start + size].tobytes()
        for row, (size, _, buffer, start) in enumerate(fields)
    ]
    return _once_each(keys, lambda key: code_of_bytes(key, hash_bytes))
