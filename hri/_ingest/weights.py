"""Weights, checked and converted to what a state's cells add: int64 if they must be `whole`, and else float64."""

from __future__ import annotations

import math
import numbers
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from hri._hashing.codes import is_missing, missing_text
from hri._ingest.batches import BatchView, RepeatedBatch, RowSelection
from hri._kernel.dtypes import Array
from hri._util.arrays import peak, steps
from hri._util.problems import BadValue, Location, MissingValue, Numbering, Phrase, Setting, brief

_USE_FLOATS = Phrase("Use {}.", Setting("dtype", "float64"))


@dataclass(frozen=True)
class CheckedWeights:
    """One weight for each row, or a lone one for all."""

    values: Array

    def __getitem__(self, rows: RowSelection) -> Array:
        return self.values if len(self.values) == 1 else self.values[rows]

    def __neg__(self) -> CheckedWeights:
        return CheckedWeights(-self.values)

    def total(self, rows: slice) -> float:
        """The sum over some rows. For whole weights it is an exact int."""
        part = self[rows]
        if len(part) == 1:
            return part.item() * (rows.stop - rows.start)
        if part.dtype.kind == "i" and peak(part) * len(part) >= 2**63:
            return sum(part.tolist())
        with np.errstate(over="ignore", invalid="ignore"):
            return part.sum().item()


def _is_number(value: object) -> TypeGuard[float]:
    real = isinstance(value, numbers.Real | np.bool_) or type(value).__name__ == "Decimal"
    return real and not isinstance(value, np.timedelta64)


def check_weight(weight: object, whole: bool) -> float:
    """One weight, as an int below 2⁶³ in size if `whole`, or else as a finite float."""
    if is_missing(weight):
        raise MissingValue(f"the weight is missing ({missing_text(weight)}).")
    if not _is_number(weight):
        raise BadValue(f"the weight {brief(weight)} is not a number.", "Convert it to one first.", TypeError)
    try:
        finite = math.isfinite(weight)
    except OverflowError:
        raise BadValue("the weight is too large for any state.", "Scale it down.", OverflowError) from None
    if not finite:
        raise BadValue(f"the weight is {weight}, and must be finite.", "Drop or cap such rows.")
    if not whole:
        return float(weight)
    if weight != int(weight):
        raise BadValue(f"the weight {weight} is fractional, and the state holds integers.", _USE_FLOATS)
    if abs(int(weight)) >= 2**63:
        raise BadValue(f"the weight {weight} is too large for integers.", _USE_FLOATS, OverflowError)
    return int(weight)


def _as_numbers(batch: BatchView, whole: bool) -> Array | None:
    """The batch as an array, if that needs no look at each value and changes none."""
    if (data := batch.numbers()) is not None:
        return data
    items = batch.items()
    # Whole weights may not pass through floats, which would round a large integer.
    safe_types = {int, np.int64} if whole else {int, np.int64, float, np.float64}
    if set(map(type, items)) <= safe_types:
        with suppress(OverflowError):
            return np.array(items, np.int64 if whole else np.float64)
    return None


def _all_valid(data: Array, whole: bool) -> bool:
    limit = 2**63 if whole else math.inf
    for rows in steps(len(data)):
        part = data[rows]
        if not -limit < part.min().item() <= part.max().item() < limit:  # NaN fails this too.
            return False
        if whole and part.dtype.kind == "f" and (part % 1).any():
            return False
    return True


def check_weights(batch: BatchView, whole: bool) -> Array:
    """A batch of weights as an array, or `BadValue` for the first that is not valid."""
    data = _as_numbers(batch, whole)
    if data is None or not _all_valid(data, whole):
        checked = []
        for row, weight in enumerate(batch.items()):
            try:
                checked.append(check_weight(weight, whole))
            except BadValue as error:
                error.row = row
                raise
        data = np.array(checked)
    return np.require(data, np.int64 if whole else np.float64, ["C", "A"])


def weights_of(batch: BatchView, whole: bool, numbering: Numbering = 0) -> CheckedWeights:
    """A call's `weight` argument, or an error that says where the first bad one stood."""
    try:
        if isinstance(batch, RepeatedBatch):
            return CheckedWeights(np.array([check_weight(batch.value, whole)], np.int64 if whole else np.float64))
        return CheckedWeights(check_weights(batch, whole))
    except BadValue as error:
        raise error.at(Location(argument="weight"), numbering) from None
