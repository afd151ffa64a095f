"""The conditions of `where`, which a row must meet to be read."""

import math
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import cached_property

from hri._util.messages import Fault, Phrase, Setting
from hri._util.typing import Array, Bools

_ORDERS: dict[str, Callable[[Array, float], Bools]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_CONDITION = re.compile(r"\s*(.*?)\s*(==|=>|=<|<>|=~|!~|\^=|!=|<=|>=|[=<>])\s*(.*?)\s*", re.DOTALL)
_MEANT = {"==": "=", "=>": ">=", "=<": "<=", "<>": "!=", "=~": "^=", "!~": "!="}
_SECOND_CONDITION = re.compile(r"(\s(and|or)\s|&&|\|\|)\s*[\w.-]+\s*[\^!]?[=<>]", re.IGNORECASE)


@dataclass(frozen=True)
class Condition:
    """`text` is the whole of it, as it was given."""

    text: str
    column: str
    operator: str
    value: str

    @classmethod
    def of(cls, text: str) -> "Condition":
        if not isinstance(text, str):
            raise TypeError(f"where takes text such as 'status>=500', or a list of that, got a {type(text).__name__}.")
        if not (match := _CONDITION.fullmatch(text)) or not match[1]:
            raise _refusal(text, "is no condition", "Write COLUMN OP VALUE, with =, !=, <, <=, >, >= or ^=.")
        column, sign, value = match.groups()
        if sign in _MEANT:
            raise _refusal(text, f"has {sign}, which is no operator", f"Write {_MEANT[sign]}, or quote the value.")
        if _SECOND_CONDITION.search(value) and not re.fullmatch(r"'[^']*'|\"[^\"]*\"", value):
            fix = "Give each by itself: a row must meet them all, and there is no 'or'."
            raise _refusal(text, "holds several conditions", fix)
        if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
            value = value[1:-1]
        condition = cls(text, column, sign, value)
        if condition.compares_numbers and condition._number is None:
            raise _refusal(text, f"compares numbers, and {value!r} is none", "For text, use =, != or ^=.")
        return condition

    @property
    def compares_numbers(self) -> bool:
        return self.operator in _ORDERS

    @cached_property
    def _number(self) -> float | None:
        with suppress(InvalidOperation, ValueError):
            if math.isfinite(number := Decimal(self.value)):
                return int(number) if number == int(number) and abs(number) < 2**63 else float(number)
        return None

    def holds_for(self, numbers: Array) -> Bools:
        return _ORDERS[self.operator](numbers, self._number or 0)


def _refusal(text: str, cause: str, fix: str) -> ValueError:
    return ValueError(Fault(Phrase("{} {}.", Setting("where", text), cause), fix))
