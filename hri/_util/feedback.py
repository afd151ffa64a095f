"""How work on files keeps its caller informed: where warnings and progress go, and the wording that they share."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TypeAlias

from hri._util import messages

Warn: TypeAlias = Callable[[str], None]
Advance: TypeAlias = Callable[[int], None]  # This takes the amount done since its last call.


class UsageError(ValueError):
    """The arguments are wrong, whatever the data."""


def _no_bar(total: int | None) -> AbstractContextManager[Advance]:
    return nullcontext(lambda done: None)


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
