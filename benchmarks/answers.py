"""How good the answers are: intervals, error beside count-min, heavy keys and sparse recovery."""

from collections import Counter, deque
from functools import cache
from itertools import pairwise

import numpy as np
from datasketches import count_min_sketch

import hri
from benchmarks import data
from benchmarks.harness import Row

CELLS = 2**17


@cache
def wikipedia(run):
    words = data.wikipedia_words(run.pick(None, 100_000))
    return words, Counter(words), Counter(pairwise(words))


def coverage(name, sketch, truth, sample=None):
    sketch.add(truth)
    keys = list(truth)
    if sample and sample < len(keys):
        keys = [keys[row] for row in np.random.default_rng(0).choice(len(keys), sample, replace=False)]
    low, high = sketch.interval(*([keys] if len(sketch.axes) == 1 else map(list, zip(*keys, strict=True))))
    errors, radii = np.abs((low + high) / 2 - [truth[key] for key in keys]), (high - low) / 2
    needed = np.where(errors == 0, 0, errors / np.maximum(radii, 1e-300))
    # The factor by which every interval could shrink and still cover what is asked for.
    share = 0.95 if len(sketch.axes) == 1 else 0.9
    slack = 1 / np.quantile(needed, share, method="higher")
    return Row(
        f"95% intervals: {name}", f"cover {np.mean(errors <= radii):.1%}", "", f"{slack:.1f}× the width for {share:.0%}"
    )


def intervals(run):
    _, words, pairs = wikipedia(run)
    flights, sample = data.table("flights.tsv.xz").dropna(subset="tailnum"), run.pick(50_000, 1000)
    yield coverage("words, 2^17 cells", hri.Sketch(CELLS), words)
    yield coverage("combined word pairs, 2^17 cells", hri.Sketch(CELLS), pairs)
    yield coverage("tailnum, 1024 cells", hri.Sketch(1024), Counter(flights.tailnum))
    yield coverage("word × next word, 1024 × 1024", hri.Sketch(1024, 1024), pairs, sample)
    trips = Counter(zip(flights.tailnum, flights.dest, strict=True))
    yield coverage("tailnum × dest, 1024 × 256", hri.Sketch(1024, 256), trips, sample)


def errors(run):
    _, words, pairs = wikipedia(run)
    for name, truth in {"words": words, "combined word pairs": pairs}.items():
        sketch, keys, counts = hri.Sketch(CELLS), list(truth), list(truth.values())
        sketch.add(truth)
        ours, mean = (np.abs(read(keys) - counts).mean() for read in (sketch.estimate, sketch.decode))
        texts, theirs = [key if isinstance(key, str) else " ".join(key) for key in keys], {}
        for hashes in (1, 2, 3, 4, 6, 8):
            peer = count_min_sketch(hashes, CELLS // hashes)
            deque(map(peer.update, texts, map(float, counts)), maxlen=0)
            theirs[hashes] = np.abs(np.fromiter(map(peer.get_estimate, texts), float) - counts).mean()
        best = min(theirs, key=theirs.get)
        shown = f"{ours:.0f} (decode: {mean:.0f})", f"count-min, {best} hashes: {theirs[best]:.0f}"
        yield Row(f"Mean error on {name}, 2^17 cells", *shown, f"{ours / theirs[best]:.2f} of the peer's")
    two_way = hri.Sketch(512, 256)
    two_way.add(pairs)
    error = np.abs(two_way.estimate(*map(list, zip(*keys, strict=True))) - counts).mean()
    yield Row("Mean error on word pairs, 512 × 256", f"{error:.0f}", "", f"{error / ours:.0f}× that of combined keys")


def heavy_keys(run):
    words, _, pairs = wikipedia(run)
    true = {pair for pair, _ in pairs.most_common(100)}
    for shards in (1, 8):
        parts = [hri.Sketch(CELLS, track=1000) for _ in range(shards)]
        for part, (start, stop) in zip(
            parts, pairwise(np.linspace(0, len(words) - 1, shards + 1).astype(int)), strict=True
        ):
            part.add(hri.combine(words[start:stop], words[start + 1 : stop + 1]))
        found = len(true & {pair for pair, _ in sum(parts).top(k=100)})
        yield Row(f"track=1000 on word pairs, {shards} shard{'s' * (shards > 1)}", f"{found} of the top 100")


def planted_features(run):
    """The experiment of Sandin et al. at 4:1, beside what their own program gives at 4096 × 4096."""
    size, generator = run.pick(4096, 512), np.random.default_rng(0)
    authors = {0.5: (94, 78), 1: (85, 63), 2: (71, 48), 4: (57, 39)}
    for share in run.pick(authors, [2]):
        count = round(size * share / 100)
        planted = generator.permuted(np.tile(np.arange(size) < count, (size, 1)), axis=1)
        array = generator.integers(0, 11, planted.shape) + 100 * planted
        sketches = {"one-way": hri.Sketch(hri.Exact(size), size // 4), "two-way": hri.Sketch(size // 2, size // 2)}
        for (name, sketch), theirs in zip(sketches.items(), authors[share], strict=True):
            sketch.add_array(array)
            grids = (read(range(size), range(size)) for read in (sketch.decode_grid, sketch.recover))
            decoded, recovered = (
                np.take_along_axis(planted, np.argpartition(-grid, count)[:, :count], 1).mean() for grid in grids
            )
            yield Row(
                f"Planted features, {name}, {share}%",
                f"decode {decoded:.1%}",
                f"authors' program: {theirs}%",
                f"recover {recovered:.1%}",
            )


BENCHMARKS = [intervals, errors, heavy_keys, planted_features]
