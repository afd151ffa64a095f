"""What importing costs, and how time and memory grow."""

import compileall
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import hri
from benchmarks.harness import Row, child

STREAM = """
import numpy as np
{start}
for first in range(0, {keys}, 100_000):
    batch = np.arange(first, first + 100_000)
    {step}
"""
HOLDERS = {
    "sketch": ("import hri; held = hri.Sketch(2**20)", "held.add(batch)"),
    "Counter": ("import collections; held = collections.Counter()", "held.update(batch.tolist())"),
    # As tight as stored vectors can be: a key and 8 positions, in arrays, with no index to find them by.
    "stored index vectors": (
        "held, state, draw = [], np.ones(2**20), np.random.default_rng(0).integers",
        "held.append((batch, draw(0, 2**20, (len(batch), 8), np.uint32)))",
    ),
}


def streamed(holder, keys):
    start, step = HOLDERS[holder]
    return child(STREAM.format(start=start, step=step, keys=keys))


def importing(run):
    compileall.compile_dir(Path(hri.__file__).parent, quiet=2)  # As an installer does.
    ours, theirs = run.children("import hri", "import numpy", rounds=21)
    extra = f"+{(ours.seconds - theirs.seconds) * 1000:.0f} ms, +{ours.megabytes - theirs.megabytes:.1f} MB"
    shown = [f"{cost.seconds * 1000:.0f} ms, {cost.megabytes:.0f} MB" for cost in (ours, theirs)]
    yield Row("import hri", shown[0], f"numpy: {shown[1]}", extra)
    keys = run.pick(100_000_000, 5_000_000)
    peak = streamed("sketch", keys).megabytes
    above = peak - ours.megabytes - 2**23 / 1e6
    yield Row(f"{keys:,} distinct keys, 2^20 cells", f"{peak:.0f} MB", "", f"{above:.0f} MB above import and state")


def growth(run):
    keys = np.arange(run.pick(20_000_000, 2_000_000))
    add = hri.Sketch(2**20).add
    few, many = run.medians(partial(add, keys[: len(keys) // 10]), partial(add, keys))
    yield Row(
        f"Time for {len(keys) // 10:,} rows, and 10× as many", f"{few:.2f} s, {many:.2f} s", "", f"{many / few:.1f}×"
    )
    few, times = 100_000, run.pick(100, 10)
    for holder in HOLDERS:
        small, large = (streamed(holder, count).megabytes for count in (few, few * times))
        sizes = f"{small:.0f} MB, {large:.0f} MB"
        cells = (sizes, "") if holder == "sketch" else ("", f"{holder}: {sizes}")
        yield Row(f"Memory for {few:,} distinct keys, and {times}× as many", *cells, f"{large / small:.1f}×")


def long_batches(run):
    """What one add needs beyond its keys and the state. NumPy reports its arrays to tracemalloc."""
    keys = [f"user-{number}" for number in range(run.pick(10_000_000, 1_000_000))]
    for name, held in {"a list": keys, "a Polars column": pl.Series(keys)}.items():
        sketch = hri.Sketch(2**20, track=1000)
        tracemalloc.start()
        sketch.add(held)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield Row(f"Scratch for {len(keys):,} distinct strings in {name}, tracked", f"{most / 1e6:.0f} MB")


BENCHMARKS = [importing, growth, long_batches]
