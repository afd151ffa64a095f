import pickle
import warnings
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
    with pytest.warns(UserWarning, match="tracks only 200"):
        assert len(merged.top(k=10**6)) == 200


def test_tracking_keeps_large_negative_elements_and_the_larger_limit():
    small, large = Sketch(4096, track=2), Sketch(4096, track=3)
    for key in range(50):
        small.add(key, weight=-100 if key == 7 else key)
    assert small.top(by="size") == [(7, -100), (49, 49)]
    assert (small.top(), small.cutoff) == ([(49, 49), (48, 48)], 48)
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
    with pytest.warns(UserWarning, match="'a' is unknown"):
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


def test_top_warns_when_a_subtraction_uncovers_dropped_keys():
    sketch, heavy = Sketch(2**16, track=10), Sketch(2**16, track=10)
    sketch.add(range(10), weight=100)
    for each in (sketch, heavy):
        each.add(range(100, 160), weight=1000)
    sketch.subtract(range(100, 160), weight=1000)
    for each in (sketch, pickle.loads(pickle.dumps(sketch)), sketch.fold(2048), sketch + heavy - heavy):
        with pytest.warns(UserWarning, match=r"untracked.*candidates"):
            each.top(k=2)
    assert (sketch.cutoff, (sketch * -3).cutoff) == (1000, 3000)
    assert sketch.top(range(160), k=1) == [(0, 100)]


@pytest.mark.parametrize("others", [10, 100])
def test_top_finds_a_steady_key_after_a_merge_or_warns_that_it_may_be_lost(others):
    shards = [Sketch(4096, track=10) for _ in range(3)]
    for number, shard in enumerate(shards):
        shard.add(["steady", *(f"{number}-{key}" for key in range(others))], weight=[10] + [20] * others)
    if others == 10:
        assert sum(shards).top(k=1) == [("steady", 30)]
    else:
        with pytest.warns(UserWarning, match=r"as large as \d\d"):
            sum(shards).top()


def test_the_cutoff_is_zero_until_something_is_dropped_and_bounds_an_untracked_sketch():
    tracked, untracked = Sketch(4096, track=3), Sketch(4096)
    for sketch in (tracked, untracked):
        sketch.add({"a": 5, "b": -9})
    assert (tracked.cutoff, tracked.top(), untracked.cutoff) == (0, [("a", 5), ("b", -9)], 9)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("by", ["value", "size"])
def test_top_warns_whenever_it_omits_a_clearly_heavier_element(seed, by):
    random = np.random.default_rng(seed)
    total, truth = Sketch(2**13, track=int(random.choice([5, 20, 100]))), np.zeros(400)
    for shard in range(4):
        keys, part = (zipf_keys(3000, 10 * seed + shard) + shard * (seed % 3)) % 400, total.empty_like()
        for batch in np.split(keys, 5):
            part.add(batch)
        for key in keys[:50].tolist():
            part.add(key)
        sign = -1 if seed % 2 and shard % 2 else 1
        total += part * sign
        truth += sign * (np.bincount(keys, minlength=400) + np.bincount(keys[:50], minlength=400))
    scores = np.abs(truth) if by == "size" else truth
    for k in (1, 3, 5, 20):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            listed = [key for key, _ in total.top(k=k, by=by)]
        assert caught or np.delete(scores, listed).max() <= scores[listed].min() + total.noise()


def test_size_ranks_what_changed_most_among_candidates_too():
    before, after = Sketch(4096, track=10), Sketch(4096, track=10)
    before.add({"fell": 90, "same": 500, "rose": 1})
    after.add({"same": 500, "rose": 31})
    change = after - before
    assert (
        change.top(k=2, by="size")
        == change.top(["same", "rose", "fell"], k=2, by="size")
        == [("fell", -90), ("rose", 30)]
    )
    with pytest.raises(ValueError, match="by must be one of 'value', 'size'"):
        change.top(by="abs")


def test_a_slice_keeps_the_tracked_elements_that_fall_in_it():
    sketch = Sketch(256, Exact(), 256, track=10)
    sketch.add(["/a", "/a", "/b", "/a"], ["x", "y", "x", "x"], [1, 2, 3, 4], weight=[5, 7, 100, 6])
    assert sketch["/a", :].top() == [(("y", 2), 7), (("x", 4), 6), (("x", 1), 5)]
    assert sketch["/a", "x", :].top() == sketch["/a"]["x"].top() == [(4, 6), (1, 5)]
    assert pickle.loads(pickle.dumps(sketch[:, :, "3"])).top() == [(("/b", "x"), 100)]


def test_similar_warns_of_an_unknown_key_and_of_crosstalk():
    rows, columns = np.repeat(np.arange(2000), 10), np.random.default_rng(0).integers(0, 500, 20_000)
    exact, roomy, crowded = Sketch(Exact(), 256), Sketch(2**15, Exact()), Sketch(512, 256)
    for sketch in (exact, roomy, crowded):
        sketch.add(rows, columns)
    assert len(exact.similar(7)) == len(roomy.similar(7, range(2000))) == 10
    for sketch in (exact, roomy):
        with pytest.warns(UserWarning, match="'typo' is unknown"):
            sketch.similar("typo", range(2000))
    with pytest.warns(UserWarning, match=r"crosstalk swamps.*exact, or much longer"):
        crowded.similar(7, range(2000))


def test_a_sliding_window_whose_cutoff_has_grown_stale_gives_no_warning():
    window, steps = Sketch(2**14, track=50), []
    for seed in range(200):
        steps.append(window.empty_like())
        steps[-1].add(zipf_keys(2000, seed))
        window += steps[-1]
        if len(steps) > 3:
            window -= steps.pop(0)
    assert window.cutoff > window.estimate(5)
    assert [key for key, _ in window.top(k=5)] == [1, 2, 3, 4, 5]


def test_a_slice_adds_to_a_sum_with_no_warning_about_tracking():
    sketch = Sketch(Exact(), Exact(), track=10)
    sketch.add(["a", "b"], ["x", "y"])
    assert (sketch.sum_over(0) - sketch["a", :]).state.tolist() == [0, 1]
