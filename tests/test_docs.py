"""The manual's examples run, and its reference is current."""

import re
import runpy
from pathlib import Path

import pytest

from docs import make_reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_reference_is_current():
    assert make_reference.PAGE.read_text(encoding="utf-8") == make_reference.reference(), "run docs/make_reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    ("page", "writes"), [("README.md", "from_python/report.html"), ("docs/running.md", "survival.pdf")]
)
def test_python_examples_run(page, writes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)), {})
    assert Path(writes).stat().st_size > 0


def test_the_what_if_script_shows_that_less_krill_costs_lives():
    assert (runpy.run_path(ROOT / "scripts" / "what_if.py")["ratio"].mean("year") < 1).all()
