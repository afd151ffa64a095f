"""What the user must be told: errors that stop the reading, and a tally of what did not."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING

from hri._readers.lakes import Lake
from hri._util.feedback import counted, shown
from hri._util.messages import Fault, Phrase, Setting, Text, as_phrase, joined

if TYPE_CHECKING:
    from hri._readers.formats import TableOptions


_BAD_TIMES_THAT_SETTLE_IT = 100_000


class InputError(ValueError):
    """A file cannot be read as asked. The message is a `Fault`.

    Code that does not know where it is in the file leaves the place out, and a caller that does adds it with `at`.
    """

    def __init__(self, cause: Text, fix: Text = "", place: str = "") -> None:
        super().__init__(cause if isinstance(cause, Fault) else Fault(cause, fix, place))

    @property
    def fault(self) -> Fault:
        return self.args[0]

    def at(self, place: str) -> InputError:
        return type(self)(self.fault.but(place=place))


class MissingFile(InputError, FileNotFoundError):
    """A Python program expects the second type."""


def skip_advice(word: str) -> Phrase:
    return Phrase("Pass {} to skip such rows.", Setting("missing", word))


def with_the_way_to_skip(fault: Fault, options: TableOptions) -> Fault:
    skip = Setting("skip_bad_rows", True)
    advice = Phrase("{} leaves such rows out.", skip)
    if options.strict:
        advice = Phrase("{}, in place of {}, leaves such rows out.", skip, Setting("strict", True))
    return fault.but(fix=joined(fault.fix, advice))


@dataclass
class Report:
    """A tally of one pass, or of one part of it. `rows` includes the skipped rows, but no blank ones, and
    none that `where` has `left_out`.

    A *suspect* is a key that is spelled like a missing value. The first is kept with its place.
    """

    rows: int = 0
    left_out: int = 0
    skipped: int = 0
    needed: str = "key or weight"  # This is what a skipped row may have lacked, or nothing if rows are whole lines.
    first_skipped: tuple[str, str] | None = None  # This is the column that it lacks, and its place.
    suspects: int = 0
    first_suspect: tuple[str, str] | None = None
    windows_files: list[str] = field(default_factory=list)
    bad_rows: int = 0
    first_bad_row: Fault | None = None
    has_times: bool = False
    first_bad_time: Fault | None = None
    first_doubtful_time: Fault | None = None
    months: set[int] = field(default_factory=set)  # These are of times that were written with no year.
    lines_with_nuls: int = 0
    first_line_with_nuls: str | None = None
    swallowing_cells: int = 0
    first_swallowing_cell: str | None = None
    quotes_taken_as_text: int = 0
    first_quote_taken_as_text: str | None = None
    # For each column, this is the first folder whose name may spell a value that has another key when it is stored.
    typed_partitions: dict[str, tuple[str, str]] = field(default_factory=dict)
    lake_files: dict[str, Lake] = field(default_factory=dict)
    # By file and name, these are the JSON fields that the start of the file lacks, and the error if none ever comes.
    late_fields: dict[tuple[str, str], str] = field(default_factory=dict)
    late_fields_met: set[tuple[str, str]] = field(default_factory=set)

    @classmethod
    def of(cls, options: TableOptions) -> Report:
        if options.lines and not options.missing:
            return cls(needed="")
        return cls() if options.time is None else cls(needed="key, time or weight")

    def bad_row(self, fault: Fault, place: str, options: TableOptions) -> None:
        """Count a row that cannot be read, or raise."""
        if not options.skip_bad_rows:
            raise InputError(with_the_way_to_skip(fault, options)).at(place) from None
        self.bad_rows += 1
        self.first_bad_row = self.first_bad_row or fault.but(place=place)

    def note_nuls(self, place: str) -> None:
        self.lines_with_nuls += 1
        self.first_line_with_nuls = self.first_line_with_nuls or place

    def check_times(self, is_complete: bool = True) -> None:
        """Refuse a format that fits no time, even if bad rows are to be skipped."""
        if self.first_bad_time and not self.has_times and (is_complete or self.bad_rows >= _BAD_TIMES_THAT_SETTLE_IT):
            cause = joined(self.first_bad_time.cause, Phrase("No row has a time that can be read."))
            raise InputError(self.first_bad_time.but(cause=cause))

    def check_late_fields(self) -> None:
        """This is for when every part of each file has been read."""
        for key, message in self.late_fields.items():
            if key not in self.late_fields_met:
                raise InputError(message)

    def merge(self, later: Report) -> None:
        """Add the report of a part that comes after everything counted so far."""
        for name in _FIELDS:
            own, other = getattr(self, name), getattr(later, name)
            if not other:
                continue
            if isinstance(own, dict | set):
                setattr(self, name, other | own)
            else:
                setattr(self, name, (own or other) if name.startswith(("first_", "has_")) else own + other)

    def warnings(self) -> list[Fault]:
        found = []
        if bad := self.first_bad_row:
            start = f"skipped {counted(self.bad_rows, 'bad row')} (first: {bad.place}:"
            opening = joined(start, as_phrase(bad.cause))
            found.append(Fault(Phrase(opening.template + ")", *opening.terms), "" if self.rows else bad.fix))
        if self.first_doubtful_time:
            found.append(self.first_doubtful_time)
        if {1, 12} <= self.months and len(self.months) < 12:
            fix = Phrase("If they cross into the next, read each part with its own {}.", Setting("year"))
            found.append(Fault("the times have both December and January, and all were put in one year.", fix))
        if self.lines_with_nuls:
            lines = counted(self.lines_with_nuls, "line")
            cause = f"dropped NUL characters from {lines} (first: {self.first_line_with_nuls})."
            found.append(Fault(cause, "A crash or a log's rotation leaves them, and may have lost rows there."))
        if self.swallowing_cells:
            rows = counted(self.swallowing_cells, "row")
            cause = (
                f"in {rows}, a quoted cell holds lines that look like whole rows (first: {self.first_swallowing_cell})."
            )
            found.append(Fault(cause, Phrase("If quotes are plain text here, pass {}.", Setting("quote", "none"))))
        if self.quotes_taken_as_text:
            cause = (
                f"in {counted(self.quotes_taken_as_text, 'row')}, a quote was read as text, though it could open "
                f"a cell of several lines (first: {self.first_quote_taken_as_text})."
            )
            always, never = Setting("quote", "always"), Setting("quote", "none")
            fix = Phrase("Pass {} if it does, or {} if quotes are plain text here.", always, never)
            found.append(Fault(cause, fix))
        for column, (value, key) in sorted(self.typed_partitions.items()):
            cause = (
                f"column {shown(column)} comes from folders' names, which have no type, so {shown(value)} is a key as "
                f"written. Stored in a file as anything but text, that value is the key {shown(key)}."
            )
            found.append(Fault(cause, "To get the same keys, keep the column in the files too."))
        for lake, files in Counter(self.lake_files.values()).items():
            if files > 1:  # One file was picked, but several are likely to be all that a pattern matched.
                found.append(lake.fault(f"read {counted(files, 'file')} of"))
        if self.first_skipped:
            found.append(self._about_skipped(*self.first_skipped))
        if self.first_suspect:
            word, place = self.first_suspect
            keys = counted(self.suspects, "key")
            cause = f"counted {keys} spelled like a missing value (first: {shown(word)} in {place})."
            found.append(Fault(cause, skip_advice(word)))
        if self.windows_files:
            first, *others = self.windows_files
            more = f" and {counted(len(others), 'other file')}" if others else ""
            cause = f"read {first}{more} as Windows-1252, since the text is not UTF-8."
            fix = Phrase("Pass {} to confirm that, or name the right encoding.", Setting("encoding", "cp1252"))
            found.append(Fault(cause, fix))
        return found

    def _about_skipped(self, column: str, place: str) -> Fault:
        if not self.needed:
            return Fault(f"skipped {counted(self.skipped, 'empty line')} (first: {place}).")
        rows = f"{counted(self.skipped, 'row')} with a missing {self.needed}"
        return Fault(f"skipped {rows} (first: {place}). That row has no {shown(column)}.")

    def about_no_match(self, options: TableOptions) -> Fault | None:
        """What to say, when all has been read, if `where` kept no row."""
        if self.rows or not self.left_out:
            return None
        conditions = [Setting("where", condition.text) for condition in options.where]
        template = f"{' '.join(['{}'] * len(conditions))} kept no rows of {self.left_out:,}."
        return Fault(Phrase(template, *conditions))


_FIELDS = [each.name for each in fields(Report) if each.name != "needed"]
