"""A file, a range of one or a pipe, opened as a stream of unpacked bytes or of text."""

import os
import select
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

from hri._readers.report import InputError, Report, Unreadable
from hri._readers.sources.compression import compression_of, unpack
from hri._readers.sources.decoding import Decoder
from hri._readers.sources.live import Pace, paced
from hri._readers.sources.sniffing import text_codec
from hri._readers.sources.stream import Stream

Progress = Callable[[int], None] | None

PIECE = 1 << 18
_HEAD = 4096
_LEAST_HEAD = 16


@dataclass(frozen=True)
class Span:
    """Whole lines of a file, and what a reader must know of the lines before them."""

    name: str
    path: str
    regular: bool
    size: int
    codec: str | None
    start: int = 0
    line: int = 1
    to_end: bool = True
    is_approved: bool = False  # The whole file has been found plausible as Windows-1252.

    @property
    def is_whole(self) -> bool:
        return self.start == 0 and self.to_end

    @classmethod
    def of(cls, path: str, codec: str | None) -> "Span":
        if path == "-":
            return cls("standard input", path, False, 0, codec)
        # A worker has another current folder, and another /dev/stdin.
        real = os.path.realpath(path)
        if os.path.isfile(real):
            return cls(path, real, True, os.path.getsize(real), codec)
        return cls(path, path, False, 0, codec)


class Source:
    """An open span. Read `text()` or `seekable()`, once."""

    def __init__(self, span: Span, pace: Pace | None = None) -> None:
        self.span = span
        self.pace = pace
        self.codec = span.codec
        self._decoder = Decoder(span.codec, span.is_approved)
        self.compression: str | None = None
        self.head = b""
        self._unreported = 0
        self._copy: IO[bytes] | None = None
        self._file = _open(span)
        self._bytes = Stream(self._read(pace), b"")
        is_enough = (lambda head: b"\n" in head or len(head) >= _LEAST_HEAD) if pace else None
        if span.is_whole:
            self.compression = compression_of(self._bytes.peek(_HEAD, is_enough))
            if self.compression:
                self._bytes = Stream(unpack(self._bytes, self.compression), b"")
            self.head = self._bytes.peek(_HEAD, is_enough)

    def text(self) -> Stream[str]:
        if self.span.is_whole:
            try:
                self.codec = text_codec(self.head, self.span.codec)
            except Unreadable as fault:
                raise fault.at(self.span.name) from None
            self._decoder = Decoder(self.codec, is_live=self.pace is not None and not self.span.regular)
        return Stream(self._decoder.decode(self._bytes, at_start=self.span.start == 0), "")

    def seekable(self) -> IO[bytes]:
        """The unpacked bytes as a file, which is a temporary copy if need be."""
        if self.span.regular and not self.compression:
            return self._file
        if self._copy is None:
            self._copy = tempfile.TemporaryFile()  # noqa: SIM115
            try:
                self._copy.writelines(self._bytes)
            except Unreadable as fault:
                raise fault.at(self.span.name) from None
        return self._copy

    def report_progress(self, progress: Progress) -> None:
        """Pass on the number of on-disk bytes read since the last call."""
        if progress and self._unreported:
            progress(self._unreported)
        self._unreported = 0

    def finish(self, report: Report, progress: Progress) -> None:
        self.report_progress(progress)
        if self._decoder.fell_back:
            report.windows_files.append(self.span.name)

    def close(self) -> None:
        if self._copy:
            self._copy.close()
        if self.span.path != "-":
            self._file.close()

    def _some_bytes(self, size: int) -> bytes:
        """Nothing means the end. A pipe that was set not to block gives None while its writer pauses."""
        while (data := self._file.read(size)) is None:
            select.select([self._file], [], [])
        return data

    def _read(self, pace: Pace | None) -> Iterator[bytes]:
        some_bytes = self._some_bytes if pace is None else paced(self._file, self.span.regular, pace)
        left = sys.maxsize if self.span.to_end else self.span.size
        try:
            if self.span.start:
                self._file.seek(self.span.start)
            while data := some_bytes(min(PIECE, left)):
                left -= len(data)
                self._unreported += len(data)
                yield data
        except OSError as error:
            raise Unreadable(f"reading failed: {error.strerror or error}.") from None
        if left and not self.span.to_end:
            raise Unreadable("the file shrank while it was being read. Run again when it is complete.")


def _open(span: Span) -> IO[bytes]:
    if span.path == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed. Pipe the data in, or name a file.")
        return sys.stdin.buffer
    try:
        return open(span.path, "rb")
    except IsADirectoryError:
        raise InputError(f"{span.name} is a folder. Name the files in it.") from None
    except OSError as error:
        raise InputError(f"cannot read {span.name}: {error.strerror}.") from None
