"""The lines of a file: taking them by number, scanning them for cells, and cutting a file between them."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from hri import _kernel
from hri._compat.encoding import WINDOWS, codec_chosen_by, is_plausible
from hri._input.columns import ListColumn, SpanColumn
from hri._kernel.common import PADDING
from hri._readers.cells import AsciiColumn, Cells
from hri._readers.report import InputError
from hri._readers.source import Source, Span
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
_MOST_BY_HAND = 1 << 20
_MOST_ROWS = 1 << 16
_STEP = 1 << 18


class Lines:
    """Numbered lines, taken a block or a line at a time.

    `number` is that of the next line. Whoever uses a block up adds its lines to it.
    """

    def __init__(
        self, pieces: Iterator[str], name: str, number: int = 1, is_live: bool = False, may_never_end: bool = False
    ) -> None:
        self.name = name
        self.number = number
        self._is_live = is_live  # A block then never waits for more than has come.
        self.may_never_end = may_never_end
        self._blocks = _blocks(pieces)
        self._waiting: deque[str] = deque()
        self._rest = ""  # These whole lines come after the waiting ones.
        self._failure: InputError | None = None

    @classmethod
    def of(cls, source: Source) -> "Lines":
        return cls(source.text(), source.span.name, source.span.line, source.is_live, source.may_never_end)

    def place(self, number: int) -> str:
        return f"{self.name}, line {number}"

    def block(self, size: int = 0) -> list[str]:
        """Pieces that make whole lines, of about `size` characters or more in all; none at the end of the file."""
        pieces = ["\n".join(self._waiting) + "\n"] if self._waiting else self._fetch()
        self._waiting.clear()
        held = sum(map(len, pieces))
        try:
            while 0 < held < size and not self._is_live and (more := self._next_block()):
                pieces += more
                held += sum(map(len, more))
        except InputError as error:  # The lines before it go first.
            self._failure = error
        return pieces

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
        if not self._waiting and not self.put_back("".join(self._fetch())):
            return None
        self.number += 1
        return self._waiting.popleft()

    def before(self, end: int) -> Iterator[tuple[int, str]]:
        """Take the lines before the one numbered `end`, and yield those that are not blank, with their numbers."""
        while (number := self.number) < end:
            if (line := self.line() or "").strip():
                yield number, line

    def upcoming(self) -> str | None:
        """The next line that is not empty, without taking it."""
        while (line := next(filter(None, self._waiting), None)) is None:
            if len(self._waiting) > ROW_LIMIT or not self.put_back("".join(self._fetch())):
                break
        return line

    def ahead(self) -> Iterator[str]:
        """The next lines, without taking them. They end before a failure, and where a live pipe would have to wait."""
        seen = 0
        while True:
            yield from islice(self._waiting, seen, None)
            seen = len(self._waiting)
            try:
                if (self.may_never_end and not self._rest) or not self.put_back("".join(self._next_block())):
                    return
            except InputError as error:
                self._failure = error
                return

    def _next_block(self) -> list[str]:
        block, self._rest = self._rest, ""
        if not block and self._failure:
            raise self._failure
        return [block] if block else next(self._blocks, [])

    def _fetch(self) -> list[str]:
        try:
            return self._next_block()
        except InputError as error:
            raise error.at(self.place(self.number + len(self._waiting))) from None


def _blocks(pieces: Iterator[str]) -> Iterator[list[str]]:
    """A block stays in pieces, since joining them would copy the whole file once more."""
    rest = ""
    for piece in pieces:
        end = piece.rfind("\n") + 1
        if len(rest) + (piece.find("\n") if end else len(piece)) > ROW_LIMIT:
            raise InputError(TOO_LONG)
        if end:
            yield [rest, piece[:end]]
            rest = ""
        rest += piece[end:]
    if rest:
        yield [rest, "\n"]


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


def _scanned(block: list[str], lines: Lines, scan: Scan, picks: Sequence[int]) -> Generator[Cells, None, str]:
    """Yield the cells that the scanner finds, and return the text that was left."""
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
            kind = AsciiColumn if rest[:taken].max() < 0x80 else SpanColumn  # Undoing an escape may have changed that.
            yield Cells([kind(rest, *spans[:, pick, :rows]) for pick in picks], place)
    return str(data[done:size].data, "utf-8", "surrogatepass")


def scan_lines(
    lines: Lines, scan: Scan | None, picks: Sequence[int], read_rows: Callable[[int], NumberedRows]
) -> Iterator[Cells]:
    """Read by turns: a scanner in the kernel takes all that it is sure of, and the standard reader the rest.

    While the scanner keeps stopping early, the standard reader is given ever more at a time. `picks` has the scanner's
    column for each that is asked for.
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
