"""A sketch as plain data, and back: its spec, cells from elsewhere, and its record in a file."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, cast

import numpy as np

from hri._compat.formats import cutoff_of_list
from hri._input.batches import as_key
from hri._input.keys import key_from_json
from hri._input.rows import check_weight
from hri._input.tensors import as_numpy
from hri._sketch import shapes, slices
from hri._sketch.slices import Leak
from hri._sketch.state import CAVEATS, Deferred, State
from hri._sketch.tracker import Tracker, element_codes, rows_of
from hri._storage.format import Origin, Record, Tensor, json_tensor, tensor_json
from hri._util import checks
from hri._util.arrays import blocks, peak
from hri._util.messages import BAD_VALUE, amend, brief
from hri._util.typing import Array, Spec
from hri.axes import Axis, Exact, Hashed, axis_from_spec

_SPEC_FIELDS = ("kind", "axes", "dtype", "track")
_IN_A_TENSOR = "tensor"  # This stands for a fixed axis's labels, which may be too many for the header.


def spec_of(state: State, full: bool) -> Spec:
    axes = [axis._full_spec() if full else axis._spec() for axis in state.axes]
    return {"kind": "sketch", "axes": axes, "dtype": state.buffer.dtype.name, "track": state.tracker.limit}


def axes_of(spec: Mapping[str, Any]) -> list[Hashed | Exact]:
    if not isinstance(spec, Mapping) or spec.get("kind") != "sketch" or spec.keys() != set(_SPEC_FIELDS):
        raise ValueError(f"expected a sketch's spec, a dict of {', '.join(_SPEC_FIELDS)}, got {brief(spec)}.")
    try:
        return [axis_from_spec(axis) for axis in spec["axes"]]
    except KeyError as error:
        raise ValueError(f"an axis of the spec has no {error}. Pass Sketch.spec as it is.") from None


def _checked_cells(given: object, empty: State) -> Array:
    dtype, cells = empty.buffer.dtype, as_numpy(given)
    if isinstance(cells, list | tuple):  # Numbers that came as JSON have no type of their own.
        exact = np.array(cells, object)
        with suppress(TypeError, ValueError, OverflowError), np.errstate(all="ignore"):
            cells = typed if ((typed := exact.astype(dtype)) == exact)[exact == exact].all() else cells
        if not isinstance(cells, np.ndarray):
            raise ValueError(f"cells must be nested lists of numbers that {dtype} holds exactly, got {brief(given)}.")
    if not isinstance(cells, np.ndarray):
        raise TypeError(
            f"cells must be an array, got {brief(given)}. For bytes, use np.frombuffer(data, '{dtype.str}')."
        )
    if cells.shape != empty.shape:
        fix = f"Use reshape{empty.shape}." if cells.size == empty.buffer.size else "Pass the spec that filled them."
        if any(axis._grows for axis in empty.exact.values()):
            fix = "The spec of a growing axis has no labels. Give them, as in Exact(labels)."
        raise ValueError(f"cells has the shape {cells.shape}, and the spec has {empty.shape}. {fix}")
    if cells.dtype.newbyteorder("=") != dtype:
        raise TypeError(f"cells has the dtype {cells.dtype}, and the spec has {dtype}. Use astype('{dtype}').")
    for block in blocks(cells.shape):
        if not (is_fit := np.ma.filled(np.isfinite(cells[block]), False)).all():
            index = tuple(int(part.start + place) for part, place in zip(block, np.argwhere(~is_fit)[0], strict=True))
            found = "masked" if np.ma.is_masked(cells[index]) else "NaN" if np.isnan(cells[index]) else "infinite"
            raise ValueError(f"the cell at {index} is {found}, and all must be finite. Mend the worker's weights.")
    return cells


def with_cells(empty: State, given: object, total: object) -> State:
    """An empty state, filled with a copy of cells that were summed elsewhere."""
    empty.buffer[...] = _checked_cells(given, empty)
    try:
        checked = None if total is None else check_weight(as_key(total), empty.holds_integers)
    except BAD_VALUE as error:
        amend(error, place="total", fix="Pass the sum of the weights, or None.")
        raise
    state = empty.derive(empty.axes, empty.buffer, checked)
    if state.tracker.limit and (size := peak(state.buffer)):
        state.tracker.propose([], np.zeros(0, np.uint64), np.zeros(0), size)
    state.note_peak(peak(state.buffer))
    return state


def to_record(state: State) -> Record[Tensor]:
    spec = spec_of(state, full=True)
    tensors: dict[str, Tensor] = {"state": state.cells}
    for axis_index, axis in state.exact.items():
        if isinstance(labels := axis._labels.to_json(), list):
            tensors[f"labels.{axis_index}"] = json_tensor(labels)
            spec["axes"][axis_index]["labels"] = None if axis._grows else _IN_A_TENSOR
    fields = {
        "kind": "sketch",
        "spec": spec,
        "total": None if state.total is None else repr(state.total),
        "origin": dict(sorted(state.origin.items())),
        "nested": sorted(state.nested),
        "caveats": sorted(state.caveats),
    }
    if state.tracker.limit:
        tracked = state.tracker.to_record()
        fields["tracker"] = tracked.fields
        tensors |= tracked.tensors
    if state.leak:
        tensors["leak.correction"], tensors["leak.radii"] = slices.leak_arrays(state, state.leak)
    return Record(fields, tensors)


def _saved_axis(record: Record[Array], axis_index: int) -> Axis:
    spec = record.fields["spec"]["axes"][axis_index]
    labels = tensor_json(record.tensors[f"labels.{axis_index}"]) if f"labels.{axis_index}" in record.tensors else []
    if spec.get("labels") == _IN_A_TENSOR:
        return axis_from_spec(spec | {"labels": labels})
    return axis_from_spec(spec, grown=labels)


def saved_axes(record: Record[Array]) -> Sequence[Axis]:
    count = len(record.fields["spec"]["axes"])
    return shapes.own_axes((_saved_axis(record, axis_index) for axis_index in range(count)), seed=0)


def _saved_leak(record: Record[Array], shape: tuple[int, ...]) -> Leak | None:
    if "leak.radii" not in record.tensors:
        return None
    correction, radii = record.tensors["leak.correction"], record.tensors["leak.radii"]
    if (correction.shape, radii.shape) != (shape, (len(slices.LEVELS), *shape)):
        raise ValueError("the leak does not have the spec's shape")
    return Leak(Deferred(np.asarray(correction, np.float64)), Deferred(np.asarray(radii, np.float64)))


def _saved_tracker(record: Record[Array], state: State) -> Tracker:
    tracker = Tracker(checks.integer("track", record.fields["spec"]["track"], 0), len(state.axes))
    if "tracker" in record.fields:
        tracker.restore(record.fields["tracker"], record.tensors)
    elif tracker.limit and state.cells.any():
        elements = [tuple(map(key_from_json, element)) for element in tensor_json(record.tensors["tracked"])]
        rows = rows_of(state.axes, elements)
        codes = element_codes([each[:] for each in rows.codes])
        if len(np.unique(codes)) < len(codes):
            raise ValueError("the tracked elements repeat")
        estimates = slices.for_estimates(state).read(rows, median=True)
        tracker.propose(elements, codes, estimates, cutoff_of_list(record.fields, estimates))
    return tracker


def from_record(record: Record[Array]) -> State:
    fields = record.fields
    checks.one_of("kind", fields["kind"], ["sketch"])
    spec, cells = fields["spec"], record.tensors["state"]
    axes = saved_axes(record)
    if cells.shape != tuple(axis.length for axis in axes) or cells.dtype != shapes.check_dtype(spec["dtype"]):
        raise ValueError("the state does not have the spec's shape and dtype")
    total = fields["total"]
    if total is not None:
        total = int(total) if cells.dtype.kind == "i" else float(total)
    state = State(axes, np.require(cells, requirements=["C", "A"]), total)
    state.origin = cast(Origin, dict(fields["origin"]))
    state.nested = frozenset(checks.integer("an axis", axis_index, 0, len(axes) - 1) for axis_index in fields["nested"])
    state.caveats |= {checks.one_of("a caveat", name, CAVEATS) for name in fields["caveats"]}
    state.leak = _saved_leak(record, cells.shape)
    state.tracker = _saved_tracker(record, state)
    return state
