"""Putting documents into a word space, which may have to be made from the first of them."""

from collections.abc import Iterable, Iterator
from itertools import chain

import hri
from hri._readers.text import TextDocument
from hri._storage.format import Origin
from hri._util.typing import Spec
from hri.words._documents import LongText

_SAMPLE = 2**21  # So many characters settle a preset, and at most so many wait for a checkpoint.


def add_texts(space: hri.WordSpace, texts: Iterable[TextDocument], is_tokens: bool) -> None:
    """They all go into one call, so that many small files still make large chunks."""
    if is_tokens:
        space.add(text.split() if isinstance(text, str) else LongText(text, is_tokens=True) for text in texts)
    else:
        space.add(text if isinstance(text, str) else LongText(text) for text in texts)


class SpaceFeeder:
    """`template` is an empty space, or the options for `WordSpace.for_corpus`."""

    def __init__(self, template: hri.WordSpace | Spec, origin: Origin) -> None:
        self._origin, self._is_tokens = origin, origin.get("tokens", False)
        self._space = template
        self._waiting: list[str] = []
        self._characters = 0
        self.why_no_vectors = ""
        if isinstance(template, hri.WordSpace):
            self.start(template)

    @property
    def is_ready(self) -> bool:
        return isinstance(self._space, hri.WordSpace) or bool(self._waiting)

    def start(self, space: hri.WordSpace) -> hri.WordSpace:
        self._space, space._state.origin = space, self._origin
        return space

    def _space_for(self, sample: list[str]) -> hri.WordSpace:
        if isinstance(self._space, hri.WordSpace):
            return self._space
        text = "\n".join(sample)[:_SAMPLE]
        tokens = text.split() if self._is_tokens else hri.tokenize(text)
        return self.start(hri.WordSpace.for_corpus([tokens or ["none"]], **self._space))

    def take_sample(self, texts: Iterator[TextDocument]) -> Iterator[TextDocument]:
        """Make the space, if that is still to be done. What this returns has all the documents again."""
        taken: list[TextDocument] = []
        sample: list[str] = []
        size = 0
        while not isinstance(self._space, hri.WordSpace) and size < _SAMPLE and (text := next(texts, None)) is not None:
            rest, pieces = iter([text]) if isinstance(text, str) else text, []
            while size < _SAMPLE and (piece := next(rest, None)) is not None:
                pieces.append(piece)
                size += len(piece)
            sample.append("".join(pieces))
            taken.append(text if isinstance(text, str) else chain(pieces, rest))
        self._space_for(sample)
        return chain(taken, texts)

    def add_all(self, texts: Iterator[TextDocument]) -> None:
        texts = self.take_sample(texts)
        add_texts(self.target(), texts, self._is_tokens)

    def add_live(self, texts: Iterator[TextDocument]) -> None:
        """Only whole documents are taken, so that a checkpoint never holds part of one."""
        for text in texts:
            whole = text if isinstance(text, str) else "".join(text)
            self._waiting.append(whole)
            self._characters += len(whole)
            if self._characters > _SAMPLE:
                self.target()

    def target(self) -> hri.WordSpace:
        texts, self._waiting, self._characters = self._waiting, [], 0
        space = self._space_for(texts)
        add_texts(space, texts, self._is_tokens)
        return space

    def on_saved(self, written: hri.WordSpace, starts_afresh: bool) -> None:
        self.why_no_vectors = "" if len(written) else written._state.why_no_vectors()
        if starts_afresh:
            self.start(written.empty_like())
