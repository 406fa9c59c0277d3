"""Conventions, labels, units and titles, in every format that can hold them."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io

from conicgauss import ConventionWarning, InputError, load
from conicgauss.gaussian.conventions import Convention
from tests.readers.writing import (
    GAMMA,
    PAPER,
    STACKING,
    XPXP,
    XXPP,
    every_format,
    save_json,
    save_matlab,
    save_npz,
    save_xlsx,
    strict,
    table,
)

pytestmark = strict
WRITTEN = Convention("xpxp", 1).state_to_user(GAMMA)
LABELS = ["x1", "p1", "x2", "p2"]
SAID = [
    {"order": "xpxp", "vacuum": 1},
    {"Ordering": "qpqp", "hbar": 2},
    {"convention": "Hyllus-Eisert"},
    {"labels": LABELS, "vacuum_variance": 1.0},
    {"basis": "x1, p1, x2, p2", "vacuum": [1, 1]},
]


def assert_understood(path):
    state = load(path)
    np.testing.assert_array_equal(state.matrix, GAMMA)
    assert state.convention == Convention("xpxp", 1)
    with pytest.raises(InputError, match="xpxp order, but xxpp was declared"):
        load(path, order="xxpp")
    with pytest.raises(InputError, match="vacuum 1, but 2 was declared"):
        load(path, vacuum=2)


@every_format
@pytest.mark.parametrize("said", SAID)
def test_variables(path, save, said):
    save(path, {"cov": WRITTEN, **said})
    assert_understood(path)


@pytest.mark.parametrize("said", SAID)
@pytest.mark.parametrize("holder", ["/", "run", "run/cov", "run/meta"])
def test_attributes(path, said, holder):
    with h5py.File(path, "w") as file:
        file["run/cov"] = WRITTEN
        file.create_group("run/meta")
        file[holder].attrs.update(said)
    assert_understood(path)


@pytest.mark.parametrize("said", SAID)
@pytest.mark.parametrize("form", ["# {} = {}\n", "{}: {}\n", "{},{}\n"])
def test_lines(file, path, said, form):
    cells = [[name, *np.atleast_1d(value).tolist()] for name, value in said.items()]
    mark = "," if "," in form else " "
    lines = "".join(form.format(name, mark.join(map(str, values))) for name, *values in cells)
    assert_understood(file(lines + table(WRITTEN, ",")))
    assert_understood(file(table(WRITTEN, ",") + lines))
    save_xlsx(path, {"cov": WRITTEN, "Settings": cells})
    assert_understood(path)


def test_matlab_cells_of_labels_in_a_struct(path):
    save_matlab(path, {"run": {"cov": WRITTEN, "labels": np.array(LABELS, object), "hbar": 2}})
    assert_understood(path)


def test_each_matrix_has_the_nearest_statements(path):
    runs = {"a": {"cov": WRITTEN, "order": "xpxp", "vacuum": 1}, "b": {"cov": GAMMA}}
    own = {"c": WRITTEN, "c_order": "xpxp", "c_vacuum": 1}
    save_json(path, {"convention": "paper", **runs, **own})
    for key in "abc":
        np.testing.assert_array_equal(load(path, key=key).matrix, GAMMA)


@every_format
def test_a_vacuum_for_each_mode(path, save):
    convention = Convention("xxpp", (1.0, 4.0))
    save(path, {"cov": convention.state_to_user(GAMMA), "vacuum": [1, 4], "order": "xxpp"})
    np.testing.assert_array_equal(load(path).matrix, GAMMA)
    assert load(path, modes=[1]).convention.vacuum == 4


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"vacuum": 1, "hbar": 1}, "vacuum is given as both"),
        ({"order": "xpxp", "convention": "paper"}, "order is given as both"),
        ({"labels": ["x2", "x1", "p2", "p1"], "vacuum": [1, 2]}, "unclear which has which"),
        ({"labels": ["x1", "p1"]}, "do not name the 4"),
        ({"cov": np.stack([GAMMA] * 2), "vacuum": [1, 2]}, "or for each matrix"),
        ({"units": "dB"}, "in dB"),
        ({"cov_unit": "%"}, "gives a factor"),
        ({"ordering": "normal"}, "symmetrised covariances"),
        ({"basis": "Fock"}, "another basis"),
    ],
)
@pytest.mark.parametrize("save", [save_json, save_npz])
def test_statements_that_are_refused(path, save, variables, message):
    save(path, {"cov": GAMMA} | variables)
    with pytest.raises(InputError, match=message):
        load(path, index=0)


@pytest.mark.parametrize(
    "said",
    [
        {"order": "as in the paper"},
        {"hbar": 1.054e-34},
        {"shot_noise": 3.1},
        {"labels": ["amp1", "phase1", "amp2", "phase2"]},
        {"labels": np.array(LABELS, object)},
        {"chamber/vacuum": 1e-6},
        {"units": "SNU"},
    ],
)
def test_what_may_be_a_convention_is_named(path, said):
    save_npz(path, {"cov": GAMMA, **said})
    with pytest.warns(ConventionWarning) as caught:
        np.testing.assert_array_equal(load(path).matrix, GAMMA)
    assert next(iter(said)).rpartition("/")[2] in str(caught[0].message)
    np.testing.assert_array_equal(load(path, **PAPER).matrix, GAMMA)


@pytest.mark.parametrize(
    "header", ["x p x p", "Re1,Im1,Re2,Im2", "# amplitude phase amplitude phase"]
)
def test_a_header_that_is_not_understood_is_named(file, header):
    path = file(f"{header}\n{table(separator=',' if ',' in header else ' ')}")
    with pytest.warns(ConventionWarning, match="line 1.*may state"):
        load(path, vacuum=0.5)


def test_a_matlab_string_object_is_named(path):
    save_matlab(path, {"cov": GAMMA})
    body = struct.pack("<4I", 6, 8, 17, 0) + struct.pack("<2I8s", 1, 5, b"order")
    path.write_bytes(path.read_bytes() + struct.pack("<2I", 14, len(body)) + body)
    with pytest.warns(ConventionWarning, match="'order'"):
        load(path, vacuum=0.5)


@pytest.mark.parametrize(
    "heading",
    [
        "mSNU,mSNU,mSNU,mSNU",
        "x1,x2,p1,p2\n[10^-3],[10^-3],[10^-3],[10^-3]",
        "# units: 0.001 SNU",
        "x1 (1e-3 SNU),x2 (1e-3 SNU),p1 (1e-3 SNU),p2 (1e-3 SNU)",
    ],
)
def test_units_are_applied(file, heading):
    state = load(file(f"{heading}\n{table(1000 * GAMMA, ',')}"), **PAPER)
    np.testing.assert_array_equal(state.matrix, GAMMA)
    assert "multiplied by 1e-3" in state.origin.notes[0]


@pytest.mark.parametrize("save", STACKING)
def test_units_of_a_stack(path, save):
    save(path, {"cov": np.stack([GAMMA, 1000 * GAMMA]), "units": "1e-3"})
    np.testing.assert_array_equal(load(path, index=1, **PAPER).matrix, GAMMA)


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("Noise in dB", "in dB"),
        ("x1 (dB),x2 (dB),p1 (dB),p2 (dB)", "in dB"),
        ("dB,x1,x2,p1,p2", "in dB"),
        ("order = xpxp (interleaved)", "xpxp order, but xxpp"),
        ("vacuum = 1 SNU", r"vacuum 1, but 0\.5"),
        ("[dB],[dB],[dB],[dB]", "in dB"),
        ("SNU,SNU,dB,SNU", "units differ"),
        ("?,1e-3 SNU,1e-3 SNU,1e-3 SNU", "units differ"),
        ("Covariance / 1e-3 SNU", "factor"),
        ("×10^-3,×10^-3,×10^-3,×10^-3", "factor"),
        ("Covariance multiplied by 1000", "factor"),
        ("Inverse covariance matrix", "symmetrised covariances"),
        ("Precision matrix", "symmetrised covariances"),
        ("Normally ordered covariances", "symmetrised covariances"),
        ("Correlation coefficients", "symmetrised covariances"),
        ("a1,a2,a1†,a2†", "basis="),
    ],
)
def test_titles_that_are_refused(file, heading, message):
    with pytest.raises(InputError, match=message):
        load(file(f"{heading}\n{table(separator=',')}"), **PAPER)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("Correlation matrix\n" + table(), "correlation matrix"),
        ("Partially transposed covariance\n" + table(), "partially transpos"),
        ("mV^2 mV^2 mV^2 mV^2\n" + table(), "mV"),
        ("2*Covariance\n" + table(), r"2\*cov"),
        (f"V = [{table()}]; % in dB", "in dB"),
        ("scale = 0.001\n" + table(), "scale"),
        (table() + "All values in dB\n", "in dB"),
        (table() + "(dB)\n", "in dB"),
        ("Errors\n" + table(), "error bars"),
    ],
)
def test_titles_that_are_warned_about(file, content, named):
    with pytest.warns(UserWarning, match=named):
        np.testing.assert_array_equal(load(file(content), **PAPER).matrix, GAMMA)


def test_an_attribute_that_says_something_else(path):
    with h5py.File(path, "w") as file:
        file["m"] = GAMMA
        file["m"].attrs["long_name"] = "inverse covariance"
    with pytest.raises(InputError, match="long_name = inverse covariance"):
        load(path)


HARMLESS = [
    *(
        "Covariance matrix, 6 dB squeezing",
        "Squeezing (dB): 6.1",
        "TMSV_10dB",
        "Precision: 3 digits",
    ),
    *("After the inverse beam splitter", "Pump 50 mW, 2024-03-12", "Lab log, page 12"),
    *(
        "Covariance matrix without errors",
        "10^6 samples\nRun 3",
        "Covariance (linear, not dB)",
        "Ladder of gains",
        "Filter order: 4",
        "Unit 3 of the lab",
    ),
]


@pytest.mark.parametrize("title", HARMLESS)
def test_harmless_words_pass(file, path, title):
    save_npz(path, {"cov": GAMMA, "note": title, "order": 4, "gain_dB": 3.0, "ok": True})
    for source in (path, file(f"{title}\n{table()}"), file(f"{table()}{title}\n", "below.txt")):
        np.testing.assert_array_equal(load(source, **PAPER).matrix, GAMMA)


def test_the_ladder_basis(file, path):
    change = np.kron([[1, 1j], [1, -1j]], np.eye(2)) / np.sqrt(2)
    ladder = change @ GAMMA @ change.conj().T
    save_npz(path, {"cov": ladder, "basis": "ladder"})
    spelled = table(
        ladder, spell=lambda z: f"{z.real:.15f} {'+-'[int(z.imag < 0)]} {abs(z.imag):.15f}i"
    )
    np.savetxt(saved := file("", "saved.txt"), ladder, header="a1 a2 a1† a2†", encoding="utf-8")
    for state in (
        load(path, **PAPER),
        *(load(f, basis="ladder", **PAPER) for f in (file(spelled), saved)),
    ):
        np.testing.assert_allclose(state.matrix, GAMMA, atol=1e-14)
    with pytest.raises(InputError, match="basis ladder, but quadratures was declared"):
        load(path, basis="quadratures")


def test_a_mask_beside_the_matrix_is_pointed_out(path):
    save_npz(path, {"cov": GAMMA, "measured": GAMMA != 0})
    with pytest.warns(UserWarning, match="'measured' was not applied.*measured="):
        assert load(path, **PAPER).measured is None


def test_matlab_4(path):
    variables = {"cov": WRITTEN, "err": 0.5, "order": "xpxp", "vacuum": 1}
    scipy.io.savemat(path, variables, appendmat=False, format="4")
    with pytest.raises(InputError, match="may hold the error bars"):
        load(path)
    state = load(path, sigma_key="err")
    np.testing.assert_array_equal(state.matrix, GAMMA)
    assert (state.sigma == 0.25).all()
    path.write_bytes(struct.pack(">5I2s", 1000, 4, 4, 0, 2, b"V") + GAMMA.astype(">f8").tobytes())
    np.testing.assert_array_equal(load(path, **PAPER).matrix, GAMMA)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        load(path)


@pytest.mark.parametrize(("mark", "name", "decimal"), [(",", "Comma", "."), ("\t", "Tab", ",")])
@pytest.mark.parametrize("times", ["No", "Multi"])
def test_labview(file, mark, name, decimal, times):
    head = f"LabVIEW Measurement|\nSeparator|{name}\nX_Columns|{times}\n***End_of_Header***|\n|\n"
    head += "Channels|4|\nY_Unit_Label|UNIT|UNIT|UNIT|UNIT|\nX0|0|0|0|0|\n***End_of_Header***|\n"
    lines = table(separator="|", labels=XXPP, rows=XPXP).splitlines()
    cells = [line.split("|")[1:] for line in lines]
    before = ["X_Value", *(["" if times == "No" else "0.25"] * 4)]
    joint = "|{}|" if times == "Multi" else "|"
    rows = [f"{x}|" + joint.format(x).join(row) for x, row in zip(before, cells, strict=True)]
    text = (head + "\n".join(rows)).replace(".", decimal).replace("|", mark)
    np.testing.assert_array_equal(load(file(text.replace("UNIT", "SNU")), vacuum=0.5).matrix, GAMMA)
    with pytest.raises(InputError, match="in dB"):
        load(file(text.replace("UNIT", "dB")))
