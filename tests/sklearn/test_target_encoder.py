"""`HashedTargetEncoder`, beside scikit-learn's `TargetEncoder` and exact counts."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit, cross_val_predict
from sklearn.preprocessing import TargetEncoder
from sklearn.utils import estimator_checks

from hri.sklearn import HashedTargetEncoder

_rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"shop": _rng.choice(["a", "b", "c", None], 600), "item": _rng.zipf(1.5, 600) % 200})
SCORES = _rng.normal(size=600) + TABLE["item"].to_numpy() % 3
TARGETS = {"binary": np.where(SCORES > 1, "yes", "no"), "multiclass": np.digitize(SCORES, [0, 2]), "continuous": SCORES}
UNSEEN = pd.concat([TABLE, pd.DataFrame({"shop": ["z"], "item": [999]})], ignore_index=True)


@pytest.mark.parametrize("smooth", [0, 7.5, "auto"])
@pytest.mark.parametrize("kind", TARGETS)
def test_means_are_those_of_scikit_learn(backend, kind, smooth):
    ours, theirs = (make(smooth=smooth).fit(TABLE, TARGETS[kind]) for make in (HashedTargetEncoder, TargetEncoder))
    rows, expected = ours.transform(UNSEEN), theirs.transform(UNSEEN)
    np.testing.assert_allclose(rows[:, :-2], expected, atol=1e-9)
    assert rows[:, -1].tolist() == [*TABLE["item"].map(TABLE["item"].value_counts()), 0]
    assert ours.get_feature_names_out().tolist() == [*theirs.get_feature_names_out(), "shop_count", "item_count"]
    assert ours.target_type_ == kind and np.array_equal(ours.classes_, theirs.classes_)
    np.testing.assert_allclose(ours.target_mean_, theirs.target_mean_)


@pytest.mark.parametrize("kind", TARGETS)
def test_each_fold_is_encoded_by_the_others_and_counts_leave_out_only_the_row(kind):
    y, encoder = TARGETS[kind], HashedTargetEncoder(shuffle=False)
    rows = encoder.fit_transform(TABLE, y)
    for others, fold in KFold().split(TABLE):
        expected = TargetEncoder(smooth=10.0).fit(TABLE.iloc[others], y[others]).transform(TABLE.iloc[fold])
        np.testing.assert_allclose(rows[fold, :-2], expected, atol=1e-9)
    whole = HashedTargetEncoder().fit(TABLE, y).transform(TABLE)
    np.testing.assert_array_equal(rows[:, -2:], whole[:, -2:] - 1)
    np.testing.assert_allclose(encoder.transform(TABLE), whole, atol=1e-9)


@pytest.mark.parametrize("memory", ["16MB", "32KB"])
@pytest.mark.parametrize("kind", ["binary", "continuous", "weighted"])
def test_trees_find_no_trace_of_a_random_target(kind, memory):
    rng = np.random.default_rng(1)
    X = np.column_stack([np.arange(4000), np.arange(4000) // 2, rng.integers(3, size=4000)])
    y = rng.normal(0.1, size=4000) if kind == "continuous" else rng.integers(2, size=4000)
    weights = np.where(y, 0.7, 0.1) if kind == "weighted" else None
    rows = HashedTargetEncoder(memory).fit_transform(X, y, weights)
    guess = cross_val_predict(
        HistGradientBoostingRegressor(max_iter=20), rows, y, cv=KFold(3, shuffle=True, random_state=0)
    )
    assert np.corrcoef(guess, y)[0, 1] < 0.06


def test_the_callers_own_folds_keep_a_group_together():
    splits = list(GroupKFold(3).split(TABLE, groups=TABLE["item"]))
    rows = HashedTargetEncoder(cv=splits).fit_transform(TABLE, SCORES)
    for others, fold in splits:
        np.testing.assert_allclose(rows[fold, 1], SCORES[others].mean())
    with pytest.raises(ValueError, match="each row once"):
        HashedTargetEncoder(cv=TimeSeriesSplit()).fit_transform(TABLE, SCORES)


def test_no_rows_means_depend_on_its_own_target_even_in_the_last_bit():
    rows = HashedTargetEncoder("8KB").fit_transform(TABLE, SCORES)
    for row in (1, 300, 599):
        changed = SCORES + 1e6 * (np.arange(600) == row)
        assert HashedTargetEncoder("8KB").fit_transform(TABLE, changed)[row].tolist() == rows[row].tolist()


def test_every_kind_of_table_and_of_missing_value_gives_the_same_rows():
    columns = {"text": ["a", None, "b", "a"], "number": [7, 7, None, 8], "fraction": [0.5, 1.0, 0.5, None]}
    y, frame = [0.5, 1, 2, 4], pd.DataFrame(columns)
    rows = list(zip(*columns.values(), strict=True))
    expected = HashedTargetEncoder(crosses=2).fit(rows, y).transform(frame.to_numpy())
    assert expected[:, 6:9].tolist() == [[2, 2, 2], [1, 2, 1], [1, 1, 2], [2, 1, 1]]
    tables = [frame, frame.astype("category"), frame.convert_dtypes(), pl.DataFrame(columns), pa.table(columns)]
    for fitted in (HashedTargetEncoder("64KB", crosses=2).fit(table, y) for table in tables):
        for table in [*tables, frame.iloc[:, ::-1]]:
            np.testing.assert_allclose(fitted.transform(table), expected)


def test_crosses_and_columns_that_pass_through_are_named():
    table = TABLE.assign(price=np.where(SCORES > 0, SCORES, np.nan), shop_count=1)
    encoder = HashedTargetEncoder(categorical=["shop", 1], crosses=[("shop", "item")], remainder="passthrough")
    rows = encoder.set_output(transform="pandas").fit(table, SCORES).transform(table)
    names = ["shop", "item", "shop+item"]
    assert list(rows) == [*names, *(f"{name}_count" for name in names), "price", "shop_count_"]
    assert (
        rows["shop+item_count"].tolist()
        == table.groupby(["shop", "item"], dropna=False)["item"].transform("size").tolist()
    )
    pd.testing.assert_series_equal(rows["price"], table["price"])


def test_the_size_does_not_depend_on_the_categories_or_the_classes():
    fits = [HashedTargetEncoder("64KB").fit(np.arange(9000)[:, None] % n, np.arange(9000) % 2) for n in (900, 9000)]
    assert len(pickle.dumps(fits[0])) == len(pickle.dumps(fits[1])) and fits[0].nbytes == 64_000
    assert fits[0].partial_fit([[1]] * 5, range(5)).nbytes <= 64_000


def test_mistakes_name_their_cause():
    fitted = HashedTargetEncoder("64KB").fit(TABLE, SCORES)
    for call, message in [
        (lambda: fitted.transform(TABLE[["shop"]]), r"lacks the columns \['item'\]"),
        (lambda: fitted.fit(TABLE, [[0, 2]] * 600), "several labels"),
        (lambda: fitted.fit(pd.DataFrame({"tags": [["a"], ["b"]]}), [0, 1]), "row 0, column 'tags'.*one category"),
        (lambda: fitted.fit_transform(TABLE[:3], SCORES[:3]), "at least cv=5"),
        (lambda: fitted + HashedTargetEncoder("64KB").fit(TABLE.iloc[:, ::-1], SCORES), "same order"),
        (lambda: HashedTargetEncoder(target_type="binary").fit(TABLE, TARGETS["multiclass"]), "3 classes"),
        (
            lambda: HashedTargetEncoder(categorical=[1], remainder="passthrough").fit_transform(TABLE, SCORES),
            "'shop' is",
        ),
        (lambda: HashedTargetEncoder(smooth=-1).fit(TABLE, SCORES), "smooth must"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
    assert fitted.set_params(smooth=1).transform(TABLE).shape == (600, 4)
    with pytest.raises(NotFittedError, match="have changed"):
        fitted.set_params(seed=1).transform(TABLE)
    with pytest.warns(UserWarning, match="target_type='continuous'"):
        fitted.fit(TABLE, np.arange(600) % 71)


@estimator_checks.parametrize_with_checks([HashedTargetEncoder("1MB")])
def test_the_estimator_checks_pass(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "name",
    [
        "check_methods_sample_order_invariance",
        "check_methods_subset_invariance",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
    ],
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_so_do_those_that_are_not_run_by_default(name):
    getattr(estimator_checks, name)("HashedTargetEncoder", HashedTargetEncoder("1MB"))


@pytest.mark.parametrize(
    "frame", [pd.DataFrame, lambda data: pd.DataFrame(data).convert_dtypes(), pl.DataFrame, pa.table]
)
@pytest.mark.parametrize("method", ["fit", "partial_fit", "fit_transform"])
def test_measurements_taken_as_categories_give_a_warning_whose_advice_works(frame, method):
    table = frame({"shop": ["a", "b"] * 300, "stars": [0.5, np.inf, None] * 200, "price": [None, *SCORES[1:]]})
    with pytest.warns(UserWarning, match=r"\['price'\] .* categorical=\['shop', 'stars'\] and remainder='passthrough'"):
        getattr(HashedTargetEncoder(), method)(table, SCORES > 1)
    rows = HashedTargetEncoder(categorical=["shop", "stars"], remainder="passthrough").fit_transform(table, SCORES > 1)
    np.testing.assert_array_equal(rows[:, -1], [np.nan, *SCORES[1:]])
