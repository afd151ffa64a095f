"""The tokeniser of format 1. It keeps invisible characters and the dot of İ, and a token may start with a mark.

A transformer of that time goes on using it, since a model is tied to the features that it was trained on. A word space
stores its words as text, and goes on under today's.
"""

import unicodedata
from collections.abc import Iterable

from hri import _kernel
from hri._kernel.characters import COMBINING

NAME = "nfc-lower-lmn-1"


def normalized(text: str, lowercase: bool) -> str:
    text = unicodedata.normalize("NFC", text)
    return text.lower() if lowercase else text


def split_words(text: str) -> list[str]:
    return _kernel.split_words(text, marks_lead=True)


def split_as_today(texts: Iterable[str]) -> bool:
    """Whether today's faster splitting gives the same tokens for these normalised texts."""
    return not any(_kernel.traits_of(text) & COMBINING for text in texts)
