"""What a worker is sent, what it does with a part, and the tree in which the results are merged."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

from hri._readers.report import InputError
from hri._storage.files import read_bytes
from hri._storage.kinds import Mergeable, Target, classes_of, merge
from hri._util.messages import annotate
from hri._util.typing import Spec

Fill: TypeAlias = Callable[[Target, Any], object]
# This is an engine's handle on a result that may not be computed yet.
Node = TypeVar("Node")
FAN_IN = 4


@dataclass(frozen=True)
class Filled(Generic[Target]):
    """The sum of some consecutive parts, and what `fill` returned for each."""

    target: Target
    outcomes: list[Any]

    def __sizeof__(self) -> int:
        return sys.getsizeof(self.target)

    def __reduce__(self) -> tuple[object, ...]:
        """It travels in the narrowest form that holds it exactly."""
        return _arrived, (type(self.target), self.target.to_bytes(compress=True), self.outcomes)


def _arrived(cls: type[Target], data: bytes, outcomes: list[Any]) -> Filled[Target]:
    return Filled(read_bytes(data, cls._from_record, "a worker's state"), outcomes)


def _usual_fill(target: Mergeable, part: object) -> None:
    target._fill(part)


@dataclass(frozen=True)
class Job(Generic[Target]):
    """A worker gets the template's class and spec, so no state is ever sent out."""

    cls: type[Target]
    spec: Spec
    fill: Fill[Target]
    keeps_outcomes: bool  # Unless they are wanted, outcomes are dropped, since not all can be sent back.

    @classmethod
    def of(cls, template: Target, fill: Fill[Target] | None, keeps_outcomes: bool = False) -> Job[Target]:
        if not isinstance(template, Mergeable):
            raise TypeError(f"template must be {classes_of(Mergeable)}, got a {type(template).__name__}.")
        if fill is not None and not callable(fill):
            raise TypeError(f"fill must be a function of (target, part), got {fill!r}.")
        return cls(type(template), template._full_spec(), fill or _usual_fill, keeps_outcomes)

    def empty(self) -> Target:
        return self.cls.from_spec(self.spec)

    def run(self, number: int, part: object, target: Target | None = None) -> Filled[Target]:
        """Add one part to a target, which by default is new."""
        target = self.empty() if target is None else target
        try:
            outcome = self.fill(target, part)
        except Exception as error:
            if not isinstance(error, InputError):  # That names its file and its line.
                annotate(error, f"This was in part {number}.")
            raise
        if isinstance(outcome, Mergeable) and outcome is not target:
            raise TypeError("fill returned a new object, which would be lost. Make it change its target in place.")
        return Filled(target, [outcome if self.keeps_outcomes else None])

    def run_all(self, first: int, parts: Iterable[object]) -> Filled[Target]:
        """The sum of some consecutive parts. A user's `fill` is promised an empty target for each."""
        total, outcomes, number = None, [], first
        for part in parts:  # `enumerate` would keep each part alive until the next had been made.
            filled = self.run(number, part, total if self.fill is _usual_fill else None)
            if total is None or total is filled.target:
                total = filled.target
            else:
                total += filled.target
            outcomes += filled.outcomes
            number += 1
            del part, filled
        return Filled(self.empty() if total is None else total, outcomes)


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
