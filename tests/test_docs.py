"""The manual's links and file names lead somewhere."""

import re

import pytest

from support.commands import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]
CODE = ("platform", "tests", "benchmarks", "tools", "examples")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_python_files_exist(page):
    text = page.read_text()
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    files = [f"/{file}" for folder in CODE for file in (REPOSITORY / folder).rglob("*.py")]
    for name in re.findall(r"(\w[\w/]*\.py)\b", text):
        assert any(file.endswith(f"/{name}") for file in files), name
