"""Check a file, and show what it holds and how noisy it is."""

import argparse
from typing import Any

import hri
from hri.cli import arguments, output
from hri.cli.destination import reading_of
from hri.words.options import WORD_LISTS

EXAMPLES = ("hri info flights.hri",)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    arguments.add_json(parser)


def _sketch(sketch: hri.Sketch) -> dict[str, Any]:
    fields: dict[str, Any] = {"kind": "sketch", "shape": sketch.shape, "dtype": sketch.dtype.name}
    fields |= {f"axis {number}": repr(axis) for number, axis in enumerate(sketch.axes)}
    noise = sketch.noise()
    fields |= {"track": sketch.track, "total": sketch.total, "noise": noise}
    # For a normal error, three times its median size is its 95th percentile.
    note = (
        f"estimates below about {float(f'{3 * noise:.2g}'):,.12g} are mostly error"
        if noise
        else "most absent keys read as 0"
    )
    if len(sketch.axes) > 1 and any(isinstance(axis, hri.Hashed) for axis in sketch.axes):
        note += ", but heavy rows and columns err by more: hri query shows how much"
    return fields | {"note": note}


def _space(space: hri.WordSpace) -> dict[str, Any]:
    spec = space.spec
    sizes = {name: None if spec[name] is None else len(spec[name]) for name in WORD_LISTS}
    return spec | sizes | {"words": len(space), "tokens": int(space._sums.counts.sum())}


def run(options: argparse.Namespace) -> None:
    target = hri.load(options.file)
    fields = _sketch(target) if isinstance(target, hri.Sketch) else _space(target)
    fields |= {"input": reading_of(target) or None, "bytes": target.nbytes, "backend": hri.backend()}
    if options.json:
        output.print_table(list(fields), [list(fields.values())], as_json=True)
    else:
        output.print_table(["field", "value"], fields.items(), as_json=False)
