"""Another library's arrays are taken as NumPy's. `make test-guides` tries PyTorch's own."""

from types import SimpleNamespace

import numpy as np
import pytest

import hri
from hri.sklearn import RandomIndexer


class WithArray:
    def __init__(self, values):
        self.values = np.asarray(values)

    def __array__(self, dtype=None, copy=None):
        return self.values


class WithDLPack:
    def __init__(self, values):
        self.values = np.array(values)

    def __dlpack__(self, **options):
        return self.values.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.values.__dlpack_device__()


def changed(target, method, *arguments, **options):
    getattr(target, method)(*arguments, **options)
    return target


def grid(wrap):
    return changed(hri.Sketch(hri.Exact(), 16), "add_array", wrap(np.arange(12.0).reshape(3, 4) % 5))


def space():
    return changed(hri.WordSpace(16, min_count=1), "add", ["the cat sat", "the dog sat down"])


MATRIX = np.arange(12.0).reshape(4, 3) % 5
USES = {
    "add": lambda wrap: changed(hri.Sketch(64, 8, track=4), "add", wrap([1, 2]), wrap(7), weight=wrap([0.5, 2])),
    "one weight": lambda wrap: changed(hri.Sketch(64), "subtract", "a", weight=wrap(3)),
    "combine": lambda wrap: list(hri.combine(wrap([1, 2]), wrap(3))),
    "table": lambda wrap: changed(
        hri.Sketch(64), "add_table", {"k": wrap([1, 2]), "w": wrap([3, 4])}, "w", columns=["k"]
    ),
    "add_array": grid,
    "estimate": lambda wrap: [grid(np.array).estimate(wrap([1, 2]), wrap([0, 1])), grid(np.array).estimate(wrap(1), 2)],
    "decode_grid": lambda wrap: grid(np.array).decode_grid(wrap([1, 2]), wrap([0, 1])),
    "solve": lambda wrap: grid(np.array).solve(wrap([1, 2]), wrap([0, 1])).values,
    "similar": lambda wrap: grid(np.array).similar(wrap(np.arange(16.0))),
    "labels": lambda wrap: hri.Exact(wrap([5, 6])),
    "positions": lambda wrap: hri.Hashed(64).positions(wrap([[1, 2], [3, 4]])),
    "from_state": lambda wrap: hri.Sketch.from_state(hri.Sketch(8).spec, wrap(np.arange(8.0)), wrap(2)),
    "counter": lambda wrap: [
        (counter := hri.Counter(wrap([1, 1, 2]))).add(wrap(1), wrap(2)),
        counter.bounds(wrap([1, 2])),
    ],
    "timeline": lambda wrap: changed(hri.Timeline(hri.Sketch(64)), "add", wrap([1, 2]), time=wrap([0, 60])).series(
        wrap(1)
    ),
    "one time": lambda wrap: changed(hri.Timeline(hri.Sketch(64)), "add", "a", time=wrap(60)),
    "project": lambda wrap: [hri.project(wrap(MATRIX), 16), hri.project([wrap([1, 2])], 16, numbers="keys")],
    "indexer": lambda wrap: (
        RandomIndexer(8, weighting="supervised").fit_transform(wrap(MATRIX), wrap([0, 0, 1, 1])).toarray()
    ),
    "coef": lambda wrap: RandomIndexer(8).feature_weights(wrap(np.arange(8.0)), wrap([1, 2])),
    "vectors": lambda wrap: [
        space().most_similar(wrap(space()["cat"])),
        space().most_similar_to_each(wrap(np.eye(16))),
    ],
}


def same(name, wrap):
    np.testing.assert_equal(USES[name](wrap), USES[name](np.array))


@pytest.mark.parametrize("wrap", [WithArray, WithDLPack])
@pytest.mark.parametrize("name", USES)
def test_a_tensor_gives_what_its_array_gives(name, wrap):
    same(name, wrap)


def on_a_gpu(values):
    return changed(WithDLPack(values), "__setattr__", "__dlpack_device__", lambda: (2, 0))


def with_gradients(values):
    return changed(WithArray(values), "__setattr__", "requires_grad", True)


@pytest.mark.parametrize(
    ("wrap", "advice"), [(on_a_gpu, r"Call \.cpu\(\)"), (with_gradients, r"Call \.detach\(\) first")]
)
@pytest.mark.parametrize("name", USES)
def test_a_tensor_that_cannot_be_read_says_what_to_call_first(name, wrap, advice):
    with pytest.raises(TypeError, match=advice):
        USES[name](wrap)


def test_both_reasons_are_given_at_once():
    tensor = changed(with_gradients([1]), "__setattr__", "device", SimpleNamespace(type="cuda"))
    with pytest.raises(TypeError, match=r"\.detach\(\)\.cpu\(\)"):
        hri.Sketch(64).add(tensor)
