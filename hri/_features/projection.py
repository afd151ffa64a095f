"""`hri.project`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hri._features.column_rules import ColumnRules
from hri._features.examples import Examples, feature_blocks
from hri._features.sparse_rows import known_rows, sparse_rows, to_dense
from hri._util import checks
from hri._util.typing import ColumnName, Float64s
from hri.axes import Hashed


def project(
    rows: Examples,
    axis: Hashed | int,
    *,
    numbers: str | None = None,
    categorical: Sequence[ColumnName] | None = None,
    crosses: Sequence[Sequence[ColumnName]] | None = None,
) -> Float64s:
    """Turn each row's features into the weighted sum of their index vectors, unscaled.

    Row i of the result is the state of a one-way sketch of row i's features.

    Args:
        rows: An iterable of rows, each a list of keys, a list of `(key, weight)` pairs or a dict;
            there a text value is the category `combine(name, value)`, and a list is several, and `None` adds
            nothing. Or
            a pandas, Polars or Arrow table, whose text and categorical columns are categories. Or
            a dense or sparse matrix, whose column numbers are the keys.
        axis: A `Hashed`, or its length.
        numbers: Whether a row that is a list of numbers holds `"keys"` or `"weights"`.
        categorical: The columns or fields that are categories whatever their type, such as numeric identifiers.
        crosses: Groups of columns or fields, each of which is also one category: `[("origin", "hour")]` adds
            the key `combine("origin", value, "hour", value)`.

    Returns:
        A dense float64 array with a row for each row.

    Examples:
        >>> rows = project([["a", "a", "b"], {"a": 2, "b": 1}], 64)
        >>> rows.shape, bool((rows[0] == rows[1]).all())
        ((2, 64), True)
    """
    hashed = axis if isinstance(axis, Hashed) else Hashed(checks.power_of_two("length", axis))
    blocks = feature_blocks(rows, hashed._coder, numbers, ColumnRules.checked(categorical, crosses))
    pieces = sparse_rows(blocks, lambda codes: (hashed._positions(codes), None), hashed.length)
    fix = "Use a shorter axis, fewer rows at a time, or hri.sklearn.RandomIndexer, whose rows are sparse."
    return to_dense(pieces, hashed.length, np.float64, fix, known_rows(rows))
