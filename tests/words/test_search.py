"""LSA, embeddings that stay comparable, integer tokens, and gensim's names."""

import collections

import numpy as np
import pytest
from gensim.models import KeyedVectors
from scipy.linalg import orthogonal_procrustes

import hri
from hri import WordSpace
from hri.cli import main
from hri.words._documents import LongText
from tests.reference import DATA

_rng = np.random.default_rng(0)
TOPICS = [[f"{stem}{end}" for end in ("", "s", "ed", "ing", "er", "ly")] for stem in ("flow", "sing", "paint", "climb")]
FILLERS = [f"w{number}x" for number in range(40)]
TEXTS = [[*_rng.choice(TOPICS[n % 4], 4).tolist(), *_rng.choice(FILLERS, 3).tolist(), "the"] for n in range(600)]


def space_of(texts=TEXTS, **options):
    space = WordSpace(**{"context": "document", "min_count": 1} | options)
    space.add(texts)
    return space


def test_lsa_is_the_exact_svd_of_the_weighted_rows(backend):
    space = space_of()
    words, holders = space.words, collections.Counter(word for text in TEXTS for word in set(text))
    idf = np.log(601 / np.array([[holders[word]] for word in words]))
    raw = np.array([space.raw(word) for word in words])
    terms = np.linalg.svd(np.sign(raw) * np.log1p(np.abs(raw)) * idf, full_matrices=False)[0][:, :4] * idf
    counts = np.array([[text.count(word) for word in words] for text in TEXTS[:40]])
    expected = (np.log(np.maximum(counts, 1)) + (counts > 0)) @ terms
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    vectors = space.embed(4, subwords=False, method="lsa")
    for each in (vectors, hri.from_bytes(vectors.to_bytes())):
        rows = each.transform(TEXTS[:40])
        np.testing.assert_allclose(rows @ rows.T, expected @ expected.T, atol=1e-3)
        assert each.method == "lsa" and each.similarity("flows", "flows") == pytest.approx(1)


def test_documents_are_counted_alike_however_they_come(backend):
    whole, pieces = space_of([*TEXTS, []]), space_of([[]])
    pieces.add(LongText([" ".join(text[:3]), " ", " ".join(text[3:])]) for text in TEXTS[:50])
    with pytest.raises(TypeError):
        pieces.add([*TEXTS, None])
    for other in (
        pieces + hri.from_bytes(space_of(TEXTS[50:]).to_bytes()),
        space_of([*TEXTS, []], length=4096).fold(1024),
    ):
        assert other == whole and other.embed(4, method="lsa") == whole.embed(4, method="lsa")
    assert whole != space_of()


def test_a_space_with_no_counts_of_documents_is_told_to_count_again():
    old = hri.load(DATA / "format-2" / "documents.hri")
    more = old.empty_like()
    more.add(TEXTS)
    assert len(more.embed(2, method="lsa")) and len(old.embed(2))
    for space in (old, more + old, hri.from_bytes((old + more).to_bytes())):
        with pytest.raises(ValueError, match=r"did not count documents.*Count again"):
            space.embed(2, method="lsa")
    with pytest.raises(ValueError, match=r"windows as contexts.*context='document'"):
        space_of(context="window").embed(2, method="lsa")


# Four topics span three dimensions once they are centred, as "words" does. Any further one is noise.
@pytest.mark.parametrize(("method", "width"), [("words", 3), ("lsa", 4)])
def test_aligning_keeps_stored_vectors_usable_and_changes_no_cosine(method, width):
    old, space = space_of(TEXTS[:500]).embed(width, method=method), space_of([*TEXTS, *TEXTS[1::4]], seed=1)
    plain, aligned = space.embed(width, method=method), space.embed(width, method=method, align_to=old)
    np.testing.assert_allclose(aligned.vectors() @ aligned.vectors().T, plain.vectors() @ plain.vectors().T, atol=1e-5)
    assert aligned.similarity("flowable", "flow") == pytest.approx(plain.similarity("flowable", "flow"), abs=0.01)
    best, _ = orthogonal_procrustes(plain[old.words], old.vectors())
    np.testing.assert_allclose(aligned.vectors(), plain.vectors() @ best, atol=1e-4)
    kept = [word for topic in TOPICS for word in topic]
    assert np.mean(np.sum(old[kept] * plain[kept], axis=1)) < 0.7 < 0.9 < np.mean(np.sum(old[kept] * aligned[kept], 1))
    if method == "lsa":  # The other takes the corpus's mean direction out of documents, and that has moved.
        assert np.mean(np.sum(old.transform(TEXTS) * aligned.transform(TEXTS), axis=1)) > 0.9


def test_what_cannot_be_aligned_to_is_refused_by_name():
    old = space_of().embed(4)
    with pytest.raises(ValueError, match=r"align_to= has 4 dimensions, and 5.*dimensions=4"):
        space_of().embed(5, align_to=old)
    with pytest.raises(ValueError, match="only 1 words in common"):
        space_of(["the a b", "c d the"]).embed(4, align_to=old)
    with pytest.raises(TypeError, match=r"hri\.load"):
        space_of().embed(4, align_to="old.hri")


@pytest.mark.parametrize("method", ["words", "lsa"])
def test_unknown_words_warn_or_count_by_their_spelling(backend, method):
    vectors = space_of().embed(8, method=method)
    with pytest.warns(UserWarning, match=r"document 1, like 1 more, has no known word.*unknown='spell'"):
        rows = vectors.transform(["flows", "paintings", ""])
    with pytest.warns(UserWarning, match="vector of zeros"):
        assert vectors.most_similar(rows[1]) == []
    with pytest.warns(UserWarning, match="query 1, like 1 more, is a vector of zeros"):
        assert list(map(len, vectors.most_similar_to_each(rows, topn=2))) == [2, 0, 0]
    spelled = vectors.transform(["flows", "paintings"], unknown="spell")
    assert np.array_equal(spelled[0], rows[0]) and (vectors.transform(TEXTS[:4]) @ spelled[1]).argmax() == 2
    with pytest.raises(ValueError, match="subwords=True"):
        space_of().embed(8, subwords=False).transform("a", unknown="spell")


def test_integers_are_the_words_of_their_digits(backend):
    walks = _rng.integers(30, size=(200, 8)) - 1
    expected = space_of(walks.astype(str).tolist(), context="window", stop_words=["-1"])
    for given in (walks, walks.tolist(), iter(walks), [[str(row[0]), *row[1:]] for row in walks]):
        space = space_of(given, context="window", stop_words=[-1])
        assert space == expected
    with pytest.warns(UserWarning, match="numbers.*subwords=False"):
        space.embed(4)
    for each in (space, space.embed(4, subwords=False)):
        assert 7 in each and True not in each and each.count(np.int8(7)) == np.sum(walks == 7)
        assert each.most_similar([7, 8], 9, among=[1, 7]) == each.most_similar(["7", "8"], "9", among=["1", "7"])
        assert each.most_similar_to_each(np.array([7])) == each.most_similar_to_each(["7"])
        assert np.array_equal(each[np.array([7, 8])], [each["7"], each[8]])
    for wrong, message in [
        (walks[0], r"pass \[tokens\]"),
        (walks / 2, "not a string or an integer"),
        ([[True]], "token 0"),
    ]:
        with pytest.raises(TypeError, match=message):
            space.add(wrong)


def test_gensims_names_give_what_gensim_gives(tmp_path):
    for ours in (space_of(), space_of().embed(4)):
        ours.save_word2vec(tmp_path / "a.bin", binary=True)
        theirs = KeyedVectors.load_word2vec_format(tmp_path / "a.bin", binary=True)
        for name in ("key_to_index", "index_to_key", "vector_size"):
            assert getattr(ours, name) == getattr(theirs, name)
        assert np.array_equal(ours[["sing", "the"]], theirs[["sing", "the"]]) and ours[[]].shape == (
            0,
            ours.vector_size,
        )
        ours.key_to_index.clear()
        assert ours.most_similar("sing", topn=1)[0][0] != "sing"


def test_the_commands_have_the_same_options_and_say_when_they_guess(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (space := space_of()).save("a.hri")
    (old := space_of(TEXTS[:300]).embed(4, method="lsa")).save("v.hri")
    assert main(["embed", "a.hri", "--dimensions", "4", "--method", "lsa", "--align-to", "v.hri", "-o", "v.hri"]) == 0
    assert hri.load("v.hri") == space.embed(4, method="lsa", align_to=old)
    assert main(["similar", "v.hri", "Flows"]) == 0 and not capsys.readouterr().err
    assert main(["similar", "v.hri", "new_york"]) == 0 and "'new_york' is not a known word" in capsys.readouterr().err
    data = bytearray((tmp_path / "a.hri").read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / "a.hri").write_bytes(data)
    assert main(["embed", "a.hri", "--dimensions", "4", "-o", "w.hri"]) == 1 and "checksum" in capsys.readouterr().err
