"""Check a file, and show what it holds and how noisy it is."""

import argparse
from typing import Any

import hri
from hri._input.times import length_text, time_text
from hri._storage.kinds import Saveable
from hri.cli import arguments, files, output
from hri.cli.files import meaning_of
from hri.words._options import WORD_LISTS

EXAMPLES = ("hri info flights.hri",)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    arguments.add_format(parser)


def _about_noise(sketch: hri.Sketch, noise: float) -> str:
    note = "most absent keys read as 0"
    if noise:
        # For a normal error, three times its median size is its 95th percentile.
        to_two_digits = float(f"{3 * noise:.2g}")
        note = f"estimates below about {to_two_digits:,.12g} are mostly error"
    if len(sketch.axes) > 1 and any(isinstance(axis, hri.Hashed) for axis in sketch.axes):
        note += ", but heavy rows and columns err by more: hri query shows how much"
    return note


def _sketch(sketch: hri.Sketch) -> dict[str, object]:
    fields: dict[str, object] = {"kind": "sketch", "shape": sketch.shape, "dtype": sketch.dtype.name}
    fields |= {f"axis {number}": repr(axis) for number, axis in enumerate(sketch.axes)}
    noise = sketch.noise()
    return fields | {
        "track": sketch.track,
        "total": sketch.total,
        "noise": noise,
        "note": _about_noise(sketch, noise),
        "cutoff": sketch.cutoff,
    }


def _space(space: hri.WordSpace) -> dict[str, object]:
    spec = space.spec
    sizes = {name: None if spec[name] is None else len(spec[name]) for name in WORD_LISTS}
    return spec | sizes | {"words": len(space), "tokens": int(space._state.counts.sum())}


def _timeline(line: hri.Timeline[Any]) -> dict[str, object]:
    """After its own fields come those of the sum of its steps."""
    steps = line._state.steps
    own: dict[str, object] = {
        "kind": "timeline",
        "step": length_text(line.step),
        "keep": line.keep,
        "steps": len(steps),
    }
    own["since"] = time_text(min(steps) * line.step) if steps else None
    own["until"] = time_text((max(steps) + 1) * line.step) if steps else None
    own["rows"] = sum(step.rows for step in steps.values())
    of_sum = _fields(line.last())
    return own | {"of": of_sum.pop("kind")} | of_sum


def _fields(found: Saveable) -> dict[str, object]:
    match found:
        case hri.Sketch():
            return _sketch(found)
        case hri.WordSpace():
            return _space(found)
        case hri.Embedding():
            return {
                "kind": "embedding",
                "dimensions": found.dimensions,
                "subwords": found.subwords,
                "words": len(found),
            }
        case hri.Timeline():
            return _timeline(found)
    return {"kind": found._to_record().fields["kind"]}


def run(options: argparse.Namespace) -> None:
    found = files.opened(options.file)
    fields = _fields(found) | {"input": meaning_of(found) or None, "bytes": found.nbytes, "backend": hri.backend()}
    if options.json:
        output.print_table(list(fields), [list(fields.values())], "json")
    else:
        output.print_table(["field", "value"], fields.items(), arguments.format_of(options))
