"""The numbered lines of a table, taken a block or a line at a time."""

from collections import deque
from collections.abc import Iterator

from hri._readers.report import Unreadable

ROW_LIMIT = 1 << 24
TOO_LONG = "this row is longer than the limit of 16 MB. Check its quotes and the file's line ends."


class Lines:
    """`number` is that of the next line. Whoever uses a block up adds its lines to it."""

    def __init__(
        self, pieces: Iterator[str], name: str, number: int, is_live: bool = False, is_pipe: bool = False
    ) -> None:
        self.name = name
        self.number = number
        self._is_live = is_live  # A block then never waits for more than has come.
        self.may_never_end = is_live and is_pipe
        self._blocks = _blocks(pieces)
        self._waiting: deque[str] = deque()
        self._rest = ""  # These whole lines come after the waiting ones.
        self._failure: Unreadable | None = None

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
        except Unreadable as fault:  # The lines before it go first.
            self._failure = fault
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

    def upcoming(self) -> str | None:
        """The next line that is not empty, without taking it."""
        while (line := next(filter(None, self._waiting), None)) is None:
            if len(self._waiting) > ROW_LIMIT or not self.put_back("".join(self._fetch())):
                break
        return line

    def _next_block(self) -> list[str]:
        block, self._rest = self._rest, ""
        if not block and self._failure:
            raise self._failure
        return [block] if block else next(self._blocks, [])

    def _fetch(self) -> list[str]:
        try:
            return self._next_block()
        except Unreadable as fault:
            raise fault.at(self.place(self.number + len(self._waiting))) from None


def _blocks(pieces: Iterator[str]) -> Iterator[list[str]]:
    """A block stays in pieces, since joining them would copy the whole file once more."""
    rest = ""
    for piece in pieces:
        end = piece.rfind("\n") + 1
        if len(rest) + (piece.find("\n") if end else len(piece)) > ROW_LIMIT:
            raise Unreadable(TOO_LONG)
        if end:
            yield [rest, piece[:end]]
            rest = ""
        rest += piece[end:]
    if rest:
        yield [rest, "\n"]
