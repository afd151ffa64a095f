"""`solve` beside `estimate`: errors, intervals, time and memory, and how many cells exact counts need."""

import time
import tracemalloc
from functools import partial

import numpy as np

import hri
from benchmarks import data
from benchmarks.answers import wikipedia
from benchmarks.harness import Row


def compared(work, sketch, keys, truth, scored=slice(None), unit=1, nonnegative=True, more=None):
    """The errors are over the `scored` keys, and the intervals over all that are listed."""
    found = sketch.solve(*keys, nonnegative=nonnegative)
    ours, estimates = (
        np.abs(values - truth)[scored].mean() / unit for values in (found.values, sketch.estimate(*keys))
    )
    covered = np.mean((found.low <= truth) & (truth <= found.high))
    width = (found.high - found.low).mean() / np.diff(sketch.interval(*keys), axis=0).mean()
    result = "exact" if found.exact else f"cover {covered:.1%} at {width:.2f} of the width"
    return Row(work, f"{ours:.3g}{more(found.values) if more else ''}", f"estimate: {estimates:.3g}", result)


def counted(bits, keys, weights):
    sketch = hri.Sketch(2**bits)
    sketch.add(keys, weight=weights)
    return sketch


def word_counts(run):
    """The words by falling count, their counts, and the bits of a length that gives about half a cell to each."""
    words, counts = zip(*wikipedia(run)[1].most_common(), strict=True)
    return list(words), np.array(counts, float), run.pick(17, 13)


def words(run):
    keys, counts, bits = word_counts(run)
    sketch, random, count = counted(bits, keys, counts), np.random.default_rng(0), len(keys)

    def commonest(values):
        return f"; {np.abs(values - counts)[:1000].mean():.2g} on the commonest 1,000"

    yield compared(f"Words, 2^{bits} cells", sketch, [keys], counts, more=commonest)
    yield compared(f"Words, 2^{bits + 1} cells", counted(bits + 1, keys, counts), [keys], counts)
    listed = run.pick(54_000, 3000)
    yield compared(f"Only the commonest {listed:,} listed", sketch, [keys[:listed]], counts[:listed])
    kept = 1 + np.flatnonzero(random.random(count - 1) > 0.01)
    yield compared("1% unlisted, and the heaviest", sketch, [[keys[row] for row in kept]], counts[kept])
    absent = [f"absent {number}" for number in range(run.pick(700_000, 30_000))]
    truth = np.append(counts, np.zeros(len(absent)))
    yield compared(f"{len(absent):,} absent keys listed too", sketch, [keys + absent], truth, slice(count))
    change = 2 * random.binomial(counts.astype(int), 0.5) - counts
    yield compared("The difference of two halves", counted(bits, keys, change), [keys], change, nonnegative=False)
    for name, factor, unit in [
        ("0.37", 0.37, 0.37),
        ("10^9", 1e9, 1e9),
        ("log-normal", random.lognormal(0, 0.5, count), 1),
    ]:
        yield compared(f"Counts times {name}", counted(bits, keys, counts * factor), [keys], counts * factor, unit=unit)


def flights(run):
    trips = data.table("flights.tsv.xz").dropna(subset="tailnum").value_counts(["tailnum", "dest"]).reset_index()
    combined, two_axes = hri.Sketch(2**15), hri.Sketch(hri.Hashed(1024, 4), hri.Hashed(128, 4))
    for work, sketch, keys in [
        ("Flights, combined, 2^15 cells", combined, [hri.combine(trips.tailnum, trips.dest)]),
        ("Flights, 1024 × 128", two_axes, [trips.tailnum, trips.dest]),
    ]:
        sketch.add(*keys, weight=trips["count"])
        yield compared(work, sketch, keys, trips["count"].to_numpy())


def made_up(run):
    random, rows = np.random.default_rng(0), run.pick(256, 4)
    planted = random.permuted(np.tile(np.arange(4096) < 410, (rows, 1)), axis=1)
    sketch, array = hri.Sketch(hri.Exact(rows), 1024), random.integers(0, 11, planted.shape) + 100 * planted
    sketch.add_array(array)

    def recall(values):
        best = np.argpartition(-values.reshape(array.shape), 410)[:, :410]
        return f"; finds {np.take_along_axis(planted, best, 1).mean():.0%}"

    keys = np.indices(array.shape).reshape(2, -1)
    yield compared(f"Planted features, 10%, {rows} classes", sketch, keys, array.ravel(), more=recall)
    counts = random.zipf(1.8, run.pick(10**6, 10**4))
    keys, bits = range(len(counts)), run.pick(14, 8)
    yield compared(f"{len(counts):,} Zipf (1.8) counts in 2^{bits} cells", counted(bits, keys, counts), [keys], counts)


def cost(run):
    """The keys are integers, which `estimate` reads fastest."""
    _, counts, bits = word_counts(run)
    counts = np.random.default_rng(0).permutation(counts)
    keys = np.arange(len(counts))
    sketch = counted(bits, keys, counts)
    solving, estimating = run.medians(lambda: sketch.solve(keys), lambda: sketch.estimate(keys), rounds=3)
    yield Row(
        "Time to solve the words",
        f"{solving:.2f} s",
        f"estimate: {estimating * 1e3:.1f} ms",
        f"{solving / estimating:.0f} estimates",
    )
    tracemalloc.start()
    sketch.solve(keys)
    yield Row("Scratch", f"{tracemalloc.get_traced_memory()[1] / len(keys):.0f} bytes a key")
    tracemalloc.stop()
    more = np.arange(8 * len(keys))
    larger, start = counted(bits + 3, more, np.tile(counts, 8)), time.perf_counter()
    larger.solve(more)
    seconds = time.perf_counter() - start
    yield Row("8 times the keys and cells", f"{seconds:.1f} s", "", f"{seconds / solving:.1f} times as long")


def many_axes_and_high_confidence(run):
    """One element is left off each list, so that no result is exact and the intervals have to be measured."""
    for lengths, count, confidence in [
        ([16] * 4, 10, 0.95),
        ([32] * 4, 160, 0.95),
        ([16] * 5, 10, 0.95),
        ([32, 32, 16, 16, 16], 40, 0.95),
        ([1024], 900, 0.9999),
        ([16384], 14_400, 0.9999),
    ][:: run.pick(1, 4)]:
        random, sketch = np.random.default_rng(0), hri.Sketch(*lengths)
        keys = random.integers(0, 10**9, (len(lengths), count))
        sketch.add(*keys, weight=random.zipf(1.8, count))
        solve = partial(sketch.solve, *keys[:, 1:], confidence=confidence)
        (seconds,) = run.medians(solve, rounds=3)
        tracemalloc.start()
        solve()
        scratch = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size = count * 8 ** len(lengths) + sketch.state.size
        yield Row(
            f"{count:,} keys in {' × '.join(map(str, lengths))}, at {confidence}",
            f"{seconds:.2f} s, {scratch / 1e6:.0f} MB",
            "",
            f"{seconds / size * 1e9:.0f} ns and {scratch / size:.0f} bytes for each cell and each cell of a key",
        )


def cells_for_exact_counts(run):
    """The fewest cells a key from which three seeds all come out exactly."""
    length, (_, counts, _) = run.pick(2**14, 2**10), word_counts(run)
    draws = {
        "words' counts": lambda random, size: random.choice(counts, size),
        "Zipf (2)": lambda random, size: random.zipf(2, size),
        "Zipf (1.2), up to 10^9": lambda random, size: np.minimum(random.zipf(1.2, size), 10**9),
        "uniform up to 10^6": lambda random, size: random.integers(1, 10**6, size),
        "log-normal fractions": lambda random, size: random.lognormal(0, 1, size),
    }

    def is_exact(draw, cells_a_key, seed):
        sketch, keys = hri.Sketch(length, seed=seed), range(int(length / cells_a_key))
        sketch.add(keys, weight=draw(np.random.default_rng(seed), len(keys)))
        return sketch.solve(keys).exact

    for name, draw in draws.items():
        fewest = None
        for cells_a_key in (2, 1.5, 1.25, 1.1, 1, 0.9, 0.8, 0.7, 0.6):
            if not all(is_exact(draw, cells_a_key, seed) for seed in range(3)):
                break
            fewest = cells_a_key
        yield Row(f"Exact: {name}", f"{fewest} cells a key")


BENCHMARKS = [words, flights, made_up, cost, many_axes_and_high_confidence, cells_for_exact_counts]
