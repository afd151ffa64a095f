"""What the user must be told: errors that stop the reading, and a tally of what did not."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hri._readers.lakes import Lake
from hri._util.feedback import counted, shown
from hri._util.messages import Fault, Phrase, Setting, Text, joined

if TYPE_CHECKING:
    from hri._readers.formats import TableOptions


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
    """A tally of one pass, or of one part of it. `rows` includes the skipped rows, but no blank ones.

    A *suspect* is a key that is spelled like a missing value. The first is kept with its place.
    """

    rows: int = 0
    skipped: int = 0
    first_skipped: str | None = None
    needed: str = "key or weight"  # This is what a skipped row may have lacked.
    suspects: int = 0
    first_suspect: tuple[str, str] | None = None
    windows_files: list[str] = field(default_factory=list)
    bad_rows: int = 0
    first_bad_row: str | None = None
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

    def bad_row(self, fault: Fault, place: str, options: TableOptions) -> None:
        """Count a row that cannot be read, or raise."""
        if not options.skip_bad_rows:
            raise InputError(with_the_way_to_skip(fault, options)).at(place) from None
        self.bad_rows += 1
        self.first_bad_row = self.first_bad_row or f"{place}: {fault.cause}"

    def check_late_fields(self) -> None:
        """This is for when every part of each file has been read."""
        for key, message in self.late_fields.items():
            if key not in self.late_fields_met:
                raise InputError(message)

    def merge(self, later: Report) -> None:
        """Add the report of a part that comes after everything counted so far."""
        for total in (
            "rows",
            "skipped",
            "suspects",
            "bad_rows",
            "swallowing_cells",
            "quotes_taken_as_text",
            "windows_files",
        ):
            setattr(self, total, getattr(self, total) + getattr(later, total))
        for first in (
            "first_skipped",
            "first_suspect",
            "first_bad_row",
            "first_swallowing_cell",
            "first_quote_taken_as_text",
        ):
            setattr(self, first, getattr(self, first) or getattr(later, first))
        self.typed_partitions = later.typed_partitions | self.typed_partitions
        self.lake_files |= later.lake_files
        self.late_fields |= later.late_fields
        self.late_fields_met |= later.late_fields_met

    def warnings(self) -> list[Fault]:
        found = []
        if self.bad_rows:
            found.append(Fault(f"skipped {counted(self.bad_rows, 'bad row')} (first: {self.first_bad_row})"))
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
        if self.skipped:
            rows = counted(self.skipped, "row")
            found.append(Fault(f"skipped {rows} with a missing {self.needed} (first: {self.first_skipped})."))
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
