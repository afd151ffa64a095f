"""Reading a table in each of the ways that must agree. The fuzzer uses this too."""

from contextlib import ExitStack
from unittest.mock import patch

from hri.readers import InputError, Report, TableOptions, arrow, delimited, open_table, source, table

WAYS = {
    "standard": [(delimited, "read_grid", lambda *arguments: None)],
    "numpy": [(arrow, "available", lambda: False)],
    "arrow": [(delimited, "ARROW_AFTER", 0)],
}


def read(path, keys=("k",), weight="w", *, parts=0, report=None, **options):
    """The rows as tuples, from one pass or from parts."""
    report = Report() if report is None else report
    rows = []
    with open_table(str(path), TableOptions(**options), [*keys, *filter(None, [weight])]) as opened:
        for part in opened.split(parts) if parts else [opened]:
            own = Report()
            for chunk in part.chunks(keys, weight, own):
                columns = [batch if isinstance(batch, list) else batch.to_pylist() for batch in chunk.keys]
                rows += zip(*columns, *([chunk.weights.tolist()] if weight else []), strict=True)
            report.merge(own)
    return rows


def outcome(path, way, piece, parts, keys=("k",), weight="w", **options):
    """The rows and the report, or the error. The sample is small, so that most rows lie beyond it."""
    with ExitStack() as stack:
        for change in [*WAYS[way], (source, "PIECE", piece), (table, "SAMPLE", 32)]:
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
    for way, size, count in [("numpy", piece, 0), ("arrow", piece, 0), ("arrow", 1 << 18, parts)]:
        found = outcome(path, way, size, count, **arguments)
        assert found == expected, (way, size, count, path.read_bytes(), found, expected)
    return expected
