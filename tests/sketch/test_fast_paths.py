"""Summed repeats, threads, tracking in the kernel and single calls all give what plain adding does."""

import threading
import tracemalloc
from collections import Counter
from functools import partial

import numpy as np
import pyarrow as pa
import pytest

import hri
from hri import Exact, Hashed, Sketch, _kernel
from hri._sketch import intervals, scatter, update
from tests.reference import both_back_ends, index_matrix, snapshot, zipf_keys


@both_back_ends
@pytest.mark.parametrize("capacity", [7, 200, 2**17])
@pytest.mark.parametrize("dtype", ["float64", "int32"])
def test_summing_repeats_in_a_small_table_changes_no_cell(monkeypatch, capacity, dtype):
    monkeypatch.setattr(scatter, "_MOST_DISTINCT", capacity)
    left, right, weights = zipf_keys(5000, 1) % 30, zipf_keys(5000, 2) % 20, np.arange(5000) % 7 - 2
    whole, in_chunks, array = Sketch(16, 32, dtype=dtype, track=3), Sketch(16, 32, dtype=dtype), np.zeros((30, 20))
    whole.add(left, right, weight=weights)
    buffer = scatter.RepeatBuffer(in_chunks._state, partial(update.add_rows, in_chunks._state))
    for rows in np.array_split(np.arange(5000), 9):
        buffer.add(*in_chunks._check((left[rows], right[rows]), weights[rows], None, None))
    buffer.flush()
    np.add.at(array, (left, right), weights)
    expected = index_matrix(whole.axes[0], range(30)).T @ array @ index_matrix(whole.axes[1], range(20))
    assert whole.state.tolist() == in_chunks.state.tolist() == expected.tolist()
    assert (whole.total, in_chunks.total, whole.top(k=1)[0][0]) == (weights.sum(), weights.sum(), (1, 1))


@pytest.mark.parametrize("axes", [[1024], [Exact()], [64, 64], [Exact(), 64]])
@pytest.mark.parametrize(("dtype", "weight"), [("float64", 3), ("float64", 0.1), ("float32", 1), ("int16", 1)])
def test_threads_change_no_bit(monkeypatch, axes, dtype, weight):
    monkeypatch.setattr(hri._input.columns, "_MOST_CODES_HELD", 1000)
    monkeypatch.setattr(scatter, "_ROWS_FOR_THREADS", 1000)
    monkeypatch.setattr(scatter, "_FEWEST_CELLS_WRITTEN", 0)
    monkeypatch.setattr(scatter, "_CELLS_IN_A_SHARE", 2**16)
    keys = [pa.array([f"k{key % 50}" for key in zipf_keys(30_000, way)]) for way in range(len(axes))]
    results, started = [], []
    monkeypatch.setattr(
        threading.Thread, "start", lambda self, start=threading.Thread.start: started.append(start(self))
    )
    for count in (1, 3):
        monkeypatch.setattr(_kernel, "threads", lambda count=count: count)
        sketch = Sketch(*axes, dtype=dtype)
        sketch.add(*keys, weight=weight)
        results.append(snapshot(sketch))
    assert results[0] == results[1]
    assert started or weight == 0.1


@pytest.mark.parametrize("dtype", ["float64", "float32", "int32"])
@pytest.mark.parametrize("batch", [1, 100, 60_000])
def test_tracking_finds_keys_that_rise_late_among_many_new_ones(dtype, batch):
    keys = np.r_[np.tile(np.arange(10), 500), 1000:41_000, np.tile(np.arange(-5, 0), 600), 50_000:62_000]
    sketch = Sketch(2**15, dtype=dtype, track=20)
    for start in range(0, len(keys), batch):
        sketch.add(keys[start : start + batch] if batch > 1 else int(keys[start]))
    assert {key for key, _ in sketch.top(k=5)} == set(range(-5, 0))
    assert {key for key, _ in sketch.top(k=15)} == set(range(-5, 10))


@pytest.mark.parametrize("one_by_one", [True, False])
@pytest.mark.filterwarnings("ignore:the list may lack")
def test_tracking_admits_small_keys_again_once_the_large_have_gone(one_by_one):
    sketch = Sketch(2**12, track=2)
    sketch.add(range(50), weight=10**6)
    sketch.subtract(range(50), weight=10**6)
    for keys in ["small"] * 40_000 if one_by_one else [["small"] * 10_000] * 4:
        sketch.add(keys)
    assert sketch.top(k=1) == [("small", 40_000)]


@both_back_ends
def test_single_calls_with_new_labels_and_tracking_equal_one_batch():
    rows = [(f"r{key % 70}", int(key) % 9, f"c{key % 11}") for key in zipf_keys(400)]
    looped, batched = (Sketch(Exact(), 64, Exact(), dtype="int16", track=400) for _ in range(2))
    for row in rows:
        looped.add(*row, weight=2)
    batched.add(*map(list, zip(*rows, strict=True)), weight=2)
    assert (snapshot(looped), sorted(looped.top(k=400))) == (snapshot(batched), sorted(batched.top(k=400)))
    with pytest.raises(OverflowError):
        looped.add("new", 1, "newer", weight=2**15)
    assert snapshot(looped) == snapshot(batched)


def test_single_calls_and_batches_from_several_threads_lose_nothing():
    sketch, expected = Sketch(Exact(), 1024, track=5), Counter()

    def work(number):
        for step in range(1500):
            sketch.add(f"{step % 400}", number)
            if step % 300 == 0:
                sketch.add(range(2000), number)
                copy = sketch.copy()
                assert copy.sum_over(0).decode(range(4)).sum() == pytest.approx(copy.total, rel=0.3)

    threads = [threading.Thread(target=work, args=(number,)) for number in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for number in range(4):
        expected.update((key, number) for key in [step % 400 for step in range(1500)] + list(range(2000)) * 5)
    reference = sketch.empty_like()
    reference.add(expected)
    assert (sketch, sketch.total) == (reference, reference.total)


def test_a_long_list_of_distinct_strings_needs_no_memory_for_its_codes():
    keys, sketch = [f"user-{number}" for number in range(3_000_000)], Sketch(2**16, track=100)
    tracemalloc.start()
    sketch.add(keys)
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert most < 6 * len(keys)


def cosines_of(rows, vector):
    return rows @ vector / np.linalg.norm(rows, axis=1) / np.linalg.norm(vector)


@both_back_ends
@pytest.mark.parametrize("dtype", ["float64", "float32", "int16"])
def test_similar_takes_a_batch_a_slice_or_a_vector_and_notices_a_change(dtype):
    rows = np.random.default_rng(0).integers(-9, 9, (40, 6))
    sketch, elsewhere = Sketch(Exact(), Exact(), dtype=dtype), Sketch(Exact(), Exact())
    sketch.add_array(rows)

    def nearest(vector, left_out=None):
        cosines = cosines_of(rows, vector)
        return [(key, pytest.approx(cosines[key])) for key in np.argsort(-cosines) if key != left_out][:3]

    assert (
        sketch.similar([5, 7], k=3)
        == sketch.similar(iter([5, 7]), range(40), k=3)
        == [nearest(rows[n], n) for n in (5, 7)]
    )
    assert sketch.similar(sketch[5, :], k=3) == sketch.similar(2.5 * rows[5], k=3) == nearest(rows[5])
    elsewhere.add("x", [3, 1, "unseen"], weight=[3, 4, 12])
    assert sketch.similar(elsewhere["x", :], k=1)[0][1] * 13 / 5 == nearest([0, 4, 0, 3, 0, 0])[0][1]
    sketch.add(9, 0, weight=500)
    rows[9, 0] += 500
    assert sketch.similar(9, k=3) == nearest(rows[9], 9)
    with pytest.raises(ValueError, match="keys or a slice's cells"):
        sketch.similar(rows[5])
    with pytest.raises(hri.IncompatibleError, match="kind"):
        sketch.similar(Sketch(8))


@pytest.mark.parametrize("scale", [1e-320, 5e306])
def test_similar_ranks_slices_at_the_ends_of_the_floats(scale):
    sketch = Sketch(Exact(), Exact(3))
    sketch.add_array(np.array([[4, 4, 1], [4, 3, 1], [0, 1, 4], [1, 0, 0]]) * scale)
    assert sketch.similar(0, k=1) == [(1, pytest.approx(29 / (33 * 26) ** 0.5, rel=1e-2))]


def test_similar_does_not_rank_keys_that_were_never_added():
    sketch, users = Sketch(4096, 1024), np.arange(2000) % 20
    sketch.add(users, users % 5 * 40 + np.random.default_rng(0).integers(0, 40, 2000))
    assert {key for key, _ in sketch.similar(0, range(1000), k=3)} == {5, 10, 15}


def test_intervals_by_counting_agree_with_those_by_medians(monkeypatch):
    sketch = Sketch(16, Exact(), 16, Hashed(16, 4), 8)
    sketch.add_array(np.random.default_rng(0).exponential(size=(12, 2, 12, 12, 12)))
    columns = [np.array([1, 0, 7], np.uint64) % np.uint64(2 if way == 1 else 99) for way in range(5)]
    radii = []
    for many_cells in (2048, 2**30):
        monkeypatch.setattr(intervals, "_MANY_CELLS", many_cells)
        radii.append([intervals._radius_along(sketch._state, columns, [way], 0.95) for way in (0, 2, 3, 4)])
    np.testing.assert_allclose(*radii, rtol=0.1)
    assert sketch.interval(1, "unseen", 1, 1, 1) == (0, 0)
