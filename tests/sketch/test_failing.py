"""A call that raises changes nothing, wherever it fails."""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from hri import Exact, Hashed, Sketch, _kernel
from hri._sketch import state as state_module
from tests.failing import failures

posix = pytest.mark.skipif(sys.platform != "linux", reason="it needs fork, sigaction or a limit on memory")
LABELS, KEYS = ["a", "new", "b", "newer", "a"], [1, ("x", ("y", 2)), 3, 4, 5]


def filled(dtype, labels, keys, weight):
    sketch = Sketch(Exact(name="label"), Hashed(16, 2, name="key"), dtype=dtype, track=2)
    sketch.add(labels, keys, weight=weight)
    return sketch


# The fallback's own lines are the same whichever call reaches them.
@pytest.mark.parametrize(
    ("backend", "call"),
    [
        *(("native", call) for call in ["add", "add_one", "add_table", "add_array", "+="]),
        ("numpy", "add"),
        ("numpy", "+="),
    ],
    indirect=["backend"],
)
@pytest.mark.parametrize(("dtype", "unit", "copied"), [("float64", 0.1, 2**18), ("float64", 1, 0), ("int16", 3000, 0)])
def test_running_out_of_memory_anywhere_leaves_a_sketch_unchanged_and_usable(
    backend, monkeypatch, dtype, unit, copied, call
):
    monkeypatch.setattr(state_module, "_ROWS_A_CHUNK", 2)
    monkeypatch.setattr(state_module, "_ALWAYS_COPIED", copied)
    weights = [unit * factor for factor in (9, 2, 3, 4, -9)]  # The first would wrap an int16 cell on the way.
    other = filled(dtype, LABELS[1:4], KEYS[1:4], unit)
    change, last_step = {
        "add": (lambda s: s.add(LABELS, [1, *KEYS[1:4], 1], weight=weights), "_write_rows"),
        "add_one": (lambda s: s.add("new", 7, weight=2), "watch"),
        "add_table": (lambda s: s.add_table({"label": LABELS, "key": KEYS}), "_write_rows"),
        "add_array": (lambda s: s.add_array(np.eye(3, 8, dtype=int)), "add_cells"),
        "+=": (lambda s: s.__iadd__(other), "_add_cells"),
    }[call]
    start = pickle.dumps(filled(dtype, ["a", "b"], [1, 2], 2 * unit if unit >= 1 else 0.25))
    expected = pickle.loads(start)
    change(expected)
    end, places = pickle.dumps(expected), []
    for sketch, place in failures(lambda: pickle.loads(start), change, last_step):
        assert pickle.dumps(sketch) == start, place
        change(sketch)
        assert pickle.dumps(sketch) == end, place
        places.append(place)
    assert len(places) > 10


@pytest.mark.parametrize("failing", [0, 1, 2])
def test_an_exception_in_one_thread_undoes_the_others(monkeypatch, failing):
    class Failing:
        def __getattr__(self, name):
            return getattr(grid, name)

        def scatter(self, columns, weights, slab, slabs):
            if slab == failing and slabs > 1:
                raise MemoryError
            return grid.scatter(columns, weights, slab, slabs)

    sketch, threads = Sketch(256, 256), threading.active_count()
    grid, sketch._state.grid = sketch._state.grid, Failing()
    monkeypatch.setattr(_kernel, "threads", lambda: 3)
    with pytest.raises(MemoryError):
        sketch.add(range(20_000), range(20_000))
    assert (sketch.state.any(), sketch.total, threading.active_count()) == (False, 0, threads)


def test_a_sketch_that_cannot_be_put_back_refuses_to_be_saved_or_read(monkeypatch, tmp_path):
    def fail(*arguments):
        raise MemoryError

    sketch = Sketch(64, track=1, dtype="int32")
    monkeypatch.setattr(state_module.Tracker, "add", fail)
    monkeypatch.setattr(state_module.Change, "_restore", fail)
    with pytest.raises(MemoryError):
        sketch.add([1, 2])
    for use in (lambda: sketch.save(tmp_path / "a.hri"), lambda: sketch.estimate(1), lambda: sketch.add(1)):
        with pytest.raises(RuntimeError, match="numbers are wrong"):
            use()


@posix
def test_a_real_limit_on_memory_changes_nothing():
    program = """
import resource, numpy as np, hri
keys, failed = np.arange(200_000), 0
for spare in range(2**20, 2**26, 3 * 2**20):
    sketch = hri.Sketch(hri.Exact(), track=10)
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + spare, -1))
    try:
        sketch.add(keys)
    except MemoryError:
        resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
        failed += 1
        sketch.add(["x", "y"])
        assert (sketch.state.tolist(), sketch.total, sketch.top()) == ([1, 1], 2, [("x", 1), ("y", 1)])
    resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
assert failed
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_that_is_forked_during_an_add_has_a_whole_sketch():
    sketch, stop = Sketch(Exact(1), dtype="int64"), threading.Event()

    def keep_adding():
        while not stop.wait(0.001):
            sketch.add(np.zeros(2_000_000, int))

    adder = threading.Thread(target=keep_adding)
    adder.start()
    try:
        for _ in range(5):
            stop.wait(0.01)
            if (child := os.fork()) == 0:
                signal.alarm(10)
                os._exit(int(sketch.estimate(0) != sketch.total or sketch.total % 2_000_000 != 0))
            assert os.waitpid(child, 0)[1] == 0
    finally:
        stop.set()
        adder.join()


@posix
def test_another_librarys_handler_of_ctrl_c_survives_an_add():
    c_library, python_handler = ctypes.CDLL(None), signal.getsignal(signal.SIGINT)
    caught = []
    handler = ctypes.CFUNCTYPE(None, ctypes.c_int)(caught.append)
    c_library.signal(signal.SIGINT, handler)
    try:
        Sketch(8).add(["a", "b"])
        getattr(c_library, "raise")(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, python_handler)
    assert caught == [signal.SIGINT]
