"""The second promise: whatever a release saved or pickled opens in every later one, and answers the same."""

import json
import pickle
import subprocess
import sys

import pytest

import hri
from tests.compat.every_kind import KINDS, flattened
from tests.reference import DATA, both_back_ends

KEPT = DATA / "format-2" / "every-kind"
ANSWERS = json.loads((KEPT / "answers.json").read_text())
FILES = sorted(path.name for path in KEPT.glob("*.hri"))


def check(name, opened):
    """Vectors are float32, and their last digits depend on the machine."""
    expected = [pytest.approx(each, rel=1e-5, abs=1e-6) if type(each) is float else each for each in ANSWERS[name]]
    assert flattened(KINDS[name][1](opened)) == expected


@both_back_ends
@pytest.mark.parametrize("name", KINDS)
def test_a_released_pickle_answers_the_same_and_can_be_pickled_again(name):
    data = (KEPT / f"{name}.pickle").read_bytes()
    check(name, pickle.loads(data))
    check(name, pickle.loads(pickle.dumps(pickle.loads(data))))


@both_back_ends
@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize("file", FILES)
def test_a_released_file_answers_the_same(file, mmap):
    check(file.split(".")[0], hri.load(KEPT / file, mmap=mmap))


@pytest.mark.parametrize("name", ["combined", "solution", "grown", "embedding", "idf_vectorizer", "incompatible_error"])
def test_a_released_pickle_opens_in_a_program_that_has_not_imported_hri(name):
    program = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", program, KEPT / f"{name}.pickle"], check=True)
