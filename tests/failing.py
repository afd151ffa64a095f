"""Making a call run out of memory at each place where it could, one after the other."""

import dis
import inspect
import itertools
import linecache
import sys
from functools import cache
from pathlib import Path

import hri
from hri._util import transactions

PACKAGE = str(Path(hri.__file__).parent)
GUARDED_LINE = inspect.getsourcelines(transactions.Guarded)[1]
ALLOCATING = ("CALL", "BINARY_", "BUILD_", "STORE_SUBSCR", "UNARY_", "COMPARE_OP", "LIST_", "MAP_ADD")


@cache
def allocating_lines(code):
    lines, line = set(), None
    starts = dict(dis.findlinestarts(code))
    for instruction in dis.get_instructions(code):
        line = starts.get(instruction.offset, line)
        if instruction.opname.startswith(ALLOCATING):
            lines.add(line)
    return lines


def holds_signals(code):
    """Whether this is `uninterrupted`, or the functions above it that it calls."""
    return code.co_filename == transactions.__file__ and code.co_firstlineno < GUARDED_LINE


def failures(make, change, last_step):
    """Yield a new object from `make` after `change` failed on it, for each line of the package that may allocate.

    Each line fails at its first two runs and at its last, up to the end of the function named `last_step`.
    """
    runs = []
    _run(make(), change, last_step, runs.append)
    times = {}
    for number, place in enumerate(runs):
        times[place] = times.get(place, 0) + 1
        if times[place] > 2 and place in runs[number + 1 :]:
            continue
        target, counter = make(), itertools.count()

        def fail(place, number=number, counter=counter):
            if next(counter) == number:
                raise MemoryError(place)

        try:
            _run(target, change, last_step, fail)
        except MemoryError:
            yield target, place


def _run(target, change, last_step, at_line):
    is_complete = False

    def trace(frame, event, argument):
        nonlocal is_complete
        code = frame.f_code
        if not code.co_filename.startswith(PACKAGE) or holds_signals(code):
            return None
        is_complete |= event == "return" and code.co_name == last_step
        if event == "line" and not is_complete and frame.f_lineno in allocating_lines(code):
            source = linecache.getline(code.co_filename, frame.f_lineno).strip()
            if not source.startswith("with "):  # Python comes back to such a line to leave its block.
                at_line(f"{code.co_filename}:{frame.f_lineno}")
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        change(target)
    finally:
        sys.settrace(before)
