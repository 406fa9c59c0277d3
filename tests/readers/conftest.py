import pytest


@pytest.fixture
def file(tmp_path):
    def write(content, name="cm.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def path(tmp_path):
    return tmp_path / "lab.dat"
