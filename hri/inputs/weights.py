"""Weights, checked and converted to what a state's cells add."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from hri._kernel.scalar import Array
from hri.arrays import peak, steps
from hri.checks import brief
from hri.keys import BadKey, Batch
from hri.keys.single import is_missing, missing_text


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real | np.bool_) or type(value).__name__ == "Decimal"
    return real and not isinstance(value, np.timedelta64)


def check_weight(weight: Any, whole: bool) -> int | float:
    """One weight, as an int below 2⁶³ in size if `whole`, or else as a finite float."""
    if is_missing(weight):
        raise BadKey(
            f"the weight is missing ({missing_text(weight)}). "
            "Fill or drop such rows, or pass missing='skip' to add_table."
        )
    if not _is_number(weight):
        raise BadKey(f"the weight {brief(weight)} is not a number. Convert it to one first.", TypeError)
    try:
        if not math.isfinite(weight):
            raise BadKey(f"the weight is {weight}, and must be finite. Drop or cap such rows.")
    except OverflowError:
        raise BadKey("the weight is too large for any state. Scale it down.", OverflowError) from None
    if not whole:
        return float(weight)
    if weight != int(weight):
        raise BadKey(f"the weight {weight} is fractional, and the state holds integers. Use dtype='float64'.")
    if abs(int(weight)) >= 2**63:
        raise BadKey(f"the weight {weight} is too large for integers. Use dtype='float64'.", OverflowError)
    return int(weight)


def _all_valid(data: Array, whole: bool) -> bool:
    for rows in steps(len(data)):
        part = data[rows]
        low, high = part.min().item(), part.max().item()
        limit = 2**63 if whole else math.inf
        if not -limit < low <= high < limit or (whole and part.dtype.kind == "f" and (part % 1).any()):
            return False
    return True


def check_weights(batch: Batch, whole: bool) -> Array:
    """A batch of weights as int64 or float64, or `BadKey` for the first that is not valid."""
    data, items = batch.numbers(), None
    if data is None:
        items = batch.items()
        kinds = set(map(type, items))
        # Beside a float, a large integer would be rounded.
        if kinds <= ({int, np.int64} if whole else {int, np.int64, float, np.float64}):
            try:
                data = np.array(items, np.int64 if whole else np.float64)
            except OverflowError:
                data = None
    if data is None or not _all_valid(data, whole):
        checked = []
        for row, weight in enumerate(items or batch.items()):
            try:
                checked.append(check_weight(weight, whole))
            except BadKey as error:
                error.row = row
                raise
        data = np.array(checked)
    return np.require(data, np.int64 if whole else np.float64, ["C", "A"])


@dataclass(frozen=True)
class Weights:
    """Checked weights: one for each row, or a lone one for all."""

    values: Array

    def __getitem__(self, rows: slice) -> Array:
        return self.values if len(self.values) == 1 else self.values[rows]

    def __neg__(self) -> "Weights":
        return Weights(-self.values)

    def total(self, rows: slice) -> int | float:
        part = self[rows]
        if len(part) == 1:
            return part.item() * (rows.stop - rows.start)
        if part.dtype.kind == "i" and peak(part) * len(part) >= 2**63:
            return sum(part.tolist())
        with np.errstate(over="ignore", invalid="ignore"):
            return part.sum().item()
