"""Transformers for scikit-learn. They need the `sklearn` extra."""

from hri.errors import import_extra

import_extra("sklearn", "sklearn", "hri.sklearn")

from hri.sklearn.indexer import RandomIndexer  # noqa: E402
from hri.sklearn.vectorizer import RandomIndexingVectorizer  # noqa: E402

__all__ = ["RandomIndexer", "RandomIndexingVectorizer"]
