"""`hri.Counter` beside the other bounded counters, at equal bytes, and a sketch's tracker."""

import collections
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import pyarrow as pa
from bounter import CountMinSketch, HashTable
from bounter.count_min_sketch import CellSize
from datasketches import count_min_sketch, frequent_items_error_type, frequent_strings_sketch
from heavykeeper import HeavyKeeper

import hri
from benchmarks import data
from benchmarks.harness import Row, child, faster

KIB, MIB = 2**10, 2**20
SIZES = [128 * KIB, MIB, 8 * MIB, 64 * MIB]
RANKS = [300, 1000, 3000, 10_000, 30_000, 100_000]


class Stream:
    """Keys in order, as numbers into the `distinct` ones, which stand heaviest first with their `counts`."""

    def __init__(self, numbers, name_of):
        values, inverse, counts = np.unique(numbers, return_inverse=True, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        self.ids, self.counts = np.argsort(order)[inverse], counts[order]
        self.distinct = np.array(list(map(name_of, values[order].tolist())), object)

    def parts(self, shards=1):
        return (self.distinct[ids].tolist() for ids in np.array_split(self.ids, shards))


@cache
def streams(run):
    """A pair is one string, since that is all that the peers take."""
    numbers, words = pd.factorize(np.array(data.wikipedia_words(run.pick(None, 300_000)), object))
    pairs = numbers[:-1].astype(np.int64) << 32 | numbers[1:]
    words = words.tolist()
    return {
        "Words": Stream(numbers, words.__getitem__),
        "Word pairs": Stream(pairs, lambda pair: f"{words[pair >> 32]} {words[pair & 2**32 - 1]}"),
    }


def ours(stream, memory, shards=1):
    counter = hri.merge(hri.Counter(part, memory=memory) for part in stream.parts(shards))
    low, high = counter.bounds(stream.distinct)
    assert ((low <= stream.counts) & (stream.counts <= high)).all()
    return counter.estimate(stream.distinct)


def bounters(stream, memory, cell_size=CellSize.BITS_32, log_counting=None):
    """Conservative count-min, at the better of two depths. Its width must be a power of two."""
    (keys,), estimates = stream.parts(), []
    for depth in (2, 4):
        width = memory // CountMinSketch.cell_size(cell_size, log_counting) // depth
        sketch = CountMinSketch(width=width, depth=depth, cell_size=cell_size, log_counting=log_counting)
        sketch.update(keys)
        estimates.append(np.fromiter(map(sketch.__getitem__, stream.distinct), np.int64))
    return min(estimates, key=lambda found: np.abs(found - stream.counts).mean())


def count_min(stream, memory):
    """It is linear, so each key goes in once with its count. Its cells take eight bytes."""
    sketch = count_min_sketch(2, memory // 16)
    collections.deque(map(sketch.update, stream.distinct, stream.counts.tolist()), maxlen=0)
    return np.fromiter(map(sketch.get_estimate, stream.distinct), float)


COUNTERS = {
    "hri.Counter": ours,
    "bounter": bounters,
    "bounter, logarithmic cells": partial(bounters, log_counting=1024),
    "DataSketches' count-min": count_min,
}


def summary(stream, estimates):
    errors = np.abs(estimates - stream.counts)
    return f"{errors.mean():.3g} over all; {errors[:1000].mean():.3g} on the top 1,000"


def errors(run):
    for name, memory in (("Words", MIB), ("Word pairs", MIB), ("Word pairs", 8 * MIB)):
        stream = streams(run)[name]
        for label, count in (COUNTERS | {"hri.Counter, merged from 8 shards": partial(ours, shards=8)}).items():
            yield Row(f"{name}, {memory // MIB} MiB, {label}: mean error", summary(stream, count(stream, memory)))


def _listed_by_peers(keys, slots, k):
    """Each peer's `k` heaviest keys with their counts, in 42 bytes for each of `slots`.

    A slot takes that in DataSketches, and 32 in bounter. Long keys in the one, and all in the other, take more.
    """
    frequent, table = frequent_strings_sketch(slots.bit_length() - 1), HashTable(buckets=slots)
    collections.deque(map(frequent.update, keys), maxlen=0)
    table.update(keys)
    rows = frequent.get_frequent_items(frequent_items_error_type.NO_FALSE_NEGATIVES)
    yield "DataSketches' frequent items", [(key, count) for key, count, _, _ in rows[:k]]
    yield "bounter's table", collections.Counter(dict(table.items())).most_common(k)
    for depth in (2, 4):
        keeper = HeavyKeeper(k, 42 * slots // 16 // depth, depth, 0.9)  # A cell takes 16 bytes.
        keeper.add_bulk(keys)
        yield f"heavykeeper, depth {depth}", keeper.list()


def top_keys(run):
    """The sizes are those that DataSketches allows."""
    stream, k = streams(run)["Word pairs"], 1000
    (keys,), truth = stream.parts(), dict(zip(stream.distinct, stream.counts.tolist(), strict=True))
    for slots in (2**12, 2**15):
        with warnings.catch_warnings(record=True):
            own = hri.Counter(keys, memory=42 * slots).most_common(k)
        for label, listed in [("hri.Counter", own), *_listed_by_peers(keys, slots, k)]:
            found = sum(truth[key] >= stream.counts[k - 1] for key, _ in listed)
            error = np.mean([abs(count - truth[key]) for key, count in listed])
            yield Row(
                f"The top {k:,} word pairs, {42 * slots // KIB:,} KiB, {label}", f"{found} found; error {error:.3g}"
            )


def curves(run):
    """Draws error against bytes and against rank, as `counter.png` in the current folder."""
    lines = collections.defaultdict(dict)
    for name, stream in streams(run).items():
        for label, count in COUNTERS.items():
            found = {memory: np.abs(count(stream, memory) - stream.counts) for memory in SIZES}
            by_bytes = [each.mean() for each in found.values()]
            by_rank = [found[MIB][rank * 9 // 10 : rank].mean() for rank in RANKS if rank < len(stream.counts)]
            lines[name][label] = by_bytes, by_rank
            shown = (", ".join(f"{error:.3g}" for error in line) for line in (by_bytes, by_rank))
            yield Row(f"{name}, {label}: by bytes; by rank", *shown)
    draw(lines, "counter.png")


def draw(lines, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7), layout="constrained")
    for (by_bytes, by_rank), (name, counters) in zip(figure.subplots(2, 2).T, lines.items(), strict=True):
        for label, (at_sizes, at_ranks) in counters.items():
            by_bytes.plot(SIZES, at_sizes, marker="o", label=label)
            by_rank.plot(RANKS[: len(at_ranks)], at_ranks, marker="o")
        by_bytes.set(xscale="log", title=f"{name}: all keys", xlabel="Memory")
        by_bytes.set_xticks(SIZES, ["128 KiB", "1 MiB", "8 MiB", "64 MiB"])
        by_rank.set(xscale="log", title=f"{name} in 1 MiB", xlabel="Rank of the key")
        by_rank.set_xticks(RANKS, [f"{rank:,}" for rank in RANKS])
        for axes in (by_bytes, by_rank):
            axes.set_yscale("symlog", linthresh=0.1)
            axes.set(ylabel="Mean absolute error", ylim=(-0.01, 2 * axes.get_ylim()[1]))
            axes.yaxis.set_major_formatter("{x:,g}")
            axes.minorticks_off()
    figure.legend(handles=by_bytes.lines, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=100)


def speed(run):
    """Each has 8 MiB, but for `collections.Counter`. One row of cells is the peers' fastest setting."""
    count = run.pick(10_000_000, 300_000)
    works = {
        "Words": data.wikipedia_words(count),
        "Distinct strings": [f"user-{number}" for number in range(count // 2)],
    }
    for name, keys in works.items():
        peers = {
            "bounter's count-min": lambda keys: CountMinSketch(width=2**21, depth=1).update(keys),
            "bounter's table": lambda keys: HashTable(size_mb=8).update(keys),
            "collections.Counter": collections.Counter,
            "heavykeeper": lambda keys: HeavyKeeper(1000, 2**19, 1, 0.9).add_bulk(keys),
        }
        fills = [partial(hri.Counter, keys), partial(hri.Counter, pa.array(keys))]
        own, column, *theirs = run.medians(*fills, *(partial(peer, keys) for peer in peers.values()), rounds=3)
        for peer, seconds in zip(peers, theirs, strict=True):
            yield faster(f"Counter.update: {name.lower()} in a list", own, seconds, peer, len(keys))
        yield faster("The same in an Arrow column", column, min(theirs), "the fastest, from a list", len(keys))

    words = works["Words"][: run.pick(10**6, 10**5)]

    def add_each():
        add = hri.Counter().add
        for word in words:
            add(word)

    def increment_each(counter):
        increment = counter.increment
        for word in words:
            increment(word)
            counter[word]

    peers = [lambda: increment_each(CountMinSketch(width=2**21, depth=1)), lambda: increment_each(HashTable(size_mb=8))]
    own, *theirs = run.medians(add_each, *peers)
    yield faster("Counter.add, with its bound", own, min(theirs), "bounter's increment and lookup", len(words))


def memory(run):
    """The growth of a process, past that of one which counts the same keys in the least memory."""
    rows = run.pick(10_000_000, 300_000)
    program = "import hri\nhri.Counter((f'user-{{n % (1 + n // 3)}}' for n in range({})), memory={})"
    least = child(program.format(rows, KIB)).megabytes
    for size in (8 * MIB, 64 * MIB):
        growth = child(program.format(rows, size)).megabytes - least
        yield Row(f"Peak growth of a process, for a counter of {size // MIB} MiB", f"{growth * 1e6 / MIB:.1f} MiB")


def tracker(run):
    words = data.wikipedia_words(run.pick(5_000_001, 200_000))
    left, right = words[:-1], words[1:]
    truth = collections.Counter(zip(left, right, strict=True))
    true_top = {pair for pair, _ in truth.most_common(100)}
    for shards in (1, 8):
        parts = [hri.Sketch(512, 256, track=1000) for _ in range(shards)]
        for part, rows in zip(parts, np.array_split(np.arange(len(left)), shards), strict=True):
            part.add(left[rows[0] : rows[-1] + 1], right[rows[0] : rows[-1] + 1])
        sketch = hri.merge(parts)
        with warnings.catch_warnings(record=True):
            rows = sketch.top(k=100, bounds=True)
        found, error = len(true_top & {key for key, *_ in rows}), np.mean([abs(v - truth[key]) for key, v, *_ in rows])
        held = sum(low <= truth[key] <= high for key, _, low, high in rows)
        yield Row(
            f"512 × 256, track=1000, {shards} shards", f"{found} of the top 100; error {error:.2f}; {held} bounds hold"
        )


def solving(run):
    """The word pairs take ten minutes, and 5 GB."""
    words = data.wikipedia_words(run.pick(5_000_001, 20_000))
    works = {
        "Zipf (1.3) pairs": np.random.default_rng(0).zipf(1.3, (2, run.pick(10**6, 20_000))).tolist(),
        "Word pairs": (words[:-1], words[1:]),
    }
    for name, columns in works.items():
        pairs, counts = zip(*collections.Counter(zip(*columns, strict=True)).most_common(), strict=True)
        errors = []
        for track in (1000, 0):
            sketch = hri.Sketch(512, 256, track=track)
            sketch.add(*columns)
            errors.append(np.abs(sketch.solve(*map(list, zip(*pairs, strict=True))).values - counts)[4000:].mean())
        work = f"{name}: mean error of solve past the heaviest 4,000"
        yield Row(work, f"{errors[0]:.3g}", f"untracked: {errors[1]:.3g}", f"{errors[1] / errors[0]:.1f}×")


BENCHMARKS = [errors, top_keys, curves, speed, memory, tracker, solving]
