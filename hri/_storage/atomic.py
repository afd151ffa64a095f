"""Replacing a file so that a reader, or a crash, finds either the old one or the new."""

import errno
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from hri._util.types import Path

_OPEN_STREAMS = re.compile(r"/dev/fd|/proc/[^/]+(/task/[^/]+)?/fd")
_MOST_LINKS = 40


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
