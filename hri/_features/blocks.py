"""Rows of coded, weighted features: the one form that every kind of input is turned into."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, MutableMapping, MutableSequence, MutableSet, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from hri import _kernel
from hri._input.keys import FILL_OR_SKIP, Coder
from hri._util.messages import amend, fault_in
from hri._util.typing import Float64s, Int32s, Int64s, Uint64s

UNIT_WEIGHT = np.ones(1)
BLOCK_FEATURES = 2**18
_MUTABLE = (MutableSequence, MutableMapping, MutableSet, np.ndarray)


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

    @classmethod
    def of_codes(cls, codes: Uint64s, weights: Float64s, ends: Int64s) -> FeatureBlock:
        firsts, ids = _kernel.factorize([codes])
        return cls(codes[firsts], ids, weights, ends)

    @classmethod
    def of_tokens(cls, rows: Sequence[object], coder: Coder, split: bool = False) -> FeatureBlock | None:
        """The fast way, if each row is a list of strings or, with `split`, a normalised text. Otherwise None."""
        words = _kernel.Interner()
        numbered = words.add_documents(rows, split)
        if numbered is None:
            return None
        ids, ends = numbered
        return cls(words.codes(np.arange(len(words), dtype=np.int32), coder.hash_bytes), ids, UNIT_WEIGHT, ends)


def row_of(ends: Int64s | Sequence[int], feature: int | None) -> int:
    """The row that holds a feature, which is counted over all the rows."""
    return int(np.searchsorted(ends, feature or 0, side="right"))


def grouped(rows: Iterable[object], limit: int = BLOCK_FEATURES) -> Iterator[tuple[int, list[object]]]:
    """Lists of rows whose lengths add up to about `limit`, each after the number of its first."""
    may_be_refilled = not isinstance(rows, list | tuple | np.ndarray)  # A reader may use one list for every row.
    group: list[object] = []
    first = size = 0
    for row in rows:
        group.append(copy(row) if may_be_refilled and isinstance(row, _MUTABLE) else row)
        size += 8 + (len(row) if hasattr(row, "__len__") else 64)  # Even an empty row costs something.
        if size >= limit:
            yield first, group
            first, group, size = first + len(group), [], 0
    if group:
        yield first, group


def place_in_row(error: Exception, row: int, part: str = "") -> None:
    """Say where a bad value stood, for a call that takes rows of features, and so cannot skip any."""
    fix = "Fill or drop such rows." if fault_in(error).fix == FILL_OR_SKIP else fault_in(error).fix
    amend(error, fix=fix, place=f"row {row}, {part}" if part else f"row {row}", row=None)
