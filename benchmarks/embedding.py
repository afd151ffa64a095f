"""Short vectors from `embed`, beside gensim's trained ones: quality, cost, typos and drift.

Every other row of each test set was used to choose the constants, so both halves are reported.
"""

import os
import string
from itertools import islice

import numpy as np
from gensim.models import KeyedVectors
from gensim.test.utils import datapath
from scipy.stats import spearmanr

import hri
from benchmarks import data
from benchmarks.harness import Row, child, command

TRAIN = """
from gensim.models import FastText, Word2Vec
model = {model}(corpus_file={tokens!r}, min_count=10, workers=1, {options})
model.wv.save_word2vec_format({output!r}, binary=True)
"""
SKIP_GRAM = "sg=1, vector_size=300, window=10"
HALVES = {"all": slice(None), "tuning half": slice(0, None, 2), "other half": slice(1, None, 2)}


def analogies(ranks, matrix, rows):
    with open(datapath("questions-words.txt")) as lines:
        questions = [line.lower().split() for line in lines if not line.startswith(":")][rows]
    asked = np.array([[ranks.get(word, len(matrix)) for word in question] for question in questions])
    asked, right = asked[(asked < min(30_000, len(matrix))).all(axis=1)], 0
    for part in np.array_split(asked, 20):
        cosines = (matrix[part[:, 1]] - matrix[part[:, 0]] + matrix[part[:, 2]]) @ matrix[:30_000].T
        np.put_along_axis(cosines, part[:, :3], -np.inf, axis=1)
        right += (cosines.argmax(axis=1) == part[:, 3]).sum()
    return right / max(1, len(asked))


def quality(words, matrix, rows=slice(None)):
    """`matrix` has a unit vector for each word, commonest first. A question with an unknown word counts as wrong."""
    ranks, scores = {word: rank for rank, word in enumerate(words)}, []
    for name in ("men.tsv", "ws353.tsv"):
        rated = [(ranks.get(a.lower()), ranks.get(b.lower()), score) for a, b, score in data.table(name).values[rows]]
        known = [(matrix[a] @ matrix[b], score) for a, b, score in rated if None not in (a, b)]
        scores.append(spearmanr(*zip(*known, strict=True)).statistic)
    questions = [list(map(ranks.get, row[:5])) for row in data.table("wordnet_synonyms.tsv").values[rows]]
    right = sum(None not in each and (matrix[each[1:]] @ matrix[each[0]]).argmax() == 0 for each in questions)
    return (
        f"MEN {scores[0]:.3f}, WS-353 {scores[1]:.3f}, analogies {analogies(ranks, matrix, rows):.3f}, synonyms {right}"
    )


def trained(run, text, model, options):
    tokens, output = run.scratch / "tokens.txt", str(run.scratch / "peer.bin")
    with text.open(encoding="utf-8") as lines, tokens.open("w", encoding="utf-8") as file:
        file.writelines(" ".join(hri.tokenize(line)) + "\n" for line in lines)
    cost = child(TRAIN.format(model=model, tokens=str(tokens), options=options, output=output))
    vectors = KeyedVectors.load_word2vec_format(output, binary=True)
    return cost, quality(vectors.index_to_key, vectors.get_normed_vectors())


def embedded(run, text, seed=0):
    """The cost of each of the two commands, and the vectors."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    space, saved = run.scratch / "space.hri", run.scratch / "vectors.hri"
    costs = (
        child(command("words", text, "--preset", "embedding", "--seed", seed, "-o", space)),
        child(command("embed", space, "-o", saved)),
    )
    return costs, hri.load(saved)


def typos(vectors):
    rng, words = np.random.default_rng(0), [word for word in vectors.words[:5000] if len(word) >= 5 and word.isalpha()]
    for name, (added, dropped) in {"changed": (1, 1), "added": (1, 0), "dropped": (0, 1)}.items():
        pairs = []
        for word in rng.choice(words, 1000).tolist():
            at = rng.integers(len(word))
            typo = word[:at] + rng.choice(list(string.ascii_lowercase)) * added + word[at + dropped :]
            pairs += [(typo, word)] * (typo not in vectors)
        found = vectors.most_similar_to_each([typo for typo, _ in pairs])
        yield f"{name} {np.mean([word in dict(near) for (_, word), near in zip(pairs, found, strict=True)]):.0%}"


def wikipedia(run):
    text = data.wikipedia_file(run)
    (counting, embedding), vectors = embedded(run, text)
    for half, rows in HALVES.items():
        yield Row(f"300 dimensions, {half}", quality(vectors.words, vectors.vectors(), rows))
    yield Row("The true word is among a typo's ten nearest", ", ".join(typos(vectors)))
    for dimensions, subwords in [(300, False), (100, True)]:
        other = hri.load(run.scratch / "space.hri", mmap=True).embed(dimensions, subwords)
        yield Row(f"{dimensions} dimensions, subwords={subwords}", quality(other.words, other.vectors()))
    _, other = embedded(run, text, seed=1)
    yield Row("300 dimensions, another seed", quality(other.words, other.vectors()))
    epochs = 5 if run.skip_gram else 1
    cost, scores = trained(run, text, "Word2Vec", f"{SKIP_GRAM}, epochs={epochs}")
    ours, theirs = counting.cpu_seconds + embedding.cpu_seconds, cost.cpu_seconds * 5 / epochs
    costs = "; ".join(f"{each.cpu_seconds:.0f} s, {each.megabytes:.0f} MB" for each in (counting, embedding))
    yield Row(
        "From text to embedding, CPU time", costs, f"skip-gram, five epochs: {theirs:.0f} s", f"{theirs / ours:.0f}×"
    )
    if run.skip_gram:
        yield Row("Skip-gram", "", scores, f"{cost.cpu_seconds:.0f} s, {cost.megabytes:.0f} MB")
        cost, scores = trained(run, text, "FastText", "sg=1, vector_size=100")
        yield Row("fastText", "", scores, f"{cost.cpu_seconds:.0f} s, {cost.megabytes:.0f} MB")


def little_text(run):
    text, words = run.scratch / "start.txt", 0
    with text.open("w", encoding="utf-8") as file:
        for line in islice(data.wikipedia_lines(), run.pick(None, 8000)):
            file.write(line)
            if (words := words + len(line.split())) >= 2_000_000:
                break
    costs, vectors = embedded(run, text)
    spent = f"{sum(cost.cpu_seconds for cost in costs):.1f} s, {max(cost.megabytes for cost in costs):.0f} MB"
    for each in (vectors, hri.load(run.scratch / "space.hri").embed(subwords=False)):
        work = f"The first 2M words, subwords={each.subwords}: {len(each):,} words in {len(each.to_bytes()):,} bytes"
        yield Row(work, quality(each.words, each.vectors()), "", spent if each is vectors else "")
    for name, options in {"CBOW": "vector_size=300", "skip-gram": SKIP_GRAM}.items():
        cost, scores = trained(run, text, "Word2Vec", options)
        work = f"The same, gensim's {name}, in {(run.scratch / 'peer.bin').stat().st_size:,} bytes"
        yield Row(work, "", scores, f"{cost.cpu_seconds:.0f} s, {cost.megabytes:.0f} MB")


def drift(run):
    lines = data.wikipedia_file(run).read_text("utf-8").split("\n")
    in_first, swaps = np.random.default_rng(0).random(len(lines)) < 0.5, {"river": "music", "music": "river"}
    halves = [[line for line, is_first in zip(lines, in_first, strict=True) if is_first == side] for side in (1, 0)]
    first, second, swapped = hri.WordSpace(), hri.WordSpace(), hri.WordSpace()
    first.add(halves[0])
    second.add(halves[1])
    swapped.add([swaps.get(word, word) for word in hri.tokenize(line)] for line in halves[1])
    ranked = [word for word, _ in first.drift(swapped, len(first))]
    yield Row("drift: the ranks of two swapped words", str(sorted(ranked.index(word) + 1 for word in swaps)))
    words, scores = zip(*first.drift(second, len(first)), strict=True)
    counts, cosines = list(map(first.count, words)), [first[word] @ second[word] for word in words]
    ours, plain = (f"{spearmanr(each, counts).statistic:.2f}" for each in (scores, cosines))
    yield Row("drift between random halves: rank correlation with frequency", ours, f"the plain cosine: {plain}")


BENCHMARKS = [little_text, drift, wikipedia]
