"""Saving what is being filled: at the end and, with checkpoints, every so often and when the process is stopped."""

import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from types import FrameType
from typing import Generic

from hri._readers.live import Checkpointer, ReadingStopped
from hri._readers.report import Report
from hri._storage.kinds import Target
from hri._storage.update import Destination
from hri._util.arrays import UNCHANGED
from hri._util.feedback import Feedback, Warn, counted
from hri._util.messages import Fault, Phrase, Setting, amend

_HANG_UP = getattr(signal, "SIGHUP", None)


class Feeder(ABC, Generic[Target]):
    """Puts rows into a target, and may hold some back until it is asked for that.

    `unsaved` counts the rows that have gone in since the last save, and `saved` those that the file holds.
    """

    unit = "row"
    unsaved = saved = 0

    @property
    def is_ready(self) -> bool:
        """Whether there is anything for a checkpoint to save yet."""
        return True

    @property
    def unsaved_held(self) -> int:
        """How many of the unsaved rows the target holds."""
        return self.unsaved

    @abstractmethod
    def target(self) -> Target:
        """The target, with every row in it. If one is refused, the error comes once, and the later ones are dropped."""

    @abstractmethod
    def start(self, empty: Target) -> None:
        """Go on with another target."""

    def on_saved(self, written: Target, warn: Warn) -> None:
        """`written` is what the file now holds."""
        self.saved, self.unsaved = self.saved + self.unsaved, 0


def add_up_to_a_fault(add: Callable[[slice], object], rows: slice, place: Callable[[int], str] | None = None) -> None:
    """Add every row before the first that is refused, by halving. `add` takes all of some rows, or none."""
    try:
        add(rows)
    except Exception as error:
        if rows.stop - rows.start <= 1:
            if place and isinstance(fault := next(iter(error.args), None), Fault) and isinstance(fault.cause, str):
                amend(error, cause=fault.cause.replace(UNCHANGED, ""), place=place(rows.start), row=None)
            raise
    else:
        return
    middle = (rows.start + rows.stop) // 2
    add_up_to_a_fault(add, slice(rows.start, middle), place)
    add_up_to_a_fault(add, slice(middle, rows.stop), place)


class Saver(Generic[Target]):
    """Saves a feeder's target, and gives the warnings of a `report`. Checkpoints come every `interval` seconds.

    What it says was saved is counted as it goes into the target, and never from what was read.
    """

    def __init__(self, destination: Destination, interval: float | None, report: Report, feedback: Feedback) -> None:
        self._destination, self._interval, self._report, self._feedback = destination, interval, report, feedback
        self.feeder: Feeder[Target] | None = None  # What to fill may depend on the start of the input.
        self._due = time.monotonic() + (interval or 0)
        self._has_saved = False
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
        try:
            if self.feeder is not None and self.feeder.is_ready:
                self._save()
        except OSError as error:
            self._feedback.warn(f"this checkpoint failed ({error.strerror or error}). Its rows are kept for the next.")
        if len(self._report.warnings()) > len(self._warnings_given):  # The end may be weeks away.
            self._warn()
        self._due = time.monotonic() + self._interval

    def reading(self, is_from_a_pipe: bool) -> AbstractContextManager[None]:
        """A block that reads the input. It is followed by the last save and the warnings."""
        return self._without_checkpoints(is_from_a_pipe) if self._interval is None else self._stoppable()

    def _save(self) -> None:
        if (feeder := self.feeder) is None:
            return
        target = feeder.target()
        if feeder.unsaved or not self._has_saved:
            written = self._destination.save(target, self._feedback.warn)
            self._has_saved = True
            feeder.on_saved(written, self._feedback.warn)
            if self._destination.is_update:  # The file has these rows now, and must not be given them again.
                empty = target.empty_like()
                empty._state.origin = target._state.origin
                feeder.start(empty)

    def _save_or_set_aside(self) -> None:
        """For input that cannot be read again: rows that an update cannot add go to a new file beside the old."""
        try:
            self._save()
        except Exception:
            if (feeder := self.feeder) is not None and feeder.unsaved:
                self._feedback.say(self._set_aside(feeder))
            raise

    def _set_aside(self, feeder: Feeder[Target]) -> str:
        place = self._destination.place
        with suppress(Exception):  # The first error is the one to report.
            if self._destination.is_update:
                other, rows = self._destination.save_beside(feeder.target()), counted(feeder.unsaved_held, feeder.unit)
                return f"{place} could not take the last {rows}, so look for them in {other}."
        return f"the last {counted(feeder.unsaved, feeder.unit)} could not be saved."

    def _warn(self) -> None:
        warnings = self._report.warnings()
        for warning in warnings:
            if warning not in self._warnings_given:
                self._feedback.warn(warning)
        self._warnings_given = warnings

    @contextmanager
    def _without_checkpoints(self, is_from_a_pipe: bool) -> Iterator[None]:
        try:
            yield
            self._warn()
            (self._save_or_set_aside if is_from_a_pipe else self._save)()
        except (KeyboardInterrupt, SystemExit):
            if is_from_a_pipe and not self._has_saved and self._destination.place is not None:
                unit = self.feeder.unit if self.feeder else ""
                rows = f", at least {counted(self._report.rows, unit)}," if self._report.rows else ""
                fix = Phrase("Pass {} to save as it goes, and when it is stopped.", Setting("checkpoint", "30s"))
                self._feedback.say(Fault(f"nothing was saved, so all that was read from the pipe{rows} is lost.", fix))
            raise

    @contextmanager
    def _stoppable(self) -> Iterator[None]:
        """A first signal only sets a flag, so it can never fall between a save and the fresh start after it."""
        with ExitStack() as handlers:
            if threading.current_thread() is threading.main_thread():
                for number in _stopping_signals():
                    handlers.callback(signal.signal, number, signal.signal(number, self._note_signal))
            try:
                with suppress(ReadingStopped):
                    yield
                if self.feeder is not None:
                    self.feeder.target()
            except Exception:
                self._save_after_an_error()
                raise
            self._save_or_set_aside()
            self._warn()
        if self._signal:
            self._feedback.say(f"stopped, with {self._rows_saved()}." if self.feeder else "stopped.")
            raise SystemExit(128 + self._signal)

    def _rows_saved(self) -> str:
        feeder = self.feeder
        return f"{counted(feeder.saved, feeder.unit)} saved in {self._destination.place}" if feeder else ""

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        # Opening a named pipe waits for ever, and nothing is lost yet. A closed terminal may hang up more than once.
        if (self._signal and number != _HANG_UP) or not self._is_reading:
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
        self._signal = self._signal or number

    def _save_after_an_error(self) -> None:
        if (feeder := self.feeder) is None or not feeder.is_ready:
            return
        with suppress(Exception):  # The first error is the one to report.
            feeder.target()
        with suppress(Exception):
            if feeder.unsaved:
                self._save_or_set_aside()
        self._warn()
        if feeder.saved:
            self._feedback.say(f"stopped by the error below, with {self._rows_saved()}.")


def _stopping_signals() -> list[int]:
    """Under `nohup`, a hang-up is ignored, and must stay so."""
    hangs_up = _HANG_UP is not None and signal.getsignal(_HANG_UP) != signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([_HANG_UP] if _HANG_UP and hangs_up else [])]
