import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import normalize
from sklearn.utils.estimator_checks import check_estimator

import hri
from hri.sklearn import RandomIndexer, RandomIndexingVectorizer
from tests.reference import both_back_ends

pytestmark = both_back_ends
TEXTS, LABELS = ["good fine film", "bad dull film", "fine and good", "dull and bad"] * 3, [1, 0, 1, 0] * 3
ASKS_WHAT_NUMBERS_ARE = "it passes lists of numbers, which could be keys or weights, so they need numbers="


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning", "ignore:Can't check dok")
@pytest.mark.parametrize(
    ("estimator", "cannot_apply", "least"),
    [
        (RandomIndexer(64, numbers="weights"), {}, 40),
        (RandomIndexer(64, numbers="weights", dense_output=True, dtype=np.float32), {}, 40),
        (RandomIndexer(64), dict.fromkeys(["check_transformer_data_not_an_array"], ASKS_WHAT_NUMBERS_ARE), 40),
        (RandomIndexingVectorizer(64), {}, 1),
    ],
)
def test_estimator_checks_pass(estimator, cannot_apply, least):
    results = check_estimator(estimator, expected_failed_checks=cannot_apply)
    assert sum(result["status"] == "passed" for result in results) >= least


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_indexer_is_project_scaled_and_in_canonical_csr(dtype):
    rows = [[f"w{n}" for n in range(300)], {"a": 0}, [("a", 1), ("a", -1)], [], {"colour": "red", "size": 3}]
    matrix = RandomIndexer(64, nonzeros=4, seed=5, hasher="murmur3", dtype=dtype).transform(iter(rows))
    expected = hri.project(rows, hri.Hashed(64, 4, seed=5, hasher="murmur3")) / 2
    np.testing.assert_array_equal(matrix.toarray(), expected)
    assert (matrix.format, matrix.dtype) == ("csr", dtype)
    assert matrix.indices.tolist() == np.nonzero(expected)[1].tolist()
    assert RandomIndexer(64).transform([]).shape == RandomIndexer(64, dense_output=True).transform([]).shape == (0, 64)


def test_the_widest_output_keeps_its_columns():
    matrix = RandomIndexer(2**32, nonzeros=8).transform([["cat"]])
    assert matrix.indices.tolist() == sorted(hri.Hashed(2**32).positions("cat"))


def test_norms_and_inner_products_are_kept_on_average():
    matrix = np.random.default_rng(0).integers(0, 5, (2, 100))
    rows = [RandomIndexer(32, nonzeros=4, seed=seed, dense_output=True).transform(matrix) for seed in range(400)]
    products = np.array([pair @ pair.T for pair in rows])
    assert (np.abs(products.mean(axis=0) - matrix @ matrix.T) < 4 * products.std(axis=0) / 20).all()


@given(
    st.lists(st.text("ab É7_ \n\t", max_size=25) | st.just("The cat is on the mat"), min_size=1, max_size=4),
    st.fixed_dictionaries(
        {
            "analyzer": st.sampled_from(["word", "char", "char_wb"]),
            "ngram_range": st.sampled_from([(1, 1), (1, 2), (2, 3), (5, 6)]),
            "lowercase": st.booleans(),
            "binary": st.booleans(),
            "strip_accents": st.sampled_from([None, "ascii", "unicode"]),
            "stop_words": st.sampled_from([None, "english", ["a", "b"]]),
            "token_pattern": st.sampled_from([r"(?u)\b\w\w+\b", r"(\w)\w*"]),
            "tokenizer": st.sampled_from([None, hri.tokenize, str.split]),
            "preprocessor": st.sampled_from([None, None, str.upper]),
        }
    ),
    st.sampled_from([None, "l1", "l2"]),
)
@pytest.mark.filterwarnings("ignore:The parameter", "ignore:Your stop_words")
def test_the_vectorizer_has_the_features_of_scikit_learns(texts, options, norm):
    analyze, rows = CountVectorizer(**options).build_analyzer(), []
    for text in texts:
        grams = [gram.split(" ") if options["analyzer"] == "word" else list(gram) for gram in analyze(text)]
        keys = [hri.combine(*gram) if len(gram) > 1 else gram[0] for gram in grams]
        rows.append(list(dict.fromkeys(keys)) if options["binary"] else keys)
    expected = hri.project(rows, hri.Hashed(256, 2)) / np.sqrt(2)
    found = RandomIndexingVectorizer(256, norm=norm, **options).transform(iter(texts))
    np.testing.assert_allclose(found.toarray(), normalize(expected, norm) if norm else expected)


def test_the_default_tokeniser_is_ours_and_an_analyzer_replaces_it():
    texts = ["A cafe\u0301_au-lait 東京", ""]
    expected = RandomIndexer(64).transform(map(hri.tokenize, texts)).toarray()
    for options in ({}, {"analyzer": hri.tokenize}):
        np.testing.assert_array_equal(
            RandomIndexingVectorizer(64, norm=None, **options).transform(texts).toarray(), expected
        )


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (pd.DataFrame({"text": TEXTS}), "Pass the column"),
        ("one text", r"\[text\]"),
        (["fine", None], "row 1 is None"),
        ([["a", "b"]], "RandomIndexer"),
        ([b"\xff"], "not UTF-8"),
    ],
)
def test_what_is_not_a_list_of_texts_is_refused(texts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        RandomIndexingVectorizer().transform(texts)


def test_pipelines_searches_and_pickles():
    table = pd.DataFrame({"text": TEXTS, "shop": list("xy") * 6, "price": range(12)})
    both = ColumnTransformer(
        [("t", RandomIndexingVectorizer(signed=False), "text"), ("c", RandomIndexer(16, signed=False), ["shop"])]
    )
    search = GridSearchCV(make_pipeline(both, MultinomialNB()), {"columntransformer__t__n_features": [64, 128]}, cv=2)
    model = pickle.loads(pickle.dumps(clone(search).fit(table, LABELS).best_estimator_))
    assert model.predict(table).tolist() == LABELS
    assert model[0].get_feature_names_out()[[0, -1]].tolist() == ["t__randomindexingvectorizer0", "c__randomindexer15"]


def test_a_models_weight_for_a_named_feature_is_its_effect_on_the_score():
    vectorizer, model = RandomIndexingVectorizer(256, ngram_range=(1, 2), norm=None), SGDClassifier(random_state=0)
    for _ in range(3):
        model.partial_fit(vectorizer.partial_fit(TEXTS).transform(TEXTS), LABELS, classes=[0, 1])
    weights = vectorizer.feature_weights(model.coef_, ["good", "film", "good film"])
    assert weights.sum() == pytest.approx(
        model.decision_function(vectorizer.transform(["Good film"]))[0] - model.intercept_[0]
    )
    assert vectorizer.feature_weights(model.coef_[0], "good") == weights[0, 0] > 0
    columns, signs = RandomIndexer(256).columns(hri.combine("colour", "red"))
    assert RandomIndexer(256).transform([{"colour": "red"}]).toarray()[0, columns] == pytest.approx(signs / np.sqrt(2))


def test_a_dense_output_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match="dense_output=False"):
        RandomIndexingVectorizer(2**30, dense_output=True).transform(TEXTS * 1000)


def test_losing_the_fitted_columns_warns():
    table = pd.DataFrame({"a": [1], "b": [2]})
    indexer = RandomIndexer(64).fit(table)
    assert indexer.transform(table.assign(c=3)).nnz == 6
    for changed in (table[["a"]], table.rename(columns={"b": "c"})):
        with pytest.warns(UserWarning, match="lacks the columns.*'b'"):
            indexer.transform(changed)
