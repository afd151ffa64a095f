"""Build word vectors from text."""

import argparse
import os
from collections.abc import Iterable
from functools import partial
from typing import Any

import hri
from hri.cli import arguments, destination, output, work
from hri.cli.arguments import as_usage, given
from hri.readers import Report, TableOptions, open_table, split_text, text_files
from hri.words.documents import LongText
from hri.words.options import arguments_of
from hri.words.tokens import normalized
from hri.words.vectors import WEIGHTINGS

EXAMPLES = (
    "hri words corpus.txt -o words.hri",
    "hri words articles/ --document file --context document --workers 4 -o topics.hri",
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


def _window_weights(text: str) -> Any:
    parts = text.split(",")
    return list(map(int, parts)) if all(part.strip().isdecimal() for part in parts) else text


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="text, or a folder of it; - is standard input")
    parser.add_argument("--document", choices=["line", "file"], help="what one document is (default: line)")
    arguments.add_encoding(parser)
    arguments.add_building(parser)
    add = (group := parser.add_argument_group("the word space")).add_argument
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


def _word_lists(options: argparse.Namespace, report: Report) -> dict[str, Any]:
    lists: dict[str, Any] = {}
    for name, path in given(options, "stop_words", "vocabulary").items():
        (part,), _ = split_text(path, 1, encoding=options.encoding, whole_file=True)
        lists[name] = [word for text in part.documents(report) for word in hri.tokenize("".join(text))]
    if options.word_weights is not None:
        reading = TableOptions(encoding=options.encoding, strict=True)
        with open_table(options.word_weights, reading, ["word", "weight"]) as table:
            weights = lists["word_weights"] = {}
            for chunk in table.chunks(["word"], "weight", Report()):
                for word, weight in zip(chunk.keys[0], [] if chunk.weights is None else chunk.weights, strict=True):
                    if weights.setdefault(normalized(str(word)), weight.item()) != weight:
                        raise ValueError(f"{options.word_weights} gives {str(word)!r} two weights. Keep one.")
    return lists


def _template(options: argparse.Namespace, report: Report) -> hri.WordSpace:
    with as_usage():
        TableOptions(encoding=options.encoding)
    asked = given(options, *_OPTIONS) | _word_lists(options, report)
    if not (options.update and destination.holds_something(options.output)):
        with as_usage():
            return hri.WordSpace(**asked)
    earlier = arguments.load(options.output, hri.WordSpace, "Use hri count to update it.")
    saved, options.document = earlier.spec, options.document or earlier._origin.get("document")
    known = arguments_of(saved)
    plain = {name: value for name, value in asked.items() if not isinstance(value, list | dict)}
    arguments.check_update(options.output, plain, known)
    with as_usage():
        space = hri.WordSpace(**known | asked)
    arguments.check_update(options.output, space.spec, saved)  # Lists can only be compared in their tidied form.
    return space


def _read(space: Any, parts: Iterable[Any], report: Report, advance: Any) -> None:
    # One call for all the parts, so that many small files still make large chunks.
    texts = (text for part in parts for text in part.documents(report, advance))
    space.add(text if isinstance(text, str) else LongText(text) for text in texts)


def run(options: argparse.Namespace) -> None:
    lists = given(options, "stop_words", "vocabulary", "word_weights").values()
    destination.check(options.output, [*options.files, *lists])
    # A space that is saved in the folder it was built from is no text.
    paths = [p for p in text_files(options.files) if os.path.realpath(p) != os.path.realpath(options.output)]
    size, report = work.total_size(paths), Report()
    space = _template(options, report)
    split = partial(split_text, encoding=options.encoding, whole_file=options.document == "file")
    if work.shared(options, size):
        space = work.build(space, work.Work(paths, split, _read, _TASK_BYTES), options, size or 0, report)
    else:
        with output.progress(size) as advance:
            _read(space, (split(path, 1)[0][0] for path in paths), report, advance)
    space._origin = {"document": options.document or "line"}
    output.warn(*report.warnings())
    space = destination.save(space, options.output, options.update)
    if not len(space):
        output.warn(f"{space._why_empty()} Add text with --update, or build it with a lower --min-count.")
