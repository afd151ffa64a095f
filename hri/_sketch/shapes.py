"""Which axes and dtypes make a valid sketch, and which shape fits a given memory."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np
from numpy.typing import DTypeLike

from hri._hashing import families
from hri._hashing.axis import Axis, HashedAxis, title
from hri._kernel.dtypes import DType
from hri._util import checks
from hri._util.memory import bytes_in

DTYPES = ("float64", "float32", "int64", "int32", "int16")
MOST_AXES = 8
MOST_CELLS_AN_ELEMENT = 2**20


def check_dtype(dtype: DTypeLike) -> DType:
    with suppress(TypeError):  # What NumPy does not know gets the same message as what we do not take.
        dtype = np.dtype(dtype).name
    return np.dtype(checks.one_of("dtype", dtype, DTYPES))


def own_axes(given: Iterable[Axis], seed: int) -> list[Axis]:
    """A sketch's own axes: seeds filled in, and growing ones copied."""
    axes: list[Axis] = []
    for axis in given:
        if isinstance(axis, HashedAxis) and axis.seed is None:
            hashed_before = sum(isinstance(earlier, HashedAxis) for earlier in axes)
            axis = axis.replaced(seed=families.axis_seed(seed, hashed_before))
        axes.append(axis.copy())
    _check_together(axes)
    return axes


def _check_together(axes: Sequence[Axis]) -> None:
    if not 1 <= len(axes) <= MOST_AXES:
        raise ValueError(f"a sketch has from 1 to {MOST_AXES} axes, got {len(axes)}.")
    touched = math.prod(axis.nonzeros for axis in axes)
    if touched > MOST_CELLS_AN_ELEMENT:
        raise ValueError(
            f"each element would touch {touched:,} cells, the product of the axes' nonzeros, and the limit "
            f"is {MOST_CELLS_AN_ELEMENT:,}. Use fewer nonzeros, as in Hashed(length, nonzeros=2)."
        )
    for (first_way, first), (second_way, second) in combinations(enumerate(axes), 2):
        both = f"{title(first, first_way)} and {title(second, second_way)}"
        if first.name is not None and first.name == second.name:
            raise ValueError(f"{both} have the same name. Rename one.")
        if not (isinstance(first, HashedAxis) and isinstance(second, HashedAxis)):
            continue
        leak = "so every diagonal entry would leak into every other."
        if first.seed == second.seed:
            raise ValueError(f"{both} have the same seed, {first.seed}, {leak} Give each its own, or none.")
        if first.scheme == second.scheme == "plain" and set(first.multipliers) & set(second.multipliers):
            raise ValueError(f"{both} share a multiplier, {leak} Give each its own.")


def without_derived_seeds(axes: Sequence[Axis]) -> tuple[list[Axis], int]:
    """The shortest arguments from which `own_axes` would give these axes."""
    hashed = {way: axis for way, axis in enumerate(axes) if isinstance(axis, HashedAxis)}
    seed = next((axis.seed or 0 for axis in hashed.values()), 0)
    given = list(axes)
    for number, (way, axis) in enumerate(hashed.items()):
        if axis.seed == families.axis_seed(seed, number):
            given[way] = axis.replaced(seed=None)
    return given, seed


def find_axis(axes: Sequence[Axis], axis: int | str) -> int:
    """The number of the axis with this number or name."""
    if not isinstance(axis, str):
        return checks.whole("axis", axis, -len(axes), len(axes) - 1) % len(axes)
    names = [each.name for each in axes]
    if axis not in names:
        known = ", ".join(title(each, way) for way, each in enumerate(axes))
        raise ValueError(f"no axis is named {axis!r}. This sketch has {known}.")
    return names.index(axis)


def shorter_axis(axis: HashedAxis, length: int, place: str) -> HashedAxis:
    if checks.power_of_two("length", length) > axis.length:
        raise ValueError(f"cannot fold {place} from length {axis.length} up to {length}: folding only shortens.")
    return axis.replaced(length=length)


def folded_axes(axes: Sequence[Axis], length: int, axis: int | str | None) -> list[Axis]:
    """With no `axis`, every hashed axis that is longer gets the length."""
    ways = range(len(axes)) if axis is None else [find_axis(axes, axis)]
    hashed = {way: each for way, each in enumerate(axes) if way in ways and isinstance(each, HashedAxis)}
    if not hashed:
        raise ValueError("only a hashed axis can be folded, and an exact one is not.")
    length = checks.power_of_two("length", length)
    long_enough = {way: each for way, each in hashed.items() if each.length >= length}
    result = list(axes)
    for way, each in (long_enough or hashed).items():  # If none is long enough, the first one's error says so.
        result[way] = shorter_axis(each, length, title(each, way))
    return result


def shape_for(memory: int | str, ways: int = 1, dtype: DTypeLike = "float64") -> tuple[int, ...]:
    """The largest shape of powers of two, as square as can be, whose state fits in `memory`.

    Args:
        memory: Bytes, or text such as `"8MB"` (8,000,000) or `"8MiB"` (8,388,608).
        ways: The number of hashed axes.
        dtype: The type of a cell.

    Examples:
        >>> shape_for("8MiB", ways=2), shape_for("8MB", ways=2)
        ((1024, 1024), (1024, 512))
    """
    ways = checks.whole("ways", ways, 1, MOST_AXES)
    itemsize = check_dtype(dtype).itemsize
    bits = (bytes_in(memory) // itemsize).bit_length() - 1
    if bits < ways:
        raise ValueError(f"memory {memory!r} is too small for {ways} axes. Give at least {itemsize << ways} bytes.")
    share, spare = divmod(bits, ways)  # The first axes get a spare bit each.
    return tuple(2 ** min(32, share + 1 if way < spare else share) for way in range(ways))
