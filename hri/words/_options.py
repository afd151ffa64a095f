"""A word space's options: checked once, and turned into what the kernel takes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hri import _kernel
from hri._input.keys import key_from_json, key_to_json
from hri._input.tensors import as_numpy
from hri._kernel.hashes import MASK
from hri._util import checks
from hri._util.messages import Fault, Phrase, Setting, brief, differ, incompatible
from hri._util.typing import Bools, Int32s, Int64s, Spec, Uint32s, Uint64s
from hri.axes import Hashed
from hri.combined import Combined
from hri.errors import IncompatibleError
from hri.words import _tokens

MOST_WINDOW = 1000
WORD_LISTS = ("word_weights", "stop_words", "vocabulary")
_PLAIN = ("window", "context", "order", "min_count", "window_weights")


def _weight(name: str, value: object) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        return checks.integer(name, value, 0, 2**40)
    except ValueError as error:
        raise ValueError(f"{error} Only the ratios of weights matter, so scale and round them.") from None


def is_integer(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64)


def is_word(value: object) -> bool:
    return isinstance(value, str) or is_integer(value)


def as_word(word: object) -> str:
    """An integer is the same word as its digits."""
    if not is_word(word):
        raise TypeError(f"a word is a string or an integer, got {brief(word)}.")
    return word if isinstance(word, str) else str(int(word))  # type: ignore[call-overload]


def as_words(name: str, given: Iterable[object]) -> list[str]:
    words = list(as_numpy(given))
    if strays := [word for word in words if not is_word(word)]:
        raise TypeError(f"{name} must hold only strings and integers, got {brief(strays[0])}.")
    return list(map(as_word, words))


def _words(name: str, words: Iterable[str]) -> list[str]:
    if isinstance(words, str | bytes) or not isinstance(words, Iterable):
        raise TypeError(f"{name} must be a collection of words, got {brief(words)}.")
    return sorted(set(map(str.__str__, as_words(name, words))))


def _word_weights(given: Mapping[str, int] | None) -> dict[str, int]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"word_weights must map words to weights, got a {type(given).__name__}.")
    weights = dict(zip(as_words("word_weights", given), given.values(), strict=True))
    return {word: _weight(f"the weight of {word!r}", weights[word]) for word in _words("word_weights", weights)}


def _window_weights(given: str | Sequence[int], window: int) -> tuple[str | list[int], list[int]]:
    """The weights as a spec writes them, which is by name where they have one, and the weight at each distance."""
    harmonic = [int((window + 1) / distance + 0.5) for distance in range(1, window + 1)]
    named = {"linear": list(range(window, 0, -1)), "flat": [1] * window, "harmonic": harmonic}
    if isinstance(given, str) or not isinstance(given, Iterable):
        return given, named[checks.one_of("window_weights, unless a list,", given, named)]
    weights = [_weight("each of window_weights", weight) for weight in given]
    if len(weights) != window:
        names = Setting("window", window), Setting("window_weights")
        raise ValueError(Fault(Phrase("{} needs as many {}, got {}.", *names, str(len(weights))), "Change one."))
    name = next((name for name in named if named[name] == weights), None)
    return name or weights, weights


def interned(words: Iterable[str]) -> _kernel.Interner:
    interner = _kernel.Interner()
    interner.add_documents([list(words)], False)
    return interner


def every_number(words: _kernel.Interner) -> Int32s:
    return np.arange(len(words), dtype=np.int32)


class SpaceOptions:
    """Everything that decides a space's raw rows. It never changes.

    Where word order counts, a context has several *variants*: the key `combine(word, mark)` for each
    mark, which is a direction or an offset. `taps` has a row `(offset, weight, variant)` for each
    context of an occurrence.
    """

    def __init__(
        self,
        axis: Hashed,
        *,
        window: int,
        context: str,
        order: str,
        min_count: int,
        window_weights: str | Sequence[int],
        word_weights: Mapping[str, int] | None,
        stop_words: Iterable[str] | None,
        vocabulary: Iterable[str] | None,
    ) -> None:
        self.axis = axis
        self.coder = axis._coder
        self.window = checks.integer("window", window, 1, MOST_WINDOW)
        self.context = checks.one_of("context", context, ("window", "document"))
        self.order = checks.one_of("order", order, ("none", "direction", "position"))
        self.min_count = checks.integer("min_count", min_count, 1)
        self.word_weights = _word_weights(word_weights)
        self.stop_words = [] if stop_words is None else _words("stop_words", stop_words)
        self.vocabulary = None if vocabulary is None else _words("vocabulary", vocabulary)
        self.window_weights, by_distance = _window_weights(window_weights, self.window)
        if context == "document" and (order != "none" or self.word_weights or self.window_weights != "linear"):
            names = map(Setting, ["order", "window_weights", "word_weights"])
            cause = Phrase("{}, {} and {} apply to windows.", *names)
            raise ValueError(Fault(cause, Phrase("Drop them, or {}.", Setting("context"))))

        offsets = [offset for offset in range(-self.window, self.window + 1) if offset]
        self._marks: list[int] = []
        variants = [0] * len(offsets)
        if order == "direction":
            self._marks, variants = [-1, 1], [int(offset > 0) for offset in offsets]
        elif order == "position":
            self._marks, variants = offsets, list(range(len(offsets)))
        weights = [by_distance[abs(offset) - 1] for offset in offsets]
        taps = list(zip(offsets, weights, variants, strict=True)) if context == "window" else [(0, 1, 0)]
        self.taps = np.array(taps, np.int64)

        self._stop, self._weighted = interned(self.stop_words), interned(self.word_weights)
        self._weights = np.array([*self.word_weights.values(), 1], np.int64)  # An unlisted word is number −1.

    def with_key_rule(self, key_rule: int) -> SpaceOptions:
        if key_rule == self.axis._key_rule:
            return self
        return SpaceOptions(self.axis._replaced(key_rule=key_rule), **self.arguments())

    def unmatchable(self) -> Iterator[str]:
        """A warning for each list with words that can never be tokens of a text."""
        for name in WORD_LISTS:
            if words := [word for word in getattr(self, name) or () if _tokens.tokens_of(word) != [word]]:
                yield (
                    f"{name} has {brief(words)}, which can never match, since a text is put in lower case and split "
                    "at punctuation. List what hri.tokenize gives for them."
                )

    def stopped(self, words: _kernel.Interner) -> Bools:
        return self._stop.numbers(*words.dump(), False) >= 0

    def weights(self, words: _kernel.Interner) -> Int64s:
        if not self.word_weights:
            return np.ones(len(words), np.int64)
        return self._weights[self._weighted.numbers(*words.dump(), False)]

    def positions(self, codes: Uint64s) -> Uint32s:
        """The trits of contexts, in each variant."""
        if not self._marks:
            return self.axis._positions(codes)[None]
        # These are the two stages of combining a word with a mark. The first is the same for every mark.
        with_word = _kernel.chain(np.full(len(codes), 2, np.uint64), codes)
        variants = (_kernel.chain(with_word, np.full(len(codes), mark & MASK, np.uint64)) for mark in self._marks)
        return np.stack([self.axis._positions(variant) for variant in variants])

    @property
    def chunk_tokens(self) -> int:
        """How many tokens to take at once, such that their positions and contexts stay small."""
        per_token = max(len(self.taps), (len(self._marks) or 1) * self.axis.nonzeros)
        return max(16, min(2**19, 2**23 // per_token))

    def arguments(self) -> Spec:
        """The constructor's arguments, but for the axis."""
        return {name: getattr(self, name) for name in (*_PLAIN, *WORD_LISTS)}

    def spec(self) -> Spec:
        spec = self.axis._spec() | self.arguments()
        del spec["name"], spec["multipliers"]
        spec["kind"] = "words"
        spec["tokenizer"] = _tokens.NAME
        spec["word_weights"] = [key_to_json(Combined(pair)) for pair in self.word_weights.items()]
        spec["stop_words"] = list(map(key_to_json, self.stop_words))
        if self.vocabulary is not None:
            spec["vocabulary"] = list(map(key_to_json, self.vocabulary))
        if isinstance(self.window_weights, list):
            spec["window_weights"] = self.window_weights.copy()
        return spec

    def check_same(self, other: SpaceOptions, action: str = "add") -> None:
        difference = self.axis._difference(other.axis)
        for name, value in self.arguments().items():
            if value != getattr(other, name):
                difference = differ(name, value, getattr(other, name))
        if difference:
            raise incompatible(f"cannot {action} these word spaces: they have", difference)


def arguments_of(spec: Mapping[str, Any]) -> Spec:
    """`WordSpace`'s arguments, from its spec."""
    if not isinstance(spec, Mapping) or spec.get("kind") != "words" or not {"seed", *WORD_LISTS} <= spec.keys():
        raise ValueError(f"expected a word space's spec, got {brief(spec)}.")
    if spec.get("tokenizer") not in _tokens.KNOWN_NAMES:
        raise IncompatibleError(
            f"the spec has the tokenizer {spec.get('tokenizer')!r}, and this release has {_tokens.NAME!r}. Upgrade hri."
        )
    arguments = dict(spec)
    del arguments["kind"], arguments["tokenizer"]
    arguments.pop("key_rule", None)
    for name in WORD_LISTS:
        if spec[name] is not None:
            arguments[name] = list(map(key_from_json, spec[name]))
    arguments["word_weights"] = dict(arguments["word_weights"] or ())
    arguments["seed"] = int(spec["seed"])
    return arguments
