"""Noticing a wrong clock. One time that *leaps* ahead of the others moves the window, and pushes good rows out."""

import heapq
import time
from collections import Counter
from collections.abc import Mapping

import numpy as np

from hri._input.times import FIRST, time_text
from hri._util.feedback import counted
from hri._util.messages import Fault, Phrase, Setting

_USUAL_DRIFT = 300  # Clocks that agree to within so many seconds are not wrong.
_FEW = 1 / 10


class Leaps:
    """Remembers the rows of the newest steps that a timeline has `left_out`, and its `latest` time. It is not saved."""

    def __init__(self, length: int, keep: int | None) -> None:
        self._length, self._keep = length, keep or 0
        self.left_out = Counter[int]()
        self.latest = FIRST
        self._last_news = ""

    def note(self, latest: int, *left_out: Mapping[int, int]) -> None:
        self.latest = max(self.latest, latest)
        for rows_by_step in left_out:
            self.left_out.update(rows_by_step)
        if len(self.left_out) > 4 * self._keep:
            self.left_out = Counter(dict(heapq.nlargest(2 * self._keep, self.left_out.items())))

    def is_ahead_of_the_clock(self, number: int) -> bool:
        return number * self._length > time.time() + _USUAL_DRIFT

    def _cost(self, kept: Mapping[int, int]) -> int:
        """The most rows that would be kept, but for the times after some gap.

        If those times have many rows, and are not ahead of the clock, then the input was simply silent for a while.
        """
        numbers, rows = np.array(sorted({**self.left_out, **kept}.items())).T
        before, first_kept, costs = np.append(0, rows.cumsum()), max(kept) - self._keep + 1, [0]
        for gap in np.flatnonzero((np.diff(numbers) > max(1, _FEW * self._keep)) & (numbers[1:] >= first_kept)):
            start, stop = numbers.searchsorted([numbers[gap] - self._keep + 1, first_kept])
            cost, after = before[stop] - before[start], before[-1] - before[gap + 1]
            if after < _FEW * cost or self.is_ahead_of_the_clock(numbers[gap + 1]):
                costs.append(int(cost))
        return max(costs)

    def news(self, kept: Mapping[int, int]) -> Fault | None:
        """What a leap has cost, unless that has been said. `kept` has the rows of each step that is kept."""
        if not self.left_out or not kept or not (cost := self._cost(kept)):
            return None
        if self.is_ahead_of_the_clock(max(kept)):
            how = "is ahead of the clock"
            fix = Phrase("Start a new timeline with {}, which refuses such times.", Setting("future", "5m"))
        else:
            how = "is long after the others"
            fix = Phrase("If it is wrong, count again without it. If not, a larger {} holds more.", Setting("keep"))
        when = time_text(max(self.latest, max(kept) * self._length))
        cause = f"the time {when} {how}, and has pushed {counted(cost, 'row')} out of the steps that are kept."
        is_news, self._last_news = cause != self._last_news, cause
        return Fault(cause, fix) if is_news else None
