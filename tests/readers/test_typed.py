"""JSON and Parquet, whose values have types."""

import gzip
import json
import uuid
from datetime import date, datetime, timezone
from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hri._readers import InputError, Report
from tests.readers.support import assert_all_ways_agree, read

RECORDS = [{"k": " é", "w": 1.234}, {"w": 2, "k": 7}, {"k": 7.0, "w": "3"}, {"k": None, "w": 4}, {"k": True}]
LAYOUTS = {
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "array": json.dumps(RECORDS),
    "indented array": json.dumps(RECORDS, indent=2),
    "indented records": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
}


@pytest.fixture
def parquet(tmp_path):
    def parquet(keys, weights=None):
        path = tmp_path / "t.parquet"
        pq.write_table(pa.table({"k": keys, "w": weights or [1] * len(keys)}), path, row_group_size=2)
        return path

    return parquet


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("decimal", [None, ","])
def test_json_gives_the_keys_of_its_csv_twin(save, layout, decimal):
    rows, report = assert_all_ways_agree(save(LAYOUTS[layout]), 3, 3, decimal=decimal)
    assert rows == [("é", 1.234), ("7", 2), ("7", 3)]
    assert (report.rows, report.skipped) == (5, 2)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ('{"k": 1.5, "w": 1}', "not a whole number"),
        ('{"k": 1e17, "w": 1}', "lost digits"),
        ('{"k": [1], "w": 1}', "cannot be a key"),
        ('{"k": 1, "w": {}}', "nested"),
        ('{"k": 1, "w": Infinity}', "not a number"),
        ('{"k": 1, "k": 2}', "more than once"),
        ('{"k": 1, "w"', "not valid JSON"),
        ("5", "not a record"),
    ],
)
@pytest.mark.parametrize("layout", ["{}\n{}\n", "[{},\n{}]"])
def test_a_bad_record_is_named_by_its_line(save, layout, second, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        read(save(layout.format('{"k": 1, "w": 1}', second)))


def test_a_truncated_array_is_refused(save):
    for size in range(3, len(LAYOUTS["array"])):
        with pytest.raises(InputError):
            read(save(LAYOUTS["array"][:size]))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (pa.array([2**64 - 1, None], pa.uint64()), str(2**64 - 1)),
        (pa.array([7.0, float("nan")]), "7"),
        (pa.array([Decimal("7.00"), None]), "7"),
        (pa.array([True, None]), "1"),
        (pa.array([date(2013, 1, 31), None]), "2013-01-31"),
        (pa.array([datetime(2013, 1, 31), None], pa.timestamp("ns")), "2013-01-31"),
        (pa.array([" e\u0301", None]).dictionary_encode(), "é"),
        (pa.array([b"a", None]), "a"),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_parquet_gives_the_keys_of_its_csv_twin(parquet, keys, expected):
    assert read(parquet(keys)) == [(expected, 1)]


@pytest.mark.parametrize(
    "keys",
    [
        [1.5],
        pa.array([2.0**24], pa.float32()),
        [datetime(2013, 1, 31, 5)],
        [datetime(2013, 1, 31, tzinfo=timezone.utc)],
        pa.array([1], pa.timestamp("ns")),
        [[1]],
        [b"\xff"],
    ],
)
def test_a_parquet_value_that_is_no_key_is_refused(parquet, keys):
    with pytest.raises(InputError, match=r"row 1: .*as text"):
        read(parquet(keys))


def test_row_groups_read_as_one_pass_does(parquet, save):
    path = parquet(list("abcde"), [1.234, 2.0**60, None, 4.0, 5.0])
    rows, report = assert_all_ways_agree(path, 99, 3, decimal=",")
    assert rows == [("a", 1.234), ("b", 2**60), ("d", 4), ("e", 5)]
    assert report == Report(rows=5, skipped=1, first_skipped=("w", f"{path}, row 3"))
    assert read(save(gzip.compress(path.read_bytes()))) == rows


def test_a_truncated_parquet_file_is_refused(parquet, save):
    with pytest.raises(InputError, match="damaged"):
        read(save(parquet(["a"]).read_bytes()[:-9]))


def test_uuids_are_keys_as_their_usual_text(parquet, tmp_path):
    ids = [uuid.UUID(int=7), None, uuid.UUID(int=2**128 - 1), uuid.UUID(int=3**80), None, None, uuid.UUID(int=0)]
    expected = [(str(each), 1) for each in ids if each is not None]
    path = parquet(pa.array([each and each.bytes for each in ids], pa.uuid()))
    assert assert_all_ways_agree(path, 99, 3)[0] == expected
    # DuckDB marks them in Parquet's own schema alone.
    texts, other = pa.table({"k": [each and str(each) for each in ids]}), tmp_path / "other.parquet"
    with duckdb.connect() as engine:
        engine.from_arrow(texts).project("k::uuid as k, 1 as w").write_parquet(str(other))
    assert read(other) == expected


def test_extension_types_of_single_values_give_those_values(parquet):
    assert read(parquet(pa.array([2, 0, None], pa.int8()).cast(pa.bool8()))) == [("1", 1), ("0", 1)]
    if hasattr(pa, "json_"):
        assert read(parquet(pa.array(['{"a": 1}', None], pa.json_()))) == [('{"a": 1}', 1)]


def test_an_extension_type_of_unknown_meaning_is_refused(parquet):
    with pytest.raises(InputError, match=r"arrow\.opaque.*as text"):
        read(parquet(pa.array([1]).cast(pa.opaque(pa.int64(), "money", "bank"))))
