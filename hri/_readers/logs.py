"""Files with a row on each line and no header: a web server's log, lines that a pattern matches, or whole lines."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from hri import _kernel
from hri._readers.cells import Cells
from hri._readers.checker import Checker
from hri._readers.formats import Format, TableOptions, matches
from hri._readers.lines import Lines, NumberedRows, scan_lines
from hri._readers.log_formats import LINE, NAMED, format_that_fits, log_format
from hri._readers.report import InputError, Report
from hri._readers.source import Source
from hri._util.feedback import shown
from hri._util.messages import Fault, Phrase, Setting

_LOGFMT = re.compile(r'(?:[\w.-]+=(?:"(?:[^"\\]|\\.)*"|[^ "]*)(?: +|\Z))+')


@dataclass(frozen=True)
class _ByLine(Format):
    """Beside its named columns, each has the whole line, as it is written."""

    def has(self, name: str) -> bool:
        return name == LINE or super().has(name)

    def is_verbatim(self, name: str) -> bool:
        return name == LINE and not matches(self.names, name)

    def _read_rows(
        self, lines: Lines, report: Report, cells_of: Callable[[str], list[str] | None], end: int
    ) -> NumberedRows:
        for number, line in lines.before(end, report):
            if (cells := cells_of(line)) is not None:
                yield number, cells
            else:
                report.bad_row(self._mismatch(line, with_a_fix=not report.bad_rows), lines.place(number), self.options)

    def _mismatch(self, line: str, with_a_fix: bool) -> Fault:
        return Fault(f"the pattern does not match {shown(line)}.")


@dataclass(frozen=True)
class Log(_ByLine):
    """Reads lines in the format that the options name. It is never guessed."""

    no_number = ("-",)

    @classmethod
    def detect(cls, source: Source, options: TableOptions, hints: Sequence[str]) -> Log | None:
        if options.log is None:
            return None
        source.text()  # This refuses a file that is no text.
        return cls(source.span, options, log_format(options.log).columns)

    def has(self, name: str) -> bool:
        return name in log_format(self.options.log or "").places or super().has(name)

    def is_verbatim(self, name: str) -> bool:
        return name not in log_format(self.options.log or "").places and super().is_verbatim(name)

    def cells(self, source: Source, checker: Checker, report: Report) -> Iterator[Cells]:
        log, lines = log_format(self.options.log or ""), Lines.of(source)
        places = [
            None if self.is_verbatim(name) else log.places.get(name) or log.places[self.names[self.find(name)]]
            for name in checker.fields.names
        ]
        distinct = list(dict.fromkeys(places))
        if steps := log.steps(distinct):
            lines.scan = partial(_kernel.scan_log, **steps._asdict(), comment=0)
        read_rows = partial(self._read_rows, lines, report, partial(log.cells, wanted=places))
        return scan_lines(lines, list(map(distinct.index, places)), read_rows, checker)

    def _mismatch(self, line: str, with_a_fix: bool) -> Fault:
        log = self.options.log
        cause = f"{shown(line)} is not in {f'the {log}' if log in NAMED else 'this'} log format."
        if with_a_fix and (fitting := format_that_fits(line)):
            return Fault(cause, Phrase("It fits {}.", Setting("log", fitting)))
        fix = "For another layout, give {} the server's own LogFormat or log_format line, or pass {}."
        return Fault(cause, Phrase(fix, Setting("log"), Setting("regex")))


@dataclass(frozen=True)
class Matches(_ByLine):
    """Reads lines by the options' `regex`, whose named groups are the columns."""

    @classmethod
    def detect(cls, source: Source, options: TableOptions, hints: Sequence[str]) -> Matches | None:
        if options.regex is None:
            return None
        source.text()
        return cls(source.span, options, tuple(re.compile(options.regex).groupindex))

    def cells(self, source: Source, checker: Checker, report: Report) -> Iterator[Cells]:
        search, lines = re.compile(self.options.regex or "").search, Lines.of(source)
        groups = [None if self.is_verbatim(name) else self.names[self.find(name)] for name in checker.fields.names]

        def cells_of(line: str) -> list[str] | None:
            return [(match[group] or "") if group else line for group in groups] if (match := search(line)) else None

        return scan_lines(lines, [], partial(self._read_rows, lines, report, cells_of), checker)


@dataclass(frozen=True)
class WholeLines(Format):
    """Reads each line as it is written, into the one column."""

    @classmethod
    def detect(cls, source: Source, options: TableOptions, hints: Sequence[str]) -> WholeLines | None:
        if not options.lines:
            return None
        source.text()
        return cls(source.span, options, (LINE,))

    def is_verbatim(self, name: str) -> bool:
        return True

    def cells(self, source: Source, checker: Checker, report: Report) -> Iterator[Cells]:
        picks, lines = list(map(self.find, checker.fields.names)), Lines.of(source)
        lines.skip_to(self.options.skip_lines + 1)
        lines.scan = _kernel.scan_whole_lines

        def read_rows(end: int) -> NumberedRows:
            return ((number, [line] * len(picks)) for number, line in lines.before(end, report, with_blanks=True))

        return scan_lines(lines, picks, read_rows, checker)


def refuse_a_log(first_line: str, hints: Sequence[str], file: str) -> None:
    """Name the option that reads a log, which would otherwise be taken for a table with a strange header."""
    if '] "' in first_line and (fitting := format_that_fits(first_line)):
        raise InputError(
            "this is a web server's log, which has no header.", Phrase("Pass {}.", Setting("log", fitting)), file
        )
    if _LOGFMT.fullmatch(first_line):
        names = [name for name in dict.fromkeys(hints) if name.isidentifier() and f" {name}=" in f" {first_line}"]
        earlier = r'(?:[^ "]*(?:"(?:[^"\\]|\\.)*")? )*?'
        pattern = "".join(rf'(?={earlier}{name}="?(?P<{name}>(?<=")(?:[^"\\]|\\.)*|\S*))' for name in names)
        if pattern:
            fix = Phrase("Pass {}", Setting("regex", f"^{pattern}"))
            raise InputError("these lines are pairs of a name and a value (logfmt), with no header.", fix, file)
