"""Finding the cells of a block of lines, and reading those cells where they lie."""

import re

import numpy as np

from hri._kernel.common import PADDING, UNSURE_TIME
from hri._kernel.hashes import utf8
from hri._util.typing import Float64s, Indices, Int64s, Uint8s

_SPACES = bytes(byte for byte in range(128) if chr(byte).isspace())


def padded_utf8(texts: list[str]) -> Uint8s:
    """The texts end to end, as a block for a scanner."""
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


def scan_log(block: Uint8s, spans: Int64s, lines: Int64s, wanted: Int64s) -> tuple[int, int, int]:
    """`wanted` has the column of each field of the common or the combined format, or −1."""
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


def numbers_of_spans(text: Uint8s, starts: Indices, ends: Indices, mark: int) -> Float64s:
    """Each cell that is up to 15 digits, with perhaps a minus and the decimal `mark`, as a number. Others are NaN."""
    point = re.escape(bytes([mark])) if mark >= 0 else b"(?!)"
    plain = re.compile(rb"-?(?:\d{1,15}|(?=.{2,16}\Z)\d*%b\d*)" % point)
    cells = cells_of(text, starts, ends)
    return np.array([float(cell.replace(b",", b".")) if plain.fullmatch(cell) else np.nan for cell in cells])


def seconds_of_spans(text: Uint8s, starts: Indices, ends: Indices) -> Int64s:
    """Each cell's whole epoch seconds, or `UNSURE_TIME`. The standard parser specifies it, so this takes none."""
    return np.full(len(starts), UNSURE_TIME, np.int64)
