"""The benchmarks write their tables into the manual, and touch nothing else in it."""

import runpy
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
PAGE = "Intro\n\n<!-- table: a -->\n{}<!-- end of table -->\n\nProse\n\n<!-- table: ab -->\nold\n{}"


@pytest.fixture
def place(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return runpy.run_path(str(BENCHMARKS / "report.py"))["place"]


@pytest.fixture
def page(place, tmp_path, monkeypatch):
    monkeypatch.setitem(place.__globals__, "DOCS", tmp_path)
    return tmp_path / "page.md"


def test_only_the_named_table_is_replaced(place, page):
    page.write_text(PAGE.format("stale\n", "<!-- end of table -->\n"), encoding="utf-8")
    place("a", "| λ1 \\| |\n")
    expected = PAGE.format("\n| λ1 \\| |\n\n", "<!-- end of table -->\n")
    assert page.read_text(encoding="utf-8") == expected


def test_a_table_without_its_end_does_not_swallow_the_prose_after_it(place, page):
    text = PAGE.replace("<!-- end of table -->", "").format("", "<!-- end of table -->\n")
    page.write_text(text, encoding="utf-8")
    with pytest.raises(LookupError, match="not 0 times"):
        place("a", "new")
    assert page.read_text(encoding="utf-8") == text
