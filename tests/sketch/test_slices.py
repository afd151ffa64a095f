"""A slice carries the error of the hashed axes that it removed."""

import pickle

import numpy as np
import pytest

from hri import Exact, Hashed, Sketch
from tests.reference import both_back_ends, zipf_keys

pytestmark = both_back_ends


def crowded():
    sketch = Sketch(Hashed(256), Exact())
    sketch.add(range(10_000), "x", weight=100)
    sketch.add("me", "x", weight=7)
    return sketch


def holds(sketch, key, value):
    low, high = sketch.interval(key)
    return low < value < high


def test_a_slice_and_a_sum_know_their_error_through_saving_and_algebra():
    parent, other = crowded(), Sketch(Exact())
    other.add(["new", "x"], weight=[5, 1])
    for part in (parent["me", :], parent.sum_over(0, ["me"])):
        assert parent.noise() / 2 < part.noise() < parent.noise() * 2
        for changed, value in [(part, 7), (pickle.loads(pickle.dumps(part)), 7), (part * -2, -14), (part + part, 14)]:
            assert holds(changed, "x", value)
        for total in (other + part, part + other):
            assert holds(total, "x", 8)
            assert total.interval("new") == (5, 5)
        part.add(["later", "x"], weight=3)
        assert (holds(part, "x", 10), part.interval("later")) == (True, (3, 3))


def test_a_slice_estimates_as_its_parent_and_decodes_as_before():
    parent = crowded()
    part = parent["me", :]
    assert (part.estimate("x"), part.decode("x")) == (parent.estimate("me", "x"), parent.decode("me", "x"))


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s.add(5, "x", weight=1e6),
        lambda s: s.__iadd__(s),
        lambda s: s.subtract(range(10_000), "x", weight=100),
    ],
)
def test_a_slice_is_not_changed_by_its_parent(change):
    parent = crowded()
    part = parent["me", :]
    change(parent)
    assert part.interval("x") == crowded()["me", :].interval("x")


def test_a_slice_of_an_exact_axis_gains_no_error():
    sketch = Sketch(Exact(), Exact())
    sketch.add("a", ["x", "y"], weight=[3, 4])
    assert (sketch["a", :].interval("y"), sketch["a", :].noise(), sketch["unseen", :].interval("y")) == (
        (4, 4),
        0,
        (0, 0),
    )


@pytest.mark.parametrize("second", [Exact(), Hashed(128)])
@pytest.mark.parametrize("heavy", [True, False])
def test_slices_of_skewed_data_cover_and_are_about_as_narrow_as_the_parent(second, heavy):
    covered, widths, parents = [], [], []
    for seed in range(4):
        columns = zipf_keys(50_000, seed + 9) % (10 if isinstance(second, Exact) else 10**9)
        (rows, columns), counts = np.unique([zipf_keys(50_000, seed), columns], axis=1, return_counts=True)
        sketch = Sketch(256, second, seed=seed)
        sketch.add(rows, columns, weight=counts)
        for row in range(1, 26) if heavy else np.unique(rows)[100:125]:
            inside = np.flatnonzero(rows == row)[:10]
            low, high = sketch[row, :].interval(columns[inside])
            covered += list((low <= counts[inside]) & (counts[inside] <= high))
            widths += list(high - low)
            parents += list(np.diff(sketch.interval(row, columns[inside]), axis=0)[0])
    assert np.mean(covered) >= 0.93
    assert np.mean(widths) <= 2 * np.mean(parents)


@pytest.mark.parametrize(
    "reduce",
    [
        lambda s, key: s[key, 0, :],
        lambda s, key: s[key][0],
        lambda s, key: s[key].fold(32)[0],
        lambda s, key: s.sum_over(0, [key, -1, -2]).sum_over(0, [0]),
        lambda s, key: s[:, 0, :].sum_over(0, [key]),
    ],
)
def test_removing_several_axes_in_any_way_covers(reduce):
    truth = np.random.default_rng(0).poisson(3, (60, 100, 4))
    sketch = Sketch(Hashed(32, 4), Hashed(64, 4), Exact(4))
    sketch.add_array(truth)
    low, high = np.transpose([reduce(sketch, key).interval(range(4)) for key in range(60)], (1, 0, 2))
    assert np.mean((low <= truth[:, 0]) & (truth[:, 0] <= high)) >= 0.92


def test_a_slice_says_when_a_confidence_is_more_than_it_knows():
    with pytest.warns(UserWarning, match="whole sketch"):
        assert crowded()["me", :].interval("x", confidence=0.999)[1] > crowded()["me", :].interval("x")[1]


def test_a_sum_is_exact_or_refused():
    floats, integers = Sketch(Exact(), Exact(), 8), Sketch(Exact(), dtype="int64")
    floats.add(["a", "b"], "x", 1, weight=[1e308, -1e308])
    floats.add("a", "y", 1, weight=1e308)
    with pytest.raises(OverflowError, match="too large"):
        floats.sum_over(1)
    integers.add(list("abcd"), weight=[2**62 + 1, 2**62, -(2**62), -(2**62)])
    assert integers.sum_over(0) == integers.sum_over(0, list("abcd")) == 1
