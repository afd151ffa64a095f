"""What the transformers share: the axis, learning, the output, and looking back from columns to features."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike
from sklearn import get_config
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from hri._compat.transformers import KeepsItsRules, learned_data
from hri._features.blocks import FeatureBlock
from hri._features.learn import FitOptions, Learned
from hri._features.project import Counting, Placing, SparseRows, known_rows, sparse_rows, to_dense
from hri._features.targets import TargetStream, WeightStream
from hri._input.batches import any_keys, codes_of, is_batch
from hri._input.tensors import as_numpy
from hri._kernel.common import signs
from hri._util import checks
from hri._util.memory import check_fits
from hri._util.messages import differ, incompatible
from hri._util.typing import Array, Batch, Float64s, Int64s, Key
from hri.axes import Hashed, check_seed
from hri.sklearn._transformer import Transformer

if TYPE_CHECKING:
    from typing_extensions import Self

Matrix: TypeAlias = Any  # This is a CSR matrix or an array, as `dense_output` says.


class Projector(KeepsItsRules, Transformer):
    # With routing on, a pipeline that weighs only its model's rows must go on working without asking.
    __metadata_request__fit: ClassVar = {"sample_weight": False}
    __metadata_request__partial_fit: ClassVar = {"sample_weight": False}

    n_features: int
    nonzeros: int
    seed: int
    signed: bool
    scheme: str
    hasher: str
    dtype: DTypeLike
    dense_output: bool
    weighting: str | None
    min_df: float
    memory: float | str
    target_type: str
    learned_: Learned

    def __getstate__(self) -> Any:
        state = super().__getstate__()
        return state | {"learned_": self.learned_.to_data()} if "learned_" in state else state

    def __setstate__(self, state: Any) -> None:
        if "learned_" in state:
            state = state | {"learned_": Learned.from_data(learned_data(state["learned_"]))}
        super().__setstate__(state)

    def _axis(self) -> Hashed:
        """Check the shared parameters, which scikit-learn forbids the constructor to do."""
        checks.one_of("dtype", np.dtype(self.dtype).name, ("float64", "float32"))
        length, seed = checks.power_of_two("n_features", self.n_features), check_seed(self.seed)
        axis = Hashed(length, self.nonzeros, seed=seed, scheme=self.scheme, hasher=self.hasher)
        return axis._with_key_rule(self._rules)

    def _options(self) -> FitOptions:
        return FitOptions.checked(self.weighting, self.min_df, self.memory, self._axis(), self.target_type)

    def _fitted_data(self) -> dict[str, Any]:
        return {"learned": self._learned().to_data(compress=False)} if hasattr(self, "learned_") else {}

    def _take_fitted_data(self, data: dict[str, Any]) -> None:
        if "learned" in data:
            self.learned_ = Learned.from_data(data["learned"])

    @property
    def nbytes(self) -> int:
        """The size of what it has learned."""
        return self.learned_.nbytes if hasattr(self, "learned_") else 0

    def _add_fit(self, other: Self) -> None:
        if self._rules != other._rules:
            fix = "One was pickled by the first release, and keeps its rules. Fit clones of one."
            raise incompatible(
                "cannot add these transformers: they have", differ("rules", self._rules, other._rules, fix)
            )
        if not hasattr(other, "learned_"):
            return
        ours, theirs = (
            self._learned() if hasattr(self, "learned_") else Learned.empty(self._options()),
            other._learned(),
        )
        ours.check_addable(theirs)
        (total := ours.plus(theirs)).take_place_of(ours)
        self.learned_ = total

    def _learn(
        self, blocks: Iterable[FeatureBlock], X: object, y: object, sample_weight: object, is_partial: bool
    ) -> None:
        """Learn from `blocks`, or leave them unread if there is nothing to learn. A fit that fails changes nothing."""
        options, rows = self._options(), known_rows(X)
        weights = None if sample_weight is None else WeightStream(sample_weight, rows)
        if weights and len(weights.held) and not is_partial:
            weights.check_held()
        if not options.learns:
            self._forget("learned_")
            return
        if X is None:
            raise ValueError("with weighting or min_df, fit needs the rows. Call fit(X).")
        learned = self._learned() if is_partial and hasattr(self, "learned_") else Learned.empty(options)
        is_supervised = options.weighting == "supervised"
        targets = TargetStream(y, learned.target_type, type(self).__name__, rows) if is_supervised else None
        learned = learned.plus_rows(blocks, targets, weights)
        if not is_partial:
            learned.finish()
        self.learned_ = learned

    def _learned(self) -> Learned:
        if not hasattr(self, "learned_"):
            raise NotFittedError(
                f"with weighting or min_df, {type(self).__name__} must learn first. Call fit or partial_fit."
            )
        if self.learned_.options != self._options():
            raise NotFittedError(
                "the parameters have changed since fitting, so what was learned is void. Call fit again."
            )
        return self.learned_

    def shed(self) -> Self:
        """Drop what only `partial_fit` needs, so that a pickle is small, and return the transformer.

        The output stays the same. Under `weighting="idf"` the counts are the model, so nothing can go.

        Examples:
            >>> from hri.sklearn import RandomIndexingVectorizer
            >>> vectorizer = RandomIndexingVectorizer(64, weighting="supervised").fit(["fine", "dull"] * 2, [1, 0] * 2)
            >>> before = vectorizer.nbytes
            >>> vectorizer.shed().nbytes < before / 100
            True
        """
        if self._options().learns:
            self._learned().shed()
        return self

    def _placing(self) -> Placing:
        axis = self._axis()
        if self._options().learns:
            self._learned().finish()
            return partial(self._learned().place, axis)
        return lambda codes: (axis._positions(codes), None)

    @property
    def _trits(self) -> Int64s:
        """The sign of a feature in each of its columns."""
        if self.weighting == "supervised":
            return np.ones(1, np.int64)
        return np.array(signs(self.nonzeros) if self.signed else [1] * self.nonzeros, np.int64)

    def _output(
        self, features: Iterable[FeatureBlock], rows: object, counting: Counting = "plain", norm: str | None = None
    ) -> Matrix:
        axis, is_signed = self._axis(), self.signed and self.weighting != "supervised"
        built = sparse_rows(features, self._placing(), axis.length, is_signed, counting)
        pieces = (self._scaled(piece, norm) for piece in built)
        if self.dense_output:
            fix = "Use dense_output=False, a smaller n_features, or fewer rows at a time."
            return to_dense(pieces, axis.length, self.dtype, fix, known_rows(rows))
        return self._to_csr(pieces, axis.length)

    def _to_csr(self, pieces: Iterable[SparseRows], length: int) -> Matrix:
        data, columns, bounds = [np.zeros(0, self.dtype)], [np.zeros(0, np.uint32)], [np.zeros(1, np.int64)]
        for piece in pieces:
            data.append(piece.data)
            columns.append(piece.columns)
            bounds.append(piece.ends + bounds[-1][-1])
        indices, indptr = np.concatenate(columns), np.concatenate(bounds)
        if max(length, len(indices)) < 2**31:  # Several of scikit-learn's models take no wider ones.
            indices, indptr = indices.view(np.int32), indptr.astype(np.int32)
        else:
            indices = indices.astype(np.int64)
        as_array = get_config().get("sparse_interface") == "sparray"
        matrix = (scipy.sparse.csr_array if as_array else scipy.sparse.csr_matrix)(
            (np.concatenate(data), indices, indptr), shape=(len(indptr) - 1, length)
        )
        if matrix.dtype == np.float32:  # A tiny value may have rounded to zero.
            matrix.eliminate_zeros()
        matrix.has_canonical_format = True
        return matrix

    def _scaled(self, piece: SparseRows, norm: str | None) -> SparseRows:
        data = piece.data
        if norm is None:
            data /= math.sqrt(len(self._trits))
        elif len(data):
            sizes = np.diff(piece.ends, prepend=0)
            starts = (piece.ends - sizes)[sizes > 0]  # reduceat cannot sum an empty row.
            if norm == "l1":
                norms = np.add.reduceat(np.abs(data), starts)
            else:
                norms = np.sqrt(np.add.reduceat(data * data, starts))
            data /= np.repeat(norms, sizes[sizes > 0])
        if np.dtype(self.dtype) == np.float32 and np.abs(data).max(initial=0) > np.finfo(np.float32).max:
            raise OverflowError("a row's weights are too large for float32. Use dtype=np.float64.")
        return SparseRows(data.astype(self.dtype, copy=False), piece.columns, piece.ends)

    def _keys(self, features: Key | Batch) -> object:
        return features

    def columns(self, features: Key | Batch) -> tuple[Int64s, Int64s]:
        """The columns that features use, and their signs there.

        Args:
            features: A key or a batch of them. The category `{"colour": "red"}` is the key
                `hri.combine("colour", "red")`.

        Returns:
            Two arrays, of shape `(nonzeros,)` for one feature and `(n, nonzeros)` for a batch. Under
            `weighting="supervised"` a feature has one column. A feature that fitting dropped has the sign 0.

        Examples:
            >>> from hri.sklearn import RandomIndexer
            >>> indexer = RandomIndexer(1024)
            >>> columns, signs = indexer.columns("tea")
            >>> sorted(columns) == sorted(indexer.transform([["tea"]]).indices), signs.tolist()
            (True, [1, -1])
        """
        positions, factors = self._placed(features)
        return positions, self._trits * (factors > 0)

    def _placed(self, features: Key | Batch) -> tuple[Int64s, Float64s]:
        """The features' positions, and a column of their factors."""
        keys = self._keys(features)
        codes = codes_of(any_keys(keys), self._axis()._coder, "features")[:]
        positions, factors = self._placing()(codes)
        rows = slice(None) if is_batch(keys) else 0
        return positions.astype(np.int64)[rows], (np.ones(len(codes)) if factors is None else factors)[:, None][rows]

    def feature_weights(self, coef: ArrayLike | scipy.sparse.spmatrix, features: Key | Batch) -> Float64s:
        """What one unit of each feature adds to a linear model's score, before any `norm`.

        That includes its `weighting`. Unless fitting dropped it, a feature that the model never saw has a weight too,
        which is noise from its columns' other users.

        Args:
            coef: The model's `coef_`, of shape `(n_features,)` or `(classes, n_features)`.
            features: As for `columns`.

        Returns:
            `coef`'s shape, with the features in place of the columns.

        Examples:
            >>> from sklearn.svm import LinearSVC
            >>> from hri.sklearn import RandomIndexingVectorizer
            >>> vectorizer = RandomIndexingVectorizer(1024)
            >>> model = LinearSVC(dual=True).fit(vectorizer.transform(["a fine film", "a dull film"]), [1, 0])
            >>> (vectorizer.feature_weights(model.coef_[0], ["fine", "dull"]) > 0).tolist()
            [True, False]
        """
        coef = np.asarray(coef.toarray() if hasattr(coef, "toarray") else as_numpy(coef))
        if coef.shape[-1:] != (self.n_features,):
            raise ValueError(f"coef must have {self.n_features} columns, got {coef.shape}. Pass only this step's.")
        positions, factors = self._placed(features)
        return (coef[..., positions] * (self._trits * factors)).sum(axis=-1) / math.sqrt(len(self._trits))

    def get_feature_names_out(self, input_features: object = None) -> Array:
        """A name for each output column, such as `randomindexer7`. Columns do not stand for features.

        Examples:
            >>> from hri.sklearn import RandomIndexer
            >>> RandomIndexer(64).get_feature_names_out()[:2].tolist()
            ['randomindexer0', 'randomindexer1']
        """
        length, prefix = self._axis().length, type(self).__name__.lower()
        check_fits("the columns' names", 90 * length, "Use a smaller n_features.")
        return np.array([f"{prefix}{column}" for column in range(length)], object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "learned_") or not self._needs_a_fit

    @property
    def _needs_a_fit(self) -> bool:
        """Whether there is anything to learn. Tags are asked for before parameters are checked, so it never raises."""
        with suppress(TypeError, ValueError):
            return self._options().learns
        return False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = self._needs_a_fit
        tags.target_tags.required = isinstance(self.weighting, str) and self.weighting == "supervised"
        tags.transformer_tags.preserves_dtype = [np.dtype(self.dtype).name]
        return tags
