"""Build word vectors from text."""

import argparse
import os
from collections.abc import Iterable
from functools import partial

import hri
from hri._readers import Report, TableOptions, TextPart, open_table, split_text, text_files
from hri._readers.sources.source import Progress
from hri._readers.table_options import codec_name
from hri._util.facade import core_of
from hri._util.types import Spec
from hri.cli import arguments, destination, files, output, work
from hri.cli.arguments import as_usage, given
from hri.cli.feeding import afresh
from hri.cli.saving import Saver
from hri.words._documents import LongText
from hri.words._options import arguments_of
from hri.words._tokens import normalized
from hri.words._vectors import WEIGHTINGS

EXAMPLES = (
    "hri words corpus.txt -o words.hri",
    "hri words articles/ --document file --context document --workers 4 -o topics.hri",
    "hri words news.txt.gz --update -o words.hri",
)

_TASK_BYTES = 2**27
_MOST_CHARACTERS_WAITING = 2**21
_OPTIONS = (
    "length",
    "nonzeros",
    "window",
    "context",
    "order",
    "min_count",
    "seed",
    "window_weights",
    "weighting",
    "scheme",
    "hasher",
)


def _window_weights(text: str) -> str | list[int]:
    parts = text.split(",")
    return list(map(int, parts)) if all(part.strip().isdecimal() for part in parts) else text


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="text, or a folder of it; - is standard input")
    parser.add_argument("--document", choices=["line", "file"], help="what one document is (default: line)")
    parser.add_argument("--tokens", action="store_true", help="split at white space only, and change nothing")
    arguments.add_encoding(parser)
    arguments.add_building(parser)
    group = parser.add_argument_group("the word space")
    add = group.add_argument
    add("--length", type=int, metavar="N", help="cells in a vector, a power of two (default: 1024)")
    add("--window", type=int, metavar="N", help="words on each side (default: 5)")
    add("--min-count", type=int, metavar="N", help="occurrences that earn a vector (default: 10)")
    add("--context", choices=["window", "document"], help="what a word adds (default: window)")
    add("--order", choices=["none", "direction", "position"], help="how much word order counts (default: none)")
    add("--window-weights", type=_window_weights, metavar="W", help="linear (default), flat, or a list: 4,2,1")
    add("--word-weights", metavar="TABLE", help="a table with the columns word and weight")
    add("--stop-words", metavar="FILE", help="a text of the words to drop")
    add("--vocabulary", metavar="FILE", help="a text of the only words that may get vectors")
    add("--weighting", choices=WEIGHTINGS, help="how rows become vectors (default: log-ratio)")
    arguments.add_hashing(group, nonzeros=2)


def _word_weights(path: str, encoding: str | None, as_they_are: bool) -> dict[str, float]:
    weights: dict[str, float] = {}
    with open_table(path, TableOptions(encoding=encoding, strict=True), ["word", "weight"]) as table:
        for chunk in table.chunks(["word"], "weight", Report()):
            values = [] if chunk.weights is None else chunk.weights.tolist()
            for word, weight in zip(map(str, chunk.keys[0]), values, strict=True):
                if weights.setdefault(word if as_they_are else normalized(word), weight) != weight:
                    raise ValueError(f"{path} gives {word!r} two weights. Keep one.")
    return weights


def _word_lists(options: argparse.Namespace, report: Report) -> Spec:
    lists: Spec = {}
    for name, path in given(options, "stop_words", "vocabulary").items():
        (part,), _ = split_text(path, 1, encoding=options.encoding, whole_file=True)
        split = str.split if options.tokens else hri.tokenize
        lists[name] = [word for text in part.documents(report) for word in split("".join(text))]
    if options.word_weights is not None:
        lists["word_weights"] = _word_weights(options.word_weights, options.encoding, options.tokens)
    return lists


def _template(options: argparse.Namespace, report: Report) -> hri.WordSpace:
    with as_usage():
        codec_name(options.encoding)
    earlier = None
    if options.update and destination.holds_something(options.output):
        earlier = files.load(options.output, hri.WordSpace, "Use hri count to update it.")
        options.document = options.document or core_of(earlier).origin.get("document")
        options.tokens = options.tokens or core_of(earlier).origin.get("tokens", False)
    asked = given(options, *_OPTIONS) | _word_lists(options, report)
    if earlier is None:
        with as_usage():
            return hri.WordSpace(**asked)
    saved = earlier.spec
    known = arguments_of(saved)
    plain = {name: value for name, value in asked.items() if not isinstance(value, list | dict)}
    arguments.check_update(options.output, plain, known)
    with as_usage():
        space = hri.WordSpace(**known | asked)
    arguments.check_update(options.output, space.spec, saved)  # Lists can only be compared in their tidied form.
    return space


def _read(is_tokens: bool, space: hri.WordSpace, parts: Iterable[TextPart], report: Report, advance: Progress) -> None:
    # All the parts go into one call, so that many small files still make large chunks.
    texts = (text for part in parts for text in part.documents(report, advance))
    if is_tokens:
        space.add(text.split() if isinstance(text, str) else LongText(text, is_tokens=True) for text in texts)
    else:
        space.add(text if isinstance(text, str) else LongText(text) for text in texts)


class _SpaceFeeder:
    """It takes whole documents only, so that a checkpoint never holds part of one."""

    def __init__(self, space: hri.WordSpace, is_tokens: bool) -> None:
        self._space, self._is_tokens = space, is_tokens
        self._waiting: list[str] = []
        self._characters = 0
        self.why_no_vectors = ""

    def add(self, text: str) -> None:
        self._waiting.append(text)
        self._characters += len(text)
        if self._characters > _MOST_CHARACTERS_WAITING:
            self.target()

    def target(self) -> hri.WordSpace:
        texts, self._waiting, self._characters = self._waiting, [], 0
        self._space.add(map(str.split, texts) if self._is_tokens else iter(texts))
        return self._space

    def on_saved(self, written: hri.WordSpace, starts_afresh: bool) -> None:
        self.why_no_vectors = "" if len(written) else core_of(written).why_no_vectors()
        if starts_afresh:
            self._space = afresh(self._space)


def run(options: argparse.Namespace) -> None:
    lists = given(options, "stop_words", "vocabulary", "word_weights").values()
    destination.check(options.output, [*options.files, *lists])
    if options.update:
        destination.check_lock(options.output)
    # A space that is saved in the folder it was built from is no text.
    own_file = os.path.realpath(options.output)
    paths = [path for path in text_files(options.files) if os.path.realpath(path) != own_file]
    size, report = work.total_size(paths), Report()
    space = _template(options, report)
    split = partial(split_text, encoding=options.encoding, whole_file=options.document == "file")
    read = partial(_read, options.tokens)
    saver = Saver[hri.WordSpace](options, report)
    with saver.reading(size is None, "document"):
        is_shared = work.shared(options, size)
        if is_shared:
            space = work.build(space, work.FileWork(paths, split, read, _TASK_BYTES), options, size or 0, report)
        core_of(space).origin = {"document": options.document or "line"}
        if options.tokens:
            core_of(space).origin |= {"tokens": True}
        saver.begin(feeder := _SpaceFeeder(space, options.tokens))
        whole_files = (part for path in paths for part in split(path, 1)[0])
        with output.progress(size) as advance:
            if saver.pace:
                for part in whole_files:
                    for text in part.documents(report, advance, saver.pace):
                        feeder.add(text if isinstance(text, str) else "".join(text))
            elif not is_shared:
                read(space, whole_files, report, advance)
    if feeder.why_no_vectors:
        output.warn(f"{feeder.why_no_vectors} Add text with --update, or build it with a lower --min-count.")
