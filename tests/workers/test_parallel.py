import multiprocessing
import os
import signal
import subprocess
import sys
from collections import Counter
from functools import partial

import psutil
import pytest

import hri
from tests.reference import ROOT, snapshot
from tests.workers import jobs


def parts():
    table = jobs.flights()
    return [table[start : start + 400] for start in range(0, 3600, 400)]


@pytest.fixture(params=multiprocessing.get_all_start_methods())
def start_method(request, monkeypatch):
    monkeypatch.delitem(sys.modules, "polars", raising=False)
    before = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(request.param, force=True)
    yield
    multiprocessing.set_start_method(before, force=True)


@pytest.mark.usefixtures("start_method")
def test_the_result_is_one_pass_over_the_parts_in_order():
    built = hri.parallel.build(jobs.template(), iter(parts()), jobs.add_miles, workers=2)
    assert snapshot(built) == snapshot(jobs.one_pass())


def test_the_usual_fill_knows_tables_tuples_and_the_rest():
    built = hri.parallel.build(hri.Sketch(hri.Exact(name="k")), [{"k": ["a"]}, (["b"],), ["a"], Counter(k=2)])
    assert snapshot(built) == ([2, 1, 2], 5, [["a", "b", "k"]])
    assert hri.parallel.build(built, []) == built.empty_like()
    space = hri.WordSpace(64)
    space.add(jobs.texts())
    assert hri.parallel.build(space, [jobs.texts()[:100], [], jobs.texts()[100:]]) == space


def test_a_long_iterator_is_read_only_a_few_parts_ahead():
    taken = []

    def endless():
        while True:
            taken.append(None)
            yield [1.5 if len(taken) == 21 else 1]

    with pytest.raises(ValueError, match=r"row 0: 1\.5 .* part 20"):
        hri.parallel.build(hri.Sketch(8), endless(), workers=2)
    assert len(taken) <= 21 + 4


def test_a_killed_worker_is_an_error_and_no_hang(tmp_path):
    with pytest.raises(RuntimeError, match="worker process ended"):
        hri.parallel.build(jobs.template(), parts() * 5, partial(jobs.die_once, tmp_path / "died"), workers=2)
    assert not multiprocessing.active_children()


def test_what_cannot_work_is_refused():
    for fill, given, message in [
        (lambda s, p: None, [1], "top of a module"),
        (None, [(n for n in "a")], "part 0"),
        (None, jobs.flights(), r"\[part\]"),
    ]:
        with pytest.raises(TypeError, match=message):
            hri.parallel.build(hri.Sketch(8), given, fill)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_ending_the_parent_leaves_no_process_and_no_file(tmp_path, ending):
    (tmp_path / "slow.py").write_text(
        "import hri, time\n"
        "def fill(sketch, part):\n print(flush=True); time.sleep(600)\n"
        "if __name__ == '__main__':\n hri.parallel.build(hri.Sketch(8), [bytes(10**6)] * 9, fill, workers=2)"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, tmp_path / "slow.py"], env=environment, **streams) as parent:
        parent.stdout.readline()
        parent.stdout.readline()
        workers = psutil.Process(parent.pid).children(recursive=True)
        parent.send_signal(ending)
        parent.communicate(timeout=60)  # The pipe closes when the last worker has gone.
    assert len(workers) >= 2
    assert not list(tmp_path.glob("hri-*"))


def test_workers_may_use_polars_after_the_parent_has(tmp_path):
    (tmp_path / "a.csv").write_text("k\n1\n2\n")
    (tmp_path / "main.py").write_text(
        "import hri, polars\n"
        "def fill(sketch, path):\n sketch.add(polars.read_csv(path)['k'])\n"
        "if __name__ == '__main__':\n polars.read_csv('a.csv')\n"
        " assert hri.parallel.build(hri.Sketch(8), ['a.csv'] * 2, fill).total == 4"
    )
    assert subprocess.run([sys.executable, "main.py"], cwd=tmp_path, timeout=120).returncode == 0


def test_parts_that_name_files_are_pointed_out(tmp_path):
    (tmp_path / "h1.jsonl").touch()
    with pytest.warns(UserWarning, match=r"h1\.jsonl.*fill"):
        hri.parallel.build(hri.Sketch(8), ["a key", str(tmp_path / "h1.jsonl")], workers=1)
