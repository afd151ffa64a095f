"""Scores, several labels and sample weights; and fits that are merged, saved and built by workers."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn
from sklearn.base import clone
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import Ridge, SGDClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MultiLabelBinarizer

import hri
from hri.sklearn import HashedTargetEncoder, RandomIndexer, RandomIndexingVectorizer

_rng = np.random.default_rng(0)
_WORDS = _rng.zipf(1.2, (900, 12)) % 3000
TEXTS = np.array([" ".join(f"w{word}" for word in row) for row in _WORDS], object)
SCORES = (_WORDS[:, :, None] == np.arange(2, 22)).any(axis=1) @ _rng.normal(size=20) + _rng.normal(0, 0.2, 900)
LABELS = np.fromiter(([f"w{word}" for word in row if 5 <= word < 10] for row in _WORDS), object)
TARGETS = {"classes": np.digitize(SCORES, [-1, 1]), "continuous": SCORES.round(1), "multilabel": LABELS}
WEIGHTS = {"none": None, "whole": _rng.integers(4, size=900), "fractional": _rng.integers(1, 8, 900) / 10}
TABLE = pd.DataFrame({"a": _WORDS[:, 0], "b": _WORDS[:, 1].astype(str), "c": _WORDS[:, 2] % 3})


def supervised(width=64, **options):
    return RandomIndexingVectorizer(width, weighting="supervised", dense_output=True, memory="4MB", **options)


def test_a_score_is_learned_as_well_as_by_a_vocabulary_whatever_its_unit(backend):
    train, test = slice(700), slice(700, None)
    ours, theirs = (
        make_pipeline(each, Ridge(0.1)).fit(TEXTS[train], SCORES[train]).score(TEXTS[test], SCORES[test])
        for each in (supervised(256, binary=True, norm=None), TfidfVectorizer(binary=True, use_idf=False, norm=None))
    )
    assert ours > theirs - 0.02 > 0.8
    whole = np.rint(10 * SCORES).astype(int)
    rows = supervised(target_type="continuous").fit_transform(TEXTS, whole)
    for y in (whole + 10**9, whole * 1e-7 - 0.3, iter((whole + 0.5).tolist())):
        np.testing.assert_allclose(supervised(target_type="continuous").fit_transform(TEXTS, y), rows, atol=1e-6)


def test_many_whole_numbers_warn_unless_they_are_called_classes():
    scores = np.arange(900) % 71
    with pytest.warns(UserWarning, match="71 different whole numbers.*target_type='continuous'"):
        rows = supervised(256).fit_transform(TEXTS, scores)
    np.testing.assert_array_equal(supervised(256, target_type="classes").fit_transform(TEXTS, scores), rows)


def test_every_form_of_several_labels_gives_the_same_columns():
    matrix = MultiLabelBinarizer().fit_transform(LABELS)
    lists = [np.flatnonzero(row).tolist() for row in matrix]
    fitted = supervised().fit(TEXTS, lists)
    assert sorted(fitted.columns([f"w{word}" for word in range(5, 10)])[0].ravel()) == [0, 1, 2, 3, 4]
    forms = [
        matrix,
        matrix.tolist(),
        matrix > 0,
        pd.DataFrame(matrix),
        scipy.sparse.csr_array(matrix),
        pd.Series(lists),
    ]
    for y in [*forms, iter(lists), list(map(set, lists)), [2 * row for row in lists]]:
        np.testing.assert_array_equal(supervised().fit_transform(TEXTS, y), fitted.transform(TEXTS))


def test_one_label_to_a_row_is_a_class():
    classes = TARGETS["classes"]
    rows = supervised(target_type="multilabel").fit_transform(TEXTS, [[each] for each in classes])
    np.testing.assert_array_equal(rows, supervised().fit_transform(TEXTS, classes))


@pytest.mark.parametrize("kind", [*TARGETS, "idf"])
def test_a_weight_is_so_many_rows_and_shares_serve_as_well(backend, kind):
    like = RandomIndexingVectorizer(64, weighting="idf", dense_output=True) if kind == "idf" else supervised()
    y, weights = TARGETS.get(kind, SCORES), WEIGHTS["whole"]
    repeated = clone(like).fit(TEXTS.repeat(weights), y.repeat(weights)).transform(TEXTS)
    np.testing.assert_allclose(clone(like).fit_transform(TEXTS, y, sample_weight=weights), repeated, atol=1e-6)
    small, smaller = (
        clone(like).fit_transform(TEXTS, y, sample_weight=WEIGHTS["fractional"] * each) for each in (1, 1e-6)
    )
    assert small.any(axis=1).all()
    np.testing.assert_allclose(small, smaller, atol=1e-6)


def test_weights_are_routed_when_asked_for_and_only_then():
    y, weights = TARGETS["classes"], WEIGHTS["whole"]
    with sklearn.config_context(enable_metadata_routing=True):
        for is_asked in (True, False):
            step = supervised().set_fit_request(sample_weight=True) if is_asked else supervised()
            make_pipeline(step, Ridge().set_fit_request(sample_weight=True)).fit(TEXTS, y, sample_weight=weights)
            alone = supervised().fit(TEXTS, y, weights if is_asked else None)
            np.testing.assert_array_equal(step.transform(TEXTS), alone.transform(TEXTS))


FITS = {
    **{kind: (supervised(), TEXTS, y) for kind, y in TARGETS.items()},
    "idf": (RandomIndexingVectorizer(64, weighting="idf", min_df=2, memory="1MB", dense_output=True), TEXTS, SCORES),
    "table": (
        RandomIndexer(64, weighting="supervised", categorical="all", crosses=2, dense_output=True, memory="4MB"),
        TABLE,
        SCORES,
    ),
    "encoder": (HashedTargetEncoder("1MB", crosses=2), TABLE, TARGETS["classes"]),
    "encoder of scores": (HashedTargetEncoder("1MB", smooth="auto"), TABLE, SCORES + 1e6),
}


def shards(X, y, weights=None):
    """The first has only the lowest targets, and so lacks classes."""
    rows = np.split(np.argsort(SCORES), [50, 400])
    return [(X.take(each, axis=0), y[each], None if weights is None else weights[each]) for each in rows]


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("name", FITS)
def test_shards_merged_in_any_order_give_the_columns_of_one_pass(name, weights):
    like, X, y = FITS[name]
    expected = clone(like).fit(X, y, WEIGHTS[weights]).transform(X)
    parts = [hri.from_bytes(clone(like).partial_fit(*part).to_bytes()) for part in shards(X, y, WEIGHTS[weights])]
    for a, b, c in itertools.permutations(parts):
        np.testing.assert_allclose((a + (b + c)).transform(X), expected, atol=1e-6, rtol=0)
    np.testing.assert_allclose(hri.merge([clone(like), *parts]).transform(X), expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("name", ["continuous", "encoder"])
def test_processes_and_dask_build_the_fit_of_one_pass(name):
    import dask.bag

    like, X, y = FITS[name]
    bag = dask.bag.from_sequence([[part] for part in shards(X, y)], npartitions=3)
    on_dask = hri.dask.build(like, bag, lambda target, parts: target.partial_fit(*parts[0][0])).compute(
        scheduler="sync"
    )
    for built in (hri.parallel.build(like, shards(X, y), workers=2), on_dask):
        np.testing.assert_allclose(built.transform(X), clone(like).fit(X, y).transform(X), atol=1e-6)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.filterwarnings("ignore:more rows have moved")
def test_a_saved_fit_gives_its_rows_and_goes_on_fitting(tmp_path, name):
    like, X, y = FITS[name]
    fitted = clone(like).set_output(transform="pandas").fit(X[:500], y[:500])
    fitted.save(tmp_path / "a.hri")
    assert b"hri._" not in pickle.dumps(fitted) and b"hri.sklearn._" not in pickle.dumps(fitted)
    copies = [
        hri.load(tmp_path / "a.hri", mmap=True),
        hri.from_bytes(fitted.to_bytes(True)),
        pickle.loads(pickle.dumps(fitted)),
    ]
    for copy in copies:
        assert type(copy) is type(like) and copy.get_params() == like.get_params()
        pd.testing.assert_frame_equal(copy.transform(X), fitted.transform(X))
    expected = fitted.partial_fit(X[500:], y[500:]).transform(X)
    for copy in copies:
        pd.testing.assert_frame_equal(copy.partial_fit(X[500:], y[500:]).transform(X), expected)


def test_options_of_every_type_are_saved_and_a_function_is_refused_by_name():
    options = {"ngram_range": (1, 2), "stop_words": {"w1", "w2"}, "dtype": np.float32, "seed": 2**64 - 1}
    fitted = supervised(**options).fit(TEXTS, SCORES).shed()
    np.testing.assert_array_equal(hri.from_bytes(fitted.to_bytes()).transform(TEXTS), fitted.transform(TEXTS))
    assert len(fitted.to_bytes()) < 100_000
    with_function = supervised(tokenizer=str.split).fit(TEXTS, SCORES)
    assert (with_function + with_function).transform(TEXTS).any()
    with pytest.raises(TypeError, match="tokenizer holds a function"):
        with_function.to_bytes()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: supervised(128).fit(TEXTS, SCORES), "n_features 64 on the left and 128"),
        (lambda: supervised(lowercase=False).fit(TEXTS, SCORES), "lowercase True on the left"),
        (lambda: supervised().fit(TEXTS, TARGETS["classes"]), "'continuous' on the left and 'classes'.*target_type"),
        (lambda: supervised().fit(TEXTS, SCORES).shed(), "shed"),
        (lambda: RandomIndexer(64), "'RandomIndexingVectorizer' on the left and 'RandomIndexer'"),
    ],
)
def test_unlike_transformers_do_not_merge(other, message):
    before = (fitted := supervised().fit(TEXTS, SCORES)).to_bytes()
    with pytest.raises(ValueError, match=message):
        fitted += other()
    assert fitted.to_bytes() == before


def test_a_column_of_two_kinds_does_not_merge():
    with pytest.raises(hri.IncompatibleError, match=r"column 'c'.*'number' on the left.*categorical"):
        RandomIndexer().fit(TABLE[["c"]]) + RandomIndexer().fit(TABLE[["c"]].astype(str))


@pytest.mark.parametrize("like", [supervised(8), HashedTargetEncoder("64KB")], ids=["vectorizer", "encoder"])
@pytest.mark.parametrize(
    ("first", "y", "weights", "message"),
    [
        ([0, 1], [0.5, 1], None, "target_type='continuous'"),
        ([0, 1], [[0, 2], [1]], None, "target_type='multilabel'"),
        ([0, 1], [1, np.nan], None, r"missing value \(NaN\) in row 1"),
        ([0.5, 1], [1, None], None, "missing value .* in row 1"),
        ([0.5, 1], [1, np.inf], None, "row 1 of y is inf"),
        ([0.5, 1], ["a", "b"], None, "row 0 of y is 'a'.*target_type='classes'"),
        ([0, 1], np.eye(2), None, "2 columns, and the target_type is 'classes'"),
        ([0, 1], [0, 1], [1, -1], "negative in row 1"),
        ([0, 1], [0, 1], [1, np.nan], "sample_weight has a missing value"),
        ([0, 1], [0, 1], [1], "X has 2 rows, and sample_weight has 1"),
    ],
)
def test_a_bad_target_names_its_cause_and_leaves_the_fit_as_it_was(like, first, y, weights, message):
    X = ["a b", "a c"] if isinstance(like, RandomIndexingVectorizer) else [["a"], ["b"]]
    before = (fitted := clone(like).fit(X, first)).to_bytes()
    with pytest.raises(ValueError, match=message):
        fitted.partial_fit(X, y, weights)
    assert fitted.to_bytes() == before


def test_a_long_batch_that_fails_at_its_end_and_too_many_classes_change_nothing():
    before = (fitted := supervised(128).fit(TEXTS, TARGETS["classes"])).to_bytes()
    with pytest.raises(TypeError, match="row 45000"):
        fitted.partial_fit([*TEXTS] * 50 + [None], [0] * 45_001)
    with pytest.raises(ValueError, match="too few for 100 classes"):
        fitted.partial_fit(TEXTS, np.arange(900) % 100)
    assert fitted.to_bytes() == before


def test_columns_that_move_under_a_model_warn():
    y = TARGETS["classes"]
    fitted = supervised().partial_fit(TEXTS[:100], y[:100]).partial_fit(TEXTS[100:200], y[100:200])
    for more in (lambda: fitted.partial_fit(TEXTS, y), lambda: fitted.__iadd__(supervised().fit(TEXTS[::-1], y))):
        fitted.transform(TEXTS[:1])
        with pytest.warns(UserWarning, match="moved features.*all the rows first.*weighting=None"):
            more()


def test_all_and_two_stand_for_their_lists_in_any_order_of_columns():
    listed = hri.project(TABLE, 256, categorical=["a", "b", "c"], crosses=[("a", "b"), ("a", "c"), ("b", "c")])
    for rows in (TABLE, TABLE.iloc[:, ::-1], TABLE.iloc[:, ::-1].to_dict("records"), TABLE.astype(object)):
        np.testing.assert_array_equal(hri.project(rows, 256, categorical="all", crosses=2), listed)
    listed = hri.project(TABLE, 256, categorical=["c"], crosses=[("b", "c")])
    for rows in (TABLE, TABLE.to_dict("records"), TABLE.astype(object)):
        np.testing.assert_array_equal(hri.project(rows, 256, categorical=["c"], crosses=2), listed)
    with pytest.raises(ValueError, match="List the crosses"):
        hri.project(np.ones((2, 4000)), 8, categorical="all", crosses=2)


@pytest.mark.skipif("sparse_interface" not in sklearn.get_config(), reason="this scikit-learn gives only matrices")
def test_sparse_arrays_have_indices_that_models_take():
    with sklearn.config_context(sparse_interface="sparray"):
        rows = RandomIndexingVectorizer().transform(TEXTS)
    assert (type(rows), rows.indices.dtype, rows.indptr.dtype) == (scipy.sparse.csr_array, np.int32, np.int32)
    SGDClassifier().partial_fit(rows, SCORES > 0, classes=[False, True])
