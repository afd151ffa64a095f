"""The size of a join from two small states: how well its interval holds, its error for each byte, and its cost."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

import hri
from benchmarks import data
from benchmarks.harness import Row, command


def _counts(keys):
    """The distinct keys of each half of some rows, as numbers, and their counts."""
    numbers = pd.factorize(pd.Series(keys))[0]
    return [np.unique(half, return_counts=True) for half in np.array_split(numbers, 2)]


@cache
def _wikipedia(count):
    words = pd.factorize(pd.Series(data.wikipedia_words(count)))[0]
    return _counts(words), _counts(words[:-1] * 2**32 + words[1:])


def joins(run):
    """For each join, the two sides: a column of keys for each axis, and then their weights."""
    rng, size = np.random.default_rng(0), run.pick(100_000, 5000)
    words, pairs = _wikipedia(run.pick(4_000_000, 50_000))
    flights = data.table("flights.tsv.xz").dropna(subset="tailnum").sort_values("month", kind="stable")
    routes = _counts(pd.factorize(flights["tailnum"])[0] * 2**32 + pd.factorize(flights["dest"])[0])
    keys, ones = np.arange(size), np.ones(size, int)
    return {
        "Wikipedia's words": words,
        "Its word pairs": pairs,
        "Flights by tailnum": _counts(flights["tailnum"].to_numpy()),
        "Flat keys, half in common": [(keys, ones), (keys + size // 2, ones)],
        "Disjoint keys": [words[0], (-1 - words[1][0], words[1][1])],
        "Signed weights": [(own, counts * rng.choice([-1, 1], len(own))) for own, counts in words],
        "Two hashed axes, tailnum and dest": [(own >> 32, own % 2**32, counts) for own, counts in routes],
    }


def true_size(sides):
    left, right = (pd.Series(side[-1], pd.MultiIndex.from_arrays(side[:-1])) for side in sides)
    return float(left.mul(right, fill_value=0).sum())


def _sketches(sides, length, seed):
    """Two axes share the length."""
    bits = length.bit_length() - 1
    lengths = [length] if len(sides[0]) == 2 else [1 << (bits - bits // 2), 1 << (bits // 2)]
    pair = [hri.Sketch(*lengths, seed=seed, dtype="int32") for _ in sides]
    for sketch, (*keys, weights) in zip(pair, sides, strict=True):
        sketch.add(*keys, weight=weights)
    return pair


def _counters(sides, length, seed):
    """They have the bytes of a sketch of this length, and get the keys in a random order."""
    pair, rng = [hri.Counter(memory=4 * length, seed=seed) for _ in sides], np.random.default_rng(seed)
    for counter, (*keys, weights) in zip(pair, sides, strict=True):
        rows = rng.permutation(np.arange(len(weights)).repeat(weights))
        counter.update(hri.combine(*(each[rows] for each in keys)) if len(keys) > 1 else keys[0][rows])
    return pair


def _can_count(sides):
    return sides[0][-1].min() >= 0


def coverage(run):
    for name, sides in joins(run).items():
        truth = true_size(sides)
        for kind, make, length in [
            ("sketches", _sketches, 2**12),
            ("sketches", _sketches, 2**16),
            ("counters", _counters, 2**14),
        ]:
            if make is _counters and not _can_count(sides):
                continue
            pairs = (make(sides, length, seed) for seed in range(run.pick(400 if make is _sketches else 200, 5)))
            product, low, high = np.array([(a.inner(b), *a.inner_interval(b)) for a, b in pairs]).T
            needed = np.quantile(np.abs(product - truth), 0.95)
            width = f"{np.mean(high - low) / 2 / needed:.2f} times the width needed" if needed else "exact"
            yield Row(
                f"{name}, {kind} of {length // 256} KiB",
                f"{np.mean((low <= truth) & (truth <= high)):.1%} hold",
                "",
                width,
            )


def _count_min(sides, length, seed):
    """Cormode and Muthukrishnan's inner product: the least over four rows of 32-bit counts. It has no package."""
    rng, products = np.random.default_rng(seed), []
    codes = [
        pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(side[:-1]))), index=False).to_numpy() for side in sides
    ]
    for multiplier in rng.integers(2**63, size=4).astype(np.uint64) * np.uint64(2) + np.uint64(1):
        cells = [(each * multiplier >> np.uint64(67 - length.bit_length())).astype(int) for each in codes]
        left, right = (np.bincount(own, side[-1], length // 4) for own, side in zip(cells, sides, strict=True))
        products.append(left @ right)
    return min(products)


def errors(run):
    """The median error over seeds, as a share of the true size or, where that is about 0, of the norms' product."""
    for name, sides in joins(run).items():
        truth, seeds = true_size(sides), range(run.pick(21, 3))
        norms = np.prod([np.linalg.norm(side[-1]) for side in sides])
        scale = norms if name.startswith(("Disjoint", "Signed")) else truth

        def error(products, truth=truth, scale=scale):
            return f"{100 * np.median(np.abs(np.array(products) - truth)) / scale:.2g}%"

        for length in (2**12, 2**15, 2**18):
            ours = f"sketches: {error([a.inner(b) for a, b in (_sketches(sides, length, seed) for seed in seeds)])}"
            peer = "count-min takes no negative weights"
            if _can_count(sides):
                ours += (
                    f"; counters: {error([a.inner(b) for a, b in (_counters(sides, length, seed) for seed in seeds)])}"
                )
                peer = f"count-min: {error([_count_min(sides, length, seed) for seed in seeds])}"
            yield Row(f"{name}, {length // 256:,} KiB a side", ours, peer)


def speed(run):
    rng = np.random.default_rng(0)
    for lengths in ([2**20], [2**10, 2**10]):
        a, b = (hri.Sketch(*lengths) for _ in range(2))
        for sketch in (a, b):
            sketch.add(*rng.zipf(1.2, (len(lengths), run.pick(1_000_000, 1000))))
        ours, plain = run.medians(lambda a=a, b=b: a.inner_interval(b), lambda a=a, b=b: a.inner(b), rounds=15)
        work = f"inner_interval of {' × '.join(f'{length:,}' for length in lengths)} cells"
        yield Row(work, f"{ours * 1000:.0f} ms", f"inner: {plain * 1000:.1f} ms", f"{ours / plain:.1f} times as long")


_EXACT = """import duckdb
duckdb.sql("SET threads = 1")
duckdb.sql("SELECT sum(a.n * b.n) FROM (SELECT key, count(*) n FROM '{}' GROUP BY key) a "
           "JOIN (SELECT key, count(*) n FROM '{}' GROUP BY key) b USING (key)").fetchall()"""


def exact_size(run):
    """From two Parquet files to the answer. DuckDB counts each side first, which is its fastest way."""
    words = data.wikipedia_words(run.pick(20_000_000, 50_000))
    for name, keys in [
        ("Flights by tailnum", data.table("flights.tsv.xz")["tailnum"].dropna().tolist()),
        ("Wikipedia's words", words),
        ("Its word pairs", list(map(" ".join, pairwise(words)))),
    ]:
        tables, files = ([run.scratch / f"{side}.{kind}" for side in "ab"] for kind in ("parquet", "hri"))
        for table, half in zip(tables, (keys[: len(keys) // 2], keys[len(keys) // 2 :]), strict=True):
            pyarrow.parquet.write_table(pa.table({"key": half}), table)
        counts = [
            command("tally", table, "--by", "key", "--memory", "1MiB", "-o", file)
            for table, file in zip(tables, files, strict=True)
        ]
        ours, peer = run.children("\n".join([*counts, command("join", *files)]), _EXACT.format(*tables))
        texts = (f"{cost.seconds:.2g} s, {cost.megabytes:.0f} MB" for cost in (ours, peer))
        yield Row(f"{name}: two tallies of 1 MiB and hri join", next(texts), f"DuckDB, exact: {next(texts)}")


BENCHMARKS = [coverage, errors, speed, exact_size]
