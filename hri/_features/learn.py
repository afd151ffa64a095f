"""What one pass over some rows can learn of their features, in bounded memory: how rare each is, and how telling."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import asdict, dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from hri._features.blocks import FeatureBlock
from hri._features.counts import ClassCounts, RowCounts, TellingCounts, TellingFeatures, ValueCounts, whole_cells
from hri._features.targets import (
    CLASSES,
    CONTINUOUS,
    TARGET_TYPES,
    Targets,
    TargetStream,
    WeightStream,
    are_numbers,
    warn_of_scores,
)
from hri._util import checks
from hri._util.memory import bytes_in
from hri._util.messages import differ, incompatible, warn
from hri._util.transactions import when_complete
from hri._util.typing import Float64s, Uint32s, Uint64s
from hri.axes import Hashed

_LEAST_MEMORY = 4096
_SHARE_FOR_CANDIDATES = 1 / 8
_MOVED = (
    "more rows have moved features to other columns, so a model that was trained on this transformer's earlier output "
    "no longer fits it. Fit the transformer on all the rows first, and then train; or use weighting=None, whose "
    "columns never move."
)


def checked_memory(memory: float | str) -> int:
    if (size := bytes_in(memory)) < _LEAST_MEMORY:
        raise ValueError(f"memory must be at least {_LEAST_MEMORY} bytes, such as '16MB', got {memory!r}.")
    return size


@dataclass(frozen=True)
class FitOptions:
    """The options that something was learned under."""

    weighting: str | None
    min_df: float
    memory: int
    hasher: str
    # Only a supervised fit depends on these.
    width: int
    seed: int
    target_type: str = "auto"

    @classmethod
    def checked(
        cls, weighting: str | None, min_df: float, memory: float | str, axis: Hashed, target_type: str
    ) -> FitOptions:
        is_supervised = checks.one_of("weighting", weighting, (None, "idf", "supervised")) == "supervised"
        checks.one_of("target_type", target_type, ("auto", *TARGET_TYPES))
        if isinstance(min_df, numbers.Integral) or not isinstance(min_df, numbers.Real):
            min_df = max(1, checks.integer("min_df", min_df, 0))
        elif not 0 <= (min_df := float(min_df)) <= 1:
            raise ValueError(f"min_df must be a number of rows, or a share of them from 0.0 to 1.0, got {min_df}.")
        supervised = (axis.length, axis.seed or 0, target_type) if is_supervised else (0, 0, "auto")
        return cls(weighting, min_df, checked_memory(memory), axis.hasher, *supervised)

    @property
    def learns(self) -> bool:
        return self.weighting is not None or self.min_df > (0 if isinstance(self.min_df, float) else 1)

    @property
    def capacity(self) -> int:
        """How many features' codes a fit may keep."""
        return int(self.memory * _SHARE_FOR_CANDIDATES) // 8 if self.weighting == "supervised" else 0

    @property
    def cell_bytes(self) -> int:
        return self.memory - 8 * self.capacity


class _Batch(NamedTuple):
    block: FeatureBlock
    weights: Float64s | None
    targets: Targets | None


def _batches(
    blocks: Iterable[FeatureBlock], targets: TargetStream | None, weights: WeightStream | None
) -> Iterator[_Batch]:
    """Checked rows, without those that weigh nothing."""
    for block in map(FeatureBlock.summed, blocks):
        count = len(block.ends)
        batch = _Batch(block, weights.weights(count) if weights else None, targets.targets(count) if targets else None)
        if batch.weights is not None and not batch.weights.all():
            kept = np.flatnonzero(batch.weights)
            batch = _Batch(
                block.rows(kept).without_unused(), batch.weights[kept], batch.targets and batch.targets.take(kept)
            )
        if len(batch.block.ends):
            yield batch
    for stream in filter(None, (targets, weights)):
        stream.check_ended()


class Learned:
    """All that a transformer has learned. `shed` drops the counts of a supervised fit, once features are chosen.

    Attributes:
        target_type: What `y` was taken for, once a supervised fit has seen any.
        is_in_use: Whether the present columns have been given out.
    """

    def __init__(self, options: FitOptions, counts: RowCounts | None, telling: TellingFeatures | None = None) -> None:
        self.options, self._counts, self._telling = options, counts, telling
        self.target_type: str | None = None if options.target_type == "auto" else options.target_type
        self.is_in_use = False

    @classmethod
    def empty(cls, options: FitOptions) -> Learned:
        cells = whole_cells(options.cell_bytes)
        return cls(
            options, ClassCounts(cells=cells, capacity=options.capacity) if options.capacity else RowCounts(cells=cells)
        )

    def to_data(self, compress: bool = True) -> dict[str, Any]:
        """The same as dicts, arrays and bytes, so that a pickle names no private class."""
        counts, telling = self._counts and self._counts.to_data(compress), self._telling and self._telling._asdict()
        facts = {"target_type": self.target_type, "is_in_use": self.is_in_use}
        return {"options": asdict(self.options), "counts": counts, "telling": telling} | facts

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Learned:
        options, counts, telling = FitOptions(**data["options"]), data["counts"], data["telling"]
        if counts is not None:
            kind = ValueCounts if "moments" in counts else ClassCounts if options.capacity else RowCounts
            counts = kind.from_data(counts, min(options.cell_bytes // 4, 2**32 - 1))
        learned = cls(options, counts, telling and TellingFeatures(**telling).checked(options.width))
        learned.target_type = data.get("target_type", CLASSES if options.capacity else None)
        learned.is_in_use = data.get("is_in_use", False)
        return learned

    @property
    def nbytes(self) -> int:
        return (self._counts.nbytes if self._counts else 0) + sum(each.nbytes for each in self._telling or ())

    def copy(self) -> Learned:
        other = copy(self)
        other._counts = self._counts and self._counts.copy()
        return other

    def _own_counts(self) -> RowCounts:
        if self._counts is None:
            raise ValueError("this transformer has shed its counts, so it cannot learn more. Call fit to start again.")
        return self._counts

    def _check_room_for(self, classes: int) -> None:
        if (width := self.options.width) < 2 * classes:
            raise ValueError(
                f"n_features={width} is too few for {classes:,} classes, which need two columns each. Pass "
                f"n_features={1 << (2 * classes - 1).bit_length()} or more, or for a score target_type='continuous'."
            )

    def _add(self, batch: _Batch) -> None:
        counts, targets = self._own_counts(), batch.targets
        if targets and targets.kind == CONTINUOUS:
            self._check_room_for(2)
            if not isinstance(counts, ValueCounts):
                counts = ValueCounts.empty(min(self.options.cell_bytes // 4, 2**32 - 1), self.options.capacity)
        elif targets and isinstance(counts, ClassCounts):
            self._check_room_for(len(counts.totals.keys() | set(np.unique(targets.codes).tolist())))
        counts.add(*batch)
        self._counts, self._telling, self.target_type = counts, None, targets and targets.kind

    def plus_rows(
        self, blocks: Iterable[FeatureBlock], targets: TargetStream | None, weights: WeightStream | None
    ) -> Learned:
        """This or a copy, with some more rows. If any is refused, this is as it was."""
        batches, given_out = _batches(blocks, targets, weights), self._telling if self.is_in_use else None
        first, counts = list(islice(batches, 2)), self._own_counts()
        classes = counts.groups if isinstance(counts, ClassCounts) else 0
        learned = self.copy() if len(first) > 1 and counts.rows else self  # A lone batch has been checked already.
        for batch in chain(first, batches):
            learned._add(batch)
        is_a_guess = self.options.target_type == "auto" and first and first[0].targets and are_numbers(first[0].targets)
        if is_a_guess and isinstance(learned._counts, ClassCounts):
            when_complete(warn_of_scores, classes, learned._counts.groups)
        learned._warn_if_moved(given_out)
        return learned

    def check_addable(self, other: Learned) -> None:
        for side in (self, other):
            side._own_counts()
        if None not in (self.target_type, other.target_type) and self.target_type != other.target_type:
            difference = differ(
                "targets that are", self.target_type, other.target_type, "Fit both with one target_type."
            )
            raise incompatible("cannot add these transformers: they have", difference)
        if isinstance(self._counts, ClassCounts) and isinstance(other._counts, ClassCounts):
            self._check_room_for(len(self._counts.totals.keys() | other._counts.totals.keys()))

    def plus(self, other: Learned) -> Learned:
        """A new one with the rows of both, once `check_addable` has passed."""
        ours, theirs = self._own_counts(), other._own_counts()
        total = Learned(self.options, (ours if ours.rows else theirs).copy())
        if ours.rows and theirs.rows:
            total._own_counts().merge(theirs)
        total.target_type = self.target_type or other.target_type
        return total

    def take_place_of(self, earlier: Learned) -> None:
        self._warn_if_moved(earlier._telling if earlier.is_in_use else None)

    def _warn_if_moved(self, given_out: TellingFeatures | None) -> None:
        if given_out is not None:
            self.finish()
            assert self._telling is not None
            columns, weights = self._telling.find(given_out.codes)
            self.is_in_use = not ((columns != given_out.columns) & (weights > 0)).any()
            if not self.is_in_use:
                when_complete(warn, _MOVED)

    def finish(self) -> None:
        """Check that enough was seen, and choose the telling features if that is still to be done."""
        counts, min_df = self._counts, self.options.min_df
        if counts is None or self._telling is not None:
            return
        if counts.rows < counts.least(min_df):
            why = "Fit on more." if counts.rows else "Fit on more, with a sample_weight that is not all zero."
            raise ValueError(f"fitting saw {counts.rows:.12g} rows, which is too few for min_df={min_df}. {why}")
        if isinstance(counts, ClassCounts) and counts.groups < 2:
            raise ValueError("y has only 1 class, so no feature is telling. Fit on rows of two or more.")
        if isinstance(counts, ValueCounts) and not counts.deviation:
            raise ValueError("y has only 1 value, as for 1 sample, so no feature is telling. Fit on rows that differ.")
        if isinstance(counts, TellingCounts):
            self._telling = counts.telling(self.options.width, min_df, self.options.seed)

    def shed(self) -> None:
        self.finish()
        if self._telling is not None:
            self._counts = None

    def place(self, axis: Hashed, codes: Uint64s) -> tuple[Uint32s, Float64s]:
        """The positions of some features, and the factor of each."""
        self.finish()
        if self._telling is not None:
            self.is_in_use = True
            columns, weights = self._telling.find(codes)
            return np.ascontiguousarray(columns[:, None]), weights
        if self._counts is None:
            raise RuntimeError("a supervised fit was finished without choosing its features")
        weights = self._counts.weights(codes, self.options.min_df, self.options.weighting == "idf")
        return axis._positions(codes), weights
