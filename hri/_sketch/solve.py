"""Reading all the listed elements together: from a list to distinct elements, less what a tracker has counted."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from hri import _kernel
from hri._input.rows import Rows
from hri._sketch import intervals
from hri._sketch.message_passing import in_parts
from hri._sketch.refine import MOST_ROUNDING
from hri._sketch.solver import CLEARLY_NEGATIVE, FEWER_KEYS, Options, Solved, solve_cells
from hri._sketch.state import FLOAT32, State
from hri._sketch.tracker import Known, element_codes, rows_of
from hri._util.arrays import allocate, peak
from hri._util.memory import check_fits
from hri._util.messages import Fault, warn
from hri._util.typing import Float64s, Uint64s

_BYTES_A_ROW = 48
_TRACE = 2.0**-44  # This is a share of a float64 cell.


def solve(
    state: State, chunks: Iterable[Rows], nonnegative: bool, confidence: float, on_round: Callable[[], object]
) -> Solved:
    """The caller holds the state's lock. `on_round` is called many times, to show progress."""
    tracker = state.tracker
    uses_tracker = bool(tracker.limit) and not tracker.is_partial and intervals.has_sure_margins(state)
    columns, warnings = _located(state, chunks, confidence, with_codes=uses_tracker)
    firsts, ids = _kernel.factorize(columns[: len(state.axes)])
    has_cells = state.have_cells(columns[: len(state.axes)])[firsts]
    if len(firsts) < len(ids) or not has_cells.all():
        columns = [column[firsts[has_cells]] for column in columns]
    del firsts

    def solve_in(cells: State, listed: Sequence[Uint64s], traces: Float64s | float, nonnegative: bool) -> Solved:
        return solve_cells(cells, listed, traces, nonnegative, Options(confidence, on_round, warnings))

    if uses_tracker:
        known = tracker.read(codes := columns.pop())
        if nonnegative and (known.high < 0).any():
            nonnegative = False
            warnings.append(CLEARLY_NEGATIVE)
        found = _beside_the_tracked(state, columns, codes, known, partial(solve_in, nonnegative=nonnegative))
        if not nonnegative:
            found = found._replace(unexplained=0.0 if found.exact else None)
    else:
        found = solve_in(state, columns, 0, nonnegative)

    def by_row(by_key: Float64s) -> Float64s:
        if len(by_key) == len(ids):
            return by_key
        spread = np.zeros(len(has_cells))  # A key that an exact axis has not seen is zero.
        spread[has_cells] = by_key
        return spread[ids]

    for warning in dict.fromkeys(warnings):
        if not (found.exact and warning == intervals.PLAIN_SCHEME):
            warn(warning)
    return found._replace(values=by_row(found.values), low=by_row(found.low), high=by_row(found.high))


def _located(
    state: State, chunks: Iterable[Rows], confidence: float, with_codes: bool
) -> tuple[list[Uint64s], list[Fault]]:
    """A located column for each axis, and then the elements' own codes if they are wanted."""
    pieces, warnings, rows = [], [], 0
    for chunk in chunks:
        rows += len(chunk)
        check_fits(f"solving for {rows:,} keys", rows * (_BYTES_A_ROW + 8 * len(state.axes)), FEWER_KEYS)
        if rows >= 2**30:
            raise ValueError(f"solve takes fewer than 2**30 keys, got {rows:,}. {FEWER_KEYS}")
        warnings += intervals.warnings(state, chunk, confidence)
        pieces.append(state.locate(chunk, slice(0, len(chunk))))
        if with_codes:
            pieces[-1].append(element_codes([codes[:] for codes in chunk.codes]))
    pieces = pieces or [[np.zeros(0, np.uint64)] * (len(state.axes) + with_codes)]
    return pieces[0] if len(pieces) == 1 else list(map(np.concatenate, zip(*pieces, strict=True))), warnings


def _traces(state: State, columns: Sequence[Uint64s]) -> Float64s:
    """For each element, the rounding that stays in a typical cell of its own when the tracked amounts are taken out."""
    traces = np.empty(len(columns[0]))
    for keys in in_parts(len(traces), state.cells_an_element):
        places = np.unravel_index(state.flat_positions([column[keys] for column in columns]), state.shape)
        traces[keys] = np.sort(np.abs(state.cells[places], dtype=float), axis=1)[:, state.cells_an_element // 2]
    return np.maximum(intervals.rounding(state, traces), _TRACE * traces)


def _total_without(state: State, amounts: Float64s) -> float | None:
    """Rounding must not leave it below zero, which would be a sign of negative keys."""
    if state.total is None:
        return None
    total, gross = state.total - float(amounts.sum()), np.abs(amounts)
    rounding = float(np.maximum(intervals.rounding(state, gross), MOST_ROUNDING * gross).sum())
    return 0.0 if -rounding <= total < 0 else total


def _beside_the_tracked(
    state: State,
    columns: list[Uint64s],
    codes: Uint64s,
    known: Known,
    solve_in: Callable[[State, Sequence[Uint64s], Float64s | float], Solved],
) -> Solved:
    """Take what the tracker has counted out of the cells, and solve only for what is left of the listed elements."""
    tracker = state.tracker
    held_codes = tracker.codes()
    held = tracker.read(held_codes)
    # Rounding leaves traces in the cells, which would hide that a solution is exact.
    is_rounded = tracker.is_rounded or (held.is_exact & (held.low < held.high)).any()
    is_complete = not tracker.cutoff() and held.is_exact.all()
    if is_rounded and not is_complete and (alone := solve_in(state, columns, 0)).exact:
        return alone

    def certain(some: Known) -> Float64s:
        """Beside losses, what is left of an element that was counted only in part could have either sign."""
        return np.where(some.is_exact | (not tracker.has_losses), some.counted, 0)

    taken, taken_of_held = certain(known), certain(held)
    cells = allocate(state.shape, np.int64 if state.holds_integers and not is_rounded else np.float64)
    cells[...] = state.cells
    rest = State(state.axes, cells, _total_without(state, taken_of_held))
    rest.caveats = state.caveats
    if len(held_codes):
        located = state.locate(rows_of(state.axes, tracker.elements(held_codes)), slice(0, len(held_codes)))
        has_cells = state.have_cells(located)
        rest.grid.scatter([each[has_cells] for each in located], -taken_of_held[has_cells].astype(cells.dtype), 0, 1)

    is_open = ~known.is_exact
    columns = [column[is_open] for column in columns]
    is_whole = not is_rounded and (state.holds_integers or (FLOAT32 not in state.caveats and peak(state.cells) < 2**53))
    found = solve_in(rest, columns, 0 if is_whole else _traces(state, columns))
    values, low, high = taken.copy(), known.low.copy(), known.high.copy()
    for result, part in zip((values, low, high), found[:3], strict=True):
        result[is_open] = np.clip(taken[is_open] + part, known.low[is_open], known.high[is_open])

    unlisted = taken_of_held[~np.isin(held_codes, codes)]
    has_lost_digits = state.holds_integers and is_rounded
    exact = not (unlisted.any() or has_lost_digits) and (found.exact or bool(is_complete))
    share = 0.0 if found.exact or is_complete else found.unexplained
    if exact or share is None or not state.total or state.total < 0:
        return Solved(values, low, high, exact, 0.0 if exact else None)
    unexplained = (share * (rest.total or 0) + unlisted.sum()) / state.total
    return Solved(values, low, high, False, float(np.clip(unexplained, 0, 1)))
