"""What a worker is sent, and what it does with a part."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeAlias

from hri._storage import reading
from hri._storage.kinds import mergeable_classes
from hri._storage.saveable import Mergeable, Target, restored
from hri._util.problems import annotate
from hri._util.types import Spec

Fill: TypeAlias = Callable[[Target, Any], object]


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
    return Filled(reading.from_bytes(data, partial(restored, cls), "a worker's state"), outcomes)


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

    def run(self, number: int, part: object, target: Target | None = None) -> Filled[Target]:
        """Add one part to a target, which by default is new."""
        target = self.empty() if target is None else target
        try:
            outcome = self.fill(target, part)
        except Exception as error:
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
