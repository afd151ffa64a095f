"""The tree of merges, for every engine whose workers can merge among themselves."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from hri._storage.saveable import Target
from hri._workers.job import Filled

# This is an engine's handle on a result that may not be computed yet.
Node = TypeVar("Node")

_FAN_IN = 4


def merged(first: Filled[Target], *others: Filled[Target]) -> Filled[Target]:
    total = first.target.copy()  # A task may run again, so it must not change its inputs.
    for other in others:
        total += other.target
    return Filled(total, [outcome for each in (first, *others) for outcome in each.outcomes])


def merge_tree(leaves: Sequence[Node], submit: Callable[..., Node]) -> Node:
    """The root of a tree over some `Filled` results. `submit(function, *nodes)` makes a node of a call.

    Only neighbours are merged, so that labels keep the order of one pass.
    """
    level = list(leaves)
    while len(level) > 1:
        groups = [level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN)]
        level = [submit(merged, *group) if len(group) > 1 else group[0] for group in groups]
    return level[0]
