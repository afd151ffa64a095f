"""The promises of `solve` on random problems, against sums that are taken with no rounding."""

import math
import tracemalloc
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

from hri import Exact, Hashed, Sketch

SHAPES = [
    lambda: [64],
    lambda: [256],
    lambda: [1024],
    lambda: [4096],
    lambda: [Hashed(512, 2)],
    lambda: [Hashed(256, 4)],
    lambda: [Exact(), 128],
    lambda: [Hashed(32, 4), Hashed(32, 4)],
    lambda: [64, 32],
    lambda: [Hashed(16, 4), Exact(), Hashed(16, 2)],
    lambda: [Exact(), Exact()],
]
# These are the powers of ten between which weights are drawn.
POWERS = {"float64": (-6, 12), "float32": (-12, 6), "int64": (0, 18), "int32": (0, 7), "int16": (0, 2)}


def draw_weights(random, count, dtype):
    least, most = POWERS[dtype]
    kind = random.integers(4)
    if kind == 0:
        weights = 10 ** random.uniform(least, most, count)
    elif kind == 1:
        weights = np.minimum(random.zipf(1.7, count), 10.0**most)
    else:
        weights = np.round(random.uniform(1, 50, count), 2)
    if kind == 3 or random.random() < 0.3:
        giants = random.integers(0, count, random.integers(1, 4))
        weights[giants] = 10 ** random.uniform(most - 2, most, len(giants))
    weights *= min(1, 2 * 10.0**most / weights.sum()) if dtype == "int64" else 1
    return np.ceil(weights).astype(np.int64) if "int" in dtype else weights


def positions(axis, key):
    return [list(axis.labels).index(key)] if isinstance(axis, Exact) else np.ravel(axis.positions([key]))


@dataclass(frozen=True)
class Outcome:
    """`rounding` is what each key's own cells may have lost. Errors are sizes, with an entry for each listed key."""

    exact: bool
    is_complete: bool
    errors: np.ndarray
    errors_of_estimates: np.ndarray
    rounding: np.ndarray
    covered: np.ndarray
    warned_of_no_negatives: bool


@cache
def outcome(seed):
    random = np.random.default_rng(seed)
    axes, dtype = SHAPES[seed % len(SHAPES)](), random.choice([*POWERS, "float64", "float64"]).item()
    sketch = Sketch(*axes, dtype=dtype, seed=seed, track=int(random.choice([0, 0, 0, 10])))
    count = int(2 ** random.uniform(1, 9.5))
    spans = [3 if isinstance(axis, Exact) and len(axes) > 1 else 40 for axis in axes[:-1]]
    keys = np.unique([random.integers(0, span, count) for span in [*spans, 50 + count]], axis=1)
    keys = random.permutation(keys, axis=1)
    weights = draw_weights(random, keys.shape[1], dtype)
    signed, repeats = random.random() < 0.35, int(random.choice([1, 1, 3]))
    weights = weights * random.choice([-1, 1] if signed else [1], len(weights))
    weights[1:][random.random(len(weights) - 1) < random.choice([0, 0.3])] = 0
    listed = np.flatnonzero(random.random(len(weights)) >= random.choice([0, 0, 0.1]))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.filterwarnings("always", ".*(float32|clearly negative)")
        for _ in range(repeats):
            sketch.add(*keys, weight=weights)
        found = sketch.solve(*keys[:, listed], nonnegative=not signed)
    truth = [repeats * weight for weight in weights[listed].tolist()]  # Python's integers are not rounded.

    sizes = np.zeros(sketch.state.shape)
    places = [np.ix_(*map(positions, sketch.axes, element)) for element in keys.T.tolist()]
    for place, weight in zip(places, weights.tolist(), strict=True):
        sizes[place] += repeats * abs(weight)
    own = np.array([sizes[places[row]].max() for row in listed])
    last_digit = 2.0**-23 if dtype == "float32" else 2.0**-52

    def errors(values):
        return np.array([abs(value - true) for value, true in zip(values.tolist(), truth, strict=True)], float)

    ends = zip(found.low.tolist(), truth, found.high.tolist(), strict=True)
    return Outcome(
        exact=found.exact,
        is_complete=np.count_nonzero(weights[listed]) == np.count_nonzero(weights),
        errors=errors(found.values),
        errors_of_estimates=errors(sketch.estimate(*keys[:, listed])),
        rounding=16 * last_digit * own * ((own >= 2**53) if "int" in dtype else 1),
        covered=np.array([low <= true <= high for low, true, high in ends], bool),
        warned_of_no_negatives=any("negative" in str(each.message) for each in caught),
    )


def is_wrongly_exact(found):
    return found.exact and not (found.is_complete and (found.errors <= found.rounding).all() and found.covered.all())


def is_worse_than_estimates(found):
    return np.maximum(found.errors - found.rounding, 0).sum() > found.errors_of_estimates.sum()


def misses_too_often(found):
    """More than a tenth, and more than chance explains."""
    expected = len(found.covered) / 10
    return np.count_nonzero(~found.covered) > expected + 3 * math.sqrt(expected)


SEEDS = [*range(66), 1879]  # The last has cells that only the widest of the strays' components explains.


@pytest.mark.parametrize(
    "is_broken", [is_wrongly_exact, is_worse_than_estimates, misses_too_often], ids=lambda check: check.__name__
)
def test_no_random_problem_breaks_a_promise(is_broken):
    assert [seed for seed in SEEDS if is_broken(outcome(seed))] == []


def test_the_intervals_of_inexact_results_cover_as_promised():
    inexact = [found.covered for found in map(outcome, SEEDS) if not found.exact]
    assert np.concatenate(inexact).mean() >= 0.95
    assert len(SEEDS) / 5 < len(inexact) < len(SEEDS) * 4 / 5


def test_there_is_no_warning_of_negative_keys_where_there_are_none():
    assert [seed for seed in SEEDS if outcome(seed).warned_of_no_negatives] == []


@pytest.mark.parametrize(
    ("weights", "dtype"),
    [
        ([5000000000.25, 0.99, 1.10, 12.40], "float64"),
        ([1e12, 12.5, 0.01], "float64"),
        ([1e12, *np.round(np.random.default_rng(0).uniform(0.5, 20, 599), 2)], "float64"),
        ([10**17 + 1, 12, 7], "int64"),
        ([1.7e308, 3.0], "float64"),
        ([1e308, 1e-300, 2.5], "float64"),
    ],
)
def test_small_amounts_survive_beside_a_huge_one(weights, dtype):
    sketch, keys = Sketch(4096, dtype=dtype), range(len(weights))
    sketch.add(keys, weight=weights)
    found = sketch.solve(keys)
    assert found.values.tolist() == pytest.approx(weights, rel=1e-9, abs=0)
    assert all(
        low <= true <= high for low, true, high in zip(found.low.tolist(), weights, found.high.tolist(), strict=True)
    )


def test_intervals_allow_for_the_rounding_of_float32_cells():
    prices, sketch = np.round(np.random.default_rng(0).uniform(1, 100, 200), 2), Sketch(4096, dtype="float32")
    for _ in range(300):
        sketch.add(range(200), weight=prices)
    found = sketch.solve(range(200))
    assert np.mean((found.low <= 300 * prices) & (300 * prices <= found.high)) >= 0.95


def test_many_slightly_negative_keys_get_the_warning_and_their_signs():
    weights, sketch = [-2] * 600 + [5] * 2400, Sketch(4096)
    sketch.add(range(3000), weight=weights)
    with pytest.warns(UserWarning, match="nonnegative=False"):
        assert sketch.solve(range(3000)).values.tolist() == weights


@pytest.mark.parametrize(
    ("lengths", "count", "confidence"), [([16] * 4, 10, 0.95), ([16] * 5, 4, 0.95), ([1024], 900, 0.9999)]
)
def test_a_small_problem_takes_little_memory_whatever_its_axes_and_confidence(lengths, count, confidence):
    sketch = Sketch(*lengths)
    keys = np.random.default_rng(0).choice(10**6, (len(lengths), count), replace=False)
    sketch.add(*keys, weight=np.arange(1, count + 1))
    tracemalloc.start()
    found = sketch.solve(*keys[:, 1:], confidence=confidence)
    _, scratch = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    truth = np.arange(2, count + 1)
    assert np.mean((found.low <= truth) & (truth <= found.high)) >= confidence
    assert scratch < 32 * 2**20 + 200 * sketch.state.size
