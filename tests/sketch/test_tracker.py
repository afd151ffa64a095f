"""What `top` says with a tracker, against `collections.Counter`."""

import pickle
import re
import warnings
from collections import Counter

import numpy as np
import pytest

import hri
from hri import Exact, Hashed, Sketch
from tests.reference import DATA, both_back_ends, zipf_keys


def listed(sketch, *candidates, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return sketch.top(*candidates, bounds=True, **options), [str(each.message) for each in caught]


def check(sketch, truth):
    for by in ("value", "size"):
        rows, _ = listed(sketch, k=min(30, sketch.track), by=by)
        assert rows
        for key, value, low, high in rows:
            assert low <= truth[key] <= high
            assert low <= value <= high
    every = {key for key, *_ in listed(sketch, k=sketch.track, by="size")[0]}
    assert max((abs(value) for key, value in truth.items() if key not in every), default=0) <= sketch.cutoff * 1.000001


def pairs(count, seed=0):
    return zipf_keys(count, 2 * seed) % 10**6, zipf_keys(count, 2 * seed + 1) % 10**6


def sums(left, right, weights, factor=1):
    truth = Counter()
    for key, weight in zip(zip(left.tolist(), right.tolist(), strict=True), weights.tolist(), strict=True):
        truth[key] += factor * weight
    return truth


@both_back_ends
@pytest.mark.parametrize("shards", [1, 8])
def test_all_of_the_top_100_pairs_are_found_on_two_hashed_axes(shards):
    left, right = pairs(200_000)
    parts = [Sketch(512, 256, track=1000) for _ in range(shards)]
    for part, *columns in zip(parts, np.array_split(left, shards), np.array_split(right, shards), strict=True):
        part.add(*columns)
    truth = sums(left, right, np.ones(len(left)))
    rows = hri.merge(parts).top(k=100, bounds=True)
    assert [truth[key] for key, *_ in rows] == [count for _, count in truth.most_common(100)]
    assert all(low <= truth[key] == value <= high for key, value, low, high in rows)


@both_back_ends
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("first_axis", [Hashed(64), Hashed(4096, 2), Exact()])
def test_bounds_hold_after_negative_weights_subtraction_scaling_and_slicing(first_axis, seed):
    random = np.random.default_rng(seed)
    total, truth = Sketch(first_axis, 128, track=20, seed=seed), Counter()
    for number, factor in enumerate([1, -1, 2.5, -0.1][: 1 + seed % 4]):
        left, right = pairs(4000, 10 * seed + number)
        left %= 50
        if seed >= 4:
            left, right = left[np.lexsort([right, left])], right[np.lexsort([right, left])]
        weights = [np.ones(4000), random.integers(-3, 9, 4000), random.normal(1, 2, 4000)][seed % 3]
        part = total.empty_like()
        part.add(left[:3950], right[:3950], weight=weights[:3950])
        for row in range(3950, 4000):
            part.subtract(int(left[row]), int(right[row]), weight=-weights[row].item())
        total = pickle.loads(pickle.dumps(total - part if factor == -1 else total + part * factor))
        for key, value in sums(left, right, weights, factor).items():
            truth[key] += value
    check(total, truth)
    check(total.fold(32), truth)
    row = total[1, :] + total[2, :]
    check(row, Counter({right: truth[1, right] + truth[2, right] for _, right in truth}))


@both_back_ends
@pytest.mark.parametrize("kind", ["rising", "poisson", "once"])
@pytest.mark.parametrize("length", [2**10, 2**18])
def test_on_flat_data_the_bounds_hold_and_there_is_a_warning(kind, length):
    keys = np.arange(1, 25_001)
    weights = {"rising": keys, "poisson": np.random.default_rng(0).poisson(100, len(keys)), "once": keys * 0 + 1}[kind]
    sketch = Sketch(length, track=100)
    sketch.add(keys, weight=weights)
    rows, (warning,) = listed(sketch)
    assert warning.startswith("no keys stand out")
    for key, _, low, high in rows + listed(sketch, keys)[0]:
        assert low <= weights[key - 1] <= high
    assert sketch.noise(quantile=1) >= np.quantile(np.abs(sketch.estimate(keys) - weights), 0.999)


@both_back_ends
def test_of_a_latecomer_a_large_sketch_knows_better_than_the_tracker():
    sketch = Sketch(2**22, track=5)
    sketch.add(range(400), weight=50)
    sketch.add(["late"] * 3, weight=10)
    sketch.add(range(400, 800), weight=50)
    sketch.add("late", weight=5000)
    assert sketch.top(k=1, bounds=True) == [("late", 5030, 5030, 5030)]


@both_back_ends
def test_the_track_that_a_warning_advises_is_enough():
    keys, sketch = zipf_keys(40_000, 0, 1.05), Sketch(64, track=16)
    sketch.add(keys)
    _, (warning,) = listed(sketch, k=16)
    sketch = Sketch(64, track=int(re.search(r"track=(\d+)", warning)[1]))
    sketch.add(keys)
    assert [value for _, value in sketch.top(k=16)] == [count for _, count in Counter(keys.tolist()).most_common(16)]


@both_back_ends
def test_asking_for_more_than_is_tracked_gives_a_warning():
    sketch = Sketch(4096, track=5)
    sketch.add(range(5))
    assert len(sketch.top(k=20)) == 5
    sketch.add(range(30), weight=range(30))
    with pytest.warns(UserWarning, match="tracks only 5 keys. For more, give candidates"):
        assert len(sketch.top(k=20)) == 5
    assert len(sketch.top()) == 5


@both_back_ends
@pytest.mark.parametrize("folder", ["format-1", "format-2"])
def test_bounds_hold_after_a_merge_with_a_file_that_has_no_counts(folder):
    old = hri.load(DATA / folder / "sketch.hri")
    before = dict(old.top(k=3))
    new = old.empty_like()
    new.add("ann", ["coffee", "milk"], "x", 1, weight=[40, 2])
    new.add(*([key] for key in next(iter(before))), weight=100)
    truth = Counter(before) + Counter({next(iter(before)): 100, ("ann", "coffee", "x", 1): 40})
    for total in (old + new, hri.from_bytes((new + old).to_bytes())):
        rows, _ = listed(total, k=3)
        assert [key for key, *_ in rows] == [key for key, _ in truth.most_common(3)]
        assert all(low <= truth[key] <= high for key, _, low, high in rows)


@both_back_ends
def test_bounds_hold_after_a_merge_with_a_sketch_that_tracked_nothing():
    keys, tracked, untracked = zipf_keys(20_000), Sketch(256, track=20), Sketch(256)
    tracked.add(keys[:10_000])
    untracked.add(keys[10_000:])
    with pytest.warns(UserWarning, match="tracked no keys"):
        total = tracked + untracked
    check(total, Counter(keys.tolist()))


@both_back_ends
def test_weights_near_the_largest_float_give_no_false_bounds():
    sketch = Sketch(4096, track=3)
    for _ in range(3):
        sketch.add("a", weight=1e308)
        sketch.subtract("a", weight=1e308)
    sketch.add({"a": 1e300, "b": 7})
    assert dict(pickle.loads(pickle.dumps(sketch * 2)).top()) == {"a": 2e300, "b": 14}


@both_back_ends
def test_an_array_is_tracked_with_its_values():
    array, sketch = np.random.default_rng(0).integers(-5, 5, (40, 30)), Sketch(8, 8, track=500)
    array[3, 7] = 90
    sketch.add_array(array)
    assert sketch.top(k=1, bounds=True) == [((3, 7), 90, 90, 90)]


def test_solve_takes_the_tracked_counts_as_known():
    left, right = pairs(30_000)
    truth = sums(left, right, np.ones(len(left)))
    true, errors = np.array(list(truth.values())), []
    for track in (0, 500):
        sketch = Sketch(64, 64, track=track)
        sketch.add(left, right)
        found = sketch.solve(*map(list, zip(*truth, strict=True)))
        errors.append(np.abs(found.values - true).mean())
    assert errors[1] < errors[0] / 5
    assert (found.values[true > 100] == true[true > 100]).all()
    assert (not found.exact, ((found.low <= true) & (true <= found.high)).mean() > 0.93) == (True, True)


@both_back_ends
@pytest.mark.parametrize("weight", [1, 0.1])
@pytest.mark.parametrize("track", [16, 1000])
def test_with_a_tracker_solve_is_exact_only_when_every_key_is_listed(track, weight):
    sketch, true = Sketch(4096, track=track), weight * (1 + 500 // (1 + np.arange(600)))
    sketch.add(range(600), weight=true)
    found = sketch.solve([*range(600), "absent", 0])
    assert (found.exact, found.unexplained) == (True, 0)
    assert found.values == pytest.approx([*true, 0, true[0]])
    without_the_heaviest = sketch.solve(range(1, 600))
    assert not without_the_heaviest.exact
    assert without_the_heaviest.unexplained == pytest.approx(true[0] / true.sum(), abs=0.01)


@both_back_ends
@pytest.mark.parametrize(
    ("dtype", "large", "small"), [("int64", 10**17, 7), ("float64", 1e12, 0.01), ("float64", 1e15, 0.5)]
)
def test_a_small_amount_is_kept_after_large_ones_have_cancelled(dtype, large, small):
    sketch = Sketch(1024, track=10, dtype=dtype)
    for weight in (large, -large, small):
        sketch.add("a", weight=weight)
    assert (sketch.solve(["a"]).values.tolist(), sketch.top()) == (
        pytest.approx([small]),
        [("a", pytest.approx(small))],
    )


@both_back_ends
def test_cancelled_keys_give_up_their_places():
    sketch = Sketch(2**16, track=10)
    sketch.add(range(1000), weight=100)
    sketch.subtract(range(1000), weight=100)
    sketch.add(["a", "b"], weight=[5, 3])
    assert sketch.top(k=2) == [("a", 5), ("b", 3)]

    window, steps = Sketch(2**16, track=20), []
    for number in range(30):
        steps.append(window.empty_like())
        steps[-1].add(range(1000 * number, 1000 * number + 1000), weight=10_000 // np.arange(1, 1001))
        window += steps[-1]
        if len(steps) > 2:
            window -= steps.pop(0)
    assert dict(window.top(k=10)) == {
        1000 * number + rank: 10_000 // (1 + rank) for number in (28, 29) for rank in range(5)
    }


@both_back_ends
@pytest.mark.parametrize("axes", [[Exact()], [Exact(), Exact()], [2**20]])
def test_rising_weights_are_ranked_as_well_as_the_cells_know_them(axes):
    sketch = Sketch(*axes, track=5)
    sketch.add(*[range(1000)] * len(axes), weight=np.arange(1, 1001))
    assert [value for _, value, _, _ in listed(sketch, k=3)[0]] == [1000, 999, 998]


@both_back_ends
def test_there_is_a_warning_when_the_largest_values_were_too_small_to_track():
    sketch = Sketch(4096, track=5)
    sketch.add(range(1000), weight=-np.arange(1, 1001))
    with pytest.warns(UserWarning, match=r"as large as 0.*by='size'"):
        sketch.top(k=2)
