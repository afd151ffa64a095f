"""From the options of `hri count` to an empty sketch or timeline."""

from __future__ import annotations

import argparse
import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from numpy.typing import DTypeLike

import hri
from hri._readers import Table
from hri._sketch import shapes
from hri._util.memory import bytes_in
from hri.axes import Hashed
from hri.cli import arguments, columns
from hri.cli.arguments import UsageError, as_usage, given

if TYPE_CHECKING:
    from hri.timeline import Timeline

USUAL_MEMORY = 2**23
_LONGEST_BESIDE_EXACT = 1024


@dataclass(frozen=True)
class AxisOption:
    """One way to read a value of `--axis`. `length` is its own, if it has one."""

    name: str
    columns: list[str]
    exact: bool = False
    length: int | None = None


def readings_of(text: str) -> list[AxisOption]:
    """What `--axis text` could mean. The first whose columns exist wins."""
    readings = [AxisOption(text, [text]), AxisOption(text, text.split("+"))]
    name, colon, suffix = text.rpartition(":")
    if colon and (suffix == "exact" or suffix.isdecimal()):
        length = int(suffix) if suffix.isdecimal() else None
        readings += [AxisOption(name, parts, suffix == "exact", length) for parts in ([name], name.split("+"))]
    return readings


def resolve(text: str, table: Table) -> AxisOption:
    readings = readings_of(text)
    return next((axis for axis in readings if all(map(table.has, axis.columns))), readings[-1])


def _lengths(axes: list[AxisOption], options: argparse.Namespace, dtype: DTypeLike) -> list[int | None]:
    """Each axis's length, or None for an exact one. Those that were given none share what memory is left."""
    any_exact = any(axis.exact for axis in axes)
    if any_exact and options.memory is not None:
        raise UsageError("--memory cannot bound an exact axis, which grows with its keys. Use --length.")
    lengths: list[int | None] = [None] * len(axes)
    for axis_index, axis in enumerate(axes):
        if not axis.exact:
            lengths[axis_index] = options.length if axis.length is None else axis.length
    undecided = [axis_index for axis_index, axis in enumerate(axes) if not axis.exact and lengths[axis_index] is None]

    memory = USUAL_MEMORY if options.memory is None else bytes_in(options.memory)
    memory_left = memory // max(1, math.prod(length for length in lengths if length is not None))
    shortest_axis = 1 << ((options.nonzeros or 8) - 1).bit_length()
    least_memory = shortest_axis ** len(undecided) * shapes.check_dtype(dtype).itemsize
    if memory_left < least_memory and options.memory is not None:
        raise UsageError(f"--memory {options.memory} is too small for these axes. Give more, or fewer --nonzeros.")
    if undecided:
        shares = hri.shape_for(max(memory_left, least_memory), len(undecided), dtype)
        for axis_index, share in zip(undecided, shares, strict=True):
            lengths[axis_index] = min(share, _LONGEST_BESIDE_EXACT) if any_exact else share
    return lengths


def new_sketch(axes: list[AxisOption], options: argparse.Namespace) -> hri.Sketch:
    hashing = given(options, "nonzeros", "scheme", "hasher")
    with as_usage():
        made = [
            hri.Exact(name=axis.name) if length is None else hri.Hashed(length, name=axis.name, **hashing)
            for axis, length in zip(axes, _lengths(axes, options, options.dtype or "float64"), strict=True)
        ]
        return hri.Sketch(*made, **given(options, "seed", "dtype", "track"))


def sketch_like(saved: hri.Sketch, axes: list[AxisOption], options: argparse.Namespace) -> hri.Sketch:
    """An empty sketch like the one to update, which every option that was given must agree with."""
    check, state = partial(arguments.check_update, options.output), saved._state
    check({"axes": [axis.columns for axis in axes]}, {"axes": columns.groups_of(saved)})
    check(given(options, "dtype", "track"), saved.spec)
    if state.origin.get("weight", "") is None:  # It counts rows. A column of weights may be renamed, though.
        check(given(options, "weight"), state.origin)
    with as_usage():
        lengths = _lengths(axes, options, saved.dtype) if options.memory else [options.length] * len(axes)
    seed = given(options, "seed")
    for axis, length, own in zip(axes, lengths, state.axes, strict=True):
        label = f"{own.name}'s length"
        held = {label: own.length if isinstance(own, Hashed) else "exact"}
        if axis.exact:
            check({label: "exact"}, held)
        elif axis.length is not None:
            check({label: axis.length}, held)
        elif length is not None and isinstance(own, Hashed):
            check({label: length}, held)
        if isinstance(own, Hashed):
            check(given(options, "nonzeros", "scheme", "hasher") | seed, own._arguments())
            seed = {}  # The first hashed axis has the sketch's own seed, and the others' follow from it.
    return saved.empty_like()


def new_timeline(sketch: hri.Sketch, options: argparse.Namespace) -> Timeline[hri.Sketch]:
    with as_usage():
        return hri.Timeline(sketch, **given(options, "step", "keep"), future=options.future)


def timeline_like(saved: Timeline[hri.Sketch], sketch: hri.Sketch, options: argparse.Namespace) -> Timeline[hri.Sketch]:
    asked = given(options, "keep")
    if options.step is not None:
        with as_usage():
            asked["step"] = hri.Timeline(sketch, options.step).step
    arguments.check_update(options.output, asked, saved.spec)
    return hri.Timeline(sketch, saved.step, saved.keep, future=options.future)
