"""Cells that were summed elsewhere, and what a port needs to sum them."""

import json

import numpy as np
import pytest

import hri
from hri import Exact, Hashed, Sketch
from tests import reference

VECTORS = json.loads((reference.ROOT / "docs" / "test-vectors.json").read_text("utf-8"))


def key_of(given):
    return hri.combine(*map(key_of, given)) if isinstance(given, list) else given


def test_the_published_vectors_are_those_of_the_library_and_of_the_definition(backend):
    for row in VECTORS["positions"]:
        axis = Hashed(row["length"], row["nonzeros"], seed=int(row["seed"]), scheme=row["scheme"])
        assert (axis.positions(key_of(row["key"])).tolist(), axis.signs.tolist()) == (row["positions"], row["signs"])
        assert (
            reference.positions(int(row["code"]), axis.length, axis.nonzeros, axis.seed, axis.scheme)
            == row["positions"]
        )
    sketch = Sketch.from_spec(VECTORS["sketch"]["spec"])
    for *keys, weight in VECTORS["sketch"]["rows"]:
        sketch.add(*keys, weight=weight)
    assert sketch.state.tolist() == VECTORS["sketch"]["cells"]


@pytest.mark.parametrize("dtype", ["float64", "float32", "int64", "int16"])
def test_cells_from_explicit_index_vectors_are_the_sketch_of_their_rows(dtype):
    ours = Sketch(Hashed(32, 4), Exact(["x", "y"]), Hashed(8, 2), seed=7, dtype=dtype)
    rows = [("a", "x", 1, 3), ("b", "y", 2, -5), ("a", "y", 1, 2)]
    cells = sum(w * np.einsum("i,j,k", *map(reference.index_vector, ours.axes, keys)) for *keys, w in rows).astype(
        dtype
    )
    for *keys, weight in rows:
        ours.add(*keys, weight=weight)
    spec = json.loads(json.dumps(ours.spec))
    for given in (
        cells,
        cells.tolist(),
        np.asfortranarray(cells),
        cells.astype(cells.dtype.newbyteorder()),
        ours.state,
    ):
        theirs = Sketch.from_state(spec, given, total=0)
        assert theirs.to_bytes() == ours.to_bytes() and not np.shares_memory(theirs.state, given)
        theirs.add("a", "x", 1)
        assert (theirs + ours).estimate("a", "x", 1) == 7


def test_a_total_that_was_not_given_stays_unknown():
    like = Sketch(64)
    like.add("a", weight=2)
    made = Sketch.from_state(like.spec, like.state)
    assert (made.total, (like + made).total, hri.from_bytes(made.to_bytes()).total) == (None, None, None)
    assert made.solve(["a", "b"]).values.tolist() == [2, 0]


def test_a_tracker_knows_that_it_did_not_see_the_rows():
    like = Sketch(1024, track=5)
    like.add("heavy", weight=500)
    made = Sketch.from_state(like.spec, like.state, 500)
    made.add("light")
    with pytest.warns(UserWarning, match="untracked one can be as large as 50[01]"):
        made.top(k=1)
    assert (made + like).top(k=1) == [("heavy", 1000)]


@pytest.mark.parametrize(
    ("dtype", "cells", "total", "message"),
    [
        ("float64", np.zeros(64), None, r"shape \(64,\), and the spec has \(8, 8\). Use reshape\(8, 8\)"),
        ("float64", np.zeros((8, 8), np.float32), None, "dtype float32, and the spec has float64"),
        ("int32", np.zeros((8, 8)), None, r"astype\('int32'\)"),
        ("float64", np.diag([0, 0, np.nan, 0, 0, 0, 0, 0]), None, r"cell at \(2, 2\) is NaN"),
        ("float64", [[np.nan] * 8] * 8, None, r"cell at \(0, 0\) is NaN"),
        ("float64", np.full((8, 8), -np.inf), None, "infinite"),
        ("float64", np.ma.masked_equal(np.eye(8), 1), None, "masked"),
        ("int16", [[0.5] * 8] * 8, None, "int16 holds exactly"),
        ("int16", [[2**15] * 8] * 8, None, "int16 holds exactly"),
        ("float64", [[2**53 + 1] * 8] * 8, None, "float64 holds exactly"),
        ("float64", [["1"] * 8] * 8, None, "holds exactly"),
        ("float64", [[1], [1, 2]], None, "nested lists"),
        ("int32", bytes(256), None, r"np.frombuffer\(data, '<i4'\)"),
        ("int32", np.zeros((8, 8), np.int32), 0.5, "total: .* fractional"),
        ("float64", np.zeros((8, 8)), np.inf, "total: .* finite"),
    ],
)
def test_cells_that_do_not_fit_are_refused_by_name(dtype, cells, total, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Sketch.from_state(Sketch(8, 8, dtype=dtype).spec, cells, total)


def test_a_growing_axis_needs_its_labels():
    with pytest.raises(ValueError, match=r"Exact\(labels\)"):
        Sketch.from_state(Sketch(Exact()).spec, np.ones(3))


@pytest.mark.parametrize("shape", [(), (0,), (3, 0), (2, 3), (2, 1, 4)])
def test_positions_have_the_shape_of_the_keys_and_one_axis_more(shape):
    axis, keys = Hashed(256, 4, seed=3), np.arange(np.prod(shape, dtype=int)).reshape(shape[::-1]).T
    expected = np.reshape([reference.positions(key, 256, 4, 3) for key in keys.flat], (*shape, 4))
    for given in (keys, keys.tolist(), keys.astype(str)):
        assert np.array_equal(axis.positions(given), expected)


def test_positions_of_labels_combined_keys_and_ragged_rows():
    labels, axis = Exact(["x", "y"]), Hashed(64)
    assert (labels.positions([["y", "x"]]).tolist(), labels.signs.tolist()) == ([[[1], [0]]], [1])
    assert np.array_equal(axis.positions([[("a", 1)]])[0, 0], axis.positions(hri.combine("a", 1)))
    with pytest.raises(KeyError, match="'z' is not a label"):
        labels.positions(["x", "z"])
    with pytest.raises(ValueError, match="Pad them"):
        axis.positions([[1, 2], [3]])
