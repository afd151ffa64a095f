"""Whole processes on large tables and logs, beside exact engines."""

import shutil
import subprocess
import time
import warnings

import duckdb
import numpy as np
import pyarrow.csv
import pyarrow.parquet

import hri
from benchmarks import data
from benchmarks.harness import Row, child, command, faster

LOG_LINES = {
    "csv": "2026-03-01T{time}Z,{ip},{url},{status},{bytes}\n",
    "jsonl": '{{"ts":"2026-03-01T{time}Z","ip":"{ip}","url":"{url}","status":{status},"bytes":{bytes}}}\n',
    "log": '{ip} - - [01/Mar/2026:{time} +0000] "GET {url} HTTP/1.1" {status} {bytes} "-" "wget/1.2"\n',
}
DUCKDB = "import duckdb\nengine = duckdb.connect(config={'threads': 1})\n"
EVERY_CORE = "import os\ndel os.environ['HRI_THREADS']\n"  # The benchmarks otherwise run on one thread.
PAIRS = "--by", "ip+url", "--weight", "bytes", "-k", 100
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
            statuses = rng.choice([200, 304, 404, 500, 503], step, p=[0.85, 0.08, 0.04, 0.02, 0.01]).tolist()
            seconds = (86_400 * row // rows for row in range(start, start + step))
            times = [f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}" for second in seconds]
            file.writelines(
                LOG_LINES[kind].format(time=clock, ip=ip, url=f"/store/art/{page}", status=status, bytes=size)
                for clock, ip, page, status, size in zip(times, ips, pages, statuses, sizes, strict=True)
            )
    return path


def count(run, path, *more):
    return command("count", path, *more, "-o", run.scratch / "table.hri")


def count_requests(run, path):
    return count(run, path, "--axis", "ip+url", "--weight", "bytes", "--track", 1000)


def top_in_duckdb(path, keys="ip, url", weight="bytes", threads=1, reading="", **config):
    table = f"read_csv('{path}'{reading})" if reading else f"'{path}'"
    query = f"SELECT {keys}, sum({weight}) AS total FROM {table} GROUP BY ALL ORDER BY total DESC LIMIT 100"
    config |= {"threads": threads} if threads else {}
    return f"import duckdb\nduckdb.connect(config={config!r}).sql({query!r}).fetchall()"


def in_a_shell(line):
    return f"import subprocess\nsubprocess.run({f'export LC_ALL=C; {line}'!r}, shell=True, check=True)"


def beside(work, ours, theirs, name):
    row = faster(work, ours.seconds, theirs.seconds, name)
    ours_shown, peer_shown = f"{row.ours}, {ours.megabytes:.0f} MB", f"{row.peer}, {theirs.megabytes:.0f} MB"
    return Row(work, ours_shown, peer_shown, row.result)


def top_pages(run):
    """DuckDB also runs within about our process's peak. It then spills to disk, and needs small buffers to read."""
    path = web_log(run, run.pick(10_000_000, 50_000), "csv")
    tally = EVERY_CORE + command("tally", path, "--by", "url", "--weight", "bytes", "-k", 100)
    limits = {"memory_limit": "64MB", "temp_directory": str(run.scratch / "spill")}
    limited = top_in_duckdb(path, "url", threads=None, reading=", buffer_size=2097152", **limits)
    ours, theirs, within = run.children(tally, top_in_duckdb(path, "url", threads=None), limited, rounds=5)
    yield beside("tally of the top 100 pages", ours, theirs, "DuckDB")
    yield beside("The same", ours, within, "DuckDB, limited to 64 MB")


def requests(run):
    """The top 100 pairs of address and page, by bytes."""
    rows = run.pick(10_000_000, 50_000)
    path = web_log(run, rows, "csv")
    tally = command("tally", path, *PAIRS)
    in_python = (
        "import hri\nhits = hri.Counter(name='ip+url')\n"
        f"hits.add_table(hri.read_table({str(path)!r}), 'bytes')\nhits.most_common(100)"
    )
    alone, duckdb_alone, counted_alone, ours, theirs, counted, added = run.children(
        tally,
        top_in_duckdb(path),
        count_requests(run, path),
        EVERY_CORE + tally,
        top_in_duckdb(path, threads=None),
        EVERY_CORE + count_requests(run, path),
        EVERY_CORE + in_python,
        rounds=5,
    )
    yield beside("tally, CSV, one thread each", alone, duckdb_alone, "DuckDB")
    yield beside("count, CSV, one thread each", counted_alone, duckdb_alone, "DuckDB")
    yield beside("tally, CSV", ours, theirs, "DuckDB")
    yield beside("count, CSV", counted, theirs, "DuckDB")
    yield beside("add_table of read_table, CSV", added, ours, "tally")
    for kind, name in [("jsonl", "JSON Lines"), ("parquet", "Parquet")]:
        path = web_log(run, rows, kind)
        costs = run.children(EVERY_CORE + command("tally", path, *PAIRS), top_in_duckdb(path, threads=None), rounds=5)
        yield beside(f"tally, {name}", *costs, "DuckDB")


def shell_tools(run):
    """The lines are the requests' pages, which repeat, and then whole rows, which hardly do."""
    rows, pages = run.pick(10_000_000, 50_000), run.scratch / "pages.txt"
    table, log = web_log(run, rows, "csv"), web_log(run, rows, "log")
    subprocess.run(f"cut -d , -f 3 {table} > {pages}", shell=True, check=True)
    for work, path in [("tally of lines that repeat", pages), ("tally of distinct lines", table)]:
        ours, theirs = run.children(
            EVERY_CORE + command("tally", path), in_a_shell(f"sort {path} | uniq -c | sort -rn | head")
        )
        yield faster(f"{work}, in {ours.megabytes:.0f} MB", ours.seconds, theirs.seconds, "sort and uniq")
    awk = "'$9 >= 500 {total[$1 FS $7] += $10} END {for (pair in total) print total[pair], pair}'"
    options = "--log", "combined", "--by", "host+path", "--weight", "bytes", "--where", "status>=500", "-k", 100
    ours, theirs = run.children(
        EVERY_CORE + command("tally", log, *options),
        in_a_shell(f"{shutil.which('mawk') or 'awk'} {awk} {log} | sort -rn | head -100"),
    )
    yield faster(f"tally of a log's errors, in {ours.megabytes:.0f} MB", ours.seconds, theirs.seconds, "awk")


def answers(run):
    """Each listed key's true sum must lie within its bounds. Where no keys stand out, the list itself may be wrong."""
    path = web_log(run, run.pick(10_000_000, 50_000), "csv")
    for keys, where, memory in [("url", [], "8MiB"), ("ip+url", ["status>=500"], "32MiB"), ("ip+url", [], "8MiB")]:
        hits, columns = hri.Counter(name=keys, memory=memory), keys.replace("+", ", ")
        hits.add_table(hri.read_table(path, where=where), "bytes")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            best = hits.most_common(100, bounds=True)
        listed = {key if isinstance(key, tuple) else (key,): (count, low, high) for key, count, low, high in best}
        query = f"SELECT {columns}, sum(bytes) AS total FROM '{path}' WHERE {''.join(where) or 'true'} GROUP BY ALL"
        with duckdb.connect() as engine:
            engine.sql(f"CREATE TABLE sums AS {query}")
            true_best = {row[:-1] for row in engine.sql("FROM sums ORDER BY total DESC LIMIT 100").fetchall()}
            rows = engine.execute(f"FROM sums WHERE {keys.split('+')[0]} IN ?", [[key[0] for key in listed]]).fetchall()
        truth = {row[:-1]: row[-1] for row in rows}
        assert all(low <= truth[key] <= high for key, (_, low, high) in listed.items())
        exact = sum(count == truth[key] for key, (count, _, _) in listed.items())
        found = f"{len(true_best & listed.keys())} of the true 100, {exact} exactly"
        yield Row(
            " ".join([keys, *where, "in", memory]), found, "", f"all bounds hold{', and it warns' * bool(caught)}"
        )


def serial_share(run):
    """What other threads cannot take on: the start, and adding the rows. Reading is one thread's too, but another's."""
    path = web_log(run, run.pick(10_000_000, 50_000), "csv")
    whole, start = run.children(command("tally", path, *PAIRS), command("tally", "/dev/null"))
    hits, adding = hri.Counter(name="ip+url"), 0.0
    for rows in hits._rows_of_table(hri.read_table(path), "bytes", None, "raise"):
        began = time.perf_counter()
        hits._write([rows], is_from_a_stream=False)
        adding += time.perf_counter() - began
    shares = f"start {start.seconds / whole.seconds:.0%}, adding {adding / whole.seconds:.0%}"
    yield Row(
        "Serial shares of tally", shares, "", f"at most {whole.seconds / (start.seconds + adding):.1f} times one thread"
    )


def flights(run):
    copies = run.pick(20, 2)
    path = data.flights_file(run, copies)
    options = ["--axis", "tailnum", "--axis", "dest", "--weight", "distance", "--missing", "NA"]
    grouped = ".group_by('tailnum', 'dest').agg(polars.col('distance').sum()).top_k(100, by='distance')"
    ours, shared, exact, polars = run.children(
        count(run, path, *options),
        count(run, path, *options, "--workers", 2),
        top_in_duckdb(path, "tailnum, dest", "distance"),
        f"{POLARS}polars.scan_csv({str(path)!r}){grouped}.collect(engine='streaming')",
        rounds=5,
    )
    yield beside(f"{copies} copies of the flights", ours, exact, "DuckDB")
    yield beside(f"{copies} copies of the flights", ours, polars, "Polars, streaming")
    yield faster("The flights with --workers 2", shared.seconds, ours.seconds, "one worker")


def growth(run):
    """The long file is ten copies of the short one."""
    rows, large = run.pick(10_000_000, 20_000), run.scratch / "ten.csv"
    small = web_log(run, rows, "csv")
    copying = f"(head -1 {small}; for n in $(seq 10); do tail -n +2 {small}; done) > {large}"
    subprocess.run(copying, shell=True, check=True)
    tenth, whole = run.children(*(EVERY_CORE + command("tally", path, *PAIRS) for path in (small, large)), rounds=1)
    large.unlink()
    ratios = f"{whole.seconds / tenth.seconds:.1f} times the time, {whole.megabytes / tenth.megabytes:.2f} the memory"
    yield Row(f"tally of {10 * rows:,} requests", f"{whole.seconds:.1f} s, {whole.megabytes:.0f} MB", "", ratios)


def from_engines(run):
    rows = run.pick(2_000_000, 20_000)
    small, large = web_log(run, rows, "csv"), web_log(run, 10 * rows, "csv")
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
    program = EVERY_CORE + count(run, path, "--axis", "k", "--memory", "8MiB", "--update")
    (run.scratch / "table.hri").unlink(missing_ok=True)
    for work in ("One short column, into a new file", "The same, as an update"):
        yield Row(work, f"{child(program).megabytes:.0f} MB")


BENCHMARKS = [top_pages, requests, shell_tools, answers, serial_share, flights, growth, from_engines, short_rows]
