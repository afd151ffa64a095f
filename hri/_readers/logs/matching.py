"""Lines as rows, by a pattern with a named group for each column."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from hri import _kernel
from hri._kernel.common import COMMON_LOG_COLUMNS, LOG_COLUMNS
from hri._readers import scanner
from hri._readers.cells import CellBatch
from hri._readers.report import Report, Unreadable, shown
from hri._readers.sources.lines import Lines
from hri._readers.table_options import TableOptions
from hri._util.messages import Phrase, Setting

_QUOTED = r'[^"\\]*(?:\\.[^"\\]*)*'
_COMMON = (
    r"(?P<host>[^ ]+) [^ ]+ (?P<user>[^ ]+(?: [^ \[][^ ]*)*?) \[(?P<time>[^\]]*)\] "
    rf'"(?P<request>{_QUOTED})" (?P<status>[0-9]+|-) (?P<bytes>[0-9]+|-)'
)
# Servers are often set to log more fields after the standard ones.
LOG_FORMATS = {
    "combined": re.compile(rf'{_COMMON} "(?P<referer>{_QUOTED})" "(?P<agent>{_QUOTED})"(?: .*)?'),
    "common": re.compile(rf"{_COMMON}(?: .*)?"),
}
_REQUEST = re.compile(r"([^ ]+) (.*?)(?: HTTP/[0-9.]+)?")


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
class MatchedLines:
    options: TableOptions

    @property
    def names(self) -> Sequence[str]:
        if self.options.regex is not None:
            return tuple(re.compile(self.options.regex).groupindex)
        return LOG_COLUMNS if self.options.log == "combined" else LOG_COLUMNS[:COMMON_LOG_COLUMNS]

    def batches(self, lines: Lines, columns: Sequence[int], report: Report) -> Iterator[CellBatch]:
        wanted, picks = scanner.wanted_cells(columns, len(self.names))
        scan = partial(_kernel.scan_log, wanted=wanted) if self.options.log else None
        names = [self.names[column] for column in columns]
        return scanner.batches(lines, scan, picks, partial(self._rows, lines, names, report))

    def _rows(self, lines: Lines, names: list[str], report: Report, end: int) -> Iterator[tuple[int, list[str]]]:
        log = self.options.log
        pattern = LOG_FORMATS[log] if log else re.compile(self.options.regex or "")
        while (number := lines.number) < end:
            line = lines.line() or ""
            if not line.strip():
                continue
            if log:
                fields = _log_fields(line, pattern)
            else:
                fields = match.groupdict("") if (match := pattern.search(line)) else None
            if fields is None:
                report.bad_row(self._mismatch(line), lines.place(number), self.options.skip_bad_rows)
            else:
                yield number, [fields[name] for name in names]

    def _mismatch(self, line: str) -> Unreadable:
        if not self.options.log:
            return Unreadable(f"the pattern does not match {shown(line)}.")
        fix = Phrase("For another layout, pass {}.", Setting("regex"))
        if LOG_FORMATS["common"].fullmatch(line):
            fix = Phrase("It fits {}.", Setting("log", "common"))
        return Unreadable(f"{shown(line)} is not in the {self.options.log} log format.", fix)
