import itertools

import numpy as np
import pytest

import hri
from hri import Exact, Hashed, Sketch
from tests import reference
from tests.reference import both_back_ends, zipf_keys

pytestmark = both_back_ends


@pytest.mark.parametrize("nonzeros", [[2], [6], [8], [30], [6, 10], [8, 8, 6]])
def test_estimate_is_the_median_of_the_signed_cells(nonzeros):
    sketch = Sketch(*(Hashed(32, n) for n in nonzeros))
    sketch.add_array(np.random.default_rng(0).normal(size=[20] * len(nonzeros)))

    def median(key):
        trits = [
            [
                (p, 1 if 2 * j < a.nonzeros else -1)
                for j, p in enumerate(reference.positions(key, 32, a.nonzeros, a.seed))
            ]
            for a in sketch.axes
        ]
        cells = (tuple(zip(*chosen, strict=True)) for chosen in itertools.product(*trits))
        return np.median([state[place] * np.prod(signs) for place, signs in cells])

    state = sketch.state
    expected = list(map(median, range(19)))
    np.testing.assert_allclose(sketch.estimate(*[range(19)] * len(nonzeros)), expected)
    assert sketch.estimate(*[3] * len(nonzeros)) == pytest.approx(expected[3])


def test_estimate_beats_decode_and_count_min_on_a_long_tail():
    keys, counts = np.unique(zipf_keys(300_000, power=1.1), return_counts=True)
    sketch = Sketch(2**12)
    sketch.add(keys, weight=counts)
    error = np.abs(sketch.estimate(keys) - counts).mean()
    assert error < np.abs(sketch.decode(keys) - counts).mean() / 5
    for hashes in (1, 2, 3, 4):
        cells = np.random.default_rng(hashes).integers(0, 2**12 // hashes, (hashes, len(keys)))
        count_min = np.min([np.bincount(row, counts)[row] for row in cells], axis=0)
        assert error < (count_min - counts).mean() / 2


@pytest.mark.parametrize("confidence", [0.5, 0.95])
def test_one_way_intervals_cover_as_promised(confidence):
    keys, counts = np.unique(zipf_keys(200_000), return_counts=True)
    sketch = Sketch(1024)
    sketch.add(keys, weight=counts)
    low, high = sketch.interval(keys, confidence=confidence)
    assert np.mean((low <= counts) & (counts <= high)) == pytest.approx(confidence, abs=0.03)
    assert sketch.interval(keys[5], confidence=confidence) == (low[5], high[5])


@pytest.mark.parametrize("first", [Hashed(256), Exact()])
def test_two_way_intervals_cover_and_are_not_too_wide(first):
    pairs, counts = np.unique([zipf_keys(50_000, 1) % 500, zipf_keys(50_000, 2)], axis=1, return_counts=True)
    sketch = Sketch(first, 128)
    sketch.add(*pairs, weight=counts)
    low, high = sketch.interval(*pairs[:, ::9])
    errors, radii = np.abs((low + high) / 2 - counts[::9]), (high - low) / 2
    assert np.mean(errors <= radii) >= 0.9 > np.mean(errors < radii / 3)


def test_noise_shows_overload():
    sketch = Sketch(64)
    sketch.add(range(10**6))
    assert sketch.noise() == pytest.approx(np.median(np.abs(sketch.estimate(range(-5000, 0)))), rel=0.1)
    assert sketch.noise() > 50


@pytest.mark.parametrize("axes", [[8], [8, 8], [Exact(), 8], [Exact(2), Exact()]])
def test_an_empty_sketch_answers_with_zeros(axes):
    sketch, element = Sketch(*axes, track=2), [1] * len(axes)
    assert sketch.estimate(*element) == sketch.noise() == sketch.crosstalk() == 0
    assert sketch.interval(*element) == (0, 0)
    assert sketch.top() == sketch.top(*[[]] * len(axes)) == []
    assert sketch.interval(*[[]] * len(axes))[0].shape == (0,)
    assert not sketch.recover(*[[0, 1]] * len(axes)).any()


@pytest.mark.parametrize("confidence", [0, 1, 95, float("nan")])
def test_a_confidence_outside_its_range_is_refused(confidence):
    with pytest.raises(ValueError, match="between 0 and 1"):
        hri.Sketch(8).interval("a", confidence=confidence)


def zipf_elements(ways, seed, rows=100_000):
    return np.unique([zipf_keys(rows, 10 * seed + way) for way in range(ways)], axis=1, return_counts=True)


@pytest.mark.parametrize("shape", [(512, 256), (Hashed(64, 4), Hashed(64, 4), Hashed(64, 4))])
def test_intervals_cover_the_heaviest_elements(shape):
    covered = []
    for seed in range(8):
        elements, counts = zipf_elements(len(shape), seed)
        sketch, heaviest = Sketch(*shape, seed=seed), np.argsort(-counts)[:100]
        sketch.add(*elements, weight=counts)
        low, high = sketch.interval(*elements[:, heaviest])
        covered.append((low <= counts[heaviest]) & (counts[heaviest] <= high))
    assert np.mean(covered) >= 0.93


@pytest.mark.parametrize("keys", [np.arange(5000), 1024 * np.arange(5000), hri.combine("id", range(5000)), "17"])
def test_the_plain_scheme_warns_that_it_cannot_promise_intervals_of_numbers(keys):
    sketch = Sketch(Hashed(1024, 2, scheme="plain"), Exact())
    sketch.add(keys, "x")
    with pytest.warns(UserWarning, match=r"plain scheme.*scheme='distinct'"):
        sketch.interval(keys, "x")
    with pytest.warns(UserWarning, match="plain scheme"):
        sketch[17, :].interval("x")
    assert sketch.interval(["text", "is hashed"], "x")[0].shape == (2,)


def test_an_interval_holds_a_number_that_its_float_cannot():
    large, narrow = Sketch(Exact(), Exact(), dtype="int64"), Sketch(Exact(), Exact(), dtype="float32")
    large.add("a", "b", weight=2**53 + 1)
    narrow.add("a", "b", weight=0.1)
    for sketch, true in ((large, 2**53 + 1), (narrow, 0.1)):
        for low, high in (sketch.interval("a", "b"), sketch["a", :].interval("b"), sketch.sum_over(0).interval("b")):
            assert low <= true <= high < 1.001 * low
