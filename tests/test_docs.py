"""The examples of the docs, but for those of `make test-guides`."""

import pytest

from tests.pages import BLOCK, NEEDING_MORE, run_examples
from tests.reference import ROOT

PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/**/*.md")) - set(NEEDING_MORE))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run_and_print_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)
