"""Which axes and dtypes make a valid sketch, and which shape fits a given memory."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hri import checks, family
from hri.axes import Axis, Exact, Hashed, title

DTYPES = ("float64", "float32", "int64", "int32", "int16")
MOST_AXES = 8
MOST_CELLS_AN_ELEMENT = 2**20


def check_dtype(dtype: Any) -> np.dtype[Any]:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = dtype
    return np.dtype(checks.one_of("dtype", name, DTYPES))


def own_axes(given: Sequence[Any], seed: int) -> list[Axis]:
    """A sketch's own axes: seeds filled in, and growing ones copied."""
    if not 1 <= len(given) <= MOST_AXES:
        raise ValueError(f"a sketch has from 1 to {MOST_AXES} axes, got {len(given)}.")
    axes: list[Axis] = []
    for axis in given:
        if isinstance(axis, Exact):
            axes.append(axis._copy())
            continue
        if isinstance(axis, tuple | list):
            raise TypeError(f"pass each axis as an argument of its own: Sketch(*{checks.brief(axis)}).")
        axis = axis if isinstance(axis, Hashed) else Hashed(axis)
        number = sum(isinstance(earlier, Hashed) for earlier in axes)
        axes.append(axis._with(seed=family.axis_seed(seed, number)) if axis.seed is None else axis)
    _check_together(axes)
    return axes


def _check_together(axes: Sequence[Axis]) -> None:
    touched = math.prod(axis.nonzeros for axis in axes)
    if touched > MOST_CELLS_AN_ELEMENT:
        raise ValueError(
            f"each element would touch {touched:,} cells, the product of the axes' nonzeros, and the limit "
            f"is {MOST_CELLS_AN_ELEMENT:,}. Use fewer nonzeros, as in Hashed(length, nonzeros=2)."
        )
    for later, b in enumerate(axes):
        for earlier, a in enumerate(axes[:later]):
            both = f"{title(a, earlier)} and {title(b, later)}"
            if a.name is not None and a.name == b.name:
                raise ValueError(f"{both} have the same name. Rename one.")
            if not (isinstance(a, Hashed) and isinstance(b, Hashed)):
                continue
            leak = "so every diagonal entry would leak into every other."
            if a.seed == b.seed:
                raise ValueError(f"{both} have the same seed, {a.seed}, {leak} Give each its own, or none.")
            if a.scheme == b.scheme == "plain" and set(a.multipliers) & set(b.multipliers):
                raise ValueError(f"{both} share a multiplier, {leak} Give each its own.")


def find_axis(axes: Sequence[Axis], axis: Any) -> int:
    """The number of the axis with this number or name."""
    names = [each.name for each in axes]
    if not isinstance(axis, str):
        return checks.whole("axis", axis, -len(axes), len(axes) - 1) % len(axes)
    if axis not in names:
        known = ", ".join(title(each, number) for number, each in enumerate(axes))
        raise ValueError(f"no axis is named {axis!r}. This sketch has {known}.")
    return names.index(axis)


def shorter_axis(axis: Hashed, length: Any, place: str) -> Hashed:
    if checks.power_of_two("length", length) > axis.length:
        raise ValueError(f"cannot fold {place} from length {axis.length} up to {length}: folding only shortens.")
    return axis._with(length=length)


def folded_axes(axes: Sequence[Axis], length: Any, axis: Any) -> list[Axis]:
    """With no `axis`, every hashed axis that is longer gets the length."""
    ways = range(len(axes)) if axis is None else [find_axis(axes, axis)]
    hashed = {way: each for way in ways if isinstance(each := axes[way], Hashed)}
    if not hashed:
        raise ValueError("only a hashed axis can be folded, and an exact one is not.")
    longer = {way: each for way, each in hashed.items() if each.length >= checks.power_of_two("length", length)}
    shorter = {way: shorter_axis(each, length, title(each, way)) for way, each in (longer or hashed).items()}
    return [shorter.get(way, each) for way, each in enumerate(axes)]


def bytes_in(memory: Any) -> int:
    if not isinstance(memory, str):
        return checks.whole("memory", int(memory) if isinstance(memory, float) and memory < math.inf else memory, 1)
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", memory.lower())
    if not match:
        raise ValueError(f"memory must be a number of bytes, or text such as '8MB' or '8MiB', got {memory!r}.")
    number, prefix, binary = match.groups()
    return int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))


def shape_for(memory: int | str, ways: int = 1, dtype: Any = "float64") -> tuple[int, ...]:
    """The largest shape of powers of two, as square as can be, whose state fits in `memory`.

    Args:
        memory: Bytes, or text such as `"8MB"` (8,000,000) or `"8MiB"` (8,388,608).
        ways: The number of hashed axes.
        dtype: The type of a cell.

    Examples:
        >>> shape_for("8MiB", ways=2), shape_for("8MB", ways=2)
        ((1024, 1024), (1024, 512))
    """
    ways, itemsize = checks.whole("ways", ways, 1, MOST_AXES), check_dtype(dtype).itemsize
    bits = (bytes_in(memory) // itemsize).bit_length() - 1
    if bits < ways:
        raise ValueError(f"memory {memory!r} is too small for {ways} axes. Give at least {itemsize << ways} bytes.")
    return tuple(2 ** min(32, bits // ways + (way < bits % ways)) for way in range(ways))
