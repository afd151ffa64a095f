"""Sketches on Dask and Spark, beside those engines' exact grouping. Each has two cores, on 127.0.0.1."""

import importlib.util
import logging
import time

import dask.dataframe
import distributed
import numpy as np
import psutil

import hri.dask
from benchmarks import data
from benchmarks.harness import Row
from benchmarks.tables import web_log

PAGES = hri.Counter(name="url")


def add_miles(sketch, table):
    sketch.add_table(table, "distance", missing="skip")


def add_bytes(sketch, table):
    sketch.add_table(table, "bytes")


def peak_bytes():
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if "VmHWM" in line)
    return peak * 1024


def loopback_bytes():
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def on_a_new_cluster(job):
    """New, since a scheduler may answer a repeated job from what it still holds.

    A shuffle goes round the workers' own tally of bytes, so those that cross the loopback device are counted.
    """
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **local) as cluster,
        cluster.get_client() as client,
    ):
        client.run(peak_bytes)  # This also makes the workers import all that they need.
        before, start = loopback_bytes(), time.perf_counter()
        job().compute()
        seconds, moved = time.perf_counter() - start, loopback_bytes() - before
        return seconds, max(client.run(peak_bytes).values()) / 1e6, moved / 1e6


def beside_groupby(work, rounds, ours, exact):
    costs = np.median([[on_a_new_cluster(job) for job in (ours, exact)] for _ in range(rounds)], axis=0)
    shown = ["{:.1f} s, {:,.0f} MB a worker, {:,.1f} MB moved".format(*cost) for cost in costs]
    return Row(work, shown[0], f"exact groupby: {shown[1]}", f"{costs[1, 0] / costs[0, 0]:.1f}×")


def flights_on_dask(run):
    frame = dask.dataframe.read_csv(data.flights_file(run, run.pick(20, 2)), usecols=["tailnum", "dest", "distance"])
    template = hri.Sketch(hri.Hashed(1024, name="tailnum"), hri.Hashed(1024, name="dest"))
    yield beside_groupby(
        "The flights on Dask",
        run.pick(3, 1),
        lambda: hri.dask.build(template, frame, add_miles),
        lambda: frame.groupby(["tailnum", "dest"]).distance.sum(),
    )


def pages_on_dask(run):
    """Both read with pyarrow, which is pandas' fastest way."""
    path = web_log(run, run.pick(10_000_000, 50_000), "csv")
    frame = dask.dataframe.read_csv(path, usecols=["url", "bytes"], engine="pyarrow")
    jobs = [
        lambda: hri.dask.build(PAGES, frame, add_bytes),
        lambda: frame.groupby("url").bytes.sum().nlargest(100),
    ]
    yield beside_groupby("The top 100 pages on Dask", run.pick(3, 1), *jobs)
    ours, exact = (job().compute(scheduler="sync") for job in jobs)
    right = len(set(ours.most_common(100)) & set(exact.items()))
    yield Row("The same", f"{right} of the true 100, with their exact sums")


def shuffled_bytes(session):
    store = session.sparkContext._jsc.sc().statusStore()  # With no UI, only the JVM has this.
    return store.executorList(True).head().totalShuffleWrite()


def pages_on_spark(run):
    if importlib.util.find_spec("pyspark") is None:
        raise data.Missing("it needs the spark extra")
    from tests.spark.session import local_session

    session = local_session(run.scratch / "spark", **{"spark.driver.memory": "4g", "spark.sql.shuffle.partitions": "8"})
    path, schema = (
        web_log(run, run.pick(10_000_000, 50_000), "csv"),
        "ts string, ip string, url string, status int, bytes long",
    )
    frame, costs = session.read.csv(str(path), schema, header=True).select("url", "bytes"), [[], []]
    jobs = [
        lambda: hri.spark.build(PAGES, frame, add_bytes),
        lambda: frame.groupBy("url").sum("bytes").orderBy("sum(bytes)", ascending=False).take(100),
    ]
    frame.count()  # This warms the JVM up.
    for _ in range(run.pick(2, 1)):
        for job, own in zip(jobs, costs, strict=True):
            before, start = shuffled_bytes(session), time.perf_counter()
            job()
            seconds = time.perf_counter() - start
            time.sleep(1)  # Spark tallies its events a moment later.
            own.append((seconds, (shuffled_bytes(session) - before) / 1e6))
    session.stop()
    ours, exact = np.median(costs, axis=1)
    shown = ["{:.1f} s, {:,.1f} MB shuffled".format(*cost) for cost in (ours, exact)]
    yield Row("The top 100 pages on Spark", shown[0], f"exact groupBy: {shown[1]}", f"{exact[0] / ours[0]:.1f}×")


BENCHMARKS = [flights_on_dask, pages_on_dask, pages_on_spark]
