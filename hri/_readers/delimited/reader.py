"""CSV and TSV: each block goes to the fast reader if it is regular, and to the standard one if not."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from hri._readers import arrow
from hri._readers.cells import CellBatch, gather
from hri._readers.delimited.layout import Layout
from hri._readers.delimited.regular import RegularBlock, join, read_regular
from hri._readers.delimited.standard import read_rows
from hri._readers.numbers import decimal_mark
from hri._readers.report import InputError
from hri._readers.sources.lines import Lines
from hri._readers.sources.source import Span

# Importing pyarrow takes about as long as it saves on this many characters.
ARROW_AFTER = 1 << 23
_BATCH_LINES = 1 << 17
_BATCH_SIZE = 1 << 23


@dataclass(frozen=True)
class DelimitedText:
    layout: Layout
    sample: str

    @property
    def names(self) -> Sequence[str]:
        return self.layout.names

    def decimal_mark(self, column: int) -> str:
        lines = self._below_header(Lines(iter([self.sample + "\n"]), "", 1))
        texts = []
        # Reading proper meets the same fault, and reports it.
        with suppress(InputError):
            for _, (text,) in read_rows(lines.block(), lines, self.layout, [column]):
                texts.append(text)
        return decimal_mark(texts, self.layout.delimiter)

    def batches(self, text: Iterator[str], span: Span, columns: Sequence[int]) -> Iterator[CellBatch]:
        lines = self._below_header(Lines(text, span.name, span.line))
        held: list[RegularBlock] = []
        seen = 0

        def release() -> Iterator[CellBatch]:
            if held:
                batch = join(held, lines.place)
                held.clear()
                yield batch

        try:
            while block := lines.block():
                seen += len(block)
                use_arrow = max(seen, span.size) > ARROW_AFTER and arrow.available()
                regular = read_regular(block, lines.number, self.layout, columns, use_arrow)
                if regular is None:
                    yield from release()
                    yield from gather(read_rows(block, lines, self.layout, columns), lines.place)
                    continue
                lines.number += regular.line_count
                if held and not _has_room(held, regular):
                    yield from release()
                held.append(regular)
        except InputError:
            # The rows held back may have an earlier fault.
            yield from release()
            raise
        yield from release()

    def _below_header(self, lines: Lines) -> Lines:
        while lines.number <= self.layout.header_lines and lines.line() is not None:
            pass
        return lines


def _has_room(held: list[RegularBlock], regular: RegularBlock) -> bool:
    """Blocks are small, to stay in the cache. Batches are large, as each distinct cell costs once a batch."""
    return (
        regular.kinds == held[0].kinds
        and regular.lines[-1] - held[0].lines[0] < _BATCH_LINES
        and sum(each.size for each in held) < (_BATCH_SIZE if regular.use_arrow else _BATCH_SIZE // 8)
    )
