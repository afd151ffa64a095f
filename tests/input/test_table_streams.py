"""add_table on tables that come a piece at a time."""

import io

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

import hri
from hri._input import tables

ROWS = {"ip": [f"é{n % 7}" for n in range(50)], "url": [n % 3 for n in range(50)], "size": list(range(50))}
STREAMS = {
    "DuckDB": lambda table: duckdb.from_arrow(table),
    "lazy frame": lambda table: pl.from_arrow(table).lazy(),
    "reader": lambda table: table.to_reader(9),
    "dataset": lambda table: pyarrow.dataset.dataset(table.to_batches(9)),
    "scanner": lambda table: pyarrow.dataset.dataset(table).scanner(batch_size=9),
    "pandas chunks": lambda table: pd.read_csv(io.StringIO(table.to_pandas().to_csv()), chunksize=9),
    "dicts": lambda table: iter(table.to_pylist()),
    "a list of dicts": lambda table: table.to_pylist(),
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_A_PIECE", 9)
    monkeypatch.setattr(tables, "_DICTS_A_PIECE", 9)


@pytest.mark.parametrize("stream", STREAMS.values(), ids=STREAMS)
def test_a_stream_gives_what_its_rows_give(stream):
    found, expected = (hri.Sketch(hri.Hashed(256, name="ip+url")) for _ in range(2))
    assert found.add_table(stream(pa.table(ROWS)), "size") == 0
    expected.add(list(zip(ROWS["ip"], ROWS["url"], strict=True)), weight=ROWS["size"])
    assert np.array_equal(found.state, expected.state)


@pytest.mark.parametrize("stream", STREAMS.values(), ids=STREAMS)
def test_a_missing_key_is_named_by_its_row_in_the_whole_stream_or_skipped(stream):
    table = pa.table({**ROWS, "ip": [*ROWS["ip"][:40], None, *ROWS["ip"][41:]]})
    refused, skipping = (hri.Sketch(hri.Hashed(256, name="ip")) for _ in range(2))
    with pytest.raises(ValueError, match="row 40"):
        refused.add_table(stream(table))
    assert skipping.add_table(stream(table), missing="skip") == 1 and skipping.total == 49


@pytest.mark.parametrize("stream", STREAMS.values(), ids=STREAMS)
def test_a_lacking_column_is_named(stream):
    with pytest.raises((KeyError, ValueError), match="host"):
        hri.Sketch(hri.Hashed(256, name="host")).add_table(stream(pa.table(ROWS)))


def test_a_filtered_dataset_keeps_its_filter():
    dataset = pyarrow.dataset.dataset(pa.table(ROWS)).filter(pyarrow.dataset.field("size") < 10)
    sketch = hri.Sketch(hri.Hashed(256, name="ip"))
    sketch.add_table(dataset)
    assert sketch.total == 10


def test_chunks_whose_small_dictionaries_cannot_be_joined():
    indices = pa.array(range(100), pa.int8())
    chunks = [pa.DictionaryArray.from_arrays(indices, [f"{half}{n}" for n in range(100)]) for half in "ab"]
    sketch = hri.Sketch(hri.Exact(name="k"))
    sketch.add_table(pa.table({"k": pa.chunked_array(chunks)}))
    assert sketch.total == 200 and sketch.estimate(["a99", "b0"]).tolist() == [1, 1]


def test_a_long_stream_of_dicts_that_lack_a_field_is_told_so():
    def rows():
        yield from ({"url": "home"} for _ in range(50_000))
        yield {"page": "home"}

    sketch = hri.Sketch(hri.Hashed(64, name="page"))
    with pytest.raises(KeyError, match=r"no row has the field 'page'. The first has 'url'"):
        sketch.add_table(rows())
    assert (sketch.add_table(rows(), missing="skip"), sketch.total) == (50_000, 1)
