"""Filling a word space from files of text, and reading the lists of words that shape one."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from hri._readers.report import Report
from hri._readers.source import Inputs, Progress
from hri._readers.text import TextDocument, TextPart, split_text
from hri._storage.format import Origin
from hri._util.feedback import Warn
from hri._util.messages import Fault, Phrase, Setting
from hri._util.typing import Spec
from hri._workers import files
from hri._workers.checkpoint import Feeder, Saver, add_up_to_a_fault
from hri._workers.files import FileWork, Plan
from hri.files import TextFiles, read_table, read_text
from hri.words import WordSpace, tokenize
from hri.words._documents import of_files
from hri.words._tokens import normalized

_TASK_BYTES = 2**27
_SAMPLE = 2**21  # So many characters settle a preset, and at most so many wait for a checkpoint.


def read_word_list(path: str, encoding: str | None, is_tokens: bool) -> list[str]:
    texts = read_text(path, document="file", tokens=is_tokens, encoding=encoding)
    return [word for text in texts for word in (tokenize(text) if isinstance(text, str) else text)]


def read_word_weights(path: str, encoding: str | None, is_tokens: bool) -> dict[str, float]:
    weights: dict[str, float] = {}
    for batch in read_table(path, encoding=encoding, strict=True).batches("word", weight="weight"):
        for word, weight in zip(batch["word"], np.asarray(batch["weight"]).tolist(), strict=True):
            if weights.setdefault(word if is_tokens else normalized(word), weight) != weight:
                raise ValueError(f"{path} gives {word!r} two weights. Keep one.")
    return weights


def _add_texts(space: WordSpace, texts: Iterable[TextDocument], is_tokens: bool) -> None:
    """Add documents all in one call, so that many small files still make large chunks."""
    space.add(of_files(texts, is_tokens))


class SpaceFeeder(Feeder[WordSpace]):
    """Puts documents into a word space, which may have to be made from the first of them."""

    unit = "document"

    def __init__(self, template: WordSpace | Spec, origin: Origin) -> None:
        self._origin, self._is_tokens = origin, origin.get("tokens", False)
        self._space = template
        self._waiting: list[str] = []
        self._characters = 0
        self.why_no_vectors = ""
        if isinstance(template, WordSpace):
            self.start(template)

    @property
    def is_ready(self) -> bool:
        return isinstance(self._space, WordSpace) or bool(self._waiting)

    def start(self, space: WordSpace) -> None:
        self._space, space._state.origin = space, self._origin

    def _space_for(self, sample: list[str]) -> WordSpace:
        if isinstance(self._space, WordSpace):
            return self._space
        text = "\n".join(sample)[:_SAMPLE]
        tokens = text.split() if self._is_tokens else tokenize(text)
        self.start(space := WordSpace.for_corpus([tokens or ["none"]], **self._space))
        return space

    def take_sample(self, texts: Iterator[TextDocument]) -> Iterator[TextDocument]:
        """Make the space, if that is still to be done. What this returns has all the documents again."""
        taken: list[TextDocument] = []
        sample: list[str] = []
        size = 0
        while not isinstance(self._space, WordSpace) and size < _SAMPLE and (text := next(texts, None)) is not None:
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
        _add_texts(self.target(), self._counted(texts), self._is_tokens)

    def _counted(self, texts: Iterator[TextDocument]) -> Iterator[TextDocument]:
        for text in texts:
            self.unsaved += 1
            yield text

    def add_live(self, texts: Iterator[TextDocument]) -> None:
        """Take only whole documents, so that a checkpoint never holds part of one."""
        for text in texts:
            whole = text if isinstance(text, str) else "".join(text)
            self._waiting.append(whole)
            self._characters += len(whole)
            if self._characters > _SAMPLE:
                self.target()

    def target(self) -> WordSpace:
        texts, self._waiting, self._characters = self._waiting, [], 0
        space = self._space_for(texts)

        def add(part: slice) -> None:
            space.add([text.split() for text in texts[part]] if self._is_tokens else texts[part])
            self.unsaved += part.stop - part.start

        if texts:
            add_up_to_a_fault(add, slice(0, len(texts)))
        return space

    def on_saved(self, written: WordSpace, warn: Warn) -> None:
        super().on_saved(written, warn)
        self.why_no_vectors = "" if len(written) else written._state.why_no_vectors()


def fill_from_text(text: TextFiles, template: WordSpace | Spec, plan: Plan) -> None:
    """Add the documents of some files to a word space, and save it.

    Args:
        text: The files.
        template: An empty space, or the options for `WordSpace.for_corpus`.
        plan: Who reads, and how the result is saved.
    """
    inputs, report, feeder = Inputs.of(text._inputs, plan.feedback.warn), Report(), SpaceFeeder(template, text._origin)
    saver = Saver[WordSpace](plan.destination, plan.checkpoint, report, plan.feedback)
    with saver.reading(inputs.size is None):
        saver.feeder = feeder
        if plan.shares(inputs):
            feeder.take_sample(text._read(Report()))
            split = partial(split_text, encoding=text._encoding, whole_file=text._document == "file")
            work = FileWork(inputs, split, partial(_read_parts, text._is_tokens), _TASK_BYTES)
            feeder.start(files.build(feeder.target(), work, plan, report))
        else:
            with plan.feedback.progress(inputs.size) as advance:
                add = feeder.add_live if saver.checkpointer else feeder.add_all
                add(text._read(report, advance, saver.checkpointer))
    if feeder.why_no_vectors:
        fix = Phrase("Add text with {}, or build it with a lower {}.", Setting("update", True), Setting("min_count"))
        plan.feedback.warn(Fault(str(feeder.why_no_vectors), fix))


def _read_parts(
    is_tokens: bool, space: WordSpace, parts: Iterable[TextPart], report: Report, advance: Progress
) -> None:
    """Do a worker's task."""
    _add_texts(space, (text for part in parts for text in part.documents(report, advance)), is_tokens)
