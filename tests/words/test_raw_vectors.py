"""Word spaces against eq. 1 as a plain loop."""

import json
import pickle
from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import hri
from hri import WordSpace
from hri.words._options import SpaceOptions
from tests import reference
from tests.reference import KNOWN, both_back_ends

pytestmark = both_back_ends
WORDS = ["the", "cat", "sat", "on", "é", "7", "日"]
corpora = st.lists(st.lists(st.sampled_from(WORDS), max_size=30), max_size=8)
shared = {
    "nonzeros": st.sampled_from([2, 6]),
    "min_count": st.integers(1, 6),
    "seed": st.integers(0, 2**64 - 1),
    "scheme": st.sampled_from(["distinct", "plain"]),
    "stop_words": st.sampled_from([[], ["on"]]),
    "vocabulary": st.sampled_from([None, None, ["cat", "é", "absent"]]),
}
windowed = {
    "window": st.just(3),
    "order": st.sampled_from(["none", "direction", "position"]),
    "window_weights": st.sampled_from(["linear", "flat", [100, 0, 1]]),
    "word_weights": st.sampled_from([{}, {"the": 0, "cat": 300, "sat": 2**33}]),
}
options = st.fixed_dictionaries(shared | windowed) | st.fixed_dictionaries(shared | {"context": st.just("document")})


def contexts(documents, o):
    """Every (word, context key, weight)."""
    weights = o.get("window_weights")
    weights = weights if isinstance(weights, list) else [1, 1, 1] if weights == "flat" else [3, 2, 1]
    for document in documents:
        tokens = [token for token in document if token not in o["stop_words"]]
        for i, word in enumerate(tokens):
            if "context" in o:
                yield word, 7 if tokens == ["7"] else " ".join(tokens), 1
                continue
            for j in set(range(max(0, i - 3), min(len(tokens), i + 4))) - {i}:
                other = 7 if tokens[j] == "7" else tokens[j]
                key = {"none": other, "direction": (other, 1 if j > i else -1), "position": (other, j - i)}[o["order"]]
                yield word, key, weights[abs(j - i) - 1] * o["word_weights"].get(other, 1)


def built(documents, o, length=32):
    space = WordSpace(length, **o)
    space.add(documents)
    return space


def test_the_known_spaces():
    for known in KNOWN["word_spaces"]:
        space = WordSpace(**known["options"])
        space.add(known["documents"])
        assert space.raw(known["word"]).tolist() == known["raw"]
        np.testing.assert_allclose(space[known["word"]], known["vector"], atol=1e-6)


@given(corpora, options)
def test_rows_and_vectors_equal_a_plain_loop(documents, o):
    raw, mass, signed, unsigned = {word: np.zeros(32, int) for word in WORDS}, Counter(), np.zeros(32), np.zeros(32)
    for word, key, weight in contexts(documents, o):
        mass[word] += weight
        for j, cell in enumerate(reference.positions(key, 32, o["nonzeros"], o["seed"], o["scheme"])):
            trit = 1 if 2 * j < o["nonzeros"] else -1
            raw[word][cell] += trit * weight
            signed[cell] += trit * weight
            unsigned[cell] += weight
    counts = Counter(token for document in documents for token in document if token not in o["stop_words"])
    expected = [word for word in counts if counts[word] >= o["min_count"] and word in (o["vocabulary"] or WORDS)]
    space = built(documents, o)
    assert space.words == sorted(expected, key=lambda word: (-counts[word], word))
    for word, vector in zip(space.words, space.vectors(), strict=True):
        assert (space.raw(word).tolist(), space.count(word)) == (raw[word].tolist(), counts[word])
        share = mass[word] / max(1, mass.total())
        d, scale = raw[word] - share * signed, share * unsigned
        y = np.sign(d) * np.log1p(np.abs(d) / np.where(scale, scale, np.inf))
        if np.linalg.norm(y) > 1e-6 or not y.any():
            np.testing.assert_allclose(vector, y / (np.linalg.norm(y) or 1), atol=1e-5)


@given(corpora, options, st.integers(1, 4))
def test_any_split_into_batches_or_shards_gives_an_equal_space(documents, o, size):
    whole, parts = built(documents, o), [documents[start : start + size] for start in range(0, len(documents), size)]
    batched, merged = whole.empty_like(), WordSpace.from_spec(json.loads(json.dumps(whole.spec)))
    for part in parts:
        batched.add(iter(part))
        batched = pickle.loads(pickle.dumps(batched))
    for part in reversed(parts):
        merged += built(part, o)
    assert batched == merged == whole
    np.testing.assert_array_equal(merged.vectors(), whole.vectors())
    merged += merged
    assert merged == built(documents * 2, o)


@given(corpora, options)
def test_folding_equals_building_at_the_shorter_length(documents, o):
    assert built(documents, o).fold(8) == built(documents, o, length=8)


@given(corpora, options, st.integers(1, 9), st.sampled_from(["xxh3", "murmur3"]))
def test_no_window_is_cut_at_a_chunks_edge(monkeypatch, documents, o, tokens, hasher):
    o = o | {"hasher": hasher}
    expected = built(documents, o)
    with monkeypatch.context() as patch:
        patch.setattr(SpaceOptions, "chunk_tokens", tokens)
        assert built(documents, o) == built((",   ".join(document) + " " * 50 for document in documents), o) == expected


def test_spaces_that_differ_only_in_a_rare_words_contexts_are_unequal():
    a, b = WordSpace(window=1), WordSpace(window=1)
    a.add(["a b", "c d"])
    b.add(["a d", "c b"])
    assert a != b


def test_with_document_contexts_inner_products_follow_those_of_the_counts():
    counts = np.random.default_rng(0).integers(0, 4, (2, 30))
    documents, products = [["a"] * a + ["b"] * b for a, b in counts.T], []
    for seed in range(300):
        space = WordSpace(64, 4, context="document", seed=seed)
        space.add(documents, ids=range(30))
        products.append(space.raw("a") @ space.raw("b"))
    assert abs(np.mean(products) - 4 * counts[0] @ counts[1]) < 4 * np.std(products) / np.sqrt(300)


def test_one_long_document_is_used_whole_and_its_rows_never_wrap():
    space = WordSpace(64, window=1)
    space.add([["a", "b"] * 25_000])
    np.testing.assert_array_equal(space.raw("a"), 49_999 * reference.index_vector(hri.Hashed(64, 2), "b"))


def test_merging_a_mapped_file_widens_rows_across_many_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr("hri.words._rows._BLOCK_BYTES", 64)
    options = {"window": 1, "window_weights": [1], "min_count": 1, "word_weights": {"heavy": 100, "huge": 2**30}}
    words = [f"w{number}" for number in range(60)]
    # Each half leaves these rows just inside a width of 1, 2 or 4 bytes, so that their sum needs the next.
    contexts = [["heavy"], ["heavy"] * 300, ["huge"], ["light"]]
    documents = [[word, context] for number, word in enumerate(words) for context in contexts[number % 4]]
    built(documents, options).save(tmp_path / "half.hri")
    merged = built(documents[::-1], options)
    merged += hri.load(tmp_path / "half.hri", mmap=True)
    for number, word in enumerate(words):
        weight = [200, 60_000, 2**31, 2][number % 4]
        expected = weight * reference.index_vector(hri.Hashed(32, 2), contexts[number % 4][0])
        np.testing.assert_array_equal(merged.raw(word), expected)


@given(corpora, options)
def test_rare_contexts_settle_into_the_same_rows_in_any_number_of_batches(monkeypatch, documents, o):
    expected = built(documents, o)
    with monkeypatch.context() as patch:
        patch.setattr("hri.words._state._CONTEXTS_AT_ONCE", 1)
        merged = hri.merge([expected.empty_like(), *(built([document], o) for document in documents)])
        assert [merged.raw(word).tolist() for word in merged.words] == [
            expected.raw(word).tolist() for word in expected.words
        ]
