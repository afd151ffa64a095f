"""Fuzz the table reader: any bytes give rows or an InputError, the same by every way of reading.

From the project's root: python fuzz/table.py -max_total_time=60
FUZZ_FORMAT=delimited, json or log keeps to one scanner.
"""

import os
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

with atheris.instrument_imports(include=["hri"]):
    from tests.readers.support import assert_all_ways_agree

# Random bytes would seldom get past the header.
LOG_LINE = b'::1 - ann [now] "GET /a HTTP/1.1" 200 5 "-" "curl"\n'
STARTS = {
    "delimited": [b"", b"k,w\n", b"k;n;w\na;b;1,5\n", b"k\tw\n", b"w\tn\tk\t\n", b'"k","w"\r\n"'],
    "json": [
        b'{"k": 1, "w": 2}\n{"k":',
        b'{"k": 1, "w": 2}\n{"w":1,"k":"\\',
        b'{"k": 1, "w": 2}\n{"k":"a","x":[{"y":',
        b'[{"k": "a", "w": 2}, {"k":',
    ],
    "log": [LOG_LINE],
}
OPTIONS = [
    {},
    {"weight": None},
    {"strict": True, "integral": True},
    {"decimal": ",", "missing": ("a",)},
    {"skip_bad_rows": True},
    {"quote": "none"},
]
FORMATS = [os.environ["FUZZ_FORMAT"]] if "FUZZ_FORMAT" in os.environ else list(STARTS)


def check(path: Path, data: bytes) -> None:
    if len(data) < 5:
        return
    kind, start, choice, piece, parts = data[:5]
    name, options, rest = FORMATS[kind % len(FORMATS)], OPTIONS[choice % len(OPTIONS)], data[5:]
    if name == "log":  # The bytes go into the middle of a good line.
        rest = LOG_LINE[: start % 52] + rest + LOG_LINE[start % 52 + kind % 4 :]
        options = {**options, "keys": ("user", "path", "agent"), "weight": "bytes", "log": "combined"}
    elif name == "json":
        rest += [b"", b"}\n", b'"}\n', b"}]}\n"][kind % 4]
    path.write_bytes(STARTS[name][start % len(STARTS[name])] + rest)
    assert_all_ways_agree(path, 1 + piece % 64, 2 + parts % 8, **options)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(sys.argv, lambda data: check(Path(folder, "table"), data))
        atheris.Fuzz()
