"""The commands on counters, and their bounds on the keys that they pick."""

import json
from collections import Counter
from pathlib import Path

import pytest

import hri
from tests.reference import zipf_keys


@pytest.fixture
def days(run):
    """Two days of requests, in counters that are too small to hold them all."""
    truths = []
    for seed, day in enumerate(["monday", "tuesday"]):
        table = {"ip": [f"h{key % 7}" for key in zipf_keys(9000, seed)], "url": zipf_keys(9000, 5 + seed).tolist()}
        table["url"][: 2000 * seed] = ["/login"] * (2000 * seed)
        counter = hri.Counter(memory="16KiB")
        counter.add_table(table, columns=["ip+url"])
        counter.save(f"{day}.hri")
        truths.append(Counter((ip, str(url)) for ip, url in zip(*table.values(), strict=True)))
    return truths


def test_top_and_query_show_a_counter_by_its_columns(run, days):
    header, *rows = run("top monday.hri -k 3").rows
    assert header == ["ip", "url", "estimate", "low", "high"]
    assert rows == [[*key, *[str(count)] * 3] for key, count in days[0].most_common(3)]
    Path("top.tsv").write_text(run("top monday.hri -k 3").out)
    assert run("query monday.hri --from top.tsv").rows == run("top monday.hri --from top.tsv").rows == [header, *rows]
    assert run("query monday.hri h1 1 --no-interval").rows[1] == ["h1", "1", str(days[0]["h1", "1"])]
    assert run("top monday.hri --where ip=h3 -k 1").rows[1][:3] == ["h3", "1", str(days[0]["h3", "1"])]
    assert "for sketches" in run("query monday.hri h1 1 --solve", status=2).err


def test_diff_merge_and_info_take_counters(run, days):
    monday, tuesday = days
    (row,) = map(json.loads, run("diff monday.hri tuesday.hri -k 1 --json").out.splitlines())
    assert (row["ip"], row["url"], row["after"]) == ("h1", "/login", tuesday["h1", "/login"])
    assert row["low"] <= tuesday["h1", "/login"] <= row["high"]
    Path("some.csv").write_text("ip,url\nh2,1\nh1,1\nh1,1\n")
    rows = run("diff monday.hri tuesday.hri --from some.csv").rows[1:]
    assert [int(row[4]) for row in rows] == [tuesday[key] - monday[key] for key in [("h1", "1"), ("h2", "1")]]

    run("merge monday.hri tuesday.hri -o both.hri")
    assert run("top both.hri -k 1").rows[1][:3] == ["h1", "1", str((monday + tuesday)["h1", "1"])]
    fields = json.loads(run("info both.hri --json").out)
    assert (fields["kind"], fields["total"], fields["exact"], fields["bytes"]) == ("counter", 18_000, False, 16_384)
    hri.Counter().save("other.hri")
    assert "memory 16384 on the left" in run("merge monday.hri other.hri -o bad.hri", status=1).err


def test_a_period_of_a_timeline_of_counters_can_be_asked_about(run):
    line = hri.Timeline(hri.Counter(name="page"), "1m")
    line.add(["a", "a", "b", "b", "b"], time=[0, 10, 20, 70, 80])
    line.save("line.hri")
    assert run("top line.hri --last 1m").rows[1:] == [["b", "2", "2", "2"]]
    assert run("diff line.hri --last 1m -k 1").rows[1:] == [["a", "2", "0", "-2", "-2", "-2"]]
    assert json.loads(run("info line.hri --json").out)["of"] == "counter"


def test_on_flat_data_top_warns_within_bounds_that_hold_and_info_shows_the_worst_noise(run):
    Path("flat.csv").write_text("key,weight\n" + "".join(f"{key},{key}\n" for key in range(1, 100_001)))
    run("count flat.csv --axis key --weight weight --track 100 -o flat.hri")
    listed = run("top flat.hri")
    assert "no keys stand out" in listed.err
    for key, _, low, high in listed.rows[1:] + run("top flat.hri --from flat.csv").rows[1:]:
        assert float(low) <= int(key) <= float(high)
    fields = json.loads(run("info flat.hri --json").out)
    assert (fields["noise"], fields["worst_noise"] > 30_000, "some err by up to" in fields["note"]) == (0, True, True)


def test_diff_gives_the_light_rows_that_where_asks_for_or_advice_that_works(run):
    for day, errors in (("monday", 2), ("tuesday", 6)):
        rows = ["500,/pay"] * errors + [f"200,/{key % 900}" for key in range(30_000)] + [f"404,/{day}"]
        Path(f"{day}.csv").write_text("\n".join(["status,path", *rows]))
        run(f"count {day}.csv --axis status:exact --axis path --track 100 -o {day}.hri")
    result = run("diff monday.hri tuesday.hri --where status=404")
    assert (result.rows[1:], "--track" in result.err, "with --where" in result.err) == ([], False, True)
    result = run("diff monday.hri tuesday.hri --where status=404 --from tuesday.csv -k 1")
    assert result.rows[1][:5] == ["404", "/tuesday", "0", "1", "1"]
    for day in ("monday", "tuesday"):
        run(f"count {day}.csv --axis status:exact --axis path --track 100 --where status=500 -o {day}.hri")
    assert run("diff monday.hri tuesday.hri --where status=500").rows[1:] == [["500", "/pay", "2", "6", "4", "4", "4"]]
