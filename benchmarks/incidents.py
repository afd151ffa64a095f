"""Whether `bursts` finds what was planted and nothing else, and what looking into a timeline costs."""

import time
from functools import partial

import numpy as np
import pandas as pd

import hri
from benchmarks import data
from benchmarks.harness import Row

MIDNIGHT = 1_767_225_600
TEMPLATES = {
    "counters": lambda: hri.Counter(memory="64KiB"),
    "sketches that track 250": lambda: hri.Sketch(2**12, track=250),
}


def traffic(rng, steps, rows_a_step):
    """Poisson requests by the minute, nineteen times as many at the daily peak as in the trough, to Zipf's pages."""
    rows = rng.poisson(rows_a_step * (1 + 0.9 * np.sin(np.arange(steps) * 2 * np.pi / 1440)))
    return rng.zipf(1.15, rows.sum()) % 10**7, MIDNIGHT + 60 * np.arange(steps).repeat(rows)


def _found(template, step, keys, times, rng):
    """Plant seven bursts in common keys, seven in rare ones and six in new ones. Each adds 30, and twice the usual."""
    ranked, starts = pd.Series(keys).value_counts(), np.unique(times // step * step)
    chosen = [*ranked.index[:7], *rng.choice(ranked.index[len(ranked) // 2 :], 7, replace=False), *range(-6, 0)]
    line, planted = hri.Timeline(template(), step), set()
    line.add(keys, time=times)
    for key, start in zip(chosen, rng.choice(starts, 20).tolist(), strict=True):
        usual = ranked.get(key, 0) * np.mean(times // step * step == start)
        line.add([key] * int(30 + 2 * usual), time=start)
        planted.add((str(key), start))
    return len(planted & {(str(key), int(start.astype(int))) for key, start, _, _ in line.bursts(20)})


def _planted(run, work, step, rows):
    for name, template in TEMPLATES.items():
        found = [_found(template, step, *rows(rng), rng) for rng in map(np.random.default_rng, range(run.pick(5, 1)))]
        yield Row(f"20 bursts planted in {work}, in {name}", f"at least {min(found)} in the first 20 rows")


def planted_in_a_log(run):
    yield from _planted(run, "a log by the minute", 60, lambda rng: traffic(rng, run.pick(1440, 100), 1400))


def planted_in_the_flights(run):
    flights = data.table("flights.tsv.xz").dropna(subset="tailnum")
    days = pd.to_datetime(flights[["month", "day"]].assign(year=2013)).to_numpy("datetime64[s]").astype(int)
    for column in ("dest", "tailnum"):
        keys = flights[column].tolist()
        yield from _planted(run, f"the flights by {column} and day", 86_400, lambda _, keys=keys: (keys, days))
    is_late = (pd.to_numeric(flights["dep_delay"], errors="coerce") >= 60).to_numpy()
    for which, rows, column in [
        *(("The flights as they are", slice(None), column) for column in ("carrier", "dest", "tailnum")),
        *(("Departures an hour late", is_late, column) for column in ("carrier", "origin")),
    ]:
        line = hri.Timeline(hri.Counter(), "1d")
        line.add(flights[column][rows], time=days[rows])
        found = line.bursts(1000, details=True)
        first = "; ".join(f"{b.key} {b.start.astype('M8[D]')}: {b.value} against {b.usual:g}" for b in found[:3])
        yield Row(f"{which}, by {column} and day", f"{len(found)} bursts", "", first)


def steady(run):
    runs = run.pick(40, 2)
    for name, template in TEMPLATES.items():
        alarms = 0
        for seed in range(runs):
            line, (keys, times) = (
                hri.Timeline(template()),
                traffic(np.random.default_rng(seed), run.pick(1440, 100), 700),
            )
            line.add(keys, time=times)
            alarms += bool(line.bursts())
        yield Row(f"A day of steady traffic, in {name}", f"{alarms} of {runs} runs report any burst")


def one_key(run):
    pages, times = traffic(np.random.default_rng(0), 60, run.pick(20_000, 200))
    pages, calls = [f"/page/{page}" for page in pages.tolist()], run.pick(100_000, 1000)
    templates = {
        "128 KiB sketches": hri.Sketch(2**14),
        "8 MiB sketches": hri.Sketch(2**20),
        "8 MiB counters": hri.Counter(),
    }
    for name, template in templates.items():
        line = hri.Timeline(template, keep=60)
        line.add(pages, time=times)
        plain = line.last()
        for which, keys in [("one key", ["/page/7"] * calls), ("the log's keys in turn", pages[:calls])]:

            def in_the_window(line=line, keys=keys):
                for key in keys:
                    line.estimate(key, last="1h")

            def in_one(plain=plain, keys=keys):
                for key in keys:
                    plain.estimate(key)

            ours, peer = (seconds / len(keys) * 1e6 for seconds in run.medians(in_the_window, in_one))
            yield Row(
                f"estimate over 60 {name}, {which}",
                f"{ours:.2g} µs",
                f"of one: {peer:.2g} µs",
                f"{ours / peer:.1f} times as long",
            )


def _seconds(path):
    """Loading, and then each question on what was just loaded, so that nothing is remembered."""
    seconds = {"load": [], "bursts": [], "report": []}
    for name, ask in [("bursts", hri.Timeline.bursts), ("report", hri.report)] * 2:
        start = time.perf_counter()
        line = hri.load(path)
        seconds["load"].append((loaded := time.perf_counter()) - start)
        ask(line)
        seconds[name].append(time.perf_counter() - loaded)
        del line
    return {name: min(each) for name, each in seconds.items()}


def looking(run):
    steps, path = run.pick(1440, 30), run.scratch / "day.hri"
    for name, template in [("sketches", partial(hri.Sketch, 2**12, track=1000)), ("counters", hri.Counter)]:
        costs = []
        for count in (steps, 10 * steps):
            line, (keys, times) = hri.Timeline(template()), traffic(np.random.default_rng(0), count, 2200)
            line.add(keys, time=times)
            for number, start in enumerate(times[:: len(times) // 10].tolist()):
                line.add([-number] * 200, time=start)
            line.save(path)
            del line, keys, times
            costs.append(_seconds(path))
        few, many = costs
        for work in ("bursts", "report"):
            growth = f"ten times the steps take {many[work] / few[work]:.1f} times as long"
            result = f"{few[work] / few['load']:.1f} times as long; {growth}"
            yield Row(
                f"{work} on {steps:,} {name} of about 1,000 keys",
                f"{few[work]:.2g} s",
                f"loading: {few['load']:.2g} s",
                result,
            )


BENCHMARKS = [planted_in_a_log, planted_in_the_flights, steady, one_key, looking]
