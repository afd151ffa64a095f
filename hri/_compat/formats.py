"""The fields of a file in an older format, as today's readers expect them. `docs/format.md` lists the differences."""

from hri._compat.key_rule import OLD_KEY_RULE
from hri._util.typing import Float64s, Spec

OLD_SLICE = "old-slice"  # This is the caveat of a slice that format 1 saved without its leak.


def upgraded(fields: Spec) -> Spec:
    return _from_format_1(fields) if fields["format"] == 1 else fields


def _from_format_1(fields: Spec) -> Spec:
    spec, old_rule = fields["spec"], {"key_rule": OLD_KEY_RULE}
    if fields["kind"] != "sketch":
        return fields | {"spec": old_rule | spec}
    axes = [axis | old_rule if axis["kind"] == "hashed" else axis for axis in spec["axes"]]
    caveats = [OLD_SLICE] if fields["total"] is None else []
    return fields | {"spec": spec | {"axes": axes}, "nested": [], "caveats": caveats}


def cutoff_of_list(fields: Spec, estimates: Float64s) -> float:
    """Formats 1 and 2 list elements without counts. The first has no cut-off, and a full list may have lost some."""
    if "cutoff" not in fields:
        return float(abs(estimates).min()) if len(estimates) >= fields["spec"]["track"] else 0.0
    if not (cutoff := float(fields["cutoff"])) >= 0:
        raise ValueError("the cut-off is out of range")
    return abs(cutoff)
