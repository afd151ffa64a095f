"""The rules that turn cells into keys and weights, the same for every format."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np

from hri._input import times
from hri._input.batches import as_column
from hri._input.columns import SpanColumn
from hri._readers.cells import CellBatch, Cells, NumberColumn, clean_key
from hri._readers.report import Report, Unreadable, shown
from hri._readers.table_options import TableOptions
from hri._util.messages import Phrase, Setting, fault_in, row_number
from hri._util.typing import Array, Bools, Int64s, Uint8s

KeyColumn: TypeAlias = list[str] | SpanColumn

_MISSING, _SUSPECT = 1, 2
_LIKE_MISSING = dict.fromkeys(
    ["NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "NaT", "None", "\\N"], _SUSPECT
)


@dataclass(frozen=True)
class KeyChunk:
    """One batch of keys for each column asked for, and their weights and epoch seconds if such columns were."""

    keys: list[KeyColumn]
    weights: Array | None
    seconds: Int64s | None = None


def make_chunks(
    batch: CellBatch, names: Sequence[str], mark: str | None, options: TableOptions, report: Report
) -> Iterator[KeyChunk]:
    """Clean a batch into a chunk, unless no row is left.

    After the keys it has times if the options name a column of them, and then weights if there is a decimal `mark`.
    """
    missing = dict.fromkeys(["", *map(clean_key, options.missing)], _MISSING)
    no_number = missing | {"NA": _MISSING}  # "NA" can be a key, such as Namibia's code, but never a number.
    columns = iter(batch.columns)
    key_count = len(names) - bool(mark) - (options.time is not None)
    cleaned = [column.cleaned(_LIKE_MISSING | missing) for column in islice(columns, key_count)]
    keys, tags = [column for column, _ in cleaned], [found for _, found in cleaned]
    gaps = [found == _MISSING for found in tags]
    time_column: Cells | None = None
    weight_column: Cells | NumberColumn | None = None
    if options.time is not None:
        time_column, found = next(columns).cleaned(no_number)
        gaps.append(found == _MISSING)
    if mark:
        weight_column, found = (batch.numbers or next(columns)).cleaned(no_number)
        gaps.append(found == _MISSING)
    skipped = np.logical_or.reduce(gaps)

    # Only a batch's earliest fault is raised, so the error does not depend on where batches end.
    faults: dict[int, Unreadable] = {}
    weights = seconds = None
    if weight_column and mark:
        weights, refused = weight_column.weights(gaps[-1], mark, options.whole)
        if refused and (row := _first((weight_column.tagged(dict.fromkeys(refused, 1)) > 0) & ~skipped)) is not None:
            text = weight_column.text(row)
            cause = f"{shown(text)} in column {shown(names[-1])} {refused[text].cause}"
            faults[row] = Unreadable(cause, refused[text].fix)
    if options.strict and (row := _first(skipped)) is not None:
        name = next(name for name, gap in zip(names, gaps, strict=True) if gap[row])
        fix = Phrase("Fill it in, or leave out {} to skip such rows.", Setting("strict"))
        faults[row] = Unreadable(f"the value in column {shown(name)} is missing.", fix)
    unread = np.zeros(len(skipped), bool)
    if time_column:
        seconds, bad_times = _seconds(time_column, names[key_count], skipped, options.future)
        for row, fault in bad_times.items():
            if options.skip_bad_rows:
                unread[row] = True
                report.bad_row(fault, batch.place(row), skips=True)
            else:
                faults[row] = fault
    if faults:
        unread[min(faults) if options.is_live else 0 :] = True

    kept = ~(skipped | unread)
    _tally(report, batch, keys, tags, skipped & ~unread, kept)
    if kept.all():
        yield KeyChunk([column.keys(None) for column in keys], weights, seconds)
    elif kept.any():
        weights, seconds = (None if values is None else values[kept] for values in (weights, seconds))
        yield KeyChunk([column.keys(kept) for column in keys], weights, seconds)
    if faults:
        raise faults[min(faults)].at(batch.place(min(faults)))


def _seconds(column: Cells, name: str, skipped: Bools, future: bool) -> tuple[Int64s, dict[int, Unreadable]]:
    """Each row's time, and what is wrong with those that are refused."""
    rows = np.flatnonzero(~skipped) if skipped.any() else None
    found, faults = times.read_times(as_column(column.keys(None if rows is None else ~skipped)), times.latest(future))
    seconds = found
    if rows is not None:
        seconds = np.zeros(len(skipped), np.int64)
        seconds[rows] = found
    return seconds, {
        row_number(0 if rows is None else rows, fault.row or 0): Unreadable(
            f"in column {shown(name)}, {fault.cause}", fault.fix
        )
        for fault in map(fault_in, faults)
    }


def _first(rows: Bools) -> int | None:
    return int(rows.argmax()) if rows.any() else None


def _tally(
    report: Report, batch: CellBatch, keys: list[Cells], tags: list[Uint8s], skipped: Bools, kept: Bools
) -> None:
    report.rows += int(np.count_nonzero(skipped | kept))
    if (row := _first(skipped)) is not None:
        report.skipped += int(np.count_nonzero(skipped))
        report.first_skipped = report.first_skipped or batch.place(row)
    if not keys:
        return
    suspects = (np.array(tags) == _SUSPECT) & kept
    if (row := _first(suspects.any(axis=0))) is not None:
        report.suspects += int(np.count_nonzero(suspects))
        word = keys[suspects[:, row].argmax()].text(row)
        report.first_suspect = report.first_suspect or (word, batch.place(row))
