"""The numbered lines of a table, taken a block or a line at a time."""

from collections import deque
from collections.abc import Iterator

from hri._readers.report import Unreadable

ROW_LIMIT = 1 << 24
TOO_LONG = "this row is longer than the limit of 16 MB. Check its quotes and the file's line ends."


class Lines:
    """`number` is that of the next line. Whoever uses a block up adds its lines to it."""

    def __init__(self, pieces: Iterator[str], name: str, number: int) -> None:
        self.name = name
        self.number = number
        self._blocks = _blocks(pieces)
        self._waiting: deque[str] = deque()

    def place(self, number: int) -> str:
        return f"{self.name}, line {number}"

    def block(self) -> str:
        """Some whole lines, each with its line end; empty at the end of the file."""
        if not self._waiting:
            return self._fetch()
        block = "\n".join(self._waiting) + "\n"
        self._waiting.clear()
        return block

    def put_back(self, block: str) -> int:
        """Return a block, to be read line by line, and say how many lines it has."""
        lines = block.split("\n")[:-1]
        self._waiting.extend(lines)
        return len(lines)

    def line(self) -> str | None:
        if not self._waiting and not self.put_back(self._fetch()):
            return None
        self.number += 1
        return self._waiting.popleft()

    def upcoming(self) -> str | None:
        """The next line that is not empty, without taking it."""
        while (line := next(filter(None, self._waiting), None)) is None:
            if len(self._waiting) > ROW_LIMIT or not self.put_back(self._fetch()):
                break
        return line

    def _fetch(self) -> str:
        try:
            return next(self._blocks, "")
        except Unreadable as fault:
            raise fault.at(self.place(self.number + len(self._waiting))) from None


def _blocks(pieces: Iterator[str]) -> Iterator[str]:
    rest = ""
    for piece in pieces:
        end = piece.rfind("\n") + 1
        if len(rest) + (piece.find("\n") if end else len(piece)) > ROW_LIMIT:
            raise Unreadable(TOO_LONG)
        if end:
            yield rest + piece[:end]
            rest = ""
        rest += piece[end:]
    if rest:
        yield rest + "\n"
