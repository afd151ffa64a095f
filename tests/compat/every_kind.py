"""One object of every public kind, and questions for it.

`tests/data/format-2/every-kind` has the files and pickles that the release of format 2 made of them, and the answers
that it gave. Those files are kept for good, and never written again.
"""

import datetime

import numpy as np
import pandas as pd

import hri
from hri.sklearn import RandomIndexer, RandomIndexingVectorizer

KEYS = [f"key {number}" for number in range(40)]
WEIGHTS = [1 + 200 // (1 + number) for number in range(40)]
TEXTS = ["the cat sat on the mat", "the dog sat", "a cat saw the dog", "a bird saw a cat", "the bird flew on"] * 3
LABELS = [0, 1, 0, 2, 2] * 3
TABLE = {"colour": ["red", "blue", "red"] * 5, "shop": [7, 8, 9, 7, 7] * 3, "price": [0.5, 2.0, 4.0] * 5}


def sketch():
    made = hri.Sketch(hri.Hashed(64, 4, name="key"), hri.Hashed(16, 2), hri.Exact(name="day"), seed=3, track=50)
    made.add(KEYS, "x", datetime.date(2026, 1, 31), weight=WEIGHTS)
    return made


def solution():
    made = hri.Sketch(32)
    made.add(KEYS, weight=WEIGHTS)
    return made.solve(KEYS[:30])


def space():
    made = hri.WordSpace(16, window=2, min_count=2)
    made.add(TEXTS)
    return made


def timeline():
    made = hri.Timeline(hri.Sketch(hri.Hashed(128, name="key"), dtype="int32", track=50), "1m", keep=3)
    made.add_table({"key": KEYS, "n": WEIGHTS, "ts": list(range(0, 200, 5))}, weight="n")
    return made


def word_timeline():
    made = hri.Timeline(hri.WordSpace(16, min_count=1), "1h")
    made.add(TEXTS, time=range(0, 15_000, 1000))
    return made


def _raised(call):
    try:
        call()
    except ValueError as error:
        return error


def _indexer(**options):
    return RandomIndexer(32, memory="64kB", categorical=["shop"], crosses=[["colour", "shop"]], **options)


def _vectorizer(**options):
    return RandomIndexingVectorizer(32, memory="64kB", ngram_range=(1, 2), **options)


def _of_sketch(made):
    keys = [KEYS[:5], *(["x", datetime.date(2026, 1, 31)] if len(made.axes) == 3 else [])]
    return [repr(made), made.total, made.state, made.estimate(*keys), made.interval(*keys), made.top(*keys, k=3)]


def _of_words(made):
    return [made.words, made.vectors(), made.count("cat"), made.most_similar("cat", topn=2)]


def _of_indexer(made):
    table = pd.DataFrame(TABLE)
    return [made.transform(table).toarray(), made.get_feature_names_out(), repr(made)]


def _of_vectorizer(made):
    return [made.transform(TEXTS[:5]).toarray(), made.columns(["cat", "dog"]), repr(made)]


def _of_unfinished(made):
    return _of_vectorizer(made.partial_fit(TEXTS[5:], LABELS[5:]))


def _of_error(error):
    return [type(error).__name__, str(error)]


# Each name has a function that makes the object, and one that gives its answers.
KINDS = {
    "sketch": (sketch, _of_sketch),
    "slice": (lambda: sketch()[:, "x", datetime.date(2026, 1, 31)], _of_sketch),
    "hashed": (lambda: hri.Hashed(64, 4, name="a", seed=5), lambda made: [repr(made), made.positions(KEYS[:3])]),
    "fixed": (lambda: hri.Exact(["a", 2, b"\xff"], name="b"), lambda made: [repr(made), repr(made.labels)]),
    "numbered": (lambda: hri.Exact(3), lambda made: [repr(made), made.labels]),
    "grown": (lambda: sketch().axes[2], lambda made: [repr(made), repr(made.labels)]),
    "combined": (lambda: hri.combine("a", hri.combine(1, "b")), lambda made: [repr(made)]),
    "solution": (solution, lambda made: [repr(made), made.values, made.low, made.high, made.exact, made.unexplained]),
    "space": (space, _of_words),
    "embedding": (lambda: space().embed(3), lambda made: [*_of_words(made), made["cats"], made.transform(TEXTS[:2])]),
    "timeline": (timeline, lambda made: [repr(made), made.series(KEYS[30])[1], *_of_sketch(made.last())]),
    "word_timeline": (word_timeline, lambda made: [made.series("cat")[1], *_of_words(made.last("2h"))]),
    "indexer": (lambda: _indexer().fit(pd.DataFrame(TABLE)), _of_indexer),
    "idf_indexer": (lambda: _indexer(weighting="idf", min_df=4).fit(pd.DataFrame(TABLE)), _of_indexer),
    "supervised_indexer": (lambda: _indexer(weighting="supervised").fit(pd.DataFrame(TABLE), LABELS), _of_indexer),
    "vectorizer": (_vectorizer, _of_vectorizer),
    "idf_vectorizer": (lambda: _vectorizer(weighting="idf").fit(TEXTS), _of_vectorizer),
    "shed_vectorizer": (lambda: _vectorizer(weighting="supervised").fit(TEXTS, LABELS).shed(), _of_vectorizer),
    "unfinished_vectorizer": (
        lambda: _vectorizer(weighting="supervised").partial_fit(TEXTS[:5], LABELS[:5]),
        _of_unfinished,
    ),
    "incompatible_error": (lambda: _raised(lambda: hri.Sketch(8) + hri.Sketch(16)), _of_error),
    "format_error": (lambda: _raised(lambda: hri.from_bytes(b"not ours at all")), _of_error),
    "weight_error": (lambda: _raised(lambda: hri.Sketch(8, dtype="int32").add("a", weight=[1, 0.5])), _of_error),
}


def flattened(answers):
    """The strings, numbers, booleans and Nones of some answers, in order."""
    if isinstance(answers, np.ndarray):
        return answers.ravel().tolist()
    if isinstance(answers, list | tuple):
        return [value for part in answers for value in flattened(part)]
    return [str(answers) if isinstance(answers, datetime.date) else answers]
