"""What a worker is sent, and what it does with a part."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from hri.errors import annotate
from hri.inputs.tables import is_frame
from hri.keys import is_batch
from hri.sketch import Sketch
from hri.words import WordSpace

Target = TypeVar("Target", Sketch, WordSpace)
Fill = Callable[[Any, Any], object]


def _is_table(part: Any) -> bool:
    if isinstance(part, Mapping):  # A Counter is one too, but its values are weights.
        return bool(part) and all(type(column) is tuple or is_batch(column) for column in part.values())
    return is_frame(part)


def _usual_fill(target: Any, part: Any) -> None:
    if isinstance(target, Sketch) and _is_table(part):
        target.add_table(part)
    elif type(part) is tuple:
        target.add(*part)
    else:
        target.add(part)


@dataclass(frozen=True)
class Job:
    """A spec, and no state."""

    kind: Any
    spec: dict[str, Any]
    fill: Fill

    @classmethod
    def of(cls, template: Any, fill: Fill | None) -> "Job":
        if not isinstance(template, Sketch | WordSpace):
            raise TypeError(f"template must be a Sketch or a WordSpace, got a {type(template).__name__}.")
        if fill is not None and not callable(fill):
            raise TypeError(f"fill must be a function of (target, part), got {fill!r}.")
        return cls(type(template), template.spec, fill or _usual_fill)

    def run(self, number: int, part: Any) -> tuple[Any, Any]:
        """A new target filled from the part, and what `fill` returned."""
        target = self.kind.from_spec(self.spec)
        try:
            outcome = self.fill(target, part)
        except Exception as error:
            annotate(error, f"This was in part {number}.")
            raise
        if isinstance(outcome, Sketch | WordSpace) and outcome is not target:
            raise TypeError("fill returned a new object, which would be lost. Make it change its target in place.")
        return target, None if outcome is target else outcome
