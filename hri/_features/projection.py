"""`hri.project`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hri._features.examples import Examples, feature_blocks
from hri._features.sparse_rows import known_rows, sparse_rows, to_dense
from hri._hashing.axis import HashedAxis
from hri._kernel.dtypes import Float64s
from hri._util import checks
from hri._util.facade import Facade, core_of

if TYPE_CHECKING:
    from hri.axes import Hashed


def _hashed_axis(axis: Hashed | int) -> HashedAxis:
    if isinstance(axis, Facade) and isinstance(core := core_of(axis), HashedAxis):
        return core
    return HashedAxis(checks.power_of_two("length", axis))


def project(rows: Examples, axis: Hashed | int, *, numbers: str | None = None) -> Float64s:
    """Turn each row's features into the weighted sum of their index vectors, unscaled.

    Row i of the result is the state of a one-way sketch of row i's features.

    Args:
        rows: An iterable of rows, each a list of keys, a list of `(key, weight)` pairs or a dict;
            there a text value is the category `combine(name, value)`, and `None` adds nothing. Or
            a pandas, Polars or Arrow table, whose text and categorical columns are categories. Or
            a dense or sparse matrix, whose column numbers are the keys.
        axis: A `Hashed`, or its length.
        numbers: Whether a row that is a list of numbers holds `"keys"` or `"weights"`.

    Returns:
        A dense float64 array with a row for each row.

    Examples:
        >>> rows = project([["a", "a", "b"], {"a": 2, "b": 1}], 64)
        >>> rows.shape, bool((rows[0] == rows[1]).all())
        ((2, 64), True)
    """
    hashed = _hashed_axis(axis)
    pieces = sparse_rows(feature_blocks(rows, hashed.coder, numbers), hashed, signed=True, binary=False)
    fix = "Use a shorter axis, fewer rows at a time, or hri.sklearn.RandomIndexer, whose rows are sparse."
    return to_dense(pieces, hashed.length, np.float64, fix, known_rows(rows))
