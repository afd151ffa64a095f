"""Interning and tokenising."""

import operator
import re
import sys
from collections.abc import Sequence
from functools import cache, reduce
from itertools import groupby, pairwise

import numpy as np

from hri._kernel import characters
from hri._kernel.hashes import HashBytes, code_of_bytes, utf8
from hri._util.typing import Int32s, Int64s, Uint8s, Uint64s


@cache
def _token_pattern(limit: int, marks_lead: bool) -> re.Pattern[str]:
    # A class of characters cannot be empty, so that of the lone ones starts with a Han character.
    spans = {characters.GAP: "", characters.FOLLOWS: "", characters.JOINS: "", characters.ALONE: r"\U00004e00"}
    for role, run in groupby(range(limit), characters.role):
        points = list(run)
        spans[role] += rf"\U{points[0]:08x}-\U{points[-1]:08x}"
    inside = spans[characters.JOINS] + spans[characters.FOLLOWS]
    first = inside if marks_lead else spans[characters.JOINS]
    return re.compile(f"[{first}][{inside}]*|[{spans[characters.ALONE]}]")


def split_words(text: str, marks_lead: bool = False) -> list[str]:
    """The tokens of a text that is already normalised. Only with `marks_lead` may one start with a mark."""
    return _token_pattern(128 if text.isascii() else sys.maxunicode + 1, marks_lead).findall(text)


_traits = cache(characters.traits)


def traits_of(text: str) -> int:
    """The bits of `characters.traits` that any character of the text has."""
    return reduce(operator.or_, map(_traits, map(ord, set(text))), 0)


class Interner:
    """Numbers strings from 0, in order of first appearance."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._strings: list[str] = []

    def __len__(self) -> int:
        return len(self._strings)

    @property
    def nbytes(self) -> int:
        return sum(map(sys.getsizeof, [self._numbers, self._strings, *self._strings]))

    def _add(self, strings: list[str]) -> Int32s:
        new = [string for string in dict.fromkeys(strings) if string not in self._numbers]
        self._numbers.update({string: number for number, string in enumerate(new, len(self))})
        self._strings += map(str.__str__, new)
        return np.fromiter(map(self._numbers.__getitem__, strings), np.int32, len(strings))

    def truncate(self, count: int) -> None:
        """Keep only the first `count` strings. This also mends what a call that ran out of memory left."""
        while len(self._numbers) > count:
            self._numbers.popitem()
        del self._strings[count:]

    def find(self, word: str) -> int:
        """The word's number, or −1."""
        return self._numbers.get(word, -1)

    def add_documents(self, documents: Sequence[object], split: bool) -> tuple[Int32s, Int64s] | None:
        """Number every token, and give the end of each document among them.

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

    def numbers(self, text: Uint8s, bounds: Int64s, grow: bool) -> Int32s:
        """The numbers of the strings in a `dump`. Unless `grow`, an unknown one gets −1."""
        data = text.tobytes()
        strings = [data[start:end].decode("utf-8", "surrogatepass") for start, end in pairwise(bounds.tolist())]
        return self._add(strings) if grow else np.array(list(map(self.find, strings)), np.int32)

    def dump(self) -> tuple[Uint8s, Int64s]:
        """All the strings' UTF-8, and the offsets before, between and after them."""
        encoded = list(map(utf8, self._strings))
        return np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)], dtype=np.int64)

    def strings(self, ids: Int32s) -> list[str]:
        return [self._strings[number] for number in ids.tolist()]

    def codes(self, ids: Int32s, hash_bytes: HashBytes) -> Uint64s:
        return np.array([code_of_bytes(utf8(string), hash_bytes) for string in self.strings(ids)], np.uint64)
