"""Messages that keep their fields, so that the layer that shows one can word it.

An error keeps its built-in type, and its message is a `Problem`. That is a string, worded for a
Python programmer. The command line words the same fields again, with flags in place of arguments.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

from hri._kernel.dtypes import Indices
from hri.errors import IncompatibleError


@dataclass(frozen=True)
class Setting:
    """An argument that a message names, and the value to give it, if it suggests one."""

    argument: str
    value: object = None


@dataclass(frozen=True)
class Call:
    """A call of a method that a message suggests. The first argument is given by position."""

    method: str
    arguments: Mapping[str, object]


Spelling: TypeAlias = Callable[[Setting | Call], str]


def in_python(term: Setting | Call) -> str:
    if isinstance(term, Setting):
        return f"{term.argument}=" if term.value is None else f"{term.argument}={term.value!r}"
    (_, first), *others = term.arguments.items()
    arguments = [repr(first), *(f"{name}={value!r}" for name, value in others)]
    return f"{term.method}({', '.join(arguments)})"


class Phrase:
    """Text with a `{}` for each term. Only terms may hold the user's data, since that may have braces."""

    def __init__(self, template: str, *terms: str | Setting | Call) -> None:
        self.template = template
        self.terms = terms

    def worded(self, spell: Spelling) -> str:
        return self.template.format(*(term if isinstance(term, str) else spell(term) for term in self.terms))


Text: TypeAlias = str | Phrase


def joined(first: Text, second: Phrase) -> Phrase:
    """Two sentences, of which the first may be empty."""
    if isinstance(first, str):
        return Phrase("{} " + second.template, first, *second.terms) if first else second
    return Phrase(f"{first.template} {second.template}", *first.terms, *second.terms)


@dataclass(frozen=True)
class Location:
    """Where a fault is. `place` is for what the other fields cannot say, such as a line of a file."""

    argument: str | None = None
    axis: str | None = None
    row: int | None = None
    place: str | None = None

    def __str__(self) -> str:
        if self.place is not None:
            return self.place
        row = None if self.row is None else f"row {self.row}"
        return ", ".join(filter(None, [self.axis or self.argument, row]))


NOWHERE = Location()


class Problem(str):
    """A message that says where, what and what to do, and keeps the three apart."""

    cause: Text
    fix: Text
    location: Location
    notes: tuple[str, ...]

    def __new__(cls, cause: Text, fix: Text = "", location: Location = NOWHERE, notes: tuple[str, ...] = ()) -> Problem:
        problem = super().__new__(cls, _worded(location, (cause, fix, *notes), in_python))
        problem.cause, problem.fix, problem.location, problem.notes = cause, fix, location, notes
        return problem

    def __reduce__(self) -> tuple[object, ...]:
        return Problem, (self.cause, self.fix, self.location, self.notes)

    def worded(self, spell: Spelling) -> str:
        return _worded(self.location, (self.cause, self.fix, *self.notes), spell)

    def with_note(self, note: str) -> Problem:
        return Problem(self.cause, self.fix, self.location, (*self.notes, note))


def _worded(location: Location, sentences: tuple[Text, ...], spell: Spelling) -> str:
    text = " ".join(each if isinstance(each, str) else each.worded(spell) for each in sentences if each)
    return f"{location}: {text}" if str(location) else text


# This gives the caller's own numbers for a batch's rows: that of the first, or an array of them all.
Numbering: TypeAlias = int | Indices


def row_number(numbering: Numbering, row: int) -> int:
    return numbering + row if isinstance(numbering, int) else int(numbering[row])


class BadValue(Exception):
    """A value that is no key or no weight, on its way to a caller that can say where it stood.

    `kind` is the type of the error that the user gets. `row` is the value's row in its batch, if it is in one.
    """

    def __init__(self, cause: str, fix: Text, kind: type[Exception] = ValueError) -> None:
        self.cause, self.fix, self.kind = cause, fix, kind
        self.row: int | None = None

    def at(self, location: Location, numbering: Numbering = 0) -> Exception:
        """The error for the user."""
        if self.row is not None:
            location = replace(location, row=row_number(numbering, self.row))
        return self.kind(Problem(self.cause, self.fix, location))

    def in_row(self, row: int, part: str = "") -> Exception:
        """The error for a call that takes rows of features, and so cannot skip any."""
        place = f"row {row}, {part}" if part else None
        return self.kind(Problem(self.cause, self.fix, Location(row=row, place=place)))


class MissingValue(BadValue):
    def __init__(self, cause: str) -> None:
        super().__init__(cause, "Fill or drop such rows, or pass missing='skip' to add_table.")

    def in_row(self, row: int, part: str = "") -> Exception:
        return BadValue(self.cause, "Fill or drop such rows.").in_row(row, part)


def annotate(error: Exception, note: str) -> None:
    """Add a sentence to an error's message or, if that is not a sentence itself, to its notes."""
    takes_any_message = (ValueError, TypeError, KeyError, OverflowError, MemoryError, IncompatibleError)
    message = error.args[0] if len(error.args) == 1 else ""
    if type(error) not in takes_any_message or " " not in str(message):
        vars(error).setdefault("__notes__", []).append(note)
    elif isinstance(message, Problem):
        error.args = (message.with_note(note),)
    else:
        error.args = (f"{message} {note}",)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package."""
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(("hri.", "contextlib")):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(category(message), stacklevel=depth)


def brief(value: object) -> str:
    """A repr that is short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
