"""Workers on large files, alone and beside Dask's exact groupby."""

import logging
import pickle
import time

import dask.dataframe
import distributed
import numpy as np

import hri.dask
from benchmarks import data
from benchmarks.harness import Row, command, faster

COLUMNS = ["tailnum", "dest", "distance"]


def words(run):
    build = ["words", data.wikipedia_file(run), "-o", run.scratch / "words.hri"]
    two, one = run.children(command(*build, "--workers", 2), command(*build), rounds=5)
    yield faster("hri words --workers 2", two.seconds, one.seconds, "one worker")


def add_miles(sketch, table):
    sketch.add_table(table, "distance", missing="skip")


def worker_costs(dask_worker):
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if "VmHWM" in line)
    return peak * 1024, dask_worker.transfer_outgoing_bytes_total


def on_a_new_cluster(job, path):
    """New, since a scheduler may answer a repeated job from what it still holds."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        cluster.get_client() as client,
    ):
        client.run(worker_costs)  # This also makes the workers import all that they need.
        start = time.perf_counter()
        job(dask.dataframe.read_csv(path, usecols=COLUMNS)).compute()
        seconds = time.perf_counter() - start
        peaks, moved = zip(*client.run(worker_costs).values(), strict=True)
    return seconds, max(peaks) / 1e6, sum(moved) / 1e6


def on_dask(run):
    path = data.flights_file(run, run.pick(20, 2))
    template = hri.Sketch(hri.Hashed(1024, name="tailnum"), hri.Hashed(1024, name="dest"))
    jobs = {
        "hri.dask.build": lambda frame: hri.dask.build(template, frame, add_miles),
        "exact groupby": lambda frame: frame.groupby(["tailnum", "dest"]).distance.sum(),
    }
    costs = [[on_a_new_cluster(job, path) for job in jobs.values()] for _ in range(run.pick(3, 1))]
    shown = ["{:.1f} s, {:.0f} MB a worker, {:.1f} MB moved".format(*cost) for cost in np.median(costs, axis=0)]
    yield Row("The same table on Dask, two workers", shown[0], f"exact groupby: {shown[1]}")


def merging(run):
    sketch = hri.Sketch(1024, 1024)
    sketch.add(range(10**5), 0)
    (seconds,) = run.medians(lambda: sketch.__iadd__(pickle.loads(pickle.dumps(sketch))))
    sizes = f"spec {len(pickle.dumps(sketch.spec))} B, state {len(pickle.dumps(sketch)) / 1e6:.1f} MB"
    yield Row("Pickling and merging a 1024 × 1024 state", f"{seconds * 1000:.0f} ms", "", sizes)


BENCHMARKS = [words, on_dask, merging]
