"""Every kind of input to `project` and the indexer, as blocks of features: lists, dicts, matrices and tables."""

from __future__ import annotations

import datetime
import math
import re
import sys
from collections import abc
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import reduce
from itertools import accumulate, chain, combinations, product
from numbers import Number
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypeVar
from uuid import UUID

import numpy as np

from hri._features.blocks import BLOCK_FEATURES, FeatureBlock
from hri._input import frames, tables
from hri._input.batches import as_column
from hri._input.columns import ArrayColumn, Column, CombinedColumn, ListColumn, RepeatedColumn
from hri._input.keys import FILL_OR_SKIP, XXH3, Coder, is_missing
from hri._input.rows import check_weights
from hri._input.tensors import as_numpy
from hri._kernel.common import FLAT
from hri._util import checks
from hri._util.arrays import chunked
from hri._util.messages import BAD_VALUE, Fault, amend, brief, fault_in, warn
from hri._util.typing import Array, ColumnName, Float64s, Frame, Indices, Int64s, Uint64s
from hri.combined import Combined

if TYPE_CHECKING:
    from scipy.sparse import sparray

Examples: TypeAlias = "Iterable[Iterable[object]] | Frame | sparray"
# In a column that is "mixed", each value speaks for itself, so that a row does not depend on its batch.
ColumnKind: TypeAlias = Literal["category", "number", "mixed"]
_Result = TypeVar("_Result")

_CATEGORY_TYPES = str | bytes | datetime.date | np.datetime64 | Combined  # A value of these types is no weight.
_TAKEN_AS_TEXT = float | np.floating | Decimal | UUID | datetime.datetime | datetime.time | np.datetime64
_MUTABLE = (abc.MutableSequence, abc.MutableMapping, abc.MutableSet, np.ndarray)
_LIKE_AN_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|uid|zip|zipcode|postcode|sku))$|[a-z]I[dD]$")
_LARGE = 10_000
_MOST_CROSSES = 10_000


def feature_blocks(rows: Examples, coder: Coder, numbers: str | None, rules: ColumnRules) -> Iterator[FeatureBlock]:
    """The features of any rows, a block at a time. Nothing is checked or read until the first is asked for."""
    checks.one_of("numbers", numbers, (None, "keys", "weights"))
    has_categories = rules.asks_for_categories or (rules.names is not None and "category" in rules.kinds.values())
    if _is_sparse(rows) and has_categories:
        raise ValueError(
            "a sparse matrix holds only weights, and some columns are categories. Pass a table or an array."
        )
    is_array_of_columns = isinstance(rows, np.ndarray) and rows.ndim == 2 and numbers != "keys"
    if _is_sparse(rows) or (is_matrix(rows) and numbers != "keys" and not (has_categories and is_array_of_columns)):
        yield from _from_matrix(rows, coder, rules.names)
    elif tables.is_frame(rows) or (isinstance(rows, np.ndarray) and is_array_of_columns):
        yield from _from_table(rows, coder, rules)
    elif isinstance(rows, str | bytes | Mapping) or not isinstance(rows, Iterable):
        fix = "For one text, use [hri.tokenize(text)]." if isinstance(rows, str) else "For one, use [row]."
        raise TypeError(f"rows must be a list of rows, a table or a matrix, got {brief(rows)}. {fix}")
    else:
        for first, group in grouped(as_column(rows).items() if frames.library(rows) else rows):
            yield FeatureBlock.of_tokens(group, coder) or _from_rows(first, group, coder, numbers, rules)


def place_in_row(error: Exception, row: int, part: str = "") -> None:
    """Say where a bad value stood, for a call that takes rows of features, and so cannot skip any."""
    fix = "Fill or drop such rows." if fault_in(error).fix == FILL_OR_SKIP else fault_in(error).fix
    amend(error, fix=fix, place=f"row {row}, {part}" if part else f"row {row}", row=None)


def place_feature(error: Exception, first: int, ends: Indices, names: Sequence[object] | None = None) -> None:
    """The same for an error that counts the features of some rows, end to end. `first` is the first row's number."""
    feature = fault_in(error).row or 0
    row = first + int(np.searchsorted(ends, feature, side="right"))
    place_in_row(error, row, "" if names is None else f"feature {brief(names[feature])}")


# Which values are categories and which are numbers


@dataclass(frozen=True)
class ColumnRules:
    """Which columns or fields are categories.

    `categorical` and `crosses` are the user's, and `kinds` and `names` are what a fit has found. With `names`, the
    input's columns are known by position, and take those names.
    """

    categorical: Sequence[ColumnName] = ()
    crosses: Sequence[Sequence[ColumnName]] = ()
    kinds: Mapping[ColumnName, ColumnKind] = field(default_factory=dict)
    names: Sequence[ColumnName] | None = None
    are_all_categories: bool = False
    largest_cross: int = 0  # Every group of up to so many categories is crossed.

    @classmethod
    def checked(cls, categorical: object, crosses: object) -> ColumnRules:
        are_all = isinstance(categorical, str) and categorical == "all"
        names = () if are_all else _names("categorical", categorical, "a list such as ['a', 'b'], or 'all'")
        if isinstance(crosses, int | np.integer):
            return cls(names, are_all_categories=are_all, largest_cross=checks.integer("crosses", crosses, 2))
        listed = _listed("crosses", crosses, "a list such as [('a', 'b')], or 2")
        groups = [_names("each cross", cross, "a list such as ['a', 'b']") for cross in listed]
        if short := [group for group in groups if len(set(group)) < max(2, len(group))]:
            raise ValueError(f"a cross needs two or more different columns, got {brief(short[0])}.")
        return cls(names, list(dict.fromkeys(groups)), are_all_categories=are_all)

    @property
    def asks_for_categories(self) -> bool:
        return bool(self.categorical or self.crosses or self.are_all_categories or self.largest_cross)

    def asked(self, names: Collection[ColumnName]) -> set[ColumnName]:
        """Those of a table's columns that the user has called categories."""
        return set(names) if self.are_all_categories else {name_of(name, names) for name in self.categorical}

    def every_cross(self, categories: Collection[ColumnName]) -> list[tuple[ColumnName, ...]]:
        """What `crosses=2` stands for. Names are sorted, so that the order of columns or fields changes no key."""
        sizes = range(2, min(self.largest_cross, len(categories)) + 1)
        if any(count > _MOST_CROSSES for count in accumulate(math.comb(len(categories), size) for size in sizes)):
            raise ValueError(
                f"crosses={self.largest_cross} of {len(categories):,} categories would make over {_MOST_CROSSES:,}. "
                "List the crosses that matter."
            )
        names = (
            sorted(categories, key=lambda name: (0, name) if isinstance(name, int) else (1, str(name))) if sizes else []
        )
        return [cross for size in sizes for cross in combinations(names, size)]


def _listed(name: str, value: object, example: str) -> list[object]:
    if value is None:
        return []
    if isinstance(value, str | bytes) or not isinstance(value, Iterable) or iter(value) is value:
        raise TypeError(f"{name} must be {example}, got {brief(value)}.")
    return list(value)


def _names(name: str, value: object, example: str) -> tuple[ColumnName, ...]:
    names = _listed(name, value, example)
    if strays := [each for each in names if isinstance(each, bool | np.bool_) or not isinstance(each, Hashable)]:
        raise TypeError(f"{name} must hold the names or the numbers of columns, got {brief(strays[0])}.")
    return tuple(names)


def is_several(value: object) -> bool:
    """Whether a cell holds a list of categories."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | set | frozenset) and not isinstance(value, Combined)


def is_category(value: object) -> bool:
    if type(value) is float or type(value) is int:
        return False
    return isinstance(value, _CATEGORY_TYPES) or _is_range(value) or is_several(value)


def _is_range(value: object) -> bool:
    return type(value).__name__ in ("Interval", "Period") and frames.library(value) == "pandas"


def category_key(value: object, is_asked_for: bool) -> object:
    """The key of a category. A value that is no key, such as a fraction or a bin of `pd.cut`, counts as its text.

    A time of day does so only if that `is_asked_for`, since nearly every row would have its own.
    """
    if type(value) is str or type(value) is int:
        return value
    try:
        XXH3.code(value)
    except BAD_VALUE:
        if isinstance(value, float | np.floating) and float(value).is_integer():  # It may have lost digits.
            raise
        if not is_asked_for and isinstance(value, datetime.datetime | np.datetime64):
            raise
        if not isinstance(value, _TAKEN_AS_TEXT) and not _is_range(value):
            raise
        if isinstance(value, np.floating):  # A float32 must read the same once its table has become Python's floats.
            return str(float(value))
        return str(value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value)
    return value


def categories_in(cell: Any, is_asked_for: bool) -> list[object]:
    values = (sorted(cell, key=repr) if isinstance(cell, set | frozenset) else cell) if is_several(cell) else [cell]
    return [category_key(value, is_asked_for) for value in values if not is_missing(value)]


def as_number(value: object) -> object:
    """The value of a column that held numbers when it was fitted."""
    if not is_category(value):
        return value
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        cause = f"{brief(value)} is not a number, and this column held numbers when it was fitted."
        raise ValueError(Fault(cause, "Mend it, or fit again with the column in categorical.")) from None


def _of_arrow(kind: Any) -> ColumnKind:
    types = sys.modules["pyarrow"].types
    if types.is_run_end_encoded(kind):
        return _of_arrow(kind.value_type)
    tests = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_duration)
    if any(test(kind) for test in tests):
        return "number"
    is_opaque = hasattr(kind, "storage_type") or types.is_nested(kind) or types.is_null(kind)
    return "mixed" if is_opaque and not types.is_dictionary(kind) else "category"


def kind_of_type(kind: Any) -> ColumnKind:
    """The kind of a column, from its type in NumPy, pandas, Polars or Arrow."""
    library = frames.library(kind)
    if library == "pyarrow" or hasattr(kind, "pyarrow_dtype"):
        return _of_arrow(getattr(kind, "pyarrow_dtype", kind))
    if library == "polars":
        polars = sys.modules["polars"]
        if kind.is_numeric() or kind in (polars.Boolean, polars.Duration):
            return "number"
        return "mixed" if kind.is_nested() or kind in (polars.Object, polars.Null) else "category"
    if library == "pandas" and isinstance(kind, sys.modules["pandas"].SparseDtype):
        return kind_of_type(kind.subtype)
    if kind.kind in "biufcm":
        return "number"
    return "mixed" if isinstance(kind, np.dtype) and kind.kind == "O" else "category"


# Lists and dicts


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


def _features(row: object, number: int, numbers: str | None, names: Sequence[ColumnName] | None) -> list[object]:
    """A row as keys and `(key, value)` pairs."""
    if isinstance(row, Mapping):
        return list(row.items())
    if frames.library(row) == "pandas" and hasattr(row, "items"):
        return list(row.items())
    if isinstance(row, str | bytes):
        raise TypeError(f"row {number}: a bare string is not a list of tokens. Split it, as hri.tokenize does.")
    if not isinstance(row := as_numpy(row), Iterable) or isinstance(row, Combined):
        raise TypeError(f"row {number} is {brief(row)}, not a list of features or a dict. Put it in a list.")
    features = list(row)
    if features and numbers != "keys" and all(isinstance(item, Number | np.bool_) for item in features):
        if isinstance(row, set | frozenset):
            raise ValueError(f"row {number} is a set of numbers, which has no order for weights. Pass numbers='keys'.")
        if numbers is None:
            raise ValueError(
                f"row {number} is a list of numbers. Say what they are: numbers='keys' or numbers='weights'."
            )
        return list(zip(names, features, strict=True) if names and len(names) == len(features) else enumerate(features))
    return features


def _entries(feature: object, kinds: Mapping[ColumnName, ColumnKind]) -> list[tuple[object, object]]:
    """The keys and weights of one key, or of one pair of a name and a value."""
    if not isinstance(feature, tuple) or isinstance(feature, Combined):
        return [(feature, 1)]
    if len(feature) != 2:
        raise ValueError(Fault("it is no (key, weight) pair.", "Use hri.combine."))
    name, value = feature
    kind = kinds.get(name) if kinds and (type(name) is str or isinstance(name, Hashable)) else None
    if value is None:
        return []
    if type(value) is str and kind != "number":
        return [(feature, 1)]
    if kind == "number":
        return [(name, as_number(value))]
    if kind == "category" or is_category(value):
        return [((name, key), 1) for key in categories_in(value, is_asked_for=kind == "category")]
    return [(name, value)]


def _crossed(features: list[object], cross: Sequence[ColumnName]) -> list[tuple[object, object]]:
    pairs = [pair for pair in features if type(pair) is tuple and len(pair) == 2]
    choices = [
        [(name, key) for each, cell in pairs if each == name for key in categories_in(cell, True)] for name in cross
    ]
    return [(tuple(chain.from_iterable(choice)), 1) for choice in product(*choices)]


def _from_rows(first: int, rows: list[object], coder: Coder, numbers: str | None, rules: ColumnRules) -> FeatureBlock:
    kinds: dict[ColumnName, ColumnKind] = {**rules.kinds, **dict.fromkeys(rules.categorical, "category")}
    entries: list[tuple[object, object]] = []
    ends = []
    for number, row in enumerate(rows, first):
        feature: object = None
        features = _features(row, number, numbers, rules.names)
        crosses = rules.crosses
        if rules.are_all_categories or rules.largest_cross:
            fields = [pair for pair in features if type(pair) is tuple and len(pair) == 2]
            if rules.are_all_categories:
                kinds = {name: "category" for name, _ in fields}
            categories = {
                name for name, cell in fields if kinds.get(name, is_category(cell) and "category") == "category"
            }
            crosses = crosses or rules.every_cross(categories)
        try:
            for feature in features:
                entries += _entries(feature, kinds)
            for feature in crosses:
                entries += _crossed(features, feature)
        except BAD_VALUE as error:
            place_in_row(error, number, f"feature {brief(feature)}")
            raise
        ends.append(len(entries))
    keys, weights = [key for key, _ in entries], [weight for _, weight in entries]
    row_ends = np.array(ends, np.int64)
    try:
        codes = ListColumn(keys).codes(coder)[:]
        return FeatureBlock.of_codes(codes, check_weights(ListColumn(weights), integral=False), row_ends)
    except BAD_VALUE as error:
        place_feature(error, first, row_ends, keys)
        raise


# Matrices


def _is_sparse(rows: object) -> bool:
    return hasattr(type(rows), "tocsr")


def is_matrix(rows: object) -> bool:
    return _is_sparse(rows) or (isinstance(rows, np.ndarray) and rows.dtype.kind in "biufc")


def _from_entries(first: int, columns: Indices, values: Array, ends: Indices) -> FeatureBlock:
    row_ends = ends.astype(np.int64)
    try:
        weights = check_weights(ArrayColumn(values), integral=False)
    except BAD_VALUE as error:
        place_feature(error, first, row_ends, columns.tolist())
        raise
    return FeatureBlock.of_codes(columns.astype(np.uint64), weights, row_ends)


def _from_sparse(matrix: sparray) -> Iterator[FeatureBlock]:
    matrix = matrix.tocsr()
    if matrix.dtype == bool and not matrix.has_canonical_format:  # True plus True is True.
        matrix = matrix.copy()
        matrix.sum_duplicates()
    for rows in chunked(matrix.shape[0], max(1, BLOCK_FEATURES * matrix.shape[0] // max(1, matrix.nnz))):
        bounds = matrix.indptr[rows.start : rows.stop + 1]
        stored = slice(bounds[0], bounds[-1])
        yield _from_entries(rows.start, matrix.indices[stored], matrix.data[stored], bounds[1:] - bounds[0])


def _from_dense(matrix: Array) -> Iterator[FeatureBlock]:
    for rows in chunked(len(matrix), max(1, BLOCK_FEATURES // max(1, matrix.shape[1]))):
        part = matrix[rows] if isinstance(matrix, np.ma.MaskedArray) else np.asarray(matrix[rows])
        stored = (np.asarray(part) != 0) | getattr(part, "mask", False)  # A masked entry stays, to be refused.
        yield _from_entries(rows.start, np.nonzero(stored)[1], part[stored], np.cumsum(stored.sum(axis=1)))


def _from_matrix(matrix: Array | sparray, coder: Coder, names: Sequence[ColumnName] | None) -> Iterator[FeatureBlock]:
    """A matrix's keys are its columns' numbers, unless they have `names`."""
    if matrix.ndim != 2:
        raise ValueError(f"a matrix needs two dimensions, got {matrix.shape}. For one row, use reshape(1, -1).")
    blocks = _from_sparse(matrix) if _is_sparse(matrix) else _from_dense(matrix)
    if names is None:
        return blocks
    codes = ListColumn(names).codes(coder)[:]
    return (replace(block, codes=codes[block.codes]) for block in blocks)


# Tables, a column at a time


class TypedColumn(NamedTuple):
    name: ColumnName
    values: Column
    kind: ColumnKind  # This is what its type says.


class _Categories(NamedTuple):
    """The keys of a column's categories, and the row of each, in order."""

    rows: Int64s
    keys: Column


class _Entries(NamedTuple):
    rows: Int64s
    codes: Uint64s
    weights: Float64s


def typed_columns(table: Frame | Array, names: Sequence[ColumnName] | None) -> list[TypedColumn]:
    """A table's columns. With `names`, they take those in place of their own."""
    if isinstance(table, np.ndarray):
        array = table if isinstance(table, np.ma.MaskedArray) else np.asarray(table)
        kind = kind_of_type(array.dtype)
        own = [TypedColumn(number, ArrayColumn(column), kind) for number, column in enumerate(array.T)]
    else:
        kinds = map(kind_of_type, tables.column_types(table))
        own = list(map(TypedColumn, tables.column_names(table), tables.every_column(table), kinds))
    return own if names is None else [column._replace(name=name) for name, column in zip(names, own, strict=True)]


def name_of(asked: ColumnName, names: Collection[ColumnName]) -> ColumnName:
    """The column that the user means. A name wins over a position."""
    if asked in names:
        return asked
    if isinstance(asked, int | np.integer) and 0 <= asked < len(names):
        return list(names)[int(asked)]
    raise ValueError(f"categorical or crosses names {asked!r}, and the columns are {', '.join(map(repr, names))}.")


def _converted(convert: Callable[[object], _Result], values: Column, rows: Int64s) -> list[_Result]:
    """Each value, converted. `rows` has their rows, for an error to name."""
    results = []
    for row, value in zip(rows.tolist(), values.items(), strict=True):
        try:
            results.append(convert(value))
        except BAD_VALUE as error:
            amend(error, row=row)
            raise
    return results


def _categories(values: Column, rows: Int64s, coder: Coder, is_asked_for: bool) -> _Categories:
    """The categories in some rows of a column, none of which is missing."""
    chosen = values if len(rows) == len(values) else values.take(rows)
    if _are_all_keys(chosen, coder):
        return _Categories(rows, chosen)
    lists = _converted(lambda cell: categories_in(cell, is_asked_for), chosen, rows)
    return _Categories(np.repeat(rows, list(map(len, lists))), ListColumn([key for keys in lists for key in keys]))


def _are_all_keys(values: Column, coder: Coder) -> bool:
    """Whether each value is one key. A tuple would pass for one, and in a cell it is several categories."""
    try:
        return values.codes(coder).nesting == FLAT or not any(map(is_several, values.items()))
    except BAD_VALUE:
        return False


def _entries_of(names: Sequence[ColumnName], parts: Sequence[_Categories], coder: Coder) -> _Entries:
    """Entries whose keys combine each name with its value. The parts have the same rows."""
    rows = parts[0].rows
    pairs = ((RepeatedColumn(name, len(rows)), part.keys) for name, part in zip(names, parts, strict=True))
    return _Entries(rows, CombinedColumn(list(chain.from_iterable(pairs))).codes(coder)[:], np.ones(len(rows)))


def _paired(parts: list[_Categories], other: _Categories) -> list[_Categories]:
    """Every choice so far beside every category that `other` has in the same row."""
    rows = parts[0].rows
    if np.array_equal(rows, other.rows) and np.diff(rows).all():
        return [*parts, other]
    starts, stops = other.rows.searchsorted(rows), other.rows.searchsorted(rows, side="right")
    left = np.repeat(np.arange(len(rows)), stops - starts)
    right = np.arange(len(left)) + (stops - np.cumsum(stops - starts))[left]
    return [
        *(_Categories(rows[left], part.keys.take(left)) for part in parts),
        _Categories(rows[left], other.keys.take(right)),
    ]


def _numbers(name: ColumnName, values: Column, rows: Int64s, coder: Coder, reads_text: bool) -> _Entries:
    chosen = values if len(rows) == len(values) else values.take(rows)
    if reads_text:
        chosen = ListColumn(_converted(as_number, chosen, rows))
    try:
        weights = check_weights(chosen, integral=False)
    except BAD_VALUE as error:
        amend(error, row=int(rows[fault_in(error).row or 0]))
        raise
    return _Entries(rows, RepeatedColumn(name, len(rows)).codes(coder)[:], weights)


def _present(values: Column) -> Int64s:
    return np.flatnonzero(~values.missing()).astype(np.int64)


def _of_column(
    column: TypedColumn, kind: ColumnKind | None, coder: Coder, is_asked_for: bool
) -> tuple[_Categories | None, _Entries | None]:
    """A column's categories and its numbers. `kind` overrules its own. Only numbers may have no missing value."""
    name, values = column.name, column.values
    if column.kind == "number" and kind != "category":
        return None, _numbers(name, values, np.arange(len(values), dtype=np.int64), coder, reads_text=False)
    rows = _present(values)
    if kind == "number":
        return None, _numbers(name, values, rows, coder, reads_text=True)
    if "category" in (kind, column.kind):
        return _categories(values, rows, coder, is_asked_for), None
    are_categories = np.fromiter(map(is_category, values.items()), bool, len(values))[rows]
    categories = _categories(values, rows[are_categories], coder, is_asked_for) if are_categories.any() else None
    return categories, _numbers(name, values, rows[~are_categories], coder, reads_text=False)


def _in_rows(entries: list[_Entries], count: int) -> FeatureBlock:
    """The entries as a block. Within a row, features keep the order of their columns."""
    if all(np.array_equal(each.rows, np.arange(count)) for each in entries) and entries:
        codes = np.column_stack([each.codes for each in entries]).ravel()
        weights = np.column_stack([each.weights for each in entries]).ravel()
        return FeatureBlock.of_codes(codes, weights, np.arange(1, count + 1, dtype=np.int64) * len(entries))
    rows = np.concatenate([np.zeros(0, np.int64), *(each.rows for each in entries)])
    order = np.argsort(rows, kind="stable")
    codes = np.concatenate([np.zeros(0, np.uint64), *(each.codes for each in entries)])[order]
    weights = np.concatenate([np.zeros(0), *(each.weights for each in entries)])[order]
    return FeatureBlock.of_codes(codes, weights, np.cumsum(np.bincount(rows, minlength=count), dtype=np.int64))


def _from_table(table: Frame | Array, coder: Coder, rules: ColumnRules) -> Iterator[FeatureBlock]:
    columns = {column.name: column for column in typed_columns(table, rules.names)}
    asked, crosses = rules.asked(columns), [[name_of(name, columns) for name in cross] for cross in rules.crosses]
    in_a_cross = set(chain.from_iterable(crosses))
    kinds: dict[ColumnName, ColumnKind] = {**rules.kinds, **dict.fromkeys(asked, "category")}
    may_cross = [name for name, column in columns.items() if kinds.get(name, column.kind) != "number"]
    most_features = len(columns) + len(crosses) + len(rules.every_cross(may_cross))
    for rows in chunked(table.shape[0], max(1, BLOCK_FEATURES // max(1, most_features))):
        entries, crossed = [], {}
        for name, entire in columns.items():
            column = entire._replace(values=entire.values.take(rows))
            try:
                categories, numbers = _of_column(column, kinds.get(name), coder, name in asked)
                entries += [] if categories is None else [_entries_of([name], [categories], coder)]
                entries += [] if numbers is None else [numbers]
                if name in in_a_cross:
                    crossed[name] = _categories(column.values, _present(column.values), coder, is_asked_for=True)
                elif rules.largest_cross and categories is not None:
                    crossed[name] = categories
            except BAD_VALUE as error:
                place_in_row(error, rows.start + (fault_in(error).row or 0), f"column {name!r}")
                raise
        for first, *others in crosses or rules.every_cross(crossed):
            parts = reduce(_paired, (crossed[name] for name in others), [crossed[first]])
            entries.append(_entries_of([first, *others], parts, coder))
        yield _in_rows([each for each in entries if len(each.rows)], rows.stop - rows.start)


# The kinds that a fit finds


def _kind_of(column: TypedColumn) -> ColumnKind:
    if column.values.missing().all():  # A reader had to guess this one's type.
        return "mixed"
    if column.kind != "mixed":
        return column.kind
    found = {is_category(value) for value in column.values.items() if not is_missing(value)}
    return "mixed" if len(found) != 1 else "category" if found.pop() else "number"


def _of_dicts(rows: Sequence[Any]) -> dict[ColumnName, ColumnKind]:
    """The fields that are always categories. Those with numbers are left out, as they may be a vocabulary."""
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
    if not tables.is_frame(rows) and not (
        isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.dtype.kind in "OUST"
    ):
        return {}
    columns = typed_columns(rows, rules.names)
    asked = rules.asked(dict.fromkeys(column.name for column in columns))
    new = [column for column in columns if column.name not in rules.kinds and column.name not in asked]
    kinds: dict[ColumnName, ColumnKind] = {column.name: kind for column in new if (kind := _kind_of(column)) != "mixed"}
    if suspects := [each.name for each in new if kinds.get(each.name) == "number" and _looks_like_identifiers(each)]:
        categorical = [*rules.categorical, *suspects]  # This is to be pasted, so it is complete, however long.
        warn(
            f"the integers in {brief(suspects)} look like identifiers, but are taken as weights, which will swamp the "
            f"other features. Pass categorical={categorical!r}, or convert them to floats if they are amounts."
        )
    return kinds
