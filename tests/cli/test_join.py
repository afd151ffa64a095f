import json
import re
from pathlib import Path

import pytest


@pytest.fixture
def tables(run):
    Path("a.csv").write_text("".join(["user\n", *(f"u{n}\n" for n in range(4000))]))
    Path("b.csv").write_text("".join(["customer\n", *(f"u{n}\n" for n in range(3900, 8000))]))


@pytest.mark.parametrize(
    ("command", "column", "small"), [("count", "--axis", "--length 256"), ("tally", "--by", "--memory 1KiB")]
)
def test_an_interval_with_zero_says_what_would_resolve_it(run, tables, command, column, small):
    def joined(size):
        for name, key in (("a", "user"), ("b", "customer")):
            run(f"{command} {name}.csv {column} {key} {size} -o {name}.hri")
        return run("join a.hri b.hri --json")

    first = joined(small)
    assert json.loads(first.out)["low"] <= 0 and "includes zero" in first.err
    second = joined(re.search(r"again with (.*)\.", first.err)[1])
    found = json.loads(second.out)
    assert 0 < found["low"] <= 100 <= found["high"] and not second.err
    assert found["cosine"] == pytest.approx(found["inner"] / 4050, rel=0.05)


def test_exact_files_and_files_that_cannot_be_joined(run, tables):
    run("tally a.csv --by user -o a.hri")
    run("tally b.csv --by customer -o b.hri")
    assert run("join a.hri b.hri --csv").out == "inner,low,high,cosine\n100,100,100,0.024693\n"
    assert run("join a.hri a.hri").rows[1] == ["4000", "4000", "4000", "1"]
    run("count a.csv --axis user --length 64 -o c.hri")
    run("count a.csv --axis user --length 128 -o d.hri")
    assert "a counter and a sketch" in run("join a.hri c.hri", status=1).err
    assert re.search("hri fold --length 64.*c.hri is on the left", run("join c.hri d.hri", status=1).err)
