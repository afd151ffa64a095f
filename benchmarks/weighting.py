"""Features that learn from one pass, beside a vocabulary and feature hashing: score, size, speed and memory.

Every method gets the same tokens, counted once a document, rows of length 1 and a linear SVM.
"""

import pickle
import warnings

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import HashingVectorizer, TfidfTransformer, TfidfVectorizer
from sklearn.feature_selection import SelectKBest, chi2
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, OneHotEncoder
from sklearn.svm import LinearSVC

import hri
from benchmarks import data
from benchmarks.classifying import TASKS
from benchmarks.harness import Row, child, faster
from benchmarks.tokens import distinct_tokens
from hri.sklearn import RandomIndexer, RandomIndexingVectorizer

# The first part of each program reads the texts, so that the peak beyond it is that of fitting.
READING = """
import csv, lzma, pickle, sklearn.svm, sklearn.feature_selection, hri.sklearn
csv.field_size_limit(2**24)
lines = csv.reader(lzma.open({path!r}, "rt"), delimiter="\\t", quoting=csv.QUOTE_NONE)
rows = [row for row in lines if row[1] == "train"]
labels, _, texts = zip(*rows[::{stride}])
"""
DISTINCT = """
from hri.sklearn import RandomIndexingVectorizer
texts = (" ".join(f"w{{(row * 50 + word) % {distinct}}}" for word in range(50)) for row in range({rows}))
RandomIndexingVectorizer(256, weighting={weighting!r}).fit(texts, (row % 4 for row in range({rows})))
"""
CATEGORIES = ["month", "day", "hour", "carrier", "flight", "tailnum", "origin", "dest"]
CROSSES = [
    ("month", "day"),
    ("month", "day", "hour"),
    ("month", "day", "origin"),
    ("carrier", "flight"),
    ("origin", "dest"),
]


def svm():
    return LinearSVC(dual=True, tol=0.1, random_state=0)


def methods(widths, seeds):
    """The steps before the SVM, for each seed."""
    tokens = {"analyzer": hri.tokenize, "binary": True}
    yield "exact words", [[TfidfVectorizer(use_idf=False, **tokens)]]
    yield "full TF-IDF", [[TfidfVectorizer(**tokens)]]
    for width in widths:
        counts = TfidfVectorizer(use_idf=False, norm=None, **tokens)
        yield f"{width:,} columns, χ² selection", [[counts, SelectKBest(chi2, k=width), Normalizer()]]
        yield f"{width:,} columns, supervised", [[ours(width, "supervised", seed)] for seed in seeds]
    yield f"{widths[0]:,} columns, no weighting", [[ours(widths[0], None, seed)] for seed in seeds]
    for width in (widths[0], 2**12, 2**18):
        hashing = HashingVectorizer(n_features=width, norm=None, analyzer=distinct_tokens)
        yield f"{width:,} columns, hashing with TF-IDF", [[hashing, TfidfTransformer()]]
        yield f"{width:,} columns, IDF", [[ours(width, "idf", seed)] for seed in seeds]


def ours(width, weighting, seed=0):
    return RandomIndexingVectorizer(width, weighting=weighting, seed=seed, binary=True)


def scores(run):
    warnings.simplefilter("ignore", ConvergenceWarning)
    for (task, (name, metric)), widths in zip(TASKS.items(), ([256, 1024], [128]), strict=True):
        table = data.table(name)[:: run.pick(1, 20)]
        train, test = table[table.split == "train"], table[table.split != "train"]
        reading = READING.format(path=str(data.path(name)), stride=run.pick(1, 20))
        before = child(reading).megabytes
        for label, variants in methods(widths, range(run.pick(5, 1))):
            unfitted = pickle.dumps(make_pipeline(*variants[0]))
            peak = child(f"{reading}pickle.loads({unfitted!r}).fit(texts, labels)").megabytes - before
            found = []
            for steps in variants:
                pipeline = make_pipeline(*steps, svm()).fit(train.text, train.label)
                found.append(metric(test.label, pipeline.predict(test.text)))
            if hasattr(pipeline[0], "shed"):
                pipeline[0].shed()
            size = len(pickle.dumps(pipeline))
            yield Row(
                f"{task}, {label}", f"{np.mean(found):.3f}", f"{size / 1e6:.2f} MB in all", f"{peak:.0f} MB to fit"
            )


def equal_bytes(run):
    """The peers get so many columns that their pickled pipelines are as large as ours."""
    warnings.simplefilter("ignore", ConvergenceWarning)
    table = data.table("20newsgroups.tsv.xz")[:: run.pick(1, 20)]
    train, test = table[table.split == "train"], table[table.split != "train"]
    tokens = {"analyzer": hri.tokenize, "binary": True}

    def fitted(*steps):
        return make_pipeline(*steps, svm()).fit(train.text, train.label)

    def size(pipeline):
        return len(pickle.dumps(pipeline))

    def row(label, pipeline):
        return Row(
            f"Newsgroups, {label}", f"{pipeline.score(test.text, test.label):.3f}", "", f"{size(pipeline):,} bytes"
        )

    own, whole = fitted(ours(256, "supervised")), TfidfVectorizer(use_idf=False, norm=None, **tokens)
    own[0].shed()
    ranks = np.argsort(-chi2(whole.fit_transform(train.text), train.label)[0])
    best = whole.get_feature_names_out()[ranks].tolist()
    peers = {
        "hashing with TF-IDF": lambda width: fitted(
            HashingVectorizer(n_features=width, norm=None, analyzer=distinct_tokens), TfidfTransformer()
        ),
        "the best words by χ², with TF-IDF": lambda width: fitted(TfidfVectorizer(vocabulary=best[:width], **tokens)),
    }
    yield row("supervised, 256 columns", own)
    for label, make in peers.items():
        width = 2000 * size(own) // size(make(2000))
        yield row(f"{label}, {width:,} columns", make(width))
    yield row("full TF-IDF", fitted(TfidfVectorizer(**tokens)))


def costs(run):
    table = data.table("20newsgroups.tsv.xz")[:: run.pick(1, 20)]
    texts, labels = (table[table.split == "train"][name].tolist() for name in ("text", "label"))
    for weighting, width in [("idf", 2**18), ("supervised", 256)]:
        vectorizer = RandomIndexingVectorizer(width, weighting=weighting)
        seconds = run.medians(
            lambda each=vectorizer: each.fit_transform(texts, labels), lambda: TfidfVectorizer().fit_transform(texts)
        )
        yield faster(f"Fitting and transforming the newsgroups, {weighting}", *seconds, "TfidfVectorizer")
        yield Row("Its pickle, once shed", f"{len(pickle.dumps(vectorizer.shed())) / 1000:,.0f} KB")
        rows = run.pick(200_000, 2000)
        peaks = [
            child(DISTINCT.format(distinct=n, rows=rows, weighting=weighting)).megabytes for n in (2 * rows, 20 * rows)
        ]
        shown = ", ".join(f"{peak:.0f} MB" for peak in peaks)
        yield Row(
            f"Fitting {2 * rows:,} distinct words, and ten times as many", shown, "", f"{peaks[1] / peaks[0]:.2f} times"
        )


def late_flights(run):
    table = data.table("flights.tsv.xz")[:: run.pick(1, 20)]
    table = table[~table.arr_delay.isin(["NA", ""])]
    is_late, in_train = (
        (table.arr_delay.astype(float) > 15).to_numpy(),
        np.random.default_rng(0).random(len(table)) < 0.8,
    )
    table = table[CATEGORIES]

    def auc(transformer, model, rows=table):
        pipeline = make_pipeline(transformer, model).fit(rows[in_train], is_late[in_train])
        return roc_auc_score(is_late[~in_train], pipeline.decision_function(rows[~in_train]))

    def linear():
        return LinearSVC(C=0.01, random_state=0)

    def indexers(width, **options):
        seeds = range(run.pick(5, 1))
        return [RandomIndexer(width, categorical=CATEGORIES, crosses=CROSSES, seed=seed, **options) for seed in seeds]

    texts = table.astype(str).fillna("")
    by_hand = texts.assign(
        **{"+".join(cross): texts[cross[0]].str.cat(texts[list(cross[1:])], " ") for cross in CROSSES}
    )
    one_hot = auc(OneHotEncoder(handle_unknown="ignore"), linear(), by_hand)
    crossed = np.mean([auc(indexer, linear()) for indexer in indexers(2**18)])
    yield Row("Late flights, AUC with crosses in 2¹⁸ columns", f"{crossed:.4f}", f"one-hot crosses: {one_hot:.4f}")
    for weighting in (None, "supervised"):
        narrow = indexers(64, weighting=weighting, dense_output=True)
        boosted = np.mean([auc(indexer, HistGradientBoostingClassifier(random_state=0)) for indexer in narrow])
        yield Row(f"The same in 64 columns under gradient boosting, weighting={weighting}", f"{boosted:.4f}")


BENCHMARKS = [equal_bytes, scores, costs, late_flights]
