"""A sketch's spec, and its record in a file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hri import axes as axes_module
from hri import checks, shapes
from hri.axes import Axis, Exact
from hri.keys import spelling
from hri.state.cells import State
from hri.storage import Record, json_tensor, tensor_json

_FIELDS = ("kind", "axes", "dtype", "track")
_IN_A_TENSOR = "tensor"


def spec_of(state: State, track: int) -> dict[str, Any]:
    axes = [axis._spec() for axis in state.axes]
    return {"kind": "sketch", "axes": axes, "dtype": state.buffer.dtype.name, "track": track}


def axes_of(spec: Mapping[str, Any]) -> list[Axis]:
    if not isinstance(spec, Mapping) or spec.get("kind") != "sketch" or spec.keys() != {*_FIELDS}:
        raise ValueError(f"expected a sketch's spec, a dict of {', '.join(_FIELDS)}, got {checks.brief(spec)}.")
    try:
        return [axes_module.from_spec(axis) for axis in spec["axes"]]
    except KeyError as error:
        raise ValueError(f"an axis of the spec has no {error}. Pass Sketch.spec as it is.") from None


def to_record(state: State, track: int, tracked: Sequence[tuple[Any, ...]]) -> Record:
    spec, tensors = spec_of(state, track), {"state": state.cells}
    for way, (axis, entry) in enumerate(zip(state.axes, spec["axes"], strict=True)):
        if isinstance(axis, Exact) and not isinstance(entry["labels"], int):
            tensors[f"labels.{way}"] = json_tensor(entry["labels"] or list(map(spelling.to_json, axis._labels)))
            entry["labels"] = None if axis._growing else _IN_A_TENSOR
    if track:
        tensors["tracked"] = json_tensor(list(map(spelling.to_json, tracked)))
    total = None if state.total is None else repr(state.total)
    return Record(
        {"kind": "sketch", "spec": spec, "total": total, "origin": dict(sorted(state.origin.items()))}, tensors
    )


def from_record(record: Record) -> tuple[State, int, list[Any]]:
    """The state, how many elements it tracks, and their keys."""
    checks.one_of("kind", record.fields["kind"], ["sketch"])
    spec, cells, axes = record.fields["spec"], record.tensors["state"], []
    for way, entry in enumerate(spec["axes"]):
        labels = tensor_json(record.tensors[f"labels.{way}"]) if f"labels.{way}" in record.tensors else []
        if entry.get("labels") == _IN_A_TENSOR:
            entry, labels = entry | {"labels": labels}, []
        axes.append(axes_module.from_spec(entry, labels))
    axes = shapes.own_axes(axes, 0)
    if cells.shape != tuple(axis.length for axis in axes) or cells.dtype != shapes.check_dtype(spec["dtype"]):
        raise ValueError("the state does not have the spec's shape and dtype")
    total = record.fields["total"]
    if total is not None:
        total = int(total) if cells.dtype.kind == "i" else float(total)
    track = checks.whole("track", spec["track"], 0)
    tracked = list(map(spelling.from_json, tensor_json(record.tensors["tracked"]))) if track else []
    state = State(axes, np.require(cells, requirements=["C", "A"]), total)
    state.origin = dict(record.fields["origin"])
    return state, track, tracked
