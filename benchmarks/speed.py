"""Encoding and reading, beside DataSketches' count-min with as many cells and 8 hashes."""

import ctypes
import os
import subprocess
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from datasketches import count_min_sketch, frequent_strings_sketch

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


def distinct_strings(run):
    keys, add = [f"user-{number}" for number in range(run.pick(2_000_000, 200_000))], hri.Sketch(2**16).add
    holders = {"a list": keys, "an Arrow column": pa.array(keys), "a Polars column": pl.Series(keys)}
    *ours, theirs = run.medians(*(partial(add, held) for held in holders.values()), each(peer(16).update, keys))
    for name, seconds in zip(holders, ours, strict=True):
        yield faster(f"Distinct strings in {name}", seconds, theirs, PEER, len(keys))
    times = run.medians(
        lambda: hri.Sketch(2**16, track=1000).add(keys), lambda: each(frequent_strings_sketch(11).update, keys)()
    )
    yield faster("The list, with track=1000", *times, "frequent items", len(keys))
    keys = integers(run)
    times = run.medians(lambda: hri.Sketch(2**16, track=1000).add(keys), lambda: hri.Sketch(2**16).add(keys))
    yield Row(
        "Integer keys, with track=1000",
        f"{times[0] / len(keys) * 1e9:.0f} ns",
        "",
        f"{times[0] / times[1]:.1f} times untracked",
    )


def pairs(run):
    generator, rows = np.random.default_rng(0), run.pick(5_000_000, 300_000)
    kinds = {"Uniform": generator.integers(0, 2**31, (2, rows)), "Zipf (1.2)": generator.zipf(1.2, (2, rows)) % 2**31}
    with suppress(data.Missing):
        flights = data.table("flights.tsv.xz").dropna(subset="tailnum")
        kinds["The flights'"] = np.tile(
            [pd.factorize(flights[name])[0] for name in ("tailnum", "dest")], run.pick(20, 1)
        )
    add = hri.Sketch(1024, 1024).add
    for name, (left, right) in kinds.items():
        ours, theirs = run.medians(partial(add, left, right), each(peer(20).update, (left << 31 | right).tolist()))
        yield faster(f"{name} pairs, 1024 × 1024", ours, theirs, PEER, len(left))


def two_threads(run):
    """The most that two cores can give is what two threads reach with half the rows and a sketch each."""
    rows = run.pick(5_000_000, 300_000)
    works = {
        "Uniform pairs": ((1024, 1024), list(np.random.default_rng(0).integers(0, 2**31, (2, rows)))),
        "Distinct strings in a column": ((2**16,), [pa.array([f"user-{number}" for number in range(rows)])]),
    }

    def with_threads(count, sketch, columns):
        os.environ["HRI_THREADS"] = count
        sketch.add(*columns)

    def apart(sketches, columns):
        os.environ["HRI_THREADS"] = "1"
        halves = [[column[part] for column in columns] for part in (slice(rows // 2), slice(rows // 2, None))]
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda sketch, half: sketch.add(*half), sketches, halves))

    for name, (shape, columns) in works.items():
        sketches = hri.Sketch(*shape), hri.Sketch(*shape)
        counts = (partial(with_threads, count, sketches[0], columns) for count in "21")
        two, one, ceiling = run.medians(*counts, partial(apart, sketches, columns), rounds=7)
        yield faster(f"{name}, two threads", two, one, "one thread", rows)
        yield Row(
            "The same, beside two that share nothing", "", f"{ceiling / rows * 1e9:.0f} ns", f"{ceiling / two:.0%}"
        )


def single_calls(run):
    words = data.wikipedia_words(run.pick(5_000_000, 400_000))[: run.pick(10**6, 10**5)]
    sketch, theirs, new = hri.Sketch(2**16), peer(16), [f"user-{number}" for number in range(len(words) // 4)]

    def loop(function, keys=words):
        for key in keys:
            function(key)

    works = {
        "One add in a Python loop": (lambda: loop(sketch.add), theirs.update, words),
        "The same, tracked": (lambda: loop(hri.Sketch(2**16, track=1000).add), theirs.update, words),
        "The same, of a new exact label": (lambda: loop(hri.Sketch(hri.Exact()).add, new), theirs.update, new),
        "One decode in a Python loop": (lambda: loop(sketch.decode), theirs.get_estimate, words),
    }
    for name, (ours, function, keys) in works.items():
        yield faster(name, *run.medians(ours, partial(loop, function, keys)), PEER, len(keys))


def reading_and_merging(run):
    random, labels = np.random.default_rng(0), run.pick(14_000, 1000)
    sketch, vector = hri.Sketch(hri.Exact(), 1024), random.random(1024)
    sketch.add(np.arange(20 * labels) % labels, random.zipf(1.3, 20 * labels))
    sketch.similar(0)
    ours, product = run.medians(lambda: sketch.similar(1), partial(np.dot, np.array(sketch.state), vector), rounds=15)
    work = f"similar among {labels:,} labels × 1024, after the first call"
    yield Row(
        work,
        f"{ours * 1e3:.1f} ms",
        f"matrix times vector: {product * 1e3:.1f} ms",
        f"{ours / product:.1f} times as long",
    )

    sketch = hri.Sketch(*[16] * 5)
    sketch.add(*random.integers(0, 50, (5, 300)))
    yield Row(
        "interval of one element on five axes", f"{run.medians(lambda: sketch.interval(*range(5)))[0] * 1e3:.0f} ms"
    )

    parts = [hri.Sketch(hri.Exact(), 64) for _ in range(run.pick(1000, 100))]
    for number, part in enumerate(parts):
        part.add(range(100 * number, 100 * number + 100), "x")
    few, many = run.medians(partial(hri.merge, parts[: len(parts) // 10]), partial(hri.merge, parts))
    work = f"merge of {len(parts) // 10} sketches with 100 new labels each, and 10× as many"
    yield Row(work, f"{few:.3f} s, {many:.2f} s", "", f"{many / few:.1f} times as long")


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


BENCHMARKS = [
    integer_keys,
    string_keys,
    distinct_strings,
    pairs,
    two_threads,
    single_calls,
    estimates,
    reading_and_merging,
    numpy_back_end,
]
