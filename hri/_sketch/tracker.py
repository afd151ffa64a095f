"""A sketch's tracker: the names and counts of its heaviest elements, kept beside its cells.

Weights may have either sign, and a table of heavy keys takes none below zero. So there is one table for the gains and
one for the losses, and an element's value is what it has in the first, less what it has in the second.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hri import _kernel
from hri._input.columns import Column, ListColumn
from hri._input.rows import Rows, encode
from hri._kernel.common import ELEMENT_START
from hri._sketch import heavy
from hri._storage.format import Record, Tensor
from hri._util.messages import Numbering
from hri._util.typing import Array, Bools, Float64s, Indices, PlainKey, Spec, Uint64s
from hri.axes import Axis, Hashed

Element: TypeAlias = tuple[PlainKey, ...]  # It has a key for each axis.

_PLACES_A_KEY, _CELLS_A_KEY = 4, 16  # These are for each key that is to be tracked. The cells are those of one side.
_FEWEST_PLACES, _MOST_CELLS = 64, 2**20
_LONGEST_NAME = 2**24 - 1
ROUNDING = 1e-9  # A sum of ten million fractions is off by less than this share.
_MOST_SLACK = 1e-6  # Where large amounts have cancelled, their rounding may be more than this share of what is left.
_SIDES = ("gains", "losses")
# The tracker's cells must not collide where the sketch's own do, and must be alike in all sketches.
_PARAMS = Hashed(2**32, 2, seed=int.from_bytes(b"tracker", "big"))._params


class Known(NamedTuple):
    """What a tracker knows of some elements. `counted` is the part of each value that it saw go in by name."""

    value: Float64s
    low: Float64s
    high: Float64s
    counted: Float64s
    is_exact: Bools  # This says that `counted` is all of the value, to rounding.


def element_codes(codes: Sequence[Uint64s]) -> Uint64s:
    """One code for each element, from those of its keys."""
    if len(codes) == 1:
        return codes[0]
    return reduce(_kernel.chain, codes, np.full(len(codes[0]), ELEMENT_START, np.uint64))


class Tracker:
    """Enough is held to list the best `limit` elements. With a limit of 0 it tracks nothing.

    It `is_partial` if some of the sketch's rows went by uncounted: in a file of an older format, or in a sketch that
    did not track. It then only proposes elements, its `cutoff` is an estimate, and its bounds are infinite.
    """

    def __init__(self, limit: int, ndim: int) -> None:
        self.limit, self.ndim = limit, ndim
        self.sides: list[_kernel.HeavyKeys | None] = [None, None]  # Each is made when it is first needed.
        self.is_partial = False
        self._rows_lost = 0  # These have had a negative weight since gains and losses were last set against each other.

    def _side(self, number: int) -> _kernel.HeavyKeys:
        if (side := self.sides[number]) is None:
            places = max(_FEWEST_PLACES, _PLACES_A_KEY * min(self.limit, 2**27))
            length = min(_MOST_CELLS, 1 << (_CELLS_A_KEY * places // _PLACES_A_KEY - 1).bit_length())
            side = _kernel.HeavyKeys(_kernel.SmallCells(16 * length, 0, True), _PARAMS, places, 0, _LONGEST_NAME)
            self.sides[number] = side
        return side

    def _in_use(self) -> Iterator[tuple[int, _kernel.HeavyKeys]]:
        return ((number, side) for number, side in enumerate(self.sides) if side is not None)

    def _like(self, ndim: int | None = None) -> Tracker:
        other = Tracker(self.limit, ndim or self.ndim)
        other.is_partial = self.is_partial
        return other

    def copy(self) -> Tracker:
        other = self._like()
        other.sides = [None if side is None else side.copy() for side in self.sides]
        other._rows_lost = self._rows_lost
        return other

    # Writing

    def add(self, rows: Rows, part: slice, codes: Sequence[Uint64s] | None = None) -> None:
        """Count a part of some rows. `codes` are that part's, if they are at hand."""
        elements = element_codes([each[part] for each in rows.codes] if codes is None else codes)
        self.add_sums(rows, part.start, elements, rows.weights_at(part))

    def add_sums(self, rows: Rows, numbering: Numbering, elements: Uint64s, weights: Array) -> None:
        """Count some elements, whose keys stand in the rows that `numbering` gives."""

        def keys_at(chosen: Indices | None, places: Indices) -> list[Column]:
            places = places if chosen is None else chosen[places]
            places = numbering + places if isinstance(numbering, int) else numbering[places]
            return [column.take(places) for column in rows.columns]

        weights = weights.astype(np.float64, copy=False)
        least, most = weights.min(initial=0), weights.max(initial=0)
        if max(-least, most) > heavy.MOST_REAL:
            weights = weights.clip(-heavy.MOST_REAL, heavy.MOST_REAL)
        if least < 0 < most:
            for number, chosen in enumerate(map(np.flatnonzero, (weights > 0, weights < 0))):
                heavy.add(self._side(number), elements[chosen], np.abs(weights[chosen]), partial(keys_at, chosen))
        elif least or most:
            heavy.add(self._side(int(least < 0)), elements, np.abs(weights), partial(keys_at, None))
        if least < 0 and self.cutoff():
            self._rows_lost += len(elements)
            if self._rows_lost >= self._side(1).places:
                self.sides, self._rows_lost = self.plus(self._like(), 1).sides, 0

    def watch(self, single: _kernel.SingleCalls) -> None:
        """Have the kernel count its single adds here."""
        if self.limit:
            single.track(self._side(0), self.sides[1], heavy.name_of_other)

    def propose(self, elements: list[Element], codes: Uint64s, estimates: Float64s, cutoff: float) -> None:
        """Start from elements that were never counted, and a size that no other one is believed to exceed."""
        self.is_partial = True
        names = _kernel.names_of(self._as_keys(elements), heavy.name_of_other)
        for number, is_here in enumerate((estimates >= 0, estimates < 0)):
            side, sizes = self._side(number), heavy.times(np.abs(estimates[is_here]), 1)
            side.cutoff = side.base = min(cutoff, heavy.MOST_REAL)
            counts = heavy.Counts(np.zeros(len(sizes)), sizes, sizes)
            heavy.fill(side, codes[is_here], counts, list(compress(names, is_here)))

    def _as_keys(self, elements: list[Element]) -> list[Any]:
        return elements if self.ndim > 1 else [key for (key,) in elements]

    # New trackers from old ones

    def plus(self, other: Tracker, sign: int) -> Tracker:
        """What an element has gained and also lost is struck out, or cancelled ones would keep their places."""
        total = Tracker(max(self.limit, other.limit), self.ndim)
        total.is_partial = self.is_partial or other.is_partial
        pairs = zip(self.sides, other.sides[::sign], strict=True)
        parts = [[side for side in pair if side is not None] for pair in pairs]

        def cancelled(codes: Uint64s) -> Float64s:
            gain, loss = (np.sum([heavy.counts_of(side, codes).since for side in sides], axis=0) for sides in parts)
            return np.where(gain + loss < 2**53, np.minimum(gain, loss), 0)

        # Rounded amounts stay, since their size is what bounds the rounding.
        less = cancelled if all(parts) and not (self.is_rounded or other.is_rounded) else None
        for number, sides in enumerate(parts):
            if sides:
                heavy.merge(total._side(number), sides, less=less)
        return total

    def times(self, factor: float) -> Tracker:
        product = self._like()
        for number, side in self._in_use() if factor else ():
            heavy.merge(product._side(number if factor > 0 else 1 - number), [side], abs(factor))
        return product

    def sliced(self, fixed: Mapping[int, int], held: Sequence[HeldElements]) -> Tracker:
        """The elements that have the given code on each fixed axis, without those axes.

        The cells are for the codes of entire elements, and cannot follow. The cut-off bounds all that they held.
        """
        rest = self._like(self.ndim - len(fixed))
        kept = [axis_index for axis_index in range(self.ndim) if axis_index not in fixed]
        for (number, side), (elements, columns) in zip(self._in_use(), held, strict=True):
            rows = np.flatnonzero(np.all([columns[index] == np.uint64(code) for index, code in fixed.items()], axis=0))
            if not len(rows) and not side.cutoff:
                continue
            inside = [tuple(elements[row][axis_index] for axis_index in kept) for row in rows.tolist()]
            smaller = rest._side(number)
            smaller.cutoff, smaller.base, smaller.is_rounded = side.cutoff, side.cutoff, side.is_rounded
            codes = element_codes([columns[axis_index][rows] for axis_index in kept])
            names = _kernel.names_of(rest._as_keys(inside), heavy.name_of_other)
            heavy.fill(smaller, codes, heavy.counts_of(side, side.codes()[rows]), names)
        return rest

    # Reading

    def cutoff(self, by: str = "size") -> float:
        """The most that an element that is not held can have, by `"size"` or by `"value"`."""
        return max((side.cutoff for number, side in self._in_use() if by == "size" or not number), default=0.0)

    def codes(self) -> Uint64s:
        """Those of the elements that are held."""
        every = np.concatenate([np.zeros(0, np.uint64), *(side.codes() for _, side in self._in_use())])
        return every[_kernel.factorize([every])[0]] if len(every) and None not in self.sides else every

    def elements(self, codes: Uint64s) -> list[Element]:
        """The keys of elements that are held."""
        keys: dict[int, Any] = {}
        for _, side in reversed(list(self._in_use())):
            own = codes[np.isin(codes, side.codes())] if None not in self.sides else codes
            keys.update(zip(own.tolist(), heavy.keys_of(side, own), strict=True))
        return [tuple(keys[code]) if self.ndim > 1 else (keys[code],) for code in codes.tolist()]

    def held(self, axes: Sequence[Axis]) -> list[HeldElements]:
        """The elements of each side that is in use."""
        lists = [self.elements(side.codes()) for _, side in self._in_use()]
        return [HeldElements(elements, [each[:] for each in rows_of(axes, elements).codes]) for elements in lists]

    def read(self, codes: Uint64s) -> Known:
        nothing = heavy.Counts(*np.zeros((3, len(codes))))
        gain, loss = (nothing if side is None else heavy.counts_of(side, codes) for side in self.sides)
        counted, gross = gain.since - loss.since, gain.since + gain.before + loss.since + loss.before
        is_unknown = (gross >= heavy.MOST_REAL) | self.is_partial
        is_rounded = (gross >= 2**53) | self.is_rounded
        slack = np.where(is_unknown, np.inf, is_rounded * ROUNDING * gross)
        guess = gain.guess - loss.guess
        return Known(
            value=counted + np.clip(np.where(is_rounded, guess, np.rint(guess)), -loss.before, gain.before),
            low=counted - loss.before - slack,
            high=counted + gain.before + slack,
            counted=np.where(gross < heavy.MOST_REAL, counted, 0),
            is_exact=(gain.before + loss.before == 0) & (slack <= _MOST_SLACK * np.abs(counted)),
        )

    @property
    def has_losses(self) -> bool:
        return self.sides[1] is not None

    @property
    def is_rounded(self) -> bool:
        return any(side.is_rounded for _, side in self._in_use())

    # The record in a file

    def to_record(self) -> Record[Tensor]:
        records = {_SIDES[number]: heavy.to_record(side) for number, side in self._in_use() if len(side) or side.cutoff}
        fields = {name: record.fields for name, record in records.items()}
        tensors = {f"{side}.{name}": each for side, record in records.items() for name, each in record.tensors.items()}
        return Record({"partial": self.is_partial} | fields, tensors)

    def restore(self, fields: Spec, tensors: Mapping[str, Array], named: bool = True) -> None:
        self.is_partial = bool(fields["partial"])
        for number, side in enumerate(_SIDES):
            if side in fields:
                own = {name.removeprefix(f"{side}."): each for name, each in tensors.items() if name.startswith(side)}
                heavy.restore(self._side(number), Record(fields[side], own), named)


class HeldElements(NamedTuple):
    elements: list[Element]
    codes: list[Uint64s]  # It has a column for each axis.


def rows_of(axes: Sequence[Axis], elements: Sequence[Element]) -> Rows:
    return encode(axes, [ListColumn([element[axis_index] for element in elements]) for axis_index in range(len(axes))])
