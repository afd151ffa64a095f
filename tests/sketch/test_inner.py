"""Intervals for inner products, against the true products of the arrays."""

import numpy as np
import pytest

import hri
from hri import Counter, Exact, Hashed, Sketch

KEYS = np.arange(3000)
_rng = np.random.default_rng(0)
ZIPF = [_rng.poisson(3000 / (1 + KEYS)) for _ in range(2)]
ARRAYS = {
    "skewed": ZIPF,
    "flat": [1 * (KEYS < 2000), 1 * (KEYS >= 1000)],
    "disjoint": [ZIPF[0] * (KEYS % 2), ZIPF[1] * (1 - KEYS % 2)],
    "signed": [each * _rng.choice([-1, 1], len(KEYS)) for each in ZIPF],
    "one huge key": [1 + 10**5 * (KEYS == 0)] * 2,
}
SHAPES = {
    "one axis": lambda: [Hashed(1024)],
    "six nonzeros": lambda: [Hashed(512, 6)],
    "two axes": lambda: [Hashed(64), Hashed(32, 4)],
    "beside an exact axis": lambda: [Exact(), Hashed(128, 2)],
}


def filled(axes, weights, seed, order=slice(None)):
    sketch, keys = Sketch(*axes, seed=seed), KEYS[order]
    sketch.add(*([keys] if len(axes) == 1 else [keys % 7, keys // 7]), weight=weights[order])
    return sketch


def measured(pairs, truth, confidence=0.95):
    """The share of the intervals that hold, and their mean width over the least that would do."""
    product, low, high = np.array([(a.inner(b), *a.inner_interval(b, confidence)) for a, b in pairs]).T
    assert ((low <= product) & (product <= high)).all()
    needed = 2 * np.quantile(np.abs(product - truth), confidence)
    return np.mean((low <= truth) & (truth <= high)), np.mean(high - low) / needed


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ARRAYS)
def test_intervals_hold_and_are_at_most_twice_as_wide_as_needed(name, shape):
    (left, right), axes = ARRAYS[name], SHAPES[shape]()
    pairs = ((filled(axes, left, seed), filled(axes, right, seed, slice(None, None, -1))) for seed in range(200))
    coverage, width = measured(pairs, left @ right)
    assert coverage >= 0.93 and width <= 2


@pytest.mark.parametrize(
    "axes", [[Hashed(8)], [Hashed(16, 4)], [Hashed(16, 2), Hashed(16, 2)], [Hashed(256)]], ids=repr
)
@pytest.mark.parametrize("confidence", [0.5, 0.95])
def test_the_second_moment_is_held_on_short_axes_too(axes, confidence):
    weights = 5 * (KEYS < 40)
    sketches = [filled(axes, weights, seed) for seed in range(200)]
    assert measured(zip(sketches, sketches, strict=True), weights @ weights, confidence)[0] >= confidence - 0.02
    assert min(each.inner_interval(each)[0] for each in sketches[:20]) >= 0


@pytest.mark.parametrize("nonzeros", [2, 8])
def test_two_heavy_keys_that_share_a_cell_are_noticed_although_that_is_rare(nonzeros):
    axis = Hashed(2**14, nonzeros, seed=0)
    shared = np.isin(axis.positions(range(1, 100_000)), axis.positions(0)).sum(axis=1)
    sketch = Sketch(axis)
    sketch.add([0, 1 + int(np.flatnonzero(shared == 1)[0])], weight=[3000, 4000])
    low, high = sketch.inner_interval(sketch)
    assert sketch.inner(sketch) != 25e6 and low <= 25e6 <= high


def test_what_is_known_exactly_has_no_width():
    a, b, empty = Sketch(Exact()), Sketch(Exact()), Sketch(1024)
    a.add({"x": 2, "y": 3})
    b.add({"z": 1, "y": 5})
    assert a.inner_interval(b) == (15, 15) and empty.inner_interval(empty) == (0, 0)
    assert Sketch(Exact(), 64).inner_interval(Sketch(Exact(), 64)) == (0, 0)


@pytest.mark.parametrize("factor", [2.0**-400, 2.0**400])
def test_the_interval_scales_with_the_weights(factor):
    a, b = (filled([Hashed(256)], each, 0) for each in ZIPF)
    assert (a * factor).inner_interval(b * factor) == pytest.approx(
        np.array(a.inner_interval(b)) * factor**2, rel=1e-12, abs=0
    )


def test_an_interval_that_may_not_hold_warns_and_a_wrong_question_is_refused():
    plain, grid = Sketch(Hashed(64, scheme="plain")), filled([Hashed(64), Hashed(64)], ZIPF[0], 0)
    with pytest.warns(UserWarning, match="plain scheme"):
        plain.inner_interval(plain)
    with pytest.warns(UserWarning, match="crosstalk"):
        grid[0].inner_interval(grid[1])
    with pytest.raises(hri.IncompatibleError, match="seed"):
        Sketch(64).inner_interval(Sketch(64, seed=1))
    with pytest.raises(ValueError, match="between 0 and 1"):
        grid.inner_interval(grid, 95)
    with pytest.raises(TypeError, match=r"sketch\(\)"):
        grid.inner_interval(Counter())


@pytest.mark.parametrize("name", ["skewed", "flat", "disjoint"])
def test_counters_hold_too_and_beat_their_own_sketches(name):
    left, right = ARRAYS[name]
    pairs = [(Counter(memory="4KiB", seed=seed), Counter(memory="8KiB", seed=seed)) for seed in range(150)]
    for pair in pairs:
        for counter, weights in zip(pair, (left, right), strict=True):
            counter.update(_rng.permutation(KEYS.repeat(weights)))
    coverage, width = measured(pairs, left @ right)
    assert coverage >= 0.93 and width <= 2
    errors = [(a.inner(b), a.sketch().inner(b.sketch().fold(a.sketch().shape[0]))) for a, b in pairs] - left @ right
    assert np.median(np.abs(errors[:, 0])) < np.median(np.abs(errors[:, 1])) / 2


def test_exact_counters_give_the_exact_product(backend):
    a, b = Counter({"x": 2**40, "y": 3}, memory="1KiB"), Counter({"x": 2**40, "z": 4})
    assert (a.inner(b), a.inner_interval(b), a.cosine(a), a.cosine(a.empty_like())) == (2.0**80, (2.0**80,) * 2, 1, 0)
    with pytest.raises(hri.IncompatibleError, match="seed 0 on the left and 1"):
        a.inner(Counter(seed=1))
