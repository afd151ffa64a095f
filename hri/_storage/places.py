"""Where a file can be: at a path, at a URL, or behind a file object."""

import errno
import io
import os
import re
from typing import Any, Protocol, TypeAlias

from hri._storage.deflating import Write
from hri._util.extras import import_extra
from hri._util.problems import brief
from hri._util.types import Path


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


PathOrReadable: TypeAlias = Path | Readable
PathOrWritable: TypeAlias = Path | Writable


def is_url(place: object) -> bool:
    """fsspec chains protocols with `::`. A single letter would be a Windows drive."""
    return isinstance(place, str) and re.match(r"([\w+.-]+::)*[A-Za-z][\w+.-]+://", place) is not None


def local_path(place: Path) -> str | None:
    """The path, or None for a URL that leads outside this machine's files."""
    if not is_url(place):
        return os.fsdecode(place)
    system, path = file_system(str(place))
    return path if "file" in system.protocol and "::" not in str(place) else None


def file_system(url: str) -> tuple[Any, str]:
    """An fsspec file system, and the URL's path in it."""
    return import_extra("fsspec.core", "fsspec", "Opening a URL").url_to_fs(url)


def check_binary_file(file: object, method: str) -> None:
    if isinstance(file, io.TextIOBase):
        raise TypeError(f"this file is open as text. Open it with '{method[0]}b', or pass its .buffer.")
    if not hasattr(file, method):
        raise TypeError(f"expected a path, a URL or a binary file, got {brief(file)}.")


def name_of(file: object) -> str:
    name = getattr(file, "name", None)
    return "standard input" if name == "<stdin>" else name if isinstance(name, str) else "the stream"


def writer_of(file: Writable) -> Write:
    """A file with no buffer may take only a part of what it is given."""

    def write(data: bytes | memoryview) -> None:
        rest = bytes(data)
        while rest:
            taken = file.write(rest)
            if taken is None and isinstance(file, io.RawIOBase):
                raise BlockingIOError(errno.EAGAIN, "The file is full for now, and is set not to wait")
            rest = rest[taken:] if isinstance(taken, int) else b""

    return write
