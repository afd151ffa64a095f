"""How work on files keeps its caller informed: where warnings and progress go, and the wording that they share."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from hri._util import messages

Warn: TypeAlias = Callable[[str], None]
Advance: TypeAlias = Callable[[int], None]  # This takes the amount done since its last call.


class UsageError(ValueError):
    """The arguments are wrong, whatever the data."""


@contextmanager
def progress_bar(is_shown: bool, total: int | None, unit: str = "B", stays: bool = True) -> Iterator[Advance]:
    """A bar on standard error, for the length of a block."""
    if not is_shown:
        yield lambda done: None
        return
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[misc]
        monitor_interval = 0  # Its thread would be running when workers are forked.

    with Bar(total=total, unit=unit, unit_scale=unit == "B", leave=stays) as bar:
        yield bar.update


_no_bar = partial(progress_bar, False)


@dataclass(frozen=True)
class Feedback:
    """Where a long call sends warnings, plain remarks and progress. `progress` is given the total, if it is known."""

    warn: Warn = messages.warn
    say: Warn = messages.warn
    progress: Callable[[int | None], AbstractContextManager[Advance]] = _no_bar


def shown(text: str) -> str:
    """Quote a value for a message: short, and with no control character left raw."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
