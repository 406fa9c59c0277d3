"""What the library advises is a keyword in Python, and a flag on the command line."""

import re
from pathlib import Path

import numpy as np
import pytest

import conicgauss as cg
from tests.readers.writing import GAMMA, INPUTS, SIGMA, table

pytestmark = pytest.mark.filterwarnings("always::UserWarning")
FILES = {
    "ghz": table(cg.states.ghz().matrix),
    "odd": table(GAMMA[:3, :3]),
    "xx": table(GAMMA[:2, :2]),
    "pp": table(GAMMA[2:, 2:]),
    "stack": f"{table()}\n{table()}",
    "days": f"Monday\n{table()}Tuesday\n{table()}",
    "wide": f"covariance\n{table()}2 sigma errors\n{table(SIGMA)}",
    "both": f"covariance\n{table()}errors A\n{table(SIGMA)}errors B\n{table(SIGMA)}",
    "ladder": f"a1 a2 a1† a2†\n{table()}",
    "xpxp": f"order = xpxp\n{table()}",
    "masked": f"covariance\n{table()}mask\n{table(GAMMA**0)}",
}


@pytest.mark.parametrize(
    ("arguments", "status", "advice"),
    [
        ("odd", 2, "--pp"),
        ("stack", 2, "--index"),
        ("days", 2, "--key"),
        ("wide", 2, "--sigma-kind"),
        ("both", 2, "--sigma-key"),
        ("ladder", 2, "--basis"),
        ("xpxp --order xxpp", 2, "--order.*--vacuum"),
        (f"'{INPUTS / 'shots.csv'}'", 2, "--shots"),
        ("xx --pp pp --sigma-pp 0.1", 2, "--sigma and --sigma-pp"),
        ("xx --pp pp --convention paper", 0, "--measured xx,pp"),
        ("masked --key covariance --convention paper", 0, "--measured"),
        ("ghz --sigma 0.01 --convention paper", 0, r"from --sigma\b"),
    ],
)
def test_the_advice_names_a_flag(run, arguments, status, advice):
    for name, content in FILES.items():
        Path(name).write_text(content, "utf-8")
    output = " ".join("".join(run(f"test {arguments}", status)).split())
    assert re.search(advice, output) and not re.search("[a-z]=", output)


@pytest.mark.parametrize(
    ("matrix", "further", "advice"),
    [
        (cg.states.ghz().matrix + np.eye(6, k=1) / 10, "", "with --sigma"),
        (cg.states.ghz().matrix / 2, "", "declare that with --order and --vacuum"),
        (cg.states.ghz().matrix + 1j * np.eye(6), "", "declare --basis ladder"),
        (cg.states.random_state(8, 0).matrix, "--test distance --scan", "them with --sigma,"),
    ],
)
def test_so_does_that_of_the_rest_of_the_library(run, matrix, further, advice):
    np.save("cm.npy", matrix)
    refusal = run(f"test cm.npy --convention paper {further}", 2).err
    assert advice in refusal and not re.search("[a-z]=", refusal)
