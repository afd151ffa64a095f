"""A call that raises leaves a word space as it was, wherever it fails."""

import linecache
import pickle

import pytest

import hri
from hri.words._options import SpaceOptions
from tests.failing import failures
from tests.reference import both_back_ends

pytestmark = both_back_ends
WORDS = ["cat", "dog", "rare", "once", "new", "the"]
# These widen old rows, give a rare word its row, and bring new words, in several chunks.
MORE = ["the cat " * 12, "rare new rare dog", "the new dog " * 4]


def seen(space):
    return [space.count(word) for word in WORDS], {word: space.raw(word).tolist() for word in space.words}


@pytest.mark.parametrize("context", ["window", "document"])
@pytest.mark.parametrize("call", ["add", "+="])
def test_running_out_of_memory_anywhere_leaves_a_space_unchanged_and_usable(monkeypatch, context, call):
    monkeypatch.setattr(SpaceOptions, "chunk_tokens", 16)
    weights = {"word_weights": {"the": 20}} if context == "window" else {}
    before = hri.WordSpace(8, window=1, min_count=2, context=context, **weights)
    other = before.empty_like()
    before.add(["the cat the dog", "rare cat once dog"])
    other.add(MORE)
    start, expected = pickle.dumps(before), before + other
    change = (lambda space: space.add(MORE)) if call == "add" else (lambda space: space.__iadd__(other))
    places = []
    for space, place in failures(lambda: pickle.loads(start), change, "tidy"):
        if space == expected:  # Only the line that starts the tidying up can fail after the change.
            assert "tidy(" in source_at(place), place
            continue
        assert (pickle.loads(pickle.dumps(space)), seen(space)) == (before, seen(before)), place
        change(space)
        assert (space, seen(space)) == (expected, seen(expected)), place
        places.append(place)
    assert len(places) > 50


def source_at(place):
    path, number = place.rsplit(":", 1)
    return linecache.getline(path, int(number))


def test_running_out_of_memory_while_settling_changes_no_vector():
    def unsettled():
        space = hri.WordSpace(8, window=1, min_count=2, word_weights={"the": 200})
        space.add([["the", "cat"], [f"w{number}" for number in range(20)]])
        space.add([["cat", "dog"]])
        return space

    expected = unsettled().raw("cat").tolist()
    results = [space.raw("cat").tolist() for space, _ in failures(unsettled, lambda space: space.raw("cat"), "settle")]
    assert len(results) > 20
    assert results == [expected] * len(results)
