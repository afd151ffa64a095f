"""What a worker is sent, and what it does with a part."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias

from hri._storage.kinds import mergeable_classes
from hri._storage.saveable import Mergeable, Target
from hri._util.problems import annotate
from hri._util.types import Spec

Fill: TypeAlias = Callable[[Target, Any], object]
# An engine calls this with what `fill` returned for each part, in the parts' order.
OnOutcome: TypeAlias = Callable[[Any], object]


@dataclass(frozen=True)
class Filled(Generic[Target]):
    """The sum of some consecutive parts, and what `fill` returned for each."""

    target: Target
    outcomes: list[Any]

    def __sizeof__(self) -> int:
        return sys.getsizeof(self.target)


def _usual_fill(target: Mergeable, part: object) -> None:
    target.__hri_fill__(part)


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
            raise TypeError(f"template must be {mergeable_classes()}, got a {type(template).__name__}.")
        if fill is not None and not callable(fill):
            raise TypeError(f"fill must be a function of (target, part), got {fill!r}.")
        return cls(type(template), template.__hri_spec__(), fill or _usual_fill, keeps_outcomes)

    def empty(self) -> Target:
        return self.cls.from_spec(self.spec)

    def run(self, number: int, part: object) -> Filled[Target]:
        """Fill a new target from one part."""
        target = self.empty()
        try:
            outcome = self.fill(target, part)
        except Exception as error:
            annotate(error, f"This was in part {number}.")
            raise
        if isinstance(outcome, Mergeable) and outcome is not target:
            raise TypeError("fill returned a new object, which would be lost. Make it change its target in place.")
        return Filled(target, [outcome if self.keeps_outcomes else None])
