"""Fuzz the table reader: any bytes give rows or an InputError, the same by every way of reading.

From the project's root: python fuzz/table.py -max_total_time=60
"""

import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

with atheris.instrument_imports(include=["hri"]):
    from tests.readers.support import assert_all_ways_agree

# Random bytes would seldom get past the header.
STARTS = [
    b"",
    b"k,w\n",
    b"k;n;w\na;b;1,5\n",
    b"k\tw\n",
    b"w\tn\tk\t\n",
    b'"k","w"\r\n"',
    b'{"k": 1, "w": 2}\n{"k":',
    b'[{"k": "a", "w": 2}, {"k":',
]
OPTIONS = [{}, {"weight": None}, {"strict": True, "whole": True}, {"decimal": ",", "missing": ("a",)}]


def check(path: Path, data: bytes) -> None:
    if len(data) < 4:
        return
    start, options, piece, parts = data[:4]
    path.write_bytes(STARTS[start % len(STARTS)] + data[4:])
    assert_all_ways_agree(path, 1 + piece % 64, 2 + parts % 8, **OPTIONS[options % len(OPTIONS)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(sys.argv, lambda data: check(Path(folder, "table"), data))
        atheris.Fuzz()
