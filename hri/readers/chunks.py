"""The rules that turn cells into keys and weights, the same for every format."""

import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hri.readers import arrow
from hri.readers.cells import Batch, Column
from hri.readers.options import TableOptions
from hri.readers.report import InputError, Report, shown
from hri.readers.weights import parse_weights

_LIKE_MISSING = {"NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "NaT", "None", "\\N"}


@dataclass(frozen=True)
class Chunk:
    """One batch of keys for each column asked for, and their weights if a column of those was.

    A batch is a list of str or an Arrow dictionary array. A dictionary may repeat an entry, and may hold
    entries that no row uses.
    """

    keys: list[Any]
    weights: NDArray[Any] | None


def clean_key(text: str) -> str:
    """Trim a key and put it in NFC, as is done to every key cell."""
    return unicodedata.normalize("NFC", text.strip())


def make_chunk(
    batch: Batch, names: Sequence[str], mark: str | None, options: TableOptions, report: Report
) -> Chunk | None:
    """Clean a batch, whose last column holds weights if there is a decimal `mark`. None if no row is left."""
    columns = [_cleaned(column) for column in batch.columns]
    keys = columns[:-1] if mark else columns
    missing = {"", *map(clean_key, options.missing)}
    gaps = [_rows_with(column, missing) for column in keys]
    # Only a batch's earliest fault is raised, so the error does not depend on where batches end.
    faults: list[tuple[int, str]] = []

    weights = None
    if mark:
        column, no_weight = columns[-1], missing | {"NA"}
        gaps.append(_rows_with(column, no_weight))
    skipped = np.logical_or.reduce(gaps)
    if mark:
        texts = ["0" if text in no_weight else text for text in column.texts]
        numbers, refused = parse_weights(texts, mark, options.whole)
        if (row := _first(_rows_with(column, refused) & ~skipped)) is not None:
            text = column.text(row)
            faults.append((row, f"{shown(text)} in column {shown(names[-1])} {refused[text]}"))
        weights = column.by_row(numbers)
    first_skipped = _first(skipped)
    if options.strict and first_skipped is not None:
        name = next(name for name, gap in zip(names, gaps, strict=True) if gap[first_skipped])
        advice = "Fill it in, or leave out --strict to skip such rows."
        faults.append((first_skipped, f"the value in column {shown(name)} is missing. {advice}"))
    if faults:
        row, message = min(faults)
        raise InputError(f"{batch.place(row)}: {message}")

    _tally(report, batch, keys, skipped, _LIKE_MISSING - missing)
    if skipped.all():
        return None
    kept = None if first_skipped is None else ~skipped
    if weights is not None and kept is not None:
        weights = weights[kept]
    return Chunk([_keys(column, kept) for column in keys], weights)


def _cleaned(column: Column) -> Column:
    clean = str.strip if "".join(column.texts).isascii() else clean_key
    return replace(column, texts=list(map(clean, column.texts)))


def _rows_with(column: Column, words: Collection[str]) -> NDArray[np.bool_]:
    if set(words).isdisjoint(column.texts):
        return np.zeros(len(column.texts if column.indices is None else column.indices), bool)
    return column.by_row(np.frombuffer(bytes(map(words.__contains__, column.texts)), bool))


def _first(rows: NDArray[np.bool_]) -> int | None:
    return int(rows.argmax()) if rows.any() else None


def _tally(report: Report, batch: Batch, keys: list[Column], skipped: NDArray[np.bool_], suspect: set[str]) -> None:
    report.rows += len(skipped)
    if (row := _first(skipped)) is not None:
        report.skipped += int(np.count_nonzero(skipped))
        report.first_skipped = report.first_skipped or batch.place(row)
    suspects = np.array([_rows_with(column, suspect) for column in keys], bool) & ~skipped if keys else None
    if suspects is not None and (row := _first(suspects.any(axis=0))) is not None:
        report.suspects += int(np.count_nonzero(suspects))
        word = keys[suspects[:, row].argmax()].text(row)
        report.first_suspect = report.first_suspect or (word, batch.place(row))


def _keys(column: Column, kept: NDArray[np.bool_] | None) -> Any:
    if column.indices is None:
        return column.texts if kept is None else list(compress(column.texts, kept.tolist()))
    indices = column.indices if kept is None else column.indices[kept]
    if column.as_arrow:
        return arrow.dictionary_array(column.texts, indices)
    return np.array(column.texts, object).take(indices).tolist()
