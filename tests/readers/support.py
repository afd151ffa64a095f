"""Reading a table in each of the ways that must agree. The fuzzer uses this too."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from hri import _kernel
from hri._readers import InputError, Report, TableOptions, formats, lines, open_table, source
from hri.cli.output import worded

SCANNERS = ("scan_delimited", "scan_json", "scan_log", "scan_whole_lines")


def changes_for(way, piece):
    """Only the standard reader; the scanners on blocks cut at every piece; or the scanners as they are."""
    if way == "standard":
        return [(_kernel, name, lambda *arguments, **more: (0, 0, 0)) for name in SCANNERS]
    if way == "small blocks":
        return [(lines, "BLOCK", piece), (lines, "LEAST_BY_HAND", 0), (lines, "_MOST_ROWS", 1 + piece % 5)]
    return [(lines, "LEAST_BY_HAND", 0)]


def damaged(rng, text, noise):
    data = bytearray(text.encode("utf-8", "backslashreplace"))
    for _ in range(rng.randint(0, 2)):
        at = rng.randrange(len(data))
        data[at : at + rng.randint(0, 2)] = rng.choice(noise)
    return bytes(data)


@contextmanager
def as_the_commands_word_it():
    try:
        yield
    except ValueError as error:
        error.args = (worded(error),)
        raise


@as_the_commands_word_it()
def read(path, keys=("k",), weight="w", *, parts=0, report=None, **options):
    """The rows as tuples, from one pass or from parts."""
    report = Report() if report is None else report
    rows = []
    with open_table(str(path), TableOptions(**options), [*keys, *filter(None, [weight])]) as opened:
        for part in opened.split(parts).parts if parts else [opened]:
            own = Report()
            for run in part.rows(keys, weight, own):
                columns = [column.items() for column in run.columns]
                columns += [] if run.times is None else [run.times.items()]
                rows += zip(*columns, *([run.weights.tolist()] if weight else []), strict=True)
            report.merge(own)
    report.check_late_fields()
    return rows


def outcome(path, way, piece, parts, sample=32, keys=("k",), weight="w", **options):
    """The rows and the report, or the error. The sample is small, so that most rows lie beyond it."""
    with ExitStack() as stack:
        for change in [*changes_for(way, piece), (source, "PIECE", piece), (formats, "SAMPLE", sample)]:
            stack.enter_context(patch.object(*change))
        report = Report()
        try:
            rows = read(path, keys, weight, parts=parts, report=report, **options)
        except InputError as error:
            return str(error)
    # A chunk with one fraction holds its large integers as floats too.
    return [(*row[:-1], float(row[-1])) if weight else row for row in rows], report


def assert_all_ways_agree(path, piece, parts, **arguments):
    expected = outcome(path, "standard", 1 << 18, 0, **arguments)
    for way, size, count in [("small blocks", piece, 0), ("scanner", piece, 0), ("scanner", 1 << 18, parts)]:
        found = outcome(path, way, size, count, **arguments)
        assert found == expected, (way, size, count, path.read_bytes(), found, expected)
    return expected
