"""gzip, bzip2, xz and Zstandard, known by content."""

import re
import sys
import zlib
from collections.abc import Iterator
from importlib import import_module
from typing import Protocol

from hri._readers.report import Unreadable

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_MODULES = {
    "bzip2": "bz2",
    "xz": "lzma",
    "zstd": "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd",
}
_PIECE = 1 << 18


class _Unpacker(Protocol):
    @property
    def eof(self) -> bool: ...

    @property
    def unused_data(self) -> bytes: ...

    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


def compression_of(head: bytes) -> str | None:
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head)), None)


def unpack(pieces: Iterator[bytes], kind: str) -> Iterator[bytes]:
    """Unpack one archive or several end to end, in pieces of bounded size.

    BZ2File and LZMAFile would take a damaged later archive for padding, and stop without a word.
    """
    unpacker = None
    for data in pieces:
        while True:
            if unpacker is None:
                data = data.lstrip(b"\0")  # Zeros may pad the end of an archive.
                if not data:
                    break
                unpacker, errors = _start(kind)
            try:
                piece = unpacker.decompress(data, _PIECE)
            except errors as error:
                raise Unreadable(f"the {kind} data is damaged ({error}). Get a new copy of it.") from None
            yield piece
            if unpacker.eof:
                data, unpacker = unpacker.unused_data, None
                continue
            # zlib hands back the input that it has not used. The others keep it, and give more when called again.
            data = getattr(unpacker, "unconsumed_tail", b"")
            if not data and not piece:
                break
    if unpacker is not None:
        raise Unreadable(f"the {kind} data ends early: the file is truncated. Get a new copy of it.")


def _start(kind: str) -> tuple[_Unpacker, type[Exception]]:
    if kind == "gzip":
        return zlib.decompressobj(wbits=31), zlib.error
    try:
        module = import_module(_MODULES[kind])
    except ImportError:
        raise Unreadable(f"this Python was built without {kind} support. Unpack the file first.") from None
    if kind == "bzip2":
        return module.BZ2Decompressor(), OSError
    if kind == "zstd":
        return module.ZstdDecompressor(), module.ZstdError
    return module.LZMADecompressor(), module.LZMAError
