import datetime
import decimal
import enum
import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hri
from hri._input.batches import as_column
from hri._input.keys import CODERS
from tests import reference
from tests.reference import KNOWN, both_back_ends, snapshot

pytestmark = both_back_ends
AXIS = hri.Hashed(2**32, 2)


def spelled(key):
    ((kind, value),) = key.items()
    if kind == "combine":
        return hri.combine(*map(spelled, value))
    return {"bytes": bytes.fromhex, "date": datetime.date.fromisoformat}.get(kind, lambda same: same)(value)


def codes(keys, hasher="xxh3"):
    return as_column(keys).codes(CODERS[hasher])[:].tolist()


@pytest.mark.parametrize("hasher", ["xxh3", "murmur3"])
def test_codes_are_the_known_answers(hasher):
    keys, expected = [spelled(entry["key"]) for entry in KNOWN["codes"]], [entry[hasher] for entry in KNOWN["codes"]]
    assert [CODERS[hasher].code(key) for key in keys] == expected
    assert codes(keys * 2, hasher) == expected * 2
    for key, code in zip(keys, expected, strict=True):
        sketch = hri.Sketch(hri.Hashed(1024, hasher=hasher))
        sketch.add(key)
        assert sketch.decode(code) == sketch.decode([code])[0] == sketch.decode(key) == 1


@given(
    st.lists(st.from_regex(r"[-+]?0?[0-9]{0,21}", fullmatch=True) | st.text() | st.integers(-(2**65), 2**65).map(str))
)
def test_lists_and_arrow_columns_follow_the_rule_for_one_string(keys):
    def rule(key):
        number = key.isascii() and key.removeprefix("-").isdigit() and str(int(key)) == key
        return int(key) % 2**64 if number and -(2**63) <= int(key) < 2**64 else reference.code(key)

    assert codes(keys) == codes(pa.array(keys, pa.string())) == list(map(rule, keys))


def test_more_distinct_strings_than_are_interned_at_once():
    keys = [f"a rather long key {n % 70_000}" for n in range(150_000)]
    assert codes(keys) == codes(pa.array(keys)) == list(map(reference.code, keys))


@pytest.mark.parametrize("one", [1, np.int32(1), np.uint8(1), 1.0, np.float32(1), True, np.True_, "1", b"1"])
def test_every_spelling_of_one_is_one_key(one):
    expected = reference.positions(1, 2**32, 2)
    assert AXIS.positions(one).tolist() == AXIS.positions(np.array(one)).tolist() == expected
    assert AXIS.positions([one]).tolist() == AXIS.positions(np.array([one])).tolist() == [expected]


def test_no_trip_through_an_array_changes_a_key():
    assert codes(["7", 7, "007"]) == [7, 7, reference.code("007")]
    assert codes([2**53 + 1, 1.0]) == [2**53 + 1, 1]
    assert codes(["a\0", "a"]) == [reference.code("a\0"), reference.code("a")]
    assert codes([np.iinfo(np.int64).min, 2**64 - 1, 10**30]) == [2**63, 2**64 - 1, reference.code(str(10**30))]
    assert codes([("a",), "a"]) == [reference.code(("a",)), reference.code("a")]


def misaligned(strings):
    bounds, text = (pa.py_buffer(b"x" + buffer.to_pybytes())[1:] for buffer in strings.buffers()[1:])
    return pa.Array.from_buffers(strings.type, len(strings), [None, bounds, text])


WORDS, NUMBERS = ["b", "é", "b", "", "日本"], [3, -1, 2**53 + 1, 3, 0]
DAYS = [datetime.date(2013, 1, 31), datetime.date(1969, 7, 20)]
COLUMNS = [
    (WORDS, np.array(WORDS)),
    (WORDS, np.array(WORDS, object)),
    (WORDS, pd.Series(WORDS, index=[4, 2, 0, 1, 3])),
    (WORDS, pd.Series(WORDS, dtype="category")),
    (WORDS, pd.Series(WORDS, dtype="string[python]")),
    (WORDS, pd.Index(WORDS)),
    (WORDS, pd.Categorical(WORDS, categories=[1.5, *set(WORDS)])),
    (WORDS, pl.Series(WORDS)),
    (WORDS, pl.Series(WORDS, dtype=pl.Categorical)),
    (WORDS, pa.array(["x", *WORDS])[1:]),
    (WORDS, pa.array(WORDS, pa.large_string())),
    (WORDS, misaligned(pa.array(WORDS))),
    (WORDS, pa.chunked_array([WORDS[:2], [], WORDS[2:]], pa.string())),
    (WORDS, pa.array(["x", *WORDS]).dictionary_encode()[1:]),
    (WORDS, pa.chunked_array([pa.array(part).dictionary_encode() for part in (WORDS[:2], WORDS[2:])])),
    (NUMBERS, np.array(NUMBERS, ">i8")),
    (NUMBERS, np.repeat(NUMBERS, 2)[::2]),
    (NUMBERS, np.ma.array(NUMBERS)),
    (NUMBERS, pd.Series(NUMBERS, dtype="Int64")),
    (NUMBERS, pd.Series(NUMBERS, dtype="int64[pyarrow]")),
    (NUMBERS, pd.Series(NUMBERS, dtype="category")),
    (NUMBERS, pl.Series(NUMBERS)),
    (NUMBERS, pa.array(NUMBERS)),
    ([-2, 5], np.array([-2, 5], np.int8)),
    ([-2, 5], np.array([-2.0, 5.0], np.float32)),
    ([3, 1, -1], range(3, -2, -2)),
    ([("a", 1)], pd.MultiIndex.from_tuples([("a", 1)])),
    *(
        (["2013-01-31", "1969-07-20"], days)
        for days in (
            DAYS,
            np.array(DAYS, "datetime64[ns]"),
            pd.Series(pd.to_datetime(DAYS)),
            list(pd.to_datetime(DAYS)),
            pl.Series(DAYS),
            pa.array(DAYS),
        )
    ),
]


@pytest.mark.parametrize(("values", "column"), COLUMNS)
def test_a_column_gives_its_values_in_order(values, column):
    expected = list(map(reference.code, values))
    assert codes(column) == expected
    sketch = hri.Sketch(hri.Exact())
    sketch.add(column)
    assert codes(sketch.axes[0].labels) == list(dict.fromkeys(expected))


GAPS = [
    ["a", "b", "c", None],
    [1, 2, 3, float("nan")],
    ["a", "b", "c", pd.NA],
    [1, 2, 3, pd.NaT],
    [1, 2, 3, ("a", None)],
    np.array([1, 2, 3, np.nan]),
    np.array(["2013-01-01"] * 3 + ["NaT"], "datetime64[D]"),
    np.ma.array([1, 2, 3, 4], mask=[0, 0, 0, 1]),
    pd.Series(["a", "b", "c", None], index=[9, 8, 7, 6]),
    pd.Series(["a", "b", "c", None], dtype="category"),
    pd.Series([2**53 + 1, 2, 3, None], dtype="Int64"),
    pd.Series([True, False, True, None], dtype="boolean"),
    pl.Series(["a", "b", "c", None]),
    pl.Series([2**53 + 1, 2, 3, None]),
    pa.array([2**53 + 1, 2, 3, None]),
    pa.array(["a", "b", "c", None]),
    pa.array(["a", "b", "c", None]).dictionary_encode(),
    pa.array(["a", "b", "c", None]).dictionary_encode(null_encoding="encode"),
]


@pytest.mark.parametrize("column", GAPS)
def test_a_missing_key_is_refused_by_axis_and_row_or_skipped(column):
    sketch = hri.Sketch(hri.Exact(name="who"), 8)
    before = snapshot(sketch)
    with pytest.raises(ValueError, match=r"axis 0 \('who'\), row 3: .* missing"):
        sketch.add(column, "x")
    assert snapshot(sketch) == before
    assert sketch.add_table({"who": column, "what": list("wxyz")}, columns=["who", "what"], missing="skip") == 1
    assert sketch.total == 3


@pytest.mark.parametrize(
    ("key", "reason"),
    [
        (1.5, "not a whole number"),
        (float("inf"), "not a whole number"),
        (2.0**53, "lost digits"),
        (np.float32(2**24), "lost digits"),
        (datetime.datetime(2013, 1, 31, 12), "time of day"),
        (datetime.datetime(2013, 1, 31, tzinfo=datetime.timezone.utc), "time zone"),
        (pd.Timestamp("2013-01-31 00:00:00.000000001"), "time of day"),
        (np.datetime64("2013-01-31T00:00:01"), "time of day"),
        (np.timedelta64(3, "ns"), "is not a key"),
        (decimal.Decimal(1), "is not a key"),
        (1j, "is not a key"),
    ],
)
def test_a_value_with_no_one_spelling_is_refused_in_every_container(key, reason):
    for keys in (key, [key], np.array([key]), pd.Series([key]), hri.combine([key], 1)):
        with pytest.raises((TypeError, ValueError), match=reason):
            hri.Sketch(8).add(keys)


def test_a_tuple_as_a_whole_argument_is_refused():
    keys, weights = zip(*[("a", 1), ("b", 2)], strict=True)
    with pytest.raises(TypeError, match=r"list\(.*combine\("):
        hri.Sketch(8).add(keys, weight=weights)


def test_combining_batches_iterators_and_tuples_agrees():
    words = ["new", "york", "new", "york", "city"]
    expected = [reference.code(pair) for pair in itertools.pairwise(words)]
    assert codes(hri.combine(words[:-1], np.array(words[1:]))) == expected
    assert codes(hri.combine(iter(words[:-1]), words[1:])) == expected
    assert codes(list(hri.combine(words[:-1], words[1:]))) == expected
    assert codes(hri.combine(hri.combine(["a"], "b"), 3)) == [reference.code((("a", "b"), 3))]
    with pytest.raises(ValueError, match="part 0 has 5, part 1 has 4"):
        hri.combine(words, words[1:])


def test_keys_that_come_back_are_the_same_keys():
    class Colour(str, enum.Enum):
        RED = "red"

    keys = [("a", (1, b"\xff")), np.int8(3), "\ud83d\ude00", "\U0001f600", Colour.RED, DAYS[0], 10**30, 7.0]
    sketch = hri.Sketch(hri.Exact(), 64, track=20)
    sketch.add(keys, "x", weight=range(1, 9))
    sketch = pickle.loads(pickle.dumps(sketch))
    assert [sketch.decode(label, "x") for label in sketch.axes[0].labels] == list(range(1, 9))
    assert [sketch.decode(*key) for key, _ in sketch.top()] == list(range(8, 0, -1))
    assert sketch.similar(sketch.similar(3)[0][0], k=1)[0][1] == pytest.approx(1)
    assert pickle.loads(pickle.dumps(hri.combine("a", 1))) == hri.combine("a", 1)
