"""A sketch's spec, and its record in a file."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from hri._hashing import spelling
from hri._hashing.axis import Axis, ExactAxis
from hri._hashing.labels import LabelTable
from hri._ingest.specs import axis_from_spec
from hri._kernel.dtypes import Array
from hri._sketch import shapes
from hri._sketch.leaders import Element
from hri._sketch.state import State
from hri._storage.container import Origin, Record, Tensor, json_tensor, tensor_json
from hri._util import checks
from hri._util.problems import brief
from hri._util.types import Spec

_SPEC_FIELDS = ("kind", "axes", "dtype", "track")
_IN_A_TENSOR = "tensor"  # This stands for a fixed axis's labels, which may be too many for the header.


def spec_of(state: State, track: int) -> Spec:
    axes = [axis.spec() for axis in state.axes]
    return {"kind": "sketch", "axes": axes, "dtype": state.buffer.dtype.name, "track": track}


def axes_of(spec: Mapping[str, Any]) -> list[Axis]:
    if not isinstance(spec, Mapping) or spec.get("kind") != "sketch" or spec.keys() != set(_SPEC_FIELDS):
        raise ValueError(f"expected a sketch's spec, a dict of {', '.join(_SPEC_FIELDS)}, got {brief(spec)}.")
    try:
        return [axis_from_spec(axis) for axis in spec["axes"]]
    except KeyError as error:
        raise ValueError(f"an axis of the spec has no {error}. Pass Sketch.spec as it is.") from None


def to_record(state: State, track: int, tracked: Sequence[Element]) -> Record[Tensor]:
    spec, tensors = spec_of(state, track), {"state": state.cells}
    for way, axis in enumerate(state.axes):
        if isinstance(axis, ExactAxis) and isinstance(axis.labels, LabelTable):
            tensors[f"labels.{way}"] = json_tensor(axis.spelled_labels())
            spec["axes"][way]["labels"] = None if axis.grows else _IN_A_TENSOR
    if track:
        tensors["tracked"] = json_tensor([list(map(spelling.to_json, element)) for element in tracked])
    total = None if state.total is None else repr(state.total)
    origin = dict(sorted(state.origin.items()))
    return Record({"kind": "sketch", "spec": spec, "total": total, "origin": origin}, tensors)


class SavedSketch(NamedTuple):
    state: State
    track: int
    tracked: list[Element]


def _saved_axis(record: Record[Array], way: int) -> Axis:
    spec = record.fields["spec"]["axes"][way]
    labels = tensor_json(record.tensors[f"labels.{way}"]) if f"labels.{way}" in record.tensors else []
    if spec.get("labels") == _IN_A_TENSOR:
        return axis_from_spec(spec | {"labels": labels})
    return axis_from_spec(spec, grown=labels)


def from_record(record: Record[Array]) -> SavedSketch:
    checks.one_of("kind", record.fields["kind"], ["sketch"])
    spec, cells = record.fields["spec"], record.tensors["state"]
    axes = shapes.own_axes((_saved_axis(record, way) for way in range(len(spec["axes"]))), seed=0)
    if cells.shape != tuple(axis.length for axis in axes) or cells.dtype != shapes.check_dtype(spec["dtype"]):
        raise ValueError("the state does not have the spec's shape and dtype")
    total = record.fields["total"]
    if total is not None:
        total = int(total) if cells.dtype.kind == "i" else float(total)
    state = State(axes, np.require(cells, requirements=["C", "A"]), total)
    state.origin = cast(Origin, dict(record.fields["origin"]))
    track = checks.whole("track", spec["track"], 0)
    spelled = tensor_json(record.tensors["tracked"]) if track else []
    return SavedSketch(state, track, [tuple(map(spelling.from_json, element)) for element in spelled])
