"""Whole processes on large tables and logs, beside exact engines on one thread."""

import shutil
from functools import partial

import numpy as np
import pyarrow.csv
import pyarrow.parquet

from benchmarks import data
from benchmarks.harness import Row, child, command, faster

LOG_LINES = {
    "csv": "2026-03-01T{time}Z,{ip},{url},200,{bytes}\n",
    "jsonl": '{{"ts":"2026-03-01T{time}Z","ip":"{ip}","url":"{url}","status":200,"bytes":{bytes}}}\n',
    "log": '{ip} - - [01/Mar/2026:{time} +0000] "GET {url} HTTP/1.1" 200 {bytes} "-" "wget/1.2"\n',
}
DUCKDB = "import duckdb\nengine = duckdb.connect(config={'threads': 1})\n"
POLARS = "import os\nos.environ['POLARS_MAX_THREADS'] = '1'\nimport polars\n"
SKETCH = "import hri\nsketch = hri.Sketch(hri.Hashed(2**20, name='ip+url'), track=1000)\n"


def web_log(run, rows, kind):
    """A made-up day of requests. Pages follow Zipf's law and a visitor makes about three, so most pairs are new."""
    path = run.scratch / f"requests-{rows}.{kind}"
    if path.exists():
        return path
    if kind == "parquet":
        pyarrow.parquet.write_table(pyarrow.csv.read_csv(web_log(run, rows, "csv")), path)
        return path
    rng, step = np.random.default_rng(1), min(rows, 100_000)
    with path.open("w") as file:
        file.write("ts,ip,url,status,bytes\n" if kind == "csv" else "")
        for start in range(0, rows, step):
            visitors = (rng.integers(rows // 3, size=step) * 2654435761).astype("<u4").view(np.uint8).reshape(-1, 4)
            ips = ["{}.{}.{}.{}".format(*visitor) for visitor in visitors.tolist()]
            pages, sizes = (rng.zipf(1.15, step) % 10**7).tolist(), rng.integers(100, 50_000, step).tolist()
            seconds = (86_400 * row // rows for row in range(start, start + step))
            times = [f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}" for second in seconds]
            file.writelines(
                LOG_LINES[kind].format(time=time, ip=ip, url=f"/store/art/{page}", bytes=size)
                for time, ip, page, size in zip(times, ips, pages, sizes, strict=True)
            )
    return path


def count(run, path, *more):
    return command("count", path, *more, "-o", run.scratch / "table.hri")


def count_requests(run, path):
    return count(run, path, "--axis", "ip+url", "--weight", "bytes", "--track", 1000)


def top_in_duckdb(path, keys="ip, url", weight="bytes"):
    query = f"SELECT {keys}, sum({weight}) AS total FROM '{path}' GROUP BY ALL ORDER BY total DESC LIMIT 100"
    return f"{DUCKDB}engine.sql({query!r}).fetchall()"


def beside(work, ours, theirs, name):
    row = faster(work, ours.seconds, theirs.seconds, name)
    ours_shown, peer_shown = f"{row.ours}, {ours.megabytes:.0f} MB", f"{row.peer}, {theirs.megabytes:.0f} MB"
    return Row(work, ours_shown, peer_shown, row.result, row.ratio)


def requests(run):
    rows = run.pick(2_000_000, 50_000)
    for kind, name in [("csv", "CSV"), ("jsonl", "JSON Lines"), ("parquet", "Parquet")]:
        path = web_log(run, rows, kind)
        costs = run.children(count_requests(run, path), top_in_duckdb(path), rounds=5)
        yield beside(f"{rows:,} requests as {name}", *costs, "DuckDB")
    path = web_log(run, rows, "log")
    awk = [shutil.which("mawk") or "awk", "{total[$1 FS $7] += $10}", str(path)]
    ours, theirs = run.children(
        count(run, path, "--log", "combined", "--axis", "host+path", "--weight", "bytes", "--track", 1000),
        f"import subprocess\nsubprocess.run({awk}, check=True, env={{'LC_ALL': 'C'}})",
    )
    yield faster(f"{rows:,} requests as a combined log", ours.seconds, theirs.seconds, "awk")


def flights(run):
    copies = run.pick(20, 2)
    path = data.flights_file(run, copies)
    options = ["--axis", "tailnum", "--axis", "dest", "--weight", "distance", "--missing", "NA"]
    grouped = ".group_by('tailnum', 'dest').agg(polars.col('distance').sum()).top_k(100, by='distance')"
    ours, shared, duckdb, polars = run.children(
        count(run, path, *options),
        count(run, path, *options, "--workers", 2),
        top_in_duckdb(path, "tailnum, dest", "distance"),
        f"{POLARS}polars.scan_csv({str(path)!r}){grouped}.collect(engine='streaming')",
        rounds=5,
    )
    yield beside(f"{copies} copies of the flights", ours, duckdb, "DuckDB")
    yield beside(f"{copies} copies of the flights", ours, polars, "Polars, streaming")
    yield faster("The flights with --workers 2", shared.seconds, ours.seconds, "one worker")


def growth(run):
    rows = run.pick(2_000_000, 20_000)
    small, large = web_log(run, rows, "csv"), web_log(run, 10 * rows, "csv")
    tenth, whole, duckdb = run.children(*map(partial(count_requests, run), (small, large)), top_in_duckdb(large))
    yield beside(f"{10 * rows:,} requests as CSV", whole, duckdb, "DuckDB")
    ratios = f"{whole.seconds / tenth.seconds:.1f} times the time, {whole.megabytes / tenth.megabytes:.2f} the memory"
    yield Row("The same, beside a tenth of them", "", "", ratios)
    # Each engine is also drained into nothing, to show what memory is its own.
    engines = {
        "a DuckDB relation": (
            DUCKDB + "table = engine.sql(\"SELECT ip, url, bytes FROM '{path}'\")\n",
            "import pyarrow\nfor _ in pyarrow.RecordBatchReader.from_stream(table): pass",
        ),
        "a Polars lazy frame": (
            POLARS + "table = polars.scan_csv('{path}').select('ip', 'url', 'bytes')\n",
            "for _ in table.collect_batches(chunk_size=2**17): pass",
        ),
    }
    for name, (opening, draining) in engines.items():
        openings = [opening.replace("{path}", str(path)) for path in (small, large)]
        works = [SKETCH + "sketch.add_table(table, 'bytes')", draining]
        costs = run.children(*(start + work for work in works for start in openings), rounds=1)
        sizes = [f"{cost.megabytes:.0f} MB" for cost in costs]
        yield Row(
            f"add_table of {name}, a tenth and all", ", ".join(sizes[:2]), f"the engine alone: {', '.join(sizes[2:])}"
        )


def short_rows(run):
    path, rng = run.scratch / "short.csv", np.random.default_rng(0)
    path.write_text("\n".join(["k", *map(str, rng.integers(1000, size=run.pick(20_000_000, 50_000)).tolist())]))
    program = count(run, path, "--axis", "k", "--memory", "8MiB", "--update")
    (run.scratch / "table.hri").unlink(missing_ok=True)
    for work in ("One short column, into a new file", "The same, as an update"):
        yield Row(work, f"{child(program).megabytes:.0f} MB")


BENCHMARKS = [requests, flights, growth, short_rows]
