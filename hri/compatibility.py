"""Whether two sets of axes may be combined, and exactly why not."""

from collections.abc import Sequence
from typing import Any

from hri.axes import Axis, Exact, Hashed, title
from hri.checks import brief
from hri.errors import IncompatibleError


def differ(field: str, left: Any, right: Any) -> str:
    return f"{field} {brief(left)} on the left and {brief(right)} on the right."


def hashed_difference(left: Hashed, right: Hashed, where: str = "") -> str:
    """The first field that differs, with the fix, or "". `where` is `fold`'s axis argument."""
    for field in ("seed", "nonzeros", "scheme", "hasher", "multipliers"):
        if getattr(left, field) != getattr(right, field):
            return f"{differ(field, getattr(left, field), getattr(right, field))} Build both from one spec."
    if left.length == right.length:
        return ""
    longer = "left" if left.length > right.length else "right"
    fix = f"fold({min(left.length, right.length)}{where}) makes the {longer} one fit."
    return f"{differ('length', left.length, right.length)} {fix}"


def _exact_difference(left: Exact, right: Exact) -> str:
    if left._growing != right._growing:
        kinds = ["growing" if axis._growing else "fixed" for axis in (left, right)]
        return f"{differ('labels that are', *kinds)} Build both from one spec."
    if left._growing or left is right or left._places == right._places:
        return ""
    for side, ours, theirs in (("left", left, right), ("right", right, left)):
        if (found := theirs._locate(ours._codes())).min() < 0:
            return (
                f"the labels {left!r} on the left and {right!r} on the right: only the {side} has "
                f"{brief(ours._labels[found.argmin()])}. Give both the same labels, or use Exact()."
            )
    return ""


def check_axes(left: Sequence[Axis], right: Sequence[Axis], action: str, names: bool = True) -> None:
    """Raise `IncompatibleError` unless cells mean the same on both sides."""
    problem = f"cannot {action} these sketches:"
    if len(left) != len(right):
        raise IncompatibleError(f"{problem} there are {len(left)} axes on the left and {len(right)} on the right.")
    for number, (a, b) in enumerate(zip(left, right, strict=True)):
        if names and a.name != b.name:
            difference = f"{differ('name', a.name, b.name)} Give both the same axes, in the same order."
        elif isinstance(a, Hashed) and isinstance(b, Hashed):
            where = "" if len(left) == 1 else f", axis={(a.name if a.name == b.name else None) or number!r}"
            difference = hashed_difference(a, b, where)
        elif isinstance(a, Exact) and isinstance(b, Exact):
            difference = _exact_difference(a, b)
        else:
            difference = f"{differ('kind', type(a).__name__, type(b).__name__)} Build both from one spec."
        if difference:
            raise IncompatibleError(f"{problem} {title(a, number)} has {difference}")
