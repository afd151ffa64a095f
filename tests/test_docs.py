"""The examples of the docs and the docstrings, but for those of `make test-guides` and `make test-spark`."""

import pytest

from tests.docstrings import public_docstrings, run_docstring
from tests.pages import BLOCK, NEEDING_MORE, run_examples
from tests.reference import ROOT

PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/**/*.md")) - set(NEEDING_MORE))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run_and_print_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@pytest.mark.parametrize(("name", "text"), [pytest.param(*pair, id=pair[0]) for pair in public_docstrings()])
def test_every_public_name_has_an_example_that_runs_by_itself(name, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_docstring(name, text)
