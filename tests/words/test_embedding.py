"""Embeddings of a made-up language, whose topics and families of words are known."""

import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from gensim.models import KeyedVectors
from scipy.stats import spearmanr

import hri
from hri.words import _subwords, _svd, _vectors
from tests.cli.conftest import run  # noqa: F401
from tests.reference import both_back_ends

STEMS = ["river", "music", "metal", "glass", "sport", "bread"]
TOPICS = [[f"{stem}{first}{second}" for first in "abcdefg" for second in "uvwxyz"] for stem in STEMS]


def corpus(seed, count=1500):
    rng, shares = np.random.default_rng(seed), 1 / np.arange(1, 43) / (1 / np.arange(1, 43)).sum()
    return [" the ".join(rng.choice(TOPICS[number % 6], 12, p=shares)) for number in range(count)]


def space_of(texts, **options):
    space = hri.WordSpace.for_corpus(TEXTS[:200], 256, **options)
    space.add(texts)
    return space


TEXTS = corpus(0)
SPACE = space_of(TEXTS)
VECTORS = SPACE.embed(12)


@both_back_ends
@pytest.mark.parametrize("subwords", [False, True])
def test_a_word_is_nearest_to_its_own_topic(subwords):
    vectors = SPACE.embed(6, subwords)
    assert vectors.words == SPACE.words and "the" in vectors and SPACE.spec["word_weights"][-1] == ["the", 0]
    np.testing.assert_allclose(np.linalg.norm(vectors.vectors(), axis=1), 1, rtol=1e-5)
    for topic in TOPICS:
        assert {word for word, _ in vectors.most_similar(topic[3], topn=5)} <= set(topic)


def test_the_factorisation_agrees_with_a_full_svd():
    sums, numbers = SPACE._state, SPACE._vectors().numbers
    rows = np.concatenate([rows for _, rows in _svd._ExcessRows(sums, int).pieces(numbers)]).astype(float)
    rows -= rows.mean(axis=0)
    _, values, components = np.linalg.svd(rows * sums.counts[numbers, None] ** _svd._COUNT_POWER)
    expected = rows @ components[:5].T * values[:5] ** _svd._SINGULAR_POWER
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    found = SPACE.embed(5, subwords=False).vectors()
    np.testing.assert_allclose(found @ found.T, expected @ expected.T, atol=0.02)


@both_back_ends
def test_the_spelling_model_converges_on_ridge_regression(monkeypatch):
    monkeypatch.setattr(_subwords, "_RIDGE_ROUNDS", 60)
    words, targets = VECTORS.words[:40], VECTORS.vectors()[:40]
    model = _subwords.Subwords.fitted(words, targets, int)
    matrix = _subwords._spellings(words, len(model.table)).times(np.eye(len(model.table), dtype=np.float32))
    expected = matrix @ matrix.T @ np.linalg.solve(matrix @ matrix.T + np.eye(40), targets)
    np.testing.assert_allclose(model.predict(words), expected, atol=0.01)


def test_any_spelling_has_a_unit_vector_and_a_typo_finds_its_topic():
    for word in ("riverqq", "Riverau", "ü", "\ud800", "x" * 10**5):
        assert word not in VECTORS and VECTORS[word].dtype == np.float32
        assert np.linalg.norm(VECTORS[word]) == pytest.approx(1)
    assert VECTORS.most_similar("musiq")[0][0] in TOPICS[1]
    np.testing.assert_allclose(VECTORS["Riverau"], VECTORS["riverau"], atol=1e-6)
    with pytest.raises(KeyError, match="subwords"):
        SPACE.embed(4, subwords=False)["riverqq"]


@pytest.mark.parametrize("source", [SPACE, VECTORS], ids=["space", "embedding"])
def test_neighbours_among_some_and_of_many_are_those_of_the_whole_matrix(source, monkeypatch):
    monkeypatch.setattr(_vectors, "_CELLS_AT_ONCE", 2000)
    words, matrix = source.words, source.vectors()
    for among, ranks in [(None, range(len(words))), (30, range(30)), (iter(words[::3]), range(0, len(words), 3))]:
        found = source.most_similar_to_each(words[:9], 4, among)
        for rank, pairs in enumerate(found):
            best = sorted((other for other in ranks if other != rank), key=lambda other: -matrix[rank] @ matrix[other])
            assert [word for word, _ in pairs] == [words[other] for other in best[:4]]
            alone = source.most_similar(words[rank], topn=4, among=[words[other] for other in ranks])
            assert dict(alone) == pytest.approx(dict(pairs), abs=1e-5)
    assert source.most_similar_to_each(matrix[:1], 1)[0][0][0] == words[0]
    with pytest.raises(TypeError, match="collection"):
        source.most_similar("riverau", among="riverav")


def test_among_passes_over_words_with_no_vector():
    among = ["riverqq", "musicau"]
    assert [word for word, _ in SPACE.most_similar("riverau", among=among)] == ["musicau"]
    assert [word for word, _ in VECTORS.most_similar("riverau", among=among)] == among
    with pytest.raises(KeyError, match="none of the words"):
        SPACE.most_similar("riverau", among=["riverqq"])


@both_back_ends
def test_documents_are_nearest_to_their_own_topic_and_an_unknown_one_is_zeros():
    rows = space_of(TEXTS, context="document").embed(6).transform(iter(texts := corpus(1, 60)))
    cosines = rows @ rows.T - 2 * np.eye(60)
    assert rows.dtype == np.float32 and (cosines.argmax(axis=1) % 6 == np.arange(60) % 6).all()
    with pytest.warns(UserWarning, match="no known word"):
        alone = VECTORS.transform([texts[0].upper(), texts[0].split(), "", "no such words"])
    np.testing.assert_allclose(alone[:2], VECTORS.transform(texts)[[0, 0]], atol=1e-6)
    assert np.linalg.norm(alone, axis=1).round(5).tolist() == [1, 1, 0, 0]
    assert VECTORS.transform([]).shape == (0, 12)


def test_shards_and_a_mapped_file_embed_as_one_pass_does(tmp_path):
    (space_of(TEXTS[700:]) + space_of(TEXTS[:700])).save(tmp_path / "a.hri")
    assert hri.load(tmp_path / "a.hri", mmap=True).embed(12) == VECTORS == pickle.loads(pickle.dumps(VECTORS))


def test_the_long_vectors_are_never_held_whole(monkeypatch):
    monkeypatch.setattr(_svd, "_CELLS_AT_ONCE", 2**16)
    space = hri.WordSpace(2048, min_count=1)
    space.add([list(map(str, range(4000)))])
    tracemalloc.start()
    space.embed(4, subwords=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 2048 * 4000 / 5


def test_an_export_gives_gensim_the_same_neighbours(tmp_path):
    VECTORS.save_word2vec(tmp_path / "a.bin", binary=True)
    theirs = KeyedVectors.load_word2vec_format(tmp_path / "a.bin", binary=True)
    assert dict(theirs.most_similar("riverau")) == pytest.approx(dict(VECTORS.most_similar("riverau")), abs=1e-5)


def test_drift_finds_swapped_words_and_not_rare_ones():
    other = corpus(1)
    swapped = [text.replace("riverav", "#").replace("musicaw", "riverav").replace("#", "musicaw") for text in other]
    assert {word for word, _ in SPACE.drift(space_of(swapped), k=2)} == {"riverav", "musicaw"}
    words, scores = zip(*SPACE.drift(space_of(other), k=1000), strict=True)
    assert abs(spearmanr(scores, list(map(SPACE.count, words))).statistic) < 0.2
    with pytest.raises(hri.IncompatibleError, match="cannot compare"):
        SPACE.drift(space_of(other, seed=1))


def test_what_cannot_be_embedded_says_why_and_nothing_gives_nan():
    with pytest.raises(ValueError, match=f"dimensions={len(SPACE)} or fewer"):
        SPACE.embed(300)
    tiny = hri.WordSpace(16, min_count=1)
    with pytest.raises(ValueError, match="no vectors"):
        tiny.embed(1)
    tiny.add("alone")
    with pytest.raises(ValueError, match="has a context"):
        tiny.embed(1)
    tiny.add(["a b", "c b"])
    for dimensions in (1, 4):
        vectors = tiny.embed(dimensions)
        with pytest.warns(UserWarning, match="no known word"):
            assert np.isfinite([*vectors.vectors(), vectors["zz"], *vectors.transform(["a", "alone", "zz"])]).all()
    with pytest.raises(ValueError, match="no words"):
        hri.WordSpace.for_corpus([])


def test_harmonic_weights_fall_as_one_over_the_distance():
    listed = hri.WordSpace(window=15, window_weights=[16, 8, 5, 4, 3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1])
    assert listed == hri.WordSpace(window=15, window_weights="harmonic")


@pytest.mark.parametrize("more", ["", "--workers 2", "--document file --update", "--checkpoint 1h"])
def test_the_commands_go_from_text_to_neighbours(run, more):  # noqa: F811
    Path("big.txt").write_text("\n".join(TEXTS))
    run(f"words big.txt --preset embedding --length 256 {more} -o a.hri")
    expected = hri.WordSpace.for_corpus(TEXTS, 256)
    expected.add("\n".join(TEXTS) if "file" in more else TEXTS)
    assert hri.load("a.hri") == expected
    assert "--dimensions" in run("embed a.hri -o v.hri", 1).err
    run("embed a.hri --dimensions 8 -o v.hri")
    assert hri.load("v.hri") == expected.embed(8)
    assert len(run("similar v.hri riverqq -k 3").rows) == 4
    assert json.loads(run("info v.hri --json").out)["dimensions"] == 8
    run("export v.hri -o v.txt")
    assert Path("v.txt").read_text().startswith(f"{len(expected)} 8\n")
    assert run("diff a.hri a.hri -k 1").rows[0] == ["word", "before", "after", "drift"]
    assert "cannot be added" in run("merge v.hri a.hri -o b.hri", 1).err
