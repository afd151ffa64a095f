"""Reading a record, and saying what is wrong with a file that is not one."""

import io
import json
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, TypedDict, TypeVar

import numpy as np
import safetensors.numpy

from hri._kernel.dtypes import Array
from hri._storage.container import DTYPE_OF_NAME, FORMAT, OPENING_SIZE, Checksum, Record
from hri._util import checks
from hri._util.memory import check_fits
from hri._util.types import Path, Spec
from hri.errors import FormatError

Built = TypeVar("Built")

_LARGEST_HEADER = 100_000_000  # This is safetensors' own limit.
_FOREIGN = "is not an hri file. Those are written by save(), hri count and hri words."


class _TensorEntry(TypedDict):
    dtype: str
    shape: list[int]
    data_offsets: list[int]


@dataclass(frozen=True)
class _Header:
    text: str
    fields: Spec
    entries: dict[str, _TensorEntry]
    data_start: int


@contextmanager
def _as_damage(name: str) -> Iterator[None]:
    """Whatever goes wrong in making sense of a file's contents is the file's fault."""
    try:
        yield
    except FormatError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise FormatError(
            f"{name} is damaged, or uses what only a newer release knows ({error!r}). Restore a copy, or upgrade hri."
        ) from error
    except safetensors.SafetensorError as error:
        raise FormatError(f"{name} is damaged: {error}. Restore a copy.") from error


def _read_header(file: BinaryIO, name: str) -> _Header:
    """Check every size that the header claims against the file's, before anything is allocated."""
    start = file.read(9)  # A file starts with the header's length in 8 bytes, and then the header's brace.
    size = file.seek(0, os.SEEK_END)
    file.seek(9)
    if len(start) < 9:
        raise FormatError(f"{name} is {'cut short' if size else 'empty'}: it has only {size} bytes.")
    length = int.from_bytes(start[:8], "little")
    if start[8:] != b"{":
        raise FormatError(f"{name} {_FOREIGN}")
    if not 2 <= length <= min(size - 8, _LARGEST_HEADER):
        raise FormatError(f"{name} is cut short or damaged: it claims a header of {length:,} bytes, and has {size:,}.")
    entries = json.loads((b"{" + file.read(length - 1)).decode())
    text = entries.pop("__metadata__", {}).get("hri")
    if text is None:
        raise FormatError(f"{name} is a safetensors file, but it {_FOREIGN}")
    fields = json.loads(text)
    if checks.whole("format", fields["format"], 1) > FORMAT:
        raise FormatError(f"{name} has format {fields['format']}, newer than this release's {FORMAT}. Upgrade hri.")
    claimed = 8 + length + max((entry["data_offsets"][1] for entry in entries.values()), default=0)
    if claimed != size:
        problem = "cut short" if claimed > size else "damaged"
        raise FormatError(f"{name} is {problem}: it claims {claimed:,} bytes, and has {size:,}. Restore a copy.")
    for entry in entries.values():
        checks.one_of("a tensor's type", entry["dtype"], DTYPE_OF_NAME)
    return _Header(text, fields, entries, 8 + length)


def _verified(header: _Header, tensors: dict[str, Array], name: str) -> Record[Array]:
    checksum = Checksum(header.text[OPENING_SIZE:])
    for tensor_name, tensor in tensors.items():
        checksum.add(tensor_name, tensor)
    if not header.text.startswith(checksum.opening()):
        raise FormatError(f"{name} is damaged: its contents do not match its checksum. Restore a copy.")
    return Record(header.fields, tensors)


def _mapped(file: BinaryIO, header: _Header) -> dict[str, Array]:
    data = np.asarray(np.memmap(file, np.uint8, "r"))[header.data_start :]
    return {
        name: data[slice(*entry["data_offsets"])].view(DTYPE_OF_NAME[entry["dtype"]]).reshape(entry["shape"])
        for name, entry in header.entries.items()
    }


def _open(path: Path) -> BinaryIO:
    mode = os.stat(path).st_mode
    if not stat.S_ISREG(mode) and not stat.S_ISDIR(mode):
        raise FormatError(f"{os.fspath(path)} is not a regular file. Save the stream to one first.")
    return open(path, "rb")


def looks_like_ours(start: bytes) -> bool:
    """Whether a file that starts so is, or before some damage was, an hri file."""
    return start[8:9] == b"{" and b'"__metadata__":{"hri":' in start


def read(path: Path, build: Callable[[Record[Array]], Built], mmap: bool) -> Built:
    name = os.fspath(path)
    while True:
        with _open(path) as file, _as_damage(name):
            header = _read_header(file, name)
            if mmap:
                return build(Record(header.fields, _mapped(file, header)))
            size = os.fstat(file.fileno()).st_size
            check_fits(f"loading {name}", size, "Open it with mmap=True.")
            # The default reader maps the file and then copies it, which doubles the memory.
            with safetensors.safe_open(name, "np", backend="pread") as tensors:
                # It opens the path anew. If a save has replaced the file in between, the loop starts again.
                if os.path.samestat(os.fstat(file.fileno()), os.stat(path)):
                    arrays = {key: tensors.get_tensor(key) for key in header.entries}
                    return build(_verified(header, arrays, name))


def from_bytes(data: bytes, build: Callable[[Record[Array]], Built]) -> Built:
    with _as_damage("the pickle"):
        header = _read_header(io.BytesIO(data), "the pickle")
        return build(_verified(header, safetensors.numpy.load(data), "the pickle"))
