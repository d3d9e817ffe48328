"""The manual's Python runs, its links lead somewhere, and it names the whole public interface."""

import re

import pytest

import bmp_core
from tests.support.problems import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.is_file()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    readme, *pages = PAGES
    assert [page.name for page in pages if f"(docs/{page.name})" not in readme.read_text()] == []


def test_every_public_name_exists_and_is_documented():
    text = (ROOT / "docs/python.md").read_text()
    assert [name for name in bmp_core.__all__ if getattr(bmp_core, name).__name__ not in text] == []


@pytest.mark.parametrize(
    ("page", "printed"), [("README.md", "optimal 5.04"), ("docs/python.md", "[('optimal', 5.04")]
)
def test_the_python_examples_run(page, printed, tmp_path, monkeypatch, capsys):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text()):
        exec(example, {})
    assert printed in capsys.readouterr().out
