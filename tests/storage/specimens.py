"""The objects in the folders `tests/data/format-*`. Those files are kept for good, and never written again."""

import datetime

import hri
from hri.sklearn import HashedTargetEncoder, RandomIndexer, RandomIndexingVectorizer

TEXTS = ["the cat sat on the mat", "the dog sat", "a cat saw the dog", "naïve 日本 " + "the " * 40]


def sketch():
    axes = hri.Exact(name="who"), hri.Hashed(16, 4, name="a+b"), hri.Exact(["x", 2]), hri.Exact(2)
    made = hri.Sketch(*axes, seed=42, dtype="int32", track=3)
    labels = ["ann", 7, 2**64, b"\xff", "\ud800", datetime.date(2013, 1, 31), ("a", (1.0, True))]
    made.add(labels, hri.combine("tea", range(7)), "x", 1, weight=range(1, 8))
    return made


def plain_sketch():
    made = hri.Sketch(hri.Hashed(8, 2, scheme="plain", hasher="murmur3", multipliers=[2**63 + 1, 2**61 + 3]))
    made.add(["a", "b"], weight=[0.1, -2.5])
    return made


def words():
    made = hri.WordSpace(16, window=2, order="direction", min_count=2, stop_words=["on"], word_weights={"dog": 40_000})
    made.add(TEXTS)
    return made


def documents():
    made = hri.WordSpace(16, context="document", min_count=2, seed=2**64 - 1)
    made.add(TEXTS)
    return made


def nested_slice():
    made = hri.Sketch(hri.Hashed(8, 2), hri.Exact(), hri.Hashed(8, 2), dtype="float32", track=50)
    made.add(range(20), "x", [("a", ("b", key % 3)) for key in range(20)], weight=range(20))
    return made[19]


def nested_documents():
    made = hri.WordSpace(16, context="document", min_count=1)
    made.add(TEXTS[:2], ids=[("a", ("b", "c")), 7])
    return made


def timeline():
    made = hri.Timeline(hri.Sketch(hri.Hashed(256, name="page"), track=2), "1m", keep=3)
    made.add(["old", "a", "b"], time=[-61, -1, 5], weight=[1, 2, 0.5])
    made.add(range(100), time=61, weight=300)
    return made


def word_timeline():
    made = hri.Timeline(hri.WordSpace(16, min_count=2), "1d", future=True)
    made.add(TEXTS, time=["2026-01-01", "2026-01-01", "2026-01-03", "2999-01-01"])
    return made


def counter():
    """Its table is full, its cells have folded, and some have overflowed."""
    made = hri.Counter(memory=2000, seed=7, name="a+b")
    made.update([f"k{key * key % 301}" for key in range(900)], [key % 200 for key in range(900)])
    made.update(["é\ud800", b"\xff", 2**64, datetime.date(2013, 1, 31), ("a", (1, "b")), "long" * 200], 10**6)
    return made


def counter_timeline():
    made = hri.Timeline(hri.Counter(memory="64KiB"), "1m", keep=3)
    made.add_table({"key": [*range(900), "a", "a"], "ts": [0] * 900 + [61, 130]}, columns=["key"])
    return made


def difference():
    """Its tracker has gains and losses, and has had to leave elements out."""
    before, after = (hri.Sketch(16, 8, track=2) for _ in range(2))
    before.add(range(90), "x", weight=[300 / (1 + key) for key in range(90)])
    after.add(range(5, 80), "x", weight=[500 // (1 + key) for key in range(75)])
    return after - before


SPECIMENS = {make.__name__: make for make in (sketch, plain_sketch, words, documents)}
FORMAT_2 = SPECIMENS | {make.__name__: make for make in (nested_slice, nested_documents, timeline, word_timeline)}
FORMAT_3 = FORMAT_2 | {make.__name__: make for make in (counter, counter_timeline, difference)}


def embedding():
    """Its numbers depend on the machine's rounding, so it is compared with its file only roughly."""
    return words().embed(2)


def lsa():
    """This too is compared only roughly."""
    return documents().embed(2, method="lsa")


def transformers():
    """Each, fitted, by the name of its file, with the rows that it was fitted on."""
    rows = [[f"u{number % 3}", f"p{number % 2}"] for number in range(12)]
    indexer = RandomIndexer(8, weighting="supervised", target_type="continuous", memory=4096)
    return {
        "indexer": (indexer.fit(rows, range(12)), rows),
        "vectorizer": (RandomIndexingVectorizer(64, weighting="idf", memory=4096).fit(TEXTS), TEXTS),
        "encoder": (HashedTargetEncoder(memory=4096, crosses=2).fit(rows, [0, 0, 1] * 4), rows),
    }
