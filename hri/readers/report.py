"""What the user must be told: errors that stop the reading, and a tally of what did not."""

import shlex
from dataclasses import dataclass, field


class InputError(ValueError):
    """A file cannot be read as asked. The message names the place, the cause and the fix."""


class Unreadable(Exception):
    """A fault found by code that does not know its place. A caller that does makes it an InputError."""

    def at(self, place: str) -> InputError:
        return InputError(f"{place}: {self}")


def shown(text: str) -> str:
    """Quote a value for a message: short, and with no control character left raw."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def missing_flag(word: str) -> str:
    """The option that treats `word` as empty, ready to paste into a shell."""
    if len(word) > 60 or not word.isprintable():
        return "--missing with that value"
    return f"--missing{'=' if word.startswith('-') else ' '}{shlex.quote(word)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass
class Report:
    """A tally of one pass, or of one part of it. `rows` includes the skipped rows, but no blank ones."""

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

    def warnings(self) -> list[str]:
        found = []
        if self.skipped:
            found.append(
                f"skipped {counted(self.skipped, 'row')} with a missing key or weight (first: {self.first_skipped})."
            )
        if self.first_suspect:
            word, place = self.first_suspect
            found.append(
                f"counted {counted(self.suspects, 'key')} spelled like a missing value "
                f"(first: {shown(word)} in {place}). Pass {missing_flag(word)} to skip such rows."
            )
        if self.windows_files:
            first, *others = self.windows_files
            more = f" and {counted(len(others), 'other file')}" if others else ""
            found.append(
                f"read {first}{more} as Windows-1252, since the text is not UTF-8. "
                "Pass --encoding cp1252 to confirm that, or name the right encoding."
            )
        return found
