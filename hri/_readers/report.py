"""What the user must be told: errors that stop the reading, and a tally of what did not."""

from dataclasses import dataclass, field

from hri._util.problems import Location, Phrase, Problem, Setting, Text


class InputError(ValueError):
    """A file cannot be read as asked. The message names the place, the cause and the fix."""


class Unreadable(Exception):
    """A fault found by code that does not know its place. A caller that does makes it an InputError."""

    def __init__(self, cause: str, fix: Text = "") -> None:
        super().__init__(cause, fix)
        self.cause = cause
        self.fix = fix

    def at(self, place: str) -> InputError:
        return InputError(Problem(self.cause, self.fix, Location(place=place)))


def shown(text: str) -> str:
    """Quote a value for a message: short, and with no control character left raw."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def skip_advice(word: str) -> Phrase:
    return Phrase("Pass {} to skip such rows.", Setting("missing", word))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass
class Report:
    """A tally of one pass, or of one part of it. `rows` includes the skipped rows, but no blank ones.

    A *suspect* is a key that is spelled like a missing value. The first is kept with its place.
    """

    rows: int = 0
    skipped: int = 0
    first_skipped: str | None = None
    suspects: int = 0
    first_suspect: tuple[str, str] | None = None
    windows_files: list[str] = field(default_factory=list)

    def merge(self, later: "Report") -> None:
        """Add the report of a part that comes after everything counted so far."""
        self.rows += later.rows
        self.skipped += later.skipped
        self.first_skipped = self.first_skipped or later.first_skipped
        self.suspects += later.suspects
        self.first_suspect = self.first_suspect or later.first_suspect
        self.windows_files += later.windows_files

    def warnings(self) -> list[Problem]:
        found = []
        if self.skipped:
            rows = counted(self.skipped, "row")
            found.append(Problem(f"skipped {rows} with a missing key or weight (first: {self.first_skipped})."))
        if self.first_suspect:
            word, place = self.first_suspect
            keys = counted(self.suspects, "key")
            cause = f"counted {keys} spelled like a missing value (first: {shown(word)} in {place})."
            found.append(Problem(cause, skip_advice(word)))
        if self.windows_files:
            first, *others = self.windows_files
            more = f" and {counted(len(others), 'other file')}" if others else ""
            cause = f"read {first}{more} as Windows-1252, since the text is not UTF-8."
            fix = Phrase("Pass {} to confirm that, or name the right encoding.", Setting("encoding", "cp1252"))
            found.append(Problem(cause, fix))
        return found
