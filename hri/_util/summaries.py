"""The HTML that a notebook shows for an object."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from hri._util.problems import brief

ROWS_SHOWN = 10


def _cell(value: object) -> str:
    """A bare dollar sign would start mathematics."""
    if isinstance(value, float):
        text = f"{value:,.0f}" if value.is_integer() or abs(value) >= 1000 else f"{value:.4g}"
    else:
        text = f"{value:,}" if type(value) is int else str(value)
    return escape(text).replace("$", "<span>$</span>")


def key_text(element: Sequence[object]) -> str:
    return ", ".join(map(brief, element))


def summary(title: str, facts: Mapping[str, object], header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A fact that is None is left out, and so is a table with no rows."""
    listed = " · ".join(f"{name}: {_cell(value)}" for name, value in facts.items() if value is not None)
    body = "".join("<tr>" + "".join(f"<td>{_cell(value)}</td>" for value in row) + "</tr>" for row in rows)
    head = "".join(f"<th>{_cell(name)}</th>" for name in header)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>" if body else ""
    return f"<div><p><b>{title}</b> {listed}</p>{table}</div>"
