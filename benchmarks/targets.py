"""Supervised features for scores and for several labels, and categories into trees, beside scikit-learn's own."""

import pickle
import warnings

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import HashingVectorizer, TfidfVectorizer
from sklearn.linear_model import Ridge
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import MultiLabelBinarizer, TargetEncoder
from sklearn.svm import LinearSVC

from benchmarks import data
from benchmarks.harness import Row, faster
from benchmarks.weighting import CATEGORIES, CROSSES
from hri.sklearn import HashedTargetEncoder, RandomIndexingVectorizer


def _split(run, name):
    table = data.table(name)[:: run.pick(1, 10)]
    return table[table.split == "train"], table[table.split == "test"]


def scores(run):
    train, test = _split(run, "sst5.tsv.xz")

    def r2(vectorizer):
        return (
            Ridge()
            .fit(vectorizer.transform(train.text), train.label)
            .score(vectorizer.transform(test.text), test.label)
        )

    def ours(rows, scale=1, shift=0):
        vectorizer = RandomIndexingVectorizer(256, weighting="supervised", target_type="continuous")
        return vectorizer.fit(rows.text, scale * rows.label + shift)

    peers = {"TF-IDF": TfidfVectorizer().fit(train.text), "hashing in 256 columns": HashingVectorizer(n_features=256)}
    yield Row(
        "SST-5, R² in 256 columns",
        f"{r2(ours(train)):.3f}",
        "; ".join(f"{name}: {r2(each):.3f}" for name, each in peers.items()),
    )
    yield Row("The same, with the scores shifted and scaled", f"{r2(ours(train, 0.37, 1e6)):.3f}")
    yield Row("The same, from two shards", f"{r2(ours(train[::2]) + ours(train[1::2])):.3f}")


def labels(run):
    warnings.simplefilter("ignore", ConvergenceWarning)
    train, test = _split(run, "reuters.tsv.xz")
    binarizer = MultiLabelBinarizer().fit(train.label.str.split(","))
    known = set(binarizer.classes_)
    y, truth = (binarizer.transform([known & set(row.split(",")) for row in rows.label]) for rows in (train, test))

    def f1(vectorizer):
        model = OneVsRestClassifier(LinearSVC(random_state=0)).fit(vectorizer.fit_transform(train.text, y), y)
        return f"{f1_score(truth, model.predict(vectorizer.transform(test.text)), average='micro'):.3f}"

    yield Row(f"Reuters, {len(known)} labels, micro-F1", "", f"TF-IDF: {f1(TfidfVectorizer())}")
    for width in (256, 512, 1024):
        ours = RandomIndexingVectorizer(width, weighting="supervised")
        yield Row(
            f"The same in {width:,} columns", f1(ours), f"HashingVectorizer: {f1(HashingVectorizer(n_features=width))}"
        )


class Flights:
    """Whether a flight is late, from its categories, by gradient boosting."""

    def __init__(self, run):
        table, self.rng = data.table("flights.tsv.xz")[:: run.pick(1, 20)], np.random.default_rng(0)
        table, self.seeds = table[~table.arr_delay.isin(["NA", ""])], range(run.pick(3, 1))
        self.is_late, self.in_train = (table.arr_delay.astype(float) > 15).to_numpy(), self.rng.random(len(table)) < 0.8
        self.table = table[CATEGORIES].astype(str).fillna("")

    def with_crosses(self, rows, crosses):
        return rows.assign(**{"+".join(cross): rows[cross[0]].str.cat(rows[list(cross[1:])], " ") for cross in crosses})

    def score(self, make, rows):
        """The mean AUC, and the bytes of the pickled encoder."""
        found, train, is_late = [], self.in_train, self.is_late
        for seed in self.seeds:
            encoder, model = make(seed), HistGradientBoostingClassifier(random_state=seed)
            model.fit(encoder.fit_transform(rows[train], is_late[train]), is_late[train])
            found.append(roc_auc_score(is_late[~train], model.decision_function(encoder.transform(rows[~train]))))
        return np.mean(found), len(pickle.dumps(encoder))

    def ours(self, rows, crosses, **options):
        return self.score(lambda seed: HashedTargetEncoder(crosses=crosses, seed=seed, **options), rows)

    def theirs(self, rows, crosses):
        return self.score(_target_encoder, self.with_crosses(rows, crosses))


def _shown(score):
    return "AUC {:.4f} in {:,} bytes".format(*score)


def equal_bytes(run):
    flights = Flights(run)
    for work, crosses in [("Late flights from 8 categories", []), ("With 5 crosses", CROSSES)]:
        theirs = flights.theirs(flights.table, crosses)
        ours = flights.ours(flights.table, crosses, memory=theirs[1])
        yield Row(work, _shown(ours), f"TargetEncoder: {_shown(theirs)}")
        yield Row("The same, with the default memory", _shown(flights.ours(flights.table, crosses)))


def identifiers(run):
    """Columns that say nothing must cost nothing, as they would if a row's encoding gave its own target away."""
    flights = Flights(run)
    noise = {f"id {size}": flights.rng.integers(size, size=len(flights.table)) for size in (10**4, 10**5, 10**9)}
    rows = flights.table.assign(**noise).astype(str)
    ours, theirs = flights.ours(rows, CROSSES), flights.theirs(rows, CROSSES)
    yield Row("With the crosses and 3 columns of random identifiers", _shown(ours), f"TargetEncoder: {_shown(theirs)}")


def _target_encoder(seed=0):
    np.random.seed(seed)  # noqa: NPY002  (Its own argument for this differs between versions.)
    return TargetEncoder()


def encoding(run):
    rng, rows = np.random.default_rng(0), run.pick(3_000_000, 30_000)
    y, sizes = rng.integers(2, size=rows), []
    for distinct in (rows // 30, rows // 3):
        table = pd.DataFrame({"user": [f"user-{number}" for number in rng.integers(distinct, size=rows).tolist()]})
        sizes.append([len(pickle.dumps(each.fit(table, y))) / 1e6 for each in (HashedTargetEncoder(), TargetEncoder())])
    for name, given in [("a pandas column of text", table), ("objects", table.astype(object))]:
        works = (
            lambda make=make, given=given: make().fit_transform(given, y)
            for make in (HashedTargetEncoder, TargetEncoder)
        )
        yield faster(f"fit_transform of {rows:,} rows, from {name}", *run.medians(*works, rounds=3), "TargetEncoder")
    ours, peer = (" and ".join(f"{size:.1f} MB" for size in each) for each in zip(*sizes, strict=True))
    yield Row(f"Its pickle, for {rows // 30:,} categories and ten times as many", ours, f"TargetEncoder: {peer}")


BENCHMARKS = [scores, labels, equal_bytes, identifiers, encoding]
