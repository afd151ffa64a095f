"""What one pass over some rows can learn of their features, in bounded memory: how rare each is, and how telling."""

from __future__ import annotations

import math
import numbers
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from hri import _kernel
from hri._features.blocks import FeatureBlock
from hri._input.batches import as_column, is_stream
from hri._input.columns import ListColumn
from hri._input.keys import XXH3, is_missing
from hri._input.tensors import as_numpy
from hri._kernel.hashes import mix
from hri._util import checks
from hri._util.arrays import chunked, largest
from hri._util.memory import bytes_in, check_fits
from hri._util.messages import BAD_VALUE, brief, fault_in
from hri._util.typing import Float32s, Float64s, Indices, Int64s, Uint32s, Uint64s
from hri.axes import Hashed

_LEAST_MEMORY = 4096
_SHARE_FOR_CANDIDATES = 1 / 8
_FEATURES_KEPT = 20_000
_PRIOR_ROWS = 2.0
_COUNTS_AT_ONCE = 2**18
_HAS_A_WEIGHT = XXH3.code("weighted")  # This tag counts the rows that gave a feature a weight other than 1.
_ONE_EACH = np.ones(1, np.int64)
_USE_IDF = "Pass classes, such as bins of the values, or use weighting='idf'."


@dataclass(frozen=True)
class FitOptions:
    """The options that something was learned under."""

    weighting: str | None
    min_df: float
    memory: int
    hasher: str
    # Only a supervised fit depends on these two.
    width: int
    seed: int

    @classmethod
    def checked(cls, weighting: str | None, min_df: float, memory: float | str, axis: Hashed) -> FitOptions:
        is_supervised = checks.one_of("weighting", weighting, (None, "idf", "supervised")) == "supervised"
        if isinstance(min_df, numbers.Integral) or not isinstance(min_df, numbers.Real):
            min_df = max(1, checks.integer("min_df", min_df, 0))
        elif not 0 <= (min_df := float(min_df)) <= 1:
            raise ValueError(f"min_df must be a number of rows, or a share of them from 0.0 to 1.0, got {min_df}.")
        if (size := bytes_in(memory)) < _LEAST_MEMORY:
            raise ValueError(f"memory must be at least {_LEAST_MEMORY} bytes, such as '16MB', got {memory!r}.")
        return cls(weighting, min_df, size, axis.hasher, axis.length * is_supervised, (axis.seed or 0) * is_supervised)

    @property
    def learns(self) -> bool:
        return self.weighting is not None or self.min_df > (0 if isinstance(self.min_df, float) else 1)


class Learned:
    """All that a transformer has learned. `shed` drops the counts of a supervised fit, once features are chosen."""

    def __init__(self, options: FitOptions, counts: RowCounts | None, telling: TellingFeatures | None = None) -> None:
        self.options, self._counts, self._telling = options, counts, telling

    @classmethod
    def empty(cls, options: FitOptions) -> Learned:
        if options.weighting != "supervised":
            return cls(options, RowCounts(_empty_cells(options.memory), 0))
        capacity = int(options.memory * _SHARE_FOR_CANDIDATES) // 8
        cells = _empty_cells(options.memory - 8 * capacity)
        return cls(options, ClassCounts(cells, 0, capacity, {}, np.zeros(0, np.uint64)))

    def to_data(self) -> dict[str, Any]:
        """The same as dicts, arrays and bytes, so that a pickle names no private class."""
        counts, telling = self._counts and self._counts.to_data(), self._telling and self._telling._asdict()
        return {"options": asdict(self.options), "counts": counts, "telling": telling}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Learned:
        options, counts, telling = FitOptions(**data["options"]), data["counts"], data["telling"]
        if counts is not None:
            kind = ClassCounts if options.weighting == "supervised" else RowCounts
            counts = kind(**counts | {"cells": _decompressed(counts["cells"])})
        return cls(options, counts, telling and TellingFeatures(**telling))

    def add(self, blocks: Iterable[FeatureBlock], classes: ClassStream | None) -> None:
        if self._counts is None:
            raise ValueError("this transformer has shed its counts, so it cannot learn more. Call fit to start again.")
        self._telling = None
        for block in blocks:
            if isinstance(self._counts, ClassCounts) and classes is not None:
                self._counts.add_with_classes(block.summed(), classes.take(len(block.ends)))
            else:
                self._counts.add(block.summed())
        if classes is not None:
            classes.check_ended()

    def finish(self) -> None:
        """Check that enough was seen, and choose the telling features if that is still to be done."""
        counts, min_df = self._counts, self.options.min_df
        if counts is None or self._telling is not None:
            return
        if counts.rows < counts.least(min_df):
            raise ValueError(f"fitting saw {counts.rows} rows, which is too few for min_df={min_df}. Fit on more.")
        if isinstance(counts, ClassCounts):
            self._telling = counts.telling(self.options.width, min_df, self.options.seed)

    def shed(self) -> None:
        self.finish()
        if self._telling is not None:
            self._counts = None

    def place(self, axis: Hashed, codes: Uint64s) -> tuple[Uint32s, Float64s]:
        """The positions of some features, and the factor of each."""
        self.finish()
        if self._telling is not None:
            columns, weights = self._telling.find(codes)
            return np.ascontiguousarray(columns[:, None]), weights
        if self._counts is None:
            raise RuntimeError("a supervised fit was finished without choosing its features")
        weights = self._counts.weights(codes, self.options.min_df, self.options.weighting == "idf")
        return axis._positions(codes), weights


# Counts


def _empty_cells(memory: int) -> Uint32s:
    check_fits("fitting", memory, "Pass a smaller memory.")
    return np.zeros(min(memory // 4, 2**32 - 1), np.uint32)


def _compressed(cells: Uint32s) -> bytes:
    # With the bytes of each rank together, the high ones are long runs of zeros.
    return zlib.compress(cells.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes(), 1)


def _decompressed(data: bytes) -> Uint32s:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(4, -1)
    return planes.T.copy().view("<u4").ravel().astype(np.uint32)


def _tagged(codes: Uint64s, tags: Uint64s | int) -> Uint64s:
    return _kernel.chain(codes, np.ascontiguousarray(np.broadcast_to(np.asarray(tags, np.uint64), codes.shape)))


@dataclass(eq=False)
class RowCounts:
    """How many rows hold each feature, in a count-min sketch.

    Signed cells would err both ways. These never count too few, so no feature that reaches `min_df` is dropped.
    """

    cells: Uint32s
    rows: int

    def to_data(self) -> dict[str, Any]:
        return {"cells": _compressed(self.cells), "rows": self.rows}

    def add(self, block: FeatureBlock) -> None:
        """Count a block's rows, none of which may repeat a feature."""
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
        """Each feature's factor, which is 0 below `min_df`. The IDF is scikit-learn's smoothed one."""
        counts = np.minimum(self.of(codes), self.rows)
        is_kept = counts >= self.least(min_df)
        return is_kept * (np.log((1 + self.rows) / (1 + counts)) + 1 if is_idf else 1.0)


class TellingFeatures(NamedTuple):
    """The features that were kept, in the order of their codes, with the one column and the weight of each."""

    codes: Uint64s
    columns: Uint32s
    weights: Float32s

    def find(self, codes: Uint64s) -> tuple[Uint32s, Float64s]:
        """Each feature's column and weight. One that was not kept has the weight 0."""
        if not len(self.codes):
            return np.zeros(len(codes), np.uint32), np.zeros(len(codes))
        places = np.minimum(self.codes.searchsorted(codes), len(self.codes) - 1)
        is_kept = self.codes[places] == codes
        return self.columns[places] * is_kept, self.weights[places].astype(np.float64) * is_kept


@dataclass(eq=False)
class ClassCounts(RowCounts):
    """The same sketch, which also counts the rows of each class that hold each feature.

    Attributes:
        capacity: The most candidates that are kept.
        totals: For each class's code, the sum of its counts.
        candidates: The codes of the most telling features so far.
    """

    capacity: int
    totals: dict[int, int]
    candidates: Uint64s

    def to_data(self) -> dict[str, Any]:
        own = {"capacity": self.capacity, "totals": self.totals.copy(), "candidates": self.candidates}
        return super().to_data() | own

    def add_with_classes(self, block: FeatureBlock, classes: Uint64s) -> None:
        """Count rows that each have the code of a class. No row may repeat a feature."""
        sizes = np.diff(block.ends, prepend=0)
        self.add_codes(_tagged(block.codes[block.ids], np.repeat(classes, sizes)), _ONE_EACH)
        self.add(block)
        if block.has_given_weights:
            self.add_codes(_tagged(block.codes[block.ids[block.weights != 1]], _HAS_A_WEIGHT), _ONE_EACH)
        distinct, ids = np.unique(classes, return_inverse=True)
        for code, total in zip(distinct.tolist(), np.bincount(ids, sizes).tolist(), strict=True):
            self.totals[code] = self.totals.get(code, 0) + int(total)
        seen = np.concatenate([self.candidates, block.codes[self.of(block.codes) > 1]])
        self.candidates = seen[_kernel.factorize([seen])[0]]
        if len(self.candidates) > self.capacity:  # One that is dropped keeps its counts, and comes back when next seen.
            self.candidates = self.candidates[largest(self._judged(self.candidates)[0], self.capacity // 2)]

    def _by_class(self, codes: Uint64s, classes: Uint64s) -> Float64s:
        pairs = _tagged(np.repeat(codes, len(classes)), np.tile(classes, len(codes)))
        counts = self.of(pairs).reshape(len(codes), len(classes))
        return np.minimum(counts, self.of(codes)[:, None]).astype(np.float64)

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
        is_measured = (2 * self.of(codes) > self.rows) & (self.of(_tagged(codes, _HAS_A_WEIGHT)) > 0)
        scores[is_measured], weights[is_measured] = np.inf, 1
        return scores, weights, leanings

    def telling(self, width: int, min_df: float, seed: int) -> TellingFeatures:
        """Choose features. The best get a column each, and the rest share half of the width, a part for each class."""
        if (classes := len(self.totals)) < 2:
            raise ValueError("y has only 1 class, so no feature is telling. Fit on rows of two or more.")
        if width < 2 * classes:
            raise ValueError(
                f"n_features={width} is too few for {classes:,} classes, which need two columns each. "
                f"Pass n_features={1 << (2 * classes - 1).bit_length()} or more, or bin y if it is not made of classes."
            )
        codes = np.sort(self.candidates[self.of(self.candidates) >= self.least(min_df)])
        scores, weights, leanings = self._judged(codes)
        best = largest(scores, max(_FEATURES_KEPT, width // 2))
        best = best[weights[best] > 0]
        own = width if len(best) <= width else width // 2
        edges = own + (width - own) * np.arange(classes + 1, dtype=np.int64) // classes
        shared, columns = best[own:], np.arange(len(best), dtype=np.int64)
        places = (mix(codes[shared] ^ mix(np.array([seed], np.uint64))) >> np.uint64(1)).astype(np.int64)
        columns[own:] = edges[leanings[shared]] + places % np.diff(edges)[leanings[shared]]
        order = np.argsort(best)
        kept = best[order]
        return TellingFeatures(codes[kept], columns[order].astype(np.uint32), weights[kept].astype(np.float32))


# Targets


def _codes(labels: list[object], first: int) -> Uint64s:
    try:
        return ListColumn(labels).codes(XXH3)[:]
    except BAD_VALUE as error:
        label, row = labels[fault_in(error).row or 0], first + (fault_in(error).row or 0)
    if is_missing(label):
        raise ValueError(f"y has a missing value ({label}) in row {row}. Drop such rows.")
    kind = "continuous" if isinstance(label, float | np.floating) else type(label).__name__
    raise ValueError(f"Unknown label type: {kind}. Row {row} of y is {brief(label)}, which is no class. {_USE_IDF}")


class ClassStream:
    """The classes of a supervised fit, read alongside the rows. Those in memory are checked before any is counted."""

    def __init__(self, y: object, owner: str, rows: int) -> None:
        """`rows` is how many X has, or 0 if that is not known."""
        if y is None:
            raise ValueError(f"{owner} requires y to be passed, but the target y is None. Call fit(X, y).")
        if hasattr(y := as_numpy(y), "__array__") and (
            len(getattr(y, "shape", ())) != 1 or not isinstance(y, Iterable)
        ):
            y = np.asarray(y)
            y = y[:, 0] if y.shape[1:] == (1,) else y
        if isinstance(y, str | Mapping | set) or not isinstance(y, Iterable) or len(getattr(y, "shape", (0,))) != 1:
            raise ValueError(f"y must have one class for each row, got {brief(y)}.")
        self._done = 0
        self._stream = iter(y) if is_stream(y) else None
        self._held = np.zeros(0, np.uint64) if self._stream else _codes(as_column(y).items(), 0)
        if self._stream is None and rows and rows != len(self._held):
            raise ValueError(f"X has {rows:,} rows, and y has {len(self._held):,}. Give one class for each row.")

    def take(self, count: int) -> Uint64s:
        first, self._done = self._done, self._done + count
        if self._stream is None:
            codes = self._held[first : self._done]
        else:
            codes = _codes(list(islice(self._stream, count)), first)
        if len(codes) < count:
            raise ValueError(f"y ends after {first + len(codes):,} rows, and X has more. Give one class for each row.")
        return codes

    def check_ended(self) -> None:
        if self._done < len(self._held) or list(islice(self._stream or (), 1)):
            raise ValueError(f"X ends after {self._done:,} rows, and y has more. Give one class for each row.")
