"""CSV and TSV."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from hri import _kernel
from hri._readers import scanner
from hri._readers.cells import CellBatch
from hri._readers.delimited.layout import Layout
from hri._readers.delimited.standard import read_rows
from hri._readers.numbers import decimal_mark
from hri._readers.report import InputError, Report
from hri._readers.sources.lines import Lines


@dataclass(frozen=True)
class DelimitedText:
    layout: Layout
    sample: str
    skips_bad_rows: bool

    @property
    def names(self) -> Sequence[str]:
        return self.layout.names

    def decimal_mark(self, column: int) -> str:
        lines, texts = Lines(iter([self.sample + "\n"]), "", 1), []
        lines.skip_to(self.layout.header_lines + 1)
        end = lines.number + lines.put_back("".join(lines.block()))
        # Reading proper meets the same fault, and reports it.
        with suppress(InputError):
            for _, (text,) in read_rows(lines, self.layout, [column], Report(), self.skips_bad_rows, end):
                texts.append(text)
        return decimal_mark(texts, self.layout.delimiter)

    def batches(self, lines: Lines, columns: Sequence[int], report: Report) -> Iterator[CellBatch]:
        layout, scan = self.layout, None
        lines.skip_to(layout.header_lines + 1)
        wanted, picks = scanner.wanted_cells(columns, max(layout.lengths[0], len(layout.names)))
        if layout.delimiter.isascii() and max(columns, default=0) < layout.lengths[0]:
            scan = partial(
                _kernel.scan_delimited,
                wanted=wanted[: layout.lengths[0]],
                width=len(layout.names),
                delimiter=ord(layout.delimiter),
                quote=ord(layout.quote or "\0"),
            )
        return scanner.batches(
            lines, scan, picks, partial(read_rows, lines, layout, columns, report, self.skips_bad_rows)
        )
