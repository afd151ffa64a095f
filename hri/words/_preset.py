"""The options of a word space that embeds well."""

from collections import Counter

from hri._util.typing import Spec
from hri.words._documents import Documents, LongText, checked
from hri.words._tokens import tokenize

_WINDOW = 25
_MOST_COMMON_WORDS = 40
_DISTINCT_WORDS_FOR_EACH = 50  # A small vocabulary cannot spare forty contexts.


def _commonest(sample: Documents) -> list[str]:
    counts: Counter[str] = Counter()
    for document, _ in checked(sample, None):
        text = "".join(document.pieces) if isinstance(document, LongText) else document
        counts.update(tokenize(text) if isinstance(text, str) else text)
    if not counts:
        raise ValueError("the sample has no words. Pass the first few thousand documents of the text.")
    ranked = sorted(counts, key=lambda word: (-counts[word], word))
    return ranked[: min(_MOST_COMMON_WORDS, len(counts) // _DISTINCT_WORDS_FOR_EACH)]


def options_for(sample: Documents, given: Spec) -> Spec:
    """The commonest words weigh nothing as contexts. Unlike stop words, they still have contexts, and so vectors."""
    if given.get("context") == "document":
        return given
    weights = given.get("window_weights", "harmonic")
    window = len(weights) if isinstance(weights, list | tuple) else _WINDOW
    word_weights = dict.fromkeys(_commonest(sample), 0) | dict(given.get("word_weights") or {})
    return {"window": window, "window_weights": weights} | given | {"word_weights": word_weights}
