"""Logs whose columns a `#Fields:` line names, as IIS and CloudFront write it, or a `#fields` line, as Zeek does."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

from hri import _kernel
from hri._readers.cells import Cells
from hri._readers.checker import Checker
from hri._readers.csv import csv_reader
from hri._readers.formats import Format, TableOptions, find_column, folded, peek
from hri._readers.lines import Lines, NumberedRows, Split, scan_lines
from hri._readers.log_formats import Place, steps_of, up_to
from hri._readers.report import Report
from hri._readers.source import Source
from hri._util.feedback import counted
from hri._util.messages import Fault

_FIELDS = re.compile(r"#(?:[Ff]ields:\s*|fields[\t ,|;])(.*)")
_SEPARATOR = re.compile(r"#separator (\\x[0-7][0-9a-f]|[!-~])\s*")


@dataclass(frozen=True)
class Extended(Format):
    """Lines that start with `#` are no rows. A later `#Fields:` line holds from there on."""

    separator: str

    no_number = ("-",)

    @classmethod
    def detect(cls, source: Source, options: TableOptions, hints: Sequence[str]) -> Extended | None:
        lines = list(filter(str.strip, peek(source, options).split("\n")))
        comments = list(takewhile(lambda line: line.startswith("#"), lines))
        fields = [match[1] for match in map(_FIELDS.fullmatch, comments) if match]
        if not fields or not options.header:
            return None
        first_row = "".join(lines[len(comments) : len(comments) + 1])
        declared = [codecs.decode(match[1], "unicode_escape") for match in map(_SEPARATOR.fullmatch, comments) if match]
        if options.delimiter or declared:
            separator = options.delimiter or declared[0]
        else:
            separator = "\t" if "\t" in fields[0] + first_row else "," if "," in fields[0] else " "
        if not set(map(folded, filter(None, hints))).isdisjoint(map(folded, re.split("[\t,;|]", first_row))):
            return None  # The line is a remark above a table that has a header of its own.
        return cls(source.span, options, _names(fields[0], separator), separator)

    def split(self, source: Source, count: int) -> Split[Format]:
        return Split([self], "its #Fields line may change on the way")

    def cells(self, source: Source, checker: Checker, report: Report) -> Iterator[Cells]:
        reader = _Reader(self, Lines.of(source), checker.fields.names, report)
        return scan_lines(reader.lines, reader.picks, reader.rows, checker)


def _names(fields: str, separator: str) -> list[str]:
    """CloudFront has spaces between its names, and tabs between its cells."""
    return fields.strip().split(separator if separator.strip() or "\t" in fields else None)


class _Reader:
    """The standard reader. It also gives the scanner its steps, whenever the columns change."""

    def __init__(self, log: Extended, lines: Lines, wanted: Sequence[str], report: Report) -> None:
        self._log, self.lines, self._wanted, self._report = log, lines, wanted, report
        self._quote = "" if log.separator == "\t" else log.options.quote
        self._names: Sequence[str] = ()
        found = list(map(log.find, wanted))
        self.picks = list(map(list(dict.fromkeys(found)).index, found))
        self._use(log.names, log.span.name)

    def _use(self, names: Sequence[str], place: str) -> None:
        if names == self._names:
            return
        self._names, self._columns = names, [find_column(names, name, place) for name in self._wanted]
        separator = self._log.separator
        shapes, texts = [up_to(separator, self._quote or separator)] * len(names), [separator] * (len(names) - 1)
        steps = steps_of(shapes, ["", *texts, ""], list(map(Place, dict.fromkeys(self._columns))))
        self.lines.scan = steps and partial(_kernel.scan_log, **steps._asdict(), comment=ord("#"))
        if list(map(list(dict.fromkeys(self._columns)).index, self._columns)) != self.picks:
            self.lines.scan = None  # Two spellings of a name have become two columns, or one.

    def rows(self, end: int) -> NumberedRows:
        for number, line in self.lines.before(end, self._report):
            if line.startswith("#"):
                if fields := _FIELDS.fullmatch(line):
                    self._use(_names(fields[1], self._log.separator), self.lines.place(number))
            elif len(cells := self._cells_of(line)) == len(self._names):
                yield number, [cells[column] for column in self._columns]
            else:
                cause = f"this row has {counted(len(cells), 'cell')}, but the #Fields line names {len(self._names)}."
                fault = Fault(cause, "Complete or remove the row.")
                self._report.bad_row(fault, self.lines.place(number), self._log.options)

    def _cells_of(self, line: str) -> list[str]:
        separator = self._log.separator
        cells = line.split(separator)
        if self._quote and self._quote in line and "\0" not in line:
            try:
                quoted = next(csv_reader([line], separator, strict=True, quote=self._quote))
            except csv.Error:  # IIS never quotes, so a quote there is text.
                return cells
            return quoted if len(quoted) == len(self._names) else cells
        return cells[:-1] if len(cells) == len(self._names) + 1 and not cells[-1] else cells
