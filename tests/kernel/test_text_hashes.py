"""Text gets the codes that the hashing packages give, through their C functions or without them."""

import ctypes
import subprocess
import sys

import mmh3
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
import xxhash

import hri
from hri._input import columns
from hri._kernel import hashes
from tests.reference import both_back_ends

TEXTS = ["", "a", "twelve bytes", "thirteen byte", "é" * 128, "日本😀" * 50, "x" * 2000, "-", "007", "naïve"]
PACKAGES = {"xxh3": xxhash.xxh3_64_intdigest, "murmur3": lambda data: mmh3.hash64(data, signed=False)[0]}


@pytest.fixture(params=["found", "not exported", "disagrees"])
def entry_points(request, monkeypatch):
    def no_library(path):
        raise OSError(path)

    if request.param == "not exported":
        monkeypatch.setattr(
            hashes.ctypes, "CDLL", lambda path, real=ctypes.CDLL: no_library(path) if path else real(path)
        )
    if request.param == "disagrees":
        for name in ("_xxh3_in_c", "_murmur3_in_c"):
            monkeypatch.setattr(hashes, name, lambda: (1, len))
    hashes.entry_point.cache_clear()
    yield request.param
    hashes.entry_point.cache_clear()


@both_back_ends
@pytest.mark.parametrize("hasher", PACKAGES)
@pytest.mark.parametrize("held", [2**19, 3])
def test_every_container_gives_the_packages_own_codes(entry_points, monkeypatch, hasher, held):
    monkeypatch.setattr(columns, "_MOST_CODES_HELD", held)
    axis = hri.Hashed(2**32, 2, hasher=hasher)
    expected = axis.positions([PACKAGES[hasher](text.encode()) for text in TEXTS] + [-17]).tolist()
    texts = [*TEXTS, "-17"]
    polars = pl.concat([pl.Series(["cut", *texts[:4]]), pl.Series(texts[4:])], rechunk=False)[1:]
    for keys in (texts, pa.chunked_array([texts[:5], texts[5:]]), polars, pl.Series([text.encode() for text in texts])):
        assert axis.positions(keys).tolist() == expected
    sketch = hri.Sketch(hri.Hashed(4096, hasher=hasher))
    sketch.add("日本\ud800")
    assert sketch.estimate(PACKAGES[hasher]("日本\ud800".encode("utf-8", "surrogatepass"))) == 1
    if entry_points != "found":
        assert hashes.entry_point(hashes.xxh3) == (hashes.NOT_FOUND, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="the packages are only known to export them there")
def test_the_c_functions_are_found():
    styles = [hashes.entry_point(function)[0] for function in (hashes.xxh3, hashes.murmur3)]
    assert styles == [hashes.XXH3_STYLE, hashes.MURMUR3_STYLE]


def test_a_polars_column_is_hashed_without_pyarrow():
    program = """
import sys; sys.modules["pyarrow"] = None
import hri, polars
from hri._input.batches import as_column
keys = polars.Series(["a", "a key that is not inline"])
sketch = hri.Sketch(hri.Exact(), track=2)
sketch.add(keys, weight=[1, 2])
assert type(as_column(keys)).__name__ == "PolarsStringColumn" and sketch.top() == [(keys[1], 2), ("a", 1)]
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@both_back_ends
def test_a_bad_key_late_in_a_long_list_is_found_before_anything_is_added(monkeypatch):
    monkeypatch.setattr(columns, "_MOST_CODES_HELD", 4)
    sketch = hri.Sketch(2**16)
    with pytest.raises(ValueError, match="row 9"):
        sketch.add([*"abcdefghi", None], weight=0.1)
    assert not np.any(sketch.state)
