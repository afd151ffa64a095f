import pickle
import subprocess
import sys
from functools import partial

import dask.bag
import dask.dataframe
import distributed
import psutil
import pytest
from dask.sizeof import sizeof
from distributed.protocol import deserialize, serialize, serialize_bytes

import hri
import hri.dask
from hri._workers.cluster import lanes
from hri._workers.job import Filled, Job, merged
from hri.cli import main
from tests.reference import snapshot
from tests.storage.specimens import FORMAT_3, embedding
from tests.workers import jobs


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_partitions_equal_one_pass(cluster, tmp_path, kind):
    table = jobs.flights()
    for number, (start, stop) in enumerate(
        [(0, 0), (0, 900), (900, 900), *((n, n + 300) for n in range(900, 3000, 300))]
    ):
        getattr(table[start:stop], f"to_{kind}")(tmp_path / f"{number}.{kind}", index=False)
    types = {"dtype": {"plane": "string", "day": "int64", "miles": "int64"}} if kind == "csv" else {}
    frame = getattr(dask.dataframe, f"read_{kind}")(str(tmp_path / f"*.{kind}"), **types)
    built = cluster.compute(hri.dask.build(jobs.template(), frame, jobs.add_miles))
    assert snapshot(built) == snapshot(jobs.one_pass())
    assert set(cluster.client.run(hri.backend).values()) == {hri.backend(), "numpy"}


def test_a_bag_of_text_equals_one_pass(cluster):
    space, texts = hri.WordSpace(64), jobs.texts()
    bag = dask.bag.from_sequence([None] * 60 + texts, npartitions=9).filter(bool).map(str.upper)
    space.add(texts)
    assert cluster.compute(hri.dask.build(space, bag)) == space


def test_a_counter_equals_one_pass(cluster):
    table, one_pass = jobs.flights(), hri.Counter(memory="4KiB", name="plane+day")
    built = cluster.compute(hri.dask.build(one_pass, dask.dataframe.from_pandas(table, npartitions=5)))
    one_pass.add_table(table)
    truth = table.value_counts(["plane", "day"])
    low, high = built.bounds(list(truth.index))
    assert (built, ((low <= truth) & (truth <= high)).all()) == (one_pass, True)


def test_a_killed_worker_costs_nothing(cluster, tmp_path):
    frame = dask.dataframe.from_pandas(jobs.flights(), npartitions=12)
    fill = partial(jobs.die_once, str(tmp_path / "died"))
    built = cluster.compute(hri.dask.build(jobs.template(), frame, fill))
    assert ((tmp_path / "died").exists(), snapshot(built)) == (True, snapshot(jobs.one_pass()))
    (left,) = cluster.client.run(hri.backend).values()
    cluster.add_workers("numpy" if left == hri.backend() else hri.backend())


def test_a_bad_row_is_named_by_part_and_row(cluster):
    with pytest.raises(ValueError, match=r"row 1: None .* part 2"):
        cluster.compute(hri.dask.build(hri.Sketch(8), dask.bag.from_sequence([1, 2, 3, 4, 5, None], 2)))


def test_merging_changes_no_input_and_states_have_their_size():
    a, b = jobs.one_pass(), jobs.one_pass()
    assert (merged(Filled(a, []), Filled(b, [])).target, a, b) == (b * 2, jobs.one_pass(), jobs.one_pass())
    assert a.nbytes < sizeof(a) < 2 * a.nbytes
    assert a.nbytes < sizeof(Filled(a, [])) < 2 * a.nbytes


def test_the_command_line_uses_a_cluster(cluster, tmp_path, capsys):
    table, text, out = tmp_path / "a.csv", tmp_path / "a.txt", str(tmp_path / "a.hri")
    table.write_text(jobs.flights().to_csv(index=False) + "N1,,5\n")
    text.write_text("\n".join(jobs.texts()))
    count = ["count", str(table), "--axis", "plane:64", "--axis", "day:exact", "--weight", "miles", "-o", out]
    assert main([*count, "--scheduler", cluster.address]) == 0
    assert (hri.load(out), hri.load(out).total) == (jobs.one_pass(), jobs.one_pass().total)
    assert "line 3002" in capsys.readouterr().err
    assert main([*count, "--strict", "--scheduler", cluster.address]) == 1
    assert "line 3002" in capsys.readouterr().err
    space = hri.WordSpace()
    space.add(jobs.texts())
    assert (main(["words", str(text), "-o", out, "--scheduler", cluster.address]), hri.load(out)) == (0, space)


@pytest.mark.parametrize("kind", ["apart", "shared", "persisted"])
def test_a_thread_takes_a_run_of_partitions_only_if_they_stand_alone(cluster, monkeypatch, kind):
    monkeypatch.setattr(distributed, "default_client", lambda: cluster.client)
    bag, expected = (
        dask.bag.from_sequence([f"key {n % 50}" for n in range(200)], npartitions=7),
        hri.Sketch(hri.Exact()),
    )
    bag = {"apart": bag, "shared": bag.repartition(1).repartition(7), "persisted": cluster.client.persist(bag)}[kind]
    tasks = lanes(Job.of(expected, None), bag.to_delayed())
    assert len(tasks) == 2 if kind == "apart" else tasks is None
    expected.add(f"key {n % 50}" for n in range(200))
    built = cluster.compute(hri.dask.build(expected, bag))
    assert built == expected and list(built.axes[0].labels) == list(expected.axes[0].labels)


def test_a_state_travels_in_far_fewer_bytes_than_it_has():
    sketch = hri.Sketch(2**20)
    sketch.add(range(1000))
    message, (header, frames) = pickle.dumps(Filled(sketch, [7])), serialize(sketch)
    assert max(len(message), sum(map(len, frames))) < sketch.nbytes / 200
    assert pickle.loads(message) == Filled(sketch, [7]) and deserialize(header, frames) == sketch


RECEIVER = """
import pickle, sys
{first}
from distributed.protocol import deserialize_bytes
received = [deserialize_bytes(message) for message in pickle.load(sys.stdin.buffer)]
assert "hri.dask" not in sys.modules
pickle.dump(received, sys.stdout.buffer)
"""


@pytest.mark.parametrize("first", ["", "import hri"])
def test_every_kind_arrives_in_a_process_that_has_not_imported_the_adapter(first):
    kinds = [make() for make in (*FORMAT_3.values(), embedding)]
    sent = [*kinds, kinds, {"state": kinds[0]}, Filled(kinds[0], [7])]
    messages = pickle.dumps([serialize_bytes(each, on_error="raise") for each in sent])
    command = [sys.executable, "-c", RECEIVER.format(first=first)]
    assert pickle.loads(subprocess.run(command, input=messages, stdout=subprocess.PIPE, check=True).stdout) == sent


class OwnSketch(hri.Sketch):
    pass


def test_only_what_dask_sends_is_compressed_and_it_keeps_its_class():
    sketch = OwnSketch(2**20)
    header, frames = serialize({"states": [sketch]})
    assert sum(map(len, frames)) < sketch.nbytes / 200 < sketch.nbytes < len(pickle.dumps(sketch))
    assert type(deserialize(header, frames)["states"][0]) is OwnSketch


def test_the_cluster_listens_on_this_machine_only(cluster):
    children = psutil.Process().children(recursive=True)
    listening = [each for child in children for each in child.net_connections() if each.status == "LISTEN"]
    assert len(listening) >= 3 and {each.laddr.ip for each in listening} == {"127.0.0.1"}
