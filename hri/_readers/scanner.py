"""Reading lines by turns: a scanner in the kernel takes all that it is sure of, and the standard reader the rest."""

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from hri import _kernel
from hri._input.columns import SpanColumn
from hri._kernel.common import PADDING
from hri._readers.cells import CellBatch, Cells, SpanCells, gather
from hri._readers.sources.lines import ROW_LIMIT, Lines
from hri._util.typing import Int64s, Uint8s

# A scan is one of the kernel's scanners with its format's arguments bound. A standard reader is given the number
# of a line, and reads the rows that start before it.
ScanBlock: TypeAlias = Callable[[Uint8s, Int64s, Int64s], tuple[int, int, int]]
ReadRows: TypeAlias = Callable[[int], Iterator[tuple[int, Sequence[str]]]]

BLOCK = 1 << 20
LEAST_BY_HAND = 1 << 12
_MOST_BY_HAND = 1 << 20
_MOST_ROWS = 1 << 16


def wanted_cells(columns: Sequence[int], cells: int) -> tuple[Int64s, list[int]]:
    """For each cell of a row, the scanner's column or −1; and the scanner's column for each of `columns`."""
    distinct = list(dict.fromkeys(columns))
    wanted = np.full(cells, -1, np.int64)
    wanted[distinct] = np.arange(len(distinct))
    return wanted, list(map(distinct.index, columns))


def _scanned(block: list[str], lines: Lines, scan: ScanBlock, picks: Sequence[int]) -> Generator[CellBatch, None, str]:
    """Yield batches, and return the text that was left."""
    data = _kernel.padded_utf8(block)
    size, done, rows = len(data) - PADDING, 0, _MOST_ROWS
    while rows == _MOST_ROWS and done < size:
        spans, offsets = np.empty((2, max(picks) + 1, _MOST_ROWS), np.int64), np.empty(_MOST_ROWS, np.int64)
        rest = data[done:]
        rows, taken, line_count = scan(rest, spans, offsets)
        first, lines.number, done = lines.number, lines.number + line_count, done + taken

        def place(row: int, first: int = first, offsets: Int64s = offsets) -> str:
            return lines.place(first + int(offsets[row]))

        if rows:
            is_ascii = bool(rest[:taken].max() < 0x80)  # Undoing an escape may have changed that.
            columns: list[Cells] = [SpanCells(SpanColumn(rest, *spans[:, pick, :rows]), is_ascii) for pick in picks]
            yield CellBatch(columns, place)
    return str(data[done:size].data, "utf-8", "surrogatepass")


def batches(lines: Lines, scan: ScanBlock | None, picks: Sequence[int], read_rows: ReadRows) -> Iterator[CellBatch]:
    """`picks` has the scanner's column for each that is asked for.

    While the scanner keeps stopping early, the standard reader is given ever more at a time.
    """
    by_hand = LEAST_BY_HAND
    while block := lines.block(BLOCK):
        size = sum(map(len, block))
        if scan and picks and size <= ROW_LIMIT:
            left = yield from _scanned(block, lines, scan, picks)
        else:
            left = "".join(block)
        by_hand = min(2 * by_hand, _MOST_BY_HAND) if size - len(left) < 16 * by_hand and left else LEAST_BY_HAND
        if left:
            end = left.find("\n", by_hand) + 1 or len(left)
            yield from gather(read_rows(lines.number + lines.put_back(left[:end], left[end:])), lines.place)
