import json
import re

import pytest

from conicgauss.cli.main import main
from tests.support import words_of


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main(words_of(line)) == status
        said = capsys.readouterr()
        # Whether kernels are compiled depends on the tests that ran before.
        return said._replace(err=re.sub(r"compiling numerical kernels.*\n", "", said.err))

    return command


@pytest.fixture
def answer(run):
    return lambda line: json.loads(run(f"{line} --json").out)
