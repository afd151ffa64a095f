"""A query or a stream of another engine is read once, from its start."""

import collections
import re

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

import hri
import hri.parallel
from hri._input import tables

KEYS = [f"k{n % 7}" for n in range(100)]
CONNECTIONS = []


def connection():
    """It is kept, since a relation of DuckDB 1.1 does not keep its own."""
    CONNECTIONS.append(duckdb.connect())
    return CONNECTIONS[-1]


SOURCES = {
    "lazy frame": lambda keys: pl.LazyFrame({"k": keys}),
    "relation": lambda keys: connection().from_arrow(pa.table({"k": keys})),
    "dataset": lambda keys: pyarrow.dataset.dataset(pa.table({"k": keys})),
    "scanner": lambda keys: pyarrow.dataset.dataset(pa.table({"k": keys})).scanner(),
    "reader": lambda keys: pa.table({"k": keys}).to_reader(9),
}
each_source = pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_A_PIECE", 9)


def exact(name="k"):
    return hri.Sketch(hri.Exact(name=name))


def assert_holds(sketch, keys):
    expected = collections.Counter(keys)
    assert sketch.estimate(list(expected)).tolist() == list(expected.values()) and sketch.total == len(keys)


@pytest.mark.parametrize("has_batches", [True, False])
def test_a_lazy_query_runs_once_so_that_its_order_does_not_matter(monkeypatch, has_batches):
    if not has_batches:
        monkeypatch.delattr(pl.LazyFrame, "collect_batches", raising=False)
    runs = []

    def shuffled(frame):
        runs.append(len(frame))
        return frame.sample(fraction=1, shuffle=True, seed=len(runs))

    sketch = exact()
    sketch.add_table(pl.LazyFrame({"k": range(500)}).map_batches(shuffled, slice_pushdown=False))
    assert runs == [500]
    assert_holds(sketch, range(500))


def test_a_relation_that_was_partly_read_gives_all_its_rows_each_time():
    relation, sketch = connection().sql("select range % 7 as k from range(10000)"), exact()
    if hasattr(type(relation), "fetchone"):  # From DuckDB 2 on, a relation keeps no place.
        relation.fetchone()
    sketch.add_table(relation)
    sketch.add_table(relation)
    assert_holds(sketch, [n % 7 for n in range(10000)] * 2)


@pytest.mark.parametrize(("name", "key"), [("k", 1), ("K", 2), ('a "b".c', 3), ("^k.*$", 4), ("*", 5)])
def test_an_engine_gives_the_column_of_exactly_that_name(name, key):
    relation = connection().sql('select 1 as k, 2 as "K", 3 as "a ""b"".c", 4 as "^k.*$", 5 as "*"')
    for source in (relation, pl.LazyFrame({"k": [1], "K": [2], 'a "b".c': [3], "^k.*$": [4], "*": [5]})):
        if isinstance(source, pl.LazyFrame) and key > 3:  # Polars itself takes these for patterns.
            continue
        sketch = exact(name)
        sketch.add_table(source)
        assert_holds(sketch, [key])


def test_a_name_that_a_relation_has_twice_is_refused():
    with pytest.raises(ValueError, match="2 columns named 'k'"):
        exact().add_table(connection().sql("select 1 as k, 2 as k"))


def test_a_relation_can_be_read_again_while_its_error_is_held():
    relation, sketch = connection().sql("select nullif(range % 7, 0) as k from range(1500000)"), exact()
    with pytest.raises(ValueError) as caught:
        sketch.add_table(relation)
    assert "missing='skip'" in str(caught.value)
    assert sketch.add_table(relation, missing="skip") == len(range(0, 1500000, 7))


def test_a_query_that_fails_does_not_pass_for_one_that_ended():
    with pytest.raises(pl.exceptions.InvalidOperationError):
        exact().add_table(pl.LazyFrame({"k": range(200)}).cast(pl.Int8))
    with pytest.raises((OSError, duckdb.Error), match="late"):
        exact().add_table(connection().sql("select if(range < 9000, 1, error('late')) as k from range(9999)"))


@each_source
def test_a_counter_and_a_list_of_sources_get_every_row(source):
    counter, sketch = hri.Counter(name="k"), exact()
    counter.add_table(source(KEYS))
    assert dict(counter.most_common()) == collections.Counter(KEYS)
    sketch.add_table([source(KEYS[:30]), source(KEYS[30:])])
    assert_holds(sketch, KEYS)


def test_the_parts_of_a_build_may_be_lazy_frames():
    parts = [pl.LazyFrame({"k": KEYS[:30]}), pl.LazyFrame({"k": KEYS[30:]})]
    assert_holds(hri.parallel.build(exact(), parts, workers=1), KEYS)


@each_source
def test_a_table_in_place_of_keys_is_refused_unread_with_advice_that_works(source):
    sketch, table = exact(), source(KEYS)
    calls = [sketch.add, sketch.estimate, hri.Counter().update, lambda weights: sketch.add("a", weight=weights)]
    for call in calls:
        with pytest.raises(TypeError, match=r"is a table.*add_table"):
            call(table)
    sketch.add_table(table)
    assert_holds(sketch, KEYS)


@each_source
def test_an_error_before_any_row_claims_none(source):
    with pytest.raises(ValueError) as caught:
        exact().add_table(source([None, *KEYS]))
    assert "went in" not in str(caught.value)


@pytest.mark.parametrize("make", [exact, lambda: hri.Counter(name="k")], ids=["sketch", "counter"])
@pytest.mark.parametrize(
    ("good", "sentence"),
    [
        (["a", "b", "c"], "The first 3 rows went in."),
        (["a"], "The first row went in."),
        (["a", None, "c"], "Of the first 3 rows, 2 went in."),
        ([None], ""),
    ],
)
def test_an_error_says_truly_how_many_rows_went_in(make, good, sentence):
    counts = make()
    with pytest.raises(ValueError) as caught:
        counts.add_table(iter([{"k": good}, {"k": ["d", 0.5]}]), missing="skip")
    assert re.search(r"format it as text\. ?(.*)", str(caught.value))[1] == sentence
    assert (counts.total() if isinstance(counts, hri.Counter) else counts.total) == len(list(filter(None, good)))
