"""An Arrow column gives the keys that its values do, however it is laid out."""

import collections
import subprocess
import sys
import uuid

import pandas as pd
import pyarrow as pa
import pytest

import hri

IDS = [uuid.UUID(int=7), uuid.UUID("f81d4fae-7dec-11d0-a765-00a0c91e6bf6")]


def counts_of(column):
    counter = hri.Counter(name="k")
    skipped = counter.add_table(pa.table({"k": column}), missing="skip")
    return dict(counter.most_common()), skipped


def expected_of(column):
    values = column.to_pylist()
    return collections.Counter(value for value in values if value is not None), values.count(None)


def through_a_stream(batch):
    """The batch as IPC leaves it, which is with no buffers if it is empty."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return pa.ipc.open_stream(sink.getvalue()).read_next_batch()


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.int64()], ids=str)
@pytest.mark.parametrize("index", [pa.int8(), pa.uint32()], ids=str)
@pytest.mark.parametrize("null_value", [False, True])
def test_dictionaries_in_any_chunks_give_the_counts_of_their_values(kind, index, null_value):
    def chunk(values, indices):
        values = pa.array([*values, None] if null_value else [*values, "9"]).cast(kind)
        return pa.DictionaryArray.from_arrays(pa.array(indices, index), values)

    first, second = chunk("12", [0, 1, 2, 0]), chunk("32", [2, 1, None, 0, 0])
    for chunks in ([first, second], [first[1:], first[4:], second[2:]], [first[4:]], [second[3:3], first[2:2]], []):
        column = pa.chunked_array(chunks, first.type)
        assert counts_of(column) == expected_of(column)


@pytest.mark.parametrize("values", [["a", "b", None], [1, 2, None], [True, False, True]])
@pytest.mark.parametrize("is_encoded", [False, True])
@pytest.mark.parametrize("missing", ["skip", "raise"])
def test_an_empty_slice_adds_nothing(values, is_encoded, missing):
    array = pa.array(values).dictionary_encode() if is_encoded else pa.array(values)
    whole = pa.record_batch({"k": array, "w": [1, 1, 1]})
    batches = [whole[:2], whole[3:], whole[1:1], through_a_stream(whole[2:2])]
    for table in (batches, pa.Table.from_batches(batches), pa.Table.from_batches(batches)[2:]):
        counter = hri.Counter(name="k")
        counter.add_table(table, "w", missing=missing)
        assert dict(counter.most_common()) == (dict.fromkeys(values[:2], 1) if len(table) else {})


def test_a_null_among_a_dictionarys_values_is_named_by_its_row():
    chunks = [pa.DictionaryArray.from_arrays(indices, ["a", None]) for indices in ([0, 0], [0, 1])]
    with pytest.raises(ValueError, match="row 3: None is a missing value"):
        hri.Sketch(64).add(pa.chunked_array(chunks))


def test_a_uuid_is_the_key_that_its_text_is(backend):
    texts = ["00000000-0000-0000-0000-000000000007", "f81d4fae-7dec-11d0-a765-00a0c91e6bf6"]
    sketch = hri.Sketch(1024, track=5)
    sketch.add(IDS)
    sketch.add(IDS[0])
    assert sketch.estimate(texts).tolist() == [2, 1] and sketch.top(k=1) == [(texts[0], 2)]
    column = pa.array([IDS[0].bytes, None, IDS[1].bytes], pa.uuid())
    assert counts_of(column) == (dict.fromkeys(texts, 1), 1)


def test_periods_do_not_pass_for_the_integers_that_store_them():
    months = pd.Series(pd.period_range("2013-01", periods=2, freq="M"))
    with pytest.raises(TypeError, match="to text"):
        counts_of(pa.array(months))
    assert counts_of(pa.array(months.astype(str))) == ({"2013-01": 1, "2013-02": 1}, 0)


def test_naming_a_counters_keys_does_not_copy_a_column_of_many_chunks():
    program = """
import hri, pyarrow as pa
chunks = [pa.array([f"key {number}" for number in range(start, start + 20_000)]) for start in (0, 10_000)]
column, pool = pa.chunked_array(chunks * 100), pa.default_memory_pool()
assert hri.Counter(column).items() == [(f"key {n}", 200 if 10_000 <= n < 20_000 else 100) for n in range(30_000)]
assert pool.max_memory() < column.nbytes / 10, pool.max_memory()
"""
    subprocess.run([sys.executable, "-c", program], check=True)
