import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import hri
from hri import WordSpace
from tests.reference import both_back_ends

pytestmark = both_back_ends


@pytest.fixture
def space():
    made = WordSpace(64, min_count=3)
    made.add([[f"é{word}" for word in line] for line in np.random.default_rng(0).zipf(1.2, (600, 20)) % 500])
    return made


@pytest.mark.parametrize("weighting", ["log-ratio", "none"])
@pytest.mark.parametrize("binary", [False, True])
def test_gensim_loads_the_export_and_finds_the_same_neighbours(tmp_path, space, binary, weighting):
    space.weighting = weighting
    space.save_word2vec(tmp_path / "vectors", binary)
    gensim = pytest.importorskip("gensim.models", exc_type=ImportError)
    theirs = gensim.KeyedVectors.load_word2vec_format(tmp_path / "vectors", binary=binary)
    assert theirs.index_to_key == space.words == list(space)
    np.testing.assert_array_equal(theirs.vectors, space.vectors())
    assert space.similarity("é1", "é9") == pytest.approx(theirs.similarity("é1", "é9"), abs=1e-6)
    for positive, negative in [*((word, []) for word in space.words[::20]), (["é1", "é2"], ["é3"]), (space["é7"], [])]:
        ours, expected = space.most_similar(positive, negative, topn=8), theirs.most_similar(positive, negative, topn=8)
        assert [word for word, _ in ours] == [word for word, _ in expected]
        assert [cosine for _, cosine in ours] == pytest.approx([cosine for _, cosine in expected], abs=1e-6)
    assert len(space.most_similar("é1", topn=10**6)) == len(space) - 1


def test_neighbours_reflect_new_text():
    space = WordSpace(min_count=1)
    space.add(["red a", "red b", "blue a", "green c"])
    assert space.most_similar("red", topn=1)[0][0] == "blue"
    space.add(pd.Series(["red c", "red d", "green c", "green d", "blue e", "blue f"] * 20))
    assert space.most_similar("red", topn=1)[0][0] == "green"


def test_a_word_with_no_context_has_similarity_zero():
    space = WordSpace(min_count=1)
    space.add(["alone", "two words"])
    assert space.similarity("alone", "two") == space.similarity("alone", "alone") == 0
    with pytest.warns(UserWarning, match="vector of zeros"):
        assert space.most_similar("alone") == []


def test_an_unknown_word_says_why():
    space = WordSpace(min_count=2, stop_words=["the"])
    with pytest.raises(KeyError, match=r"unseen.*no words, and min_count is 2"):
        space["cat"]
    space.add("the cat saw a cat")
    for word, reason in [
        ("saw", "too rare.* 1 times"),
        ("Cat", "unseen.*lower-case form, 'cat'"),
        ("the", "stop word"),
    ]:
        with pytest.raises(KeyError, match=reason):
            space.most_similar(word)
    assert ("cat" in space, "saw" in space, 7 in space, len(space), space.count("saw")) == (True, False, False, 1, 1)


def test_a_fixed_vocabulary_fixes_the_memory():
    space = WordSpace(vocabulary=["a"])
    space.add("a b")
    before = space.nbytes
    space.add([f"w{n} v{n}" for n in range(3000)])
    assert space.nbytes == before


def test_rows_start_at_a_byte_a_cell():
    space = WordSpace(4096, min_count=1)
    space.add([f"w{n} v{n}" for n in range(2000)])
    assert space.nbytes < 1.2 * 4000 * 4096


@pytest.mark.parametrize("token", ["new york", "", "a\nb", "\ud800"])
def test_a_token_that_word2vec_cannot_hold_is_refused(tmp_path, token):
    space = WordSpace(min_count=1)
    space.add([["in", token]])
    with pytest.raises(ValueError, match="cannot hold the token") as caught:
        space.save_word2vec(tmp_path / "vectors")
    assert (repr(token) in str(caught.value), list(tmp_path.iterdir())) == (True, [])


def test_a_list_of_single_words_warns():
    with pytest.warns(UserWarning, match=r"\[tokens\]"):
        WordSpace().add(["the", "cat", "sat"])


def test_a_reader_may_refill_one_list():
    def reader():
        tokens = []
        for text in ("a b", "c d"):
            tokens[:] = text.split()
            yield tokens

    space = WordSpace(min_count=1)
    space.add(reader())
    assert space.words == list("abcd")


@pytest.mark.parametrize(
    ("documents", "ids", "message"),
    [
        (["a b", None], None, "document 1 is None"),
        (pd.Series(["a b", None]), None, "document 1 is"),
        (["a b", 3], None, "document 1 is 3"),
        (["a b", b"c"], None, "Decode"),
        (["a b", ["c", 4.5]], None, "document 1, token 1"),
        (pd.DataFrame({"text": ["a b"]}), None, "one column"),
        (None, None, "iterable of documents"),
        (["a b", "c d"], [1], "ids has 1"),
        (["a b"], [1, 2], "more ids"),
        (["a b", "c d"], {1, 2}, "no order"),
        (["a b"], [None], "id of document 0"),
    ],
)
def test_a_bad_document_is_refused_by_position_and_changes_nothing(documents, ids, message):
    space = WordSpace(context="document")
    with pytest.raises((TypeError, ValueError), match=message):
        space.add(documents, ids=ids)
    assert space == space.empty_like()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "window"),
        ({"window_weights": [1, 2]}, "as many"),
        ({"window_weights": "gauss"}, "'linear', 'flat'"),
        ({"word_weights": {"a": 0.5}}, "scale and round"),
        ({"word_weights": {"a": -1}}, "from 0"),
        ({"stop_words": "english"}, "collection of words"),
        ({"context": "document", "order": "position"}, "apply to windows"),
        ({"weighting": "tfidf"}, "'log-ratio'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        WordSpace(**options)


@pytest.mark.parametrize("options", [{"seed": 1}, {"length": 64}, {"window": 2}, {"stop_words": ["a"]}])
def test_a_merge_names_what_differs(options):
    assert eval(repr(WordSpace(**options))) == WordSpace(**options)
    with pytest.raises(hri.IncompatibleError, match=f"{next(iter(options))} .* on the left and"):
        WordSpace() + WordSpace(**options)


def test_a_mapped_space_reads_but_refuses_changes(tmp_path, space):
    space.save(tmp_path / "a.hri")
    mapped = hri.load(tmp_path / "a.hri", mmap=True)
    assert mapped.most_similar("é1") == space.most_similar("é1")
    with pytest.raises(ValueError, match=r"read-only.*copy\(\)"):
        mapped.add("a b")
    assert sum([mapped, mapped]) == space + space


def test_an_iterators_error_says_how_many_documents_went_in():
    space = WordSpace(16, window=1)
    with pytest.raises(TypeError, match="document 60000 is None") as caught:
        space.add(iter(["a b"] * 60_000 + [None]))
    assert f"The first {space.count('a')} documents" in str(caught.value)
    assert space.count("a") > 0


def test_threads_that_share_a_space_lose_no_word_and_read_whole_vectors():
    texts = [" ".join(f"w{n}" for n in line) for line in np.random.default_rng(0).zipf(1.4, (240, 30)) % 150]
    shared, alone = hri.WordSpace(64, min_count=3), hri.WordSpace(64, min_count=3)
    for space in (shared, alone):
        space.add(["w1 w2 w1 w2 w1 w2"])
    alone.add(texts)

    def work(number):
        for text in texts[number::4]:
            part = shared.empty_like()
            (shared if number % 2 else part).add([text])
            shared.__iadd__(part)
            assert np.linalg.norm(shared["w1"]) == pytest.approx(1, abs=1e-5)
            assert shared.most_similar("w1", topn=1)

    switch_interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(4)))
    finally:
        sys.setswitchinterval(switch_interval)
    assert shared == alone
