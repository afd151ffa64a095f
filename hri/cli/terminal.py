"""Tables for a terminal: lined up, fitted to its width, and with a picture beside each row."""

import os
import shutil
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from hri._labels import TimeAxis, number_text, shortened, width_of, without_piles
from hri._readers import printed
from hri._util.typing import Float64s

_GAP = "  "
_NARROWEST_PICTURE, _WIDEST_PICTURE = 10, 60
_NARROWEST_KEY = 8
_KEY_ROOM = 24  # Keys are cut to this for the sake of a wider picture, and to half of it for any.
_PLAIN, _STRONG = "36", "33"  # These are cyan and yellow.


class Style(NamedTuple):
    """What a terminal can show. The signs of `eighths` and `heights` rise in size."""

    eighths: str
    heights: str
    axis: str
    ellipsis: str
    has_colour: bool

    @classmethod
    def of_stdout(cls) -> "Style":
        has_colour = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        if _encodable("▏▁│…") == "▏▁│…":
            return cls("▏▎▍▌▋▊▉█", "▁▂▃▄▅▆▇█", "│", "…", has_colour)
        return cls("#", "_.-=+*#", "|", "...", has_colour)

    def coloured(self, text: str, colour: str) -> str:
        return f"\x1b[{colour}m{text}\x1b[0m" if self.has_colour and text else text


Picture: TypeAlias = Callable[[int, Style], list[str]]  # Given a width, it draws a line for each row.


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def bars(values: Sequence[float]) -> Picture:
    """Values below zero go left of an axis."""

    def draw(width: int, style: Style) -> list[str]:
        least, most, full = min([0, *values]), max([0, *values]), style.eighths[-1]
        room = width - (least < 0)
        left = min(room - (most > 0), max(1, round(room * -least / (most - least)))) if least < 0 else 0
        lines = []
        for value in values:
            size = min(abs(value) / ((most - least) or 1) * room, left if value < 0 else room - left)
            whole, part = divmod(max(value != 0, round(size * len(style.eighths))), len(style.eighths))
            fall = full * max(1, round(size)) if value < 0 else ""
            rise = full * whole + style.eighths[part - 1] * (part > 0) if value > 0 else ""
            start = " " * (left - len(fall)) + style.coloured(fall, _STRONG) + style.axis * (least < 0)
            lines.append(start + style.coloured(rise, _PLAIN))
        return lines

    return draw


def sparklines(axis: TimeAxis, series: Sequence[Float64s], marked: Sequence[range] = ()) -> Picture:
    """Each has its own scale. `marked` has some steps of each, which get another colour."""

    def one(values: Float64s, steps: range, width: int, style: Style) -> str:
        shown = axis.peaks(values, width)
        least, most = shown.min(initial=0), shown.max(initial=0)
        heights = np.rint((shown - least) / ((most - least) or 1) * (len(style.heights) - 1)).astype(int)
        line = "".join(style.heights[height] for height in heights)
        first, last = axis.columns_of([steps[0], steps[-1]], width).tolist() if steps else (0, -1)
        pieces = (line[:first], _PLAIN), (line[first : last + 1], _STRONG), (line[last + 1 :], _PLAIN)
        return "".join(style.coloured(*piece) for piece in pieces)

    marks = marked or [range(0)] * len(series)
    return lambda width, style: [one(*each, width, style) for each in zip(series, marks, strict=True)]


def _padded(text: str, width: int, is_number: bool) -> str:
    space = " " * (width - width_of(text))
    if not text.isascii() and any(unicodedata.bidirectional(each) in ("R", "AL") for each in text):
        text += "\u200e"  # A terminal would otherwise draw the numbers that follow into the right-to-left text.
    return space + text if is_number else text + space


def lines_of(names: Sequence[str], rows: Sequence[Sequence[object]], keys: int, picture: Picture) -> Iterator[str]:
    """The first `keys` columns are cut to fit. Columns that still do not fit go on a further line."""
    style, room = Style.of_stdout(), shutil.get_terminal_size().columns or 80

    def text(column: int, value: object) -> str:
        if column >= keys and isinstance(value, float):
            return number_text(value).replace(",", "")
        return _encodable(without_piles(printed.tsv_cell(value)))

    table = [[text(*each) for each in enumerate(row)] for row in (names, *rows)]
    widths = [min(room, max(map(width_of, column))) for column in zip(*table, strict=True)]
    for_keys = room - sum(widths[keys:]) - len(_GAP) * (len(widths) - 1)
    beside = for_keys - len(_GAP) - _NARROWEST_PICTURE
    limit = max(beside - _NARROWEST_PICTURE, min(beside if beside >= _KEY_ROOM // 2 else for_keys, _KEY_ROOM))
    while sum(widths[:keys]) > (limit if limit >= _NARROWEST_KEY * keys else max(_KEY_ROOM, _NARROWEST_KEY * keys)):
        widths[widths.index(max(widths[:keys]))] -= 1

    lines: list[list[int]] = [[]]
    left = room
    for column, width in enumerate(widths):
        if width > left:
            lines, left = [*lines, []], room
        lines[-1].append(column)
        left -= width + len(_GAP)
    is_beside = left >= _NARROWEST_PICTURE
    drawn = ["", *picture(min(_WIDEST_PICTURE, left if is_beside else room), style)]

    for cells, drawing in zip(table, drawn, strict=True):
        cells = [shortened(cell, widths[n], style.ellipsis) if n < keys else cell for n, cell in enumerate(cells)]
        texts = [_GAP.join(_padded(cells[n], widths[n], n >= keys) for n in line) for line in lines]
        texts += [drawing if not is_beside else texts.pop() + _GAP + drawing]
        yield from filter(None, (each.rstrip(" ") for each in texts))
