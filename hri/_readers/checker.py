"""The rules that turn cells into rows of keys, times and weights, the same for every format."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from hri._input import times
from hri._input.columns import ArrayColumn
from hri._input.rows import Rows
from hri._kernel.hashes import utf8
from hri._readers.cells import (
    Cells,
    Fields,
    Tags,
    TextColumn,
    as_spans,
    clean_key,
    cleaned,
    joined_with_spaces,
    numbers_in,
    only,
    plain,
    start_with,
    tagged,
    text_at,
)
from hri._readers.conditions import Condition
from hri._readers.numbers import USE_FLOATS
from hri._readers.report import InputError, Report, with_the_way_to_skip
from hri._util.feedback import shown
from hri._util.messages import Fault, Phrase, Setting, as_phrase, joined
from hri._util.typing import Array, Bools, Indices, Int64s, Uint8s

if TYPE_CHECKING:
    from hri._readers.formats import Format

Encode: TypeAlias = Callable[[Rows], Rows]  # This hashes the keys, for the axes that they are going to.
RowFault: TypeAlias = tuple[int, Fault]

_MISSING, _SUSPECT = 1, 2
_USE_A_SKETCH = "A counter takes whole weights from 0 up. For any other, use a sketch: hri count, or hri.Sketch."
_BOOLEANS = {"true": "1", "false": "0"}
_LIKE_MISSING = dict.fromkeys(
    ["NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "NaT", "None", "\\N"], _SUSPECT
)


def _first(rows: Bools) -> int | None:
    return int(rows.argmax()) if rows.any() else None


def _first_refused(column: TextColumn, name: str, refused: dict[str, Fault], among: Bools) -> list[RowFault]:
    for row in np.flatnonzero(among & (tagged(column, dict.fromkeys(refused, 1)) > 0))[:1].tolist():
        text = text_at(column, row)
        return [(row, Fault(f"{shown(text)} in column {shown(name)} {refused[text].cause}", refused[text].fix))]
    return []


@dataclass
class Checked:
    """What came of a run of cells. Rows go by their numbers in the run, whose place in the file may not be known yet.

    Attributes:
        rows: Those that are fit to be added, if any are.
        kept: Their numbers, or None if they are all the rows.
        fault: The earliest that stops the reading. So the error does not depend on where a run ends.
        tally: The counts of a report, which has no places.
    """

    rows: Rows | None = None
    kept: Indices | None = None
    fault: RowFault | None = None
    tally: Report = field(default_factory=Report)
    first_skipped: tuple[int, str] | None = None
    first_suspect: tuple[int, str] | None = None
    first_bad_time: RowFault | None = None
    first_doubtful_time: RowFault | None = None


class Checker:
    """Makes `Rows` of a file's cells. They have a column for each of the fields' keys, unless `encode` groups those.

    Where the reading `is_live`, the rows before a fault are not lost.
    """

    def __init__(self, table: Format, fields: Fields, encode: Encode | None, is_live: bool) -> None:
        self.fields, self._table, self._encode, self._is_live = fields, table, encode, is_live
        self._options = options = table.options
        self._missing = dict.fromkeys(["", *map(clean_key, options.missing)], _MISSING)
        # "NA" can be a key, such as Namibia's code, but never a number.
        self._no_number = self._missing | dict.fromkeys(["NA", *table.no_number], _MISSING)
        self._special = list(map(utf8, _LIKE_MISSING | self._no_number))
        self._mark_of = cache(lambda name: options.decimal or table.decimal_mark(name))

    def prepare(self, cells: Cells) -> None:
        """Do all the work that changes nothing outside the cells, and so may be done ahead, in any thread."""
        fields, checked = self.fields, Checked()
        first = len(fields.keys) + len(fields.times)
        tested, columns, numbers = cells.columns[first : first + len(fields.where)], cells.columns, cells.numbers
        rows: Indices | None = None
        faults: list[RowFault] = []
        if fields.where:
            meets, faults = self._meeting(tested)
            rows = np.flatnonzero(meets)
            checked.tally.left_out = len(meets) - len(rows)
            columns = [only(column, rows) for column in (*columns[:first], *columns[first + len(tested) :])]
            numbers = numbers and (numbers[0][rows], numbers[1][rows])
        checked.fault = min(faults, key=lambda each: each[0], default=None)
        cells.checked, count = checked, len(columns[0]) if columns else len(numbers[0]) if numbers else 0
        if not count:
            return
        is_simple = not (faults or numbers or fields.times)
        if is_simple and (weights := plain(columns, self._special, fields.weight is not None)) is not None:
            checked.tally.rows, checked.kept = count, rows
            checked.rows = self._made(columns[: len(fields.keys)], weights if len(weights) else None, None)
        else:
            self._check(columns, numbers, np.arange(count) if rows is None else rows, checked)

    def _made(self, keys: Sequence[TextColumn], weights: Array | None, seconds: Int64s | None) -> Rows:
        times = None if seconds is None else ArrayColumn(seconds)
        rows = Rows(keys, times=times) if weights is None else Rows(keys, weights=weights, times=times)
        return self._encode(rows) if self._encode else rows

    def rows(self, cells: Cells, report: Report) -> Iterator[Rows]:
        """Yield the rows, unless none is left, and tell the report. This goes in the order of the file."""
        if cells.checked is None:
            self.prepare(cells)
        checked, place = cast(Checked, cells.checked), cells.place
        tally, kept = checked.tally, checked.kept
        if skipped := checked.first_skipped:
            tally.first_skipped = skipped[1], place(skipped[0])
        if suspect := checked.first_suspect:
            tally.first_suspect = suspect[1], place(suspect[0])
        if bad := checked.first_bad_time:
            tally.first_bad_row = tally.first_bad_time = bad[1].but(place=place(bad[0]))
        if doubtful := checked.first_doubtful_time:
            tally.first_doubtful_time = doubtful[1].but(place=place(doubtful[0]))
        report.merge(tally)
        if checked.rows:
            yield replace(checked.rows, place=lambda row: place(row if kept is None else int(kept[row])))
        if checked.fault:
            raise InputError(checked.fault[1]).at(place(checked.fault[0]))

    def _text(self, column: TextColumn, name: str, tags: Tags) -> tuple[TextColumn, Uint8s]:
        return (column, tagged(column, self._missing)) if self._table.is_verbatim(name) else cleaned(column, tags)

    def _meeting(self, columns: Sequence[TextColumn]) -> tuple[Bools, list[RowFault]]:
        """Which rows meet every condition. A cell that is no number is a fault only if its row may be one of them."""
        meets, unreadable = np.ones(len(columns[0]), bool), []
        for condition, column in zip(self.fields.where, columns, strict=True):
            if not condition.compares_numbers:
                meets &= self._meeting_as_text(condition, column)
                continue
            if (digits := plain([column], self._special, has_numbers=True)) is not None:
                meets &= condition.holds_for(digits)
                continue
            column, tags = cleaned(column, self._no_number)
            numbers, refused = numbers_in(column, tags == _MISSING, self._mark_of(condition.column), integral=False)
            holds = condition.holds_for(numbers) & (tags != _MISSING)
            if refused:
                holds |= tagged(column, dict.fromkeys(refused, 1)) > 0
                unreadable.append((condition, column, refused))
            meets &= holds
        faults = []
        for condition, column, refused in unreadable:
            why = Phrase("{} compares numbers.", Setting("where", condition.text))
            for row, fault in _first_refused(column, condition.column, refused, meets):
                faults.append((row, fault.but(cause=joined(fault.cause, why))))
        return meets, faults

    def _meeting_as_text(self, condition: Condition, column: TextColumn) -> Bools:
        column, tags = self._text(column, condition.column, self._missing)
        value = condition.value if self._table.is_verbatim(condition.column) else clean_key(condition.value)
        if condition.operator == "^=":
            return start_with(column, value)
        words = [value, _BOOLEANS.get(value.lower(), value)] if self._table.is_typed else [value]
        is_equal = tagged(column, dict.fromkeys(words, 1)) > 0 if value else tags == _MISSING
        return is_equal if condition.operator == "=" else ~is_equal

    def _check(
        self, raw: Sequence[TextColumn], numbers: tuple[Array, Bools] | None, rows: Indices, checked: Checked
    ) -> None:
        """`rows` has the number in the run of each row of these columns, which are those of keys, times and weights."""
        fields, options, tally = self.fields, self._options, checked.tally
        key_count, names = len(fields.keys), replace(fields, where=()).names
        as_keys = _LIKE_MISSING | self._missing
        pairs = [self._text(column, name, as_keys) for name, column in zip(fields.keys, raw, strict=False)]
        pairs += [cleaned(column, self._no_number) for column in raw[key_count:]]
        columns, tags = [column for column, _ in pairs], [found for _, found in pairs]
        gaps = [found == _MISSING for found in tags] + ([numbers[1]] if numbers else [])
        skipped = reduce(np.logical_or, gaps)
        unread = np.zeros(len(skipped), bool)
        faults: list[RowFault] = []

        def lacked_by(row: int) -> str:
            return next(name for name, gap in zip(names, gaps, strict=True) if gap[row])

        weights, seconds = numbers and numbers[0], None
        if fields.weight is not None:
            weights, faults = self._checked_weights(fields.weight, columns[-1], weights, gaps[-1], skipped)
        if options.strict and (row := _first(skipped)) is not None:
            fix = Phrase("Fill it in, or leave out {} to skip such rows.", Setting("strict"))
            faults.append((row, Fault(f"the value in column {shown(lacked_by(row))} is missing.", fix)))
        if fields.times:
            seconds, unread, refused = self._seconds(columns[key_count:][: len(fields.times)], skipped, rows, checked)
            faults += refused
        faults = [(int(rows[row]), fault) for row, fault in faults]
        checked.fault = min(filter(None, [checked.fault, *faults]), key=lambda each: each[0], default=None)
        if checked.fault:
            unread |= rows >= (checked.fault[0] if self._is_live else 0)

        keys, kept = columns[:key_count], ~(skipped | unread)
        tally.rows = len(rows) - int(np.count_nonzero(unread))
        if (row := _first(skipped := skipped & ~unread)) is not None:
            tally.skipped, checked.first_skipped = int(np.count_nonzero(skipped)), (int(rows[row]), lacked_by(row))
        if keys and any(found.any() for found in tags[:key_count]):
            suspects = (np.array(tags[:key_count]) == _SUSPECT) & kept
            if (row := _first(suspects.any(axis=0))) is not None:
                tally.suspects = int(np.count_nonzero(suspects))
                checked.first_suspect = int(rows[row]), text_at(keys[suspects[:, row].argmax()], row)
        if tally.rows == tally.skipped:
            return
        if tally.rows - tally.skipped < len(rows):
            own = np.flatnonzero(kept)
            keys, rows = [only(column, own) for column in keys], rows[own]
            weights, seconds = (None if values is None else values[own] for values in (weights, seconds))
        checked.rows = self._made(keys, weights, seconds)
        checked.kept = None if rows[-1] == len(rows) - 1 else rows

    def _checked_weights(
        self, name: str, column: TextColumn, weights: Array | None, gaps: Bools, skipped: Bools
    ) -> tuple[Array, list[RowFault]]:
        """`weights` are given if they came as numbers, and there is then no column of them."""
        options, faults = self._options, []
        if weights is None:
            weights, refused = numbers_in(column, gaps, self._mark_of(name), options.integral)
            faults = _first_refused(column, name, refused, ~skipped) if refused else []
        if options.unsigned:
            faults = [
                (row, fault.but(fix=_USE_A_SKETCH) if fault.fix is USE_FLOATS else fault) for row, fault in faults
            ]
            if weights.min() < 0 and (row := _first((weights < 0) & ~skipped)) is not None:
                faults.append((row, Fault(f"{weights[row]} in column {shown(name)} is negative.", _USE_A_SKETCH)))
        return weights, faults

    def _seconds(
        self, columns: Sequence[TextColumn], skipped: Bools, rows: Indices, checked: Checked
    ) -> tuple[Int64s, Bools, list[RowFault]]:
        """Each row's time, the rows that are left out for a bad one, and the first of those if it is an error."""
        options, form, tally = self._options, self._options.time_format, checked.tally
        column, present = reduce(joined_with_spaces, map(as_spans, columns)), np.flatnonzero(~skipped)
        column = column.take(present) if len(present) < len(skipped) else column
        found, refused = form.read(column, times.latest(options.future))
        seconds, is_bad, faults = np.zeros(len(skipped), np.int64), np.zeros(len(skipped), bool), []
        seconds[present], is_bad[present[list(refused)]] = found, True

        def about(fault: Fault) -> Fault:
            return fault.but(cause=joined(f"in column {shown('+'.join(self.fields.times))},", as_phrase(fault.cause)))

        if refused:
            row = min(refused)
            fault = about(form.explained(refused[row], text_at(column, row)))
            if options.skip_bad_rows:
                tally.bad_rows, checked.first_bad_time = len(refused), (int(rows[present[row]]), fault)
            else:
                faults = [(int(present[row]), with_the_way_to_skip(fault, options))]
            good = np.flatnonzero(~is_bad[present])
            found, column, present = found[good], column.take(good), present[good]
        tally.has_times = len(found) > 0 or any(map(times.is_too_far_ahead, refused.values()))
        if doubtful := form.first_doubtful(found, column):
            checked.first_doubtful_time = int(rows[present[doubtful[0]]]), about(doubtful[1])
        if form.year is not None:
            tally.months = set(
                (np.unique(found.astype("datetime64[s]").astype("datetime64[M]")).astype(int) % 12 + 1).tolist()
            )
        return seconds, is_bad, faults
