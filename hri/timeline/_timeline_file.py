"""A timeline's spec, and its record in a file."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, cast

from hri._ingest import times
from hri._kernel.dtypes import Array
from hri._storage.container import Origin, Record, Tensor, json_tensor, tensor_json
from hri._storage.kinds import KINDS
from hri._util import checks
from hri._util.problems import brief
from hri._util.types import Spec
from hri.timeline._history import Content, History, Step

_SPEC_FIELDS = ("kind", "step", "keep", "future", "template")


def spec_of(history: History[Content], template: Spec) -> Spec:
    values = ("timeline", history.length, history.keep, history.future, template)
    return dict(zip(_SPEC_FIELDS, values, strict=True))


def template_of(spec: Mapping[str, Any]) -> Any:
    """An empty sketch or word space."""
    if not isinstance(spec, Mapping) or spec.get("kind") != "timeline" or spec.keys() != set(_SPEC_FIELDS):
        raise ValueError(f"expected a timeline's spec, a dict of {', '.join(_SPEC_FIELDS)}, got {brief(spec)}.")
    kind = checks.one_of("the template's kind", spec["template"].get("kind"), ("sketch", "words"))
    return cast(Any, KINDS[kind].cls).from_spec(spec["template"])


def to_record(history: History[Content]) -> Record[Tensor]:
    spec = spec_of(history, history.template.__hri_spec__())
    tensors: dict[str, Tensor] = {"template": json_tensor(spec.pop("template"))}
    steps = []
    for number, step in sorted(history.steps.items()):
        record = step.record()
        fields = {name: value for name, value in record.fields.items() if name != "format"}
        steps.append({"number": number, "rows": step.rows, "fields": fields})
        tensors |= {f"{number}/{name}": tensor for name, tensor in record.tensors.items()}
    tensors["steps"] = json_tensor(steps)
    origin = dict(sorted(history.origin.items()))
    return Record({"kind": "timeline", "spec": spec, "origin": origin, "earliest": history.earliest}, tensors)


def from_record(record: Record[Array]) -> History[Any]:
    """The steps stay shelved, so that a question about a few of them does not unpack them all."""
    spec = record.fields["spec"] | {"template": tensor_json(record.tensors["template"])}
    template, length = template_of(spec), checks.whole("step", spec["step"], 1)
    keep = None if spec["keep"] is None else checks.whole("keep", spec["keep"], 1)
    history = History(template, length, keep, bool(spec["future"]))
    history.origin = cast(Origin, dict(record.fields["origin"]))
    tensors: dict[str, dict[str, Array]] = defaultdict(dict)
    for name, tensor in record.tensors.items():
        step_name, _, own_name = name.partition("/")
        tensors[step_name][own_name] = tensor
    for entry in tensor_json(record.tensors["steps"]):
        number = checks.whole("a step's number", entry["number"], times.FIRST // length, times.LAST // length)
        own = Record({"format": record.fields["format"]} | entry["fields"], tensors[str(number)])
        history.steps[number] = Step(type(template), own, checks.whole("rows", entry["rows"], 0))
    if history.steps:
        history.newest = max(history.steps)
        history.earliest = checks.whole("earliest", record.fields["earliest"], times.FIRST // length, history.newest)
    return history
