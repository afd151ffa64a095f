"""Adding up many parts: one after the other, or in a tree on workers that can merge among themselves."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from hri._storage.kinds import mergeable_classes, noun_of
from hri._storage.saveable import Mergeable, Target
from hri._util.problems import annotate
from hri._workers.job import Filled
from hri.errors import IncompatibleError

# This is an engine's handle on a result that may not be computed yet.
Node = TypeVar("Node")

FAN_IN = 4


def merge(parts: Iterable[Target]) -> Target:
    """Add up sketches, word spaces or timelines into a new one. The parts are left as they are.

    The time is linear in the parts, where `sum` copies its result at every step. Given an iterator,
    such as `map(hri.load, paths)`, it holds only the sum and one part at a time.

    Examples:
        >>> import hri
        >>> day = hri.Sketch(1024)
        >>> day.add("home", weight=3)
        >>> hri.merge([day] * 7).estimate("home")
        21.0
    """
    if isinstance(parts, Mergeable | str | bytes):
        raise TypeError(f"merge takes a list or an iterator of parts, got a {type(parts).__name__}. Pass [part].")
    total, number = None, 0
    for part in parts:  # `enumerate` would keep each part alive until the next had been made.
        if not isinstance(part, Mergeable):
            raise TypeError(f"part {number} is a {type(part).__name__}, not {mergeable_classes()}. Load it first.")
        if total is None:
            total = part.copy()
        elif noun_of(part) != noun_of(total):
            raise IncompatibleError(f"cannot add {noun_of(total)} and {noun_of(part)}, which is part {number}.")
        else:
            _add_to(total, part, number)
        number += 1  # noqa: SIM113
        del part
    if total is None:
        raise ValueError("there is nothing to merge. Start the parts with an empty one, such as template.empty_like().")
    return total


def _add_to(total: Target, part: Target, number: int) -> None:
    try:
        total += part
    except (IncompatibleError, OverflowError) as error:
        annotate(error, f"Part {number} is on the right.")
        raise


def merged(*parts: Filled[Target]) -> Filled[Target]:
    """A task may run again, so this must not change its inputs."""
    return Filled(merge(part.target for part in parts), [outcome for part in parts for outcome in part.outcomes])


def merge_tree(leaves: Sequence[Node], submit: Callable[..., Node]) -> Node:
    """The root of a tree over some `Filled` results. `submit(function, *nodes)` makes a node of a call.

    Only neighbours are merged, so that labels keep the order of one pass.
    """
    level = list(leaves)
    while len(level) > 1:
        groups = [level[start : start + FAN_IN] for start in range(0, len(level), FAN_IN)]
        level = [submit(merged, *group) if len(group) > 1 else group[0] for group in groups]
    return level[0]


def widths_of_levels(leaves: int) -> Iterator[int]:
    """The same tree, for an engine that merges a level at a time: node n goes into node n // FAN_IN of the next."""
    while leaves > 1:
        yield (leaves := -(-leaves // FAN_IN))
