"""`HashedTargetEncoder`. Pickles name this module."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import check_cv
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_array, check_is_fitted

from hri import _kernel
from hri._features.inputs import ColumnRules, TypedColumn, name_of, typed_columns
from hri._features.learn import checked_memory
from hri._features.means import Amounts, Means, category_codes, feature_codes
from hri._features.targets import (
    CLASSES,
    CONTINUOUS,
    MULTILABEL,
    Targets,
    TargetStream,
    WeightStream,
    are_numbers,
    warn_of_scores,
)
from hri._input.keys import XXH3, is_missing
from hri._input.tables import is_frame
from hri._input.tensors import as_numpy
from hri._util import checks
from hri._util.arrays import chunked
from hri._util.memory import check_fits
from hri._util.messages import brief, differ, incompatible, warn
from hri._util.transactions import one_call, when_complete
from hri._util.typing import Array, ColumnName, Float64s, Indices, Uint64s
from hri.axes import check_seed
from hri.sklearn._transformer import Transformer

__all__ = ["HashedTargetEncoder"]

_KIND_OF_TYPE = {"auto": None, "binary": CLASSES, "multiclass": CLASSES, CLASSES: CLASSES, CONTINUOUS: CONTINUOUS}
_VALUES_AT_ONCE = 2**17
_ROWS_JUDGED, _MOST_FRACTIONS = 1000, 100


def _folds(cv: Any, targets: Targets, seed: int | None) -> list[Indices]:
    """The rows of each fold. With a seed they are dealt out at random, and evenly for each class."""
    rows = np.arange(len(targets.column))
    y = _kernel.factorize([targets.codes])[1].astype(np.int16) if targets.kind == CLASSES else targets.values
    if not isinstance(cv, int | np.integer):
        splits = [(rows[train], rows[test]) for train, test in check_cv(cv).split(rows[:, None], y)]
        folds = [test for _, test in splits]
        is_by_all = len(splits) > 1 and all(len(np.union1d(*split)) == len(rows) for split in splits)
        if not is_by_all or not np.array_equal(np.sort(np.concatenate(folds)), rows):
            raise ValueError("cv must test each row once, by all the other folds. Use a splitter such as KFold.")
        return folds
    if len(rows) < cv:
        raise ValueError(f"fit_transform needs at least cv={cv} rows, got n_samples={len(rows)}. Use fewer folds.")
    if seed is None:
        return list(np.array_split(rows, cv))
    order = np.random.default_rng(seed).permutation(rows)
    if targets.kind == CLASSES:
        order = order[np.argsort(y[order], kind="stable")]
    return [np.sort(order[fold::cv]) for fold in range(cv)]


class _Table:
    """Some rows' columns, and which of them are encoded, crossed and passed through."""

    def __init__(self, encoder: HashedTargetEncoder, columns: list[TypedColumn]) -> None:
        self._columns, self.rows, self._seed = columns, len(columns[0].values), encoder.seed
        self.groups, self._passed = encoder._plan([column.name for column in columns])
        self._codes = {
            place: category_codes(columns[place]) for place in {place for group in self.groups for place in group}
        }

    def features(self, rows: Indices | slice) -> Iterator[Uint64s]:
        """The codes of each column and cross, in some rows."""
        codes = {place: each[rows] for place, each in self._codes.items()}
        return (
            feature_codes([codes[place] for place in group], XXH3.code((self._seed, *group))) for group in self.groups
        )

    def passed(self) -> Iterator[Array]:
        for column in (self._columns[place] for place in self._passed):
            if (numbers := column.values.numbers()) is None:
                values = [np.nan if is_missing(value) else value for value in column.values.items()]
                try:
                    numbers = np.array(values, np.float64)
                except (TypeError, ValueError):
                    cause = f"the column {column.name!r} is to pass through, and does not hold numbers."
                    raise ValueError(f"{cause} Name it in categorical, or drop it.") from None
            yield numbers


def _is_measured(column: TypedColumn) -> bool:
    """Whether its first rows have more distinct fractions than categories are likely to."""
    head = column.values.take(slice(0, _ROWS_JUDGED))
    numbers = head.take(np.flatnonzero(~head.missing())).numbers() if column.kind == "number" else None
    return numbers is not None and len(np.unique(numbers[np.modf(numbers)[0] != 0])) > _MOST_FRACTIONS


class HashedTargetEncoder(Transformer):
    """Turn each category into the mean of `y` over its rows, and their count, with no vocabulary.

    This is scikit-learn's `TargetEncoder` in a fixed amount of memory, for trees and other models that want a few dense
    columns. It can go on fitting, and fits add up with `+`. A missing value is a category of its own, and an unseen one
    gets the mean of all the rows. Categories share cells, so rare and unseen ones blur as `memory` fills.

    Train on the output of `fit_transform`, in which no row's means have seen its own target. That of `fit` and then
    `transform` has, and a model would trust it too much.

    The output has each column's and each cross's mean, or with three classes or more its share of each. Then come their
    counts, and then the columns that pass through.

    Args:
        memory: The size of the cells, however many categories there are.
        cv: The number of folds in `fit_transform`. Each is encoded by the others. Or a splitter, or a list of
            `(train, test)` pairs, whose tests share out the rows, as those of `GroupKFold` do.
        smooth: A mean is drawn towards that of all the rows, as if by so many more of them. `"auto"` is scikit-learn's
            rule, which goes by each category's own variance.
        crosses: Groups of columns, each of which is also one category, or 2 for every pair of `categorical`.
        counts: Also give the weight of each category's rows. In `fit_transform` that leaves out the row itself.
        categorical: The columns to encode, by name or position, or `"all"`.
        remainder: `"drop"` or `"passthrough"`, for the other columns.
        target_type: `"binary"`, `"multiclass"`, `"classes"` for either, or `"continuous"`. `"auto"` takes only
            fractions for continuous.
        shuffle: Deal the rows to the folds at random, and evenly for each class. Otherwise a fold is a run of rows.
        seed: For the hashes, and by default for the folds.
        random_state: For the folds alone, as in scikit-learn.

    Attributes:
        classes_: The classes in order, or `None` for a continuous target.
        target_mean_: The mean of `y`, or the share of each class that has a column.
        target_type_: `"binary"`, `"multiclass"` or `"continuous"`.

    Examples:
        >>> from hri.sklearn import HashedTargetEncoder
        >>> encoder = HashedTargetEncoder(smooth=0).fit([["tea"], ["tea"], ["tea"], ["jam"]], [1, 1, 0, 0])
        >>> encoder.transform([["tea"], ["rum"]]).round(2).tolist()
        [[0.67, 3.0], [0.5, 0.0]]
        >>> encoder.get_feature_names_out().tolist()
        ['x0', 'x0_count']
    """

    _KIND = "target-encoder"
    means_: Means
    columns_: Sequence[ColumnName]

    def __init__(
        self,
        memory: float | str = "16MB",
        *,
        cv: Any = 5,
        smooth: float | str = 10.0,
        crosses: Sequence[Sequence[ColumnName]] | int | None = None,
        counts: bool = True,
        categorical: Sequence[ColumnName] | str = "all",
        remainder: str = "drop",
        target_type: str = "auto",
        shuffle: bool = True,
        seed: int = 0,
        random_state: Any = None,
    ) -> None:
        self.memory = memory
        self.cv = cv
        self.smooth = smooth
        self.crosses = crosses
        self.counts = counts
        self.categorical = categorical
        self.remainder = remainder
        self.target_type = target_type
        self.shuffle = shuffle
        self.seed = seed
        self.random_state = random_state

    # Parameters and columns

    def _options(self) -> list[Any]:
        """Check the parameters, and give those on which the cells depend."""
        if not hasattr(self.cv, "split") and not isinstance(self.cv, Iterable):
            checks.integer("cv", self.cv, 2)
        checks.one_of("remainder", self.remainder, ("drop", "passthrough"))
        if self.smooth != "auto" and not (isinstance(self.smooth, Real) and 0 <= self.smooth < math.inf):
            raise ValueError(f"smooth must be a number from 0 up, or 'auto', got {self.smooth!r}.")
        rules = ColumnRules.checked(self.categorical, self.crosses)
        columns = [
            list(rules.categorical),
            list(map(list, rules.crosses)),
            rules.are_all_categories,
            rules.largest_cross,
        ]
        kind = checks.one_of("target_type", self.target_type, _KIND_OF_TYPE)
        return [checked_memory(self.memory), check_seed(self.seed), kind, self.smooth == "auto", *columns]

    def _plan(self, names: Sequence[ColumnName]) -> tuple[list[tuple[int, ...]], list[int]]:
        """By their places: the columns of each feature, and those that pass through."""
        rules, place_of = ColumnRules.checked(self.categorical, self.crosses), {name: n for n, name in enumerate(names)}
        encoded = {place_of[name] for name in rules.asked(place_of)}
        crosses = [tuple(place_of[name_of(name, place_of)] for name in cross) for cross in rules.crosses]
        groups: list[Any] = [*((place,) for place in sorted(encoded)), *crosses, *rules.every_cross(encoded)]
        if not groups:
            raise ValueError("there is nothing to encode. Name some columns in categorical, or pass 'all'.")
        return groups, [place for place in range(len(names)) if self.remainder != "drop" and place not in encoded]

    def _columns(self, X: Any, least_rows: int) -> tuple[list[TypedColumn], Sequence[ColumnName]]:
        """The columns, and their names, which are a range if they have none."""
        if not is_frame(X := as_numpy(X)):
            if not np.ma.isMaskedArray(X) or X.ndim != 2:
                dtype = object if isinstance(X, list | tuple) else None  # NumPy would make text of numbers beside text.
                X = check_array(X, dtype=dtype, ensure_all_finite=False, ensure_min_samples=least_rows, input_name="X")
            return typed_columns(X, None), range(X.shape[1])
        if X.shape[0] < least_rows or not X.shape[1]:
            raise ValueError(f"X has the shape {X.shape}. Pass at least one row and one column.")
        columns = typed_columns(X, None)
        return columns, [column.name for column in columns]

    def _new_columns(self, X: Any, least_rows: int) -> tuple[list[TypedColumn], Sequence[ColumnName]]:
        """As `_columns`, for a first fit. It warns of a table's measurements that are about to become categories."""
        columns, names = self._columns(X, least_rows)
        takes_all = isinstance(self.categorical, str) and not isinstance(names, range)
        if takes_all and (measured := [column.name for column in columns if _is_measured(column)]):
            others = [name for name in names if name not in measured]
            keeping = f"To keep them as numbers, pass categorical={others!r} and remainder='passthrough'."
            fix = keeping if others else "Give them to the model as they are, with no encoder."
            when_complete(
                warn, f"the fractions in {brief(measured)} are taken as categories, and lose their order. {fix}"
            )
        return columns, names

    def _fitted_columns(self, X: Any) -> list[TypedColumn]:
        """The columns under the names that they were fitted with, and in that order."""
        check_is_fitted(self)
        if self._options() != self.options_:
            raise NotFittedError(
                "the parameters have changed since fitting, so what was learned is void. Call fit again."
            )
        (columns, names), fitted, owner = self._columns(X, 0), self.columns_, type(self).__name__
        if not isinstance(names, range) and not isinstance(fitted, range):
            by_name = dict(zip(names, columns, strict=True))
            if lost := [name for name in fitted if name not in by_name]:
                raise ValueError(f"X lacks the columns {brief(lost)}. The feature names should match those of the fit.")
            return [by_name[name] for name in fitted]
        if len(names) != len(fitted):
            raise ValueError(f"X has {len(names)} features, but {owner} is expecting {len(fitted)} features as input.")
        if hasattr(self, "feature_names_in_"):
            warn(f"X does not have valid feature names, but {owner} was fitted with feature names")
        elif all(isinstance(name, str) for name in names):
            warn(f"X has feature names, but {owner} was fitted without feature names")
        return [column._replace(name=name) for name, column in zip(fitted, columns, strict=True)]

    # What was fitted

    def _become(self, means: Means, columns: Sequence[ColumnName]) -> None:
        classes = means.classes
        if self.target_type == "binary" and classes and len(classes) > 2:
            raise ValueError(f"y has {len(classes):,} classes, and the target_type is 'binary'. Pass 'multiclass'.")
        self.means_, self.columns_, self.options_, self.n_features_in_ = means, columns, self._options(), len(columns)
        self._forget("feature_names_in_")
        if all(isinstance(name, str) for name in columns):
            self.feature_names_in_ = np.array(columns, object)
        is_binary = classes is not None and len(classes) <= 2 and self.target_type != "multiclass"
        self.target_type_ = CONTINUOUS if classes is None else "binary" if is_binary else "multiclass"
        self.classes_ = None if classes is None else np.fromiter(classes, object, len(classes))
        if (
            self.classes_ is not None
            and len(set(map(type, self.classes_))) == 1
            and isinstance(self.classes_[0], int | float | str)
        ):
            self.classes_ = np.array(classes)
        self.target_mean_ = means.prior if self.target_type_ == "multiclass" else float(means.prior[-1])

    def _fitted_data(self) -> dict[str, Any]:
        if not hasattr(self, "means_"):
            return {}
        return {"means": self.means_.to_data(), "columns": self.columns_, "options": self.options_}

    def _take_fitted_data(self, data: dict[str, Any]) -> None:
        if data:
            self._become(Means.from_data(data["means"]), data["columns"])
            self.options_ = data["options"]

    def __getstate__(self) -> Any:
        state = super().__getstate__()
        return state | {"means_": self.means_.to_data()} if "means_" in state else state

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state | {"means_": Means.from_data(state["means_"])} if "means_" in state else state)

    @property
    def nbytes(self) -> int:
        """The size of the cells."""
        return self.means_.sums.cells.nbytes if hasattr(self, "means_") else 0

    def _comparable_params(self) -> dict[str, Any]:
        return super()._comparable_params() | {"random_state": None}

    def _add_fit(self, other: HashedTargetEncoder) -> None:
        fitted = [each for each in (self, other) if hasattr(each, "means_")]
        if any(each._options() != each.options_ for each in fitted):
            raise NotFittedError(
                "the parameters have changed since fitting, so what was learned is void. Call fit again."
            )
        if len(fitted) == 2:
            opening, kinds = "cannot add these transformers: they have", [each._kind for each in fitted]
            if list(self.columns_) != list(other.columns_):
                fix = "Fit both on the same columns, in the same order."
                raise incompatible(opening, differ("the columns", list(self.columns_), list(other.columns_), fix))
            if kinds[0] != kinds[1]:
                raise incompatible(
                    opening, differ("targets that are", kinds[0], kinds[1], "Fit both with one target_type.")
                )
            self._become(self.means_.plus(other.means_, checked_memory(self.memory)), self.columns_)
        elif hasattr(other, "means_"):
            self._become(other.means_.copy(), other.columns_)

    @property
    def _kind(self) -> str:
        return CONTINUOUS if self.means_.classes is None else CLASSES

    # Fitting

    def _targets(self, y: object, sample_weight: object, rows: int, kind: str | None) -> tuple[Targets, Float64s]:
        stream = TargetStream(y, kind or _KIND_OF_TYPE[self.target_type], type(self).__name__, rows)
        if (targets := stream.targets(rows)).kind == MULTILABEL:
            raise ValueError(
                "y has several labels to a row, and this encoder takes one target. Fit one for each label."
            )
        stream.check_ended()
        if sample_weight is None:
            return targets, np.ones(rows)
        weights = WeightStream(sample_weight, rows)
        taken = weights.weights(rows)
        weights.check_ended()
        return targets, taken

    def _empty_means(self, targets: Targets, weights: Float64s) -> Means:
        if not weights.any():
            raise ValueError("sample_weight is zero in every row. Give some rows a weight above that.")
        counted = targets if weights.all() else targets.take(np.flatnonzero(weights))
        return Means.for_targets(checked_memory(self.memory), counted, with_squares=self.smooth == "auto")

    def _note_classes(self, targets: Targets, before: int) -> None:
        if self.target_type == "auto" and are_numbers(targets):
            when_complete(warn_of_scores, before, len(self.means_.classes or ()))

    @staticmethod
    def _add(means: Means, table: _Table, amounts: Amounts, rows: Indices) -> None:
        for part in chunked(len(rows), _VALUES_AT_ONCE):
            own = rows[part][amounts.values[rows[part], 0] > 0]
            means.add(table.features(own), amounts.take(own))

    @one_call()
    def _fit(self, X: Any, y: object, sample_weight: object, is_partial: bool) -> HashedTargetEncoder:
        self._options()
        goes_on = is_partial and hasattr(self, "means_")
        columns, names = (
            (self._fitted_columns(X), self.columns_) if goes_on else self._new_columns(X, int(not is_partial))
        )
        table = _Table(self, columns)
        targets, weights = self._targets(y, sample_weight, table.rows, self._kind if goes_on else None)
        if is_partial and not weights.any():
            return self
        before = len(self.means_.classes or ()) if goes_on else 0
        if goes_on and self.means_.has_classes_of(targets):
            means = self.means_
        else:
            means = self._empty_means(targets, weights)
            means = self.means_.plus(means, checked_memory(self.memory)) if goes_on else means
        self._add(means, table, means.amounts(targets, weights), np.arange(table.rows))
        self._become(means, names)
        self._note_classes(targets, before)
        return self

    def fit(self, X: Any, y: object = None, sample_weight: object = None) -> HashedTargetEncoder:
        """Count each category, and sum its targets. To train a model on the same rows, use `fit_transform`.

        Args:
            X: A pandas, Polars or Arrow table, or a 2-D array.
            y: Each row's class or number.
            sample_weight: How many times each row counts.

        Returns:
            This encoder.

        Examples:
            >>> from hri.sklearn import HashedTargetEncoder
            >>> encoder = HashedTargetEncoder().fit([["tea"], ["tea"], ["jam"]], [2.5, 3.5, 6.0])
            >>> encoder.target_type_, float(encoder.target_mean_)
            ('continuous', 4.0)
        """
        return self._fit(X, y, sample_weight, is_partial=False)

    def partial_fit(self, X: Any, y: object = None, sample_weight: object = None) -> HashedTargetEncoder:
        """Go on fitting, with more rows. A new class adds a column to each mean, unless it is only the second.

        Returns:
            This encoder.

        Examples:
            >>> from hri.sklearn import HashedTargetEncoder
            >>> encoder = HashedTargetEncoder(smooth=0).partial_fit([["tea"], ["jam"]], [1, 0])
            >>> encoder.partial_fit([["tea"]], [0]).transform([["tea"]]).tolist()
            [[0.5, 2.0]]
        """
        return self._fit(X, y, sample_weight, is_partial=True)

    def _cross_fit(self, means: Means, table: _Table, amounts: Amounts, folds: list[Indices], out: Float64s) -> None:
        """Encode each fold by `means` and the other folds, and leave them all in `means`.

        No fold is ever subtracted, since what rounding left of its sums would give its targets away.
        """
        if len(folds) == 1:
            self._encode(means, table, folds[0], out)
            self._add(means, table, amounts, folds[0])
            return
        first, second, other = folds[: len(folds) // 2], folds[len(folds) // 2 :], means.copy()
        for fold in second:
            self._add(other, table, amounts, fold)
        self._cross_fit(other, table, amounts, first, out)
        del other
        for fold in first:
            self._add(means, table, amounts, fold)
        self._cross_fit(means, table, amounts, second, out)

    @one_call()
    def fit_transform(self, X: Any, y: object = None, sample_weight: object = None) -> Float64s:
        """Fit on all the rows, and encode each by the other folds alone, so that a model can be trained on the result.

        A row's count is its category's, less itself. With `sample_weight`, which may depend on the target, it comes
        from the other folds too, and is scaled up.

        Examples:
            >>> from hri.sklearn import HashedTargetEncoder
            >>> encoder = HashedTargetEncoder(cv=2, shuffle=False, smooth=0, counts=False)
            >>> encoder.fit_transform([["tea"], ["jam"], ["tea"], ["jam"]], [1.5, 7.0, 2.5, 9.0]).ravel().tolist()
            [2.5, 9.0, 1.5, 7.0]
        """
        self._options()
        columns, names = self._new_columns(X, 1)
        table = _Table(self, columns)
        targets, weights = self._targets(y, sample_weight, table.rows, None)
        means = self._empty_means(targets, weights)
        seed = self.seed if self.random_state is None else check_random_state(self.random_state).randint(2**31)
        folds, out = _folds(self.cv, targets, seed if self.shuffle else None), self._output(means, table)
        self._cross_fit(means, table, means.amounts(targets, weights), folds, out)
        counts = out[:, len(table.groups) * self._width(means) :][:, : len(table.groups) * bool(self.counts)]
        if (weights == 1).all():
            for rows in chunked(table.rows if self.counts else 0, max(1, _VALUES_AT_ONCE // len(means.totals))):
                for column, codes in enumerate(table.features(rows)):
                    counts[rows, column] = means.counts(codes) - 1
        else:
            counts *= len(folds) / (len(folds) - 1)
        self._become(means, names)
        self._note_classes(targets, 0)
        return out

    # Transforming

    def _width(self, means: Means) -> int:
        """The columns of one feature's means."""
        classes = len(means.classes or ())
        return classes if classes > 2 or self.target_type == "multiclass" else 1

    def _output(self, means: Means, table: _Table) -> Float64s:
        """Room for the result, with the columns that pass through in it."""
        passed = list(table.passed())
        width = len(table.groups) * (self._width(means) + bool(self.counts)) + len(passed)
        fix = "Pass fewer rows at a time, or fewer crosses; and target_type='continuous' if y is a score."
        check_fits(f"a result of {table.rows:,} × {width:,}", 8 * table.rows * width, fix)
        out = np.empty((table.rows, width))
        for column, values in enumerate(passed, width - len(passed)):
            out[:, column] = values
        return out

    def _encode(self, means: Means, table: _Table, rows: Indices | None, out: Float64s) -> None:
        width, features = self._width(means), len(table.groups)
        for part in chunked(
            table.rows if rows is None else len(rows), max(256, _VALUES_AT_ONCE // len(means.totals) // 4)
        ):
            own = part if rows is None else rows[part]
            block = np.empty((features * (width + bool(self.counts)), part.stop - part.start))
            for number, codes in enumerate(table.features(own)):
                shares, counts = means.read(codes, self.smooth)
                block[number * width : (number + 1) * width] = shares.T[-width:]
                if self.counts:
                    block[features * width + number] = counts
            out[own, : len(block)] = block.T

    def transform(self, X: Any) -> Float64s:
        """Encode new rows by all that were fitted. A table's columns go by name, and an array's by position.

        Returns:
            A float64 array with a row for each row, and the columns of `get_feature_names_out`.

        Examples:
            >>> from hri.sklearn import HashedTargetEncoder
            >>> encoder = HashedTargetEncoder(smooth=0).fit([["tea"], ["tea"], ["jam"]], [2.5, 3.5, 6.0])
            >>> encoder.transform([["tea"], ["rum"]]).tolist()
            [[3.0, 2.0], [4.0, 0.0]]
        """
        table = _Table(self, self._fitted_columns(X))
        out = self._output(self.means_, table)
        self._encode(self.means_, table, None, out)
        return out

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """The output's names, such as `origin`, `origin+hour` and `origin_count`, or `origin_late` for one class.

        Examples:
            >>> from hri.sklearn import HashedTargetEncoder
            >>> encoder = HashedTargetEncoder(counts=False, crosses=2).fit([["EWR", 8], ["JFK", 17]], [1, 0])
            >>> encoder.get_feature_names_out(["origin", "hour"]).tolist()
            ['origin', 'hour', 'origin+hour']
        """
        check_is_fitted(self)
        own = getattr(self, "feature_names_in_", None)
        given = [f"x{place}" for place in range(self.n_features_in_)] if own is None else list(own)
        if input_features is not None:
            if own is not None and list(input_features) != given:
                raise ValueError("input_features is not equal to feature_names_in_. Leave it out.")
            if len(input_features) != len(given):
                raise ValueError(f"input_features should have length equal to number of features ({len(given)}).")
            given = list(input_features)
        groups, passed = self._plan(self.columns_)
        features = ["+".join(given[place] for place in group) for group in groups]
        ends = [f"_{label}" for label in self.means_.classes or ()] if self.target_type_ == "multiclass" else [""]
        wanted = [feature + end for feature in features for end in ends]
        wanted += [f"{feature}_count" for feature in features if self.counts] + [given[place] for place in passed]
        names: dict[str, None] = {}
        for name in wanted:
            while name in names:
                name += "_"
            names[name] = None
        return np.array(list(names), object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.allow_nan = tags.target_tags.required = True
        # No other tag says that `fit_transform` is meant to differ from `fit` and then `transform`.
        tags.non_deterministic = True
        return tags
