"""Suggested commands reach the program as the words that they were made of."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest

from conicgauss.cli import quoting
from conicgauss.cli.quoting import command_line

ON_WINDOWS = {
    "--vacuum": "--vacuum",
    "-1e-3": "-1e-3",
    r"data\half.txt": r"data\half.txt",
    r"C:\My data\it's.txt": '''"C:\\My data\\it's.txt"''',
    r"\\server\c$\a.txt": r'"\\server\c$\a.txt"',
    "1|23": '"1|23"',
    "1-2,2-3": '"1-2,2-3"',
    "a&b(1);^.txt": '"a&b(1);^.txt"',
    "2%": '"2%"',
    "@list": '"@list"',
    "-a.txt": '"-a.txt"',
    "my folder\\": '"my folder\\\\"',
    'a "b"': '"a ""b"""',
    "": '""',
}
FOR_POWERSHELL = {"$run.txt": "'$run.txt'", "it's `a": "'it''s `a'"}


@pytest.mark.parametrize(("word", "spelled"), (ON_WINDOWS | FOR_POWERSHELL).items())
def test_the_spelling_on_windows(word, spelled, monkeypatch):
    monkeypatch.setattr(quoting, "sys", SimpleNamespace(platform="win32"))
    assert command_line(["conicgauss", word]) == f"conicgauss {spelled}"


def test_the_shell_of_this_system_gives_the_words_back(tmp_path):
    words = [*ON_WINDOWS, *([] if sys.platform == "win32" else FOR_POWERSHELL)]
    (script := tmp_path / "echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    line = command_line([sys.executable, str(script), *words])
    assert json.loads(subprocess.check_output(line, shell=True)) == words
