"""Feature rows beside scikit-learn's hashers: speed and memory."""

from functools import partial

from sklearn.feature_extraction import FeatureHasher
from sklearn.feature_extraction.text import HashingVectorizer

import hri
from benchmarks import data
from benchmarks.harness import Row, child, faster
from hri.sklearn import RandomIndexer, RandomIndexingVectorizer

BATCHES = """
import itertools, lzma
from hri.sklearn import RandomIndexingVectorizer
for _ in range({copies}):
    with lzma.open({path!r}, "rt", encoding="utf-8") as file:
        lines = itertools.islice(file, {rows})
        while batch := list(itertools.islice(lines, 1000)):
            RandomIndexingVectorizer().transform(batch)
"""


def rows(run):
    texts = data.table("20newsgroups.tsv.xz").text.tolist()[: run.pick(None, 1000)]
    tokens = list(map(hri.tokenize, texts))
    contests = [("Feature rows from token lists", tokens, RandomIndexer(), FeatureHasher(input_type="string"))]
    for name, ngrams in {"words": (1, 1), "words and pairs": (1, 2)}.items():
        pair = RandomIndexingVectorizer(ngram_range=ngrams), HashingVectorizer(ngram_range=ngrams)
        contests.append((f"Feature rows from text, {name}", texts, *pair))
    for name, given, ours, theirs in contests:
        times = run.medians(partial(ours.transform, given), partial(theirs.transform, given))
        yield faster(name, *times, type(theirs).__name__)


def batches(run):
    program = partial(BATCHES.format, path=str(data.path("20newsgroups.tsv.xz")), rows=run.pick(None, 500))
    few, many = (child(program(copies=copies)).megabytes for copies in (1, 10))
    yield Row(
        "Memory for the posts in batches, and 10× as many", f"{few:.0f} MB, {many:.0f} MB", "", f"{many / few:.2f}×"
    )


BENCHMARKS = [rows, batches]
