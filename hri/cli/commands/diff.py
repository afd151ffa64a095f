"""List the keys that changed most between two files, or two periods of a timeline."""

import argparse
from typing import Any

import hri
from hri._input.times import time_text
from hri._storage.kinds import Saveable, noun_of
from hri._util.messages import annotate
from hri.cli import arguments, files, heaviest, output, periods
from hri.cli.arguments import UsageError, as_usage

EXAMPLES = (
    "hri diff monday.hri tuesday.hri -k 5",
    "hri diff monday.hri tuesday.hri --from pages.csv",
    "hri diff hits.hri --last 10m",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("before", metavar="BEFORE.hri")
    parser.add_argument(
        "after", nargs="?", metavar="AFTER.hri", help="without it, a timeline's period is set against the one before"
    )
    heaviest.add_where(parser)
    arguments.add_ranking(parser)
    periods.add_period(parser)


def _two_periods(options: argparse.Namespace) -> tuple[Saveable, Saveable]:
    line: Any = files.opened(options.before)
    if not isinstance(line, hri.Timeline) or not periods.is_asked(options) or (options.last or options.since) is None:
        raise UsageError("give two files, or one timeline with --last or --since.")
    history = line._state
    with as_usage():
        stop = (history.newest or 0) + 1 if options.until is None else history.number_at("--until", options.until)
        if options.last is None:
            start = history.number_at("--since", options.since)
        else:
            start = stop - history.steps_in("last", options.last)
    if start >= stop:
        raise UsageError(f"the period is empty, since it ends at {time_text(stop * line.step)}. Start it earlier.")
    return history.total(2 * start - stop, start), history.total(start, stop)


def _changed_keys(before: hri.Sketch, after: hri.Sketch, options: argparse.Namespace) -> None:
    sides = f"{options.after} is on the left, and {options.before} on the right."
    meanings = files.meaning_of(before), files.meaning_of(after)
    if all(meanings) and meanings[0] != meanings[1]:
        output.warn(f"{options.before} has {meanings[0]}, and {options.after} has {meanings[1]}.")
    try:
        change = after - before
    except (hri.IncompatibleError, OverflowError) as error:
        annotate(error, sides)
        raise
    best = heaviest.elements(change, options.before, "size", options)
    keys = heaviest.by_axis(change, best)
    results = {"before": before.estimate(*keys), "after": after.estimate(*keys), "change": change.estimate(*keys)}
    results["low"], results["high"] = change.interval(*keys)
    heaviest.print_elements(change, best, results, options)


def run(options: argparse.Namespace) -> None:
    if options.after is None:
        before, after = _two_periods(options)
    else:
        files.check_one_pipe([options.before, options.after, options.table])
        before, after = (periods.load(path, options) for path in (options.before, options.after))
    match before, after:
        case hri.Sketch() as earlier, hri.Sketch() as later:
            _changed_keys(earlier, later, options)
        case hri.WordSpace() as old, hri.WordSpace() as new:
            if options.table is not None or options.where:
                raise UsageError("word spaces know their words, so they take no --from or --where.")
            rows = [
                (word, old.count(word), new.count(word), round(score, 2)) for word, score in old.drift(new, options.k)
            ]
            output.print_table(["word", "before", "after", "drift"], rows, arguments.format_of(options))
        case _:
            raise ValueError(
                f"cannot compare {noun_of(before)} and {noun_of(after)}. Give two sketches or two word spaces."
            )
