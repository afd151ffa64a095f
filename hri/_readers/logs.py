"""Web servers' logs, and any lines that a pattern matches, with a named group for each column."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from hri import _kernel
from hri._kernel.common import COMMON_LOG_COLUMNS, LOG_COLUMNS
from hri._readers.cells import Cells
from hri._readers.formats import Fields, Format, TableOptions
from hri._readers.lines import Lines, NumberedRows, scan_lines, wanted_cells
from hri._readers.report import Report
from hri._readers.source import Source
from hri._util.feedback import shown
from hri._util.messages import Fault, Phrase, Setting

_QUOTED = r'[^"\\]*(?:\\.[^"\\]*)*'
_COMMON = (
    r"(?P<host>[^ ]+) [^ ]+ (?P<user>[^ ]+(?: [^ \[][^ ]*)*?) \[(?P<time>[^\]]*)\] "
    rf'"(?P<request>{_QUOTED})" (?P<status>[0-9]+|-) (?P<bytes>[0-9]+|-)'
)
_REQUEST = re.compile(r"([^ ]+) (.*?)(?: HTTP/[0-9.]+)?")


class LogFormat(NamedTuple):
    """A value of `--log`. The pattern has a group for each column, for `bytes`, and for the `request` line."""

    pattern: re.Pattern[str]
    columns: tuple[str, ...]
    is_scanned: bool = False  # This says that the kernel's `scan_log` reads it too, which is many times faster.


# Servers are often set to log more fields after the standard ones.
LOG_FORMATS = {
    "combined": LogFormat(
        re.compile(rf'{_COMMON} "(?P<referer>{_QUOTED})" "(?P<agent>{_QUOTED})"(?: .*)?'), LOG_COLUMNS, is_scanned=True
    ),
    "common": LogFormat(re.compile(rf"{_COMMON}(?: .*)?"), LOG_COLUMNS[:COMMON_LOG_COLUMNS], is_scanned=True),
}


def _log_fields(line: str, pattern: re.Pattern[str]) -> dict[str, str] | None:
    if not (match := pattern.fullmatch(line)):
        return None
    fields = match.groupdict()
    request = _REQUEST.fullmatch(fields["request"])  # A client may have sent anything, or nothing.
    fields["method"], fields["path"] = request.groups() if request else ("", "")
    if fields["bytes"] == "-":
        fields["bytes"] = "0"
    return fields


@dataclass(frozen=True)
class Log(Format):
    """Reads lines by the options' `log` or `regex`. Neither is ever guessed."""

    @classmethod
    def detect(cls, source: Source, options: TableOptions, hints: Sequence[str]) -> Log | None:
        if not options.log and options.regex is None:
            return None
        source.text()  # This refuses a file that is no text.
        if options.log:
            return cls(source.span, options, LOG_FORMATS[options.log].columns)
        return cls(source.span, options, tuple(re.compile(options.regex or "").groupindex))

    def cells(self, source: Source, fields: Fields, report: Report) -> Iterator[Cells]:
        columns, lines = list(map(self.find, fields.names)), Lines.of(source)
        wanted, picks = wanted_cells(columns, len(self.names))
        is_scanned = self.options.log and LOG_FORMATS[self.options.log].is_scanned
        scan = partial(_kernel.scan_log, wanted=wanted) if is_scanned else None
        names = [self.names[column] for column in columns]
        return scan_lines(lines, scan, picks, partial(self._read_rows, lines, names, report))

    def _read_rows(self, lines: Lines, names: list[str], report: Report, end: int) -> NumberedRows:
        log = self.options.log
        pattern = LOG_FORMATS[log].pattern if log else re.compile(self.options.regex or "")
        for number, line in lines.before(end):
            if log:
                fields = _log_fields(line, pattern)
            else:
                fields = match.groupdict("") if (match := pattern.search(line)) else None
            if fields is None:
                report.bad_row(self._mismatch(line), lines.place(number), self.options)
            else:
                yield number, [fields[name] for name in names]

    def _mismatch(self, line: str) -> Fault:
        if not self.options.log:
            return Fault(f"the pattern does not match {shown(line)}.")
        fix = Phrase("For another layout, pass {}.", Setting("regex"))
        if LOG_FORMATS["common"].pattern.fullmatch(line):
            fix = Phrase("It fits {}.", Setting("log", "common"))
        return Fault(f"{shown(line)} is not in the {self.options.log} log format.", fix)
