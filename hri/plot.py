"""Pictures of counters, sketches and timelines, with their bounds. They need the `plot` extra, which is matplotlib.

Each function draws on `ax`, or on a new figure, and returns the `Axes`. Keys are drawn as plain text, and never as
mathematics. For a script that the default font lacks, add a font to `matplotlib.rcParams["font.family"]`.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timezone
from typing import TYPE_CHECKING, Any

import numpy as np

from hri._input.batches import as_column, is_batch
from hri._input.groups import ColumnGroups
from hri._input.times import length_text
from hri._labels import label, measure_of, number_text
from hri._ranking import Counts, Ranking, changes_of_any, checked_counts, heaviest_of_any
from hri._storage.kinds import Saveable, noun_of
from hri._util import checks
from hri._util.messages import brief, warn
from hri._util.typing import Batch, Key
from hri.combined import Combined
from hri.timeline import Timeline
from hri.timeline._survey import keys_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["changes", "series", "top"]

_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_LABEL_WIDTH = 30
_MOST_BARS, _MOST_LINES = 1000, 20


def _module(name: str) -> Any:
    return checks.import_extra(f"matplotlib.{name}", "plot", "hri.plot")


def _axes(ax: Axes | None, height: float) -> Axes:
    if ax is None:
        ax = _module("pyplot").subplots(figsize=(9, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def _numbers(axis: Any, title: str) -> None:
    axis.set_label_text(title, **_PLAIN_TEXT)
    axis.set_major_locator(_module("ticker").MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: number_text(float(f"{value:.12g}")))


def _bars(ranking: Ranking, name: str, title: str, ax: Axes | None) -> Axes:
    values, low, high = (np.array(ranking.results[each], float) for each in (name, "low", "high"))
    ax, places = _axes(ax, 1.2 + 0.24 * max(4, len(values))), np.arange(len(values))
    ax.barh(places, values, color=["C0" if value >= 0 else "C1" for value in values])
    if len(values):
        errors = np.abs([values - low, high - values])
        ax.errorbar(values, places, xerr=errors, fmt="none", ecolor=_module("pyplot").rcParams["text.color"], capsize=2)
    ax.set_yticks(places, [label(element, _LABEL_WIDTH) for element in ranking.elements], size="small", **_PLAIN_TEXT)
    ax.set_ylim(max(1, len(values)) - 0.4, -0.6)
    ax.set_ylabel(_name_of_keys(ranking.groups), **_PLAIN_TEXT)
    _numbers(ax.xaxis, title)
    return ax


def _name_of_keys(groups: ColumnGroups) -> str:
    return "" if groups.are_nameless else label(groups.names, _LABEL_WIDTH)


def top(x: Counts | Timeline[Any], k: int = 20, *, ax: Axes | None = None) -> Axes:
    """Draw the `k` heaviest keys as bars, with their bounds as error bars.

    Args:
        x: A counter, a sketch that tracks keys, or a timeline of either, whose steps are then summed.
        k: How many, up to 1,000.
        ax: Where to draw.

    Examples:
        >>> import hri
        >>> ax = hri.plot.top(hri.Counter("to be or not to be".split()), k=2)
        >>> [text.get_text() for text in ax.get_yticklabels()]
        ['to', 'be']
    """
    count, counts = checks.integer("k", k, 1, _MOST_BARS), checked_counts(x, "x")
    return _bars(heaviest_of_any(counts, "this sketch", count, warn), "estimate", measure_of(counts), ax)


def changes(a: Counts | Timeline[Any], b: Counts | Timeline[Any], k: int = 20, *, ax: Axes | None = None) -> Axes:
    """Draw the `k` keys that changed most from `a` to `b` as bars, with bounds on each change as error bars.

    Both are counters, or sketches that track keys, or timelines of those.

    Examples:
        >>> import hri
        >>> ax = hri.plot.changes(hri.Counter("a a a b".split()), hri.Counter("a b c".split()), k=2)
        >>> [float(bar.get_width()) for bar in ax.patches]
        [-2.0, 1.0]
    """
    ranking = changes_of_any(a, b, ["a", "b"], checks.integer("k", k, 1, _MOST_BARS), warn)
    return _bars(ranking, "change", f"change in {measure_of(b)}", ax)


def _elements(line: Timeline[Any], keys: Any) -> list[Sequence[Any]]:
    ndim = len(getattr(line._state.template._state, "axes", [None]))
    listed: list[Any] = as_column(keys).items() if is_batch(keys) else [keys]
    if len(listed) > _MOST_LINES:
        raise ValueError(f"{len(listed):,} lines could not be told apart. Draw up to {_MOST_LINES} keys at a time.")
    if ndim == 1:
        return [(Combined(key) if type(key) is tuple else key,) for key in listed]
    for key in listed:
        if not isinstance(key, tuple) or len(key) != ndim:
            raise ValueError(f"each of the keys must be a tuple of {ndim}, one for each axis, got {brief(key)}.")
    return listed


def series(line: Timeline[Any], keys: Key | Batch | tuple[Any, ...] | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw some keys' values in each step against the time in UTC, with their bounds as bands.

    Args:
        line: A timeline.
        keys: A key, or a list of up to 20. On an N-way sketch each is a tuple. With none, the total is drawn.
        ax: Where to draw.

    Examples:
        >>> import hri
        >>> hits = hri.Timeline(hri.Counter(), step="1d")
        >>> hits.add(["/home", "/cart", "/home"], time=["2026-01-30", "2026-01-30", "2026-01-31"])
        0
        >>> [text.get_text() for text in hri.plot.series(hits, ["/home", "/cart"]).get_legend().get_texts()]
        ['/home', '/cart']
    """
    if not isinstance(line, Timeline):
        found = f"{noun_of(line)}, which has no times" if isinstance(line, Saveable) else brief(line)
        raise TypeError(f"series needs a timeline, got {found}. Count into hri.Timeline(template, step).")
    elements = [] if keys is None else _elements(line, [keys] if type(keys) is tuple else keys)
    if keys is not None and not elements:
        raise ValueError("keys is empty. Give at least one, or leave it out to draw the total.")
    starts, *numbers = line.series(*keys_of(elements), bounds=True)
    names = [label(element, _LABEL_WIDTH) for element in elements] or ["total"]
    values, low, high = (each.reshape(len(starts), len(names)) for each in numbers)
    ax, dates, lines = _axes(ax, max(3.6, 1 + 0.22 * len(names))), _module("dates"), []
    for column in range(len(names)):
        (drawn,) = ax.plot(
            starts,
            values[:, column],
            linewidth=1.2,
            marker="o" * (len(starts) < 50),
            markersize=3,
            linestyle="-" if column < 10 else "--",
        )
        ax.fill_between(starts, low[:, column], high[:, column], color=drawn.get_color(), alpha=0.25, linewidth=0)
        lines.append(drawn)
    # matplotlib would leave out a label that starts with an underscore, so the names go in afterwards.
    legend = ax.legend(
        lines, ["key"] * len(lines), frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **_PLAIN_TEXT)
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(timezone.utc, minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, timezone.utc))
    if len(starts) == 1:  # matplotlib would show four years.
        ax.set_xlim(*(starts[0] + np.timedelta64(sign * line.step, "s") for sign in (-1, 1)))
    ax.set_xlabel("time (UTC)")
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    _numbers(ax.yaxis, f"{measure_of(line)} in {length_text(line.step)}")
    return ax
