"""`RandomIndexingVectorizer`: texts to short vectors."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from hri import checks
from hri.keys import HASHERS, as_batch, is_batch
from hri.sklearn.analysis import Analysis
from hri.sklearn.base import Projector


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
        lowercase: Put the text in lower case, after NFC.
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

    __module__ = "hri.sklearn"  # Pickles name the class.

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
        dtype: Any = np.float64,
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
        self.stop_words = stop_words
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
        names = ("lowercase", "strip_accents", "stop_words", "token_pattern", "tokenizer", "preprocessor")
        options = {name: getattr(self, name) for name in (*names, "analyzer", "ngram_range")}
        return Analysis(HASHERS[self._axis().hasher], **options)

    def fit(self, X: Any = None, y: Any = None) -> "RandomIndexingVectorizer":
        """Check the parameters. Nothing is learned, and a generator is left unread."""
        self._analysis()
        return self

    def transform(self, X: Any) -> Any:
        """A row of `n_features` for each text of an iterable, which is read once."""
        return self._output(self._analysis().blocks(X), X, self.binary, self.norm)

    def _keys(self, features: Any) -> Any:
        """Take n-grams as `CountVectorizer` spells them too: `"new york"`, or a run of characters."""
        key = self._analysis().key
        return list(map(key, as_batch(features).items())) if is_batch(features) else key(features)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string, tags.input_tags.two_d_array = True, False
        return tags
