"""What the two transformers share: the axis, the output, and looking back from columns to features."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, TransformerMixin

from hri import checks, family
from hri._kernel.scalar import Array, signs
from hri.axes import Hashed
from hri.features import projection
from hri.features.projection import SparseRows
from hri.features.rows import Block


class Projector(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    n_features: int
    nonzeros: int
    seed: int
    signed: bool
    scheme: str
    hasher: str
    dtype: Any
    dense_output: bool

    def _axis(self) -> Hashed:
        """Check the shared parameters, which scikit-learn forbids the constructor to do."""
        checks.one_of("dtype", np.dtype(self.dtype).name, ("float64", "float32"))
        length, seed = checks.power_of_two("n_features", self.n_features), family.check_seed(self.seed)
        return Hashed(length, self.nonzeros, seed=seed, scheme=self.scheme, hasher=self.hasher)

    def _output(self, features: Iterable[Block], rows: Any, binary: bool = False, norm: str | None = None) -> Any:
        axis = self._axis()
        pieces = (self._scaled(piece, norm) for piece in projection.sparse_rows(features, axis, self.signed, binary))
        if self.dense_output:
            fix = "Use dense_output=False, a smaller n_features, or fewer rows at a time."
            return projection.dense(pieces, axis.length, self.dtype, fix, projection.known_rows(rows))
        data, columns, bounds = [np.zeros(0, self.dtype)], [np.zeros(0, np.uint32)], [np.zeros(1, np.int64)]
        for piece in pieces:
            data.append(piece.data)
            columns.append(piece.columns)
            bounds.append(piece.ends + bounds[-1][-1])
        indices, indptr = np.concatenate(columns), np.concatenate(bounds)
        indices = indices.view(np.int32) if axis.length < 2**31 else indices.astype(np.int64)
        matrix = scipy.sparse.csr_matrix((np.concatenate(data), indices, indptr), shape=(len(indptr) - 1, axis.length))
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
            sums = np.add.reduceat(np.abs(data) if norm == "l1" else data * data, (piece.ends - sizes)[sizes > 0])
            data /= np.repeat(sums if norm == "l1" else np.sqrt(sums), sizes[sizes > 0])
        if np.dtype(self.dtype) == np.float32 and np.abs(data).max(initial=0) > np.finfo(np.float32).max:
            raise OverflowError("a row's weights are too large for float32. Use dtype=np.float64.")
        return SparseRows(data.astype(self.dtype, copy=False), piece.columns, piece.ends)

    def _keys(self, features: Any) -> Any:
        return features

    def columns(self, features: Any) -> tuple[Array, Array]:
        """The columns that features use, and their signs there.

        Args:
            features: A key or a batch of them. The category `{"colour": "red"}` is the key
                `hri.combine("colour", "red")`.

        Returns:
            Two arrays, of shape `(nonzeros,)` for one feature and `(n, nonzeros)` for a batch.
        """
        positions = self._axis().positions(self._keys(features))
        return positions, np.broadcast_to(signs(self.nonzeros) if self.signed else 1, positions.shape).copy()

    def feature_weights(self, coef: Any, features: Any) -> Any:
        """What one unit of each feature adds to a linear model's score, before any `norm`.

        A feature that the model never saw has a weight too, which is noise from its columns' other users.

        Args:
            coef: The model's `coef_`, of shape `(n_features,)` or `(classes, n_features)`.
            features: As for `columns`.

        Returns:
            `coef`'s shape, with the features in place of the columns.
        """
        coef = coef.toarray() if scipy.sparse.issparse(coef) else np.asarray(coef)
        if coef.shape[-1:] != (self.n_features,):
            raise ValueError(f"coef must have {self.n_features} columns, got {coef.shape}. Pass only this step's.")
        positions, trits = self.columns(features)
        return (coef[..., positions] * trits).sum(axis=-1) / math.sqrt(self.nonzeros)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """A name for each output column, such as `randomindexer7`. Columns do not stand for features."""
        length, prefix = self._axis().length, type(self).__name__.lower()
        checks.fits_in_memory("the columns' names", 90 * length, "Use a smaller n_features.")
        return np.array([f"{prefix}{column}" for column in range(length)], object)

    def partial_fit(self, X: Any = None, y: Any = None) -> Any:
        """The same as `fit`."""
        return self.fit(X, y)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.transformer_tags.preserves_dtype = [np.dtype(self.dtype).name]
        return tags
