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
    """The places of these lines, by their numbers. Python comes back to a `with` line to leave its block."""
    if not code.co_filename.startswith(PACKAGE) or holds_signals(code):
        return None
    lines, line = set(), None
    starts = dict(dis.findlinestarts(code))
    for instruction in dis.get_instructions(code):
        line = starts.get(instruction.offset, line)
        if instruction.opname.startswith(ALLOCATING):
            lines.add(line)
    name = code.co_filename
    return {n: f"{name}:{n}" for n in lines if n and not linecache.getline(name, n).strip().startswith("with ")}


def holds_signals(code):
    """Whether this is `uninterrupted`, or the functions above it that it calls."""
    return code.co_filename == transactions.__file__ and code.co_firstlineno < GUARDED_LINE


def failures(make, change, last_step):
    """Yield a new object from `make` after `change` failed on it, for each line of the package that may allocate.

    Each line fails at its first two runs and at its last, up to the end of the function named `last_step`.
    """
    runs = []
    _run(make(), change, last_step, runs.append)
    times, last_runs = {}, {place: number for number, place in enumerate(runs)}
    for number, place in enumerate(runs):
        times[place] = times.get(place, 0) + 1
        if times[place] > 2 and number != last_runs[place]:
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
        places = None if is_complete else allocating_lines(frame.f_code)

        def trace_lines(frame, event, argument):
            nonlocal is_complete
            if event == "line":
                if not is_complete and (place := places.get(frame.f_lineno)):
                    at_line(place)
            elif event == "return" and frame.f_code.co_name == last_step:
                is_complete = True
            return trace_lines

        return None if places is None else trace_lines

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        change(target)
    finally:
        sys.settrace(before)
