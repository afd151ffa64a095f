"""The lines of a file: taking them by number, scanning them for cells, and cutting a file between them."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from hri import _kernel
from hri._compat.encoding import WINDOWS, codec_chosen_by, is_plausible
from hri._input.columns import ListColumn, SpanColumn
from hri._kernel.common import PADDING
from hri._readers.cells import AsciiColumn, Cells
from hri._readers.checker import Checker
from hri._readers.report import InputError, Report
from hri._readers.source import HOLE, Source, Span
from hri._util.memory import Buffers
from hri._util.typing import Int64s, Uint8s

# A `Scan` is one of the kernel's scanners with its format's arguments bound. A standard reader is given the number
# of a line, and reads the rows that start before it.
Scan: TypeAlias = Callable[[Uint8s, Int64s, Int64s], tuple[int, int, int]]
NumberedRows: TypeAlias = Iterator[tuple[int, list[str]]]
Part = TypeVar("Part", covariant=True)

ROW_LIMIT = 1 << 24
TOO_LONG = "this row is longer than the limit of 16 MB. Check its quotes and the file's line ends."
BLOCK = 1 << 20
LEAST_BY_HAND = 1 << 12
_MOST_BY_HAND = 1 << 18
_ROWS_A_BLOCK, _MOST_ROWS = 1 << 14, 9 << 11
_STEP = 1 << 18


@dataclass(eq=False)
class Block:
    """Pieces of text that make whole lines. They stay apart, since joining them would copy the whole file once more.

    Once a `scan` has seen it, it has the `cells` of its first lines, with the `offsets` of their rows among those
    lines, and the text that was `left`. Its `data` may then stand in for the pieces.
    """

    pieces: list[str]
    data: Uint8s | None = None
    scan: Scan | None = None
    cells: Cells | None = None
    offsets: Int64s | None = None
    line_count: int = 0
    size: int = 0
    left: str = ""

    def text(self) -> str:
        return "".join(self.pieces) if self.data is None else str(self.data[:-PADDING].data, "utf-8", "surrogatepass")


class Lines:
    """Numbered lines, taken a block or a line at a time.

    `number` is that of the next line. Whoever uses a block up adds its lines to it. `scan` is the scanner for the lines
    from here on, if their format has one.
    """

    def __init__(self, pieces: Iterator[str], name: str, source: Source | None = None) -> None:
        self.name, self._source = name, source
        self.number = source.span.line if source else 1
        self.may_never_end = bool(source and source.may_never_end)
        self.scan: Scan | None = None
        self.quote = ""  # The scanner rewrites cells that have this, and a row that has it may go on in the next block.
        self._blocks = _blocks(pieces, is_live=bool(source and source.is_live))
        self._waiting: deque[str] = deque()
        self._rest = ""  # These whole lines come after the waiting ones.
        self._failure: InputError | None = None

    @classmethod
    def of(cls, source: Source) -> "Lines":
        return cls(source.text(), source.span.name, source)

    def prepare_blocks(self, prepare: Callable[[Block], object]) -> None:
        """Have each block that is still to be read seen before it is needed, perhaps by another thread."""
        if self._source:
            self._blocks = self._source.ahead(self._blocks, prepare)

    def place(self, number: int) -> str:
        return f"{self.name}, line {number}"

    def block(self) -> Block | None:
        """The next lines, or None at the end of the file."""
        if not self._waiting:
            return self._fetch()
        block = Block(["\n".join(self._waiting), "\n"])
        self._waiting.clear()
        return block

    def put_back(self, block: str, rest: str = "") -> int:
        """Return a block, to be read line by line, and say how many lines it has. `rest` stays a block."""
        lines = block.split("\n")[:-1]
        self._waiting.extend(lines)
        self._rest = rest + self._rest
        return len(lines)

    def unread(self, lines: list[str]) -> None:
        self._waiting.extendleft(reversed(lines))
        self.number -= len(lines)

    def skip_to(self, number: int) -> None:
        while self.number < number and self.line() is not None:
            pass

    def line(self) -> str | None:
        if not self._waiting and not self._wait(self._fetch()):
            return None
        self.number += 1
        return self._waiting.popleft()

    def before(self, end: int, report: Report, with_blanks: bool = False) -> Iterator[tuple[int, str]]:
        """Take the lines before the one numbered `end`, and yield them with their numbers.

        NULs at the start of a line are dropped. A run of them ends a line too, since what was written there is lost.
        """
        while (number := self.number) < end:
            line = self.line() or ""
            if "\0" in line and (HOLE in line or line.startswith("\0")):
                report.note_nuls(self.place(number))
                yield from ((number, part) for part in re.split("^\0+|\0{8,}", line) if part.strip())
            elif with_blanks or line.strip():
                yield number, line

    def upcoming(self) -> str | None:
        """The next line that is not empty, without taking it."""
        while (line := next(filter(None, self._waiting), None)) is None:
            if len(self._waiting) > ROW_LIMIT or not self._wait(self._fetch()):
                break
        return line

    def ahead(self) -> Iterator[str]:
        """The next lines, without taking them. They end before a failure, and where a live pipe would have to wait."""
        seen = 0
        while True:
            yield from islice(self._waiting, seen, None)
            seen = len(self._waiting)
            try:
                if (self.may_never_end and not self._rest) or not self._wait(self._next_block()):
                    return
            except InputError as error:
                self._failure = error
                return

    def _wait(self, block: Block | None) -> bool:
        """Make a block's lines the next to be read one by one."""
        return block is not None and self.put_back(block.text()) > 0

    def _next_block(self) -> Block | None:
        rest, self._rest = self._rest, ""
        if not rest and self._failure:
            raise self._failure
        return Block([rest]) if rest else next(self._blocks, None)

    def _fetch(self) -> Block | None:
        try:
            return self._next_block()
        except InputError as error:
            raise error.at(self.place(self.number + len(self._waiting))) from None


def _block_size(text: str) -> int:
    """How much of a text like this makes a block. Memory goes by the rows as well as by the characters."""
    sample = min(len(text), 1 << 12)
    return min(BLOCK, _ROWS_A_BLOCK * sample // max(1, text.count("\n", 0, sample)))


def _blocks(pieces: Iterator[str], is_live: bool) -> Iterator[Block]:
    """Where they end depends on the text alone, except that a live one has only what has come."""
    held: list[str] = []
    held_size = unfinished = 0
    try:
        for piece in pieces:
            start, last, size = 0, piece.rfind("\n") + 1, _block_size(piece)
            if unfinished + (piece.find("\n") if last else len(piece)) > ROW_LIMIT:
                raise InputError(TOO_LONG)
            unfinished = len(piece) - last + (0 if last else unfinished)
            if is_live or held_size + 2 * len(piece) > size:  # There is no room for another such piece.
                while start < last:
                    end = piece.find("\n", start + size) + 1 or last
                    block, held, held_size, start = Block([*held, piece[start:end]]), [], 0, end
                    yield block
                    del block
            held.append(piece[start:])
            held_size += len(piece) - start
    except InputError:
        if held_size > unfinished:  # The lines before the fault go first.
            yield Block(["".join(held)[: held_size - unfinished]])
        raise
    if held_size:
        yield Block([*held, "\n"] if unfinished else held)


# Scanning


def gather(rows: NumberedRows, place: Callable[[int], str]) -> Iterator[Cells]:
    """Make columns of numbered rows. Those before a fault go first, since they may hold an earlier one."""
    found, failure = [], None
    try:
        for row in rows:
            found.append(row)
    except InputError as error:
        failure = error
    if found:
        numbers, cells = zip(*found, strict=True)
        yield Cells([ListColumn(texts) for texts in zip(*cells, strict=True)], lambda row: place(numbers[row]))
    if failure:
        raise failure


def wanted_cells(columns: Sequence[int], cells: int) -> tuple[Int64s, list[int]]:
    """For each cell of a row, the scanner's column or −1; and the scanner's column for each of `columns`."""
    distinct = list(dict.fromkeys(columns))
    wanted = np.full(cells, -1, np.int64)
    wanted[distinct] = np.arange(len(distinct))
    return wanted, list(map(distinct.index, columns))


def _bytes_of_spans(picks: Sequence[int]) -> int:
    """A row has a start and an end for each of the scanner's columns, and its line."""
    return 8 * _MOST_ROWS * (2 * len(set(picks)) + 1)


def _scan(lines: Lines, picks: Sequence[int], checker: Checker, buffers: Buffers, block: Block) -> None:
    """Find and check a block's cells. This changes nothing else, so it can be done ahead, on a guess.

    The guess is that the block starts at a row, and that the scanner will still be the same.
    """
    if block.data is not None:
        block.pieces, block.data = [block.text()], None
    pieces = block.pieces
    block.scan, block.cells, block.line_count, block.size = lines.scan, None, 0, sum(map(len, pieces))
    if not block.scan or block.size > ROW_LIMIT:
        block.left = block.text()
        return
    room, size = buffers.take(), _bytes_of_spans(picks)
    numbers, data = room[:size].view(np.int64).reshape(-1, _MOST_ROWS), _kernel.padded_utf8(pieces, room[size:])
    spans, block.offsets = numbers[1:].reshape(2, -1, _MOST_ROWS), numbers[0]
    is_ascii = all(piece.isascii() and "\\" not in piece for piece in pieces)  # Undoing an escape can change that.
    if not (lines.quote and any(lines.quote in piece for piece in pieces)):
        block.pieces, block.data = [], data
    del pieces
    rows, taken, block.line_count = block.scan(data, spans, block.offsets)
    block.left = str(data[taken:-PADDING].data, "utf-8", "surrogatepass")
    if rows:
        kind = AsciiColumn if is_ascii or data[:taken].max() < 0x80 else SpanColumn
        block.cells = Cells([kind(data, *spans[:, pick, :rows]) for pick in picks])
        checker.prepare(block.cells)


def _place(lines: Lines, first: int, offsets: Int64s, row: int) -> str:
    return lines.place(first + int(offsets[row]))


def scan_lines(
    lines: Lines, picks: Sequence[int], read_rows: Callable[[int], NumberedRows], checker: Checker
) -> Iterator[Cells]:
    """Read by turns: the lines' scanner takes all that it is sure of, and the standard reader the rest.

    While the scanner keeps stopping early, the standard reader is given ever more at a time. `picks` has the scanner's
    column for each that is asked for.
    """
    buffers = Buffers(_bytes_of_spans(picks) + BLOCK + BLOCK // 4)
    by_hand, scan = LEAST_BY_HAND, partial(_scan, lines, picks, checker, buffers)
    if not picks:
        lines.scan = None
    if lines.scan:
        lines.prepare_blocks(scan)
    while block := lines.block():
        if not block.scan or block.scan is not lines.scan:
            scan(block)
        cells, left, size = block.cells, block.left, block.size
        if cells and block.offsets is not None:
            cells.place = partial(_place, lines, lines.number, block.offsets)
        lines.number += block.line_count
        del block
        if cells:
            yield cells
        if cells and len(cells.columns[0]) == _MOST_ROWS:  # The scanner had no room for more.
            lines.put_back("", left)
            continue
        del cells
        by_hand = min(2 * by_hand, _MOST_BY_HAND) if size - len(left) < 16 * by_hand and left else LEAST_BY_HAND
        if left:
            end = left.find("\n", by_hand) + 1 or len(left)
            yield from gather(read_rows(lines.number + lines.put_back(left[:end], left[end:])), lines.place)


# Cutting


@dataclass(frozen=True)
class Split(Generic[Part]):
    """Parts of a file that together read as one pass does, and why there are not more, if there is a reason."""

    parts: Sequence[Part]
    obstacle: str | None = None


def cut(
    source: Source,
    count: int,
    part: Callable[[Span], Part],
    quoting: tuple[str, str] | None = None,
    header_lines: int = 0,
) -> Split[Part]:
    """Cut a regular file into up to `count` spans, and make a `part` of each.

    With `quoting`, a delimiter and a quote, no cut falls where a quoted cell may be open.
    """
    source.text()  # This finds the encoding.
    whole, codec = source.span, source.codec
    if obstacle := source.obstacle():
        return Split([part(whole)], obstacle)
    spans = [replace(whole, codec=codec)]
    position, line, quoted = 0, 1, False
    with open(whole.path, "rb") as file:
        while len(spans) < count:
            target = whole.size * len(spans) // count
            # Blocks end at line ends, and shrink near the target so that the cut falls close to it.
            block = file.read(min(_STEP, abs(target - position))) + file.readline(ROW_LIMIT)
            position += len(block)
            if position >= whole.size or not block.endswith(b"\n"):
                break
            line += _count_lines(block)
            codec = codec or codec_chosen_by(block)
            if quoting:
                quoted = _may_be_quoted_after(block, *quoting, quoted)
            if position >= target and not quoted and line > header_lines:
                spans[-1] = replace(spans[-1], size=position - spans[-1].start, to_end=False)
                spans.append(replace(whole, start=position, size=whole.size - position, line=line, codec=codec))
    if len(spans) == 1:
        is_large = count > 1 and whole.size > _STEP
        return Split([part(whole)], "it has no line feed at which a cut is safe" if is_large else None)
    if spans[0].codec is None and spans[-1].codec == WINDOWS:
        # One pass gives the error for text that is implausible.
        spans = [replace(span, is_approved=True) for span in spans] if is_plausible(whole.path) else [whole]
    return Split(list(map(part, spans)))


def _count_lines(block: bytes) -> int:
    data = np.frombuffer(block, np.uint8)
    feeds = data == ord("\n")
    count = np.count_nonzero(feeds)
    if b"\r" in block:
        count += np.count_nonzero((data[:-1] == ord("\r")) & ~feeds[1:])
    return int(count)


def _may_be_quoted_after(block: bytes, delimiter: str, quote: str, before: bool) -> bool:
    """Only the last unpaired quote matters: unless it can start a cell, it closes one or is plain text."""
    last = block.rfind(ord(quote))
    if last > 0 and block[last - 1] == ord(quote):
        block = block.replace(2 * quote.encode(), b"")
        last = block.rfind(ord(quote))
    if last < 0:
        return before
    return last == 0 or chr(block[last - 1]) in delimiter + " \r\n"
