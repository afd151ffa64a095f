"""What the user is told: errors, warnings, and the summaries that a notebook shows.

An error keeps its built-in type, and its message is a `Fault`. That is a string, worded for a Python programmer. The
command line words the same fields again, with flags in place of arguments.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, TypeAlias

from hri._util.typing import Indices
from hri.errors import IncompatibleError

BAD_VALUE = (ValueError, TypeError, OverflowError)  # A value that is no key, weight or time raises one of these.
ROWS_SHOWN = 10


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


def as_phrase(text: Text) -> Phrase:
    return Phrase("{}", text) if isinstance(text, str) else text


def joined(first: Text, second: Phrase) -> Phrase:
    """Two sentences, of which the first may be empty."""
    if isinstance(first, str):
        return Phrase("{} " + second.template, first, *second.terms) if first else second
    return Phrase(f"{first.template} {second.template}", *first.terms, *second.terms)


class Fault(str):
    """A message that says where, what and what to do, and keeps the three apart.

    Code that does not know where a value stood leaves `place` and `row` out, and a caller that does fills them in.
    """

    cause: Text
    fix: Text
    place: str
    row: int | None
    notes: tuple[str, ...]

    def __new__(
        cls, cause: Text, fix: Text = "", place: str = "", row: int | None = None, notes: tuple[str, ...] = ()
    ) -> Fault:
        fault = super().__new__(cls, _worded(place, row, (cause, fix, *notes), in_python))
        fault.cause, fault.fix, fault.place, fault.row, fault.notes = cause, fix, place, row, notes
        return fault

    def __reduce__(self) -> tuple[object, ...]:
        return Fault, (self.cause, self.fix, self.place, self.row, self.notes)

    def but(self, **changes: Any) -> Fault:
        """The same fault, with some of its fields replaced."""
        return Fault(**vars(self) | changes)

    def worded(self, spell: Spelling) -> str:
        return _worded(self.place, self.row, (self.cause, self.fix, *self.notes), spell)


def _worded(place: str, row: int | None, sentences: tuple[Text, ...], spell: Spelling) -> str:
    where = ", ".join(filter(None, [place, "" if row is None else f"row {row}"]))
    text = " ".join(each if isinstance(each, str) else each.worded(spell) for each in sentences if each)
    return f"{where}: {text}" if where else text


def fault_in(error: Exception) -> Fault:
    """The fault that an error carries. One that has none is not about a value of ours, and is raised again."""
    if len(error.args) == 1 and isinstance(error.args[0], Fault):
        return error.args[0]
    raise error


def amend(error: Exception, **changes: Any) -> None:
    """Replace some fields of an error's fault, before it is raised again."""
    error.args = (fault_in(error).but(**changes),)


# This gives the caller's own numbers for a batch's rows: that of the first, or an array of them all.
Numbering: TypeAlias = int | Indices


def row_number(numbering: Numbering, row: int) -> int:
    return numbering + row if isinstance(numbering, int) else int(numbering[row])


def locate(error: Exception, place: str, numbering: Numbering = 0) -> None:
    """Say where a bad value stood. The row that it has in its column becomes the caller's own number for that row."""
    row = fault_in(error).row
    amend(error, place=place, row=None if row is None else row_number(numbering, row))


def annotate(error: Exception, note: str) -> None:
    """Add a sentence to an error's message or, if that is not a sentence itself, to its notes."""
    takes_any_message = (ValueError, TypeError, KeyError, OverflowError, MemoryError, IncompatibleError)
    message = error.args[0] if len(error.args) == 1 else ""
    if isinstance(message, Fault):
        amend(error, notes=(*message.notes, note))
    elif type(error) not in takes_any_message or " " not in str(message):
        vars(error).setdefault("__notes__", []).append(note)
    else:
        error.args = (f"{message} {note}",)


def differ(
    field: str, left: object, right: object, fix: Text = "Build both from one spec, or with the same options."
) -> Fault:
    """How two things differ. The cause completes a sentence that starts "they have"."""
    return Fault(f"{field} {brief(left)} on the left and {brief(right)} on the right.", fix)


def incompatible(opening: str, difference: Fault) -> IncompatibleError:
    return IncompatibleError(difference.but(cause=f"{opening} {difference.cause}"))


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


def _html_cell(value: object) -> str:
    """A bare dollar sign would start mathematics."""
    if isinstance(value, float):
        text = f"{value:,.0f}" if value.is_integer() or abs(value) >= 1000 else f"{value:.4g}"
    else:
        text = f"{value:,}" if type(value) is int else str(value)
    return escape(text).replace("$", "<span>$</span>")


def key_text(element: Sequence[object]) -> str:
    return ", ".join(map(brief, element))


def html_summary(
    title: str, facts: Mapping[str, object], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> str:
    """A fact that is None is left out, and so is a table with no rows."""
    listed = " · ".join(f"{name}: {_html_cell(value)}" for name, value in facts.items() if value is not None)
    body = "".join("<tr>" + "".join(f"<td>{_html_cell(value)}</td>" for value in row) + "</tr>" for row in rows)
    head = "".join(f"<th>{_html_cell(name)}</th>" for name in header)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>" if body else ""
    return f"<div><p><b>{title}</b> {listed}</p>{table}</div>"
