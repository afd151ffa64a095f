"""Adding one element when the kernel cannot do it alone: the state is not ready, or a label is new."""

from hri._hashing.axis import ExactAxis
from hri._hashing.codes import plain
from hri._kernel.outcomes import ADDED, DECLINED, LOST_PRECISION, UNPREPARED
from hri._sketch.leaders import ElementCodes
from hri._sketch.state import State


def _tell_of_tracking(state: State) -> None:
    leaders = state.leaders
    state.single.track(_offer if leaders.limit else None, leaders.elements, leaders.floor, leaders.patience)


def _offer(state: State, codes: ElementCodes, keys: tuple[object, ...], is_overdue: bool) -> None:
    elements = state.leaders.elements
    try:
        state.leaders.offer_one(state, codes, keys, is_overdue)
    finally:
        if state.leaders.elements is not elements:
            _tell_of_tracking(state)


def _open(state: State) -> None:
    state.prepare_to_change()
    _tell_of_tracking(state)
    state.single.may_add = True


def add(state: State, keys: tuple[object, ...], weight: object) -> int:
    """Return the kernel's outcome, which is not `UNPREPARED`."""
    with state.lock:
        codes, room, new = state.single.codes(keys) or (), state.buffer.shape, []
        is_full = False
        for way, axis in enumerate(state.axes):
            if isinstance(axis, ExactAxis) and codes[way] not in axis.labels.positions:
                if not axis.grows:
                    return DECLINED
                length = len(axis.labels.keys)
                new.append((way, axis.table, length))
                is_full |= length == room[way]
        if not state.single.may_add or is_full:
            state.prepare_to_change()
            growing = [way for way, _, _ in new]
            state.reserve([length + (way in growing) for way, length in enumerate(state.shape)])
            _open(state)
        outcome, total = UNPREPARED, state.running_total[0]
        try:
            for way, table, _ in new:
                table.append(codes[way], plain(keys[way]))
            outcome = state.single.add(keys, weight, state)
        finally:
            # Ctrl-C can come between the add and its outcome, and then only the total shows that it went in.
            if outcome not in (ADDED, LOST_PRECISION) and state.running_total[0] is total:
                for _, table, length in new:
                    table.truncate(length)
        return outcome
