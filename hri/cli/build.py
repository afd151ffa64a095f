"""The commands that read data into a file: `count` and `words`."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from functools import partial

from numpy.typing import DTypeLike

import hri
from hri._fill.feeders import Counts, template_of
from hri._input.groups import ColumnGroups
from hri._readers import Table
from hri._readers.source import codec_name
from hri._sketch import shapes
from hri._storage.update import holds_something, is_local, of_kind
from hri._util.feedback import UsageError
from hri._util.memory import bytes_in
from hri._util.typing import Spec
from hri.cli.filling import (
    add_building,
    add_rows_and_times,
    check_lock,
    check_update,
    count_rows,
    counts_to_update,
    how_to_update,
    plan_of,
    rows_to_count,
)
from hri.cli.options import (
    FlagGroup,
    Options,
    Parser,
    add_encoding,
    as_usage,
    check_one_pipe,
    check_output,
    command,
    given,
    opened,
)

_USUAL_MEMORY = 2**23
_LONGEST_BESIDE_EXACT = 1024


def _add_hashing(group: FlagGroup, nonzeros: int) -> None:
    group.add_argument("--nonzeros", type=int, metavar="N", help=f"cells that each key adds to (default: {nonzeros})")
    group.add_argument("--seed", type=int, metavar="N", help="files merge only if this is equal (default: 0)")
    group.add_argument("--scheme", choices=["distinct", "plain"], help="how those cells are chosen (default: distinct)")
    group.add_argument("--hasher", choices=["xxh3", "murmur3"], help="how text is hashed (default: xxh3)")


# count


def _count_options(parser: Parser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="CSV, TSV, JSON, a log, Parquet or a folder of it; - is standard input"
    )
    parser.add_argument(
        "--axis",
        action="append",
        metavar="COLUMN",
        help="a column of keys, for each axis: a+b combines columns, a:exact is not compressed, a:4096 sets a length",
    )
    parser.add_argument("--weight", metavar="COLUMN", help="a column of numbers to add (default: 1 a row)")
    add_building(parser)
    group = parser.add_argument_group("the sketch")
    size = group.add_mutually_exclusive_group()
    size.add_argument("--length", type=int, metavar="N", help="cells along each hashed axis, a power of two")
    size.add_argument("--memory", metavar="SIZE", help="the most that the state may take (default: 8MiB)")
    _add_hashing(group, nonzeros=8)
    group.add_argument("--dtype", choices=shapes.DTYPES, help="the type of a cell (default: float64)")
    group.add_argument("--track", type=int, metavar="K", help="remember the K heaviest keys, for hri top")
    add_rows_and_times(parser, "sketch")


@dataclass(frozen=True)
class AxisOption:
    """One way to read a value of `--axis`. `length` is its own, if it has one."""

    name: str
    columns: list[str]
    exact: bool = False
    length: int | None = None


def _readings_of(text: str) -> list[AxisOption]:
    """What `--axis text` could mean. The first whose columns exist wins."""
    readings = [AxisOption(text, [text]), AxisOption(text, text.split("+"))]
    name, colon, suffix = text.rpartition(":")
    if colon and (suffix == "exact" or suffix.isdecimal()):
        length = int(suffix) if suffix.isdecimal() else None
        readings += [AxisOption(name, parts, suffix == "exact", length) for parts in ([name], name.split("+"))]
    return readings


def _resolve(text: str, table: Table) -> AxisOption:
    readings = _readings_of(text)
    return next((axis for axis in readings if all(map(table.has, axis.columns))), readings[-1])


def _lengths(axes: list[AxisOption], options: Options, dtype: DTypeLike) -> list[int | None]:
    """Each axis's length, or None for an exact one. Those that were given none share what memory is left."""
    any_exact = any(axis.exact for axis in axes)
    if any_exact and options.memory is not None:
        raise UsageError("--memory cannot bound an exact axis, which grows with its keys. Use --length.")
    lengths: list[int | None] = [None] * len(axes)
    for axis_index, axis in enumerate(axes):
        if not axis.exact:
            lengths[axis_index] = options.length if axis.length is None else axis.length
    undecided = [axis_index for axis_index, axis in enumerate(axes) if not axis.exact and lengths[axis_index] is None]

    memory = _USUAL_MEMORY if options.memory is None else bytes_in(options.memory)
    memory_left = memory // max(1, math.prod(length for length in lengths if length is not None))
    shortest_axis = 1 << ((options.nonzeros or 8) - 1).bit_length()
    least_memory = shortest_axis ** len(undecided) * shapes.check_dtype(dtype).itemsize
    if memory_left < least_memory and options.memory is not None:
        raise UsageError(f"--memory {options.memory} is too small for these axes. Give more, or fewer --nonzeros.")
    if undecided:
        shares = hri.shape_for(max(memory_left, least_memory), len(undecided), dtype)
        for axis_index, share in zip(undecided, shares, strict=True):
            lengths[axis_index] = min(share, _LONGEST_BESIDE_EXACT) if any_exact else share
    return lengths


def _new_sketch(axes: list[AxisOption], options: Options) -> hri.Sketch:
    hashing = given(options, "nonzeros", "scheme", "hasher")
    with as_usage():
        made = [
            hri.Exact(name=axis.name) if length is None else hri.Hashed(length, name=axis.name, **hashing)
            for axis, length in zip(axes, _lengths(axes, options, options.dtype or "float64"), strict=True)
        ]
        return hri.Sketch(*made, **given(options, "seed", "dtype", "track"))


def _sketch_like(saved: hri.Sketch, axes: list[AxisOption], options: Options) -> hri.Sketch:
    """An empty sketch like the one to update, which every option that was given must agree with."""
    check, state = partial(check_update, options.output), saved._state
    check({"axes": [axis.columns for axis in axes]}, {"axes": ColumnGroups.of(saved).groups})
    check(given(options, "dtype", "track"), saved.spec)
    with as_usage():
        lengths = _lengths(axes, options, saved.dtype) if options.memory else [options.length] * len(axes)
    seed = given(options, "seed")
    for axis, length, own in zip(axes, lengths, state.axes, strict=True):
        label = f"{own.name}'s length"
        held = {label: own.length if isinstance(own, hri.Hashed) else "exact"}
        if axis.exact:
            check({label: "exact"}, held)
        elif axis.length is not None:
            check({label: axis.length}, held)
        elif length is not None and isinstance(own, hri.Hashed):
            check({label: length}, held)
        if isinstance(own, hri.Hashed):
            check(given(options, "nonzeros", "scheme", "hasher") | seed, own._arguments())
            seed = {}  # The first hashed axis has the sketch's own seed, and the others' follow from it.
    return saved.empty_like()


def _axis_texts(options: Options, saved: Counts | None) -> list[str]:
    if options.axis:
        return options.axis
    names = [] if saved is None else [axis.name for axis in template_of(saved).axes]
    if not names or None in names:
        raise UsageError("say which column holds the keys, with --axis COLUMN. An update needs a file with named axes.")
    return list(map(str, names))


@command(
    _count_options,
    "hri count flights.csv --axis tailnum+dest --weight distance -o flights.hri",
    "hri count flights.csv --axis origin+dest --track 100 --memory 1MB -o routes.hri",
    "hri count flights.csv --axis dest:exact --axis tailnum -o fleets.hri",
    "hri count access.log --log combined --axis host+path --weight bytes --track 1000 -o hits.hri",
    "hri count access.log --log combined --axis page --where 'status>=500' --track 100 -o errors.hri",
    "zcat new.csv.gz | hri count - --update -o routes.hri",
    "tail -f access.log | hri count - --log combined --axis path --track 100 --time time --keep 60 --max-ahead 5m "
    "--checkpoint 30s --update -o hits.hri",
)
def count(options: Options) -> None:
    """Count the rows of tables into a sketch or a timeline."""
    saved, rows = counts_to_update(options, hri.Sketch), rows_to_count(options)
    integral = ((options.dtype or "float64") if saved is None else template_of(saved).dtype.name).startswith("int")
    texts = _axis_texts(options, saved)

    def start(first: Table) -> tuple[hri.Sketch, ColumnGroups]:
        axes = [_resolve(text, first) for text in texts]
        sketch = _new_sketch(axes, options) if saved is None else _sketch_like(template_of(saved), axes, options)
        return sketch, ColumnGroups([axis.columns for axis in axes])

    hints = [axis.name for text in texts for axis in _readings_of(text)]
    count_rows(rows._with(integral=integral), options, saved, hints, start)


# words, whose modules are imported on use, so that `count` does not wait for them


def _window_weights(text: str) -> str | list[int]:
    parts = text.split(",")
    return list(map(int, parts)) if all(part.strip().isdecimal() for part in parts) else text


def _words_options(parser: Parser) -> None:
    from hri.words._vectors import WEIGHTINGS

    parser.add_argument("files", nargs="+", metavar="FILE", help="text, or a folder of it; - is standard input")
    parser.add_argument("--document", choices=["line", "file"], help="what one document is (default: line)")
    parser.add_argument("--tokens", action="store_true", help="split at white space only, and change nothing")
    add_encoding(parser)
    add_building(parser)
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
    _add_hashing(group, nonzeros=2)


def _saved_space(options: Options) -> hri.WordSpace | None:
    """What `--update` adds to. It fills in the options that were left out."""
    if not options.update or not holds_something(options.output):
        return None
    found = opened(options.output)
    instead = how_to_update(found) if isinstance(found, hri.Sketch | hri.Counter) else "Give -o a word space to update."
    saved = of_kind(found, options.output, hri.WordSpace, instead)
    options.document = options.document or saved._state.origin.get("document")
    options.tokens = options.tokens or saved._state.origin.get("tokens", False)
    return saved


def _template(options: Options) -> hri.WordSpace | Spec:
    """An empty space or, if that must wait for a sample of the text, the options that were given for it."""
    from hri._fill.text import read_word_list, read_word_weights
    from hri.words._options import arguments_of

    with as_usage():
        codec_name(options.encoding)
    saved = _saved_space(options)
    asked = given(options, "length", "nonzeros", "window", "context", "order", "min_count", "seed")
    asked |= given(options, "window_weights", "weighting", "scheme", "hasher")
    for name, path in given(options, "stop_words", "vocabulary").items():
        asked[name] = read_word_list(path, options.encoding, options.tokens)
    if options.word_weights is not None:
        asked["word_weights"] = read_word_weights(options.word_weights, options.encoding, options.tokens)
    if saved is None:
        with as_usage():
            if options.preset is None:
                return hri.WordSpace(**asked)
            hri.WordSpace.for_corpus("any word", **asked)  # A bad option is found before anything is read.
            return asked
    known = arguments_of(saved.spec)
    plain = {name: value for name, value in asked.items() if not isinstance(value, list | dict)}
    check_update(options.output, plain, known)
    with as_usage():
        space = hri.WordSpace(**known | asked)
    check_update(options.output, space.spec, saved.spec)  # Lists can only be compared in their tidied form.
    return space


@command(
    _words_options,
    "hri words corpus.txt -o words.hri",
    "hri words articles/ --document file --context document --workers 4 -o topics.hri",
    "hri words corpus.txt --preset embedding -o words.hri",
    "hri words news.txt.gz --update -o words.hri",
)
def words(options: Options) -> None:
    """Build word vectors from text."""
    from hri._fill.text import fill_from_text

    check_output(options.output, [*options.files, *given(options, "stop_words", "vocabulary", "word_weights").values()])
    if options.update:
        check_lock(options.output)
    check_one_pipe(options.files)
    template = _template(options)
    text = hri.read_text(options.files, document=options.document or "line", **given(options, "tokens", "encoding"))
    # A space that is saved in the folder it was built from is no text.
    own_file = os.path.realpath(options.output) if is_local(options.output) else None
    text._inputs = [path for path in text._inputs if os.path.realpath(str(path)) != own_file]
    fill_from_text(text, template, plan_of(options))
