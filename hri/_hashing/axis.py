"""The axes as the package works with them. `hri.Hashed` and `hri.Exact` are their public faces.

Both kinds have a `name`, a `length`, `nonzeros`, a `coder` that turns keys into codes, and the
`family` that the kernel takes. Both can `locate` codes, give their `spec`, and `copy` themselves.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from hri._hashing import families, spelling
from hri._hashing.codes import CODERS, KEY_RULE, OLD_KEY_RULE, XXH3
from hri._hashing.labels import LabelRange, Labels, LabelTable
from hri._kernel.dtypes import Uint64s
from hri._util import checks
from hri._util.problems import Location
from hri._util.types import Spec

_LABELS_SHOWN = 12


def check_name(name: object) -> str | None:
    if not isinstance(name, str | None):
        raise TypeError(f"an axis's name must be a string, got {name!r}.")
    return name


class HashedAxis:
    """An axis that never changes. The arguments are those of `hri.Hashed`, and the rule for nested keys.

    That rule is left out of `spec` and of equality, since axes of both rules agree on every other key.
    """

    def __init__(
        self,
        length: int,
        nonzeros: int = 8,
        *,
        name: str | None = None,
        seed: int | None = None,
        scheme: str = "distinct",
        hasher: str = "xxh3",
        multipliers: Iterable[int] | None = None,
        key_rule: int = KEY_RULE,
    ) -> None:
        self.name = check_name(name)
        self.length = checks.power_of_two("length", length)
        self.nonzeros = families.check_nonzeros(nonzeros)
        self.seed = None if seed is None else families.check_seed(seed)
        self.scheme = checks.one_of("scheme", scheme, families.SCHEMES)
        self.hasher = checks.one_of("hasher", hasher, CODERS)
        self.key_rule = checks.one_of("key_rule", key_rule, (OLD_KEY_RULE, KEY_RULE))
        self.coder = CODERS[hasher] if key_rule == KEY_RULE else replace(CODERS[hasher], mixes_nested=False)
        if scheme == "distinct" and self.nonzeros > self.length:
            raise ValueError(
                f"length {length} has no room for {nonzeros} distinct nonzeros. "
                f"Use a length of at least {1 << (self.nonzeros - 1).bit_length()}, or fewer nonzeros."
            )
        self._given = None if multipliers is None else families.check_multipliers(multipliers, self.nonzeros)
        self.multipliers = self._given or families.multipliers(self.seed or 0, self.nonzeros)
        self.family = families.pack(scheme, self.length, self.seed or 0, self.multipliers)

    def locate(self, codes: Uint64s) -> Uint64s:
        """What the kernel takes for these codes: the codes themselves."""
        return codes

    def copy(self) -> HashedAxis:
        return self

    def arguments(self) -> Spec:
        """The constructor's arguments, as they were given."""
        return {
            "length": self.length,
            "nonzeros": self.nonzeros,
            "name": self.name,
            "seed": self.seed,
            "scheme": self.scheme,
            "hasher": self.hasher,
            "multipliers": self._given,
        }

    def replaced(self, **changes: object) -> HashedAxis:
        arguments: Spec = self.arguments() | {"key_rule": self.key_rule}
        arguments.update(changes)
        return HashedAxis(**arguments)

    def spec(self) -> Spec:
        # These numbers are written as text, since many JSON readers keep only 53 bits of a number.
        seed = None if self.seed is None else str(self.seed)
        multipliers = None if self._given is None else list(map(str, self._given))
        return {"kind": "hashed"} | self.arguments() | {"seed": seed, "multipliers": multipliers}

    def full_spec(self) -> Spec:
        return self.spec() | {"key_rule": self.key_rule}

    def _identity(self) -> tuple[str | None, str, bytes]:
        return self.name, self.hasher, self.family.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HashedAxis) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        defaults = {"nonzeros": 8, "scheme": "distinct", "hasher": "xxh3"}
        arguments = self.arguments()
        shown = [str(arguments.pop("length"))]
        shown += [f"{name}={value!r}" for name, value in arguments.items() if value != defaults.get(name)]
        return f"Hashed({', '.join(shown)})"


class ExactAxis:
    """An axis with a cell for each label. One that `grows` belongs to a single state, which adds to its table."""

    nonzeros = 1
    coder = XXH3
    family = families.EXACT_FAMILY

    def __init__(self, labels: Labels, name: str | None, grows: bool) -> None:
        self.labels = labels
        self.name = name
        self.grows = grows

    @property
    def length(self) -> int:
        return len(self.labels.keys)

    @property
    def table(self) -> LabelTable:
        """The labels of an axis that grows, for its state to add to."""
        if not (self.grows and isinstance(self.labels, LabelTable)):
            raise TypeError(f"{self!r} cannot grow.")
        return self.labels

    def locate(self, codes: Uint64s) -> Uint64s:
        """What the kernel takes for these codes: their positions. One that is no label gets −1, as uint64."""
        return self.labels.find(codes).view(np.uint64)

    def copy(self) -> ExactAxis:
        """An axis that another state can own."""
        return ExactAxis(self.table.copy(), self.name, grows=True) if self.grows else self

    def spelled_labels(self) -> list[spelling.Json]:
        return list(map(spelling.to_json, self.labels.keys))

    def spec(self) -> Spec:
        """An axis that grows starts empty, so its spec leaves the labels out."""
        labels: int | list[spelling.Json] | None = None
        if isinstance(self.labels, LabelRange):
            labels = self.length
        elif not self.grows:
            labels = self.spelled_labels()
        return {"kind": "exact", "name": self.name, "labels": labels}

    def full_spec(self) -> Spec:
        return self.spec()

    def __eq__(self, other: object) -> bool:
        """Whether both have the same labels, in any order."""
        if not isinstance(other, ExactAxis):
            return False
        if (self.name, self.grows, self.length) != (other.name, other.grows, other.length):
            return False
        if self.labels.positions == other.labels.positions:
            return True
        return bool((self.labels.find(other.labels.codes()) >= 0).all())

    def __hash__(self) -> int:
        return hash((self.name, self.grows))

    def __repr__(self) -> str:
        shown = []
        if isinstance(self.labels, LabelRange):
            shown.append(str(self.length))
        elif not self.grows:
            labels = list(map(repr, self.labels.keys[:_LABELS_SHOWN]))
            if self.length > _LABELS_SHOWN:
                labels.append(f"...{self.length - _LABELS_SHOWN:,} more")
            shown.append(f"[{', '.join(labels)}]")
        if self.name is not None:
            shown.append(f"name={self.name!r}")
        return f"Exact({', '.join(shown)})"


Axis: TypeAlias = HashedAxis | ExactAxis


def title(axis: Axis, way: int) -> str:
    """How messages name an axis. Its *way* is its number in a sketch."""
    return f"axis {way}" if axis.name is None else f"axis {way} ({axis.name!r})"


def location_of(axis: Axis, way: int) -> Location:
    return Location(axis=title(axis, way))
