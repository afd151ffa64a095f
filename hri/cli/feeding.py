"""Putting a table's chunks into a sketch or a timeline."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

import hri
from hri._input.times import time_text
from hri._readers import KeyChunk
from hri._readers.report import counted
from hri._sketch.scatter import RepeatBuffer
from hri._storage.kinds import Target
from hri._util.typing import Int64s
from hri.cli import columns

if TYPE_CHECKING:
    from hri.timeline import Timeline

Counts: TypeAlias = "hri.Sketch | Timeline[hri.Sketch]"

_ONE = np.ones(1, np.int64)
_MOST_CHUNKS_WAITING = 12


class SketchFeeder:
    is_ready = True

    def __init__(self, sketch: hri.Sketch, groups: columns.Groups) -> None:
        self._groups = groups
        self._start(sketch)

    def _start(self, sketch: hri.Sketch) -> None:
        self._sketch, self._buffer = sketch, RepeatBuffer(sketch._state, sketch.add)

    def add(self, chunk: KeyChunk) -> None:
        self._buffer.add(columns.by_axis(self._groups, chunk.keys), _ONE if chunk.weights is None else chunk.weights)

    def target(self) -> hri.Sketch:
        self._buffer.flush()
        return self._sketch

    def on_saved(self, written: hri.Sketch, starts_afresh: bool) -> None:
        if starts_afresh:
            self._start(_afresh(self._sketch))


class TimelineFeeder:
    """A few chunks wait before they go in. A step that has expired by then is never built."""

    is_ready = True

    def __init__(self, line: Timeline[hri.Sketch], groups: columns.Groups) -> None:
        self._line, self._groups = line, groups
        self._waiting: deque[tuple[int, KeyChunk, Int64s]] = deque()  # Each starts with the number of its newest step.
        self._rows_in_the_file = 0  # These were among the file's kept steps when an update put them there.
        self._rows_kept = 0
        self._first_kept = -np.inf

    def add(self, chunk: KeyChunk) -> None:
        if chunk.seconds is None:
            raise RuntimeError("a timeline was given rows that have no times")
        self._waiting.append((int(chunk.seconds.max()) // self._line.step, chunk, chunk.seconds))
        history = self._line._state
        history.expect(int(chunk.seconds.min()) // self._line.step, self._waiting[-1][0])
        first_kept = history.first_kept()
        self._waiting = deque(each for each in self._waiting if each[0] >= first_kept)
        self._flush(_MOST_CHUNKS_WAITING if self._line.keep else 0)

    def _flush(self, left_waiting: int) -> None:
        while len(self._waiting) > left_waiting:
            _, chunk, seconds = self._waiting.popleft()
            keys = columns.by_axis(self._groups, chunk.keys)
            self._line.add(*keys, time=seconds, weight=1 if chunk.weights is None else chunk.weights)

    def target(self) -> Timeline[hri.Sketch]:
        self._flush(0)
        return self._line

    def on_saved(self, written: Timeline[hri.Sketch], starts_afresh: bool) -> None:
        self._first_kept, steps = written._state.first_kept(), self._line._state.steps
        self._rows_kept = self._rows_in_the_file + sum(
            step.rows for number, step in steps.items() if number >= self._first_kept
        )
        if starts_afresh:
            self._line, self._rows_in_the_file = _afresh(self._line), self._rows_kept

    def about_old_rows(self, rows_counted: int) -> str | None:
        if rows_counted == self._rows_kept or not self._line.keep:
            return None
        since = time_text(int(self._first_kept) * self._line.step)
        return (
            f"--keep {self._line.keep} leaves out {counted(rows_counted - self._rows_kept, 'row')} from before {since}."
        )


def _afresh(saved: Target) -> Target:
    """An empty one that is read in the same way."""
    empty = saved.empty_like()
    empty._state.origin = saved._state.origin
    return empty


def feeder_of(counts: Counts, groups: columns.Groups) -> SketchFeeder | TimelineFeeder:
    return SketchFeeder(counts, groups) if isinstance(counts, hri.Sketch) else TimelineFeeder(counts, groups)
