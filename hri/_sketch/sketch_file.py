"""A sketch's spec, and its record in a file."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from hri._hashing import spelling
from hri._hashing.axis import Axis, ExactAxis
from hri._hashing.codes import OLD_KEY_RULE
from hri._hashing.labels import LabelTable
from hri._ingest.batches import ListBatch
from hri._ingest.elements import encode
from hri._ingest.specs import axis_from_spec
from hri._kernel.dtypes import Array
from hri._sketch import caveats, leakage, shapes
from hri._sketch.deferred import Deferred
from hri._sketch.leaders import Leaders
from hri._sketch.state import Leak, State
from hri._storage.container import Origin, Record, Tensor, json_tensor, tensor_json
from hri._util import checks
from hri._util.problems import brief
from hri._util.types import Spec

_SPEC_FIELDS = ("kind", "axes", "dtype", "track")
_IN_A_TENSOR = "tensor"  # This stands for a fixed axis's labels, which may be too many for the header.


def spec_of(state: State, full: bool) -> Spec:
    axes = [axis.full_spec() if full else axis.spec() for axis in state.axes]
    return {"kind": "sketch", "axes": axes, "dtype": state.buffer.dtype.name, "track": state.leaders.limit}


def axes_of(spec: Mapping[str, Any]) -> list[Axis]:
    if not isinstance(spec, Mapping) or spec.get("kind") != "sketch" or spec.keys() != set(_SPEC_FIELDS):
        raise ValueError(f"expected a sketch's spec, a dict of {', '.join(_SPEC_FIELDS)}, got {brief(spec)}.")
    try:
        return [axis_from_spec(axis) for axis in spec["axes"]]
    except KeyError as error:
        raise ValueError(f"an axis of the spec has no {error}. Pass Sketch.spec as it is.") from None


def to_record(state: State) -> Record[Tensor]:
    spec, tensors = spec_of(state, full=True), {"state": state.cells}
    for way, axis in enumerate(state.axes):
        if isinstance(axis, ExactAxis) and isinstance(axis.labels, LabelTable):
            tensors[f"labels.{way}"] = json_tensor(axis.spelled_labels())
            spec["axes"][way]["labels"] = None if axis.grows else _IN_A_TENSOR
    fields = {
        "kind": "sketch",
        "spec": spec,
        "total": None if state.total is None else repr(state.total),
        "origin": dict(sorted(state.origin.items())),
        "nested": sorted(state.nested),
        "caveats": sorted(state.caveats),
    }
    if state.leaders.limit:
        ranked, cutoff = state.leaders.ranked(leakage.for_estimates(state))
        tensors["tracked"] = json_tensor([list(map(spelling.to_json, element)) for element, _ in ranked])
        fields["cutoff"] = repr(cutoff)
    if state.leak:
        tensors["leak.correction"], tensors["leak.radii"] = leakage.arrays_of(state, state.leak)
    return Record(fields, tensors)


def _saved_axis(record: Record[Array], way: int) -> Axis:
    spec = record.fields["spec"]["axes"][way]
    if record.fields["format"] == 1 and spec["kind"] == "hashed":
        spec = spec | {"key_rule": OLD_KEY_RULE}
    labels = tensor_json(record.tensors[f"labels.{way}"]) if f"labels.{way}" in record.tensors else []
    if spec.get("labels") == _IN_A_TENSOR:
        return axis_from_spec(spec | {"labels": labels})
    return axis_from_spec(spec, grown=labels)


def _saved_leak(record: Record[Array], shape: tuple[int, ...]) -> Leak | None:
    if "leak.radii" not in record.tensors:
        return None
    correction, radii = record.tensors["leak.correction"], record.tensors["leak.radii"]
    if (correction.shape, radii.shape) != (shape, (len(leakage.LEVELS), *shape)):
        raise ValueError("the leak does not have the spec's shape")
    return Leak(Deferred(np.asarray(correction, np.float64)), Deferred(np.asarray(radii, np.float64)))


def _saved_leaders(record: Record[Array], state: State) -> Leaders:
    leaders = Leaders(checks.whole("track", record.fields["spec"]["track"], 0))
    if not leaders.limit:
        return leaders
    tracked = [tuple(map(spelling.from_json, element)) for element in tensor_json(record.tensors["tracked"])]
    columns = [ListBatch([element[way] for element in tracked]) for way in range(len(state.axes))]
    leaders.offer(state, encode(state.axes, columns))
    if record.fields["format"] > 1:
        leaders.dropped = float(record.fields["cutoff"])
    elif len(leaders.elements) >= leaders.limit:  # Format 1 kept no cut-off, and a full list may have dropped some.
        ranked, _ = leaders.ranked(state)
        leaders.dropped = abs(ranked[-1][1])
    return leaders


def from_record(record: Record[Array]) -> State:
    fields = record.fields
    checks.one_of("kind", fields["kind"], ["sketch"])
    spec, cells = fields["spec"], record.tensors["state"]
    axes = shapes.own_axes((_saved_axis(record, way) for way in range(len(spec["axes"]))), seed=0)
    if cells.shape != tuple(axis.length for axis in axes) or cells.dtype != shapes.check_dtype(spec["dtype"]):
        raise ValueError("the state does not have the spec's shape and dtype")
    total = fields["total"]
    if total is not None:
        total = int(total) if cells.dtype.kind == "i" else float(total)
    state = State(axes, np.require(cells, requirements=["C", "A"]), total)
    state.origin = cast(Origin, dict(fields["origin"]))
    if fields["format"] > 1:
        state.nested = frozenset(checks.whole("an axis", way, 0, len(axes) - 1) for way in fields["nested"])
        state.caveats |= {checks.one_of("a caveat", name, caveats.ALL) for name in fields["caveats"]}
        state.leak = _saved_leak(record, cells.shape)
    elif total is None:
        state.caveats |= {caveats.OLD_SLICE}
    state.leaders = _saved_leaders(record, state)
    return state
