"""Rows of coded, weighted features: the one form that every kind of input is turned into."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hri import _kernel
from hri._input.keys import Coder
from hri._util.typing import Float64s, Int32s, Int64s, Uint64s

UNIT_WEIGHT = np.ones(1)
BLOCK_FEATURES = 2**18


@dataclass(frozen=True)
class FeatureBlock:
    """Row r has the features `codes[ids[ends[r - 1] : ends[r]]]`, with weights, or a lone one for all."""

    codes: Uint64s
    ids: Int32s
    weights: Float64s
    ends: Int64s
    has_given_weights: bool = False  # This says that summed weights came from the user, and are not just repeats.
    is_summed: bool = False

    def __post_init__(self) -> None:
        # NumPy's default integer has 32 bits on some systems, and the kernel takes only these types.
        for name, dtype in (("codes", np.uint64), ("ids", np.int32), ("weights", np.float64), ("ends", np.int64)):
            object.__setattr__(self, name, np.require(getattr(self, name), dtype, ["C", "A"]))

    def summed(self) -> FeatureBlock:
        """The same rows with each feature once, at the sum of its weights, and none whose sum is 0."""
        if self.is_summed:
            return self
        ids, sums, ends = _kernel.sum_within_rows(self.ids, self.weights, self.ends, len(self.codes))
        return FeatureBlock(self.codes, ids, sums, ends, bool((self.weights != 1).any()), is_summed=True)

    def of_each_entry(self, values: Float64s | None) -> Float64s | None:
        """From a value for each row, if there are any, to one for each of their features."""
        return None if values is None else values.repeat(np.diff(self.ends, prepend=0))

    def rows(self, chosen: Int64s) -> FeatureBlock:
        """Some rows of a summed block, which may repeat. It keeps all the codes."""
        sizes = np.diff(self.ends, prepend=0)[chosen]
        ends = sizes.cumsum()
        entries = np.arange(sizes.sum()) + (self.ends[chosen] - ends).repeat(sizes)
        return replace(self, ids=self.ids[entries], weights=self.weights[entries], ends=ends)

    def without_unused(self) -> FeatureBlock:
        used, ids = np.unique(self.ids, return_inverse=True)
        return replace(self, codes=self.codes[used], ids=ids.astype(np.int32))

    @classmethod
    def of_codes(cls, codes: Uint64s, weights: Float64s, ends: Int64s) -> FeatureBlock:
        firsts, ids = _kernel.factorize([codes])
        return cls(codes[firsts], ids, weights, ends)

    @classmethod
    def of_tokens(cls, rows: Sequence[object], coder: Coder, split: bool = False) -> FeatureBlock | None:
        """The block of rows that are each a list of strings or, with `split`, a normalised text. Otherwise None."""
        words = _kernel.Interner()
        numbered = words.add_documents(rows, split)
        if numbered is None:
            return None
        ids, ends = numbered
        return cls(words.codes(np.arange(len(words), dtype=np.int32), coder.hash_bytes), ids, UNIT_WEIGHT, ends)


def _run_codes(codes: Uint64s, size: int) -> Uint64s:
    """The code of `combine` of every run of this size, whether or not it crosses the end of a row."""
    runs = np.full(len(codes) - size + 1, size, np.uint64)
    for offset in range(size):
        runs = _kernel.chain(runs, codes[offset : offset + len(runs)])
    return runs


def ngrams(tokens: FeatureBlock, low: int, high: int, word_ends: Int64s | None = None) -> FeatureBlock:
    """The runs of `low` to `high` features within each row, as combined codes, in the order of their starts.

    No string is ever joined. With `word_ends`, runs stay within words, and a word shorter than `low` is one run.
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
