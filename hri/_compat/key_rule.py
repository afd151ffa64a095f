"""The two rules for nested keys, such as `combine("a", combine("b", "c"))`. They agree on every other key.

Under the old rule, a combined last part went into a key's code unmixed, so that `(q, (q, x))` had the code of `x`.
What was saved in format 1 keeps that rule, and so does any sum that it is part of.
"""

from typing import NamedTuple

from hri._util.messages import Fault

OLD_KEY_RULE, KEY_RULE = 1, 2


class NestedKeys(NamedTuple):
    """What one side of a sum or a comparison has on one axis."""

    rule: int
    are_held: bool


def clash(left: NestedKeys, right: NestedKeys, noun: str) -> Fault | None:
    """The difference, if one side holds nested keys under today's rule and the other has the old one."""
    for side, ours, theirs in (("left", left, right), ("right", right, left)):
        if ours.are_held and ours.rule == KEY_RULE != theirs.rule:
            return Fault(
                f"two rules for nested keys, such as combine('a', combine('b', 'c')). The {side} holds some, and the "
                "other was first saved in format 1, which gave them other codes.",
                f"Count the new data into the old {noun}'s empty_like(), or count the old data again.",
            )
    return None


def rule_of_sum(left: int, right: int) -> int:
    """With no `clash`, only a side with the old rule can hold nested keys, so that rule wins."""
    return min(left, right)
