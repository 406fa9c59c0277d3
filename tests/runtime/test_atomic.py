"""Files that another program holds open."""

import errno
import os
import sys

import pytest

import conicgauss as cg
from conicgauss.cli import results
from conicgauss.runtime import atomic


@pytest.fixture
def pauses(monkeypatch):
    """Those that were made, as on Windows but in no time."""
    made = []
    monkeypatch.setattr(atomic, "_PAUSES", (0.01, 0.02, 0.05))
    monkeypatch.setattr(atomic.time, "sleep", made.append)
    return made


def refusing(action, times):
    refusals = [PermissionError(errno.EACCES, "Access is denied")] * times

    def call(*arguments, **keywords):
        if refusals:
            raise refusals.pop()
        return action(*arguments, **keywords)

    return call


def write(path, content):
    with atomic.atomic_write(path) as stream:
        stream.write(content)


def test_a_refused_replacement_is_tried_again(tmp_path, monkeypatch, pauses):
    monkeypatch.setattr(os, "replace", refusing(os.replace, 3))
    write(tmp_path / "a", b"new")
    assert (tmp_path / "a").read_bytes() == b"new" and len(pauses) == 3


def test_a_lasting_refusal_is_named_and_leaves_the_old_file(tmp_path, monkeypatch, pauses):
    write(path := tmp_path / "a", b"old")
    monkeypatch.setattr(os, "replace", refusing(os.replace, 4))
    with pytest.raises(cg.InputError, match=r"cannot write .*a: Access is denied"):
        write(path, b"new")
    assert path.read_bytes() == b"old" and os.listdir(tmp_path) == ["a"]


def test_a_batch_waits_for_its_output(tmp_path, monkeypatch, pauses):
    monkeypatch.setattr(results, "open", refusing(open, 2), raising=False)
    with results.resumed(str(tmp_path / "a.csv"), "run-0") as table:
        table.extend([{"file": "a.txt"}])
    assert len((tmp_path / "a.csv").read_text().splitlines()) == len(pauses) == 2


@pytest.mark.skipif(sys.platform != "win32", reason="only there does a reader bar a replacement")
def test_a_real_reader_is_waited_for(tmp_path, monkeypatch):
    write(path := tmp_path / "a", b"old")
    with open(path, "rb") as reader:
        monkeypatch.setattr(atomic.time, "sleep", lambda _: reader.close())
        write(path, b"new")
        assert reader.closed
    assert path.read_bytes() == b"new"
