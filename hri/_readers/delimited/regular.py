"""The fast reader of CSV and TSV: a block at a time, and only blocks whose meaning is beyond doubt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hri._kernel.dtypes import Bools, Indices, Uint8s
from hri._readers.cells import CellBatch
from hri._readers.delimited.layout import Layout
from hri._readers.delimited.picking import PADDING, Picked, column_of, pick
from hri._readers.sources.lines import ROW_LIMIT

_NEWLINE, _QUOTE = ord("\n"), ord('"')


@dataclass
class RegularBlock:
    """For each column asked for, a block's cells from `pick`; and each row's line."""

    cells: list[Picked]
    lines: Indices
    line_count: int
    size: int
    use_arrow: bool

    @property
    def kinds(self) -> list[object]:
        return [self.use_arrow, *map(type, self.cells)]


def join(blocks: list[RegularBlock], place: Callable[[int], str]) -> CellBatch:
    """One batch from blocks of the same kinds."""
    columns = []
    for cells in map(list, zip(*(block.cells for block in blocks), strict=True)):
        column = column_of(cells, blocks[0].use_arrow)
        if '"' in "".join(column.texts):
            column.texts = [text.replace('""', '"') for text in column.texts]
        columns.append(column)
    lines = np.concatenate([block.lines for block in blocks])
    return CellBatch(columns, lambda row: place(int(lines[row])))


def read_regular(block: str, line: int, layout: Layout, columns: Sequence[int], use_arrow: bool) -> RegularBlock | None:
    """A block whose rows all have the usual length and regular quoting; None for any other."""
    if len(block) > ROW_LIMIT or "\0" in block or not layout.delimiter.isascii():
        return None
    data = block.encode() + PADDING
    array = np.frombuffer(data, np.uint8, len(data) - len(PADDING))
    length, width = layout.lengths[0], len(layout.names)
    row_ends = array == _NEWLINE
    cell_ends = array == ord(layout.delimiter)
    cell_ends |= row_ends
    row_count = line_count = int(np.count_nonzero(row_ends))
    if has_quotes := '"' in block:
        if (unquoted := _unquoted(array, cell_ends)) is None:
            return None
        cell_ends &= unquoted
        row_count = int(np.count_nonzero(row_ends & unquoted))
        if row_count < line_count and layout.delimiter == "\t":
            return None

    found_ends = np.flatnonzero(cell_ends)
    if len(found_ends) != row_count * length:
        return None
    ends = found_ends.reshape(row_count, length)
    stops = ends[:, -1].copy()
    if not row_ends.take(stops).all():  # The count was right, but some rows are short and others long.
        return None
    if length > width and (stops - ends[:, width - 1] != length - width).any():  # A cell past the names has text.
        return None
    row_starts = np.concatenate(([0], stops[:-1] + 1))
    if _may_have_blank_row(array, row_starts, stops, layout.delimiter):
        return None

    cells = []
    for column in columns:
        starts = ends[:, column - 1] + 1 if column else row_starts
        sizes = ends[:, column] - starts
        if has_quotes:
            quoted = array.take(starts) == _QUOTE
            starts, sizes = starts + quoted, sizes - 2 * quoted
        cells.append(pick(data, starts, sizes, use_arrow))
    # A row's line is the number of line ends before it, which needs no search if no cell has one.
    above = np.arange(row_count) if row_count == line_count else np.flatnonzero(row_ends).searchsorted(row_starts)
    return RegularBlock(cells, line + above, line_count, len(block), use_arrow)


def _unquoted(array: Uint8s, cell_ends: Bools) -> Bools | None:
    """Which bytes are outside quotes, provided that every quote starts a cell, ends one or is doubled."""
    is_quote = array == _QUOTE
    quotes = np.flatnonzero(is_quote)
    edges = cell_ends | is_quote
    if len(quotes) % 2 or not (edges[quotes[::2] - 1].all() and edges[quotes[1::2] + 1].all()):
        return None
    return ~np.logical_xor.accumulate(is_quote)


def _may_have_blank_row(array: Uint8s, starts: Indices, stops: Indices, delimiter: str) -> bool:
    filler = {ord(delimiter): None, _QUOTE: None}
    blank = np.ones(256, bool)
    blank[33:127] = False
    blank[list(filler)] = True
    # One printing character clears a row, and nearly every row has one near an end.
    for step in (0, 1, -1, -2):
        probes = np.minimum(starts + step, stops) if step >= 0 else np.maximum(stops + step, starts)
        doubtful = blank.take(array.take(probes))
        if not doubtful.any():
            return False
        starts, stops = starts[doubtful], stops[doubtful]
    rows = (array[start:stop].tobytes() for start, stop in zip(starts.tolist(), stops.tolist(), strict=True))
    return any(not row.decode().translate(filler).strip() for row in rows)
