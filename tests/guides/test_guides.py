"""The guides that need Node.js or PyTorch. `make test-guides` runs these."""

import json
from pathlib import Path

import pytest
import torch

import hri
from tests.input.test_tensors import USES, same
from tests.pages import NEEDING_MORE, run_examples, shell
from tests.reference import ROOT

CHECK = """import { readFileSync } from "node:fs";
import { codeOf, positions } from "./positions.mjs";
for (const row of JSON.parse(readFileSync(0)))
  console.log(JSON.stringify(positions(await codeOf(`${row.key}`), row)));"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("node_modules").symlink_to(ROOT / ".venv" / "node" / "node_modules")


def test_the_worker_in_javascript_fills_pythons_state_and_passes_the_test_vectors():
    run_examples(NEEDING_MORE[0])
    rows = json.loads((ROOT / "docs" / "test-vectors.json").read_text("utf-8"))["positions"]
    rows = [row for row in rows if row["scheme"] == "distinct" and not isinstance(row["key"], list)]
    Path("rows.json").write_text(json.dumps(rows))
    Path("check.mjs").write_text(CHECK)
    assert list(map(json.loads, shell("node check.mjs < rows.json").split())) == [row["positions"] for row in rows]


def test_the_hashed_embedding_learns():
    run_examples(NEEDING_MORE[1])


@pytest.mark.parametrize("name", USES)
def test_a_tensor_gives_what_its_array_gives(name):
    same(name, torch.tensor)


@pytest.mark.parametrize(
    ("tensor", "advice"),
    [
        (torch.ones(2, device="meta"), r"\.cpu\(\)"),
        (torch.ones(2, dtype=torch.bfloat16), r"\.float\(\)"),
        (torch.ones(2).to_sparse(), r"\.to_dense\(\)"),
    ],
)
def test_a_tensor_that_numpy_cannot_read_says_what_to_call(tensor, advice):
    with pytest.raises(TypeError, match=advice):
        hri.Sketch(64).add([1, 2], weight=tensor)
