"""Transformers for scikit-learn. They need the `sklearn` extra, and pickles name this module."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hri._features.blocks import FeatureBlock
from hri._features.inputs import ColumnRules, Examples, feature_blocks, is_matrix, kinds_of
from hri._features.project import Counting
from hri._input.batches import as_column, is_batch
from hri._input.tables import column_names, is_frame
from hri._input.tensors import as_numpy
from hri._util import checks
from hri._util.messages import brief, differ, incompatible, warn
from hri._util.transactions import one_call
from hri._util.typing import Batch, ColumnName, Key

try:
    from sklearn.utils import Tags
    from sklearn.utils.validation import check_array
except ImportError:
    checks.import_extra("sklearn", "sklearn", "hri.sklearn")  # If it is missing, this error names the extra.
    raise

from hri.sklearn._base import Matrix, Projector
from hri.sklearn._text import Analysis
from hri.sklearn.target_encoder import HashedTargetEncoder

__all__ = ["HashedTargetEncoder", "RandomIndexer", "RandomIndexingVectorizer"]

_OF_COLUMNS = ("n_features_in_", "feature_names_in_", "columns_")
_FITTED = (*_OF_COLUMNS, "column_kinds_", "learned_")


class RandomIndexer(Projector):
    """Turn each row's features, whatever their number and names, into a vector of fixed width.

    A row becomes the weighted sum of its features' index vectors, over √nonzeros, so that norms
    and inner products are kept on average. By default nothing needs fitting. Rows are anything that
    `hri.project` takes, and the result is CSR.

    Args:
        n_features: The width of the result, a power of two.
        nonzeros: The columns that each feature uses. A sparse row gets this many times denser.
        seed: An integer in [0, 2⁶⁴).
        signed: `False` uses no minus signs, for models that need counts, such as `MultinomialNB`.
        numbers: Whether a row that is a list of numbers holds `"keys"` or `"weights"`.
        dtype: float64 or float32.
        dense_output: Return a NumPy array.
        scheme: As for `hri.Hashed`.
        hasher: As for `hri.Hashed`: strings are hashed as UTF-8.
        weighting: `"idf"` weighs each feature by its rarity before features share columns. `"supervised"` keeps only
            those that tell of `y`, each in one column, unsigned. Both need fitting.
        min_df: Drop the features that fewer rows held in fitting, unseen ones among them. A float is a share of the
            rows. Above 1, it needs fitting even with no `weighting`.
        memory: The most that fitting keeps, however many features there are.
        categorical: As for `hri.project`: the columns or fields that are categories whatever their type, or `"all"`.
        crosses: As for `hri.project`: groups of columns or fields, each of which is also one category, or 2 for
            every pair of categories.
        target_type: For a supervised fit: `"classes"`, `"continuous"` or `"multilabel"`. `"auto"` takes fractions for
            continuous, lists of labels or a matrix of 0 and 1 for multilabel, and all else for classes.

    Examples:
        >>> from hri.sklearn import RandomIndexer
        >>> rows = RandomIndexer(1024).transform([{"colour": "red", "size": 3}, ["new", "york"]])
        >>> rows.shape, rows.nnz
        ((2, 1024), 8)
    """

    _KIND = "indexer"

    def __init__(
        self,
        n_features: int = 2**20,
        *,
        nonzeros: int = 2,
        seed: int = 0,
        signed: bool = True,
        numbers: str | None = None,
        dtype: DTypeLike = np.float64,
        dense_output: bool = False,
        scheme: str = "distinct",
        hasher: str = "xxh3",
        weighting: str | None = None,
        min_df: float = 1,
        memory: float | str = "16MB",
        categorical: Sequence[ColumnName] | str | None = None,
        crosses: Sequence[Sequence[ColumnName]] | int | None = None,
        target_type: str = "auto",
    ) -> None:
        self.n_features = n_features
        self.nonzeros = nonzeros
        self.seed = seed
        self.signed = signed
        self.numbers = numbers
        self.dtype = dtype
        self.dense_output = dense_output
        self.scheme = scheme
        self.hasher = hasher
        self.weighting = weighting
        self.min_df = min_df
        self.memory = memory
        self.categorical = categorical
        self.crosses = crosses
        self.target_type = target_type

    def _rows(self, X: Examples | None, fitting: bool) -> Any:
        """Array-likes as arrays, and matrices checked as scikit-learn's users expect."""
        X = as_numpy(X)
        # The release of format 1 read an Arrow table as an array too, and models of that time depend on it.
        if hasattr(X, "__array__") and not hasattr(X, "__iter__") and (not is_frame(X) or self._has_old_rules):
            X = np.asarray(X)
        if not is_matrix(X) or self.numbers == "keys" or isinstance(X, np.ma.MaskedArray):
            return X
        # In transform, our own check of the values names the row and the feature.
        sizes = {"ensure_min_samples": int(fitting), "ensure_min_features": int(fitting)}
        is_asked = ColumnRules.checked(self.categorical, self.crosses).asks_for_categories
        has_categories = is_asked or bool(getattr(self, "column_kinds_", None))
        return check_array(X, accept_sparse="csr", ensure_all_finite=fitting and not has_categories, **sizes)

    def _has_columns(self, X: Any) -> bool:
        """Whether each of the input's columns is one feature, or one kind of category."""
        is_array = isinstance(X, np.ndarray) and X.ndim == 2
        return is_frame(X) or (self.numbers != "keys" if is_array else is_matrix(X) and not isinstance(X, np.ndarray))

    def _remember_columns(self, X: Any) -> None:
        self._forget(*_OF_COLUMNS)
        if is_frame(X):
            self.columns_: Sequence[ColumnName] = column_names(X)
            if all(isinstance(name, str) for name in self.columns_):
                self.feature_names_in_ = np.array(self.columns_, object)
        elif isinstance(X, np.ndarray) and self._has_columns(X):
            self.columns_ = range(X.shape[1])
        if is_matrix(X) or self._has_columns(X):
            self.n_features_in_ = X.shape[-1]

    def _names_by_position(self, X: Any) -> Sequence[ColumnName] | None:
        """The fitted columns' names, if `X` must take them for want of its own."""
        fitted = getattr(self, "columns_", getattr(self, "feature_names_in_", None))
        was_array, owner = isinstance(fitted, range), type(self).__name__
        if not self._has_columns(X):
            return None if fitted is None or was_array else list(fitted)
        own = column_names(X) if is_frame(X) else None
        is_as_wide = X.shape[-1] == getattr(self, "n_features_in_", X.shape[-1])
        if not is_as_wide and (isinstance(X, np.ndarray) or (own is not None and was_array)):
            is_asked = ColumnRules.checked(self.categorical, self.crosses).asks_for_categories
            has_categories = is_asked or "category" in getattr(self, "column_kinds_", {}).values()
            or_sparse = "" if has_categories else ", or pass a sparse matrix, which may have any width"
            raise ValueError(
                f"X has {X.shape[-1]} features, but {owner} is expecting {self.n_features_in_} features as "
                f"input. Fit it again{or_sparse}."
            )
        if fitted is None or (was_array and own is None):
            return None
        if was_array or (own is None and is_as_wide):
            if own is not None and all(isinstance(name, str) for name in own):
                warn(f"X has feature names, but {owner} was fitted without feature names")
            elif hasattr(self, "feature_names_in_"):
                warn(f"X does not have valid feature names, but {owner} was fitted with feature names")
            return list(fitted)
        present = set(own or ())
        if lost := [name for name in getattr(self, "feature_names_in_", ()) if name not in present]:
            warn(f"X lacks the columns {brief(lost)}, which fit was given. Features are known by name.")
        return None

    def _fitted_data(self) -> dict[str, Any]:
        own = {name: vars(self)[name] for name in (*_OF_COLUMNS, "column_kinds_") if name in vars(self)}
        return super()._fitted_data() | own

    def _take_fitted_data(self, data: dict[str, Any]) -> None:
        super()._take_fitted_data(data)
        self.__dict__.update({name: data[name] for name in (*_OF_COLUMNS, "column_kinds_") if name in data})
        if "feature_names_in_" in data:
            self.feature_names_in_ = np.array(data["feature_names_in_"], object)

    def _add_fit(self, other: RandomIndexer) -> None:
        """As in `partial_fit`, the first fit's columns stay, and a later one may bring the kinds of more."""
        opening = "cannot add these transformers: they have"
        ours, theirs = (getattr(each, "column_kinds_", {}) for each in (self, other))
        if name := next(([name] for name in ours if theirs.get(name, ours[name]) != ours[name]), None):
            fix = "Give it one type in all the rows, or name it in categorical."
            raise incompatible(
                opening, differ(f"in the column {name[0]!r} the kind", ours[name[0]], theirs[name[0]], fix)
            )
        columns = [getattr(each, "columns_", None) for each in (self, other)]
        if None not in columns and columns[0] != columns[1] and range in map(type, columns):
            raise incompatible(opening, differ("the columns", columns[0], columns[1], "Fit both on the same columns."))
        super()._add_fit(other)
        if not hasattr(self, "n_features_in_"):
            self.__dict__.update({name: vars(other)[name] for name in _OF_COLUMNS if name in vars(other)})
        if ours or theirs:
            self.column_kinds_ = theirs | ours

    def _column_rules(self, X: Any) -> ColumnRules:
        given = ColumnRules.checked(self.categorical, self.crosses)
        return replace(given, kinds=getattr(self, "column_kinds_", {}), names=self._names_by_position(X))

    @one_call()
    def _fit(
        self, X: Any, y: object, sample_weight: object, is_partial: bool, keeps_blocks: bool = False
    ) -> Iterable[FeatureBlock]:
        """Fit, and return the blocks of `X`, which are still unread or, with `keeps_blocks`, can be read again."""
        coder, before = self._axis()._coder, {name: getattr(self, name) for name in _FITTED if hasattr(self, name)}
        checks.one_of("numbers", self.numbers, (None, "keys", "weights"))
        try:
            if not is_partial or not hasattr(self, "n_features_in_"):
                self._remember_columns(X)
            if not is_partial:
                self._forget("column_kinds_")
            rules = self._column_rules(X)
            if kinds := {**kinds_of(X, rules), **rules.kinds}:
                self.column_kinds_ = kinds
            blocks: Iterable[FeatureBlock] = feature_blocks(X, coder, self.numbers, replace(rules, kinds=kinds))
            blocks = list(blocks) if keeps_blocks and self._options().learns else blocks
            self._learn(blocks, X, y, sample_weight, is_partial)
        except BaseException:
            self._forget(*_FITTED)
            for name, value in before.items():
                setattr(self, name, value)
            raise
        return blocks

    def fit(self, X: Examples | None = None, y: object = None, sample_weight: object = None) -> RandomIndexer:
        """Remember each column's name, position and kind, and learn what `weighting` and `min_df` need.

        The rows may be a generator, which is read once. With nothing to learn, it is left unread. A row counts as many
        times as its `sample_weight`.

        Returns:
            This transformer.

        Examples:
            >>> from hri.sklearn import RandomIndexer
            >>> indexer = RandomIndexer(1024, min_df=2).fit([["tea", "jam"], ["tea"]])
            >>> indexer.transform([["tea"], ["jam"]]).getnnz(axis=1).tolist()
            [2, 0]
        """
        self._fit(self._rows(X, fitting=True), y, sample_weight, is_partial=False)
        return self

    def partial_fit(self, X: Examples | None = None, y: object = None, sample_weight: object = None) -> RandomIndexer:
        """Go on fitting, with more rows. Columns keep the kinds that they had first.

        Returns:
            This transformer.

        Examples:
            >>> from hri.sklearn import RandomIndexer
            >>> indexer = RandomIndexer(1024, min_df=2).partial_fit([["tea"]]).partial_fit([["tea"]])
            >>> indexer.transform([["tea"]]).nnz
            2
        """
        self._fit(self._rows(X, fitting=True), y, sample_weight, is_partial=True)
        return self

    def fit_transform(self, X: Examples, y: object = None, sample_weight: object = None) -> Matrix:
        """`fit` and then `transform`, with the rows read only once.

        Examples:
            >>> from hri.sklearn import RandomIndexer
            >>> RandomIndexer(1024, weighting="idf").fit_transform([{"colour": "red"}, {"colour": "blue"}]).shape
            (2, 1024)
        """
        rows = self._rows(X, fitting=True)
        return self._output(self._fit(rows, y, sample_weight, is_partial=False, keeps_blocks=True), rows)

    def transform(self, X: Examples) -> Matrix:
        """A row of `n_features` for each row of `X`.

        A fitted column keeps its kind, whatever type it comes in. Where only one of `fit` and this was given a
        table, columns are matched by position. Tables and sparse matrices may bring new columns, and a table that
        lacks some gives a warning. A dense array of another width is refused, since its columns have probably shifted.

        Examples:
            >>> from hri.sklearn import RandomIndexer
            >>> RandomIndexer(1024).transform([{"colour": "red", "size": 3}]).nnz
            4
        """
        rows = self._rows(X, fitting=False)
        return self._output(feature_blocks(rows, self._axis()._coder, self.numbers, self._column_rules(rows)), rows)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.dict = tags.input_tags.string = True
        return tags


def _reusable(words: str | Iterable[str] | None) -> str | Iterable[str] | None:
    return list(words) if isinstance(words, Iterator) else words


class RandomIndexingVectorizer(Projector):
    """`RandomIndexer` with a tokeniser in front, and the options of `HashingVectorizer`.

    The default tokeniser is `hri.tokenize`. Unlike scikit-learn's it keeps one-letter tokens and
    combining marks, splits at `_`, and makes each Han or kana character a token. An n-gram is the
    key `hri.combine(*tokens)`.

    Args:
        n_features: The width of the result, a power of two.
        nonzeros: The columns that each feature uses. A sparse row gets this many times denser.
        seed: An integer in [0, 2⁶⁴).
        signed: `False` uses no minus signs, for models that need counts, such as `MultinomialNB`.
        lowercase: Put the text in lower case. It is always put in NFC.
        strip_accents: `"ascii"`, `"unicode"`, or a function of the text.
        stop_words: `"english"`, or tokens to drop before word n-grams are formed.
        token_pattern: A regular expression for tokens, in place of the default tokeniser.
        tokenizer: A function from a text to its tokens, in place of either.
        preprocessor: A function of each document, in place of NFC, `lowercase` and `strip_accents`.
        analyzer: `"word"`, `"char"`, `"char_wb"`, or a function from a document to its features,
            which replaces all the steps above.
        ngram_range: The shortest and longest runs of tokens or characters.
        binary: Count each feature of a document once.
        norm: Scale each row to length 1 in `"l2"` or `"l1"`, or `None`.
        dtype: float64 or float32.
        dense_output: Return a NumPy array.
        scheme: As for `hri.Hashed`.
        hasher: As for `hri.Hashed`: strings are hashed as UTF-8.
        weighting: `"idf"` weighs each feature by its rarity before features share columns. `"supervised"` keeps only
            those that tell of `y`, each in one column, unsigned. Both need fitting.
        min_df: Drop the features that fewer rows held in fitting, unseen ones among them. A float is a share of the
            rows. Above 1, it needs fitting even with no `weighting`.
        memory: The most that fitting keeps, however many features there are.
        sublinear_tf: Count a feature that a document has n times as 1 + log n.
        target_type: For a supervised fit: `"classes"`, `"continuous"` or `"multilabel"`. `"auto"` takes fractions for
            continuous, lists of labels or a matrix of 0 and 1 for multilabel, and all else for classes.

    Examples:
        >>> from hri.sklearn import RandomIndexingVectorizer
        >>> RandomIndexingVectorizer(4096, ngram_range=(1, 2)).transform(["New York, New York"]).nnz
        8
    """

    _KIND = "vectorizer"

    def __init__(
        self,
        n_features: int = 2**20,
        *,
        nonzeros: int = 2,
        seed: int = 0,
        signed: bool = True,
        lowercase: bool = True,
        strip_accents: str | Callable[[str], str] | None = None,
        stop_words: str | Iterable[str] | None = None,
        token_pattern: str | None = None,
        tokenizer: Callable[[str], Iterable[str]] | None = None,
        preprocessor: Callable[[Any], str] | None = None,
        analyzer: str | Callable[[Any], Iterable[Any]] = "word",
        ngram_range: tuple[int, int] = (1, 1),
        binary: bool = False,
        norm: str | None = "l2",
        dtype: DTypeLike = np.float64,
        dense_output: bool = False,
        scheme: str = "distinct",
        hasher: str = "xxh3",
        weighting: str | None = None,
        min_df: float = 1,
        memory: float | str = "16MB",
        sublinear_tf: bool = False,
        target_type: str = "auto",
    ) -> None:
        self.n_features = n_features
        self.nonzeros = nonzeros
        self.seed = seed
        self.signed = signed
        self.lowercase = lowercase
        self.strip_accents = strip_accents
        self.stop_words = _reusable(stop_words)
        self.token_pattern = token_pattern
        self.tokenizer = tokenizer
        self.preprocessor = preprocessor
        self.analyzer = analyzer
        self.ngram_range = ngram_range
        self.binary = binary
        self.norm = norm
        self.dtype = dtype
        self.dense_output = dense_output
        self.scheme = scheme
        self.hasher = hasher
        self.weighting = weighting
        self.min_df = min_df
        self.memory = memory
        self.sublinear_tf = sublinear_tf
        self.target_type = target_type

    def _analysis(self) -> Analysis:
        checks.one_of("norm", self.norm, ("l2", "l1", None))
        if isinstance(self.stop_words, Iterator):  # It came through set_params.
            self.stop_words = _reusable(self.stop_words)
        return Analysis(self)

    @one_call()
    def _fit(self, X: Any, y: object, sample_weight: object, is_partial: bool) -> RandomIndexingVectorizer:
        analysis = self._analysis()
        self._learn(analysis.blocks(X), X, y, sample_weight, is_partial)
        analysis.warn()
        return self

    def fit(
        self, X: Iterable[object] | None = None, y: object = None, sample_weight: object = None
    ) -> RandomIndexingVectorizer:
        """Learn what `weighting` and `min_df` need, in one pass. With nothing to learn, a generator is left unread.

        Returns:
            This transformer.

        Examples:
            >>> from hri.sklearn import RandomIndexingVectorizer
            >>> vectorizer = RandomIndexingVectorizer(1024, min_df=2).fit(["A fine film", "A dull film"])
            >>> vectorizer.transform(["film", "fine"]).getnnz(axis=1).tolist()
            [2, 0]
        """
        return self._fit(X, y, sample_weight, is_partial=False)

    def partial_fit(self, X: Any = None, y: object = None, sample_weight: object = None) -> RandomIndexingVectorizer:
        """Go on fitting, with more texts.

        Returns:
            This transformer.

        Examples:
            >>> from hri.sklearn import RandomIndexingVectorizer
            >>> vectorizer = RandomIndexingVectorizer(1024, min_df=2).partial_fit(["A fine film"])
            >>> vectorizer.partial_fit(["A dull film"]).transform(["film"]).nnz
            2
        """
        return self._fit(X, y, sample_weight, is_partial=True)

    def _rows_of(self, analysis: Analysis, blocks: Iterable[FeatureBlock], X: object) -> Matrix:
        counting: Counting = "binary" if self.binary else "sublinear" if self.sublinear_tf else "plain"
        rows = self._output(blocks, X, counting, self.norm)
        analysis.warn()
        return rows

    def fit_transform(self, X: Iterable[object], y: object = None, sample_weight: object = None) -> Matrix:
        """`fit` and then `transform`, with the texts read and split only once.

        Examples:
            >>> from hri.sklearn import RandomIndexingVectorizer
            >>> vectorizer = RandomIndexingVectorizer(64, weighting="supervised")
            >>> vectorizer.fit_transform(["fine", "dull"] * 2, [1, 0] * 2).shape
            (4, 64)
        """
        analysis = self._analysis()
        blocks = [block.summed() for block in analysis.blocks(X)] if self._options().learns else analysis.blocks(X)
        with one_call():
            self._learn(blocks, X, y, sample_weight, is_partial=False)
            return self._rows_of(analysis, blocks, X)

    def transform(self, X: Iterable[object]) -> Matrix:
        """A row of `n_features` for each text of an iterable, which is read once.

        Examples:
            >>> from hri.sklearn import RandomIndexingVectorizer
            >>> rows = RandomIndexingVectorizer(1024).transform(["A fine film", "a FINE film!"])
            >>> rows.shape, (rows[0] != rows[1]).nnz
            ((2, 1024), 0)
        """
        analysis = self._analysis()
        return self._rows_of(analysis, analysis.blocks(X), X)

    def _keys(self, features: Key | Batch) -> object:
        """Take n-grams as `CountVectorizer` spells them too: `"new york"`, or a run of characters."""
        key = self._analysis().key
        return list(map(key, as_column(features).items())) if is_batch(features) else key(features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.string, tags.input_tags.two_d_array = True, False
        return tags
