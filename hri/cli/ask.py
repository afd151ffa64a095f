"""The commands that ask a saved file about its keys: `query`, `top`, `diff`, `join` and `similar`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, TypeAlias

import hri
from hri._input.columns import Column
from hri._input.groups import ColumnGroups
from hri._input.rows import rows_to_read
from hri._ranking import Counts, Difference, Ranking, Selection, checked_counts, heaviest
from hri._readers import clean_key
from hri._sketch.top import RANKINGS
from hri._storage.kinds import Saveable, noun_of
from hri._storage.update import wrong_kind
from hri._util import checks
from hri._util.feedback import UsageError
from hri._util.messages import annotate
from hri._util.typing import Float64s, Key
from hri.cli import output
from hri.cli.options import (
    Options,
    Parser,
    add_format,
    add_period,
    add_reading,
    as_usage,
    check_one_pipe,
    chosen_axis,
    command,
    has_period,
    opened,
    opened_period,
    positive,
    table_in,
    typed_keys,
)

Columns: TypeAlias = Sequence[Column]


def _add_ranking(parser: Parser) -> None:
    parser.add_argument("-k", type=positive, default=10, metavar="N", help="how many to show (default: 10)")
    parser.add_argument("--from", dest="table", metavar="TABLE", help="take the candidates from a table")
    add_format(parser)
    add_reading(parser)
    add_period(parser)


def _add_where(parser: Parser) -> None:
    parser.add_argument("--where", action="append", default=[], metavar="AXIS=KEY", help="fix the key of one column")


def _from_table(sketch: Counts | None, options: Options, names: list[str]) -> Iterator[Columns]:
    """Runs of these columns of `--from`. With no names to go by, they are its first columns."""
    nameless = options.no_header or sketch is None or all(axis.name is None for axis in sketch._state.axes)
    return table_in([options.table], options)._keys(names, nameless)


def _fixed_columns(names: list[str], conditions: list[str]) -> dict[str, str]:
    """The key that `--where` gives to each of some columns. A name or a number may stand before the `=`."""
    fixed: dict[str, str] = {}
    known = {str(number): name for number, name in enumerate(names)} | {name: name for name in names}
    for condition in conditions:
        starts = [start for start in known if condition.startswith(f"{start}=")]
        if not starts:
            raise UsageError(f"--where takes COLUMN=KEY, for one of {', '.join(names)}; got {condition!r}.")
        start = max(starts, key=len)
        if known[start] in fixed:
            raise UsageError(f"--where fixes {known[start]} twice. Give it one key.")
        fixed[known[start]] = clean_key(condition[len(start) + 1 :])
    if len(fixed) == len(names):
        raise UsageError("--where fixes every column, which leaves nothing to rank. Use hri query.")
    return fixed


def _selection(sketch: Counts, path: str, options: Options) -> Selection:
    fixed = _fixed_columns(ColumnGroups.of(sketch).names, options.where)
    return Selection(path, options.k, fixed, None if options.table is None else partial(_from_table, sketch, options))


def _print_ranking(ranking: Ranking, drawn: str, options: Options) -> None:
    keys = len(ranking.groups.names)
    output.print_with_bars(
        ranking.header, ranking.rows(), options.form, keys, keys + list(ranking.results).index(drawn)
    )


# query


def _query_options(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("keys", nargs="*", metavar="KEY", help="one for each column, and again for more elements")
    parser.add_argument("--from", dest="table", metavar="TABLE", help="take the keys from a table's rows")
    parser.add_argument("--confidence", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    parser.add_argument("--no-interval", action="store_true", help="leave out low and high, which take most time")
    parser.add_argument("--decode", action="store_true", help="also print the mean of the cells")
    parser.add_argument("--solve", action="store_true", help="read all the keys together: slower, and often exact")
    parser.add_argument("--signed", action="store_true", help="with --solve: the values may be negative")
    add_format(parser)
    add_reading(parser)
    add_period(parser)


def _rows(
    sketch: hri.Sketch, cells: Columns, results: list[Float64s], options: Options
) -> Iterator[tuple[object, ...]]:
    """A row of the result for each row of some columns of keys."""
    if options.decode:
        results.append(sketch.decode(*ColumnGroups.of(sketch).by_axis(cells)))
    return zip(*(column.items() for column in cells), *(column.tolist() for column in results), strict=True)


def _estimated(sketch: hri.Sketch, runs: Iterable[Columns], options: Options) -> Iterator[tuple[object, ...]]:
    for cells in runs:
        keys = ColumnGroups.of(sketch).by_axis(cells)
        results = [sketch.estimate(*keys)]
        if not options.no_interval:
            results += sketch.interval(*keys, confidence=options.confidence)
        yield from _rows(sketch, cells, results, options)


def _counted(counter: hri.Counter, runs: Iterable[Columns], options: Options) -> Iterator[tuple[object, ...]]:
    for cells in runs:
        keys: Column = ColumnGroups.of(counter).by_axis(cells)[0]
        results = counter._read(keys)[: 1 if options.no_interval else 3]
        yield from zip(*(column.items() for column in cells), *results.tolist(), strict=True)


def _verdict(found: hri.Solution) -> str:
    if found.exact:
        return "the result is exact: it explains every cell, and leaves none of the weight unexplained."
    if found.unexplained is None:
        return "the result is not exact, and how much weight the list left unexplained cannot be told."
    return f"the result is not exact. The list left about {found.unexplained:.1%} of the weight unexplained."


def _solved(sketch: hri.Sketch, runs: list[Columns], options: Options) -> Iterator[tuple[object, ...]]:
    state, groups = sketch._state, ColumnGroups.of(sketch)
    elements = chain.from_iterable(rows_to_read(state.axes, groups.by_axis(cells)) for cells in runs)
    with output.progress(None, " rounds") as advance:
        found = sketch._solve(elements, not options.signed, options.confidence, lambda: advance(1))
    output.say(_verdict(found))
    results, first = [found.values] if options.no_interval else [found.values, found.low, found.high], 0
    for cells in runs:
        rows = slice(first, first + len(cells[0]))
        yield from _rows(sketch, cells, [column[rows] for column in results], options)
        first = rows.stop


@command(
    _query_options,
    "hri query flights.hri N14228 IAH",
    "hri query flights.hri --from flights.csv --json",
    "hri query flights.hri --from flights.csv --solve",
)
def query(options: Options) -> None:
    """Estimate the values of keys, each with an interval."""
    if bool(options.keys) == (options.table is not None):
        raise UsageError("give either keys or --from TABLE.")
    if options.signed and not options.solve:
        raise UsageError("--signed is for --solve. Estimates have their signs already.")
    with as_usage():
        checks.confidence(options.confidence)
    check_one_pipe([options.file, options.table])
    counts = opened_period(options.file, options)
    if not isinstance(counts, hri.Sketch | hri.Counter):
        raise wrong_kind(options.file, counts, "Use hri similar or hri top.")
    if isinstance(counts, hri.Counter) and (options.solve or options.decode):
        raise UsageError("--solve and --decode are for sketches, and this is a counter. Leave them out.")
    names = ColumnGroups.of(counts).names
    are_lines = counts._state.origin.get("lines", False)
    runs: Iterable[Columns] = (
        [typed_keys(names, options.keys, several=True, as_written=are_lines)]
        if options.keys
        else _from_table(counts, options, names)
    )
    header = [*names, "estimate"]
    if not options.no_interval:
        header += ["low", "high"]
    if options.decode:
        header.append("decode")
    if isinstance(counts, hri.Counter):
        rows = _counted(counts, runs, options)
    else:
        rows = _solved(counts, list(runs), options) if options.solve else _estimated(counts, runs, options)
    first = list(islice(rows, 1))  # Most errors then come before the header is printed.
    output.print_table(header, chain(first, rows), options.form)


# top


def _top_options(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("--by", choices=RANKINGS, default="value", help="size ignores the sign (default: value)")
    _add_where(parser)
    parser.add_argument("--no-interval", action="store_true", help="leave out low and high")
    _add_ranking(parser)


@command(
    _top_options,
    "hri top routes.hri -k 5",
    "hri top routes.hri --where origin=EWR --csv",
    "hri top flights.hri --from flights.csv",
    "hri top hits.hri --last 10m",
)
def top(options: Options) -> None:
    """List a saved file's heaviest keys, or its most frequent words."""
    check_one_pipe([options.file, options.table])
    match opened_period(options.file, options):
        case hri.Sketch() | hri.Counter() as counts:
            selection = _selection(counts, options.file, options)
            ranking = heaviest(counts, selection, options.by, not options.no_interval, output.warn)
            _print_ranking(ranking, "estimate", options)
        case hri.WordSpace() | hri.Embedding() as space:
            if options.table is not None or options.where:
                raise UsageError("a word space knows its words, so it takes no --from or --where.")
            if isinstance(space, hri.WordSpace) and not len(space):
                output.warn(space._state.why_no_vectors())
            rows = [(word, space.count(word)) for word in space.words[: options.k]]
            output.print_with_bars(["word", "count"], rows, options.form, 1, 1)
        case other:
            raise wrong_kind(options.file, other, "It has nothing to rank.")


# diff


def _diff_options(parser: Parser) -> None:
    parser.add_argument("before", metavar="BEFORE.hri")
    parser.add_argument(
        "after", nargs="?", metavar="AFTER.hri", help="without it, a timeline's period is set against the one before"
    )
    _add_where(parser)
    _add_ranking(parser)


def _two_periods(options: Options) -> tuple[Saveable, Saveable]:
    line = opened(options.before)
    if not isinstance(line, hri.Timeline) or not has_period(options) or (options.last or options.since) is None:
        raise UsageError("give two files, or one timeline with --last or --since.")
    history = line._state
    with as_usage():
        stop = (history.newest or 0) + 1 if options.until is None else history.number_at("--until", options.until)
        if options.last is None:
            start = history.number_at("--since", options.since)
        else:
            start = stop - history.steps_in("last", options.last)
    return history.previous_and_total(start, stop)


@command(
    _diff_options,
    "hri diff monday.hri tuesday.hri -k 5",
    "hri diff monday.hri tuesday.hri --from pages.csv",
    "hri diff hits.hri --last 10m",
)
def diff(options: Options) -> None:
    """List the keys that changed most between two files or two periods."""
    if options.after is None:
        before, after = _two_periods(options)
    else:
        check_one_pipe([options.before, options.after, options.table])
        before, after = (opened_period(path, options) for path in (options.before, options.after))
    match before, after:
        case (hri.Sketch() as earlier, hri.Sketch() as later) | (hri.Counter() as earlier, hri.Counter() as later):
            difference = Difference(earlier, later, options.before, options.after, output.warn)
            ranking = difference.largest(_selection(later, options.before, options))
            _print_ranking(ranking, "change", options)
        case hri.WordSpace() as old, hri.WordSpace() as new:
            if options.table is not None or options.where:
                raise UsageError("word spaces know their words, so they take no --from or --where.")
            drifts = old.drift(new, options.k)
            rows = [(word, old.count(word), new.count(word), round(drift, 2)) for word, drift in drifts]
            output.print_with_bars(["word", "before", "after", "drift"], rows, options.form, 1, 3)
        case _:
            kinds = f"{noun_of(before)} and {noun_of(after)}"
            raise ValueError(f"cannot compare {kinds}. Give two sketches, two counters or two word spaces.")


# join


def _join_options(parser: Parser) -> None:
    parser.add_argument("left", metavar="A.hri")
    parser.add_argument(
        "right",
        metavar="B.hri",
        help="counted with the same seed, and if sketches the same shape; the columns' names may differ",
    )
    parser.add_argument("--confidence", type=float, default=0.95, metavar="P", help="of the interval (default: 0.95)")
    add_format(parser)
    add_period(parser)


def _how_to_resolve(sides: Sequence[Counts], product: float, error: float) -> str:
    size, first = abs(product) or error / 4, sides[0]
    aim = f"To tell a join of {float(f'{size:.2g}'):,.12g} from none"
    if isinstance(first, hri.Counter):
        flag, length = "--memory", min(side.nbytes for side in sides)
    else:
        flag, length = "--length", max(first.shape[axis_index] for axis_index in first._state.hashed)
    try:
        longer = hri.theory.length_to_resolve(size, error, length)
    except ValueError:
        return f"{aim} would take more than the largest file."
    return f"{aim}, count both again with {flag} {longer}."


@command(_join_options, "hri join orders.hri visits.hri", "hri join monday.hri monday.hri --json")
def join(options: Options) -> None:
    """Estimate the size of a join from two tables' counts."""
    with as_usage():
        checks.confidence(options.confidence)
    check_one_pipe([options.left, options.right])
    opened_once = {path: opened_period(path, options) for path in dict.fromkeys([options.left, options.right])}
    sides: list[Any] = [checked_counts(opened_once[path], path) for path in (options.left, options.right)]
    if type(sides[0]) is not type(sides[1]):
        raise ValueError(
            f"cannot join {noun_of(sides[0])} and {noun_of(sides[1])}. Make both with count, or with tally."
        )
    left, right = sides
    try:
        product, (low, high) = left.inner(right), left.inner_interval(right, options.confidence)
    except hri.IncompatibleError as error:
        annotate(error, f"{options.left} is on the left, and {options.right} on the right.")
        raise
    if low <= 0 <= high:
        fix = f" {_how_to_resolve(sides, product, (high - low) / 2)}" if low < high else ""
        output.say(f"the interval includes zero, so the files may have no key in common.{fix}")
    row = [product, low, high, round(left.cosine(right), 6)]
    output.print_table(["inner", "low", "high", "cosine"], [row], options.form)


# similar


def _similar_options(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("keys", nargs="+", metavar="KEY", help="words to sum, or a key for each column of the axis")
    parser.add_argument("--negative", action="append", default=[], metavar="WORD", help="a word to subtract")
    parser.add_argument("--axis", metavar="A", help="the sketch's axis, by name or number (default: the first)")
    _add_ranking(parser)


def _similar_words(space: hri.WordSpace | hri.Embedding, options: Options) -> None:
    from hri.words._tokens import normalized

    if options.axis is not None:
        raise UsageError(f"--axis is for sketches, and this is {noun_of(space)}.")
    among = None
    if options.table is not None:
        among = [str(word) for (words,) in _from_table(None, options, ["word"]) for word in words.items()]
    positive, negative = (
        [word if word in space else clean_key(word) for word in words] for words in (options.keys, options.negative)
    )
    found = space.most_similar(positive, negative, options.k, among)
    for word in dict.fromkeys([*positive, *negative]):
        if word not in space and normalized(word) not in space:
            output.warn(f"{word!r} is not a known word, so its vector was guessed from its spelling.")
    output.print_table(["word", "cosine"], [(word, round(cosine, 6)) for word, cosine in found], options.form)


def _similar_keys(sketch: hri.Sketch, options: Options) -> None:
    if options.negative:
        raise UsageError("--negative is for word spaces, and this is a sketch.")
    if len(sketch.axes) == 1:
        raise UsageError(f"{options.file} has one axis, so it has no slices to compare. Count with a second --axis.")
    axis_index = 0 if options.axis is None else chosen_axis(sketch, options.axis)
    names = ColumnGroups.of(sketch).groups[axis_index]
    group = ColumnGroups([names])

    def keys_in(columns: Columns) -> list[Key]:
        (keys,) = group.by_axis(columns)
        return keys.items()

    (key,), candidates = keys_in(typed_keys(names, options.keys, several=False)), None
    if options.table is not None:
        candidates = chain.from_iterable(map(keys_in, _from_table(sketch, options, names)))
    elif isinstance(sketch.axes[axis_index], hri.Hashed):
        raise UsageError(
            f"the axis {'+'.join(names)} is hashed and keeps no keys. "
            "Give candidates with --from TABLE, or count with --axis COLUMN:exact."
        )
    whole_axes_before = (slice(None),) * axis_index
    if not sketch[(*whole_axes_before, key)].state.any():
        raise KeyError(f"nothing was counted for {key!r}, so no key is like it. Check its spelling and --axis.")
    found = sketch.similar(key, candidates, axis=axis_index, k=options.k)
    rows = [[*group.by_column([other]), round(cosine, 6)] for other, cosine in found]
    output.print_table([*names, "cosine"], rows, options.form)


@command(
    _similar_options,
    "hri similar words.hri river",
    "hri similar words.hri king woman --negative man",
    "hri similar fleets.hri IAH --axis dest",
)
def similar(options: Options) -> None:
    """List the words, or the keys of an axis, most like a given one."""
    check_one_pipe([options.file, options.table])
    match opened_period(options.file, options):
        case hri.Sketch() as sketch:
            _similar_keys(sketch, options)
        case hri.WordSpace() | hri.Embedding() as space:
            _similar_words(space, options)
        case other:
            raise wrong_kind(options.file, other, "It has nothing to compare.")
