"""Embeddings for search with real queries, kept usable as the text grows, and for the nodes of a graph."""

import time
import warnings
from collections import Counter
from functools import partial

import numpy as np
from gensim.models import Word2Vec
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import normalize

import hri
from benchmarks import data
from benchmarks.harness import Row, child, command


def searchable(texts, method="lsa", dimensions=200, subwords=True, **options):
    space = hri.WordSpace.for_corpus(texts[:2000], context="document", **options)
    space.add(texts)
    return space.embed(dimensions, subwords, method=method)


def _bm25(documents, queries):
    """With Robertson's usual k1 = 1.2 and b = 0.75."""
    counter = CountVectorizer(analyzer=hri.tokenize)
    counts = counter.fit_transform(documents).toarray()
    holders, lengths = np.count_nonzero(counts, axis=0), counts.sum(axis=1, keepdims=True)
    idf = np.log(1 + (len(counts) - holders + 0.5) / (holders + 0.5))
    return (
        counter.transform(queries) @ (idf * 2.2 * counts / (counts + 1.2 * (0.25 + 0.75 * lengths / lengths.mean()))).T
    )


class Cranfield:
    """Abstracts, real queries, and people's judgements of which belong together."""

    def __init__(self):
        warnings.filterwarnings("ignore", ".*has no known word")
        self.documents, self.queries = data.table("cranfield_docs.tsv.xz"), data.table("cranfield_queries.tsv")
        self.relevant = data.table("cranfield_qrels.tsv").groupby("query")["doc"].agg(set)[self.queries.id]

    def ndcg(self, scores):
        best = self.documents.id.to_numpy()[np.argsort(-np.asarray(scores), axis=1)[:, :10]]
        pairs, discounts = zip(best, self.relevant, strict=True), 1 / np.log2(np.arange(2, 12))
        return np.mean([discounts @ np.isin(row, list(own)) / discounts[: len(own)].sum() for row, own in pairs])

    def ndcg_of(self, vectors, **options):
        asked, stored = (vectors.transform(table.text, **options) for table in (self.queries, self.documents))
        return self.ndcg(asked @ stored.T)


def equal_bytes(run):
    """BM25's index has each word's text, and four bytes a posting. Ours has a vector for each word and text."""
    task = Cranfield()
    texts = task.documents.text
    holders = Counter(word for text in texts for word in set(hri.tokenize(text)))
    index = 4 * holders.total() + sum(len(word) + 4 for word in holders)
    yield Row(
        "Cranfield, nDCG at 10", "", f"BM25: {task.ndcg(_bm25(texts, task.queries.text)):.3f}", f"{index:,} bytes"
    )

    def size(vectors):
        return len(vectors.to_bytes()) + vectors.transform(texts).nbytes

    make = partial(searchable, texts, subwords=False, min_count=2)
    one, two = (size(make(dimensions=dimensions)) for dimensions in (1, 2))
    for dimensions in (1 + (index - one) // (two - one), 200):
        seeds = [make(dimensions=dimensions, seed=seed) for seed in range(run.pick(5, 1))]
        score = np.mean(list(map(task.ndcg_of, seeds)))
        yield Row(f"The same, LSA in {dimensions} dimensions", f"{score:.3f}", "", f"{size(seeds[0]):,} bytes")


def cranfield(run):
    task = Cranfield()
    documents, queries, ndcg, of = task.documents, task.queries, task.ndcg, task.ndcg_of
    sparse = TfidfVectorizer(analyzer=hri.tokenize, sublinear_tf=True).fit(documents.text)
    rows, asked = sparse.transform(documents.text), sparse.transform(queries.text)
    svd = TruncatedSVD(200, random_state=0).fit(rows)
    peers = {
        "TF-IDF": (asked @ rows.T).toarray(),
        "exact LSA": svd.transform(asked) @ normalize(svd.transform(rows)).T,
    }
    yield Row("Cranfield, nDCG at 10", "", "; ".join(f"{name}: {ndcg(scores):.3f}" for name, scores in peers.items()))
    for method, options in [("lsa", {}), ("lsa", {"min_count": 2}), ("words", {})]:
        seeds = [searchable(documents.text, method, seed=seed, **options) for seed in range(run.pick(5, 1))]
        scores, spelled = list(map(of, seeds)), np.mean([of(each, unknown="spell") for each in seeds])
        spread = f"{min(scores):.3f} to {max(scores):.3f} by seed; {spelled:.3f} with unknown='spell'"
        yield Row(f"The same, method={method}, {options or 'the defaults'}", f"{np.mean(scores):.3f}", "", spread)


def newsgroups(run):
    warnings.filterwarnings("ignore", ".*has no known word")
    table = data.table("20newsgroups.tsv.xz")[:: run.pick(1, 10)]
    labels = table.label.to_numpy(str)

    def precision(rows):
        hits = 0
        for part in np.array_split(np.arange(len(labels)), 20):
            cosines = rows[part] @ rows.T
            cosines = cosines.toarray() if hasattr(cosines, "toarray") else cosines
            cosines[np.arange(len(part)), part] = -np.inf
            hits += (labels[np.argpartition(cosines, -10, axis=1)[:, -10:]] == labels[part, None]).sum()
        return f"{hits / 10 / len(labels):.3f}"

    sparse = TfidfVectorizer(analyzer=hri.tokenize, sublinear_tf=True).fit_transform(table.text)
    yield Row("Newsgroups, precision at 10", "", f"TF-IDF: {precision(sparse)}")
    for method, options in [("lsa", {}), ("lsa", {"min_count": 2}), ("words", {})]:
        vectors = searchable(table.text, method, **options)
        yield Row(f"The same, method={method}, {options or 'the defaults'}", precision(vectors.transform(table.text)))


def growing(run):
    lines = data.wikipedia_file(run).read_text("utf-8").split("\n")
    text, space, old, new = (run.scratch / name for name in ("part.txt", "space.hri", "old.hri", "new.hri"))
    for part, more, vectors in [
        (lines[: len(lines) * 10 // 11], ["--preset", "embedding"], [old]),
        (lines[len(lines) * 10 // 11 :], ["--update"], [new, "--align-to", old]),
    ]:
        text.write_text("\n".join(part), "utf-8")
        costs = child(command("words", text, *more, "-o", space)), child(command("embed", space, "-o", *vectors))
    earlier = hri.load(old)
    aligned, plain = (
        f"{np.mean(np.sum(each[earlier.words] * earlier.vectors(), axis=1)):.3f}"
        for each in (hri.load(new), hri.load(space, mmap=True).embed())
    )
    peaks = f"the update peaks at {costs[0].megabytes:.0f} MB, and embedding at {costs[1].megabytes:.0f} MB"
    yield Row(
        "A word's cosine with itself, once the last eleventh is added", aligned, f"without align_to: {plain}", peaks
    )


def graph(run):
    edges, labels = (
        data.table("cora_edges.tsv").to_numpy(),
        data.table("cora_labels.tsv").sort_values("node").label.to_numpy(),
    )
    sources, targets = np.concatenate([edges, edges[:, ::-1]]).T
    targets, degrees = targets[np.argsort(sources, kind="stable")], np.bincount(sources)

    def ours(walks):
        space = hri.WordSpace.for_corpus(walks[:2000])
        space.add(walks)
        return space.embed(128, subwords=False)[range(len(labels))]

    def deep_walk(walks):
        options = {"vector_size": 128, "window": 10, "min_count": 0, "sg": 1, "workers": 1, "epochs": 1}
        return Word2Vec(walks.astype(str).tolist(), hs=1, negative=0, **options).wv[list(map(str, range(len(labels))))]

    found = {ours: [], deep_walk: []}
    for rng in map(np.random.default_rng, range(run.pick(5, 1))):
        steps = [rng.permutation(np.arange(len(labels)).repeat(run.pick(10, 10)))]
        for _ in range(run.pick(39, 5)):
            steps.append(targets[(degrees.cumsum() - degrees)[steps[-1]] + rng.integers(degrees[steps[-1]])])
        train, test = np.split(rng.permutation(len(labels)), [len(labels) // 5])
        for method, results in found.items():
            start = time.process_time()
            vectors = normalize(method(np.column_stack(steps)))
            seconds, model = time.process_time() - start, LogisticRegression(C=3, max_iter=1000)
            results.append((model.fit(vectors[train], labels[train]).score(vectors[test], labels[test]), seconds))
    texts = ["{:.3f} in {:.1f} s".format(*np.mean(each, axis=0)) for each in found.values()]
    yield Row("Cora, accuracy and CPU time", texts[0], f"DeepWalk, one epoch: {texts[1]}")


BENCHMARKS = [equal_bytes, cranfield, newsgroups, growing, graph]
