"""The two kinds of axis: descriptions of how keys become positions."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hri import _kernel, checks, family
from hri._kernel.scalar import MASK, Array
from hri.arrays import steps
from hri.keys import HASHERS, BadKey, Batch, Codes, as_batch, is_batch, spelling
from hri.keys.intake import any_keys, in_fixed_order
from hri.keys.single import Numbering


class _Axis:
    """What the two kinds share. An axis is pickled and rebuilt as its spec."""

    _name: str | None
    _family: Array
    _hasher = "xxh3"

    def _set_name(self, name: str | None) -> None:
        if not isinstance(name, str | None):
            raise TypeError(f"an axis's name must be a string, got {name!r}.")
        self._name = name

    @property
    def name(self) -> str | None:
        """The name by which methods and tables may refer to this axis."""
        return self._name

    @property
    def nonzeros(self) -> int:
        """How many trits of an index vector are not zero: 1 on an exact axis."""
        return int(self._family[2])

    def _encode(self, batch: Batch, place: str, numbering: Numbering = 0) -> Codes:
        try:
            return batch.codes(HASHERS[self._hasher])
        except BadKey as error:
            raise error.at(place, numbering) from None


class Hashed(_Axis):
    """An axis that takes any number of keys, and gives each a few ±1 positions by hashing.

    Args:
        length: The number of cells, a power of two up to 2³².
        nonzeros: χ, the even number of trits for each key, up to 1024.
        name: What methods and tables may call this axis.
        seed: An integer in [0, 2⁶⁴). `None` takes the sketch's, and counts as 0 outside one.
        scheme: `"distinct"` gives each trit its own cell. `"plain"` is Velldal's multiply-shift.
        hasher: `"xxh3"` or `"murmur3"`, for the UTF-8 of string keys.
        multipliers: The χ distinct odd 64-bit integers, in place of those that the seed gives.

    Examples:
        >>> Hashed(1024, 2, seed=1).positions("cat").tolist()
        [368, 600]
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
    ) -> None:
        self._set_name(name)
        self._length = checks.power_of_two("length", length)
        nonzeros = family.check_nonzeros(nonzeros)
        self._seed = None if seed is None else family.check_seed(seed)
        self._scheme = checks.one_of("scheme", scheme, family.SCHEMES)
        self._hasher = checks.one_of("hasher", hasher, HASHERS)
        if scheme == "distinct" and nonzeros > self._length:
            raise ValueError(
                f"length {length} has no room for {nonzeros} distinct nonzeros. "
                f"Use a length of at least {1 << (nonzeros - 1).bit_length()}, or fewer nonzeros."
            )
        self._given = None if multipliers is None else _check_multipliers(multipliers, nonzeros)
        odd = self._given or family.multipliers(self._seed or 0, nonzeros)
        self._family = family.pack(scheme, self._length, self._seed or 0, odd)

    @property
    def length(self) -> int:
        """The number of cells along this axis."""
        return self._length

    @property
    def seed(self) -> int | None:
        """The seed, which a sketch fills in for its own axes."""
        return self._seed

    @property
    def scheme(self) -> str:
        """`"distinct"` or `"plain"`."""
        return self._scheme

    @property
    def hasher(self) -> str:
        """`"xxh3"` or `"murmur3"`."""
        return self._hasher

    @property
    def multipliers(self) -> tuple[int, ...]:
        """The odd multiplier of each trit's hash."""
        return tuple(self._family[4:].tolist())

    def positions(self, keys: Any) -> Array:
        """The position of each trit: shape `(χ,)` for a key and `(n, χ)` for a batch.

        The first half of the trits are +1, and the rest −1.
        """
        codes = self._encode(any_keys(keys), "positions")
        checks.fits_in_memory("these positions", len(codes) * self.nonzeros * 12, "Pass fewer keys at a time.")
        positions = _kernel.positions(self._family, codes[:]).astype(np.int64)
        return positions if is_batch(keys) else positions[0]

    def _options(self) -> dict[str, Any]:
        names = ("length", "nonzeros", "name", "seed", "scheme", "hasher")
        return {name: getattr(self, name) for name in names} | {"multipliers": self._given}

    def _with(self, **changes: Any) -> Hashed:
        return Hashed(**self._options() | changes)

    def _spec(self) -> dict[str, Any]:
        # As text, since many JSON readers keep only 53 bits of a number.
        seed = None if self._seed is None else str(self._seed)
        multipliers = self._given and list(map(str, self._given))
        return {"kind": "hashed"} | self._options() | {"seed": seed, "multipliers": multipliers}

    def _identity(self) -> tuple[Any, ...]:
        return self._name, self._hasher, self._family.tobytes()

    def __eq__(self, other: object) -> bool:
        return self._identity() == other._identity() if isinstance(other, Hashed) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        return from_spec, (self._spec(),)

    def __repr__(self) -> str:
        usual = {"length": self._length, "nonzeros": 8, "scheme": "distinct", "hasher": "xxh3"}
        shown = [f"{name}={value!r}" for name, value in self._options().items() if value != usual.get(name)]
        return f"Hashed({', '.join([str(self._length), *shown])})"


def _check_multipliers(multipliers: Iterable[int], nonzeros: int) -> tuple[int, ...]:
    odd = tuple(checks.whole("each of multipliers", number, 1, MASK) for number in multipliers)
    if len(odd) != nonzeros:
        raise ValueError(f"nonzeros={nonzeros} needs as many multipliers, got {len(odd)}. Change one of them.")
    if len(set(odd)) < len(odd) or not all(number % 2 for number in odd):
        raise ValueError(f"multipliers must be odd and distinct, got {checks.brief(list(odd))}.")
    return odd


class Exact(_Axis):
    """An axis that is not compressed: one cell for each key.

    Args:
        labels: A number n for the keys 0 … n−1, or the keys themselves; any other key is then a
            `KeyError`. With `None` the axis grows, in order of first appearance, and a key that it
            has not seen reads as zero.
        name: What methods and tables may call this axis.
    """

    _family = family.IDENTITY

    def __init__(self, labels: Any = None, *, name: str | None = None) -> None:
        self._set_name(name)
        self._growing = labels is None
        self._labels: Any = []
        self._places: Any = {}  # Positions by code. A range serves for both.
        if isinstance(labels, numbers.Integral):
            self._labels = self._places = range(checks.whole("the number of labels", labels, 1, 2**32))
        elif labels is not None:
            self._learn(labels)
            if not self._labels:
                raise ValueError("labels is empty. Give at least one, or use Exact() for an axis that grows.")

    def _learn(self, labels: Any) -> None:
        if type(labels) is not tuple and not is_batch(labels):
            raise TypeError(f"labels must be a number or a list of keys, got {labels!r}. Is name= missing?")
        batch = as_batch(in_fixed_order(labels))
        codes, labels = self._encode(batch, "labels")[:], batch.keys(np.arange(len(batch)))
        firsts, ids = _kernel.factorize([codes])
        for row in np.flatnonzero(firsts[ids] != np.arange(len(ids))):
            raise ValueError(f"the labels {labels[firsts[ids[row]]]!r} and {labels[row]!r} are one key. Give it once.")
        self._extend(codes.tolist(), labels)

    @property
    def labels(self) -> list[Any]:
        """The keys, in the order of their cells, each as it was first written."""
        return list(self._labels)

    @property
    def length(self) -> int:
        """The number of labels."""
        return len(self._labels)

    def _extend(self, codes: Sequence[int], labels: Sequence[Any]) -> None:
        self._places.update(zip(codes, range(self.length, self.length + len(codes)), strict=True))
        self._labels += labels

    def _truncate(self, length: int) -> None:
        while self.length > length:
            self._places.popitem()
            self._labels.pop()

    def _copy(self) -> Exact:
        if not self._growing:
            return self
        copy = Exact(name=self._name)
        copy._extend(list(self._places), self._labels)
        return copy

    def _codes(self) -> Array:
        return np.fromiter(self._places, np.uint64, self.length)

    def _locate(self, codes: Array) -> Array:
        """The position of each code, or −1."""
        if isinstance(self._places, range):
            return np.where(codes < self.length, codes.view(np.int64), -1)
        positions = np.empty(len(codes), np.int64)
        for rows in steps(len(codes)):
            firsts, ids = _kernel.factorize([codes[rows]])
            positions[rows] = np.array([self._places.get(c, -1) for c in codes[rows][firsts].tolist()])[ids]
        return positions

    def _spec(self) -> dict[str, Any]:
        labels: Any = None
        if not self._growing:
            labels = self.length if isinstance(self._labels, range) else list(map(spelling.to_json, self._labels))
        return {"kind": "exact", "name": self._name, "labels": labels}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Exact):
            return NotImplemented
        if (self._name, self._growing, self.length) != (other._name, other._growing, other.length):
            return False
        return self._places == other._places or bool((self._locate(other._codes()) >= 0).all())

    def __hash__(self) -> int:
        return hash((self._name, self._growing))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_spec, (self._spec(), list(map(spelling.to_json, self._labels)) if self._growing else [])

    def __repr__(self) -> str:
        shown = [] if self._name is None else [f"name={self._name!r}"]
        if isinstance(self._labels, range):
            shown.insert(0, str(self.length))
        elif not self._growing:
            more = f", ...{self.length - 12:,} more" if self.length > 12 else ""
            shown.insert(0, f"[{', '.join(map(repr, self._labels[:12]))}{more}]")
        return f"Exact({', '.join(shown)})"


Axis = Hashed | Exact


def from_spec(spec: Mapping[str, Any], grown: Sequence[Any] = ()) -> Axis:
    """Rebuild an axis; `grown` spells the labels that a growing one had. Pickles name this function."""
    options = dict(spec)
    if checks.one_of("an axis's kind", options.pop("kind"), ("hashed", "exact")) == "hashed":
        seed, multipliers = options.pop("seed"), options.pop("multipliers")
        return Hashed(**options, seed=seed and int(seed), multipliers=multipliers and map(int, multipliers))
    labels = options.pop("labels")
    axis = Exact(list(map(spelling.from_json, labels)) if isinstance(labels, list) else labels, **options)
    if grown:
        axis._learn(list(map(spelling.from_json, grown)))
    return axis


def title(axis: Axis, number: int) -> str:
    """How messages name an axis."""
    return f"axis {number}" if axis.name is None else f"axis {number} ({axis.name!r})"
