"""Keys and numbers as short text for people to read: on a terminal, in a plot and on a page."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from wcwidth import wcwidth

from hri._readers.printed import escaped
from hri._storage.kinds import Saveable
from hri._util.typing import Float64s, Int64s

_MOST_MARKS = 3


def without_piles(text: str) -> str:
    """Combining marks take no room, and a pile of them would climb out of its line. So most of a pile is escaped."""
    if text.isascii():
        return text
    runs = ("".join(run) for _, run in groupby(text, _width))
    return "".join(run if _width(run[0]) else run[:_MOST_MARKS] + ascii(run[_MOST_MARKS:])[1:-1] for run in runs)


def width_of(text: str) -> int:
    """How many columns of a terminal it takes."""
    return len(text) if text.isascii() else sum(_width(character) for character in text)


def _width(character: str) -> int:
    # The emoji selector widens the sign before it.
    return 1 if character == "\ufe0f" else max(0, wcwidth(character))


def _start(characters: str, width: int) -> str:
    used = 0
    for count, character in enumerate(characters):
        if (used := used + _width(character)) > width:
            return characters[:count]
    return characters


def shortened(text: str, width: int, mark: str = "…") -> str:
    """Too wide a text loses its middle, since paths and addresses often differ only at one end."""
    if _start(text, width) == text:
        return text
    tail = max(0, width - len(mark)) // 3
    return _start(text, max(0, width - len(mark) - tail)) + mark[:width] + _start(text[::-1], tail)[::-1]


def _part(key: object) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_part, key))
    text = key.decode("utf-8", "backslashreplace") if isinstance(key, bytes) else str(key)
    return text if text.strip() else f'"{text}"'


def label(keys: Iterable[object], width: int) -> str:
    """An element's keys, with escapes for whatever is not safe to show."""
    # XML, and so SVG, cannot hold the last two code points of the first plane.
    text = escaped(_part(tuple(keys))).replace("\ufffe", r"\ufffe").replace("\uffff", r"\uffff")
    return shortened(without_piles(text), width)


def number_text(value: float, sign: str = "") -> str:
    """Whole numbers keep all their digits, and others six."""
    if isinstance(value, int) or (
        math.isfinite(value) and (value % 1 == 0 or abs(value) >= 1e5) and abs(value) < 2**63
    ):
        return f"{round(value):{sign if value else ''},}"
    return f"{value:{sign},.6g}"


def measure_of(counts: Saveable) -> str:
    """What its numbers are, as the title of a column or an axis."""
    weight = counts._state.origin.get("weight")
    return "count" if weight is None else label([weight], 40)


class TimeAxis(NamedTuple):
    """The numbers of the steps that have data. Those between them are zero, and cost nothing however many they are."""

    numbers: Int64s

    def columns_of(self, numbers: Int64s | Sequence[int], columns: int) -> Int64s:
        length = int(self.numbers[-1] - self.numbers[0]) + 1
        return (np.asarray(numbers) - self.numbers[0]) * min(columns, length) // length

    def peaks(self, values: Float64s, columns: int) -> Float64s:
        """A series in no more than so many columns. Each has its largest value in size, so that no burst is lost."""
        places = self.columns_of(self.numbers, columns)
        highest, lowest = np.zeros((2, places[-1] + 1))
        np.maximum.at(highest, places, values)
        np.minimum.at(lowest, places, values)
        return np.where(highest >= -lowest, highest, lowest)
