"""The manual's examples run and print what they show, and its pictures come from the script.

The blocks of a page share one namespace, and a folder with the tutorial's data. In a console
block, "…" stands for anything, and numbers need only agree in five digits.
"""

import doctest
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from conicgauss.cli.main import main
from conicgauss.exact import checker

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md")), *sorted(DOCS.glob("[!_]*/*.md"))]
BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
DECIMAL = re.compile(r"\d+\.\d+")


def agrees(shown, printed):
    """Whether `printed` begins as shown."""
    shown, printed = (
        DECIMAL.sub(lambda number: f"{float(number[0]):.5g}", " ".join(text.split()))
        for text in (shown, printed)
    )
    return bool(re.match(".*?".join(re.escape(part.strip()) for part in shown.split("…")), printed))


def run_command(command, shown, capsys):
    program, *words = shlex.split(command)
    if program in ("cat", "head"):
        lines = Path(words[-1]).read_text("utf-8").splitlines()
        assert lines[: int(words[1]) if program == "head" else None] == shown.splitlines()
        return
    capsys.readouterr()
    if [program, *words[:1]] == ["python", "checker.py"]:
        assert checker.main(words[1:]) == 0 and agrees(shown, capsys.readouterr().out)
        return
    if program == "python":
        runpy.run_path(*words, run_name="__main__")
        assert agrees(shown, capsys.readouterr().out)
        return
    assert program == "conicgauss"
    refused = shown.startswith("error")
    assert main(words) == 2 * refused
    printed = capsys.readouterr()[refused]
    assert agrees(shown, printed), printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(DOCS / "data", tmp_path / "lab"))
    namespace = {"__name__": "manual"}
    for language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(block, namespace, page.name, None, 0)
            assert doctest.DocTestRunner().run(session, clear_globs=False).failed == 0
            namespace = session.globs
        else:
            for command, shown in re.findall(r"^\$ (.*)\n((?:[^$\n].*\n|\n)*)", block, re.M):
                run_command(command, shown, capsys)


def test_shown_output_must_agree():
    assert agrees("t = 0.694391,\n…\n  route …", "t = 0.694390535, proved\n  route  newton")
    assert not agrees("t = 0.694391", "t = 0.6945")
    assert not agrees("entangled: …", "not entangled: across 1|2")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    names = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [name for name in names if name not in PAGES[0].read_text("utf-8")] == ["docs/index.md"]


@pytest.mark.slow
def test_the_script_makes_the_pictures_and_the_data(tmp_path):
    script = runpy.run_path(DOCS / "draw.py")
    text = "".join(page.read_text("utf-8") for page in PAGES)
    shown = set(re.findall(r"pictures/([\w-]+)\.png", text))
    assert shown == set(script["PICTURES"]) == {path.stem for path in DOCS.glob("pictures/*.png")}
    for name, draw in script["PICTURES"].items():
        figure = draw(draws=3) if name == "noise" else draw()
        assert figure.axes[0].has_data()
    script["simulate_lab"](tmp_path)
    for name in "lab.csv", "errors.csv":
        assert (tmp_path / name).read_text("utf-8") == (DOCS / "data" / name).read_text("utf-8")
