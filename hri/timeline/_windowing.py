"""Reading a run of a timeline's steps as one."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from hri._ingest import times
from hri._sketch import summing
from hri._sketch.state import State
from hri._util.facade import core_of
from hri._util.problems import BadValue, Location, Phrase, Problem, Setting, brief, warn
from hri.sketch import Sketch
from hri.timeline._history import Content, History


def steps_in(history: History[Content], name: str, duration: object) -> int:
    steps = times.length_of(name, duration) / history.length
    if steps.denominator != 1:
        cause = f"{brief(duration)} is not a whole number of steps of {times.length_text(history.length)}."
        raise ValueError(Problem(cause, f"Use {times.length_text(math.ceil(steps) * history.length)}."))
    return int(steps)


def number_at(history: History[Content], name: str, time: object) -> int:
    """The number of the step that starts at a time."""
    try:
        seconds = times.seconds_of(time, times.LAST)
    except BadValue as fault:
        raise fault.at(Location(argument=name)) from None
    number = seconds // history.length
    if times.exact_seconds(time) != number * history.length:
        before, after = (times.time_text(each * history.length) for each in (number, number + 1))
        cause = f"{brief(time)} is inside a step of {times.length_text(history.length)}, which cannot be divided."
        raise ValueError(Problem(cause, f"Use {before} or {after}.", Location(argument=name)))
    return number


def total(history: History[Content], start: int | None, stop: int | None) -> Content:
    """The sum of the steps from the number `start` up to `stop`. None leaves that side open."""
    low, high = -math.inf if start is None else start, math.inf if stop is None else stop
    parts = (step.content() for number, step in sorted(history.steps.items()) if low <= number < high)
    result = _sum(history.template.empty_like(), parts)
    _take_origin(result, history)
    first_kept = history.first_kept()
    if start is not None and history.earliest is not None and max(start, history.earliest) < min(first_kept, high):
        since = times.time_text(int(first_kept) * history.length)
        fix = Phrase("For a longer memory, count with a larger {}.", Setting("keep"))
        warn(Problem(f"the rows from before {since} are no longer kept, so this period is incomplete.", fix))
    return result


def _take_origin(result: Content, history: History[Content]) -> None:
    origin = history.origin.copy()
    origin.pop("time", None)
    core_of(result).origin = origin


def _sum(result: Content, parts: Iterable[Content]) -> Content:
    if isinstance(result, Sketch):
        summing.add_all(core_of(result), map(core_of, parts))
        return result
    for part in parts:
        result += part
    return result


def decayed(history: History[Sketch], half_life: Fraction) -> Sketch:
    def weighted() -> Iterator[State]:
        for number, step in sorted(history.steps.items()):
            if factor := 2.0 ** -float(((history.newest or 0) - number) * history.length / half_life):
                state = core_of(step.content())
                part = state.derive(
                    state.axes, np.multiply(state.cells, factor, dtype=float), factor * (state.total or 0)
                )
                part.leaders.dropped *= factor
                yield part

    result = Sketch.from_spec(history.template.__hri_spec__() | {"dtype": "float64"})
    summing.add_all(core_of(result), weighted())
    _take_origin(result, history)
    return result
