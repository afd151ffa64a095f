"""The advice of the transformers and of word spaces works."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.compose import ColumnTransformer

import hri
from hri import WordSpace, combine
from hri._util import memory
from hri.sklearn import RandomIndexer, RandomIndexingVectorizer
from tests.advice.support import added, case, each_of, follow

WIDTH = 4096


def indexer(**options):
    return RandomIndexer(**{"n_features": WIDTH} | options)


def vectorizer(**options):
    return RandomIndexingVectorizer(WIDTH, norm=None, **options)


def weights(transformer, rows, *features, y=None):
    """The weights of some features in the first row, read back from its columns."""
    first = transformer.fit(rows, y).transform(rows)[[0]]
    return transformer.feature_weights(first, list(features)).ravel().round(6).tolist()


def kept(transformer, *features):
    """Whether fitting kept each feature."""
    return transformer.columns(list(features))[1].any(axis=1).tolist()


ROWS = [["a", "b"], ["a", "c"]] * 10
CLASSES = [0, 1] * 10
IDS = pd.DataFrame({f"the_customers_number_{number}_id": [7, 8] for number in range(3)} | {"shop": [3, 4]})
CATEGORIES = [combine(name, int(value)) for name, value in IDS.iloc[0].items()]
MIXED = pd.DataFrame({"size": [3, "large"]})
FEATURES = [
    *case(
        lambda: weights(indexer(), {"a": 5}),
        r"For one, use \[row\]",
        lambda: weights(indexer(), [{"a": 5}], "a"),
        answer=[5],
    ),
    *case(
        lambda: weights(indexer(), "a a"),
        r"For one text, use \[hri.tokenize\(text\)\]",
        lambda: weights(indexer(), [hri.tokenize("a a")], "a"),
        answer=[2],
    ),
    *case(
        lambda: weights(indexer(), ["a a"]),
        "Split it, as hri.tokenize does",
        lambda: weights(indexer(), [hri.tokenize("a a")], "a"),
        answer=[2],
    ),
    *case(
        lambda: weights(indexer(), [combine("a", 1)]),
        "Put it in a list",
        lambda: weights(indexer(), [[combine("a", 1)]], combine("a", 1)),
        answer=[1],
    ),
    *case(
        lambda: weights(indexer(), [[7, 1]]),
        r"Say what they are: (\S+) or",
        lambda given: weights(indexer(**given), [[7, 1]], 7, 0),
        answer=[1, 0],
    ),
    *case(
        lambda: weights(indexer(), [[7, 1]]),
        r"Say what they are: \S+ or (\S+)\.",
        lambda given: weights(indexer(**given), [[7, 1]], 7, 0),
        answer=[0, 7],
    ),
    *case(
        lambda: weights(indexer(numbers="weights"), [{7, 1}]),
        r"(numbers='\w+')\.$",
        lambda given: weights(indexer(**given), [{7, 1}], 7, 0),
        answer=[1, 0],
    ),
    *case(
        lambda: weights(indexer(), [[("a", "b", "c")]]),
        "Use hri.combine",
        lambda: weights(indexer(), [[combine("a", "b", "c")]], combine("a", "b", "c")),
        answer=[1],
    ),
    *case(
        lambda: weights(indexer(), [["a", None]]),
        r"Fill or drop such rows\.$",
        lambda: weights(indexer(), [["a", "unknown"]], "a", "unknown"),
        answer=[1, 1],
    ),
    *case(
        lambda: hri.project(np.array([3.0, 4.0]), hri.Hashed(WIDTH)),
        r"use reshape(\(.*\))",
        lambda shape: np.linalg.norm(hri.project(np.array([3.0, 4.0]).reshape(shape), hri.Hashed(WIDTH))),
        answer=pytest.approx(5 * 8**0.5),
    ),
    *case(
        lambda: indexer(categorical=["shop"]).fit(IDS),
        r"Pass (categorical=.*), or convert",
        lambda given: weights(indexer(**given), IDS, *CATEGORIES),
        answer=[1] * 4,
    ),
    *case(
        lambda: indexer().fit(IDS),
        "or convert them to floats if they are amounts",
        lambda: weights(indexer(), IDS.astype(float), *IDS),
        answer=[7, 7, 7, 3],
    ),
    *case(
        lambda: indexer().fit(pd.DataFrame({"size": [3]})).transform(MIXED),
        "fit again with the column in categorical",
        lambda: weights(indexer(categorical=["size"]), MIXED[::-1], combine("size", "large")),
        answer=[1],
    ),
    *case(
        lambda: weights(indexer(categorical=[0]), scipy.sparse.csr_matrix([[7]])),
        "Pass a table or an array",
        lambda: weights(indexer(categorical=[0]), np.array([[7]]), combine(0, 7)),
        answer=[1],
    ),
    *case(
        lambda: indexer(categorical="shop").fit(IDS),
        "must be a list such as",
        lambda: weights(indexer(categorical=["shop"]), IDS[["shop"]], combine("shop", 3)),
        answer=[1],
    ),
    *case(
        lambda: indexer().fit(np.ones((1, 2))).transform(np.ones((1, 3))),
        "Fit it again, or pass a sparse matrix",
        lambda: indexer().fit(np.ones((1, 3))).transform(np.ones((1, 3))).power(2).sum(),
        lambda: indexer().fit(np.ones((1, 2))).transform(scipy.sparse.csr_matrix(np.ones((1, 3)))).power(2).sum(),
        answer=pytest.approx(3),
    ),
    *case(
        lambda: indexer(categorical=[0]).fit(np.ones((1, 2))).transform(np.ones((1, 3))),
        r"Fit it again\.$",
        lambda: weights(indexer(categorical=[0]), np.ones((1, 3)), combine(0, 1), 2),
        answer=[1, 1],
    ),
    *case(
        lambda: weights(indexer(dtype=np.float32), [{"a": 1e60}]),
        "Use dtype=np.float64",
        lambda: weights(indexer(dtype=np.float64), [{"a": 1e60}], "a"),
        answer=pytest.approx([1e60]),
    ),
    *case(
        lambda: weights(indexer(), [[("a", 1e308)] * 2]),
        "Scale them down",
        lambda: weights(indexer(), [[("a", 1e8)] * 2], "a"),
        answer=[2e8],
    ),
    *case(
        lambda: indexer().feature_weights(np.ones(WIDTH + 1), "a"),
        "Pass only this step's",
        lambda: indexer().feature_weights(np.append(indexer().transform([{"a": 5}]).toarray(), 9)[:WIDTH], "a"),
        answer=pytest.approx(5),
    ),
]


def supervised(y, rows=ROWS, **options):
    """Of these features, only the second two tell the classes apart."""
    return kept(indexer(weighting="supervised", **options).fit(rows, y), "b", "c", "unseen")


def shed():
    return indexer(weighting="supervised").fit(ROWS, CLASSES).shed()


TELLING = [True, True, False]
FITTING = [
    *case(
        lambda: indexer(min_df=2).transform(ROWS),
        "Call fit or partial_fit",
        lambda: kept(indexer(min_df=2).fit(ROWS), "a", "z"),
        lambda: kept(indexer(min_df=2).partial_fit(ROWS), "a", "z"),
        answer=[True, False],
    ),
    *case(
        lambda: indexer(min_df=2).fit(),
        r"Call fit\(X\)",
        lambda: kept(indexer(min_df=2).fit(ROWS), "a", "z"),
        answer=[True, False],
    ),
    *case(
        lambda: indexer(min_df=2).fit(ROWS).set_params(min_df=15).transform(ROWS),
        "Call fit again",
        lambda: kept(indexer(min_df=2).fit(ROWS).set_params(min_df=15).fit(ROWS), "a", "b"),
        answer=[True, False],
    ),
    *case(
        lambda: shed().partial_fit(ROWS, CLASSES),
        "Call fit to start again",
        lambda: kept(shed().fit([["y"], ["z"]] * 10, CLASSES), "b", "z"),
        answer=[False, True],
    ),
    *case(
        lambda: indexer(min_df=30).fit(ROWS),
        "Fit on more",
        lambda: kept(indexer(min_df=30).fit(ROWS * 2), "a", "b"),
        answer=[True, False],
    ),
    *case(
        lambda: indexer(min_df=2, memory=10).fit(ROWS),
        r"at least (\d+) bytes, such as ('\w+')",
        lambda *sizes: [kept(indexer(min_df=15, memory=size).fit(ROWS), "a", "b") for size in sizes],
        answer=[[True, False]] * 2,
    ),
    *case(lambda: supervised(None), r"Call fit\(X, y\)", lambda: supervised(CLASSES), answer=TELLING),
    *case(lambda: supervised([0] * 20), "Fit on rows of two or more", lambda: supervised(CLASSES), answer=TELLING),
    *case(
        lambda: supervised(CLASSES[1:]),
        "y has 19. Give one class for each row",
        lambda: supervised(CLASSES),
        answer=TELLING,
    ),
    *case(
        lambda: supervised(iter(CLASSES[1:])),
        "X has more. Give one class for each row",
        lambda: supervised(iter(CLASSES)),
        answer=TELLING,
    ),
    *case(
        lambda: supervised(iter(CLASSES * 2)),
        "y has more. Give one class for each row",
        lambda: supervised(iter(CLASSES)),
        answer=TELLING,
    ),
    *case(
        lambda: supervised([None, *CLASSES[1:]]),
        r"in row (\d+). Drop such rows",
        lambda row: supervised(CLASSES[row + 1 :], ROWS[row + 1 :]),
        answer=TELLING,
    ),
    *case(
        lambda: supervised([0.1, 0.9] * 10, target_type="classes"),
        r"Fit with (target_type='\w+')",
        lambda given: supervised([0.1, 0.9] * 10, **given),
        answer=TELLING,
    ),
    *case(
        lambda: supervised([0, 1, 2, 3, 4, 5] * 10, ROWS * 3, n_features=8),
        r"Pass (n_features=\d+) or more",
        lambda given: supervised([0, 1, 2, 3, 4, 5] * 10, ROWS * 3, **given),
        answer=TELLING,
    ),
]

THAI, SEGMENTS = "แมวนั่งบนเสื่อแมวกินปลา", ["แมว", "นั่ง", "บน", "เสื่อ", "แมว", "กิน", "ปลา"]
TEXTS = pd.DataFrame({"text": ["cat cat dog"]})


def squares(selector):
    return (
        scipy.sparse.csr_matrix(ColumnTransformer([("words", vectorizer(), selector)]).fit_transform(TEXTS))
        .power(2)
        .sum()
    )


TEXT = [
    *case(
        lambda: weights(vectorizer(), "cat cat"),
        r"For one, pass \[text\]",
        lambda: weights(vectorizer(), ["cat cat"], "cat"),
        answer=[2],
    ),
    *case(
        lambda: weights(vectorizer(), TEXTS),
        r"Pass the column, as table\[('\w+')\]",
        lambda name: weights(vectorizer(), TEXTS[name], "cat"),
        answer=[2],
    ),
    *case(lambda: squares(["text"]), r"name it as ('\w+') and not", squares, answer=pytest.approx(5)),
    *case(
        lambda: weights(vectorizer(), [None]),
        r"Replace a missing one with ('')",
        lambda text: weights(vectorizer(), [text], "cat"),
        answer=[0],
    ),
    *case(
        lambda: weights(vectorizer(), ["café".encode("cp1252")]),
        "Decode the texts first",
        lambda: weights(vectorizer(), ["café"], "café"),
        answer=[1],
    ),
    *case(
        lambda: weights(vectorizer(token_pattern="(#|@)([a-z]+)"), ["#cat"]),
        r"Write the others as \(\?:...\)",
        lambda: weights(vectorizer(token_pattern="(?:#|@)([a-z]+)"), ["#cat cat"], "cat"),
        answer=[1],
    ),
    *case(
        lambda: weights(vectorizer(ngram_range=2), ["big cat"]),
        r"such as (\(.*\)),",
        lambda pair: weights(vectorizer(ngram_range=pair), ["big cat"], "cat", "big cat"),
        answer=[1, 1],
    ),
    *case(
        lambda: weights(vectorizer(), [THAI]),
        r"Pass a segmenter as tokenizer=, or lists of tokens to RandomIndexer, or use (analyzer='\w+')",
        lambda _: weights(vectorizer(tokenizer=lambda text: SEGMENTS), [THAI], "แมว"),
        lambda _: weights(indexer(), [SEGMENTS], "แมว"),
        lambda given: weights(vectorizer(**given), [THAI], "แ"),
        answer=[2],
    ),
    *case(
        lambda: weights(vectorizer(stop_words=["New York"]), ["New York cat"]),
        "List what hri.tokenize gives for them",
        lambda: weights(vectorizer(stop_words=hri.tokenize("New York")), ["New York cat"], "york", "cat"),
        answer=[0, 1],
    ),
]

LINES = ["the cat sat", "the dog sat", "a bird flew"]


def space(documents=LINES, ids=None, **options):
    return added(WordSpace(**{"length": 256, "min_count": 1} | options), documents, ids=ids)


def like_cat(words, **options):
    return words.most_similar("cat", topn=1, **options)[0][0]


def mapped():
    space().save("words.hri")
    return hri.load("words.hri", mmap=True)


def exported(words, name):
    words.save_word2vec(name)
    with open(name) as file:
        return sorted(line.split()[0] for line in list(file)[1:])


WORDS = [
    *case(
        lambda: space(["cat", "sat", "cat"]),
        r"pass \[tokens\]",
        lambda: space([["cat", "sat", "cat"]]).raw("sat").any(),
        answer=True,
    ),
    *case(lambda: space([b"the cat"]), "Decode it first", lambda: space([b"the cat".decode()]).count("cat"), answer=1),
    *case(
        lambda: space([*LINES, None]),
        r"Drop it, or replace it with ('')",
        lambda text: space([*LINES, text]).count("the"),
        answer=2,
    ),
    *case(lambda: space([["pi", 3.1]]), "Convert it", lambda: space([["pi", str(3.1)]]).count("3.1"), answer=1),
    *case(lambda: space(TEXTS), r"such as table\[('\w+')\]", lambda name: space(TEXTS[name]).count("cat"), answer=2),
    *case(
        lambda: space(ids=[1, 1, 2]),
        r"Drop them, or use (context='\w+')",
        lambda _: space().count("the"),
        lambda given: space(ids=[1, 1, 2], **given).count("the"),
        answer=2,
    ),
    *case(
        lambda: space(ids=[1, 1], context="document"),
        "Give one for each",
        lambda: space(ids=[1, 1, 2], context="document").similarity("cat", "dog"),
        answer=pytest.approx(1),
    ),
    *case(
        lambda: space(context="document", order="direction"),
        "Drop them, or context=",
        lambda: like_cat(space(order="direction")),
        answer="dog",
    ),
    *case(
        lambda: space(window=2, window_weights=[1, 0.5]),
        "scale and round them",
        lambda: like_cat(space(window=2, window_weights=[2, 1])),
        answer="dog",
    ),
    *case(
        lambda: space(window_weights=[2, 1]),
        "Change one",
        lambda: like_cat(space(window=2, window_weights=[2, 1])),
        answer="dog",
    ),
    *case(
        lambda: space(stop_words=["The"]),
        "List what hri.tokenize gives for them",
        lambda: space(stop_words=hri.tokenize("The")).count("the"),
        answer=0,
    ),
    *case(
        lambda: space().most_similar("Cat"),
        r"Its lower-case form, ('\w+'), has a vector",
        lambda word: space().most_similar(word)[0][0],
        answer="dog",
    ),
    *case(
        lambda: like_cat(space(), among=["Dog"]),
        "Check their spelling and case",
        lambda: like_cat(space(), among=["dog"]),
        answer="dog",
    ),
    *case(
        lambda: space(min_count=3).embed(2),
        "Add text, or build it with a lower one",
        lambda: sorted(space(LINES * 2, min_count=3).embed(2).words),
        lambda: sorted(space(min_count=2).embed(2).words),
        answer=["sat", "the"],
    ),
    *case(
        lambda: space().embed(),
        r"Pass (dimensions=\d+) or fewer",
        lambda given: like_cat(space().embed(**given, subwords=False)),
        answer="dog",
    ),
    *case(
        lambda: space().embed(4, subwords=False)["cats"],
        "Embed with subwords",
        lambda: np.linalg.norm(space().embed(4, subwords=True)["cats"]),
        answer=pytest.approx(1),
    ),
    *case(
        lambda: space() + space(length=64),
        r"fold\((\d+)\) makes the left one fit",
        lambda length: space().fold(length) + space(length=64) == space(LINES * 2, length=64),
        answer=True,
    ),
    *case(
        lambda: mapped().add("the cat"),
        r"Change its copy\(\)",
        lambda: added(mapped().copy(), "the cat").count("the"),
        answer=3,
    ),
    *case(
        lambda: exported(space([["new york", "city"]]), "v.txt"),
        r"joined by ('.')",
        lambda joint: exported(space([[f"new{joint}york", "city"]]), "v.txt"),
        answer=["city", "new_york"],
    ),
    *case(
        lambda: exported(space(["big cat"]), "v.zip"),
        r"End the name in .* or \.txt",
        lambda: exported(space(["big cat"]), "v.txt"),
        answer=["big", "cat"],
    ),
]


@each_of([*FEATURES, *FITTING, *TEXT, *WORDS])
def test_following_the_advice_gives_the_right_answer(tmp_path, monkeypatch, mistake, advice, way, answer):
    monkeypatch.chdir(tmp_path)
    assert follow(mistake, advice, way) == answer


MANY = [["a"]] * 100
TOO_LARGE = [
    *case(
        lambda: weights(indexer(dense_output=True), MANY),
        r"Use (dense_output=\w+), a smaller n_features, or fewer rows",
        lambda given: weights(indexer(**given), MANY, "a"),
        lambda _: weights(indexer(dense_output=True, n_features=256), MANY, "a"),
        lambda _: weights(indexer(dense_output=True), MANY[:10], "a"),
        answer=[1],
    ),
    *case(
        lambda: indexer(min_df=2).fit(ROWS),
        "Pass a smaller memory",
        lambda: kept(indexer(min_df=2, memory="256KB").fit(ROWS), "a", "z"),
        answer=[True, False],
    ),
    *case(
        lambda: indexer(n_features=2**16).get_feature_names_out(),
        "Use a smaller n_features",
        lambda: indexer().get_feature_names_out()[-1],
        answer="randomindexer4095",
    ),
]


@each_of(TOO_LARGE)
def test_the_advice_works_in_one_mebibyte(monkeypatch, mistake, advice, way, answer):
    monkeypatch.setattr(memory, "_machine_limit", lambda: 2**20)
    assert follow(mistake, advice, way) == answer
