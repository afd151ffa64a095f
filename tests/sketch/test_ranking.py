import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import hri
from hri import Exact, Sketch
from tests.reference import both_back_ends, zipf_keys

pytestmark = both_back_ends


def test_top_ranks_distinct_candidates_by_estimate():
    sketch = Sketch(4096)
    sketch.add({"a": 3, "b": 5, "7": 4, "down": -9})
    assert sketch.top(iter(["a", 7, "b", "a", "7", "down"]), k=99) == [("b", 5), (7, 4), ("a", 3), ("down", -9)]
    assert sketch.top(iter([*range(100_000), "b"] * 2), k=1) == [("b", 5)]
    assert sketch.top(["a"], k=0) == []
    with pytest.raises(ValueError, match="track="):
        sketch.top()


def test_n_way_keys_are_tuples():
    sketch = Sketch(Exact(), 256)
    sketch.add("x", hri.combine(["a", "b"], 1), weight=[1, 2])
    ((key, value),) = sketch.top("x", [("a", 1), ("b", 1)], k=1)
    assert (key, value, sketch[key]) == (("x", ("b", 1)), 2, 2)


@pytest.mark.parametrize("shards", [1, 8])
def test_tracking_finds_the_heavy_keys(shards):
    keys = [f"k{key}" for key in zipf_keys(120_000)]
    parts = [Sketch(2**14, track=200) for _ in range(shards)]
    for number, start in enumerate(range(0, len(keys), 5000)):
        parts[number % shards].add(keys[start : start + 5000])
    merged = pickle.loads(pickle.dumps(sum(parts)))
    found = {key for key, _ in merged.top(k=40)}
    assert len(found & {key for key, _ in Counter(keys).most_common(40)}) >= 38
    assert len(merged.top(k=10**6)) == 200


def test_tracking_keeps_large_negative_elements_and_the_larger_limit():
    small, large = Sketch(4096, track=2), Sketch(4096, track=3)
    for key in range(50):
        small.add(key, weight=-100 if key == 7 else key)
    assert small.top() == [(49, 49), (7, -100)]
    assert ((small + large).track, (small * -1).fold(2048).top(k=1)) == (3, [(7, 100)])


@pytest.mark.parametrize("way", [0, 1])
def test_similar_ranks_by_the_cosine_of_slices(way):
    sketch = Sketch(Exact(), 64)
    sketch.add_array(np.random.default_rng(0).normal(size=(30, 30)))
    slices = [sketch[(slice(None),) * way + (key,)] for key in range(30)]
    expected = sorted(((key, slices[3].cosine(slices[key])) for key in range(30) if key != 3), key=lambda p: -p[1])
    found = sketch.similar("3", None if way == 0 else iter([*range(30)] * 2), axis=way, k=5)
    np.testing.assert_allclose(found, expected[:5])


def test_similar_without_candidates_or_slices():
    assert Sketch(Exact(), 8).similar("a") == Sketch(8, 8).similar("a", []) == []
    assert Sketch(8, Exact()).similar("a", ["b"]) == [("b", 0)]
    with pytest.raises(ValueError, match="candidates"):
        Sketch(8, 8).similar("a")
    with pytest.raises(ValueError, match="one axis"):
        Sketch(Exact()).similar("a")


def test_likely_mistakes_are_pointed_out():
    tracked, untracked = Sketch(64, track=2), Sketch(64)
    with pytest.warns(UserWarning, match=r"dict\(counts\)"):
        untracked.add(Counter("aab").items())
    with pytest.warns(UserWarning, match=r"dict\(counts\)"):
        untracked.add(pd.DataFrame({"k": list("aab")}).k.value_counts())
    with pytest.warns(UserWarning, match="tracked no keys"):
        tracked += untracked
    with pytest.raises(TypeError, match="k=3"):
        tracked.top(3)
