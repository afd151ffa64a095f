"""Transformers for scikit-learn. They need the `sklearn` extra, and pickles name this module."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hri._features.examples import Examples, feature_blocks, is_matrix
from hri._hashing.codes import OLD_KEY_RULE
from hri._ingest.keys import as_batch, is_batch
from hri._ingest.tables import column_names, is_frame
from hri._util import checks
from hri._util.problems import brief, warn
from hri._util.types import Batch, Key
from hri.sklearn import _requires  # noqa: F401
from hri.sklearn._analysis import Analysis
from hri.sklearn._projector import Matrix, Projector, Tags, check_array

__all__ = ["RandomIndexer", "RandomIndexingVectorizer"]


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

    def _rows(self, X: Examples | None, fitting: bool) -> Any:
        """Array-likes as arrays, and matrices checked as scikit-learn's users expect."""
        if hasattr(X, "__array__") and not hasattr(X, "__iter__"):
            X = np.asarray(X)
        if not is_matrix(X) or self.numbers == "keys" or isinstance(X, np.ma.MaskedArray):
            return X
        # In transform, our own check of the values names the row and the feature.
        sizes = {"ensure_min_samples": int(fitting), "ensure_min_features": int(fitting)}
        return check_array(X, accept_sparse="csr", ensure_all_finite=fitting, **sizes)

    def fit(self, X: Examples | None = None, y: object = None) -> RandomIndexer:
        """Check the parameters. Nothing is learned, and a generator is left unread."""
        self._axis()
        checks.one_of("numbers", self.numbers, (None, "keys", "weights"))
        rows = self._rows(X, fitting=True)
        for name in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        if is_frame(rows) and all(isinstance(name, str) for name in column_names(rows)):
            self.feature_names_in_ = np.array(column_names(rows), object)
        if is_matrix(rows) or is_frame(rows):
            self.n_features_in_ = rows.shape[-1]
        return self

    def partial_fit(self, X: Examples | None = None, y: object = None) -> RandomIndexer:
        """`fit`, for an array as wide as the last one."""
        self._check_width(self._rows(X, fitting=True))
        return self.fit(X, y)

    def _check_width(self, X: object) -> None:
        if not isinstance(X, np.ndarray) or not is_matrix(X) or self.numbers == "keys":
            return
        if X.shape[-1] != getattr(self, "n_features_in_", X.shape[-1]):
            raise ValueError(
                f"X has {X.shape[-1]} features, but RandomIndexer is expecting {self.n_features_in_} features as "
                "input. Fit it again, or pass a sparse matrix, which may have any width."
            )

    def transform(self, X: Examples) -> Matrix:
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
                warn(f"X lacks the columns {brief(lost)}, which fit was given. Features are known by name.")
        return self._output(feature_blocks(X, self._axis().coder, self.numbers), X)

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
        signed: `False` makes every trit +1, for models that need counts, such as `MultinomialNB`.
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

    Examples:
        >>> RandomIndexingVectorizer(4096, ngram_range=(1, 2)).transform(["New York, New York"]).nnz
        8
    """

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

    def _analysis(self) -> Analysis:
        checks.one_of("norm", self.norm, ("l2", "l1", None))
        if isinstance(self.stop_words, Iterator):  # It came by way of set_params.
            self.stop_words = _reusable(self.stop_words)
        return Analysis(
            self._axis().coder,
            old_tokens=self._rules == OLD_KEY_RULE,
            lowercase=self.lowercase,
            strip_accents=self.strip_accents,
            stop_words=self.stop_words,
            token_pattern=self.token_pattern,
            tokenizer=self.tokenizer,
            preprocessor=self.preprocessor,
            analyzer=self.analyzer,
            ngram_range=self.ngram_range,
        )

    def fit(self, X: Iterable[object] | None = None, y: object = None) -> RandomIndexingVectorizer:
        """Check the parameters. Nothing is learned, and a generator is left unread."""
        self._analysis().warn()
        return self

    def transform(self, X: Iterable[object]) -> Matrix:
        """A row of `n_features` for each text of an iterable, which is read once."""
        analysis = self._analysis()
        rows = self._output(analysis.blocks(X), X, self.binary, self.norm)
        analysis.warn()
        return rows

    def _keys(self, features: Key | Batch) -> object:
        """Take n-grams as `CountVectorizer` spells them too: `"new york"`, or a run of characters."""
        key = self._analysis().key
        return list(map(key, as_batch(features).items())) if is_batch(features) else key(features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.string, tags.input_tags.two_d_array = True, False
        return tags
