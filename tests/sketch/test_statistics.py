"""Seeded statistics. Each tolerance is four standard errors."""

import numpy as np
import pytest

import hri
from tests.reference import both_back_ends

pytestmark = both_back_ends
SEEDS = 1000


def decoded_over_seeds(array, shape):
    values = []
    for seed in range(SEEDS):
        sketch = hri.Sketch(*shape, seed=seed)
        sketch.add_array(array)
        values.append(sketch.decode(*[0] * array.ndim))
    return np.array(values)


def check_mean_and_variance(values, mean, variance):
    assert abs(values.mean() - mean) < 4 * np.sqrt(variance / SEEDS)
    squares = (values - mean) ** 2
    assert abs(squares.mean() - variance) < 4 * squares.std() / np.sqrt(SEEDS)


def test_one_way_decode_is_unbiased_with_the_stated_variance():
    array = np.random.default_rng(0).integers(1, 10, 200)
    error = hri.theory.decode_error((array[1:] ** 2).sum(), 128)
    check_mean_and_variance(decoded_over_seeds(array, [128]), array[0], error**2)


def test_two_way_decode_is_unbiased_with_the_stated_variance():
    array = np.random.default_rng(0).integers(1, 10, (40, 60))
    squares = array**2
    variance = squares[0, 1:].sum() / 128 + squares[1:, 0].sum() / 64 + squares[1:, 1:].sum() / (64 * 128)
    check_mean_and_variance(decoded_over_seeds(array, [64, 128]), array[0, 0], variance)


def test_one_way_inner_is_unbiased():
    a, b = np.random.default_rng(0).integers(0, 10, (2, 100))
    values = []
    for seed in range(SEEDS):
        left, right = hri.Sketch(64, seed=seed), hri.Sketch(64, seed=seed)
        left.add_array(a)
        right.add_array(b)
        values.append(left.inner(right))
    assert abs(np.mean(values) - a @ b) < 4 * np.std(values) / np.sqrt(SEEDS)


def test_rows_of_the_band_matrix_keep_their_inner_products():
    rows = np.repeat(np.arange(5000), 50)
    sketch = hri.Sketch(1024, 1024, dtype="int16")
    sketch.add(rows, rows + np.tile(np.arange(50), 5000))
    slices = [sketch[row] for row in range(1500)]
    for distance in (1, 10, 25, 100):
        mean = np.mean([a.inner(b) for a, b in zip(slices, slices[distance:], strict=False)])
        assert mean == pytest.approx(max(0, 50 - distance), abs=3)
    assert np.mean([row.inner(row) for row in slices]) == pytest.approx(50 + sketch.crosstalk(), rel=0.05)
