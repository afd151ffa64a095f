"""Build word vectors from text."""

import argparse
import os
from collections.abc import Iterable, Iterator
from functools import partial

import hri
from hri._readers import Report, TableOptions, TextPart, open_table, split_text, text_files
from hri._readers.sources.source import Progress
from hri._readers.table_options import codec_name
from hri._readers.text import TextDocument
from hri._storage.format import Origin
from hri._util.typing import Spec
from hri.cli import arguments, destination, files, output, work
from hri.cli.arguments import as_usage, given
from hri.cli.saving import Saver
from hri.cli.text_feeding import SpaceFeeder, add_texts
from hri.words._options import arguments_of
from hri.words._tokens import normalized
from hri.words._vectors import WEIGHTINGS

EXAMPLES = (
    "hri words corpus.txt -o words.hri",
    "hri words articles/ --document file --context document --workers 4 -o topics.hri",
    "hri words corpus.txt --preset embedding -o words.hri",
    "hri words news.txt.gz --update -o words.hri",
)

_TASK_BYTES = 2**27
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
    add("--preset", choices=["embedding"], help="the options that suit hri embed, fitted to the start of the text")
    add("--length", type=int, metavar="N", help="cells in a vector, a power of two (default: 1024)")
    add("--window", type=int, metavar="N", help="words on each side (default: 5)")
    add("--min-count", type=int, metavar="N", help="occurrences that earn a vector (default: 10)")
    add("--context", choices=["window", "document"], help="what a word adds (default: window)")
    add("--order", choices=["none", "direction", "position"], help="how much word order counts (default: none)")
    add(
        "--window-weights", type=_window_weights, metavar="W", help="linear (default), harmonic, flat, or a list: 4,2,1"
    )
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


def _template(options: argparse.Namespace, report: Report) -> hri.WordSpace | Spec:
    """An empty space or, if that must wait for a sample of the text, the options that were given for it."""
    with as_usage():
        codec_name(options.encoding)
    earlier = None
    if options.update and destination.holds_something(options.output):
        found = files.opened(options.output)
        instead = "Use hri count to update it." if isinstance(found, hri.Sketch) else "Give -o a word space to update."
        earlier = files.of_kind(found, options.output, hri.WordSpace, instead)
        options.document = options.document or earlier._state.origin.get("document")
        options.tokens = options.tokens or earlier._state.origin.get("tokens", False)
    asked = given(options, *_OPTIONS) | _word_lists(options, report)
    if earlier is None:
        with as_usage():
            if options.preset is None:
                return hri.WordSpace(**asked)
            hri.WordSpace.for_corpus("any word", **asked)  # A bad option is found before anything is read.
            return asked
    saved = earlier.spec
    known = arguments_of(saved)
    plain = {name: value for name, value in asked.items() if not isinstance(value, list | dict)}
    arguments.check_update(options.output, plain, known)
    with as_usage():
        space = hri.WordSpace(**known | asked)
    arguments.check_update(options.output, space.spec, saved)  # Lists can only be compared in their tidied form.
    return space


def _read(is_tokens: bool, space: hri.WordSpace, parts: Iterable[TextPart], report: Report, advance: Progress) -> None:
    """This is a worker's job."""
    add_texts(space, (text for part in parts for text in part.documents(report, advance)), is_tokens)


def run(options: argparse.Namespace) -> None:
    lists = given(options, "stop_words", "vocabulary", "word_weights").values()
    destination.check(options.output, [*options.files, *lists])
    if options.update:
        destination.check_lock(options.output)
    # A space that is saved in the folder it was built from is no text.
    own_file = os.path.realpath(options.output) if files.is_local(options.output) else None
    paths = [path for path in text_files(options.files) if os.path.realpath(path) != own_file]
    size, report = work.total_size(paths), Report()
    template = _template(options, report)
    origin: Origin = {"document": options.document or "line"}
    if options.tokens:
        origin["tokens"] = True
    split = partial(split_text, encoding=options.encoding, whole_file=options.document == "file")
    feeder, saver = SpaceFeeder(template, origin), Saver[hri.WordSpace](options, report)

    def texts(tally: Report, advance: Progress) -> Iterator[TextDocument]:
        return (text for path in paths for text in split(path, 1)[0][0].documents(tally, advance, saver.pace))

    with saver.reading(size is None, "document"):
        saver.begin(feeder)
        if work.shared(options, size):
            feeder.take_sample(texts(Report(), None))
            shares = work.FileWork(paths, split, partial(_read, options.tokens), _TASK_BYTES)
            feeder.start(work.build(feeder.target(), shares, options, size or 0, report))
        else:
            with output.progress(size) as advance:
                (feeder.add_live if saver.pace else feeder.add_all)(texts(report, advance))
    if feeder.why_no_vectors:
        output.warn(f"{feeder.why_no_vectors} Add text with --update, or build it with a lower --min-count.")
