"""Threads that each sum a share of a call's rows in cells of their own, which is the fastest way to use them.

Sums in another order are the same to the bit only while they are exact. So this is for whole numbers alone.
"""

from collections.abc import Sequence

import numpy as np

from hri import _kernel
from hri._ingest.batches import BatchCodes
from hri._ingest.weights import CheckedWeights
from hri._kernel.dtypes import Array
from hri._sketch.scattering import tallied
from hri._sketch.state import EXACT_IN_FLOAT32, State
from hri._sketch.stretches import stretches
from hri._util.arrays import peak, shares, steps
from hri._util.threads import in_threads

_MOST_BYTES = 2**24  # All the threads' cells together take no more.
_FEWEST_CELLS_WRITTEN = 2**22
_CELLS_IN_A_SHARE = 2**26  # Ctrl-C waits for one of these.


def _is_whole(numbers: Array) -> bool:
    flat = numbers.reshape(-1)
    return flat.dtype.kind == "i" or all((flat[part] == np.rint(flat[part])).all() for part in steps(len(flat), 2**15))


def thread_count(state: State, rows: int, weights: Array) -> int:
    """How many threads may share these rows so. It is 1 if they had better not."""
    if state.leaders.limit or rows * state.cells_an_element < max(_FEWEST_CELLS_WRITTEN, 8 * state.buffer.size):
        return 1
    count = min(_kernel.threads(), _MOST_BYTES // max(1, state.buffer.nbytes))
    if count < 2:
        return 1
    dtype = state.buffer.dtype
    limit = np.iinfo(dtype).max if state.holds_integers else EXACT_IN_FLOAT32 if dtype == np.float32 else 2**53
    stays_exact = peak(state.buffer) + peak(weights) * rows * state.overlap <= limit
    return count if stays_exact and _is_whole(weights) and _is_whole(state.buffer) else 1


class SharedSums:
    def __init__(self, state: State, threads: int) -> None:
        self._state = state
        self._cells = [np.empty_like(state.buffer) for _ in range(threads)]
        self.rows_at_once = threads * max(1, _CELLS_IN_A_SHARE // state.cells_an_element)

    def of(self, columns: Sequence[BatchCodes], weights: CheckedWeights, rows: slice) -> Array:
        """What some rows add to the buffer. The next call overwrites it."""
        parts = shares(rows, len(self._cells))

        def fill(number: int) -> None:
            self._cells[number].fill(0)
            grid = self._state.grid_on(self._cells[number])
            for each in stretches(self._state, columns, weights, parts[number]):
                if summed := tallied(self._state, each.columns, each.within, each.weights):
                    grid.scatter([summed[0]], summed[1], 0, 1)
                else:
                    grid.scatter([column[each.within] for column in each.columns], each.weights, 0, 1)

        in_threads(fill, len(self._cells))
        for other in self._cells[1:]:
            self._cells[0] += other
        return self._cells[0]
