"""Whether two sets of axes may be combined, and exactly why not."""

from collections.abc import Sequence
from typing import NamedTuple

from hri._hashing.axis import Axis, ExactAxis, HashedAxis, title
from hri._util.problems import Call, Phrase, Problem, Text, brief
from hri.errors import IncompatibleError


class Difference(NamedTuple):
    """`what` completes a sentence that starts "they have"."""

    what: str
    fix: Text = "Build both from one spec."

    def error(self, opening: str) -> IncompatibleError:
        return IncompatibleError(Problem(f"{opening} {self.what}", self.fix))


def differ(field: str, left: object, right: object) -> str:
    return f"{field} {brief(left)} on the left and {brief(right)} on the right."


def hashed_difference(left: HashedAxis, right: HashedAxis, axis: int | str | None = None) -> Difference | None:
    """The first field that differs. `axis` is how `fold` would be told of this axis, if it needs to be."""
    for field in ("seed", "nonzeros", "scheme", "hasher", "multipliers"):
        if getattr(left, field) != getattr(right, field):
            return Difference(differ(field, getattr(left, field), getattr(right, field)))
    if left.length == right.length:
        return None
    arguments: dict[str, object] = {"length": min(left.length, right.length)}
    if axis is not None:
        arguments["axis"] = axis
    longer = "left" if left.length > right.length else "right"
    fix = Phrase("{} makes the {} one fit.", Call("fold", arguments), longer)
    return Difference(differ("length", left.length, right.length), fix)


def nested_keys_clash(side: str, noun: str) -> Difference:
    """`side` holds nested keys under today's rule, and the other side has the old one."""
    return Difference(
        f"two rules for nested keys, such as combine('a', combine('b', 'c')). The {side} holds some, and the other "
        "was first saved in format 1, which gave them other codes.",
        f"Count the new data into the old {noun}'s empty_like(), or count the old data again.",
    )


def _exact_difference(left: ExactAxis, right: ExactAxis) -> Difference | None:
    if left.grows != right.grows:
        kinds = ["growing" if axis.grows else "fixed" for axis in (left, right)]
        return Difference(differ("labels that are", *kinds))
    if left.grows or left is right or left.labels.positions == right.labels.positions:
        return None
    for side, ours, theirs in (("left", left, right), ("right", right, left)):
        found = theirs.labels.find(ours.labels.codes())
        if found.min() < 0:
            stray = brief(ours.labels.keys[int(found.argmin())])
            return Difference(
                f"the labels {left!r} on the left and {right!r} on the right: only the {side} has {stray}.",
                "Give both the same labels, or use Exact().",
            )
    return None


def _difference(left: Axis, right: Axis, axis: int | str | None) -> Difference | None:
    if isinstance(left, HashedAxis) and isinstance(right, HashedAxis):
        return hashed_difference(left, right, axis)
    if isinstance(left, ExactAxis) and isinstance(right, ExactAxis):
        return _exact_difference(left, right)
    kinds = ["Hashed" if isinstance(each, HashedAxis) else "Exact" for each in (left, right)]
    return Difference(differ("kind", *kinds))


def check_axes(left: Sequence[Axis], right: Sequence[Axis], action: str, names: bool = True) -> None:
    """Raise `IncompatibleError` unless cells mean the same on both sides."""
    opening = f"cannot {action} these sketches:"
    if len(left) != len(right):
        raise IncompatibleError(f"{opening} there are {len(left)} axes on the left and {len(right)} on the right.")
    for way, (ours, theirs) in enumerate(zip(left, right, strict=True)):
        difference: Difference | None
        if names and ours.name != theirs.name:
            fix = "Give both the same axes, in the same order."
            difference = Difference(differ("name", ours.name, theirs.name), fix)
        else:
            called = ours.name if ours.name and ours.name == theirs.name else way
            difference = _difference(ours, theirs, called if len(left) > 1 else None)
        if difference:
            raise difference.error(f"{opening} {title(ours, way)} has")
