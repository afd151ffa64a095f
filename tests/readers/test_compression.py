"""Archives that need more than the usual to unpack."""

import lzma
import struct
import zlib

import pytest

from hri._readers import InputError, compression
from tests.readers.support import read
from tests.readers.test_tables import CLEAN, ROWS, zstd


def zstd_with_window(bits):
    """A stream's header names the window that was asked for, however short the data."""
    packer = zstd.ZstdCompressor()
    packed = bytearray(packer.compress(CLEAN.encode()) + packer.flush())
    packed[5] = (bits - 10) << 3
    return bytes(packed)


def xz_with_window(bits):
    """The header is rewritten, since packing with such a dictionary takes ten times its size."""
    packed = bytearray(lzma.compress(CLEAN.encode(), preset=0))
    packed[16] = 2 * (bits - 12)
    packed[20:24] = struct.pack("<I", zlib.crc32(packed[12:20]))
    return bytes(packed)


@pytest.mark.parametrize("pack", [zstd_with_window, xz_with_window])
@pytest.mark.parametrize(("bits", "size"), [(28, "256 MiB"), (30, "1 GiB"), (31, "2 GiB")])
def test_a_large_window_is_read_or_refused_with_the_memory_that_it_needs(save, monkeypatch, pack, bits, size):
    path = save(pack(bits))
    monkeypatch.setattr(compression, "memory_limit", lambda: 2**bits * 3 // 4)
    with pytest.raises(InputError, match=f"needs up to {size} of memory.*where there is more memory"):
        read(path)
    monkeypatch.setattr(compression, "memory_limit", lambda: 2**bits)
    assert read(path) == ROWS


def test_a_zstd_file_that_needs_its_dictionary_is_not_called_damaged(save):
    words = zstd.train_dict([f"{CLEAN}{n},{n * n}".encode() for n in range(200)], 1024)
    packed = zstd.compress(CLEAN.encode(), zstd_dict=words)
    with pytest.raises(InputError, match=r"packed with a dictionary\. Unpack it first"):
        read(save(packed))
    assert read(save(zstd.decompress(packed, zstd_dict=words))) == ROWS
