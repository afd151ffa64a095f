"""The two kinds of axis. Each knows how its keys find their cells.

To *locate* codes is to turn them into what the kernel takes for an axis. On a hashed axis those are the codes
themselves, and on an exact one their positions, with −1 as uint64 for a key that is no label.
"""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hri import _kernel
from hri._compat.key_rule import KEY_RULE, OLD_KEY_RULE
from hri._compat.pickles import from_spec as from_spec
from hri._input.batches import as_column, codes_of, flattened, in_fixed_order, is_batch
from hri._input.columns import Column
from hri._input.keys import CODERS, XXH3, Coder, Json, key_from_json, key_to_json
from hri._kernel.common import DISTINCT, EXACT, PLAIN, signs
from hri._kernel.hashes import GOLDEN, MASK, code_of_bytes, mix, utf8
from hri._util import checks
from hri._util.arrays import chunked
from hri._util.memory import check_fits
from hri._util.messages import Call, Fault, Numbering, Phrase, brief, differ, row_number
from hri._util.typing import Batch, Bools, Int64s, Key, PlainKey, Spec, Uint32s, Uint64s

__all__ = ["Exact", "Hashed"]

MOST_NONZEROS = 1024
EXACT_PARAMS = np.array([EXACT, 0, 1, 0], np.uint64)
_SCHEMES = {"distinct": DISTINCT, "plain": PLAIN}
_PROBE_SEED = int.from_bytes(b"probe", "big")
_LABELS_SHOWN = 12
_BYTES_A_LABEL = 160  # This is about what a short key takes, with its code and its position.


class Axis(ABC):
    """What a state asks of an axis. The defaults are for one that keeps no labels."""

    _coder: Coder
    _params: Uint64s  # These describe its hashes to the kernel.
    _key_rule = KEY_RULE

    def __init__(self, name: str | None) -> None:
        if not isinstance(name, str | None):
            raise TypeError(f"an axis's name must be a string, got {name!r}.")
        self._name = name

    @property
    def name(self) -> str | None:
        """The name by which methods and tables may refer to this axis."""
        return self._name

    @property
    @abstractmethod
    def length(self) -> int: ...

    @property
    @abstractmethod
    def nonzeros(self) -> int: ...

    @property
    def signs(self) -> Int64s:
        """The sign of each trit, in the order of `positions`: the first half are +1, and the rest −1."""
        return signs(self.nonzeros)

    def positions(self, keys: Key | Batch | ArrayLike) -> Int64s:
        """The cell of each of a key's trits: the shape of `keys`, and then one more axis of `nonzeros`.

        Args:
            keys: One key, a batch, or an array, a tensor or nested lists of any shape.

        Examples:
            >>> import hri
            >>> axis = hri.Hashed(1024, 2, seed=1)
            >>> axis.positions("cat").tolist(), axis.signs.tolist(), axis.positions([[1, 2, 3], [4, 5, 6]]).shape
            ([368, 600], [1, -1], (2, 3, 2))
        """
        column, shape = flattened(keys)
        codes = codes_of(column, self._coder, "positions")
        bytes_a_trit = 4 + 8  # The kernel's uint32 and the result's int64 are held together.
        check_fits("these positions", len(codes) * self.nonzeros * bytes_a_trit, "Pass fewer keys at a time.")
        located = self._locate(codes[:])
        if not (is_known := self._has_cell(located)).all():
            (key,) = column.keys(np.flatnonzero(~is_known)[:1])
            raise KeyError(f"{brief(key)} is not a label of this axis. Ask a sketch's own axes about the keys it has.")
        return self._positions(located).astype(np.int64).reshape(*shape, self.nonzeros)

    def _title(self, axis_index: int) -> str:
        """How messages name this axis of a sketch."""
        return f"axis {axis_index}" if self._name is None else f"axis {axis_index} ({self._name!r})"

    def _own(self, seed: int | None = None) -> Axis:
        """This axis, for one state to own. `seed` is for an axis that needs one and has none."""
        return self

    def _locate(self, codes: Uint64s) -> Uint64s:
        return codes

    def _check_located(  # noqa: B027
        self, located: Uint64s, keys: Column, axis_index: int, numbering: Numbering, first: int = 0
    ) -> None:
        """Refuse any key that this axis can never take. `located` is for the `keys` from the row `first` on."""

    def _has_cell(self, located: Uint64s) -> Bools:
        return np.ones(len(located), bool)

    def _positions(self, located: Uint64s) -> Uint32s:
        """A row for each located key, with the position of each of its trits."""
        return _kernel.positions(self._params, located)

    def _probes(self, axis_index: int, count: int) -> Uint64s:
        """Located keys on which to measure error. They are as unlikely as any 64 random bits to be a user's."""
        return mix(np.arange(count, dtype=np.uint64) + np.uint64(mix(_PROBE_SEED + axis_index)))

    def _is_unlike_probes(self, keys: Column) -> bool:
        """Whether these keys' positions may follow a pattern, which probes would not show."""
        return False

    def _with_key_rule(self, key_rule: int) -> Axis:
        return self

    @abstractmethod
    def _difference(self, other: Any, called: int | str | None = None) -> Fault | None:
        """Why cells mean something else on another axis of this kind. `called` is how `fold` would name this one."""

    @abstractmethod
    def _spec(self) -> Spec: ...

    def _full_spec(self) -> Spec:
        """`_spec`, with what only an axis from an older format needs."""
        return self._spec()


class Hashed(Axis):
    """An axis that takes any number of keys, and gives each a few ±1 positions by hashing.

    Args:
        length: The number of cells, a power of two up to 2³².
        nonzeros: How many cells each key adds to, half of them with a minus sign: an even number up to 1024.
        name: What methods and tables may call this axis.
        seed: An integer in [0, 2⁶⁴). `None` takes the sketch's, and counts as 0 outside one.
        scheme: `"distinct"` never picks one cell twice for a key. `"plain"` is Velldal's multiply-shift.
        hasher: `"xxh3"` or `"murmur3"`, for the UTF-8 of string keys.
        multipliers: The χ distinct odd 64-bit integers, in place of those that the seed gives.

    Examples:
        >>> import hri
        >>> hri.Hashed(1024, 2, seed=1).positions("cat").tolist()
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
        super().__init__(name)
        self._length = checks.power_of_two("length", length)
        self._nonzeros = check_nonzeros(nonzeros)
        self._seed = None if seed is None else check_seed(seed)
        self._scheme = checks.one_of("scheme", scheme, _SCHEMES)
        self._coder = CODERS[checks.one_of("hasher", hasher, CODERS)]
        if scheme == "distinct" and self._nonzeros > self._length:
            raise ValueError(
                f"length {length} has no room for {nonzeros} distinct nonzeros. "
                f"Use a length of at least {1 << (self._nonzeros - 1).bit_length()}, or fewer nonzeros."
            )
        self._given_multipliers = None if multipliers is None else _check_multipliers(multipliers, self._nonzeros)
        salt, *words = _splitmix64(self._seed or 0, 1 + self._nonzeros)
        self._multipliers = self._given_multipliers or tuple(word | 1 for word in words)  # Multiply-shift needs odd.
        bits = self._length.bit_length() - 1
        self._params = np.array([_SCHEMES[scheme], bits, self._nonzeros, salt, *self._multipliers], np.uint64)

    @property
    def length(self) -> int:
        """The number of cells along this axis."""
        return self._length

    @property
    def nonzeros(self) -> int:
        """How many trits of an index vector are not zero."""
        return self._nonzeros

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
        return self._coder.name

    @property
    def multipliers(self) -> tuple[int, ...]:
        """The odd multiplier of each trit's hash."""
        return self._multipliers

    def _arguments(self) -> Spec:
        """The constructor's arguments, as they were given."""
        return {
            "length": self._length,
            "nonzeros": self._nonzeros,
            "name": self._name,
            "seed": self._seed,
            "scheme": self._scheme,
            "hasher": self.hasher,
            "multipliers": self._given_multipliers,
        }

    def _replaced(self, key_rule: int | None = None, **changes: Any) -> Hashed:
        axis = Hashed(**self._arguments() | changes)
        axis._take_key_rule(self._key_rule if key_rule is None else key_rule)
        return axis

    def _take_key_rule(self, key_rule: int) -> None:
        """The rule is left out of `_spec` and of equality, since both agree on all but nested keys."""
        if checks.one_of("key_rule", key_rule, (OLD_KEY_RULE, KEY_RULE)) != KEY_RULE:
            self._key_rule, self._coder = key_rule, replace(self._coder, mixes_nested=False)

    def _with_key_rule(self, key_rule: int) -> Hashed:
        return self if key_rule == self._key_rule else self._replaced(key_rule)

    def _own(self, seed: int | None = None) -> Hashed:
        return self._replaced(seed=seed) if self._seed is None else self

    def _folded(self, length: int, title: str) -> Hashed:
        if checks.power_of_two("length", length) > self._length:
            raise ValueError(f"cannot fold {title} from length {self._length} up to {length}: folding only shortens.")
        return self._replaced(length=length)

    def _is_unlike_probes(self, keys: Column) -> bool:
        if self._scheme != "plain":  # Only that scheme keeps the pattern of a number's own bits.
            return False
        sample = np.arange(0, len(keys), max(1, len(keys) // 64))
        return 10 * sum(map(_ends_in_a_number, keys.keys(sample))) > len(sample)

    def _difference(self, other: Hashed, called: int | str | None = None) -> Fault | None:
        for name in ("seed", "nonzeros", "scheme", "hasher", "multipliers"):
            if getattr(self, name) != getattr(other, name):
                return differ(name, getattr(self, name), getattr(other, name))
        if self._length == other._length:
            return None
        arguments: dict[str, object] = {"length": min(self._length, other._length)}
        if called is not None:
            arguments["axis"] = called
        longer = "left" if self._length > other._length else "right"
        fix = Phrase("{} makes the {} one fit.", Call("fold", arguments), longer)
        return differ("length", self._length, other._length, fix)

    def _spec(self) -> Spec:
        # These numbers are written as text, since many JSON readers keep only 53 bits of a number.
        seed = None if self._seed is None else str(self._seed)
        multipliers = self._given_multipliers and list(map(str, self._given_multipliers))
        return {"kind": "hashed"} | self._arguments() | {"seed": seed, "multipliers": multipliers}

    def _full_spec(self) -> Spec:
        return self._spec() | {"key_rule": self._key_rule}

    def __getstate__(self) -> Spec:
        return self._full_spec()

    def __setstate__(self, spec: Spec) -> None:
        arguments = {name: value for name, value in spec.items() if name not in ("kind", "key_rule")}
        if arguments["seed"] is not None:
            arguments["seed"] = int(arguments["seed"])
        if arguments["multipliers"] is not None:
            arguments["multipliers"] = list(map(int, arguments["multipliers"]))
        Hashed.__init__(self, **arguments)
        self._take_key_rule(spec.get("key_rule", KEY_RULE))

    def _identity(self) -> tuple[str | None, str, bytes]:
        return self._name, self.hasher, self._params.tobytes()

    def __eq__(self, other: object) -> bool:
        return self._identity() == other._identity() if isinstance(other, Hashed) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        defaults = {"nonzeros": 8, "scheme": "distinct", "hasher": "xxh3"}
        arguments = self._arguments()
        shown = [str(arguments.pop("length"))]
        shown += [f"{name}={value!r}" for name, value in arguments.items() if value != defaults.get(name)]
        return f"Hashed({', '.join(shown)})"


def _splitmix64(seed: int, count: int) -> list[int]:
    """The first outputs of a SplitMix64 generator that starts at `mix(seed)`."""
    start = mix(seed)
    return [mix((start + number * GOLDEN) & MASK) for number in range(1, count + 1)]


def check_seed(seed: object) -> int:
    try:
        return checks.integer("seed", seed, 0, MASK)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be an integer in [0, 2**64), got {seed!r}.") from None


def check_nonzeros(value: object) -> int:
    nonzeros = checks.integer("nonzeros", value, 2, MOST_NONZEROS)
    if nonzeros % 2:
        raise ValueError(f"nonzeros must be even, got {nonzeros}. Use {nonzeros - 1} or {nonzeros + 1}.")
    return nonzeros


def _check_multipliers(values: Iterable[int], nonzeros: int) -> tuple[int, ...]:
    given = tuple(checks.integer("each of multipliers", number, 1, MASK) for number in values)
    if len(given) != nonzeros:
        raise ValueError(f"nonzeros={nonzeros} needs as many multipliers, got {len(given)}. Change one of them.")
    if len(set(given)) < len(given) or not all(number % 2 for number in given):
        raise ValueError(f"multipliers must be odd and distinct, got {brief(list(given))}.")
    return given


def _ends_in_a_number(key: object) -> bool:
    if isinstance(key, tuple):
        return not isinstance(key[-1], tuple) and _ends_in_a_number(key[-1])
    if isinstance(key, str | bytes):
        return code_of_bytes(utf8(key) if isinstance(key, str) else key, lambda text: -1) >= 0
    return isinstance(key, int | float)


class Exact(Axis):
    """An axis that is not compressed: one cell for each key.

    A sketch grows its own copy of the axis, which `Sketch.axes` shows. The one given to it stays as it was.

    Args:
        labels: A number n for the keys 0 … n−1, or the keys themselves; any other key is then a
            `KeyError`. With `None` the axis grows, in order of first appearance, and a key that it
            has not seen reads as zero.
        name: What methods and tables may call this axis.

    Examples:
        >>> import hri
        >>> trips = hri.Sketch(hri.Exact(name="dest"))
        >>> trips.add(["IAH", "MIA", "IAH"])
        >>> trips.axes[0].labels, trips.state.tolist()
        (['IAH', 'MIA'], [2.0, 1.0])
    """

    _coder = XXH3
    _params = EXACT_PARAMS

    def __init__(self, labels: int | Batch | None = None, *, name: str | None = None) -> None:
        super().__init__(name)
        self._grows = labels is None
        self._labels = Labels() if labels is None else _fixed_labels(labels)

    @property
    def length(self) -> int:
        """The number of labels."""
        return len(self._labels.keys)

    @property
    def nonzeros(self) -> int:
        """Always 1, since a key has one cell."""
        return 1

    @property
    def labels(self) -> list[PlainKey]:
        """The keys, in the order of their cells, each as it was first written."""
        return list(self._labels.keys)

    @property
    def _nbytes(self) -> int:
        return _BYTES_A_LABEL * self.length

    def _own(self, seed: int | None = None) -> Exact:
        if not self._grows:
            return self
        axis = Exact(name=self._name)
        axis._labels.keys, axis._labels.positions = self._labels.keys.copy(), self._labels.positions.copy()
        return axis

    def _locate(self, codes: Uint64s) -> Uint64s:
        return self._labels.find(codes).view(np.uint64)

    def _check_located(
        self, located: Uint64s, keys: Column, axis_index: int, numbering: Numbering, first: int = 0
    ) -> None:
        if self._grows or located.view(np.int64).min(initial=0) >= 0:
            return
        row = first + int(located.view(np.int64).argmin())
        (key,) = keys.keys(np.array([row]))
        cause, fix = f"{key!r} is not a label of {self!r}.", "Use Exact() for an axis that takes new keys."
        raise KeyError(Fault(cause, fix, self._title(axis_index), row_number(numbering, row)))

    def _has_cell(self, located: Uint64s) -> Bools:
        return located.view(np.int64) >= 0

    def _probes(self, axis_index: int, count: int) -> Uint64s:
        """There are no keys here but the labels, so these are some of those."""
        return super()._probes(axis_index, count) % np.uint64(self.length)

    def _places_of(self, other: Exact) -> Int64s | None:
        """The position here of each of the other's labels, or −1. It is None if they are all in their own places."""
        if self._labels.positions == other._labels.positions:
            return None
        places = self._labels.find(other._labels.codes())
        return places if (places != np.arange(len(places))).any() else None

    def _stray_label(self, other: Exact) -> int | None:
        """The position of one of our labels that the other lacks."""
        places = other._places_of(self)
        return None if places is None or places.min() >= 0 else int(places.argmin())

    def _difference(self, other: Exact, called: int | str | None = None) -> Fault | None:
        if self._grows != other._grows:
            return differ("labels that are", *("growing" if axis._grows else "fixed" for axis in (self, other)))
        if self._grows or self is other:
            return None
        for side, ours, theirs in (("left", self, other), ("right", other, self)):
            if (stray := ours._stray_label(theirs)) is not None:
                return Fault(
                    f"the labels {self!r} on the left and {other!r} on the right: "
                    f"only the {side} has {brief(ours._labels.keys[stray])}.",
                    "Give both the same labels, or use Exact().",
                )
        return None

    def _spec(self) -> Spec:
        """An axis that grows starts empty, so its spec leaves the labels out."""
        return {"kind": "exact", "name": self._name, "labels": None if self._grows else self._labels.to_json()}

    def __getstate__(self) -> Spec:
        return self._spec() | {"grown": self._labels.to_json() if self._grows else []}

    def __setstate__(self, spec: Spec) -> None:
        arguments = {name: value for name, value in spec.items() if name not in ("kind", "grown")}
        if isinstance(arguments["labels"], list):
            arguments["labels"] = list(map(key_from_json, arguments["labels"]))
        Exact.__init__(self, **arguments)
        if grown := spec.get("grown"):
            if not self._grows:
                raise ValueError("an axis with fixed labels cannot have grown")
            self._labels = Labels.of(list(map(key_from_json, grown)))

    def __eq__(self, other: object) -> bool:
        """Whether both have the same labels, in any order."""
        if not isinstance(other, Exact):
            return NotImplemented
        is_alike = (self._name, self._grows, self.length) == (other._name, other._grows, other.length)
        return is_alike and self._stray_label(other) is None

    def __hash__(self) -> int:
        return hash((self._name, self._grows))

    def __repr__(self) -> str:
        shown = [] if self._grows else [repr(self._labels)]
        if self._name is not None:
            shown.append(f"name={self._name!r}")
        return f"Exact({', '.join(shown)})"


class Labels:
    """The keys of an exact axis, in the order of their cells. The kernel reads `positions` too, by code."""

    def __init__(self) -> None:
        self.keys: list[PlainKey] = []
        self.positions: dict[int, int] = {}

    @staticmethod
    def of(given: Iterable[object] | Column) -> Labels:
        column = as_column(in_fixed_order(given))
        codes = codes_of(column, Exact._coder, "labels")[:]
        keys = column.keys(np.arange(len(column)))
        firsts, ids = _kernel.factorize([codes])
        if len(firsts) < len(codes):
            again = int((firsts[ids] != np.arange(len(ids))).argmax())
            raise ValueError(f"the labels {keys[firsts[ids[again]]]!r} and {keys[again]!r} are one key. Give it once.")
        labels = Labels()
        labels.extend(codes.tolist(), keys)
        return labels

    def __len__(self) -> int:
        return len(self.keys)

    def codes(self) -> Uint64s:
        return np.fromiter(self.positions, np.uint64, len(self))

    def find(self, codes: Uint64s) -> Int64s:
        """The position of each code, or −1."""
        found = np.empty(len(codes), np.int64)
        for rows in chunked(len(codes)):
            firsts, ids = _kernel.factorize([codes[rows]])  # The dict is asked once for each distinct code.
            distinct = codes[rows][firsts].tolist()
            found[rows] = np.array([self.positions.get(code, -1) for code in distinct])[ids]
        return found

    def append(self, code: int, key: PlainKey) -> None:
        self.positions[code] = len(self.keys)
        self.keys.append(key)

    def extend(self, codes: Sequence[int], keys: Sequence[PlainKey]) -> None:
        """Give the next positions to keys that have none."""
        self.positions.update(zip(codes, range(len(self), len(self) + len(codes)), strict=True))
        self.keys += keys

    def truncate(self, length: int) -> None:
        """Forget the newest keys. This also mends what an `extend` that ran out of memory left."""
        while len(self.positions) > length:
            self.positions.popitem()
        while len(self.keys) > length:
            self.keys.pop()

    def to_json(self) -> list[Json] | int:
        return list(map(key_to_json, self.keys))

    def __repr__(self) -> str:
        shown = list(map(repr, self.keys[:_LABELS_SHOWN]))
        if len(self) > _LABELS_SHOWN:
            shown.append(f"...{len(self) - _LABELS_SHOWN:,} more")
        return f"[{', '.join(shown)}]"


class _LabelRange(Labels):
    """The keys 0 … n−1, which never grow. Each is its own code and its own position, so there is nothing to store."""

    def __init__(self, length: int) -> None:
        self.keys = self.positions = range(length)  # type: ignore[assignment]

    def find(self, codes: Uint64s) -> Int64s:
        return np.where(codes < len(self), codes.view(np.int64), -1)

    def to_json(self) -> int:
        return len(self)

    def __repr__(self) -> str:
        return str(len(self))


def _fixed_labels(given: object) -> Labels:
    if isinstance(given, numbers.Integral):
        return _LabelRange(checks.integer("the number of labels", given, 1, 2**32))
    if type(given) is tuple:
        given = list(given)
    if not is_batch(given):
        raise TypeError(f"labels must be a number or a list of keys, got {given!r}. Is name= missing?")
    if not (labels := Labels.of(given)):
        raise ValueError("labels is empty. Give at least one, or use Exact() for an axis that grows.")
    return labels


_KINDS: dict[str, type[Hashed | Exact]] = {"hashed": Hashed, "exact": Exact}


def axis_from_spec(spec: Mapping[str, Any], grown: Sequence[Json] = ()) -> Hashed | Exact:
    """Rebuild an axis. `grown` has the labels that a growing one had."""
    axis = object.__new__(_KINDS[checks.one_of("an axis's kind", spec["kind"], _KINDS)])
    axis.__setstate__({**spec, "grown": grown} if grown else dict(spec))
    return axis


def axis_difference(left: Axis, right: Axis, called: int | str | None) -> Fault | None:
    """Why cells mean something else on the right than on the left."""
    kinds = [next(cls.__name__ for cls in _KINDS.values() if isinstance(axis, cls)) for axis in (left, right)]
    return left._difference(right, called) if kinds[0] == kinds[1] else differ("kind", *kinds)
