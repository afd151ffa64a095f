import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import hri
from tests.reference import both_back_ends, index_matrix

pytestmark = both_back_ends
AXIS = hri.Hashed(32, 4, seed=3)
names = st.sampled_from(["a", "b", "7", 7, b"a", hri.combine("a", 1)])


@given(
    st.lists(st.lists(st.tuples(names, st.integers(-3, 3)), max_size=40), max_size=5),
    st.builds(
        hri.Hashed, st.sampled_from([8, 2**12]), st.sampled_from([2, 8]), scheme=st.sampled_from(["plain", "distinct"])
    ),
)
def test_a_row_is_the_one_way_sketch_of_its_features(rows, axis):
    projected = hri.project(iter(rows), axis)
    assert projected.shape == (len(rows), axis.length)
    for row, state in zip(rows, projected, strict=True):
        sketch = hri.Sketch(axis)
        sketch.add([key for key, _ in row], weight=[weight for _, weight in row])
        np.testing.assert_array_equal(state, sketch.state)


def test_lists_pairs_and_dicts_give_the_same_row():
    expected = [2, 1] @ index_matrix(AXIS, ["a", "b"])
    for row in (["a", "a", "b"], {"a": 2, "b": 1}, [("a", 2), ("b", 1)], ("a", "b", "a"), np.array(list("aab"))):
        np.testing.assert_array_equal(hri.project([row], AXIS), [expected])


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_text_columns_are_categories_and_numeric_ones_weights(make):
    table = {"colour": ["red", None, "blue"], "size": [1.5, 2.0, 0.0], "new": [True, False, True]}
    vectors = index_matrix(AXIS, [("colour", "red"), ("colour", "blue"), "size", "new"])
    expected = [[1, 0, 1.5, 1], [0, 0, 2, 0], [0, 1, 0, 1]] @ vectors
    np.testing.assert_array_equal(hri.project(make(table), AXIS), expected)
    np.testing.assert_array_equal(hri.project(pl.DataFrame(table).to_dicts(), AXIS), expected)


def test_a_categorical_column_of_numbers_holds_categories():
    table = pd.DataFrame({"zip": pd.Categorical([7, None, 9])})
    expected = [[1, 0], [0, 0], [0, 1]] @ index_matrix(AXIS, [("zip", 7), ("zip", 9)])
    np.testing.assert_array_equal(hri.project(table, AXIS), expected)


def test_a_matrixs_column_numbers_are_its_keys():
    matrix = np.random.default_rng(0).integers(-1, 2, (6, 50))
    expected = matrix @ index_matrix(AXIS, range(50))
    for rows in (matrix, scipy.sparse.csc_matrix(matrix), scipy.sparse.coo_array(matrix), matrix.tolist()):
        np.testing.assert_array_equal(hri.project(rows, AXIS, numbers="weights"), expected)
    wide = scipy.sparse.csr_matrix(([2.0], [2**40 - 1], [0, 0, 1]), shape=(2, 2**40))
    np.testing.assert_array_equal(hri.project(wide, AXIS), hri.project([[], [2**40 - 1] * 2], AXIS, numbers="keys"))


def test_rows_keep_their_order_across_blocks():
    rows = [[f"w{n % 7}"] * (n % 5) for n in range(60_000)]
    expected = index_matrix(AXIS, [f"w{n}" for n in range(7)])[np.arange(60_000) % 7] * (np.arange(60_000) % 5)[:, None]
    np.testing.assert_array_equal(hri.project(iter(rows), AXIS), expected)
    with pytest.raises(ValueError, match="row 60000, feature None"):
        hri.project([*rows, [None]], AXIS)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["a", "b"], "cd"], "row 1: a bare string"),
        ([{}, {"a": float("nan")}], "row 1, feature 'a'.*NaN"),
        ([{"a": {"b": 1}}], "row 0, feature 'a'.*not a number"),
        ([[1, 2]], "numbers='keys'"),
        ([[], None], "row 1 is None"),
        ([[("a", 1, 2)]], "hri.combine"),
        ([[("a", 1e308), ("a", 1e308)]], "row 0.*infinity"),
        ({"a": 1}, r"\[row\]"),
        (np.array([[0, 0], [0, np.inf]]), "row 1, feature 1"),
        (np.zeros(3), "two dimensions"),
        (pd.DataFrame({"x": [1, None]}), "row 1, column 'x'"),
    ],
)
def test_a_bad_row_is_refused_by_its_number_and_feature(rows, message):
    with pytest.raises((TypeError, ValueError, OverflowError), match=message):
        hri.project(rows, AXIS)


@pytest.mark.parametrize("make", [list, iter])
def test_a_dense_result_too_large_for_memory_is_refused(make):
    with pytest.raises(MemoryError, match="RandomIndexer"):
        hri.project(make([["a"]] * 1000), 2**32)


def test_importing_and_projecting_load_no_optional_package():
    program = "import hri, sys; hri.project([{'a': 'b'}], 8); print(*sorted(sys.modules))"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "sklearn", "pandas", "pyarrow", "dask", "tqdm", "multiprocessing"} & set(loaded)


@pytest.mark.parametrize("extra", ["sklearn", "dask"])
def test_a_missing_extra_is_named(extra):
    program = f"import sys; sys.modules[{extra!r}] = None; import hri.{extra}"
    assert (
        f"hashed-random-indexing[{extra}]"
        in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    )


def test_objects_count_as_they_would_in_a_dict_whatever_the_batch_or_the_index():
    rows = [["y", 1, datetime.date(2020, 1, 1)], ["n", "x", None], [np.nan, 2.5, "y"]]
    expected = hri.project([{n: v for n, v in enumerate(row) if v == v} for row in rows], AXIS)
    table = pd.DataFrame(rows, index=["type", "columns", "dtype"], dtype=object)
    for given_as in (table, table.to_numpy()):
        np.testing.assert_array_equal(hri.project(given_as, AXIS), expected)
        np.testing.assert_array_equal(hri.project(given_as[:1], AXIS), expected[:1])
    assert (np.diff(hri.project(np.array([["y", "n"], ["n", "y"]]), AXIS), axis=0) != 0).any()
    np.testing.assert_array_equal(hri.project(pd.Series([["a"]], index=["columns"]), AXIS), hri.project([["a"]], AXIS))
