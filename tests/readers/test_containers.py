"""Files with named variables: JSON, NumPy, MATLAB, HDF5 and Excel."""

import io
import json
import subprocess
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from conicgauss import Covariance, InputError, MissingDependencyError, TooLargeError
from conicgauss.readers.load import load, load_each
from tests.readers.writing import (
    STACKING,
    every_format,
    save_hdf5,
    save_json,
    save_matlab,
    save_npz,
    save_xlsx,
)

_ROOT = np.random.default_rng(1).integers(-8, 8, size=(4, 4)) / 8
GAMMA = _ROOT @ _ROOT.T + np.eye(4)
SIGMA = (1 + np.add.outer(np.arange(4), np.arange(4))) / 64
XPXP = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
LABELS = ["x1", "p1", "x2", "p2"]


def assert_state(state, matrix=GAMMA, sigma=None):
    np.testing.assert_array_equal(state.matrix, matrix)
    np.testing.assert_array_equal(state.sigma, sigma)


@every_format
def test_the_only_matrix_needs_no_key(path, save):
    save(path, {"power": 3.5, "mean": np.zeros(4), "sigma": GAMMA})
    assert_state(load(path))
    assert_state(load(path, index=0))
    assert [index for index, _ in load_each(path)] == [None]


@every_format
def test_keys(path, save):
    save(path, {"first": SIGMA, "second": GAMMA})
    with pytest.raises(InputError, match=r"'first' \(4×4\), 'second' \(4×4\).*key="):
        load(path)
    with pytest.raises(InputError, match=r"no variable 'third'.*'first'"):
        load(path, key="third")
    with pytest.warns(UserWarning, match="'first' .* was not read as error bars"):
        assert_state(load(path, key="Second"))
    assert_state(load(path, key="second", sigma_key="first"), sigma=SIGMA)
    assert_state(load(path, path, key="second", sigma_key="first"), sigma=SIGMA)


@every_format
def test_error_bars_are_found(path, save):
    save(path, {"gamma": GAMMA, "sigma": SIGMA})
    assert_state(load(path), sigma=SIGMA)
    assert_state(load(path, key="sigma"), SIGMA)
    save(path, {"cov": GAMMA, "sigma": 0.25})
    assert_state(load(path), sigma=0.25)
    save(path, {"cm1": 2 * GAMMA, "cm2": GAMMA, "cm1_err": 2 * SIGMA, "cm2_err": SIGMA})
    assert_state(load(path, key="cm2"), sigma=SIGMA)


@every_format
@pytest.mark.parametrize(
    "others", [{"fit": GAMMA, "errors": SIGMA}, {"error": 1e-9}, {"sigma": np.ones(4)}]
)
def test_doubtful_error_bars_are_asked_about(path, save, others):
    save(path, {"raw": GAMMA, **others})
    with pytest.raises(InputError, match=r"may hold the error bars.*sigma_key="):
        load(path, key="raw")
    assert_state(load(path, key="raw", sigma_key=""))


def test_a_number_that_only_mentions_errors_is_pointed_out(path):
    save_json(path, {"gamma": GAMMA, "detector_uncertainty": 0.25})
    with pytest.warns(UserWarning, match="detector_uncertainty.*not read"):
        assert_state(load(path))
    with pytest.warns(UserWarning, match="'detector', which was not applied"):
        assert_state(load(path, sigma_key="detector_uncertainty"), sigma=0.25)


@every_format
def test_blocks(path, save):
    save(path, {"Vxx": GAMMA[:2, :2], "Vpp": GAMMA[2:, 2:], "Vxp": GAMMA[:2, 2:]})
    assert_state(load(path))
    with pytest.raises(InputError, match="xxpp order, but xpxp was declared"):
        load(path, order="xpxp")


@pytest.mark.parametrize("save", STACKING)
@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("count", [3, 4])
def test_stacks(path, save, axis, count):
    stacked = [np.stack([m * (k + 1) for k in range(count)], axis) for m in (GAMMA, SIGMA)]
    save(path, dict(zip(["gamma", "sigma"], stacked, strict=True)))
    assert_state(load(path, index=2), 3 * GAMMA, 3 * SIGMA)
    for k, (index, state) in zip(range(count), load_each(path), strict=True):
        assert index == k
        assert_state(state, (k + 1) * GAMMA, (k + 1) * SIGMA)
    assert [index for index, _ in load_each(path, index=1)] == [1]
    for index in (None, count, -1, 1.0):
        with pytest.raises(InputError, match=f"index=.*0 to {count - 1}"):
            load(path, index=index)


@pytest.mark.parametrize("save", STACKING)
def test_one_bad_matrix_does_not_end_a_stack(path, save):
    save(path, {"gamma": np.stack([GAMMA, GAMMA * np.nan, GAMMA])})
    outcomes = [type(outcome) for _, outcome in load_each(path)]
    assert outcomes == [Covariance, InputError, Covariance]
    with pytest.raises(InputError, match="do not fit"):
        next(load_each(path, sigma=np.stack([SIGMA, SIGMA])))


@pytest.mark.parametrize("kind", ["npy", "hdf5"])
def test_long_stacks_are_read_in_slices(tmp_path, kind):
    stack = GAMMA * np.arange(1, 100_001)[:, None, None]
    path = tmp_path / f"stack.{kind}"
    np.save(path, stack) if kind == "npy" else save_hdf5(path, {"stack": stack})
    tracemalloc.start()
    state = load(path, index=99_999)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_state(state, stack[-1])
    assert peak < stack.nbytes / 4


@pytest.mark.parametrize("array", [np.asfortranarray(GAMMA), GAMMA.astype(">f4"), GAMMA + 0j])
def test_npy_from_a_file_and_a_pipe(tmp_path, monkeypatch, array):
    np.save(tmp_path / "cm.npy", array)
    assert_state(load(tmp_path / "cm.npy"))
    piped = io.BytesIO((tmp_path / "cm.npy").read_bytes())
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(piped))
    assert_state(load("-"))


def test_one_triangle_of_an_array(path):
    save_npz(path, {"gamma": np.where(np.tri(4), GAMMA, np.nan)})
    assert_state(load(path))
    save_npz(path, {"gamma": np.triu([GAMMA, GAMMA])})
    with pytest.warns(UserWarning, match="zero below its diagonal"):
        assert_state(load(path, index=1))


def test_pickles_are_not_loaded(path):
    save_npz(path, {"gamma": GAMMA.astype(object)})
    with pytest.raises(InputError, match="never loaded"):
        load(path)


def test_matlab_structs_cells_and_sparse_matrices(path):
    save_matlab(path, {"run": {"cov": GAMMA, "err": SIGMA, "who": "Ada"}, "note": "text"})
    assert_state(load(path, key="run.cov"), sigma=SIGMA)
    cells = np.empty(2, dtype=object)
    cells[:] = [2 * GAMMA, GAMMA]
    save_matlab(path, {"runs": cells})
    assert_state(load(path, index=1))
    scipy.io.savemat(path, {"g": scipy.sparse.csc_array(GAMMA)}, appendmat=False)
    assert_state(load(path))


ROWS = GAMMA[XPXP].tolist()
RECORDS = [dict(zip(LABELS, row, strict=True)) for row in ROWS]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(GAMMA.tolist()),
        json.dumps(GAMMA.astype(str).tolist()),
        "\n".join(map(json.dumps, GAMMA.tolist())),
        json.dumps({"run": {"Order": "XPXP", "vacuum": 1, "cm": (2 * GAMMA[XPXP]).tolist()}}),
        json.dumps({"labels": LABELS, "matrix": ROWS, "sigma": None}),
        json.dumps({"columns": LABELS, "index": LABELS, "data": ROWS}),
        json.dumps([LABELS, *ROWS]),
        json.dumps(RECORDS),
        json.dumps(dict(zip(LABELS, RECORDS, strict=True)), sort_keys=True).replace(" ", ""),
        f'// measured\n{{"gamma": {GAMMA.tolist()},}}',
    ],
)
def test_json_layouts(path, text):
    path.write_text(text)
    assert_state(load(path))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"gamma": [[1, 0], [0, 1]]', "line 1: not valid JSON"),
        ('{"by": "É" "gamma": [[1, 0], [0, 1]]}', "save it as UTF-8"),
        ('{"gamma": [[1, 0], [0, true]]}', "row 2: 'true'"),
        ('{"g": [[1, 0], [0, 1]], "g": [[2, 0], [0, 2]]}', "appears twice"),
        ('{"gamma": [[1, 0], [0, 1]], "sigma": "1 or 2"}', "may hold the error bars"),
        ('{"gamma": [[1, 0], [0, 1]], "order": "pxpx"}', "'pxpx'"),
        ('{"gamma": [[1, 0], [0, 1]], "vacuum": 0}', "vacuum must be a positive"),
    ],
)
def test_json_faults(path, text, message):
    path.write_text(text, encoding="cp1252")
    with pytest.raises(InputError, match=message):
        load(path)


def test_a_sheet_as_people_lay_it_out(path):
    labelled = [[None, label, *row] for label, row in zip(LABELS, ROWS, strict=True)]
    as_text = [[str(value).replace(".", ",") for value in row] for row in SIGMA[XPXP]]
    rows = [["Run", 3], [], [None, None, *LABELS], *labelled, [], ["Errors"], *as_text]
    save_xlsx(path, {"Monday": rows, "Notes": [["aligned at", 9.5]]})
    assert_state(load(path), sigma=SIGMA)
    assert_state(load(path, key="monday"), sigma=SIGMA)


def test_formulas_without_values_are_not_empty_cells(path):
    save_xlsx(path, {"gamma": GAMMA, "errors": [["=1/100"] * 4] * 4})
    with pytest.raises(InputError, match="open and save the workbook"):
        load(path)


@pytest.mark.parametrize("save", [*STACKING[1:], save_xlsx])
def test_files_that_were_cut_short(path, save):
    save(path, {"gamma": GAMMA})
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged or cut short"):
        load(path)


@pytest.mark.parametrize(("shape", "packed"), [((10**5,) * 2, False), ((10**9, 4, 4), True)])
def test_numpy_sizes_are_refused_from_the_header(path, shape, packed):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    path.write_bytes(header.getvalue())
    if packed:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("gamma.npy", header.getvalue())
    with pytest.raises(TooLargeError, match="the limit is"):
        load(path, index=0)


def test_other_sizes_are_refused_before_they_are_unpacked(path, monkeypatch):
    with h5py.File(path, "w") as file:
        file.create_dataset("gamma", (10**6, 10**6), float, chunks=(4, 4))
    with pytest.raises(TooLargeError, match="1,000 modes"):
        load(path)
    save_matlab(path, {"gamma": scipy.sparse.eye_array(10**5).tocsc()})
    with pytest.raises(TooLargeError, match="1,000 modes"):
        load(path)
    monkeypatch.setattr("conicgauss.readers.matlab.MAX_UNPACKED_BYTES", 10_000)
    save_matlab(path, {"run": {"gamma": np.eye(100)}})
    with pytest.raises(InputError, match="too large to unpack"):
        load(path)
    monkeypatch.setattr("conicgauss.readers.xlsx.MAX_TEXT_BYTES", 10_000)
    save_xlsx(path, {"gamma": np.eye(30)})
    with pytest.raises(TooLargeError, match="unpacked workbook"):
        load(path)


@pytest.mark.parametrize(
    ("save", "module", "extra"), [(save_hdf5, "h5py", "hdf5"), (save_xlsx, "openpyxl", "xlsx")]
)
def test_a_missing_reader_names_its_extra(path, monkeypatch, save, module, extra):
    save(path, {"gamma": GAMMA})
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingDependencyError, match=rf"conicgauss\[{extra}\]"):
        load(path)


@pytest.mark.slow
def test_readers_are_imported_only_when_needed():
    code = (
        "import sys, conicgauss.readers.load; "
        "print([name for name in ('scipy.io', 'h5py', 'openpyxl') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_warning_from_deep_in_the_library_points_at_the_call_of_load(tmp_path):
    np.savetxt(tmp_path / "cm.txt", np.eye(2))
    with pytest.warns(UserWarning, match="also fits vacuum 1") as caught:
        load(tmp_path / "cm.txt")
    assert [warning.filename for warning in caught] == [__file__]
