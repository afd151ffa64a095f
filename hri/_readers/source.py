"""A file, a range of one or a pipe, as a stream of bytes or of text, whatever its compression and encoding."""

import codecs
import os
import re
import sys
import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import IO, AnyStr, Generic, TypeAlias

from hri import _kernel
from hri._compat.encoding import GuessingDecoder
from hri._readers.compression import compression_of as compression_of
from hri._readers.compression import unpack as unpack
from hri._readers.live import Checkpointer, reader_of
from hri._readers.report import InputError, MissingFile, Report
from hri._util.concurrency import Item, prepared_ahead
from hri._util.decoding import Decoder
from hri._util.feedback import Advance, Warn
from hri._util.messages import Fault, Phrase, Setting, fault_in

Progress: TypeAlias = Advance | None
Input: TypeAlias = str | IO[bytes]  # This is a path, "-" for standard input, or an open file.

PIECE = 1 << 18
HOLE = "\0" * 8  # A run of NULs is what a crash or a log's rotation leaves, and it may be of any length.
_BLOCKS_AHEAD = 3  # Each takes about 2 MB.
_MOST_THREADS = _BLOCKS_AHEAD + 1
_HEAD = 4096
_LEAST_HEAD = 16
# In these, a byte below 128 is always that ASCII character.
_PLAIN_CODECS = ("utf-8", "ascii", "iso8859", "cp125", "cp437", "cp850", "mac-roman", "koi8")


class Stream(Generic[AnyStr]):
    """Consecutive pieces of bytes or of text, none of them empty. `peek` is there since a pipe cannot be rewound."""

    def __init__(self, pieces: Iterator[AnyStr], empty: AnyStr) -> None:
        self._pieces: Iterator[AnyStr] = filter(None, pieces)
        self._empty: AnyStr = empty
        self._held: deque[AnyStr] = deque()
        self.failure: InputError | None = None

    def peek(self, size: int, is_enough: Callable[[AnyStr], bool] | None = None) -> AnyStr:
        """The next `size` items, or fewer if they are enough or all. A failure waits until reading gets that far."""
        held = sum(map(len, self._held))
        try:
            while held < size and not (is_enough and is_enough(self._empty.join(self._held))):
                if not (piece := next(self._pieces, None)):
                    break
                self._held.append(piece)
                held += len(piece)
        except InputError as failure:
            self.failure = failure
        return self._empty.join(self._held)[:size]

    def __iter__(self) -> "Stream[AnyStr]":
        return self

    def __next__(self) -> AnyStr:
        if self._held:
            return self._held.popleft()
        if self.failure:
            raise self.failure
        return next(self._pieces)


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
    file: IO[bytes] | None = None  # A caller's open file is read as a pipe is.

    @property
    def is_whole(self) -> bool:
        return self.start == 0 and self.to_end

    @classmethod
    def of(cls, path: Input, codec: str | None) -> "Span":
        if not isinstance(path, str):
            name = getattr(path, "name", None)
            return cls(name if name and isinstance(name, str) else "the stream", "", False, 0, codec, file=path)
        if path == "-":
            return cls("standard input", path, False, 0, codec)
        # A worker has another current folder, and another /dev/stdin.
        real = os.path.realpath(path)
        if os.path.isfile(real):
            return cls(path, real, True, os.path.getsize(real), codec)
        return cls(path, path, False, 0, codec)


@dataclass(frozen=True)
class Inputs:
    """The `paths` among some inputs, and their size in bytes, which is None if some inputs are pipes or open files."""

    paths: Sequence[str]
    size: int | None

    @classmethod
    def of(cls, inputs: Sequence[Input], warn: Warn) -> "Inputs":
        """Measure the files, and so find a missing one before any is read."""
        paths = [each for each in inputs if isinstance(each, str)]
        for path, times in Counter(map(os.path.realpath, paths)).items():
            if times > 1:
                warn(f"{path} is given {times} times, and is read as often.")
        for path in paths:
            if path != "-" and not os.access(path, os.R_OK):
                if os.path.exists(path):
                    raise InputError(f"cannot read {path}: permission denied.")
                raise MissingFile(f"cannot read {path}: no such file.")
        spans = [Span.of(each, None) for each in inputs]
        return cls(paths, sum(span.size for span in spans) if all(span.regular for span in spans) else None)

    @staticmethod
    def named(inputs: Sequence[Input]) -> str:
        return repr(Span.of(inputs[0], None).name) + (f" and {len(inputs) - 1:,} more" if len(inputs) > 1 else "")


class Source:
    """An open span. Read `text()` or `seekable()`, once. `progress` gets the on-disk bytes that have been used."""

    def __init__(self, span: Span, checkpointer: Checkpointer | None = None, skip_lines: int = 0) -> None:
        self.span, self.checkpointer = span, checkpointer
        self.is_live = checkpointer is not None
        self.may_never_end = self.is_live and not span.regular
        self.progress: Progress = None
        self.threads = 1 if self.is_live else min(_kernel.threads(), _MOST_THREADS)
        self.codec = span.codec
        self.compression: str | None = None
        self.head = b""
        self._lines_to_skip = skip_lines - span.line + 1
        self._guess = GuessingDecoder(span.is_approved, self.may_never_end)
        self._bytes_read = self._bytes_reported = 0
        self._starts_with_nuls = False
        self._pipelines = ExitStack()
        self._text: Stream[str] | None = None
        self._copy: IO[bytes] | None = None
        self._file = _open(span)
        self._bytes = Stream(self._read(), b"")
        is_enough = (lambda head: b"\n" in head or len(head) >= _LEAST_HEAD) if self.is_live else None
        if span.is_whole:
            self.compression = compression_of(self._bytes.peek(_HEAD, is_enough))
            if self.compression:
                self._bytes = Stream(unpack(self._bytes, self.compression), b"")
            self.head = self._bytes.peek(_HEAD, is_enough)

    def text(self) -> Stream[str]:
        """The decoded text. Each call gives the same stream."""
        if self._text is None:
            if self.span.is_whole:
                self.codec = _codec_of(self.head, self.span)
            pieces = self._decoded()
            self._text = Stream(_blanked(pieces, self._lines_to_skip) if self._lines_to_skip > 0 else pieces, "")
        return self._text

    def _decoded(self) -> Iterator[str]:
        at_start = self.span.start == 0
        try:
            for text in (Decoder(self.codec) if self.codec else self._guess).decode(self._bytes):
                if at_start:
                    self._starts_with_nuls |= text.startswith("\0")
                    text = text.lstrip("\0").removeprefix("\ufeff")
                    at_start = not text
                yield re.sub("\0{8,}", HOLE, text) if "\0" in text else text
        except UnicodeError as error:
            raise InputError(fault_in(error)) from None

    def seekable(self) -> IO[bytes]:
        """The unpacked bytes as a file, which is a temporary copy if need be. Its reader must `note` what it uses."""
        if self._copy is None and (self.compression or not self.span.regular):
            self._copy = tempfile.TemporaryFile()  # noqa: SIM115
            try:
                self._copy.writelines(self._bytes)
            except InputError as error:
                raise error.at(self.span.name) from None
        self._bytes_read = self._bytes_reported
        return self._copy or self._file

    def obstacle(self) -> str | None:
        """Why a regular file cannot be read from the middle, if it cannot."""
        if self.compression:
            return "it is compressed"
        if self.codec and not self.codec.startswith(_PLAIN_CODECS):
            return f"its encoding is {self.codec}"
        return None

    def ahead(self, items: Iterator[Item], prepare: Callable[[Item], object]) -> Iterator[Item]:
        """Things that are read from this source, each of them prepared, with the help of other threads."""
        prepared = prepared_ahead(items, prepare, self.threads, _BLOCKS_AHEAD, may_block=not self.span.regular)
        return self._pipelines.enter_context(closing(prepared))

    def note(self, size: int) -> None:
        """Count some bytes as read. This may happen in another thread than `report_progress`."""
        self._bytes_read += size

    def report_progress(self) -> None:
        size = self._bytes_read - self._bytes_reported
        self._bytes_reported += size
        if self.progress and size:
            self.progress(size)

    def finish(self, report: Report) -> None:
        self.report_progress()
        if self._starts_with_nuls:
            report.note_nuls(f"{self.span.name}, line 1")
        if self._guess.fell_back:
            report.windows_files.append(self.span.name)

    def close(self) -> None:
        self._pipelines.close()
        if self._copy:
            self._copy.close()
        if self.span.path != "-" and self.span.file is None:
            self._file.close()

    def _read(self) -> Iterator[bytes]:
        read = reader_of(self._file, self.span.regular, self.checkpointer)
        left = sys.maxsize if self.span.to_end else self.span.size
        try:
            if self.span.start:
                self._file.seek(self.span.start)
            while data := read(min(PIECE, left)):
                left -= len(data)
                self.note(len(data))
                yield data
        except OSError as error:
            raise InputError(f"reading failed: {error.strerror or error}.") from None
        if left and not self.span.to_end:
            raise InputError("the file shrank while it was being read. Run again when it is complete.")


def _open(span: Span) -> IO[bytes]:
    if span.file is not None:
        return span.file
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


def _blanked(pieces: Iterator[str], count: int) -> Iterator[str]:
    """Make the first lines blank, so that the others keep their numbers."""
    for piece in pieces:
        *skipped, rest = piece.split("\n", count)
        count -= len(skipped)
        yield "\n" * len(skipped) + ("" if count else rest)


# Encodings, and files that are no text

_EXPORT = "Save it as CSV or plain text."
_UNPACK = "Unpack it first."
_BINARY = [
    (rb"PK\x03\x04.*(xl/|opendocument\.spreadsheet)", "a spreadsheet (.xlsx or .ods)", "Save the sheet as CSV."),
    (rb"PK\x03\x04.*(word/|opendocument|\[Content_Types)", "an office document", _EXPORT),
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"\xd0\xcf\x11\xe0", "an old Excel or Word file (.xls or .doc)", _EXPORT),
    (rb"%PDF-\d", "a PDF document", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", "Export the table as CSV."),
    (rb"ARROW1\0", "an Arrow (Feather) file", "Save it as Parquet or CSV."),
    (rb"PAR1[\x00-\x08\x15]", "a Parquet table", "Export its text column as plain text."),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", _UNPACK),
    (rb".{257}ustar(\0|  \0)", "a tar archive", _UNPACK),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a.{0,8}\0", "an image", "Leave it out."),
    (rb'.{4}\0{4}\{"', "an .hri or safetensors file", "Give the data it was made from."),
]
# The UTF-32 mark begins with the UTF-16 one, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def codec_name(encoding: str | None) -> str | None:
    """Python's own name for an encoding."""
    if encoding is None:
        return None
    try:
        # Unlike a look-up alone, this refuses codecs that are not for text, such as base64.
        "a".encode(encoding)
    except (LookupError, ValueError):
        cause = Phrase("{} {} is not a known text encoding.", Setting("encoding"), repr(encoding))
        raise ValueError(Fault(cause, "Use a name such as utf-8 or cp1252.")) from None
    return codecs.lookup(encoding).name.removesuffix("-sig")


def _codec_of(head: bytes, span: Span) -> str | None:
    """The codec of a text file, or None if only its first byte outside ASCII can tell."""
    for mark, codec in _MARKS.items():
        if head.startswith(mark):
            return codec
    for signature, kind, advice in _BINARY:
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"this is {kind}, not text.", advice, span.name)
    # In UTF-16, Latin text has a zero in every other byte, and which one shows the byte order.
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    order = "-be" if even_zeros > odd_zeros else "-le"
    if asked := span.codec:
        return asked + order if asked in ("utf-16", "utf-32") else asked
    if max(even_zeros, odd_zeros) > len(head) / 4 and min(even_zeros, odd_zeros) <= len(head) / 100:
        return "utf-16" + order
    rest = re.sub(rb"\0{8,}", b"", head)  # These are holes in a log, unless the file is nothing else.
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x1a]", rest))
    if even_zeros + odd_zeros and (controls > max(1, len(rest) / 100) or (not rest and len(head) < _HEAD)):
        fix = Phrase("{} If it is text, pass {}.", _EXPORT, Setting("encoding"))
        raise InputError("this is a binary file, not text.", fix, span.name)
    return None
