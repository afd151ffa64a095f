"""The command that counts and prints the heaviest keys in one step: `tally`."""

from __future__ import annotations

from typing import Any

from hri._fill.feeders import template_of
from hri._input.groups import ColumnGroups
from hri._ranking import Selection, heaviest
from hri._readers import Table
from hri._readers.log_formats import LINE
from hri._util.feedback import UsageError
from hri._util.memory import bytes_in
from hri.cli import output
from hri.cli.filling import add_building, add_rows_and_times, check_update, count_rows, counts_to_update, rows_to_count
from hri.cli.options import Options, Parser, add_format, as_usage, command, given, opened, positive
from hri.counter import Counter
from hri.files import TableFiles


def _options(parser: Parser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="lines, a table, a log or a folder (default: standard input)")
    add(
        "--by",
        action="append",
        metavar="COLUMN",
        help="the column of keys; a+b combines columns (default: the whole line)",
    )
    add("--weight", metavar="COLUMN", help="a column of whole numbers to add (default: 1 a row)")
    add("-k", type=positive, default=10, metavar="N", help="how many to show (default: 10)")
    add("--memory", metavar="SIZE", help="what the counter may take (default: 8MiB)")
    add("--seed", type=int, metavar="N", help="files merge only if this is equal (default: 0)")
    add_format(parser)
    add_building(parser, needs_output=False)
    add_rows_and_times(parser, "counter")


def _empty(options: Options, saved: Counter | None) -> Counter:
    """The counter to fill. An update also takes its column of keys from the file, if `--by` is left out."""
    with as_usage():
        counter = Counter(name=options.by or LINE, **given(options, "memory", "seed"))
    if saved is None:
        if options.by is None:
            counter._state.origin = {"lines": True}
        return counter
    origin = saved._state.origin
    own = {"--by": None if origin.get("lines") else saved.name or origin.get("keys"), **saved.spec}
    if own["--by"] is None and not origin.get("lines"):  # It was filled in Python, with no name.
        own["--by"] = options.by
    asked = {"--by": options.by, "memory": options.memory and bytes_in(options.memory), "seed": options.seed}
    own["seed"], options.by = int(own["seed"]), own["--by"]
    check_update(options.output, {name: value for name, value in asked.items() if value is not None}, own)
    return saved


def _check_whole_lines(rows: TableFiles, options: Options) -> None:
    """Refuse what only a table has, since it would have no effect, or fail with a stranger error."""
    needing_columns = [f"--{name}" for name in given(options, "weight", "time", "delimiter")]
    needing_columns += [f"--where {each.text}" for each in rows._options.where if each.column != LINE]
    if needing_columns:
        raise UsageError(
            f"{needing_columns[0]} needs columns, and with no --by each whole line is one key. "
            "Name the column of keys with --by, or give the lines' format with --log or --regex."
        )


def _print_heaviest(counter: Counter, options: Options) -> None:
    ranking = heaviest(counter, Selection("the counter", options.k, {}), "value", True, output.warn)
    _, lows, highs = ranking.results.values()
    if counter.total():
        lightest = min(lows) if len(lows) == options.k else 0
        if lows == highs and counter.cutoff <= lightest:
            output.say("these counts are exact, and no other key has more.")
        elif counter.cutoff <= lightest:
            output.say("each true count is from low to high. With a larger --memory they close in.")
    names = ranking.groups.names
    output.print_with_bars([*names, "count", "low", "high"], ranking.rows(), options.form, len(names), len(names))


@command(
    _options,
    "hri tally flights.csv --by origin+dest --weight distance -k 5",
    "cut -d ' ' -f 1 access.log | hri tally",
    "hri tally access.log.gz --log combined --by page --where 'status>=500'",
    "hri tally access.log --log combined --by host --time time --step 1h --update -o clients.hri",
)
def tally(options: Options) -> None:
    """Print the commonest lines, or the heaviest keys of a table or a log."""
    if options.output is None and (options.update or options.compress or options.checkpoint is not None):
        raise UsageError("--update, --checkpoint and --compress are for a file. Name it with -o.")
    options.files, options.by = options.files or ["-"], "+".join(options.by or ()) or None
    saved = counts_to_update(options, Counter)
    empty = _empty(options, None if saved is None else template_of(saved))
    is_whole_lines = options.by is None and options.log is None and options.regex is None
    rows, name = rows_to_count(options, is_whole_lines)._with(integral=True, unsigned=True), options.by or LINE
    if is_whole_lines:
        _check_whole_lines(rows, options)

    def start(first: Table) -> tuple[Counter, ColumnGroups]:
        if empty.name is None:
            empty._state.origin = empty._state.origin | {"keys": name}
        return empty, ColumnGroups([[name] if first.has(name) else name.split("+")])

    counts: Any = count_rows(rows, options, saved, [name], start)
    if options.update:
        counts = opened(options.output)
    if options.output != "-":
        _print_heaviest(counts if isinstance(counts, Counter) else counts.last(), options)
