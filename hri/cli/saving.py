"""Saving what a command builds: at the end and, with `--checkpoint`, every so often and when it is stopped."""

import argparse
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType
from typing import Generic, Protocol

from hri._input.times import length_of
from hri._readers import Report
from hri._readers.report import counted
from hri._readers.sources.live import ReadingStopped
from hri._storage.kinds import Target
from hri._util.messages import Fault
from hri.cli import destination, output
from hri.cli.arguments import UsageError, as_usage


class Feeder(Protocol[Target]):
    """It puts rows into a target, and may hold some back until it is asked for that."""

    @property
    def is_ready(self) -> bool:
        """Whether there is anything for a checkpoint to save yet."""

    def target(self) -> Target: ...

    def on_saved(self, written: Target, starts_afresh: bool) -> None:
        """After an update the file has all the rows so far, so the target must start again from nothing."""


class Saver(Generic[Target]):
    """With checkpoints, it is also the readers' `Pace`."""

    def __init__(self, options: argparse.Namespace, report: Report) -> None:
        self._options, self._report = options, report
        self._interval = None
        if options.checkpoint is not None:
            with as_usage():
                self._interval = float(length_of("checkpoint", options.checkpoint))
            if options.scheduler is not None or (options.workers or 1) > 1:
                raise UsageError("--checkpoint saves what this process has read, so it cannot go with workers.")
            if options.output == "-":
                raise UsageError("--checkpoint writes its file again and again, so -o cannot be standard output.")
        self._feeder: Feeder[Target] | None = None
        self._due = time.monotonic() + (self._interval or 0)
        self._rows_saved: int | None = None
        self._warnings_given: list[Fault] = []
        self._signal = 0
        self._is_reading = False

    @property
    def pace(self) -> "Saver[Target] | None":
        return None if self._interval is None else self

    @property
    def is_stopping(self) -> bool:
        return bool(self._signal)

    def begin(self, feeder: Feeder[Target]) -> None:
        self._feeder = feeder

    def tick(self) -> None:
        self._is_reading = True
        if self._interval is None or time.monotonic() < self._due:
            return
        if len(self._report.warnings()) > len(self._warnings_given):  # The end may be weeks away.
            self._warn()
        try:
            if self._feeder is not None and self._feeder.is_ready:
                self._save()
        except OSError as error:
            output.warn(f"this checkpoint failed ({error.strerror or error}). Its rows are kept for the next.")
        self._due = time.monotonic() + self._interval

    def _save(self) -> None:
        if self._feeder is not None and self._rows_saved != self._report.rows:
            written = destination.save(self._feeder.target(), self._options)
            self._rows_saved = self._report.rows
            self._feeder.on_saved(written, self._options.update)

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        if self._signal or not self._is_reading:  # Opening a named pipe waits for ever, and nothing is lost yet.
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
        self._signal = number

    @contextmanager
    def reading(self, is_from_a_pipe: bool, unit: str) -> Iterator[None]:
        """The block reads the input. It is followed by the warnings and the last save."""
        with self._without_checkpoints(is_from_a_pipe, unit) if self._interval is None else self._stoppable(unit):
            yield

    def _warn(self) -> None:
        warnings = self._report.warnings()
        output.warn(*(warning for warning in warnings if warning not in self._warnings_given))
        self._warnings_given = warnings

    def _finish(self) -> None:
        self._warn()
        self._save()

    @contextmanager
    def _without_checkpoints(self, is_from_a_pipe: bool, unit: str) -> Iterator[None]:
        try:
            yield
            self._finish()
        except (KeyboardInterrupt, SystemExit):
            if is_from_a_pipe and self._rows_saved is None:
                rows = f", at least {counted(self._report.rows, unit)}," if self._report.rows else ""
                output.say(
                    f"nothing was saved, so all that was read from the pipe{rows} is lost. "
                    "Pass --checkpoint 30s to save as it goes, and when it is stopped."
                )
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
            self._finish()
        if self._signal:
            rows = counted(self._report.rows - self._report.skipped, unit)
            output.say(f"stopped, with {rows} saved in {self._options.output}." if self._feeder else "stopped.")
            raise SystemExit(128 + self._signal)

    def _save_after_an_error(self) -> None:
        if self._report.rows > self._report.skipped:
            with suppress(Exception):  # The first error is the one to report.
                self._save()
                output.say(f"what was read before this error is saved in {self._options.output}.")
