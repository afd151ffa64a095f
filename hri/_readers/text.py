"""Text files as documents."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

from hri._readers.lakes import Lake, Lakes
from hri._readers.lines import Split, cut
from hri._readers.live import Checkpointer
from hri._readers.report import InputError, MissingFile, Report
from hri._readers.source import Input, Progress, Source, Span, codec_name

LONG = 1 << 20

TextDocument: TypeAlias = str | Iterator[str]


@dataclass(frozen=True)
class TextPart:
    """Whole lines of a file or a pipe. Each is a document, unless the `whole_file` is one."""

    span: Span
    whole_file: bool

    @classmethod
    def of(cls, path: Input, encoding: str | None = None, whole_file: bool = False) -> "TextPart":
        """All of a file."""
        return cls(Span.of(path, codec_name(encoding)), whole_file)

    @property
    def size(self) -> int:
        return self.span.size

    def documents(
        self, report: Report, progress: Progress = None, checkpointer: Checkpointer | None = None
    ) -> Iterator[TextDocument]:
        """Each document that is not empty. A long one comes in pieces: exhaust it before taking the next."""
        with closing(Source(self.span, checkpointer)) as source:
            source.progress, reader = progress, _Documents(source, report)
            yield from reader.whole() if self.whole_file else reader.lines()
            source.finish(report)


def split_text(path: str, count: int, *, encoding: str | None = None, whole_file: bool = False) -> Split[TextPart]:
    """Up to `count` parts of a file, for workers."""
    whole = TextPart.of(path, encoding, whole_file)
    if count == 1:
        return Split([whole])
    if not whole.span.regular:
        return Split([whole], "it is not a regular file")
    if whole_file:
        return Split([whole], "it is one document")
    with closing(Source(whole.span)) as source:
        return cut(source, count, partial(TextPart, whole_file=False))


def text_files(paths: Iterable[str]) -> list[str]:
    """The paths, with each folder replaced by the files under it, in sorted order and without hidden ones."""
    files, lakes = [], Lakes()
    for path in paths:
        try:
            if path != "-":
                os.stat(path)
            found = list(_walk(path, (), lakes)) if path != "-" and os.path.isdir(path) else [path]
        except OSError as error:
            kind = MissingFile if isinstance(error, FileNotFoundError) else InputError
            raise kind(f"cannot read {error.filename}: {error.strerror}.") from None
        if not found:
            raise InputError(f"the folder {path} has no files, hidden ones aside. Name one that has.")
        files += found
    return files


def _walk(folder: str, above: tuple[str, ...], lakes: Lakes) -> Iterator[str]:
    real = os.path.realpath(folder)
    if real in above:  # A link has led back to a folder that holds this one.
        return
    _refuse(lakes.at(Path(real)))
    for name in sorted(name for name in os.listdir(folder) if not name.startswith(".")):
        path = os.path.join(folder, name)
        if os.path.isdir(path):
            if not _is_uncommitted(path):
                yield from _walk(path, (*above, real), lakes)
        elif os.path.isfile(path) or not os.path.exists(path):  # A broken link is kept, to be reported.
            _refuse(lakes.holding(path))
            yield path


def _is_uncommitted(folder: str) -> bool:
    """Whether Spark or Hadoop keeps the attempts of its tasks here, of which several may hold the same rows."""
    return os.path.basename(folder) == "_temporary" and all(map(str.isdigit, os.listdir(folder)))


def _refuse(lake: Lake | None) -> None:
    if lake:
        raise InputError(lake.fault("cannot read the files of"))


class _Documents:
    def __init__(self, source: Source, report: Report) -> None:
        self._source, self._report = source, report
        self._text = source.text()
        self._line = source.span.line
        self._rest = ""

    def whole(self) -> Iterator[TextDocument]:
        start = self._text.peek(LONG + 1)
        pieces = self._all_pieces()
        if start:
            self._report.rows += 1
        if len(start) > LONG:
            yield pieces
        elif document := "".join(pieces):
            yield document

    def lines(self) -> Iterator[TextDocument]:
        unfinished = ""
        while piece := self._next_piece():
            lines = piece.split("\n")
            lines[0] = unfinished + lines[0]
            unfinished = lines.pop()
            self._line += len(lines)
            self._report.rows += len(lines) - lines.count("")
            yield from filter(None, lines)
            if len(unfinished) > LONG:
                self._report.rows += 1
                yield self._rest_of_line(unfinished)
                unfinished = ""
        if unfinished:
            self._report.rows += 1
            yield unfinished

    def _all_pieces(self) -> Iterator[str]:
        while piece := self._next_piece():
            self._line += piece.count("\n")
            yield piece

    def _rest_of_line(self, start: str) -> Iterator[str]:
        yield start
        while piece := self._next_piece():
            piece, ended, self._rest = piece.partition("\n")
            self._line += len(ended)
            yield piece
            if ended:
                return

    def _next_piece(self) -> str:
        self._source.report_progress()
        piece, self._rest = self._rest, ""
        try:
            return piece or next(self._text, "")
        except InputError as error:
            raise error.at(f"{self._source.span.name}, line {self._line}") from None
