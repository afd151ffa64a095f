"""Bytes, file objects, URLs and compression."""

import gzip
import io
import os
import sys
import tracemalloc
import zlib

import numpy as np
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

import hri
from hri._storage.compress import MARK, packed, unpacked
from hri._storage.format import Record
from tests.storage.specimens import FORMAT_2
from tests.storage.test_format import rewritten

each_form = pytest.mark.parametrize("compress", [False, True])


class Trickle(io.RawIOBase):
    """It cannot seek, and moves a few bytes at a time, as a socket may."""

    def __init__(self):
        self.data = bytearray()

    def write(self, data):
        self.data += data[:700]
        return len(data[:700])

    def read(self, size):
        piece, self.data = self.data[: min(size, 700)], self.data[min(size, 700) :]
        return bytes(piece)


@each_form
@pytest.mark.parametrize("name", FORMAT_2)
def test_every_kind_travels_as_the_bytes_of_its_file(tmp_path, name, compress):
    made, stream, url = FORMAT_2[name](), Trickle(), f"memory://{name}.hri"
    for place in (tmp_path / "a.hri", stream, url, f"file://{tmp_path}/b.hri"):
        made.save(place, compress=compress)
    data = made.to_bytes(compress)
    assert data == (tmp_path / "a.hri").read_bytes() == stream.data == (tmp_path / "b.hri").read_bytes()
    opened = [hri.from_bytes(data), hri.from_bytes(memoryview(data)), hri.load(stream), hri.load(url)]
    for each in [*opened, hri.load(tmp_path / "a.hri")]:
        assert each == made and each.to_bytes(compress) == data
        if hasattr(each, "empty_like"):
            each += made  # It can be changed.


@given(
    dtype=st.sampled_from(["float64", "float32", "int64", "int32", "int16"]),
    values=st.lists(st.sampled_from([1, -128, 128, 2**15, -(2**31), 2**31, 2**53 + 1, 0.5]), max_size=3),
    share=st.sampled_from([0.001, 0.2, 1]),
)
def test_packing_loses_nothing(dtype, values, share):
    rng, cells = np.random.default_rng(0), np.zeros((3, 70_000), dtype)
    for row, value in enumerate(values):
        with np.errstate(invalid="ignore"):
            cells[row] = np.array(value).astype(dtype) * (rng.random(70_000) < share)
    back = unpacked(packed(Record({}, {"state": cells[:, :-1]}))).tensors["state"]
    assert back.dtype == dtype and np.array_equal(back, cells[:, :-1])


def test_compression_shrinks_sparse_and_full_sketches():
    sketch = hri.Sketch(2**20)
    sketch.add(range(100))
    assert len(sketch.to_bytes(compress=True)) < 5000
    sketch.add(np.random.default_rng(0).zipf(1.1, 10**6))
    assert len(sketch.to_bytes(compress=True)) < sketch.nbytes / 4


def test_any_cut_or_change_of_compressed_bytes_is_refused():
    data = FORMAT_2["timeline"]().to_bytes(compress=True)
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(hri.FormatError):
                hri.from_bytes(damaged)


@each_form
def test_a_stream_that_is_cut_or_runs_on_is_refused(compress):
    data = FORMAT_2["sketch"]().to_bytes(compress)
    for damaged in (b"", data[:20], data[:-1], data + b"x"):
        with pytest.raises(hri.FormatError):
            hri.load(io.BytesIO(damaged))


@pytest.mark.parametrize("claim", [1000, 2**50])
def test_a_bomb_is_refused_before_it_is_inflated(claim):
    body = MARK + claim.to_bytes(8, "little") + zlib.compress(bytes(50_000_000), 1)
    tracemalloc.start()
    with pytest.raises(hri.FormatError, match=f"does not inflate to the {claim:,} bytes"):
        hri.from_bytes(body + xxhash.xxh3_64_digest(body))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_000_000


def test_a_packed_tensor_that_would_not_fit_in_memory_is_refused(tmp_path):
    hri.Sketch(1024).save(tmp_path / "a.hri", compress=True)
    (tmp_path / "a.hri").write_bytes(zlib.decompress((tmp_path / "a.hri").read_bytes()[16:-8]))
    assert hri.load(tmp_path / "a.hri") == hri.Sketch(1024)
    with pytest.raises(MemoryError, match="unpacking"):
        hri.load(rewritten(tmp_path / "a.hri", lambda fields, _: fields["packed"]["state"].update(shape=[2**50])))


def test_a_mix_up_names_its_fix(tmp_path, monkeypatch):
    sketch = hri.Sketch(8)
    with pytest.raises(TypeError, match=r"hri\.from_bytes"):
        hri.load(sketch.to_bytes())
    with pytest.raises(TypeError, match=r"hri\.load"):
        hri.from_bytes("a.hri")
    with open(os.devnull, "w") as text, pytest.raises(TypeError, match="'wb'"):
        sketch.save(text)
    with pytest.raises(ValueError, match="mmap"):
        hri.load(io.BytesIO(sketch.to_bytes()), mmap=True)
    with pytest.raises(hri.FormatError, match="gzip"):
        hri.from_bytes(gzip.compress(sketch.to_bytes()))
    monkeypatch.setitem(sys.modules, "fsspec.core", None)
    for call in (hri.load, sketch.save):
        with pytest.raises(ImportError, match=r"\[fsspec\]"):
            call("memory://a.hri")
