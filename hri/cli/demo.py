"""The command `demo`, a short tour whose every claim is measured as it runs."""

import math
import sys
import sysconfig
import time
from collections import Counter
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

import hri
from hri import parallel
from hri._util.memory import size_text
from hri.cli.options import Options, command

_ENOUGH_WORDS = 1_000_000
_TYPOS = 3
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


def _add_pairs(sketch: hri.Sketch, words: list[str]) -> None:
    sketch.add(hri.combine(words[:-1], words[1:]))


def _add_files(sketch: hri.Sketch, paths: list[Path]) -> None:
    for path in paths:
        _add_pairs(sketch, _words(path))


def _show_counts(sketch: hri.Sketch, truth: Counter[tuple[str, str]]) -> None:
    exact = sys.getsizeof(truth) + sum(map(sys.getsizeof, truth))
    print(f"\n2. {len(truth):,} distinct word pairs in {size_text(sketch.nbytes)}; a Counter takes {size_text(exact)}.")
    print(f"   {'':12}{'pair':<24}{'true':>7}{'estimate':>10}   95% interval")
    ranked = [pair for pair, _ in truth.most_common()]
    rows = [("heaviest", pair) for pair, _ in sketch.top(k=2)]
    rows += [(f"rank {rank:,}", ranked[rank - 1]) for rank in (100, 10_000) if rank <= len(ranked)]
    for label, pair in rows:
        key = hri.combine(*pair)
        low, high = sketch.interval(key)
        values = f"{truth[pair]:>7,}{sketch.estimate(key):>10,.0f}   {low:,.0f} to {high:,.0f}"
        print(f"   {label:12}{' '.join(pair)[:23]:<24}{values}")
    lows, highs = sketch.interval(list(truth))
    counts = np.array(list(truth.values()))
    print(f"   The intervals hold {np.mean((lows <= counts) & (counts <= highs)):.1%} of all the true counts.")


def _show_solving(documents: list[list[str]]) -> None:
    truth = Counter(chain.from_iterable(documents))
    length = min(2**14, 1 << (len(truth).bit_length() - 1))
    truth = Counter(dict(islice(truth.items(), length * 21 // 20)))
    sketch = hri.Sketch(length)
    sketch.add(truth)
    words, counts = list(truth), np.array(list(truth.values()))
    found = sketch.solve(words)
    error, right = np.abs(sketch.estimate(words) - counts).mean(), (found.values == counts).sum()
    print(f"\n1. {len(words):,} words in {length:,} cells: an estimate errs by {error:.0f} on average.")
    print(f"   Given the list of words, solve gets {right:,} of the counts exactly right.")


def _show_change(documents: list[list[str]]) -> None:
    words = list(chain.from_iterable(documents))
    edited, places = words.copy(), [place for place, word in enumerate(words) if word == "return"][:_TYPOS]
    for place in places:
        edited[place] = "retrun"
    before, after = hri.Sketch(1024), hri.Sketch(1024)
    before.add(words)
    after.add(edited)
    changes = (after - before).top({*words, *edited}, k=2, by="size")
    found = ", ".join(f"{word} {change:+.0f}" for word, change in sorted(changes))
    print(f"\n3. We put {len(places)} typos into the text, and subtract two sketches of {size_text(after.nbytes)}.")
    print(f"   The largest changes among all the words: {found}.")


def _show_slices(truth: Counter[tuple[str, str]]) -> None:
    pairs = [("if", "elif"), ("min", "max"), ("raise", "import")]
    rows: dict[str, Counter[str]] = {word: Counter() for pair in pairs for word in pair}
    for (word, following), count in truth.items():
        if word in rows:
            rows[word][following] = count
    sketch = hri.Sketch(hri.Exact(name="word"), hri.Hashed(1024, name="next"))
    for word, row in rows.items():
        sketch.add(word, list(row), weight=list(row.values()))
    print(f"\n4. Words compared by what follows them, in slices of {sketch.shape[1]:,} cells.")
    print(f"   {'':36}{'true':>7}{'cosine':>10}")
    for a, b in pairs:
        norms = math.hypot(*rows[a].values()) * math.hypot(*rows[b].values())
        true = sum(count * rows[b][word] for word, count in rows[a].items()) / (norms or 1)
        print(f"   {'':12}{f'{a}, {b}':<24}{true:>7.2f}{sketch[a].cosine(sketch[b]):>10.2f}")


def _show_neighbours(documents: list[list[str]]) -> None:
    space = hri.WordSpace()
    space.add(documents)
    print(f"\n5. Vectors for {len(space):,} words, in one pass. Nearest neighbours:")
    for word in filter(space.__contains__, ("socket", "month", "stdout")):
        print(f"   {word:12}{', '.join(other for other, _ in space.most_similar(word, topn=6))}")


@command(lambda parser: None, "hri demo")
def demo(options: Options) -> None:
    """Show what hri does, on the source of Python's own standard library."""
    start, corpus = time.perf_counter(), _corpus()
    backend = "native back end" if hri.backend() == "native" else "numpy back end (slower: no compiled kernel)"
    print(f"hri {hri.__version__}, {backend}.")
    print(f"{sum(map(len, corpus.values())):,} words from {len(corpus)} files of Python's standard library.")
    sketch, truth = hri.Sketch(2**17, dtype="int32", track=100), Counter[tuple[str, str]]()
    for words in corpus.values():
        _add_pairs(sketch, words)
        truth.update(pairwise(words))
    documents = list(corpus.values())
    _show_solving(documents)
    _show_counts(sketch, truth)
    _show_change(documents)
    _show_slices(truth)
    _show_neighbours(documents)
    paths = list(corpus)
    merged = parallel.build(sketch, [paths[::2], paths[1::2]], _add_files, workers=2)
    print("\n6. Two processes were given only the spec, and each read half of the files.")
    print(f"   Their sum differs from the one-pass state in {np.count_nonzero(merged.state != sketch.state)} cells.")
    print(f"\nDone in {time.perf_counter() - start:.1f} s. Next: hri count --help")
