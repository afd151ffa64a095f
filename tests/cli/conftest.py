import shlex
from typing import NamedTuple

import pytest

from hri.cli import main

FLIGHTS = """tailnum,origin,dest,month,distance
N1,EWR,IAH,2,1400
N2,JFK,MIA,1,1089
N1,EWR,IAH,1,1400
NA,LGA,ATL,1,762
,LGA,ATL,1,762
N2,JFK,IAH,2,NA
"""


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return [line.split("\t") for line in self.out.splitlines()]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds flights.csv and text.txt."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flights.csv").write_text(FLIGHTS)
    (tmp_path / "text.txt").write_text("The cat sat on the mat.\nThe dog sat on the rug.\n")

    def command(line, status=0):
        try:
            code = main(shlex.split(line))
        except SystemExit as stop:
            code = stop.code
        result = Result(code, *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return command
