"""The parts of a page, in HTML, CSS and SVG. Any text that is not `Html` is escaped."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from hri._labels import TimeAxis, label
from hri._util.typing import Array

MARK = '<meta name="generator" content="hri">'  # A file that has this may be replaced by a new report.
_KEY_WIDTH = 160
_COLUMNS, _HEIGHT = 288, 1000  # Even on a phone, a column is a pixel wide.


class Html(str):
    """Text that is markup already."""


def _joined(parts: Iterable[str]) -> str:
    return "".join(part if isinstance(part, Html) else escape(part) for part in parts)


def tag(name: str, *parts: str, **attributes: object) -> Html:
    """An attribute's name is written with underscores for hyphens, and may have one at its end."""
    listed = "".join(f' {key.strip("_").replace("_", "-")}="{escape(str(value))}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>{_joined(parts)}</{name}>")


def key_of(element: Sequence[object]) -> Html:
    """Each key is isolated, so that right-to-left text cannot reorder what stands beside it."""
    parts = [part for key in element for part in (key if isinstance(key, tuple) else [key])]
    keys = [tag("bdi", label([part], _KEY_WIDTH // min(4, len(parts)))) for part in parts]
    return tag("span", Html(", ".join(keys)), class_="key")


def document(title: str, body: Iterable[Html]) -> str:
    head = [
        '<meta charset="utf-8">',
        MARK,
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">""",
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        tag("style", Html(files("hri._report").joinpath("style.css").read_text("utf-8"))),
    ]
    main = [tag("h1", tag("bdi", title)), *body]
    return "\n".join(
        ["<!doctype html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *main, "</body>", "</html>\n"]
    )


def facts(values: Mapping[str, str]) -> Html:
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in values.items()))


def table(header: Sequence[str], rows: Sequence[Sequence[str | Sequence[str]]], below: Sequence[Html] = ()) -> Html:
    """A cell is one part or several. `below` may have something to put under each row."""
    if not rows:
        return Html()
    groups = []
    for number, row in enumerate(rows):
        cells = [tag("td", *([cell] if isinstance(cell, str) else cell)) for cell in row]
        under = [tag("tr", tag("td", below[number], colspan=len(row)))] if below else []
        groups.append(tag("tbody", tag("tr", *cells), *under))
    return tag("table", tag("thead", tag("tr", *(tag("th", name, scope="col") for name in header))), *groups)


class Scale(NamedTuple):
    """From numbers to shares of a picture. It always takes in zero."""

    least: float
    most: float

    @classmethod
    def of(cls, numbers: Iterable[float]) -> Scale:
        finite = [0.0, *filter(math.isfinite, numbers)]
        return cls(min(finite), max(finite))

    def share(self, values: Array | Sequence[float]) -> Array:
        halves = np.clip(values, self.least, self.most) / 2  # The difference of two floats can overflow.
        return (halves - self.least / 2) / ((self.most / 2 - self.least / 2) or 1)


def bar(value: float, low: float, high: float, scale: Scale) -> Html:
    """A bar from zero to the value, and a line from `low` to `high`."""
    zero, end, left, right = (100 * scale.share([0, value, low, high])).round(2).tolist()
    parts = [
        tag("rect", x=min(zero, end), width=f"{abs(end - zero):.2f}", height=8, class_="fall" if value < 0 else "value")
    ]
    parts += [tag("path", d=f"M{left} 0v8m0-4H{right}m0-4v8", class_="range")] * (left < right)
    return tag("svg", *parts, viewBox="0 0 100 8", preserveAspectRatio="none", class_="bar", aria_hidden="true")


def _area(values: Array, scale: Scale, kind: str, first: int = 0) -> Html:
    zero, *heights = np.rint(_HEIGHT * (1 - scale.share(np.append(0, values)))).astype(int).tolist()
    return tag("path", d=f"M{first} {zero}{''.join(f'V{height}h1' for height in heights)}V{zero}z", class_=kind)


def chart(axis: TimeAxis, numbers: Array, marked: range, caption: str, times: Sequence[str], is_small: bool) -> Html:
    """A series, from a row each of values, lower bounds and upper bounds. The `marked` steps stand out."""
    values, _, high = (axis.peaks(row, _COLUMNS) for row in numbers)
    scale = Scale.of([*values, *high])
    parts = [_area(high, scale, "band")] * bool((high > values).any()) + [_area(values, scale, "value")]
    if marked:
        first, last = axis.columns_of([marked[0], marked[-1]], _COLUMNS).tolist()
        parts.append(_area(values[first : last + 1], scale, "burst", first))
    box = f"0 0 {len(values)} {_HEIGHT}"
    picture = tag("svg", *parts, viewBox=box, preserveAspectRatio="none", role="img", aria_label=caption)
    labels = tag("figcaption", tag("span", times[0]), tag("span", caption), tag("span", times[1]))
    return tag("figure", picture, labels, class_="small" if is_small else "large")
