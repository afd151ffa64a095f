"""`time_format`, against the times that were written, and the formats that errors suggest."""

import datetime
import io
import random
import re
import shlex

import pytest

import hri
from hri.cli.output import worded

MOMENT = datetime.datetime(2026, 3, 4, 9, 5, tzinfo=datetime.timezone.utc)
SECONDS = int(MOMENT.timestamp())
PATTERNS = [
    "%Y/%m/%d %H:%M:%S",
    "%a %b %d %H:%M:%S.%f %Y",
    "%d.%m.%y %I:%M:%S %p",
    "%Y%m%d%H%M%S",
    "%d/%b/%Y:%H:%M:%S %z",
    "%FT%T,%f%z",
    "%A, %d %B %Y %H:%M:%S",
    "%Y年%m月%d日 %T",
]


def times_in(*texts, **options):
    file = io.BytesIO("".join(f"a|{text}\n" for text in ["t", *texts]).encode())
    table = hri.read_table(file, delimiter="|", **options)
    return [second for batch in table.batches("a", time="t") for second in batch["t"].tolist()]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_pattern_reads_what_strftime_wrote(backend, pattern):
    rng = random.Random(0)
    seconds = [rng.randrange(2**31) for _ in range(200)]
    offsets = [rng.choice([0, -480, 330]) if "%z" in pattern else 0 for _ in seconds]
    moments = [
        datetime.datetime.fromtimestamp(
            second + rng.random() / 2, datetime.timezone(datetime.timedelta(minutes=offset))
        )
        for second, offset in zip(seconds, offsets, strict=True)
    ]
    assert times_in(*(moment.strftime(pattern) for moment in moments), time_format=pattern) == seconds


@pytest.mark.parametrize("pattern", PATTERNS[:6])
def test_a_damaged_time_is_read_as_strptime_reads_it_or_refused(pattern):
    rng, texts, expected = random.Random(1), [], []
    for _ in range(400):
        text = list(MOMENT.strftime(pattern))
        text[rng.randrange(len(text))] = rng.choice(["", "0", "3", "9", "61", " ", ":", "x", "-"])
        texts.append("".join(text).strip())
        try:
            written = re.sub(r"(?<=[.,]\d{6})\d(?!\d)", "", texts[-1])
            moment = datetime.datetime.strptime(written, pattern.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S"))
        except ValueError:
            continue
        expected.append(int(moment.replace(tzinfo=moment.tzinfo or MOMENT.tzinfo, microsecond=0).timestamp()))
    with pytest.warns(UserWarning, match=f"skipped {len(texts) - len(expected)} bad rows"):
        assert times_in(*texts, time_format=pattern, skip_bad_rows=True) == expected


@pytest.mark.parametrize(("unit", "digits"), [("s", 0), ("ms", 3), ("us", 6), ("ns", 9)])
def test_a_unit_rounds_down_to_the_second(backend, unit, digits):
    last = (SECONDS + 1) * 10**digits - 1
    assert times_in(last, f"{last}.9", last + 1, -1, time_format=unit) == [SECONDS, SECONDS, SECONDS + 1, -1]


@pytest.mark.parametrize(
    "text",
    [
        "1772615100123",
        "1772615100123456",
        "1772615100123456789",
        "2026/03/04 09:05:00",
        "Wed Mar 04 09:05:00.514940 2026",
        "04.03.2026 09:05",
        "Wed, 04 Mar 2026 09:05:00 GMT",
        "Mar 4, 2026 9:05:00 AM",
        "2026-03-04-09.05.00.123456",
        "20260304-9:5:0:606",
        "20260304090500",
        "2026.03.04 10:05:00.123456789 +0100",
        "Mar  4 09:05:00",
    ],
)
def test_the_error_names_a_format_that_reads_the_time(text):
    with pytest.raises(ValueError, match="line 2: in column 't'") as caught:
        times_in(text)
    words = shlex.split(re.search(r"It fits (.*?)\. --skip", worded(caught.value))[1])
    assert times_in(text, time_format=words[1], year=2026 if "--year" in words else None) == [SECONDS]


def test_a_date_that_reads_two_ways_gets_both_patterns():
    with pytest.raises(ValueError, match=r"time_format='%d/%m/%Y %H:%M' or time_format='%m/%d/%Y %H:%M'"):
        times_in("04/03/2026 09:05")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time_format": "%b %d %T"}, "has no year. Give it, as in year="),
        ({"time_format": "%F", "year": 2026}, "has its own year"),
        ({"time_format": "%T"}, "has no date"),
        ({"time_format": "%F %I:%M"}, "morning from the evening"),
        ({"time_format": "%Y-%m-%d %H:%m"}, "has %m twice"),
        ({"time_format": "%F %Q"}, "unknown directive %Q"),
        ({"time_format": "millis"}, "no unit"),
        ({"time_format": "%F %T %Z"}, "only UTC and GMT"),
        ({"time_format": "%d.%m.%Y", "skip_bad_rows": True}, "line 2: .* No row has a time"),
        ({"skip_bad_rows": True}, "No row has a time .* time_format="),
    ],
)
def test_a_format_that_cannot_work_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        times_in("2026-03-04 09:05:00 CEST", **options)


@pytest.mark.parametrize("text", ["46085.378", "203615", "202603"])
def test_a_small_number_gets_a_warning_unless_it_is_said_to_be_seconds(text):
    with pytest.warns(UserWarning, match="line 3: .* 1970-01-0.*spreadsheet"):
        assert times_in(SECONDS, text) == [SECONDS, int(float(text))]
    assert times_in(text, time_format="s") == [int(float(text))]


def test_a_unit_that_is_too_fine_gets_a_warning_that_names_the_right_one():
    with pytest.warns(UserWarning, match="It fits time_format='ms'"):
        times_in(1000 * SECONDS, time_format="us")


def test_times_with_no_year_that_may_cross_into_the_next_get_a_warning():
    assert times_in("Feb 29 00:00", time_format="%b %d %R", year=2024) == [1709164800]
    with pytest.warns(UserWarning, match="both December and January"):
        times_in("Dec 31 23:59", "Jan 1 00:00", time_format="%b %d %R", year=2025)
