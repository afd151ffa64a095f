"""A word space's options: checked once, and turned into what the kernel takes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hri import _kernel, checks
from hri._kernel.scalar import Array
from hri.axes import Hashed
from hri.compatibility import differ, hashed_difference
from hri.errors import IncompatibleError
from hri.keys import HASHERS, Codes, spelling
from hri.words import tokens

MOST_WINDOW = 1000
WORD_LISTS = ("word_weights", "stop_words", "vocabulary")
_PLAIN = ("window", "context", "order", "min_count", "window_weights")


def _weight(name: str, value: Any) -> int:
    try:
        return checks.whole(name, int(value) if isinstance(value, float) and value.is_integer() else value, 0, 2**40)
    except ValueError as error:
        raise ValueError(f"{error} Only the ratios of weights matter, so scale and round them.") from None


def _words(name: str, words: Any) -> list[str]:
    if isinstance(words, str | bytes) or not isinstance(words, Iterable):
        raise TypeError(f"{name} must be a collection of words, got {checks.brief(words)}.")
    words = list(words)
    if strays := [word for word in words if not isinstance(word, str)]:
        raise TypeError(f"{name} must hold only strings, got {checks.brief(strays[0])}.")
    return sorted(set(map(str.__str__, words)))


def interned(words: Iterable[str]) -> _kernel.Interner:
    interner = _kernel.Interner()
    interner.add_documents([list(words)], False)
    return interner


class Options:
    """Everything that decides a space's raw rows. Immutable."""

    def __init__(
        self,
        axis: Hashed,
        *,
        window: int,
        context: str,
        order: str,
        min_count: int,
        window_weights: Any,
        word_weights: Mapping[str, int] | None,
        stop_words: Iterable[str] | None,
        vocabulary: Iterable[str] | None,
    ) -> None:
        self.axis, self.hasher = axis, HASHERS[axis.hasher]
        self.window = checks.whole("window", window, 1, MOST_WINDOW)
        self.context = checks.one_of("context", context, ("window", "document"))
        self.order = checks.one_of("order", order, ("none", "direction", "position"))
        self.min_count = checks.whole("min_count", min_count, 1)
        if not isinstance(word_weights, Mapping | None):
            raise TypeError(f"word_weights must map words to weights, got a {type(word_weights).__name__}.")
        weights = word_weights or {}
        self.word_weights = {w: _weight(f"the weight of {w!r}", weights[w]) for w in _words("word_weights", weights)}
        self.stop_words = _words("stop_words", () if stop_words is None else stop_words)
        self.vocabulary = None if vocabulary is None else _words("vocabulary", vocabulary)
        self.window_weights, by_distance = self._check_window_weights(window_weights)
        if context == "document" and (order != "none" or self.word_weights or self.window_weights != "linear"):
            raise ValueError("order, window_weights and word_weights apply to windows. Drop them, or context=.")

        offsets = [offset for offset in range(-self.window, self.window + 1) if offset]
        self._marks = {"none": [], "direction": [-1, 1], "position": offsets}[order]
        variants = [n if order == "position" else int(order == "direction" and o > 0) for n, o in enumerate(offsets)]
        taps = [(o, by_distance[abs(o) - 1], variant) for o, variant in zip(offsets, variants, strict=True)]
        self.taps = np.array(taps if context == "window" else [(0, 1, 0)], np.int64)
        self._stop, self._weighted = interned(self.stop_words), interned(self.word_weights)
        self._weights = np.array([*self.word_weights.values(), 1], np.int64)  # An unlisted word is number −1.

    def _check_window_weights(self, given: Any) -> tuple[Any, list[int]]:
        named = {"linear": list(range(self.window, 0, -1)), "flat": [1] * self.window}
        if isinstance(given, str) or not isinstance(given, Iterable):
            return given, named[checks.one_of("window_weights, unless a list,", given, named)]
        weights = [_weight("each of window_weights", weight) for weight in given]
        if len(weights) != self.window:
            raise ValueError(f"window={self.window} needs as many window_weights, got {len(weights)}. Change one.")
        return next((name for name in named if named[name] == weights), weights), weights

    def stopped(self, words: _kernel.Interner) -> Array:
        return self._stop.numbers(*words.dump(), False) >= 0

    def weights(self, words: _kernel.Interner) -> Array:
        if not self.word_weights:
            return np.ones(len(words), np.int64)
        return self._weights[self._weighted.numbers(*words.dump(), False)]

    def positions(self, codes: Array) -> Array:
        """The trits of contexts, in each variant that `order` tells apart."""
        start = _kernel.chain(np.full(len(codes), 2, np.uint64), codes) if self._marks else codes
        marked = [_kernel.chain(start, Codes(np.full(len(codes), mark))[:]) for mark in self._marks]
        return np.stack([_kernel.positions(self.axis._family, variant) for variant in marked or [codes]])

    @property
    def chunk_tokens(self) -> int:
        """How many tokens to take at once, such that their positions and contexts stay small."""
        per_token = max(len(self.taps), (len(self._marks) or 1) * self.axis.nonzeros)
        return max(16, min(2**19, 2**23 // per_token))

    def arguments(self) -> dict[str, Any]:
        """The constructor's, but for the axis."""
        return {name: getattr(self, name) for name in (*_PLAIN, *WORD_LISTS)}

    def spec(self) -> dict[str, Any]:
        axis = {name: value for name, value in self.axis._spec().items() if name not in ("name", "multipliers")}
        lists = {
            "word_weights": self.word_weights.items(),
            "stop_words": self.stop_words,
            "vocabulary": self.vocabulary,
        }
        spelled = {name: None if v is None else list(map(spelling.to_json, v)) for name, v in lists.items()}
        weights = self.window_weights if isinstance(self.window_weights, str) else list(self.window_weights)
        return (
            axis | self.arguments() | spelled | {"kind": "words", "window_weights": weights, "tokenizer": tokens.NAME}
        )

    def check_same(self, other: Options) -> None:
        difference = hashed_difference(self.axis, other.axis)
        for name, value in self.arguments().items():
            if value != getattr(other, name):
                difference = f"{differ(name, value, getattr(other, name))} Build both from one spec."
        if difference:
            raise IncompatibleError(f"cannot add these word spaces: they have {difference}")


def arguments_of(spec: Mapping[str, Any]) -> dict[str, Any]:
    """`WordSpace`'s arguments, from its spec."""
    if not isinstance(spec, Mapping) or spec.get("kind") != "words" or not {"seed", *WORD_LISTS} <= spec.keys():
        raise ValueError(f"expected a word space's spec, got {checks.brief(spec)}.")
    if spec.get("tokenizer") != tokens.NAME:
        raise IncompatibleError(
            f"the spec has the tokenizer {spec.get('tokenizer')!r}, and this release has {tokens.NAME!r}. Upgrade hri."
        )
    lists = {name: None if spec[name] is None else list(map(spelling.from_json, spec[name])) for name in WORD_LISTS}
    arguments = dict(spec) | lists | {"seed": int(spec["seed"]), "word_weights": dict(lists["word_weights"] or ())}
    return {name: value for name, value in arguments.items() if name not in ("kind", "tokenizer")}
