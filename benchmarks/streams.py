"""What a timeline costs beside its sketch, whether `hri diff` finds what was planted, and compressed sizes."""

import subprocess
import sys
from itertools import islice, pairwise

import numpy as np

import hri
from benchmarks import data
from benchmarks.harness import Row, child, command
from benchmarks.tables import count, web_log


def times_as_long(work, ours, plain, name):
    return Row(work, f"{ours:.2g} s", f"{name}: {plain:.2g} s", f"{ours / plain:.1f} times as long")


def adding(run):
    rows = run.pick(2_000_000, 50_000)
    numbers = np.random.default_rng(0).integers(2**40, size=rows)
    for name, keys in [("strings", [f"/store/{number}" for number in numbers.tolist()]), ("integers", numbers)]:
        for length, steps in [(2**17, 10), (2**14, 60), (2**17, 60)]:
            times = 1_767_225_600 + np.arange(rows) * 60 * steps // rows
            seconds = run.medians(
                lambda keys=keys, length=length, times=times: hri.Timeline(hri.Sketch(length)).add(keys, time=times),
                lambda keys=keys, length=length: hri.Sketch(length).add(keys),
            )
            yield times_as_long(f"{rows:,} {name} into {steps} steps of {length:,} cells", *seconds, "one sketch")


def counting(run):
    path, keys = web_log(run, run.pick(2_000_000, 50_000), "csv"), ["--axis", "ip+url", "--weight", "bytes"]
    for sketch in ("", "--memory 1MiB", "--track 1000"):
        steps = ["--step 1m --keep 60", "--step 1h"]
        plain, *timed = run.children(
            count(run, path, *keys, *sketch.split()),
            *(count(run, path, *keys, *sketch.split(), "--time", "ts", *each.split()) for each in steps),
            rounds=5,
        )
        for each, cost in zip(steps, timed, strict=True):
            row = times_as_long(f"hri count {sketch} --time ts {each}", cost.seconds, plain.seconds, "no --time")
            yield Row(row.work, f"{row.ours}, {cost.megabytes:.0f} MB", row.peer, row.result)


def _orders(run, steps, rows_a_step):
    """Commands that give one timeline of so many minutes, from its rows in several orders."""
    rng, rows = np.random.default_rng(0), steps * rows_a_step
    seconds, pages = 1_767_225_600 + np.arange(rows) * 60 // rows_a_step, rng.zipf(1.15, rows) % 10**7
    lines = np.array(
        [f"{second},/page/{page}\n" for second, page in zip(seconds.tolist(), pages.tolist(), strict=True)]
    )
    tables = {
        "sorted": lines,
        "newest": lines[::-1],
        "shuffled": rng.permutation(lines),
        "a": lines[::2],
        "b": lines[1::2],
    }
    for name, table in tables.items():
        (run.scratch / f"{name}.csv").write_text("".join(["ts,url\n", *table]))

    def counted(*names, output="line"):
        files = [run.scratch / f"{name}.csv" for name in names]
        return command("count", *files, "--axis", "url", "--time", "ts", "-o", run.scratch / f"{output}.hri")

    for name in "ab":
        child(counted(name, output=name))
    return {
        "sorted": counted("sorted"),
        "newest first": counted("newest"),
        "shuffled": counted("shuffled"),
        "two files over the same hours": counted("a", "b"),
        "hri merge of their timelines": command(
            "merge", *(run.scratch / f"{n}.hri" for n in "ab"), "-o", run.scratch / "line.hri"
        ),
    }


def any_order(run):
    steps = run.pick(240, 12)
    for rows_a_step in (20, run.pick(800, 100)):
        costs = []
        for count_of_steps in (steps, 10 * steps):
            commands = _orders(run, count_of_steps, rows_a_step)
            costs.append(dict(zip(commands, run.children(*commands.values(), rounds=1), strict=True)))
        few, many = costs
        for name, cost in many.items():
            memory = max(each[name].megabytes / each["sorted"].megabytes for each in costs)
            ours = f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB"
            result = f"{memory:.2f} of sorted's memory; {cost.seconds / few[name].seconds:.1f} times a tenth's time"
            yield Row(f"{10 * steps:,} steps of {rows_a_step} rows, {name}", ours, "", result)


def many_steps(run):
    def one_by_one(steps):
        line = hri.Timeline(hri.Sketch(1024), 1)
        for second in range(steps):
            line.add("a", time=second)

    steps = run.pick(20_000, 1000)
    many, few = run.medians(lambda: one_by_one(steps), lambda: one_by_one(steps // 10), rounds=3)
    yield times_as_long(f"{steps:,} steps, added one by one", many, few, "a tenth of them")


def planted_changes(run):
    rows, change = run.pick(2_000_000, 50_000), run.pick(3000, 300)
    pages = [f"/planted/{number}" for number in range(10)]
    for axis in ("url", "ip+url"):
        with web_log(run, rows, "csv").open() as lines:
            header, files = next(lines), [run.scratch / f"half-{half}.hri" for half in (0, 1)]
            for half, file in enumerate(files):
                extra = [f"0,10.0.0.1,{page},200,1\n" for page in pages[half::2]] * change
                (table := run.scratch / "half.csv").write_text("".join([header, *islice(lines, rows // 2), *extra]))
                child(command("count", table, "--axis", axis, "--memory", "1MB", "--track", 1000, "-o", file))
        listed = subprocess.run([sys.executable, "-m", "hri", "diff", *files], capture_output=True, text=True).stdout
        found = f"{listed.count('/planted/')} of 10 in the top ten"
        yield Row(f"hri diff by {axis}: five rises and five falls of {change:,}, in 1 MB", found)


def compressed(run):
    words = data.wikipedia_words(run.pick(20_000_000, 100_000))
    for name, keys in [("100 keys", range(100)), ("Wikipedia's word pairs", map(hri.Combined, pairwise(words)))]:
        sketch = hri.Sketch(2**20)
        sketch.add(keys)
        (seconds,), size = run.medians(lambda each=sketch: each.to_bytes(True)), len(sketch.to_bytes(True))
        ours = f"{size / 1000:,.1f} KB in {seconds * 1000:.0f} ms"
        yield Row(f"An 8 MiB sketch of {name}, compressed", ours, "", f"{size / sketch.nbytes:.2%} of its size")


BENCHMARKS = [adding, counting, any_order, many_steps, planted_changes, compressed]
