"""Runs today's manual and each released one. They use the same ports, so they stay in one file and run in turn."""

import re

import pytest

from tests import manual
from tests.support import RELEASED, ROOT

PAGES = manual.pages(ROOT)
RELEASED_PAGES = sorted(RELEASED.glob("*/manual/*.txt"))


def name(page):
    return page.name if page in PAGES else f"released-{page.parents[1].name}-{page.stem}"


def pages_with(language):
    return pytest.mark.parametrize("page", manual.distinct(PAGES + RELEASED_PAGES, language), ids=name)


@pages_with("console")
def test_commands(page, tmp_path):
    manual.check_console(page, tmp_path)


@pages_with("python")
def test_python(page, tmp_path):
    manual.check_python(page, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pages_with("pytest")
def test_examples_for_pytest(page, tmp_path):
    manual.check_pytest(page, tmp_path)


def test_all_programs_of_the_first_release_are_kept():
    pages = [page for page in RELEASED_PAGES if page.parents[1].name == "1"]
    assert [sum(len(manual.blocks(page, language)) for page in pages) for language in manual.LANGUAGES] == [17, 9, 2]


def test_a_released_page_is_left_out_only_where_its_programs_run_anyway(tmp_path):
    texts = {
        "today": "```python\na\n```\n",
        "same": "Words.\n```python\na\n```\n",
        "other": "```python\nb\n```\n",
        "none": "",
    }
    for stem, text in texts.items():
        (tmp_path / stem).write_text(text)
    assert [page.name for page in manual.distinct([tmp_path / stem for stem in texts], "python")] == ["today", "other"]
