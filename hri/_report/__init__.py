"""The report: what one page says of a counter, a sketch or a timeline, and of the change between two."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hri._input.groups import ColumnGroups
from hri._labels import TimeAxis, label, measure_of, number_text
from hri._ranking import Counts, Ranking, changes_of_any, checked_counts, heaviest_in_time, heaviest_of_any
from hri._report import markup
from hri._report.markup import MARK, Html, key_of, tag
from hri._sketch.views import View
from hri._util import checks
from hri._util.feedback import counted
from hri._util.messages import Fault, as_phrase, in_python
from hri._util.typing import Array
from hri.counter import Counter
from hri.timeline import Burst, Timeline
from hri.timeline._bursts import bursts_in
from hri.timeline._history import Span
from hri.timeline._survey import Survey

__all__ = ["MARK", "page", "report"]

_MOST_LISTED = 1000
_UNITS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_ABOUT_BURSTS = (
    "A burst is a key that stood far above its own usual level, by more than chance or the error of the counts can "
    "explain. A time at which everything rose together is not one. The strongest come first."
)


def report(
    x: Counts | Timeline[Any], after: Counts | Timeline[Any] | None = None, *, k: int = 10, title: str = "Report"
) -> str:
    """One HTML page, as `hri report` writes it. It has no script and fetches nothing, so it can be sent as it is.

    It shows the totals, the heaviest keys with their bounds, a timeline's series and bursts, and how far each number
    can be trusted.

    Args:
        x: A counter, a sketch that tracks keys, or a timeline of either.
        after: A later one. The page then starts with the keys that changed most.
        k: How many keys, bursts and changes to list, up to 1,000.
        title: The page's heading.

    Examples:
        >>> import hri
        >>> "/home" in hri.report(hri.Counter(["/home", "/cart", "/home"]), title="Pages")
        True
    """
    if after is None:
        return page([checked_counts(x, "x")], ["x"], title, k)
    return page([checked_counts(x, "x"), checked_counts(after, "after")], ["Before", "After"], title, k)


def page(sides: Sequence[Counts | Timeline[Any]], names: Sequence[str], title: str, count: int) -> str:
    checks.integer("k", count, 1, _MOST_LISTED)
    body = list(_changes(sides, names, count)) if len(sides) > 1 else []
    for side, name in zip(sides, names, strict=True):
        heading = "h3" if len(sides) > 1 else "h2"
        body += [tag("h2", key_of([name]))] * (len(sides) > 1)
        with side._lock:
            if isinstance(side, Timeline):
                body += _timeline(side, name, count, heading)
            else:
                body += _counts(side, name, count, heading)
    return markup.document(label([title], 200), body)


# Words


def _step_text(seconds: int) -> str:
    unit = next(unit for unit, length in _UNITS.items() if seconds % length == 0)
    return unit if seconds == _UNITS[unit] else counted(seconds // _UNITS[unit], unit)


def _time_text(time: np.datetime64, step: int) -> str:
    unit: Any = "D" if step % 86_400 == 0 else "m" if step % 60 == 0 else "s"
    return str(np.datetime_as_string(time, unit)).replace("T", " ")


def _range_text(low: float, high: float, sign: str = "") -> str:
    least, most = number_text(low, sign), number_text(high, sign)
    return "exact" if least == most else f"{least} to {most}"


def _name_of_keys(groups: ColumnGroups) -> Html:
    return Html("key") if groups.are_nameless else key_of(groups.names)


def _view(counts: Counts) -> View:
    return counts._view(counts, lambda: counts)  # type: ignore[arg-type,return-value]


def _trust(ranking: Ranking, are_sure: bool, warnings: Sequence[str], noun: str) -> Iterator[Html]:
    """How far the numbers of a list can be trusted, and whether the list is complete."""
    pairs = zip(ranking.results["low"], ranking.results["high"], strict=True)
    if not ranking.elements:
        yield tag("p", "No key has been counted by name.")
    elif are_sure and all(_range_text(*pair) == "exact" for pair in pairs):
        yield tag("p", f"These {noun} are exact.")
    else:
        certainty = "lies" if are_sure else "very likely lies"
        yield tag(
            "p",
            f"Where a range is given, the number is an estimate, and the true one {certainty} in that range. "
            "Counting again with more memory narrows the ranges.",
        )
    for warning in warnings:
        cause = as_phrase(warning.cause).worded(in_python) if isinstance(warning, Fault) else warning
        yield tag("p", tag("b", "Take care: "), label([cause], 1000), class_="caution")


# Sections


def _changes(sides: Sequence[Counts | Timeline[Any]], names: Sequence[str], count: int) -> Iterator[Html]:
    warnings: list[str] = []
    ranking = changes_of_any(sides[0], sides[1], names, count, warnings.append)
    rows = list(zip(ranking.elements, *ranking.results.values(), strict=True))
    scale = markup.Scale.of([number for row in rows for number in row[3:]])
    yield tag("h2", "What changed")
    yield tag("p", "From ", key_of(names[:1]), " to ", key_of(names[1:]), ". A change may be no more than chance.")
    yield markup.table(
        [_name_of_keys(ranking.groups), "before", "after", "change"],
        [
            [
                [key_of(element), markup.bar(change, low, high, scale)],
                number_text(before),
                number_text(after),
                [tag("b", number_text(change, "+")), tag("small", _range_text(low, high, "+"))],
            ]
            for element, before, after, change, low, high in rows
        ],
    )
    are_sure = all(isinstance(side, Counter) or _tracks_all(side) for side in sides)
    yield from _trust(ranking, are_sure, warnings, "changes")


def _tracks_all(side: Counts | Timeline[Any]) -> bool:
    if not isinstance(side, Timeline):
        return _view(side).has_bounds
    with side._lock:
        return all(step.view().has_bounds for step in side._state.steps_of(Span()).values())


def _heaviest(ranking: Ranking, measure: str, total: float | None, charts: Sequence[Html]) -> Html:
    rows = list(zip(ranking.elements, *ranking.results.values(), strict=True))
    scale = markup.Scale.of([number for row in rows for number in row[1:]])

    def share(value: float) -> list[Html]:
        return (
            [tag("small", f"{value / total:.1%} of all")] if total and 0 <= value <= total and not scale.least else []
        )

    return markup.table(
        [_name_of_keys(ranking.groups), key_of([measure]), "range"],
        [
            [
                [key_of(element), markup.bar(value, low, high, scale)],
                [tag("b", number_text(value)), *share(value)],
                _range_text(low, high),
            ]
            for element, value, low, high in rows
        ],
        charts,
    )


def _total(counts: Counts | Timeline[Any], total: float | None) -> dict[str, str]:
    return {} if total is None else {f"total {measure_of(counts)}": number_text(total)}


def _counts(counts: Counts, name: str, count: int, heading: str) -> Iterator[Html]:
    warnings: list[str] = []
    ranking = heaviest_of_any(counts, name, count, warnings.append)
    total = counts.total() if isinstance(counts, Counter) else counts.total
    if total is not None:
        yield markup.facts(_total(counts, total))
        yield tag("p", "The total is exact.")
    yield tag(heading, "Heaviest keys")
    yield _heaviest(ranking, measure_of(counts), total, ())
    yield from _trust(ranking, _view(counts).has_bounds, warnings, "numbers")


def _one(step: int) -> str:
    return f"one {text}" if (text := _step_text(step)).isalpha() else text


def _chart(survey: Survey, step: int, numbers: Array, marked: range = range(0), is_small: bool = False) -> Html:
    times = [_time_text(np.datetime64(int(survey.numbers[place]) * step, "s"), step) for place in (0, -1)]
    caption = f"peak {number_text(numbers[0].max())} in {_one(step)}"
    return markup.chart(TimeAxis(survey.numbers), numbers, marked, caption, times, is_small)


def _burst(burst: Burst, step: int, chart: Html) -> Html:
    bounds, unit = _range_text(burst.low, burst.high), _step_text(step)
    usual = f"about {number_text(burst.usual)} is usual" if burst.usual else "it usually has none"
    length = counted(burst.steps, unit if unit.isalpha() else "step")
    lasted = f" It lasted {length}." if burst.steps > 1 else ""
    return tag(
        "article",
        tag("p", key_of(burst.key)),
        tag(
            "p",
            tag("b", _time_text(burst.start, step)),
            ": ",
            tag("b", number_text(burst.value)),
            f" ({bounds}) in {_one(step)}, where {usual}.{lasted}",
        ),
        chart,
    )


def _timeline(line: Timeline[Any], name: str, count: int, heading: str) -> Iterator[Html]:
    history, survey, warnings = line._state, line._survey(name), list[str]()
    if not len(survey.numbers):
        yield tag("p", "This timeline has no rows yet.")
        return
    numbers = history.numbers_in(Span())
    ranking = heaviest_in_time(line, survey, count, warnings.append)
    bursts = list(map(Burst._make, bursts_in(survey, numbers, line.step, count)))
    elements = [*ranking.elements, *(burst.key for burst in bursts)]
    series = list(survey.series(elements).transpose(2, 0, 1)) if elements else []

    since, until = (_time_text(each, line.step) for each in line._starts_of([numbers.start, numbers.stop]))
    facts = {
        "from": since,
        "up to": until,
        "steps": f"{len(numbers):,} of {_one(line.step)}",
    }
    yield markup.facts(_total(line, survey.total) | facts)
    yield _chart(survey, line.step, np.stack([survey.totals] * 3))
    dropped = " Older rows were counted, and are no longer kept." * (history.steps.earliest != numbers.start)
    yield tag("p", f"Totals are exact, and times are in UTC.{dropped}")

    yield tag(heading, "Bursts")
    yield tag("p", _ABOUT_BURSTS)
    for burst, own in zip(bursts, series[len(ranking.elements) :], strict=True):
        yield _burst(burst, line.step, _chart(survey, line.step, own, burst._numbers(line.step)))
    if not bursts:
        yield tag("p", tag("b", "None was found." if len(survey.numbers) > 1 else "One step is too few to tell."))
    if cutoff := float(survey.cutoffs.max()):
        yield tag("p", f"A key with no more than {number_text(cutoff)} in a step may not be known by name there.")

    yield tag(heading, "Heaviest keys")
    yield _heaviest(
        ranking,
        measure_of(line),
        survey.total,
        [_chart(survey, line.step, own, is_small=True) for own in series[: len(ranking.elements)]],
    )
    yield from _trust(ranking, survey.has_bounds, warnings, "numbers")
    band = " A paler band shows how much higher the true value can be." * bool(survey.cutoffs.any())
    yield tag("p", f"Each chart has its own scale.{band}")
