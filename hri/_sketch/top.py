"""The heaviest elements, with a warning when tracking may have missed a heavier one."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from hri._input.rows import Rows
from hri._sketch import intervals, slices
from hri._sketch.state import State
from hri._sketch.tracker import Element, Tracker
from hri._util.arrays import peak
from hri._util.messages import ROWS_SHOWN, Fault, Phrase, Setting, html_summary, key_text, warn

RANKINGS = ("value", "size")
_MOST_CELLS_COPIED = 2**22


def cutoff(state: State) -> float:
    """About the largest size of an untracked element. With no tracking, only the largest cell bounds that."""
    if not state.tracker.limit:
        return float(peak(state.cells))
    return state.tracker.ranked(slices.for_estimates(state))[1]


def of_candidates(state: State, candidates: Iterable[Rows], count: int, by: str) -> list[tuple[Element, float]]:
    tracker = Tracker(count, by_size=by == "size")
    for rows in candidates:
        with state.lock:
            tracker.offer(slices.for_estimates(state), rows)
    with state.lock:
        return tracker.ranked(slices.for_estimates(state))[0]


def of_tracked(state: State, tracker: Tracker, count: int, by: str) -> list[tuple[Element, float]]:
    """The best of the state's leaders, or of some of them."""
    ranked, bound = tracker.ranked(slices.for_estimates(state))
    if by == "value":
        ranked.sort(key=lambda pair: -pair[1])
    ranked = ranked[:count]
    lightest = ranked[-1][1] if ranked else 0.0
    if by == "size":
        lightest = abs(lightest)
    if count and bound > max(0, lightest):
        harmless = max(0, lightest + intervals.noise(state))
        if bound > harmless and _largest_left(state) > harmless:
            warn(_may_have_missed(tracker.limit, bound, lightest))
    return ranked


def _largest_left(state: State) -> float:
    """The largest cell once the tracked elements are taken out, which no other element can exceed.

    A cut-off never falls, so after many merges and subtractions, as in a sliding window, this is far lower.
    """
    source = slices.for_estimates(state)
    columns, estimates = state.tracker.best_located(source)
    known = source.have_cells(columns)
    if not known.any() or source.buffer.size > _MOST_CELLS_COPIED:
        return peak(source.cells)
    rest = source.buffer.astype(np.float64)
    source.grid_on(rest).scatter([column[known] for column in columns], -estimates[known], 0, 1)
    return peak(rest)


def _may_have_missed(track: int, bound: float, lightest: float) -> Fault:
    # On skewed data the cut-off falls about as fast as the list grows, and twice that leaves a margin.
    growth = 2 * bound / lightest if lightest > bound / 50 else 100
    enough = track * growth
    round_number = 10 ** math.floor(math.log10(enough))
    cause = (
        f"the list may lack heavier elements: an untracked one can be as large as {bound:,.6g}, "
        f"and the list goes down to {lightest:,.6g}."
    )
    track_setting = Setting("track", math.ceil(enough / round_number) * round_number)
    return Fault(cause, Phrase("Count again with {} or more, or give the candidates.", track_setting))


def as_html(state: State, name: str, facts_before: Mapping[str, object]) -> str:
    """The heaviest tracked keys, whatever their sign. Showing them gives no warning, so the cut-off stands beside."""
    ranked, cutoff = state.tracker.ranked(slices.for_estimates(state)) if state.tracker.limit else ([], None)
    facts = {
        **facts_before,
        "shape": " × ".join(f"{length:,}" for length in state.shape),
        "dtype": state.buffer.dtype.name,
        "total": state.total,
        "noise": intervals.noise(state),
        "cutoff": cutoff,
    }
    keys = ", ".join(axis.name or axis._title(axis_index) for axis_index, axis in enumerate(state.axes))
    return html_summary(
        name, facts, [keys, "estimate"], ((key_text(each), value) for each, value in ranked[:ROWS_SHOWN])
    )
