"""Saving and reading records, at a path, at a URL, through a file object or as bytes."""

import errno
import io
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, Protocol, TypeAlias, TypeVar

import numpy as np
import safetensors

from hri._compat.formats import upgraded
from hri._storage.compress import MARK, deflating, inflated, packed, unpacked
from hri._storage.format import (
    OPENING,
    START,
    Layout,
    Record,
    Tensor,
    Write,
    as_damage,
    check_size,
    parse_header,
    verified,
    views,
)
from hri._util.checks import import_extra
from hri._util.memory import check_fits, memory_limit, process_limits
from hri._util.messages import brief
from hri._util.typing import Array, Path
from hri.errors import FormatError

_OPEN_STREAMS = re.compile(r"/dev/fd|/proc/[^/]+(/task/[^/]+)?/fd")
_MOST_LINKS = 40
Built = TypeVar("Built")
_PIECE = 1 << 20


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


PathOrReadable: TypeAlias = Path | Readable
PathOrWritable: TypeAlias = Path | Writable


# Where a file can be


def is_url(place: object) -> bool:
    """fsspec chains protocols with `::`. A single letter would be a Windows drive."""
    return isinstance(place, str) and re.match(r"([\w+.-]+::)*\w[\w+.-]+://", place) is not None


def local_path(place: Path) -> str | None:
    """The path, or None for a URL that leads outside this machine's files."""
    if not is_url(name := os.fsdecode(place)):
        return name
    system, path = file_system(name)
    # The name of a protocol says nothing, and a subclass may keep its files anywhere.
    if type(system) is not _fsspec("implementations.local").LocalFileSystem:
        return None
    if "::" in name:
        raise ValueError(f"fsspec cuts a URL at '::', so {name} would lead to {path}. Give it as a plain path.")
    return path


def file_system(url: str) -> tuple[Any, str]:
    """An fsspec file system, and the URL's path in it."""
    return _fsspec("core").url_to_fs(url)


def _fsspec(module: str) -> Any:
    return import_extra(f"fsspec.{module}", "fsspec", "Opening a URL")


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


# Replacing a file, so that a reader or a crash finds either the old one or the new


def _is_an_open_stream(path: str) -> bool:
    """Whether this is a name such as /dev/stdout. It may lead to a regular file, which someone is appending to."""
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(os.path.dirname(path))
        if _OPEN_STREAMS.fullmatch(folder):
            return True
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return False


def check_replaceable(path: Path) -> None:
    name = os.fspath(path)
    if os.path.isdir(name) or os.path.basename(name) in ("", ".", ".."):
        raise OSError(errno.EISDIR, "Names a folder, and not a regular file", name)
    if _is_an_open_stream(name) or (os.path.exists(name) and not os.path.isfile(name)):
        raise OSError(errno.EINVAL, "Names a stream or a device, and not a regular file", name)


def _copy_access(old: str, new: str) -> None:
    status = os.stat(old)
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):  # Only root may give a file away.
            with suppress(OSError):
                os.chown(new, owner, group)
    os.chmod(new, stat.S_IMODE(status.st_mode))
    if hasattr(os, "listxattr"):  # Access control lists are among these.
        with suppress(OSError):
            for attribute in os.listxattr(old):
                with suppress(OSError):
                    os.setxattr(new, attribute, os.getxattr(old, attribute))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` when the block ends well, and otherwise vanishes.

    A new path follows the umask. An old one keeps its permissions and, where the system allows, its owner,
    group and extended attributes. A link stays a link.
    """
    check_replaceable(path)
    target = os.path.realpath(path)
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, f".{name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            if os.path.exists(target):
                _copy_access(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        if not error.errno:
            raise
        # The user knows the path that they gave, and not the temporary one.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            os.remove(temporary)
    _sync_folder(folder)


def _sync_folder(folder: str) -> None:
    with suppress(OSError):  # Not every system can open or sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


# Writing


def write(record: Record[Tensor], file: BinaryIO, compress: bool = False) -> None:
    """Fill an empty file that can seek."""
    if compress:
        _send(record, file.write, compress)
        return
    # The checksum is only known at the end. It has a fixed size, so a first header keeps its place.
    plan = Layout(record)
    file.write(plan.header(OPENING % 0))
    opening = plan.opening(file.write)
    file.seek(0)
    file.write(plan.header(opening))


def _send(record: Record[Tensor], write: Write, compress: bool) -> None:
    """Write from start to end, which takes a pass over the tensors beforehand for the checksum."""
    plan = Layout(packed(record) if compress else record)
    header = plan.header(plan.opening())
    if not compress:
        plan.stream(header, write)
        return
    with deflating(len(header) + plan.data_size, write) as deflate:
        plan.stream(header, deflate)


def as_bytes(record: Record[Tensor], compress: bool = False) -> bytes:
    file = io.BytesIO()
    write(record, file, compress)
    return file.getvalue()


def _check_not_in_archive(url: str) -> None:
    """fsspec opens an archive that a URL names for reading only."""
    system = _fsspec("registry").get_filesystem_class(re.split("::|://", url)[0])
    if issubclass(system, _fsspec("archive").AbstractArchiveFileSystem):
        raise ValueError(f"cannot save to {url}, which is inside an archive. Save a file of its own, compressed.")


def save(record: Record[Tensor], place: PathOrWritable, compress: bool) -> None:
    if not isinstance(place, str | bytes | os.PathLike):
        check_binary_file(place, "write")
        _send(record, writer_of(place), compress)
        return
    if is_url(name := os.fsdecode(place)):
        _check_not_in_archive(name)
    if (path := local_path(name)) is not None:
        with replacing(path) as file:
            write(record, file, compress)
    else:  # An open upload would be committed even if writing failed halfway, so the bytes are made first.
        system, remote_path = file_system(name)
        system.pipe_file(remote_path, as_bytes(record, compress))


# Reading


def _open(path: str) -> BinaryIO:
    mode = os.stat(path).st_mode
    if not stat.S_ISREG(mode) and not stat.S_ISDIR(mode):
        raise FormatError(f"{path} is not a regular file. Pass it as an open file, or as - to a command.")
    return open(path, "rb")


def looks_like_ours(start: bytes) -> bool:
    """Whether a file that starts so is, or before some damage was, an hri file."""
    return start.startswith(MARK) or (start[8:9] == b"{" and b'"__metadata__":{"hri":' in start)


def _by_mapping(fix: str) -> str:
    """A mapped file takes no memory, but counts in full under `ulimit -v`."""
    return "Open it where there is more." if "-v" in process_limits() else fix


def _of_path(path: str, mmap: bool, verifies: bool) -> Record[Array]:
    while True:
        with _open(path) as file:
            start, size = file.read(START), os.fstat(file.fileno()).st_size
            if start.startswith(MARK):
                return _of_bytes(memoryview(start + file.read()), path)
            header = parse_header(start, file.read, path)
            check_size(header, size, path)
            if mmap:
                data = np.asarray(np.memmap(file, np.uint8, "r"))
                mapped = views(data[header.data_start :], header)
                return verified(header, mapped, path) if verifies else Record(header.fields, mapped)
            check_fits(
                f"loading {path}", size, _by_mapping("Open it where there is more, or in Python with mmap=True.")
            )
            # The default reader maps the file and then copies it, which doubles the memory.
            with safetensors.safe_open(path, "np", backend="pread") as tensors:
                # It opens the path anew. If a save has replaced the file in between, the loop starts again.
                if os.path.samestat(os.fstat(file.fileno()), os.stat(path)):
                    return verified(header, {key: tensors.get_tensor(key) for key in header.entries}, path)


def _of_bytes(given: memoryview, name: str) -> Record[Array]:
    is_compressed = given[: len(MARK)] == MARK
    data = inflated(given, name) if is_compressed else np.frombuffer(given, np.uint8)
    header = parse_header(data[:START].tobytes(), lambda size: data[START : START + size].tobytes(), name)
    check_size(header, len(data), name)
    tensors = views(data[header.data_start :], header)
    return verified(header, tensors if is_compressed else {key: each.copy() for key, each in tensors.items()}, name)


def _up_to(file: Readable, size: int) -> bytearray:
    """So many bytes, unless the file ends first. Memory is only taken as they come."""
    data = bytearray()
    while len(data) < size and (piece := file.read(min(_PIECE, size - len(data)))):
        data += piece
    return data


def _of_stream(file: Readable, name: str) -> Record[Array]:
    start = bytes(_up_to(file, START))
    if start.startswith(MARK):
        return _of_bytes(memoryview(start + _up_to(file, memory_limit() // 2)), name)
    header = parse_header(start, lambda size: bytes(_up_to(file, size)), name)
    check_fits(
        f"loading {name}",
        header.size,
        _by_mapping("Open it where there is more, or save it to a file and open that in Python with mmap=True."),
    )
    data = _up_to(file, header.size - header.data_start + 1)
    check_size(header, header.data_start + len(data), name)
    return verified(header, views(np.frombuffer(data, np.uint8), header), name)


def _current(record: Record[Array]) -> Record[Array]:
    return unpacked(Record(upgraded(record.fields), record.tensors))


def read(place: PathOrReadable, build: Callable[[Record[Array]], Built], mmap: bool, verifies: bool = False) -> Built:
    """A mapped file's checksum is checked only if it `verifies`."""
    if isinstance(place, str | bytes | os.PathLike) and (path := local_path(place)) is not None:
        with as_damage(path):
            return build(_current(_of_path(path, mmap, verifies)))
    if mmap:
        raise ValueError("only a file at a local path can be mapped. Leave out mmap=True, or save it to one first.")
    if isinstance(place, str | bytes | os.PathLike):
        system, remote_path = file_system(url := os.fsdecode(place))
        with system.open(remote_path, "rb") as file, as_damage(url):
            return build(_current(_of_stream(file, url)))
    check_binary_file(place, "read")
    place.read(0)  # A file that is closed, or only open for writing, is not to be called damaged.
    with as_damage(name := name_of(place)):
        return build(_current(_of_stream(place, name)))


def read_bytes(data: bytes | bytearray | memoryview, build: Callable[[Record[Array]], Built], name: str) -> Built:
    view = memoryview(data)
    with as_damage(name):
        return build(_current(_of_bytes(view.cast("B") if view.c_contiguous else memoryview(bytes(view)), name)))
