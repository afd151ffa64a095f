"""JSON records as rows of cells."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

from hri._readers.cells import CellBatch, gather, key_text
from hri._readers.json.values import DECODER, json_values
from hri._readers.report import InputError, Unreadable, shown
from hri._readers.sources.lines import ROW_LIMIT
from hri._readers.sources.source import Span

_BATCH_ROWS = 8192


@dataclass(frozen=True)
class JsonRecords:
    """`names` are those that the first records use."""

    names: tuple[str, ...]
    one_a_line: bool

    def batches(
        self, text: Iterator[str], span: Span, keys: Sequence[int], weight: int | None, decimal: str | None
    ) -> Iterator[CellBatch]:
        wanted = [self.names[column] for column in keys]
        weight_name = None if weight is None else self.names[weight]

        def rows() -> Iterator[tuple[int, list[str]]]:
            for line, pairs in json_values(text, span.name, span.line, self.one_a_line):
                try:
                    yield line, _cells(pairs, wanted, weight_name, decimal or ".")
                except Unreadable as fault:
                    raise fault.at(f"{span.name}, line {line}") from None

        remaining = rows()
        for first in remaining:
            yield from gather(_some(chain([first], remaining)), lambda line: f"{span.name}, line {line}")


def is_json(sample: str) -> bool:
    """JSON below a comment or a code fence counts too, so that it is refused as JSON and not as CSV."""
    comments = r"(\s*(#|//|```).*\n)*"
    record_or_array_of_them = r'(\[\s*)?\{\s*["}]'
    empty_array = r"\[\s*\]\s*$"
    return re.match(rf"{comments}\s*({record_or_array_of_them}|{empty_array})", sample) is not None


def find_records(sample: str, name: str) -> JsonRecords:
    """Raises if the sample does not hold one whole record."""
    one_a_line = False
    with suppress(ValueError, RecursionError):
        one_a_line = isinstance(DECODER.decode(sample.lstrip().partition("\n")[0]), tuple)
    names: dict[str, object] = {}
    try:
        for _, pairs in json_values(iter([sample]), name, 1, one_a_line):
            if isinstance(pairs, tuple):
                names.update(pairs)
    except InputError:  # The sample may end in the middle of a record.
        if not names:
            raise
    if not names:
        raise InputError(f"{name} is empty: it has no records with fields. Check the step that wrote it.")
    return JsonRecords(tuple(names), one_a_line)


def _some(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """The next rows, as many as make one batch."""
    size = 0
    for row in islice(rows, _BATCH_ROWS):
        yield row
        if (size := size + sum(map(len, row[1]))) > ROW_LIMIT:
            return


def _cells(pairs: object, keys: list[str], weight: str | None, decimal: str) -> list[str]:
    if not isinstance(pairs, tuple):
        raise Unreadable('this value is not a record. Write each row as {"column": value, ...}.')
    record = dict(pairs)
    if len(record) < len(pairs):
        names = [name for name, _ in pairs]
        for name in [*keys, weight]:
            if name is not None and names.count(name) > 1:
                raise Unreadable(f"this record has {shown(name)} more than once. Rename all but one.")
    cells = [key_text(record.get(name), name) for name in keys]
    if weight is not None:
        value = record.get(weight)
        if isinstance(value, list | tuple):
            raise Unreadable(f"column {shown(weight)} holds a nested value. Give each row one number.")
        fractional = isinstance(value, float) and value == value
        cells.append(repr(value).replace(".", decimal) if fractional else key_text(value, weight))
    return cells
