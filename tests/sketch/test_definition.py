"""The sketch against explicit index vectors and einsum."""

import math
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

import hri
from hri import Exact, Hashed, Sketch
from tests.reference import KNOWN, both_back_ends, index_matrix, snapshot

pytestmark = both_back_ends
DTYPES = ["float64", "float32", "int64", "int32", "int16"]
LAYOUTS = [
    [Hashed(64)],
    [Exact()],
    [Hashed(16, 6), Hashed(8, 4, scheme="plain")],
    [Exact(), Hashed(16)],
    [Hashed(8, 2), Exact(), Hashed(16)],
    [Hashed(8, 4), Hashed(4, 2), Exact([3, 1, 0, 2, 4]), Exact()],
]


def einsum(array, matrices, encode):
    """Apply one matrix along each axis."""
    ways = range(array.ndim)
    operands = [item for w in ways for item in (matrices[w] if encode else matrices[w].T, [w, array.ndim + w])]
    return np.einsum(array, list(ways), *operands, [array.ndim + w for w in ways], optimize=True)


def built(layout, dtype="float64", seed=0):
    array = np.random.default_rng(seed).integers(-9, 10, [5] * len(layout))
    sketch = Sketch(*layout, seed=7, dtype=dtype)
    sketch.add(*np.indices(array.shape).reshape(array.ndim, -1), weight=array.ravel())
    return sketch, array, [index_matrix(axis, range(5)) for axis in sketch.axes]


def test_the_known_sketch():
    (known,) = KNOWN["sketches"]
    sketch = Sketch(*(Hashed(**axis) for axis in known["axes"]), seed=known["seed"])
    for first, second, weight in known["rows"]:
        sketch.add(first, second, weight=weight)
    assert sketch.state.tolist() == known["state"]
    assert [[a, b, sketch.decode(a, b)] for a, b, _ in known["decode"]] == known["decode"]
    assert sketch["ann", :].state.tolist() == known["slice_ann"]
    assert sketch["ann"].inner(sketch["bob"]) == known["inner_ann_bob"]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("layout", LAYOUTS, ids=repr)
def test_encoding_and_decoding_equal_einsum(layout, dtype):
    sketch, array, matrices = built(layout, dtype)
    state = einsum(array, matrices, encode=True)
    decoded = einsum(state, matrices, encode=False) / math.prod(axis.nonzeros for axis in layout)
    assert sketch.state.dtype == dtype
    assert sketch.total == array.sum()
    np.testing.assert_array_equal(sketch.state, state)
    np.testing.assert_array_equal(sketch.decode(*np.indices(array.shape).reshape(array.ndim, -1)), decoded.ravel())
    np.testing.assert_array_equal(sketch.decode_grid(*[range(5)] * array.ndim), decoded)
    assert sketch[(2,) * array.ndim] == decoded[(2,) * array.ndim]
    dense = sketch.empty_like()
    dense.add_array(array)
    assert snapshot(dense) == snapshot(sketch)


@pytest.mark.parametrize("layout", LAYOUTS[2:], ids=repr)
def test_slices_sums_and_inner_products_equal_einsum(layout):
    (a, _, matrices), (b, _, _) = built(layout, "int32"), built(layout, seed=1)
    product = np.vdot(a.state, b.state)
    assert a.inner(b) == pytest.approx(product / math.prod(axis.nonzeros for axis in layout))
    assert a.cosine(b) == pytest.approx(product / np.linalg.norm(a.state) / np.linalg.norm(b.state))
    for way, axis in enumerate(layout):
        part = a[(slice(None),) * way + (3,)]
        assert (part.axes, part.total, part.dtype) == (a.axes[:way] + a.axes[way + 1 :], None, np.float64)
        slices = np.tensordot(matrices[way], a.state, (1, way)) / axis.nonzeros
        np.testing.assert_allclose(part.state, slices[3])
        np.testing.assert_allclose(a.sum_over(way, [1, 4, 1]).state, slices[1] + slices[4], atol=1e-12)


def test_eight_axes():
    sketch = Sketch(*[Hashed(4, 2)] * 7, Exact(), dtype="int16")
    sketch.add(*"abcdefgh", weight=3)
    assert np.count_nonzero(sketch.state) == 2**7
    assert sketch.decode(*"abcdefgh") == sketch["a", :, "c"].estimate(*"bdefgh") == 3


def test_an_element_of_a_million_cells():
    sketch = Sketch(Hashed(1024, 1024), Hashed(1024, 1024), dtype="int16")
    sketch.add(["a"], "b", weight=2)
    assert sketch.decode("a", "b") == sketch.estimate("a", "b") == 2


def test_a_growing_axis_reads_unseen_keys_as_zero_and_a_fixed_one_refuses_them():
    sketch = Sketch(Exact(), Exact(["x", "y"], name="kind"))
    assert sketch.decode("a", "x") == 0
    sketch.add("a", "y", weight=2)
    assert sketch.decode(["b", "a"], "y").tolist() == [0, 2]
    assert sketch.decode_grid(["b", "a"], ["y", "x"]).tolist() == [[0, 0], [2, 0]]
    assert sketch["b"].state.tolist() == [0, 0]
    assert sketch.shape == (1, 2)
    for call in (sketch.add, sketch.decode, sketch.decode_grid, sketch.interval, sketch.top):
        with pytest.raises(KeyError, match=r"axis 1 \('kind'\), row 1: 'z'"):
            call("new", ["x", "z"])
    assert sketch.shape == (1, 2)


def test_every_way_to_add_gives_one_state():
    rows = [("a", 1, 2), ("b", 2, 3), ("a", 1, 4), ("c", 1, -1)]
    names, numbers, weights = map(list, zip(*rows, strict=True))
    table = {"name": names, "number": numbers, "w": weights}
    expected = Sketch(Exact(name="name"), Hashed(16, name="number"))
    for name, number, weight in rows:
        expected.add(name, number, weight=weight)
    for fill in [
        lambda s: s.add(iter(names), np.array(numbers), weight=iter(weights)),
        lambda s: s.add(Counter({("a", 1): 6, ("b", 2): 3, ("c", 1): -1})),
        lambda s: s.subtract(names, numbers, weight=-np.array(weights, np.float32)),
        *(lambda s, make=make: s.add_table(make(table), "w") for make in (dict, pd.DataFrame, pl.DataFrame, pa.table)),
    ]:
        sketch = expected.empty_like()
        fill(sketch)
        assert snapshot(sketch) == snapshot(expected)


def test_a_plus_combines_columns_unless_one_is_so_named():
    sketch = Sketch(Exact(name="a+b"))
    sketch.add_table({"a": ["x"], "b": [1]})
    sketch.add_table({"a": ["x"], "b": [1], "a+b": ["own"]})
    assert sketch.axes[0].labels == [hri.combine("x", 1), "own"]


@pytest.mark.parametrize("layout", ["csr", "coo", "lil"])
def test_a_sparse_array_equals_its_dense_twin(layout):
    array = scipy.sparse.random(30, 20, 0.2, layout, random_state=0)
    sparse, dense = Sketch(16, 32, track=3), Sketch(16, 32, track=3)
    sparse.add_array(array)
    dense.add_array(array.toarray())
    np.testing.assert_allclose(sparse.state, dense.state, atol=1e-12)
    assert [key for key, _ in sparse.top()] == [key for key, _ in dense.top()] != []


def test_large_batches_of_repeated_keys_equal_a_counter():
    keys = np.random.default_rng(0).zipf(1.4, (2, 300_000))
    words = [f"w{key}" for key in keys[0]]
    for axes, columns in [([256], [words]), ([64, 64], keys), ([Exact(), Hashed(8, 2)], [words, keys[1]])]:
        batch, counted = Sketch(*axes, dtype="int32"), Sketch(*axes, dtype="int32")
        batch.add(*columns)
        counted.add(Counter(zip(*columns, strict=True) if len(axes) > 1 else words))
        assert snapshot(batch) == snapshot(counted)
