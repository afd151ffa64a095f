"""`RandomIndexer`: features to short vectors."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_array

from hri import checks
from hri.errors import warn
from hri.features.rows import blocks, is_matrix
from hri.inputs.tables import column_names, is_frame
from hri.keys import HASHERS
from hri.sklearn.base import Projector


class RandomIndexer(Projector):
    """Turn each row's features, whatever their number and names, into a vector of fixed width.

    A row becomes the weighted sum of its features' index vectors, over √nonzeros, so that norms
    and inner products are kept on average. There is nothing to fit. Rows are anything that
    `hri.project` takes, and the result is CSR.

    Args:
        n_features: The width of the result, a power of two.
        nonzeros: The columns that each feature uses. A sparse row gets this many times denser.
        seed: An integer in [0, 2⁶⁴).
        signed: `False` makes every trit +1, for models that need counts, such as `MultinomialNB`.
        numbers: Whether a row that is a list of numbers holds `"keys"` or `"weights"`.
        dtype: float64 or float32.
        dense_output: Return a NumPy array.
        scheme: As for `hri.Hashed`.
        hasher: As for `hri.Hashed`: strings are hashed as UTF-8.

    Examples:
        >>> rows = RandomIndexer(1024).transform([{"colour": "red", "size": 3}, ["new", "york"]])
        >>> rows.shape, rows.nnz
        ((2, 1024), 8)
    """

    __module__ = "hri.sklearn"  # Pickles name the class.

    def __init__(
        self,
        n_features: int = 2**20,
        *,
        nonzeros: int = 2,
        seed: int = 0,
        signed: bool = True,
        numbers: str | None = None,
        dtype: Any = np.float64,
        dense_output: bool = False,
        scheme: str = "distinct",
        hasher: str = "xxh3",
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

    def _rows(self, X: Any, fitting: bool) -> Any:
        """Array-likes as arrays, and matrices checked as scikit-learn's users expect."""
        if hasattr(X, "__array__") and not hasattr(X, "__iter__"):
            X = np.asarray(X)
        if not is_matrix(X) or self.numbers == "keys" or isinstance(X, np.ma.MaskedArray):
            return X
        # In transform, our own check of the values names the row and the feature.
        sizes = {"ensure_min_samples": int(fitting), "ensure_min_features": int(fitting)}
        return check_array(X, accept_sparse="csr", ensure_all_finite=fitting, **sizes)

    def fit(self, X: Any = None, y: Any = None) -> "RandomIndexer":
        """Check the parameters. Nothing is learned, and a generator is left unread."""
        self._axis()
        checks.one_of("numbers", self.numbers, (None, "keys", "weights"))
        X = self._rows(X, fitting=True)
        for name in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        if is_frame(X) and all(isinstance(name, str) for name in column_names(X)):
            self.feature_names_in_ = np.array(column_names(X), object)
        if is_matrix(X) or is_frame(X):
            self.n_features_in_ = X.shape[-1]
        return self

    def partial_fit(self, X: Any = None, y: Any = None) -> "RandomIndexer":
        """`fit`, for an array as wide as the last one."""
        self._check_width(self._rows(X, fitting=True))
        return self.fit(X, y)

    def _check_width(self, X: Any) -> None:
        dense = isinstance(X, np.ndarray) and is_matrix(X) and self.numbers != "keys"
        if dense and X.shape[-1] != getattr(self, "n_features_in_", X.shape[-1]):
            raise ValueError(
                f"X has {X.shape[-1]} features, but RandomIndexer is expecting {self.n_features_in_} features as "
                "input. Fit it again, or pass a sparse matrix, which may have any width."
            )

    def transform(self, X: Any) -> Any:
        """A row of `n_features` for each row of `X`.

        Tables and sparse matrices may bring new columns. A dense array of another width than the
        one given to `fit` is refused, since its columns have probably shifted. A table that
        lacks some of the fitted one's columns gives a warning.
        """
        X = self._rows(X, fitting=False)
        self._check_width(X)
        if is_frame(X) or is_matrix(X):
            known = set(column_names(X) if is_frame(X) else ())
            if lost := [name for name in getattr(self, "feature_names_in_", ()) if name not in known]:
                warn(f"X lacks the columns {checks.brief(lost)}, which fit was given. Features are known by name.")
        return self._output(blocks(X, HASHERS[self._axis().hasher], self.numbers), X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.dict = tags.input_tags.string = True
        return tags
