from functools import partial

import dask.bag
import dask.dataframe
import pytest
from dask.sizeof import sizeof

import hri
from hri._workers.job import Filled
from hri._workers.merging import merged
from hri.cli import main
from tests.reference import snapshot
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
