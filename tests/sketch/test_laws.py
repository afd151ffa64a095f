import json
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hri
from hri import Exact, Hashed, Sketch, _kernel
from tests.reference import both_back_ends, snapshot

pytestmark = both_back_ends

keys = st.integers(-3, 3) | st.sampled_from(["a", "b", "2", b"a", ("a", 1), 2**64 - 2, "é\ud800"])
hashed = st.builds(
    Hashed,
    st.sampled_from([8, 16, 32]),
    st.sampled_from([2, 6, 8]),
    scheme=st.sampled_from(["distinct", "plain"]),
    hasher=st.sampled_from(["xxh3", "murmur3"]),
)


any_axis = hashed | st.builds(Exact)


@st.composite
def jobs(draw, axis=any_axis):
    """An empty sketch, and rows for it."""
    axes = draw(st.lists(axis, min_size=1, max_size=3))
    dtype = draw(st.sampled_from(["float64", "float32", "int64", "int32", "int16"]))
    rows = draw(st.lists(st.tuples(*[keys] * len(axes), st.integers(-9, 9)), max_size=20))
    return Sketch(*axes, seed=draw(st.integers(0, 2**64 - 1)), dtype=dtype), rows


def filled(template, rows):
    sketch = Sketch.from_spec(json.loads(json.dumps(template.spec)))
    *columns, weights = ([row[n] for row in rows] for n in range(len(sketch.axes) + 1))
    sketch.add(*columns, weight=weights)
    return sketch


@given(jobs(), st.integers(1, 7))
def test_merging_shards_equals_one_pass(job, size):
    template, rows = job
    merged = sum([template] + [filled(template, rows[start : start + size]) for start in range(0, len(rows), size)])
    assert snapshot(merged) == snapshot(filled(template, rows))
    assert merged == filled(template, rows[::-1])


@given(jobs())
def test_one_call_equals_a_call_for_each_row(job):
    sketch, rows = job
    for *element, weight in rows:
        sketch.add(*(hri.combine(*key) if isinstance(key, tuple) else key for key in element), weight=weight)
    assert snapshot(sketch) == snapshot(filled(sketch, rows))


@given(jobs())
def test_subtracting_undoes_adding(job):
    template, rows = job
    whole, part = filled(template, rows), filled(template, rows[::-2])
    assert snapshot(whole + part - part) == snapshot(whole)
    assert snapshot(np.int64(3) * whole) == snapshot(whole + whole * 2)
    for *element, weight in rows:
        whole.subtract(*([key] for key in element), weight=weight)
    assert not whole.state.any()
    assert whole.total == 0


@given(jobs(hashed), st.integers(0, 2))
def test_folding_equals_building_at_the_shorter_length(job, way):
    template, rows = job
    spec, way = template.spec, way % len(template.axes)
    spec["axes"][way]["length"] = 8
    assert filled(template, rows).fold(8, way) == filled(Sketch.from_spec(spec), rows)
    spec["axes"] = [axis | {"length": 8} for axis in spec["axes"]]
    assert filled(template, rows).fold(8) == filled(Sketch.from_spec(spec), rows)


@given(jobs())
def test_saving_and_loading_is_the_identity(tmp_path, job):
    sketch = filled(*job)
    sketch.save(tmp_path / "a.hri")
    for copy in (
        hri.load(tmp_path / "a.hri"),
        hri.load(tmp_path / "a.hri", mmap=True),
        pickle.loads(pickle.dumps(sketch)),
    ):
        assert (copy, copy.spec, snapshot(copy)) == (sketch, sketch.spec, snapshot(sketch))


@given(
    st.lists(st.sampled_from([2, 6, 8, 14]), min_size=1, max_size=3),
    st.text(),
    st.floats(-1e99, 1e99, allow_subnormal=False),
)
def test_a_lone_element_decodes_exactly(nonzeros, key, weight):
    sketch = Sketch(*(Hashed(16, n) for n in nonzeros))
    element = [key] * len(nonzeros)
    sketch.add(*element, weight=weight)
    assert sketch.decode(*element) == sketch.estimate(*element) == weight


@given(jobs(), st.sampled_from([(None, 1), (1.5, 1), ("a", float("nan")), ("a", "1"), ("a", 10**400)]))
def test_a_call_that_raises_changes_nothing(job, bad):
    sketch = filled(*job)
    before = snapshot(sketch)
    with pytest.raises((ValueError, TypeError, OverflowError), match="row 1"):
        sketch.add(*[["new", bad[0]]] * len(sketch.axes), weight=[1, bad[1]])
    assert snapshot(sketch) == before


def test_threads_that_share_a_sketch_lose_no_update():
    sketch = Sketch(Exact(), 16, dtype="int64")

    def work(number):
        for step in range(30):
            sketch.add(step, "x")
            sketch.add(np.arange(300) % (10 * number + step + 1), "x")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert sketch.total == sketch.sum_over(0).decode("x") == 4 * 30 * 301


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    generator = np.random.default_rng(0)
    columns, weights = generator.integers(0, 10**6, (2, 40_000)), generator.normal(size=40_000)
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread), start(thread)))
    states = set()
    for threads in (1, 2, 3, 7):
        monkeypatch.setattr(_kernel, "threads", lambda threads=threads: threads)  # No lack of cores can cap this.
        started.clear()
        sketch = Sketch(512, 512)
        sketch.add(*columns, weight=weights)
        states.add(sketch.state.tobytes())
        assert len(started) == threads - 1
    assert len(states) == 1


def test_the_same_program_writes_the_same_file_under_any_hash_seed(tmp_path):
    program = (
        "import hri, sys; words = set('abcdefgh'); s = hri.Sketch(hri.Exact(), hri.Exact(words), 8, track=3);"
        "s.add(words, 'a', 'x'); s.add('z', words, 'y', weight=0.1); s.save(sys.argv[1])"
    )
    for seed in "12":
        subprocess.run(
            [sys.executable, "-c", program, tmp_path / seed], env=os.environ | {"PYTHONHASHSEED": seed}, check=True
        )
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()
