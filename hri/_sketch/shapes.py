"""Which axes and dtypes make a valid sketch, and which shape fits a given memory."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np
from numpy.typing import DTypeLike

from hri._kernel.hashes import mix
from hri._util import checks
from hri._util.memory import bytes_in
from hri._util.messages import Fault, Phrase, Setting
from hri._util.typing import DType
from hri.axes import Axis, Hashed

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
        axes.append(axis._own(axis_seed(seed, len(_hashed(axes)))))
    _check_together(axes)
    return axes


def axis_seed(sketch_seed: int, number: int) -> int:
    """The seed of a sketch's hashed axis, numbered among the hashed ones. The first gets the sketch's own."""
    return sketch_seed ^ mix(number)


def _hashed(axes: Sequence[Axis]) -> dict[int, Hashed]:
    return {axis_index: axis for axis_index, axis in enumerate(axes) if isinstance(axis, Hashed)}


def _check_together(axes: Sequence[Axis]) -> None:
    if not 1 <= len(axes) <= MOST_AXES:
        raise ValueError(f"a sketch has from 1 to {MOST_AXES} axes, got {len(axes)}.")
    touched = math.prod(axis.nonzeros for axis in axes)
    if touched > MOST_CELLS_AN_ELEMENT:
        cause = (
            f"each element would touch {touched:,} cells, the product of the axes' nonzeros, and the limit "
            f"is {MOST_CELLS_AN_ELEMENT:,}."
        )
        fix = Phrase("Give the hashed axes fewer nonzeros, such as {}.", Setting("nonzeros", 2))
        raise ValueError(Fault(cause, fix))
    for (first_index, first), (second_index, second) in combinations(enumerate(axes), 2):
        both = f"{first._title(first_index)} and {second._title(second_index)}"
        if first.name is not None and first.name == second.name:
            raise ValueError(f"{both} have the same name. Rename one.")
    for (first_index, one), (second_index, other) in combinations(_hashed(axes).items(), 2):
        both = f"{one._title(first_index)} and {other._title(second_index)}"
        leak = "so every diagonal entry would leak into every other."
        if one.seed == other.seed:
            raise ValueError(f"{both} have the same seed, {one.seed}, {leak} Give each its own, or none.")
        if one.scheme == other.scheme == "plain" and set(one.multipliers) & set(other.multipliers):
            raise ValueError(f"{both} share a multiplier, {leak} Give each its own.")


def without_derived_seeds(axes: Sequence[Axis]) -> tuple[list[Axis], int]:
    """The shortest arguments from which `own_axes` would give these axes."""
    hashed = _hashed(axes)
    seed = next((axis.seed or 0 for axis in hashed.values()), 0)
    given = list(axes)
    for number, (axis_index, axis) in enumerate(hashed.items()):
        if axis.seed == axis_seed(seed, number):
            given[axis_index] = axis._replaced(seed=None)
    return given, seed


def find_axis(axes: Sequence[Axis], axis: int | str) -> int:
    """The number of the axis with this number or name."""
    if not isinstance(axis, str):
        return checks.integer("axis", axis, -len(axes), len(axes) - 1) % len(axes)
    names = [each.name for each in axes]
    if axis not in names:
        known = ", ".join(each._title(axis_index) for axis_index, each in enumerate(axes))
        raise ValueError(f"no axis is named {axis!r}. This sketch has {known}.")
    return names.index(axis)


def folded_axes(axes: Sequence[Axis], length: int, axis: int | str | None) -> list[Axis]:
    """With no `axis`, every hashed axis that is longer gets the length."""
    chosen = range(len(axes)) if axis is None else [find_axis(axes, axis)]
    hashed = {axis_index: each for axis_index, each in _hashed(axes).items() if axis_index in chosen}
    if not hashed:
        raise ValueError("only a hashed axis can be folded, and an exact one is not.")
    length = checks.power_of_two("length", length)
    long_enough = {axis_index: each for axis_index, each in hashed.items() if each.length >= length}
    result = list(axes)
    for axis_index, each in (long_enough or hashed).items():  # If none is long enough, the first one's error says so.
        result[axis_index] = each._folded(length, each._title(axis_index))
    return result


def shape_for(memory: int | str, ways: int = 1, dtype: DTypeLike = "float64") -> tuple[int, ...]:
    """The largest shape of powers of two, as square as can be, whose state fits in `memory`.

    Args:
        memory: Bytes, or text such as `"8MB"` (8,000,000) or `"8MiB"` (8,388,608).
        ways: The number of hashed axes.
        dtype: The type of a cell.

    Examples:
        >>> import hri
        >>> hri.shape_for("8MiB", ways=2), hri.shape_for("8MB", ways=2)
        ((1024, 1024), (1024, 512))
    """
    ways = checks.integer("ways", ways, 1, MOST_AXES)
    itemsize = check_dtype(dtype).itemsize
    bits = (bytes_in(memory) // itemsize).bit_length() - 1
    if bits < ways:
        raise ValueError(f"memory {memory!r} is too small for {ways} axes. Give at least {itemsize << ways} bytes.")
    share, spare = divmod(bits, ways)  # The first axes get a spare bit each.
    return tuple(2 ** min(32, share + 1 if axis_index < spare else share) for axis_index in range(ways))
