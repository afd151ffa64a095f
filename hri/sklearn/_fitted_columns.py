"""What `RandomIndexer.fit` remembers of its input's columns, and holding later input to that."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hri._features.column_rules import ColumnKind, ColumnRules, is_category, kind_of_values
from hri._features.table_features import TypedColumn, name_of, typed_columns
from hri._input.keys import is_missing
from hri._input.tables import column_names, is_frame
from hri._util.messages import brief, warn
from hri._util.typing import ColumnName

_LIKE_AN_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|uid|zip|zipcode|postcode|sku))$|[a-z]I[dD]$")
_LARGE = 10_000


def _kind_of(column: TypedColumn) -> ColumnKind:
    if column.values.missing().all():  # A reader had to guess this one's type.
        return "mixed"
    return kind_of_values(column.values.items()) if column.kind == "mixed" else column.kind


def _of_dicts(rows: Sequence[Any]) -> dict[ColumnName, ColumnKind]:
    """Only the fields that are always categories. Those with numbers may be a whole vocabulary."""
    dicts = [row for row in rows if isinstance(row, Mapping)]
    names = dict.fromkeys(name for row in dicts for name, value in row.items() if is_category(value))
    for row in dicts if names else ():
        for name, value in row.items():
            if name in names and not is_category(value) and not is_missing(value):
                del names[name]
    return dict.fromkeys(names, "category")


def _looks_like_identifiers(column: TypedColumn) -> bool:
    numbers = column.values.numbers()
    if numbers is None or numbers.dtype.kind not in "iu" or not len(numbers) or numbers.max() <= 1:
        return False
    is_large = len(numbers) >= 20 and np.median(numbers) >= _LARGE and np.mean(numbers % 10 == 0) < 0.5
    return bool(is_large or _LIKE_AN_IDENTIFIER.search(str(column.name)))


def kinds_of(rows: Any, rules: ColumnRules) -> dict[ColumnName, ColumnKind]:
    """The kinds of the columns that `rules` does not know yet. It warns of new ones that look like identifiers."""
    if isinstance(rows, list | tuple):
        return _of_dicts(rows)
    if not is_frame(rows) and not (isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.dtype.kind in "OUST"):
        return {}
    columns = typed_columns(rows, rules.names)
    asked = {name_of(name, [column.name for column in columns]) for name in rules.categorical}
    new = [column for column in columns if column.name not in rules.kinds and column.name not in asked]
    kinds: dict[ColumnName, ColumnKind] = {column.name: kind for column in new if (kind := _kind_of(column)) != "mixed"}
    if doubtful := [each.name for each in new if kinds.get(each.name) == "number" and _looks_like_identifiers(each)]:
        warn(
            f"the integers in {brief(doubtful)} look like identifiers, but are taken as weights, which will swamp the "
            f"other features. Pass categorical={brief(doubtful)}, or convert them to floats if they are amounts."
        )
    return kinds


def names_by_position(indexer: Any, X: Any, has_columns: bool) -> Sequence[ColumnName] | None:
    """The fitted columns' names, if `X` must take them for want of its own."""
    fitted = getattr(indexer, "columns_", getattr(indexer, "feature_names_in_", None))
    was_array, owner = isinstance(fitted, range), type(indexer).__name__
    if not has_columns:
        return None if fitted is None or was_array else list(fitted)
    own = column_names(X) if is_frame(X) else None
    is_as_wide = X.shape[-1] == getattr(indexer, "n_features_in_", X.shape[-1])
    if not is_as_wide and (isinstance(X, np.ndarray) or (own is not None and was_array)):
        raise ValueError(
            f"X has {X.shape[-1]} features, but {owner} is expecting {indexer.n_features_in_} features as "
            "input. Fit it again, or pass a sparse matrix, which may have any width."
        )
    if fitted is None or (was_array and own is None):
        return None
    if was_array or (own is None and is_as_wide):
        if own is not None and all(isinstance(name, str) for name in own):
            warn(f"X has feature names, but {owner} was fitted without feature names")
        elif hasattr(indexer, "feature_names_in_"):
            warn(f"X does not have valid feature names, but {owner} was fitted with feature names")
        return list(fitted)
    if lost := [name for name in getattr(indexer, "feature_names_in_", ()) if name not in (own or ())]:
        warn(f"X lacks the columns {brief(lost)}, which fit was given. Features are known by name.")
    return None
