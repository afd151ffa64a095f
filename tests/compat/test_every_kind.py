"""The second promise: whatever a release saved or pickled opens in every later one, and answers the same."""

import copy
import json
import pickle
import pickletools
import subprocess
import sys

import joblib
import pytest

import hri
from hri.sklearn import RandomIndexingVectorizer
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


def private_modules_in(value):
    """Protocol 2 names each class or function in one instruction, with its module."""
    instructions = pickletools.genops(pickle.dumps(value, protocol=2))
    modules = {argument.split()[0] for opcode, argument, _ in instructions if opcode.name == "GLOBAL"}
    ours = {module for module in modules if module.split(".")[0] == "hri"}
    assert ours
    return {module for module in ours if "._" in module}


@pytest.mark.parametrize("name", [name for name in KINDS if not name.endswith("_error")])
def test_a_new_pickle_names_only_public_modules(name):
    assert not private_modules_in(KINDS[name][0]())
    assert not private_modules_in(pickle.loads((KEPT / f"{name}.pickle").read_bytes()))


def test_a_vectorizer_that_holds_our_tokenizer_names_only_public_modules():
    assert not private_modules_in(RandomIndexingVectorizer(tokenizer=hri.tokenize))


@pytest.mark.parametrize(
    ("module", "name"), [("hri._features.projection", "project"), ("hri.words._tokens", "tokenize")]
)
def test_a_function_that_a_released_pipeline_holds_is_found(module, name):
    assert pickle.loads(f"c{module}\n{name}\n.".encode()) is getattr(hri, name)


@pytest.mark.parametrize("name", [name for name in KINDS if name.endswith(("indexer", "vectorizer"))])
def test_a_transformer_answers_the_same_when_it_is_copied_or_mapped(name, tmp_path):
    made = KINDS[name][0]()
    joblib.dump(made, tmp_path / "model")
    for other in (copy.deepcopy(made), joblib.load(tmp_path / "model", mmap_mode="r"), made):
        check(name, other)
