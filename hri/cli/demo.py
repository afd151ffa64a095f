"""The command `demo`, a short tour whose every claim is measured as it runs."""

import collections
import sys
import sysconfig
import time
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

import hri
from hri import parallel
from hri._util.memory import size_text
from hri.cli.options import Options, command

_ENOUGH_WORDS = 1_000_000
_LEFT_OUT = {"site-packages", "dist-packages", "test", "tests", "idlelib", "encodings", "lib2to3", "pydoc_data"}


def _words(path: Path) -> list[str]:
    return list(map(sys.intern, hri.tokenize(path.read_text("utf-8", "ignore"))))


def _corpus() -> dict[Path, list[str]]:
    root = Path(sysconfig.get_path("stdlib"))
    corpus, size = {}, 0
    folders = [folder for folder in root.glob("*") if folder.is_dir() and folder.name not in _LEFT_OUT]
    for path in sorted(root.glob("*.py")) + sorted(path for folder in folders for path in folder.glob("*.py")):
        corpus[path] = _words(path)
        if (size := size + len(corpus[path])) >= _ENOUGH_WORDS:
            break
    if size < _ENOUGH_WORDS // 100:
        raise RuntimeError(f"the demo reads the standard library's source, and there is none in {root}.")
    return corpus


def _add_pairs(counter: hri.Counter, words: list[str]) -> None:
    counter.update(hri.combine(words[:-1], words[1:]))


def _add_files(counter: hri.Counter, paths: list[Path]) -> None:
    for path in paths:
        _add_pairs(counter, _words(path))


def _show_counts(documents: list[list[str]]) -> hri.Counter:
    counter, truth = hri.Counter(memory="512KiB"), collections.Counter(chain.from_iterable(map(pairwise, documents)))
    for words in documents:
        _add_pairs(counter, words)
    exact = size_text(sys.getsizeof(truth) + sum(map(sys.getsizeof, truth)))
    print(f"\n1. {len(truth):,} distinct word pairs in {size_text(counter.nbytes)}. A dict takes {exact}.")
    print(f"   {'rank':>6}  {'pair':<24}{'true':>7}{'estimate':>10}   bounds")
    ranked = truth.most_common()
    for rank in (1, 100, min(10_000, len(ranked))):
        pair, count = ranked[rank - 1]
        low, high = counter.bounds(hri.combine(*pair))
        print(f"   {rank:>6,}  {' '.join(pair)[:23]:<24}{count:>7,}{counter[pair]:>10,}   {low:,} to {high:,}")
    (lows, highs), counts = counter.bounds(list(truth)), np.array(list(truth.values()))
    print(f"   The bounds miss {np.count_nonzero((counts < lows) | (highs < counts)):,} of all the true counts.")
    return counter


def _show_workers(one_pass: hri.Counter, paths: list[Path]) -> None:
    merged = parallel.build(one_pass, [paths[::2], paths[1::2]], _add_files, workers=2)
    differing = np.count_nonzero(merged.sketch().state != one_pass.sketch().state)
    print("\n2. Two processes share only a size and a seed, and each counts half the files.")
    print(f"   Their sum differs from one pass in {differing} cells.")


def _show_burst(words: list[str]) -> None:
    hits = hri.Timeline(hri.Counter(memory="64KiB"), step="1m")
    hits.add(words, time=np.random.default_rng(0).integers(3600, size=len(words)))
    hits.add("lambda", weight=60, time=42 * 60)
    print("\n3. The words as an hour's log, with 60 more of 'lambda' hidden in minute 42.")
    found = [
        f"{key!r} at {start.item():%H:%M}, {value} against {usual:.0f}" for key, start, value, usual in hits.bursts(2)
    ]
    print(f"   Bursts: {'; '.join(found) or 'none'}.")


def _show_join(words: list[str]) -> None:
    halves = words[: len(words) // 2], words[len(words) // 2 :]
    left, right = (hri.Counter(half, memory="16KiB") for half in halves)
    true_left, true_right = map(collections.Counter, halves)
    low, high = left.inner_interval(right)
    true = sum(count * true_right[word] for word, count in true_left.items())
    print(f"\n4. A join of the text's two halves on the word has {true:,} rows.")
    print(f"   From {size_text(left.nbytes)} a side: {low:,.0f} to {high:,.0f}.")


def _show_solving(words: list[str]) -> None:
    every_count = collections.Counter(words)
    length = min(2**14, 1 << (len(every_count).bit_length() - 1))
    truth = dict(islice(every_count.items(), length * 21 // 20))
    sketch = hri.Sketch(length)
    sketch.add(truth)
    right = np.count_nonzero(sketch.solve(list(truth)).values == list(truth.values()))
    print(f"\n5. {len(truth):,} words in a sketch of {length:,} cells, which stores none of them.")
    print(f"   Given their list, solve gets {right:,} of the counts exactly right.")


def _show_neighbours(documents: list[list[str]]) -> None:
    space = hri.WordSpace.for_corpus(documents, length=1024)
    space.add(documents)
    vectors = space.embed(100)
    print(f"\n6. Vectors for {len(vectors):,} words from one pass, and for misspellings. Nearest:")
    for word in ("month", "stdout", "conection"):
        print(f"   {word:11}{', '.join(other for other, _ in vectors.most_similar(word, topn=5))}"[:80])


@command(lambda parser: None, "hri demo")
def demo(options: Options) -> None:
    """Take a tour, on the source of Python's own standard library."""
    start, corpus = time.perf_counter(), _corpus()
    documents, words = list(corpus.values()), list(chain.from_iterable(corpus.values()))
    print(f"hri {hri.__version__}, {hri.backend()} back end, on {len(words):,} words of Python's standard library.")
    if hri.backend() != "native":
        print("With a C compiler, an install is several times faster.")
    _show_workers(_show_counts(documents), list(corpus))
    _show_burst(words)
    _show_join(words)
    _show_solving(words)
    _show_neighbours(documents)
    print(f"\nDone in {time.perf_counter() - start:.1f} s. For your own data: hri tally --help")
