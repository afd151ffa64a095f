"""Options that several commands share."""

import argparse
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

import hri
from hri._readers import TableOptions
from hri._readers.logs.matching import LOG_FORMATS
from hri._util.messages import brief
from hri._util.typing import Spec
from hri.cli.wording import worded


class UsageError(Exception):
    """The arguments are wrong, whatever the data."""


class FlagGroup(Protocol):
    """A parser, or one of its groups."""

    def add_argument(self, *flags: str, **settings: Any) -> argparse.Action: ...


@contextmanager
def as_usage() -> Iterator[None]:
    """For library calls whose only inputs are options."""
    try:
        yield
    except (ValueError, TypeError, MemoryError) as error:
        raise UsageError(worded(error)) from None


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, got {text!r}")
    return int(text)


def _from_zero(text: str) -> int:
    return 0 if text == "0" else positive(text)


def add_output(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar=name, help="the file to write")


def add_saving(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="OUT.hri", help="a file, a URL, or - for a pipe")
    parser.add_argument("--compress", action="store_true", help="write a file that is several times smaller")


def add_format(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--json", action="store_true", help="print JSON Lines, not a tab-separated table")
    group.add_argument("--csv", action="store_true", help="print CSV that is safe to open in a spreadsheet")


def format_of(options: argparse.Namespace) -> str:
    if options.json:
        return "json"
    return "csv" if options.csv else "tsv"


def add_ranking(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-k", type=positive, default=10, metavar="N", help="how many to show (default: 10)")
    parser.add_argument("--from", dest="table", metavar="TABLE", help="take the candidates from a table")
    add_format(parser)
    add_reading(parser)


def add_hashing(group: FlagGroup, nonzeros: int) -> None:
    group.add_argument("--nonzeros", type=int, metavar="N", help=f"cells that each key adds to (default: {nonzeros})")
    group.add_argument("--seed", type=int, metavar="N", help="files merge only if this is equal (default: 0)")
    group.add_argument("--scheme", choices=["distinct", "plain"], help="how those cells are chosen (default: distinct)")
    group.add_argument("--hasher", choices=["xxh3", "murmur3"], help="how text is hashed (default: xxh3)")


def add_building(parser: argparse.ArgumentParser) -> None:
    add_saving(parser)
    parser.add_argument("--update", action="store_true", help="add to OUT.hri if it exists, keeping its options")
    parser.add_argument("--checkpoint", metavar="TIME", help="save this often, such as 30s, and when stopped")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=positive, metavar="N", help="share the work between N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a Dask cluster whose workers see the same paths")


def add_encoding(group: FlagGroup) -> None:
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8 or cp1252 (default: found from the file)")


def add_reading(parser: argparse.ArgumentParser) -> FlagGroup:
    group = parser.add_argument_group("reading tables")
    add_encoding(group)
    group.add_argument("--delimiter", metavar="C", help="one character, or tab (default: found from the file)")
    group.add_argument("--quote", default='"', metavar="C", help='the sign that quotes a cell, or none (default: ")')
    group.add_argument(
        "--skip-lines", type=_from_zero, default=0, metavar="N", help="ignore the first N lines of each file"
    )
    group.add_argument("--skip-bad-rows", action="store_true", help="count and report torn or short rows, and go on")
    lines = group.add_mutually_exclusive_group()
    lines.add_argument("--log", choices=list(LOG_FORMATS), help="read a web server's log: host, path, bytes and so on")
    lines.add_argument("--regex", metavar="PATTERN", help="read lines, with a column for each named group")
    group.add_argument("--no-header", action="store_true", help="the first row is data; columns are 1, 2, ...")
    group.add_argument("--missing", action="append", metavar="WORD", help="treat this word as an empty cell")
    group.add_argument("--strict", action="store_true", help="make a skipped row an error")
    return group


def table_options(options: argparse.Namespace) -> TableOptions:
    with as_usage():
        return TableOptions(
            delimiter=options.delimiter,
            encoding=options.encoding,
            header=not options.no_header,
            decimal=getattr(options, "decimal", None),
            missing=tuple(options.missing or ()),
            strict=options.strict,
            quote=options.quote,
            skip_lines=options.skip_lines,
            skip_bad_rows=options.skip_bad_rows,
            log=options.log,
            regex=options.regex,
        )


def given(options: argparse.Namespace, *names: str) -> Spec:
    """Those of these options that were set. The rest keep the library's default, or the file's value."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def check_update(path: str, asked: Mapping[str, object], saved: Mapping[str, object]) -> None:
    for name, value in asked.items():
        if value != saved[name]:
            raise hri.IncompatibleError(
                f"cannot update {path}: it has {name} {brief(saved[name])}, and the options ask for {brief(value)}. "
                "Leave that option out, or write another file."
            )
