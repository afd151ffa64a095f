"""Beyond 1 MiB the kernel fetches ahead and sorts its visits. These paths are checked cell by cell."""

import itertools
import math

import numpy as np
import pytest

from hri import Hashed, Sketch
from tests import reference
from tests.reference import both_back_ends

pytestmark = both_back_ends


def signed_cells(sketch, columns):
    """For each choice of a trit on every axis, the index of each element's cell, and its sign."""
    trits = []
    for axis, keys in zip(sketch.axes, columns, strict=True):
        positions = np.array([reference.positions(key, axis.length, axis.nonzeros, axis.seed) for key in keys])
        trits.append([(positions[:, j], 1 if 2 * j < axis.nonzeros else -1) for j in range(axis.nonzeros)])
    for chosen in itertools.product(*trits):
        index, signs = zip(*chosen, strict=True)
        yield index, math.prod(signs)


@pytest.mark.parametrize("dtype", ["float64", "float32", "int64", "int32", "int16"])
@pytest.mark.parametrize(
    "axes", [[(2**20, 8)], [(2**20, 2)], [(1024, 8), (1024, 8)], [(2048, 6), (512, 4)], [(128, 2), (64, 4), (128, 8)]]
)
def test_a_large_state_holds_the_sum_of_the_index_vectors(axes, dtype):
    generator = np.random.default_rng(0)
    columns = generator.integers(0, 10**9, (len(axes), 1500)).tolist()
    weights = generator.integers(-99, 100, 1500)
    sketch = Sketch(*(Hashed(*axis) for axis in axes), dtype=dtype)
    sketch.add(*columns, weight=weights)
    sketch.add(*columns, weight=3)

    expected, cells = np.zeros(sketch.shape, np.int64), list(signed_cells(sketch, columns))
    for index, sign in cells:
        np.add.at(expected, index, sign * (weights + 3))
    assert sketch.nbytes > 2**20
    assert np.array_equal(sketch.state, expected)
    read = [sign * expected[index] for index, sign in cells]
    assert np.array_equal(sketch.estimate(*columns), np.median(read, axis=0))
