"""Finding the wanted cells of a block of lines.

A scanner takes rows from the start of `block`, which is UTF-8 that ends with a line end and `scans.PADDING`. It stops
before the first that it is not sure of, or when `lines` is full. For each row it sets the start and the end of each
column's cell in `spans[0]` and `spans[1]`, and in `lines` how many lines came before. It may rewrite the rows that it
takes, to undo their escapes. It returns how many rows, bytes and lines it took.

The specification is the standard reader of each format, which takes over where a scanner stops. So these take nothing.
"""

import numpy as np

from hri._kernel.dtypes import Int64s, Uint8s
from hri._kernel.mixing import utf8
from hri._kernel.scans import PADDING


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
