"""What a transformer has learned in fitting, and the options that it was learned under."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hri._features.blocks import FeatureBlock
from hri._features.learning import LEAST_MEMORY, ClassCounts, RowCounts, TellingFeatures
from hri._util import checks
from hri._util.memory import bytes_in
from hri._util.typing import Float64s, Uint32s, Uint64s
from hri.axes import Hashed
from hri.sklearn._targets import ClassStream


@dataclass(frozen=True)
class FitOptions:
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
        if (size := bytes_in(memory)) < LEAST_MEMORY:
            raise ValueError(f"memory must be at least {LEAST_MEMORY} bytes, such as '16MB', got {memory!r}.")
        return cls(weighting, min_df, size, axis.hasher, axis.length * is_supervised, (axis.seed or 0) * is_supervised)

    @property
    def learns(self) -> bool:
        return self.weighting is not None or self.min_df > (0 if isinstance(self.min_df, float) else 1)


class Learned:
    """Pickles name this class, and those of its fields."""

    def __init__(self, options: FitOptions) -> None:
        self.options = options
        is_supervised = options.weighting == "supervised"
        self._counts: RowCounts | ClassCounts | None = (ClassCounts if is_supervised else RowCounts)(options.memory)
        self._telling: TellingFeatures | None = None

    def add(self, blocks: Iterable[FeatureBlock], classes: ClassStream | None) -> None:
        if self._counts is None:
            raise ValueError("this transformer has shed its counts, so it cannot learn more. Call fit to start again.")
        self._telling = None
        for block in blocks:
            if isinstance(self._counts, RowCounts):
                self._counts.add(block.summed())
            elif classes is not None:
                self._counts.add(block.summed(), classes.take(len(block.ends)))
        if classes is not None:
            classes.check_ended()

    def finish(self) -> None:
        """Check that enough was seen, and choose the telling features if that is still to be done."""
        counts, options = self._counts, self.options
        if counts is None or self._telling is not None:
            return
        rows = counts if isinstance(counts, RowCounts) else counts.counts
        if rows.rows < rows.least(options.min_df):
            raise ValueError(
                f"fitting saw {rows.rows} rows, which is too few for min_df={options.min_df}. Fit on more."
            )
        if isinstance(counts, RowCounts):
            return
        if (classes := len(counts.totals)) < 2:
            raise ValueError("y has only 1 class, so no feature is telling. Fit on rows of two or more.")
        if options.width < 2 * classes:
            raise ValueError(
                f"n_features={options.width} is too few for {classes:,} classes, which need two columns each. "
                f"Pass n_features={1 << (2 * classes - 1).bit_length()} or more, or bin y if it is not made of classes."
            )
        self._telling = counts.telling(options.width, options.min_df, options.seed)

    def shed(self) -> None:
        self.finish()
        if self._telling is not None:
            self._counts = None

    def place(self, axis: Hashed, codes: Uint64s) -> tuple[Uint32s, Float64s]:
        self.finish()
        if isinstance(self._counts, RowCounts):
            weights = self._counts.weights(codes, self.options.min_df, self.options.weighting == "idf")
            return axis._positions(codes), weights
        if self._telling is None:
            raise RuntimeError("a supervised fit was finished without choosing its features")
        columns, weights = self._telling.find(codes)
        return np.ascontiguousarray(columns[:, None]), weights
