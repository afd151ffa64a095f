"""Run the benchmarks and print one Markdown table."""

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


def results(run, only):
    for suite in SUITES:
        for benchmark in import_module(f"benchmarks.{suite}").BENCHMARKS:
            if only and not {suite, f"{suite}.{benchmark.__name__}"} & set(only):
                continue
            os.environ["HRI_THREADS"] = "1"
            try:
                yield from benchmark(run)
            except Missing as reason:
                yield Row(f"{suite}.{benchmark.__name__}", "skipped", "", str(reason))


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("only", nargs="*", help=f"suites ({', '.join(SUITES)}), or one benchmark, as speed.pairs")
    parser.add_argument("--quick", action="store_true", help="small sizes: a check that all runs, not a measurement")
    parser.add_argument(
        "--skip-gram", action="store_true", help="train gensim's skip-gram and fastText in full, which is slow"
    )
    parser.add_argument("--chart", metavar="PNG", help="draw the speed-ups")
    options, rows = parser.parse_args(), []
    compileall.compile_dir(Path(hri.__file__).parent, quiet=1)  # An installed package has its bytecode, as peers do.
    print(f"{machine()}\n\n| Work | hri | Peer | Result |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for row in results(Run(options.quick, options.skip_gram, Path(scratch)), options.only):
            rows.append(row)
            print(f"| {row.work} | {row.ours} | {row.peer} | {row.result} |", flush=True)
    if options.chart:
        import_module("benchmarks.chart").draw(rows, options.chart)


if __name__ == "__main__":
    main()
