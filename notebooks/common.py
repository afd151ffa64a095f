"""What the notebooks share: their size, their data and the look of their plots.

Real data comes from the folder that HRI_DATA names (see `docs/data.md`). Without it, each loader
prints what it uses instead. HRI_SMALL=1 shrinks every experiment, to check that the code runs.
"""

import csv
import lzma
import os
import sysconfig
from collections import Counter
from itertools import islice
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hri

SMALL = os.environ.get("HRI_SMALL") == "1"
_PACKAGES = ["asyncio", "email", "http", "importlib", "logging", "multiprocessing", "unittest", "xml"]


def pick(full, small):
    return small if SMALL else full


def start():
    """Set the plot style, and say if the results are not to be trusted."""
    plt.rcParams.update(
        {
            "figure.figsize": (7, 3.6),
            "figure.dpi": pick(90, 50),
            "figure.constrained_layout.use": True,
            "axes.prop_cycle": plt.cycler(color=["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"]),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 11,
            "legend.frameon": False,
            "legend.fontsize": 9,
            "lines.markersize": 4,
        }
    )
    if SMALL:
        print("Small size: this checks the code. The text describes the results at full size.")


def real(*names):
    """Whether all these files of real data are at hand."""
    folder = os.environ.get("HRI_DATA")
    return bool(folder) and all(Path(folder, name).exists() for name in names)


def _found(name, instead):
    print(f"Real data: {name}." if real(name) else f"No {name} in HRI_DATA: using {instead}.")
    return real(name)


def _table(name, **options):
    path = Path(os.environ["HRI_DATA"], name)
    return pd.read_csv(path, sep="\t", quoting=csv.QUOTE_NONE, keep_default_na=False, **options)


def _library_paragraphs(pattern):
    for path in sorted(Path(sysconfig.get_path("stdlib")).glob(pattern)):
        yield from (part for part in path.read_text("utf-8", "replace").split("\n\n") if len(part.split()) >= 10)


def paragraphs(limit=None):
    """A list of paragraphs of Wikipedia, or of the standard library's modules."""
    limit = pick(limit, 2000)
    if not _found("wikipedia.txt.xz", "the standard library's text"):
        return list(islice(_library_paragraphs("[a-z]*.py"), limit))
    with lzma.open(Path(os.environ["HRI_DATA"], "wikipedia.txt.xz"), "rt", encoding="utf-8") as lines:
        return list(islice(lines, limit))


def posts():
    """A table of `label`, `split` and `text`: newsgroup posts, or paragraphs labelled by their package."""
    if _found("20newsgroups.tsv.xz", "the standard library's text, labelled by package"):
        return _table("20newsgroups.tsv.xz")[:: pick(1, 20)]
    rows = [
        (name, text) for name in _PACKAGES for text in islice(_library_paragraphs(f"{name}/**/*.py"), pick(None, 100))
    ]
    table = pd.DataFrame(rows, columns=["label", "text"])
    return table.assign(split=np.where(table.index % 3, "train", "test"))


def synonym_test():
    """Paragraphs, and questions about their words: a word, its synonym and three other words."""
    texts = paragraphs()
    if real("wikipedia.txt.xz", "wordnet_synonyms.tsv"):
        print("Real data: wordnet_synonyms.tsv.")
        return texts, _table("wordnet_synonyms.tsv").iloc[:, :5].to_numpy().tolist()
    print("Using generated questions: half the occurrences of some words are respelled, to make synonyms.")
    generator, texts = np.random.default_rng(0), [hri.tokenize(text) for text in texts]
    words = [word for word, _ in Counter(word for text in texts for word in text).most_common(pick(1100, 140))[100:]]
    twins = {word: word + "twin" for word in words}
    questions = [
        [word, twins[word], *(twins[words[row - back]] for back in (1, 2, 3))] for row, word in enumerate(words)
    ]
    return [" ".join(twins.get(w, w) if generator.random() < 0.5 else w for w in text) for text in texts], questions


def flights():
    """A table of `plane`, `origin`, `dest` and `month`, without the flights whose plane is unknown."""
    if _found("flights.tsv.xz", "generated flights"):
        table = _table("flights.tsv.xz", usecols=["tailnum", "origin", "dest", "month"])[:: pick(1, 10)]
        return table[~table.tailnum.isin(["NA", ""])].rename(columns={"tailnum": "plane"})
    generator, size = np.random.default_rng(0), pick(300_000, 20_000)
    planes, months = generator.integers(pick(3000, 300), size=size), generator.integers(1, 13, size)
    # Each of 20 fleets has its own few destinations, and they shift as the year goes by.
    dests = planes % 20 * 2 + generator.geometric(0.4, size) + (generator.random(size) < months / 12)
    return pd.DataFrame(
        {
            "plane": [f"P{plane}" for plane in planes],
            "origin": np.array(["north", "east", "west"])[planes % 3],
            "dest": [f"D{dest}" for dest in dests],
            "month": months,
        }
    )


def triples():
    """A table of distinct `head`, `relation` and `tail`."""
    if _found("fb15k237.tsv.xz", "generated triples"):
        return _table("fb15k237.tsv.xz", usecols=["head", "relation", "tail"])[:: pick(1, 30)].drop_duplicates()
    generator, size = np.random.default_rng(0), pick(300_000, 10_000)
    counts = {"head": 10_000, "relation": 200, "tail": 10_000}
    columns = {name: (count * generator.random(size) ** 2).astype(int) for name, count in counts.items()}
    return pd.DataFrame(columns).drop_duplicates()
