"""Word vectors in one pass."""

from hri.words.space import WordSpace
from hri.words.tokens import tokenize

__all__ = ["WordSpace", "tokenize"]
