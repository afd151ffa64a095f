"""Runs of consecutive features, as combined codes. No string is ever joined."""

import numpy as np

from hri import _kernel
from hri._kernel.scalar import Array
from hri.features.rows import ONE, Block


def ngrams(tokens: Block, low: int, high: int, word_ends: Array | None = None) -> Block:
    """The runs of `low` to `high` features within each row, in the order of their starts.

    With `word_ends`, runs stay within words, and a word shorter than `low` counts once, whole.
    """
    if low == high == 1:
        return tokens
    codes, count = tokens.codes[tokens.ids], len(tokens.ids)
    ends = tokens.ends if word_ends is None else word_ends
    lengths = np.diff(ends, prepend=0)
    room = np.repeat(ends, lengths) - np.arange(count)
    short = np.zeros(0, np.int64) if word_ends is None else (ends - lengths)[(lengths > 0) & (lengths < low)]
    sizes = sorted({*range(low, min(high, int(lengths.max(initial=0))) + 1), *room[short].tolist()})
    ids, known = np.full((count, len(sizes)), -1, np.int32), [tokens.codes]
    for place, size in enumerate(sizes):
        starts = np.flatnonzero(room >= size) if size >= low else short[room[short] == size]
        if size == 1:
            ids[starts, place] = tokens.ids[starts]
            continue
        runs = np.full(count - size + 1, size, np.uint64)
        for offset in range(size):
            runs = _kernel.chain(runs, codes[offset : offset + len(runs)])
        runs = runs[starts]
        firsts, numbers = _kernel.factorize([runs])
        ids[starts, place] = numbers + sum(map(len, known))
        known.append(runs[firsts])
    kept = np.flatnonzero(ids.ravel() >= 0)
    return Block(np.concatenate(known), ids.ravel()[kept], ONE, np.searchsorted(kept, tokens.ends * len(sizes)))
