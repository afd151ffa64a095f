"""Putting a state back as it was, when a change to it fails halfway."""

from collections.abc import Callable

from hri._hashing.axis import ExactAxis
from hri._sketch.state import State
from hri._util.transactions import Transaction

_ALWAYS_COPIED = 2**18  # Copying this many bytes takes less time than any call.
_MOST_COPIED = 2**24


class StateChange(Transaction):
    """Everything but the cells is restored from a snapshot, and the cells by subtracting what went in.

    Subtracting is exact for whole numbers, and otherwise only to rounding. So float cells are copied
    where that is cheap beside the work, which is about to write `cells_written` cells.
    """

    def __init__(self, state: State, cells_written: int, fractional: bool) -> None:
        state.prepare_to_change()
        state.single.may_add = False
        super().__init__(state)
        self.state = state
        affordable = min(_MOST_COPIED, 8 * cells_written) if fractional else 0
        worth_a_copy = not state.holds_integers and state.buffer.nbytes <= max(_ALWAYS_COPIED, affordable)
        copy = state.buffer.copy() if worth_a_copy else None
        self._has_copy = worth_a_copy
        fields, shape, total, drift = vars(state).copy(), state.shape, state.running_total[0], state.grid.drift

        def restore() -> None:
            vars(state).update(fields)
            state.running_total[0], state.grid.drift = total, drift
            if copy is not None:
                state.buffer[...] = copy
            _forget_labels(state, shape)
            state.single.may_read = True

        self.undo(restore)
        if state.leaders.limit:
            state.leaders = state.leaders.copy()

    def undo_in_cells(self, subtract: Callable[[], None]) -> None:
        if not self._has_copy:
            self.undo(subtract)


def _forget_labels(state: State, shape: tuple[int, ...]) -> None:
    for way, axis in enumerate(state.axes):
        if isinstance(axis, ExactAxis) and axis.grows:
            # No trace of rounding may stay in the spare room, for a later label to inherit.
            state.buffer.swapaxes(0, way)[shape[way] : axis.length] = 0
            axis.table.truncate(shape[way])
