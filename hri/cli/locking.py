"""Making updates of one file wait for each other. The system frees the lock of a command that is killed."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def locked(path: str) -> Iterator[None]:
    folder, name = os.path.split(os.path.realpath(path))
    lock = os.path.join(folder, f".{name[:60]}.lock")
    with ExitStack() as stack:
        try:
            if sys.platform != "win32":
                stack.enter_context(_flocked(lock))
            else:  # Elsewhere the package would leave its file behind, and is slow to import.
                from filelock import FileLock

                stack.enter_context(FileLock(lock))
        except OSError as error:
            raise OSError(
                f"cannot update {path}, since {lock} cannot be locked: {error.strerror}. "
                "Write a new file and use hri merge, or keep the file on a disk that has locks."
            ) from None
        yield


def _open(lock: str) -> int:
    try:
        return os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:  # Another user made it, and on a local disk it is enough to read it.
        return os.open(lock, os.O_RDONLY)


@contextmanager
def _flocked(lock: str) -> Iterator[None]:
    import fcntl

    while True:
        descriptor, is_ours = _open(lock), False
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            with suppress(FileNotFoundError):  # The last holder may have removed it while we waited.
                is_ours = os.path.samestat(os.fstat(descriptor), os.stat(lock))
            if is_ours:
                yield
                return
        finally:
            if is_ours:
                with suppress(OSError):
                    os.remove(lock)
            os.close(descriptor)
