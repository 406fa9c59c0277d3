"""No control character of a file, or of its name, reaches the terminal."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.cli.main import main

ESCAPES = "\x1b[2J\x9b2J\x07\u202e"
GAMMA = cg.states.ghz().matrix
ROWS = "\n".join(" ".join(map(str, row)) for row in GAMMA)
NAMES = "x1 x2 x3 p1 p2 p3"
TEXTS = {
    "cell.txt": ROWS.replace("0.0", ESCAPES, 1),
    "labels.txt": f"{NAMES}{ESCAPES}\n{ROWS}",
    "title.txt": f"{ESCAPES}\n{ROWS}",
    "comment.txt": f"# vacuum: {ESCAPES}\n# order = {ESCAPES}\n{ROWS}",
    "list.txt": f"x1 - x2{ESCAPES}, 0.3\np1 + p2, 0.4\n",
    "keys.json": json.dumps({f"a{ESCAPES}": GAMMA.tolist(), f"b{ESCAPES}": GAMMA.tolist()}),
    "key.json": json.dumps({f"a{ESCAPES}": GAMMA.tolist()}),
    "order.json": json.dumps({"gamma": GAMMA.tolist(), "order": ESCAPES}),
    f"name{ESCAPES}.txt": ROWS,
    f"name{ESCAPES}.csv": "",
}
# No name of a file has these on Windows.
BARRED = dict.fromkeys(range(32) if sys.platform == "win32" else ())
COMMANDS = [
    *("test", "test --json", "test --shots", "reconstruct --sigma 0.01", "variances", "verify"),
    *("batch", "batch --json", "test --example ghz --sigma", "evaluate --example ghz --witness"),
]


@pytest.mark.parametrize("command", COMMANDS)
def test_nothing_steers_the_terminal(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in TEXTS.items():
        Path(name.translate(BARRED)).write_text(text, "utf-8")
    np.savez("keys.npz", **{f"a{ESCAPES}": GAMMA, f"b{ESCAPES}": GAMMA})
    cg.solve(cg.ScalingTest(GAMMA)).save(f"proof{ESCAPES}.npz".translate(BARRED))
    for path in Path().iterdir():
        main([*command.split(), str(path), *["--workers", "1"] * command.startswith("batch")])
        said = "".join(capsys.readouterr())
        assert said and not set(said) & set("\x1b\x9b\x07\u202e"), ascii(said)
