"""What one pass over some rows can learn of their features, in bounded memory: how rare each is, and how telling."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass

import numpy as np

from hri import _kernel
from hri._features.blocks import FeatureBlock
from hri._input.keys import XXH3
from hri._kernel.hashes import mix
from hri._util.arrays import chunked, largest
from hri._util.memory import check_fits
from hri._util.typing import Float32s, Float64s, Indices, Int64s, Uint32s, Uint64s

LEAST_MEMORY = 4096
_SHARE_FOR_CANDIDATES = 1 / 8
_FEATURES_KEPT = 20_000
_PRIOR_ROWS = 2.0
_COUNTS_AT_ONCE = 2**18
_HAS_A_WEIGHT = XXH3.code("weighted")  # This tag counts the rows that gave a feature a weight other than 1.


def _tagged(codes: Uint64s, tags: Uint64s | int) -> Uint64s:
    return _kernel.chain(codes, np.ascontiguousarray(np.broadcast_to(np.asarray(tags, np.uint64), codes.shape)))


class RowCounts:
    """How many rows hold each feature, in a count-min sketch.

    Signed cells would err both ways. These never count too few, so no feature that reaches `min_df` is dropped.
    """

    def __init__(self, memory: int) -> None:
        check_fits("fitting", memory, "Pass a smaller memory.")
        self.cells = np.zeros(min(memory // 4, 2**32 - 1), np.uint32)
        self.rows = 0

    def add(self, block: FeatureBlock) -> None:
        """No row of the block may repeat a feature."""
        self.add_codes(block.codes, np.bincount(block.ids, minlength=len(block.codes)))
        self.rows += len(block.ends)

    def add_codes(self, codes: Uint64s, counts: Indices) -> None:
        _kernel.add_counts(self.cells, codes, counts.astype(np.int64))

    def of(self, codes: Uint64s) -> Int64s:
        return _kernel.least_counts(self.cells, codes)

    def least(self, min_df: float) -> int:
        """The rows that a feature needs. A float is a share of them."""
        return max(1, math.ceil(min_df * self.rows) if isinstance(min_df, float) else min_df)

    def weights(self, codes: Uint64s, min_df: float, is_idf: bool) -> Float64s:
        """The IDF is scikit-learn's smoothed one."""
        counts = np.minimum(self.of(codes), self.rows)
        is_kept = counts >= self.least(min_df)
        return is_kept * (np.log((1 + self.rows) / (1 + counts)) + 1 if is_idf else 1.0)

    def __getstate__(self) -> tuple[int, bytes]:
        # With the bytes of each rank together, the high ones are long runs of zeros.
        return self.rows, zlib.compress(self.cells.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes(), 1)

    def __setstate__(self, state: tuple[int, bytes]) -> None:
        self.rows, data = state
        planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(4, -1)
        self.cells = planes.T.copy().view("<u4").ravel().astype(np.uint32)


@dataclass(frozen=True)
class TellingFeatures:
    """The features that were kept, in the order of their codes, with the one column and the weight of each."""

    codes: Uint64s
    columns: Uint32s
    weights: Float32s

    def find(self, codes: Uint64s) -> tuple[Uint32s, Float64s]:
        """A feature that was not kept has the weight 0."""
        if not len(self.codes):
            return np.zeros(len(codes), np.uint32), np.zeros(len(codes))
        places = np.minimum(self.codes.searchsorted(codes), len(self.codes) - 1)
        is_kept = self.codes[places] == codes
        return self.columns[places] * is_kept, self.weights[places].astype(np.float64) * is_kept


class ClassCounts:
    """The rows of each class that hold each feature, in one sketch, and the codes of the most telling so far."""

    def __init__(self, memory: int) -> None:
        self._capacity = int(memory * _SHARE_FOR_CANDIDATES) // 8
        self.counts = RowCounts(memory - 8 * self._capacity)
        self.totals: dict[int, int] = {}  # For each class's code, this is the sum of its counts.
        self._candidates = np.zeros(0, np.uint64)

    def add(self, block: FeatureBlock, classes: Uint64s) -> None:
        """`classes` has the code of each row's. No row may repeat a feature."""
        sizes = np.diff(block.ends, prepend=0)
        pairs = _tagged(block.codes[block.ids], np.repeat(classes, sizes))
        self.counts.add_codes(pairs, np.ones(1, np.int64))
        self.counts.add(block)
        if block.has_given_weights:
            self.counts.add_codes(
                _tagged(block.codes[block.ids[block.weights != 1]], _HAS_A_WEIGHT), np.ones(1, np.int64)
            )
        distinct, ids = np.unique(classes, return_inverse=True)
        for code, total in zip(distinct.tolist(), np.bincount(ids, sizes).tolist(), strict=True):
            self.totals[code] = self.totals.get(code, 0) + int(total)
        seen = np.concatenate([self._candidates, block.codes[self.counts.of(block.codes) > 1]])
        self._candidates = seen[_kernel.factorize([seen])[0]]
        if (
            len(self._candidates) > self._capacity
        ):  # One that is dropped keeps its counts, and comes back when next seen.
            self._candidates = self._candidates[largest(self._judged(self._candidates)[0], self._capacity // 2)]

    def _by_class(self, codes: Uint64s, classes: Uint64s) -> Float64s:
        pairs = _tagged(np.repeat(codes, len(classes)), np.tile(classes, len(codes)))
        counts = self.counts.of(pairs).reshape(len(codes), len(classes))
        return np.minimum(counts, self.counts.of(codes)[:, None]).astype(np.float64)

    def _judged(self, codes: Uint64s) -> tuple[Float64s, Float64s, Int64s]:
        """Each feature's χ², its weight, and the class that it leans to, by the order of the classes' codes."""
        classes = np.array(sorted(self.totals), np.uint64)
        shares = np.maximum([self.totals[code] for code in classes.tolist()], 0.5)
        shares /= shares.sum()
        scores, weights, leanings = np.empty(len(codes)), np.empty(len(codes)), np.empty(len(codes), np.int64)
        for part in chunked(len(codes), max(1, _COUNTS_AT_ONCE // len(classes))):
            counts = self._by_class(codes[part], classes)
            totals = np.maximum(counts.sum(axis=1, keepdims=True), 1)
            scores[part] = ((counts - totals * shares) ** 2 / (totals * shares)).sum(axis=1)
            # A feature's shares of the classes are drawn towards the usual ones, so that a few rows prove little.
            lift = (counts / shares + _PRIOR_ROWS) / (totals + _PRIOR_ROWS)
            weights[part] = np.sqrt(np.maximum((shares * lift * np.log(lift)).sum(axis=1), 0))
            leanings[part] = lift.argmax(axis=1)
        # A measurement is in most rows of every class. It is its value that may tell, which counts cannot show.
        is_measured = (2 * self.counts.of(codes) > self.counts.rows) & (
            self.counts.of(_tagged(codes, _HAS_A_WEIGHT)) > 0
        )
        scores[is_measured], weights[is_measured] = np.inf, 1
        return scores, weights, leanings

    def telling(self, width: int, min_df: float, seed: int) -> TellingFeatures:
        """The best get a column each. The rest share the other half of the width, a part of it for each class."""
        codes = np.sort(self._candidates[self.counts.of(self._candidates) >= self.counts.least(min_df)])
        scores, weights, leanings = self._judged(codes)
        best, classes = largest(scores, max(_FEATURES_KEPT, width // 2)), len(self.totals)
        best = best[weights[best] > 0]
        own = width if len(best) <= width else width // 2
        edges = own + (width - own) * np.arange(classes + 1, dtype=np.int64) // classes
        shared, columns = best[own:], np.arange(len(best), dtype=np.int64)
        places = (mix(codes[shared] ^ mix(np.array([seed], np.uint64))) >> np.uint64(1)).astype(np.int64)
        columns[own:] = edges[leanings[shared]] + places % np.diff(edges)[leanings[shared]]
        order = np.argsort(best)
        return TellingFeatures(
            codes[best[order]], columns[order].astype(np.uint32), weights[best[order]].astype(np.float32)
        )
