"""The first promise: a program written against a release works in every later one."""

import inspect
import json
import pkgutil

import pytest

import hri
from hri.cli import build_parser
from tests import interface
from tests.reference import DATA
from tests.user_types import user_code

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


def test_the_package_shows_only_documented_names():
    hri.parallel.build  # noqa: B018  (An adapter is listed once it is loaded.)
    assert {name.split(".")[1] for name in interface.documented_names()} >= set(dir(hri)) >= set(hri.__all__)


@pytest.mark.parametrize("name", interface.documented_names())
def test_every_public_name_has_its_source(name):
    value = pkgutil.resolve_name(name)
    assert inspect.ismodule(value) or value.__name__ in inspect.getsource(value)


def test_the_typed_examples_run(tmp_path):
    user_code.keys()
    user_code.words()
    user_code.files_and_workers(tmp_path / "a.hri")
    assert hri.load(tmp_path / "a.hri") == user_code.counting()
