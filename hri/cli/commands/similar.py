"""List the words, or the keys of an axis, that are most like a given one."""

import argparse
from itertools import chain
from typing import cast

import hri
from hri._input.batches import as_column
from hri._readers import clean_key
from hri._storage.kinds import noun_of
from hri._util.typing import Batch, Key
from hri.cli import arguments, columns, files, output, periods
from hri.cli.arguments import UsageError

EXAMPLES = (
    "hri similar words.hri river",
    "hri similar words.hri king woman --negative man",
    "hri similar fleets.hri IAH --axis dest",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("keys", nargs="+", metavar="KEY", help="words to sum, or a key for each column of the axis")
    parser.add_argument("--negative", action="append", default=[], metavar="WORD", help="a word to subtract")
    parser.add_argument("--axis", metavar="A", help="the sketch's axis, by name or number (default: the first)")
    arguments.add_ranking(parser)
    periods.add_period(parser)


def _words(space: hri.WordSpace | hri.Embedding, options: argparse.Namespace) -> None:
    if options.axis is not None:
        raise UsageError(f"--axis is for sketches, and this is {noun_of(space)}.")
    among = None
    if options.table is not None:
        among = [str(word) for (words,) in columns.from_table(None, [["word"]], options) for word in words]
    positive, negative = (
        [word if word in space else clean_key(word) for word in words] for words in (options.keys, options.negative)
    )
    found = space.most_similar(positive, negative, options.k, among)
    output.print_table(
        ["word", "cosine"], [(word, round(cosine, 6)) for word, cosine in found], arguments.format_of(options)
    )


def _listed(batch: Batch) -> list[Key]:
    return cast(list[Key], as_column(batch).items())


def _keys(sketch: hri.Sketch, options: argparse.Namespace) -> None:
    if options.negative:
        raise UsageError("--negative is for word spaces, and this is a sketch.")
    if len(sketch.axes) == 1:
        raise UsageError(f"{options.file} has one axis, so it has no slices to compare. Count with a second --axis.")
    axis_index = 0 if options.axis is None else columns.chosen_axis(sketch, options.axis)
    group = columns.groups_of(sketch)[axis_index : axis_index + 1]
    parts = [part for (part,) in columns.typed(group, options.keys, several=False)]
    key = parts[0] if len(parts) == 1 else hri.combine(*parts)
    candidates = None
    if options.table is not None:
        chunks = columns.from_table(sketch, group, options)
        candidates = chain.from_iterable(_listed(columns.by_axis(group, cells)[0]) for cells in chunks)
    elif isinstance(sketch.axes[axis_index], hri.Hashed):
        raise UsageError(
            f"the axis {'+'.join(group[0])} is hashed and keeps no keys. "
            "Give candidates with --from TABLE, or count with --axis COLUMN:exact."
        )
    whole_axes_before = (slice(None),) * axis_index
    if not sketch[(*whole_axes_before, key)].state.any():
        raise KeyError(f"nothing was counted for {key!r}, so no key is like it. Check its spelling and --axis.")
    found = sketch.similar(key, candidates, axis=axis_index, k=options.k)
    rows = [[*columns.by_column(group, [other]), round(cosine, 6)] for other, cosine in found]
    output.print_table([*group[0], "cosine"], rows, arguments.format_of(options))


def run(options: argparse.Namespace) -> None:
    files.check_one_pipe([options.file, options.table])
    match periods.load(options.file, options):
        case hri.Sketch() as sketch:
            _keys(sketch, options)
        case hri.WordSpace() | hri.Embedding() as space:
            _words(space, options)
        case other:
            raise files.wrong_kind(options.file, other, "It has nothing to compare.")
