"""The commands that take saved files as a whole: `merge`, `fold`, `embed`, `export` and `info`."""

from __future__ import annotations

import re
from typing import Any

import hri
from hri._input.times import length_text, time_text
from hri._readers.source import Stream, compression_of, unpack
from hri._storage.kinds import Saveable, meaning_of
from hri._storage.update import is_local, merge_files, of_kind, wrong_kind
from hri._util.feedback import UsageError
from hri.cli import output
from hri.cli.options import (
    Options,
    Parser,
    add_format,
    add_period,
    add_saving,
    as_usage,
    check_one_pipe,
    check_output,
    chosen_axis,
    command,
    locked_if_read,
    opened,
    opened_period,
    output_file,
    positive,
)

# merge


def _merge_options(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE.hri")
    add_saving(parser)


@command(_merge_options, "hri merge monday.hri tuesday.hri -o week.hri")
def merge(options: Options) -> None:
    """Add up files that were built with the same options."""
    check_output(options.output, ())
    with locked_if_read(options.output, options.files), output.progress(len(options.files) - 1, "file") as advance:
        check_one_pipe(options.files)
        merge_files(options.files, opened, output.warn, advance).save(output_file(options), options.compress)


# fold


def _fold_options(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("--length", type=int, required=True, metavar="N", help="the new length, a power of two")
    parser.add_argument("--axis", metavar="A", help="a name or number (default: every longer hashed axis)")
    add_saving(parser)


def _folded(found: Saveable, options: Options) -> Saveable:
    content = found._state.template if isinstance(found, hri.Timeline) else found
    if not isinstance(content, hri.Sketch) and not isinstance(content, hri.WordSpace):
        raise wrong_kind(options.file, content, "It cannot be folded.")
    arguments = {"length": options.length}
    if options.axis is not None:
        if not isinstance(content, hri.Sketch):
            raise UsageError("--axis is for sketches, and this is a word space.")
        arguments["axis"] = chosen_axis(content, options.axis)
    with as_usage(but=hri.FormatError):
        return (found if isinstance(found, hri.Timeline) else content).fold(**arguments)


@command(_fold_options, "hri fold fleets.hri --length 256 --axis tailnum -o smaller.hri")
def fold(options: Options) -> None:
    """Shorten hashed axes, exactly as if they had been built shorter."""
    check_output(options.output, ())
    with locked_if_read(options.output, [options.file]):
        _folded(opened(options.file), options).save(output_file(options), options.compress)


# embed


def _embed_options(parser: Parser) -> None:
    parser.add_argument("file", metavar="SPACE.hri", help="best from hri words --preset embedding")
    parser.add_argument(
        "--dimensions", type=positive, default=300, metavar="N", help="numbers in a vector (default: 300)"
    )
    parser.add_argument("--no-subwords", action="store_true", help="ignore spelling, so unknown words have no vector")
    parser.add_argument(
        "--method",
        choices=["words", "lsa"],
        default="words",
        help="lsa is for search, from --context document (default: words)",
    )
    parser.add_argument(
        "--align-to",
        metavar="OLD.hri",
        help="rotate the result onto an earlier embedding, whose vectors then stay usable",
    )
    add_saving(parser)
    add_period(parser)


@command(
    _embed_options,
    "hri embed words.hri -o vectors.hri",
    "hri embed posts.hri --method lsa --dimensions 200 --align-to old.hri -o new.hri",
    "hri embed words.hri --dimensions 100 --no-subwords -o small.hri",
)
def embed(options: Options) -> None:
    """Make short word vectors from a word space."""
    check_output(options.output, [options.file])
    instead = "Only a word space, from hri words, can be embedded."
    check_one_pipe([options.file, options.align_to])
    earlier, subwords = options.align_to, not options.no_subwords
    if earlier is not None:
        earlier = of_kind(opened(earlier, mapped=True), earlier, hri.Embedding, "Give --align-to what hri embed made.")
    space = of_kind(opened_period(options.file, options, mapped=True), options.file, hri.WordSpace, instead)
    with output.progress(space._work_of_embedding(subwords, options.method), " rows") as advance:
        vectors = space._embed(options.dimensions, subwords, options.method, earlier, advance)
    del space, earlier
    vectors.save(output_file(options), options.compress)


# export


def _export_options(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    parser.add_argument("--binary", action="store_true", help="the binary format, a third of the size")
    parser.add_argument("-o", "--output", required=True, metavar="VECTORS", help="the file to write")
    add_period(parser)


def _holds_vectors(start: bytes) -> bool:
    """Whether a file that starts so is one that this command wrote, compressed or not."""
    if compression := compression_of(start):
        start = Stream(unpack(iter([start]), compression), b"").peek(64)
    return re.match(rb"\d+ \d+\n", start) is not None


@command(_export_options, "hri export words.hri -o vectors.txt", "hri export words.hri --binary -o vectors.bin")
def export(options: Options) -> None:
    """Write word vectors in word2vec's format."""
    if not is_local(options.output):
        raise UsageError("-o needs the name of a local file here.")
    check_output(options.output, [options.file], _holds_vectors, "a file of word2vec vectors")
    found = opened_period(options.file, options)
    if not isinstance(found, hri.WordSpace | hri.Embedding):
        raise wrong_kind(options.file, found, "Only what hri words and hri embed make has vectors to export.")
    found.save_word2vec(options.output, options.binary)


# info


def _info_options(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE.hri")
    add_format(parser)


def _about_noise(sketch: hri.Sketch, noise: float, worst: float) -> str:
    note = "most absent keys read as 0" + (f", but some err by up to {float(f'{worst:.2g}'):,.12g}" if worst else "")
    if noise:
        # For a normal error, three times its median size is its 95th percentile.
        note = f"estimates below about {float(f'{3 * noise:.2g}'):,.12g} are mostly error"
    if len(sketch.axes) > 1 and any(isinstance(axis, hri.Hashed) for axis in sketch.axes):
        note += (
            f", {'and' if worst and not noise else 'but'} heavy rows and columns err by more: hri query shows how much"
        )
    return note


def _sketch_fields(sketch: hri.Sketch) -> dict[str, object]:
    fields: dict[str, object] = {"kind": "sketch", "shape": sketch.shape, "dtype": sketch.dtype.name}
    fields |= {f"axis {number}": repr(axis) for number, axis in enumerate(sketch.axes)}
    noise, worst = sketch.noise(), sketch.noise(quantile=1)
    return fields | {
        "track": sketch.track,
        "total": sketch.total,
        "noise": noise,
        "worst_noise": worst,
        "note": _about_noise(sketch, noise, worst),
        "cutoff": sketch.cutoff,
    }


def _counter_fields(counter: hri.Counter) -> dict[str, object]:
    return counter.spec | {
        "total": counter.total(),
        "keys": len(counter._state.table),
        "exact": counter.is_exact,
        "cutoff": counter.cutoff,
    }


def _space_fields(space: hri.WordSpace) -> dict[str, object]:
    from hri.words._options import WORD_LISTS

    spec = space.spec
    sizes = {name: None if spec[name] is None else len(spec[name]) for name in WORD_LISTS}
    return spec | sizes | {"words": len(space), "tokens": int(space._state.counts.sum())}


def _timeline_fields(line: hri.Timeline[Any]) -> dict[str, object]:
    """Its own fields, and then those of the sum of its steps."""
    steps = line._state.steps.by_number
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
            return _sketch_fields(found)
        case hri.Counter():
            return _counter_fields(found)
        case hri.WordSpace():
            return _space_fields(found)
        case hri.Embedding():
            return {
                "kind": "embedding",
                "dimensions": found.dimensions,
                "subwords": found.subwords,
                "words": len(found),
                "method": found.method,
            }
        case hri.Timeline():
            return _timeline_fields(found)
    return {"kind": found._to_record().fields["kind"]}


@command(_info_options, "hri info flights.hri")
def info(options: Options) -> None:
    """Check a file, and show what it holds and how noisy it is."""
    found = opened(options.file)
    fields = _fields(found) | {"input": meaning_of(found) or None, "bytes": found.nbytes, "backend": hri.backend()}
    if options.form == "json":
        output.print_table(list(fields), [list(fields.values())], "json")
    else:
        output.print_table(["field", "value"], fields.items(), options.form)
