"""Finding the cells of a block of lines, and reading those cells where they lie."""

import re

import numpy as np

from hri._kernel.common import PADDING, UNSURE_TIME
from hri._kernel.hashes import utf8
from hri._util.typing import Float64s, Indices, Int64s, Uint8s

_SPACES = bytes(byte for byte in range(128) if chr(byte).isspace())


def padded_utf8(texts: list[str], room: Uint8s | None = None) -> Uint8s:
    """The texts end to end, as a block for a scanner. It may be put in the start of `room`."""
    return np.frombuffer(bytearray().join([*map(utf8, texts), bytes(PADDING)]), np.uint8)


def scan_delimited(
    block: Uint8s, spans: Int64s, lines: Int64s, wanted: Int64s, width: int, delimiter: int, quote: int
) -> tuple[int, int, int]:
    """`wanted` has the column of each of a row's cells, or −1. Those past `width` must be empty. No quote is 0."""
    return 0, 0, 0


def scan_json(block: Uint8s, spans: Int64s, lines: Int64s, names: list[bytes], fractional: int) -> tuple[int, int, int]:
    """`names` are the columns' distinct paths. `fractional` has a bit for each that may hold fractions.

    A field that is absent gets the end 0.
    """
    return 0, 0, 0


def scan_log(
    block: Uint8s, spans: Int64s, lines: Int64s, steps: Int64s, literals: bytes, line_column: int, comment: int
) -> tuple[int, int, int]:
    """`steps` has a row for each field, and the fixed text after it. The last text ends with the line end.

    A row is: the field's shape; the byte that stops it, and one that it may not hold; how many spaces it passes first;
    the start and the size of the text in the padded `literals`;
    whether it is a request; and the columns, or −1, for the field,
    its method, its path and its page. A line that starts with `comment` is declined. The shapes are:

    - `EMPTY`, and `TAIL`, which is nothing or else all from a space on
    - `QUOTED`, which ends at a quote that no backslash escapes, and `UP_TO`, which ends at its stop
    - `WORD`, which is not empty and has no space, and `HOST`, which is also like an address or a name
    - `DIGITS`, or a dash; and `SIZE`, in which the dash is 0
    """
    return 0, 0, 0


def scan_whole_lines(block: Uint8s, spans: Int64s, lines: Int64s) -> tuple[int, int, int]:
    """Each line is a row of one cell, even if it is empty."""
    return 0, 0, 0


def cells_of(text: Uint8s, starts: Indices, ends: Indices) -> list[bytes]:
    view = text.data
    return [bytes(view[start:end]) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def trim_spans(text: Uint8s, starts: Int64s, ends: Int64s) -> Int64s:
    """Move the offsets past ASCII's spaces. Return rows that include all that trimming or NFC would change further."""
    cells = cells_of(text, starts, ends)
    starts += np.array([len(cell) - len(cell.lstrip(_SPACES)) for cell in cells], np.int64)
    ends[:] = starts + np.array([len(cell.strip(_SPACES)) for cell in cells], np.int64)
    return np.flatnonzero([not cell.isascii() for cell in cells]).astype(np.int64)


def tag_spans(text: Uint8s, starts: Indices, ends: Indices, tags: dict[bytes, int]) -> tuple[Uint8s, bool]:
    """Each cell's tag or 0, and whether any cell starts or ends with a space or a control character."""
    cells = cells_of(text, starts, ends)
    found = np.array([tags.get(cell, 0) for cell in cells], np.uint8)
    return found, any(min(cell[0], cell[-1]) <= 32 for cell in cells if cell)


def plain_cells(
    text: Uint8s, columns: list[tuple[Int64s, Int64s]], words: list[bytes], has_numbers: bool
) -> Int64s | None:
    """None, unless every cell of these starts and ends is free of padding, is not empty and is none of the `words`.

    If it `has_numbers`, the last column's cells must also be up to 15 digits, and it returns their values.
    """
    cells = [cells_of(text, starts, ends) for starts, ends in columns]
    if any(not cell or min(cell[0], cell[-1]) <= 32 or cell in words for column in cells for cell in column):
        return None
    numbers = cells[-1] if has_numbers else []
    return np.array(list(map(int, numbers)), np.int64) if all(len(n) <= 15 and n.isdigit() for n in numbers) else None


def numbers_of_spans(text: Uint8s, starts: Indices, ends: Indices, mark: int) -> Float64s:
    """Each cell that is up to 15 digits, with perhaps a minus and the decimal `mark`, as a number. Others are NaN."""
    point = re.escape(bytes([mark])) if mark >= 0 else b"(?!)"
    plain = re.compile(rb"-?(?:\d{1,15}|(?=.{2,16}\Z)\d*%b\d*)" % point)
    cells = cells_of(text, starts, ends)
    return np.array([float(cell.replace(b",", b".")) if plain.fullmatch(cell) else np.nan for cell in cells])


def join_spans(
    left: Uint8s, left_starts: Int64s, left_ends: Int64s, right: Uint8s, right_starts: Int64s, right_ends: Int64s
) -> tuple[Uint8s, Int64s]:
    """The cells of two columns with a space between them, end to end, and the edges of the results."""
    pairs = zip(cells_of(left, left_starts, left_ends), cells_of(right, right_starts, right_ends), strict=True)
    cells = list(map(b" ".join, pairs))
    return np.frombuffer(b"".join(cells), np.uint8), np.cumsum([0, *map(len, cells)], dtype=np.int64)


def seconds_by_unit(text: Uint8s, starts: Indices, ends: Indices, finer_digits: int) -> Int64s:
    """As `seconds_of_spans`, for numbers whose whole part has so many digits more than seconds have."""
    return np.full(len(starts), UNSURE_TIME, np.int64)


def seconds_by_pattern(text: Uint8s, starts: Indices, ends: Indices, pattern: bytes, year: int) -> Int64s:
    """As `seconds_of_spans`, for times that `strptime` reads by this pattern. `year` is for one that has none."""
    return np.full(len(starts), UNSURE_TIME, np.int64)


def seconds_of_spans(text: Uint8s, starts: Indices, ends: Indices) -> Int64s:
    """Each cell's whole epoch seconds, or `UNSURE_TIME`. The standard parser specifies it, so this takes none."""
    return np.full(len(starts), UNSURE_TIME, np.int64)
