"""Objects that hold nested keys, and words that the first tokeniser cut badly.

`tests/data/format-1/old-rules` has what the release of format 1 made of them, and the answers that it gave.
Those files are kept for good, and never written again.
"""

import hri
from hri.sklearn import RandomIndexer, RandomIndexingVectorizer

NESTED = [("a", ("b", "c")), (1, (2, (3, 4))), (("x", "y"), ("z", 5)), (("left", "only"), "flat"), ("p", "q"), "plain"]
TEXTS = ["İlk ilk Ver\xadtrag vertrag", "می\u200cروم ilk trag", "I \u2764\ufe0f tea İlk ver"] * 2


def sketch():
    made = hri.Sketch(hri.Hashed(256, name="key"), hri.Exact(name="label"), dtype="int64", track=4)
    made.add(NESTED, NESTED[::-1], weight=[100, 200, 300, 400, 500, 600])
    return made


def words():
    made = hri.WordSpace(32, window=2, min_count=1)
    made.add(TEXTS)
    return made


def documents():
    made = hri.WordSpace(32, context="document", min_count=1)
    made.add(TEXTS, ids=NESTED)
    return made


def transformers():
    return RandomIndexer(64), RandomIndexingVectorizer(64, ngram_range=(1, 2))


def sketch_answers(made):
    return {
        "batch": made.estimate(NESTED, NESTED[::-1]).tolist(),
        "single": made.estimate(hri.combine("a", hri.combine("b", "c")), "plain"),
        "combined": made.estimate(hri.combine(["a"], hri.combine(["b"], "c")), "plain").tolist(),
        "positions": made.axes[0].positions(NESTED).tolist(),
        "top": repr(made.top()),
    }


def space_answers(made):
    return {word: [made.count(word), made.raw(word).tolist()] for word in made.words}


def transformer_answers(indexer, vectorizer):
    rows = [[hri.Combined(key) for key in NESTED[:5]], {"colour": hri.combine("dark", "red")}]
    return {
        "rows": indexer.transform(rows).toarray().tolist(),
        "columns": indexer.columns(NESTED)[0].tolist(),
        "texts": vectorizer.transform(TEXTS).toarray().tolist(),
    }
