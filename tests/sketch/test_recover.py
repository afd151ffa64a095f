import numpy as np
import pytest

from hri import Exact, Sketch
from tests.reference import both_back_ends

pytestmark = both_back_ends


@pytest.mark.parametrize("nonnegative", [True, False])
@pytest.mark.parametrize(("axes", "shape"), [([512], [2000]), ([64, 64], [128, 128]), ([Exact(), 32, 32], [2, 64, 64])])
def test_a_sparse_array_comes_back_with_its_values(axes, shape, nonnegative):
    generator = np.random.default_rng(0)
    array = (generator.random(shape) < 0.005) * generator.choice([50, 100 if nonnegative else -100], shape)
    sketch = Sketch(*axes)
    sketch.add_array(array)
    keys = list(map(range, shape))
    assert np.abs(sketch.decode_grid(*keys) - array).max() > 10
    np.testing.assert_allclose(sketch.recover(*keys, nonnegative=nonnegative), array, atol=1)


def test_the_feature_experiment_at_a_small_size():
    generator = np.random.default_rng(0)
    planted = np.argsort(generator.random((32, 4096)), axis=1) < 82
    sketch = Sketch(Exact(32), 1024)
    sketch.add_array(generator.integers(0, 11, planted.shape) + 100 * planted)

    def score(values):
        return 100 * np.take_along_axis(planted, np.argsort(-values, axis=1)[:, :82], axis=1).mean()

    assert score(sketch.decode_grid(range(32), range(4096))) == pytest.approx(71, abs=3)
    assert score(sketch.recover(range(32), range(4096))) >= 99


def test_repeated_and_unseen_keys_do_not_share_the_weight():
    sketch = Sketch(Exact(), 64)
    sketch.add("a", "x", weight=8)
    np.testing.assert_allclose(sketch.recover(["b", "a"], ["x", "y", "x"]), [[0, 0, 0], [8, 0, 8]])


def test_a_grid_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match="fewer keys"):
        Sketch(8, 8).recover(range(10**6), range(10**6))
