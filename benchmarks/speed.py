"""Encoding and reading, beside DataSketches' count-min with as many cells and 8 hashes."""

import ctypes
import os
import subprocess
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from datasketches import count_min_sketch

import hri
from benchmarks import data
from benchmarks.harness import Row, faster
from hri import _kernel

PEER = "count-min"


def each(function, keys):
    """The peer has no batch call, and this is the fastest loop that Python offers."""
    return lambda: deque(map(function, keys), maxlen=0)


def peer(bits):
    return count_min_sketch(8, 2**bits // 8)


def integers(run, seed=0):
    return np.random.default_rng(seed).integers(0, 2**62, run.pick(10_000_000, 400_000))


def integer_keys(run):
    library = run.scratch / "limit.so"
    subprocess.run(["cc", "-O3", "-shared", "-fPIC", Path(__file__).with_name("limit.c"), "-o", library], check=True)
    loops, keys = ctypes.CDLL(str(library)), integers(run)
    listed = keys.tolist()
    for bits in (16, 20, 24):
        cells, positions = np.zeros(2**bits), np.random.default_rng(0).integers(0, 2**bits, 8 * len(keys), np.uint32)
        arguments = cells.ctypes, positions.ctypes, ctypes.c_size_t(len(positions))
        limits = [partial(loop, *arguments) for loop in (loops.bare, loops.prefetching)]
        ours, theirs, *limit = run.medians(
            partial(hri.Sketch(2**bits).add, keys), each(peer(bits).update, listed), *limits
        )
        yield faster(f"Integer keys, 2^{bits} cells", ours, theirs, PEER, len(keys))
        yield Row(
            "The same, beside the limit",
            "",
            f"C loop: {min(limit) / len(keys) * 1e9:.0f} ns",
            f"{min(limit) / ours:.0%}",
        )


def string_keys(run):
    words = data.wikipedia_words(run.pick(5_000_000, 400_000))
    add = hri.Sketch(2**16).add
    works = partial(add, words), partial(add, pa.array(words)), each(peer(16).update, words), partial(Counter, words)
    listed, arrow, theirs, counter = run.medians(*works)
    yield faster("Words in a list, 2^16 cells", listed, theirs, PEER, len(words))
    yield faster("Words in a list, beside Counter", listed, counter, "Counter", len(words))
    yield faster("Words in an Arrow column", arrow, theirs, PEER, len(words))
    distinct = [f"user-{number}" for number in range(len(words))]
    ours, theirs = run.medians(partial(add, distinct), each(peer(16).update, distinct))
    yield faster("Distinct strings", ours, theirs, PEER, len(words))


def pairs(run):
    generator, rows = np.random.default_rng(0), run.pick(5_000_000, 300_000)
    kinds = {"Uniform": generator.integers(0, 2**31, (2, rows)), "Zipf (1.2)": generator.zipf(1.2, (2, rows)) % 2**31}
    add = hri.Sketch(1024, 1024).add
    for name, (left, right) in kinds.items():
        ours, theirs = run.medians(partial(add, left, right), each(peer(20).update, (left << 31 | right).tolist()))
        yield faster(f"{name} pairs, 1024 × 1024", ours, theirs, PEER, rows)

    def with_threads(count):
        os.environ["HRI_THREADS"] = count
        add(*kinds["Uniform"])

    def apart():
        """What two cores can give at best: two threads with half the rows and a sketch each."""
        os.environ["HRI_THREADS"] = "1"
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda add, half: add(*half), (add, other), np.hsplit(kinds["Uniform"], 2)))

    other = hri.Sketch(1024, 1024).add
    two, one, ceiling = run.medians(partial(with_threads, "2"), partial(with_threads, "1"), apart)
    yield faster("Uniform pairs, two threads", two, one, "one thread", rows)
    yield Row(
        "The same, as two threads that share nothing", f"{ceiling / rows * 1e9:.0f} ns", "", f"{one / ceiling:.1f}×"
    )


def single_calls(run):
    words, sketch, theirs = (
        data.wikipedia_words(run.pick(5_000_000, 400_000))[: run.pick(10**6, 10**5)],
        hri.Sketch(2**16),
        peer(16),
    )

    def loop(function):
        for word in words:
            function(word)

    for name, functions in {"add": (sketch.add, theirs.update), "decode": (sketch.decode, theirs.get_estimate)}.items():
        yield faster(
            f"One {name} in a Python loop", *run.medians(*(partial(loop, f) for f in functions)), PEER, len(words)
        )


def estimates(run):
    keys = integers(run)[:1_000_000]
    for bits in (16, 20):
        sketch, theirs, listed = hri.Sketch(2**bits), peer(bits), keys.tolist()
        sketch.add(keys)
        each(theirs.update, listed)()
        times = run.medians(partial(sketch.estimate, keys), each(theirs.get_estimate, listed))
        yield faster(f"estimate of a batch, 2^{bits} cells", *times, PEER, len(keys))


def numpy_back_end(run):
    keys, installed = integers(run)[:3_000_000], hri.backend()
    _kernel.use("numpy")
    try:
        times = run.medians(partial(hri.Sketch(2**20).add, keys), each(peer(20).update, keys.tolist()))
    finally:
        _kernel.use(installed)
    yield faster("NumPy back end, integer keys, 2^20 cells", *times, PEER, len(keys))


BENCHMARKS = [integer_keys, string_keys, pairs, single_calls, estimates, numpy_back_end]
