"""Axes from what describes them: the labels that a caller gives, or a spec."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hri import _kernel
from hri._hashing import spelling
from hri._hashing.axis import Axis, ExactAxis, HashedAxis, check_name
from hri._hashing.labels import LabelRange, LabelTable
from hri._ingest.batches import BatchView
from hri._ingest.keys import as_batch, codes_of, in_fixed_order, is_batch
from hri._util import checks
from hri._util.problems import Location


def _label_table(given: Iterable[object] | BatchView) -> LabelTable:
    batch = as_batch(in_fixed_order(given))
    codes = codes_of(batch, ExactAxis.coder, Location(argument="labels"))[:]
    keys = batch.keys(np.arange(len(batch)))
    firsts, ids = _kernel.factorize([codes])
    if len(firsts) < len(codes):
        repeat = int((firsts[ids] != np.arange(len(ids))).argmax())
        raise ValueError(f"the labels {keys[firsts[ids[repeat]]]!r} and {keys[repeat]!r} are one key. Give it once.")
    table = LabelTable()
    table.extend(codes.tolist(), keys)
    return table


def exact_axis(labels: object, name: str | None) -> ExactAxis:
    """The axis for the arguments of `hri.Exact`."""
    check_name(name)
    if labels is None:
        return ExactAxis(LabelTable(), name, grows=True)
    if isinstance(labels, numbers.Integral):
        return ExactAxis(LabelRange(checks.whole("the number of labels", labels, 1, 2**32)), name, grows=False)
    if type(labels) is tuple:
        labels = list(labels)
    if not is_batch(labels):
        raise TypeError(f"labels must be a number or a list of keys, got {labels!r}. Is name= missing?")
    table = _label_table(labels)
    if not table:
        raise ValueError("labels is empty. Give at least one, or use Exact() for an axis that grows.")
    return ExactAxis(table, name, grows=False)


def axis_from_spec(spec: Mapping[str, Any], grown: Sequence[spelling.Json] = ()) -> Axis:
    """Rebuild an axis. `grown` spells the labels that a growing one had."""
    arguments = dict(spec)
    if checks.one_of("an axis's kind", arguments.pop("kind"), ("hashed", "exact")) == "hashed":
        if arguments["seed"] is not None:
            arguments["seed"] = int(arguments["seed"])
        if arguments["multipliers"] is not None:
            arguments["multipliers"] = list(map(int, arguments["multipliers"]))
        return HashedAxis(**arguments)
    if isinstance(arguments["labels"], list):
        arguments["labels"] = list(map(spelling.from_json, arguments["labels"]))
    axis = exact_axis(**{"name": None} | arguments)
    if not grown:
        return axis
    if not axis.grows:
        raise ValueError("an axis with fixed labels cannot have grown")
    return ExactAxis(_label_table(list(map(spelling.from_json, grown))), axis.name, grows=True)
