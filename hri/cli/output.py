"""Results on standard output; progress, warnings and errors on standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from hri.cli import printed
from hri.cli.wording import worded


def say(message: str) -> None:
    print(f"hri: {printed.escaped(message)}", file=sys.stderr)


def warn(*messages: str) -> None:
    for message in messages:
        say(f"warning: {worded(message)}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], form: str) -> None:
    names: list[str] = []
    for name in reversed(header):  # Results keep their names, and a column of keys gives way.
        while name in names:
            name += "_"
        names.insert(0, name)
    lines = printed.lines_of(names, rows, form)
    if form == "csv" and sys.stdout.isatty():  # CSV has no escapes, and a terminal would obey control characters.
        lines = map(printed.escaped, lines)
    sys.stdout.writelines(f"{line}\n" for line in lines)


@contextmanager
def progress(total: int | None, unit: str = "B") -> Iterator[Callable[[int], None]]:
    """A bar, on a terminal only. What it yields takes the amount done since its last call."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # Its thread would be running when workers are forked.
    with tqdm(total=total, unit=unit, unit_scale=unit == "B", leave=False) as bar:
        yield bar.update
