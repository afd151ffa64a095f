"""The first promise: a program written against a release works in every later one."""

import json

import pytest

from hri.cli import _parser as build_parser
from tests import interface
from tests.reference import DATA

RELEASED = json.loads((DATA / "released_interface.json").read_text())
TODAY = interface.describe(build_parser())


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_name_takes_the_arguments_that_it_took(name):
    released, today = RELEASED["signatures"][name], TODAY["signatures"][name]
    if released is None:
        assert today is None
        return
    by_position = [parameter for parameter in released if "positional" in parameter]
    assert today[: len(by_position)] == by_position
    assert set(released) <= set(today)
    assert all("=" in parameter for parameter in today if parameter not in released)


def test_released_flags_take_the_values_that_they_took():
    for flag, released in RELEASED["flags"].items():
        today = TODAY["flags"][flag]
        assert today["values"] == released["values"], flag
        assert today["choices"] is None or set(released["choices"]) <= set(today["choices"]), flag
        assert today["required"] <= released["required"], flag


def test_no_released_command_requires_a_new_flag():
    commands = RELEASED["flags"]["COMMAND"]["choices"]
    for flag, today in TODAY["flags"].items():
        assert flag in RELEASED["flags"] or flag.split()[0] not in commands or not today["required"], flag
