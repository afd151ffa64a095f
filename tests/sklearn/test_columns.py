"""Categories, crosses and lists in cells, and columns that keep what they were in fitting."""

from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import scipy.sparse
import sklearn

import hri
from hri import combine
from hri.sklearn import RandomIndexer, RandomIndexingVectorizer

COLUMNS = {"zip": [10115, None, 7], "tags": [["a", "b"], [], ["b", None]], "hour": [1.5, 2.0, 2.0]}
TABLE = pd.DataFrame({"zip": ["10115", "SW1A"], "rooms": [2.0, 3.0]})


def records(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, pa.table, records, lambda c: pd.DataFrame(c).to_dict("records")]
)
def test_categories_lists_and_crosses_are_the_keys_that_the_docs_name(make):
    options = {"categorical": ["zip"], "crosses": [("tags", "hour"), ("zip", "hour", "tags")]}
    expected = []
    for zips, tags, hour, spelled in [([10115], "ab", 1.5, "1.5"), ([], "", 2, 2), ([7], "b", 2, 2)]:
        keys = [*(combine("zip", each) for each in zips), *(combine("tags", tag) for tag in tags)]
        keys += [combine("tags", tag, "hour", spelled) for tag in tags]
        keys += [combine("zip", each, "hour", spelled, "tags", tag) for each in zips for tag in tags]
        expected.append({**Counter(keys), "hour": hour})
    np.testing.assert_array_equal(hri.project(make(COLUMNS), 256, **options), hri.project(expected, 256))
    assert (RandomIndexer(**options).fit_transform(make(COLUMNS)) != RandomIndexer().transform(expected)).nnz == 0


def test_an_array_names_its_columns_by_number():
    found = hri.project(np.array([[5, 2.5]]), 64, categorical=[0], crosses=[(0, 1)])
    np.testing.assert_array_equal(found, hri.project([{combine(0, 5): 1, 1: 2.5, combine(0, 5, 1, "2.5"): 1}], 64))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"categorical": "zip"}, TypeError, "must be a list"),
        ({"categorical": ["zap"]}, ValueError, "'zap', and the columns are 'zip', 'rooms'"),
        ({"crosses": ("zip", "rooms")}, TypeError, "each cross must be a list"),
        ({"crosses": [("zip",)]}, ValueError, "two or more"),
    ],
)
def test_a_bad_list_of_columns_names_its_fix(options, error, message):
    with pytest.raises(error, match=message):
        hri.project(TABLE, 64, **options)


@pytest.mark.parametrize("fitted_on", [TABLE, TABLE.to_dict("records")])
def test_a_fitted_column_keeps_its_kind(fitted_on):
    indexer, later = RandomIndexer(64).fit(fitted_on), pd.DataFrame({"zip": [10115], "rooms": [2]})
    for rows in (later, later.astype(float), later.to_dict("records"), pl.DataFrame(later.to_dict("list"))):
        assert (indexer.transform(rows) != indexer.transform(TABLE[:1])).nnz == 0
    assert (indexer.partial_fit(later).transform(later) != indexer.transform(TABLE[:1])).nnz == 0


def test_a_column_of_numbers_stays_one_when_it_comes_as_text():
    indexer = RandomIndexer(64).fit(TABLE)
    assert (indexer.transform(TABLE.astype(str)) != indexer.transform(TABLE)).nnz == 0
    with pytest.raises(ValueError, match=r"row 1, column 'rooms': 'many' is not a number"):
        indexer.transform(TABLE.assign(rooms=["2", "many"]))


@pytest.mark.parametrize("table", [TABLE, pd.DataFrame({"a": [1.0, 0], "b": pd.Categorical([3, 4])}), TABLE[["rooms"]]])
def test_tables_and_arrays_stand_for_each_other_by_position(table):
    on_table = RandomIndexer(64).fit(table)
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        assert (on_table.transform(table.to_numpy()) != on_table.transform(table)).nnz == 0
    if "b" not in table:
        on_array = RandomIndexer(64).fit(table.to_numpy())
        with pytest.warns(UserWarning, match="was fitted without feature names"):
            assert (on_array.transform(table) != on_array.transform(table.to_numpy())).nnz == 0


def test_identifiers_that_are_taken_as_weights_are_warned_of_once():
    table = pd.DataFrame({"user_id": range(30), "shop": range(70_001, 70_031), "age": range(30), "paid": [1, 0] * 15})
    with pytest.warns(UserWarning, match=r"categorical=\['user_id', 'shop'\]") as caught:
        RandomIndexer().fit(table).partial_fit(table).transform(table)
    assert len(caught) == 1
    RandomIndexer(categorical=["user_id", "shop"]).fit(table)


def test_an_iterable_that_refills_one_row_gives_each_as_it_was():
    class Reader:
        def __iter__(self):
            row = []
            for word in "abc":
                row[:] = [word]
                yield row

    np.testing.assert_array_equal(hri.project(Reader(), 64), hri.project([["a"], ["b"], ["c"]], 64))


@pytest.mark.parametrize(
    ("table", "values"),
    [
        (pd.DataFrame({"k": pd.cut([1, 7], [0, 5, 9])}), ["(0, 5]", "(5, 9]"]),
        (pd.DataFrame({"k": pd.arrays.SparseArray(["x", None])}), ["x", None]),
        (pd.DataFrame({"k": pd.period_range("2026-01", periods=2, freq="M")}), ["2026-01", "2026-02"]),
        (pa.table({"k": pc.run_end_encode(pa.array(["x", "x"]))}), ["x", "x"]),
        (pa.table({"k": pc.run_end_encode(pa.array([2, 2]))}), [2, 2]),
        (pa.table({"k": pa.array([b"ab", None], pa.binary(2))}), [b"ab", None]),
        (pl.DataFrame({"k": ["x", "y"]}, {"k": pl.Enum(["x", "y"])}), ["x", "y"]),
    ],
)
def test_a_column_is_known_by_its_type_and_not_by_that_types_name(table, values):
    np.testing.assert_array_equal(hri.project(table, 64), hri.project([{"k": value} for value in values], 64))


def test_arrays_with_narrow_integers_reach_the_kernel_in_its_own_types():
    block = hri._features.blocks.FeatureBlock(np.arange(2), np.arange(2), np.ones(1, int), np.array([2], np.int32))
    assert block.summed().ends.tolist() == [2]


@pytest.mark.skipif("sparse_interface" not in sklearn.get_config(), reason="this scikit-learn has no such setting")
def test_the_sparse_interface_is_obeyed():
    with sklearn.config_context(sparse_interface="sparray"):
        assert type(RandomIndexingVectorizer().transform(["a"])) is scipy.sparse.csr_array
    assert type(RandomIndexer().transform([["a"]])) is scipy.sparse.csr_matrix


def test_a_float32_category_is_the_same_in_every_container():
    table = pd.DataFrame({"f": np.float32([0.1, 0.7]), "c": ["a", "b"]})
    forms = (table, table.to_dict("records"), pa.table(table))
    assert len({hri.project(form, 64, categorical=["f"]).tobytes() for form in forms}) == 1
