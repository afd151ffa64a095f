"""Local workers, beside separate processes that each take half of the input and merge nothing."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import hri
from benchmarks import data
from benchmarks.harness import Row, child, command
from benchmarks.tables import web_log
from hri._workers.job import Filled

REQUESTS = ["--axis", "ip+url", "--weight", "bytes", "--track", 1000]


def halves_of(run, path, has_header):
    halves = [run.scratch / f"half-{half}{path.suffix}" for half in (0, 1)]
    with path.open("rb") as whole:
        header = whole.readline() if has_header else b""
        halves[0].write_bytes(header + whole.read(path.stat().st_size // 2) + whole.readline())
        halves[1].write_bytes(header + whole.read())
    return halves


def two_workers(run, name, path, options):
    def build(file, *more):
        return child(command(name, file, *options, *more, "-o", run.scratch / f"{file.stem}.hri"))

    halves = halves_of(run, path, has_header=name == "count")
    with ThreadPoolExecutor(2) as threads:
        shared, apart, one = run.medians(
            lambda: build(path, "--workers", 2), lambda: list(threads.map(build, halves)), lambda: build(path)
        )
    result = f"{apart / shared:.0%} of their speed, and {one / shared:.1f}× one worker's"
    return Row(f"hri {name} --workers 2", f"{shared:.2f} s", f"two processes on halves: {apart:.2f} s", result)


def counting(run):
    yield two_workers(run, "count", web_log(run, run.pick(20_000_000, 50_000), "csv"), REQUESTS)


def words(run):
    yield two_workers(run, "words", data.wikipedia_file(run), [])


def merging(run):
    sketch = hri.Sketch(hri.Hashed(1024, name="tailnum"), hri.Hashed(1024, name="dest"))
    sketch.add_table(data.table("flights.tsv.xz"), "distance", missing="skip")
    message, total = pickle.dumps(Filled(sketch, [])), sketch.copy()
    sending, receiving = run.medians(
        lambda: pickle.dumps(Filled(sketch, [])), lambda: total.__iadd__(pickle.loads(message).target)
    )
    sizes = f"spec {len(pickle.dumps(sketch.spec))} B, state {len(message) / 1e6:.1f} MB"
    yield Row(
        "The flights' 1024 × 1024 state: packing, then unpacking and merging",
        f"{sending * 1000:.0f} ms, {receiving * 1000:.0f} ms",
        "",
        sizes,
    )


BENCHMARKS = [counting, words, merging]
