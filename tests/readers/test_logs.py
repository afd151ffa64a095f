"""Servers' own formats, `#Fields:` lines and whole lines, against the values that were written into them."""

import random
import re

import pytest

from hri._readers import InputError, Report
from hri.cli.output import worded
from tests.readers.support import assert_all_ways_agree, damaged, read

END = '[04/Mar/2026:09:05:00 +0000] "GET /a?q=1 HTTP/1.1" 200 10 "-" "curl/8"'
GOOD = f"192.0.2.1 - - {END}\n"
# Each has a format, a line in it, and what some columns are.
FORMATS = [
    ("combined", GOOD, {"host": "192.0.2.1", "path": "/a?q=1", "page": "/a", "request": "GET /a?q=1 HTTP/1.1"}),
    ("common", f"::ffff:192.0.2.1 bob Ann Lee {END}", {"host": "::ffff:192.0.2.1", "user": "Ann Lee", "ident": "bob"}),
    ("combined", f"192.0.2.1:5021 - Jean - Paul {END}", {"host": "192.0.2.1:5021", "user": "Jean - Paul"}),
    ("vhost_combined", f"shop.example.org:443 2001:db8::1 - - {END}", {"vhost": "shop.example.org", "port": "443"}),
    (
        r'LogFormat "%v %a %{X-Forwarded-For}i %t \"%r\" %>s %O %D \"%{User-agent}i\"" timed',
        'shop 10.0.0.1 192.0.2.1, 198.51.100.7 [04/Mar/2026:09:05:00 +0000] "GET / HTTP/2.0" 503 - 1500 "a \\"b\\""',
        {"host": "10.0.0.1", "x_forwarded_for": "192.0.2.1, 198.51.100.7", "bytes": "0", "microseconds": "1500"},
    ),
    (
        r"%{%Y-%m-%d %H:%M:%S}t\t%h\t%m\t%U%q\t%{ms}T\t100%%",
        "2026-03-04 09:05:00\t::1\tGET\t/a b?c\t7\t100%",
        {"time": "2026-03-04 09:05:00", "path": "/a b?c", "page": "/a b", "milliseconds": "7"},
    ),
    ("%{%b %d %T}t %h %r", "Mar  4 09:05:00 ::1 GET /a HTTP/1.1", {"time": "Mar  4 09:05:00", "page": "/a"}),
    (
        "log_format main '$remote_addr - $remote_user [$time_local] \"$request\" '\n"
        "  '$status $body_bytes_sent rt=$request_time urt=$upstream_response_time $host';",
        '192.0.2.1 - - [04/Mar/2026:09:05:00 +0000] "GET /a HTTP/1.1" 200 10 rt=0.250 urt=0.100, 0.150 shop',
        {
            "remote_addr": "192.0.2.1",
            "request_time": "0.250",
            "upstream_response_time": "0.100, 0.150",
            "vhost": "shop",
        },
    ),
    (
        "$remote_addr:$remote_port|${status}|$scheme://$host$request_uri|$http_user_agent",
        "2001:db8::1:5021|404|https://shop/a?b|curl 8 (x)",
        {"host": "2001:db8::1", "remote_port": "5021", "vhost": "shop", "page": "/a", "agent": "curl 8 (x)"},
    ),
]
NOISE = [*(bytes([byte]) for byte in b'"\\[] -,:|?#\n\t0x\0'), b"\0" * 9, b" HTTP/1.1", b"\xc3\xa9", b" - ", b""]


@pytest.mark.parametrize(("log", "line", "cells"), FORMATS)
def test_a_servers_own_format_gives_its_columns(backend, save, log, line, cells):
    path = save(f"{line.rstrip()}\n" * 3)
    assert read(path, [*cells, "line"], None, log=log, strict=True) == [(*cells.values(), line.rstrip())] * 3


@pytest.mark.parametrize(("log", "line", "cells"), FORMATS)
def test_every_way_agrees_on_damaged_lines(save, log, line, cells):
    rng = random.Random(5)
    for _ in range(40):
        path = save(damaged(rng, f"{line.rstrip()}\n" * 3, NOISE))
        assert_all_ways_agree(path, rng.randint(1, 299), 2, keys=[*cells], weight=None, log=log, skip_bad_rows=True)


@pytest.mark.parametrize(
    ("start", "column", "client"),
    [
        ("shop.example.org:443 192.0.2.1 - -", "host", "192.0.2.1"),
        ("shop.example.org 192.0.2.1 - ann", "host", "192.0.2.1"),
        ("shop 192.0.2.1 bob Ann Lee", "host", "192.0.2.1"),
        ("192.0.2.1, 198.51.100.7 - -", "x_forwarded_for", "192.0.2.1, 198.51.100.7"),
        ("192.0.2.1,198.51.100.7 - -", "x_forwarded_for", "192.0.2.1,198.51.100.7"),
        ("Mar 14 09:05:00 web1 nginx: 192.0.2.1 - -", "host", "192.0.2.1"),
        ("Mar  4 09:05:00 web1 nginx[7]: 2001:db8::1 - -", "host", "2001:db8::1"),
        ("2026-03-04T09:05:00Z web1 nginx: 192.0.2.1 - -", "host", "192.0.2.1"),
        ("access.log:192.0.2.1 - -", "host", "192.0.2.1"),
    ],
)
def test_a_shifted_line_is_refused_with_a_format_that_reads_it(backend, save, start, column, client):
    with pytest.raises(InputError, match=r"line 2: .* is not in the combined log format") as caught:
        read(save(f"{GOOD}{start} {END}\n"), ["host"], None, log="combined")
    log = re.search(r"It fits --log (\w+|'.*')\.", str(caught.value))[1].strip("'")
    assert read(save(f"{start} {END}\n"), [column, "page"], "bytes", log=log) == [(client, "/a", 10)]


def test_a_line_with_more_or_fewer_fields_than_its_format_is_a_bad_row(backend, save):
    report, path = Report(), save("::1 200 5\n::1 x 200 5\n::1 200\n::1 200 5 6\n")
    assert read(path, ["status"], "bytes", log="%h %>s %b", skip_bad_rows=True, report=report) == [("200", 5)]
    assert report.bad_rows == 3


@pytest.mark.parametrize(
    ("log", "cause"),
    [("%h %Z", "unknown directive '%Z'"), ("combine", "no format's name"), ("%h%u", "nothing between host and user")],
)
def test_a_format_that_cannot_work_is_named(save, log, cause):
    with pytest.raises(ValueError, match=cause):
        read(save(GOOD), ["host"], None, log=log)


@pytest.mark.parametrize("before", [0, 1, 3000])
@pytest.mark.parametrize("count", [300, 2**24 + 5])
@pytest.mark.parametrize(
    ("line", "key", "options"),
    [
        (GOOD, "host", {"log": "combined"}),
        ("192.0.2.1 x\n", "host", {"regex": r"(?P<host>\S+)"}),
        ("192.0.2.1\n", "line", {"lines": True}),
        ('{"host": "192.0.2.1"}\n', "host", {}),
    ],
)
def test_nuls_that_a_rotation_left_are_dropped_with_a_warning(save, before, count, line, key, options):
    report, path = Report(), save(line * before + "\0" * count + line * 2)
    assert read(path, [key], None, report=report, **options) == [("192.0.2.1",)] * (before + 2)
    assert f"dropped NUL characters from 1 line (first: {path}, line {before + 1})" in report.warnings()[0]


W3C = "#Software: IIS\n#Version: 1.0\n#Fields: date time sc-bytes c-ip\n"
ZEEK = "#separator \\x09\n#unset_field\t-\n#fields\tts\tc-ip\tsc-bytes\n#types\ttime\tstring\tcount\n"
EXTENDED = [
    W3C + "2026-03-04\t09:05:00\t10\t::1\n2026-03-04\t09:05:01\t-\t::3\n2026-03-04\t09:05:01\t7\t::2\n",
    W3C + '2026-03-04 09:05:00 10 ::1\n#Date: 2026-03-05\n#Fields: c-ip cs(Referer) sc-bytes\n::2 x"y 7\n',
    '#Fields: sc-bytes cs(User-Agent) c-ip\r\n10 "curl ""8"" (x)" ::1\r\n7 - ::2\r\n',
    ZEEK + "1772615100.5\t::1\t10\n#close\t2026-03-04\n" + ZEEK + "1772615101.5\t::2\t7\n#close\t2026-03-04\n",
    "#Fields: what follows\nc-ip,sc-bytes\n::1,10\n::2,7\n",
]


@pytest.mark.parametrize("text", EXTENDED)
def test_a_fields_line_names_the_columns_from_there_on(backend, save, text):
    assert read(save(text), ["c-ip"], "sc-bytes") == [("::1", 10), ("::2", 7)]


@pytest.mark.parametrize("text", EXTENDED)
def test_every_way_agrees_below_a_fields_line(save, text):
    rng, start = random.Random(6), text[: re.search(r"^[^#]", text, re.MULTILINE).start()]
    for _ in range(40):
        path = save(start.encode() + damaged(rng, text * 3, NOISE))
        assert_all_ways_agree(
            path, rng.randint(1, 99), 2, sample=200, keys=["c-ip"], weight="sc-bytes", skip_bad_rows=True
        )


def test_a_later_fields_line_that_lacks_the_column_is_named(save):
    with pytest.raises(InputError, match="line 5: there is no column 'c-ip'"):
        read(save(W3C + "2026-03-04 09:05:00 10 ::1\n#Fields: date\n"), ["c-ip"], None)


def test_logfmt_gets_a_pattern_that_reads_it(save):
    path = save('level=info msg="a path=/x \\" b" path=/a n=2\nn=3 path="/b c" level=warn\n')
    with pytest.raises(InputError, match="logfmt") as caught:
        read(path, ["path"], "n")
    assert read(path, ["path"], "n", regex=re.search("--regex '(.*)'", str(caught.value))[1]) == [
        ("/a", 2),
        ("/b c", 3),
    ]


def test_whole_lines_stay_as_they_are_written(backend, save):
    lines, report = ["k,w", "  padded ", "e\u0301", "NA", '"open', "\t", "#x", '{"k": 1}'], Report(needed="")
    assert read(save("\r\n".join([*lines, "", "k,w"])), ["line"], None, lines=True, report=report) == [
        (line,) for line in [*lines, "k,w"]
    ]
    assert [re.sub(r"\(.*line", "(line", worded(each)) for each in report.warnings()] == [
        "skipped 1 empty line (line 9)."
    ]
