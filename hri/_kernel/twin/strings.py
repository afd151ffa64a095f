"""Interning and tokenising."""

import re
import sys
from functools import cache
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from hri._kernel import characters
from hri._kernel.scalar import Array, Hasher, code_of_bytes, utf8


@cache
def _token_pattern(limit: int) -> re.Pattern[str]:
    spans = {characters.GAP: "", characters.JOINS: "", characters.ALONE: r"\U00004e00"}
    for role, run in groupby(range(limit), characters.role):
        points = list(run)
        spans[role] += rf"\U{points[0]:08x}-\U{points[-1]:08x}"
    return re.compile(f"[{spans[characters.JOINS]}]+|[{spans[characters.ALONE]}]")


def split_words(text: str) -> list[str]:
    """The tokens of a text that is already normalised."""
    return _token_pattern(128 if text.isascii() else sys.maxunicode + 1).findall(text)


class Interner:
    """Numbers strings from 0, in order of first appearance. Arrays of numbers are int32."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._strings: list[str] = []

    def __len__(self) -> int:
        return len(self._strings)

    @property
    def nbytes(self) -> int:
        return sum(map(sys.getsizeof, [self._numbers, self._strings, *self._strings]))

    def _add(self, strings: list[str]) -> Array:
        new = [string for string in dict.fromkeys(strings) if string not in self._numbers]
        self._numbers.update({string: number for number, string in enumerate(new, len(self))})
        self._strings += map(str.__str__, new)
        return np.fromiter(map(self._numbers.__getitem__, strings), np.int32, len(strings))

    def find(self, word: str) -> int:
        """The word's number, or −1."""
        return self._numbers.get(word, -1)

    def add_documents(self, documents: list[Any], split: bool) -> tuple[Array, Array] | None:
        """Number every token, and give the int64 end of each document among them.

        A document is a list of strings or, with `split`, a normalised text. If one is not, the
        result is None.
        """
        tokens: list[str] = []
        ends = []
        for document in documents:
            if split and isinstance(document, str):
                tokens += split_words(document)
            elif type(document) is list:
                tokens += document
            else:
                return None
            ends.append(len(tokens))
        if not all(issubclass(kind, str) for kind in set(map(type, tokens))):
            return None
        return self._add(tokens), np.array(ends, np.int64)

    def numbers(self, text: Array, bounds: Array, grow: bool) -> Array:
        """The numbers of the strings in a `dump`. Unless `grow`, an unknown one gets −1."""
        data = text.tobytes()
        strings = [data[a:b].decode("utf-8", "surrogatepass") for a, b in pairwise(bounds.tolist())]
        return self._add(strings) if grow else np.array([self.find(s) for s in strings], np.int32)

    def dump(self) -> tuple[Array, Array]:
        """All the strings' UTF-8 as uint8, and the int64 offsets before, between and after them."""
        encoded = list(map(utf8, self._strings))
        return np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)], dtype=np.int64)

    def strings(self, ids: Array) -> list[str]:
        return [self._strings[number] for number in ids.tolist()]

    def codes(self, ids: Array, hasher: Hasher) -> Array:
        return np.array([code_of_bytes(utf8(string), hasher) for string in self.strings(ids)], np.uint64)
