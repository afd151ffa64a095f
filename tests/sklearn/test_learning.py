"""Features that learn from one pass, beside scikit-learn's exact vocabulary."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks

import hri
from hri.sklearn import RandomIndexer, RandomIndexingVectorizer
from tests.reference import DATA, both_back_ends


def corpus(count, seed):
    """Each text is mostly noise, with three words from its class's own sixty."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(["a", "b", "c", "d"], count)
    noise, own = rng.zipf(1.3, (count, 40)) % 5000, rng.integers(60, size=(count, 3))
    texts = [" ".join([*map(str, noise[row]), *(f"{label}{n}" for n in own[row])]) for row, label in enumerate(labels)]
    return texts, labels


TEXTS, LABELS = corpus(600, 0)
NEW_TEXTS, NEW_LABELS = corpus(300, 1)
LEARNING = [
    {"weighting": "idf"},
    {"weighting": "supervised"},
    {"min_df": 3},
    {"weighting": "supervised", "min_df": 0.01},
]


@both_back_ends
@pytest.mark.parametrize("options", [{}, {"sublinear_tf": True, "min_df": 3}, {"binary": True, "min_df": 0.02}])
def test_idf_rows_are_the_projection_of_scikit_learns(options):
    exact = TfidfVectorizer(analyzer=hri.tokenize, norm=None, **options).fit(TEXTS)
    index_vectors = RandomIndexer(64).transform([word] for word in exact.get_feature_names_out())
    ours = RandomIndexingVectorizer(64, weighting="idf", norm=None, **options).fit(iter(TEXTS))
    expected = exact.transform(NEW_TEXTS) @ index_vectors
    np.testing.assert_allclose(ours.transform(NEW_TEXTS).toarray(), expected.toarray(), atol=1e-9)


@pytest.mark.parametrize("memory", ["16MB", "100KB"])
def test_narrow_supervised_rows_keep_what_plain_ones_lose(memory):
    def accuracy(vectorizer):
        model = LinearSVC().fit(vectorizer.fit_transform(TEXTS, LABELS), LABELS)
        return model.score(vectorizer.transform(NEW_TEXTS), NEW_LABELS)

    supervised = RandomIndexingVectorizer(16, weighting="supervised", memory=memory, binary=True)
    assert accuracy(supervised) > 0.9 and accuracy(RandomIndexingVectorizer(16, binary=True)) < 0.5


@both_back_ends
@pytest.mark.parametrize("options", LEARNING)
def test_every_way_of_fitting_gives_the_same_rows_and_looking_back_is_right(options):
    whole = RandomIndexingVectorizer(64, norm=None, ngram_range=(1, 2), **options)
    in_parts, streamed = clone(whole), clone(whole)
    rows = whole.fit_transform(iter(TEXTS), LABELS)
    for part in (np.flatnonzero(LABELS == "d"), np.flatnonzero(LABELS != "d")):
        in_parts.partial_fit([TEXTS[row] for row in part], LABELS[part])
    streamed.fit(iter(TEXTS), iter(LABELS))
    for other in (whole, in_parts, pickle.loads(pickle.dumps(streamed.shed()))):
        assert abs(other.transform(TEXTS) - rows).max() < 1e-12
    words, coef = ["a3", "1", "b17", "unseen"], np.random.default_rng(0).normal(size=(3, 64))
    alone = whole.transform(words).toarray()
    np.testing.assert_allclose(whole.feature_weights(coef, words), coef @ alone.T)
    for word, row in zip(words, alone, strict=True):
        columns, signs = whole.columns(word)
        assert np.sign(row[columns]).tolist() == signs.tolist() and np.count_nonzero(row) == np.count_nonzero(signs)
    assert not alone[-1].any()


def test_memory_bounds_what_is_kept_and_shedding_leaves_little():
    indexer = RandomIndexer(64, weighting="supervised", memory="200KB", numbers="keys")
    for start in range(0, 100_000, 10_000):
        keys = np.arange(start, start + 10_000).reshape(-1, 50)
        indexer.partial_fit([[*row, -1 - side] for side in (0, 1) for row in keys.tolist()], [0] * 200 + [1] * 200)
        counts = indexer.learned_._counts
        assert counts.cells.nbytes + counts.candidates.nbytes <= 200_000
    assert indexer.columns([-1, -2])[0].max() == 1
    assert len(pickle.dumps(indexer.shed())) < 60_000
    with pytest.raises(ValueError, match="has shed"):
        indexer.partial_fit([[1]], [0])


def test_a_measurement_keeps_a_column_of_its_own_though_every_row_has_it():
    rows = [{"size": 0.5 + row, "word": f"w{row % 40}"} for row in range(400)]
    indexer = RandomIndexer(8, weighting="supervised", dense_output=True)
    found = indexer.fit_transform(rows, np.arange(400) % 2)
    np.testing.assert_array_equal(found[:, indexer.columns("size")[0][0]], np.arange(400) + 0.5)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, None, "requires y"),
        ({"target_type": "classes"}, np.linspace(0, 1, 600), "continuous"),
        ({}, [None, *LABELS[1:]], "missing value"),
        ({}, LABELS[:-1], "X has 600 rows, and y has 599"),
        ({}, iter([*LABELS, "a"]), "y has more"),
        ({}, ["a"] * 600, "only 1 class"),
        ({"n_features": 4}, LABELS, "n_features=8 or more"),
        ({"min_df": 601}, LABELS, "too few for min_df"),
        ({"min_df": 1.5}, LABELS, "share"),
        ({"memory": 16}, LABELS, "at least"),
        ({"weighting": "tfidf"}, LABELS, "one of"),
    ],
)
def test_a_bad_fit_names_its_cause_and_changes_nothing(options, y, message):
    vectorizer = RandomIndexingVectorizer(**{"weighting": "supervised"} | options)
    with pytest.raises(ValueError, match=message):
        vectorizer.fit(TEXTS, y)
    assert not hasattr(vectorizer, "learned_")


@pytest.mark.parametrize("options", LEARNING)
def test_rows_need_a_fit_under_the_present_parameters(options):
    indexer = RandomIndexer(64, **options)
    with pytest.raises(NotFittedError, match="Call fit"):
        indexer.transform([["a"]])
    indexer.fit(map(str.split, TEXTS), LABELS).set_params(hasher="murmur3")
    with pytest.raises(NotFittedError, match="have changed"):
        indexer.transform([["a"]])


@parametrize_with_checks(
    [RandomIndexer(64, numbers="weights", weighting=name, memory="1MB") for name in ("idf", "supervised")]
)
def test_the_estimator_checks_pass_under_each_weighting(estimator, check):
    check(estimator)


def test_released_pickles_of_fitted_transformers_give_their_rows_and_go_on_fitting():
    for vectorizer, rows in pickle.loads((DATA / "format-2" / "fitted.pickle").read_bytes()):
        np.testing.assert_allclose(vectorizer.transform(["a1 b2 7 7", "c3 unseen"]).toarray(), rows)
        assert (vectorizer.partial_fit(["a1 c3"], ["a"]).transform(["a1 b2 7 7"]).toarray() != rows[0]).any()
