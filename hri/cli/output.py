"""Results on standard output; progress, warnings and errors on standard error, with flags in place of arguments."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from typing import TYPE_CHECKING, Any, TextIO

from hri._readers import printed
from hri._util.feedback import Advance, progress_bar
from hri._util.memory import is_bare_refusal, refusal
from hri._util.messages import Call, Fault, Setting

if TYPE_CHECKING:
    from hri.cli.terminal import Picture


def set_up_streams() -> None:
    """Files and pipes get UTF-8, whatever the locale. A terminal keeps its encoding, with escapes for what it lacks."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):  # It is closed, or is a caller's own object.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")  # type: ignore[union-attr]


def discard(stream: TextIO) -> None:
    """Send nowhere what a stream could not deliver, since Python flushes it once more as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _flag(argument: str) -> str:
    return "--" + argument.replace("_", "-")


def _as_flags(term: Setting | Call) -> str:
    """A suggestion, ready to paste into a shell."""
    if isinstance(term, Call):
        flags = [_as_flags(Setting(name, value)) for name, value in term.arguments.items()]
        return " ".join(["hri", term.method, *flags])
    if term.value is None or term.value is True:
        return _flag(term.argument)
    if term.argument == "future":
        return f"--max-ahead {term.value}"
    if term == Setting("nonnegative", False):
        return "--signed"
    if term.value is False:
        return _flag(f"no_{term.argument}")
    value = str(term.value)
    if (len(value) > 60 and term.argument not in ("log", "regex")) or not value.isprintable():
        return f"{_flag(term.argument)} with that value"
    joint = "=" if value.startswith("-") else " "  # On its own, the value would be taken for a flag.
    return f"{_flag(term.argument)}{joint}{shlex.quote(value)}"


def worded(message: object) -> str:
    """The text of a message, or of the error or warning that holds one."""
    if isinstance(message, Exception) and is_bare_refusal(message):
        message = refusal("this command", "Use a smaller state, or fewer workers.", message)
    if isinstance(message, BaseException) and len(message.args) == 1 and isinstance(message.args[0], str):
        message = message.args[0]
    return message.worded(_as_flags) if isinstance(message, Fault) else str(message)


def say(message: str) -> None:
    if sys.stderr is None:  # `print` would put the message among the results.
        return
    try:
        print(f"hri: {printed.escaped(worded(message))}", file=sys.stderr)
    except OSError:  # The terminal has hung up, and there may still be rows to save.
        discard(sys.stderr)


def warn(message: str) -> None:
    say(f"warning: {worded(message)}")


def _warning_of_losses(lines: Iterator[str]) -> Iterator[str]:
    for line in lines:
        yield line
        if printed.LOST_IN_CSV.search(line):
            warn(
                "a key has a carriage return or bytes that are not UTF-8, so this CSV will not read back as the same "
                "keys. Leave out --csv, or use --json."
            )
            break
    yield from lines


def _distinct(header: Sequence[str]) -> list[str]:
    names: list[str] = []
    for name in reversed(header):  # Results keep their names, and a column of keys gives way.
        while name in names:
            name += "_"
        names.insert(0, name)
    return names


def shows_pictures(form: str) -> bool:
    return form == "tsv" and sys.stdout is not None and sys.stdout.isatty()


def print_pictured(header: Sequence[str], rows: Sequence[Sequence[object]], keys: int, picture: Picture) -> None:
    """For a terminal. The first `keys` columns are keys."""
    from hri.cli import terminal

    sys.stdout.writelines(f"{line}\n" for line in terminal.lines_of(_distinct(header), rows, keys, picture))


def print_with_bars(header: Sequence[str], rows: Sequence[Sequence[Any]], form: str, keys: int, drawn: int) -> None:
    """On a terminal, the column numbered `drawn` gets bars."""
    if not shows_pictures(form):
        return print_table(header, rows, form)
    from hri.cli import terminal

    return print_pictured(header, rows, keys, terminal.bars([row[drawn] for row in rows]))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], form: str) -> None:
    if sys.stdout is None:
        raise OSError("standard output is closed. Send it to a terminal, a file or a pipe.")
    lines = printed.lines_of(_distinct(header), rows, form)
    if form == "csv" and sys.stdout.isatty():  # CSV has no escapes, and a terminal would obey control characters.
        lines = map(printed.escaped, lines)
    elif form == "csv":
        lines = _warning_of_losses(lines)
    sys.stdout.writelines(f"{line}\n" for line in lines)


def progress(total: int | None, unit: str = "B") -> AbstractContextManager[Advance]:
    """A bar, on a terminal only."""
    return progress_bar(sys.stderr is not None and sys.stderr.isatty(), total, unit, stays=False)
