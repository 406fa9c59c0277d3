"""The manual's examples run, and its links lead somewhere.

Python blocks of a page share one namespace. In a console block, each command after "$" is run,
and the first line shown under it must be in its output.
"""

import re
import shlex
from pathlib import Path

import pytest

from conicgauss.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for language, block in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
            continue
        for command, shown in re.findall(r"^\$ conicgauss (.*)\n([^$\n].*)?", block, re.MULTILINE):
            assert main(shlex.split(command)) == (2 if shown.startswith("error") else 0)
            assert shown in "".join(capsys.readouterr())


@each_page
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()
    ] == []
