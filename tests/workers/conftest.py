import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack

import distributed
import pytest

import hri
from tests.reference import ROOT


class Cluster:
    """A real scheduler and workers, on 127.0.0.1 only."""

    def __init__(self, stack, folder):
        self._stack, self._folder, self._started = stack, folder, 0
        note = folder / "scheduler.json"
        self._run("scheduler", "--port", "0", "--scheduler-file", note)
        deadline = time.monotonic() + 60
        while not (note.exists() and note.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        self.address = json.loads(note.read_text())["address"]
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))

    def _run(self, *arguments, **variables):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | variables | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-m", "dask", *map(str, arguments), *local]
        process = subprocess.Popen(command, cwd=self._folder, env=environment, stderr=subprocess.DEVNULL)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)

    def compute(self, delayed):
        """With a limit, since a cluster that has lost all its workers waits for ever."""
        return self.client.compute(delayed).result(timeout=120)

    def add_workers(self, *backends):
        for backend in backends:
            self._started += 1
            options = ["--no-nanny", "--nthreads", "1", "--local-directory", self._folder]
            self._run("worker", self.address, *options, HRI_BACKEND=backend, PYTHONHASHSEED=str(self._started))
        self.client.wait_for_workers(2, timeout=60)


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        started = Cluster(stack, tmp_path_factory.mktemp("cluster"))
        started.add_workers(hri.backend(), "numpy")
        yield started
