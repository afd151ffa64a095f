"""How good the answers are: intervals, error beside other sketches, heavy keys and sparse recovery."""

import warnings
from collections import Counter, deque
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy.sparse
from datasketches import count_min_sketch
from sklearn.preprocessing import normalize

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


def mean_error(sketch, truth, read=hri.Sketch.estimate, among=None):
    sketch.add(truth)
    keys = list(among or truth)
    columns = [keys] if len(sketch.axes) == 1 else map(list, zip(*keys, strict=True))
    return np.abs(read(sketch, *columns) - [truth[key] for key in keys]).mean()


def count_sketch_error(counts, depth):
    """The textbook count sketch, with ideal hashes: each key's cell and sign in each row are drawn at random."""
    random, width = np.random.default_rng(0), CELLS // depth
    cells, signs = random.integers(width, size=(depth, len(counts))), random.choice([-1, 1], (depth, len(counts)))
    readings = [sign * np.bincount(cell, sign * counts, width)[cell] for cell, sign in zip(cells, signs, strict=True)]
    return np.abs(np.median(readings, axis=0) - counts).mean()


def errors(run):
    """Each side also gets its best number of hashes."""
    _, words, pairs = wikipedia(run)
    for name, truth in {"words": words, "combined word pairs": pairs}.items():
        ours = {n: mean_error(hri.Sketch(hri.Hashed(CELLS, n)), truth) for n in (4, 6, 8, 12)}
        texts, counts = [key if isinstance(key, str) else " ".join(key) for key in truth], list(truth.values())
        theirs = {}
        for hashes in (1, 2, 3, 4, 6, 8):
            peer = count_min_sketch(hashes, CELLS // hashes)
            deque(map(peer.update, texts, map(float, counts)), maxlen=0)
            theirs[hashes] = np.abs(np.fromiter(map(peer.get_estimate, texts), float) - counts).mean()
        best, their_best = min(ours, key=ours.get), min(theirs, key=theirs.get)
        mean = mean_error(hri.Sketch(CELLS), truth, hri.Sketch.decode)
        yield Row(
            f"Mean error on {name}, 2^17 cells",
            f"estimate {ours[8]:.0f} (best, χ = {best}: {ours[best]:.0f}), decode {mean:.0f}",
            f"count-min: {theirs[their_best]:.0f} (best, depth {their_best})",
            f"{ours[8] / theirs[their_best]:.2f} of the peer's (best: {ours[best] / theirs[their_best]:.2f})",
        )
        classic = {depth: count_sketch_error(np.array(counts), depth) for depth in range(1, 13)}
        depth = min(classic, key=classic.get)
        yield Row(
            "The same", "", f"count sketch: {classic[8]:.0f} at depth 8 (best, depth {depth}: {classic[depth]:.0f})"
        )


def two_axes_or_one(run):
    pairs, flights = wikipedia(run)[2], data.table("flights.tsv.xz").dropna(subset="tailnum")
    zipf = Counter(zip(*np.random.default_rng(0).zipf(1.3, (2, run.pick(10**6, 10**4))).tolist(), strict=True))
    cases = {
        "all word pairs": (pairs, None),
        "the 1,000 commonest word pairs": (pairs, dict(pairs.most_common(1000))),
        "tailnum and dest": (Counter(zip(flights.tailnum, flights.dest, strict=True)), None),
        "a million Zipf (1.3) pairs": (zipf, None),
    }
    for name, (truth, among) in cases.items():
        one, two = (mean_error(hri.Sketch(*shape), truth, among=among) for shape in ([CELLS], [512, 256]))
        yield Row(f"Mean error on {name}", f"combined: {one:.3g}", f"512 × 256: {two:.3g}", f"{two / one:.1f}×")


def zipf_elements(run, seed, ways, last_modulus=2**62):
    keys = np.random.default_rng(seed).zipf(1.3, (ways, run.pick(10**6, 10**4)))
    keys[-1] %= last_modulus
    return np.unique(keys, axis=1, return_counts=True)


def heaviest_intervals(run):
    for shape in ((512, 256), (64, 64, 64)):
        covered = []
        for seed in range(run.pick(16, 1)):
            elements, counts = zipf_elements(run, seed, len(shape))
            sketch, heaviest = hri.Sketch(*shape, seed=seed), np.argsort(-counts)[:100]
            sketch.add(*elements, weight=counts)
            low, high = sketch.interval(*elements[:, heaviest])
            covered.append(np.mean((low <= counts[heaviest]) & (counts[heaviest] <= high)))
        work = f"95% intervals: the 100 heaviest Zipf elements, {' × '.join(map(str, shape))}"
        yield Row(work, f"cover {np.mean(covered):.1%}", "", f"{min(covered):.0%} with the worst seed")


def slice_intervals(run):
    """Up to 40 elements from each of 25 heavy rows and 25 light ones, for each of eight seeds."""
    for second, modulus in ((hri.Exact(), 20), (hri.Hashed(256), 2**62)):
        results = {"heavy": [], "light": []}
        for seed in range(run.pick(8, 1)):
            (rows, columns), counts = zipf_elements(run, seed, 2, modulus)
            sketch = hri.Sketch(512, second, seed=seed)
            sketch.add(rows, columns, weight=counts)
            for kind, chosen in {"heavy": range(1, 26), "light": np.unique(rows)[-25:]}.items():
                for row in chosen:
                    inside = np.flatnonzero(rows == row)[:40]
                    low, high = sketch[row, :].interval(columns[inside])
                    parents = np.diff(sketch.interval(row, columns[inside]), axis=0)[0]
                    results[kind].append([(low <= counts[inside]) & (counts[inside] <= high), high - low, parents])
        for kind, parts in results.items():
            covered, width, parents_width = np.concatenate(parts, axis=1).mean(axis=1)
            work = f"95% intervals: slices of {kind} rows, 512 × {second!r}"
            yield Row(work, f"cover {covered:.1%}", "", f"{width / parents_width:.2f}× the parent's width")


def similar_heads(run):
    """How many of a head's ten true neighbours `similar` finds, by its (relation, tail) pairs."""
    triples = data.table("fb15k237.tsv.xz")
    heads, facts = triples["head"], hri.combine(triples["relation"], triples["tail"])
    rows, names = pd.factorize(heads)
    columns, _ = pd.factorize(triples["relation"] + " " + triples["tail"])
    unit_rows = normalize(scipy.sparse.csr_matrix((np.ones(len(rows)), (rows, columns))))
    asked = np.random.default_rng(0).choice(len(names), run.pick(50, 3), replace=False)
    cosines = (unit_rows[asked] @ unit_rows.T).toarray()
    cosines[np.arange(len(asked)), asked] = -1
    for first in (hri.Hashed(2048), hri.Exact()):
        sketch, found, true = hri.Sketch(first, 1024), 0, 0
        sketch.add(heads, facts)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for head, row in zip(asked, cosines, strict=True):
                is_near = (row >= np.sort(row)[-10]) & (row > 0)  # Ties with the tenth count too.
                found += is_near[names.get_indexer([key for key, _ in sketch.similar(names[head], names)])].sum()
                true += min(10, is_near.sum())
        work = f"similar among FB15k-237's heads, {first!r} × 1024"
        yield Row(work, f"{found / true:.0%} of the neighbours", "", f"{len(caught)} of {len(asked)} calls warn")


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


def band_matrix(run):
    """5000 × 5050, with ones in a band 50 wide."""
    rows, sketch = np.repeat(np.arange(5000), 50), hri.Sketch(1024, 1024, dtype="int16")
    sketch.add(rows, rows + np.tile(np.arange(50), 5000))
    slices = [sketch[row] for row in range(run.pick(5000, 500))]
    for distance in (1, 10, 25, 100):
        pairs, true = list(zip(slices, slices[distance:], strict=False)), max(0, 50 - distance)
        inner, cosine = np.mean([(a.inner(b), a.cosine(b)) for a, b in pairs], axis=0)
        shown = f"inner {inner:.1f}, cosine {cosine:.2f}", f"true: {true}, {true / 50:.2f}"
        yield Row(f"Band matrix, rows {distance} apart", *shown, f"crosstalk {sketch.crosstalk():.0f}")


def schemes(run):
    keys = np.random.default_rng(0).integers(0, 2**63, 100_000)
    for nonzeros in (8, 30):
        shares = []
        for scheme in ("distinct", "plain"):
            positions = np.sort(hri.Hashed(1024, nonzeros, scheme=scheme).positions(keys))
            shares.append(f"{scheme}: {(np.diff(positions) == 0).any(axis=1).mean():.1%}")
        yield Row(f"Keys with two trits in one cell, length 1024, χ = {nonzeros}", *shares)
    shown, seeds = [], run.pick(1000, 20)
    for scheme in ("distinct", "plain"):
        sketches = [hri.Sketch(hri.Hashed(1024, scheme=scheme), seed=seed) for seed in range(seeds)]
        for sketch in sketches:
            sketch.add(range(10_000))
        errors = [np.sqrt(np.mean((sketch.decode(range(10_000)) - 1) ** 2)) for sketch in sketches]
        shown.append(f"{scheme}: median {np.median(errors):.1f}, worst {max(errors):.1f}")
    yield Row(f"RMS error of decode on the keys 0 to 9,999, length 1024, {seeds} seeds", *shown)


BENCHMARKS = [
    schemes,
    band_matrix,
    intervals,
    heaviest_intervals,
    slice_intervals,
    similar_heads,
    errors,
    two_axes_or_one,
    planted_features,
]
