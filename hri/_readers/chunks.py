"""The rules that turn cells into keys and weights, the same for every format."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from hri._kernel.dtypes import Array, Bools
from hri._readers import arrow
from hri._readers.cells import CellBatch, TextColumn
from hri._readers.numbers import parse_weights
from hri._readers.report import Report, Unreadable, shown
from hri._readers.table_options import TableOptions
from hri._util.problems import Phrase, Setting

if TYPE_CHECKING:
    import pyarrow as pa

KeyColumn: TypeAlias = "list[str] | pa.DictionaryArray"

_LIKE_MISSING = {"NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "NaT", "None", "\\N"}


@dataclass(frozen=True)
class KeyChunk:
    """One batch of keys for each column asked for, and their weights if a column of those was.

    An Arrow dictionary may repeat an entry, and may hold entries that no row uses.
    """

    keys: list[KeyColumn]
    weights: Array | None


def clean_key(text: str) -> str:
    """Trim a key and put it in NFC, as is done to every key cell."""
    return unicodedata.normalize("NFC", text.strip())


def make_chunk(
    batch: CellBatch, names: Sequence[str], mark: str | None, options: TableOptions, report: Report
) -> KeyChunk | None:
    """Clean a batch, whose last column holds weights if there is a decimal `mark`. None if no row is left."""
    keys = [_cleaned(column) for column in batch.columns]
    weight_column = keys.pop() if mark else None
    missing = {"", *map(clean_key, options.missing)}
    no_weight = missing | {"NA"}  # "NA" can be a key, such as Namibia's code, but never a number.
    gaps = [_rows_with(column, missing) for column in keys]
    if weight_column:
        gaps.append(_rows_with(weight_column, no_weight))
    skipped = np.logical_or.reduce(gaps)
    first_skipped = _first(skipped)

    # Only a batch's earliest fault is raised, so the error does not depend on where batches end.
    faults: dict[int, Unreadable] = {}
    weights = None
    if weight_column and mark:
        texts = ["0" if text in no_weight else text for text in weight_column.texts]
        numbers, refused = parse_weights(texts, mark, options.whole)
        weights = weight_column.by_row(numbers)
        if (row := _first(_rows_with(weight_column, refused) & ~skipped)) is not None:
            text = weight_column.text(row)
            cause = f"{shown(text)} in column {shown(names[-1])} {refused[text].cause}"
            faults[row] = Unreadable(cause, refused[text].fix)
    if options.strict and first_skipped is not None:
        name = next(name for name, gap in zip(names, gaps, strict=True) if gap[first_skipped])
        fix = Phrase("Fill it in, or leave out {} to skip such rows.", Setting("strict"))
        faults[first_skipped] = Unreadable(f"the value in column {shown(name)} is missing.", fix)
    if faults:
        raise faults[min(faults)].at(batch.place(min(faults)))

    _tally(report, batch, keys, skipped, _LIKE_MISSING - missing)
    if skipped.all():
        return None
    kept = None if first_skipped is None else ~skipped
    if weights is not None and kept is not None:
        weights = weights[kept]
    return KeyChunk([_keys(column, kept) for column in keys], weights)


def _cleaned(column: TextColumn) -> TextColumn:
    clean = str.strip if "".join(column.texts).isascii() else clean_key
    return replace(column, texts=list(map(clean, column.texts)))


def _rows_with(column: TextColumn, words: Collection[str]) -> Bools:
    if set(words).isdisjoint(column.texts):
        return np.zeros(len(column.texts if column.indices is None else column.indices), bool)
    return column.by_row(np.frombuffer(bytes(map(words.__contains__, column.texts)), bool))


def _first(rows: Bools) -> int | None:
    return int(rows.argmax()) if rows.any() else None


def _tally(report: Report, batch: CellBatch, keys: list[TextColumn], skipped: Bools, suspect: set[str]) -> None:
    report.rows += len(skipped)
    if (row := _first(skipped)) is not None:
        report.skipped += int(np.count_nonzero(skipped))
        report.first_skipped = report.first_skipped or batch.place(row)
    if not keys:
        return
    suspects = np.array([_rows_with(column, suspect) for column in keys], bool) & ~skipped
    if (row := _first(suspects.any(axis=0))) is not None:
        report.suspects += int(np.count_nonzero(suspects))
        word = keys[suspects[:, row].argmax()].text(row)
        report.first_suspect = report.first_suspect or (word, batch.place(row))


def _keys(column: TextColumn, kept: Bools | None) -> KeyColumn:
    if column.indices is None:
        return column.texts if kept is None else list(compress(column.texts, kept.tolist()))
    indices = column.indices if kept is None else column.indices[kept]
    if column.as_arrow:
        return arrow.dictionary_array(column.texts, indices)
    return np.array(column.texts, object).take(indices).tolist()
