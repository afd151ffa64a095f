"""Results on standard output; progress, warnings and errors on standard error."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from hri.cli.wording import worded

# These are controls, line separators, marks that reorder text, and what UTF-8 cannot hold.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def _escaped(text: str) -> str:
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def say(message: str) -> None:
    print(f"hri: {_escaped(message)}", file=sys.stderr)


def warn(*messages: str) -> None:
    for message in messages:
        say(f"warning: {worded(message)}")


def _value(value: object) -> object:
    """A key or a number as JSON can hold it."""
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**63 else value
    if isinstance(value, tuple | list):
        return list(map(_value, value))
    if isinstance(value, bytes):
        return value.decode("utf-8", "surrogateescape")
    return value if isinstance(value, str | int | dict | None) else str(value)


def _cell(value: object) -> str:
    value = _value(value)
    return _escaped(value.replace("\\", "\\\\") if isinstance(value, str) else json.dumps(value, ensure_ascii=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], as_json: bool) -> None:
    names: list[str] = []
    for name in reversed(header):  # Results keep their names, and a column of keys gives way.
        while name in names:
            name += "_"
        names.insert(0, name)
    if as_json:
        lines = (json.dumps(dict(zip(names, map(_value, row), strict=True))) for row in rows)
    else:
        print(*map(_cell, names), sep="\t")
        lines = ("\t".join(map(_cell, row)) for row in rows)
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
