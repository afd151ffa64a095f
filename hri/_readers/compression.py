"""Compressed data, which is known by its content, and unpacked in pieces of bounded size."""

import re
import sys
import zlib
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from hri._readers.report import InputError
from hri._util.memory import memory_limit, size_text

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
_UNPACKED_PIECE = 1 << 18
_HEADER = 1 << 11  # So many bytes of an archive say how large its window is.
_BESIDE_AN_XZ_WINDOW = 1 << 20
# The libraries tell these faults from damage only by their words.
_OVER_THE_LIMIT = re.compile("too much memory|memory usage limit", re.IGNORECASE)
_NOT_GRANTED = "not enough memory"
_NEEDS_A_DICTIONARY = "Dictionary mismatch"


def compression_of(head: bytes) -> str | None:
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head)), None)


def unpack(pieces: Iterator[bytes], kind: str) -> Iterator[bytes]:
    """Unpack one archive or several end to end.

    BZ2File and LZMAFile would take a damaged later archive for padding, and stop without a word.
    """
    unpacker = None
    for data in pieces:
        while True:
            if unpacker is None:
                data = data.lstrip(b"\0")  # Zeros may pad the end of an archive.
                if not data:
                    break
                (unpacker, errors), header = _start(kind, memory_limit()), b""
            header += data[: _HEADER - len(header)]
            try:
                piece = unpacker.decompress(data, _UNPACKED_PIECE)
            except (errors, MemoryError) as error:
                raise _explained(error, kind, header) from None
            yield piece
            if unpacker.eof:
                data, unpacker = unpacker.unused_data, None
                continue
            # zlib hands back the input that it has not used. The others keep it, and give more when called again.
            data = getattr(unpacker, "unconsumed_tail", b"")
            if not data and not piece:
                break
    if unpacker is not None:
        raise InputError(f"the {kind} data ends early: the file is truncated. Get a new copy of it.")


def _start(kind: str, window: int) -> tuple[Any, type[Exception]]:
    """A new decompressor that may keep a `window` of so many bytes, and the type of its errors."""
    if kind == "gzip":
        return zlib.decompressobj(wbits=31), zlib.error
    try:
        module = import_module(_MODULES[kind])
    except ImportError:
        raise InputError(f"this Python was built without {kind} support. Unpack the file first.") from None
    if kind == "bzip2":
        return module.BZ2Decompressor(), OSError
    if kind == "zstd":
        limit = module.DecompressionParameter.window_log_max
        least, most = limit.bounds()
        bits = min(max(least, window.bit_length() - 1), most)
        return module.ZstdDecompressor(options={limit: bits}), module.ZstdError
    return module.LZMADecompressor(memlimit=window + _BESIDE_AN_XZ_WINDOW), module.LZMAError


def _explained(error: Exception, kind: str, header: bytes) -> InputError:
    """Why unpacking failed. A sound archive may need more than it can be given here."""
    is_short_of_memory = isinstance(error, MemoryError) or _NOT_GRANTED in str(error)
    if kind in ("xz", "zstd") and (is_short_of_memory or _OVER_THE_LIMIT.search(str(error))):
        window = _window_of(kind, header)
        needed = f"up to {size_text(window)} of memory, which is more" if window else "a larger window"
        return InputError(
            f"unpacking the {kind} data needs {needed} than this process can have.",
            f"Unpack it where there is more memory, or pack it again with {kind}'s default settings.",
        )
    if isinstance(error, MemoryError):
        raise error
    if _NEEDS_A_DICTIONARY in str(error):
        return InputError("the zstd data was packed with a dictionary.", "Unpack it first, with zstd -d -D DICTIONARY.")
    return InputError(f"the {kind} data is damaged ({error}). Get a new copy of it.")


def _window_of(kind: str, header: bytes) -> int | None:
    """The least power of two that the library takes as a limit for this archive, if there is one."""
    for window in (2**bits for bits in range(20, 33)):
        unpacker, errors = _start(kind, window)
        try:
            unpacker.decompress(header, 1)
        except (errors, MemoryError) as error:
            if _OVER_THE_LIMIT.search(str(error)):
                continue
        return window
    return None
