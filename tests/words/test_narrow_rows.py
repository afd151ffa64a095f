"""Rows with patches, and rare contexts in 16 bits, hold the sums that their text gives."""

import collections

import numpy as np
import pytest

import hri
from tests import reference


def texts_of(seed, count):
    """Each word has one usual neighbour, so that a few of its cells outgrow a byte."""
    pairs = np.random.default_rng(seed).zipf(1.5, (count, 2)) % 60
    return [[f"with {a}", f"word {a}", f"word {b}"] for a, b in pairs.tolist()]


def sums_of(texts, word, weight, length):
    axis, neighbours = hri.Hashed(length, 2, seed=0), collections.Counter()
    for text in texts:
        neighbours.update(
            text[m] for n, own in enumerate(text) if own == word for m in (n - 1, n + 1) if 0 <= m < len(text)
        )
    return sum(weight * count * reference.index_vector(axis, other) for other, count in neighbours.items())


@pytest.mark.parametrize("weight", [7, 3000, 2**29])
def test_rows_are_exact_through_adding_failing_merging_folding_and_saving(backend, weight):
    like, texts = hri.WordSpace(2048, window=1, window_weights=[weight], min_count=3), texts_of(0, 900)
    left, right = like.empty_like(), like.empty_like()
    for start in range(0, 600, 100):
        left.add(texts[start : start + 100])
    with pytest.raises(ValueError, match="token"):
        left.add([*texts * 300, ["x" * 2**21]])
    right.add(texts[600:])
    total = left + right
    for space in (total, right + left, hri.from_bytes(total.to_bytes()), total.fold(512)):
        for word in space.words[::5]:
            assert np.array_equal(space.raw(word), sums_of(texts, word, weight, space.length))


def test_a_few_large_cells_do_not_double_a_row():
    light, heavy = (hri.WordSpace(4096, window=1, window_weights=[weight], min_count=1) for weight in (1, 200))
    for space in (light, heavy):
        space.add([[number, -number] for number in range(1, 2000)])
    assert heavy.nbytes < 1.15 * light.nbytes


def test_rare_words_keep_contexts_whose_numbers_need_more_than_16_bits():
    space = hri.WordSpace(64, window=1, min_count=2)
    space.add([[f"w{number}", "a"] for number in range(66_000)])
    texts = [["a", f"rare {number}", f"w{number}"] for number in range(65_500, 65_600)]
    for _ in range(2):
        space.add(texts)
    for word in (text[1] for text in texts):
        assert np.array_equal(space.raw(word), 2 * sums_of(texts, word, 1, 64))
