"""An optional package that is installed, but cannot be imported."""

import sys

import pytest

import conicgauss as cg


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise ValueError('numpy.dtype size changed')", "ValueError: numpy.dtype size changed"),
        ("raise ImportError('libhdf5.so: no such file')", "ImportError: libhdf5.so"),
        ("import what_it_depends_on", "No module named 'what_it_depends_on'"),
    ],
)
def test_a_broken_package_is_neither_absent_nor_a_damaged_file(
    tmp_path, monkeypatch, source, cause
):
    (tmp_path / "h5py.py").write_text(source)
    (tmp_path / "data.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "h5py", raising=False)
    with pytest.raises(cg.MissingDependencyError, match=f"h5py, .* fails on import .*{cause}"):
        cg.load(tmp_path / "data.h5")
