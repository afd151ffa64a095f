"""Rows of coded, weighted features: the one form that every kind of input is turned into."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hri import _kernel
from hri._hashing.codes import Coder
from hri._kernel.dtypes import Float64s, Int32s, Int64s, Uint64s

UNIT_WEIGHT = np.ones(1)
BLOCK_FEATURES = 2**18


@dataclass(frozen=True)
class FeatureBlock:
    """Row r has the features `codes[ids[ends[r - 1] : ends[r]]]`, with weights, or a lone one for all."""

    codes: Uint64s
    ids: Int32s
    weights: Float64s
    ends: Int64s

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
    may_be_refilled = isinstance(rows, Iterator)  # A generator may use one list or dict for every row.
    group: list[object] = []
    first = size = 0
    for row in rows:
        group.append(row.copy() if may_be_refilled and (type(row) is list or type(row) is dict) else row)
        size += 8 + (len(row) if hasattr(row, "__len__") else 64)  # Even an empty row costs something.
        if size >= limit:
            yield first, group
            first, group, size = first + len(group), [], 0
    if group:
        yield first, group
