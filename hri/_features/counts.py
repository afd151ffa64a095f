"""What one pass counts of each feature, in bounded memory: the rows that hold it, and what their targets were."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hri import _kernel
from hri._features.blocks import FeatureBlock
from hri._features.sums import Sums, move_origin
from hri._features.targets import Targets
from hri._input.keys import XXH3
from hri._kernel.hashes import mix
from hri._util.arrays import chunked, largest
from hri._util.memory import check_fits
from hri._util.typing import Array, Float32s, Float64s, Int64s, Uint32s, Uint64s

if TYPE_CHECKING:
    from typing_extensions import Self

_FEATURES_KEPT = 20_000
_PRIOR_ROWS = 2.0
_COUNTS_AT_ONCE = 2**18
_HASHES = 4  # This is the kernel's number for whole counts.
_HAS_A_WEIGHT = XXH3.code("weighted")  # This tag counts the rows that gave a feature a weight other than 1.
_ONE_EACH = np.ones(1, np.int64)
_ROUNDING = 1e-9


def _no_codes() -> Uint64s:
    return np.zeros(0, np.uint64)


def whole_cells(memory: int) -> Uint32s:
    check_fits("fitting", memory, "Pass a smaller memory.")
    return np.zeros(min(memory // 4, 2**32 - 1), np.uint32)


def _compressed(cells: Array) -> bytes:
    # With the bytes of each rank together, the high ones are long runs of zeros.
    return zlib.compress(
        cells.astype(cells.dtype.newbyteorder("<")).view(np.uint8).reshape(-1, cells.itemsize).T.tobytes(), 1
    )


def _decompressed(data: bytes | Array, dtype: str) -> Array:
    if isinstance(data, np.ndarray):
        return data.astype(dtype, casting="equiv")
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return planes.T.copy().view(f"<{dtype}").ravel().astype(dtype)


def _tagged(codes: Uint64s, tags: Uint64s | int) -> Uint64s:
    return _kernel.chain(codes, np.ascontiguousarray(np.broadcast_to(np.asarray(tags, np.uint64), codes.shape)))


def _distinct(*lists: Uint64s) -> Uint64s:
    codes = np.concatenate(lists)
    return codes[_kernel.factorize([codes])[0]] if len(codes) else codes


@dataclass(eq=False, kw_only=True)
class RowCounts:
    """How many rows hold each feature, in a count-min sketch. A row counts as many times as its sample weight.

    Signed cells would err both ways. These never count too few, so no feature that reaches `min_df` is dropped. They
    are whole until a weight is not, and are then folded to half as many floats.

    Attributes:
        rows: The sum of the rows' weights.
        shortfall: How much that is less than the number of the rows. It is negative if they are heavy.
    """

    cells: Uint32s | Sums
    rows: float = 0
    shortfall: float = 0

    def to_data(self, compress: bool) -> dict[str, Any]:
        pack = _compressed if compress else np.ravel
        if isinstance(self.cells, Sums):
            return vars(self) | {"cells": self.cells.to_data() | {"cells": pack(self.cells.cells)}}
        return vars(self) | {"cells": pack(self.cells)}

    @classmethod
    def from_data(cls, data: Mapping[str, Any], size: int) -> Self:
        """`size` is the number of whole cells that the fit's memory gives."""
        cells = data["cells"]
        if isinstance(cells, Mapping):
            cells = Sums(**{**cells, "cells": _decompressed(cells["cells"], "f8").reshape(-1, cls._WIDTH)})
        elif (cells := _decompressed(cells, "u4")).shape != (size,) or cls._WIDTH > 1:
            raise ValueError("the cells do not fill the memory")
        return cls(**{**data, "cells": cells})

    _WIDTH = 1

    @property
    def nbytes(self) -> int:
        return (self.cells.cells if isinstance(self.cells, Sums) else self.cells).nbytes

    @property
    def unit(self) -> float:
        """What stands for one row. It is the mean weight if that is below 1, so that shares serve as weights too."""
        return self.rows / (self.rows + self.shortfall) if self.shortfall > 0 else 1

    def copy(self) -> Self:
        other = copy(self)
        other.cells = self.cells.copy()
        return other

    def _real_cells(self) -> Sums:
        if isinstance(self.cells, Sums):
            return self.cells
        return Sums(self.cells.astype(np.float64)[:, None], len(self.cells), 0, _HASHES).folded(1)

    def _add_codes(self, codes: Uint64s, counts: Array) -> None:
        if isinstance(self.cells, Sums):
            self.cells.add(codes, np.broadcast_to(counts, len(codes))[:, None])
        else:
            _kernel.add_counts(self.cells, codes, counts.astype(np.int64))

    def _note_rows(self, count: int, weights: Float64s | None) -> None:
        total = count if weights is None else float(weights.sum())
        if weights is not None and ((weights % 1).any() or self.rows + total >= 2**30):
            self.cells = self._real_cells()
        self.rows, self.shortfall = self.rows + total, self.shortfall + count - total

    def add(self, block: FeatureBlock, weights: Float64s | None, targets: Targets | None) -> None:
        """Count a block's rows, none of which may repeat a feature or weigh 0."""
        self._note_rows(len(block.ends), weights)
        self._add_codes(block.codes, np.bincount(block.ids, block.of_each_entry(weights), len(block.codes)))

    def merge(self, other: Self) -> None:
        if isinstance(self.cells, Sums) or isinstance(other.cells, Sums) or self.rows + other.rows >= 2**31:
            self.cells = self._real_cells()
            self.cells.cells += other._real_cells().cells
        else:
            self.cells += np.minimum(other.cells, ~self.cells)  # A full cell stays full.
        self.rows, self.shortfall = self.rows + other.rows, self.shortfall + other.shortfall

    def of(self, codes: Uint64s) -> Array:
        return self.cells.read(codes)[:, 0] if isinstance(self.cells, Sums) else _kernel.least_counts(self.cells, codes)

    def least(self, min_df: float) -> float:
        """The weight of rows that a feature needs. A float is a share of them."""
        if not isinstance(self.cells, Sums):
            return max(1, math.ceil(min_df * self.rows) if isinstance(min_df, float) else min_df)
        wanted = min_df * self.rows if isinstance(min_df, float) else min_df * self.unit * (min_df > 1)
        return max(wanted * (1 - _ROUNDING), math.ulp(0))

    def weights(self, codes: Uint64s, min_df: float, is_idf: bool) -> Float64s:
        """Each feature's factor, which is 0 below `min_df`. The IDF is scikit-learn's smoothed one."""
        counts, unit = np.minimum(self.of(codes), self.rows), self.unit
        is_kept = counts >= self.least(min_df)
        return is_kept * (np.log((unit + self.rows) / (unit + counts)) + 1 if is_idf else 1.0)


class TellingFeatures(NamedTuple):
    """The features that were kept, in the order of their codes, with the one column and the weight of each."""

    codes: Uint64s
    columns: Uint32s
    weights: Float32s

    def checked(self, width: int) -> TellingFeatures:
        """The kernel trusts the columns, and they may come from a file."""
        is_typed = [each.dtype for each in self] == [np.uint64, np.uint32, np.float32]
        if (
            not is_typed
            or {each.shape for each in self} != {(len(self.codes),)}
            or self.columns.max(initial=0) >= width
        ):
            raise ValueError("the chosen features do not fit the columns")
        return self

    def find(self, codes: Uint64s) -> tuple[Uint32s, Float64s]:
        """Each feature's column and weight. One that was not kept has the weight 0."""
        if not len(self.codes):
            return np.zeros(len(codes), np.uint32), np.zeros(len(codes))
        places = np.minimum(self.codes.searchsorted(codes), len(self.codes) - 1)
        is_kept = self.codes[places] == codes
        return self.columns[places] * is_kept, self.weights[places].astype(np.float64) * is_kept


@dataclass(eq=False, kw_only=True)
class TellingCounts(RowCounts):
    """The same sketch, with the codes of the features that may tell of the target.

    Attributes:
        capacity: The most codes that are kept.
        candidates: Those of the most telling features so far, of those that more than one row held.
        singles: As many of the others as there is room for, since a merge may bring their second rows.
    """

    capacity: int
    candidates: Uint64s = field(default_factory=_no_codes)
    singles: Uint64s = field(default_factory=_no_codes)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.candidates.nbytes + self.singles.nbytes

    @property
    def groups(self) -> int:
        """How many ways a feature can lean."""
        raise NotImplementedError

    def _evidence(self, codes: Uint64s) -> tuple[Float64s, Float64s, Int64s]:
        """Each feature's χ², its weight, and the way that it leans."""
        raise NotImplementedError

    def _is_repeated(self, codes: Uint64s) -> Array:
        return self.of(codes) > self.unit * (1 + _ROUNDING)

    def _consider(self, codes: Uint64s) -> None:
        is_repeated = self._is_repeated(codes)
        self.candidates = _distinct(self.candidates, codes[is_repeated])
        if len(self.candidates) > self.capacity:  # One that is dropped keeps its counts, and comes back when next seen.
            self.candidates = self.candidates[largest(self._judged(self.candidates)[0], self.capacity // 2)]
        self.singles = np.append(self.singles, codes[~is_repeated])
        if len(self.singles) > (room := self.capacity - len(self.candidates)):
            singles = _distinct(self.candidates, self.singles)[len(self.candidates) :]
            self.singles = np.partition(singles, room // 2)[: room // 2] if len(singles) > room else singles

    def _merge_codes(self, other: TellingCounts) -> None:
        codes, self.singles = _distinct(self.singles, other.singles, other.candidates), _no_codes()
        self._consider(codes)

    def _judged(self, codes: Uint64s) -> tuple[Float64s, Float64s, Int64s]:
        scores, weights, leanings = self._evidence(codes)
        if isinstance(self.cells, Sums):  # The order in which floats were added must not break a tie.
            scores, weights = (scores / self.rows).astype(np.float32), weights * (weights > 1e-6)
        # A measurement is in most rows, whatever their targets. Its value may tell, which counts cannot show.
        is_measured = (2 * self.of(codes) > self.rows) & (self.of(_tagged(codes, _HAS_A_WEIGHT)) > 0)
        scores[is_measured], weights[is_measured] = np.inf, 1
        return scores, weights, leanings

    def telling(self, width: int, min_df: float, seed: int) -> TellingFeatures:
        """Choose features. The best get a column each, and the rest share half of the width, by how they lean."""
        codes = self.candidates
        if isinstance(self.cells, Sums):  # What one row weighs was not known until now.
            codes = (codes := _distinct(codes, self.singles))[self._is_repeated(codes)]
        codes = np.sort(codes[self.of(codes) >= self.least(min_df)])
        scores, weights, leanings = self._judged(codes)
        best = largest(scores, max(_FEATURES_KEPT, width // 2))
        best = best[weights[best] > 0]
        own = width if len(best) <= width else width // 2
        edges = own + (width - own) * np.arange(self.groups + 1, dtype=np.int64) // self.groups
        shared, columns = best[own:], np.arange(len(best), dtype=np.int64)
        places = (mix(codes[shared] ^ mix(np.array([seed], np.uint64))) >> np.uint64(1)).astype(np.int64)
        columns[own:] = edges[leanings[shared]] + places % np.diff(edges)[leanings[shared]]
        order = np.argsort(best)
        kept = best[order]
        return TellingFeatures(codes[kept], columns[order].astype(np.uint32), weights[kept].astype(np.float32))


@dataclass(eq=False, kw_only=True)
class ClassCounts(TellingCounts):
    """It also counts the rows of each class that hold each feature. A row with several labels counts for each.

    Attributes:
        totals: For each class's code, the sum of its counts.
    """

    totals: Mapping[int, float] = field(default_factory=dict)

    @property
    def groups(self) -> int:
        return len(self.totals)

    def _add_totals(self, totals: Mapping[int, float]) -> None:
        self.totals = {**self.totals, **{code: self.totals.get(code, 0) + total for code, total in totals.items()}}

    def add(self, block: FeatureBlock, weights: Float64s | None, targets: Targets | None) -> None:
        assert targets is not None
        super().add(block, weights, None)
        if block.has_given_weights:
            is_weighted, counts = block.weights != 1, block.of_each_entry(weights)
            tagged = _tagged(block.codes[block.ids[is_weighted]], _HAS_A_WEIGHT)
            self._add_codes(tagged, _ONE_EACH if counts is None else counts[is_weighted])
        if targets.rows is not None:
            block, weights = block.rows(targets.rows), None if weights is None else weights[targets.rows]
        sizes, counts = np.diff(block.ends, prepend=0), block.of_each_entry(weights)
        self._add_codes(
            _tagged(block.codes[block.ids], targets.codes.repeat(sizes)), _ONE_EACH if counts is None else counts
        )
        classes, ids = np.unique(targets.codes, return_inverse=True)
        totals = np.bincount(ids, sizes if weights is None else sizes * weights)
        self._add_totals(dict(zip(classes.tolist(), totals.tolist(), strict=True)))
        self._consider(block.codes)

    def merge(self, other: Self) -> None:
        super().merge(other)
        self._add_totals(other.totals)
        self._merge_codes(other)

    def _by_class(self, codes: Uint64s, classes: Uint64s) -> Float64s:
        pairs = _tagged(np.repeat(codes, len(classes)), np.tile(classes, len(codes)))
        counts = self.of(pairs).reshape(len(codes), len(classes))
        return np.minimum(counts, self.of(codes)[:, None]).astype(np.float64) / self.unit

    def _evidence(self, codes: Uint64s) -> tuple[Float64s, Float64s, Int64s]:
        """A feature leans to a class, by the order of the classes' codes."""
        classes = np.array(sorted(self.totals), np.uint64)
        shares = np.maximum([self.totals[code] / self.unit for code in classes.tolist()], 0.5)
        shares /= shares.sum()
        scores, weights, leanings = np.empty(len(codes)), np.empty(len(codes)), np.empty(len(codes), np.int64)
        for part in chunked(len(codes), max(1, _COUNTS_AT_ONCE // len(classes))):
            counts = self._by_class(codes[part], classes)
            totals = np.maximum(counts.sum(axis=1, keepdims=True), 1)
            scores[part] = ((counts - totals * shares) ** 2 / (totals * shares)).sum(axis=1)
            # A feature's shares of the classes are drawn towards the usual ones, so that a few rows prove little.
            lift = (counts / shares + _PRIOR_ROWS) / (totals + _PRIOR_ROWS)
            weights[part] = np.sqrt(np.maximum((shares * lift * np.log(lift)).sum(axis=1), 0))
            leanings[part] = (lift.astype(np.float32) if isinstance(self.cells, Sums) else lift).argmax(axis=1)
        return scores, weights, leanings


@dataclass(eq=False, kw_only=True)
class ValueCounts(TellingCounts):
    """Beside each count is the sum of those rows' targets. So a feature's mean is known, with no median or bins.

    Attributes:
        origin: What is taken off each target, so that a large offset costs no precision. It is the first one seen.
        moments: The sums, over all rows, of the weight, and of that times the target and its square.
    """

    cells: Sums
    origin: float = 0.0
    moments: Float64s = field(default_factory=np.zeros(3).copy)
    _WIDTH = 2

    @classmethod
    def empty(cls, size: int, capacity: int) -> ValueCounts:
        return cls(cells=Sums.empty(size, 2, _HASHES, 2), capacity=capacity)

    @property
    def groups(self) -> int:
        return 2

    @property
    def deviation(self) -> float:
        _, mean, square = self.moments / self.moments[0]
        return math.sqrt(max(0, square - mean**2))

    def add(self, block: FeatureBlock, weights: Float64s | None, targets: Targets | None) -> None:
        assert targets is not None
        self.origin = self.origin if self.rows else float(targets.values[0])
        self._note_rows(len(block.ends), weights)
        powers = (targets.values - self.origin)[:, None] ** np.arange(3) * (1 if weights is None else weights[:, None])
        self.moments = self.moments + powers.sum(axis=0)
        amounts = powers[:, :2].repeat(np.diff(block.ends, prepend=0), axis=0)
        self.cells.add(
            block.codes, np.column_stack([np.bincount(block.ids, each, len(block.codes)) for each in amounts.T])
        )
        if block.has_given_weights:
            is_weighted = block.weights != 1
            self.cells.add(_tagged(block.codes[block.ids[is_weighted]], _HAS_A_WEIGHT), amounts[is_weighted])
        self._consider(block.codes)

    def merge(self, other: Self) -> None:
        moved = copy(other)
        moved.cells = replace(other.cells, cells=move_origin(other.cells.cells, other.origin - self.origin))
        self.moments = self.moments + move_origin(other.moments, other.origin - self.origin)
        super().merge(moved)
        self._merge_codes(other)

    def _evidence(self, codes: Uint64s) -> tuple[Float64s, Float64s, Int64s]:
        """A feature leans down or up. For a target of two values, all this is nearly what two classes would give."""
        counts, sums = self.cells.read(codes).T / self.unit
        excess = (sums - counts * self.moments[1] / self.moments[0]) / (self.deviation or 1)
        weights = np.abs(excess) / (counts + _PRIOR_ROWS) / math.sqrt(2)
        return excess**2 / np.maximum(counts, 1), weights, (excess > _ROUNDING).astype(np.int64)
