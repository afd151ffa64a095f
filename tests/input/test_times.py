"""Times in every spelling, beside the standard library's calendar."""

import datetime
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hri._input import times
from hri._input.batches import as_column
from hri._util.messages import BAD_VALUE, fault_in
from tests.reference import both_back_ends

pytestmark = both_back_ends
EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
ZONES = st.integers(-14 * 60, 14 * 60).map(lambda minutes: datetime.timezone(datetime.timedelta(minutes=minutes)))


def read(values):
    seconds, errors = times.read_times(as_column(values), times.LAST)
    refused = {fault_in(error).row for error in errors}
    return [None if row in refused else second for row, second in enumerate(seconds.tolist())]


@given(st.datetimes(datetime.datetime(1000, 1, 2), datetime.datetime(9998, 1, 1), timezones=ZONES))
def test_every_spelling_of_a_moment_gives_its_second(moment):
    expected = (moment - EPOCH) // datetime.timedelta(seconds=1)
    in_utc = moment.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    texts = [moment.isoformat(), f"{moment:%d/%b/%Y:%H:%M:%S %z}", f"{moment:%Y%m%dT%H%M%S%z}", f"{in_utc}Z"]
    texts += [str(in_utc), f"{expected}.0"]
    assert read(texts) == [expected] * len(texts)
    assert read([moment, in_utc, np.datetime64(in_utc), expected]) == [expected] * 4
    assert read(np.array([in_utc], "datetime64[us]")) == read(np.array([expected + 0.5])) == [expected]


def test_the_kernel_takes_a_damaged_time_only_as_the_standard_parser_does():
    rng, texts = random.Random(0), []
    for _ in range(6000):
        text = list(rng.choice(["2024-02-29T23:59:59.25+01:30", "30/Apr/2026:00:00:00 -0800", "1767225600.5", "60"]))
        at = rng.randrange(len(text))
        text[at : at + rng.randint(0, 2)] = rng.choice([*"0123456789-:.Z+ T/", ""])
        texts.append("".join(text))
    for text, found in zip(texts, read(texts), strict=True):
        try:
            assert found == times.seconds_of(text, times.LAST), text
        except BAD_VALUE:
            assert found is None, text


@pytest.mark.parametrize(
    "value",
    ["2026-02-29", "01/02/2026", "20260101", "", None, np.nan, np.inf, True, np.float32(1.7e9), np.datetime64("NaT")],
)
def test_what_is_no_certain_time_is_refused(value):
    assert read([value, 5]) == [None, 5]


@pytest.mark.parametrize(
    "value", ["90s", "1m30s", "1.5m", 90, 90.0, datetime.timedelta(seconds=90), np.timedelta64(90, "s")]
)
def test_a_length_of_time_has_many_spellings(value):
    assert times.length_of("step", value) == 90
