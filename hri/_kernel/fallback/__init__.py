"""The kernel in NumPy: the fallback where nothing could be compiled, and the specification."""

from hri._kernel.fallback.beliefs import posterior, update_keys, weigh_cells
from hri._kernel.fallback.features import (
    add_counts,
    build_rows,
    collect,
    least_counts,
    spread,
    sum_within_rows,
    weighted_sums,
)
from hri._kernel.fallback.grid import CountedLock, Grid, SingleCalls, SingleCounts
from hri._kernel.fallback.hashing import are_flat_keys, chain, codes_of_keys, codes_of_spans, codes_of_views, positions
from hri._kernel.fallback.heavy import HeavyKeys, SmallCells, names_of, names_of_spans
from hri._kernel.fallback.periods import PeriodCells, PeriodCounts, StepCells
from hri._kernel.fallback.repeats import Repeats, factorize, tally
from hri._kernel.fallback.scanning import (
    join_spans,
    numbers_of_spans,
    padded_utf8,
    plain_cells,
    scan_delimited,
    scan_json,
    scan_log,
    scan_whole_lines,
    seconds_by_pattern,
    seconds_by_unit,
    seconds_of_spans,
    tag_spans,
    trim_spans,
)
from hri._kernel.fallback.strings import Interner, split_words, traits_of
from hri._kernel.fallback.windows import Windows, add_rows, copy_rows

__all__ = [
    "CountedLock",
    "Grid",
    "HeavyKeys",
    "Interner",
    "PeriodCells",
    "PeriodCounts",
    "Repeats",
    "SingleCalls",
    "SingleCounts",
    "SmallCells",
    "StepCells",
    "Windows",
    "add_counts",
    "add_rows",
    "are_flat_keys",
    "build_rows",
    "chain",
    "codes_of_keys",
    "codes_of_spans",
    "codes_of_views",
    "collect",
    "copy_rows",
    "factorize",
    "join_spans",
    "least_counts",
    "names_of",
    "names_of_spans",
    "numbers_of_spans",
    "padded_utf8",
    "plain_cells",
    "positions",
    "posterior",
    "scan_delimited",
    "scan_json",
    "scan_log",
    "scan_whole_lines",
    "seconds_by_pattern",
    "seconds_by_unit",
    "seconds_of_spans",
    "split_words",
    "spread",
    "sum_within_rows",
    "tag_spans",
    "tally",
    "traits_of",
    "trim_spans",
    "update_keys",
    "weigh_cells",
    "weighted_sums",
]
