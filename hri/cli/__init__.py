"""The command line. A command parses its options, calls the library and prints.

A new one is a function under `@command` in one of the modules here, and an entry in `_JOBS`.
"""

import argparse
import gc
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from typing import NoReturn

import hri
from hri._readers.printed import escaped
from hri._util.feedback import UsageError
from hri._util.memory import is_bare_refusal
from hri.cli.options import Command
from hri.cli.output import discard, say, set_up_streams, warn, worded

# The commands as the help groups them, each with its module.
_JOBS = {
    "start here": {"demo": "demo", "tally": "tally"},
    "count, and ask": {"count": "build", "query": "ask", "top": "ask", "diff": "ask", "join": "ask"},
    "look for incidents": {"series": "review", "bursts": "review", "report": "review"},
    "words and similarity": {"words": "build", "embed": "manage", "similar": "ask", "export": "manage"},
    "manage files": {"merge": "manage", "fold": "manage", "info": "manage"},
}
_COMMANDS = {name: module for commands in _JOBS.values() for name, module in commands.items()}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """The message may quote an argument, such as a file's name, with controls in it or the mark of `_parse`."""
        super().error(escaped(message.replace("\0", "")))


def _by_job(commands: Mapping[str, Command]) -> Iterator[str]:
    """argparse can list commands only under one heading."""
    for job, names in _JOBS.items():
        yield f"\n{job}:"
        yield from (f"  {name:9}{commands[name].run.__doc__}" for name in names if name in commands)


def build_parser(names: Iterable[str] = _COMMANDS) -> argparse.ArgumentParser:
    """A parser for some of the commands. The others' modules are not even imported."""
    commands: dict[str, Command] = {name: getattr(import_module(f"hri.cli.{_COMMANDS[name]}"), name) for name in names}
    parser = _Parser(
        prog="hri",
        usage="hri [-h] [--version] COMMAND ...",
        description="\n".join(
            ["Counts over any number of keys in fixed memory, and word vectors in one pass.", *_by_job(commands)]
        ),
        epilog="'hri COMMAND --help' has a command's options and examples.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"hri {hri.__version__} ({hri.backend()})")
    subparsers = parser.add_subparsers(prog="hri", metavar="COMMAND", required=True, help=argparse.SUPPRESS)
    for name, command in commands.items():
        own = subparsers.add_parser(
            name,
            description=command.run.__doc__,
            epilog="examples:\n" + "\n".join(f"  {example}" for example in command.examples),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.configure(own)
        own.set_defaults(run=command.run, parser=own)
    return parser


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Let options stand between files or keys, and take all that follows `--` as it is.

    argparse does the first only for a parser with no commands of its own, and then not the second.
    So those arguments pass through it behind a NUL, which no real one can hold.
    """
    end = arguments.index("--") if "--" in arguments else len(arguments)
    marked = [*arguments[:end], *(f"\0{argument}" for argument in arguments[end + 1 :])]
    parser = build_parser(marked[:1] if marked and marked[0] in _COMMANDS else _COMMANDS)
    first_pass, _ = parser.parse_known_args(marked)  # This only finds the command's own parser.
    options = first_pass.parser.parse_intermixed_args(marked[1:])
    return argparse.Namespace(**{name: _unmarked(value) for name, value in vars(options).items()})


def _unmarked(value: object) -> object:
    if isinstance(value, list):
        return list(map(_unmarked, value))
    return value.removeprefix("\0") if isinstance(value, str) else value


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and not is_bare_refusal(error):
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, ValueError | KeyError | OverflowError | MemoryError | ImportError | RuntimeError | OSError):
        return worded(error)
    return f"{type(error).__name__}: {error}"


def _exit_on_signals() -> None:
    """Unlike the default action, an exit lets temporary files be cleared up."""
    numbers = [signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it.
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda number, frame: sys.exit(128 + number))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 1 for bad data and 2 for bad usage."""
    if threading.current_thread() is threading.main_thread() and arguments is None:
        _exit_on_signals()
    set_up_streams()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = lambda message, *where, **more: warn(worded(message))
            options = _parse(sys.argv[1:] if arguments is None else arguments)
            if arguments is None:
                gc.freeze()  # The modules stay until the process ends, so no collection needs to visit them.
            options.run(options)
            if sys.stdout is not None:
                sys.stdout.flush()
    except BrokenPipeError:
        discard(sys.stdout)
        return 141
    except KeyboardInterrupt:
        say("interrupted.")
        return 130
    except Exception as error:
        say(_message(error))
        return 2 if isinstance(error, UsageError) else 1
    return 0
