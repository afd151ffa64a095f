"""Saving what is being filled: at the end and, with checkpoints, every so often and when the process is stopped."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from types import FrameType
from typing import Generic, Protocol

from hri._readers.live import Checkpointer, ReadingStopped
from hri._readers.report import Report
from hri._storage.kinds import Target
from hri._storage.update import Destination
from hri._util.feedback import Feedback, counted
from hri._util.messages import Fault, Phrase, Setting


class Feeder(Protocol[Target]):
    """Puts rows into a target, and may hold some back until it is asked for that."""

    @property
    def is_ready(self) -> bool:
        """Whether there is anything for a checkpoint to save yet."""

    def target(self) -> Target: ...

    def on_saved(self, written: Target, starts_afresh: bool) -> None:
        """After an update the file has all the rows so far, so the target must start again from nothing."""


class Saver(Generic[Target]):
    """Saves a feeder's target, and gives the warnings of a `report`. Checkpoints come every `interval` seconds."""

    def __init__(self, destination: Destination, interval: float | None, report: Report, feedback: Feedback) -> None:
        self._destination, self._interval, self._report, self._feedback = destination, interval, report, feedback
        self.feeder: Feeder[Target] | None = None  # What to fill may depend on the start of the input.
        self._due = time.monotonic() + (interval or 0)
        self._rows_saved: int | None = None
        self._warnings_given: list[Fault] = []
        self._signal = 0
        self._is_reading = False

    @property
    def checkpointer(self) -> Checkpointer | None:
        """What the readers are to pause for."""
        return None if self._interval is None else self

    @property
    def is_stopping(self) -> bool:
        return bool(self._signal)

    def tick(self) -> None:
        self._is_reading = True
        if self._interval is None or time.monotonic() < self._due:
            return
        if len(self._report.warnings()) > len(self._warnings_given):  # The end may be weeks away.
            self._warn()
        try:
            if self.feeder is not None and self.feeder.is_ready:
                self._save()
        except OSError as error:
            self._feedback.warn(f"this checkpoint failed ({error.strerror or error}). Its rows are kept for the next.")
        self._due = time.monotonic() + self._interval

    def reading(self, is_from_a_pipe: bool, unit: str) -> AbstractContextManager[None]:
        """A block that reads the input. It is followed by the warnings and the last save."""
        return self._without_checkpoints(is_from_a_pipe, unit) if self._interval is None else self._stoppable(unit)

    def _save(self) -> None:
        if self.feeder is not None and self._rows_saved != self._report.rows:
            written = self._destination.save(self.feeder.target(), self._feedback.warn)
            self._rows_saved = self._report.rows
            self.feeder.on_saved(written, self._destination.is_update)

    def _warn(self) -> None:
        warnings = self._report.warnings()
        for warning in warnings:
            if warning not in self._warnings_given:
                self._feedback.warn(warning)
        self._warnings_given = warnings

    @contextmanager
    def _without_checkpoints(self, is_from_a_pipe: bool, unit: str) -> Iterator[None]:
        try:
            yield
            self._warn()
            self._save()
        except (KeyboardInterrupt, SystemExit):
            if is_from_a_pipe and self._rows_saved is None:
                rows = f", at least {counted(self._report.rows, unit)}," if self._report.rows else ""
                fix = Phrase("Pass {} to save as it goes, and when it is stopped.", Setting("checkpoint", "30s"))
                self._feedback.say(Fault(f"nothing was saved, so all that was read from the pipe{rows} is lost.", fix))
            raise

    @contextmanager
    def _stoppable(self, unit: str) -> Iterator[None]:
        """A first signal only sets a flag, so it can never fall between a save and the fresh start after it."""
        with ExitStack() as handlers:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    handlers.callback(signal.signal, number, signal.signal(number, self._note_signal))
            try:
                with suppress(ReadingStopped):
                    yield
            except Exception:
                self._save_after_an_error()
                raise
            self._warn()
            self._save()
        if self._signal:
            rows = counted(self._report.rows - self._report.skipped, unit)
            self._feedback.say(
                f"stopped, with {rows} saved in {self._destination.place}." if self.feeder else "stopped."
            )
            raise SystemExit(128 + self._signal)

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        if self._signal or not self._is_reading:  # Opening a named pipe waits for ever, and nothing is lost yet.
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
        self._signal = number

    def _save_after_an_error(self) -> None:
        if self._report.rows > self._report.skipped:
            with suppress(Exception):  # The first error is the one to report.
                self._save()
                self._feedback.say(f"what was read before this error is saved in {self._destination.place}.")
