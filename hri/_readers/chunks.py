"""The rules that turn cells into keys and weights, the same for every format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hri._ingest.span_batch import SpanBatch
from hri._kernel.dtypes import Array, Bools, Uint8s
from hri._readers.cells import CellBatch, Column, NumberColumn, clean_key
from hri._readers.report import Report, Unreadable, shown
from hri._readers.table_options import TableOptions
from hri._util.problems import Phrase, Setting

KeyColumn: TypeAlias = list[str] | SpanBatch

_MISSING, _SUSPECT = 1, 2
_LIKE_MISSING = dict.fromkeys(
    ["NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "NaT", "None", "\\N"], _SUSPECT
)


@dataclass(frozen=True)
class KeyChunk:
    """One batch of keys for each column asked for, and their weights if a column of those was."""

    keys: list[KeyColumn]
    weights: Array | None


def make_chunk(
    batch: CellBatch, names: Sequence[str], mark: str | None, options: TableOptions, report: Report
) -> KeyChunk | None:
    """Clean a batch, whose last column holds weights if there is a decimal `mark`. None if no row is left."""
    missing = dict.fromkeys(["", *map(clean_key, options.missing)], _MISSING)
    key_columns = batch.columns[:-1] if mark and not batch.numbers else batch.columns
    cleaned = [column.cleaned(_LIKE_MISSING | missing) for column in key_columns]
    keys, tags = [column for column, _ in cleaned], [found for _, found in cleaned]
    gaps = [found == _MISSING for found in tags]
    weight_column: Column | NumberColumn | None = None
    if mark:  # "NA" can be a key, such as Namibia's code, but never a number.
        weight_column, found = (batch.numbers or batch.columns[-1]).cleaned(missing | {"NA": _MISSING})
        gaps.append(found == _MISSING)
    skipped = np.logical_or.reduce(gaps)
    first_skipped = _first(skipped)

    # Only a batch's earliest fault is raised, so the error does not depend on where batches end.
    faults: dict[int, Unreadable] = {}
    weights = None
    if weight_column and mark:
        weights, refused = weight_column.weights(gaps[-1], mark, options.whole)
        if refused and (row := _first((weight_column.tagged(dict.fromkeys(refused, 1)) > 0) & ~skipped)) is not None:
            text = weight_column.text(row)
            cause = f"{shown(text)} in column {shown(names[-1])} {refused[text].cause}"
            faults[row] = Unreadable(cause, refused[text].fix)
    if options.strict and first_skipped is not None:
        name = next(name for name, gap in zip(names, gaps, strict=True) if gap[first_skipped])
        fix = Phrase("Fill it in, or leave out {} to skip such rows.", Setting("strict"))
        faults[first_skipped] = Unreadable(f"the value in column {shown(name)} is missing.", fix)
    if faults:
        raise faults[min(faults)].at(batch.place(min(faults)))

    _tally(report, batch, keys, tags, skipped)
    if skipped.all():
        return None
    kept = None if first_skipped is None else ~skipped
    if weights is not None and kept is not None:
        weights = weights[kept]
    return KeyChunk([column.keys(kept) for column in keys], weights)


def _first(rows: Bools) -> int | None:
    return int(rows.argmax()) if rows.any() else None


def _tally(report: Report, batch: CellBatch, keys: list[Column], tags: list[Uint8s], skipped: Bools) -> None:
    report.rows += len(skipped)
    if (row := _first(skipped)) is not None:
        report.skipped += int(np.count_nonzero(skipped))
        report.first_skipped = report.first_skipped or batch.place(row)
    if not keys:
        return
    suspects = (np.array(tags) == _SUSPECT) & ~skipped
    if (row := _first(suspects.any(axis=0))) is not None:
        report.suspects += int(np.count_nonzero(suspects))
        word = keys[suspects[:, row].argmax()].text(row)
        report.first_suspect = report.first_suspect or (word, batch.place(row))
