"""Run the headline benchmarks, or others by name, and print one Markdown table."""

import argparse
import compileall
import datetime
import os
import platform
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import hri
from benchmarks.data import Missing
from benchmarks.harness import Row, Run

SUITES = [
    "speed",
    "counting",
    "scaling",
    "features",
    "tables",
    "streams",
    "incidents",
    "files",
    "clusters",
    "answers",
    "solving",
    "joining",
    "classifying",
    "weighting",
    "targets",
    "words",
    "embedding",
    "searching",
]
HEADLINES = [
    "counting.errors",
    "counting.top_keys",
    "counting.speed",
    "tables.top_pages",
    "clusters.pages_on_dask",
    "weighting.equal_bytes",
    "targets.equal_bytes",
    "embedding.little_text",
    "searching.equal_bytes",
]
PACKAGES = [
    "numpy",
    "bounter",
    "heavykeeper",
    "datasketches",
    "scikit-learn",
    "gensim",
    "pandas",
    "pyarrow",
    "polars",
    "duckdb",
    "dask",
]


def machine():
    names = [line.split(": ")[1] for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line]
    versions = ", ".join(f"{package} {version(package)}" for package in PACKAGES)
    return (
        f"{datetime.date.today()}: {names[0] if names else platform.machine()}, {os.cpu_count()} cores, Linux. "
        f"Python {platform.python_version()}, hri {hri.__version__} ({hri.backend()}), {versions}."
    )


def benchmarks():
    for suite in SUITES:
        for benchmark in import_module(f"benchmarks.{suite}").BENCHMARKS:
            yield f"{suite}.{benchmark.__name__}", benchmark


def results(run, only):
    for name, benchmark in benchmarks():
        if name in only or name.partition(".")[0] in only:
            os.environ["HRI_THREADS"] = "1"
            try:
                yield from benchmark(run)
            except Missing as reason:
                yield Row(name, "skipped", "", str(reason))


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("only", nargs="*", help=f"suites ({', '.join(SUITES)}), or one benchmark, as speed.pairs")
    parser.add_argument("--all", action="store_true", help="every suite, which takes hours")
    parser.add_argument("--quick", action="store_true", help="small sizes: a check that all runs, not a measurement")
    parser.add_argument(
        "--skip-gram", action="store_true", help="train gensim's skip-gram and fastText in full, which is slow"
    )
    options = parser.parse_args()
    only = options.only or (SUITES if options.all else HEADLINES)
    if unknown := set(only) - {*SUITES, *dict(benchmarks())}:
        parser.error(f"there is no benchmark {min(unknown)}. They are: {', '.join(dict(benchmarks()))}.")
    compileall.compile_dir(Path(hri.__file__).parent, quiet=1)  # An installed package has its bytecode, as peers do.
    print(f"{machine()}\n\n| Work | hri | Peer | Result |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for row in results(Run(options.quick, options.skip_gram, Path(scratch)), only):
            print(f"| {row.work} | {row.ours} | {row.peer} | {row.result} |", flush=True)


if __name__ == "__main__":
    main()
