"""What a command is, and the options that several share: declaring them, checking them and opening what they name."""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import hri
from hri._input.columns import ListColumn
from hri._readers import InputError, clean_key
from hri._sketch import shapes
from hri._storage.files import PathOrWritable, Readable, check_replaceable, file_system, is_url, looks_like_ours
from hri._storage.kinds import Saveable, load_in_little_memory, noun_of
from hri._storage.update import is_local, locked
from hri._util.feedback import UsageError
from hri._util.typing import Spec
from hri.cli.output import worded
from hri.files import TableFiles

Options: TypeAlias = argparse.Namespace
Parser: TypeAlias = argparse.ArgumentParser
FlagGroup: TypeAlias = argparse._ActionsContainer  # This is a parser, or one of its groups.

_START = 1 << 20  # This much of a file says what it is, even in bzip2, which needs a whole block.


class Command(NamedTuple):
    configure: Callable[[Parser], object]
    examples: Sequence[str]
    run: Callable[[Options], None]


def command(configure: Callable[[Parser], object], *examples: str) -> Callable[[Callable[[Options], None]], Command]:
    """Make a command of a function, whose docstring is its help. `configure` declares its options."""
    return lambda run: Command(configure, examples, run)


@contextmanager
def as_usage(but: type[Exception] | tuple[()] = ()) -> Iterator[None]:
    """Blame the options for any error in a block, unless it is of the type `but`."""
    try:
        yield
    except but:
        raise
    except (ValueError, TypeError, MemoryError) as error:
        raise UsageError(worded(error)) from None


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, got {text!r}")
    return int(text)


def _from_zero(text: str) -> int:
    return 0 if text == "0" else positive(text)


def given(options: Options, *names: str) -> Spec:
    """Those of these options that were set. The rest keep the library's default, or the file's value."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def chosen_axis(sketch: hri.Sketch, text: str) -> int:
    """The number of the axis that `--axis` names or numbers. A name wins."""
    is_number = text.isdecimal() and text not in [axis.name for axis in sketch.axes]
    with as_usage():
        return shapes.find_axis(sketch._state.axes, int(text) if is_number else text)


def typed_keys(names: list[str], keys: Sequence[str], several: bool, as_written: bool = False) -> list[ListColumn]:
    """Keys from the command line as columns: one row of them or, if `several`, more."""
    rows, left_over = divmod(len(keys), len(names))
    if left_over or not rows or (rows > 1 and not several):
        raise UsageError(f"expected one key for each of the {len(names)} columns {', '.join(names)}; got {len(keys)}.")
    return [
        ListColumn(list(map(str if as_written else clean_key, keys[start :: len(names)])))
        for start in range(len(names))
    ]


# Reading tables


def add_encoding(group: FlagGroup) -> None:
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8 or cp1252 (default: found from the file)")


def add_reading(parser: Parser) -> FlagGroup:
    group = parser.add_argument_group("reading tables")
    add_encoding(group)
    group.add_argument("--delimiter", metavar="C", help="one character, or tab (default: found from the file)")
    group.add_argument("--quote", default='"', metavar="C", help='the sign that quotes a cell, or none (default: ")')
    group.add_argument(
        "--skip-lines", type=_from_zero, default=0, metavar="N", help="ignore the first N lines of each file"
    )
    group.add_argument("--skip-bad-rows", action="store_true", help="count and report torn or short rows, and go on")
    lines = group.add_mutually_exclusive_group()
    lines.add_argument(
        "--log",
        metavar="FORMAT",
        help="read a web server's log: combined, common, vhost_combined, or its own LogFormat or log_format line",
    )
    lines.add_argument("--regex", metavar="PATTERN", help="read lines, with a column for each named group")
    group.add_argument("--no-header", action="store_true", help="the first row is data; columns are 1, 2, ...")
    group.add_argument("--missing", action="append", metavar="WORD", help="treat this word as an empty cell")
    group.add_argument("--strict", action="store_true", help="make a skipped row an error")
    return group


def table_in(paths: Sequence[str], options: Options, **more: Any) -> TableFiles:
    """Some files, to be read with the options of `add_reading`, and perhaps with more."""
    names = "encoding", "delimiter", "quote", "skip_lines", "skip_bad_rows", "log", "regex", "no_header", "missing"
    with as_usage(but=InputError):
        return hri.read_table(paths, **given(options, *names, "strict"), **more)


# Printing


def add_format(parser: Parser) -> None:
    """Declare `form`, which is "tsv", "json" or "csv"."""
    add = partial(parser.add_mutually_exclusive_group().add_argument, dest="form", action="store_const", default="tsv")
    add("--json", const="json", help="print JSON Lines, not a tab-separated table")
    add("--csv", const="csv", help="print CSV that is safe to open in a spreadsheet")


# Opening saved files


def check_one_pipe(paths: Sequence[str | None]) -> None:
    if paths.count("-") > 1:
        raise UsageError("standard input can be read only once, and - is given twice.")


def opened(path: str, mapped: bool = False) -> Saveable:
    if path != "-":
        return load_in_little_memory(path) if mapped else hri.load(path)
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("- stands for an .hri file on standard input, and none is piped in.")
    return hri.load(sys.stdin.buffer)


def add_period(parser: Parser) -> None:
    group = parser.add_argument_group("a period of a timeline (default: all that it keeps)")
    group.add_argument("--last", metavar="TIME", help="such as 10m, back from the end of the newest step")
    group.add_argument(
        "--since", metavar="WHEN", help="the start, in ISO 8601 (UTC, unless it has a zone) or epoch seconds"
    )
    group.add_argument("--until", metavar="WHEN", help="the end, which is left out")


def has_period(options: Options) -> bool:
    has_bounds = options.since is not None or options.until is not None
    if has_bounds and options.last is not None:
        raise UsageError("give either --last, or --since and --until.")
    return has_bounds or options.last is not None


def no_times(path: str, found: Saveable) -> UsageError:
    fix = "Build a timeline with tally --time COLUMN, or count --time COLUMN --track 1000."
    return UsageError(f"{path} holds {noun_of(found)}, which has no times. {fix}")


def opened_period(path: str, options: Options, mapped: bool = False) -> Saveable:
    """What a file holds or, if that is a timeline, the sum of the period that was asked for."""
    is_asked, found = has_period(options), opened(path, mapped)
    if not isinstance(found, hri.Timeline):
        if is_asked:
            raise no_times(path, found)
        return found
    with as_usage():
        if is_asked and options.last is None:
            return found.between(options.since, options.until)
        return found.last(options.last)


# The output file


def add_saving(parser: Parser, needs_output: bool = True) -> None:
    parser.add_argument(
        "-o", "--output", required=needs_output, metavar="OUT.hri", help="a file, a URL, or - for a pipe"
    )
    parser.add_argument("--compress", action="store_true", help="write a file that is several times smaller")


def output_file(options: Options) -> PathOrWritable:
    return sys.stdout.buffer if options.output == "-" else options.output


def _is_among(path: str, others: Iterable[str]) -> bool:
    return os.path.exists(path) and any(os.path.exists(other) and os.path.samefile(path, other) for other in others)


def check_output(
    path: str,
    inputs: Iterable[str],
    replaceable: Callable[[bytes], object] = looks_like_ours,
    kind: str = "an hri file",
) -> None:
    """Find out, before the long work, whether a file can be written and whether anything of value would be lost."""
    if not path or (path == "-" and (sys.stdout is None or sys.stdout.isatty())):
        raise UsageError("-o needs the name of a file, or - with standard output sent to a file or a pipe.")

    def check_start(file: Readable) -> None:
        if (start := file.read(_START)) and not replaceable(start):
            raise UsageError(f"{path} exists and is not {kind}. Give -o another name, or remove it first.")

    if is_url(path):
        system, remote_path = file_system(path)
        if system.isfile(remote_path):
            with system.open(remote_path, "rb") as file:
                check_start(file)
    if not is_local(path):
        return
    try:
        check_replaceable(path)
    except OSError:
        raise UsageError(f"{path} is a folder or a device. Give -o the name of a file.") from None
    if os.path.exists(path):
        if _is_among(path, inputs):
            raise UsageError(f"{path} is also an input, and would be lost. Give -o another name.")
        with open(path, "rb") as file:
            check_start(file)
    try:
        tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}. Give -o a folder that you can write to.") from None


def locked_if_read(path: str, inputs: Iterable[str]) -> AbstractContextManager[None]:
    """Lock the output if it is one of the inputs, since the command is then an update too."""
    return locked(path) if path != "-" and _is_among(path, inputs) else nullcontext()
