"""What the two transformers share: the axis, the output, and looking back from columns to features."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array

from hri._features.blocks import FeatureBlock
from hri._features.sparse_rows import SparseRows, known_rows, sparse_rows, to_dense
from hri._hashing import families
from hri._hashing.axis import HashedAxis
from hri._hashing.codes import KEY_RULE, OLD_KEY_RULE
from hri._ingest.keys import positions_of
from hri._kernel.dtypes import Array, Float64s, Int64s
from hri._kernel.trits import signs
from hri._util import checks
from hri._util.memory import check_fits
from hri._util.types import Batch, Key

if TYPE_CHECKING:
    from typing_extensions import Self

__all__ = ["Matrix", "Projector", "Tags", "check_array"]

Matrix: TypeAlias = Any  # This is a CSR matrix or an array, as `dense_output` says.


class Projector(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    n_features: int
    nonzeros: int
    seed: int
    signed: bool
    scheme: str
    hasher: str
    dtype: DTypeLike
    dense_output: bool

    # A model is tied to the features that it was trained on. So a transformer from a pickle of format 1 keeps that
    # format's rules, both for nested keys and for tokens.
    _rules = KEY_RULE

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_rules": self._rules}

    def __setstate__(self, state: dict[str, object]) -> None:
        state = {"_rules": OLD_KEY_RULE} | state
        if state["_rules"] == KEY_RULE:
            del state["_rules"]
        super().__setstate__(state)

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        if self._rules != KEY_RULE:
            vars(clone).update(_rules=self._rules)
        return clone

    def _axis(self) -> HashedAxis:
        """Check the shared parameters, which scikit-learn forbids the constructor to do."""
        checks.one_of("dtype", np.dtype(self.dtype).name, ("float64", "float32"))
        length, seed = checks.power_of_two("n_features", self.n_features), families.check_seed(self.seed)
        return HashedAxis(
            length, self.nonzeros, seed=seed, scheme=self.scheme, hasher=self.hasher, key_rule=self._rules
        )

    def _output(
        self, features: Iterable[FeatureBlock], rows: object, binary: bool = False, norm: str | None = None
    ) -> Matrix:
        axis = self._axis()
        pieces = (self._scaled(piece, norm) for piece in sparse_rows(features, axis, self.signed, binary))
        if self.dense_output:
            fix = "Use dense_output=False, a smaller n_features, or fewer rows at a time."
            return to_dense(pieces, axis.length, self.dtype, fix, known_rows(rows))
        return self._to_csr(pieces, axis.length)

    def _to_csr(self, pieces: Iterable[SparseRows], length: int) -> scipy.sparse.csr_matrix:
        data, columns, bounds = [np.zeros(0, self.dtype)], [np.zeros(0, np.uint32)], [np.zeros(1, np.int64)]
        for piece in pieces:
            data.append(piece.data)
            columns.append(piece.columns)
            bounds.append(piece.ends + bounds[-1][-1])
        indices, indptr = np.concatenate(columns), np.concatenate(bounds)
        indices = indices.view(np.int32) if length < 2**31 else indices.astype(np.int64)
        matrix = scipy.sparse.csr_matrix((np.concatenate(data), indices, indptr), shape=(len(indptr) - 1, length))
        if matrix.dtype == np.float32:  # A tiny value may have rounded to zero.
            matrix.eliminate_zeros()
        matrix.has_canonical_format = True
        return matrix

    def _scaled(self, piece: SparseRows, norm: str | None) -> SparseRows:
        data = piece.data
        if norm is None:
            data /= math.sqrt(self.nonzeros)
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
            Two arrays, of shape `(nonzeros,)` for one feature and `(n, nonzeros)` for a batch.
        """
        positions = positions_of(self._axis(), self._keys(features))
        return positions, np.broadcast_to(signs(self.nonzeros) if self.signed else 1, positions.shape).copy()

    def feature_weights(self, coef: ArrayLike | scipy.sparse.spmatrix, features: Key | Batch) -> Float64s:
        """What one unit of each feature adds to a linear model's score, before any `norm`.

        A feature that the model never saw has a weight too, which is noise from its columns' other users.

        Args:
            coef: The model's `coef_`, of shape `(n_features,)` or `(classes, n_features)`.
            features: As for `columns`.

        Returns:
            `coef`'s shape, with the features in place of the columns.
        """
        coef = np.asarray(coef.toarray() if hasattr(coef, "toarray") else coef)
        if coef.shape[-1:] != (self.n_features,):
            raise ValueError(f"coef must have {self.n_features} columns, got {coef.shape}. Pass only this step's.")
        positions, trits = self.columns(features)
        return (coef[..., positions] * trits).sum(axis=-1) / math.sqrt(self.nonzeros)

    def get_feature_names_out(self, input_features: object = None) -> Array:
        """A name for each output column, such as `randomindexer7`. Columns do not stand for features."""
        length, prefix = self._axis().length, type(self).__name__.lower()
        check_fits("the columns' names", 90 * length, "Use a smaller n_features.")
        return np.array([f"{prefix}{column}" for column in range(length)], object)

    def partial_fit(self, X: Any = None, y: object = None) -> Self:
        """The same as `fit`."""
        return self.fit(X, y)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.transformer_tags.preserves_dtype = [np.dtype(self.dtype).name]
        return tags
