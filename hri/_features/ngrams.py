"""Runs of consecutive features, as combined codes. No string is ever joined."""

import numpy as np

from hri import _kernel
from hri._features.blocks import UNIT_WEIGHT, FeatureBlock
from hri._util.typing import Int64s, Uint64s


def _run_codes(codes: Uint64s, size: int) -> Uint64s:
    """The code of `combine` of every run of this size, whether or not it crosses the end of a row."""
    runs = np.full(len(codes) - size + 1, size, np.uint64)
    for offset in range(size):
        runs = _kernel.chain(runs, codes[offset : offset + len(runs)])
    return runs


def ngrams(tokens: FeatureBlock, low: int, high: int, word_ends: Int64s | None = None) -> FeatureBlock:
    """The runs of `low` to `high` features within each row, in the order of their starts.

    With `word_ends`, runs stay within words, and a word shorter than `low` counts once, whole.
    """
    if low == high == 1:
        return tokens
    codes = tokens.codes[tokens.ids]
    ends = tokens.ends if word_ends is None else word_ends
    lengths = np.diff(ends, prepend=0)
    room = np.repeat(ends, lengths) - np.arange(len(codes))  # This is the longest run that can start at each token.
    short_words = np.zeros(0, np.int64)
    if word_ends is not None:
        short_words = (ends - lengths)[(lengths > 0) & (lengths < low)]
    longest = min(high, int(lengths.max(initial=0)))
    sizes = sorted({*range(low, longest + 1), *room[short_words].tolist()})

    # There is an id for each start and each size, or −1. The ids number the codes of `distinct`, end to end.
    ids = np.full((len(codes), len(sizes)), -1, np.int32)
    distinct = [tokens.codes]
    for column, size in enumerate(sizes):
        starts = np.flatnonzero(room >= size) if size >= low else short_words[room[short_words] == size]
        if size == 1:
            ids[starts, column] = tokens.ids[starts]
            continue
        runs = _run_codes(codes, size)[starts]
        firsts, numbers = _kernel.factorize([runs])
        ids[starts, column] = numbers + sum(map(len, distinct))
        distinct.append(runs[firsts])
    kept = np.flatnonzero(ids.ravel() >= 0)
    row_ends = np.searchsorted(kept, tokens.ends * len(sizes))
    return FeatureBlock(np.concatenate(distinct), ids.ravel()[kept], UNIT_WEIGHT, row_ends)
