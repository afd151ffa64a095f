"""The scanners of JSON Lines and logs, beside the standard readers that specify them."""

import json
import random

import numpy as np
import pytest

from hri import _kernel
from hri._readers import InputError, Report
from hri._readers.conditions import Condition
from hri._readers.json import _FieldReader
from hri._readers.log_formats import LogFormat
from tests.readers.support import assert_all_ways_agree, damaged, read

KEYS = ["a", " b ", "é", "e\u0301", "😀", 'say "hi"\\', "x\ty\n", "", None, 7, -3, 0, True, False, 7.0, "NA"]
WEIGHTS = [1, 25, -0.5, 1e-7, 0, -0.0, 10**17 + 1, "12", None, True]
OTHERS = [[], {}, [1, [2.5e300, {"k": "inner"}], None], {"w": {"k": 1}}, "\ud800", "}"]
JSON_NOISE = [*(bytes([byte]) for byte in b'"\\{}[],:. \n\t0-eu\0\xff'), b"\\u00", b'"k":1,', b"null", b""]
LOG_NOISE = [*(bytes([byte]) for byte in b'"\\[] -\n\t0x\0'), b'\\"', b" HTTP/1.1", b"\xc3\xa9", b""]
LOG_LINE = '{} - {} [01/Jan/2026:00:00:00 +0000] "{}" 200 {} "-" "curl \\"8\\""\n'


def random_record(rng):
    fields = [("k", rng.choice(KEYS)), ("w", rng.choice(WEIGHTS)), ("other", rng.choice(OTHERS))]
    fields.append(rng.choice([("r", {"k": rng.choice(KEYS)}), ("r.k", "flat"), ("r", 5)]))
    record = dict(rng.sample(fields, rng.choice([3, 4, 4])))
    return json.dumps(record, ensure_ascii=rng.random() < 0.5, separators=rng.choice([(",", ":"), (" , ", " : ")]))


def test_every_way_agrees_on_json_lines(save):
    rng = random.Random(3)
    for _ in range(300):
        text = '{"k":1,"w":1,"r.k":1}\n' + "".join(random_record(rng) + "\n" for _ in range(rng.randint(2, 12)))
        options = rng.choice([{}, {"skip_bad_rows": True}, {"integral": True}, {"decimal": ","}, {"weight": None}])
        options["where"] = tuple(map(Condition.of, rng.choice([[], [], ["w>0.5"], ["k!=7", "r.k^=f"]])))
        keys = rng.choice([("k",), ("r.k",), ("k", "r.k")])
        path = save(damaged(rng, text, JSON_NOISE))
        assert_all_ways_agree(path, rng.randint(1, 199), rng.randint(2, 5), keys=keys, **options)


def test_every_way_agrees_on_json_lines_that_differ_only_in_their_values(save):
    rng = random.Random(5)
    for _ in range(200):
        records = (
            {"k": rng.choice(KEYS), "a long name": [rng.choice(KEYS + OTHERS)], "w": rng.choice(WEIGHTS)}
            for _ in range(9)
        )
        text = '{"k":1,"w":1}\n' + "".join(json.dumps(record) + "\n" for record in records)
        assert_all_ways_agree(save(damaged(rng, text, JSON_NOISE)), 500, 2, skip_bad_rows=True)


def test_every_way_agrees_on_logs(save):
    rng = random.Random(4)
    requests = ["GET /a HTTP/1.1", "POST /a b HTTP/2.0", "GET /é", "-", "", 'GET /\\" HTTP/1.0', "\\x16\\x03"]
    for _ in range(300):
        lines = [
            LOG_LINE.format("::1", rng.choice(["-", "ann", "a b"]), rng.choice(requests), rng.choice(["-", 512]))
            for _ in range(rng.randint(2, 8))
        ]
        log = rng.choice(["common", "combined"])
        names = ["host", "user", "time", "method", "path", "status", *(["referer", "agent"] * (log == "combined"))]
        options = {"keys": rng.sample(names, 2), "weight": "bytes", "log": log, "skip_bad_rows": rng.random() < 0.7}
        path = save(damaged(rng, "".join(lines), LOG_NOISE))
        assert_all_ways_agree(path, rng.randint(1, 299), rng.randint(2, 5), **options)


@pytest.mark.parametrize("odd", ["", "no log line", LOG_LINE.format("::1", "-", "GET /a HTTP/1.1", "x").strip()])
def test_a_log_line_that_fails_anywhere_in_a_batch_costs_no_other_line(save, odd):
    rows = [(f"10.0.0.{n}", "/" + "p" * (n % 70), n) for n in range(200)]
    lines = [LOG_LINE.format(host, "-", f"GET {path} HTTP/1.1", size) for host, path, size in rows]
    for place in range(len(lines)):
        report, log = Report(), save("".join([*lines[:place], odd + "\n", *lines[place:]]))
        assert read(log, ["host", "path"], "bytes", log="combined", skip_bad_rows=True, report=report) == rows
        assert report.bad_rows == bool(odd)
        assert not odd or report.first_bad_row.place.endswith(f"line {place + 1}")


@pytest.mark.skipif(_kernel.scan_json.__module__.startswith("hri._kernel.fallback"), reason="it scans nothing")
def test_regular_lines_never_reach_the_standard_readers(save, monkeypatch):
    monkeypatch.delattr(_FieldReader, "_cells")
    monkeypatch.setattr(LogFormat, "cells", lambda *arguments, **more: pytest.fail("a line was not scanned"))
    assert read(save('{"w": 2, "r": {"k": "\\u00e9"}, "x": [{}]}\n' * 3), ["r.k"]) == [("é", 2)] * 3
    log = save(LOG_LINE.format("::1", "ann", "GET /a HTTP/1.1", "-"))
    assert read(log, ["user", "path", "agent"], "bytes", log="combined") == [("ann", "/a", 'curl \\"8\\"', 0)]


def test_a_field_really_named_with_a_dot_wins_over_a_path(save):
    path = save('{"r": {"k": "nested"}, "w": 1}\n{"r": {"k": "nested"}, "r.k": "flat", "w": 2}\n')
    assert read(path, ["r.k"]) == [("nested", 1), ("flat", 2)]


@pytest.mark.parametrize("parts", [0, 3])
def test_a_late_field_is_counted_and_one_that_never_comes_is_an_error(save, parts):
    path = save('{"w": 1, "other": "x"}\n' * 15_000 + '{"k": "late", "w": 5}\n')
    assert read(path, parts=parts) == [("late", 5)]
    with pytest.raises(InputError, match="no column 'never'"):
        read(path, ["never"], parts=parts)


@pytest.mark.parametrize("form", ["{}\n{}\n", "[{}, {}]"])
def test_json_may_nest_200_deep_and_no_deeper(save, form):
    def nested(depth):
        deep = '{"k": "b", "w": 2, "x": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"
        return save(form.format('{"k": "a", "w": 1}', deep))

    assert read(nested(200)) == [("a", 1), ("b", 2)]
    for depth in (201, 10**6):
        with pytest.raises(InputError, match="200"):
            read(nested(depth))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('k,w\na,1\n"torn\nb,2\n', {}),
        ("k,w\na,1\nshort\nb,2\n", {}),
        ('{"k": "a", "w": 1}\n\n{"k": "to\n{"k": "b", "w": 2}\n', {}),
        ("a=1\n\n???\nb=2\n", {"regex": r"(?P<k>\w)=(?P<w>\d)"}),
    ],
)
def test_a_bad_row_stops_the_reading_or_is_counted(save, text, options):
    with pytest.raises(InputError, match=r"line 3.*--skip-bad-rows"):
        read(save(text), **options)
    report = Report()
    assert read(save(text), report=report, skip_bad_rows=True, **options) == [("a", 1), ("b", 2)]
    assert report.bad_rows == 1 and "line 3" in report.warnings()[0]


def test_a_quote_that_swallows_rows_is_reported_and_can_be_made_text(save):
    path, report = save('id|title|city\n1|"Heroes|Bern\n2|plain|Rome\n3|single 12"|Kyiv\n'), Report()
    assert read(path, ["city"], None, report=report) == [("Kyiv",)]
    assert "look like whole rows" in report.warnings()[0]
    assert read(path, ["city"], None, quote="none") == [("Bern",), ("Rome",), ("Kyiv",)]


def test_other_quotes(save):
    assert read(save("k,w\n'a,''b''',1\n"), quote="'") == [("a,'b'", 1)]
    assert read(save('w;k;city\n2;"B" is the grade;Rio\n'), quote="none") == [('"B" is the grade', 2)]


@pytest.mark.parametrize("table", ["k,w\na,1\n", '{"k": "a", "w": 1}\n'])
@pytest.mark.parametrize("parts", [0, 2])
def test_skipped_lines_are_not_read_at_all(save, table, parts):
    assert read(save('k,w\n"open,9\n' + table), skip_lines=2, parts=parts) == [("a", 1)]


@pytest.mark.parametrize("seed", range(12))
def test_long_runs_of_unquoted_rows_read_as_the_csv_module_reads_them(tmp_path, seed):
    rng, others = random.Random(seed), seed % 4 * 9
    odd_keys = ['"a,b"', '"two\nlines"', " spaced ", "", "日本", "e\u0301", "x" * 5000]
    lines = [",".join(["k", *(f"c{number}" for number in range(others)), "w"])]
    for _ in range(1500):
        key = rng.choice(odd_keys) if rng.random() < 0.01 else "k" * rng.randint(1, 40)
        weight = rng.choice([str(rng.randrange(10 ** rng.randint(1, 12))), "007", "-3", "2.5"])
        lines += [",".join([key, *[""] * others, weight])] + [""] * (rng.random() < 0.005)
    if seed % 3 == 0:
        lines[1200] += ",1"
    path = tmp_path / "long.csv"
    path.write_text("\n".join(lines), "utf-8")
    found = assert_all_ways_agree(path, 9000, 3)
    assert "line" in found if seed % 3 == 0 else len(found[0]) > 1450


def test_short_numbers_are_read_at_once_and_nothing_else_passes_for_one():
    cells = [str(number) for digits in range(1, 10) for number in (10**digits - 1, 10**digits // 7)]
    others = [f"12{chr(sign)}4" for sign in range(128) if not chr(sign).isdigit()]
    bounds = np.cumsum([0, *map(len, cells + others)], dtype=np.int64)
    text = np.frombuffer("".join(cells + others).encode(), np.uint8)
    numbers = _kernel.numbers_of_spans(text, bounds[:-1], bounds[1:], -1)
    assert numbers[: len(cells)].tolist() == list(map(float, cells))
    assert np.isnan(numbers[len(cells) :]).all()
