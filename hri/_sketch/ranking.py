"""The heaviest elements, with a warning when tracking may have missed a heavier one."""

import math
from collections.abc import Iterable

import numpy as np

from hri._ingest.elements import Elements
from hri._sketch import intervals, leakage
from hri._sketch.leaders import Element, Leaders
from hri._sketch.state import State
from hri._util.arrays import peak
from hri._util.problems import Phrase, Problem, Setting, warn

RANKINGS = ("value", "size")
_MOST_CELLS_COPIED = 2**22


def cutoff(state: State) -> float:
    """About the largest size of an untracked element. With no tracking, only the largest cell bounds that."""
    if not state.leaders.limit:
        return float(peak(state.cells))
    return state.leaders.ranked(leakage.for_estimates(state))[1]


def of_candidates(state: State, candidates: Iterable[Elements], count: int, by: str) -> list[tuple[Element, float]]:
    leaders = Leaders(count, by_size=by == "size")
    for rows in candidates:
        with state.lock:
            leaders.offer(leakage.for_estimates(state), rows)
    with state.lock:
        return leaders.ranked(leakage.for_estimates(state))[0]


def of_tracked(state: State, leaders: Leaders, count: int, by: str) -> list[tuple[Element, float]]:
    """The best of the state's leaders, or of some of them."""
    ranked, bound = leaders.ranked(leakage.for_estimates(state))
    if by == "value":
        ranked.sort(key=lambda pair: -pair[1])
    ranked = ranked[:count]
    lightest = ranked[-1][1] if ranked else 0.0
    if by == "size":
        lightest = abs(lightest)
    if count and bound > max(0, lightest):
        harmless = max(0, lightest + intervals.noise(state))
        if bound > harmless and _largest_left(state) > harmless:
            warn(_may_have_missed(leaders.limit, bound, lightest))
    return ranked


def _largest_left(state: State) -> float:
    """The largest cell once the tracked elements are taken out, which no other element can exceed.

    A cut-off never falls, so after many merges and subtractions, as in a sliding window, this is far lower.
    """
    source = leakage.for_estimates(state)
    columns, estimates = state.leaders.best_located(source)
    known = source.have_cells(columns)
    if not known.any() or source.buffer.size > _MOST_CELLS_COPIED:
        return peak(source.cells)
    rest = source.buffer.astype(np.float64)
    source.grid_on(rest).scatter([column[known] for column in columns], -estimates[known], 0, 1)
    return peak(rest)


def _may_have_missed(track: int, bound: float, lightest: float) -> Problem:
    # On skewed data the cut-off falls about as fast as the list grows, and twice that leaves a margin.
    growth = 2 * bound / lightest if lightest > bound / 50 else 100
    enough = track * growth
    round_number = 10 ** math.floor(math.log10(enough))
    cause = (
        f"the list may lack heavier elements: an untracked one can be as large as {bound:,.6g}, "
        f"and the list goes down to {lightest:,.6g}."
    )
    track_setting = Setting("track", math.ceil(enough / round_number) * round_number)
    return Problem(cause, Phrase("Count again with {} or more, or give the candidates.", track_setting))
