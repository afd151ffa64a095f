"""Fuzz the table reader: any bytes give rows or an InputError, the same by every way of reading.

From the project's root: python fuzz/table.py -max_total_time=60
FUZZ_FORMAT=delimited, json, log, fields, lines or times keeps to one scanner.
"""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

with atheris.instrument_imports(include=["hri"]):
    from hri._readers.conditions import Condition
    from hri._readers.log_formats import log_format
    from hri._readers.times import TimeFormat
    from tests.readers.support import assert_all_ways_agree
    from tests.readers.test_logs import FORMATS as LOGS
    from tests.readers.test_times import MOMENT, PATTERNS

# Random bytes would seldom get past the header.
STARTS = {
    "delimited": [b"", b"k,w\n", b"k;n;w\na;b;1,5\n", b"k\tw\n", b"w\tn\tk\t\n", b'"k","w"\r\n"'],
    "json": [
        b'{"k": 1, "w": 2}\n{"k":',
        b'{"k": 1, "w": 2}\n{"w":1,"k":"\\',
        b'{"k": 1, "w": 2}\n{"k":"a","x":[{"y":',
        b'[{"k": "a", "w": 2}, {"k":',
    ],
    "log": [b""],
    "fields": [b"#Fields: k x w\na b 1\n", b"#separator \\x09\n#fields\tw\tk\n1\ta\n#"],
    "lines": [b"a\n"],
    "times": [b"k|t\n"],
}
OPTIONS = [
    {},
    {"weight": None},
    {"strict": True, "integral": True},
    {"decimal": ",", "missing": ("a",)},
    {"skip_bad_rows": True},
    {"quote": "none"},
    {"where": (Condition.of("w>1"), Condition.of("k^=a"))},
]
FORMATS = [os.environ["FUZZ_FORMAT"]] if "FUZZ_FORMAT" in os.environ else list(STARTS)


def in_the_middle(good_line: str, start: int, replaced: int, data: bytes) -> bytes:
    line = f"{good_line}\n".encode()
    return line + line[: start % len(line)] + data + line[start % len(line) + replaced :]


def check(path: Path, data: bytes) -> None:
    if len(data) < 5:
        return
    kind, start, choice, piece, parts = data[:5]
    name, options, rest = FORMATS[kind % len(FORMATS)], OPTIONS[choice % len(OPTIONS)], data[5:]
    text = rest.decode("latin-1")
    for parse in (Condition.of, log_format.__wrapped__, lambda text: TimeFormat.of(text, None)):
        with suppress(ValueError):  # Options may be refused, but only so.
            parse(text)
    if name == "log":
        log, line, cells = LOGS[choice % len(LOGS)]
        rest = in_the_middle(line.rstrip(), start, kind % 4, rest)
        options = {"keys": [*cells], "weight": None, "log": log, "skip_bad_rows": True}
    elif name == "times":
        pattern = [*PATTERNS, "ms", None][choice % (len(PATTERNS) + 2)]
        rest = in_the_middle(
            "a|" + MOMENT.strftime(pattern if pattern and "%" in pattern else "%s000"), start, kind % 4, rest
        )
        options = {
            "weight": None,
            "delimiter": "|",
            "time": "t",
            "future": True,
            "time_format": TimeFormat.of(pattern, None),
        }
    elif name == "lines":
        options = {"keys": ["line"], "weight": None, "lines": True}
    elif name == "json":
        rest += [b"", b"}\n", b'"}\n', b"}]}\n"][kind % 4]
    path.write_bytes(STARTS[name][start % len(STARTS[name])] + rest)
    assert_all_ways_agree(path, 1 + piece % 64, 2 + parts % 8, **options)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(sys.argv, lambda data: check(Path(folder, "table"), data))
        atheris.Fuzz()
